"""Faults that the last levels share, and that no difference between them can show.

Each is measured on the equation, as it is for the reference of a study, as a share of the range of the states.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtm.analysis.departures import departure_counter
from rtm.analysis.time_error import TimeError
from rtm.model.equation import Equation
from rtm.multilevel.hierarchy import NOT_FALLING
from rtm.multilevel.problem import Case, Problem
from rtm.multilevel.series import REFINEMENT
from rtm.noise import stored_times
from rtm.scheme.cell import Cell
from rtm.scheme.rule import Rule
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop
from rtm.theory.cuts import holds_time, most_cuts
from rtm.theory.facts import tames
from rtm.theory.pilot import pilot
from rtm.theory.reference import amplitude_change, stiffness, unresolved_oscillation
from rtm.theory.relaxation import relaxation
from rtm.theory.taming import percent, share_lost

TIMES = 16  # at which the error from a coefficient's course in time is measured
FOLLOWED_PATHS, FOLLOWED_TIMES, FOLLOWED_VALUES = 1024, 1024, 2**22  # the most, in the search for departures


class Fault(NamedTuple):
    share: float
    cause: str


def _faults(equation: Equation, rule: Rule, cell: Cell, read: tuple[int, ...]) -> Iterator[tuple[str, Fault]]:
    """Yield each kind of fault that the cell may have, with its size. `read` are the states in the quantities."""
    scale = pilot(equation, cell.params).scale
    if holds_time(equation) and most_cuts(equation):
        measurement = TimeError(equation, rule, cell, min(TIMES, cell.n), 1)
        for is_noise in False, True:
            if miss := measurement.miss(is_noise):
                yield "diffusion" if is_noise else "drift", Fault(float((miss.error / scale).max()), miss.cause)
    if tames(rule):
        lost = share_lost(equation, rule, cell)
        yield "taming", Fault(lost, f"its taming depends on the units, and removes {percent(lost)} of the drift")
    if change := amplitude_change(equation, rule, cell.params, cell.n):
        cause = f"its steps {'heat' if change > 0 else 'damp away'} an oscillation that the equation keeps"
        yield "oscillation", Fault(abs(change), cause)
    if kept := unresolved_oscillation(equation, cell.params, cell.n):
        yield "period", Fault(kept, "its steps are too long to follow an oscillation")
    if read and stiffness(equation, cell.params, cell.n)[1] > 1:
        error, rate = relaxation(equation, cell.params, cell.n)
        if rate * equation.horizon > cell.n:
            cause = f"its steps miss fluctuations that relax in about {1 / rate:.1g}"
            yield "relaxation", Fault(float((error / scale)[list(read)].max()), cause)


@lru_cache(maxsize=4096)
def _by_kind(equation: Equation, rule: Rule, cell: Cell, read: tuple[int, ...]) -> dict[str, Fault]:
    with np.errstate(all="ignore"):
        return dict(_faults(equation, rule, cell, read))


def blind_spot(problem: Problem, case: Case, n: int, negligible: float) -> str:
    """What the level of n steps misses as the one before does, in words; or "" if there is nothing.

    A fault that shrinks from one to the other shows in their difference. One below the share `negligible` is let pass.
    """
    equation, rule, cell = problem.study.equation, problem.study.rule(case.scheme), problem.cell(case, n)
    held = [*problem.expressions, *problem.equation.quantities.expressions]
    rows = (rows.all for x, rows in zip(equation.x, equation.state_rows) if any(each.has(x) for each in held))
    read = tuple(int(row) for each in rows for row in each)
    for kind, fault in _by_kind(equation, rule, cell, read).items():
        if fault.share > negligible:
            before = _by_kind(equation, rule, replace(cell, n=n // REFINEMENT), read).get(kind)
            if before is None or fault.share > NOT_FALLING * before.share:
                return fault.cause
    return ""


def departures(problem: Problem, case: Case, n: int) -> tuple[int, int, int]:
    """Follow some paths of n steps. Returns how many, how many leave the domain, and how many cross a pole."""
    cell, times = problem.cell(case, n), min(n, FOLLOWED_TIMES)
    program = problem.program
    counter = departure_counter(problem.study.model, cell.params, stored_times(program.horizon, times), times)
    if counter is None:
        return 0, 0, 0
    paths = int(np.clip(FOLLOWED_VALUES // max(times * program.recorded, n // REFINEMENT**2), 1, FOLLOWED_PATHS))
    ((values, _),) = simulate(program, [cell], Paths(case.seed, 0, paths, n, times), Stop())
    found = counter.departures(values[..., : program.states], n)
    return paths, found.outside, found.across_pole
