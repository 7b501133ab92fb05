"""Whether a study's settings make sense for its model."""

import logging
import math
from collections.abc import Callable, Sequence
from itertools import compress

from sympy import Expr

from rtm.expression.evaluate import parts
from rtm.expression.functions import Measured
from rtm.faults import BadInput, caused_by
from rtm.scheme.cell import EXACT
from rtm.scheme.definition import is_as_shipped
from rtm.scheme.rule import Rule
from rtm.study.definition import Point, Study
from rtm.study.point_checks import check_point
from rtm.study.schemes import distinct
from rtm.study.suitability import check_is_defined, check_suits
from rtm.theory import closed_form, consistency, inside
from rtm.theory.consistency import Convergence
from rtm.theory.outcome import HOLDS, Answer, Outcome, not_checked, worst
from rtm.theory.prediction import Prediction, predict

log = logging.getLogger("rtm")

MOST_COMBINATIONS = 100_000
MOST_EXACT_CHECKS = 500  # combinations of parameters at which a closed form is tried
CHECKED_POINTS = 4  # combinations of parameters at which a scheme's consistency is tried


def check(study: Study, also_used: Sequence[Expr] = ()) -> None:
    """Raise BadInput unless the schemes, the sweep and the reference all suit the model.

    `also_used` are expressions beyond the model's own, for whose sake a parameter may be swept.
    """
    model, equation = study.model, study.equation
    check_schemes(study)
    if (combinations := math.prod(map(len, study.swept.values()))) > MOST_COMBINATIONS:
        raise BadInput(
            f"{combinations:,} combinations of parameters exceed the limit of {MOST_COMBINATIONS:,}",
            causes=[f"model.params.{name}" if name else "xi" for name in study.dimensions.values()],
        )
    if isinstance(study.xi, list) and not study.uses_xi:
        raise BadInput("xi is swept, but no scheme here uses it; add a tamed_ one to schemes, or leave xi out", "xi")
    if study.reference_scheme == EXACT and equation.exact is None:
        raise BadInput(
            f"reference.scheme=exact needs a closed form, and {model.name} has no 'exact'; name a scheme",
            "reference.scheme",
        )
    if study.reference_scheme == EXACT and equation.quantities:
        raise BadInput(
            "reference.scheme=exact gives the states of the equation alone, and knows nothing of 'observe', 'events' "
            "or 'walls'; use reference.scheme=auto, and for a known mean, --weak 'F = value'",
            "reference.scheme",
        )
    _check_swept_are_used(study, also_used)
    for point in _points_to_check(study):
        check_point(model, point)
    for rule in study.stepped.values():
        with caused_by("model.params", _key_of(rule, study)):
            check_is_defined(rule, model, study.points())
    if study.reference_scheme == EXACT:
        with caused_by("model"):
            _check_closed_form(study)


def _check_swept_are_used(study: Study, also_used: Sequence[Expr]) -> None:
    equation = study.equation
    used = [*equation.start, *equation.drift, *equation.rho, *(bound.margin for bound in equation.domain)]
    used += [*equation.quantities.expressions, *also_used]
    if equation.correlation:
        used += equation.correlation.entries.values()
    used += [equation.names.value(each.name) for rule in study.stepped.values() for each in rule.formula.names]
    if study.uses_xi:
        used += (equation.superlinear or {}).values()
        if study.xi is None:
            used.append(equation.xi)
    for name, symbol in zip(study.model.params, equation.p):
        if name in study.dimensions.values() and not any(expression.has(symbol) for expression in used):
            key = f"model.params.{name}"
            raise BadInput(f"{key} is swept, but the equation does not use it; give it one value", key)


def _points_to_check(study: Study) -> list[Point]:
    """One point for each combination of the values that `check_point` depends on."""
    equation = study.equation
    checked = [*equation.start, *(e for e in (equation.holder, equation.growth) if e is not None)]
    checked += [node for node in parts([*equation.drift, *equation.rho]) if isinstance(node, Measured)]
    checked += [*(bound.margin for bound in equation.domain), *equation.quantities.expressions]
    matters = [any(expression.has(symbol) for expression in checked) for symbol in equation.p]
    return list({(*compress(point.params, matters), point.xi): point for point in study.points()}.values())


