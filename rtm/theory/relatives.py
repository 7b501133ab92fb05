"""The shipped scheme to advise in place of another, when that one fails in some way."""

from rtm.model.equation import Equation
from rtm.scheme.cell import Cell
from rtm.scheme.definition import shipped_rule
from rtm.scheme.rule import Rule
from rtm.theory.monotonicity import MONOTONE, joint
from rtm.theory.reference import HARMLESS_SHARE, free_of_units
from rtm.theory.taming import share_lost


def randomized(rule: Rule) -> str:
    return rule.relative(randomized=True, milstein=not rule.is_euler)


def plain(rule: Rule) -> str:
    return rule.relative(taming="")


def with_milstein_term(rule: Rule) -> str:
    return rule.relative(milstein=True)


def inexact(equation: Equation, rule: Rule) -> str:
    """For a scheme that solves this equation exactly: one that does not."""
    return (
        rule.relative(milstein=False)
        if rule.has_milstein_term and equation.has_milstein_term
        else rule.relative(taming="tamed")
    )


def for_superlinear_noise(equation: Equation, rule: Rule, params: tuple[float, ...]) -> str:
    """One that is free of units and allows this noise. Nothing if the noise is not such, or none is known to."""
    if not (weaker := joint(equation, params)) or weaker.hypotheses[MONOTONE]:
        return ""
    return "split_step_milstein" if rule.has_milstein_term else "split_step_euler"


def _clipped(equation: Equation, rule: Rule, params: tuple[float, ...], n: int, most_lost: float) -> str:
    name = rule.relative(taming="clipped")
    return name if share_lost(equation, shipped_rule(name), Cell(name, n, params, 0.0)) <= most_lost else ""


def stable(equation: Equation, rule: Rule, params: tuple[float, ...], n: int) -> str:
    """For a plain scheme that diverges: the clipped one, if the units suit it at n steps, or else the implicit."""
    return _clipped(equation, rule, params, n, HARMLESS_SHARE) or rule.relative(taming="implicit")


def without_bias_at(equation: Equation, rule: Rule, params: tuple[float, ...], n: int, coarsest: int) -> str:
    """For a scheme whose taming is most of its error: one with a taming that does nothing at n steps, or with none."""
    if other := for_superlinear_noise(equation, rule, params):
        return other
    other = _clipped(equation, rule, params, n, 0.01 / n)
    return other if other not in ("", rule.label) else rule.relative(taming=free_of_units(equation, params, coarsest))
