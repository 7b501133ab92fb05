"""The Dask cluster of a run: embedded, in batch jobs, on the ranks of an allocation, or the user's own."""

import logging
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import rtm
from rtm.cluster.allocation import START_TIMEOUT, reported_problems
from rtm.cluster.configuration import CONFINED, allow_many_connections, check_client, configured
from rtm.cluster.fleet import Fleet
from rtm.cluster.ranks import launch, usable_cores
from rtm.cluster.rendezvous import BOUND, CERTIFICATE, INVITATION, KEY, Rendezvous
from rtm.cluster.scripts import Scripts
from rtm.cluster.site import BATCH_SYSTEMS, Site
from rtm.cluster.worker import owner
from rtm.faults import BadInput, Failure, excerpt, nearest
from rtm.installation import code_version
from rtm.store.paths import beside

log = logging.getLogger("rtm")

# Seconds between looks for the problems of ranks that have not joined. In between, it is half the time so far.
FIRST_RANK_CHECK, LONGEST_RANK_CHECK = 1, 30
SCHEDULER_TIMEOUT = 10  # seconds to connect to the user's own scheduler
STOP_TIMEOUT = 2  # seconds that workers are given to confirm that their tasks are stopped


@dataclass(frozen=True)
class Run:
    """What a cluster must know of the work that it is for."""

    store: Path
    workspace: Path  # which every worker must see
    stop: Callable[[Path], None]  # given the workspace, ends the tasks of one worker's process
    rendezvous: Rendezvous | None = None  # of the ranks, under cluster=mpi


@dataclass(frozen=True)
class Workers:
    """A running cluster: its Dask client, and a function that the driver calls regularly to keep it up."""

    client: Any
    # Given the number of unfinished tasks, replaces lost workers; returns the threads at work, and a note for the user.
    maintain: Callable[[int], tuple[int, str]]


def check_site(site: Site, store: Path) -> None:
    """Raise BadInput for what can be known to be wrong with a site before anything is started."""
    if site.kind == "mpi" and launch() is None:
        raise BadInput(
            "cluster=mpi needs a launcher; put srun or mpirun before the command, inside an allocation, or have the "
            "job written for you: rtm submit cluster=slurm cluster.nodes=K"
        )
    if site.kind in BATCH_SYSTEMS:
        Scripts(site, beside(store, "jobs")).check_installed()
    interface = site.driver_interface or site.interface
    if site.kind in ("mpi", *BATCH_SYSTEMS) and interface and interface not in (present := psutil.net_if_addrs()):
        raise BadInput(
            f"this machine has no interface '{interface}'; {nearest(interface, present)} "
            "(cluster.driver_interface sets it for the driver alone)"
        )


@contextmanager
def workers_for(site: Site, run: Run, client: Any) -> Iterator[Workers]:
    """Start the site's cluster for the length of the block, or use the user's `client` if there is one."""
    with ExitStack() as stack:
        if client is not None or site.kind == "existing":
            yield _existing(stack, site, run, client)
        else:
            stack.enter_context(configured())
            start = {"local": _embedded, "mpi": _on_ranks}.get(site.kind, _in_jobs)
            yield start(stack, site, run)


def _embedded(stack: ExitStack, site: Site, run: Run) -> Workers:
    """A cluster of threads, since kernels release the GIL. They talk in-process, so no port takes work."""
    from distributed import Client, Scheduler, SpecCluster, Worker
    from distributed.comm import inproc

    # In-process addresses begin with an IP, which Dask would find by opening a socket towards a public host. It sends
    # nothing, so if this private name changes, no harm is done.
    with suppress(AttributeError):
        inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    threads = site.workers or usable_cores()
    shared = CONFINED | {"protocol": "inproc://"}
    worker = {"cls": Worker, "options": shared | {"nthreads": threads, "memory_limit": 0}}
    # The worker cannot die apart from its scheduler. It is silent only while the process is paused, as after Ctrl-Z.
    scheduler = {"cls": Scheduler, "options": shared | {"worker_ttl": "5000 weeks"}}
    cluster = SpecCluster({"embedded": worker}, scheduler, silence_logs=logging.CRITICAL)
    client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    stack.callback(run.stop, run.workspace)
    return Workers(client, lambda unfinished: (threads, ""))


def _scheduler(
    stack: ExitStack, site: Site, run: Run, rendezvous: Rendezvous
) -> tuple[Any, Callable[[], dict[str, int]]]:
    """Starts a scheduler and invites workers. Returns its client, and a function for each job's or rank's threads."""
    from distributed import Client, Scheduler, Security, SpecCluster

    allow_many_connections()
    for key in beside(run.store, "jobs").glob(f"*/{KEY}"):  # only a store's holder makes one, and now that is us
        if key.parent != rendezvous.folder:
            shutil.rmtree(key.parent, ignore_errors=True)
    security = Security.temporary() if site.tls else None
    if security:
        rendezvous.post(CERTIFICATE, security.tls_worker_cert)
        rendezvous.post(KEY, security.tls_worker_key)
    interface = site.driver_interface or site.interface
    options = CONFINED | ({"interface": interface} if interface else {"host": socket.gethostname()})
    options |= {"protocol": "tls" if site.tls else "tcp", "port": 0, "security": security}
    scheduler = {"cls": Scheduler, "options": options}
    cluster = stack.enter_context(SpecCluster(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL))
    client = stack.enter_context(Client(cluster, security=security, set_as_default=False))
    threads = site.cores if site.kind == "mpi" else site.threads
    rendezvous.post(INVITATION, {"address": cluster.scheduler_address, "interface": site.interface, "threads": threads})
    stack.callback(rendezvous.withdraw, INVITATION)
    return client, lambda: {owner(worker.name): worker.nthreads for worker in list(cluster.scheduler.workers.values())}


