"""The sums of a block and the moments of a series, against NumPy on whole paths."""

import numpy as np
import pytest
from estimating import STOCK, sde
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rtm
from rtm.multilevel.moments import Moments
from rtm.multilevel.series import MOST_PATHS, Series, block_starts, blocks_for
from rtm.multilevel.settings import resolve
from rtm.solver.summing import block_statistics
from rtm.solver.walk import Stop

RING = sde(
    "du[i] = (u[i+1] - 2*u[i]) dt + 0.3*u[i] dW[i]", {"u[i]": "1 + i"}, index={"i": "0..2"}, boundary={"u": "periodic"}
)
CASES = {
    "stock": (STOCK, "milstein", "max(S - 100, 0)", lambda x: np.maximum(x[:, -1, 0] - 100, 0)),
    "extreme": (STOCK, "euler", "S - smallest(S)", lambda x: x[:, -1, 0] - x[..., 0].min(axis=1)),
    "random time": ("rough_well", "randomized_tamed_milstein", "X^2", lambda x: x[:, -1, 0] ** 2),
    "random start": (sde("dX = -X dt + dW", {"X": "normal(1, 2)"}), "implicit_euler", "X", lambda x: x[:, -1, 0]),
    "index": (RING, "euler", "sum(j, u[j]^2)", lambda x: (x[:, -1] ** 2).sum(axis=1)),
    "far from zero": (sde("dX = X/1e9 dW", {"X": 1e9}), "euler", "X", lambda x: x[:, -1, 0]),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("series", [Series(4), Series(16, 4)])
def test_moments_are_those_of_the_paths(name, series):
    model, scheme, quantity, of_paths = CASES[name]
    asked = {"model": model, "quantity": quantity, "tolerance": 1, "scheme": scheme, "crossing": "grid"}
    problem = resolve(asked, "").problem
    case = next(problem.cases())
    blocks = (3, 128), (4, 320)
    cells = [problem.cell(case, n) for n in series if n]
    found = Moments.of(block_statistics(problem.program, problem.finals[scheme], 1, cells, blocks, Stop()))

    def values(n):
        solved = (rtm.solve(model, scheme, n, paths, seed, times=n).solution.values for seed, paths in blocks)
        return np.concatenate([of_paths(x) for x in solved])

    fine = values(series.n)
    change = fine - values(series.coarse_n) if series.coarse_n else fine
    assert found.paths == 448 and found.diverged == 0
    assert found.mean[0] == pytest.approx(change.mean(), abs=1e-13 * np.abs(fine).max())
    assert found.variance[0] == pytest.approx(change.var(ddof=1), rel=1e-6)
    assert found.kurtosis[0] == pytest.approx(stats.kurtosis(change, fisher=False), rel=1e-5)
    assert found.range[0] == pytest.approx(np.ptp(change), rel=1e-6)
    assert (found.fine_mean[0], found.fine_variance[0]) == pytest.approx((fine.mean(), fine.var(ddof=1)), rel=1e-6)


@given(st.sampled_from([1, 5, 80, 4096, 2**20]), st.integers(1, MOST_PATHS))
def test_whole_blocks_waste_little(work, paths):
    starts = block_starts(work)
    taken = starts[blocks_for(paths, work)]
    assert paths <= taken <= paths * (1 + 1 / 32) + max(64, 4096 / work) and taken % 64 == 0


def test_a_billion_paths_are_a_few_hundred_blocks():
    assert blocks_for(1e9, 1) < 500


def test_no_two_blocks_share_their_noise():
    places = [
        (Series(n, c), seed, block) for n, c in ((4, 0), (4, 1), (16, 4)) for seed in (0, 1) for block in range(99)
    ]
    assert len({series.block_seed(seed, block) for series, seed, block in places}) == len(places)
