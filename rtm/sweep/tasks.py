"""Cutting a study into tasks. A task is one block of one seed's paths, for a few parameter combinations."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from rtm.solver.program import EXACT, Cell
from rtm.store.layout import Layout
from rtm.store.ledger import Ledger
from rtm.sweep.study import Study
from rtm.sweep.work import Piece

COMBINATIONS = 16  # in one task: enough to share the cost of the noise, few enough to spread a wide sweep
CHUNK_BYTES = 2**23  # or four times that, where it keeps the files few
FILES = 8_000
TASK_STEPS = 10**8  # of work that makes a task's overhead negligible
ENOUGH_TASKS = 32


def automatic_block(study: Study) -> int:
    """The smallest power of two from 64 up that keeps files few and tasks worth sending, while chunks stay small."""
    path_bytes = 8 * (study.times + 1) * max(len(study.model.states), len(study.model.noises))
    most = 1 << max(0, (CHUNK_BYTES // path_bytes).bit_length() - 1)
    combinations = min(COMBINATIONS, math.prod(map(len, study.swept.values())))
    reference = 0 if study.reference_scheme == EXACT else study.reference_n
    steps = (reference + len(study.schemes) * sum(study.n)) * combinations * len(study.model.states)
    block = min(64, most)
    while block < min(4 * most, study.paths):
        layout = study.layout(block)
        many_files = layout.chunks > FILES
        small_tasks = block < most and block * steps < TASK_STEPS and layout.blocks * len(study.seeds) > ENOUGH_TASKS
        if not (many_files or small_tasks):
            break
        block *= 2
    return block


def block_for(study: Study, batch: int | None, old: Layout | None) -> int:
    """A store keeps its block, unless so many paths are added that its blocks had better be merged."""
    wanted = min(batch, study.paths) if batch else automatic_block(study)
    if old is None:
        return wanted
    return old.block * (wanted // old.block) if study.paths > old.paths and wanted >= 4 * old.block else old.block


class Tasks:
    """The work that a ledger lacks, made one task at a time so that memory does not grow with the study."""

    def __init__(self, study: Study, ledger: Ledger) -> None:
        self.study, self.ledger, self.layout = study, ledger, ledger.layout
        self._combinations = list(np.ndindex(*map(len, study.swept.values())))
        steps = {"reference": study.reference_n, "reference_coarse": study.coarse_n}
        self._references = {variable: n for variable, n in steps.items() if variable in self.layout.variables}
        self._cells = lru_cache(maxsize=COMBINATIONS)(self._cells_of)

    def _cells_of(self, combination: tuple[int, ...]) -> list[tuple[str, tuple[int, ...], Cell]]:
        study = self.study
        point = study.point(tuple(values[i] for values, i in zip(study.swept.values(), combination)))
        places: list[tuple[str, tuple[int, ...], str, int]] = [
            (variable, (), study.reference_scheme, n) for variable, n in self._references.items()
        ]
        places += [("solution", (i, j), s, n) for i, s in enumerate(study.schemes) for j, n in enumerate(study.n)]
        return [(v, index + combination, Cell(s, n, point.params, point.xi or 0.0)) for v, index, s, n in places]

    def pieces(self, group: int, seed: int, block: int) -> list[Piece]:
        """All the chunks of one task, complete or not."""
        cells: list[tuple[str, tuple[int, ...], Cell | None]] = []
        for combination in self._combinations[group * COMBINATIONS :][:COMBINATIONS]:
            cells += self._cells(combination)
        if group == 0 and self.layout.noises:
            cells.append(("brownian", (), None))
        return [Piece(v, (*i, seed, block), int(self.ledger.done[v][(*i, seed, block)]), cell) for v, i, cell in cells]

    def _lacking(self) -> np.ndarray:
        """Whether each task has work to do, by (group, seed, block)."""
        count, tail = len(self._combinations), (len(self.layout.seeds), self.layout.blocks)
        lacking = np.zeros((count, *tail), bool)
        for variable, done in self.ledger.done.items():
            short = done < self.layout.block_sizes
            if variable == "brownian":
                lacking[0] |= short
            else:
                lacking |= short.reshape(-1, count, *tail).any(axis=0)
        return np.logical_or.reduceat(lacking, np.arange(0, count, COMBINATIONS), axis=0)

    def __len__(self) -> int:
        return int(self._lacking().sum())

    def __iter__(self) -> Iterator[list[Piece]]:
        sizes = self.layout.block_sizes
        for group, seed, block in np.argwhere(self._lacking()):
            yield [piece for piece in self.pieces(int(group), int(seed), int(block)) if piece.have < sizes[block]]

    def paths_left(self) -> dict[tuple[str, int], int]:
        """(scheme, n) -> paths still to be solved, over all parameters and seeds."""
        study, left = self.study, {v: self.layout.block_sizes - done for v, done in self.ledger.done.items()}
        found = {
            (s, n): int(left["solution"][i, j].sum())
            for i, s in enumerate(study.schemes)
            for j, n in enumerate(study.n)
        }
        for variable, n in self._references.items():
            if study.reference_scheme != EXACT:
                found[study.reference_scheme, n] = found.get((study.reference_scheme, n), 0) + int(left[variable].sum())
        return found
