"""Work that holds the GIL, such as drawing, shared among forked copies of this process."""

import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, TypeVar

T = TypeVar("T")
MOST_PROCESSES = 8  # processes that share a list of jobs
_is_allowed = False


def allow() -> None:
    """Let this process fork, on Linux. Call it only in a process that is rtm's alone.

    In anyone else's, a thread might hold a lock that a copy would wait for; and macOS's libraries do not bear a fork.
    """
    global _is_allowed
    _is_allowed = sys.platform == "linux"


def results(jobs: Sequence[Callable[[], T]], cores: int) -> list[T]:
    """The jobs' results, in order, which must pickle. Up to `cores` processes share the jobs; this one takes the first.

    If a copy fails or cannot be made, this process does that share too, and so raises what there is to raise.
    """
    count = max(1, min(len(jobs), cores, MOST_PROCESSES)) if _is_allowed else 1
    shares = [jobs[i::count] for i in range(count)]
    with ExitStack() as stack:
        pipes = [stack.enter_context(_forked(share)) for share in shares[1:]]
        found = [_each(shares[0])]
        for share, pipe in zip(shares[1:], pipes):
            try:
                found.append(pickle.load(pipe))
            except (EOFError, pickle.UnpicklingError):
                found.append(_each(share))
    return [found[i % count][i // count] for i in range(len(jobs))]


def _each(jobs: Sequence[Callable[[], T]]) -> list[T]:
    return [job() for job in jobs]


@contextmanager
def _forked(jobs: Sequence[Callable[[], T]]) -> Iterator[IO[bytes]]:
    """Start a copy of this process on the jobs, and yield the pipe that it pickles their results into.

    The copy is ended with the block. If this process is killed instead, the copy ends when it finds the pipe closed.
    """
    read_end, write_end = os.pipe()
    with open(read_end, "rb") as source:
        child = None
        with open(write_end, "wb") as sink:
            with suppress(OSError), warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)  # ours are idle by now
                child = os.fork()
            if child == 0:
                try:
                    source.close()
                    pickle.dump(_each(jobs), sink)
                    sink.flush()
                finally:
                    os._exit(0)
        try:
            yield source
        finally:
            if child:
                with suppress(ProcessLookupError, ChildProcessError):  # where SIGCHLD is ignored, it may be gone
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)
