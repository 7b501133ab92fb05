"""From what one round of paths has shown to the plan of the next. Nothing here reads a clock.

A plan only grows, so the rounds come to an end; and a run that is repeated or resumed passes through the same plans.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rtm.multilevel import allocation
from rtm.multilevel.allocation import FEWEST_PATHS
from rtm.multilevel.blind_spots import blind_spot, departures
from rtm.multilevel.hierarchy import FEW_CARRIERS, SURE, Hierarchy, Z
from rtm.multilevel.moments import Moments
from rtm.multilevel.plan import FAILED, MET, OVER_BUDGET, PRE_ASYMPTOTIC, UNRESOLVED, Plan
from rtm.multilevel.problem import Case, Problem
from rtm.multilevel.series import REFINEMENT, Series
from rtm.study.steps import MOST_STEPS
from rtm.theory.cuts import holds_time
from rtm.theory.reference import SAFE, stiffness

FIRST_STEPS = 2**14  # the path-steps with which a level begins, if that is more than FEWEST_PATHS
GROWTH = 16  # the most by which a round multiplies a series' paths, since the variance that it goes by may be wrong
STAGE = 8  # the most by which one stage aims to narrow the interval
SHORT_OF = 0.85  # of the paths that seem needed: where a long stride stops, to look again
AUDIT_AFTER = 2**26  # path-steps, of which the audit is 1/64. A cheaper estimate has it only at its end
PATIENCE = REFINEMENT**10  # steps of the finest level, up to which a bias is waited for to fall: about a second
CLIMB = REFINEMENT**4  # times the steps that are stable: up to there, a level on which paths fail is left behind
SEARCH_STEPS = 2**24  # spent on a level in search of rare paths, or else SEARCH_FACTOR times the estimate's cost
SEARCH_FACTOR = 4
# A blind spot, as a share of the states' range, passes if it is below both of these: a share of the range, and a share
# of the tolerance over the quantity's size. The second allows for a range of five standard deviations.
SMALL_BLIND_SPOT, BLIND_TOLERANCE = 0.01, 1 / 20


class Procedure:
    """Makes the plans of one case at one tolerance."""

    def __init__(self, problem: Problem, case: Case, tolerance: float) -> None:
        self.problem, self.case, self.tolerance = problem, case, tolerance
        self.rule = problem.study.rule(case.scheme)
        equation, params = problem.study.equation, problem.point(case).params
        self.stable = 1  # the fewest steps at which an explicit scheme is stable
        while stiffness(equation, params, self.stable)[1] > SAFE and self.stable < MOST_STEPS // CLIMB // GROWTH:
            self.stable *= REFINEMENT

    def first_plan(self) -> Plan:
        first = 1 if self.rule.is_implicit else self.stable
        return self._begun(Plan(first, first, first))

    def _with_paths(self, plan: Plan, paths: Mapping[Series, float]) -> Plan:
        """The plan with at least so many paths in each of these series."""
        more = {each: max(plan.blocks.get(each, 0), self.problem.blocks_for(each, paths[each])) for each in paths}
        return replace(plan, blocks={**plan.blocks, **more})

    def _begun(self, plan: Plan) -> Plan:
        """The plan with at least two differences, and with the first paths of every level.

        A random time meets a pulse only now and then. Where it might, every level takes as many steps as the finest
        must, so that each meets whatever that one resolves.
        """
        plan = replace(plan, finest=max(plan.finest, plan.first * REFINEMENT**2))
        may_miss = self.rule.draws_tau and holds_time(self.problem.equation)
        steps = max(FIRST_STEPS, FEWEST_PATHS * plan.finest if may_miss else 0)
        levels = Series(plan.first), Series(plan.base), *plan.differences
        paths = {each: max(FEWEST_PATHS, (steps if each in plan.summed else FIRST_STEPS) / each.n) for each in levels}
        return self._with_paths(plan, paths)

    def _blind_spot(self, hierarchy: Hierarchy) -> str:
        with np.errstate(all="ignore"):
            negligible = float(np.fmin(SMALL_BLIND_SPOT, BLIND_TOLERANCE * self.tolerance / hierarchy.size.max()))
        return blind_spot(self.problem, self.case, hierarchy.plan.finest, negligible)

    def ended(self, plan: Plan, moments: Mapping[Series, Moments], end: str) -> Plan:
        """The plan as it ends, with what its finest level misses, and with a count of the paths that go astray."""
        if failed_series(plan, moments):
            return replace(plan, end=end)
        if end == OVER_BUDGET:
            plan = self._narrowest(plan, moments)
        missed = self._blind_spot(hierarchy_of(self.problem, self.case, plan, moments))
        return replace(plan, end=end, blind_spot=missed, departures=departures(self.problem, self.case, plan.finest))

    def _narrowest(self, plan: Plan, moments: Mapping[Series, Moments]) -> Plan:
        """The choice of levels that makes the most of a plan that was cut short.

        Its base may just have moved, and its finest level just have begun, so that they have few paths yet. The finest
        is left out only if that hides no bias.
        """

        def levels_of(each: Plan) -> Hierarchy:
            return hierarchy_of(self.problem, self.case, each, moments)

        choices = [plan]
        if len(plan.differences) > 2:
            shorter = replace(plan, base=min(plan.base, plan.levels[-2]), finest=plan.levels[-2])
            if Series(shorter.base) in moments and not self._blind_spot(levels_of(shorter)):
                last = moments[plan.differences[-1]]
                if (np.abs(last.mean) - SURE * last.error <= levels_of(shorter).bias).all():
                    choices.append(shorter)

        def rank(each: Plan) -> tuple[bool, float]:
            """A base whose variance rests on a few paths only seems narrow, so of those the largest comes first."""
            base = moments[Series(each.base)]
            is_thin = bool(((base.carriers < FEW_CARRIERS) & (base.range > 0)).any())
            return is_thin, -base.paths * each.base if is_thin else float(levels_of(each).reach.max())

        return min((replace(each, base=n) for each in choices for n in each.levels if Series(n) in moments), key=rank)

    def next_plan(self, plan: Plan, moments: Mapping[Series, Moments]) -> Plan:
        """The plan that follows this one, whose series have these moments. It has more blocks, or else has ended."""
        if usable := first_usable(plan, moments):
            finest = moments[plan.differences[-1]]
            is_hopeless = plan.finest >= max(CLIMB, self.stable) * REFINEMENT**2 and 2 * finest.diverged > finest.paths
            if is_hopeless or usable > self.stable * CLIMB:
                return self.ended(plan, moments, FAILED)
            return self._begun(replace(plan, first=usable, base=max(plan.base, usable)))
        hierarchy = hierarchy_of(self.problem, self.case, plan, moments)
        if (base := allocation.best_base(hierarchy)) != plan.base:
            plan, old_blocks = self._begun(replace(plan, base=base)), plan.blocks
            if plan.blocks != old_blocks:
                return plan
            hierarchy = hierarchy_of(self.problem, self.case, plan, moments)
        is_blind = bool(self._blind_spot(hierarchy))
        if is_blind or not hierarchy.is_falling.all():
            if plan.finest >= min(MOST_STEPS, max(PATIENCE, self.stable * REFINEMENT**3)):
                return self.ended(plan, moments, UNRESOLVED if is_blind else PRE_ASYMPTOTIC)
            return self._finer(plan, moments)
        forecast = allocation.forecast(hierarchy, self.tolerance)
        plan = replace(plan, forecast=min(forecast.steps, np.finfo(float).max))
        # A far tolerance is approached in stages, so that a run which stops early has spent its budget well.
        stage = max(self.tolerance, float(hierarchy.reach.max()) / STAGE)
        if (forecast if stage == self.tolerance else allocation.forecast(hierarchy, stage)).more_levels:
            return self._finer(plan, moments)
        is_met = (hierarchy.reach <= self.tolerance).all()
        spent = sum(series.steps * found.paths for series, found in moments.items())
        if plan.audit and plan.audit not in plan.blocks and (is_met or spent > AUDIT_AFTER):
            return self._with_paths(plan, {plan.audit: 1})
        rest = self._search(hierarchy, forecast.steps) if is_met else allocation.paths_for_error(hierarchy, stage)
        # The bias comes first, since it decides both the levels and the room for the sampling error.
        for_bias = allocation.paths_for_bias(hierarchy, stage)
        if not is_met and self._with_paths(plan, for_bias).blocks != plan.blocks:
            for_bias = _with_as_much_of(for_bias, rest)
        for wanted in for_bias, rest:
            if (grown := self._with_paths(plan, _next_round(wanted, moments))).blocks != plan.blocks:
                return grown
        return self.ended(plan, moments, MET) if is_met else self._finer(plan, moments)

    def _finer(self, plan: Plan, moments: Mapping[Series, Moments]) -> Plan:
        if plan.finest >= MOST_STEPS:
            return self.ended(plan, moments, PRE_ASYMPTOTIC)
        return self._begun(replace(plan, finest=plan.finest * REFINEMENT))

    def _search(self, hierarchy: Hierarchy, cost: float) -> dict[Series, float]:
        """More paths for each level whose variance rests on few, and for the audit, as far as can be afforded."""
        affordable = max(SEARCH_STEPS / self.problem.equation.size, SEARCH_FACTOR * cost)
        wanted = {}
        for k, (series, level) in enumerate(zip(hierarchy.plan.summed, hierarchy.summed)):
            if hierarchy.is_thin[k].any():
                # With these, a flip that only a coarser level has shown is a small part of the tolerance.
                unseen = hierarchy.unseen_jumps[k, level.range == 0].max(initial=0) if k else 0.0
                for_flips = SEARCH_FACTOR * Z * unseen / self.tolerance
                wanted[series] = min(SEARCH_FACTOR * level.paths, max(affordable / series.steps, for_flips))
        if audit := hierarchy.plan.audit:
            affordable = max(AUDIT_AFTER / self.problem.equation.size, cost) / audit.steps
            wanted[audit] = min(allocation.paths_for_audit(hierarchy, audit, self.tolerance), affordable)
        return wanted


def _with_as_much_of(first: Mapping[Series, float], rest: Mapping[Series, float]) -> dict[Series, float]:
    """The paths `first`, with a share of the `rest` that costs no more, lest a dear bias starve the value."""
    own, whole = (sum(series.steps * paths for series, paths in each.items()) for each in (first, rest))
    share = min(own / whole, 1 / REFINEMENT)
    return {series: max(first.get(series, 0.0), share * rest.get(series, 0.0)) for series in {**first, **rest}}


def _next_round(wanted: Mapping[Series, float], moments: Mapping[Series, Moments]) -> dict[Series, float]:
    """The paths of the next round, on the way to those that are wanted.

    What is wanted rests on variances and a bias that are still uncertain, and paths beyond the need are wasted. So all
    series keep their proportions, and a long stride stops short.
    """
    growth = max((paths / moments[series].paths for series, paths in wanted.items()), default=0.0)
    if not np.isfinite(growth):
        return {series: GROWTH * moments[series].paths for series in wanted}
    share = min(GROWTH / growth, SHORT_OF) if growth > 1 / SHORT_OF**2 else 1.0
    return {series: share * paths for series, paths in wanted.items()}


def hierarchy_of(problem: Problem, case: Case, plan: Plan, moments: Mapping[Series, Moments]) -> Hierarchy:
    return Hierarchy(plan, moments, problem.form(case))


def failed_series(plan: Plan, moments: Mapping[Series, Moments]) -> list[Series]:
    """The series of the plan's levels on which some quantity is not finite."""
    return [each for each in moments if (each.coarse_n or each.n) >= plan.first and moments[each].has_failed.any()]


def first_usable(plan: Plan, moments: Mapping[Series, Moments]) -> int:
    """The level above every grid of the plan on which some path has failed; 0 if none has."""

    def failed_grid(series: Series) -> int:
        is_fine_sound = series.coarse_n and np.isfinite(moments[series].fine_variance).all()
        return series.coarse_n if is_fine_sound else series.n

    return REFINEMENT * max(map(failed_grid, failed_series(plan, moments)), default=0)
