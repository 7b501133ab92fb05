"""One driver at a time, on any file system that renames atomically.

The lock is the folder .rtm/lock, which holds one folder: the driver's workspace. Every write to the store, by
the driver or a worker, is a link or a rename out of that workspace. Taking a lock over removes the old workspace, so
whatever outlived the old driver has nothing to write from. A wrong guess that a holder is dead therefore costs
that holder its run, and never the store its data.
"""

import json
import logging
import os
import pwd
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from rtm.faults import Failure
from rtm.store.files import create

log = logging.getLogger("rtm")

PRIVATE = ".rtm"
HEARTBEAT = 2.0  # seconds between signs of life
SILENCE = 20.0  # a holder on another machine is taken for dead after this long without one
START_TOLERANCE = 2  # seconds by which two readings of one process's start may differ; beyond it, the id was reused


class InUse(Failure):
    """Another driver holds the store. `problem` is the message without its advice."""

    def __init__(self, store: Path, holder: str) -> None:
        super().__init__(store, holder)
        self.problem = f"{store} is in use by {holder}"

    def __str__(self) -> str:
        return f"{self.problem}; wait for that run to end, or stop it with `rtm cancel`"


def _machine() -> str:
    """An identifier of this machine and process namespace, within which a process id names one process."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    return socket.gethostname()


def _start_since_boot(process: psutil.Process) -> float:
    """When a process started, in seconds from boot, so that setting the clock does not change it."""
    return process.create_time() - psutil.boot_time()


def user_name() -> str:
    """The user's name by the process's own id, which is what a batch system goes by, and not by $USER."""
    with suppress(KeyError):
        return pwd.getpwuid(os.getuid()).pw_name
    return str(os.getuid())


def _last_heartbeat(workspace: Path) -> float:
    with (workspace / "holder.json").open("rb") as file:  # opening makes NFS fetch fresh attributes
        return os.fstat(file.fileno()).st_mtime


def _living_holder(store: Path, workspace: Path, now: float, wait: bool) -> dict[str, Any] | None:
    """The record of a workspace's driver, or None if that driver is dead. `now` is by the file system's clock.

    A driver on another machine is judged by its heartbeat: by a recent one, or with `wait` only by a new one.
    """
    try:
        holder = json.loads((workspace / "holder.json").read_bytes())
        beat = _last_heartbeat(workspace)
        if holder["machine"] == _machine():
            process = psutil.Process(holder["pid"])
            if process.status() == psutil.STATUS_ZOMBIE:
                return None
            is_same_process = abs(_start_since_boot(process) - holder["age"]) < START_TOLERANCE
            return holder if is_same_process and holder["inode"] == store.stat().st_ino else None  # a copy is not held
        if now - beat > SILENCE:
            return None
        if not wait:
            return holder
        log.warning("%s was in use on %s a moment ago; waiting to see whether it still is", store, holder["host"])
        deadline = time.monotonic() + SILENCE - max(0.0, now - beat)
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT / 4)
            if _last_heartbeat(workspace) != beat:
                return holder
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, psutil.NoSuchProcess):
        pass
    return None


def _holder_text(holder: dict[str, Any]) -> str:
    return f"{holder['user']}, process {holder['pid']} on {holder['host']}, since {holder['since']}"


def workspaces(store: Path) -> list[Path]:
    """The workspace of the store's driver, living or dead, in a list that is empty if there is none."""
    return list((store / PRIVATE / "lock").glob("*"))


def ignores_case(workspace: Path) -> bool:
    """Whether the workspace's file system ignores case, as the usual ones of macOS and Windows do."""
    return (workspace / "HOLDER.JSON").exists()


def holder_of(store: Path) -> str | None:
    """Who seems to be writing to the store, if anyone."""
    for workspace in workspaces(store):
        if holder := _living_holder(store, workspace, time.time(), wait=False):
            return _holder_text(holder)
    return None


def _acquire(store: Path, token: str) -> None:
    """Take the lock with a workspace named `token`, from a dead holder if need be. Raises InUse for a living one."""
    private = store / PRIVATE
    claim = private / f"claim-{token}"
    holder = {"user": user_name(), "host": socket.gethostname(), "machine": _machine(), "pid": os.getpid()}
    holder |= {"age": _start_since_boot(psutil.Process()), "since": time.strftime("%Y-%m-%d %H:%M:%S %Z")}
    try:
        (claim / token).mkdir(parents=True)
        create(claim / token / "holder.json", json.dumps(holder | {"inode": store.stat().st_ino}).encode())
        for workspace in workspaces(store):
            if other := _living_holder(store, workspace, _last_heartbeat(claim / token), wait=True):
                raise InUse(store, _holder_text(other))
            with suppress(FileNotFoundError):
                os.replace(workspace, private / f"dead-{workspace.name}")
        os.utime(claim / token / "holder.json")
        os.replace(claim, private / "lock")  # which succeeds only while there is no lock, or an empty one
    except OSError:
        if rival := holder_of(store):
            raise InUse(store, rival) from None
        raise
    finally:
        shutil.rmtree(claim, ignore_errors=True)
    for leftover in (*private.glob("dead-*"), *private.glob("claim-*")):
        shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def locked(store: Path) -> Iterator[Path]:
    """Hold the store, and yield the workspace. A folder that is still empty at the end is removed."""
    token = uuid.uuid4().hex
    released = threading.Event()
    private = store / PRIVATE
    workspace = private / "lock" / token
    new_folders = [folder for folder in (store, *store.parents) if not folder.exists()]

    def beat() -> None:
        while not released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(workspace / "holder.json")

    try:
        _acquire(store, token)
        threading.Thread(target=beat, daemon=True).start()
        yield workspace
    except FileNotFoundError:
        if workspace.exists():
            raise
        raise Failure(f"{store} was moved, or taken over by another run; see `rtm status` on it") from None
    finally:
        released.set()
        with suppress(OSError):
            os.replace(workspace, private / f"dead-{token}")
        shutil.rmtree(private / f"dead-{token}", ignore_errors=True)
        for folder in (private / "lock", private, *new_folders):
            with suppress(OSError):
                folder.rmdir()
