"""What a study's audit consists of. It follows from the settings alone, so no extension changes it."""

from itertools import accumulate
from operator import mul

import numpy as np
from sympy import factorint

from rtm.expression import limits
from rtm.model.equation import Equation
from rtm.scheme.rule import Rule
from rtm.simd import LANES
from rtm.store.layout import Audit
from rtm.theory.reference import witness

MOST_TIMES, FEWEST_TIMES, TIMES_BY_STATES = 2048, 128, 8192


def _factors(number: int) -> list[int]:
    return [int(prime) for prime in factorint(number, multiple=True)]


def _halvings(steps: int) -> tuple[int, ...]:
    """Both must have one ratio. If no small one divides the steps twice, there is a single halving."""
    for ratio in 2, 3, 5, 7:
        if steps % ratio**2 == 0:
            return steps, steps // ratio, steps // ratio**2
    return steps, *(steps // factor for factor in _factors(steps)[:1])


def design(equation: Equation, reference: Rule | None, steps: int, times: int) -> Audit:
    """`reference` is None for a closed form."""
    states, is_large = equation.size, equation.size > limits.STATES
    return Audit(
        seed=0,  # whatever the study's, so that no selection or extension of seeds changes a verdict
        paths=LANES,
        schemes=(reference.label, witness(equation, reference)) if reference else (),
        n=_halvings(steps) if reference else (),
        grids=tuple(sorted({1, *accumulate(_factors(steps // times), mul, initial=times)})),
        dense=max(8, FEWEST_TIMES * limits.STATES // states)
        if is_large
        else int(np.clip(TIMES_BY_STATES // states, FEWEST_TIMES, MOST_TIMES)),
        by_state=not is_large,
    )
