"""What can make an estimate's interval false, or wider than was asked. Each warning ends with its mend."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from rtm.diagnosis.advice import Advice, Diagnostic, use
from rtm.diagnosis.cautions import Caution, merged
from rtm.faults import excerpt
from rtm.multilevel.hierarchy import FEW_CARRIERS, Hierarchy
from rtm.multilevel.plan import OVER_BUDGET, PRE_ASYMPTOTIC, UNRESOLVED
from rtm.multilevel.procedure import failed_series
from rtm.multilevel.result import Result
from rtm.scheme.cell import SHIFTED
from rtm.scheme.definition import shipped_rule
from rtm.study.checks import convergence
from rtm.theory import relatives
from rtm.theory.confinement import keeps_to_domain
from rtm.theory.domain import guarded_texts
from rtm.theory.prediction import violated
from rtm.theory.reference import for_levels
from rtm.theory.runaway import runaway

MISMATCH = 5  # standard errors between two means of one level: chance gives that once in two million
AFFORDABLE = 1e6  # core-seconds, about a day of a small cluster: the most that is advised as a budget
MARGIN = 1.5  # on a forecast of the cost
MORE_PATHS = 16  # times as many, in the advice against too few
SHOW_MODEL = "rtm check {store}"


def _rounded_up(value: float) -> str:
    """The least number of one significant digit that is at least this."""
    unit = 10.0 ** math.floor(math.log10(value))
    return f"{math.ceil(value / unit - 1e-9) * unit:g}"


def _named(result: Result, which: np.ndarray) -> str:
    """The first of these quantities, or "the quantity" if there is only one at all."""
    quantities = result.problem.quantities
    return excerpt(quantities[int(which.argmax())], 60) if len(quantities) > 1 else "the quantity"


def _instead(result: Result, scheme: str, lead: str = "Use") -> Advice | None:
    """The advice to put this scheme in place of the result's; None if it is the same, or is ""."""
    if scheme in ("", result.case.scheme):
        return None
    schemes = list(dict.fromkeys(scheme if own == result.case.scheme else own for own in result.problem.study.schemes))
    return use({"scheme": schemes if len(schemes) > 1 else scheme}, lead)


def _automatic(result: Result) -> Advice | None:
    """The advice to use the scheme that `auto` would choose, if that is another."""
    return _instead(result, for_levels(result.problem.study.equation, [result.point.params]))


def _shorter_horizon(result: Result, lead: str) -> Advice:
    return use({"model.T": f"{result.problem.study.equation.horizon / 4:.3g}"}, lead)


def _check_scheme(result: Result) -> Iterator[Diagnostic]:
    """Yield `inconsistent`, `untamed` or `outside_theorem`, if the scheme's means do not tend to the equation's."""
    study, label = result.problem.study, result.case.scheme
    equation, rule, params = study.equation, study.rule(label), result.point.params
    if (found := convergence(study, label)).fails:
        seen = f"it does not converge to this equation: {found.reason}. So the value is another equation's."
        yield Diagnostic.from_text("inconsistent", seen, _automatic(result) or Advice("See", literal=SHOW_MODEL))
        return
    safe = relatives.for_superlinear_noise(equation, rule, params)
    if result.hierarchy and (kick := runaway(equation, rule, result.problem.cell(result.case, result.plan.finest))):
        seen = (
            "without taming, its moments diverge as n grows on this superlinear drift (Hutzenthaler, Jentzen and "
            f"Kloeden). At n = {result.plan.finest} one increment of {kick.kick:,.0f} standard deviations makes it "
            "overflow. The value holds only for the paths that do not run away."
        )
        other = safe or relatives.stable(equation, rule, params, result.plan.base)
        yield Diagnostic.from_text("untamed", seen, _instead(result, other) or Advice("See", literal=SHOW_MODEL))
        return
    mend = _instead(result, safe)
    if mend and violated(equation, rule, params) and not violated(equation, shipped_rule(safe), params):
        seen = "it is not made for a superlinear diffusion, so rare paths may make its moments diverge."
        yield Diagnostic.from_text("outside_theorem", seen, mend)


def _check_failures(result: Result) -> Iterator[Diagnostic]:
    """Yield `diverged` if some failed level has states that are not finite; or `not_finite` if only a quantity is."""
    if not (failed := failed_series(result.plan, result.moments)):
        return
    series = max(failed, key=lambda each: (result.moments[each].diverged > 0, each))
    level, model = result.moments[series], result.problem.study.model
    if not level.diverged:
        seen = f"{_named(result, level.has_failed)} is not finite on some paths, even at n = {series.n}, or overflows."
        mend = Advice("Guard its divisions, roots and logarithms, as with", literal="log(max(X, 1e-300))")
        yield Diagnostic.from_text("not_finite", seen, mend)
        return
    seen = f"no level kept every path finite. At n = {series.n}, {level.diverged:,} of {level.paths:,} diverged."
    if guards := guarded_texts(model, result.point.params):
        mend = use(guards, "Keep each root, power and logarithm within its domain, with")
    else:
        mend = _automatic(result) or _shorter_horizon(result, "The solution may blow up; stop before that, with")
    yield Diagnostic.from_text("diverged", f"{seen} So there is no value.", mend)


