"""The rounds of an estimate: compute the blocks that the plans lack, let each plan follow from them, and repeat."""

import math
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rtm.cluster.rendezvous import Rendezvous
from rtm.cluster.site import check_for_run
from rtm.cluster.workers import Run, check_site, workers_for
from rtm.multilevel.budget import Budget
from rtm.multilevel.plan import OVER_BUDGET, Plan
from rtm.multilevel.problem import Case
from rtm.multilevel.procedure import Procedure
from rtm.multilevel.record import Chunk, Record, lender
from rtm.multilevel.series import Series
from rtm.multilevel.settings import EstimateSettings
from rtm.multilevel.tasks import MOST_TASK_WORK, Context, Done, Task, compile_kernels, tasks_for
from rtm.store.estimates import find_estimate
from rtm.store.files import explaining_disk_errors
from rtm.store.growth import finish_switch
from rtm.store.lock import locked
from rtm.study.checks import warn_of_inconsistency
from rtm.sweep import interrupts, work
from rtm.sweep.plan import check_noise
from rtm.sweep.pool import Periodic, Pool
from rtm.sweep.progress import Progress, ProgressPoster

SMALL_ROUND = 2**24  # steps of one state, some 50 ms: the driver takes these itself, sooner than a cluster could
QUICK_STEP = 1e-9  # seconds: about the least that a step of one state takes
MOST_SECONDS = 1e300  # of a forecast, since JSON has no infinity


def record_of(settings: EstimateSettings) -> Record:
    """The record that the store is to have: what it holds now, with the cases and tolerances of these settings."""
    if attributes := find_estimate(settings.out):
        check_noise(attributes, settings.out)
    return Record(settings.problem, settings.out, attributes)


def is_finished(settings: EstimateSettings) -> bool:
    attributes = find_estimate(settings.out)
    is_same = attributes is not None and attributes["settings"] == settings.problem.settings()
    return is_same and record_of(settings).is_finished


def drive(
    settings: EstimateSettings,
    client: Any = None,
    report: Callable[[Progress], None] | None = None,
    rendezvous: Rendezvous | None = None,
    condemned: list[Chunk] | None = None,
) -> Record:
    """Make the store hold the estimates: create, resume or extend it, as needed. Returns its record.

    If `condemned` chunks are given, even none, the store is repaired: those and all that is damaged are made again.
    """
    check_for_run(settings.site)
    store = settings.out
    if condemned is None and is_finished(settings):
        return record_of(settings)
    if client is None:
        check_site(settings.site, store)
    warn_of_inconsistency(settings.study)
    with interrupts.interruptible(), explaining_disk_errors(store), locked(store) as workspace, ExitStack() as stack:
        finish_switch(store, workspace)
        record = record_of(settings)
        for chunk in condemned or ():
            record.forget(chunk)
        record.plans = {} if any(record.lacking()) else record.plans
        record.note_run(settings.command, settings.budget)
        with interrupts.in_thread(partial(compile_kernels, settings.problem)) as compiling:
            record.write(workspace)
            compiling.result()

        def start_pool() -> Pool:
            run = Run(store.absolute(), workspace.absolute(), work.stop, rendezvous)
            return Pool(stack.enter_context(workers_for(settings.site, run, client)), workspace)

        try:
            _Rounds(settings, record, workspace, start_pool, ProgressPoster(workspace, report)).run()
        except BaseException:
            work.stop(workspace.absolute())
            with suppress(OSError):
                record.write(workspace)
            raise
        record.write(workspace)
    return record


