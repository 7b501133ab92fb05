"""The chunks of a store as they were when it was opened, though it may since have grown and moved them."""

import os
import uuid
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from rtm.faults import Failure
from rtm.store import chunks
from rtm.store.layout import Index, Layout, chunk_file
from rtm.store.ledger import Ledger
from rtm.store.metadata import ROOT, Header, read_header
from rtm.store.paths import resume_command
from rtm.store.place import Place, Remote


def settled_header(store: Place) -> Header:
    """A store's header. Raises Failure while a new layout is being moved into place."""
    header = read_header(store)
    if header.switching:
        raise Failure(
            f"{store} is between two layouts; if no run is at work on it, `{resume_command(store)}` completes it"
        )
    return header


class Snapshot(NamedTuple):
    """A store as it was at one moment."""

    store: Place
    header: Header
    ledger: Ledger
    stamp: object

    def is_current(self) -> bool:
        """Whether the store still has the layout that it had then."""
        return _stamp(self.store) == self.stamp

    def absent(self) -> list[tuple[str, Index]]:
        """The chunks that can be seen to be lost without reading them. A server is not asked, as each is a request."""
        is_served = isinstance(self.store, Remote) and self.store.is_served
        return [] if is_served else self.ledger.absent(self.store)

    @classmethod
    def of(cls, store: Place) -> "Snapshot":
        stamp = _stamp(store)
        header = settled_header(store)
        return cls(store, header, Ledger.read(store, header.layout), stamp)


def _stamp(store: Place) -> object:
    """A value that changes whenever the store grows, and its chunks move."""
    if isinstance(store, Remote):
        return (store / ROOT).size()
    try:
        status = os.stat(f"{store}/{ROOT}")
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


class _ChunkFinder:
    """Finds each chunk of one variable by its labels. It is small enough to send to a worker."""

    def __init__(self, snapshot: Snapshot, variable: str) -> None:
        self.store = snapshot.store
        self.variable = variable
        self.opened = snapshot.header.layout  # the layout that indices refer to
        self.shape = self.opened.chunk_shape(variable)
        self.current = snapshot.stamp, self.opened  # the store's stamp and layout, as last seen

    def padded(self, index: Index, count: int, expected: chunks.Expected | None) -> np.ndarray:
        return chunks.padded(self.paths(index, count, expected), self.opened.paths_in(self.variable, index[-1]))

    def paths(self, index: Index, count: int, expected: chunks.Expected | None) -> np.ndarray:
        """The first `count` paths of a chunk, wherever the store's growth has moved it.

        With no checksum, only an unchanged layout shows that the file was the right one.
        """
        while count and self.shape[2]:
            stamp, layout = self.current
            if not layout.keeps_values_of(self.opened, self.variable):
                break  # as if it had not been computed
            first = index[-1] * self.opened.block % layout.block  # above 0 if blocks have been merged since
            file = self.store / self._file(index, layout)
            shape = layout.chunk_shape(self.variable)
            try:
                values = chunks.read(file, shape, "<f8", expected and expected._replace(first=first))
                if expected or _stamp(self.store) == stamp:
                    return values[first:][:count]
            except chunks.Damage:
                if _stamp(self.store) == stamp:
                    raise
            stamp = _stamp(self.store)
            layout = settled_header(self.store).layout
            if not _extends(layout, self.opened):
                raise Failure(f"{self.store} has been replaced by another study since it was opened; open it again")
            self.current = stamp, layout
        return np.empty((0, *self.shape[1:]))

    def _file(self, index: Index, layout: Layout) -> str:
        """The file that holds, in this layout, the chunk that had this index when the store was opened."""
        if layout is not self.opened:
            axes = zip(self.opened.axes(self.variable).values(), layout.axes(self.variable).values(), index)
            index = *(new.index(old[i]) for old, new, i in axes), index[-1] * self.opened.block // layout.block
        return chunk_file(self.variable, index)


class ChunkReader:
    """Reads the chunks of one variable of a snapshot. A Dask array that is made from it has its `name`."""

    def __init__(self, snapshot: Snapshot, variable: str) -> None:
        self.done = snapshot.ledger.done[variable]
        self.finder = _ChunkFinder(snapshot, variable)
        self.expected = partial(snapshot.ledger.expected, variable)
        self.name = f"{variable}-{uuid.uuid4().hex}"
        _readers[self.name] = self

    def __dask_tokenize__(self) -> str:
        return self.name

    def chunk(self, block_id: tuple[int, ...]) -> np.ndarray:
        """One block of the variable's Dask array, with an axis of length 1 for each dimension that picks its cell."""
        index = block_id[: self.done.ndim]
        return self.loader(index)()[(None,) * (len(index) - 1)]

    def loader(self, index: Index) -> Callable[[], np.ndarray]:
        """A function that reads all the paths of a chunk, with NaN for those that are not complete."""
        return partial(self.finder.padded, index, int(self.done[index]), self.expected(index))

    def complete(self, index: Index) -> np.ndarray:
        """The complete paths of a chunk."""
        return self.finder.paths(index, int(self.done[index]), self.expected(index))


_readers: WeakValueDictionary[str, ChunkReader] = WeakValueDictionary()


def reader_of(array_name: str) -> ChunkReader | None:
    """The reader behind the Dask array of this name, if the array is still as `open_study` gave it."""
    return _readers.get(array_name)


def _extends(new: Layout, old: Layout) -> bool:
    """Whether the new layout is that of the same study, and holds all that the old one does."""
    axes = zip(old.axes("solution").values(), new.axes("solution").values())
    keeps_paths = new.paths >= old.paths and new.block % old.block == 0
    keeps_labels = all(set(before) <= set(after) for before, after in axes)
    return new.identity == old.identity and keeps_paths and keeps_labels
