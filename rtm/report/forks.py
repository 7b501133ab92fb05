"""Work that holds the GIL, such as importing and drawing, given to copies of this process."""

import ctypes
import logging
import operator
import os
import pickle
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache, partial
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import IO, Any, TypeVar

T = TypeVar("T")
MOST_PROCESSES = 8  # processes that share a list of jobs
PR_SET_PDEATHSIG = 1  # asks Linux for a signal when the parent ends
_is_allowed = False


def allow() -> None:
    """Let this process fork, on Linux. Call it only in a process that is rtm's alone.

    In anyone else's, a thread might hold a lock that a copy would wait for; and macOS's libraries do not bear a fork.
    """
    global _is_allowed
    _is_allowed = sys.platform == "linux"


class BackgroundProcess:
    """A forked copy of this process that runs `prepare` at once, and then makes calls on its own `subject`.

    The calls and their results must pickle. If there can be no copy, or it fails, this process makes them, and so
    raises what there is to raise.
    """

    def __init__(self, subject: Any, prepare: Callable[[], object], wanted: bool = True) -> None:
        self.subject = subject
        self._child = 0  # the copy's process id, or 0 if there is none
        self._stack = ExitStack()
        if wanted and _is_allowed:
            with suppress(OSError):
                self._fork(prepare)

    def _fork(self, prepare: Callable[[], object]) -> None:
        calls, self._calls = self._pipe()
        self._results, results = self._pipe()
        scratch = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="rtm-"))  # a copy never cleans up
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)  # ours are idle when we fork
            self._child = os.fork()
        for end in (calls, results) if self._child else (self._calls, self._results):
            end.close()  # so that each hears of the other's end
        if not self._child:
            try:
                ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
                self._serve(prepare, scratch, calls, results)
            finally:
                os._exit(0)

    def _serve(self, prepare: Callable[[], object], scratch: str, calls: IO[bytes], results: IO[bytes]) -> None:
        """The copy's main loop: prepare, then answer calls until the pipe closes.

        What it logs goes back with a result, since the parent knows what has been said already.
        """
        records: SimpleQueue[logging.LogRecord] = SimpleQueue()
        logging.getLogger("rtm").handlers = []
        logging.getLogger().handlers = [QueueHandler(records)]
        usual = tempfile.tempdir
        tempfile.tempdir = scratch
        prepare()
        with suppress(OSError):  # or a run that is killed would leave it; Matplotlib may have put its cache there
            os.rmdir(scratch)
            tempfile.tempdir = usual
        while True:
            function, arguments = pickle.load(calls)
            result = function(self.subject, *arguments)
            pickle.dump((result, [records.get() for _ in range(records.qsize())]), results)
            results.flush()

    def _pipe(self) -> tuple[Any, Any]:
        source, sink = os.pipe()
        return self._stack.enter_context(os.fdopen(source, "rb")), self._stack.enter_context(os.fdopen(sink, "wb"))

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return function(subject, *arguments), computed by the copy on its own subject if there is a copy."""
        if self._child:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                pickle.dump((function, arguments), self._calls)
                self._calls.flush()
                result, records = pickle.load(self._results)
                for record in records:
                    logging.getLogger(record.name).handle(record)
                return result
            self.close()
        return function(self.subject, *arguments)

    def close(self) -> None:
        child, self._child = self._child, 0
        with suppress(ChildProcessError):
            if child and not os.waitpid(child, os.WNOHANG)[0]:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
        with suppress(OSError):
            self._stack.close()


def results(jobs: Sequence[Callable[[], T]], cores: int) -> list[T]:
    """The jobs' results, in order. Up to `cores` processes share the jobs, and this one takes the first."""
    count = max(1, min(len(jobs), cores, MOST_PROCESSES))
    shares = [cache(partial(_each, jobs[i::count])) for i in range(count)]
    with ExitStack() as stack:
        backgrounds = [stack.enter_context(closing(BackgroundProcess(share, share))) for share in shares[1:]]
        found = [shares[0](), *(background.call(operator.call) for background in backgrounds)]
    return [found[i % count][i // count] for i in range(len(jobs))]


def _each(jobs: Sequence[Callable[[], T]]) -> list[T]:
    return [job() for job in jobs]
