"""Facts about a scheme that its text does not settle, and which are therefore measured on its step."""

from functools import cache, lru_cache
from typing import Any

import numpy as np

from rtm.model.definition import Model, equation_of
from rtm.model.equation import Equation
from rtm.noise.source import Draws
from rtm.scheme import words
from rtm.scheme.family import Choices
from rtm.scheme.rule import Rule
from rtm.step.stepping import change

# The trial is dX = −λX dt with hλ = RESOLVED, so that a consistent scheme that ignores units takes Euler's step.
RESOLVED = 1e-3
# Values of (X, λ). At the first few, a threshold in any usual units is out of reach. At the others, the state or the
# drift is beyond any threshold that is a power of the step.
UNTAMED_SIZE = 1e-12
SMALL = (0.5, 1.0), (UNTAMED_SIZE, 1.0)
LARGE = (1e30, 1.0), (0.5, 1e30)
DEPARTS = 0.5  # of Euler's step. The two kinds of scheme lie near 0 and at 1 or more, so the value matters little
TAUS = (np.arange(64) + 0.5) / 64


@cache
def _decay() -> Equation:
    return equation_of(Model(state={"X": 1}, params={"rate": 1}, drift={"X": "-rate*X"}))


def _follows_the_drift(rule: Rule, points: tuple[tuple[float, float], ...]) -> np.ndarray:
    """Whether the scheme's mean step is about Euler's, at each (X, λ) of the trial equation."""
    x, rate = np.array(points).T[..., None]
    at = _decay().values((1.0,), 0.0, x[..., None]) | {_decay().p[0]: rate}
    steps = change(_decay(), rule, at, 1.0, RESOLVED / rate, Draws(np.empty(0), TAUS))[..., 0]
    return np.abs(steps.mean(axis=1, keepdims=True) / (-RESOLVED * x) - 1) < DEPARTS


@lru_cache(maxsize=1024)
def tames(rule: Rule) -> bool:
    """Does the scheme follow a drift while sizes are small, and cease to once the state or the drift is large?

    Such a scheme depends on the units. Taming, clipping and projection do that; a splitting or a change of variables,
    though it is nonlinear too, does not. One that knows its model cannot be tried, and is taken not to.
    """
    drifts = words.drift, words.superlinear, words.drift_integral, words.stratonovich_drift
    if rule.formula.is_linear or rule.formula.knows_model or not any(map(rule.formula.uses, drifts)):
        return False
    follows = _follows_the_drift(rule, SMALL + LARGE)
    return bool(follows[: len(SMALL)].any() and not follows[len(SMALL) :].all())


def tames_every_step(rule: Rule) -> bool:
    """Does a taming act in every step, and not only past a threshold? The scheme then has a bias at every n."""
    return tames(rule) and not rule.formula.has_threshold


def relative(rule: Rule, **changes: Any) -> str:
    """The name of the nearest of the sixteen, after `changes` to its `randomized`, `taming` or `milstein`."""
    if rule.is_implicit:
        taming = "implicit"
    elif tames(rule):
        taming = "tamed" if tames_every_step(rule) else "clipped"
    else:
        taming = ""
    return Choices(rule.draws_tau, taming, rule.has_milstein_term)._replace(**changes).name
