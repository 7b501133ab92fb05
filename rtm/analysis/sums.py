"""The sums from which every statistic follows: made for a batch of paths, and combined in any order.

Sums of p-th powers are kept as logarithms, so that no p and no error can overflow or underflow them. Paths are
dealt in turn into GROUPS groups, the same for every cell, which the jackknife leaves out one at a time.
"""

from collections.abc import Callable
from operator import add
from typing import Any, NamedTuple

import numpy as np

from rtm.analysis.departures import Departures
from rtm.analysis.differences import Difference, correlation
from rtm.analysis.norms import lp
from rtm.analysis.powers import GROUPS, PathRows, powers

TOP = 128  # of the largest values, which are kept to judge the tail
NEVER = (np.inf, 0, 0)  # `first_lost`, if every path is finite
FLOOR_SLACK = 1e-3  # by which the log of a floor is lowered, since `log_top` has only single precision
SMALLEST_FLOOR = 1e-300  # one that is nearer to underflow is taken as 0


class Wanted(NamedTuple):
    """What is to be summed, beyond what every rate and its warnings need."""

    ps: tuple[float, ...]
    by_state: bool  # intervals for each state's error
    moments: bool


class Sums(NamedTuple):
    """The sums over some paths of one cell's errors e.

    `time` has one more entry than the stored times: the maximum over time, path by path. `part` is 0 for the norm of
    the error, then 1 + i for state i; `shown` is the same, or else the norm alone.
    """

    paths: np.ndarray  # (group)
    log_totals: np.ndarray  # (p, time, part): log Σ e^p
    log_errors: np.ndarray  # (group, p, time, shown): likewise
    log_squares: np.ndarray  # (p, time, shown): log Σ e^2p
    log_moments: np.ndarray  # (p, stored time): log Σ ‖x‖^p, or NaN if it is not wanted
    log_top: np.ndarray  # (time, shown, rank): log e
    diverged: int
    first_lost: tuple[float, int, int]  # the (stored time, seed, path) at which x is first not finite
    # (all times or the last, part): on the first paths, the correlation of e with the coarse twin's; NaN if unknown
    with_twin: np.ndarray
    weak: np.ndarray = np.empty((GROUPS, 0))  # (group, column): Σ d, for each column d of `WeakTerms.columns`
    log_weak: np.ndarray = np.empty((2, 0))  # (2, column): log Σ |d| and log Σ d²
    log_weak_top: np.ndarray = np.empty((2, 0, 0))  # (2, column, rank): log d and log −d
    departures: Departures = Departures()

    def plus(self, other: "Sums") -> "Sums":
        """The sums over these paths and the other's together."""
        with np.errstate(invalid="ignore"):
            return Sums(*(combine(a, b) for combine, a, b in zip(_COMBINE, self, other)))

    @property
    def floors(self) -> np.ndarray:
        """A little under what a further error must exceed to be among the largest, by (time, shown)."""
        with np.errstate(over="ignore"):
            least = np.exp(self.log_top.min(axis=-1).astype(float) - FLOOR_SLACK)
        return np.where((self.log_top.shape[-1] == TOP) & (least > SMALLEST_FLOOR), least, 0.0)

    def aligned(self, error: Difference, twin: Difference) -> "Sums":
        """A copy with `with_twin` filled in, from the cell's and the twin's differences from the reference."""
        with np.errstate(all="ignore"):
            return self._replace(with_twin=np.array([correlation(error, twin, kind) for kind in ("sup", "final")]))

    def with_weak(self, weak: np.ndarray, first: int) -> "Sums":
        """A copy with the weak fields filled in, from d by (path, column). `first` paths came before these."""
        by_column = np.ascontiguousarray(weak.T)  # NumPy is ten times slower along the paths if they lie apart
        with np.errstate(all="ignore"):
            signed = np.maximum(np.stack([by_column, -by_column]), 0)
            return self._replace(
                weak=_by_group(weak, first),
                log_weak=np.array([k * np.log(lp(np.abs(by_column).T, k)) + np.log(len(weak)) for k in (1, 2)]),
                log_weak_top=np.log(_top(signed)).astype(np.float32),
            )


def _top(values: np.ndarray) -> np.ndarray:
    """The largest along the last axis, in no order."""
    return values if values.shape[-1] <= TOP else np.sort(values, axis=-1)[..., -TOP:].copy()


def _top_of_both(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _top(np.concatenate([a, b], axis=-1))


def _earlier(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a


# How `Sums.plus` combines each field, in the order of the fields.
_COMBINE: list[Callable[[Any, Any], Any]] = [
    *(add, np.logaddexp, np.logaddexp, np.logaddexp, np.logaddexp, _top_of_both, add, min, _earlier),
    *(add, np.logaddexp, _top_of_both, Departures.plus),
]


def _by_group(values: np.ndarray, first: int) -> np.ndarray:
    """Sum values by (path, ...) into the groups, where `first` paths were dealt before these."""
    whole = len(values) // GROUPS * GROUPS
    totals = values[:whole].reshape(whole // GROUPS, GROUPS, *values.shape[1:]).sum(axis=0)
    totals[: len(values) - whole] += values[whole:]
    return np.roll(totals, first % GROUPS, axis=0)


def gap(x: PathRows, y: PathRows | None, first: int, ps: tuple[float, ...]) -> np.ndarray:
    """The `log_errors` of x against y, for the norm alone."""
    found = powers(x, y, first, ps, False, np.empty((x.shape[0] + 1, 0)), 0)
    with np.errstate(divide="ignore"):
        return np.log(found.sums) + found.log_unit


def summed(
    x: PathRows, reference: PathRows | None, first: int, wanted: Wanted, floors: np.ndarray | None
) -> tuple[Sums, np.ndarray]:
    """Sum the errors of x against the reference, or against zero if that is None. Also return which paths are lost.

    `first` is the number of paths that came before these, and `floors` are those of their sums. In the result,
    `first_lost` has a position in x, and no seed.
    """
    times, states = x.shape
    ps = wanted.ps
    shown = 1 + states if wanted.by_state else 1
    found = powers(x, reference, first, ps, True, np.zeros((times + 1, shown)) if floors is None else floors, TOP)
    failures = np.argwhere(~np.isfinite(x.at(slice(None))).all(axis=2).T)[:1].tolist() if found.lost.any() else []
    with np.errstate(divide="ignore"):
        log_totals = np.log(found.sums.sum(axis=0)) + found.log_unit
        log_moments = log_totals[:, :-1, 0] if reference is None else np.full((len(ps), times), np.nan)
        if reference is not None and wanted.moments:
            log_moments = np.logaddexp.reduce(gap(x, None, first, ps))[:, :-1, 0]
        sums = Sums(
            paths=_by_group(np.ones(len(found.lost)), first),
            log_totals=log_totals,
            log_errors=np.log(found.sums[..., :shown]) + found.log_unit[..., :shown],
            log_squares=np.log(found.squares[..., :shown]) + 2 * found.log_unit[..., :shown],
            log_moments=log_moments,
            log_top=np.log(found.top).astype(np.float32),
            diverged=int(found.lost.sum()),
            first_lost=(failures[0][0], 0, failures[0][1]) if failures else NEVER,
            with_twin=np.full((2, 1 + states), np.nan),
        )
    return sums, found.lost
