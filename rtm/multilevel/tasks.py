"""The blocks that a round lacks, as tasks. A worker returns their statistics, and writes nothing."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtm.installation import code_version
from rtm.model.definition import described
from rtm.multilevel.problem import Case, Problem
from rtm.multilevel.series import Series
from rtm.scheme.cell import Cell
from rtm.simd.compiler import compiled
from rtm.solver.program import Program
from rtm.solver.simulate import warm_up
from rtm.solver.summing import SUM_LOOP, block_statistics
from rtm.sweep import work

# The work of a task, in steps of one state: a sixteenth of its round's, but from some 10 ms to 100 ms.
LEAST_TASK_WORK, MOST_TASK_WORK, TASKS_IN_ROUND = 2**22, 2**25, 16
MOST_ROUND_TASKS = 2**14  # beyond which tasks grow instead, since the driver takes some milliseconds for each


class Job(NamedTuple):
    """Some blocks of one series."""

    case: Case
    series: Series
    numbers: list[int]
    blocks: list[tuple[int, int]]  # the seed and the paths of each
    cells: list[Cell]  # the fine one first

    @classmethod
    def of(cls, problem: Problem, case: Case, series: Series, numbers: list[int]) -> "Job":
        blocks = [problem.block(case, series, number) for number in numbers]
        return cls(case, series, numbers, blocks, [problem.cell(case, n) for n in series if n])

    @property
    def paths(self) -> int:
        return sum(paths for _, paths in self.blocks)

    @property
    def steps(self) -> int:
        return self.paths * self.series.steps


class Done(NamedTuple):
    statistics: np.ndarray  # by (block, quantity, statistic)
    seconds: float


@dataclass(frozen=True)
class Context:
    """What all the tasks of a run share. The fields are as in `sweep.work.RunContext`."""

    store: Path
    workspace: Path
    code: str
    program: Program
    inputs: Mapping[str, Mapping[str, Any]]
    finals: Mapping[str, str]  # for each scheme, the source of the kernel that gives the quantities
    quantities: int

    @classmethod
    def of(cls, problem: Problem, store: Path, workspace: Path) -> "Context":
        inputs = described(problem.study.model).get("inputs", {})
        places, program = (store.absolute(), workspace.absolute()), replace(problem.program, inputs=())
        return cls(*places, code_version(), program, inputs, problem.finals, len(problem.quantities))


class Task(work.OpaqueTask):
    """Computes the blocks of some jobs, and returns their statistics."""

    def __init__(self, context: Context, jobs: list[Job]) -> None:
        self.context, self.jobs = context, jobs

    def __call__(self) -> list[Done]:
        context = self.context
        program, stop = work.ready(context.store, context.workspace, context.code, context.program, context.inputs)
        done = []
        for job in self.jobs:
            began, final = time.thread_time(), context.finals[job.case.scheme]
            statistics = block_statistics(program, final, context.quantities, job.cells, job.blocks, stop)
            done.append(Done(statistics, time.thread_time() - began))
        return done


def compile_kernels(problem: Problem) -> None:
    """Compile all that the tasks need, so that workers find it in the cache."""
    cell = problem.cell(next(problem.cases()), 1)
    shifts = {label: [cell.is_shifted] for label in problem.study.schemes}
    warm_up(problem.program, {point.xi or 0.0 for point in problem.study.points()}, shifts)
    for source in SUM_LOOP, *problem.finals.values():
        compiled(source)


def _jobs(
    problem: Problem, case: Case, series: Series, numbers: list[int], most_paths: float
) -> Iterator[tuple[float, Job]]:
    """Yield these blocks as jobs of at most so many paths, or of one block; each with the share that precedes it."""
    first = paths = 0
    for k, number in enumerate(numbers):
        size = problem.paths_in(series, number + 1) - problem.paths_in(series, number)
        if paths and paths + size > most_paths:
            yield first / len(numbers), Job.of(problem, case, series, numbers[first:k])
            first, paths = k, 0
        paths += size
    yield first / len(numbers), Job.of(problem, case, series, numbers[first:])


def tasks_for(
    problem: Problem,
    context: Context,
    missing: Mapping[tuple[Case, Series], list[int]],
    batch: int | None,
    speed: float,
) -> list[Task]:
    """Tasks for the missing blocks. All series advance together, so a run that is cut short has some of each.

    `batch` is the most paths in a task, unless one block has more. Tasks are larger by the factor `speed`.
    """
    total = sum(
        (problem.paths_in(series, numbers[-1] + 1) - problem.paths_in(series, numbers[0])) * problem.work(series)
        for (_, series), numbers in missing.items()
    )
    size = max(
        np.clip(total / TASKS_IN_ROUND, speed * LEAST_TASK_WORK, speed * MOST_TASK_WORK), total / MOST_ROUND_TASKS
    )
    most_paths = batch or np.inf
    jobs = [
        each
        for (case, series), numbers in missing.items()
        for each in _jobs(problem, case, series, numbers, min(most_paths, size / problem.work(series)))
    ]
    tasks: list[Task] = []
    paths = steps = 0
    for _, job in sorted(jobs, key=lambda each: each[0]):
        paths, steps = paths + job.paths, steps + job.steps
        if not tasks or paths > most_paths or steps * problem.equation.size > size:
            tasks.append(Task(context, []))
            paths, steps = job.paths, job.steps
        tasks[-1].jobs.append(job)
    return tasks
