"""A store as a lazy xarray Dataset that never passes off a missing, damaged or moved chunk as data."""

import os
from collections.abc import Mapping
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from rtm.store.inputs import read_inputs
from rtm.store.layout import DESCRIPTIONS, INPUT, input_arrays
from rtm.store.metadata import ledger_arrays
from rtm.store.place import Remote, place_of
from rtm.store.reader import ChunkReader, Snapshot


def open_study(path: "str | os.PathLike[str] | Remote") -> xr.Dataset:
    """Open a store for reading: a folder, a zip, or a file, http or s3 URL of either.

    No path is loaded until it is used, and nothing in the store is executed.

    The Dataset is the one that `xarray.open_zarr` gives, except that a missing, stale or misplaced chunk raises instead
    of reading as NaN or as other values, and that it stays right if the store is extended while it is open.
    """
    snapshot = Snapshot.of(place_of(path).absolute())
    store, header, ledger, _ = snapshot
    layout = header.layout
    for variable, index in snapshot.absent():
        ledger.read_chunk(store, variable, index)  # raises Damage, which says what is wrong with the file
    variables: dict[str, Any] = {}
    for variable in layout.variables:
        sizes = *((1,) * size for size in layout.cells(variable)), tuple(layout.sizes(variable).tolist())
        sizes += tuple((size,) for size in layout.chunk_shape(variable)[1:])
        reader = ChunkReader(snapshot, variable)
        meta = np.empty((0,) * len(sizes))
        data = dask.array.map_blocks(reader.chunk, chunks=sizes, dtype=float, meta=meta, name=reader.name)
        variables[variable] = layout.dimensions(variable), data, {"description": DESCRIPTIONS[variable]}
    for name, array in ledger.arrays().items():
        variable, _, description = ledger_arrays(layout)[name]
        variables[name] = layout.ledger_dimensions(variable), array, {"description": description}
    labels = {name: v.astype(object) if v.dtype.kind == "T" else v for name, v in layout.coordinates().items()}
    for name, table in read_inputs(store, header.attributes["model"].get("inputs", {})).items():
        times, values = input_arrays(name)
        labels[times] = table.time
        variables[values] = (times,), table.value, {"description": INPUT}
    dataset = xr.Dataset(variables, labels, header.attributes)
    dataset.encoding["source"] = str(store)
    return dataset


def opened(path: str | os.PathLike[str], part: Mapping[str, Any] | None) -> xr.Dataset:
    """Open a store whole, or only its `part`: the labels to keep of each dimension, and a count of `paths`."""
    dataset = open_study(path)
    if part is None:
        return dataset
    labels = {name: values for name, values in part.items() if name != "paths"}
    return dataset.sel(labels).isel(path=slice(part["paths"]))
