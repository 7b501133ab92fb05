"""Convergence curves: strong errors with their intervals, and the rate through them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtm.analysis import dense, fit, taming
from rtm.analysis.jackknife import Interval
from rtm.analysis.levels import FEW_LEVELS, TRUSTED, Judge
from rtm.analysis.reference import Estimate
from rtm.analysis.spans import Key
from rtm.analysis.sums import NEVER
from rtm.analysis.survey import MeasuredErrors, of_kind
from rtm.analysis.tails import Tail
from rtm.study.definition import Point
from rtm.theory.ceiling import Ceiling, ceiling
from rtm.theory.prediction import Prediction, predict

Failure = tuple[float, int, int]  # the position of a stored time, a seed and a path


@dataclass(frozen=True, eq=False)
class Split:
    """Errors by (n, label), with what is needed to judge them."""

    error: Interval
    tail: Tail
    reference_error: np.ndarray  # by label
    rounding: np.ndarray
    paths: int  # behind each error

    @cached_property
    def doubts(self) -> np.ndarray:
        """For each error, in a word, why it is not to be quoted; "" if it may be."""
        error = self.error.value
        tests = {
            "rounding": self.rounding & (error > 0),
            "reference": (error < TRUSTED * self.reference_error) & (error > 0),
            "heavy tail": self.tail.is_heavy,
        }
        return np.select(list(tests.values()), list(tests), "")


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
    tail: Tail
    splits: dict[str, Split]  # those of "state", "time" and "seed" that were asked for; without an audit, "time" too
    moments: np.ndarray  # (n, time): E‖x‖^p, or NaN if it was not asked for
    reference_moments: np.ndarray
    moment_tail: Tail  # of the reference's largest moment
    diverged: np.ndarray
    failures: list[Failure]  # the first at each n, where the scheme's own states are not finite
    reference_diverged: int
    reference_failure: Failure
    near_reference: np.ndarray
    reference: Estimate
    missed: dense.Miss | None  # None without an audit
    untamed: np.ndarray  # the share of the error that is left without the taming; NaN if unknown
    seconds: np.ndarray
    fit: fit.Fit
    prediction: Prediction
    claimed: float | None  # by the scheme's author
    ceiling: Ceiling

    @property
    def reference_error(self) -> float:
        return self.reference.error


def curves(judge: Judge) -> Iterator[Curve]:
    """By scheme, then kind."""
    survey, size = judge.survey, list[Key](["reference"])
    moment_tail = _columns(survey.measured(size, judge.p, "sup", survey.replicates(size, judge.p)), 0)[1]
    for i in range(len(survey.view.schemes)):
        yield from _of_scheme(judge, i, moment_tail)


def _columns(found: MeasuredErrors, which: int | slice) -> tuple[Interval, Tail]:
    return Interval(*(part[:, which] for part in found.error)), Tail(*(part[:, which] for part in found.tail))


def orders(n: np.ndarray, pairs: list[tuple[int, int]], log_gaps: np.ndarray, left_out: list[str]) -> np.ndarray:
    """The replicates of `finest`, from those of the gaps (replicate, pair)."""
    spoilt = fit.DIVERGED, fit.EXPLODED, fit.BELOW_DIVERGED, fit.UNSTABLE, fit.ROUNDING, fit.NOT_FINITE
    if not pairs or not np.isfinite(log_gaps[0]).all() or any(left_out[j] in spoilt for pair in pairs for j in pair):
        return np.full(len(log_gaps), np.nan)
    return fit.slope(n[[first for first, _ in pairs]], log_gaps)


def finest_level(left_out: tuple[str, ...] | list[str], n: np.ndarray) -> int | None:
    """The finest that is fitted; or if none is, the finest with an error that means something."""
    for reasons in ("",), (fit.INACCURATE, fit.NEAR_REFERENCE, fit.OUTSIDE, fit.BELOW_DIVERGED):
        if (candidates := np.isin(left_out, reasons)).any():
            return int((n * candidates).argmax())
    return None


def _audited(judge: Judge, i: int, kind: str, left_out: list[str]) -> tuple[dense.Miss | None, np.ndarray]:
    survey, view = judge.survey, judge.survey.view
    if survey.audit_errors is None:
        untamed, level = np.full(len(view.n), np.nan), finest_level(left_out, view.n)
        if view.study.rule(view.schemes[i]).tames and level is not None:
            untamed[level] = taming.unexplained(survey, i, level, kind)
        return None, untamed
    arguments = survey.audit_errors[i], view.labels("audit-grid"), view.study.times, survey.ps[judge.p], kind
    miss = dense.missed(*arguments)
    return miss._replace(
        is_missed=miss.is_missed & ~judge.is_negligible(miss.error)[:, : miss.error.shape[1]]
    ), dense.without_taming(*arguments)


def _of_scheme(judge: Judge, i: int, moment_tail: Tail) -> Iterator[Curve]:
    survey, p = judge.survey, judge.p
    view, point, keys, equation = survey.view, survey.point, survey.keys(i), survey.view.study.equation
    scheme, totals, log_gaps = view.schemes[i], survey.log_errors(keys, p), survey.log_gaps(i, p)
    rule, logs = view.study.rule(scheme), survey.replicates(keys, p, "state" in survey.splits)
    with np.errstate(all="ignore"):
        log_moments = survey.each([*keys, "reference"], "log_moments", (len(survey.ps), logs.shape[2] - 1))
        moments = np.exp(log_moments[:, p] - np.log(survey.paths))
    by_time = survey.measured(keys, p, "time", logs) if "time" in survey.splits or survey.audit_errors is None else None
    failures = [survey.sums[key].first_lost if key in survey.sums else NEVER for key in (*keys, "reference")]
    for kind in survey.kinds:
        by_part, reference = survey.measured(keys, p, kind, logs), judge.reference(kind)
        (error, tail), rounding = _columns(by_part, 0), judge.rounding_by_state(totals, kind)
        left_out = judge.without_swamped(judge.left_out(scheme, totals, kind), error.value, reference.error, FEW_LEVELS)
        finest = orders(view.n, survey.pairs[i], of_kind(log_gaps, kind, 2), left_out)
        stretch = float(np.median(by_part.stretch[:, 0]))
        missed, untamed = _audited(judge, i, kind, left_out)
        splits = {}
        if by_time:
            is_rounding = np.min(judge.is_rounding(totals[:, :-1, 1:], judge.log_size[:-1, 1:]), axis=-1)
            splits["time"] = Split(by_time.error, by_time.tail, reference.by_time, is_rounding, survey.paths)
        if "state" in survey.splits:
            splits["state"] = Split(*_columns(by_part, slice(1, None)), reference.by_part[1:], rounding, survey.paths)
        if "seed" in survey.splits:
            by_seed, seeds = survey.by_seed(i, p, kind), len(view.labels("seed"))
            off, is_rounding = np.full(seeds, reference.error), rounding.min(axis=1, keepdims=True)
            splits["seed"] = Split(by_seed.error, by_seed.tail, off, is_rounding, survey.paths // seeds)
        yield Curve(
            scheme=scheme,
            index=survey.index,
            point=point,
            p=survey.ps[p],
            kind=kind,
            paths=survey.paths,
            error=error,
            tail=tail,
            splits=splits,
            moments=moments[:-1],
            reference_moments=moments[-1],
            moment_tail=moment_tail,
            diverged=np.nan_to_num(survey.each(keys, "diverged")).astype(int),
            failures=failures[:-1],
            reference_diverged=survey.sums["reference"].diverged if survey.sums else 0,
            reference_failure=failures[-1],
            near_reference=judge.near,
            reference=reference,
            missed=missed,
            untamed=untamed,
            seconds=survey.seconds[i],
            fit=fit.fitted(view.n, of_kind(logs[..., 0], kind, 2), survey.count, left_out, finest, stretch),
            prediction=predict(equation, rule, point.params, point.xi, survey.ps[p]),
            claimed=rule.claimed,
            ceiling=ceiling(equation, rule, point.params, point.xi or 0.0, view.n.tolist())
            if view.has_all_states
            else Ceiling(np.inf),
        )
