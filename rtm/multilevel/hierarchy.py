"""What the levels of a plan show: the estimate, its standard error, and its bias.

Only IEEE operations are used, in a fixed order, so that every machine prints the same digits.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise

import numpy as np

from rtm.expression.evaluate import EPSILON
from rtm.multilevel.form import Form
from rtm.multilevel.moments import Moments
from rtm.multilevel.plan import Plan
from rtm.multilevel.series import Series

Z = 1.959964  # standard errors on either side of a 95% interval
# A ratio of two means is measured if the coarser is so many of the finer's standard errors, and half that of its own.
MEASURED = 8
SURE, CERTAIN = 2, 4  # standard errors: for a choice that only costs time if it is wrong, and for a verdict
NOT_FALLING = 0.85  # a level's bias over the last one's: an order below 1/8, which no budget could outrun
STALE_RATIO = 1 / 2  # the most that is taken from coarse levels when finer ones are too noisy to give their own
IRREGULAR = 0.6  # a level's variance over the last one's. A threshold alone gives ½, and a smooth problem ¼ or less
ROUNDING = 16  # times the random walk of one rounding in each step
FEW_CARRIERS = 20  # paths: with fewer, a variance is not known to within a half
UNLIKE = 4  # a ratio of two variances that 64 paths seldom give by chance, if at least as many paths carry it
# Of the bias. Where the noise is small, an interval that ended at the extrapolated mean would miss half of the time.
BIAS_MARGIN = 1 / 2
UNIT_JUMP = 3 / Z  # so that an event that N paths have not shown gets the interval ±3/N of the rule of three
LARGE_SHARE = 1 / 4  # of the estimate's variance: an error of half in a smaller share moves the interval by 6%


class Hierarchy:
    """The moments of a plan's series, and what follows from them. Each array is by quantity."""

    def __init__(self, plan: Plan, moments: Mapping[Series, Moments], form: Form) -> None:
        self.plan, self.moments, self.form = plan, moments, form
        self.summed = [moments[series] for series in plan.summed]

    @cached_property
    def value(self) -> np.ndarray:
        return np.cumsum([level.mean for level in self.summed], axis=0)[-1]

    @cached_property
    def unseen_jumps(self) -> np.ndarray:
        """How far a rare path, of a kind that none has shown yet, might lie from a level's mean; by (level, quantity).

        The standard error allows for one such path on each level of the sum.
        It crosses a threshold on one grid and not on the other, and is rarer on each level than on the one
        before, so that level's range shows its size. A quantity that has yet to vary is taken for an indicator,
        in units of its value unless that is 0.
        """
        ranges = np.array([level.range for level in self.summed])
        jumps = [np.where(ranges[0] > 0, ranges[0], ranges.max(axis=0))]
        for before in ranges[:-1]:
            jumps.append(np.where(before > 0, before, jumps[-1]))
        may_yet_vary = ~ranges.any(axis=0) & self.form.has_threshold & self.form.is_random
        jumps[0] = np.where(may_yet_vary, UNIT_JUMP * np.where(self.value, np.abs(self.value), 1), jumps[0])
        return np.array(jumps)

    @cached_property
    def variances(self) -> np.ndarray:
        """The variance of each summed level's mean, by (level, quantity)."""
        paths = np.array([[level.paths] for level in self.summed])
        return (
            np.array([level.upper_variance for level in self.summed]) + np.square(self.unseen_jumps) / paths
        ) / paths

    @cached_property
    def error(self) -> np.ndarray:
        """The standard error of the estimate."""
        return np.sqrt(self.variances.cumsum(axis=0)[-1])

    @cached_property
    def size(self) -> np.ndarray:
        """The size of each quantity's values: its mean, or its standard deviation if that is larger."""
        return np.maximum(np.abs(self.value), np.sqrt(self.summed[0].variance))

    @cached_property
    def rounding(self) -> np.ndarray:
        """How far rounding alone may move each quantity, over the steps of the finest level."""
        return ROUNDING * EPSILON * np.sqrt(self.plan.finest) * self.size

    def _difference(self, series: Series, errors: float = 0.0) -> np.ndarray:
        """The size of a series' mean, less so many of its standard errors; 0 if it is mere rounding."""
        found = self.moments[series]
        size = np.abs(found.mean) - errors * found.error
        return np.where(size > self.rounding, size, 0.0)

    @cached_property
    def variance_ratio(self) -> np.ndarray:
        """The variance of the last difference over that of the one before; 0 if the last is mere rounding."""
        before, last = (self.moments[series].variance for series in self.plan.differences[-2:])
        with np.errstate(all="ignore"):
            return np.where(last > np.square(self.rounding), last / before, 0.0)

    @cached_property
    def _staircase(self) -> np.ndarray:
        """The bias of a quantity that moves in whole steps, as the time of a crossing does if there is little noise.

        Its differences are erratic, and may be 0 twice in a row, so every level has a say. The result is 0 for a
        quantity whose noise smooths that out, or that has no threshold.
        """
        bias = np.zeros(len(self.value))
        for series in self.plan.differences:
            bias = np.maximum(self.form.least_ratio * bias, self._difference(series, SURE))
        is_sharp = self.moments[self.plan.differences[-1]].variance < np.square(bias)
        return np.where(self.form.has_threshold & is_sharp, bias, 0.0)

    @cached_property
    def ratio(self) -> np.ndarray:
        """The bias of the finest level over that of the one before.

        Where the variances fall slowly, the equation or the quantity is not smooth, and the means may do so too.
        That says nothing where the two grids have parted altogether, as in chaos.
        """
        ratio = np.full(len(self.value), self.form.least_ratio)
        with np.errstate(all="ignore"):
            for coarser, finer in pairwise(self.plan.differences):
                size = self._difference(coarser)
                is_measured = size > MEASURED * np.maximum(self.moments[coarser].error / 2, self.moments[finer].error)
                ratio = np.where(is_measured, self._difference(finer) / size, np.minimum(ratio, STALE_RATIO))
            at_least = self._difference(finer, CERTAIN) / self._difference(coarser, -CERTAIN)
        is_coupled = self.moments[finer].variance < self.moments[finer].fine_variance
        is_irregular = is_coupled & (self.variance_ratio > IRREGULAR)
        least = np.maximum(self.form.least_ratio, np.where(is_irregular, STALE_RATIO, 0))
        is_erratic = (self._staircase > 0) & (self.form.least_ratio <= STALE_RATIO)
        return np.where(is_erratic, least, np.fmax(np.maximum(ratio, least), at_least))

    @property
    def is_falling(self) -> np.ndarray:
        """Whether the finest level is near enough to the limit for its bias to be extrapolated."""
        return (self.ratio < max(NOT_FALLING, (1 + self.form.least_ratio) / 2)) & ~self._is_unlike_the_audit

    @cached_property
    def _is_unlike_the_audit(self) -> np.ndarray:
        """Whether the same paths spread far more, or far less, on the audit's grid than on the finest level's.

        Its few paths can show that, even where they cannot show a change of the mean.
        """
        if (audit := self.plan.audit) is None or audit not in self.moments:
            return np.zeros(len(self.value), bool)
        found = self.moments[audit]
        low, high = np.sort([found.fine_variance, found.coarse_variance], axis=0)
        return (high > UNLIKE * low + np.square(self.rounding)) & (found.carriers >= UNLIKE)

    @property
    def tail(self) -> np.ndarray:
        """All the differences beyond the finest level, over the last one; 0 where they do not fall."""
        ratio = np.where(self.is_falling, self.ratio, 0.0)
        return ratio / (1 - ratio)

    def _bias(self, errors: float) -> np.ndarray:
        """The finest level's bias, when each mean is taken less so many of its standard errors.

        The last difference may be small by chance, or where two errors cancel, so the one before has a say too.
        It is also the less precise, and the larger of two noisy numbers is too large, so it gives up a standard error.
        """
        coarser, finer = self.plan.differences[-2:]
        before, last = self._difference(coarser, errors), self._difference(finer, max(errors, 1))
        bias = np.maximum(last, np.minimum(self.ratio, 1) * before) * self.tail
        # If the two differ in sign, one error is dying and another emerging, and no ratio says anything of the second.
        turns = self.moments[coarser].mean * np.sign(self.moments[finer].mean) < 0
        bias = np.where(turns & (self._difference(finer, SURE) > 0), np.maximum(bias, np.maximum(last, before)), bias)
        bias = np.maximum(bias, self._staircase)
        if (audit := self.plan.audit) and audit in self.moments:
            bias = np.maximum(bias, self._difference(audit, CERTAIN))
        return np.where(self.is_falling, bias, np.inf)

    @cached_property
    def bias(self) -> np.ndarray:
        """The size of the finest level's bias; infinite if the differences have not begun to fall."""
        return self._bias(0)

    @cached_property
    def sure_bias(self) -> np.ndarray:
        """The part of that size which is not due to chance."""
        return self._bias(SURE)

    @property
    def reach(self) -> np.ndarray:
        """How far the 95% interval reaches on either side."""
        return self.bias + np.maximum(Z * self.error, BIAS_MARGIN * self.bias)

    @property
    def is_thin(self) -> np.ndarray:
        """Whether a level's variance cannot be trusted, for each level of the sum (rows) and quantity (columns).

        That is so if it comes from a few extreme paths, and is also a large share of the estimate's variance.
        """
        carriers = np.array([level.carriers for level in self.summed])
        return (carriers < FEW_CARRIERS) & (self.variances > LARGE_SHARE * np.square(self.error))

    def plain_variance(self, n: int) -> np.ndarray:
        """The variance of the quantities themselves at this level, from the series that has the most paths there."""
        found = (self.moments[series] for series in (Series(n), Series.coupled(n)) if series in self.moments)
        return max(found, key=lambda each: each.paths).fine_variance
