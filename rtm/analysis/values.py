"""The value of a quantity in each cell, with an interval that allows for what the paths have not shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtm.analysis.crossings import unreached
from rtm.analysis.flips import Edges, Flips, poisson_limits
from rtm.analysis.jackknife import Interval, interval
from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.powers import GROUPS
from rtm.analysis.spans import Key
from rtm.analysis.sums import TOP
from rtm.analysis.tails import FEW_CARRIERS, MOST_UNSEEN, MOST_UNSEEN_WEAK, NORMAL, Tail, tail


class Values(NamedTuple):
    """A quantity's statistic in some cells. Arrays run over the cells."""

    replicates: np.ndarray  # by (replicate, cell)
    narrow: Interval  # the jackknife's
    value: Interval
    tail: Tail
    flips: Flips  # of the paths on which a quantity that is mostly flat has another value


def with_tails(
    stats: PointStatistics, keys: Sequence[Key], column: int, mean: Interval
) -> tuple[Interval, Tail, np.ndarray]:
    """Allow for the tails of one column d of the weak terms, whose `mean` in these cells is given.

    Returns the interval with an allowance on each side, the heavier of the two tails, and the log of E|d|.
    """
    total, squares = stats.each(keys, "log_weak", (2, column + 1))[..., column].T
    top = stats.each(keys, "log_weak_top", (2, column + 1, 0))[:, :, column].astype(float)
    above, below = (tail(top[:, side], total, squares, stats.paths, MOST_UNSEEN_WEAK) for side in (0, 1))
    with np.errstate(all="ignore"):
        log_size = total - np.log(stats.paths)
        up, down = (np.minimum(side.unseen, MOST_UNSEEN) * np.exp(log_size) for side in (above, below))
        wider = Interval(mean.value, np.minimum(mean.low, mean.value - down), np.maximum(mean.high, mean.value + up))
    heavier = Tail(*np.where(above.unseen >= below.unseen, above, below))
    return wider, heavier._replace(is_heavy=above.is_heavy | below.is_heavy), log_size


def _unseen_size(stats: PointStatistics, edges: Edges) -> tuple[float, float]:
    """For a quantity that no path has moved from its usual value: what one might add, and a forecast of the chance.

    The size is 0 if the quantity cannot differ, and infinite if nothing tells it.
    """
    with np.errstate(all="ignore"):
        size, _, score = edges.measured(edges.spread * edges.reads)
    if size > 0:
        return size, NORMAL.cdf(-score)
    chance = np.fmax.reduce(unreached(stats, edges.reads & (edges.spread == 0)))
    return (0.0, np.nan) if np.isnan(chance) else (np.inf, float(chance))


def _counted(stats: PointStatistics, keys: Sequence[Key], edges: Edges, value: np.ndarray) -> Flips:
    """Bound a value by the count of the paths that carry it, in the cells where few have any but the usual value."""
    assert stats.terms
    column = stats.terms.own_column(edges.k)
    low, high, probability = np.full((3, len(keys)), np.nan)
    found = Flips(np.zeros(len(keys), int), low, high, np.zeros(len(keys), bool), probability)
    top = np.exp(stats.each(keys, "log_weak_top", (2, column + 1, 0))[:, :, column].astype(float))  # (cell, sign, rank)
    counts = (top > 0).sum(axis=-1)
    is_rare = np.isfinite(value) & (counts.sum(axis=1) < min(TOP, stats.paths / 2))
    for j in np.flatnonzero(is_rare) if len(stats.sample) else ():
        found.counted[j] = counts[j].sum()
        if found.counted[j]:
            sizes = top[j].sum(axis=-1) / np.maximum(counts[j], 1)  # of a rise, and of a fall
            least, most = np.array([poisson_limits(count) for count in counts[j].tolist()]).T
            fewer, more = sizes * (counts[j] - least), sizes * (most - counts[j])
            below, above = np.hypot(fewer[0], more[1]), np.hypot(more[0], fewer[1])
            probability[j] = found.counted[j] / stats.paths
        else:
            size, probability[j] = _unseen_size(stats, edges)
            below = above = size * poisson_limits(0)[1]
        low[j], high[j] = value[j] - below / stats.paths, value[j] + above / stats.paths
        found.too_few[j] = found.counted[j] < FEW_CARRIERS and above > 0
    return found


def values(stats: PointStatistics, keys: Sequence[Key], edges: Edges) -> Values:
    """The statistic in each of these cells, for the quantity that `edges` belongs to."""
    assert stats.terms
    replicates = stats.terms.values(edges.k, stats.each(keys, "weak", (GROUPS, stats.terms.count)), stats.count)
    narrow = interval(replicates, stats.count)
    wider, heavier, _ = with_tails(stats, keys, stats.terms.own_column(edges.k), narrow)
    counted = _counted(stats, keys, edges, narrow.value)
    value = Interval(wider.value, np.fmin(wider.low, counted.low), np.fmax(wider.high, counted.high))
    return Values(replicates, narrow, value, heavier, counted)
