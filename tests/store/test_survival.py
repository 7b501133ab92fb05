"""Kills, signals, full disks, and rival drivers."""

import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import kill_trials
import numpy as np
import pytest
import xarray as xr
from support import SMALL, assert_same_paths, fraction_done, small, snapshot, started, wait_for, words

import rtm
from rtm.faults import Failure
from rtm.store import files, lock
from rtm.sweep import driver, pool, work

LONG = ["study=paper", "n=256", "paths=4000", "reference.n=2^20", "report=false", "out=s.zarr"]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["fitzhugh_nagumo", "integrate_and_fire"])
def test_a_few_kills_at_random_moments(tmp_path, model):
    kill_trials.prepare(tmp_path, model)
    assert [kill_trials.trial(tmp_path, seed, model).split(",")[0] for seed in range(3)] == list(kill_trials.PHASES)


@pytest.mark.slow
@pytest.mark.parametrize("extension", [False, True], ids=["creation", "extension"])
def test_an_interruption_at_each_write_in_turn(monkeypatch, extension):
    """A copy of the store is taken before every change to the file system, as a kill would leave it."""
    tiny = {"n": 8, "paths": 2, "batch": 2, "reference.scheme": "exact", "cluster.workers": 1}
    wanted = tiny | ({"n": [4, 8], "paths": 3} if extension else {})
    expected = small("clean", **wanted).load()
    if extension:
        small(**tiny)
    states, busy, numbers = {}, threading.RLock(), itertools.count()

    def watched(function):
        def call(*arguments, **options):
            with busy:
                in_workspace = all("/.rtm/lock/" in str(path) for path in arguments[:2] if not isinstance(path, int))
                if "s.zarr" in str(arguments[:2]) and Path("s.zarr").exists() and not in_workspace:
                    # A workspace is discarded whole, so states that differ only inside one are the same state.
                    files = {file: kept[1] for file, kept in snapshot("s.zarr").items() if "lock" not in file.parts}
                    key = frozenset(files.items()), frozenset(map(str, Path("s.zarr").glob(".rtm/*")))
                    if key not in states:
                        states[key] = shutil.copytree("s.zarr", f"killed{next(numbers)}")
                return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(pool, "SAVE_EVERY", 0)
        for name in "replace", "link", "unlink", "rmdir", "mkdir":
            patch.setattr(os, name, watched(getattr(os, name)))
        small(**wanted)
    assert len(states) > 25
    for state in states.values():
        if Path(state, "zarr.json").exists():  # whatever plain xarray can open has its values under the right labels
            plain = xr.open_zarr(state).solution.isel(path=slice(2))
            assert ((plain == expected.solution.sel(n=plain.n).isel(path=slice(2))) | plain.isnull()).all()
        assert_same_paths(small(state, **wanted), expected)
        assert not Path(state, ".rtm").exists()


def test_data_is_durable_before_its_mark_and_no_new_chunk_is_renamed(monkeypatch):
    events, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (events.append(("sync", os.fstat(fd).st_ino)), fsync(fd)))
    for name, move in ("link", os.link), ("replace", os.replace):

        def watched(source, target, name=name, move=move):
            inode = os.stat(source).st_ino
            move(source, target)
            events.append((name, inode, Path(target).parent.name))

        monkeypatch.setattr(os, name, watched)
    small()

    def places(folder):
        return [i for i, event in enumerate(events) if event[2:] == (folder,)]

    moves, checksum, mark = places("solution"), places("checksum-solution")[-1], places("solution_done")[-1]
    assert [events[i][0] for i in moves] == ["link", "link"] and all(
        ("sync", events[i][1]) in events[:i] for i in moves
    )
    assert ("sync", Path("s.zarr/solution").stat().st_ino) in events[moves[-1] : checksum]
    assert ("sync", Path("s.zarr/checksum-solution").stat().st_ino) in events[checksum:mark]


