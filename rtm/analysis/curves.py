"""Convergence curves: strong errors with their intervals, and the rate through them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtm.analysis import fit
from rtm.analysis.jackknife import Interval, exponential, interval
from rtm.analysis.levels import FEW_LEVELS, Judge, Window
from rtm.analysis.survey import Survey, error_interval, of_kind
from rtm.model.prediction import Prediction, predict
from rtm.model.scheme import SCHEMES
from rtm.sweep.study import Point


@dataclass(frozen=True, eq=False)
class Curve:
    """One scheme's error against n, for one parameter combination, p and kind. Arrays run over n first."""

    scheme: str
    index: tuple[int, ...]
    point: Point
    p: float
    kind: str
    paths: int
    error: Interval
    by: dict[str, Interval]  # "state", "time" and "seed"
    moments: np.ndarray  # (n, time): E‖x‖^p
    reference_moments: np.ndarray
    diverged: np.ndarray
    reference_diverged: int
    effective_paths: np.ndarray  # (Σ e^p)²/Σ e^2p
    near_reference: np.ndarray
    reference_error: float  # estimated; NaN if it cannot be
    seconds: np.ndarray
    fit: fit.Fit
    prediction: Prediction


def curves(survey: Survey, window: Window | None) -> Iterator[Curve]:
    """By p, then scheme, then kind."""
    for p in range(len(survey.ps)):
        judge = Judge(survey, p, window)
        distances = {kind: np.exp(survey.log_error("reference_coarse", p, kind)[0]) for kind in survey.kinds}
        reference_errors = {kind: judge.reference_error(distance, kind) for kind, distance in distances.items()}
        for i in range(len(survey.view.schemes)):
            yield from _of_scheme(judge, i, reference_errors)


def _of_scheme(judge: Judge, i: int, reference_errors: dict[str, float]) -> Iterator[Curve]:
    survey, p = judge.survey, judge.p
    view, point, count, keys = survey.view, survey.point, survey.count, survey.keys(i)
    scheme, logs = view.schemes[i], survey.log_errors(keys, p)
    shape = len(survey.ps), logs.shape[2]
    with np.errstate(all="ignore"):
        log_paths = np.log(count.sum())
        moments = np.exp(survey.each([*keys, "reference"], "log_moments", (shape[0], shape[1] - 1))[:, p] - log_paths)
        squares = survey.each(keys, "log_squares", shape)[:, p]
        effective = np.exp(2 * (survey.ps[p] * logs[0, ..., 0] + log_paths) - squares)
    by_time = exponential(interval(logs[:, :, :-1, 0], count))
    for kind, reference_error in reference_errors.items():
        error, by_part = error_interval(logs[..., 0], kind, count), of_kind(logs, kind, 2)
        left_out = judge.without_swamped(judge.left_out(scheme, by_part[0]), error.value, reference_error, FEW_LEVELS)
        worst = by_time.value.argmax(axis=1) if kind == "sup" else -2 if kind == "final" else -1
        yield Curve(
            scheme=scheme,
            index=survey.index,
            point=point,
            p=survey.ps[p],
            kind=kind,
            paths=int(count.sum()),
            error=error,
            by={
                "state": error_interval(logs[..., 1:], kind, count),
                "time": by_time,
                "seed": survey.by_seed(i, p, kind),
            },
            moments=moments[:-1],
            reference_moments=moments[-1],
            diverged=np.nan_to_num(survey.each(keys, "diverged")).astype(int),
            reference_diverged=survey.sums["reference"].diverged if survey.sums else 0,
            effective_paths=effective[np.arange(len(keys)), worst],
            near_reference=judge.near,
            reference_error=reference_error,
            seconds=survey.seconds[i],
            fit=fit.fitted(view.n, by_part[..., 0], count, left_out),
            prediction=predict(view.study.model._equation, SCHEMES[scheme], point.params, point.xi),
        )
