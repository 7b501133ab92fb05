"""Whether a scheme can be applied to a model at all."""

from collections.abc import Iterable

from rtm.faults import BadInput, nearest
from rtm.model.definition import Model, equation_of
from rtm.scheme.needs import NEEDS, meets
from rtm.scheme.rule import Rule
from rtm.scheme.theorem import value
from rtm.step.expansion import expanded
from rtm.study.definition import Point
from rtm.theory.prediction import model_constants


def check_suits(rule: Rule, model: Model) -> None:
    """Raise BadInput unless the model has the names and the kind of noise that the scheme needs."""
    equation = equation_of(model)
    for each in rule.formula.lacks(equation):
        if each.is_state:
            problem = f"has no state '{each.name}'; {nearest(each.name, equation.names.states)}"
        else:
            mend = nearest(each.name, equation.names.declared)
            problem = f"has no '{each.name}'; add it to the model's params or define, or correct it: {mend}"
        if rule.theory and rule.theory.model:
            problem = f"has no '{each.name}'; give it the names that `rtm check {rule.theory.model}` shows"
        raise BadInput(f"{each.where}: the model {model.name} {problem}")
    if not meets(rule.needs, equation):
        meant = ", or ".join(f"{need} noise ({NEEDS[need].meaning})" for need in rule.needs)
        raise BadInput(f"{rule.label} is for {meant}, and that of {model.name} is not such; choose another scheme")
    if rule.formula.knows_model or rule.formula.lags:
        expanded(equation, rule.formula)  # which refuses what an index makes meaningless


def check_is_defined(rule: Rule, model: Model, points: Iterable[Point]) -> None:
    """Raise BadInput if a shipped scheme's step cannot be taken at one of these combinations of parameters."""
    if not (rule.theory and (condition := rule.theory.defined_if)):
        return
    for point in points:
        constants = model_constants(equation_of(model), rule, point.params)
        if constants and not value(condition, constants):
            given = ", ".join(f"{name} = {number:g}" for name, number in constants.items())
            raise BadInput(
                f"{rule.label} needs {condition}, or its step takes the root of a negative number, and here {given}; "
                "change those, or use another scheme"
            )
