"""Cutting a study into tasks. A task is one block of one seed's paths, for a few parameter combinations."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtm.expression import limits
from rtm.scheme.cell import EXACT
from rtm.simd import LANES
from rtm.store.layout import (
    AUDIT_CHOICE,
    AUDIT_CHOSEN,
    AUDIT_ERROR,
    FIXED_AUDITS,
    OBSERVED,
    Index,
    Layout,
    of_states,
)
from rtm.store.ledger import Ledger
from rtm.study.definition import Study
from rtm.sweep.audit import Comparison
from rtm.sweep.choice import Ranking
from rtm.sweep.work import Piece

COMBINATIONS = 16  # in one task: enough to share the cost of the noise, few enough to spread a wide sweep
AUDITED_COMBINATIONS = 4  # likewise in the audit, where each costs about four times as much
CHUNK_BYTES = 2**23  # or four times that, where it keeps the files few
LARGEST_CHUNK = 2**29  # bytes; it bounds the first block tried for a model with very many states
FILES = 8_000  # in a store, above which blocks are made larger
SMALLEST_BLOCK = 64  # paths, unless chunks would then be too large
MERGE_FACTOR = 4  # a store's blocks are merged only if the new ones would be at least so many times as large
TASK_STEPS = 10**8  # of work that makes a task's overhead negligible
ENOUGH_TASKS = 32  # short tasks are made longer only while there are more than this
TASKS_PER_CORE = 4  # so that few cores stand idle at the end
STEPS_PER_CORE = 10**7  # of one task: some 10 ms, or twice what the driver spends on a task of another core


class Kind(NamedTuple):
    """A kind of task: the variables that it makes, and for how many combinations of parameters at once."""

    variables: tuple[str, ...]
    combinations: int


_PATHS = "solution", "reference", "reference_coarse"
MAIN = Kind((*_PATHS, "brownian", *(OBSERVED[variable] for variable in _PATHS)), COMBINATIONS)
FIXED = Kind(FIXED_AUDITS, AUDITED_COMBINATIONS)
# Each round reads what the one before has stored. Within the first, the audit leads, since its tasks are the longest.
ROUNDS = (FIXED, MAIN), (Kind((AUDIT_CHOICE,), 1),), (Kind((AUDIT_CHOSEN, OBSERVED[AUDIT_CHOSEN]), 1),)
KINDS = tuple(kind for kinds in ROUNDS for kind in kinds)


def automatic_block(study: Study, cores: int = 0) -> int:
    """The number of paths in a block, where `batch` does not set it.

    It is the smallest power of two from 64 up that keeps files few and tasks worth sending, while chunks stay small.
    Given `cores`, it stops growing while each core has a few tasks, but not before tasks are long enough for one driver
    to keep up.
    """
    path_bytes = 8 * (study.times + 1) * max(study.recorded, len(study.model.noises))
    most = 1 << max(0, (CHUNK_BYTES // path_bytes).bit_length() - 1)
    points = math.prod(map(len, study.swept.values()))
    combinations = min(COMBINATIONS, points)
    groups = math.ceil(points / COMBINATIONS)
    reference = 0 if study.reference_scheme == EXACT else study.reference_n
    steps = (reference + len(study.schemes) * sum(study.n)) * combinations * len(study.model.states)
    block = min(SMALLEST_BLOCK, most)
    if len(study.model.states) > limits.STATES:  # a kernel takes LANES paths at once, whether or not they are kept
        block = min(LANES, study.paths, max(1, LARGEST_CHUNK // path_bytes))
    while block < min(4 * most, study.paths):
        layout = study.layout(block, audited=False)
        tasks = layout.blocks * len(study.seeds)
        short = block * steps < STEPS_PER_CORE * cores
        if not short and tasks * groups < 2 * TASKS_PER_CORE * cores:
            break
        many_files = layout.chunks > FILES
        small_tasks = block < most and (short or block * steps < TASK_STEPS) and tasks > ENOUGH_TASKS
        if not (many_files or small_tasks):
            break
        block *= 2
    return block


def block_for(study: Study, batch: int | None, old: Layout | None, cores: int = 0) -> int:
    """The number of paths in a block of the store, whose layout so far is `old`.

    A store keeps its block, unless so many paths are added that its blocks had better be merged.
    """
    wanted = min(batch, study.paths) if batch else automatic_block(study, cores)
    if old is None:
        return wanted
    if study.paths > old.paths and wanted >= MERGE_FACTOR * old.block:
        return old.block * (wanted // old.block)
    return old.block


class Tasks:
    """The work that a ledger lacks, made one task at a time so that memory does not grow with the study."""

    def __init__(self, study: Study, ledger: Ledger) -> None:
        self.study, self.ledger, self.layout = study, ledger, ledger.layout
        self._combinations = list(np.ndindex(*map(len, study.swept.values())))
        self._cells = lru_cache(maxsize=COMBINATIONS * len(self.layout.variables))(self.cells)

    def _schemes_and_steps(self, variable: str) -> list[tuple[Index, str, int]]:
        """The schemes and steps that a variable holds, each with its position."""
        variable = of_states(variable)
        if variable in ("reference", "reference_coarse"):
            study = self.study
            return [((), study.reference_scheme, study.reference_n if variable == "reference" else study.coarse_n)]
        schemes, steps, *_ = self.layout.axes(variable).values()
        return [((i, j), scheme, n) for i, scheme in enumerate(schemes) for j, n in enumerate(steps)]

    def cells(self, variable: str, combination: Index) -> list[Piece]:
        """A variable's cells at one combination, as pieces whose place still lacks its seed and block."""
        study = self.study
        comparison = None
        place = combination if self.layout.sweeps_noise else ()
        # Unless the Brownian motion is swept, the first combination holds it for them all.
        holds_brownian = bool(place) or not any(combination)
        if variable == "brownian" and not (self.layout.noises and holds_brownian):
            return []
        point = study.point(tuple(values[i] for values, i in zip(study.swept.values(), combination)))
        if variable == "brownian":
            return [Piece(variable, place, 0, None, params=point.params)]
        if variable == AUDIT_CHOICE:
            finest = tuple(study.cell(point, scheme, max(study.n)) for scheme in self.layout.schemes)
            ranking = Ranking(
                combination, study.cell(point, study.reference_scheme, study.coarse_n, as_reference=True), finest
            )
            return [Piece(variable, combination, 0, None, ranking=ranking)]
        if variable == AUDIT_ERROR:
            reference = study.cell(point, study.reference_scheme, study.reference_n, as_reference=True)
            comparison = Comparison.of(study.equation, reference)
        as_reference = of_states(variable) not in ("solution", AUDIT_ERROR)
        return [
            Piece(variable, i + combination, 0, study.cell(point, s, n, as_reference), comparison)
            for i, s, n in self._schemes_and_steps(variable)
        ]

    def pieces(self, kind: Kind, group: int, seed: int, block: int) -> list[Piece]:
        """All the chunks of one task, complete or not."""
        variables, size = self._variables(kind), kind.combinations
        combinations = self._combinations[group * size : (group + 1) * size]
        cells = (piece for each in combinations for variable in variables for piece in self._cells(variable, each))
        placed = (piece._replace(place=(*piece.place, seed, block)) for piece in cells)
        return [
            piece._replace(
                have=int(self.ledger.done[piece.variable][piece.place]),
                expected=self.ledger.expected(piece.variable, piece.place),
            )
            for piece in placed
        ]

    def _variables(self, kind: Kind) -> list[str]:
        """The variables of this kind of task that the store has."""
        return [variable for variable in self.layout.variables if variable in kind.variables]

    def where(self, kind: Kind, test: Callable[[str], np.ndarray]) -> np.ndarray:
        """The (group, seed, block) of each task with a chunk that passes the test, given for a variable at a time."""
        variables, size = self._variables(kind), kind.combinations
        count = len(self._combinations)
        if not variables:
            return np.empty((0, 3), int)
        found = np.zeros((count, *self.layout.ledger_shape(variables[0])[-2:]), bool)
        for variable in variables:
            if variable == "brownian" and not self.layout.sweeps_noise:
                found[0] |= test(variable) > 0
            else:
                found |= test(variable).reshape(-1, *found.shape).any(axis=0)
        return np.argwhere(np.logical_or.reduceat(found, np.arange(0, count, size), axis=0))

    def __len__(self) -> int:
        return sum(len(self.where(kind, self.ledger.left)) for kind in KINDS)

    def unfinished(self, kinds: tuple[Kind, ...]) -> Iterator[list[Piece]]:
        """The unfinished pieces of each task of these kinds."""
        for kind in kinds:
            for group, seed, block in map(np.ndarray.tolist, self.where(kind, self.ledger.left)):
                pieces = self.pieces(kind, group, seed, block)
                yield [piece for piece in pieces if piece.have < self.layout.paths_in(piece.variable, block)]

    def paths_left(self) -> Counter[tuple[str, int]]:
        """The number of paths still to be solved for each (scheme, n), over all parameters and seeds."""
        found: Counter[tuple[str, int]] = Counter()
        for variable in set(self.layout.variables) - {"brownian", AUDIT_CHOICE, *OBSERVED.values()}:
            same_run = [each for each in self.layout.variables if of_states(each) == variable]
            left = np.maximum.reduce([self.ledger.left(each) for each in same_run])
            for index, scheme, n in self._schemes_and_steps(variable):
                found[scheme, n] += 0 if scheme == EXACT else int(left[index].sum())
        return +found  # without the zero counts
