"""What the audit's errors tell of a scheme: what the stored times miss, and what it would be without its taming."""

from typing import NamedTuple

import numpy as np

from rtm.analysis.jackknife import log_means, standard_error
from rtm.analysis.norms import lp
from rtm.analysis.tolerances import BEYOND_DOUBT, MOST_SHIFT
from rtm.store.layout import MEASURES

MISSED = 1.2  # how many times the stored times' error the dense times must find, and that beyond doubt


class Miss(NamedTuple):
    """The error that the audit's dense times find between the stored times. Each array is by (n, part)."""

    is_missed: np.ndarray
    error: np.ndarray  # at the dense times
    ratio: np.ndarray  # to that of the same paths at the stored times
    time: np.ndarray  # of the peak
    times: np.ndarray  # the coarsest grid that would catch it


def missed(errors: np.ndarray, grids: np.ndarray, times: int, p: float, kind: str) -> Miss:
    """Compare one scheme's error at the dense times with that at the study's own `times`.

    `errors` are the audit's, by (n, path, grid, measure, part), and `grids` has the number of times in each grid.
    """
    finer = grids >= times
    sizes = np.moveaxis(errors[:, :, finer, MEASURES.index("peak" if kind == "sup" else "largest")], 1, 0)
    each = np.ones(len(sizes))
    with np.errstate(all="ignore"):
        logs = log_means(p * np.log(sizes), each) / p  # (replicate, n, grid, part)
        dense, stored = logs[:, :, -1], logs[:, :, 0]
        excess = dense[0] - stored[0]
        excess_error = np.nan_to_num(standard_error(dense - stored, each))
        is_clear = (excess > np.log(MISSED)) & (excess > BEYOND_DOUBT * excess_error)
        is_missed = is_clear & np.isfinite(dense[0]) & (kind != "final")
        enough = (logs[0] >= dense[0][:, None] - np.log1p(MOST_SHIFT)).argmax(axis=1)
        time = errors[:, 0, -1, MEASURES.index("peak time")]
        return Miss(is_missed, np.exp(dense[0]), np.exp(excess), time, grids[finer][enough])


def without_taming(errors: np.ndarray, grids: np.ndarray, times: int, p: float, kind: str) -> np.ndarray:
    """The error of a scheme without its taming over its error with it, at each n and on the same paths. The arguments
    are those of `missed`.
    """
    measure = "largest" if kind == "pathwise" else "peak"
    on_grid = errors[:, :, grids.tolist().index(1 if kind == "final" else times), :, 0].T
    with np.errstate(all="ignore"):
        return lp(on_grid[MEASURES.index(f"untamed {measure}")], p) / lp(on_grid[MEASURES.index(measure)], p)
