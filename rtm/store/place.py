"""A store that is only read may be a folder, a zip or a URL. `Remote` gives the last two what is needed of a Path."""

import io
import os
import re
import threading
import uuid
import zipfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from rtm.faults import BadInput
from rtm.store.paths import is_url, store_path
from rtm.store.sources import Corrupt, Server, Zip, opened

REQUESTS = 16  # sent to a server at once
_reopening = threading.Lock()


class _SourceHandle:
    """An open zip or server that can be sent to another process.

    That process opens it when it first reads, and not again for each task, since that may mean downloading a zip.
    """

    def __init__(self, address: str) -> None:
        self._key = address if is_url(address) else os.path.abspath(address), uuid.uuid4()
        self._source: Zip | Server | None = opened(address)

    def __getstate__(self) -> dict[str, Any]:
        return {"_key": self._key, "_source": None}

    @property
    def source(self) -> Zip | Server:
        if self._source is None:
            with _reopening:
                self._source = _reopened(*self._key)
        return self._source


@lru_cache(maxsize=2)
def _reopened(address: str, handle_id: uuid.UUID) -> Zip | Server:
    """A source opened once in this process for each handle. `handle_id` serves only as part of the cache's key."""
    return opened(address)


class Remote:
    """A path in a store that is a zip or a URL: the store's `address`, and the `inner` path within it."""

    def __init__(self, address: str, inner: str = "", handle: "_SourceHandle | None" = None) -> None:
        self.address = address
        self.inner = inner
        self._handle = handle or _SourceHandle(address)

    @property
    def source(self) -> Zip | Server:
        return self._handle.source

    @property
    def is_served(self) -> bool:
        """Whether each of its files is a request to a server."""
        return isinstance(self.source, Server)

    def __truediv__(self, name: str) -> "Remote":
        return Remote(self.address, f"{self.inner}/{name}".lstrip("/"), self._handle)

    def __str__(self) -> str:
        return f"{self.address.rstrip('/')}/{self.inner}" if self.inner else self.address

    def absolute(self) -> "Remote":
        return self if is_url(self.address) else Remote(os.path.abspath(self.address), self.inner, self._handle)

    def read_bytes(self) -> bytes:
        """The file's content. One that fails its zip's checksum is given as bytes that fail every other check."""
        try:
            return self.source.read(self.inner)
        except Corrupt:
            return b"\xff" * (self.size() or 1)

    def open(self, mode: str) -> io.BytesIO:
        return io.BytesIO(self.read_bytes())

    def size(self) -> int | None:
        return self.source.size(self.inner)

    def is_file(self) -> bool:
        return self.size() is not None


Place = Path | Remote


def place_of(path: "str | os.PathLike[str] | Remote") -> Place:
    """The store that a path or a URL names: a Path for a folder, and a Remote for a zip or a server."""
    if isinstance(path, Remote):
        return path
    if isinstance(path, str) and path.startswith("file://"):
        path = unquote(re.sub(r"^file://(localhost(?=/))?", "", path))
    if isinstance(path, str) and is_url(path):
        return Remote(path)
    local = store_path(path)
    return Remote(str(local)) if os.path.isfile(local) and is_zip(local) else local


def is_zip(file: Path) -> bool:
    return file.suffix.lower() == ".zip" or zipfile.is_zipfile(file)


def folder_of(path: str | os.PathLike[str], purpose: str) -> Path:
    """A store's folder. Raises BadInput for a zip or a URL, naming the `purpose` that needs a folder."""
    is_on_server = is_url(str(path)) and not str(path).startswith("file://")
    if not is_on_server and isinstance(place := place_of(path), Path):
        return place
    raise BadInput(
        f"a zip or a URL can only be read, and {purpose} needs a folder; `rtm run study={path} out=NEW` makes one of it"
    )


def short_name(place: object) -> str:
    """The last part of a store's path or URL, which is never a password or a signature."""
    text = str(place)
    return Path(urlsplit(text).path.removesuffix("/content") if is_url(text) else os.path.abspath(text)).name


def without_secrets(command: str) -> str:
    """The command with the password and query taken out of each URL, since a store keeps it and is published."""
    return re.sub(r"(://)(?:[^\s/@'\"]*@)?([^\s?'\"]*)(?:\?[^\s'\"]*)?", r"\1\2", command)


def sizes(folder: Place, names: Sequence[str]) -> dict[str, int | None]:
    """The size of each of these files of the folder, or None for a missing one. This reads no data."""
    if isinstance(folder, Remote):
        with ThreadPoolExecutor(REQUESTS) as pool:
            return dict(zip(names, pool.map(lambda name: (folder / name).size(), names)))
    found: dict[str, int | None] = dict.fromkeys(names)
    for name in names:
        with suppress(FileNotFoundError, NotADirectoryError):
            found[name] = os.stat(f"{folder}/{name}").st_size
    return found
