"""A worker's process, in a job or on a rank: `python -m rtm.cluster.worker FOLDER NAME`.

Dask's worker ends when it loses its scheduler. This starts another for as long as the driver lives.
"""

import asyncio
import itertools
import os
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from rtm.cluster.configuration import CONFINED, configured
from rtm.cluster.ranks import share_of_node, usable_cores
from rtm.cluster.rendezvous import (
    BOUND,
    CERTIFICATE,
    HEARTBEAT_FILE,
    HEARTBEAT_TIMEOUT,
    INVITATION,
    KEY,
    OUTCOME,
    Rendezvous,
)
from rtm.faults import Failure, excerpt, nearest

# Seconds between looks at the folder. Each pause is PAUSE_GROWTH times the last.
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 2.0
PAUSE_GROWTH = 1.5
CONNECT_TIMEOUT = 30.0  # seconds for one try
UNREACHABLE_AFTER = 60.0  # seconds of tries, after which a driver that was never reached is reported


def owner(worker_name: object) -> str:
    """The name of the job or rank that a Dask worker belongs to.

    Each of its workers has a new name, since the scheduler may not have missed the last one yet.
    """
    return str(worker_name).partition("#")[0]


def threads_of(rendezvous: Rendezvous, asked: int | None, name: str) -> int:
    """A worker's threads: those asked for, or the rank's share of its node, but no more than the cores it may use.

    The driver is told if that is fewer than were asked for, or one where the node has more to give.
    """
    wanted = asked or share_of_node()
    usable = usable_cores()
    if usable < wanted and (asked or usable == 1):
        problem = (
            f"{owner(name)} on {socket.gethostname()} is bound to {usable} core(s), and so uses no more of its "
            f"{wanted}; start it with mpirun --bind-to none, mpiexec --cpu-bind none or srun --cpus-per-task=N"
        )
        with suppress(OSError):
            rendezvous.post(BOUND, {"problem": problem})
    return min(wanted, usable)


def made(rendezvous: Rendezvous, invitation: dict[str, Any], name: str) -> Any:
    """A Dask worker, not yet started, for the scheduler whose address the invitation gives."""
    from distributed import Security, Worker
    from distributed.comm import get_address_host
    from distributed.utils import get_ip

    security = None
    interface = invitation["interface"]
    if invitation["address"].startswith("tls"):
        certificate, key = (str(rendezvous.folder / file) for file in (CERTIFICATE, KEY))
        security = Security(
            require_encryption=True, tls_ca_file=certificate, tls_worker_cert=certificate, tls_worker_key=key
        )
    return Worker(
        invitation["address"],
        name=name,
        nthreads=threads_of(rendezvous, invitation["threads"], name),
        # Left to itself, it would listen on every interface, and not just that which leads to the driver.
        **({"interface": interface} if interface else {"host": get_ip(get_address_host(invitation["address"]))}),
        security=security,
        memory_limit=0,
        death_timeout=CONNECT_TIMEOUT,
        **CONFINED,
    )


async def _work(rendezvous: Rendezvous, invitation: dict[str, Any], name: str) -> None:
    async with made(rendezvous, invitation, name) as worker:
        await worker.finished()


def serve(rendezvous: Rendezvous, name: str, quiet: bool, report_problem: Callable[[str], None]) -> None:
    """Run one Dask worker after another, until the driver is done or dead.

    A driver that cannot be reached is reported once, to `report_problem`. Unless that raises, the tries go on.
    """
    pause = FIRST_PAUSE
    is_reached_or_reported = False
    first_try = None
    for attempt in itertools.count():
        names = rendezvous.names()
        is_driver_done = OUTCOME in names or HEARTBEAT_FILE not in names
        if is_driver_done or rendezvous.silence() > HEARTBEAT_TIMEOUT:
            return
        if invitation := rendezvous.read(INVITATION):
            interface = invitation["interface"]
            present = psutil.net_if_addrs()
            if interface and interface not in present:
                raise Failure(f"{socket.gethostname()} has no interface '{interface}'; {nearest(interface, present)}")
            first_try = first_try or time.monotonic()
            try:
                with configured(quiet):
                    asyncio.run(_work(rendezvous, invitation, f"{name}#{attempt}"))
                pause = FIRST_PAUSE
                is_reached_or_reported = True
            except (OSError, RuntimeError, asyncio.CancelledError) as error:
                if not is_reached_or_reported and time.monotonic() > first_try + UNREACHABLE_AFTER:
                    cause = excerpt(error.__cause__ or error, 120) or "no answer"
                    report_problem(
                        f"{socket.gethostname()} cannot reach the driver at {invitation['address']} ({cause}); set "
                        "cluster.interface to a network that all share"
                    )
                    is_reached_or_reported = True  # so that it is said once
        time.sleep(pause)
        pause = min(PAUSE_GROWTH * pause, LONGEST_PAUSE)


def _give_up(problem: str) -> None:
    raise Failure(problem)


def main(folder: str, name: str, quiet: str = "") -> int:
    rendezvous = Rendezvous(Path(folder))
    try:
        if HEARTBEAT_FILE not in rendezvous.names():
            raise Failure(f"{socket.gethostname()} sees no {folder}: its run is over, or out= is not on a shared disk")
        serve(rendezvous, name, bool(quiet), _give_up)
    except Failure as failure:
        print(f"rtm: error: {failure}", file=sys.stderr, flush=True)
        return 1
    return 0


if __name__ == "__main__":
    os._exit(main(*sys.argv[1:]))  # a thread may be deep in a task that nobody waits for