def _check_closed_form(study: Study) -> None:
    model = study.model
    for point in study.some_points(MOST_EXACT_CHECKS):
        if witness := closed_form.fault(study.equation, point.params):
            at = f" at {point.label}" if point.swept else ""
            raise BadInput(f"'exact' does not solve {model.name}{at}: {witness.describe(model.states)}; correct it")


def check_schemes(study: Study) -> None:
    """Raise BadInput if two schemes share a name, or one needs a name, a kind of noise or a ξ that the model lacks."""
    model, equation = study.model, study.equation
    with caused_by("schemes", "reference.scheme"):
        distinct(rule for rule in (*study.rules, study.reference) if rule)
    for rule in study.stepped.values():
        with caused_by(_key_of(rule, study), "model.diffusion", "model.equations", "model.correlation"):
            check_suits(rule, model)
    if study.uses_xi and study.xi is None and equation.xi is None:
        tamed = next(rule for rule in study.stepped.values() if rule.uses_xi)
        raise BadInput(
            f"{tamed.label} needs the drift's growth ξ, and the form of {model.name}'s drift does not show it; "
            "give 'growth' in the model, or xi=..., or use a clipped_ scheme, which needs none",
            causes=[_key_of(tamed, study), "model.growth", "model.drift", "model.equations"],
        )


def _key_of(rule: Rule, study: Study) -> str:
    """The setting that brings this scheme into the study."""
    return "schemes" if rule in study.rules else "reference.scheme"


def _is_tested(rule: Rule) -> bool:
    """Is the scheme a shipped text, for which the tests vouch on any model?"""
    return is_as_shipped(rule) and not rule.swept and not rule.formula.knows_model


def _over_sweep(check: Callable[..., Convergence], study: Study, label: str) -> Convergence:
    """The worst verdict of a check of this scheme, over a few combinations of the model's parameters."""
    rule = study.rule(label)
    points = [] if _is_tested(rule) else study.some_points(CHECKED_POINTS)
    found = [check(rule, study.equation, point.params, point.xi or 0.0, study.model.states) for point in points]
    overall = worst(*found)
    in_law = not overall.fails and any(each.only_in_law for each in found)
    return Convergence(overall.answer, overall.reason, in_law)


def convergence(study: Study, label: str) -> Convergence:
    """Whether the scheme converges to the study's equation, and in which sense."""
    return _over_sweep(consistency.on_model, study, label)


def prediction(study: Study, label: str, point: Point, p: float = 1.0) -> Prediction:
    """The L^p rate that theory gives the scheme at this point of the study."""
    rule = study.rule(label)
    if rule.theory and rule.formula.knows_model and convergence(study, label).answer is not Answer.HOLDS:
        return Prediction(None, "the model is not seen to be the equation that it is for")
    return predict(study.equation, rule, point.params, point.xi, p)


def inside_outcome(study: Study, label: str) -> Outcome:
    """Whether the scheme's formula `inside` is sound on the study's equation. It holds if there is none."""
    if study.rule(label).formula.inside is None:
        return HOLDS
    if convergence(study, label).fails:
        return not_checked("the whole step is not consistent")
    return _over_sweep(inside.on_model, study, label)


def sweep_outcome(study: Study, label: str) -> Outcome:
    """HOLDS if the checks of this scheme reach every combination of parameters; or else how many they reach."""
    total, tried = math.prod(map(len, study.swept.values())), len(study.some_points(CHECKED_POINTS))
    return HOLDS if tried == total or _is_tested(study.rule(label)) else not_checked(f"{tried} of {total:,} were tried")


def stores_inside_steps(study: Study) -> bool:
    """Does some stored time lie inside a step of some level?"""
    return any(n % study.times for n in study.n)


def warn_of_inconsistency(study: Study) -> None:
    """Log each scheme that converges to another equation, or would store wrong states inside its steps."""
    for label in study.stepped:
        if (found := convergence(study, label)).fails:
            log.warning("%s does not converge to %s: %s; going ahead", label, study.model.name, found.reason)
        elif label in study.schemes and stores_inside_steps(study) and (within := inside_outcome(study, label)).fails:
            log.warning("%s has a wrong `inside`: %s; going ahead", label, within.reason)