class _Rounds:
    """One run on a locked store. The cluster is started by the first round that is worth it."""

    def __init__(
        self,
        settings: EstimateSettings,
        record: Record,
        workspace: Path,
        start_pool: Callable[[], Pool],
        poster: ProgressPoster,
    ) -> None:
        self.settings, self.record, self.start_pool, self.poster = settings, record, start_pool, poster
        self.problem, self.budget = settings.problem, Budget(settings.budget)
        self.context = Context.of(self.problem, settings.out, workspace)
        self.lender = lender(settings.source_store, record)
        self.saving = Periodic(partial(record.write, workspace))
        self.pool: Pool | None = None
        unfinished = (key for key in record.wanted if not (key in record.plans and record.plans[key].is_final))
        self.procedures = {key: Procedure(self.problem, *key) for key in unfinished}
        self.waiting = {key: procedure.first_plan() for key, procedure in self.procedures.items()}
        self.reached: dict[tuple[Case, float], Plan] = {}  # the last plan of each that had all its blocks
        self.tasks_done = self.tasks_left = self.steps_done = 0
        self.steps_left = 0.0  # a forecast, for all the rounds
        self.has_given_up = False

    def run(self) -> None:
        while self.waiting:
            if not self._compute():
                self._give_up_dearest()
                continue
            for key, plan in list(self.waiting.items()):
                interrupts.check()
                following = self.procedures[key].next_plan(plan, self.record.moments(key[0], plan))
                if following.end:
                    self.record.plans[key] = following
                    del self.waiting[key]
                else:
                    self.record.plans[key] = self.reached[key] = replace(plan, forecast=following.forecast)
                    self.waiting[key] = following
        if self.has_given_up:
            work.stop(self.context.workspace)  # some of its tasks may still be running
        if self.tasks_done:
            self.poster(Progress(self.tasks_done, self.tasks_done, 1.0, ""))

    def _steps_of(self, plan: Plan) -> int:
        return sum(series.steps * self.problem.paths_in(series, blocks) for series, blocks in plan.blocks.items())

    @property
    def _speed(self) -> float:
        """How many times quicker than usual the steps have been, as they are where events stop most paths early.

        It only decides how the blocks are shared out.
        """
        work_done = self.steps_done * self.problem.equation.size
        return max(1.0, QUICK_STEP * work_done / self.budget.spent) if self.budget.spent else 1.0

    def _later_steps(self) -> float:
        """The path-steps that are forecast for the rounds after this one. A case's tolerances share their blocks."""
        later: dict[Case, float] = {}
        for (case, _), plan in self.waiting.items():
            later[case] = max(later.get(case, 0.0), plan.forecast - self._steps_of(plan))
        return sum(later.values())

    def _missing(self) -> dict[tuple[Case, Series], list[int]]:
        """The blocks that the waiting plans lack, and that no other store can lend."""
        wanted: dict[tuple[Case, Series], int] = {}
        for (case, _), plan in self.waiting.items():
            for series, blocks in plan.blocks.items():
                wanted[case, series] = max(blocks, wanted.get((case, series), 0))
        if self.lender:
            for key, blocks in wanted.items():
                self.record.borrow(self.lender, *key, blocks)
        return {key: numbers for key, blocks in wanted.items() if (numbers := self.record.missing(*key, blocks))}

    def _compute(self) -> bool:
        """Compute one round's blocks. Returns False if the budget has cut it short."""
        tasks = tasks_for(self.problem, self.context, self._missing(), self.settings.batch, self._speed)
        steps = sum(job.steps for task in tasks for job in task.jobs)
        self.tasks_left, self.steps_left = len(tasks), steps + self._later_steps()
        if tasks and self.budget.must_stop(self.steps_left, bool(self.reached)):
            return False
        with closing(self._results(tasks, steps)) as results:
            for task, found in results:
                for job, done in zip(task.jobs, found):
                    self.record.add(job.case, job.series, job.numbers, done.statistics)
                    self.budget.spend(done.seconds, job.steps)
                    self.steps_done, self.steps_left = self.steps_done + job.steps, self.steps_left - job.steps
                self.tasks_done, self.tasks_left = self.tasks_done + 1, self.tasks_left - 1
                if self.tasks_left and self.budget.must_stop(self.steps_left, bool(self.reached)):
                    return False
        return True

    def _results(self, tasks: list[Task], steps: int) -> Generator[tuple[Task, list[Done]], None, None]:
        """A generator of each task with its result, from the cluster or from this thread."""

        def here() -> Generator[tuple[Task, list[Done]], None, None]:
            for task in tasks:
                self._tick("")
                yield task, task()

        if steps * self.problem.equation.size <= self._speed * SMALL_ROUND:
            return here()
        self.pool = self.pool or self.start_pool()
        return self.pool.results(iter(tasks), self._tasks_to_come, self._tick)

    def _tasks_to_come(self) -> int:
        forecast = min(self.steps_left * self.problem.equation.size / (self._speed * MOST_TASK_WORK), 2**62)
        return max(self.tasks_left, math.ceil(forecast), 1)

    def _tick(self, note: str) -> None:
        """Show the progress, and save what is done if that is due."""
        interrupts.check()
        done, left = self.steps_done, max(self.steps_left, 0)
        fraction = done / (done + left) if done else 0.0
        seconds_left = self.poster.seconds_left(done, done + left)
        self.poster(Progress(self.tasks_done, self.tasks_done + self._tasks_to_come(), fraction, note, seconds_left))
        if self.record.unwritten:
            self.saving()

    def _give_up_dearest(self) -> None:
        """End the waiting plans, the dearest first, until the others may fit the budget."""
        self.has_given_up = True
        costs = {key: max(plan.forecast, self._steps_of(plan)) for key, plan in self.waiting.items()}
        steps_left = self.steps_left
        for key in sorted(costs, key=costs.__getitem__, reverse=True):
            self._give_up(key, min(self.budget.needed(steps_left), MOST_SECONDS))
            steps_left = self._later_steps()
            if not self.budget.must_stop(steps_left, bool(self.reached)):
                return

    def _give_up(self, key: tuple[Case, float], seconds: float) -> None:
        """End a plan as its last whole round left it, with the blocks that have been added since."""
        case, wanted = key[0], self.waiting.pop(key)
        if reached := self.reached.get(key):
            blocks = {each: min(wanted.blocks[each], self.record.unbroken(case, each)) for each in reached.blocks}
            plan = replace(reached, blocks=blocks, seconds=seconds)
            self.record.plans[key] = self.procedures[key].ended(plan, self.record.moments(case, plan), OVER_BUDGET)
        else:
            self.record.plans[key] = replace(wanted, blocks={}, end=OVER_BUDGET, seconds=seconds)
