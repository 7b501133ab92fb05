"""The audit: further work on a few paths, by which the reference and the stored times are judged.

A witness is a scheme of another family, free of units. It and the reference's scheme are solved on the reference's
grid and on two halvings of it. Every cell's error is taken at many more times than are stored, and so is the error
that it would have without its taming.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtm.model.equation import Equation
from rtm.scheme.cell import Cell
from rtm.solver.program import Paths, Program
from rtm.solver.simulate import increments_needed, simulate
from rtm.solver.walk import Stop
from rtm.store.layout import MEASURES, Audit
from rtm.theory.switches import landmarks

MOST_LANDMARKS = 8
HELD_BYTES = 2**27
GOLDEN = 0x9E3779B9  # 2^32/φ: its multiples fall in step with no period


class Comparison(NamedTuple):
    """What the audit needs, besides a cell, to find that cell's error."""

    reference: Cell
    landmarks: tuple[float, ...]  # as shares of T

    @classmethod
    def of(cls, equation: Equation, reference: Cell) -> "Comparison":
        times = landmarks(equation, reference.params)[:MOST_LANDMARKS]
        return cls(reference, tuple(time / equation.horizon for time in times))


def _untamed(program: Program, cell: Cell) -> Cell:
    return replace(cell, scheme=program.untamed[cell.scheme])


