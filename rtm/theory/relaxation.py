"""Fluctuations that relax within one step, which no scheme can follow from Δw alone.

A mode dz = λz dt + s dw remembers only the last 1/|λ| of its noise. If a step is longer, Δw says little of that, and
an implicit scheme puts the mode near rest on every grid alike. So no comparison of grids shows the error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtm.model.equation import DENSE, Equation
from rtm.theory.pilot import PATHS, pilot


class Relaxation(NamedTuple):
    """The error at the end of a step, from the modes that relax within one."""

    error: np.ndarray  # by state, in root mean square
    rate: float  # |Re λ| of the mode with most of it, relative to the states' ranges; 0 if there is none


def _at_point(equation: Equation, params: tuple[float, ...], h: float, t: float, x: np.ndarray) -> Relaxation:
    """The part of each fast mode's variance that Δw leaves unexplained, with the equation linearised at (t, x)."""
    rho = np.zeros((equation.size, equation.noise_count))
    rho[equation.driven, equation.driving] = np.nan_to_num(equation.rho_at(params, t, x), posinf=0, neginf=0)
    rates, modes = np.linalg.eig(np.nan_to_num(equation.slopes(params, t, x), posinf=0, neginf=0) + 0j)
    if not (fast := h * rates.real < -1).any():
        return Relaxation(np.zeros(equation.size), 0.0)
    z = h * rates[fast]
    unexplained = h * (np.expm1(2 * z.real) / (2 * z.real) - np.abs(np.expm1(z) / z) ** 2)
    driven = (np.abs(np.linalg.pinv(modes, 0)[fast] @ rho) ** 2).sum(axis=1)
    squares = np.abs(modes[:, fast]) ** 2 * driven * unexplained  # by (state, mode)
    largest = (squares.T / pilot(equation, params).scale ** 2).max(axis=1).argmax()
    return Relaxation(np.sqrt(squares.sum(axis=1)), float(-rates[fast][largest].real))


@lru_cache(maxsize=1024)
def relaxation(equation: Equation, params: tuple[float, ...], steps: int) -> Relaxation:
    """The error on a grid of so many steps, as the median over some of the pilot's points.

    It is 0 in a model too large for its modes to be found.
    """
    if equation.size > DENSE or not equation.rho:
        return Relaxation(np.zeros(equation.size), 0.0)
    paths, h = pilot(equation, params), equation.horizon / steps
    points = np.searchsorted(paths.t, np.linspace(0, paths.t[-1], PATHS + 1)[1:])
    with np.errstate(all="ignore"):
        errors, rates = zip(*(_at_point(equation, params, h, paths.t[k], paths.x[k]) for k in points))
    return Relaxation(np.nan_to_num(np.median(errors, axis=0)), float(np.median(rates)))
