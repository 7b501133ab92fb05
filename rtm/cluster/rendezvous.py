"""A private folder on the shared file system, through which workers find their driver and get its key."""

import json
import os
import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

HEARTBEAT_EVERY = 2.0  # seconds between the driver's signs of life
HEARTBEAT_TIMEOUT = 30.0  # seconds without one, after which the driver is taken for dead
HEARTBEAT_FILE, INVITATION, OUTCOME = "pulse", "invitation.json", "outcome.json"
BOUND = "bound.json"  # from a worker that may use fewer cores than it was meant to
CERTIFICATE, KEY = "cert.pem", "key.pem"


class Rendezvous:
    """A folder in which the driver and its workers post small files for each other, by name."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.stragglers = 0  # ranks that did not leave when they were told to
        self._last_heartbeat: tuple[float | None, float] = None, time.monotonic()  # its date, and when that was seen

    @contextmanager
    def held(self) -> Iterator["Rendezvous"]:
        """Make the folder and keep its heartbeat going, as the driver. On exit, remove it and any empty parent made."""
        made = [folder for folder in self.folder.parents if not folder.exists()]
        ended = threading.Event()

        def beat() -> None:
            while not ended.wait(HEARTBEAT_EVERY):
                with suppress(OSError):
                    os.utime(self.folder / HEARTBEAT_FILE)

        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            self.post(HEARTBEAT_FILE, "")
            threading.Thread(target=beat, daemon=True).start()
            yield self
        finally:
            ended.set()
            shutil.rmtree(self.folder, ignore_errors=True)
            for folder in made:
                with suppress(OSError):
                    folder.rmdir()

    def post(self, name: str, content: str | dict[str, Any]) -> None:
        """Write a file atomically, for this user alone to read. A dict is written as JSON."""
        draft = self.folder / f".{name}-{uuid.uuid4().hex}"  # several ranks may post under one name
        draft.touch(mode=0o600)
        draft.write_text(content if isinstance(content, str) else json.dumps(content))
        draft.replace(self.folder / name)

    def withdraw(self, name: str) -> None:
        with suppress(OSError):
            (self.folder / name).unlink()

    def names(self) -> list[str]:
        """The names of the posted files. Listing makes NFS look afresh, where it would remember a name as missing."""
        with suppress(OSError):
            if self.folder.name in os.listdir(self.folder.parent):
                return os.listdir(self.folder)
        return []

    def read(self, name: str) -> dict[str, Any] | None:
        """The dict that was posted under this name, or None if there is none."""
        with suppress(OSError):
            if name in self.names():
                return json.loads((self.folder / name).read_bytes())
        return None

    def silence(self) -> float:
        """Seconds for which the heartbeat has been watched and has not changed.

        No two machines' clocks are compared.
        """
        with suppress(OSError), (self.folder / HEARTBEAT_FILE).open("rb") as file:
            if (heartbeat := os.fstat(file.fileno()).st_mtime) != self._last_heartbeat[0]:
                self._last_heartbeat = heartbeat, time.monotonic()
        return time.monotonic() - self._last_heartbeat[1]
