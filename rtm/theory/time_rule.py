"""The quadrature rules in time that a scheme amounts to, measured on its own step.

On dA = [t < c] dt, one step gives the weight of the rule's nodes before c. On dB = t·[t < c] dt it gives their first
moment. So sweeping c finds each node with its weight; and likewise with dw for dt.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from rtm.model.definition import Model, equation_of
from rtm.model.equation import Equation
from rtm.noise.source import Draws
from rtm.scheme.rule import Rule
from rtm.step.stepping import change
from rtm.theory.facts import UNTAMED_SIZE

SWEEP = np.arange(-1, 2, 1 / 64) + 1 / 199  # values of c, in steps; none is a fraction that a scheme would use
DIGITS = 9  # of a node or a weight: those that Newton's method leaves in an implicit step


class TimeRule(NamedTuple):
    """Where in a step a scheme takes a coefficient, as shares of the step, and with what weights."""

    nodes: np.ndarray
    weights: np.ndarray
    is_random: bool  # the nodes depend on τ, and are given for τ = ½


_HELD = TimeRule(np.zeros(1), np.ones(1), False)


@cache
def _trial(of_noise: bool) -> Equation:
    terms = {"A": "size*where(t < c, 1, 0)", "B": "size*where(t < c, t, 0)"}
    noise = {"drift": {"A": 0}, "diffusion": {x: {"w": term} for x, term in terms.items()}}
    return equation_of(
        Model(state={"A": 0, "B": 0}, params={"size": 1, "c": 0}, **(noise if of_noise else {"drift": terms}))
    )


def _swept(rule: Rule, of_noise: bool, tau: float) -> np.ndarray:
    """The weight and the first moment of the nodes between neighbouring values of c."""
    trial = _trial(of_noise)
    at = trial.values((UNTAMED_SIZE,), 0.0, np.zeros((len(SWEEP), 2))) | {trial.p[1]: SWEEP}
    if of_noise:  # Gauss-Hermite nodes, which pick out the part of the step that is linear in Δw
        more = {source: np.zeros(1) for source in rule.formula.named_sources}
        dw = np.sqrt([3.0])
        up, down = (change(trial, rule, at, 1.0, 1.0, Draws(each, tau, more)) for each in (dw, -dw))
        step = (up - down) / (2 * dw)
    else:
        step = change(trial, rule, at, 1.0, 1.0, Draws(np.empty(0), tau))
    return np.diff(step / UNTAMED_SIZE, axis=0).T


@lru_cache(maxsize=1024)
def time_rule(rule: Rule, of_noise: bool) -> TimeRule:
    """The scheme's rule for the drift, or for the diffusion.

    A scheme that ignores it, or that knows its model and so cannot be tried, is taken to hold it from the start.
    """
    if rule.formula.knows_model:
        return _HELD
    weights, moments = _swept(rule, of_noise, 1 / 2)
    used = np.isfinite(weights) & (weights.round(DIGITS) != 0)
    if not weights[used].sum().round(DIGITS):
        return _HELD
    is_random = rule.draws_tau and not np.allclose(moments, _swept(rule, of_noise, 1.0)[1])
    return TimeRule((moments[used] / weights[used]).round(DIGITS), weights[used] / weights[used].sum(), is_random)
