"""The stored times and the levels of a study that does not give them."""

import math

from sympy import divisors

from rtm.expression import limits

PATH_VALUES = 2**15  # that one path of a large model stores, unless `times` is given
USUAL_TIMES = 64  # that a path stores, unless `times` is given
FEWEST_TIMES = 4  # that the default aims for, however large the model
MANY_TIMES = 256  # a default above this counts as twice as far from the aim as it is
DEFAULT_LEVELS = 7  # how many levels a study has, unless `n` is given
DEFAULT_LEVEL_MARGIN = 16  # the finest of those has at least this many times fewer steps than the reference


def default_times(steps: int, states: int) -> int:
    """How many times a path stores by default: the divisor of `steps` nearest, by ratio, to the number wanted."""
    wanted = USUAL_TIMES if states <= limits.STATES else max(FEWEST_TIMES, PATH_VALUES / states)

    def distance(times: int) -> float:
        penalty = math.log(2) if times > MANY_TIMES else 0.0
        return abs(math.log(times / wanted)) + penalty

    return min(divisors(steps), key=distance)


def default_levels(steps: int) -> tuple[int, ...]:
    """The finest divisors of the reference's steps that are well below them."""
    suitable = [d for d in divisors(steps) if d == 1 or d * DEFAULT_LEVEL_MARGIN <= steps]
    return tuple(suitable[-DEFAULT_LEVELS:])
