"""Convergence curves: strong errors with their intervals, and the rate through them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtm.analysis import dense, fit
from rtm.analysis.jackknife import Interval
from rtm.analysis.levels import FEW_LEVELS, TRUSTED, LevelFilter
from rtm.analysis.point_statistics import MeasuredErrors, over_time
from rtm.analysis.reference import Estimate
from rtm.analysis.spans import Key
from rtm.analysis.sums import NEVER
from rtm.analysis.tails import Tail
from rtm.study.definition import Point
from rtm.theory.ceiling import Ceiling, ceiling
from rtm.theory.outcome import not_checked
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
    splits: dict[str, Split]  # those of "state", "time" and "seed" that were asked for
    moments: np.ndarray  # (n, time): E‖x‖^p, or NaN if it was not asked for
    reference_moments: np.ndarray
    moment_tail: Tail  # of the reference's largest moment
    diverged: np.ndarray
    failures: list[Failure]  # the first at each n, where the scheme's own states are not finite
    reference_diverged: int
    reference_failure: Failure
    near_reference: np.ndarray
    reference: Estimate
    is_audited: bool
    missed: dense.Miss | None  # None without the audit's errors
    untamed: np.ndarray  # the share of the error that is left without the taming; NaN if unknown
    seconds: np.ndarray
    fit: fit.Fit
    prediction: Prediction
    claimed: float | None  # by the scheme's author
    ceiling: Ceiling

    @property
    def reference_error(self) -> float:
        return self.reference.error


def curves(level_filter: LevelFilter) -> Iterator[Curve]:
    """Yield the curves of one parameter combination and one p: by scheme, then kind."""
    stats, p = level_filter.stats, level_filter.p
    reference: list[Key] = ["reference"]
    _, moment_tail = _columns(stats.measured(reference, p, "sup", stats.replicates(reference, p)), 0)
    for i in range(len(stats.view.schemes)):
        yield from _scheme_curves(level_filter, i, moment_tail)


def _columns(found: MeasuredErrors, which: int | slice) -> tuple[Interval, Tail]:
    """The errors and tails of the parts `which`, at every n."""
    return Interval(*(part[:, which] for part in found.error)), Tail(*(part[:, which] for part in found.tail))


def orders(n: np.ndarray, pairs: list[tuple[int, int]], log_gaps: np.ndarray, left_out: list[str]) -> np.ndarray:
    """The replicates of the order `finest`, from the log distances within `pairs` of levels, by (replicate, pair).

    They are NaN if there are no pairs, or if one of their levels has an error that says nothing of convergence.
    """
    spoilt = fit.DIVERGED, fit.EXPLODED, fit.BELOW_DIVERGED, fit.UNSTABLE, fit.ROUNDING, fit.NOT_FINITE
    has_spoilt_level = any(left_out[j] in spoilt for pair in pairs for j in pair)
    if not pairs or has_spoilt_level or not np.isfinite(log_gaps[0]).all():
        return np.full(len(log_gaps), np.nan)
    return fit.slope(n[[first for first, _ in pairs]], log_gaps)


def finest_level(left_out: tuple[str, ...] | list[str], n: np.ndarray) -> int | None:
    """The position of the finest level that is fitted; or if none is, of the finest whose error means something."""
    for reasons in ("",), (fit.INACCURATE, fit.NEAR_REFERENCE, fit.OUTSIDE, fit.BELOW_DIVERGED):
        if (candidates := np.isin(left_out, reasons)).any():
            return int((n * candidates).argmax())
    return None


def _audited(level_filter: LevelFilter, i: int, kind: str) -> tuple[dense.Miss | None, np.ndarray]:
    """`Curve.missed` and `Curve.untamed` for scheme i, which are None and NaN without the audit's errors."""
    stats, view = level_filter.stats, level_filter.stats.view
    if stats.audit_errors is None:
        return None, np.full(len(view.n), np.nan)
    arguments = stats.audit_errors[i], view.labels("audit-grid"), view.study.times, stats.ps[level_filter.p], kind
    miss = dense.missed(*arguments)
    negligible = level_filter.is_negligible(miss.error)[:, : miss.error.shape[1]]
    return miss._replace(is_missed=miss.is_missed & ~negligible), dense.without_taming(*arguments)


