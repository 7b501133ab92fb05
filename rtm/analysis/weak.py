"""Weak errors at the final time, and their rates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import orders
from rtm.analysis.jackknife import Interval, interval, means
from rtm.analysis.levels import Judge
from rtm.analysis.powers import GROUPS
from rtm.analysis.reference import Estimate
from rtm.analysis.survey import Survey
from rtm.analysis.tails import MOST_UNSEEN, MOST_UNSEEN_WEAK, Tail, tail
from rtm.study.definition import Point
from rtm.theory.ceiling import Ceiling, ceiling


@dataclass(frozen=True)
class WeakCurve:
    scheme: str
    point: Point
    expression: str
    paths: int
    bias: Interval  # E d, with d = f(x_T) − f(reference_T)
    tail: Tail  # of |d|
    reference: Estimate  # the strong error, which tells its cause and its order
    reference_error: float
    fit: fit.Fit
    ceiling: Ceiling


def _left_out(strong: list[str], bias: Interval, rounding: np.ndarray) -> list[str]:
    clear = (bias.low > 0) | (bias.high < 0)
    own = np.where(~np.isfinite(bias.value), fit.NOT_FINITE, np.where(clear, "", fit.INSIGNIFICANT))
    own = np.where(rounding, fit.ROUNDING, own)
    return [reason or str(more) for reason, more in zip(strong, own)]


def _one_sign(left_out: list[str], n: np.ndarray, bias: np.ndarray) -> list[str]:
    """No power of n changes sign, so only the finest levels of one sign are fitted."""
    used = np.array([not reason for reason in left_out])
    finest = np.sign(bias[np.argmax(n * used)])
    turn = n[used & (np.sign(bias) != finest)].max(initial=0)
    return [reason or (fit.SIGN_CHANGE if level <= turn else "") for reason, level in zip(left_out, n)]


def _with_tails(survey: Survey, i: int, k: int, bias: Interval) -> tuple[Interval, Tail, np.ndarray]:
    """The interval with an allowance for the tail on each side; the heavier tail; and the log of E|d|."""
    keys = survey.keys(i)
    total, squares = survey.each(keys, "log_weak", (2, k + 1))[..., k].T
    top = survey.each(keys, "log_weak_top", (2, k + 1, 0))[:, :, k].astype(float)
    above, below = (tail(top[:, side], total, squares, survey.paths, MOST_UNSEEN_WEAK) for side in (0, 1))
    with np.errstate(all="ignore"):
        log_size = total - np.log(survey.paths)
        up, down = (np.minimum(side.unseen, MOST_UNSEEN) * np.exp(log_size) for side in (above, below))
        wider = Interval(bias.value, np.minimum(bias.low, bias.value - down), np.maximum(bias.high, bias.value + up))
    heavier = Tail(*np.where(above.unseen >= below.unseen, above, below))
    return wider, heavier._replace(is_heavy=above.is_heavy | below.is_heavy), log_size


def _finest(survey: Survey, i: int, biases: np.ndarray, left_out: list[str]) -> np.ndarray:
    """From E f(x_a) − E f(x_b) for the two pairs of levels, if both are clear of zero and have one sign."""
    pairs = survey.pairs[i] or [(0, 0)] * 2
    with np.errstate(all="ignore"):
        gaps = np.stack([biases[:, j] - biases[:, k] for j, k in pairs], axis=1)
        found = interval(gaps, survey.count)
        clear = (found.low > 0).all() or (found.high < 0).all()
        return orders(survey.view.n, pairs * int(clear), np.log(np.abs(gaps)), left_out)


def weak_curves(judge: Judge, expressions: Sequence[str]) -> Iterator[WeakCurve]:
    survey, view, equation = judge.survey, judge.survey.view, judge.study.equation
    assert survey.observable is not None
    with np.errstate(all="ignore"):
        sizes = np.abs(survey.observable(survey.sample[:, -1]))
        log_sizes = np.log(np.nansum(sizes, axis=0) / len(sizes))
    offs = [judge.assessor.weak(k) for k in range(len(expressions))]
    for i, scheme in enumerate(view.schemes):
        strong = judge.left_out(scheme, survey.log_errors(survey.keys(i), judge.p), "final")
        sums = survey.each(survey.keys(i), "weak", (GROUPS, len(expressions)))
        for k, (expression, off) in enumerate(zip(expressions, offs)):
            biases = means(sums[..., k].T, survey.count)
            narrow = interval(biases, survey.count)
            bias, heavier, log_size = _with_tails(survey, i, k, narrow)
            own = _left_out(strong, narrow, judge.is_rounding(log_size, log_sizes[k]))
            left_out = _one_sign(judge.without_swamped(own, np.abs(bias.value), off, keep=0), view.n, bias.value)
            with np.errstate(all="ignore"):
                logs = np.log(np.abs(biases))
                stretch = np.median(np.nan_to_num((bias.high - bias.low) / (narrow.high - narrow.low), nan=1, posinf=1))
            yield WeakCurve(
                scheme=scheme,
                point=survey.point,
                expression=expression,
                paths=survey.paths,
                bias=bias,
                tail=heavier,
                reference=judge.reference("final"),
                reference_error=off,
                fit=fit.fitted(view.n, logs, survey.count, left_out, _finest(survey, i, biases, own), float(stretch)),
                ceiling=ceiling(
                    equation, view.study.rule(scheme), survey.point.params, survey.point.xi or 0.0, (), weak=True
                ),
            )
