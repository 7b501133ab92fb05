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
from rtm.cluster.rendezvous import OUTCOME, PULSE, Rendezvous
from rtm.cluster.worker import PAUSE, serve
from rtm.faults import BadInput, Failure
from rtm.store.files import explaining_disk_errors

STARTING = 300.0  # seconds by which one rank may start later than another
LEAVING = 10.0  # that rank 0 waits for the others to hear the outcome
_calls = itertools.count()  # a Python program may run several studies, in the same order on every rank


def rendezvous_for(folder: Path, started: Launch) -> Rendezvous:
    token = hashlib.sha256(ascii((started.identity, sys.argv[1:], next(_calls))).encode()).hexdigest()[:12]
    return Rendezvous(folder / f"ranks-{token}")


def arrivals(rendezvous: Rendezvous, word: str = "here") -> int:
    return sum(name.startswith(f"{word}-") for name in rendezvous.names())


def troubles(rendezvous: Rendezvous) -> list[str]:
    """Why each rank that cannot work cannot."""
    said = (rendezvous.read(name) for name in sorted(rendezvous.names()) if name.startswith("trouble-"))
    return [each["problem"] for each in said if each]


@contextmanager
def leading(rendezvous: Rendezvous, started: Launch) -> Iterator[dict[str, Any]]:
    """Yields the outcome, to be filled in for the other ranks."""
    outcome: dict[str, Any] = {}
    patience = LEAVING, time.monotonic() + STARTING / 5  # and until when, for ranks that have yet to start
    with explaining_disk_errors(rendezvous.folder.parent), rendezvous.held():
        try:
            yield outcome
        except BaseException as error:
            outcome |= {"error": str(error) or "it was stopped", "bad_input": isinstance(error, BadInput)}
            patience = (2 * PAUSE[1], 0.0) if isinstance(error, KeyboardInterrupt) else patience
            raise
        finally:
            with suppress(OSError):
                rendezvous.post(OUTCOME, outcome)
            deadline = time.monotonic() + patience[0]
            while arrivals(rendezvous, "gone") < started.size - 1:
                late = arrivals(rendezvous) < started.size - 1
                if time.monotonic() > max(deadline, patience[1] if late else 0):
                    rendezvous.stragglers = started.size - 1 - arrivals(rendezvous, "gone")
                    break
                time.sleep(PAUSE[0])


def follow(rendezvous: Rendezvous, started: Launch) -> dict[str, Any]:
    """Work until rank 0 is done, and return its outcome."""

    def complain(problem: str) -> None:
        with suppress(OSError):
            rendezvous.post(f"trouble-{started.rank}", {"problem": problem})

    deadline, pause = time.monotonic() + STARTING, PAUSE[0]
    while PULSE not in rendezvous.names():
        if time.monotonic() > deadline:
            raise Failure(
                f"rank {started.rank} has seen no sign of rank 0 in {rendezvous.folder.parent}; give every rank the "
                "same command, with out= on a file system that they share"
            )
        time.sleep(pause)
        pause = min(1.5 * pause, PAUSE[1])
    try:
        with suppress(OSError):
            rendezvous.post(f"here-{started.rank}", "")
        try:
            serve(rendezvous, f"rank-{started.rank}", True, complain)
        except Failure as failure:
            complain(str(failure))
            raise
        if (outcome := rendezvous.read(OUTCOME)) is None:
            raise Failure(f"rank {started.rank} has lost rank 0; finished work is kept, so run the same command again")
        return outcome
    finally:
        with suppress(OSError):
            rendezvous.post(f"gone-{started.rank}", "")
