"""The sums from which every statistic follows: made for a slab of paths, and combined in any order.

Sums of p-th powers are kept as logarithms, so that no p and no error can overflow or underflow them. Paths are
dealt in turn into GROUPS groups, the same for every cell, which the jackknife leaves out one at a time.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

GROUPS = 64
Observable = Callable[[np.ndarray], np.ndarray]  # states (path, state) -> values (path, expression)


class Sums(NamedTuple):
    """`time` has one more entry than the stored times: the maximum over time, path by path.
    `part` is 0 for the norm of the error, then 1 + i for state i."""

    paths: np.ndarray  # (group)
    log_errors: np.ndarray  # (group, p, time, part): log Σ e^p
    log_squares: np.ndarray  # (p, time): log Σ e^2p, of the norm
    log_moments: np.ndarray  # (p, stored time): log Σ ‖x‖^p
    weak: np.ndarray  # (group, expression): Σ f(x_T) − f(reference_T)
    diverged: int

    def plus(self, other: "Sums") -> "Sums":
        with np.errstate(invalid="ignore"):
            logs = (np.logaddexp(a, b) for a, b in zip(self[1:4], other[1:4]))
            return Sums(self.paths + other.paths, *logs, self.weak + other.weak, self.diverged + other.diverged)  # type: ignore[call-arg]


def _by_group(values: np.ndarray, first: int) -> np.ndarray:
    whole = len(values) // GROUPS * GROUPS
    totals = values[:whole].reshape(whole // GROUPS, GROUPS, *values.shape[1:]).sum(axis=0)
    totals[: len(values) - whole] += values[whole:]
    return np.roll(totals, first % GROUPS, axis=0)


def _norm(vectors: np.ndarray) -> np.ndarray:
    norm = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    extreme = (norm > 1e150) | (norm < 1e-150)
    norm[extreme] = np.hypot.reduce(np.abs(vectors[extreme]), axis=-1)
    return norm


def _scaled(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sizes over their largest along the paths, in place, and the log of that divisor."""
    largest = sizes.max(axis=0)
    divisor = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
    sizes /= divisor
    return sizes, np.log(divisor)


def summed(
    x: np.ndarray, reference: np.ndarray, first: int, ps: Sequence[float], observable: Observable | None
) -> Sums:
    """x and reference are (path, time, state); `first` is the number of paths that came before these."""
    paths, times, states = x.shape
    with np.errstate(all="ignore"):
        sizes = np.empty((paths, times + 1, 1 + states))
        difference = x - reference
        sizes[:, :-1, 0], sizes[:, :-1, 1:] = _norm(difference), np.abs(difference, out=difference)
        lost = np.logical_or.accumulate(~np.isfinite(sizes[:, :-1, 0]), axis=1)
        sizes[:, :-1][lost] = np.inf
        sizes[:, -1] = sizes[:, :-1].max(axis=1)
        sizes, log_scale = _scaled(sizes)
        norms, log_norm_scale = _scaled(np.nan_to_num(_norm(x), nan=np.inf, posinf=np.inf))
        errors, squares, moments = [], [], []
        for p in ps:
            powers = sizes**p
            errors.append(np.log(_by_group(powers, first)) + p * log_scale)
            squares.append(np.log(np.square(powers[..., 0]).sum(axis=0)) + 2 * p * log_scale[:, 0])
            moments.append(np.log((norms**p).sum(axis=0)) + p * log_norm_scale)
        weak = observable(x[:, -1]) - observable(reference[:, -1]) if observable else np.empty((paths, 0))
        weak[lost[:, -1]] = np.nan
        count = _by_group(np.ones(paths), first)
        totals = np.stack(errors, axis=1), np.array(squares), np.array(moments), _by_group(weak, first)
        return Sums(count, *totals, int(lost[:, -1].sum()))
