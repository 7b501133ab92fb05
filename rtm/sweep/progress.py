"""How far a run has come, and the two notes in a driver's workspace: its progress, and a request that it stop."""

import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtm.store.lock import workspaces
from rtm.sweep import interrupts

POST_EVERY = 2.0  # seconds
_PROGRESS, _STOP = "progress.json", "stop"


class Progress(NamedTuple):
    done: int  # tasks
    total: int
    fraction: float  # of this run's steps
    note: str  # such as how many jobs are queued
    seconds_left: float | None = None


class ProgressPoster:
    """Passes each Progress to `report`, and now and then posts it, and looks for a request to stop."""

    def __init__(self, workspace: Path, report: Callable[[Progress], None] | None) -> None:
        self._workspace, self._report = workspace, report
        self._next_post = 0.0
        self._first: tuple[float, float] | None = None  # when work was first seen to finish, and how much

    def __call__(self, progress: Progress) -> None:
        if self._report:
            self._report(progress)
        if progress.done < progress.total and time.monotonic() >= self._next_post:
            self._next_post = time.monotonic() + POST_EVERY
            post(self._workspace, progress)
            if is_asked_to_stop(self._workspace):
                interrupts.interrupt()

    def seconds_left(self, done: float, total: float) -> float | None:
        """The time left, from the pace since the first result, so that time in the queue does not count."""
        now = time.monotonic()
        if self._first is None and done:
            self._first = now, done
        if self._first is None or done <= self._first[1]:
            return None
        return (total - done) * (now - self._first[0]) / (done - self._first[1])


def post(workspace: Path, progress: Progress) -> None:
    """Write the progress in the driver's workspace, for `rtm status` to read."""
    with suppress(OSError):
        (workspace / f".{_PROGRESS}").write_text(json.dumps(progress))
        (workspace / f".{_PROGRESS}").replace(workspace / _PROGRESS)


def posted(store: Path) -> Progress | None:
    """The progress that the store's driver last posted, if any."""
    for workspace in workspaces(store):
        with suppress(OSError, ValueError, TypeError):
            return Progress(*json.loads((workspace / _PROGRESS).read_bytes()))
    return None


def ask_to_stop(store: Path) -> None:
    """Ask the store's driver to stop, by a file: that reaches any machine, and no process that merely has its id."""
    for workspace in workspaces(store):
        with suppress(FileNotFoundError):
            (workspace / _STOP).touch()


def is_asked_to_stop(workspace: Path) -> bool:
    return _STOP in os.listdir(workspace)  # NFS would remember that the name was missing
