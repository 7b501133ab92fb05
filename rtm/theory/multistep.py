"""The one-step method that a scheme with `previous` amounts to, as h → 0.

Over a few steps that are short enough, the coefficients do not change, and the scheme is a fixed linear filter of its
increments. So all that one step's noise will ever do is found by following it with steps that have none. That, added
to the steady change in a step without noise, has the mean and the covariance that the scheme has in the long run.
"""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import numpy as np

from rtm.expression.evaluate import Values
from rtm.expression.precise import mp
from rtm.model.equation import Equation
from rtm.noise.source import Draws
from rtm.scheme.rule import Rule
from rtm.step.stepping import PRECISE, next_values, step_values
from rtm.theory.panels import Unsettled

MOST_STEPS = 64  # that are followed. They let a disturbance die away that shrinks by 0.7 in each step
DIED_AWAY = 1e-9  # of the change: two digits below what the limits are compared to
GROWS = 1.9  # over the later half of those steps. A double root at 1, the mildest instability, gives 2


class Unstable(Exception):
    """A disturbance grows from step to step, however short the steps are."""


def _changes(
    equation: Equation, rule: Rule, start: Values, xi: float, h: Any, quiet: Draws, noisy: Draws
) -> Iterator[np.ndarray]:
    """After each further step: what the noise of the second step has done, plus the last step's own change.

    The first row of `noisy` is no noise. The first step is `quiet`, since there `previous` has the present value.
    Its change in the states is undone: a start that fits the scheme exactly would hide an instability.
    """
    at = next_values(equation, rule, step_values(equation, rule, start, xi, h, quiet, PRECISE), PRECISE)
    at = {**at, **{x: start[x] for x in equation.x}}
    draws = noisy
    while True:
        before = np.stack([at[x] for x in equation.x], axis=-1)[0]
        at = next_values(equation, rule, step_values(equation, rule, at, xi, h, draws, PRECISE), PRECISE)
        yield np.stack([at[x] for x in equation.x], axis=-1) - before
        draws = quiet


def lasting_change(
    equation: Equation, rule: Rule, start: Values, xi: float, h: Any, quiet: Draws, noisy: Draws
) -> np.ndarray:
    """The change that is due to one step, by (row of `noisy` but its first, state). That first row is `quiet`.

    Raises Unstable if it grows without bound, and Unsettled if it cannot be told.
    """
    # Terms of order h^(3/2) build up from step to step, and are far below this.
    negligible = np.array([abs(start[x][0]) for x in equation.x]) * (h / equation.horizon) ** mp.mpf(1.25)
    # The mean of two steps in a row is steady even for the leapfrog rule, whose second root is −1.
    means = ((a + b) / 2 for a, b in pairwise(_changes(equation, rule, start, xi, h, quiet, noisy)))
    sizes = []
    steady = 0  # steps in a row; a value from further back than one step comes only after a pause
    for old, new in islice(pairwise(means), MOST_STEPS):
        is_moving = np.abs(new - old) > DIED_AWAY * np.abs(new) + negligible
        steady = 0 if is_moving.any() else steady + 1
        if steady >= rule.formula.lags:
            return new[1:]
        sizes.append(np.abs(new) + negligible)
    if (sizes[-1] > GROWS * sizes[MOST_STEPS // 2 - 1]).any():
        raise Unstable("it is not zero-stable: however small h is, a disturbance grows from step to step")
    raise Unsettled(f"what one step leaves in its memory has not died away after {MOST_STEPS} more")
