"""A store's Zarr metadata and coordinates: made by Zarr in memory, and read back with checks."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtm.faults import BadInput, Failure
from rtm.store import FORMAT_VERSION
from rtm.store.layout import DESCRIPTIONS, INPUT, TIMED, Layout, checksum_array, input_arrays
from rtm.store.lock import PRIVATE
from rtm.store.place import Place

ROOT = "zarr.json"
NEXT = f"{PRIVATE}/next"  # a new layout, complete and waiting to be moved into place
IGNORES_CASE = "ignores_case"  # an attribute of a store that has lain on such a file system
ESTIMATE = "estimate"  # an attribute that only the store of an estimate has
_CHECKED = "format_version", "noise_version", "layout", "model", "settings"


@dataclass(frozen=True)
class Header:
    """What a store's root metadata says: its attributes, and the layout that they give."""

    attributes: dict[str, Any]
    layout: Layout
    switching: bool  # a new layout was being moved into place


def _digest(attributes: Mapping[str, Any]) -> str:
    """A digest of the attributes that give a store its meaning, by which a change to them is noticed."""
    checked = [attributes[key] for key in (*_CHECKED, "schemes") if key in attributes]  # the last, from format 3 on
    return hashlib.sha256(json.dumps(checked, sort_keys=True).encode()).hexdigest()


def check_version(attributes: Mapping[str, Any], where: object) -> None:
    """Raise BadInput unless these are the attributes of a study's store, in a format that this release reads."""
    if ESTIMATE in attributes:
        raise BadInput(
            f"{where} holds an estimate, and no paths; use `rtm estimate` or `rtm report` on it, or in Python, "
            "rtm.estimate(out=...)"
        )
    check_format(attributes if "layout" in attributes else {}, where)


def check_format(attributes: Mapping[str, Any], where: object) -> None:
    """Raise BadInput unless these attributes have a format version that this release reads."""
    version = attributes.get("format_version")
    if not isinstance(version, int):
        raise BadInput(f"{where} is not an rtm store; name a folder that `rtm run` made (or, for out=, a new one)")
    if version > FORMAT_VERSION:
        raise BadInput(f"{where} has format version {version}, and this rtm reads up to {FORMAT_VERSION}; upgrade rtm")


def find_header(store: Place) -> Header | None:
    """A store's header, checked; that of its next layout if one is waiting to be moved into place.

    Returns None where a store may be made: nothing is there, or an empty folder, or one whose creation was cut short.
    """
    for name in (f"{NEXT}/{ROOT}", ROOT) if isinstance(store, Path) else (ROOT,):
        file = store / name
        try:
            root = json.loads(file.read_bytes())
            attributes = root.get("attributes", {})
        except (FileNotFoundError, NotADirectoryError):
            continue
        except (ValueError, AttributeError):
            raise Failure(
                f"{file} is damaged, and the study's settings with it; restore that file from a copy"
            ) from None
        check_version(attributes, store)
        if not set(_CHECKED) <= set(attributes) or attributes.get("digest") != _digest(attributes):
            raise Failure(f"the settings in {file} were changed or damaged; restore that file from a copy")
        if '"separator": "/"' in json.dumps(root.get("consolidated_metadata")):
            raise BadInput(
                f"{store} was written again by another tool, such as to_zarr; use the original, or analyse this one "
                "in Python with rtm.errors(xarray.open_zarr(...))"
            )
        return Header(attributes, Layout.from_json(attributes["layout"]), name != ROOT)
    if not isinstance(store, Path):
        return None
    if (store / "solution_done").is_dir():
        raise Failure(f"{store / ROOT} is missing, and the study's settings with it; restore that file from a copy")
    if store.exists() and (not store.is_dir() or any(entry.name != PRIVATE for entry in store.iterdir())):
        check_version({}, store)
    return None


def read_header(store: Place) -> Header:
    if (header := find_header(store)) is None:
        raise BadInput(f"there is no store at {store}; check the path, or make one with `rtm run`")
    return header


def ledger_arrays(layout: Layout) -> dict[str, tuple[str, str, str]]:
    """The ledger's arrays by name, each as (the variable that it accounts for, its dtype, its description)."""
    done = "how many paths of each block are complete, counted from the block's first"
    seconds = "processor seconds for one path, had the cell been computed alone"
    checksum = "2^32 times a number of paths, plus a checksum of their values and of their place"
    arrays = {f"{v}_seconds": (v, "<f8", seconds) for v in TIMED}
    if layout.has_checksums:
        arrays |= {checksum_array(v): (v, "<i8", checksum) for v in layout.variables}
    return arrays | {f"{v}_done": (v, "<i4", done) for v in layout.variables}


def new_array(
    group: Any,
    name: str,
    dimensions: Sequence[str],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    description: str = "",
) -> Any:
    """A new array in a Zarr group, whose chunk files are those of `store.chunks`."""
    from zarr.codecs import Crc32cCodec

    return group.create_array(
        name,
        shape=shape,
        chunks=tuple(max(1, size) for size in chunks),
        dtype=str if np.dtype(dtype).kind == "T" else dtype,
        fill_value=np.nan if dtype == "<f8" else None,
        dimension_names=tuple(dimensions),
        compressors=Crc32cCodec(),
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes={"description": description} if description else {},
    )


def metadata_files(layout: Layout, attributes: Mapping[str, Any]) -> dict[str, bytes]:
    """Every file of a store but its data, its inputs and its ledger chunks."""
    import zarr
    from zarr.storage import MemoryStore

    attributes = json.loads(json.dumps({"format_version": FORMAT_VERSION, **attributes, "layout": layout.to_json()}))
    files: dict[str, Any] = {}
    memory = MemoryStore(files)
    group = zarr.create_group(memory, zarr_format=3, attributes=attributes | {"digest": _digest(attributes)})

    def array(
        name: str, dimensions: tuple[str, ...], shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any
    ) -> Any:
        return new_array(group, name, dimensions, shape, chunks, dtype, descriptions.get(name, ""))

    descriptions = DESCRIPTIONS | {name: entry[2] for name, entry in ledger_arrays(layout).items()}
    stand_ins = layout.stand_ins() if attributes.get(IGNORES_CASE) else {}
    for name, values in layout.coordinates().items():
        made = array(stand_ins.get(name, name), (name,), values.shape, values.shape, values.dtype)
        made.with_config({"write_empty_chunks": True})[:] = values
    for variable in layout.variables:
        cells = layout.cells(variable)
        chunk = layout.chunk_shape(variable)
        shape = *cells, int(layout.sizes(variable).sum()), *chunk[1:]
        array(variable, layout.dimensions(variable), shape, (1,) * len(cells) + chunk, "<f8")
    for name, rows in (layout.inputs or {}).items():
        times, values_name = input_arrays(name)
        descriptions[values_name] = INPUT
        for each in times, values_name:
            array(each, (times,), (rows,), (rows,), "<f8")
    for name, (variable, dtype, _) in ledger_arrays(layout).items():
        shape = layout.ledger_shape(variable)
        array(name, layout.ledger_dimensions(variable), shape, shape, dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that consolidation is not yet in the v3 specification; xarray expects it
        zarr.consolidate_metadata(memory, zarr_format=3)
    return {name: buffer.to_bytes() for name, buffer in files.items()}
