"""A measured signal: values at ascending times, and a rule for the times between them."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

BETWEEN = LINEAR, PREVIOUS = "linear", "previous"
_SAME_TIME = 2.0**-50  # of the largest time: two times so close are the same
MOST_LANDMARKS = 12  # rows of one table that are reported as places where it is not smooth
OUTLYING = 16  # times the median bend: a row that stands out
_NEGLIGIBLE_BEND = 1e-6  # of the largest bend: a row that bends less counts as straight
_MOST_JITTER = 1e-3  # of the interval: no row of an even table lies farther from its grid point


@dataclass(frozen=True, eq=False)
class Table:
    """A function of time, given by rows. Beyond its ends it keeps their values; models go there only by rounding."""

    time: np.ndarray
    value: np.ndarray
    between: str = LINEAR
    held: list[np.ndarray] = field(default_factory=list, init=False, repr=False)  # for kernels, in this process

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Table, (self.time, self.value, self.between)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the times and the values. The rule between rows is not part of it."""
        digest = hashlib.sha256()
        for column in self.time, self.value:
            digest.update(np.ascontiguousarray(column, "<f8").data)
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and (self.digest, self.between) == (other.digest, other.between)

    def __hash__(self) -> int:
        return hash((self.digest, self.between))

    @cached_property
    def slack(self) -> float:
        """How far before a row a time may lie and still count as that row's.

        A step that starts on a row must see that row, although 3·0.1 is not 0.3.
        """
        return _SAME_TIME * float(np.abs(self.time[[0, -1]]).max())

    @cached_property
    def interval(self) -> float:
        """The mean time from one row to the next."""
        return float(self.time[-1] - self.time[0]) / (len(self.time) - 1)

    @cached_property
    def is_even(self) -> bool:
        """Whether the rows are equally spaced in time, up to rounding."""
        grid = self.time[0] + np.arange(len(self.time)) * self.interval
        return bool(np.abs(self.time - grid).max() <= min(self.slack / 2, _MOST_JITTER * self.interval))

    @cached_property
    def areas(self) -> np.ndarray:
        """The integral from the first row to each."""
        heights = self.value[:-1] if self.between == PREVIOUS else (self.value[:-1] + self.value[1:]) / 2
        return np.append(0.0, np.cumsum(heights * np.diff(self.time)))

    def _row(self, t: Any) -> np.ndarray:
        """The last row at or before t, or the first row if there is none."""
        return np.maximum(np.searchsorted(self.time, t, side="right") - 1, 0)

    def at(self, t: Any) -> np.ndarray:
        if self.between == LINEAR:
            return np.interp(t, self.time, self.value)
        return self.value[self._row(t + self.slack)]

    def integral(self, t: Any) -> np.ndarray:
        """The integral from the first row to t."""
        row = self._row(t)
        height = self.value[row] if self.between == PREVIOUS else (self.value[row] + self.at(t)) / 2
        return self.areas[row] + height * (t - self.time[row])

    @cached_property
    def landmarks(self) -> tuple[float, ...]:
        """The times of the inner rows at which the table bends or jumps, the sharpest first.

        A short table gives all of them, and a long one those that stand out from the rest, as a spike does.
        """
        changes = np.diff(self.value)
        with np.errstate(all="ignore"):
            bends = np.abs(changes[:-1] if self.between == PREVIOUS else np.diff(changes / np.diff(self.time)))
        usual = OUTLYING * np.median(bends) if len(bends) > MOST_LANDMARKS else 0.0
        rows = np.flatnonzero(bends > max(usual, _NEGLIGIBLE_BEND * bends.max(initial=0)))
        rows = rows[np.argsort(-bends[rows], kind="stable")[:MOST_LANDMARKS]]
        return tuple(self.time[1 + rows].tolist())
