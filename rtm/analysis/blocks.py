"""How to get at the paths of a variable, a block at a time, here or on a worker.

An array that is still as `open_study` gave it is read straight from its files. Any other is left to its Dask graph.
"""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, NamedTuple

import dask
import dask.blockwise
import dask.core
import dask.optimization
import numpy as np

from rtm.store.reader import ChunkReader, reader_of


class PathSlice(NamedTuple):
    """Some paths of one cell, which are `load()[place]`."""

    block: Hashable  # the same for pieces that have the same `load`
    load: Callable[[], np.ndarray]
    place: tuple[Any, ...]


def _computed(graph: dict[Any, Any], key: Any) -> np.ndarray:
    """Compute one block of a Dask graph in this thread. Where the array was persisted on a cluster, its graph holds
    futures.
    """
    fetched = {name: task.result() for name, task in graph.items() if hasattr(task, "result")}
    tasks = {name: task for name, task in graph.items() if name not in fetched}
    return np.asarray(fetched[key] if key in fetched else dask.core.get(tasks, [key], fetched)[0])


def _reader(array: Any) -> ChunkReader | None:
    """The reader of the files behind a Dask array, or None if it is no longer as `open_study` gave it.

    The name alone does not tell: a persisted array keeps its name, but its graph holds the data.
    """
    layer = getattr(array.dask, "layers", {}).get(array.name)
    return reader_of(array.name) if isinstance(layer, dask.blockwise.Blockwise) else None


class Blocks:
    """Access to the paths of an array that is by (cell..., path), and then `inner` dimensions of one path's values."""

    def __init__(self, array: Any, inner: int = 2) -> None:
        self.is_lazy = dask.is_dask_collection(array)
        self.shape, self.inner = array.shape, inner
        self.array = array.rechunk(dict.fromkeys(range(array.ndim)[-inner:], -1)) if self.is_lazy else array
        self.reader = _reader(self.array) if self.is_lazy else None
        self.edges = [np.cumsum([0, *sizes]) for sizes in self.array.chunks[:-inner]] if self.is_lazy else []
        self.longest = max(self.array.chunks[-inner - 1]) if self.is_lazy else 1  # paths that are loaded together

    @cached_property
    def _graph(self) -> dict[Any, Any]:
        return dict(self.array.__dask_graph__())

    def pieces(self, cell: tuple[int, ...], start: int, stop: int) -> list[PathSlice]:
        """The slices that make up the paths `start` to `stop` of one cell, one for each block. None is loaded yet."""
        if not self.is_lazy:
            return [PathSlice((id(self), cell, start), partial(np.asarray, self.array[cell][start:stop]), ())]
        outer = [int(edges.searchsorted(i, "right")) - 1 for edges, i in zip(self.edges, cell)]
        within = () if self.reader else tuple(i - edges[b] for edges, i, b in zip(self.edges, cell, outer))
        found = []
        edges = self.edges[-1]
        for b in range(edges.searchsorted(start, "right") - 1, edges.searchsorted(min(stop, edges[-1]))):
            key = (self.array.name, *outer, b, *[0] * self.inner)
            begins = int(edges[b])
            if self.reader:
                load = self.reader.loader((*outer, b))
            else:
                load = partial(_computed, dask.optimization.cull(self._graph, [key])[0], key)
            found.append(PathSlice(key, load, (*within, slice(max(0, start - begins), stop - begins))))
        return found

    def paths(self, cell: tuple[int, ...], chosen: np.ndarray) -> np.ndarray:
        """Load one cell's paths at the positions `chosen`, which must ascend."""
        runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1) if len(chosen) else []
        loaded: dict[Hashable, np.ndarray] = {}
        found = [np.empty((0, *self.shape[-self.inner :]))]
        for piece in (piece for run in runs for piece in self.pieces(cell, run[0], run[-1] + 1)):
            if piece.block not in loaded:
                loaded = {piece.block: piece.load()}  # only one block is held at a time
            found.append(loaded[piece.block][piece.place].copy())
        return np.concatenate(found)
