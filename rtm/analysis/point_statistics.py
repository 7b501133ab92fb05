"""The sums of one parameter combination, and the errors that follow from them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtm.analysis.jackknife import Interval, exponential, interval, interval_of_maximum, log_means
from rtm.analysis.norms import distance
from rtm.analysis.powers import GROUPS
from rtm.analysis.quantity import Quantity
from rtm.analysis.spans import Key
from rtm.analysis.streaming import Pass, Totals, level_pairs
from rtm.analysis.sums import Sums
from rtm.analysis.tails import MOST_UNSEEN, MOST_UNSEEN_WEAK, Tail, inherited, tail
from rtm.analysis.weak_terms import WeakTerms
from rtm.store.layout import AUDIT_CHOICE, AUDIT_CHOSEN, AUDIT_ERROR, AUDIT_REFERENCE, CHOICE_FIELDS

SAMPLE = GROUPS  # stored paths of the reference that are held in memory
MOST_SAMPLED = 2**22  # values


class MeasuredErrors(NamedTuple):
    """Errors by (n, ...). `widening` is how much the allowance for the tail has widened each interval."""

    error: Interval
    tail: Tail
    widening: np.ndarray


class AuditRuns(NamedTuple):
    """The audit's paths: its fixed ones, and then those that it chose from the study."""

    runs: np.ndarray  # (the reference's scheme or the witness, halving, path, time, state)
    steps: tuple[int, ...]  # of each halving
    weights: np.ndarray  # the share of all the paths that each stands for


def over_time(by_time: np.ndarray, kind: str, axis: int) -> np.ndarray:
    """Reduce the time `axis` to the error of one kind: the largest, the final or the pathwise one.

    That axis has the stored times, and then one more entry for the maximum over time, path by path.
    """
    by_time = np.moveaxis(by_time, axis, 0)
    return by_time[:-1].max(axis=0) if kind == "sup" else by_time[-2 if kind == "final" else -1]


def _each(sums: dict[Key, Sums], keys: Sequence[Key], field: str, shape: tuple[int, ...] = ()) -> np.ndarray:
    """Stack one field of the sums of each key, with NaN for a key that has none. `shape` is the field's, for when there
    are no sums at all.
    """
    known = {key: getattr(sums[key], field) for key in keys if key in sums}
    missing = np.full(np.shape(getattr(sums["reference"], field)) if sums else shape, np.nan, np.float32)
    return np.array([known.get(key, missing) for key in keys])


