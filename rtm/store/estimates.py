"""The files of an estimate's store: a root that holds the settings and the plans, and one array of sums.

A chunk of that array is a run of blocks of one series. Each block carries a checksum of its values and its place, and
one that is not done is NaN. So there is no ledger: whatever is missing, stale or damaged is simply not there.
"""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtm.expression.table import Table
from rtm.faults import Failure
from rtm.store import FORMAT_VERSION, files
from rtm.store.growth import finish_switch
from rtm.store.inputs import input_files
from rtm.store.layout import INPUT, input_arrays
from rtm.store.metadata import ESTIMATE, NEXT, ROOT, check_format, new_array
from rtm.store.place import Place

SUMS = "sums"
DIMENSIONS = "case", "n", "coarse_n", "block", "quantity", "statistic"
CHUNK_BLOCKS = 128
_CHECKED = "format_version", "noise_version", "model", "settings", ESTIMATE
Coordinates = Mapping[str, tuple[Sequence[str], np.ndarray]]  # each with its dimensions


def _digest(attributes: Mapping[str, Any]) -> str:
    checked = [attributes.get(key) for key in _CHECKED]
    return hashlib.sha256(json.dumps(checked, sort_keys=True).encode()).hexdigest()


def find_estimate(store: Place) -> dict[str, Any] | None:
    """The checked attributes of an estimate's store; None if the place holds anything else, or nothing."""
    for name in (f"{NEXT}/{ROOT}", ROOT) if isinstance(store, Path) else (ROOT,):
        try:
            attributes = json.loads((store / name).read_bytes())["attributes"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            continue
        if not isinstance(attributes, dict) or ESTIMATE not in attributes:
            return None
        check_format(attributes, store)
        if attributes.get("digest") != _digest(attributes):
            raise Failure(f"the settings in {store / name} were changed or damaged; restore that file from a copy")
        return attributes
    if isinstance(store, Path) and (store / SUMS / ROOT).exists():
        raise Failure(f"{store / ROOT} is missing or damaged, and the settings with it; restore it from a copy")
    return None


def metadata_files(
    attributes: Mapping[str, Any], coordinates: Coordinates, blocks: int, inputs: Mapping[str, Table]
) -> dict[str, bytes]:
    """Every file of the store but the chunks of its sums, whose longest series has so many blocks."""
    import zarr
    from zarr.storage import MemoryStore

    attributes = json.loads(json.dumps({"format_version": FORMAT_VERSION, **attributes}))
    content: dict[str, Any] = {}
    memory = MemoryStore(content)
    group = zarr.create_group(memory, zarr_format=3, attributes=attributes | {"digest": _digest(attributes)})
    for name, (dimensions, values) in coordinates.items():
        made = new_array(group, name, dimensions, values.shape, values.shape, values.dtype)
        made.with_config({"write_empty_chunks": True})[...] = values
    shape = tuple(blocks if name == "block" else len(coordinates[name][1]) for name in DIMENSIONS)
    sums = new_array(group, SUMS, DIMENSIONS, shape, (1, 1, 1, CHUNK_BLOCKS, *shape[-2:]), "<f8")
    sums.attrs["coordinates"] = " ".join(name for name in coordinates if name not in (*DIMENSIONS, "parameter"))
    for name, table in inputs.items():
        times, values_name = input_arrays(name)
        for each, description in (times, ""), (values_name, INPUT):
            new_array(group, each, (times,), table.time.shape, table.time.shape, "<f8", description)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that consolidation is not yet in the v3 specification; xarray expects it
        zarr.consolidate_metadata(memory, zarr_format=3)
    return {name: buffer.to_bytes() for name, buffer in sorted(content.items())} | input_files(inputs)


def create(store: Path, workspace: Path, content: Mapping[str, bytes]) -> None:
    """Give a locked and empty store these files, all or none."""
    draft = workspace / "next"
    folders = sorted({(draft / name).parent for name in content})
    for folder in folders:
        folder.mkdir()
    for name, data in content.items():
        files.create(draft / name, data)
    files.sync(*folders)
    os.replace(draft, store / NEXT)
    finish_switch(store, workspace)
    files.sync(store.parent)


def update(store: Path, workspace: Path, content: Mapping[str, bytes]) -> None:
    """Replace those of a locked store's files that differ from these. The root goes last, once the rest is durable."""
    changed = [name for name, data in content.items() if differs(store / name, data)]
    for names in [name for name in changed if name != ROOT], [name for name in changed if name == ROOT]:
        for name in names:
            (store / name).parent.mkdir(exist_ok=True)
            files.publish(workspace, store / name, content[name])
        files.sync(*{(store / name).parent for name in names})


def differs(file: Place, data: bytes) -> bool:
    try:
        return file.read_bytes() != data
    except FileNotFoundError:
        return True
