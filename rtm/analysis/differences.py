"""The difference of two runs on a few weighted paths in memory: its size, and its correlation with another."""

from typing import NamedTuple

import numpy as np

from rtm.analysis.norms import distance


class Difference(NamedTuple):
    """The difference of two runs, by (path, time, state), with the share of all paths that each path stands for."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def between(cls, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> "Difference":
        """a − b. A path that is not finite gets no weight, unless such paths are the most."""
        with np.errstate(all="ignore"):
            values = a - b
        finite = np.isfinite(values).all(axis=(1, 2))
        if weights @ finite >= 0.5:
            values[~finite] = 0
            weights = weights * finite / (weights @ finite)
        return cls(values, weights)

    def size(self, p: float) -> np.ndarray:
        """The L^p size, by (time, part)."""
        return distance(self.values, p, self.weights)

    def noise(self, p: float) -> np.ndarray:
        """The standard error of the log of the L^p size, by part. It is 1/p if one path carries it all."""
        by_state = np.abs(self.values).max(axis=1)
        largest = np.column_stack([by_state.max(axis=1), by_state])
        terms = (largest / largest.max(axis=0)) ** p
        mean = self.weights @ terms
        return np.nan_to_num(np.sqrt(self.weights**2 @ (terms - mean) ** 2) / mean / p)


def correlation(a: Difference, b: Difference, kind: str) -> np.ndarray:
    """The correlation about zero of two differences, by part: over the paths, and the times that this kind sees."""
    when = slice(-1, None) if kind == "final" else slice(None)
    sizes = (np.abs(each.values[:, when]).max(axis=(0, 1), initial=np.finfo(float).tiny) for each in (a, b))
    scale = np.maximum(*sizes)
    u, v = a.values[:, when] / scale, b.values[:, when] / scale
    weights = np.minimum(a.weights, b.weights)

    def inner(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        by_state = weights @ np.einsum("pts,pts->ps", u, v)
        return np.append(by_state @ (scale / scale.max()) ** 2, by_state)

    return np.nan_to_num(inner(u, v) / np.sqrt(inner(u, u)) / np.sqrt(inner(v, v)))
