"""One path solved again, to find the very step at which it stops being finite."""

from typing import NamedTuple

import numpy as np

from rtm.scheme.cell import Cell
from rtm.solver.codegen import program
from rtm.solver.program import Paths
from rtm.solver.simulate import increments_needed, simulate
from rtm.solver.sources import noise_cost
from rtm.solver.walk import Stop
from rtm.study.definition import Study

MOST_WORK = 2**25  # normals or states, over all steps of one pass: a few seconds
MOST_VALUES = 2**16  # recorded in one pass
TIME_SLACK = 1e-12  # relative, so that a time which is rounded up from a step's end does not count as the next step's


class ReplayedStep(NamedTuple):
    """The step in which a path stopped being finite: its two times, and the states at each."""

    start: float  # time
    end: float
    before: np.ndarray  # the states, all finite
    after: np.ndarray


def failing_step(study: Study, cell: Cell, seed: int, path: int, time: float) -> ReplayedStep | None:
    """The first step after which a path is not finite, given a `time` at which it is not.

    Returns None if the search would take long, or finds nothing.
    """
    equation, finest = study.equation, study.reference_n
    kernels = program(equation, [study.rule(cell.scheme)], noise_version=study.noise_version)
    low = 0  # the path is finite after `low` steps, and not after `high`
    high = min(cell.n, int(np.ceil(time / equation.horizon * cell.n * (1 - TIME_SLACK))))
    increments = increments_needed(kernels, cell, finest, cell.n)
    work = max(noise_cost(kernels, increments, kernels.steppers[cell.scheme].sources), cell.n * kernels.states)
    while work * high / cell.n <= MOST_WORK and high > low:
        steps = np.union1d([0], np.linspace(low, high, MOST_VALUES // kernels.recorded).round().astype(int))
        marks = tuple((steps * (finest // cell.n)).tolist())
        states = simulate(kernels, [cell], Paths(seed, path, 1, finest, marks), Stop())[0][0][0, :, : kernels.states]
        k = int(np.isfinite(states).all(axis=1).argmin())  # the first that is not finite, or 0 if all are
        if k == 0:
            break
        low, high = steps[k - 1], steps[k]
        if high == low + 1:
            return ReplayedStep(
                low * equation.horizon / cell.n, high * equation.horizon / cell.n, states[k - 1], states[k]
            )
    return None
