"""The equations that a scheme is checked on: one for each kind of noise, with nothing special about them."""

from functools import cache

import numpy as np

from rtm.model.definition import Model, equation_of
from rtm.model.equation import Equation

STATES = "X", "Y"
XI = 2.0  # the growth of the cubic drift
_DRIFT = {"X": "X - X^3 + 0.7*Y + cos(3*t)", "Y": "0.4 - Y^3 - 0.9*X + t*Y"}
_DIFFUSIONS = {
    "none": {},
    "additive": {"X": {"u": "0.5 + 0.3*t", "v": "0.2"}, "Y": {"v": "0.6"}},
    "scalar": {"X": {"u": "0.5*X + 0.3*Y"}, "Y": {"u": "0.4*cos(X) + 0.2*t"}},
    "diagonal": {"X": {"u": "0.5*X + 0.2*t"}, "Y": {"v": "0.6*sin(Y) + 0.3"}},
    "commutative": {"X": {"u": "0.5*X + 0.3*Y", "v": "0.4*X"}, "Y": {"u": "0.5*Y - 0.3*X", "v": "0.4*Y"}},
    "general": {"X": {"u": "0.6*Y", "v": "0.2"}, "Y": {"v": "0.5*X*(1 + t)"}},
}
# Rows of (t, X, Y). Orders are measured inside the unit ball, where a threshold has ceased to act at any usual step.
NEAR = np.array([[0.3, 0.55, -0.35], [0.6, 0.4, 0.7], [0.45, -0.5, 0.45]])
FAR = np.array([[0.8, 3.1, 2.3], [0.2, -41.0, 26.0], [0.7, 1.3e6, 0.4e6]])


@cache
def trials() -> dict[str, Equation]:
    """The trial equations, by their kind of noise. T is not 1, so that h and 1/n differ."""
    common = {"T": 1.5, "state": dict.fromkeys(STATES, 1), "drift": _DRIFT, "superlinear": {"X": "-X^3", "Y": "-Y^3"}}
    return {kind: equation_of(Model(common | {"diffusion": diffusion})) for kind, diffusion in _DIFFUSIONS.items()}
