"""The `rtm` command. Each subcommand imports what it needs, so that `--help` is instant."""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from rtm.cli.usage import parsed
from rtm.faults import BadInput, Failure
from rtm.sweep import interrupts

# Allocations between runs of the cycle collector. By default it would spend a second looking through imports.
GC_THRESHOLD = 200_000


class _NoRepeats(logging.Filter):
    """A log filter that lets each message through only the first time."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message in self._seen:
            return False
        self._seen.add(message)
        return True


def console() -> int:
    """The entry point of the command: runs `main` in a process that ends with it, and so may fork and tune `gc`."""
    from rtm.report import forks

    gc.set_threshold(GC_THRESHOLD)
    forks.allow()
    try:
        status = main(sys.argv[1:])
    finally:
        gc.freeze()
    if interrupts.has_interrupted():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)  # the store is in order, and a thread may be deep in the compiler or in one long step
    return status


def main(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status: 0, 1 for a failure or an interrupt, or 2 for bad input."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    log = logging.getLogger("rtm")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("rtm: %(message)s"))
    handler.addFilter(_NoRepeats())
    log.addHandler(handler)
    try:
        options = parsed(list(arguments))
        module, function = options.handler.split(":")
        with interrupts.interruptible():  # so that SIGTERM too lets a command remove its temporary files
            status = getattr(import_module(f"rtm.cli.{module}"), function)(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (BadInput, Failure, OSError) as error:
        message = "".join(c if c.isprintable() else " " for c in str(error))
        print(f"rtm: error: {message}", file=sys.stderr)
        return 2 if isinstance(error, BadInput) else 1
    except MemoryError:
        advice = "raise `ulimit -v` if that is set, or lower batch, times or cluster.workers"
        print(f"rtm: error: there is not enough memory; finished work is kept, so {advice}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("rtm: stopped", file=sys.stderr)
        return 1
    finally:
        log.removeHandler(handler)
