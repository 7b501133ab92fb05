"""A scheme's own error, from its runs on the audit's paths with ever fewer steps."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtm.analysis.differences import Difference, correlation
from rtm.analysis.norms import lp
from rtm.analysis.point_statistics import over_time

HIGHEST_ORDER = 1.5  # of any shipped scheme, and the most that is read from the halvings
LOWEST_ORDER = 1 / 4  # that of an exit time, and the least that is read from the halvings, except of a bias
# Two differences with this correlation are a bias. That is measured well enough for a q as near to 1 as this.
SLOWEST_BIAS = 0.95
CHANCE_ORDER = 3  # differences that fall faster than at this order agree by chance
TWIN_DOUBT = 0.1  # in the log of a q that the coarse twin gives, since the order may not have settled there


class Twin(NamedTuple):
    """A run with far fewer steps, whose distance from the finest is known on all the study's paths."""

    size: np.ndarray  # by (time, part)
    coarsening: float


class Extrapolation(NamedTuple):
    """What the halvings say of the finest run's error."""

    error: np.ndarray  # by (time, part)
    order: float  # at which its norm falls with the steps
    bias_share: np.ndarray  # by part: how much of it goes on the way that the last halving went


class Halvings:
    """One scheme's `runs` by (halving, path, time, state), on grids of so many `steps`, measured in L^p."""

    def __init__(
        self, runs: np.ndarray, steps: tuple[int, ...], weights: np.ndarray, p: float, twin: Twin | None = None
    ) -> None:
        self.ratio, self.p, self.twin = steps[0] / steps[1], p, twin
        self.differences = [Difference.between(fine, coarse, weights) for fine, coarse in pairwise(runs)]
        self.sizes = [difference.size(p) for difference in self.differences]

    def _pooled(self, fine: np.ndarray, coarse: np.ndarray, q: np.ndarray) -> np.ndarray:
        """The size of the last difference, from those of both, if the last is q times the other."""
        return lp(np.stack([fine, coarse]), self.p) / lp(np.stack([np.ones_like(q), 1 / q]), self.p)

    def _steadied(self, kind: str, q: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """q by part, and the last difference by (time, part), drawn towards what the coarse twin says of them.

        Where a few paths carry the differences, as at a threshold, their ratio is mostly chance. The twin's distance is
        the sum of several such differences, and is known well. The two ratios are weighed by their precision.
        """
        if self.twin is None or len(self.sizes) < 2:
            return q, self.sizes[0]
        fine, coarse, far = (over_time(size, kind, 0) for size in (*self.sizes, self.twin.size))
        tried = np.geomspace(self.ratio**-HIGHEST_ORDER, SLOWEST_BIAS)[:, None]
        count = np.log(self.twin.coarsening) / np.log(self.ratio)  # of halvings to the twin, which need not be whole
        halvings = range(max(1, round(count)))
        summed = np.sqrt(sum(tried ** -(j + k) * c ** abs(j - k) for j in halvings for k in halvings))
        summed *= tried ** (len(halvings) - count)
        by_twin = tried[np.abs(np.log(self._pooled(fine, coarse, tried) * summed / far)).argmin(axis=0), 0]
        variance = sum(difference.noise(self.p) ** 2 for difference in self.differences)
        weight = np.where((far > 0) & (coarse > 0), variance / (variance + TWIN_DOUBT**2), 0)
        q = q ** (1 - weight) * by_twin**weight
        return q, (1 - weight) * self.sizes[0] + weight * self._pooled(self.sizes[0], self.sizes[1], q)

    def _decay(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """By part, the ratio q of each difference to the one before, and the correlation c of the two.

        A single halving shows neither, and is taken for independent fluctuations of order ½.
        """
        if len(self.sizes) < 2:
            parts = self.sizes[0].shape[1]
            return np.full(parts, self.ratio**-0.5), np.zeros(parts)
        fine, coarse = (over_time(size, kind, 0) for size in self.sizes)
        c = correlation(self.differences[0], self.differences[1], kind)
        return np.clip(np.nan_to_num(fine / coarse, nan=1 / self.ratio), self.ratio**-HIGHEST_ORDER, SLOWEST_BIAS), c

    def agree_by_chance(self, kind: str) -> np.ndarray:
        """By part, whether the two finest runs are nearer than any order explains.

        That happens when a jump falls next to a point of both grids, and also when the coarsest run is unstable.
        """
        fine, coarse = (over_time(size, kind, 0) for size in (self.sizes[0], self.sizes[-1]))
        return (fine < self.ratio**-CHANCE_ORDER * coarse) & np.isfinite(coarse)

    def extrapolated(self, kind: str, by_chance: np.ndarray | bool = False) -> Extrapolation:
        """The finest run's error, as the sum of all the differences that further halvings would make.

        If each is q times the one before, and neighbours have the correlation c, that sum is the last difference times
        q/√(1 − q²)·√((1 + cq)/(1 − cq)), of which cq/(1 − cq) is in its direction. For a bias both are q/(1 − q). In
        the parts where the last difference is small `by_chance`, the error is at least half of the one before.
        """
        q, c = self._decay(kind)
        q, last = self._steadied(kind, q, c)
        q = np.where(c > SLOWEST_BIAS, q, np.minimum(q, self.ratio**-LOWEST_ORDER))
        factor = q / np.sqrt(1 - q**2) * np.sqrt((1 + c * q) / (1 - c * q))
        error = np.where(by_chance, np.maximum(self.sizes[-1] / 2, factor * last), factor * last)
        bias_share = np.where(by_chance, 1.0, np.maximum(c * q / (1 - c * q), 0) / factor)
        return Extrapolation(error, float(-np.log(q[0]) / np.log(self.ratio)), bias_share)
