"""Where the files of a store that is only read can come from: a zip, or a server."""

import logging
import tempfile
import threading
import time
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import IO, Any, TypeVar
from urllib.parse import quote

from rtm.faults import BadInput, Failure, excerpt

log = logging.getLogger("rtm")

T = TypeVar("T")
PAUSES = 0.25, 1.0, 2.0, 4.0, 8.0  # seconds between tries
LONGEST_WAIT = 600.0  # seconds, for one file, where the server says how long to wait
CONNECT_TIMEOUT, READ_TIMEOUT = 30, 60  # seconds for a web server to accept a connection, and to send more data
_PERMANENT_ERRORS = PermissionError, ValueError
_PERMANENT_STATUSES = tuple(status for status in range(400, 500) if status not in (408, 429))  # not time-out or busy
_KEPT_IN_A_URL = "%/:=&?~#+!$,;'@()*[]"


class Corrupt(Exception):
    """A zip's own checksum of a file is wrong."""


class Zip:
    """The files of a zipped store. The store is the folder of the zip's shallowest zarr.json."""

    def __init__(self, file: str | IO[bytes], name: str) -> None:
        try:
            self.archive = zipfile.ZipFile(file)
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            raise Failure(f"{name} is not a zip, or is cut short; fetch it again") from None
        self.reading = threading.Lock()  # in some releases of Python 3.12 and 3.13, threads spoil each other's reads
        roots = [each for each in self.archive.namelist() if each.rpartition("/")[2] == "zarr.json"]
        self.prefix = min(roots, key=lambda each: each.count("/"), default="").removesuffix("zarr.json")

    def read(self, name: str) -> bytes:
        try:
            with self.reading:
                return self.archive.read(self.prefix + name)
        except KeyError:
            raise FileNotFoundError(name) from None
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
            raise Corrupt(name) from None

    def size(self, name: str) -> int | None:
        with suppress(KeyError):
            return self.archive.getinfo(self.prefix + name).file_size
        return None


class Server:
    """The files of a store at a URL, read through fsspec."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.is_web = url.startswith(("http://", "https://"))
        # What is quoted already stays as it is, here and in a redirect, since a signature covers the exact text.
        self.base, mark, query = quote(url, _KEPT_IN_A_URL).partition("?") if self.is_web else (url, "", "")
        self.query = mark + query
        self.system = self._connected()

    def _connected(self, **options: Any) -> Any:
        """The fsspec file system for the URL's protocol."""
        import fsspec

        protocol = self.url.partition("://")[0]
        try:
            if self.is_web:
                from aiohttp import ClientTimeout

                timeout = ClientTimeout(total=None, sock_connect=CONNECT_TIMEOUT, sock_read=READ_TIMEOUT)
                options["client_kwargs"] = {"trust_env": True, "timeout": timeout, "requote_redirect_url": False}
                options["encoded"] = True
            return fsspec.filesystem(protocol, use_listings_cache=False, skip_instance_cache=True, **options)
        except ImportError as error:
            if self.is_web:
                library = "aiohttp"
            elif protocol == "s3":
                library = "s3fs"
            else:
                library = f"its library ({excerpt(error, 100)})"
            raise BadInput(f"{self.url}: to read {protocol}://, pip install {library}") from None
        except (ValueError, TypeError):  # the second where fsspec wants more than an address, as for ftp
            raise BadInput(f"{self.url}: {protocol}:// is not known; use a path, or file, http, https or s3") from None

    def _with_retries(self, what: str, call: Callable[[], T]) -> T:
        """Calls again after a failure that may pass: when the server says, or else after each of the PAUSES."""
        pauses = iter(PAUSES)
        deadline = time.monotonic() + LONGEST_WAIT
        while True:
            try:
                return call()
            except FileNotFoundError:
                raise
            except Exception as error:  # each library under fsspec has its own
                if type(error).__name__ == "NoCredentialsError":  # the bucket may be public
                    self.system = self._connected(anon=True)
                status = getattr(error, "status", None)
                is_permanent = isinstance(error, _PERMANENT_ERRORS) or status in _PERMANENT_STATUSES
                asked = _retry_after(error)
                pause = next(pauses, None) if asked is None else asked
                if is_permanent or pause is None or time.monotonic() + pause > deadline:
                    later = "check the address, or try later" if asked is None else f"try again in {asked:.0f} s"
                    advice = "check the address and your access to it" if is_permanent else later
                    raise Failure(
                        f"cannot read {what}: {excerpt(error, 160) or type(error).__name__}; {advice}"
                    ) from None
                if pause > PAUSES[-1]:
                    log.warning("the server is busy, and asks for a pause; waiting")
                time.sleep(pause)

    def _address(self, name: str) -> str:
        return f"{self.base.rstrip('/')}/{name}{self.query}"

    def read(self, name: str) -> bytes:
        address = self._address(name)
        return self._with_retries(address, lambda: self.system.cat_file(address))

    def size(self, name: str) -> int | None:
        """A file's size, or None if it is missing.

        Over HTTP, fsspec reports every failure of `size` as a missing file, so only reading settles that.
        """
        with suppress(Exception):
            if size := self.system.size(self._address(name)):
                return size
        with suppress(FileNotFoundError):
            return len(self.read(name))
        return None

    def downloaded(self) -> Zip:
        """The zip at this URL, downloaded whole, since not every server sends parts of a file."""
        with tempfile.NamedTemporaryFile(prefix="rtm-", suffix=".zip") as draft:
            try:
                self._with_retries(self.url, lambda: self.system.get_file(self.base + self.query, draft.name))
            except FileNotFoundError:
                raise BadInput(f"there is no store at {self.url}; check the address") from None
            file = open(draft.name, "rb")  # noqa: SIM115 (it outlasts its name, so that no kill can leave it behind)
        return Zip(file, self.url)


def _retry_after(error: Exception) -> float | None:
    """The seconds for which a web server asks to be left alone, if it does. It gives them as a number or as a date."""
    text = (getattr(error, "headers", None) or {}).get("Retry-After", "").strip()
    try:
        seconds = int(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
    except ValueError:
        return None
    return max(seconds, 1.0)


def opened(address: str) -> Zip | Server:
    """The zip or the server at an address.

    A repository's link to a zip need not end in .zip, so whatever does not answer as a folder is tried as one.
    """
    if "://" not in address:
        return Zip(address, address)
    server = Server(address)
    if server.base.lower().endswith(".zip"):
        return server.downloaded()
    root = b""
    failure = None
    try:
        root = server.read("zarr.json").lstrip()
    except FileNotFoundError:
        pass
    except Failure as error:
        failure = error
    if root.startswith(b"{"):
        return server
    with suppress(Failure, BadInput):
        return server.downloaded()
    if root.startswith(b"<"):
        raise BadInput(f"{address} gives a web page, not a store; use the link that downloads the zip itself")
    if failure:
        raise failure
    return server
