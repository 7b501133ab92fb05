"""What a taming does to the drift at given points, in NumPy."""

from typing import Any

import numpy as np

from rtm.expression.evaluate import evaluate
from rtm.model.equation import Equation
from rtm.model.hypotheses import poles
from rtm.model.pilot import pilot
from rtm.scheme import formula
from rtm.scheme.cell import EXACT, Cell
from rtm.scheme.family import SCHEMES

POLE_STEPS = 16  # so near a pole in time, no scheme follows the drift, and a taming is a help


def drift_of(equation: Equation, cell: Cell, t: Any, x: np.ndarray) -> np.ndarray:
    """The drift that the cell's scheme uses at time t and states x[..., i]."""
    step = {formula.s: t, formula.h: equation.horizon / cell.n, formula.per_n: 1 / cell.n, formula.xi: cell.xi}
    drift = equation.drift if cell.scheme == EXACT else formula.explicit_drift(equation, SCHEMES[cell.scheme])
    return evaluate(drift, equation.values(cell.params, t, x) | step)


def share_lost(equation: Equation, cell: Cell) -> float:
    """Of ∫|μ_i| dt along the pilot's paths, for the state i that loses the most. The start stands for a step."""
    paths = pilot(equation, cell.params)
    weight = np.where(paths.t == 0, equation.horizon / cell.n, paths.weight) * clear_of_poles(equation, cell, paths.t)
    with np.errstate(all="ignore"):
        lost = weight @ np.nan_to_num(np.abs(drift_of(equation, cell, paths.t, paths.x) - paths.drift))
        return min(1.0, float(np.nan_to_num(lost / (weight @ np.nan_to_num(np.abs(paths.drift)))).max()))


def percent(share: float) -> str:
    return f"{min(99.9, 100 * share):.3g}%"


def clear_of_poles(equation: Equation, cell: Cell, t: np.ndarray) -> np.ndarray:
    distances = np.abs(np.subtract.outer(t, poles(equation, cell.params)))
    return distances.min(axis=1, initial=np.inf) > POLE_STEPS * equation.horizon / cell.n
