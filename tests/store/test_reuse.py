"""`study=STORE`: another store's settings, and those of its chunks that are still valid."""

from pathlib import Path

import pytest
from support import SMALL, assert_same_paths, snapshot

import rtm
from rtm.sweep import work

MODEL = rtm.Model("crossed_wells", state={"X": "normal(1, 0.1)"}, params={"sigma": [0.3, 0.5]})
FIRST = SMALL | {"model": MODEL, "schemes": ["euler", "tamed_milstein"], "batch": 4}
REFERENCE = "randomized_clipped_milstein"
EVERYTHING = {("euler", 4), ("euler", 8), ("tamed_milstein", 4), ("tamed_milstein", 8), (REFERENCE, 64), (REFERENCE, 4)}


@pytest.fixture
def computed(monkeypatch):
    seen, simulate = set(), work.simulate

    def watched(program, cells, paths, stop):
        seen.update((cell.scheme, cell.n) for cell in cells)
        return simulate(program, cells, paths, stop)

    rtm.run(**FIRST, out="old.zarr")
    monkeypatch.setattr(work, "simulate", watched)
    return seen


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, set()),
        ({"paths": 7, "batch": 3, "n": 8, "times": 2, "model.params.sigma": 0.5}, set()),
        ({"reference.scheme": "euler"}, {("euler", 64)}),
        ({"xi": 1}, {("tamed_milstein", 4), ("tamed_milstein", 8)}),
        # The areas are drawn on the reference's grid, so only Euler's paths stay as they were.
        ({"reference.n": 128}, {("tamed_milstein", 4), ("tamed_milstein", 8), (REFERENCE, 128), (REFERENCE, 8)}),
        ({"reference.n": 192}, EVERYTHING - {(REFERENCE, 64), (REFERENCE, 4)} | {(REFERENCE, 192), (REFERENCE, 12)}),
        *((change, EVERYTHING) for change in ({"times": 8}, {"seeds": [0, 1]}, {"model.T": 2})),
        ({"paths": 13}, EVERYTHING - {(REFERENCE, 64)}),  # the audit holds the first 64 paths of the reference
        ({"model.state.Y": 0.4}, EVERYTHING),
    ],
)
def test_it_computes_only_what_changed_and_gives_the_bits_of_a_fresh_run(computed, changes, expected):
    before = snapshot("old.zarr")
    new = rtm.run(study="old.zarr", **changes, out="new.zarr")
    assert computed == expected and snapshot("old.zarr") == before
    assert_same_paths(new, rtm.run(**FIRST | changes, out="fresh.zarr"))


def test_a_damaged_chunk_is_computed_again(computed):
    sound, file = rtm.open_study("old.zarr").load(), Path("old.zarr/reference/c.0.0.1.0.0")
    file.write_bytes(file.read_bytes()[::-1])
    assert_same_paths(rtm.run(study=Path("old.zarr"), out="new.zarr"), sound)
    assert computed == {(REFERENCE, 64)}


def test_the_dry_run_counts_only_what_is_left(computed, cli):
    assert "tasks:  0" in cli("run", "study=old.zarr", "n=4", "out=new.zarr", "--dry-run").out
    status, _, err = cli("run", "study=lost.zarr")
    assert status == 2 and "no store at lost.zarr" in err and not Path("new.zarr").exists()
