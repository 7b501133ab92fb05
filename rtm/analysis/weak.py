"""Weak errors at one time, with their rates and the values themselves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import orders
from rtm.analysis.flips import Edges, Flips, flips
from rtm.analysis.jackknife import Interval, interval, means
from rtm.analysis.levels import LevelFilter
from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.powers import GROUPS
from rtm.analysis.quantity import Quantity
from rtm.analysis.reference import Estimate
from rtm.analysis.reference_bias import reference_bias
from rtm.analysis.shifts import shift, tilt
from rtm.analysis.tails import Tail
from rtm.analysis.values import Values, values, with_tails
from rtm.study.definition import Point
from rtm.theory.ceiling import Ceiling, ceiling


@dataclass(frozen=True)
class WeakCurve:
    """One scheme's weak error against n, for one parameter combination and one quantity."""

    scheme: str
    point: Point
    index: tuple[int, ...]
    quantity: Quantity
    time: float
    paths: int
    value: Interval  # of the statistic itself
    reference_value: Interval
    known: float | None
    bias: Interval  # the value less the known one, or else less the reference's
    tail: Tail  # of the terms behind the bias
    flips: Flips
    reference: Estimate  # the strong error, which tells its cause; but with the weak order
    reference_bias: float  # the size of the reference's own weak error
    shifts: np.ndarray  # the share of each bias by which the reference's could move it
    fit: fit.Fit
    ceiling: Ceiling

    @property
    def expression(self) -> str:
        return self.quantity.text

    @property
    def reference_error(self) -> float:
        """How far off is what the bias is taken from: the reference's value, or a known one."""
        return self.reference_bias if self.known is None else 0.0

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


class _Measured(NamedTuple):
    """One scheme's weak errors, before they are compared with the reference's own."""

    replicates: np.ndarray  # by (replicate, n)
    narrow: Interval  # the jackknife's
    bias: Interval  # with the allowance for the tails
    tail: Tail
    flips: Flips
    left_out: list[str]


def _strong_reasons(level_filter: LevelFilter, i: int) -> list[str]:
    stats = level_filter.stats
    return level_filter.left_out(stats.view.schemes[i], stats.log_errors(stats.keys(i), level_filter.p), "final")


def _from_reference(
    level_filter: LevelFilter, i: int, edges: Edges, own: Values, reference: Values, log_size: np.ndarray
) -> _Measured:
    """The errors of scheme i from the reference, whose g has the mean size exp(`log_size`)."""
    stats, k = level_filter.stats, edges.k
    assert stats.terms
    biases = own.replicates - reference.replicates
    if stats.terms.is_mean[k]:  # the mean of the differences has more digits than the difference of the means
        biases = means(stats.each(stats.keys(i), "weak", (GROUPS, stats.terms.count))[..., k].T, stats.count)
    narrow = interval(biases, stats.count)
    bias, heavier, log_difference = with_tails(stats, stats.keys(i), k, narrow)
    left_out = _left_out(_strong_reasons(level_filter, i), narrow, level_filter.is_rounding(log_difference, log_size))
    return _Measured(biases, narrow, bias, heavier, flips(level_filter, i, edges, narrow, left_out), left_out)


def _from_known(level_filter: LevelFilter, i: int, own: Values, known: float) -> _Measured:
    """The errors of scheme i from a known value. What the reference lacks is then no reason to leave a level out."""
    narrow, bias = (Interval(*(part - known for part in each)) for each in (own.narrow, own.value))
    strong = ["" if each in (fit.NEAR_REFERENCE, fit.ROUNDING) else each for each in _strong_reasons(level_filter, i)]
    with np.errstate(all="ignore"):
        log_reach = np.log(np.fmax(np.abs(bias.low), np.abs(bias.high)))
        left_out = _left_out(strong, narrow, level_filter.is_rounding(log_reach, np.log(np.abs(known))))
    counted = own.flips._replace(low=own.flips.low - known, high=own.flips.high - known)
    return _Measured(own.replicates - known, narrow, bias, own.tail, counted, left_out)


def _curves_of_quantity(level_filter: LevelFilter, k: int) -> Iterator[WeakCurve]:
    """Yield each scheme's curve for the quantity at position k."""
    stats, view = level_filter.stats, level_filter.stats.view
    assert stats.terms
    quantity, known = stats.terms.quantities[k], stats.terms.known(k)
    edges = Edges(stats, k, quantity.expression)
    with np.errstate(all="ignore"):
        sizes = np.abs(stats.terms.linearised(stats.sample[:, -1]))[:, k]
        log_size = np.log(np.nansum(sizes) / len(sizes))
    reference = values(stats, ["reference"], edges)
    off, order = reference_bias(stats, k, level_filter.reference("final"))
    for i, scheme in enumerate(view.schemes):
        own = values(stats, stats.keys(i), edges)
        if known is None:
            found = _from_reference(level_filter, i, edges, own, reference, log_size)
        else:
            found = _from_known(level_filter, i, own, known)
        bias, narrow, counted = found.bias, found.narrow, found.flips
        believed = [fit.TOO_FEW if few else reason for reason, few in zip(found.left_out, counted.too_few)]
        shifts = shift(np.abs(bias.value), off if known is None else 0.0)
        left_out = _one_sign(level_filter.without_swamped(believed, shifts, keep=0), view.n, bias.value)
        with np.errstate(all="ignore"):
            logs = np.log(np.abs(found.replicates))
            widening = np.median(np.nan_to_num((bias.high - bias.low) / (narrow.high - narrow.low), nan=1, posinf=1))
        finest = _finest(stats, i, found.replicates, believed)
        rule, point = view.study.rule(scheme), stats.point
        yield WeakCurve(
            scheme=scheme,
            point=point,
            index=stats.index,
            quantity=quantity,
            time=stats.terms.time,
            paths=stats.paths,
            value=own.value,
            reference_value=Interval(*(part[0] for part in reference.value)),
            known=known,
            bias=Interval(bias.value, np.fmin(bias.low, counted.low), np.fmax(bias.high, counted.high)),
            tail=found.tail,
            flips=counted,
            reference=replace(level_filter.reference("final"), order=order),
            reference_bias=off,
            shifts=shifts,
            fit=fit.fitted(view.n, logs, stats.count, left_out, finest, float(widening)),
            ceiling=ceiling(view.study.equation, rule, point.params, point.xi or 0.0, (), weak=True),
        )


def weak_curves(level_filter: LevelFilter) -> Iterator[WeakCurve]:
    """Yield the weak curves of one parameter combination: by scheme, then quantity."""
    assert level_filter.stats.terms
    by_quantity = [_curves_of_quantity(level_filter, k) for k in range(len(level_filter.stats.terms.quantities))]
    for of_scheme in zip(*by_quantity):
        yield from of_scheme
