"""Weak errors at the final time, and their rates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from rtm.analysis import fit
from rtm.analysis.curves import orders
from rtm.analysis.flips import Edges, Flips, flips
from rtm.analysis.jackknife import Interval, interval, means
from rtm.analysis.levels import LevelFilter
from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.powers import GROUPS
from rtm.analysis.reference import Estimate
from rtm.analysis.reference_bias import reference_bias
from rtm.analysis.shifts import shift, tilt
from rtm.analysis.tails import MOST_UNSEEN, MOST_UNSEEN_WEAK, Tail, tail
from rtm.study.definition import Point
from rtm.theory.ceiling import Ceiling, ceiling


@dataclass(frozen=True)
class WeakCurve:
    """One scheme's weak error against n, for one parameter combination and one expression f."""

    scheme: str
    point: Point
    expression: str
    parsed: sympy.Expr
    paths: int
    bias: Interval  # E d, with d = f(x_T) − f(reference_T)
    tail: Tail  # of |d|
    flips: Flips
    reference: Estimate  # the strong error, which tells its cause; but with the weak order
    reference_error: float
    shifts: np.ndarray  # the share of each bias by which the reference's could move it
    fit: fit.Fit
    ceiling: Ceiling

    @property
    def tilt(self) -> float:
        """How far the reference's own error could move the slope."""
        return tilt(self.fit.n, self.shifts, self.fit.used)


def _left_out(strong: list[str], bias: Interval, rounding: np.ndarray) -> list[str]:
    """The reason not to fit each n: that of the `strong` error if it has one, or else one of the weak error's own."""
    clear = (bias.low > 0) | (bias.high < 0)
    own = np.where(~np.isfinite(bias.value), fit.NOT_FINITE, np.where(clear, "", fit.INSIGNIFICANT))
    own = np.where(rounding, fit.ROUNDING, own)
    return [reason or str(more) for reason, more in zip(strong, own)]


def _one_sign(left_out: list[str], n: np.ndarray, bias: np.ndarray) -> list[str]:
    """Also leave out the levels up to the last change of sign, since no power of n changes sign."""
    used = np.array([not reason for reason in left_out])
    finest = np.sign(bias[np.argmax(n * used)])
    turn = n[used & (np.sign(bias) != finest)].max(initial=0)
    return [reason or (fit.SIGN_CHANGE if level <= turn else "") for reason, level in zip(left_out, n)]


def _with_tails(stats: PointStatistics, i: int, k: int, bias: Interval) -> tuple[Interval, Tail, np.ndarray]:
    """Allow for the tails of the weak error of scheme i and expression k.

    Returns the interval with an allowance on each side, the heavier of the two tails, and the log of E|d|.
    """
    keys = stats.keys(i)
    total, squares = stats.each(keys, "log_weak", (2, k + 1))[..., k].T
    top = stats.each(keys, "log_weak_top", (2, k + 1, 0))[:, :, k].astype(float)
    above, below = (tail(top[:, side], total, squares, stats.paths, MOST_UNSEEN_WEAK) for side in (0, 1))
    with np.errstate(all="ignore"):
        log_size = total - np.log(stats.paths)
        up, down = (np.minimum(side.unseen, MOST_UNSEEN) * np.exp(log_size) for side in (above, below))
        wider = Interval(bias.value, np.minimum(bias.low, bias.value - down), np.maximum(bias.high, bias.value + up))
    heavier = Tail(*np.where(above.unseen >= below.unseen, above, below))
    return wider, heavier._replace(is_heavy=above.is_heavy | below.is_heavy), log_size


def _finest(stats: PointStatistics, i: int, biases: np.ndarray, left_out: list[str]) -> np.ndarray:
    """The replicates of the order `finest` for scheme i, from E f(x_a) − E f(x_b) for the two pairs of levels.

    They are NaN unless both differences are clear of zero and have one sign.
    """
    pairs = stats.pairs[i] or [(0, 0)] * 2
    with np.errstate(all="ignore"):
        gaps = np.stack([biases[:, j] - biases[:, k] for j, k in pairs], axis=1)
        found = interval(gaps, stats.count)
        clear = (found.low > 0).all() or (found.high < 0).all()
        return orders(stats.view.n, pairs if clear else [], np.log(np.abs(gaps)), left_out)


def weak_curves(
    level_filter: LevelFilter, expressions: Sequence[str], parsed: Sequence[sympy.Expr]
) -> Iterator[WeakCurve]:
    """Yield the weak curves of one parameter combination: by scheme, then expression.

    `expressions` are as they were typed, and `parsed` are the same in the equation's symbols.
    """
    stats = level_filter.stats
    view, equation = stats.view, level_filter.study.equation
    assert stats.observable is not None
    with np.errstate(all="ignore"):
        sizes = np.abs(stats.observable(stats.sample[:, -1]))
        log_sizes = np.log(np.nansum(sizes, axis=0) / len(sizes))
    reference_errors = [reference_bias(stats, k, level_filter.reference("final")) for k in range(len(expressions))]
    edges = [Edges(stats, k, expression) for k, expression in enumerate(parsed)]
    for i, scheme in enumerate(view.schemes):
        strong = level_filter.left_out(scheme, stats.log_errors(stats.keys(i), level_filter.p), "final")
        sums = stats.each(stats.keys(i), "weak", (GROUPS, len(expressions)))
        for k, (expression, (reference_error, order)) in enumerate(zip(expressions, reference_errors)):
            biases = means(sums[..., k].T, stats.count)
            narrow = interval(biases, stats.count)
            bias, heavier, log_size = _with_tails(stats, i, k, narrow)
            own = _left_out(strong, narrow, level_filter.is_rounding(log_size, log_sizes[k]))
            counted = flips(level_filter, i, edges[k], narrow, own)
            own = [fit.TOO_FEW if few else reason for reason, few in zip(own, counted.too_few)]
            shifts = shift(np.abs(bias.value), reference_error)
            left_out = level_filter.without_swamped(own, shifts, keep=0)
            left_out = _one_sign(left_out, view.n, bias.value)
            with np.errstate(all="ignore"):
                logs = np.log(np.abs(biases))
                widenings = np.nan_to_num((bias.high - bias.low) / (narrow.high - narrow.low), nan=1, posinf=1)
                widening = np.median(widenings)
            yield WeakCurve(
                scheme=scheme,
                point=stats.point,
                expression=expression,
                parsed=parsed[k],
                paths=stats.paths,
                bias=Interval(bias.value, np.fmin(bias.low, counted.low), np.fmax(bias.high, counted.high)),
                tail=heavier,
                flips=counted,
                reference=replace(level_filter.reference("final"), order=order),
                reference_error=reference_error,
                shifts=shifts,
                fit=fit.fitted(view.n, logs, stats.count, left_out, _finest(stats, i, biases, own), float(widening)),
                ceiling=ceiling(
                    equation, view.study.rule(scheme), stats.point.params, stats.point.xi or 0.0, (), weak=True
                ),
            )
