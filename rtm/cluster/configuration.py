"""Dask as rtm's own clusters run it, whatever the user's Dask files and DASK_ variables say."""

import copy
import logging
import resource
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rtm.faults import BadInput

OPEN_FILES = 2**16  # the limit that the driver asks for: at six each, enough for 10,000 workers
# Dask's HTTP server cannot be turned off, only confined and left without routes.
CONFINED: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_OURS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.allowed-failures": 10,  # walltime and preemption are not the task's fault
}


class _SharedConfiguration:
    """Dask's configuration is global, so runs that overlap share ours: the first sets it, and the last undoes it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.undo = ExitStack()

    def enter(self, quiet: bool) -> None:
        import dask
        from distributed.utils import silence_logging_cmgr

        with self.lock:
            if not self.users:
                defaults = copy.deepcopy(dask.config.merge(*dask.config.defaults)["distributed"])
                self.undo.enter_context(dask.config.set(distributed=defaults))
                self.undo.enter_context(dask.config.set(_OURS))
                self.undo.enter_context(silence_logging_cmgr(logging.CRITICAL if quiet else logging.INFO))
            self.users += 1

    def leave(self) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.undo.close()


_shared = _SharedConfiguration()


@contextmanager
def configured(quiet: bool = True) -> Iterator[None]:
    """Use rtm's Dask configuration within the block. `quiet` hides all but Dask's critical messages."""
    _shared.enter(quiet)
    try:
        yield
    finally:
        _shared.leave()


def allow_many_connections() -> None:
    """Raise the limit on open files. A worker takes up to six of the driver's, and the usual limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, OPEN_FILES)), hard))


def check_client(client: Any) -> None:
    from distributed import Client

    if not isinstance(client, Client) or client.status != "running":
        raise BadInput("client must be an open dask.distributed.Client")
