"""A store as a lazy xarray Dataset that never passes off a missing, damaged or moved chunk as data."""

import os
import uuid
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from rtm.faults import Failure
from rtm.store import chunks
from rtm.store.layout import DESCRIPTIONS, Layout, chunk_file
from rtm.store.ledger import Ledger
from rtm.store.metadata import ROOT, Header, ledger_arrays, read_header
from rtm.store.paths import resume_command, store_path


def settled_header(store: Path) -> Header:
    header = read_header(store)
    if header.switching:
        raise Failure(
            f"{store} is between two layouts; if no run is at work on it, `{resume_command(store)}` completes it"
        )
    return header


def open_study(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store for reading. Nothing is loaded until it is used, and nothing in the store is executed.

    The Dataset is the one that `xarray.open_zarr` gives, except that a missing or damaged chunk raises instead of
    reading as NaN, and that it stays right if the store is extended while it is open.
    """
    store = store_path(path).absolute()
    stamp, header = _stamp(store), settled_header(store)
    layout, ledger = header.layout, Ledger.read(store, header.layout)
    for variable, index in ledger.absent(store):
        chunks.read(store / chunk_file(variable, index), layout.chunk_shape(variable))
    variables: dict[str, Any] = {}
    for variable in layout.variables:
        sizes = *((1,) * size for size in layout.cells(variable)), tuple(layout.block_sizes.tolist())
        sizes += tuple((size,) for size in layout.chunk_shape(variable)[1:])
        reader = _Reader(store, layout, variable, ledger.done[variable], stamp)
        name, meta = f"{variable}-{uuid.uuid4().hex}", np.empty((0,) * len(sizes))
        data = dask.array.map_blocks(reader.chunk, chunks=sizes, dtype=float, meta=meta, name=name)
        variables[variable] = layout.dimensions(variable), data, {"description": DESCRIPTIONS[variable]}
    for name, array in ledger.arrays().items():
        variable, _, description = ledger_arrays(layout)[name]
        variables[name] = (*layout.axes(variable), "block"), array, {"description": description}
    labels = {name: v.astype(object) if v.dtype.kind == "T" else v for name, v in layout.coordinates().items()}
    dataset = xr.Dataset(variables, labels, header.attributes)
    dataset.encoding["source"] = str(store)
    return dataset


def _stamp(store: Path) -> tuple[int, int] | None:
    try:
        status = (store / ROOT).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


class _Reader:
    """Reads the chunks of one variable as they were when it was opened, finding each by its labels."""

    def __init__(self, store: Path, layout: Layout, variable: str, done: np.ndarray, stamp: object) -> None:
        self.store, self.opened, self.variable, self.done = store, layout, variable, done
        self.current = stamp, layout

    def __dask_tokenize__(self) -> int:
        return id(self)

    def chunk(self, block_id: tuple[int, ...]) -> np.ndarray:
        index, shape = block_id[:-2], self.opened.chunk_shape(self.variable)
        first = index[-1] * self.opened.block
        values = np.empty((0, *shape[1:]))
        if self.done[index] and shape[2]:
            values = self._paths(index[:-1], first, int(self.done[index]))
        return chunks.padded(values, self.opened.paths_in(index[-1]))[(None,) * (len(index) - 1)].copy()

    def _paths(self, cell: tuple[int, ...], first: int, count: int) -> np.ndarray:
        labels = [values[i] for values, i in zip(self.opened.axes(self.variable).values(), cell)]
        while True:
            stamp, layout = self.current
            try:
                index = (
                    *(v.index(x) for v, x in zip(layout.axes(self.variable).values(), labels)),
                    first // layout.block,
                )
                values = chunks.read(self.store / chunk_file(self.variable, index), layout.chunk_shape(self.variable))
                if _stamp(self.store) == stamp:
                    return values[first % layout.block :][:count]
            except chunks.Damage:
                if _stamp(self.store) == stamp:
                    raise
            stamp, layout = _stamp(self.store), settled_header(self.store).layout
            if not _extends(layout, self.opened):
                raise Failure(f"{self.store} has been replaced by another study since it was opened; open it again")
            self.current = stamp, layout


def _extends(new: Layout, old: Layout) -> bool:
    axes = zip(old.axes("solution").values(), new.axes("solution").values())
    grown = new.paths >= old.paths and new.block % old.block == 0 and all(set(a) <= set(b) for a, b in axes)
    return new.identity == old.identity and grown
