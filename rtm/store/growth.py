"""Making a store, and growing it, so that a kill at any moment loses nothing.

Both are one operation. The new layout is built in the driver's workspace, with every finished chunk hard-linked
under its new index, so that coordinates stay sorted and no data is copied. One rename commits it. Its arrays are
then moved into place, a step that the next driver completes if this one cannot.

A name may then hold another chunk than before, of the same size. So every file that is new or has moved is dated later
than all the old ones, and `rsync -a` and `cp -au` copy it.
"""

import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rtm.expression.table import Table
from rtm.store import chunks, files
from rtm.store.inputs import input_files
from rtm.store.layout import Index, Layout, chunk_file
from rtm.store.ledger import Ledger
from rtm.store.lock import ignores_case
from rtm.store.metadata import IGNORES_CASE, NEXT, ROOT, metadata_files


def lay_out(
    store: Path,
    workspace: Path,
    layout: Layout,
    attributes: Mapping[str, Any],
    inputs: Mapping[str, Table],
    old: Ledger | None,
) -> Ledger:
    """Give a locked store this layout, keeping the chunks that the `old` ledger marks. Returns the new ledger.

    `layout` must hold all that the old one holds, in blocks that are a multiple of the old ones.
    """
    draft = workspace / "next"
    ledger = carried_ledger(old, layout)
    if layout.stand_ins() and ignores_case(workspace):
        attributes = {**attributes, IGNORES_CASE: True}
    content = metadata_files(layout, attributes)
    date = _date_after_all_files(store)
    folders = [draft, *sorted({(draft / name).parent for name in content} - {draft})]
    for folder in folders:
        folder.mkdir()
    if old:
        _carry_over(store, draft, old, ledger, date)
    for name, data in (content | input_files(inputs) | ledger.files()).items():
        files.create(draft / name, data)
        files.date_from(draft / name, date)
    files.sync(*folders)
    os.replace(draft, store / NEXT)
    files.sync((store / NEXT).parent)
    finish_switch(store, workspace)
    files.sync(store.parent)
    ledger.note_as_written()
    return ledger


def _date_after_all_files(store: Path) -> int:
    times = [file.stat().st_mtime for pattern in (ROOT, "[!.]*/[!.]*") for file in store.glob(pattern)]
    return files.second_after(max(times)) if times else 0


def finish_switch(store: Path, workspace: Path) -> None:
    """Move a committed layout into place, if one is waiting.

    The root's metadata goes first and returns last, so no reader can open a mixture of two layouts.
    """
    waiting = store / NEXT
    if (waiting / ROOT).exists():
        (store / ROOT).unlink(missing_ok=True)
        files.sync(store)
        (workspace / "old").mkdir()
        for array in sorted(entry.name for entry in waiting.iterdir() if entry.name != ROOT):
            if (store / array).exists():
                os.replace(store / array, workspace / "old" / array)
            os.replace(waiting / array, store / array)
        files.sync(store)
        os.replace(waiting / ROOT, store / ROOT)
        files.sync(store)
        shutil.rmtree(workspace / "old", ignore_errors=True)
    with suppress(FileNotFoundError):
        waiting.rmdir()


def _merge_factor(old: Layout, new: Layout, variable: str) -> int:
    """How many of a variable's old blocks make one new block."""
    return new.block_of(variable) // old.block_of(variable)


def _moves(old: Ledger, layout: Layout) -> Iterator[tuple[str, Index, Index]]:
    """Each marked chunk that begins a block of the new layout, with its old index and its new one."""
    new_positions = {}  # for each variable and axis, the new position of each old label
    for variable in old.done:
        if not layout.keeps_values_of(old.layout, variable):
            continue
        positions = ({label: i for i, label in enumerate(labels)} for labels in layout.axes(variable).values())
        old_axes = old.layout.axes(variable).values()
        new_positions[variable] = [[at[label] for label in labels] for at, labels in zip(positions, old_axes)]
    for variable, index in old.marked():
        if variable not in new_positions:
            continue
        block, offset = divmod(index[-1], _merge_factor(old.layout, layout, variable))
        if offset == 0:
            cell = (axis[i] for axis, i in zip(new_positions[variable], index))
            yield variable, index, (*cell, block)


def carried_ledger(old: Ledger | None, layout: Layout) -> Ledger:
    """The ledger of the new layout. Of blocks that are merged, it keeps the paths up to the first gap."""
    new = Ledger(layout)
    if old is None:
        return new
    for variable, index, moved in _moves(old, layout):
        counts = old.done[variable][index[:-1]][index[-1] :][: _merge_factor(old.layout, layout, variable)]
        gaps = np.flatnonzero(counts < old.layout.block_of(variable))
        new.done[variable][moved] = counts[: gaps[0] + 1 if gaps.size else None].sum()
        if variable in new.seconds:
            new.seconds[variable][moved] = old.seconds[variable][index]
    return new


def _carry_over(store: Path, draft: Path, old: Ledger, new: Ledger, date: float) -> None:
    """Gives the draft each finished chunk, and the new ledger its checksum. A damaged one may be dropped."""
    for variable, index, moved in _moves(old, new.layout):
        source = store / chunk_file(variable, index)
        target = draft / chunk_file(variable, moved)
        count = int(new.done[variable][moved])
        is_merged = _merge_factor(old.layout, new.layout, variable) > 1
        try:
            if is_merged:
                blocks = range(index[-1], index[-1] + math.ceil(count / old.layout.block))
                values = np.concatenate([old.read_chunk(store, variable, (*index[:-1], k)) for k in blocks])[:count]
                files.create(target, chunks.encode(chunks.padded(values, new.layout.block)))
                files.date_from(target, date)
                expected = chunks.Expected(count, chunks.crc_of(values))
            else:
                expected = old.expected(variable, index) or _expected_from_file(store, old, variable, index)
                _link(source, target, date if moved != index else None)
        except chunks.Damage:
            new.forget([(variable, moved)])
        else:
            new.expect(variable, moved, expected)


def _expected_from_file(store: Path, ledger: Ledger, variable: str, index: Index) -> chunks.Expected:
    """What a chunk holds, in a store whose format keeps no checksums. A full chunk need not be read for that."""
    count = int(ledger.done[variable][index])
    if count == ledger.layout.block_of(variable):
        return chunks.Expected(count, chunks.stored_crc(store / chunk_file(variable, index)))
    return chunks.Expected(count, chunks.crc_of(ledger.read_chunk(store, variable, index)[:count]))


def _link(source: Path, target: Path, date: float | None) -> None:
    """Gives the file a second name, and this date if there is one."""
    try:
        os.link(source, target)
        if date is not None:
            os.utime(target)  # a copy may have been made, and dated, since the file was written
            files.date_from(target, date)
    except OSError:  # a file system without hard links, or a file that is another user's
        target.unlink(missing_ok=True)
        files.create(target, source.read_bytes())
        files.date_from(target, date or 0)
