"""Reading every file of a store, to find those that are damaged."""

import json
from dataclasses import dataclass

from rtm.store import chunks
from rtm.store.layout import Index
from rtm.store.ledger import Ledger
from rtm.store.metadata import ROOT, Header, metadata_files
from rtm.store.place import Place

# The keys of an array's metadata that decide how its bytes are read.
_DECISIVE = "shape", "data_type", "chunk_grid", "chunk_key_encoding", "codecs", "dimension_names", "fill_value"


@dataclass(frozen=True)
class Inspection:
    """The damage that was found in a store, and how many chunks were `checked`."""

    ledger: Ledger
    checked: int
    bad_chunks: dict[tuple[str, Index], chunks.Damage]
    bad_metadata: list[chunks.Damage]


def inspect(store: Place, header: Header) -> Inspection:
    """Read a store's metadata, its ledger and every chunk that is marked complete, and note what is damaged."""
    bad_metadata = _metadata_damage(store, header)
    bad_chunks = {}
    ledger = Ledger.read(store, header.layout, bad_metadata)
    marked = list(ledger.marked())
    for variable, index in marked:
        try:
            ledger.read_chunk(store, variable, index)
        except chunks.Damage as damage:
            bad_chunks[variable, index] = damage
    return Inspection(ledger, len(marked), bad_chunks, bad_metadata)


def _comparable(name: str, data: bytes) -> object:
    """The part of a file that must match: the decisive keys of Zarr metadata (None if unreadable), or else all."""
    if not name.endswith(ROOT):
        return data
    try:
        content = json.loads(data)
        arrays = content["consolidated_metadata"]["metadata"] if name == ROOT else {name: content}
        return {array: [metadata[key] for key in _DECISIVE] for array, metadata in arrays.items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def _metadata_damage(store: Place, header: Header) -> list[chunks.Damage]:
    """The damaged coordinates and array metadata, found by making them again from the root's attributes."""
    found = []
    for name, expected in metadata_files(header.layout, header.attributes).items():
        if not (store / name).is_file():
            found.append(chunks.Damage(store / name, "missing"))
        elif _comparable(name, (store / name).read_bytes()) != _comparable(name, expected):
            found.append(chunks.Damage(store / name, "corrupt (it disagrees with the store's settings)"))
    return found
