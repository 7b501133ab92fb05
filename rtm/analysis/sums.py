"""The sums from which every statistic follows: made for a slab of paths, and combined in any order.

Sums of p-th powers are kept as logarithms, so that no p and no error can overflow or underflow them. Paths are
dealt in turn into GROUPS groups, the same for every cell, which the jackknife leaves out one at a time.
"""

from collections.abc import Callable, Sequence
from operator import add
from typing import Any, NamedTuple

import numpy as np

GROUPS = 64
TOP = 128  # of the largest values, which are kept to judge the tail
NEVER = (np.inf, 0, 0)
Observable = Callable[[np.ndarray], np.ndarray]  # states (path, state) -> values (path, expression)


class Sums(NamedTuple):
    """`time` has one more entry than the stored times: the maximum over time, path by path.
    `part` is 0 for the norm of the error, then 1 + i for state i."""

    paths: np.ndarray  # (group)
    log_errors: np.ndarray  # (group, p, time, part): log Σ e^p
    log_squares: np.ndarray  # (p, time, part): log Σ e^2p
    log_moments: np.ndarray  # (p, stored time): log Σ ‖x‖^p
    log_top: np.ndarray  # (time, part, rank): log e
    weak: np.ndarray  # (group, expression): Σ d, with d = f(x_T) − f(reference_T)
    log_weak: np.ndarray  # (2, expression): log Σ |d| and log Σ d²
    log_weak_top: np.ndarray  # (2, expression, rank): log d and log −d
    diverged: int
    first_lost: tuple[float, int, int]  # the (stored time, seed, path) at which x is first not finite

    def plus(self, other: "Sums") -> "Sums":
        with np.errstate(invalid="ignore"):
            return Sums(*(combine(a, b) for combine, a, b in zip(_COMBINE, self, other)))


def _top(values: np.ndarray) -> np.ndarray:
    """The largest along the last axis, in no order."""
    return values if values.shape[-1] <= TOP else np.partition(values, -TOP, axis=-1)[..., -TOP:].copy()


def _top_of_both(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _top(np.concatenate([a, b], axis=-1))


def _log_top(values: np.ndarray) -> np.ndarray:
    """Along the first axis, which becomes the last."""
    return np.log(_top(np.moveaxis(values, 0, -1))).astype(np.float32)


_COMBINE: list[Callable[[Any, Any], Any]] = [
    *(add, np.logaddexp, np.logaddexp, np.logaddexp, _top_of_both),
    *(add, np.logaddexp, _top_of_both, add, min),
]


def _by_group(values: np.ndarray, first: int) -> np.ndarray:
    whole = len(values) // GROUPS * GROUPS
    totals = values[:whole].reshape(whole // GROUPS, GROUPS, *values.shape[1:]).sum(axis=0)
    totals[: len(values) - whole] += values[whole:]
    return np.roll(totals, first % GROUPS, axis=0)


def norm(vectors: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    extreme = (lengths > 1e150) | (lengths < 1e-150)
    lengths[extreme] = np.hypot.reduce(np.abs(vectors[extreme]), axis=-1)
    return lengths


def _scaled(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sizes over their largest along the paths, in place, and the log of that divisor."""
    largest = sizes.max(axis=0)
    divisor = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
    sizes /= divisor
    return sizes, np.log(divisor)


def _sizes(difference: np.ndarray, by_state: bool = True) -> np.ndarray:
    """|difference| by (path, time, part). From its first value that is not finite, a path's are all infinite."""
    paths, times, states = difference.shape
    sizes = np.empty((paths, times + 1, 1 + states * by_state))
    sizes[:, :-1, 0] = norm(difference)
    if by_state:
        np.abs(difference, out=sizes[:, :-1, 1:])
    sizes[:, :-1][np.logical_or.accumulate(~np.isfinite(sizes[:, :-1, 0]), axis=1)] = np.inf
    sizes[:, -1] = sizes[:, :-1].max(axis=1)
    return sizes


def lp(sizes: np.ndarray, p: float) -> np.ndarray:
    """The L^p mean along the first axis."""
    with np.errstate(all="ignore"):
        scaled, log_scale = _scaled(np.array(sizes))
        return (scaled**p).mean(axis=0) ** (1 / p) * np.exp(log_scale)


def distance(difference: np.ndarray, p: float) -> np.ndarray:
    """The L^p size of a difference (path, time, state) in memory, by (time, part)."""
    with np.errstate(all="ignore"):
        return lp(_sizes(difference), p)


def gap(x: np.ndarray, y: np.ndarray, first: int, ps: Sequence[float]) -> np.ndarray:
    """The `log_errors` of x against y, for the norm alone."""
    with np.errstate(all="ignore"):
        sizes, log_scale = _scaled(_sizes(x - y, by_state=False))
        return np.stack([np.log(_by_group(sizes**p, first)) + p * log_scale for p in ps], axis=1)


def summed(
    x: np.ndarray, reference: np.ndarray, first: int, ps: Sequence[float], observable: Observable | None
) -> Sums:
    """x and reference are (path, time, state); `first` is the number of paths that came before these.

    `first_lost` has positions in x, and no seed.
    """
    with np.errstate(all="ignore"):
        sizes, norms = _sizes(x - reference), np.nan_to_num(norm(x), nan=np.inf, posinf=np.inf)
        lost, log_top = np.isinf(sizes[:, -1, 0]), _log_top(sizes)
        failures = np.argwhere(np.isinf(norms).T)[:1].tolist() if lost.any() else []
        (sizes, log_scale), (norms, log_norm_scale) = _scaled(sizes), _scaled(norms)
        errors, squares, moments = [], [], []
        for p in ps:
            powers = sizes**p
            errors.append(np.log(_by_group(powers, first)) + p * log_scale)
            squares.append(np.log(np.einsum("itk,itk->tk", powers, powers)) + 2 * p * log_scale)
            moments.append(np.log((norms**p).sum(axis=0)) + p * log_norm_scale)
        weak = observable(x[:, -1]) - observable(reference[:, -1]) if observable else np.empty((len(x), 0))
        weak[lost] = np.nan
        return Sums(
            paths=_by_group(np.ones(len(x)), first),
            log_errors=np.stack(errors, axis=1),
            log_squares=np.array(squares),
            log_moments=np.array(moments),
            log_top=log_top,
            weak=_by_group(weak, first),
            log_weak=np.array([k * np.log(lp(np.abs(weak), k)) + np.log(len(x)) for k in (1, 2)]),
            log_weak_top=_log_top(np.maximum(np.stack([weak, -weak], axis=1), 0)),
            diverged=int(lost.sum()),
            first_lost=(failures[0][0], 0, failures[0][1]) if failures else NEVER,
        )
