"""Sizes of a few paths in memory, in whatever units."""

import numpy as np

HUGE, TINY = 1e150, 1e-150  # beyond these, the square of a length is near overflow or underflow


def norm(vectors: np.ndarray) -> np.ndarray:
    """The Euclidean norm along the last axis, safe from overflow and underflow."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    extreme = (lengths > HUGE) | (lengths < TINY)
    lengths[extreme] = np.hypot.reduce(np.abs(vectors[extreme]), axis=-1)
    return lengths


def _scaled(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sizes over their largest along the paths, in place, and the log of that divisor."""
    largest = sizes.max(axis=0)
    divisor = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
    sizes /= divisor
    return sizes, np.log(divisor)


def _sizes(difference: np.ndarray) -> np.ndarray:
    """|difference| by (path, time, part). From its first value that is not finite, a path's are all infinite."""
    paths, times, states = difference.shape
    sizes = np.empty((paths, times + 1, 1 + states))
    sizes[:, :-1, 0] = norm(difference)
    np.abs(difference, out=sizes[:, :-1, 1:])
    sizes[:, :-1][np.logical_or.accumulate(~np.isfinite(sizes[:, :-1, 0]), axis=1)] = np.inf
    sizes[:, -1] = sizes[:, :-1].max(axis=1)
    return sizes


def lp(sizes: np.ndarray, p: float, weights: np.ndarray | None = None) -> np.ndarray:
    """The L^p mean along the first axis, with these weights or else equal ones."""
    with np.errstate(all="ignore"):
        scaled, log_scale = _scaled(np.array(sizes))
        return np.average(scaled**p, axis=0, weights=weights) ** (1 / p) * np.exp(log_scale)


def distance(difference: np.ndarray, p: float, weights: np.ndarray | None = None) -> np.ndarray:
    """The L^p size of a difference (path, time, state) in memory, by (time, part)."""
    with np.errstate(all="ignore"):
        return lp(_sizes(difference), p, weights)
