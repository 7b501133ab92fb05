"""95% intervals by the delete-a-group jackknife.

A statistic is computed from all the paths, and again without each group. Since a group is the same paths at
every n, any function of several errors, such as a slope, inherits the correlation between them.
"""

from functools import cache
from typing import NamedTuple

import mpmath
import numpy as np

from rtm.analysis.tolerances import BEYOND_DOUBT

SMALLEST_PLAIN_SUM = 1e-300  # relative to the largest group's: a smaller sum is near underflow, and stays a logarithm
TAIL_PROBABILITY = 0.025  # on each side of a 95% interval


class Interval(NamedTuple):
    """An estimate, with the limits of its 95% interval."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


@cache
def student(freedom: int) -> float:
    """The 97.5% point of Student's t."""

    def tails(t: float) -> float:
        return mpmath.betainc(freedom / 2, 0.5, 0, freedom / (freedom + t * t), regularized=True) - 2 * TAIL_PROBABILITY

    return float(mpmath.findroot(tails, (1.9, 13), solver="anderson", tol=1e-20, verify=False))


def _without_each(terms: np.ndarray, add: np.ufunc, zero: float) -> np.ndarray:
    """The sum of all, and then of all but each. Nothing is subtracted, since one group may hold nearly all of it."""
    nothing = np.full_like(terms[:1], zero)
    before, after = (add.accumulate(np.concatenate([nothing, ordered])) for ordered in (terms, terms[::-1]))
    return np.concatenate([before[-1:], add(before[:-1], after[-2::-1])])


def log_means(log_sums: np.ndarray, count: np.ndarray) -> np.ndarray:
    """From log Σ by group to the log of the mean: row 0 over all paths, row 1 + g without group g."""
    with np.errstate(all="ignore"):
        largest = np.nan_to_num(log_sums.max(axis=0), neginf=0)
        sums = np.exp(log_sums - largest)
        in_range = (sums > SMALLEST_PLAIN_SUM) & (sums <= 1)
        if (in_range | (log_sums == -np.inf)).all():  # then plain sums do, ten times sooner
            totals = np.log(_without_each(sums, np.add, 0.0)) + largest
        else:
            totals = _without_each(log_sums, np.logaddexp, -np.inf)
        return (totals.T - np.log(_sizes(count))).T


def means(sums: np.ndarray, count: np.ndarray) -> np.ndarray:
    """From sums by group to the mean: row 0 over all paths, row 1 + g without group g."""
    with np.errstate(all="ignore"):
        return (np.concatenate([[sums.sum(axis=0)], sums.sum(axis=0) - sums]).T / _sizes(count)).T


def _sizes(count: np.ndarray) -> np.ndarray:
    """The number of paths behind each replicate, given the number in each group."""
    return count.sum() - np.append(0, count)


def standard_error(replicates: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The jackknife's standard error of a statistic, from its `replicates` and the `count` of paths in each group.

    It is NaN if fewer than two groups have paths.
    """
    if np.count_nonzero(count) < 2:
        return np.full(replicates.shape[1:], np.nan)
    with np.errstate(all="ignore"):
        gaps = np.where(replicates[1:] == replicates[0], 0.0, replicates[1:] - replicates[0])[count > 0]
        return np.sqrt(((1 - count[count > 0] / count.sum()) * gaps.T**2).sum(axis=-1)).T


def interval(replicates: np.ndarray, count: np.ndarray, widening: float = 1.0) -> Interval:
    """The statistic, ± Student's 97.5% point times its standard error, times `widening`."""
    value = replicates[0]
    reach = widening * student(max(1, int(np.count_nonzero(count)) - 1)) * standard_error(replicates, count)
    reach = np.where(value == np.inf, np.nan, reach)
    with np.errstate(invalid="ignore"):
        return Interval(value, value - reach, value + reach)


def interval_of_maximum(replicates: np.ndarray, count: np.ndarray) -> Interval:
    """The interval of the largest of many noisy values, given by (replicate, time, ...).

    That maximum is biased upward, by several standard errors where many times compete for it. So its lower limit is
    the highest of limits that hold at all the competing times at once. Their critical value c comes from Hotelling's
    tube formula: P(max > c) ≤ P(t > c) + k(c)·L/2π, where L is the length of the path that the normalised jackknife
    deviations trace on the sphere, and k(c) = (1 + c²/ν)^((1−ν)/2) falls more slowly than P(t > c).
    """
    value, low, high = interval(replicates.max(axis=1), count)
    freedom = max(2, int(np.count_nonzero(count)) - 1)
    with np.errstate(all="ignore"):
        each = replicates[0]
        errors = np.nan_to_num(standard_error(replicates, count), posinf=0)
        competing = each + BEYOND_DOUBT * errors >= (each - BEYOND_DOUBT * errors).max(axis=0)
        gaps = (replicates[1:] - each)[count > 0]
        directions = gaps / np.sqrt((gaps**2).sum(axis=0))
        turns = np.arccos(np.clip((directions[:, 1:] * directions[:, :-1]).sum(axis=0), -1, 1))
        segments = competing[0] + (competing[1:] & ~competing[:-1]).sum(axis=0)  # of consecutive competing times
        length = np.nan_to_num(turns * (competing[1:] & competing[:-1])).sum(axis=0)
        k_of_one_time = (1 + student(freedom) ** 2 / freedom) ** ((1 - freedom) / 2)
        k = TAIL_PROBABILITY / (TAIL_PROBABILITY * segments / k_of_one_time + length / (2 * np.pi))
        critical = np.sqrt(freedom * (k ** (2 / (1 - freedom)) - 1))
        return Interval(value, np.minimum(low, (each - critical * errors).max(axis=0)), high)


def exponential(logs: Interval) -> Interval:
    """Turn an interval of log errors into one of errors. It is made on the log scale, on which errors are closest to
    normal.
    """
    with np.errstate(over="ignore"):
        return Interval(*map(np.exp, logs))
