"""The driver: holds the store, keeps a bounded window of tasks on the cluster, and marks what they finish."""

import logging
import math
import os
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any

from rtm.cluster.rendezvous import Rendezvous
from rtm.cluster.site import check_for_run
from rtm.cluster.workers import Run, Workers, check_site, workers_for
from rtm.installation import code_version
from rtm.model.definition import described
from rtm.scheme.cell import EXACT
from rtm.solver.simulate import warm_up
from rtm.store.files import explaining_disk_errors
from rtm.store.growth import finish_switch, lay_out
from rtm.store.layout import Index, Layout, of_states
from rtm.store.lock import PRIVATE, locked
from rtm.store.metadata import ROOT
from rtm.study.checks import warn_of_inconsistency
from rtm.study.definition import Study
from rtm.study.extension import same_cells
from rtm.study.settings import Settings
from rtm.sweep import interrupts, work
from rtm.sweep.plan import Plan, memory_of_thread, plan
from rtm.sweep.pool import Periodic, Pool
from rtm.sweep.progress import Progress, ProgressPoster
from rtm.sweep.reuse import SourceStore
from rtm.sweep.tasks import ROUNDS, Tasks
from rtm.theory.prediction import violated

log = logging.getLogger("rtm")

POINTS_CHECKED = 16  # parameter combinations at which the theorem's hypotheses are checked before a run


def drive(
    settings: Settings,
    client: Any = None,
    report: Callable[[Progress], None] | None = None,
    rendezvous: Rendezvous | None = None,
    afterwards: Callable[[Any, float], object] | None = None,
) -> None:
    """Make the store hold the study: create, resume or extend it, as needed.

    If that took workers outside this process, `afterwards` is called before they are let go, with their client and the
    bytes that each of their threads has.
    """
    check_for_run(settings.site)
    store = settings.out
    intended = plan(settings)
    if settings.part:
        log.warning("%s has grown since these settings were run; only their part of it is reported", store)
        if intended.holds(settings.part):
            return
    elif not same_cells(intended.study, settings.study):
        log.warning("%s holds more than was asked for; all of it is kept and reported", store)
    if intended.is_finished and not (store / PRIVATE).exists():
        return
    if intended.lacks_only_the_audit and not intended.is_finished and not os.access(store, os.W_OK):
        log.warning("%s cannot be written to, so its audit is left as it is", store)
        return
    if client is None and not intended.is_finished:
        check_site(settings.site, store)
    with interrupts.interruptible(), explaining_disk_errors(store), locked(store) as workspace:
        finish_switch(store, workspace)
        complete(plan(settings), settings, workspace, client, report, rendezvous, afterwards)


def complete(
    intended: Plan,
    settings: Settings,
    workspace: Path,
    client: Any,
    report: Callable[[Progress], None] | None,
    rendezvous: Rendezvous | None = None,
    afterwards: Callable[[Any, float], object] | None = None,
) -> None:
    """Carry out a plan for a store that is locked."""
    if intended.is_finished:
        return
    store = settings.out
    study, ledger = intended.study, intended.ledger
    program = intended.program()
    _warn_of_hypotheses(study)
    context = work.RunContext(
        store.absolute(),
        workspace.absolute(),
        intended.layout,
        replace(program, inputs=()),
        study.reference_n,
        code_version(),
        described(study.model).get("inputs", {}),
    )
    with (
        interrupts.in_thread(
            partial(warm_up, program, {point.xi or 0.0 for point in study.points()}, study.shifts())
        ) as compiling,
        workers_for(settings.site, Run(context.store, context.workspace, work.stop, rendezvous), client) as workers,
    ):
        if ledger is None or ledger.layout != intended.layout:
            ledger = lay_out(
                store, workspace, intended.layout, intended.attributes(settings.command), study.inputs, ledger
            )
        else:
            ledger.write(store, workspace)  # without the chunks that were found to be lost
        tasks = Tasks(study, ledger)
        context = replace(context, laid_out=(store / ROOT).stat().st_mtime)
        if settings.source_store:
            copied = SourceStore(settings.source_store).copy_into(tasks, context)
            log.warning("%s of this study's chunks are taken from %s", f"{copied:,}", settings.source_store)
        compiling.result()
        _compute(tasks, context, workers, ProgressPoster(workspace, report))
        if afterwards and (client is not None or settings.site.kind != "local"):
            afterwards(workers.client, memory_of_thread(settings.site) if client is None else math.inf)


def _warn_of_hypotheses(study: Study) -> None:
    """Warn of an inconsistent scheme, and of the first of the theorem's hypotheses that the model breaks."""
    model = study.model
    warn_of_inconsistency(study)
    for point, rule in product(islice(study.points(), POINTS_CHECKED), study.rules):
        for name, witness in violated(study.equation, rule, point.params).items():
            log.warning(
                "%s is outside the theorem (%s: %s); going ahead", model.name, name, witness.describe(model.states)
            )
            return


def _steps(pieces: list[work.Piece], layout: Layout) -> int:
    """The time steps that a task takes, over all its paths and cells. Progress is measured in them."""
    size = layout.paths_in(pieces[0].variable, pieces[0].place[-1])
    steps: Counter[tuple[str, Index]] = Counter()  # by cell, since one run gives its states and its observables
    for piece in pieces:
        if piece.cell and piece.cell.scheme != EXACT:
            cell = of_states(piece.variable), piece.place
            steps[cell] = max(steps[cell], (size - piece.have) * piece.cell.n)
    return steps.total()


def _compute(tasks: Tasks, context: work.RunContext, workers: Workers, poster: ProgressPoster) -> None:
    """Run the tasks on the cluster, and mark their chunks in the ledger, which is written however the run ends."""
    ledger, pool, total = tasks.ledger, Pool(workers, context.workspace), len(tasks)
    all_steps = sum(n * paths for (_, n), paths in tasks.paths_left().items()) or 1
    done = steps = marked = 0
    write_ledger = partial(ledger.write, context.store, context.workspace)
    saving = Periodic(write_ledger)

    def tick(note: str) -> None:
        nonlocal marked
        poster(Progress(done, total, steps / all_steps, note, poster.seconds_left(steps, all_steps)))
        if done > marked and saving():
            marked = done

    try:
        for kinds in ROUNDS:  # each can read the chunks of the last
            if done == total:
                break
            waiting = (work.Task(context, pieces) for pieces in tasks.unfinished(kinds))
            with closing(pool.results(waiting, lambda: total - done, tick)) as results:  # noqa: B023
                for task, written in results:
                    for chunk in written:
                        ledger.mark(*chunk)
                    done += 1
                    steps += _steps(task.pieces, context.layout)
    except BaseException:
        work.stop(context.workspace)
        with suppress(OSError):
            write_ledger()
        raise
    write_ledger()
    poster(Progress(total, total, 1.0, ""))
