"""Limits for a weak error from the count of the paths that carry it, where an expression jumps or is mostly flat.

A path *flips* if the scheme and the reference end on different sides of a jump. The jackknife knows only the flips
that it saw, so with none its interval is [0, 0]. Their count is Poisson, and the jump's size is read from the
expression, so exact limits on the count give limits on the error.
"""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import sympy

from rtm.analysis import fit
from rtm.analysis.crossings import HALVINGS, Crossing, crossing, side_of, switches, unreached
from rtm.analysis.jackknife import TAIL_PROBABILITY, Interval
from rtm.analysis.levels import LevelFilter
from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.sums import TOP
from rtm.analysis.tails import FEW_CARRIERS, NORMAL


class Flips(NamedTuple):
    """What counting says of one weak error. Arrays run over n."""

    counted: np.ndarray  # the paths that flip; or where the expression does not jump, that differ at all
    low: np.ndarray  # the limits from the count, which are NaN where it is not used
    high: np.ndarray
    too_few: np.ndarray  # whether the count is too low to measure the error
    probability: np.ndarray  # a forecast of the chance that a path is counted


@cache
def poisson_limits(count: int) -> tuple[float, float]:
    """Garwood's exact 95% limits on the mean of a Poisson count."""

    def mean_at(most: int, probability: float) -> float:
        """The mean at which a count is at most `most` with this probability."""
        low, high = 0.0, 2.0 * TOP
        for _ in range(HALVINGS):
            mean = (low + high) / 2
            below = sum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in range(most + 1))
            low, high = (mean, high) if below > probability else (low, mean)
        return low

    return mean_at(count - 1, 1 - TAIL_PROBABILITY), mean_at(count, TAIL_PROBABILITY)


class Edges:
    """The places at which expression k of a parameter combination jumps, or begins to change."""

    def __init__(self, stats: PointStatistics, k: int, expression: sympy.Expr) -> None:
        equation = stats.view.study.equation
        self.stats, self.k = stats, k
        self.switches = switches(equation, [expression])
        self.reads = stats.view.columns_of(expression.free_symbols)

    def _f(self, x: np.ndarray) -> np.ndarray:
        """The expression's values by path, at the states x by (path, 1, state)."""
        assert self.stats.terms is not None
        return self.stats.terms.linearised(x[:, 0])[:, self.k]

    def _largest_change(self, a: np.ndarray, b: np.ndarray) -> float:
        changes = np.abs(self._f(a) - self._f(b))
        return float(changes[np.isfinite(changes)].max(initial=0))

    @cached_property
    def _ends(self) -> np.ndarray:
        return self.stats.large_sample[:, -1:]

    @cached_property
    def _centre(self) -> np.ndarray:
        return np.median(self._ends, axis=0, keepdims=True)

    @cached_property
    def spread(self) -> np.ndarray:
        """The standard deviation of each final state."""
        return self._ends[:, 0].std(axis=0)

    @cached_property
    def _crossings(self) -> list[Crossing]:
        """Where the reference's final states lie from each switch of the expression, for those that have a crossing."""
        t = self.stats.view.labels("time")[-1]
        return [met for g in self.switches if (met := crossing(side_of(g, self.stats, t), self._ends))]

    @cached_property
    def _end_of_flat(self) -> Crossing | None:
        """Where the expression begins to change, if it is the same on most paths."""
        usual = self._f(self._centre)
        if np.mean(self._f(self._ends) == usual) <= 1 / 2:
            return None
        return crossing(lambda x: (self._f(x) != usual)[:, None, None], self._ends)

    def measured(self, moved: np.ndarray) -> tuple[float, bool, float]:
        """Measure the edges for errors of at most `moved` in each state.

        Returns the most that one path can add at an edge, whether that is by a jump, and the normal score of the
        nearest edge that matters.
        """
        found = []
        for met in self._crossings:
            step = moved * np.sign(met.after - self._centre)
            jump, size = (self._largest_change(met.before - each, met.after + each) for each in (0, step))
            if max(jump, size) > self._largest_change(met.before - step, met.before):
                found.append((max(jump, size), jump > size / 2, met.score))
        if not found and (flat := self._end_of_flat):  # it rises somewhere beyond, so the whole rise is allowed for
            found.append((self._largest_change(flat.before, 2 * flat.after - self._centre), True, flat.score))
        sizes, jumps, scores = zip(*found or [(0.0, False, math.inf)])
        return max(sizes), jumps[int(np.argmax(sizes))], min(scores)