def _check_departures(result: Result) -> Iterator[Diagnostic]:
    """Yield `left_domain` if paths of the finest level leave the model's domain or cross a pole."""
    followed, outside, across = result.plan.departures
    if not (outside or across) or result.hierarchy is None:
        return
    counts = {"left the model's domain": outside, "crossed a pole of the equation": across}
    seen = (
        f"of {followed} paths that were followed at n = {result.plan.finest}, "
        f"{' and '.join(f'{count} {way}' for way, count in counts.items() if count)}. No solution does that, so the "
        "value may be partly theirs."
    )
    study, params = result.problem.study, result.point.params
    mend: Advice | None = None
    if study.equation.domain:
        others = relatives.implicit(study.rule(result.case.scheme))
        keeping = (each for each in others if keeps_to_domain(study.equation, shipped_rule(each), params, 1))
        mend = _instead(result, next(keeping, ""), "To keep to it, use")
        mend = mend or Advice(
            "The solution itself may reach the edge. See the model's `domain` with", literal=SHOW_MODEL
        )
    mend = mend or Advice("Say where the solution lives, in the model, as with", literal="domain: [X > 0, X < 1]")
    yield Diagnostic.from_text("left_domain", seen, mend, (outside + across) / followed)


def _explain_budget(result: Result) -> tuple[str, Advice]:
    plan, budget, reach = result.plan, result.budget, float(result.reach.max())
    seen = f"it would pass the budget of {budget:g} core-seconds, and so stopped"
    seen += f" with an interval of ±{reach:.2g}." if math.isfinite(reach) else " before there was an interval."
    more = use({"budget": _rounded_up(MARGIN * max(plan.seconds, budget))})
    if not plan.forecast:
        return f"{seen} Its next round alone would end after {plan.seconds:.2g}.", more
    cost = f"about {plan.forecast:.1e}" if plan.forecast > result.path_steps else f"over {result.path_steps:.1e}"
    seen += f" The tolerance {result.tolerance:g} would cost {cost} path-steps, "
    seen += f"and the whole run {plan.seconds:.2g} core-seconds."
    if plan.seconds <= AFFORDABLE or not math.isfinite(reach):
        return seen, more
    if result.hierarchy and result.hierarchy.is_thin.any():
        return seen, _automatic(result) or _shorter_horizon(result, "Rare paths put that out of reach; use")
    within_budget = result.tolerance * math.sqrt(MARGIN * plan.seconds / budget)  # cost grows like its square
    return seen, use({"tolerance": _rounded_up(min(reach, within_budget))}, "That is out of reach; use")


def _check_end(result: Result) -> Iterator[Diagnostic]:
    """Yield `unfinished` or `over_budget`, if the run did not get to its end."""
    if not result.plan.end:
        seen = "the estimate is unfinished, so it has neither its tolerance nor all its checks."
        yield Diagnostic.from_text("unfinished", seen, Advice("Finish it with", literal="rtm estimate out={store}"))
    elif result.plan.end == OVER_BUDGET:
        yield Diagnostic(OVER_BUDGET, lambda: _explain_budget(result), result.plan.forecast)


def _check_bias(result: Result, hierarchy: Hierarchy) -> Iterator[Diagnostic]:
    """Yield `unresolved`, `pre_asymptotic` or `rounding`, if no level has a bias that is known and small."""
    plan = result.plan
    shorter = _shorter_horizon(result, "Shorter steps need a shorter time; use")
    if plan.blind_spot:
        seen = f"even at n = {plan.finest}, {plan.blind_spot}. All the levels share that, so the bias is unknown."
        yield Diagnostic.from_text(UNRESOLVED, seen, _automatic(result) or shorter)
    elif plan.end == PRE_ASYMPTOTIC:
        seen = (
            f"up to n = {plan.finest}, the bias of {_named(result, ~hierarchy.is_falling)} has not begun to fall, "
            "so the interval is unbounded."
        )
        mend = use({"crossing": SHIFTED}) if result.problem.has_crossings_on_grid else _automatic(result) or shorter
        yield Diagnostic.from_text(PRE_ASYMPTOTIC, seen, mend)
    elif plan.is_final and (is_lost := (hierarchy.rounding > hierarchy.bias) & (result.reach > result.tolerance)).any():
        seen = f"rounding alone may move {_named(result, is_lost)} by {hierarchy.rounding[is_lost].max():.1e}."
        mend = use({"tolerance": _rounded_up(2 * result.reach.max())}, "Move the states' origin, or use")
        yield Diagnostic.from_text("rounding", seen, mend)


