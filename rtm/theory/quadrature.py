"""Whether the word `drift_integral` is exact on a model, or leaves something rough to Gauss's rule."""

from functools import lru_cache

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import evaluate, parts
from rtm.model.equation import TIME, Equation
from rtm.step.integral import integral
from rtm.theory.pilot import pilot
from rtm.theory.switches import has_signal, switch_times


@lru_cache(maxsize=4096)
def rough_part(equation: Equation, params: tuple[float, ...]) -> sympy.Expr | None:
    """A part of the drift that is left to Gauss's rule though it holds a signal or a switch that is met, or None."""
    equation = equation.section
    paths = pilot(equation, params)
    for part in sorted(integral(equation).sampled, key=lambda part: not has_signal([part])):
        moving = [g for node in parts([part]) for g in fn.switches(node) if g.has(TIME) and g.has(*equation.x)]
        signs = np.sign(evaluate(moving, equation.values(params, paths.t, paths.x)))
        paths_cross_a_switch = (signs != signs[:1]).any()
        if has_signal([part]) or paths_cross_a_switch or switch_times([part], equation, params):
            return part
    return None
