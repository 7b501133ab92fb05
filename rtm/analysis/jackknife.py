"""95% intervals by the delete-a-group jackknife.

A statistic is computed from all the paths, and again without each group. Since a group is the same paths at
every n, any function of several errors, such as a slope, inherits the correlation between them.
"""

from functools import cache
from typing import NamedTuple

import mpmath
import numpy as np


class Interval(NamedTuple):
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


@cache
def student(freedom: int) -> float:
    """The 97.5% point of Student's t."""

    def tails(t: float) -> float:
        return mpmath.betainc(freedom / 2, 0.5, 0, freedom / (freedom + t * t), regularized=True) - 0.05

    return float(mpmath.findroot(tails, (1.9, 13), solver="anderson", tol=1e-20, verify=False))


def log_means(log_sums: np.ndarray, count: np.ndarray) -> np.ndarray:
    """From log Σ by group to the log of the mean: row 0 over all paths, row 1 + g without group g."""
    nothing = np.full_like(log_sums[:1], -np.inf)
    with np.errstate(all="ignore"):
        before = np.logaddexp.accumulate(np.concatenate([nothing, log_sums]))
        after = np.logaddexp.accumulate(np.concatenate([nothing, log_sums[::-1]]))[::-1]
        totals = np.concatenate([before[-1:], np.logaddexp(before[:-1], after[1:])])
        return (totals.T - np.log(_sizes(count))).T


def means(sums: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Likewise for plain sums."""
    with np.errstate(all="ignore"):
        return (np.concatenate([[sums.sum(axis=0)], sums.sum(axis=0) - sums]).T / _sizes(count)).T


def _sizes(count: np.ndarray) -> np.ndarray:
    return count.sum() - np.append(0, count)


def standard_error(replicates: np.ndarray, count: np.ndarray) -> np.ndarray:
    if np.count_nonzero(count) < 2:
        return np.full(replicates.shape[1:], np.nan)
    with np.errstate(all="ignore"):
        gaps = np.where(replicates[1:] == replicates[0], 0.0, replicates[1:] - replicates[0])[count > 0]
        return np.sqrt(((1 - count[count > 0] / count.sum()) * gaps.T**2).sum(axis=-1)).T


def interval(replicates: np.ndarray, count: np.ndarray) -> Interval:
    value = replicates[0]
    reach = student(max(1, int(np.count_nonzero(count)) - 1)) * standard_error(replicates, count)
    reach = np.where(value == np.inf, np.nan, reach)
    with np.errstate(invalid="ignore"):
        return Interval(value, value - reach, value + reach)


def positive_interval(log_replicates: np.ndarray, count: np.ndarray) -> Interval:
    """Symmetric on the log scale, on which a Monte Carlo error is closest to normal."""
    with np.errstate(over="ignore"):
        return Interval(*map(np.exp, interval(log_replicates, count)))
