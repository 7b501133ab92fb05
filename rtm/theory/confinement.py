"""Whether a scheme keeps to a model's `domain`, measured by taking single steps from ever nearer to its edge."""

from functools import lru_cache

import numpy as np

from rtm.model.equation import DENSE, Equation
from rtm.noise.source import Draws
from rtm.scheme.rule import Rule
from rtm.step.stepping import change
from rtm.theory.pilot import pilot
from rtm.theory.poles import rays
from rtm.theory.probing import REACHES
from rtm.theory.samples import GOLDEN, TAIL_DISTANCE, draws_from, normals_needed, third_degree

_BISECTIONS = int(-np.log2(REACHES[0]))  # which bring a point to within the probes' first reach of the edge


def _towards_the_edge(equation: Equation, params: tuple[float, ...]) -> np.ndarray:
    """Rows of (t, x) inside the domain: on the pilot's paths, and from there up to where each ray first leaves it."""
    points = rays(equation, params)
    inside = equation.is_inside(params, points[..., 0], points[..., 1:])
    found = [points[inside[:, 0], 0]]
    (leaving,) = np.nonzero(inside[:, 0] & ~inside.all(axis=1))
    first_outside = inside[leaving].argmin(axis=1)
    inner, outer = points[leaving, first_outside - 1], points[leaving, first_outside]
    for _ in range(_BISECTIONS if len(leaving) else 0):
        middle = (inner + outer) / 2
        is_inside = equation.is_inside(params, middle[:, 0], middle[:, 1:])[:, None]
        inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
        found.append(middle[is_inside[:, 0]])
    return np.concatenate(found)


def _trial_draws(equation: Equation, rule: Rule) -> Draws:
    """The noise of the trial steps: some of usual size, and some with every normal at ±TAIL_DISTANCE."""
    count = normals_needed(equation, rule)
    usual = third_degree(count)[0] if count else np.zeros((1, 0))
    z = np.concatenate([usual, TAIL_DISTANCE * np.sign(usual[:: len(usual) // 2 or 1])])
    return draws_from(equation, rule, z, np.arange(1, len(z) + 1) * GOLDEN % 1)


@lru_cache(maxsize=1024)
def keeps_to_domain(equation: Equation, rule: Rule, params: tuple[float, ...], n: int, xi: float = 0.0) -> bool:
    """Whether every trial step of length T/n ends inside the domain, with noise of up to six standard deviations.

    A model of more than DENSE states is too costly to try, and gives False.
    """
    equation = equation.section
    if equation.size > DENSE:
        return False
    h = equation.horizon / n
    points = _towards_the_edge(equation, params)[:, None]
    t, x = np.minimum(points[..., 0], equation.horizon - h), points[..., 1:]
    scale = pilot(equation, params).scale
    draws = _trial_draws(equation, rule).scaled(np.sqrt(h))
    for some in np.array_split(np.arange(len(points)), equation.size):  # a few at a time, for the Jacobians' sake
        if len(some):
            after = x[some] + change(equation, rule, equation.values(params, t[some], x[some]), xi, h, draws)
            is_fair = equation.is_inside(params, t[some], x[some])  # moving t may have put it outside
            # Newton's method may fail so deep in a steep pole that no path comes there.
            is_deep = (h * np.abs(equation.drift_at(params, t[some], x[some])) > scale).any(axis=-1)
            is_fair = is_fair & ~(is_deep & np.isnan(after).any(axis=-1))
            if (is_fair & ~equation.is_inside(params, t[some] + h, after)).any():
                return False
    return True
