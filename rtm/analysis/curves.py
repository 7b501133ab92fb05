"""Convergence curves: strong errors with their intervals, and the rate through them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtm.analysis import dense, fit
from rtm.analysis.amplification import Amplification, amplification
from rtm.analysis.crossings import unreached
from rtm.analysis.departures import Departures
from rtm.analysis.jackknife import Interval
from rtm.analysis.levels import FEW_LEVELS, LevelFilter
from rtm.analysis.point_statistics import MeasuredErrors, over_time
from rtm.analysis.reference import Estimate
from rtm.analysis.shifts import alignments, shift, tilt
from rtm.analysis.spans import Key
from rtm.analysis.sums import NEVER
from rtm.analysis.tails import Tail
from rtm.analysis.tolerances import MOST_SHIFT
from rtm.study.checks import prediction
from rtm.study.definition import Point
from rtm.theory.ceiling import Ceiling, ceiling
from rtm.theory.outcome import not_checked
from rtm.theory.prediction import Prediction

Failure = tuple[float, int, int]  # the position of a stored time, a seed and a path


@dataclass(frozen=True, eq=False)
class Split:
    """Errors by (n, label), with what is needed to judge them."""

    error: Interval
    tail: Tail
    reference_error: np.ndarray  # by label
    shifts: np.ndarray  # the share of each error by which the reference's could move it
    rounding: np.ndarray
    paths: int  # behind each error
    fits: tuple[fit.Fit, ...] = ()  # by label: only observables have a rate each

    @cached_property
    def doubts(self) -> np.ndarray:
        """For each error, in a word, why it is not to be quoted; "" if it may be."""
        error = self.error.value
        tests = {
            "rounding": self.rounding & (error > 0),
            "reference": (self.shifts > MOST_SHIFT) & (error > 0),
            "heavy tail": self.tail.is_heavy,
            "no path differs": self.rounding & (self.error.high == np.inf),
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
    unreached: np.ndarray  # (n, state): for an error that no path shows, the probability that one would; or else NaN
    amplification: Amplification | str  # or why it was not measured, which is "" if nothing can be amplified
    splits: dict[str, Split]  # those of "state", "time", "seed" and "observable" that were asked for
    moments: np.ndarray  # (n, time): E‖x‖^p, or NaN if it was not asked for
    reference_moments: np.ndarray
    moment_tail: Tail  # of the reference's largest moment
    diverged: np.ndarray
    failures: list[Failure]  # the first at each n, where the scheme's own states are not finite
    reference_diverged: int
    reference_failure: Failure
    departures: list[Departures]  # none are counted in a selection of the states
    reference_departures: Departures
    near_reference: np.ndarray
    reference: Estimate
    shifts: np.ndarray  # the share of each error by which the reference's could move it
    is_audited: bool
    missed: dense.Miss | None  # None without the audit's errors
    untamed: np.ndarray  # the share of the error that is left without the taming; NaN if unknown
    seconds: np.ndarray
    fit: fit.Fit
    prediction: Prediction
    claimed: float | None  # by the scheme's author
    ceiling: Ceiling

    @property
    def tilt(self) -> float:
        """How far the reference's own error could move the slope."""
        return tilt(self.fit.n, self.shifts, self.fit.used)

    @property
    def reference_error(self) -> float:
        return self.reference.error


def curves(level_filter: LevelFilter) -> Iterator[Curve]:
    """Yield the curves of one parameter combination and one p: by scheme, then kind."""
    stats, p = level_filter.stats, level_filter.p
    reference: list[Key] = ["reference"]
    _, moment_tail = _columns(stats.measured(reference, p, "sup", stats.replicates(reference, p)), 0)
    amplified = amplification(stats)
    for i in range(len(stats.view.schemes)):
        yield from _scheme_curves(level_filter, i, moment_tail, amplified)


def _unbounded(error: Interval, where: np.ndarray) -> Interval:
    """The same errors, with no upper limit at the entries marked in `where`."""
    return error._replace(high=np.where(where, np.inf, error.high))


def _columns(found: MeasuredErrors, which: int | slice) -> tuple[Interval, Tail]:
    """The errors and tails of the parts `which`, at every n."""
    return Interval(*(part[:, which] for part in found.error)), Tail(*(part[:, which] for part in found.tail))


