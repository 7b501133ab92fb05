"""File systems, shells and libraries as they are found at other sites."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import pytest
import xarray as xr
import yaml
from support import RTM, assert_same_paths, fraction_done, scalar, small, snapshot, wait_for

import rtm
from rtm import installation
from rtm.cluster.configuration import configured
from rtm.store.ledger import Ledger
from rtm.study.settings import resolve
from rtm.sweep.plan import plan
from rtm.sweep.tasks import Tasks


def test_an_entry_that_vanishes_while_a_folder_is_read_costs_no_chunk():
    small()
    before = snapshot("s.zarr")
    for number in range(9):
        os.symlink("gone", f"s.zarr/solution/.nfs{number:04}")  # it is listed, and cannot be asked its size
    small()
    assert snapshot("s.zarr") == before
    assert_same_paths(small(n=[2]), small("whole.zarr", n=[2, 4, 8]))


def test_a_parameter_keeps_its_name_where_case_is_ignored(cli, monkeypatch):
    model = scalar("-(N + a + A)*X/9", params={"N": [3, 5], "a": [1, 2], "A": [0, 1]})
    expected = small("linux", model=model)
    assert xr.open_zarr("linux").N.values.tolist() == [3, 5]
    with monkeypatch.context() as patch:
        patch.setattr("rtm.store.growth.ignores_case", lambda workspace: True)
        small("mac", model=model, paths=4)
    grown = small("mac", model=model)
    names = [entry.name.casefold() for entry in Path("mac").iterdir()]
    assert len(set(names)) == len(names) and cli("verify", "mac").status == 0
    assert_same_paths(grown, expected)
    plain = xr.open_zarr("mac")
    assert plain["label-N"].values.tolist() == [3, 5]
    xr.testing.assert_identical(rtm.errors(plain.isel(N=1)).error, rtm.errors(expected.sel(N=5)).error)


@pytest.mark.parametrize(
    ("text", "key", "value", "overruled"),
    [
        ("defaults: [paper, _self_]\npaths: 7", ["paths"], 7, False),
        ("defaults: [paper]\npaths: 7", ["paths"], 7, False),
        ("defaults: [_self_, paper]\npaths: 7", ["paths"], 2000, True),
        ("defaults: [_self_, paper]\nbatch: 8", ["batch"], 8, False),
        ("defaults: [_self_, /model: ginzburg_landau]\nmodel: gbm", ["model", "name"], "ginzburg_landau", True),
        ("defaults: [_self_, override /model: gbm]\nmodel.params.a: 7", ["model", "params", "a"], 7, False),
        ("defaults: [_self_, /cluster: slurm]\ncluster.workers: 7", ["cluster", "workers"], 2, True),
    ],
)
def test_what_follows_self_overrides_the_file_as_in_hydra(cli, text, key, value, overruled):
    Path("mine.yaml").write_text(text)
    _, out, err = cli("run", "mine.yaml", "--cfg", "job")
    found = yaml.safe_load(out)
    for part in key:
        found = found[part]
    assert found == value and ("follows _self_" in err) == overruled


@pytest.mark.slow
def test_kernels_compile_without_numba_and_though_its_jit_is_disabled():
    script = "import sys\nsys.modules['numba'] = None\nimport rtm\nrtm.solve('gbm', 'euler', 4, 1)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "RTM_CACHE_DIR": "cold"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert list(Path("cold").iterdir())


def test_a_local_run_does_not_need_dasks_private_name(monkeypatch):
    from distributed.comm import inproc

    class Renamed:
        def __getattr__(self, name, real=inproc.global_manager):
            if name == "_ip":
                raise AttributeError(name)
            return getattr(real, name)

    monkeypatch.setattr(inproc.global_manager, "_ip", "127.0.0.1")
    monkeypatch.setattr(inproc, "global_manager", Renamed())
    assert fraction_done(small().encoding["source"]) == 1


def test_tasks_are_sized_from_the_cores_that_are_asked_for():
    def tasks(cores, **settings):
        site = {"cluster": "slurm", "cluster.workers": cores // 50, "cluster.cores": 50, "cluster.memory": "1TB"}
        made = plan(resolve({"study": "paper", "out": "s", **(site if cores else {}), **settings}, ""))
        return len(Tasks(made.study, Ledger(made.layout)))

    long = {"paths": 10**6, "reference.n": 2**26, "times": 4}
    assert tasks(0, **long) == tasks(50, **long) < 1000
    for cores in 500, 1500:
        assert 4 * cores <= tasks(cores, **long) <= 8 * cores
    short = {"paths": 10**6, "reference.n": 2**16, "n": 256, "times": 1}
    assert tasks(2000, **short) < tasks(50, **short)  # or the driver would be the limit


@pytest.mark.slow
def test_a_local_run_that_is_paused_beyond_dasks_patience_finishes():
    """That patience is five minutes. Here it is the least that Dask allows, which is five seconds."""
    script = (
        "import rtm\nfrom rtm.cluster.configuration import _OURS\n_OURS['distributed.scheduler.worker-ttl'] = '1s'\n"
        "rtm.run(study='paper', n=[64], paths=1280, batch=64, reference={'n': 2**20}, out='s.zarr')"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as run:
        try:
            wait_for(lambda: list(Path("s.zarr").glob("solution/c.*")))
            run.send_signal(signal.SIGSTOP)
            was_unfinished = fraction_done("s.zarr") < 1
            time.sleep(6)
            run.send_signal(signal.SIGCONT)
            assert run.wait(timeout=120) == 0 and was_unfinished and fraction_done("s.zarr") == 1
        finally:
            run.kill()


def test_runs_that_overlap_leave_dasks_configuration_as_it_was():
    import distributed  # noqa: F401 (it adds its defaults)

    key, first, second = "distributed.scheduler.allowed-failures", configured(), configured()
    with dask.config.set({key: 77}):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert dask.config.get(key) == 10
        second.__exit__(None, None, None)
        assert dask.config.get(key) == 77


@pytest.mark.skipif(sys.platform != "linux", reason="others do not heed the limit")
def test_a_study_that_is_too_large_for_ulimit_is_refused():
    settings = "model=gbm schemes=euler n=4096 reference.n=4096 times=4096 paths=16384 batch=16384 out=s.zarr"
    command = ["sh", "-c", f'ulimit -v 3000000; exec "$@" run {settings}', "sh", *RTM]
    ended = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    assert ended.returncode == 2 and "`ulimit -v` or `-d` leaves" in ended.stderr and not Path("s.zarr").exists()


@pytest.mark.parametrize("file", ["cluster/worker.py", "expression/table.py", "cluster/systems/slurm.py"])
def test_a_worker_whose_code_differs_anywhere_is_told_apart(monkeypatch, file):
    shutil.copytree(installation.PACKAGE, "copy", ignore=shutil.ignore_patterns("__pycache__"))
    ours = installation.code_version()
    monkeypatch.setattr(installation, "PACKAGE", Path("copy"))
    monkeypatch.setattr(installation, "fingerprint", installation.fingerprint.__wrapped__)
    assert installation.code_version() == ours
    Path("copy", file).write_text("pass")
    assert installation.code_version() != ours
