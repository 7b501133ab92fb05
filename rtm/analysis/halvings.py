"""A scheme's own error, from its runs on the audit's paths with ever fewer steps."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtm.analysis.norms import distance
from rtm.analysis.point_statistics import over_time

HIGHEST_ORDER = 1.5  # of any shipped scheme, and the most that is read from the halvings
# The most that a halving is taken to leave of the error, which is an order of about 1/3. A bias, whose differences are
# all but proportional, is measured well enough to go nearer 1.
SLOWEST, SLOWEST_BIAS = 0.8, 0.95
CHANCE = 0.1  # of the difference before: less than order 3 would leave


class Difference(NamedTuple):
    """The difference of two runs, by (path, time, state), with the share of all paths that each path stands for."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def between(cls, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> "Difference":
        """a − b. A path that is not finite gets no weight, unless such paths are the most."""
        values = a - b
        finite = np.isfinite(values).all(axis=(1, 2))
        if weights @ finite >= 0.5:
            values[~finite] = 0
            weights = weights * finite / (weights @ finite)
        return cls(values, weights)

    def size(self, p: float) -> np.ndarray:
        """The L^p size, by (time, part)."""
        return distance(self.values, p, self.weights)


def correlation(a: Difference, b: Difference, kind: str) -> np.ndarray:
    """The correlation about zero of two differences, by part: over the paths, and the times that this kind sees."""
    when = slice(-1, None) if kind == "final" else slice(None)
    scale = np.maximum(np.abs(a.values[:, when]).max(axis=(0, 1)), np.finfo(float).tiny)
    u, v = a.values[:, when] / scale, b.values[:, when] / scale
    weights = np.minimum(a.weights, b.weights)

    def inner(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        by_state = weights @ np.einsum("pts,pts->ps", u, v)
        return np.append(by_state @ (scale / scale.max()) ** 2, by_state)

    return np.nan_to_num(inner(u, v) / np.sqrt(inner(u, u)) / np.sqrt(inner(v, v)))


class Extrapolation(NamedTuple):
    """What the halvings say of the finest run's error."""

    error: np.ndarray  # by (time, part)
    order: float  # at which its norm falls with the steps
    bias_share: np.ndarray  # by part: how much of it points the way that the last halving did


class Halvings:
    """One scheme's `runs` by (halving, path, time, state), on grids of so many `steps`, measured in L^p."""

    def __init__(self, runs: np.ndarray, steps: tuple[int, ...], weights: np.ndarray, p: float) -> None:
        self.ratio = steps[0] / steps[1]
        self.differences = [Difference.between(fine, coarse, weights) for fine, coarse in pairwise(runs)]
        self.sizes = [difference.size(p) for difference in self.differences]

    def _decay(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """By part, the ratio q of each difference to the one before, and the correlation c of the two.

        A single halving shows neither, and is taken for independent fluctuations of order ½.
        """
        if len(self.sizes) < 2:
            parts = self.sizes[0].shape[1]
            return np.full(parts, self.ratio**-0.5), np.zeros(parts)
        fine, coarse = (over_time(size, kind, 0) for size in self.sizes)
        c = correlation(self.differences[0], self.differences[1], kind)
        slowest = np.where(c > SLOWEST_BIAS, SLOWEST_BIAS, SLOWEST)
        return np.clip(np.nan_to_num(fine / coarse, nan=1 / self.ratio), self.ratio**-HIGHEST_ORDER, slowest), c

    def agree_by_chance(self, kind: str) -> np.ndarray:
        """By part, whether the two finest runs are nearer than any order explains.

        That happens when a jump falls next to a point of both grids, and also when the coarsest run is unstable.
        """
        fine, coarse = (over_time(size, kind, 0) for size in (self.sizes[0], self.sizes[-1]))
        return (fine < CHANCE * coarse) & np.isfinite(coarse)

    def extrapolated(self, kind: str, by_chance: np.ndarray | bool = False) -> Extrapolation:
        """The finest run's error, as the sum of all the differences that further halvings would make.

        If each is q times the one before, and neighbours have the correlation c, that sum is the last difference times
        q/√(1 − q²)·√((1 + cq)/(1 − cq)), of which cq/(1 − cq) is in its direction. For a bias both are q/(1 − q). In
        the parts where the last difference is small `by_chance`, the error is half of the one before.
        """
        q, c = self._decay(kind)
        factor = q / np.sqrt(1 - q**2) * np.sqrt((1 + c * q) / (1 - c * q))
        error = np.where(by_chance, self.sizes[-1] / 2, factor * self.sizes[0])
        bias_share = np.where(by_chance, 1.0, np.abs(c * q / (1 - c * q)) / factor)
        return Extrapolation(error, float(-np.log(q[0]) / np.log(self.ratio)), bias_share)
