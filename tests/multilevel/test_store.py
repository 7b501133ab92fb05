"""An estimate's store: the same bits however it was made, and what the commands on stores do with it."""

import json
import random
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from estimating import CALL, estimate, sums
from support import ROOT, snapshot, started, wait_for

import rtm
from rtm.multilevel import tasks
from rtm.multilevel.record import Record

FIXTURE = ROOT / "tests/store/estimate-5.zarr"
LONG = "model=barrier_option", "quantity=price", "tolerance=0.004", "report=false", "--json"


def call(tolerance, **settings):
    return estimate(CALL.model, CALL.quantity, tolerance, **settings)


def assert_same(a, b):
    assert a.estimates.equals(b.estimates) and a.levels.equals(b.levels)


@pytest.fixture
def steps_taken(monkeypatch):
    """A list that gains the path-steps of each job that is computed."""
    taken, compute = [], tasks.Task.__call__

    def counted(task):
        taken.extend(job.steps for job in task.jobs)
        return compute(task)

    monkeypatch.setattr(tasks.Task, "__call__", counted)
    return taken


def test_batch_and_workers_change_no_bit():
    usual = call(0.004, out="a.zarr")
    assert_same(usual, call(0.004, out="b.zarr", batch=10**6, cluster={"workers": 1}))
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=2, threads_per_worker=2, **loopback) as cluster, Client(cluster) as client:
        assert_same(usual, call(0.004, out="c.zarr", client=client))
    assert sums("a.zarr") == sums("b.zarr") == sums("c.zarr")


def test_a_tighter_tolerance_reuses_the_store_and_gives_the_bits_of_a_fresh_one(steps_taken):
    loose = call(0.02)
    assert sum(steps_taken) == loose.estimates.path_steps[0]
    tight = call(0.01)
    audit = 64 * (2**14 + loose.levels.n.max())  # of the finest level, which may now be another
    assert len(list(Path("runs").iterdir())) == 1 and sum(steps_taken) <= tight.estimates.path_steps[0] + audit
    steps_taken.clear()
    assert_same(loose, call(0.02))
    assert not steps_taken
    assert_same(tight, call(0.01, out="fresh.zarr"))


def test_a_finished_store_is_left_alone():
    call(0.1, out="e.zarr")
    before = snapshot("e.zarr")
    rtm.estimate(out="e.zarr")
    assert snapshot("e.zarr") == before


def test_it_extends_by_values_seeds_and_schemes():
    more = {"model.params.vol": [0.1, 0.2, 0.3], "seeds": [0, 1], "scheme": ["euler", "milstein"]}
    call(0.1, out="grown.zarr", **{"model.params.vol": [0.2, 0.3]})
    assert_same(rtm.estimate(out="grown.zarr", **more), call(0.1, out="whole.zarr", **more))


def test_a_larger_budget_goes_on_to_the_same_bits(cli):
    short = call(0.005, out="e.zarr", budget=1e-3)
    assert [warning.code for warning in short.warnings] == ["over_budget"]
    assert "stopped at the budget" in cli("status", "e.zarr").out
    assert_same(rtm.estimate(out="e.zarr", budget=600), call(0.005, out="fresh.zarr"))


def test_a_zip_reports_verifies_and_lends_all_its_sums(cli, steps_taken):
    found = call(0.05, out="e.zarr")
    assert cli("export", "e.zarr", "e.zip").status == cli("export", "e.zarr", "again.zip").status == 0
    assert Path("e.zip").read_bytes() == Path("again.zip").read_bytes()
    assert cli("report", "e.zip", "--json").out == cli("report", "e.zarr", "--json").out
    assert (
        "the store is sound" in cli("verify", "e.zip").out
        and "1 of 1 estimates, finished" in cli("status", "e.zip").out
    )
    steps_taken.clear()
    assert_same(found, rtm.estimate(study="e.zip", out="copy.zarr"))
    assert not steps_taken