def _check_variances(result: Result, hierarchy: Hierarchy) -> Iterator[Diagnostic]:
    """Yield `few_paths` if no path of a level has flipped, and `heavy_tail` if a few carry its variance."""
    for row, column in np.argwhere(hierarchy.is_thin):
        # A level that does not vary takes the size of a flip from a coarser one, and may be thin only for that reason.
        varying = [k for k in range(row + 1) if hierarchy.summed[k].range[column]]
        if not varying or hierarchy.summed[varying[-1]].carriers[column] < FEW_CARRIERS:
            row = max(varying, default=0)
        series, level = result.plan.summed[row], hierarchy.summed[row]
        name = _named(result, np.arange(len(level.mean)) == column)
        subject = f"the change of {name} from n = {series.coarse_n} to {series.n}" if series.coarse_n else name
        tighter = min(result.tolerance, result.reach[column])
        if not level.range[column]:
            seen = (
                f"{subject} is the same on all {level.paths:,} paths, but a rarer one may differ. The interval allows "
                f"for one that differs by {hierarchy.unseen_jumps[row, column]:.2g}."
            )
            mend = use({"tolerance": _rounded_up(tighter / MORE_PATHS)}, "For more paths, use")
            yield Diagnostic.from_text("few_paths", seen, mend)
        else:
            seen = (
                f"{subject} has a kurtosis of {level.kurtosis[column]:,.0f}, so about {level.carriers[column]:.0f} of "
                f"its {level.paths:,} paths carry the variance, where {FEW_CARRIERS} are needed. The interval may be "
                "too narrow; and if more paths do not help, the variance may be infinite."
            )
            mend = use({"tolerance": _rounded_up(tighter / math.sqrt(MORE_PATHS))}, "For more paths, use")
            yield Diagnostic.from_text("heavy_tail", seen, mend)


def _check_sum(result: Result, hierarchy: Hierarchy) -> Iterator[Diagnostic]:
    """Yield `telescoping` if the two series that share a level disagree about its mean."""
    for series, (lower, upper) in zip(result.plan.summed, pairwise(hierarchy.summed)):
        gap = np.abs(upper.fine_mean - upper.mean - lower.fine_mean)
        variance = np.maximum(lower.fine_variance, upper.coarse_variance) * (1 / lower.paths + 1 / upper.paths)
        if (is_off := gap > MISMATCH * np.sqrt(variance) + hierarchy.rounding).any():
            seen = (
                f"two sets of paths at n = {series.n} give means of {_named(result, is_off)} that differ by "
                f"{gap[is_off][0]:.2g}, which is over {MISMATCH} standard errors. So the levels do not add up."
            )
            seeds = result.problem.study.seeds
            another = use({"seeds": max(seeds) + 1}, "To see whether it was chance, use")
            yield Diagnostic.from_text("telescoping", seen, _automatic(result) or another)


def _diagnostics(result: Result) -> Iterator[Diagnostic]:
    yield from _check_scheme(result)
    yield from _check_failures(result)
    yield from _check_departures(result)
    cut_short = list(_check_end(result))
    yield from cut_short
    if hierarchy := result.hierarchy:
        yield from _check_bias(result, hierarchy)
        if np.isfinite(result.reach).all():
            for found in *_check_variances(result, hierarchy), *_check_sum(result, hierarchy):
                yield found.with_advice_of(cut_short[0]) if cut_short else found


def cautions_of(results: Sequence[Result]) -> list[Caution]:
    """One warning for each code and scheme: its worst case in full, and where else it holds."""
    cases: dict[tuple[str, str], dict[str, Diagnostic]] = {}
    for result in results:
        problem = result.problem
        place = [result.point.label]
        place += [f"seed {result.case.seed}"] if len(problem.study.seeds) > 1 else []
        place += [f"tolerance {result.tolerance:g}"] if len(problem.tolerances) > 1 else []
        for diagnostic in _diagnostics(result):
            by_place = cases.setdefault((diagnostic.code, result.case.scheme), {})
            by_place.setdefault("; ".join(filter(None, place)), diagnostic)
    return [merged(code, scheme, places) for (code, scheme), places in cases.items()]


def notes_of(results: Sequence[Result]) -> list[str]:
    """A note for each check that was not made."""
    study = results[0].problem.study
    outcomes = {label: convergence(study, label) for label in study.schemes}
    return [
        f"not checked for {label}: consistency ({found.reason})"
        for label, found in outcomes.items()
        if found.is_unchecked
    ]
