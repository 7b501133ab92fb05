"""The driver itself as a batch job, and the dry run that shows what would be submitted."""

import uuid
from dataclasses import dataclass
from pathlib import Path

import yaml

from rtm.faults import BadInput
from rtm.solver.program import Cell, Paths, Program
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop, noise_cost
from rtm.store.chunks import explaining_disk_errors
from rtm.store.growth import carried_ledger
from rtm.store.lock import holder_of, in_use
from rtm.store.paths import beside
from rtm.sweep.plan import plan
from rtm.sweep.settings import Settings
from rtm.sweep.site import BATCH_SYSTEMS
from rtm.sweep.study import Study
from rtm.sweep.tasks import Tasks

SAMPLE_STEPS = 2048


@dataclass(frozen=True)
class Submission:
    job: str
    log: Path
    cancel_command: str


@dataclass(frozen=True)
class Forecast:
    tasks: int
    files: int
    size: int
    core_seconds: float
    scripts: dict[str, str]


def _driver_script(settings: Settings, name: str) -> tuple[str, Path]:
    """The script, and the file of frozen settings that it runs."""
    from rtm.sweep.batch import BatchSystem

    if settings.site.kind not in BATCH_SYSTEMS:
        raise BadInput(f"rtm submit needs a batch system; add cluster={'|'.join(BATCH_SYSTEMS)}, or use rtm run")
    frozen = beside(settings.out, "jobs").absolute() / f"{name}.yaml"
    said = " ".join(settings.command.splitlines())  # Grid Engine would obey a line of it that began with #$
    command = [settings.site.python, "-m", "rtm", "run", f"study={frozen}", "--submitted-as", said]
    return BatchSystem(settings.site).driver_script(name, command), frozen


def submit(settings: Settings) -> Submission | None:
    """None if the study is finished already."""
    from rtm.sweep.batch import BatchSystem

    name = f"rtm-drv-{uuid.uuid4().hex[:6]}"
    script, frozen = _driver_script(settings, name)
    if plan(settings).is_finished:
        return None
    if holder := holder_of(settings.out):
        raise in_use(settings.out, holder)
    system = BatchSystem(settings.site)
    system.check_installed()
    system.check_accepted(script)
    system.check_accepted(system.worker_script("rtm-worker", "tls://DRIVER", None))
    with explaining_disk_errors(settings.out):
        frozen.parent.mkdir(parents=True, exist_ok=True)
        frozen.write_text(yaml.safe_dump(settings.as_study_file(), sort_keys=False, allow_unicode=True), "utf-8")
    job = system.submit(script, frozen.parent)
    return Submission(job, beside(settings.out, "jobs") / f"{name}.log", f"{system.job.cancel_command} {job}")


def forecast(settings: Settings, submitted: bool) -> Forecast:
    intended, scripts = plan(settings), {}
    if submitted:
        scripts["driver"] = _driver_script(settings, "rtm-driver")[0]
    if settings.site.kind in BATCH_SYSTEMS:
        from rtm.sweep.batch import BatchSystem

        keys = beside(settings.out, "jobs").absolute() / "keys" if settings.site.tls else None
        address = f"{'tls' if keys else 'tcp'}://DRIVER:PORT"
        scripts["worker"] = BatchSystem(settings.site).worker_script("rtm-worker", address, keys)
    layout = intended.layout
    tasks = Tasks(intended.study, carried_ledger(intended.ledger, layout))
    seconds = _core_seconds(intended.study, intended.program(), tasks.paths_left())
    return Forecast(len(tasks), layout.chunks, layout.size, seconds, scripts)


def _core_seconds(study: Study, program: Program, paths_left: dict[tuple[str, int], int]) -> float:
    """From a short trial of each scheme on this machine. It takes no credit for noise shared between cells."""
    point, total, area_paths = next(study.points()), 0.0, 0
    for scheme, stepper in program.steppers.items():
        cell = Cell(scheme, SAMPLE_STEPS, point.params, point.xi or 0.0)
        ((_, seconds),) = simulate(program, [cell], Paths(0, 0, 128, SAMPLE_STEPS, 1), Stop())
        left = {n: count for (name, n), count in paths_left.items() if name == scheme}
        if stepper.needs_areas:  # drawn on the reference's grid, once for all cells, and dearer than all else
            more = max(0, max(left.values()) - area_paths)
            area_paths += more
            total += more * seconds * noise_cost(program, study.reference_n, True) / noise_cost(program, cell.n, True)
        else:
            total += seconds / cell.n * sum(n * count for n, count in left.items())
    return total