def _in_jobs(stack: ExitStack, site: Site, run: Run) -> Workers:
    """A scheduler in this process, with workers in batch jobs."""
    scripts = Scripts(site, beside(run.store, "jobs"))
    rendezvous = Rendezvous(scripts.folder / f"keys-{uuid.uuid4().hex[:8]}")
    scripts.check_accepted(scripts.worker("rtm-worker", rendezvous.folder))
    client, connected = _scheduler(stack, site, run, stack.enter_context(rendezvous.held()))
    fleet = stack.enter_context(Fleet(scripts, rendezvous.folder))
    stack.callback(_stop_tasks, client, run)

    def maintain(unfinished: int) -> tuple[int, str]:
        threads = connected()
        return sum(threads.values()), fleet.maintain(set(threads), unfinished)

    return Workers(client, maintain)


def _on_ranks(stack: ExitStack, site: Site, run: Run) -> Workers:
    """A scheduler on rank 0, with a worker on every rank.

    Rank 0's worker has a process of its own, so that its tasks do not hold the scheduler up.
    """
    started = launch()
    rendezvous = run.rendezvous
    assert started and rendezvous
    client, connected = _scheduler(stack, site, run, rendezvous)
    command = [sys.executable, "-m", "rtm.cluster.worker", str(rendezvous.folder), "rank-0", "quiet"]
    own_worker = stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL))
    stack.callback(own_worker.kill)
    stack.callback(_stop_tasks, client, run)
    seen: set[str] = set()
    began = last_heard = time.monotonic()
    next_look = began + FIRST_RANK_CHECK
    warned = False

    def maintain(unfinished: int) -> tuple[int, str]:
        nonlocal last_heard, next_look, warned
        threads = connected()
        now = time.monotonic()
        if threads.keys() - seen and not warned and (binding := rendezvous.read(BOUND)):
            log.warning("%s", binding["problem"])
            warned = True
        seen.update(threads)
        if threads:
            last_heard = now
        if len(seen - {"rank-0"}) < started.size - 1 and now > next_look:
            problems = reported_problems(rendezvous)
            next_look = now + min(LONGEST_RANK_CHECK, (now - began) / 2)
            alone = seen <= {"rank-0"}
            if alone and (len(problems) == started.size - 1 or now > began + START_TIMEOUT):
                unknown = "start them all with the same command, and put out= on a file system that they share"
                raise Failure(f"no other rank has joined rank 0: {problems[0] if problems else unknown}")
            if problems and not alone:
                log.warning("going on without some ranks: %s", problems[0])
        if started.size == 1 and own_worker.poll() is not None:
            raise Failure("the one rank's worker has ended; finished work is kept")
        if now > last_heard + START_TIMEOUT:
            raise Failure("every rank's worker has ended, perhaps for want of memory; finished work is kept")
        return sum(threads.values()), f"{len(threads)} of {started.size} rank(s), {sum(threads.values())} core(s)"

    return Workers(client, maintain)


def _existing(stack: ExitStack, site: Site, run: Run, client: Any) -> Workers:
    """The user's own cluster, by its client or else its address. Each worker is checked when it is first seen."""
    from distributed import Client

    if client is None:
        try:
            client = stack.enter_context(Client(site.address, timeout=SCHEDULER_TIMEOUT, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise Failure(
                f"cannot connect to a Dask scheduler at {site.address} ({excerpt(error, 120)}); check "
                "cluster.address, and for tls:// the certificates in your Dask configuration"
            ) from None
    check_client(client)
    checked: set[str] = set()

    def maintain(unfinished: int) -> tuple[int, str]:
        if client.status != "running":
            raise Failure("the Dask scheduler went away; finished work is kept, so run the same command again")
        threads = client.nthreads()
        if new := threads.keys() - checked:
            _check_workers(client, sorted(new), run)
            checked.update(new)
        return sum(threads.values()), "" if threads else "the scheduler has no workers; waiting for one"

    maintain(0)
    stack.callback(_stop_tasks, client, run)
    return Workers(client, maintain)


def _stop_tasks(client: Any, run: Run) -> None:
    """Ask the workers to end this run's tasks. It only saves their time: no task can reach the store any more."""
    with suppress(Exception):
        client.run(run.stop, run.workspace, on_error="ignore", callback_timeout=STOP_TIMEOUT)


def _check_workers(client: Any, addresses: list[str], run: Run) -> None:
    """Raise BadInput unless each of these workers has this copy of rtm and sees the store."""

    def probe(workspace: str) -> tuple[str, bool]:
        """A worker's code version, and whether it sees the workspace.

        The function is nested, so that it travels by value to a worker that may have no rtm.
        """
        try:
            from rtm.installation import code_version
        except ImportError:
            return "", False
        return code_version(), os.path.isdir(workspace)

    for address, answer in client.run(probe, str(run.workspace), workers=addresses, on_error="ignore").items():
        if answer[0] != code_version():
            has = "a different copy of rtm" if answer[0] else "no rtm"
            raise BadInput(f"the worker {address} has {has}; install this one ({rtm.__version__}) and restart it")
        if not answer[1]:
            raise BadInput(f"the worker {address} cannot see {run.store}; put out= on a file system that it shares")
