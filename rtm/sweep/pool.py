"""Tasks on a running cluster: a window of them at a time, with their results as they come."""

import operator
import queue
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from itertools import count, islice
from pathlib import Path
from typing import Any, TypeVar

from rtm.cluster.workers import Workers
from rtm.faults import Failure
from rtm.sweep import interrupts

T = TypeVar("T", bound=Callable[[], Any])

TICK = 0.2  # seconds between looks at the cluster
WINDOW_PER_THREAD = 8  # tasks on the cluster at once, running or waiting
TASKS_PER_SUBMISSION = 256  # at most, since the scheduler answers nobody during a submission
# Seconds between writes of what is done: at most this much finished work is redone after a kill. Each write is dated a
# second after the last, so with less, the dates would run ahead of the clock.
SAVE_EVERY = 1.0
SAVE_COST_FACTOR = 20  # on a slow disk, the wait between writes is so many times as long as a write takes


class Periodic:
    """Calls `save` when it is called itself, unless the last time was too recent."""

    def __init__(self, save: Callable[[], object]) -> None:
        self._save, self._next = save, time.monotonic() + SAVE_EVERY

    def __call__(self) -> bool:
        if (started := time.monotonic()) < self._next:
            return False
        self._save()
        self._next = time.monotonic() + max(SAVE_EVERY, SAVE_COST_FACTOR * (time.monotonic() - started))
        return True


class Pool:
    """The workers of one driver, whose workspace this is."""

    def __init__(self, workers: Workers, workspace: Path) -> None:
        self.workers, self._group = workers, f"rtm-{workspace.name}"
        self._numbers = count()
        self._threads, self._next_tick = 0, 0.0

    def results(
        self, tasks: Iterator[T], unfinished: Callable[[], int], tick: Callable[[str], None]
    ) -> Generator[tuple[T, Any], None, None]:
        """Yield each task with its result. Close the generator to give up the rest.

        `unfinished` counts the tasks that workers should be kept for. `tick` is called regularly, with a note on them.
        """
        client = self.workers.client
        running: dict[Any, T] = {}
        finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()

        async def collect(future: Any) -> None:
            """Put a future's result, or its error, in `finished`.

            This runs on the client's own loop, since fetching a result can wait for ever on a worker that has died.
            """
            try:
                finished.put((future, await future))
            except BaseException as error:
                finished.put((future, error))

        try:
            while True:
                interrupts.check()
                if time.monotonic() >= self._next_tick:
                    self._threads, note = self.workers.maintain(max(1, unfinished()))
                    tick(note)
                    self._next_tick = time.monotonic() + TICK
                room = min(TASKS_PER_SUBMISSION, WINDOW_PER_THREAD * max(self._threads, 2) - len(running))
                # The scheduler remembers each submission and each group of keys, so many tasks go at once, as a group.
                if room >= min(TASKS_PER_SUBMISSION, len(running)) and (more := list(islice(tasks, room))):
                    keys = [(self._group, next(self._numbers)) for _ in more]
                    for task, future in zip(more, client.map(operator.call, more, key=keys)):
                        running[future] = task
                        client.loop.add_callback(collect, future)
                if not running:
                    return
                with suppress(queue.Empty):
                    future, result = finished.get(timeout=TICK)
                    if isinstance(result, BaseException):
                        raise _as_failure(result)
                    future.release()  # or it would be computed again if its worker died
                    yield running.pop(future), result
        finally:
            for future in running:
                future.release()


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
