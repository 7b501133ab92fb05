"""Which of a study's own paths the audit takes, beside its fixed ones, and how many paths each of them stands for.

A fault of the reference may lie on a path in a hundred, which the fixed paths would miss. So each path is ranked by how
much it matters: by its error in each scheme, by the reference's distance from its coarse twin, and by how far it goes.
Its rank is the best of these. A path of rank r is then taken with a chance in proportion to 1/r, so the very first are
certain, and every rarity from one path in two to one in all gets about as many. Weighed by the inverse of its chance,
each gives an unbiased share of any mean (Horvitz and Thompson, 1952).

The paths are independent and alike, so a path's position serves as its random number (the priority sampling of
Duffield, Lund and Thorup, 2007). The choice is thus a function of the study alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from rtm.scheme.cell import Cell
from rtm.solver.program import Paths, Program
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop, Stopped
from rtm.store import chunks
from rtm.store.layout import AUDIT_CHOICE, AUDIT_REFERENCE, AUDIT_SEED, OBSERVED, Index, Layout, chunk_file
from rtm.store.place import Place

MOST_RANKED = 2**20  # paths, counted from the first, so that ranking takes seconds and little memory
LEAST_SCALE = 1e-300  # for a state that does not move on the fixed paths: any path on which it does ranks first


class Ranking(NamedTuple):
    """The cells by which the paths of one combination of parameters are ranked."""

    combination: Index
    twin: Cell
    finest: tuple[Cell, ...]  # each scheme at its largest n, in the store's order


def _largest_by_state(difference: np.ndarray) -> np.ndarray:
    """The most that |difference| reaches over time, by (path, state). What is not a number counts as infinite."""
    largest = np.abs(difference, out=difference).max(axis=1)
    return np.where(np.isnan(largest), np.inf, largest)


def _sizes(reference: np.ndarray, twin: np.ndarray, finest: Iterator[np.ndarray]) -> list[np.ndarray]:
    """By (path, state): the reference's excursion, its distance from its twin, and then each scheme's error."""
    with np.errstate(all="ignore"):
        return [_largest_by_state(other - reference) for other in chain([reference[:, :1], twin], finest)]


def _scores(sizes: list[np.ndarray], typical: list[np.ndarray], states: int) -> np.ndarray:
    """The log of the largest of each size over the states, and likewise over any observables, by (measure, path).

    The excursion and the twin's distance are taken in units of each state's `typical` one, so that a small state
    counts as much as a large one. The errors are left as they are reported.
    """
    with np.errstate(all="ignore"):
        relative = [np.log(size) - np.log(unit) for size, unit in zip(sizes, typical)]
        logs = [*relative, *map(np.log, sizes[len(typical) :])]
    return np.array([part.max(axis=1) for each in logs for part in np.hsplit(each, [states]) if part.size])


def _typical(size: np.ndarray) -> np.ndarray:
    """The mean of the finite sizes of each state, or LEAST_SCALE if that is more."""
    return np.maximum((np.where(np.isfinite(size), size, 0) / len(size)).sum(axis=0), LEAST_SCALE)


def _blocks(layout: Layout) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each block of the study's first MOST_RANKED paths: its seed's position, its own, and its paths' numbers.

    The audit's fixed paths are left out.
    """
    assert layout.audit
    left = MOST_RANKED
    for position, seed in enumerate(layout.seeds):
        for block, size in enumerate(layout.block_sizes.tolist()):
            numbers = block * layout.block + np.arange(size)
            numbers = numbers[(seed != layout.audit.seed) | (numbers >= layout.audit.paths)][:left]
            left -= len(numbers)
            if len(numbers):
                yield position, block, numbers
            if not left:
                return


def sampled(scores: np.ndarray, fixed: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Take the first `fixed` paths and `count` more, by their `scores`, which are by (measure, path).

    Returns their positions, and the number of paths that each stands for. Paths that tie all get the worst of their
    ranks.
    """
    paths = scores.shape[1]
    rank = np.min([paths - np.searchsorted(np.sort(each), each) for each in scores], axis=0)
    priority = rank * np.arange(1, paths + 1)
    order = fixed + np.argsort(priority[fixed:], kind="stable")
    taken = np.append(np.arange(fixed), np.sort(order[:count]))
    chance = np.minimum(1, np.maximum(fixed, priority[order[count]] / rank[taken]) / paths)
    return taken, 1 / chance


def choice(store: Place, layout: Layout, program: Program, fixed: Paths, ranking: Ranking, stop: Stop) -> np.ndarray:
    """The values of `audit-choice` at one combination, by (path, sample, field). All else there must be complete.

    The fixed paths need not be among the study's, so their twin and their errors are solved here.
    """
    assert layout.chosen

    def stored(variable: str, cell: Sequence[int], seed: int, block: int) -> np.ndarray:
        index = *cell, *ranking.combination, seed, block
        both = [variable, OBSERVED[variable]] if layout.observables else [variable]
        return np.dstack([chunks.read(store / chunk_file(each, index), layout.chunk_shape(each)) for each in both])

    twin, *finest = (values for values, _ in simulate(program, [ranking.twin, *ranking.finest], fixed, stop))
    sizes = _sizes(stored(AUDIT_REFERENCE, (0, 0), 0, 0), twin, iter(finest))
    typical = [_typical(size) for size in sizes[:2]]
    scores = [_scores(sizes, typical, program.states)]
    labels = [np.column_stack([np.full(fixed.count, AUDIT_SEED), np.arange(fixed.count)])]
    level = int(np.argmax(layout.n))
    for seed, block, numbers in _blocks(layout):
        if stop.word[0]:
            raise Stopped
        rows = slice(numbers[0] % layout.block, numbers[-1] % layout.block + 1)
        reference, twin = (stored(name, (), seed, block)[rows] for name in ("reference", "reference_coarse"))
        errors = (stored("solution", (i, level), seed, block)[rows] for i in range(len(layout.schemes)))
        scores.append(_scores(_sizes(reference, twin, errors), typical, program.states))
        labels.append(np.column_stack([np.full(len(numbers), seed), numbers]))
    taken, weights = sampled(np.hstack(scores), fixed.count, layout.chosen * fixed.count)
    values = np.column_stack([np.vstack(labels)[taken], weights])
    return np.ascontiguousarray(values.reshape(1 + layout.chosen, fixed.count, -1).swapaxes(0, 1))


def chosen_paths(store: Place, layout: Layout, place: Index, like: Paths) -> Paths:
    """The paths of the chunk of `audit-chosen` at this place, as `audit-choice` lists them."""
    *combination, sample, _ = place[2:]
    values = chunks.read(store / chunk_file(AUDIT_CHOICE, (*combination, 0, 0)), layout.chunk_shape(AUDIT_CHOICE))
    return replace(like, picked=tuple((layout.seeds[int(seed)], int(path)) for seed, path, _ in values[:, 1 + sample]))
