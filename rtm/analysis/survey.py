"""The sums of one parameter combination, and the errors that follow from them."""

from collections.abc import Sequence

import numpy as np

from rtm.analysis.jackknife import Interval, exponential, interval, interval_of_maximum, log_means
from rtm.analysis.streaming import Key, View, sums_by_seed
from rtm.analysis.sums import GROUPS, Observable, Sums


def of_kind(by_time: np.ndarray, kind: str, axis: int) -> np.ndarray:
    by_time = np.moveaxis(by_time, axis, 0)
    return by_time[:-1].max(axis=0) if kind == "sup" else by_time[-2 if kind == "final" else -1]


def error_interval(logs: np.ndarray, kind: str, count: np.ndarray) -> Interval:
    """From log errors by (replicate, n, time, ...)."""
    if kind == "sup":
        return exponential(interval_of_maximum(np.moveaxis(logs[:, :, :-1], 2, 1), count))
    return exponential(interval(of_kind(logs, kind, 2), count))


class Survey:
    """All that one pass over the paths tells."""

    def __init__(
        self, view: View, index: tuple[int, ...], ps: Sequence[float], kinds: Sequence[str], f: Observable | None
    ) -> None:
        self.view, self.index, self.point, self.ps, self.kinds = view, index, view.point(index), ps, kinds
        self.sums: dict[Key, Sums] = {}
        self._by_seed: dict[tuple[int, int, str], list[Interval]] = {}
        for sums in sums_by_seed(view, index, ps, f):
            for i, p in np.ndindex(len(view.schemes), len(ps)):
                logs = self._log_errors(sums, self.keys(i), p, 1)[..., 0]
                for kind in kinds:
                    self._by_seed.setdefault((i, p, kind), []).append(error_interval(logs, kind, _count(sums)))
            self.sums |= {key: self.sums[key].plus(more) if key in self.sums else more for key, more in sums.items()}
        self.count, self.seconds = _count(self.sums), view.seconds(index)

    def keys(self, scheme: int) -> list[Key]:
        return [(scheme, j) for j in range(len(self.view.n))]

    def _log_errors(self, sums: dict[Key, Sums], keys: Sequence[Key], p: int, parts: int | None) -> np.ndarray:
        times, states = self.view.paths["reference"].shape[-2:]
        logs = np.full((1 + GROUPS, len(keys), times + 1, parts or 1 + states), np.nan)
        for j, key in enumerate(keys):
            if key in sums:
                logs[:, j] = log_means(sums[key].log_errors[:, p, :, :parts], sums[key].paths) / self.ps[p]
        return logs

    def log_errors(self, keys: Sequence[Key], p: int) -> np.ndarray:
        """The log of the L^p error by (replicate, key, time, part); NaN for a cell that has not begun."""
        return self._log_errors(self.sums, keys, p, None)

    def log_error(self, key: Key, p: int, kind: str) -> np.ndarray:
        """By part, from all the paths."""
        return of_kind(self.log_errors([key], p)[0, 0], kind, 0)

    def by_seed(self, scheme: int, p: int, kind: str) -> Interval:
        return Interval(*(np.stack(part, axis=1) for part in zip(*self._by_seed[scheme, p, kind])))

    def each(self, keys: Sequence[Key], field: str, shape: tuple[int, ...] = ()) -> np.ndarray:
        missing = np.full(shape, np.nan)
        return np.array([getattr(self.sums[key], field) if key in self.sums else missing for key in keys])


def _count(sums: dict[Key, Sums]) -> np.ndarray:
    return sums["reference"].paths if sums else np.zeros(GROUPS)
