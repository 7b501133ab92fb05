"""The shipped scheme to advise in place of another, when that one fails in some way."""

from rtm.model.equation import Equation
from rtm.scheme.cell import Cell
from rtm.scheme.definition import shipped_rule
from rtm.scheme.rule import Rule
from rtm.theory.facts import relative
from rtm.theory.monotonicity import MONOTONE, joint
from rtm.theory.reference import HARMLESS_SHARE, free_of_units
from rtm.theory.taming import share_lost

IDLE_SHARE = 0.01  # of one step's drift: a clipping that loses no more than this over [0, T] counts as doing nothing


def randomized(rule: Rule) -> str:
    """The nearest randomized scheme of the sixteen. It has the Milstein term unless `rule` is known to lack one."""
    return relative(rule, randomized=True, milstein=not rule.is_euler)


def plain(rule: Rule) -> str:
    """The nearest of the sixteen that is explicit and untamed."""
    return relative(rule, taming="")


def implicit(rule: Rule) -> list[str]:
    """The nearest implicit scheme of the sixteen; and then, if that lacks the Milstein term, the same with it."""
    return list(dict.fromkeys([relative(rule, taming="implicit"), relative(rule, taming="implicit", milstein=True)]))


def with_milstein_term(rule: Rule) -> str:
    return relative(rule, milstein=True)


def inexact(equation: Equation, rule: Rule) -> str:
    """A scheme that does not solve this equation exactly, to replace one that does."""
    if rule.has_milstein_term and equation.has_milstein_term:
        return relative(rule, milstein=False)
    return relative(rule, taming="tamed")


def for_superlinear_noise(equation: Equation, rule: Rule, params: tuple[float, ...]) -> str:
    """A scheme that is free of units and allows this superlinear noise.

    The result is "" if the noise is not superlinear, or if no scheme is known to allow it.
    """
    weaker = joint(equation, params)
    if not weaker or weaker.hypotheses[MONOTONE]:
        return ""
    return "split_step_milstein" if rule.has_milstein_term else "split_step_euler"


def _clipped_if_harmless(equation: Equation, rule: Rule, params: tuple[float, ...], n: int, most_lost: float) -> str:
    """The nearest clipped scheme, if at n steps it loses at most the share `most_lost` of the drift; or ""."""
    name = relative(rule, taming="clipped")
    return name if share_lost(equation, shipped_rule(name), Cell(name, n, params, 0.0)) <= most_lost else ""


def stable(equation: Equation, rule: Rule, params: tuple[float, ...], n: int) -> str:
    """A replacement for a plain scheme that diverges: clipped, if the units suit that at n steps, or else implicit."""
    return _clipped_if_harmless(equation, rule, params, n, HARMLESS_SHARE) or relative(rule, taming="implicit")


def without_bias_at(equation: Equation, rule: Rule, params: tuple[float, ...], n: int, coarsest: int) -> str:
    """A replacement for a scheme whose taming is most of its error.

    Its taming does nothing at n steps; or it has none, and is stable from `coarsest` steps on.
    """
    if other := for_superlinear_noise(equation, rule, params):
        return other
    other = _clipped_if_harmless(equation, rule, params, n, IDLE_SHARE / n)
    if other not in ("", rule.label):
        return other
    return relative(rule, taming=free_of_units(equation, params, coarsest))
