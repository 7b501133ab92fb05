"""A store as one zip, to publish. The same store gives the same bytes."""

import hashlib
import os
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from rtm.faults import BadInput, Failure
from rtm.store import chunks, files
from rtm.store.inputs import input_files, read_inputs
from rtm.store.layout import chunk_file
from rtm.store.metadata import metadata_files
from rtm.store.place import Place
from rtm.store.reader import Snapshot


def study_files(snapshot: Snapshot) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file of the zip.

    Each is checked against its checksum, or made again from the root's settings, which have theirs.
    """
    store, header, ledger, _ = snapshot
    yield from sorted(metadata_files(header.layout, header.attributes).items())
    yield from input_files(read_inputs(store, header.attributes["model"].get("inputs", {}))).items()
    yield from ledger.files().items()
    for variable, index in ledger.marked():
        yield chunk_file(variable, index), chunks.encode(ledger.read_chunk(store, variable, index))


def export(store: Place, content: Iterable[tuple[str, bytes]], file: Path, is_current: Callable[[], bool]) -> str:
    """Write a store's files to a new zip, which appears whole or not at all. Returns the zip's SHA-256.

    `is_current` says at the end whether the store is still the one that was read.
    """
    if file.suffix.lower() != ".zip":
        raise BadInput(f"{file} does not end in .zip; write rtm export STORE FILE.zip")
    if os.path.lexists(file):
        raise BadInput(f"{file} exists already; remove it, or choose another name")
    if isinstance(store, Path) and file.resolve().is_relative_to(store.resolve()):
        raise BadInput(f"{file} lies inside the store; name a file elsewhere")
    if not file.parent.is_dir():
        raise BadInput(f"there is no folder {file.parent}; make it, or name a file elsewhere")
    draft = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with draft.open("x+b") as stream:
            with zipfile.ZipFile(stream, "w") as archive:  # uncompressed, so that a chunk can be read in place
                for name, data in content:
                    entry = zipfile.ZipInfo(name)
                    entry.external_attr = 0o644 << 16
                    archive.writestr(entry, data)
            stream.seek(0)
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
            os.fsync(stream.fileno())
        files.empty_drive_cache(draft)
        if not is_current():
            raise Failure(f"{store} was extended meanwhile; export it again")
        draft.replace(file)
    except OSError as error:
        raise Failure(f"cannot write {file} ({error.strerror}); make room, or name a file elsewhere") from None
    finally:
        draft.unlink(missing_ok=True)
    return digest
