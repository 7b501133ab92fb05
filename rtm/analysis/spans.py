"""One task of the pass: a span of one seed's paths, in every cell of one combination, with each chunk read once."""

import uuid
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtm.analysis.blocks import PathSlice
from rtm.analysis.departures import DepartureCounter
from rtm.analysis.differences import Difference
from rtm.analysis.powers import GROUPS, PathRows
from rtm.analysis.sums import Sums, Wanted, gap, summed
from rtm.faults import Failure
from rtm.installation import code_version

Key = tuple[int, int] | str  # (scheme, n) by position, or the name of a reference variable
Pair = tuple[Key, Key]


class PathBatch(NamedTuple):
    """Consecutive paths that are summed in one call of the kernel."""

    start: int  # within the span
    keep: np.ndarray  # which of them are complete
    before: int  # the complete paths of the combination that come before them


class BatchSums(NamedTuple):
    """The sums of one batch, in every cell.

    The key "reference" compares the reference with zero, which gives its size.
    """

    sums: dict[Key, Sums]
    gaps: dict[Pair, np.ndarray]
    ends: dict[Key, tuple[np.ndarray, np.ndarray]]  # the final states and the lost paths, if they are wanted


@dataclass(frozen=True)
class Span:
    """A task for a thread or a worker. Calling it reads its paths in every cell, and returns the sums of each batch."""

    pieces: dict[Key, list[PathSlice]]  # the reference's first, and then its coarse twin's
    batches: list[PathBatch]
    pairs: list[Pair]  # of levels whose distance from each other is summed too
    wanted: Wanted
    keeps_ends: bool  # for weak errors
    floors: dict[Key, np.ndarray]  # `Sums.floors` of the paths that were summed before
    code: str  # the version of rtm's code that made this task
    counter: DepartureCounter | None  # None if there is nothing to count
    steps: dict[Key, int]  # of the cells whose departures are counted

    def __dask_tokenize__(self) -> str:
        return uuid.uuid4().hex

    def __call__(self) -> list[BatchSums]:
        if self.code != code_version():
            raise Failure("it runs a different copy of rtm")
        found = [BatchSums({}, {}, {}) for _ in self.batches]
        held: dict[Key, list[PathRows]] = {}
        blocks: dict[Hashable, np.ndarray] = {}
        waiting = list(self.pairs)
        towards_twin = None
        for key, pieces in self.pieces.items():
            blocks = {piece.block: blocks[piece.block] for piece in pieces if piece.block in blocks}
            blocks |= {piece.block: piece.load() for piece in pieces if piece.block not in blocks}
            held[key] = self._rows([blocks[piece.block][piece.place] for piece in pieces])
            self._sum(key, held, found)
            if self.batches[0].before == 0 and key != "reference":
                own, reference = (held[each][0].first(GROUPS) for each in (key, "reference"))
                from_reference = Difference.between(own, reference, np.full(len(own), 1 / len(own)))
                if key == "reference_coarse":
                    towards_twin = from_reference
                elif towards_twin:
                    found[0].sums[key] = found[0].sums[key].aligned(from_reference, towards_twin)
            for pair in [pair for pair in waiting if held.keys() >= set(pair)]:
                waiting.remove(pair)
                for batch, result, x, y in zip(self.batches, found, held[pair[0]], held[pair[1]]):
                    result.gaps[pair] = gap(x, y, batch.before, self.wanted.ps)
            held = {k: rows for k, rows in held.items() if k == "reference" or any(k in pair for pair in waiting)}
        return found

    def _rows(self, arrays: list[np.ndarray]) -> list[PathRows]:
        """Divide one cell's paths, which lie in consecutive `arrays`, among the batches."""
        edges = np.cumsum([0, *map(len, arrays)]).tolist()
        found = []
        for start, keep, _ in self.batches:
            parts = (a[max(0, start - edge) : max(0, start + len(keep) - edge)] for a, edge in zip(arrays, edges))
            found.append(PathRows([part for part in parts if len(part)], keep))
        return found

    def _sum(self, key: Key, held: dict[Key, list[PathRows]], found: list[BatchSums]) -> None:
        """Sum one cell's errors against the reference, and put them in each batch's entry of `found`."""
        floors = self.floors.get(key)
        for batch, result, x, reference in zip(self.batches, found, held[key], held["reference"]):
            sums, lost = summed(x, None if key == "reference" else reference, batch.before, self.wanted, floors)
            if self.counter and key in self.steps:
                sums = sums._replace(departures=self.counter.departures(x.at(slice(None)), self.steps[key]))
            result.sums[key] = sums
            floors = sums.floors if floors is None else np.maximum(floors, sums.floors)
            if self.keeps_ends:
                result.ends[key] = x.at(-1), lost
