"""What a taming does to the drift at given points, in NumPy."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from rtm.model.equation import Equation
from rtm.noise.source import Draws
from rtm.scheme.cell import Cell
from rtm.scheme.rule import Rule
from rtm.step.stepping import change
from rtm.theory.facts import tames
from rtm.theory.hypotheses import poles
from rtm.theory.outcome import HOLDS, Outcome, not_checked
from rtm.theory.pilot import pilot

POLE_STEPS = 16  # so near a pole in time, no scheme follows the drift, and a taming is a help


@lru_cache(maxsize=64)
def _without_noise(equation: Equation) -> Equation:
    return replace(equation, diffusion=())


def measurability(equation: Equation, rule: Rule) -> Outcome:
    """HOLDS if what the scheme's taming does to this drift can be measured here; or else why it cannot."""
    if rule.formula.knows_model and not rule.is_shipped:
        return not_checked("a taming is measured on a trial equation, which lacks the names that the scheme uses")
    if equation.count and rule.is_implicit and tames(rule):
        return not_checked("it is implicit, and the model has an index; only the audit sees what its taming does")
    return HOLDS


def drift_of(equation: Equation, rule: Rule | None, cell: Cell, t: Any, x: np.ndarray) -> np.ndarray:
    """The drift that a scheme uses at time t and states x[..., i]: how fast it would move with no noise."""
    at = equation.values(cell.params, t, x)
    h = equation.horizon / cell.n
    if rule is None or not tames(rule) or measurability(equation, rule).is_unchecked:
        return equation.drift_at(cell.params, t, x)
    return change(_without_noise(equation), rule, at, cell.xi, h, Draws(np.empty(0), 0.0)) / h


@lru_cache(maxsize=1024)
def share_lost(equation: Equation, rule: Rule, cell: Cell) -> float:
    """The share of ∫|μ_i| dt that the taming removes along the pilot's paths, for the state i that loses the most.

    The starting point is given the weight of one step.
    """
    paths = pilot(equation, cell.params)
    weight = np.where(paths.t == 0, equation.horizon / cell.n, paths.weight) * clear_of_poles(equation, cell, paths.t)
    with np.errstate(all="ignore"):
        lost = np.nan_to_num(np.abs(drift_of(equation, rule, cell, paths.t, paths.x) - paths.drift))
        shares = np.nan_to_num(weight @ lost / (weight @ np.nan_to_num(np.abs(paths.drift))))
        return min(1.0, float(shares.max()))


def percent(share: float) -> str:
    """A share as a percentage, which is never rounded up to 100%."""
    return f"{min(99.9, 100 * share):.3g}%"


def clear_of_poles(equation: Equation, cell: Cell, t: np.ndarray) -> np.ndarray:
    """Whether each of the times `t` is more than POLE_STEPS steps from every pole of the coefficients."""
    distances = np.abs(np.subtract.outer(t, poles(equation, cell.params)))
    return distances.min(axis=1, initial=np.inf) > POLE_STEPS * equation.horizon / cell.n
