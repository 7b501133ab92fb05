"""The Dask cluster of a run: embedded, in batch jobs, or the user's own."""

import logging
import os
import shutil
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import rtm
from rtm.faults import BadInput, Failure, excerpt, nearest
from rtm.installation import code_version
from rtm.store.paths import beside
from rtm.study.site import BATCH_SYSTEMS, Site, usable_cores

# Dask's HTTP server cannot be turned off, only confined and left without routes.
_CONFINED: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_DASK = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.allowed-failures": 10,  # walltime and preemption are not the task's fault
}


@dataclass(frozen=True)
class Run:
    """What a cluster must know of the work that it is for."""

    store: Path
    workspace: Path  # which every worker must see
    stop: Callable[[Path], None]  # given the workspace, ends the tasks of one worker's process


@dataclass(frozen=True)
class Workers:
    client: Any
    # Given the number of unfinished tasks, replaces lost workers; returns the threads at work, and a note for the user.
    look_after: Callable[[int], tuple[int, str]]


def check_site(site: Site) -> None:
    """What can be known to be wrong before anything is started."""
    if site.kind in BATCH_SYSTEMS:
        from rtm.cluster.batch import BatchSystem

        BatchSystem(site).check_installed()
        interface = site.driver_interface or site.interface
        if interface and interface not in (present := psutil.net_if_addrs()):
            raise BadInput(
                f"this machine has no interface '{interface}'; {nearest(interface, present)} "
                "(cluster.driver_interface sets it for the driver alone)"
            )


@contextmanager
def workers_for(site: Site, run: Run, client: Any) -> Iterator[Workers]:
    with ExitStack() as stack:
        if client is not None or site.kind == "existing":
            yield _existing(stack, site, run, client)
        else:
            import dask
            from distributed.utils import silence_logging_cmgr

            stack.enter_context(dask.config.set(_DASK))
            stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
            yield _embedded(stack, site, run) if site.kind == "local" else _in_jobs(stack, site, run)


def _embedded(stack: ExitStack, site: Site, run: Run) -> Workers:
    """Threads, since kernels release the GIL. They talk in-process, so there is no port to submit work to."""
    from distributed import Client, Scheduler, SpecCluster, Worker
    from distributed.comm.inproc import global_manager

    # In-process addresses begin with an IP, which Dask would otherwise find by opening a socket to a public host.
    global_manager._ip = global_manager._ip or "127.0.0.1"
    threads, shared = site.workers or usable_cores(), _CONFINED | {"protocol": "inproc://"}
    worker = {"cls": Worker, "options": shared | {"nthreads": threads, "memory_limit": 0}}
    cluster = SpecCluster({"embedded": worker}, {"cls": Scheduler, "options": shared}, silence_logs=logging.CRITICAL)
    client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    stack.callback(run.stop, run.workspace)
    return Workers(client, lambda unfinished: (threads, ""))


def _in_jobs(stack: ExitStack, site: Site, run: Run) -> Workers:
    from distributed import Client, Scheduler, Security, SpecCluster

    from rtm.cluster.batch import BatchSystem
    from rtm.cluster.fleet import Fleet

    folder, system = beside(run.store, "jobs"), BatchSystem(site)
    system.check_accepted(system.worker_script("rtm-worker", "tls://DRIVER", None))
    folder.mkdir(exist_ok=True)
    for left_by_a_killed_driver in folder.glob("keys-*"):
        shutil.rmtree(left_by_a_killed_driver, ignore_errors=True)
    security = keys = None
    if site.tls:
        security = Security.temporary()
        keys = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="keys-", dir=folder)))  # mode 700
        for name, text in ("cert.pem", security.tls_worker_cert), ("key.pem", security.tls_worker_key):
            (keys / name).touch(mode=0o600)
            (keys / name).write_text(text)
    interface = site.driver_interface or site.interface
    options = _CONFINED | ({"interface": interface} if interface else {"host": socket.gethostname()})
    options |= {"protocol": "tls" if site.tls else "tcp", "port": 0, "security": security}
    scheduler = {"cls": Scheduler, "options": options}
    cluster = stack.enter_context(SpecCluster(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL))
    client = stack.enter_context(Client(cluster, security=security, set_as_default=False))
    fleet = stack.enter_context(Fleet(system, folder, cluster.scheduler_address, keys))
    stack.callback(_stop_tasks, client, run)

    def look_after(unfinished: int) -> tuple[int, str]:
        return fleet.look_after({worker.name for worker in list(cluster.scheduler.workers.values())}, unfinished)

    return Workers(client, look_after)


def _existing(stack: ExitStack, site: Site, run: Run, client: Any) -> Workers:
    from distributed import Client

    if client is None:
        try:
            client = stack.enter_context(Client(site.address, timeout=10, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise Failure(
                f"cannot connect to a Dask scheduler at {site.address} ({excerpt(error, 120)}); check "
                "cluster.address, and for tls:// the certificates in your Dask configuration"
            ) from None
    elif not isinstance(client, Client) or client.status != "running":
        raise BadInput("client must be an open dask.distributed.Client")
    checked: set[str] = set()

    def look_after(unfinished: int) -> tuple[int, str]:
        if client.status != "running":
            raise Failure("the Dask scheduler went away; finished work is kept, so run the same command again")
        threads = client.nthreads()
        if new := threads.keys() - checked:
            _check_workers(client, sorted(new), run)
            checked.update(new)
        return sum(threads.values()), "" if threads else "the scheduler has no workers; waiting for one"

    look_after(0)
    stack.callback(_stop_tasks, client, run)
    return Workers(client, look_after)


def _stop_tasks(client: Any, run: Run) -> None:
    """A courtesy to the workers: whatever a task did from now on could not reach the store."""
    with suppress(Exception):
        client.run(run.stop, run.workspace, on_error="ignore", callback_timeout=2)


def _check_workers(client: Any, addresses: list[str], run: Run) -> None:
    def survey(workspace: str) -> tuple[str, bool]:
        """Nested, so that it travels by value to a worker that may have no rtm."""
        try:
            from rtm.installation import code_version
        except ImportError:
            return "", False
        return code_version(), os.path.isdir(workspace)

    for address, answer in client.run(survey, str(run.workspace), workers=addresses, on_error="ignore").items():
        if answer[0] != code_version():
            has = "a different copy of rtm" if answer[0] else "no rtm"
            raise BadInput(f"the worker {address} has {has}; install this one ({rtm.__version__}) and restart it")
        if not answer[1]:
            raise BadInput(f"the worker {address} cannot see {run.store}; put out= on a file system that it shares")
