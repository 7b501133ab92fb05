"""One pass over a dataset, a span of paths at a time, so that memory does not grow with the store.

Sums are made for batches whose size follows from the shape of a path alone, and are added in order. So not even the
last bits of a result depend on the chunks, the threads or the workers.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtm.analysis.departures import departure_counter
from rtm.analysis.executors import on_threads, on_workers
from rtm.analysis.order import finest_pairs
from rtm.analysis.powers import GROUPS
from rtm.analysis.spans import BatchSums, Key, Pair, PathBatch, Span
from rtm.analysis.sums import Sums, Wanted
from rtm.analysis.view import View
from rtm.analysis.weak_terms import WeakTerms
from rtm.cluster.ranks import usable_cores
from rtm.faults import Failure
from rtm.installation import code_version
from rtm.store.layout import Layout

BATCH_BYTES = 2**25  # of one cell
HELD_BYTES = 2**29  # by all the threads, unless one needs more
CELLS_HELD = 5  # by a span: the reference's, its own, the levels that wait for a pair, and sums
Index = tuple[int, ...]


def level_pairs(view: View, index: Index) -> list[list[tuple[int, int]]]:
    """The `finest_pairs` of each scheme, among its levels that have begun at one combination, as positions along n."""
    begun = set(view.coverage(index)[0])
    n = view.n.tolist()
    return [finest_pairs(n, [j for j in range(len(n)) if (i, j) in begun]) for i in range(len(view.schemes))]


def suits_workers(layout: Layout, room: float) -> bool:
    """Whether a worker's thread with `room` bytes can hold a span, and its sums by state are much smaller than its
    paths.
    """
    path_bytes = 8 * math.prod(layout.chunk_shape("reference")[1:])
    span_bytes = min(BATCH_BYTES + layout.block * path_bytes, layout.paths * path_bytes)
    return CELLS_HELD * span_bytes <= room and 8 * GROUPS * path_bytes <= BATCH_BYTES


@dataclass
class Totals:
    """Running sums at one combination, of one seed or of several. They stay empty if there is no complete path."""

    sums: dict[Key, Sums] = field(default_factory=dict)
    gaps: dict[Pair, np.ndarray] = field(default_factory=dict)

    def add(self, sums: dict[Key, Sums], gaps: dict[Pair, np.ndarray]) -> None:
        self.sums = self.sums | {key: self.sums[key].plus(more) if self.sums else more for key, more in sums.items()}
        self.gaps |= {pair: np.logaddexp(self.gaps.get(pair, -np.inf), more) for pair, more in gaps.items()}


class _Place(NamedTuple):
    """Where a span lies in the dataset. `seed` and `start` are positions along the seeds and the paths."""

    combination: Index
    seed: int
    start: int
    batches: list[PathBatch]


class Pass:
    """One reading of all the paths, on threads or on the workers of `client`.

    It works ahead of its caller, who must call `by_seed` for every combination in turn.
    """

    def __init__(self, view: View, wanted: Wanted, keeps_ends: bool, client: Any) -> None:
        self.view, self.wanted, self.keeps_ends = view, wanted, keeps_ends
        path_bytes = 8 * math.prod(view.paths["reference"].shape[-2:])
        # The paths in a batch are a power of two. A span is the fewest batches that cover the longest block.
        self.batch = max(GROUPS, 1 << max(0, (BATCH_BYTES // path_bytes).bit_length() - 1))
        longest_block = max(blocks.longest for blocks in view.paths.values())
        self.span = self.batch * -(-longest_block // self.batch)
        self._current: dict[tuple[Index, int], Totals] = {}
        threads = max(1, min(usable_cores(), HELD_BYTES // (CELLS_HELD * self.span * path_bytes)))
        self._places: deque[_Place] = deque()  # of the spans that are under way
        spans = self._planned()
        self._results = on_threads(spans, threads) if client is None else on_workers(spans, client, threads)
        self._next: list[BatchSums] | None = None

    def _planned(self) -> Iterator[Span]:
        """Yield a task for each span that has complete paths, and note its place in `_places`."""
        view = self.view
        for index in np.ndindex(view.shape):
            keys, counts = view.coverage(index)
            before = 0
            pairs: list[Pair] = [((i, j), (i, k)) for i, own in enumerate(level_pairs(view, index)) for j, k in own]
            study, counter = view.study, None
            if view.has_all_states and view.whole is None:
                counter = departure_counter(study.model, view.point(index).params, view.labels("time"), study.times)
            steps: dict[Key, int] = {key: int(view.n[key[1]]) for key in keys if isinstance(key, tuple)}
            steps["reference"] = study.reference_n
            for seed, complete in enumerate(map(view.complete, counts)):
                cells = {key: view.cell(key, index, seed) for key in ("reference", *keys)}
                for start in range(0, len(complete), self.span):
                    batches = []
                    for offset in range(0, self.span, self.batch):
                        if (keep := complete[start + offset :][: self.batch]).any():
                            batches.append(PathBatch(offset, keep, before))
                            before += int(keep.sum())
                    if batches:
                        pieces = {k: blocks.pieces(at, start, start + self.span) for k, (blocks, at) in cells.items()}
                        so_far = self._current.get((index, seed), Totals()).sums
                        floors = {key: sums.floors for key, sums in so_far.items()}
                        self._places.append(_Place(index, seed, start, batches))
                        yield Span(
                            pieces, batches, pairs, self.wanted, self.keeps_ends, floors, code_version(), counter, steps
                        )

    def by_seed(self, index: Index, terms: WeakTerms | None) -> Iterator[Totals]:
        """Yield the totals of each seed at the combination `index`, with those of the weak errors if there are
        `terms`.
        """
        for seed in range(len(self.view.labels("seed"))):
            totals = Totals()
            self._current = {(index, seed): totals}
            while (results := self._next or next(self._results, None)) and self._places[0][:2] == (index, seed):
                place = self._places.popleft()
                self._next = None
                for batch, found in zip(place.batches, results):
                    totals.add(self._finished(place, batch, found, terms), found.gaps)
            self._next = results  # they belong to a later seed or combination
            yield totals

    def close(self) -> None:
        self._results.close()

    def _finished(self, place: _Place, batch: PathBatch, found: BatchSums, terms: WeakTerms | None) -> dict[Key, Sums]:
        """A batch's sums, with the seed and path of `first_lost` as labels, and with the sums of the weak errors."""
        view = self.view
        finished = {}
        if view.labels("time")[0] == 0 and any(sums.first_lost[0] == 0 for sums in found.sums.values()):
            # Start values are finite, so this is the fill that plain xarray gives for a chunk that is not there.
            raise Failure("a chunk that is marked complete is missing; `rtm verify --repair` recomputes it")
        paths = view.labels("path")[place.start + batch.start :][: len(batch.keep)][batch.keep]
        for key, sums in found.sums.items():
            time, _, position = sums.first_lost
            finished[key] = sums._replace(first_lost=(time, int(view.labels("seed")[place.seed]), int(paths[position])))
        if terms:
            with np.errstate(all="ignore"):
                reference = terms.linearised(found.ends["reference"][0])
                for key, (ends, lost) in found.ends.items():
                    weak = np.where(lost[:, None], np.nan, terms.columns(ends, reference))
                    finished[key] = finished[key].with_weak(weak, batch.before)
        return finished