def flips(level_filter: LevelFilter, scheme: int, edges: Edges, bias: Interval, left_out: list[str]) -> Flips:
    """Count the paths that carry a scheme's weak error, whose jackknife interval is `bias`, and bound it by them."""
    stats, keys = level_filter.stats, level_filter.stats.keys(scheme)
    low, high, probability = np.full((3, len(keys)), np.nan)
    found = Flips(np.zeros(len(keys), int), low, high, np.zeros(len(keys), bool), probability)
    judged = np.isin(left_out, ("", fit.INSIGNIFICANT, fit.ROUNDING, fit.OUTSIDE, fit.NEAR_REFERENCE))
    if not (judged.any() and len(stats.sample)):
        return found
    logs = stats.log_errors(keys, level_filter.p)
    is_exact = level_filter.rounding_by_state(logs, "final")
    with np.errstate(all="ignore"):
        top = np.exp(stats.each(keys, "log_weak_top")[:, :, edges.k].astype(float))  # (n, sign, rank)
        differ = (top > 0).sum(axis=-1)
        errors = np.where(is_exact | ~edges.reads, 0, np.exp(logs[:, -2, 1:]))
        peaks = np.exp(stats.each(keys, "log_top")[:, -2, 0].max(axis=-1) - logs[:, -2, 0])  # the worst over the mean
        exposure = np.full(len(keys), np.nan)  # to which the chance of being counted is proportional
        for j in np.flatnonzero(judged & errors.any(axis=1) & np.isfinite(bias.value)):
            is_rare = differ[j].sum() < min(TOP, stats.paths / 2)
            if not (is_rare or edges.switches):
                continue
            size, jumps, score = edges.measured(errors[j] * peaks[j])
            up, down = (top[j] > size / 2).sum(axis=-1)
            exposure[j] = np.nanmax(errors[j] / edges.spread) if jumps else 1.0
            probability[j] = NORMAL.pdf(score) * exposure[j] if jumps else NORMAL.cdf(-score)
            sampling = (bias.high[j] - bias.low[j]) / 2
            # Beside a smooth part, a jump is ignored only if it is forecast to be well within that part's interval.
            may_matter = is_rare or (jumps and (up + down > 0 or FEW_CARRIERS * probability[j] * size > sampling))
            if not (size > 0 and may_matter and max(up, down) < TOP):
                continue
            (up_low, up_high), (down_low, down_high) = poisson_limits(up), poisson_limits(down)
            below = size / stats.paths * math.hypot(up - up_low, down_high - down)
            above = size / stats.paths * math.hypot(up_high - up, down - down_low)
            low[j], high[j] = bias.value[j] - below, bias.value[j] + above
            found.counted[j] = up + down if jumps else differ[j].sum()
            found.too_few[j] = found.counted[j] < FEW_CARRIERS and not max(below, above) <= sampling
    if found.too_few.any():  # the forecast is held to what the counts of those levels allow
        least, most = poisson_limits(min(TOP, int(found.counted[found.too_few].sum())))
        scale = exposure / exposure[found.too_few].sum() / stats.paths
        probability[:] = np.clip(probability, least * scale, most * scale)
    # Where the expression reads a state whose own error no path has shown, nothing gives a size.
    is_rounding = np.array(left_out) == fit.ROUNDING
    chance = np.fmax.reduce(unreached(stats, edges.reads & is_exact[is_rounding].any(axis=0)))
    if not np.isnan(chance):
        low[is_rounding], high[is_rounding], probability[is_rounding] = -np.inf, np.inf, chance
        found.too_few[is_rounding] = True
    found.too_few[np.isin(left_out, (fit.OUTSIDE, fit.NEAR_REFERENCE))] = False
    return found
