"""Keeping the wanted number of worker jobs in the queue.

dask-jobqueue's `scale` never replaces a job that was killed, and neither it nor `adapt` notices one that was
rejected or died before it connected. So the queue itself is watched.
"""

import math
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from rtm.cluster.batch import BatchSystem
from rtm.faults import Failure, excerpt

POLL_SECONDS = 1.0, 30.0  # the queue is asked this often at first, and less and less while nothing changes
LEAVING_SECONDS = 5.0  # that a run waits for its cancelled jobs to leave the queue


class Fleet:
    """The system's commands can be slow, so they run on a thread of their own, which signals do not interrupt."""

    def __init__(self, system: BatchSystem, folder: Path, scheduler: str, keys: Path | None) -> None:
        self.system, self.folder, self.scheduler, self.keys = system, folder, scheduler, keys
        self.jobs: dict[str, str] = {}  # worker's name -> job id
        self._connected: set[str] = set()
        self._ever_connected: set[str] = set()
        self._failed_starts = 0  # since a worker last connected
        self._last_failure = "", ""
        self._pause, self._next_poll = POLL_SECONDS[0], 0.0
        self._thread, self._closing = ThreadPoolExecutor(1), False
        self._round: Future[None] = self._thread.submit(lambda: None)

    def __enter__(self) -> "Fleet":
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        with self._thread:
            self._thread.submit(self._cancel_all).result()

    def _cancel_all(self) -> None:
        jobs, deadline = set(self.jobs.values()), time.monotonic() + LEAVING_SECONDS
        self.system.cancel(jobs)
        while jobs and (jobs := self.system.in_queue(jobs)) and time.monotonic() < deadline:
            time.sleep(0.5)

    def look_after(self, connected: set[str], unfinished: int) -> tuple[int, str]:
        if connected != self._connected:
            self._pause, self._next_poll = POLL_SECONDS[0], 0.0
        if connected - self._ever_connected:
            self._failed_starts = 0
        self._connected, self._ever_connected = connected, self._ever_connected | connected
        site = self.system.site
        if idle := self._round.done():
            self._round.result()  # raises what the last round ran into
        if idle and time.monotonic() >= self._next_poll:
            self._round = self._thread.submit(self._top_up, min(site.workers or 1, math.ceil(unfinished / site.cores)))
            self._next_poll, self._pause = time.monotonic() + self._pause, min(1.2 * self._pause, POLL_SECONDS[1])
        waiting = len(self.jobs.copy().keys() - self._ever_connected)
        return len(connected) * site.cores, f"{len(connected)} job(s) running" + f", {waiting} queued" * bool(waiting)

    def _top_up(self, wanted: int) -> None:
        unheard = {name: job for name, job in self.jobs.items() if name not in self._connected}
        in_queue = self.system.in_queue(list(unheard.values())) if unheard else set()
        for name, job in unheard.items():
            lost = name in self._ever_connected  # a worker that lost its connection never comes back
            if name in self._connected or (job in in_queue and not lost):
                continue
            self.system.cancel([self.jobs.pop(name)])
            self._failed_starts += not lost
            self._last_failure = name, job
        if self._failed_starts >= max(3, self.system.site.workers or 1):
            if self._connected or self.jobs:
                return  # some nodes work, or may yet
            name, job = self._last_failure
            raise Failure(f"worker jobs end before they connect; job {job} said: {self._last_words(name)}")
        while len(self.jobs) < wanted and not self._closing:
            name = f"rtm-{uuid.uuid4().hex[:8]}"
            try:
                self.jobs[name] = self.system.submit(
                    self.system.worker_script(name, self.scheduler, self.keys), self.folder
                )
            except Failure:
                if not self._connected:
                    raise
                return  # such as a limit on queued jobs: go on with those that run, and try again later

    def _last_words(self, name: str) -> str:
        log, lines = self.folder / f"{name}.log", []
        with suppress(OSError):
            lines = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
        said = " | ".join(excerpt(line, 200) for line in lines[-4:]) or "nothing"
        return f"{said} (see {log}); check cluster.prologue, cluster.python and cluster.interface"
