"""Chunk files: Zarr's `bytes` codec followed by its `crc32c` codec.

That checksum shows that a file is whole, but not that it is the right file. The ledger therefore keeps a second one for
each chunk, which covers the chunk's place too.
"""

import math
import os
from pathlib import Path
from typing import NamedTuple

import google_crc32c
import numpy as np

from rtm.faults import Failure
from rtm.store.place import Place

CRC_BYTES = 4  # at the end of each chunk file
LARGEST_READ = 2**30  # bytes asked for in one system call


class Damage(Failure):
    """A file of a store is missing, or does not hold what it should. `problem` completes "FILE is ..."."""

    def __init__(self, file: Place, problem: str) -> None:
        super().__init__(file, problem)
        self.file, self.problem = file, problem

    def __str__(self) -> str:
        if not isinstance(self.file, Path):
            return f"{self.file} is {self.problem}; fetch the store again, or recompute it with `rtm run study=` on it"
        return f"{self.file} is {self.problem}; `rtm verify --repair` on the store recomputes it"


class Expected(NamedTuple):
    """What a chunk must hold: so many paths, from its path `first` on, whose bytes have this CRC-32C."""

    paths: int
    crc: int
    first: int = 0


def _little_endian(array: np.ndarray) -> bytes:
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def crc_of(array: np.ndarray) -> int:
    return google_crc32c.value(_little_endian(array))


def encode(array: np.ndarray) -> bytes:
    """The bytes of a chunk file: the array in little-endian order, then its CRC-32C."""
    data = _little_endian(array)
    return data + google_crc32c.value(data).to_bytes(CRC_BYTES, "little")


def stored_crc(file: Path) -> int:
    """The checksum with which a chunk file ends. This reads none of its data."""
    with file.open("rb") as stream:
        stream.seek(-CRC_BYTES, os.SEEK_END)
        return int.from_bytes(stream.read(), "little")


def _fill(file: Place, buffer: np.ndarray) -> int:
    """Read a file into the buffer, and return how many bytes it gave.

    There are few system calls, since at each another thread takes over.
    """
    if not isinstance(file, Path):
        return file.open("rb").readinto(buffer.data)
    descriptor = os.open(file, os.O_RDONLY)
    size = 0
    try:
        while size < len(buffer) - 1:
            more = os.readv(descriptor, [buffer[size : size + LARGEST_READ].data])
            if not more:
                break
            size += more
    finally:
        os.close(descriptor)
    return size


def read(file: Place, shape: tuple[int, ...], dtype: str = "<f8", expected: Expected | None = None) -> np.ndarray:
    """The array in a chunk file. Raises Damage if the file is missing or corrupt, or is not the one `expected`."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(length + CRC_BYTES + 1, np.uint8)  # only too long a file fills the last byte
    try:
        size = _fill(file, buffer)
    except FileNotFoundError:
        raise Damage(file, "missing") from None
    if size != length + CRC_BYTES:
        raise Damage(file, "of the wrong size" if size else "empty")
    crc = google_crc32c.value(buffer[:length])
    if crc != int.from_bytes(buffer[length:-1].tobytes(), "little"):
        raise Damage(file, "corrupt (its checksum is wrong)")
    values = buffer[:length].view(dtype).reshape(shape)
    if expected:
        part = values[expected.first :][: expected.paths]
        if expected.crc != (crc if len(part) == len(values) else crc_of(part)):
            raise Damage(file, "stale or misplaced (it is not the chunk that the store recorded there)")
    return values


def padded(values: np.ndarray, block: int) -> np.ndarray:
    """The values with paths of NaN added to make a whole block, which a chunk always has."""
    if len(values) == block:
        return values
    return np.concatenate([values, np.full((block - len(values), *values.shape[1:]), np.nan)])
