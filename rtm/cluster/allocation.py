"""`cluster=mpi`: the same command on every rank. Rank 0 leads, and the others work for it until it is done.

Dask's runners do not serve here. They spend one rank on the scheduler and one on the client, which are two whole nodes;
they hand out no TLS key; and each needs either Slurm or mpi4py.
"""

import hashlib
import itertools
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rtm.cluster.ranks import Launch
from rtm.cluster.rendezvous import HEARTBEAT_FILE, OUTCOME, Rendezvous
from rtm.cluster.worker import FIRST_PAUSE, LONGEST_PAUSE, PAUSE_GROWTH, serve
from rtm.faults import BadInput, Failure
from rtm.store.files import explaining_disk_errors

START_TIMEOUT = 300.0  # seconds by which one rank may start later than another
EXIT_TIMEOUT = 10.0  # seconds that rank 0 waits for the others to read the outcome
LATE_START_TIMEOUT = START_TIMEOUT / 5  # seconds from its own start that it waits for ranks that have yet to start
_calls = itertools.count()  # a Python program may run several studies, in the same order on every rank


def rendezvous_for(folder: Path, started: Launch) -> Rendezvous:
    """The next study's rendezvous, in `folder`. Every rank of a launch works out the same name for it."""
    token = hashlib.sha256(ascii((started.identity, sys.argv[1:], next(_calls))).encode()).hexdigest()[:12]
    return Rendezvous(folder / f"ranks-{token}")


def _count_ranks(rendezvous: Rendezvous, state: str) -> int:
    """How many ranks have posted that they are "here", or that they are "gone"."""
    return sum(name.startswith(f"{state}-") for name in rendezvous.names())


def reported_problems(rendezvous: Rendezvous) -> list[str]:
    """The message of each rank that has posted that it cannot work."""
    said = (rendezvous.read(name) for name in sorted(rendezvous.names()) if name.startswith("trouble-"))
    return [each["problem"] for each in said if each]


@contextmanager
def leading(rendezvous: Rendezvous, started: Launch) -> Iterator[dict[str, Any]]:
    """Hold the rendezvous as rank 0, and yield a dict to be filled with the outcome.

    On exit the outcome, or the error, is posted for the other ranks, and they are given time to read it.
    """
    outcome: dict[str, Any] = {}
    exit_timeout = EXIT_TIMEOUT
    late_deadline = time.monotonic() + LATE_START_TIMEOUT
    with explaining_disk_errors(rendezvous.folder.parent), rendezvous.held():
        try:
            yield outcome
        except BaseException as error:
            outcome |= {"error": str(error) or "it was stopped", "bad_input": isinstance(error, BadInput)}
            if isinstance(error, KeyboardInterrupt):
                exit_timeout = 2 * LONGEST_PAUSE
                late_deadline = 0.0
            raise
        finally:
            with suppress(OSError):
                rendezvous.post(OUTCOME, outcome)
            deadline = time.monotonic() + exit_timeout
            others = started.size - 1
            while _count_ranks(rendezvous, "gone") < others:
                some_are_late = _count_ranks(rendezvous, "here") < others
                if time.monotonic() > max(deadline, late_deadline if some_are_late else 0):
                    rendezvous.stragglers = others - _count_ranks(rendezvous, "gone")
                    break
                time.sleep(FIRST_PAUSE)


def follow(rendezvous: Rendezvous, started: Launch) -> dict[str, Any]:
    """Work until rank 0 is done, and return its outcome."""

    def report_problem(problem: str) -> None:
        with suppress(OSError):
            rendezvous.post(f"trouble-{started.rank}", {"problem": problem})

    deadline = time.monotonic() + START_TIMEOUT
    pause = FIRST_PAUSE
    while HEARTBEAT_FILE not in rendezvous.names():
        if time.monotonic() > deadline:
            raise Failure(
                f"rank {started.rank} has seen no sign of rank 0 in {rendezvous.folder.parent}; give every rank the "
                "same command, with out= on a file system that they share"
            )
        time.sleep(pause)
        pause = min(PAUSE_GROWTH * pause, LONGEST_PAUSE)
    try:
        with suppress(OSError):
            rendezvous.post(f"here-{started.rank}", "")
        try:
            serve(rendezvous, f"rank-{started.rank}", True, report_problem)
        except Failure as failure:
            report_problem(str(failure))
            raise
        if (outcome := rendezvous.read(OUTCOME)) is None:
            raise Failure(f"rank {started.rank} has lost rank 0; finished work is kept, so run the same command again")
        return outcome
    finally:
        with suppress(OSError):
            rendezvous.post(f"gone-{started.rank}", "")
