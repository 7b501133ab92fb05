"""The driver: holds the store, keeps a bounded window of tasks on the cluster, and marks what they finish."""

import logging
import math
import operator
import os
import queue
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any

from rtm.cluster.rendezvous import Rendezvous
from rtm.cluster.site import check_for_run
from rtm.cluster.workers import Run, Workers, check_site, workers_for
from rtm.faults import Failure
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
from rtm.sweep.progress import POST_EVERY, Progress, TimeEstimator, is_asked_to_stop, post
from rtm.sweep.reuse import SourceStore
from rtm.sweep.tasks import ROUNDS, Tasks
from rtm.theory.prediction import violated

log = logging.getLogger("rtm")

TICK = 0.2  # seconds between looks at the cluster
# Seconds between writes of the ledger: at most this much finished work is redone after a kill. Each write is dated a
# second after the last, so with less, the dates would run ahead of the clock.
MARK_EVERY = 1.0
MARK_COST_FACTOR = 20  # on a slow disk, the wait between writes is so many times as long as a write takes
WINDOW_PER_THREAD = 8  # tasks on the cluster at once, running or waiting
POINTS_CHECKED = 16  # parameter combinations at which the theorem's hypotheses are checked before a run
TASKS_PER_SUBMISSION = 256  # at most, since the scheduler answers nobody during a submission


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
        _compute(tasks, context, workers, report or (lambda progress: None))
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


def _compute(tasks: Tasks, context: work.RunContext, workers: Workers, report: Callable[[Progress], None]) -> None:
    """Run the tasks on the cluster, and mark their chunks in the ledger, which is written however the run ends."""
    client = workers.client
    ledger = tasks.ledger
    rounds = (tasks.unfinished(kinds) for kinds in ROUNDS)
    waiting = next(rounds)
    total = len(tasks)
    all_steps = sum(n * paths for (_, n), paths in tasks.paths_left().items()) or 1
    running: dict[Any, int] = {}  # the steps of each future's task
    finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
    done = steps = marked = 0
    next_tick = next_post = 0.0
    next_mark = time.monotonic() + MARK_EVERY
    estimator = TimeEstimator()

    async def collect(future: Any) -> None:
        """Put a future's result, or its error, in `finished`.

        This runs on the client's own loop, since fetching a result can wait for ever on a worker that has just died.
        """
        try:
            finished.put((future, await future))
        except BaseException as error:
            finished.put((future, error))

    try:
        while done < total:
            interrupts.check()
            if time.monotonic() >= next_tick:
                threads, note = workers.maintain(total - done)
                fraction = steps / all_steps
                progress = Progress(done, total, fraction, note, estimator.seconds_left(fraction))
                report(progress)
                next_tick = time.monotonic() + TICK
                if next_tick >= next_post:
                    next_post = next_tick + POST_EVERY
                    post(context.workspace, progress)
                    if is_asked_to_stop(context.workspace):
                        interrupts.interrupt()
            room = min(TASKS_PER_SUBMISSION, WINDOW_PER_THREAD * max(threads, 2) - len(running))
            # The scheduler remembers each submission and each group of keys, so tasks go many at once, in one group.
            is_worth_submitting = room >= min(TASKS_PER_SUBMISSION, len(running))
            if is_worth_submitting and (more := [work.Task(context, pieces) for pieces in islice(waiting, room)]):
                keys = [(f"rtm-{context.workspace.name}", done + len(running) + i) for i in range(len(more))]
                for task, future in zip(more, client.map(operator.call, more, key=keys)):
                    running[future] = _steps(task.pieces, context.layout)
                    client.loop.add_callback(collect, future)
            if not running:  # the round is over, and the next can read its chunks
                waiting = next(rounds)
                continue
            with suppress(queue.Empty):
                future, result = finished.get(timeout=TICK)
                if isinstance(result, BaseException):
                    raise _as_failure(result)
                for chunk in result:
                    ledger.mark(*chunk)
                done += 1
                steps += running.pop(future)
                future.release()  # or it would be computed again if its worker died
            if done > marked and (started := time.monotonic()) >= next_mark:
                ledger.write(context.store, context.workspace)
                marked = done
                next_mark = time.monotonic() + max(MARK_EVERY, MARK_COST_FACTOR * (time.monotonic() - started))
    except BaseException:
        work.stop(context.workspace)
        with suppress(OSError):
            ledger.write(context.store, context.workspace)
        for future in running:
            future.release()
        raise
    ledger.write(context.store, context.workspace)
    report(Progress(total, total, 1.0, ""))


def _as_failure(error: BaseException) -> BaseException:
    """A Failure with advice in place of Dask's error for a lost worker or scheduler; any other error as it is."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return Failure(
            "one task lost its worker again and again; raise cluster.walltime or cluster.memory, and run again"
        )
    if isinstance(error, CancelledError):
        return Failure("the Dask scheduler went away; finished work is kept, so run the same command again")
    return error