def dense_marks(audit: Audit, times: int, shares: Sequence[float]) -> np.ndarray:
    """In the reference's steps: an even grid; irregular times, dealt in turn to the finer grids; and times that
    close in geometrically on 0 and on each landmark, each on as coarse a grid as will have it."""
    steps, grids, half = audit.grids[-1], np.array(audit.grids), audit.dense // 2
    even, i = grids[grids <= max(times, half)][-1], np.arange(half)
    spacing = steps // np.resize(grids[grids > even] if even < steps else [steps], half)
    marks = [np.arange(even + 1) * (steps // even), (i * GOLDEN % 2**32 * steps >> 32) // spacing * spacing]
    for share in 0.0, *shares:
        for grid in grids[grids > even]:
            marks.append((int(share * grid) + np.arange(-1, 5)) * (steps // grid))
    return np.unique(np.clip(np.concatenate(marks), 0, steps))


def _measured(x: np.ndarray, reference: np.ndarray, marks: np.ndarray, grids: Sequence[int]) -> np.ndarray:
    """By (path, grid, measure, part): the peak, its mark and the largest error, among the marks on each grid.

    A path's peak is its error at the time where the other half of the paths have their largest mean square. Chosen
    on the same paths, the largest of many noisy means would be too large.
    """
    paths, _, states = x.shape
    squares, units = np.empty((1 + states, paths, len(marks))), np.empty(1 + states)
    with np.errstate(all="ignore"):
        for i, error in enumerate(squares[1:]):  # each in a unit of its own, so that no square overflows
            np.abs(np.subtract(x[..., i], reference[..., i], out=error), out=error)
            if not np.isfinite(largest := error.max()):
                error[np.isnan(error)] = np.inf
                largest = error.max(where=np.isfinite(error), initial=0)
            units[1 + i] = np.ldexp(1.0, max(np.frexp(largest)[1] - 1 if largest else -1000, -1000))
            np.square(np.divide(error, units[1 + i], out=error), out=error)
        units[0], squares[0] = units[1:].max(), 0
        for square, unit in zip(squares[1:], units[1:]):
            squares[0] += square * max((unit / units[0]) ** 2, 1e-300)
    others = np.stack([squares[:, 1::2].sum(axis=1), squares[:, 0::2].sum(axis=1)], axis=1)  # (part, half, mark)
    out, most, seen = np.empty((paths, len(grids), 3, 1 + states)), np.zeros(squares.shape[:2]), marks < 0
    for g, grid in enumerate(grids):
        on_grid = marks % (marks[-1] // grid) == 0
        peaks = np.where(on_grid, others, -1).argmax(axis=2)[:, np.arange(paths) % 2]
        most = np.maximum(most, squares.compress(on_grid & ~seen, axis=2).max(axis=2, initial=0))
        out[:, g, 0], out[:, g, 1] = np.take_along_axis(squares, peaks[..., None], 2)[..., 0].T, marks[peaks].T
        out[:, g, 2], seen = most.T, on_grid
    with np.errstate(over="ignore"):
        out[:, :, ::2] = np.sqrt(out[:, :, ::2]) * units
    return out


def cell_bytes(audit: Audit, times: int, states: int) -> int:
    """Of one cell's states at the dense times, if the model has no landmarks."""
    return 8 * audit.paths * len(dense_marks(audit, times, ())) * (1 + states)


def _norms(x: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Of the errors, as if they were the one state. A path at a time, so as to hold no copy of them all."""
    found = np.empty((*x.shape[:2], 1))
    with np.errstate(all="ignore"):
        for path, errors in enumerate(map(np.subtract, x, reference)):
            largest = np.abs(errors).max(axis=1, keepdims=True)
            errors /= np.where((largest > 0) & (largest < np.inf), largest, 1)
            found[path] = largest * np.linalg.norm(errors, axis=1, keepdims=True)
    return found


def _in_groups(program: Program, cells: list[Cell], paths: Paths, stop: Stop) -> Iterator[tuple[Cell, np.ndarray]]:
    at_once = max(1, HELD_BYTES // (8 * paths.count * len(paths.marks) * program.states))
    for group in (cells[first : first + at_once] for first in range(0, len(cells), at_once)):
        yield from ((cell, values) for cell, (values, _) in zip(group, simulate(program, group, paths, stop)))


def _at(some: np.ndarray, values: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return values if len(some) == len(marks) else values[:, np.searchsorted(marks, some)]


def audited(
    program: Program, audit: Audit, paths: Paths, wanted: Sequence[tuple[Cell, Comparison | None]], stop: Stop
) -> Iterator[np.ndarray]:
    """For a cell alone, its states at the stored times; with a comparison, its measures. They share their noise."""
    assert isinstance(paths.times, int)
    own = {each: dense_marks(audit, paths.times, each.landmarks) for _, each in wanted if each}
    marks = np.unique(np.concatenate([paths.marks, *own.values()]))
    # The references come first. Each use of a cell is a comparison or none, and whether it is at the dense times.
    references = {each.reference: np.empty(0) for each in own}
    uses: dict[Cell, set[tuple[Comparison | None, bool]]] = {cell: set() for cell in references}
    for cell, comparison in wanted:
        uses.setdefault(cell, set()).add((comparison, bool(comparison)))
        if comparison:
            uses.setdefault(_untamed(program, cell), set()).add((comparison, False))
    # A cell that is wanted at the stored times alone is quicker on its own level of the tree, where it can be.
    apart = [
        cell
        for cell, use in uses.items()
        if not any(is_dense for _, is_dense in use)
        and cell not in references
        and increments_needed(program, cell, paths.finest, paths.grid) < paths.finest
    ]
    found: dict[tuple[Cell, Comparison | None, bool], np.ndarray] = {}
    dense = replace(paths, times=tuple(marks.tolist()))
    for cells, when in ([cell for cell in uses if cell not in apart], dense), (apart, paths):
        for cell, solved in _in_groups(program, cells, when, stop):
            if cell in references:
                references[cell] = solved
            for comparison, is_dense in uses[cell]:
                wanted_marks = own[comparison] if comparison and is_dense else paths.marks
                values = _at(wanted_marks, solved, when.marks)
                if comparison:
                    reference = _at(wanted_marks, references[comparison.reference], marks)
                    if not audit.by_state:
                        values, reference = _norms(values, reference), np.zeros((*values.shape[:2], 1))
                    values = _measured(values, reference, wanted_marks, audit.grids)[
                        ..., : None if audit.by_state else 1
                    ]
                found[cell, comparison, is_dense] = values
    for cell, comparison in wanted:
        values = found[cell, comparison, bool(comparison)]
        if comparison:
            values = np.concatenate([values, found[_untamed(program, cell), comparison, False][:, :, ::2]], axis=2)
            values[:, :, MEASURES.index("peak time")] *= program.horizon / paths.finest
        yield values
