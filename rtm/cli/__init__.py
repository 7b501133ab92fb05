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


def console() -> int:
    """`main`, for a process that ends with it. The cycle collector would spend a second looking through imports."""
    from rtm.report import forks

    gc.set_threshold(200_000)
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
    for stream in sys.stdout, sys.stderr:
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    log, handler = logging.getLogger("rtm"), logging.StreamHandler()
    said: set[str] = set()
    handler.setFormatter(logging.Formatter("rtm: %(message)s"))
    handler.addFilter(lambda record: record.getMessage() not in said and not said.add(record.getMessage()))  # type: ignore[func-returns-value]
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
        mend = "raise `ulimit -v` if that is set, or lower batch, times or cluster.workers"
        print(f"rtm: error: there is not enough memory; finished work is kept, so {mend}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("rtm: stopped", file=sys.stderr)
        return 1
    finally:
        log.removeHandler(handler)
