"""Chunk files: Zarr's `bytes` codec followed by its `crc32c` codec, written durably.

Zarr's own writer neither syncs nor lets its temporary file be placed, and both matter here: data must be on disk
before its completion mark, and a writer must be cut off once its driver is gone (see `lock`).
"""

import errno
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import google_crc32c
import numpy as np

from rtm.faults import Failure
from rtm.store.place import Place


class Damage(Failure):
    """A file that should hold data does not."""

    def __init__(self, file: Place, problem: str) -> None:
        super().__init__(file, problem)
        self.file, self.problem = file, problem

    def __str__(self) -> str:
        if not isinstance(self.file, Path):
            return f"{self.file} is {self.problem}; fetch the store again, or recompute it with `rtm run study=` on it"
        return f"{self.file} is {self.problem}; `rtm verify --repair` on the store recomputes it"


def encode(array: np.ndarray) -> bytes:
    data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    return data + google_crc32c.value(data).to_bytes(4, "little")


def _fill(file: Place, buffer: np.ndarray) -> int:
    """Returns how many bytes it got. It makes few system calls, since at each another thread takes over."""
    if not isinstance(file, Path):
        return file.open("rb").readinto(buffer.data)
    descriptor, size = os.open(file, os.O_RDONLY), 0
    try:
        while size < len(buffer) - 1 and (more := os.readv(descriptor, [buffer[size : size + 2**30].data])):
            size += more
    finally:
        os.close(descriptor)
    return size


def read(file: Place, shape: tuple[int, ...], dtype: str = "<f8") -> np.ndarray:
    length = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(length + 5, np.uint8)  # the checksum, and a byte that only too long a file has
    try:
        size = _fill(file, buffer)
    except FileNotFoundError:
        raise Damage(file, "missing") from None
    if size != length + 4:
        raise Damage(file, "of the wrong size" if size else "empty")
    if google_crc32c.value(buffer[:length]) != int.from_bytes(buffer[length:-1].tobytes(), "little"):
        raise Damage(file, "corrupt (its checksum is wrong)")
    return buffer[:length].view(dtype).reshape(shape)


def padded(values: np.ndarray, block: int) -> np.ndarray:
    """A chunk always has a whole block of paths; those beyond the data are NaN."""
    if len(values) == block:
        return values
    return np.concatenate([values, np.full((block - len(values), *values.shape[1:]), np.nan)])


def create(file: Path, data: bytes) -> None:
    with file.open("xb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def publish(workspace: Path, file: Path, data: bytes) -> None:
    """Put `data` at `file` all at once, by way of the driver's workspace. Follow with `sync` of the file's folder."""
    draft = workspace / uuid.uuid4().hex
    try:
        create(draft, data)
        os.replace(draft, file)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems do not sync folders
            raise
    finally:
        os.close(descriptor)


@contextmanager
def explaining_disk_errors(store: Path) -> Iterator[None]:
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