def _scheme_curves(level_filter: LevelFilter, i: int, moment_tail: Tail) -> Iterator[Curve]:
    """Yield a curve of each kind for scheme i."""
    stats, p = level_filter.stats, level_filter.p
    view, point = stats.view, stats.point
    equation = view.study.equation
    scheme = view.schemes[i]
    rule = view.study.rule(scheme)
    keys = stats.keys(i)
    totals = stats.log_errors(keys, p)
    log_gaps = stats.log_gaps(i, p)
    logs = stats.replicates(keys, p, "state" in stats.splits)
    with np.errstate(all="ignore"):
        log_moments = stats.each([*keys, "reference"], "log_moments", (len(stats.ps), logs.shape[2] - 1))
        moments = np.exp(log_moments[:, p] - np.log(stats.paths))
    by_time = stats.measured(keys, p, "time", logs) if "time" in stats.splits else None
    failures = [stats.sums[key].first_lost if key in stats.sums else NEVER for key in (*keys, "reference")]
    for kind in stats.kinds:
        by_part = stats.measured(keys, p, kind, logs)
        error, tail = _columns(by_part, 0)
        reference = level_filter.reference(kind)
        rounding = level_filter.rounding_by_state(totals, kind)
        left_out = level_filter.left_out(scheme, totals, kind)
        left_out = level_filter.without_swamped(left_out, error.value, reference.error, FEW_LEVELS)
        finest = orders(view.n, stats.pairs[i], over_time(log_gaps, kind, 2), left_out)
        widening = float(np.median(by_part.widening[:, 0]))
        missed, untamed = _audited(level_filter, i, kind)
        splits = {}
        if by_time:
            is_rounding = np.min(level_filter.is_rounding(totals[:, :-1, 1:], level_filter.log_size[:-1, 1:]), axis=-1)
            splits["time"] = Split(by_time.error, by_time.tail, reference.by_time, is_rounding, stats.paths)
        if "state" in stats.splits:
            splits["state"] = Split(*_columns(by_part, slice(1, None)), reference.by_part[1:], rounding, stats.paths)
        if "seed" in stats.splits:
            by_seed = stats.by_seed(i, p, kind)
            seeds = len(view.labels("seed"))
            reference_error = np.full(seeds, reference.error)
            is_rounding = rounding.min(axis=1, keepdims=True)
            splits["seed"] = Split(by_seed.error, by_seed.tail, reference_error, is_rounding, stats.paths // seeds)
        yield Curve(
            scheme=scheme,
            index=stats.index,
            point=point,
            p=stats.ps[p],
            kind=kind,
            paths=stats.paths,
            error=error,
            tail=tail,
            splits=splits,
            moments=moments[:-1],
            reference_moments=moments[-1],
            moment_tail=moment_tail,
            diverged=np.nan_to_num(stats.each(keys, "diverged")).astype(int),
            failures=failures[:-1],
            reference_diverged=stats.sums["reference"].diverged if stats.sums else 0,
            reference_failure=failures[-1],
            near_reference=level_filter.near,
            reference=reference,
            is_audited=stats.is_audited,
            missed=missed,
            untamed=untamed,
            seconds=stats.seconds[i],
            fit=fit.fitted(view.n, over_time(logs[..., 0], kind, 2), stats.count, left_out, finest, widening),
            prediction=predict(equation, rule, point.params, point.xi, stats.ps[p]),
            claimed=rule.claimed,
            ceiling=ceiling(equation, rule, point.params, point.xi or 0.0, view.n.tolist())
            if view.has_all_states
            else Ceiling(np.inf, outcome=not_checked("only some of the states were selected")),
        )
