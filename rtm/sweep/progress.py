"""How far a run has come, and the two notes in a driver's workspace: its progress, and a request that it stop."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtm.store.lock import workspaces

POST_EVERY = 2.0  # seconds
_PROGRESS, _STOP = "progress.json", "stop"


class Progress(NamedTuple):
    done: int  # tasks
    total: int
    fraction: float  # of this run's steps
    note: str  # such as how many jobs are queued
    seconds_left: float | None = None


class TimeEstimator:
    """Estimates the time left from the pace since the first result, so that time in the queue does not count."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None  # when work was first seen to finish, and how much

    def seconds_left(self, fraction: float) -> float | None:
        now = time.monotonic()
        if self._first is None and fraction:
            self._first = now, fraction
        if self._first is None:
            return None
        first_time, first_fraction = self._first
        if fraction > first_fraction:
            return (1 - fraction) * (now - first_time) / (fraction - first_fraction)
        return None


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
