"""Weak errors at the final time, and their rates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtm.analysis import fit
from rtm.analysis.jackknife import Interval, interval, means
from rtm.analysis.levels import Judge, Window
from rtm.analysis.sums import GROUPS
from rtm.analysis.survey import Survey, of_kind
from rtm.sweep.study import Point


@dataclass(frozen=True)
class WeakCurve:
    scheme: str
    point: Point
    expression: str
    bias: Interval  # E f(x_T) − E f(reference_T)
    reference_error: float
    fit: fit.Fit


def _left_out(strong: list[str], bias: Interval) -> list[str]:
    clear = (bias.low > 0) | (bias.high < 0)
    own = np.where(~np.isfinite(bias.value), fit.NOT_FINITE, np.where(clear, "", fit.INSIGNIFICANT))
    return [reason or str(more) for reason, more in zip(strong, own)]


def _one_sign(left_out: list[str], n: np.ndarray, bias: np.ndarray) -> list[str]:
    """No power of n changes sign, so only the finest levels of one sign are fitted."""
    used = np.array([not reason for reason in left_out])
    finest = np.sign(bias[np.argmax(n * used)])
    turn = n[used & (np.sign(bias) != finest)].max(initial=0)
    return [reason or (fit.SIGN_CHANGE if level <= turn else "") for reason, level in zip(left_out, n)]


def weak_curves(survey: Survey, expressions: Sequence[str], window: Window | None) -> Iterator[WeakCurve]:
    view, judge = survey.view, Judge(survey, 0, window)
    for i, scheme in enumerate(view.schemes):
        strong = judge.left_out(scheme, of_kind(survey.log_errors(survey.keys(i), 0)[0], "final", 1))
        sums = survey.each([*survey.keys(i), "reference_coarse"], "weak", (GROUPS, len(expressions)))
        for k, expression in enumerate(expressions):
            biases = means(sums[..., k].T, survey.count)
            bias, twin = interval(biases[:, :-1], survey.count), interval(biases[:, -1], survey.count)
            off = judge.reference_error(np.max([twin.low, -twin.high, 0.0]), "final", weak=True)
            left_out = judge.without_swamped(_left_out(strong, bias), np.abs(bias.value), off, keep=0)
            with np.errstate(all="ignore"):
                logs = np.log(np.abs(biases[:, :-1]))
            rate = fit.fitted(view.n, logs, survey.count, _one_sign(left_out, view.n, bias.value))
            yield WeakCurve(scheme, survey.point, expression, bias, off, rate)
