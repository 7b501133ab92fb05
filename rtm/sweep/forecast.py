"""The dry run: what a study would take, answered in seconds whatever the study."""

import math
import re
import time
from dataclasses import dataclass

from rtm.noise.areas import LEVY_AREAS
from rtm.simd.compiler import is_ready
from rtm.solver.program import Paths, Program, Stepper
from rtm.solver.simulate import simulate
from rtm.solver.sources import kernels_of, noise_cost
from rtm.solver.walk import LOOP, Stop
from rtm.store.growth import carried_ledger
from rtm.study.definition import Study
from rtm.study.settings import Settings
from rtm.sweep.plan import plan, worker_bytes
from rtm.sweep.reuse import SourceStore
from rtm.sweep.tasks import Tasks

# A scheme is timed if that needs little compiling, and while there is time. Otherwise its operations are counted.
TRIAL_LINES = 150  # the longest step that is compiled just to be timed
TRIAL_SECONDS = 3.0  # after which no more schemes are timed
TRIAL_NORMALS = 2**16  # about the most that one path of a trial draws
TRIAL_STEP = 1e-5  # seconds for one step of one path; a slower scheme is not timed
TRIAL_PATHS, MOST_TRIAL_STEPS = 128, 2048
# Seconds for one path, as on AVX-512: to draw a normal, for an arithmetic operation, and for a function such as exp.
NORMAL_SECONDS, OPERATION_SECONDS, FUNCTION_SECONDS = 1.2e-9, 0.05e-9, 0.8e-9
NEWTON_ITERATIONS = 3  # assumed for each implicit step
_COSTLY_CALL = re.compile(
    r"\b(?:a?(?:sin|cos|tan)h?|exp\w*|log\w*|erfc?|power|raised|takagi|weierstrass|lookup\.\w+)\("
)


@dataclass(frozen=True)
class Forecast:
    """What a run would take: its tasks, the store's files and bytes, memory and time."""

    tasks: int
    files: int
    size: int
    memory: int  # of one task
    core_seconds: float
    timed: bool  # on this machine, for every scheme


def forecast_of(settings: Settings) -> Forecast:
    intended = plan(settings)
    layout = intended.layout
    tasks = Tasks(intended.study, carried_ledger(intended.ledger, layout))
    if settings.source_store:
        for piece, count, *_ in SourceStore(settings.source_store).reusable(tasks):
            tasks.ledger.done[piece.variable][piece.place] = count
    seconds, timed = _core_seconds(intended.study, intended.program(), tasks.paths_left())
    return Forecast(len(tasks), layout.chunks, layout.size, worker_bytes(intended, 1), seconds, timed)


def _counted_seconds(program: Program, stepper: Stepper) -> float:
    """Seconds for one step of one path, without its areas, from a count of the operations in the kernel's text."""
    step = 0.0
    repeats = [(0, 1.0)]  # the depth of each loop that is open, and how often its body runs
    sources = [stepper.terms.source, stepper.step] if stepper.terms else [stepper.step]
    for line in (line for source in sources for line in source.split("for lane", 1)[1].splitlines()[1:]):
        depth = len(line) - len(line.lstrip())
        repeats = [loop for loop in repeats if loop[0] < depth]
        functions = len(_COSTLY_CALL.findall(line))
        operations = len(re.findall(r" [-+*/] |\w\(", line))
        if " eliminate(" in line:
            operations += 4 * stepper.work_rows
        if found := re.search(r"banded.correct\(\w+, \((\d+), (\d+), (\d+)", line):
            operations += 4 * int(found[1]) * (int(found[2]) + int(found[3]) + 2) ** 2
        step += repeats[-1][1] * (OPERATION_SECONDS * operations + FUNCTION_SECONDS * functions)
        if found := re.search(r"for (\w+) in range\((\d+)\)", line):
            passes = NEWTON_ITERATIONS if found[1] == "iteration" else int(found[2])
            repeats.append((depth, repeats[-1][1] * passes))
    return step + NORMAL_SECONDS * (program.noises + stepper.draws_tau)


def _timed_seconds(study: Study, program: Program, scheme: str) -> float:
    """Seconds for one step of one path, or for one normal if the scheme needs Lévy areas.

    They are measured on so few steps that the areas cannot take long.
    """
    stepper = program.steppers[scheme]
    affordable = int(TRIAL_NORMALS * MOST_TRIAL_STEPS // noise_cost(program, MOST_TRIAL_STEPS, stepper.sources))
    steps = max(1, min(MOST_TRIAL_STEPS, affordable))
    cell = next(study.points()).cell(scheme, steps)
    ((_, seconds),) = simulate(program, [cell], Paths(0, 0, TRIAL_PATHS, steps, 1), Stop())
    return seconds / (noise_cost(program, steps, stepper.sources) if LEVY_AREAS in stepper.sources else steps)


def _finer_normals(program: Program, stepper: Stepper, finest: int, paths: dict[int, int]) -> float:
    """The normals that a scheme needs from grids finer than its own, given the number of paths at each n.

    A source that is joined is drawn on the reference's grid, once for all n. Any other may descend the Brownian tree.
    """
    shape = program.shape(finest)
    joined = [source for source in stepper.sources if source.join]
    total = max(paths.values()) * noise_cost(program, finest, joined) if joined else 0.0
    for source in (source for source in stepper.sources if not source.join):
        for n, count in paths.items():
            total += n * count * (source.cost(shape, math.log2(finest / n)) - source.cost(shape, 0))
    return total


def _core_seconds(study: Study, program: Program, paths_left: dict[tuple[str, int], int]) -> tuple[float, bool]:
    """The processor seconds for the paths that are left, and whether every scheme was timed rather than counted.

    The estimate takes no credit for noise shared between cells.
    """
    total = 0.0
    area_paths = 0  # paths whose areas are counted already
    all_timed = True
    deadline = time.monotonic() + TRIAL_SECONDS
    for scheme, stepper in program.steppers.items():
        if not (left := {n: count for (name, n), count in paths_left.items() if name == scheme}):
            continue
        quick = is_ready(stepper.step_at(next(study.points()).xi or 0.0)) or stepper.step.count("\n") <= TRIAL_LINES
        timed = quick and is_ready(LOOP) and time.monotonic() < deadline
        timed &= all(map(is_ready, kernels_of(stepper.sources)))
        needs_areas = LEVY_AREAS in stepper.sources
        timed &= not needs_areas or noise_cost(program, 1, stepper.sources) < TRIAL_NORMALS
        timed &= _counted_seconds(program, stepper) < TRIAL_STEP
        all_timed &= timed
        if needs_areas:  # drawn on the reference's grid, once for all cells, and dearer than all else
            more = max(0, max(left.values()) - area_paths)
            each = _timed_seconds(study, program, scheme) if timed else NORMAL_SECONDS
            area_paths += more
            total += more * each * noise_cost(program, study.reference_n, stepper.sources)
        else:
            each = _timed_seconds(study, program, scheme) if timed else _counted_seconds(program, stepper)
            total += each * sum(n * count for n, count in left.items())
            total += NORMAL_SECONDS * _finer_normals(program, stepper, study.reference_n, left)
    return total, all_timed
