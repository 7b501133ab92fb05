"""The numbers that each path adds to the sums behind weak errors and values.

Every statistic is, to first order, the mean of some g over the paths. For a mean, g is the expression f itself. For a
variance it is (f − c)², where c is near the mean of f; and for a standard deviation s, that over 2s. Tails, counts and
the reference's own error are judged on g, while the estimates and their intervals come from the exact statistic.
"""

from collections.abc import Sequence

import numpy as np

from rtm.analysis.jackknife import means
from rtm.analysis.quantity import MEAN, SD, Quantity
from rtm.analysis.view import View


class WeakTerms:
    """The terms of some quantities at the view's last time. `ends` are a few of the reference's paths at that time.

    There are three columns for each quantity: g less the reference's g, g less its usual value, and f − c.
    """

    def __init__(self, view: View, params: tuple[float, ...], quantities: Sequence[Quantity], ends: np.ndarray) -> None:
        self.view, self.params, self.quantities = view, params, quantities
        self.time = float(view.labels("time")[-1])
        self.is_mean = np.array([each.statistic == MEAN for each in quantities])
        with np.errstate(all="ignore"):
            f = np.ma.masked_invalid(self._expressions(ends))
            self.centre, spread = f.mean(axis=0).filled(0.0), f.std(axis=0).filled(0.0)
            self.divisor = np.where([each.statistic == SD for each in quantities] & (spread > 0), 2 * spread, 1.0)
            # A value that g takes, so that the column is exactly 0 on most paths if g is mostly flat.
            self.usual = np.array([_middle(column) for column in self.linearised(ends).T])

    def _expressions(self, x: np.ndarray) -> np.ndarray:
        expressions = [each.expression for each in self.quantities]
        return self.view.study.equation.evaluated(expressions, self.view.values(self.params, self.time, x))

    def _from(self, f: np.ndarray) -> np.ndarray:
        return f if self.is_mean.all() else np.where(self.is_mean, f, (f - self.centre) ** 2 / self.divisor)

    def linearised(self, x: np.ndarray) -> np.ndarray:
        """g by (..., quantity), at the values x by (..., column)."""
        return self._from(self._expressions(x))

    def columns(self, x: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The terms by (path, column), given the reference's g on the same paths. For means, the last are left out."""
        f = self._expressions(x)
        g = self._from(f)
        return np.hstack([g - reference, g - self.usual, *(() if self.is_mean.all() else [f - self.centre])])

    @property
    def count(self) -> int:
        """The number of columns."""
        return len(self.quantities) * (2 if self.is_mean.all() else 3)

    def own_column(self, k: int) -> int:
        """The position of the column of g less its usual value, for quantity k."""
        return len(self.quantities) + k

    def values(self, k: int, sums: np.ndarray, count: np.ndarray) -> np.ndarray:
        """The statistic of quantity k by (replicate, cell), from the sums of the columns by (cell, group, column)."""
        mean_of_g = self.usual[k] + means(sums[..., self.own_column(k)].T, count)
        if self.is_mean[k]:
            return mean_of_g
        offset = means(sums[..., 2 * len(self.quantities) + k].T, count)
        paths = (count.sum() - np.append(0, count))[:, None]
        with np.errstate(all="ignore"):
            variance = np.maximum(self.divisor[k] * mean_of_g - offset**2, 0) * paths / (paths - 1)
        return np.sqrt(variance) if self.quantities[k].statistic == SD else variance

    def known(self, k: int) -> float | None:
        """The known value of quantity k, if one was given."""
        equation, known = self.view.study.equation, self.quantities[k].known
        return None if known is None else float(equation.evaluated([known], equation.values(self.params, self.time))[0])


def _middle(values: np.ndarray) -> float:
    """The finite value that is in the middle by size; 0 if there is none."""
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[len(finite) // 2]) if len(finite) else 0.0
