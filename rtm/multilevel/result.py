"""The answer for one case at one tolerance: each quantity's value, interval and cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtm.multilevel.allocation import plain_steps
from rtm.multilevel.hierarchy import Hierarchy
from rtm.multilevel.moments import Moments
from rtm.multilevel.plan import Plan
from rtm.multilevel.problem import Case, Problem
from rtm.multilevel.procedure import failed_series, hierarchy_of
from rtm.multilevel.record import Record
from rtm.multilevel.series import Series
from rtm.study.definition import Point


@dataclass(frozen=True)
class Result:
    """Each array is by quantity, and is NaN if there are no paths yet or some have failed."""

    problem: Problem
    case: Case
    tolerance: float
    plan: Plan
    moments: dict[Series, Moments]
    budget: float  # the core-seconds that the last run was given

    @property
    def point(self) -> Point:
        return self.problem.point(self.case)

    @cached_property
    def hierarchy(self) -> Hierarchy | None:
        """The levels; None if they give no value."""
        if not self.moments or failed_series(self.plan, self.moments):
            return None
        return hierarchy_of(self.problem, self.case, self.plan, self.moments)

    @property
    def _unknown(self) -> np.ndarray:
        return np.full(len(self.problem.quantities), np.nan)

    @property
    def value(self) -> np.ndarray:
        return self.hierarchy.value if self.hierarchy else self._unknown

    @cached_property
    def bias(self) -> np.ndarray:
        """The size of the bias, which is never below rounding. It is infinite if the levels cannot show it."""
        if self.hierarchy is None:
            return self._unknown
        return np.where(bool(self.plan.blind_spot), np.inf, np.maximum(self.hierarchy.bias, self.hierarchy.rounding))

    @cached_property
    def reach(self) -> np.ndarray:
        """How far the 95% interval reaches on either side."""
        return np.maximum(self.hierarchy.reach, self.bias) if self.hierarchy else self._unknown

    @property
    def path_steps(self) -> int:
        """The steps of all the paths behind this result, including those that only served to choose the levels."""
        return sum(series.steps * found.paths for series, found in self.moments.items())

    @cached_property
    def plain_path_steps(self) -> np.ndarray:
        """The steps that plain Monte Carlo would need for this tolerance, or for this reach if that is wider."""
        if self.hierarchy is None:
            return self._unknown
        steps = plain_steps(self.hierarchy, np.maximum(self.reach, self.tolerance))
        return np.where(np.isfinite(self.reach), steps, np.nan)


def results_of(record: Record) -> list[Result]:
    """A result for each case and tolerance of a store. Raises Damage if a block that they need is not there."""
    record.check_whole()
    plans = {key: record.plans.get(key, Plan(1, 1, 1)) for key in record.wanted}
    return [
        Result(record.problem, case, tolerance, plan, record.moments(case, plan), record.budget)
        for (case, tolerance), plan in plans.items()
    ]
