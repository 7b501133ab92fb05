"""Writing a store's files: durably, only while its lock is held, and so that tools which copy by date notice.

Zarr's own writer neither syncs nor lets its temporary file be placed, and both matter here: data must be on disk
before its completion mark, and a writer must be cut off once its driver is gone (see `lock`).
"""

import errno
import fcntl
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtm.faults import Failure


def create(file: Path, data: bytes) -> None:
    """Write a new file, and sync its content. Follow with `sync` of its folder."""
    with file.open("xb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def second_after(modified: float) -> int:
    """The earliest time by which `rsync -a` and `cp -u` tell a file from one that was modified then.

    rsync compares sizes and whole seconds, and all chunks of an array have one size.
    """
    return math.floor(modified) + 1


def date_from(file: Path, earliest: float) -> None:
    """Make the file's time of modification no earlier than `earliest`."""
    if file.stat().st_mtime < earliest:
        with suppress(OSError):  # where times cannot be set, the checksums still find a stale copy
            os.utime(file, (earliest, earliest))


def publish(workspace: Path, file: Path, data: bytes, earliest: float = 0.0) -> None:
    """Puts `data` at `file` all at once, by way of the driver's workspace. Follow with `sync` of the file's folder.

    The file is dated no earlier than `earliest`, and later than the one that it replaces.
    """
    draft = workspace / uuid.uuid4().hex
    try:
        create(draft, data)
        date_from(draft, earliest)
        try:
            os.link(draft, file)  # on Lustre, a rename between folders would lock the whole file system
        except OSError:  # it exists, or there are no hard links
            with suppress(FileNotFoundError):
                date_from(draft, second_after(file.stat().st_mtime))
            empty_drive_cache(draft)  # or a power cut might keep the rename, and neither content
            os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)


def sync(*folders: Path) -> None:
    """Makes the folders' entries durable, and with them the files that `create` has written."""
    for folder in folders:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems do not sync folders
                raise
        finally:
            os.close(descriptor)
    if folders:
        empty_drive_cache(folders[-1])


def empty_drive_cache(path: Path) -> None:
    """Empty the drive's cache, where fsync leaves data on macOS. All of it goes, so once serves many files."""
    if command := getattr(fcntl, "F_FULLFSYNC", None):
        descriptor = os.open(path, os.O_RDONLY)
        with suppress(OSError):  # network file systems lack it, and there fsync reaches the server
            fcntl.fcntl(descriptor, command)
        os.close(descriptor)


@contextmanager
def explaining_disk_errors(store: Path) -> Iterator[None]:
    """Turn the OSError of a full or read-only disk into a Failure that says what to do."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise Failure(
                f"the disk that holds {store} is full ({error.strerror}); finished work is kept, so make room and "
                "run the same command again"
            ) from None
        if error.errno in (errno.EROFS, errno.EACCES):
            raise Failure(
                f"cannot write to {store} ({error.strerror}); copy it elsewhere, or set another out="
            ) from None
        raise
