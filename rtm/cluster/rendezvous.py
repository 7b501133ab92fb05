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

BEAT = 2.0  # seconds between the driver's signs of life
SILENCE = 30.0  # without one, it is taken for dead
PULSE, INVITATION, OUTCOME = "pulse", "invitation.json", "outcome.json"
BOUND = "bound.json"  # from a worker that may use fewer cores than it was meant to
CERTIFICATE, KEY = "cert.pem", "key.pem"


class Rendezvous:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.stragglers = 0  # ranks that did not leave when they were told to
        self._pulse: tuple[float | None, float] = None, time.monotonic()  # the last that was seen, and when

    @contextmanager
    def held(self) -> Iterator["Rendezvous"]:
        """By the driver. It leaves no empty folder of its making behind."""
        made, ended = [folder for folder in self.folder.parents if not folder.exists()], threading.Event()

        def beat() -> None:
            while not ended.wait(BEAT):
                with suppress(OSError):
                    os.utime(self.folder / PULSE)

        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            self.post(PULSE, "")
            threading.Thread(target=beat, daemon=True).start()
            yield self
        finally:
            ended.set()
            shutil.rmtree(self.folder, ignore_errors=True)
            for folder in made:
                with suppress(OSError):
                    folder.rmdir()

    def post(self, name: str, content: str | dict[str, Any]) -> None:
        draft = self.folder / f".{name}-{uuid.uuid4().hex}"  # several ranks may post under one name
        draft.touch(mode=0o600)
        draft.write_text(content if isinstance(content, str) else json.dumps(content))
        draft.replace(self.folder / name)

    def withdraw(self, name: str) -> None:
        with suppress(OSError):
            (self.folder / name).unlink()

    def names(self) -> list[str]:
        """Listing a folder makes NFS look afresh, where it would remember that a name was missing."""
        with suppress(OSError):
            if self.folder.name in os.listdir(self.folder.parent):
                return os.listdir(self.folder)
        return []

    def read(self, name: str) -> dict[str, Any] | None:
        with suppress(OSError):
            if name in self.names():
                return json.loads((self.folder / name).read_bytes())
        return None

    def silence(self) -> float:
        """Seconds for which the pulse has been watched and has not changed. No two machines' clocks are compared."""
        with suppress(OSError), (self.folder / PULSE).open("rb") as file:
            if (pulse := os.fstat(file.fileno()).st_mtime) != self._pulse[0]:
                self._pulse = pulse, time.monotonic()
        return time.monotonic() - self._pulse[1]
