"""The moments of a series, from the statistics of its blocks."""

from typing import NamedTuple

import numpy as np

from rtm.solver.summing import STATISTICS


class Moments(NamedTuple):
    """The sample statistics of one series of paths. Each array has an entry for each quantity.

    They describe a path's value on the fine grid less its value on the coarse grid, or the fine value alone if there is
    no coarse grid. The fields named `fine_` and `coarse_` describe the value on that one grid.
    """

    paths: int
    mean: np.ndarray
    variance: np.ndarray
    kurtosis: np.ndarray  # NaN where the variance is 0
    range: np.ndarray
    fine_mean: np.ndarray
    fine_variance: np.ndarray
    coarse_variance: np.ndarray
    diverged: int  # the paths on which a state of the fine grid is not finite

    @classmethod
    def of(cls, blocks: np.ndarray) -> "Moments":
        """The moments of all these blocks together, which are by (block, quantity, statistic)."""
        column = dict(zip(STATISTICS, np.moveaxis(blocks, -1, 0)))
        sizes = column["paths"]
        paths = int(sizes[:, 0].sum())

        def total(by_block: np.ndarray) -> np.ndarray:
            return by_block.cumsum(axis=0)[-1]  # which adds in a fixed order

        def pooled(means: np.ndarray, sums_of_squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean = means[0] + total(sizes * (means - means[0])) / paths
            return mean, total(sums_of_squares + sizes * np.square(means - mean))

        with np.errstate(all="ignore"):
            mean, sum2 = pooled(column["mean"], column["sum2"])
            fine_mean, fine_sum2 = pooled(column["fine_mean"], column["fine_sum2"])
            _, coarse_sum2 = pooled(column["fine_mean"] - column["mean"], column["coarse_sum2"])
            off = column["mean"] - mean
            sum4 = total(column["sum4"] + off * (4 * column["sum3"] + off * (6 * column["sum2"] + off * off * sizes)))
            spread = column["greatest"].max(axis=0) - column["least"].min(axis=0)
            return cls(
                paths=paths,
                mean=mean,
                variance=np.where(np.isfinite(sum4), sum2 / (paths - 1), np.nan),
                kurtosis=np.where(spread > 0, sum4 / sum2 / sum2 * paths, np.nan),
                range=spread,
                fine_mean=fine_mean,
                fine_variance=fine_sum2 / (paths - 1),
                coarse_variance=coarse_sum2 / (paths - 1),
                diverged=int(column["diverged"][:, 0].sum()),
            )

    @property
    def has_failed(self) -> np.ndarray:
        """Whether each quantity is not finite on some path, or so large that its fourth power is not."""
        return ~np.isfinite(self.variance + self.fine_variance)

    @property
    def carriers(self) -> np.ndarray:
        """How many paths carry the variance: all of them over the kurtosis. Of a rare event, it is the count."""
        return np.nan_to_num(self.paths / self.kurtosis)

    @property
    def upper_variance(self) -> np.ndarray:
        """The variance, raised by two of its own standard errors."""
        return self.variance * (1 + 2 / np.sqrt(np.maximum(self.carriers, 1)))

    @property
    def error(self) -> np.ndarray:
        """The standard error of the mean."""
        return np.sqrt(self.upper_variance / self.paths)
