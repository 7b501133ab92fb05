"""What a study's audit consists of. It follows from the settings alone, so no extension changes it."""

from dataclasses import replace
from itertools import accumulate
from operator import mul

import numpy as np
from sympy import factorint

from rtm.expression.evaluate import parts
from rtm.model.equation import Equation
from rtm.model.switches import may_jump
from rtm.scheme.cell import EXACT
from rtm.scheme.family import SCHEMES, Scheme
from rtm.simd import LANES
from rtm.store.layout import Audit

MOST_TIMES, FEWEST_TIMES, TIMES_BY_STATES = 2048, 128, 8192
# Past these, an implicit witness would cost more to compile and to run than the study itself.
IMPLICIT_STATES, IMPLICIT_OPERATIONS = 12, 2000


def witness(equation: Equation, reference: Scheme) -> Scheme:
    """It follows from the model's form alone, so no extension changes it. It needs areas only if the reference does."""
    small = len(equation.x) <= IMPLICIT_STATES and len(parts(equation.drift)) <= IMPLICIT_OPERATIONS
    implicit = small and reference.taming != "implicit" and not may_jump(equation)
    found = Scheme(True, "implicit" if implicit else "", reference.milstein)
    return replace(found, randomized=False) if found == reference else found


def _factors(number: int) -> list[int]:
    return [int(prime) for prime in factorint(number, multiple=True)]


def _halvings(steps: int) -> tuple[int, ...]:
    """Both must have one ratio. If no small one divides the steps twice, there is a single halving."""
    for ratio in 2, 3, 5, 7:
        if steps % ratio**2 == 0:
            return steps, steps // ratio, steps // ratio**2
    return steps, *(steps // factor for factor in _factors(steps)[:1])


def design(equation: Equation, reference: str, steps: int, times: int) -> Audit:
    stepped = reference != EXACT
    return Audit(
        seed=0,  # whatever the study's, so that no selection or extension of seeds changes a verdict
        paths=LANES,
        schemes=(reference, witness(equation, SCHEMES[reference]).name) if stepped else (),
        n=_halvings(steps) if stepped else (),
        grids=tuple(sorted({1, *accumulate(_factors(steps // times), mul, initial=times)})),
        dense=int(np.clip(TIMES_BY_STATES // len(equation.x), FEWEST_TIMES, MOST_TIMES)),
    )
