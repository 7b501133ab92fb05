import itertools
import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SMALL, assert_same_paths, small, snapshot, words

import rtm
from rtm.faults import Failure
from rtm.sweep import work

MODEL = rtm.Model("crossed_wells", state={"X": "normal(1, 0.1)"})
FIRST = {"schemes": ["tamed_milstein"], "n": [6], "paths": 5, "seeds": [2], "xi": [2], "model.params.sigma": [0.5]}
STEPS = [
    {"n": 3},
    {"n": [4, 24]},
    {"schemes": "randomized_clipped_euler"},
    {"paths": 9},
    {"paths": 70},
    {"seeds": [0, 5]},
    {"xi": 1},
    {"model.params.sigma": [0.7, 0.1]},
]
names = itertools.count()


@pytest.mark.slow
@settings(max_examples=10)
@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=4), st.sampled_from([2, 4, 64, None]))
def test_any_order_of_extensions_gives_the_dataset_of_one_run(steps, batch):
    fixed, whole, out = {"model": MODEL, "times": 4, "reference.n": 48}, dict(FIRST), f"grown{next(names)}"
    rtm.run(**fixed, **FIRST, batch=batch, out=out)
    for step in steps:
        rtm.run(out=out, **step)
        for key, value in step.items():
            whole[key] = (
                max(whole[key], value)
                if key == "paths"
                else whole[key] + (value if isinstance(value, list) else [value])
            )
    rtm.run(**fixed, **whole, out=f"{out}-at-once")
    assert_same_paths(out, f"{out}-at-once")


@pytest.fixture
def computed(monkeypatch):
    """The (scheme, n, first path, count) of everything that is simulated."""
    seen, simulate = [], work.simulate

    def watched(program, cells, paths, stop):
        seen.extend((cell.scheme, cell.n, paths.first, paths.count) for cell in cells)
        return simulate(program, cells, paths, stop)

    monkeypatch.setattr(work, "simulate", watched)
    return seen


def test_only_new_cells_and_new_paths_are_computed(computed):
    small()
    computed.clear()
    small()
    assert computed == []
    small(n=2)
    assert computed == [("euler", 2, 0, 10)]
    computed.clear()
    small(paths=13)
    assert len(computed) == 5 and {entry[2:] for entry in computed} == {(10, 3)}


def test_many_more_paths_merge_the_blocks_and_keep_the_old_ones(computed):
    small(batch=2)
    computed.clear()
    grown = small(paths=100)
    assert grown.sizes["block"] == 2 and min(entry[2] for entry in computed) == 10
    assert_same_paths(grown, small("fresh", paths=100))


def test_without_hard_links(monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    small()
    monkeypatch.setattr(os, "link", refuse)
    assert_same_paths(small(n=2), small("fresh", n=[2, 4, 8]))


def test_an_open_dataset_stays_right_while_its_store_grows():
    opened, expected = small(batch=2), small("other").load()
    small(n=2, paths=100)
    assert_same_paths(opened, expected)
    Path("s.zarr").rename("gone")
    small(**{"model.params.a": 3})
    with pytest.raises(Failure, match="replaced"):
        opened.solution.load()


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ("model.params.a=0.7", "model.params.a is 0.5 there, 0.7 here"),
        ("model.params.a=[0.5,0.7]", "model.params.a is 0.5 there, swept here"),
        ("model.drift.X=2*a*X", "model.drift.X is a*X there, 2*a*X here"),
        ("model.T=2", "model.T is 1.0 there, 2.0 here"),
        ("times=8", "times is 4 there, 8 here"),
        ("reference.n=128", "reference.n is 64 there, 128 here"),
        ("reference.scheme=exact", "reference.scheme is randomized_clipped_milstein there, exact here"),
        ("model=ginzburg_landau", "holds a different study"),
    ],
)
def test_a_change_of_meaning_is_refused_with_the_difference(cli, change, shown):
    small()
    before = snapshot(".")
    status, _, err = cli("run", *words(SMALL), "paths=20", change, "out=s.zarr")
    assert status == 2 and shown in err
    assert snapshot(".") == before


def test_xi_is_fixed_once_a_stored_scheme_has_used_it():
    small()
    assert_same_paths(small(schemes="tamed_euler", xi=1), small("fresh", schemes=["euler", "tamed_euler"], xi=1))
    with pytest.raises(ValueError, match=r"xi is 1\.0 there, 2\.0 here"):
        small(xi=2)
    small("derived", schemes="tamed_euler")
    assert small("derived", xi=0, n=2).sizes["n"] == 3


def test_another_spelling_of_the_model_is_the_same_model():
    small()
    assert small(**{"model.drift.X": "a * X", "model.state.X": "1.0", "model.name": "renamed"}, n=2).sizes["n"] == 3


def test_without_out_a_run_holds_just_what_was_asked_for():
    first, grown, other = (rtm.run(**SMALL | {"n": n}) for n in ([4], [4, 8], [2]))
    assert first.encoding["source"] == grown.encoding["source"] != other.encoding["source"]
    assert other.n.values.tolist() == [2]
