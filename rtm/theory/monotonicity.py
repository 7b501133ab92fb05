"""What takes the place of a Lipschitz diffusion, for the schemes that allow a superlinear one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtm.expression.algebra import guarded
from rtm.model.equation import DENSE, Equation
from rtm.theory.hypotheses import LIPSCHITZ, probe
from rtm.theory.probing import Probe, Witness

MONOTONE, LOCAL_TERM = "joint monotonicity, with q above 2", "locally Lipschitz Milstein term"
LARGE = 4096.0  # a constant that may be this large is taken to be any
LEAST_Q = 2.001  # stands for "q above 2"
HALVINGS = 16  # in the bisection for a constant
HALVINGS_IF_LARGE = 5  # for q, in a model of more than DENSE states, where each try is costly


@dataclass(frozen=True)
class Joint:
    """What the probes find of the joint conditions on drift and diffusion. The numbers are NaN if MONOTONE fails."""

    hypotheses: dict[str, Witness | None]
    q: float  # the largest for which 2(x − y)·(μ(x) − μ(y)) + (q − 1)‖ρ(x) − ρ(y)‖² ≤ L‖x − y‖²
    moments: float  # the order up to which the solution's moments are finite


def _largest(holds: Callable[[float], bool], low: float, halvings: int) -> float:
    """The largest number for which `holds` is true, from below, by bisection of its logarithm.

    It must hold at `low`. The result is infinite if it holds at LARGE.
    """
    high = LARGE
    if holds(high):
        return math.inf
    for _ in range(halvings):
        middle = math.sqrt(low * high)
        if holds(middle):
            low = middle
        else:
            high = middle
    return low


@lru_cache(maxsize=4096)
def joint(equation: Equation, params: tuple[float, ...]) -> Joint | None:
    """Probe the joint conditions on drift and diffusion. The result is None unless the diffusion is superlinear."""
    if not probe(equation, params).hypotheses[LIPSCHITZ]:
        return None
    equation = equation.section
    with np.errstate(all="ignore"):
        prober = Probe(equation, params)
        if not prober.steeper_than(prober.slopes(equation.diffusion), 0):
            return None
        terms = tuple(guarded(term, equation.x) for vector in equation.milstein.values() for term in vector.values())
        found = {
            "locally Lipschitz diffusion": prober.undefined(equation.rho) or prober.unbounded_quotient(equation.rho),
            MONOTONE: prober.expanding(LEAST_Q),
            LOCAL_TERM: prober.unbounded_quotient(terms),
        }
        if found[MONOTONE]:
            return Joint(found, math.nan, math.nan)
        halvings = HALVINGS if len(equation.x) <= DENSE else HALVINGS_IF_LARGE
        q = _largest(lambda q: not prober.expanding(q), LEAST_Q, halvings)
        moments = _largest(prober.is_coercive, min(q, LARGE), HALVINGS) if q < math.inf else q
        return Joint(found, q, moments)
