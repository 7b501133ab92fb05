"""Fluctuations that relax within one step, which no scheme can follow from Δw alone.

A mode dz = λz dt + s dw remembers only the last 1/|λ| of its noise. If a step is longer, Δw says little of that, and
an implicit scheme puts the mode near rest on every grid alike. So no comparison of grids shows the error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtm.expression.evaluate import EPSILON
from rtm.model.equation import DENSE, Equation
from rtm.theory.pilot import PATHS, pilot


class Relaxation(NamedTuple):
    """The error at the end of a step, of any scheme that sees only Δw."""

    error: np.ndarray  # by state, in root mean square
    rate: float  # the fastest at which a mode decays


def _unexplained(slopes: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Each state's variance after one step of dx = slopes·x dt + ρ dw, given Δw. The step has length 1.

    That is ∫E(s)ρρᵀE(s)ᵀ ds less mmᵀ, with E(s) = exp(s·slopes) and m = ∫E(s)ρ ds. Both integrals are doubled up from a
    step so short that Euler's is exact.
    """
    doublings = np.finfo(float).nmant
    growth, mean, covariance = (np.ldexp(each, -doublings) for each in (slopes, rho, rho @ rho.T))
    for _ in range(doublings):
        flow = np.eye(len(slopes)) + growth
        mean, covariance = mean + flow @ mean, covariance + flow @ covariance @ flow.T
        growth = 2 * growth + growth @ growth  # the identity is kept apart, to lose no digit
    return np.maximum(np.diag(covariance) * (1 - doublings * EPSILON) - (mean**2).sum(axis=1), 0)


def _at_point(equation: Equation, params: tuple[float, ...], h: float, t: float, x: np.ndarray) -> Relaxation:
    """The error of one step with the equation linearised at (t, x). The work is in units of each state's range."""
    scale = pilot(equation, params).scale
    rho = np.zeros((equation.size, equation.noise_count))
    rho[equation.driven, equation.driving] = equation.rho_at(params, t, x)
    rho, slopes = rho / scale[:, None] * np.sqrt(h), equation.slopes(params, t, x) * (scale / scale[:, None]) * h
    rho, slopes = (np.where(np.isfinite(each), each, 0) for each in (rho, slopes))
    return Relaxation(scale * np.sqrt(_unexplained(slopes, rho)), float(-np.linalg.eigvals(slopes).real.min() / h))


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
    return Relaxation(np.nan_to_num(np.median(errors, axis=0), posinf=0), max(0.0, float(np.median(rates))))
