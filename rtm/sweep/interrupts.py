"""Ctrl-C, SIGTERM, SIGHUP and LSF's SIGUSR2 as one exception, so that each ends a run by the same orderly path."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
_received = threading.Event()  # a signal has come within the present `interruptible` block
_ever = threading.Event()  # this process has been interrupted at some time


def interrupt() -> None:
    """Raise KeyboardInterrupt and note that it happened, as the first signal does."""
    _ever.set()
    raise KeyboardInterrupt


def has_interrupted() -> bool:
    return _ever.is_set()


def check() -> None:
    """Raise again an interrupt that landed in a destructor or a C callback, where Python drops exceptions."""
    if _received.is_set():
        raise KeyboardInterrupt


@contextmanager
def in_thread(function: Callable[[], T]) -> Iterator["Future[T]"]:
    """Call a function in a thread that only an interrupt abandons, and yield the future of its result.

    Python hears no signal while its main thread is in the compiler.
    """
    outcome: Future[T] = Future()

    def call() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    try:
        yield outcome
    except Exception:
        thread.join()  # or the process might end under it
        raise


@contextmanager
def interruptible() -> Iterator[None]:
    """The first signal raises KeyboardInterrupt. Later ones are ignored, so that cleaning up runs to its end."""

    def handle(number: int, frame: Any) -> None:
        if not _received.is_set():
            _received.set()
            interrupt()

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR2:
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):  # leave nohup's choice alone
                previous[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if previous:
            _received.clear()
