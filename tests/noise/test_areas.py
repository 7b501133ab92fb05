"""All levels share their areas, so no convergence test can see a wrong sampler: these test its law."""

from itertools import combinations

import numpy as np
import pytest

import rtm
from rtm.model.definition import equation_of
from rtm.noise import area_terms
from rtm.scheme.cell import Cell
from rtm.scheme.definition import shipped_rule
from rtm.solver.codegen import program
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop


def area_model(m, horizon=1.0):
    """Z_kl is I_kl."""
    pairs = list(combinations(range(m), 2))
    diffusion = {f"W{k}": {f"w{k}": 1} for k in range(m)} | {f"Z{k}{j}": {f"w{j}": f"W{k}"} for k, j in pairs}
    return rtm.Model(T=horizon, state=dict.fromkeys(diffusion, 0), drift={"W0": 0}, diffusion=diffusion), pairs


def assert_mean(samples, expected, slack=0.0):
    assert abs(samples.mean() - expected) < 4.5 * samples.std() / np.sqrt(samples.size) + slack


@pytest.mark.parametrize("m", [2, 4])
@pytest.mark.parametrize(
    ("horizon", "n", "steps"), [(1.0, 4096, 1), (1.0, 64, 64), (1e-9, 64, 64)], ids=["drawn", "composed", "short"]
)
def test_the_law_of_the_area(m, horizon, n, steps):
    (model, pairs), h = area_model(m, horizon), horizon * steps / n
    milstein, paths = program(equation_of(model), [shipped_rule("milstein")]), Paths(0, 0, 100_000, n, (0, steps))
    end = simulate(milstein, [Cell("milstein", n, (), 0.0)], paths, Stop())[0][0][:, -1]
    w, areas = end[:, :m], []
    for i, (k, j) in enumerate(pairs):
        areas.append(area := (end[:, m + i] - w[:, k] * w[:, j] / 2) / h)
        given_w = (1 + (w[:, k] ** 2 + w[:, j] ** 2) / h) / 12
        assert_mean(area, 0)
        assert_mean(area**2, 1 / 4)
        for half in given_w < np.median(given_w), given_w >= np.median(given_w):
            assert_mean((area**2 / given_w)[half], 1)
        for frequency in 1, 3, 6:
            assert_mean(np.cos(frequency * area), 1 / np.cosh(frequency / 2))
    if m > 2:  # areas that share a noise: E[A_01 A_02 | Δw] = h Δw_1 Δw_2/12
        assert_mean(areas[0] * areas[1] * w[:, 1] * w[:, 2] / h, 1 / 12)


def test_the_terms_do_not_grow_as_the_final_time_shrinks():
    assert [area_terms(3, horizon, 2**14) for horizon in (4, 1, 1 / 16, 0.06, 1e-9, 1e-90)] == [11, 21, 82, 21, 21, 21]
    assert [area_terms(3, horizon, 2**14, version=1) for horizon in (1 / 16, 1e-9)] == [82, 644_214]


@pytest.mark.parametrize("m", [2, 4])
def test_milstein_is_exact_at_every_n_and_eulers_error_is_known(m):
    model, pairs = area_model(m, 2.0)
    n = np.array([2, 3, 8, 48])
    ds = rtm.run(model=model, schemes=["euler", "milstein"], n=n, paths=8000, times=12, reference={"n": 192}, out="s")
    assert rtm.errors(ds, kind="pathwise").error.sel(scheme="milstein").max() < 1e-13
    squares = ((ds.solution.sel(scheme="euler") - ds.reference).isel(time=-1, seed=0) ** 2).values
    for j, i in np.ndindex(len(n), len(pairs)):
        assert_mean(squares[j, :, m + i], 2.0 * (2.0 / n[j]) / 2)
