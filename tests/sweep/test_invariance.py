"""Nothing but the model, the cell, the seed and the path's number can change a bit of a path."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_paths

import rtm

SCHEMES, N, SIGMAS = (
    ["implicit_milstein", "randomized_clipped_euler", "randomized_tamed_milstein"],
    [2, 5, 8, 40],
    [0.1, 0.5, 2.0],
)
MODEL = rtm.Model("crossed_wells", state={"X": "normal(1, 0.5)"})
names = itertools.count()


def run(schemes=SCHEMES, n=N, sigmas=SIGMAS, **rest):
    model = rtm.Model(MODEL, params={"sigma": sigmas})
    return rtm.run(
        **{"paths": 150, "seeds": [0, 7], "times": 16, "reference.n": 160} | rest, model=model, schemes=schemes, n=n
    )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(out=tmp_path_factory.mktemp("whole")).load()


def some(values):
    return st.lists(st.sampled_from(values), min_size=1, unique=True).map(sorted)


@settings(max_examples=12)
@given(some(SCHEMES), some(N), some(SIGMAS), some([0, 7]), st.integers(1, 150), st.integers(5, 200), st.integers(1, 3))
def test_any_batch_workers_and_other_cells(whole, schemes, n, sigmas, seeds, paths, batch, workers):
    part = run(
        schemes, n, sigmas, seeds=seeds, paths=paths, batch=batch, cluster={"workers": workers}, out=f"s{next(names)}"
    )
    expected = whole.sel(scheme=schemes, n=n, sigma=sigmas, seed=seeds).isel(path=slice(paths))
    assert_same_paths(part, expected)
    judged = ["reference_error", "reference_shift"]  # on paths that are chosen from the whole of each study
    xr.testing.assert_equal(rtm.errors(part).drop_vars(judged), rtm.errors(expected).drop_vars(judged))


def test_a_fixed_parameter_gives_what_a_swept_one_does(whole):
    assert_same_paths(run(sigmas=0.5), whole.sel(sigma=0.5))


def test_doubling_the_reference_or_changing_times_leaves_paths_as_they_were():
    settings = {"model": "fitzhugh_nagumo", "n": [4, 5, 80], "paths": 70}
    first = rtm.run(**settings, times=20, reference={"n": 320})
    second = rtm.run(**settings, times=4, reference={"n": 640})
    for name in "solution", "brownian":
        np.testing.assert_array_equal(first[name][..., ::5, :], second[name])
    alone = rtm.solve("fitzhugh_nagumo", "randomized_tamed_milstein", 80, 70, 0, times=20)
    np.testing.assert_array_equal(alone.solution, first.solution.sel(n=80)[0, 0])


def test_a_sweep_wider_than_one_task():
    values = np.linspace(0.1, 2, 35)
    ds = rtm.run(
        model=rtm.Model("gbm", params={"b": values}), schemes="euler", n=1, times=1, paths=3, reference="exact"
    )
    np.testing.assert_allclose(
        ds.solution[0, 0, :, 0, :, 1, 0], 1.5 + np.outer(values, ds.brownian[0, :, 1, 0]), rtol=1e-14
    )