class PointStatistics:
    """All that the pass over the paths tells of one parameter combination, pooled over its seeds.

    In its methods, `p` is a position in `ps`, and `scheme` a position in `view.schemes`.
    """

    def __init__(
        self,
        reading: Pass,
        index: tuple[int, ...],
        kinds: Sequence[str],
        splits: Sequence[str],
        weak: Sequence[Quantity],
    ) -> None:
        self.view = view = reading.view
        self.index = index
        self.point = view.point(index)
        self.ps = reading.wanted.ps
        self.kinds, self.splits = kinds, splits
        self.terms = WeakTerms(view, self.point.params, weak, self.large_sample[:, -1]) if weak else None
        self.pairs = level_pairs(view, index)
        totals = Totals()
        self._by_seed: dict[tuple[int, int, str], list[MeasuredErrors]] = {}
        for seed in reading.by_seed(index, self.terms):
            for i, p in np.ndindex(len(view.schemes), len(self.ps)) if "seed" in splits else ():
                logs = self._log_errors(seed.sums, self.keys(i), p, 1)
                for kind in kinds:
                    measured = self._measured(seed.sums, self.keys(i), p, kind, logs)
                    self._by_seed.setdefault((i, p, kind), []).append(measured)
            totals.add(seed.sums, seed.gaps)
        self.sums, self._gaps = totals.sums, totals.gaps
        self.count = _count(self.sums)
        self.seconds = view.seconds(index)
        self.paths = int(self.count.sum())

    def keys(self, scheme: int) -> list[Key]:
        """The keys of one scheme's cells, one for each n."""
        return [(scheme, j) for j in range(len(self.view.n))]

    def _log_errors(self, sums: dict[Key, Sums], keys: Sequence[Key], p: int, parts: int | None) -> np.ndarray:
        """The log of the L^p error by (replicate, key, time, part), for the first `parts` parts, or for all if that is
        None.
        """
        times, states = self.view.paths["reference"].shape[-2:]
        logs = np.full((1 + GROUPS, len(keys), times + 1, parts or 1 + states), np.nan)
        for j, key in enumerate(keys):
            if key in sums:
                logs[:, j] = log_means(sums[key].log_errors[:, p, :, :parts], sums[key].paths) / self.ps[p]
        return logs

    def log_errors(self, keys: Sequence[Key], p: int) -> np.ndarray:
        """The log of the L^p error by (key, time, part); NaN for a cell that has not begun."""
        times, states = self.view.paths["reference"].shape[-2:]
        totals = self.each(keys, "log_totals", (len(self.ps), times + 1, 1 + states))[:, p]
        with np.errstate(all="ignore"):
            return (totals - np.log(self.paths)) / self.ps[p]

    def replicates(self, keys: Sequence[Key], p: int, by_state: bool = False) -> np.ndarray:
        """The log of the L^p error by (replicate, key, time, part), for the norm alone unless `by_state`."""
        return self._log_errors(self.sums, keys, p, None if by_state else 1)

    def log_gaps(self, scheme: int, p: int) -> np.ndarray:
        """The log of the L^p distance within each of the scheme's `pairs` of levels, by (replicate, pair, time)."""
        gaps = [self._gaps.get(((scheme, j), (scheme, k))) for j, k in self.pairs[scheme]]
        known = [log_means(each[:, p, :, 0], self.count) / self.ps[p] for each in gaps if each is not None]
        return np.stack(known, axis=1) if known else np.full((1 + GROUPS, 2, 2), np.nan)

    def _measured(
        self, sums: dict[Key, Sums], keys: Sequence[Key], p: int, kind: str, logs: np.ndarray
    ) -> MeasuredErrors:
        """The errors of one kind from these sums, with intervals whose upper limits allow for the unseen tail.

        `logs` are the replicates of the log errors of the first few parts. The kind "time" is the norm's error at each
        time.
        """
        count = _count(sums)
        power = self.ps[p]
        times, parts = logs.shape[2:]
        # `when` and `part` index the terms behind each error, whose tail is then fitted.
        if kind == "time":
            found = interval(logs[:, :, :-1, 0], count)
            when, part = np.arange(times - 1), np.zeros(1, int)
        elif kind == "sup":
            found = interval_of_maximum(np.moveaxis(logs[:, :, :-1], 2, 1), count)
            when, part = logs[0, :, :-1].argmax(axis=1), np.arange(parts)
        else:
            found = interval(over_time(logs, kind, 2), count)
            when, part = np.array(-2 if kind == "final" else -1), np.arange(parts)
        most = MOST_UNSEEN_WEAK if keys == ["reference"] else MOST_UNSEEN  # its "error" is its moment
        key = np.arange(len(keys))[:, None]
        paths = int(count.sum())
        with np.errstate(all="ignore"):
            top = _each(sums, keys, "log_top", (times, parts, 0))[key, when, part].astype(float)
            squares = _each(sums, keys, "log_squares", (len(self.ps), times, parts))[key, p, when, part]
            seen = tail(power * top, power * found.value + np.log(paths), squares, paths, most)
            sizes = _each(sums, ["reference"], "log_top", (times, parts, 0))[0, when, part].astype(float)
            seen = inherited(seen, sizes, power, paths)
            high = np.maximum(found.high, found.value + np.log1p(np.minimum(seen.unseen, MOST_UNSEEN)) / power)
            widening = np.nan_to_num((high - found.low) / (found.high - found.low), nan=1.0, posinf=1.0)
        return MeasuredErrors(exponential(found._replace(high=high)), seen, widening)

    def measured(self, keys: Sequence[Key], p: int, kind: str, logs: np.ndarray) -> MeasuredErrors:
        """The errors of all the seeds together, by (key, part), or for the kind "time" by (key, time). `logs` come from
        `replicates`.
        """
        return self._measured(self.sums, keys, p, kind, logs)

    def by_seed(self, scheme: int, p: int, kind: str) -> MeasuredErrors:
        """One scheme's errors by (n, seed). They are kept only if "seed" is among the splits."""
        errors, tails, widenings = zip(*self._by_seed[scheme, p, kind])
        return MeasuredErrors(
            Interval(*map(np.hstack, zip(*errors))), Tail(*map(np.hstack, zip(*tails))), np.hstack(widenings)
        )

    def each(self, keys: Sequence[Key], field: str, shape: tuple[int, ...] = ()) -> np.ndarray:
        """A field of the sums of each key. `shape` is its own, for when no path is complete."""
        return _each(self.sums, keys, field, shape)

    @cached_property
    def sample(self) -> np.ndarray:
        """The first few finite paths of the reference."""
        return self._first_finite(SAMPLE)

    @cached_property
    def large_sample(self) -> np.ndarray:
        """The first finite paths of the reference, enough of them to show the shape of a tail."""
        return self._first_finite(SAMPLE**2 // 2)

    def _first_finite(self, count: int) -> np.ndarray:
        most = np.clip(MOST_SAMPLED // np.prod(self.view.paths["reference"].shape[-2:]), 1, count)
        (paths,) = self.view.sample(self.index, [], most)
        return paths[np.isfinite(paths).all(axis=(1, 2))]

    def motion(self, p: int) -> np.ndarray:
        """The L^p distance that the reference moves from its start, by part: a size that no origin changes."""
        if not len(self.sample):
            return np.full(1 + self.sample.shape[2], np.nan)
        return over_time(distance(self.sample - self.sample[:, :1], self.ps[p]), "sup", 0)

    @cached_property
    def audit_runs(self) -> AuditRuns | None:
        """The audit's runs of the reference's scheme and of the witness; None unless it has both, and a halving."""
        runs = self.view.audit(AUDIT_REFERENCE, self.index)
        if runs is None or min(runs.shape[:2]) < 2:
            return None
        weights = np.ones(runs.shape[2])
        choice, chosen = (self.view.audit(variable, self.index) for variable in (AUDIT_CHOICE, AUDIT_CHOSEN))
        if choice is not None and chosen is not None:
            runs = np.concatenate([runs, chosen], axis=2)
            weights = choice[..., CHOICE_FIELDS.index("weight")].T.ravel()
        return AuditRuns(runs, tuple(self.view.labels("audit-n").tolist()), weights / weights.sum())

    @cached_property
    def audit_errors(self) -> np.ndarray | None:
        """The audit's errors by (scheme, n, path, grid, measure, part), if it has them.

        Some selections have none, although their store does: see `View.suits_audit_errors`.
        """
        return self.view.audit(AUDIT_ERROR, self.index) if self.view.suits_audit_errors else None

    @property
    def is_audited(self) -> bool:
        """Whether every part of the audit that applies to this dataset is there, whole."""
        lacks_runs = self.view.study.reference is not None and self.audit_runs is None
        lacks_errors = self.view.suits_audit_errors and self.audit_errors is None
        return not (lacks_runs or lacks_errors)


def _count(sums: dict[Key, Sums]) -> np.ndarray:
    """The number of paths in each group."""
    return sums["reference"].paths if sums else np.zeros(GROUPS)
