"""The dry run: what a study would take, answered in seconds whatever the study."""

import math
import re
import time
from dataclasses import dataclass

from rtm.cluster.site import BATCH_SYSTEMS, check_for_run
from rtm.simd.compiler import is_ready
from rtm.solver.program import Paths, Program, Stepper
from rtm.solver.simulate import simulate
from rtm.solver.walk import LOOP, Stop, extra_sources, noise_cost
from rtm.store.growth import carried_ledger
from rtm.study.definition import Study
from rtm.study.settings import Settings
from rtm.sweep.plan import plan, worker_bytes
from rtm.sweep.reuse import SourceStore
from rtm.sweep.submission import driver_script, scripts_of
from rtm.sweep.tasks import Tasks

# A scheme is timed if that needs little compiling, and while there is time. Otherwise its operations are counted.
TRIAL_LINES, TRIAL_SECONDS, TRIAL_NORMALS = 150, 3.0, 2**16
TRIAL_STEP = 1e-5  # seconds for one step of one path
NORMAL, OPERATION, FUNCTION = 1.2e-9, 0.05e-9, 0.8e-9  # seconds for one path, as on AVX-512
NEWTON_ITERATIONS = 3


@dataclass(frozen=True)
class Forecast:
    tasks: int
    files: int
    size: int
    memory: int  # of one task
    core_seconds: float
    timed: bool  # on this machine, for every scheme
    scripts: dict[str, str]


def forecast_of(settings: Settings, submitted: bool) -> Forecast:
    intended, scripts = plan(settings), {}
    if not submitted:
        check_for_run(settings.site)
    if submitted or settings.site.kind in BATCH_SYSTEMS:
        writer = scripts_of(settings)
        if submitted:
            script = driver_script(settings, writer, "rtm-driver", "rtm-driver")
            scripts[script.job.role] = script.text
        if not settings.site.nodes:
            scripts["worker"] = writer.worker("rtm-worker", writer.folder / "keys").text
    layout = intended.layout
    tasks = Tasks(intended.study, carried_ledger(intended.ledger, layout))
    for piece, count, *_ in SourceStore(settings.source_store).offers(tasks) if settings.source_store else ():
        tasks.ledger.done[piece.variable][piece.place] = count
    seconds, timed = _core_seconds(intended.study, intended.program(), tasks.paths_left())
    return Forecast(len(tasks), layout.chunks, layout.size, worker_bytes(intended, 1), seconds, timed, scripts)


def _counted(program: Program, stepper: Stepper) -> float:
    """Seconds for one step of one path, without its areas."""
    step, repeats = 0.0, [(0, 1.0)]  # the depth of each loop that is open, and how often its body runs
    sources = [stepper.terms.source, stepper.step] if stepper.terms else [stepper.step]
    for line in (line for source in sources for line in source.split("for lane", 1)[1].splitlines()[1:]):
        depth = len(line) - len(line.lstrip())
        repeats = [loop for loop in repeats if loop[0] < depth]
        functions = len(
            re.findall(
                r"\b(?:a?(?:sin|cos|tan)h?|exp\w*|log\w*|erfc?|power|raised|takagi|weierstrass|lookup\.\w+)\(", line
            )
        )
        operations = len(re.findall(r" [-+*/] |\w\(", line)) + 4 * stepper.work_rows * (" eliminate(" in line)
        if found := re.search(r"banded.correct\(\w+, \((\d+), (\d+), (\d+)", line):
            operations += 4 * int(found[1]) * (int(found[2]) + int(found[3]) + 2) ** 2
        step += repeats[-1][1] * (OPERATION * operations + FUNCTION * functions)
        if found := re.search(r"for (\w+) in range\((\d+)\)", line):
            repeats.append((depth, repeats[-1][1] * (NEWTON_ITERATIONS if found[1] == "iteration" else int(found[2]))))
    return step + NORMAL * (program.noises + stepper.draws_tau)


def _timed(study: Study, program: Program, scheme: str) -> float:
    """Likewise, but with its areas, on so few steps that they cannot take long."""
    steps = max(1, min(2048, int(TRIAL_NORMALS * 2048 // noise_cost(program, 2048, program.steppers[scheme]))))
    ((_, seconds),) = simulate(program, [next(study.points()).cell(scheme, steps)], Paths(0, 0, 128, steps, 1), Stop())
    return seconds / (
        noise_cost(program, steps, program.steppers[scheme]) if program.steppers[scheme].needs_areas else steps
    )


def _finer_normals(program: Program, stepper: Stepper, finest: int, paths: dict[int, int]) -> float:
    """Those that a scheme needs from grids finer than its own: H's on the reference's, and a descent for dw_tau."""
    levels = sum(n * count * math.log2(finest / n) for n, count in paths.items()) * stepper.needs_partials
    return (
        2 * program.noises * levels + max(paths.values()) * noise_cost(program, finest, stepper) * stepper.needs_means
    )


def _core_seconds(study: Study, program: Program, paths_left: dict[tuple[str, int], int]) -> tuple[float, bool]:
    """It takes no credit for noise shared between cells."""
    total, area_paths, all_timed, deadline = 0.0, 0, True, time.monotonic() + TRIAL_SECONDS
    for scheme, stepper in program.steppers.items():
        if not (left := {n: count for (name, n), count in paths_left.items() if name == scheme}):
            continue
        quick = is_ready(stepper.step_at(next(study.points()).xi or 0.0)) or stepper.step.count("\n") <= TRIAL_LINES
        timed = quick and is_ready(LOOP) and time.monotonic() < deadline
        timed &= all(map(is_ready, extra_sources([stepper]).values()))
        timed &= not stepper.needs_areas or noise_cost(program, 1, stepper) < TRIAL_NORMALS
        timed &= _counted(program, stepper) < TRIAL_STEP
        all_timed &= timed
        if stepper.needs_areas:  # drawn on the reference's grid, once for all cells, and dearer than all else
            more, each = max(0, max(left.values()) - area_paths), _timed(study, program, scheme) if timed else NORMAL
            area_paths += more
            total += more * each * noise_cost(program, study.reference_n, stepper)
        else:
            each = _timed(study, program, scheme) if timed else _counted(program, stepper)
            total += each * sum(n * count for n, count in left.items())
            total += NORMAL * _finer_normals(program, stepper, study.reference_n, left)
    return total, all_timed