def test_on_macos_the_drives_cache_is_emptied_before_a_mark(monkeypatch):
    emptied = []
    drive = SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda fd, command: emptied.append((os.fstat(fd).st_ino, command)))
    monkeypatch.setattr(files, "fcntl", drive)
    small()
    assert (Path("s.zarr/solution_done/c.0.0.0.0").stat().st_ino, 51) in emptied
    emptied.clear()
    files.sync(Path("s.zarr"), Path("s.zarr/solution"))
    assert emptied == [(Path("s.zarr/solution").stat().st_ino, 51)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_finished_work_and_says_how_to_resume(number):
    with started("run", *LONG, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as run:
        seen = wait_for(lambda: fraction_done("s.zarr"))
        run.send_signal(number)
        _, err = run.communicate()
    assert run.returncode == 1 and "rtm run out=s.zarr" in err and "Traceback" not in err
    assert seen <= fraction_done("s.zarr") < 1 and not Path("s.zarr/.rtm").exists()


def test_an_extension_that_is_stopped_before_it_is_recorded_is_not_resumed_from_the_store(cli, monkeypatch):
    def stopped(*arguments):
        raise KeyboardInterrupt

    small()
    for step, command in ("lay_out", "rtm run out=s.zarr n=2 --p 4"), ("_compute", "rtm run out=s.zarr --p=4"):
        with monkeypatch.context() as patch:
            patch.setattr(driver, step, stopped)
            assert cli("run", "out=s.zarr", "n=2", "--p", "4").err.endswith(f"To resume: {command}\n")


# Each command, with a function of its own in the middle of which SIGTERM comes.
@pytest.mark.parametrize(
    ("arguments", "function"),
    [("export s.zarr s.zip", "store.export.input_files"), ("report s.zarr --out page", "report.forks._each")],
)
def test_sigterm_leaves_no_temporary_file(arguments, function):
    small()
    Path("temporary").mkdir()
    module = f"rtm.{function.rpartition('.')[0]}"
    script = (
        f"import os, sys, time, rtm.cli, {module}\nparent = os.getpid()\n"
        f"rtm.{function} = lambda *a: (os.getpid() == parent and os.kill(parent, 15), time.sleep(60))\n"
        "sys.exit(rtm.cli.console())"
    )
    environment = os.environ | {"TMPDIR": os.path.abspath("temporary")}
    ended = subprocess.run([sys.executable, "-c", script, *arguments.split()], env=environment, capture_output=True)
    assert (ended.returncode, ended.stderr) == (1, b"rtm: stopped\n")
    assert not [*Path("temporary").iterdir(), *Path().glob(".*"), *Path().glob("*.zip")]


def test_a_signal_ends_a_task_that_would_take_hours():
    with started("run", "model=crossed_wells", "reference.n=2^28", "n=4", "out=s.zarr") as run:
        run.stderr.readline()
        time.sleep(1)
        run.terminate()
        try:
            assert run.wait(timeout=120) == 1
        finally:
            run.kill()


@pytest.mark.parametrize("room", [0, 10, 92], ids=["for the lock", "in creation", "in computing"])
def test_a_full_disk_gives_one_message_and_resumes(cli, monkeypatch, room):
    count, create = itertools.count(), files.create

    def filling(file, data):
        if next(count) >= room:
            file.touch()
            raise OSError(errno.ENOSPC, "No space left on device")
        create(file, data)

    with monkeypatch.context() as patch:
        patch.setattr(files, "create", filling)
        patch.setattr(lock, "create", filling)
        status, out, err = cli("run", *words(SMALL), "batch=2", "out=s.zarr")
    assert (status, out) == (1, "") and err.count("error") == 1 and "is full" in err
    assert Path("s.zarr/zarr.json").exists() == (room == 92)
    assert_same_paths(small(batch=2), small("clean"))


def test_a_second_driver_is_refused_with_who_holds_the_store(cli):
    with started("run", *LONG) as first:
        try:
            wait_for(Path("s.zarr/zarr.json").exists)
            first.send_signal(signal.SIGSTOP)
            status, _, err = cli("run", *LONG)
            assert status == 1 and f"process {first.pid} on" in err
            assert f"process {first.pid}" in cli("status", "s.zarr").out
        finally:
            first.kill()


def held_on_another_machine(age):
    holder = Path("s.zarr/.rtm/lock/theirs/holder.json")
    holder.parent.mkdir(parents=True)
    holder.write_text(json.dumps({"machine": "other", "host": "node7", "user": "someone", "pid": 1, "since": "noon"}))
    os.utime(holder, (time.time() - age,) * 2)
    return holder


@pytest.mark.parametrize("age", [0, 3600])
def test_a_lock_from_another_machine_lapses_when_its_heartbeat_stops(monkeypatch, age):
    monkeypatch.setattr(lock, "SILENCE", 1.0)
    held_on_another_machine(age)
    assert small().sizes["path"] == 10


def test_and_holds_while_it_beats(monkeypatch):
    holder = held_on_another_machine(0)
    monkeypatch.setattr(lock.time, "sleep", lambda seconds: os.utime(holder, (time.time() + 1,) * 2))
    with pytest.raises(Failure, match="someone, process 1 on node7"):
        small()


def test_a_worker_that_outlives_its_driver_cannot_write(monkeypatch):
    """It has passed its checks, and wakes after the store has been extended and its indices have shifted."""
    tasks, compute = [], work.compute
    with monkeypatch.context() as patch:
        patch.setattr(work, "compute", lambda *task: tasks.append(task) or compute(*task))
        small()
    small(n=2)
    before = snapshot("s.zarr")
    monkeypatch.setattr(work, "_stops", {})  # nobody told it to stop
    monkeypatch.setattr(Path, "is_dir", lambda path: True)
    with pytest.raises(FileNotFoundError):
        compute(*tasks[0])
    assert snapshot("s.zarr") == before


def test_an_unfinished_store_is_reported_on_its_complete_paths_and_says_so(cli, monkeypatch):
    whole, compute = small("whole", paths=40).load(), work.compute

    def stopping(job, pieces):
        """Block 3 stays without its finest level, and block 1 never begins."""
        block = pieces[0].place[-1]
        return [] if block == 1 else compute(job, [p for p in pieces if block != 3 or not p.cell or p.cell.n != 8])

    with monkeypatch.context() as patch:
        patch.setattr(work, "compute", stopping)
        partial = small(paths=40, batch=10)
    with pytest.warns(UserWarning, match="20 of 40 paths"):
        found = rtm.errors(partial)
    np.testing.assert_allclose(found.error, rtm.errors(whole.isel(path=np.r_[0:10, 20:30])).error, rtol=1e-13)
    assert "unfinished" in cli("status", "s.zarr").out and "[unfinished]" in cli("report", "s.zarr", "--out", "r").out
    assert_same_paths(rtm.run(out="s.zarr"), whole)


@pytest.mark.filterwarnings("ignore:.*unfinished")
def test_cells_that_have_not_begun_are_null_and_the_rest_is_reported(cli, monkeypatch):
    before = rtm.errors(small()).error.values
    monkeypatch.setattr(work, "compute", lambda job, pieces: [])
    found = rtm.errors(small(n=2))
    assert np.isnan(found.error[0, 0]) and np.array_equal(found.error[:, 1:], before)
    small("empty")
    for store in "s.zarr", "empty":
        status, out, _ = cli("report", store, "--json", "--out", "report")
        assert status == 0 and json.loads(out)["errors"][0]["error"] is None
        assert "unfinished" in [warning["code"] for warning in json.loads(out)["warnings"]]
