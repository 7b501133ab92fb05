"""Tasks run on threads or on a Dask cluster, a bounded number at a time, with their results in order."""

import logging
import operator
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, TypeVar

from rtm.faults import excerpt

log = logging.getLogger("rtm")
T = TypeVar("T")
MOST_ON_WORKERS = 256  # results that the driver may have to hold
LOOK_EVERY = 2.0  # seconds between looks for a worker, while a result is awaited


def on_threads(tasks: Iterable[Callable[[], T]], threads: int) -> Generator[T, None, None]:
    """Yield the tasks' results in order, while the next few run on a pool of threads."""
    pool, waiting = ThreadPoolExecutor(threads, "rtm-analysis"), iter(tasks)
    try:
        running = deque(map(pool.submit, islice(waiting, threads)))
        while running:
            running.extend(map(pool.submit, islice(waiting, 1)))
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_workers(tasks: Iterable[Callable[[], T]], client: Any, threads: int) -> Generator[T, None, None]:
    """Yield the tasks' results in order, while the next few run on a Dask client's workers.

    If the workers fail or leave, the rest is done on threads. That also raises a fault that is the data's own.
    """
    waiting = iter(tasks)
    unfinished: deque[Callable[[], T]] = deque()
    futures: deque[Any] = deque()  # of the first of the unfinished tasks
    room = 2  # for unfinished tasks, until the workers' threads are counted
    try:
        while True:
            unfinished.extend(islice(waiting, max(0, room - len(unfinished))))
            if not unfinished:
                return
            try:
                room = min(MOST_ON_WORKERS, 2 * _threads_of(client))
                futures.extend(
                    client.submit(operator.call, task, pure=False) for task in list(unfinished)[len(futures) :]
                )
                result = _awaited(futures[0], client)
            except Exception as error:
                reason = excerpt(error, 160) or type(error).__name__
                break
            unfinished.popleft()
            futures.popleft().release()
            yield result
    finally:
        for future in futures:
            future.release()
    yield from on_threads(chain(unfinished, waiting), threads)
    log.warning("the workers could not finish the analysis (%s), so this process did", reason)


def _threads_of(client: Any) -> int:
    """The number of the workers' threads. Raises ConnectionError if there are none."""
    if client.status != "running" or not (threads := sum(client.nthreads().values())):
        raise ConnectionError("there are none left")
    return threads


def _awaited(future: Any, client: Any) -> Any:
    """Wait for a future's result, but only while there is a worker to compute it."""
    while True:
        try:
            return future.result(timeout=LOOK_EVERY)
        except TimeoutError:
            if future.status == "error":
                raise
            _threads_of(client)
