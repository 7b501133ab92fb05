"""One path solved again, to find the very step at which it stops being finite."""

from typing import NamedTuple

import numpy as np

from rtm.scheme.cell import Cell
from rtm.solver.codegen import program
from rtm.solver.program import Paths
from rtm.solver.simulate import increments_needed, simulate
from rtm.solver.walk import Stop, noise_cost
from rtm.study.definition import Study

MOST_WORK = 2**25  # normals or states, over all steps of one pass: a few seconds
MOST_VALUES = 2**16  # recorded in one pass


class ReplayedStep(NamedTuple):
    start: float  # time
    end: float
    before: np.ndarray  # the states, all finite
    after: np.ndarray


def failing_step(study: Study, cell: Cell, seed: int, path: int, time: float) -> ReplayedStep | None:
    """`time` is one at which the path is not finite. None if the search would take long, or finds nothing."""
    equation, finest = study.equation, study.reference_n
    made = program(equation, [study.rule(cell.scheme)], noise_version=study.noise_version)
    low, high = 0, min(cell.n, int(np.ceil(time / equation.horizon * cell.n * (1 - 1e-12))))
    increments = increments_needed(made, cell, finest, cell.n)
    work = max(noise_cost(made, increments, made.steppers[cell.scheme]), cell.n * made.states)
    while work * high / cell.n <= MOST_WORK and high > low:
        steps = np.union1d([0], np.linspace(low, high, MOST_VALUES // made.states).round().astype(int))
        marks = tuple((steps * (finest // cell.n)).tolist())
        states = simulate(made, [cell], Paths(seed, path, 1, finest, marks), Stop())[0][0][0]
        if not (k := int(np.isfinite(states).all(axis=1).argmin())):
            break
        low, high = steps[k - 1], steps[k]
        if high == low + 1:
            return ReplayedStep(
                low * equation.horizon / cell.n, high * equation.horizon / cell.n, states[k - 1], states[k]
            )
    return None
