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


@dataclass(frozen=True)
class Joint:
    hypotheses: dict[str, Witness | None]
    q: float  # the largest for which 2(x − y)·(μ(x) − μ(y)) + (q − 1)‖ρ(x) − ρ(y)‖² ≤ L‖x − y‖²
    moments: float  # the order up to which the solution's are finite


def _largest(holds: Callable[[float], bool], low: float, halvings: int) -> float:
    """From below. It holds at `low`."""
    if holds(high := LARGE):
        return math.inf
    for _ in range(halvings):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


@lru_cache(maxsize=4096)
def joint(equation: Equation, params: tuple[float, ...]) -> Joint | None:
    """None unless the diffusion is superlinear."""
    if not probe(equation, params).hypotheses[LIPSCHITZ]:
        return None
    equation = equation.section
    with np.errstate(all="ignore"):
        test, halvings = Probe(equation, params), 16 if len(equation.x) <= DENSE else 5
        if not test.steeper_than(test.slopes(equation.diffusion), 0):
            return None
        terms = tuple(guarded(term, equation.x) for vector in equation.milstein.values() for term in vector.values())
        found = {
            "locally Lipschitz diffusion": test.undefined(equation.rho) or test.close(equation.rho),
            MONOTONE: test.expanding(2.001),
            LOCAL_TERM: test.close(terms),
        }
        if found[MONOTONE]:
            return Joint(found, math.nan, math.nan)
        q = _largest(lambda q: not test.expanding(q), 2.001, halvings)
        return Joint(found, q, _largest(test.is_coercive, min(q, LARGE), 16) if q < math.inf else q)
