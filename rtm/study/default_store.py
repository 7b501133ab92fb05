"""The store of a study that names none."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from rtm.scheme.definition import goes_by_its_label
from rtm.store.metadata import find_header
from rtm.study.definition import Study
from rtm.study.extension import same_cells, union
from rtm.study.identity import digest
from rtm.study.schemes import conflict


class DefaultStore(NamedTuple):
    """Where a run without out= goes, and a store whose chunks it may reuse."""

    out: Path
    source_store: Path | None = None
    part: dict[str, Any] | None = None  # the labels that are asked for, if the store holds more


def cells_digest(study: Study) -> str:
    """A digest of the cells that a study asks for. A store notes one for each study that it has been."""
    return digest(study.layout(1, audited=False).to_json())


def default_store(folder: Path, name: str, study: Study, spoken_for: Collection[Path]) -> DefaultStore:
    """Choose the store in `folder` for a study that names none. Other runs have taken those `spoken_for`.

    The same settings find the same store, and so do settings that only add to it. Any others get their own, so that a
    run without out= gives just what was asked for. A user's scheme is tried many times over, so its run also gets the
    first store, to take the reference from.
    """
    stem = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:40] or "study"
    layout = study.layout(1, audited=False)
    texts = {
        label: rule.fields | {"description": None}
        for label, rule in study.stepped.items()
        if not goes_by_its_label(rule)
    }
    shared = folder / f"{stem}-{layout.identity[:6]}.zarr"
    contents = layout.to_json() | ({"texts": texts} if texts else {})
    own = shared.with_stem(f"{shared.stem}-{digest(contents)[:6]}")
    if shared in spoken_for or (own.exists() and not texts):
        return DefaultStore(own)
    if (header := find_header(shared)) is None:
        return DefaultStore(own if own.exists() else shared)
    stored = Study.stored(header.attributes, shared)
    if not own.exists() and not conflict(stored.stepped.values(), study.stepped.values()):
        if same_cells(union(stored, study, shared), study):
            return DefaultStore(shared)
        if any(entry.get("cells") == cells_digest(study) for entry in header.attributes["commands"]):
            labels = {dimension: list(values) for dimension, values in layout.axes("solution").items()}
            return DefaultStore(shared, part=labels | {"paths": study.paths})
    if texts and not header.switching:
        return DefaultStore(own, source_store=shared)
    return DefaultStore(own)