def orders(n: np.ndarray, pairs: list[tuple[int, int]], log_gaps: np.ndarray, left_out: list[str]) -> np.ndarray:
    """The replicates of the order `finest`, from the log distances within `pairs` of levels, by (replicate, pair).

    They are NaN if there are no pairs, or if one of their levels has an error that says nothing of convergence.
    """
    spoilt = fit.DIVERGED, fit.EXPLODED, fit.BELOW_DIVERGED, fit.UNSTABLE, fit.ROUNDING, fit.NOT_FINITE, fit.TOO_FEW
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


def _scheme_curves(
    level_filter: LevelFilter, i: int, moment_tail: Tail, amplified: Amplification | str
) -> Iterator[Curve]:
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
    departures = [stats.sums[key].departures if key in stats.sums else Departures() for key in (*keys, "reference")]
    for kind in stats.kinds:
        by_part = stats.measured(keys, p, kind, logs)
        error, tail = _columns(by_part, 0)
        reference = level_filter.reference(kind)
        rounding = level_filter.rounding_by_state(totals, kind)
        left_out = level_filter.left_out(scheme, totals, kind)
        aligned = alignments(stats, i, kind, reference)[:, : by_part.error.value.shape[1]]
        shifts = shift(by_part.error.value, reference.by_part[: aligned.shape[1]], aligned)
        left_out = level_filter.without_swamped(left_out, shifts[:, 0], FEW_LEVELS)
        chances = np.where(rounding, unreached(stats, np.asarray(rounding.any(axis=0))), np.nan)
        is_unseen = (np.array(left_out) == fit.ROUNDING) & ~np.isnan(chances).all(axis=1)
        left_out = [fit.TOO_FEW if unseen else reason for reason, unseen in zip(left_out, is_unseen)]
        finest = orders(view.n, stats.pairs[i], over_time(log_gaps, kind, 2), left_out)
        widening = float(np.median(by_part.widening[:, 0]))
        missed, untamed = _audited(level_filter, i, kind)
        splits = {}
        if by_time:
            is_rounding = np.min(level_filter.is_rounding(totals[:, :-1, 1:], level_filter.log_size[:-1, 1:]), axis=-1)
            moved = shift(by_time.error.value, reference.by_time, aligned[:, :1])
            splits["time"] = Split(by_time.error, by_time.tail, reference.by_time, moved, is_rounding, stats.paths)
        if "state" in stats.splits:
            by_state = _columns(by_part, slice(1, None))
            splits["state"] = Split(*by_state, reference.by_part[1:], shifts[:, 1:], rounding, stats.paths)
        if "seed" in stats.splits:
            by_seed = stats.by_seed(i, p, kind)
            seeds = len(view.labels("seed"))
            reference_error = np.full(seeds, reference.error)
            is_rounding = rounding.min(axis=1, keepdims=True)
            moved = shift(by_seed.error.value, reference_error, aligned[:, :1])
            splits["seed"] = Split(*by_seed[:2], reference_error, moved, is_rounding, stats.paths // seeds)
        for name, split in splits.items():
            unseen = ~np.isnan(chances) if name == "state" else is_unseen[:, None]
            splits[name] = replace(split, error=_unbounded(split.error, unseen))
        yield Curve(
            scheme=scheme,
            index=stats.index,
            point=point,
            p=stats.ps[p],
            kind=kind,
            paths=stats.paths,
            error=_unbounded(error, is_unseen),
            tail=tail,
            unreached=chances,
            amplification=amplified,
            splits=splits,
            moments=moments[:-1],
            reference_moments=moments[-1],
            moment_tail=moment_tail,
            diverged=np.nan_to_num(stats.each(keys, "diverged")).astype(int),
            failures=failures[:-1],
            reference_diverged=stats.sums["reference"].diverged if stats.sums else 0,
            reference_failure=failures[-1],
            departures=departures[:-1],
            reference_departures=departures[-1],
            near_reference=level_filter.near,
            reference=reference,
            shifts=shifts[:, 0],
            is_audited=stats.is_audited,
            missed=missed,
            untamed=untamed,
            seconds=stats.seconds[i],
            fit=fit.fitted(view.n, over_time(logs[..., 0], kind, 2), stats.count, left_out, finest, widening),
            prediction=prediction(view.study, rule.label, point, stats.ps[p]),
            claimed=rule.claimed,
            ceiling=ceiling(equation, rule, point.params, point.xi or 0.0, view.n.tolist())
            if view.has_all_states
            else Ceiling(np.inf, outcome=not_checked("only some of the states were selected")),
        )
