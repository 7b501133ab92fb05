"""What a study's audit consists of. It follows from the settings alone."""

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

# The audit looks at about TIMES_BY_STATES / states times, within these bounds.
TIMES_BY_STATES = 8192
MOST_TIMES = 2048
FEWEST_TIMES = 128
FEWEST_TIMES_IF_LARGE = 8  # the lower bound for a model of more than limits.STATES states
# A sample of chosen paths costs about as much as 100 of the study's. One for every PATHS_PER_SAMPLE adds a tenth.
PATHS_PER_SAMPLE = 1024
MOST_SAMPLES = 8
FEWEST_PATHS = 256  # in a smaller study, a path that matters is one of so few that `heavy_tail` tells of it
MOST_CHOSEN_VALUES = 2**21  # of one scheme and n on the chosen paths, unless one sample has more; the report holds six


def _factors(number: int) -> list[int]:
    """The prime factors in ascending order, with repeats: [2, 2, 3] for 12."""
    return [int(prime) for prime in factorint(number, multiple=True)]


def _halvings(steps: int) -> tuple[int, ...]:
    """The reference's steps, followed by those of up to two coarser grids.

    The two coarsenings must have one ratio. If no small one divides the steps twice, there is a single coarsening.
    """
    for ratio in 2, 3, 5, 7:
        if steps % ratio**2 == 0:
            return steps, steps // ratio, steps // ratio**2
    return steps, *(steps // factor for factor in _factors(steps)[:1])


def _dense_times(states: int) -> int:
    """About how many times the audit looks at, for a model of this many states."""
    if states > limits.STATES:
        return max(FEWEST_TIMES_IF_LARGE, FEWEST_TIMES * limits.STATES // states)
    return int(np.clip(TIMES_BY_STATES // states, FEWEST_TIMES, MOST_TIMES))


def design(equation: Equation, reference: Rule | None, steps: int, times: int) -> Audit:
    """The audit of a study whose reference takes `steps` steps. `reference` is None for a closed form."""
    return Audit(
        seed=0,  # whatever the study's, so that no selection or extension of seeds changes a verdict
        paths=LANES,
        schemes=(reference.label, witness(equation, reference)) if reference else (),
        n=_halvings(steps) if reference else (),
        grids=tuple(sorted({1, *accumulate(_factors(steps // times), mul, initial=times)})),
        dense=_dense_times(equation.size),
        by_state=equation.size <= limits.STATES,
    )


def chosen_samples(audit: Audit, paths: int, values: int) -> int:
    """How many samples of the study's own paths the audit takes, of its `paths` with so many stored `values` each."""
    if paths < FEWEST_PATHS or len(audit.n) < 2:
        return 0
    return max(1, min(MOST_SAMPLES, paths // PATHS_PER_SAMPLE, MOST_CHOSEN_VALUES // (audit.paths * values)))
