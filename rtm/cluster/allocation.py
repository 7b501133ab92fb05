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

from rtm.cluster.meeting import OUTCOME, PULSE, Meeting
from rtm.cluster.ranks import Launch
from rtm.cluster.worker import PAUSE, serve
from rtm.faults import BadInput, Failure
from rtm.store.files import explaining_disk_errors

STARTING = 300.0  # seconds by which one rank may start later than another
LEAVING = 10.0  # that rank 0 waits for the others to hear the outcome
_calls = itertools.count()  # a Python program may run several studies, in the same order on every rank


def meeting_for(folder: Path, started: Launch) -> Meeting:
    token = hashlib.sha256(ascii((started.identity, sys.argv[1:], next(_calls))).encode()).hexdigest()[:12]
    return Meeting(folder / f"ranks-{token}")


def arrivals(meeting: Meeting, word: str = "here") -> int:
    return sum(name.startswith(f"{word}-") for name in meeting.names())


def troubles(meeting: Meeting) -> list[str]:
    """Why each rank that cannot work cannot."""
    said = (meeting.read(name) for name in sorted(meeting.names()) if name.startswith("trouble-"))
    return [each["problem"] for each in said if each]


@contextmanager
def leading(meeting: Meeting, started: Launch) -> Iterator[dict[str, Any]]:
    """Yields the outcome, to be filled in for the other ranks."""
    outcome: dict[str, Any] = {}
    patience = LEAVING, time.monotonic() + STARTING / 5  # and until when, for ranks that have yet to start
    with explaining_disk_errors(meeting.folder.parent), meeting.held():
        try:
            yield outcome
        except BaseException as error:
            outcome |= {"error": str(error) or "it was stopped", "bad_input": isinstance(error, BadInput)}
            patience = (2 * PAUSE[1], 0.0) if isinstance(error, KeyboardInterrupt) else patience
            raise
        finally:
            with suppress(OSError):
                meeting.post(OUTCOME, outcome)
            deadline = time.monotonic() + patience[0]
            while arrivals(meeting, "gone") < started.size - 1:
                late = arrivals(meeting) < started.size - 1
                if time.monotonic() > max(deadline, patience[1] if late else 0):
                    meeting.stragglers = started.size - 1 - arrivals(meeting, "gone")
                    break
                time.sleep(PAUSE[0])


def follow(meeting: Meeting, started: Launch) -> dict[str, Any]:
    """Work until rank 0 is done, and return its outcome."""

    def complain(problem: str) -> None:
        with suppress(OSError):
            meeting.post(f"trouble-{started.rank}", {"problem": problem})

    deadline, pause = time.monotonic() + STARTING, PAUSE[0]
    while PULSE not in meeting.names():
        if time.monotonic() > deadline:
            raise Failure(
                f"rank {started.rank} has seen no sign of rank 0 in {meeting.folder.parent}; give every rank the same "
                "command, with out= on a file system that they share"
            )
        time.sleep(pause)
        pause = min(1.5 * pause, PAUSE[1])
    try:
        with suppress(OSError):
            meeting.post(f"here-{started.rank}", "")
        try:
            serve(meeting, f"rank-{started.rank}", True, complain)
        except Failure as failure:
            complain(str(failure))
            raise
        if (outcome := meeting.read(OUTCOME)) is None:
            raise Failure(f"rank {started.rank} has lost rank 0; finished work is kept, so run the same command again")
        return outcome
    finally:
        with suppress(OSError):
            meeting.post(f"gone-{started.rank}", "")
