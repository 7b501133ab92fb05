"""One pass over a dataset, a span of paths at a time, so that memory does not grow with the store.

Sums are made for slabs whose size follows from the shape of a path alone, and are added in order. So not even the last
bits of a result depend on the chunks, the threads or the workers.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtm.analysis.order import finest_pairs
from rtm.analysis.powers import GROUPS
from rtm.analysis.spans import Found, Key, Pair, Slab, Span
from rtm.analysis.spreading import on_threads, on_workers
from rtm.analysis.sums import Observable, Sums, Wanted
from rtm.analysis.view import View
from rtm.cluster.ranks import usable_cores
from rtm.faults import Failure
from rtm.installation import code_version
from rtm.store.layout import Layout

SLAB_BYTES = 2**25  # of one cell
HELD_BYTES = 2**29  # by all the threads, unless one needs more
CELLS_HELD = 5  # by a span: the reference's, its own, the levels that wait for a pair, and sums
Index = tuple[int, ...]


def pairs_of(view: View, index: Index) -> list[list[tuple[int, int]]]:
    """For each scheme, by position along n."""
    begun, n, levels = set(view.coverage(index)[0]), view.n.tolist(), range(len(view.n))
    return [finest_pairs(n, [j for j in levels if (i, j) in begun]) for i in range(len(view.schemes))]


def suits_workers(layout: Layout, room: float) -> bool:
    """Have their threads room for a span, and would its sums by state be much smaller than its paths?"""
    path_bytes = 8 * math.prod(layout.chunk_shape("reference")[1:])
    span_bytes = min(SLAB_BYTES + layout.block * path_bytes, layout.paths * path_bytes)
    return CELLS_HELD * span_bytes <= room and 8 * GROUPS * path_bytes <= SLAB_BYTES


@dataclass
class Totals:
    """Of one seed at one combination. They stay empty if it has no complete path."""

    sums: dict[Key, Sums] = field(default_factory=dict)
    gaps: dict[Pair, np.ndarray] = field(default_factory=dict)

    def add(self, sums: dict[Key, Sums], gaps: dict[Pair, np.ndarray]) -> None:
        self.sums = self.sums | {key: self.sums[key].plus(more) if self.sums else more for key, more in sums.items()}
        self.gaps |= {pair: np.logaddexp(self.gaps.get(pair, -np.inf), more) for pair, more in gaps.items()}


class _Place(NamedTuple):
    combination: Index
    seed: int
    start: int
    slabs: list[Slab]


class Pass:
    """It works ahead of its reader, who must ask for every combination in turn."""

    def __init__(self, view: View, wanted: Wanted, keeps_ends: bool, client: Any) -> None:
        self.view, self.wanted, self.keeps_ends = view, wanted, keeps_ends
        path_bytes = 8 * math.prod(view.paths["reference"].shape[-2:])
        self.slab = max(GROUPS, 1 << max(0, (SLAB_BYTES // path_bytes).bit_length() - 1))
        self.span = self.slab * -(-max(blocks.longest for blocks in view.paths.values()) // self.slab)
        self._current: dict[tuple[Index, int], Totals] = {}
        threads = max(1, min(usable_cores(), HELD_BYTES // (CELLS_HELD * self.span * path_bytes)))
        self._places: deque[_Place] = deque()  # of the spans that are under way
        spans = self._planned()
        self._results = on_threads(spans, threads) if client is None else on_workers(spans, client, threads)
        self._next: list[Found] | None = None

    def _planned(self) -> Iterator[Span]:
        view = self.view
        for index in np.ndindex(view.shape):
            (keys, counts), before = view.coverage(index), 0
            pairs: list[Pair] = [((i, j), (i, k)) for i, own in enumerate(pairs_of(view, index)) for j, k in own]
            for seed, complete in enumerate(map(view.complete, counts)):
                cells = {key: view.cell(key, index, seed) for key in ("reference", *keys)}
                for start in range(0, len(complete), self.span):
                    slabs = []
                    for offset in range(0, self.span, self.slab):
                        if (keep := complete[start + offset :][: self.slab]).any():
                            slabs.append(Slab(offset, keep, before))
                            before += int(keep.sum())
                    if slabs:
                        pieces = {k: blocks.pieces(at, start, start + self.span) for k, (blocks, at) in cells.items()}
                        so_far = self._current.get((index, seed), Totals()).sums
                        floors = {key: sums.floors for key, sums in so_far.items()}
                        self._places.append(_Place(index, seed, start, slabs))
                        yield Span(pieces, slabs, pairs, self.wanted, self.keeps_ends, floors, code_version())

    def by_seed(self, index: Index, observable: Observable | None) -> Iterator[Totals]:
        for seed in range(len(self.view.labels("seed"))):
            self._current = {(index, seed): (totals := Totals())}
            while (results := self._next or next(self._results, None)) and self._places[0][:2] == (index, seed):
                place, self._next = self._places.popleft(), None
                for slab, found in zip(place.slabs, results):
                    totals.add(self._finished(place, slab, found, observable), found.gaps)
            self._next = results
            yield totals

    def close(self) -> None:
        self._results.close()

    def _finished(self, place: _Place, slab: Slab, found: Found, observable: Observable | None) -> dict[Key, Sums]:
        view, finished = self.view, {}
        if view.labels("time")[0] == 0 and any(sums.first_lost[0] == 0 for sums in found.sums.values()):
            # Start values are finite, so this is the fill that plain xarray gives for a chunk that is not there.
            raise Failure("a chunk that is marked complete is missing; `rtm verify --repair` recomputes it")
        paths = view.labels("path")[place.start + slab.start :][: len(slab.keep)][slab.keep]
        for key, sums in found.sums.items():
            time, _, position = sums.first_lost
            finished[key] = sums._replace(first_lost=(time, int(view.labels("seed")[place.seed]), int(paths[position])))
        if observable:
            with np.errstate(all="ignore"):
                reference = observable(found.ends["reference"][0])
                for key, (ends, lost) in found.ends.items():
                    weak = observable(ends) - (observable(np.zeros_like(ends)) if key == "reference" else reference)
                    finished[key] = finished[key].with_weak(np.where(lost[:, None], np.nan, weak), slab.before)
        return finished