def test_plain_xarray_can_add_the_levels_up():
    found = call(0.1, out="e.zarr")
    blocks = xr.open_zarr("e.zarr").sums.squeeze().sel(n=4, coarse_n=1)
    mean, paths = blocks.sel(statistic="mean"), blocks.sel(statistic="paths")
    assert paths.sum() == found.levels.paths[1]
    assert float((mean * paths).sum() / paths.sum()) == pytest.approx(found.levels["mean"][1], rel=1e-12)


def swap(first, second):
    shutil.copy(second, first)


@pytest.mark.parametrize(
    "harm",
    [lambda a, b: a.unlink(), lambda a, b: a.write_bytes(a.read_bytes()[:-9]), swap],
    ids=["lost", "cut", "swapped"],
)
def test_damage_is_never_reported_on_and_is_repaired(cli, harm):
    call(0.1, out="e.zarr")
    sound, first, second = sums("e.zarr"), *sorted(Path("e.zarr/sums").glob("c.*"))[:2]
    harm(first, second)
    for command in ("report", "e.zarr"), ("export", "e.zarr", "e.zip"), ("verify", "e.zarr"):
        status, out, err = cli(*command)
        assert status == 1 and first.name in out + err
    assert "damaged" in cli("status", "e.zarr").out
    assert cli("verify", "e.zarr", "--repair").status == 0 and sums("e.zarr") == sound


def test_wrong_sums_under_a_right_checksum_are_found_by_recomputing(cli):
    call(0.1, out="e.zarr")
    sound, record = sums("e.zarr"), Record.at(Path("e.zarr"))
    chunk = record.stored_chunks()[0]
    record.chunk(chunk)[..., 0] += 1e-4
    Path("e.zarr", record.file(chunk)).write_bytes(record.encoded(chunk))
    assert "differs from a fresh computation" in cli("verify", "e.zarr", "--every-chunk").out
    assert cli("verify", "e.zarr", "--every-chunk", "--repair").status == 0 and sums("e.zarr") == sound


def test_edited_settings_are_refused(cli):
    call(0.1, out="e.zarr")
    root = Path("e.zarr/zarr.json")
    root.write_text(root.read_text().replace('"vol": 0.2', '"vol": 0.3'))
    assert "were changed or damaged" in cli("report", "e.zarr").err


def test_a_stored_estimate_opens_verifies_and_tightens(cli):
    shutil.copytree(FIXTURE, "old.zarr")
    (stored,) = json.loads(cli("report", "old.zarr", "--json").out)["estimates"]
    assert stored["low"] < np.exp(0.5) < stored["high"] and stored["path_steps"] == 1112064
    verified = cli("verify", "old.zarr", "--every-chunk")
    assert verified.status == 0 and "equal to rounding" not in verified.out
    assert_same(rtm.estimate(out="old.zarr", tolerance=0.01), estimate("gbm", "X", 0.01, scheme="randomized_milstein"))


def killed(out, delay):
    """Run the long estimate, and kill it so long after it takes the lock. Returns False if it had finished by then."""
    earlier = set(out.glob(".rtm/lock/*"))
    with started("estimate", *LONG, f"out={out}") as victim:
        wait_for(lambda: victim.poll() is not None or set(out.glob(".rtm/lock/*")) - earlier)
        time.sleep(delay)
        victim.kill()
    assert victim.returncode in (0, -9)
    return (out / ".rtm").exists()


@pytest.mark.slow
def test_ten_kills_change_no_bit(cli):
    clean = cli("estimate", *LONG, "out=clean.zarr").out
    chance, out, kills = random.Random(0), Path("killed.zarr"), 0
    while kills < 10:
        if killed(out, chance.uniform(0, chance.choice([0.05, 2]))):
            kills += 1
        else:
            assert sums(out) == sums("clean.zarr")
            shutil.rmtree(out)
        if (out / "zarr.json").exists() and (shown := cli("report", out, "--json").out) != clean:
            assert "unfinished" in [each["code"] for each in json.loads(shown)["warnings"]]
    assert cli("estimate", *LONG, f"out={out}").out == clean
    assert sums(out) == sums("clean.zarr") and not (out / ".rtm").exists()
