"""What is complete, its checksums and its cost. NaN is a result, so completion is kept apart from the values."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtm.store import chunks, files
from rtm.store.layout import AUDITS, TIMED, Index, Layout, checksum_array, chunk_file, whole_file
from rtm.store.metadata import ledger_arrays
from rtm.store.place import Place, sizes

_CRC_BITS = 32  # the low bits of an entry of `checksums`; the count of paths lies above them


class Ledger:
    """`done[variable][index]` counts the complete paths of a chunk. Only the driver writes it.

    A checksum is kept with the count of paths that it covers. A kill can come between the writes of the two arrays, so
    that count may be above `done`, and the checksum then still holds.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.done = {v: np.zeros(layout.ledger_shape(v), np.int32) for v in layout.variables}
        self.seconds = {v: np.full(self.done[v].shape, np.nan) for v in TIMED}
        self.checksums = {v: np.zeros(done.shape, np.int64) for v, done in self.done.items() if layout.has_checksums}
        self.has_lost_checksums = False  # so that they were taken from the chunks, wherever those belong
        self._on_disk: dict[str, bytes] = {}
        if not layout.noises:
            self.done["brownian"][...] = layout.block_sizes

    def arrays(self) -> dict[str, np.ndarray]:
        """The ledger's arrays by their names in the store, with the `done` counts last."""
        return {
            **{f"{variable}_seconds": array for variable, array in self.seconds.items()},
            **{checksum_array(variable): array for variable, array in self.checksums.items()},
            **{f"{variable}_done": array for variable, array in self.done.items()},
        }

    def files(self) -> dict[str, bytes]:
        """The content of each of the ledger's files, by its name in the store."""
        return {whole_file(name, array.ndim): chunks.encode(array) for name, array in self.arrays().items()}

    @classmethod
    def read(cls, store: Place, layout: Layout, damage: list[chunks.Damage] | None = None) -> "Ledger":
        """Read a store's ledger. A damaged array raises Damage.

        Given a list for `damage`, it is noted there instead, and the array is made good from the chunks themselves.
        """
        ledger = cls(layout)
        lost = set()
        for name, array in ledger.arrays().items():
            try:
                array[...] = chunks.read(
                    store / whole_file(name, array.ndim), array.shape, ledger_arrays(layout)[name][1]
                )
            except chunks.Damage as found:
                if damage is None:
                    raise
                damage.append(found)
                lost.add(name)
        if not lost:
            ledger.note_as_written()
        for variable in filter(layout.chunk_count, layout.variables):
            if lost & {f"{variable}_done", checksum_array(variable)}:
                ledger._recount(store, variable, with_checksums=checksum_array(variable) in lost)
            if variable in ledger.checksums:
                done = ledger.done[variable]
                done[...] = np.minimum(done, ledger.checksums[variable] >> _CRC_BITS)
        return ledger

    def _recount(self, store: Place, variable: str, with_checksums: bool) -> None:
        """Counts the paths in each of a variable's chunks. Start values are finite, and padding is not."""
        self.has_lost_checksums |= with_checksums
        self.done[variable][...] = 0
        for index in np.ndindex(self.done[variable].shape):
            with suppress(chunks.Damage):
                values = chunks.read(store / chunk_file(variable, index), self.layout.chunk_shape(variable))
                count = len(values) if variable in AUDITS else int(np.isfinite(values[:, 0, 0]).sum())
                self.done[variable][index] = count
                if with_checksums:
                    self.expect(variable, index, chunks.Expected(count, chunks.crc_of(values[:count])))

    def note_as_written(self) -> None:
        """Notes that the store holds this ledger as it is now."""
        self._on_disk = self.files()

    def write(self, store: Path, workspace: Path) -> None:
        """Writes the arrays that have changed, the marks only once the rest are durable."""
        changed = {name: data for name, data in self.files().items() if data != self._on_disk.get(name)}
        marks = [name for name in changed if name.partition("/")[0].endswith("_done")]
        others = [name for name in changed if name not in marks]
        for names in others, marks:
            for name in names:
                files.publish(workspace, store / name, changed[name])
            files.sync(*((store / name).parent for name in names))
        self._on_disk |= changed

    def mark(self, variable: str, index: Index, seconds_per_path: float, written: chunks.Expected) -> None:
        """Records that the first paths of a chunk are complete."""
        if variable in self.seconds:
            self.seconds[variable][index] = seconds_per_path
        self.expect(variable, index, written)
        self.done[variable][index] = written.paths

    def expect(self, variable: str, index: Index, expected: chunks.Expected) -> None:
        """Records what a chunk must hold, if the store's format has room for that."""
        if variable in self.checksums:
            checksum = expected.crc ^ self.layout.crc_of_place(variable, index)
            self.checksums[variable][index] = expected.paths << _CRC_BITS | checksum

    def expected(self, variable: str, index: Index) -> chunks.Expected | None:
        """What a chunk must hold, or None if that is not recorded."""
        if variable not in self.checksums or not self.done[variable][index]:
            return None
        paths, checksum = divmod(int(self.checksums[variable][index]), 1 << _CRC_BITS)
        return chunks.Expected(paths, checksum ^ self.layout.crc_of_place(variable, index))

    def read_chunk(self, store: Place, variable: str, index: Index) -> np.ndarray:
        """The chunk with its padding, checked against all that is known of it."""
        file = store / chunk_file(variable, index)
        shape = self.layout.chunk_shape(variable)
        return chunks.read(file, shape, "<f8", self.expected(variable, index))

    def marked(self) -> Iterator[tuple[str, Index]]:
        """The chunks that should exist."""
        for variable, done in self.done.items():
            if self.layout.chunk_count(variable):
                yield from ((variable, tuple(map(int, index))) for index in np.argwhere(done))

    def absent(self, store: Place) -> list[tuple[str, Index]]:
        """The marked chunks whose file is missing or of the wrong size. This reads no data."""
        named = {chunk_file(*chunk): chunk for chunk in self.marked()}
        whole = {variable: self.layout.chunk_bytes(variable) for variable in self.done}
        return [named[name] for name, size in sizes(store, list(named)).items() if size != whole[named[name][0]]]

    def forget(self, lost: list[tuple[str, Index]]) -> None:
        """Mark these chunks as holding no paths, so that they are computed again."""
        for variable, index in lost:
            self.done[variable][index] = 0

    def left(self, variable: str) -> np.ndarray:
        """The number of paths that each of a variable's chunks lacks."""
        return self.layout.sizes(variable) - self.done[variable]

    def fraction(self) -> float:
        """The share of all cells' paths that is complete."""
        total = sum(math.prod(self.layout.cells(v)) * int(self.layout.sizes(v).sum()) for v in self.done)
        return sum(int(done.sum(dtype=np.int64)) for done in self.done.values()) / total
