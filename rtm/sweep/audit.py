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

MOST_LANDMARKS = 8  # of a model's, that the dense times close in on
HELD_BYTES = 2**27  # of the cells that are solved at once, unless one is larger
LEAST_EXPONENT = -1000  # an error's unit is at least 2 to this power, and so a normal double
LEAST_WEIGHT = 1e-300  # of a state in the norm. It is above 0, so that an infinite error stays infinite, and not NaN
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
    return replace(cell, scheme=program.linear_twins[cell.scheme])


def dense_marks(audit: Audit, times: int, shares: Sequence[float]) -> np.ndarray:
    """The times at which the audit takes errors, counted in the reference's steps and sorted.

    They are an even grid; irregular times, dealt in turn to the finer grids; and times that close in geometrically on 0
    and on each landmark, each on as coarse a grid as will have it. `shares` has the landmarks, as shares of T.
    """
    steps = audit.grids[-1]
    grids = np.array(audit.grids)
    half = audit.dense // 2
    even = grids[grids <= max(times, half)][-1]
    spacing = steps // np.resize(grids[grids > even] if even < steps else [steps], half)
    irregular = (np.arange(half) * GOLDEN % 2**32 * steps) >> 32  # the fractional part of i/φ, times `steps`
    marks = [np.arange(even + 1) * (steps // even), irregular // spacing * spacing]
    for share in 0.0, *shares:
        for grid in grids[grids > even]:
            marks.append((int(share * grid) + np.arange(-1, 5)) * (steps // grid))
    return np.unique(np.clip(np.concatenate(marks), 0, steps))


def _error_measures(x: np.ndarray, reference: np.ndarray, marks: np.ndarray, grids: Sequence[int]) -> np.ndarray:
    """The measures of x's error among the marks on each grid: its peak, the peak's mark, and its largest value.

    The result is by (path, grid, measure, part). A path's peak is its error at the time where the other half of the
    paths have their largest mean square. Chosen on the same paths, the largest of many noisy means would be too large.
    """
    paths, _, states = x.shape
    squares = np.empty((1 + states, paths, len(marks)))  # part 0 is the norm, and the states follow
    units = np.empty(1 + states)
    with np.errstate(all="ignore"):
        for i, error in enumerate(squares[1:]):  # each in a unit of its own, so that no square overflows
            np.abs(np.subtract(x[..., i], reference[..., i], out=error), out=error)
            if not np.isfinite(largest := error.max()):
                error[np.isnan(error)] = np.inf
                largest = error.max(where=np.isfinite(error), initial=0)
            exponent = np.frexp(largest)[1] - 1 if largest else LEAST_EXPONENT
            units[1 + i] = np.ldexp(1.0, max(exponent, LEAST_EXPONENT))
            np.square(np.divide(error, units[1 + i], out=error), out=error)
        units[0] = units[1:].max()
        squares[0] = 0
        for square, unit in zip(squares[1:], units[1:]):
            squares[0] += square * max((unit / units[0]) ** 2, LEAST_WEIGHT)
    other_half = np.stack([squares[:, 1::2].sum(axis=1), squares[:, 0::2].sum(axis=1)], axis=1)  # (part, half, mark)
    out = np.empty((paths, len(grids), 3, 1 + states))
    largest_square = np.zeros(squares.shape[:2])
    on_coarser_grid = np.zeros(len(marks), bool)
    for g, grid in enumerate(grids):
        on_grid = marks % (marks[-1] // grid) == 0
        peaks = np.where(on_grid, other_half, -1).argmax(axis=2)[:, np.arange(paths) % 2]
        is_new = on_grid & ~on_coarser_grid
        largest_square = np.maximum(largest_square, squares.compress(is_new, axis=2).max(axis=2, initial=0))
        out[:, g, 0] = np.take_along_axis(squares, peaks[..., None], 2)[..., 0].T
        out[:, g, 1] = marks[peaks].T
        out[:, g, 2] = largest_square.T
        on_coarser_grid = on_grid
    with np.errstate(over="ignore"):
        out[:, :, ::2] = np.sqrt(out[:, :, ::2]) * units
    return out


def cell_bytes(audit: Audit, times: int, states: int) -> int:
    """The bytes of one cell's states at the dense times, if the model has no landmarks."""
    return 8 * audit.paths * len(dense_marks(audit, times, ())) * (1 + states)


def _norms(x: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The norms of the errors, by (path, time, 1), as if they were the one state.

    It takes a path at a time, so as to hold no copy of them all.
    """
    found = np.empty((*x.shape[:2], 1))
    with np.errstate(all="ignore"):
        for path, errors in enumerate(map(np.subtract, x, reference)):
            largest = np.abs(errors).max(axis=1, keepdims=True)
            errors /= np.where((largest > 0) & (largest < np.inf), largest, 1)
            found[path] = largest * np.linalg.norm(errors, axis=1, keepdims=True)
    return found


def _solved_in_groups(
    program: Program, cells: list[Cell], paths: Paths, stop: Stop
) -> Iterator[tuple[Cell, np.ndarray]]:
    """Each cell with its states, solved as many at a time as HELD_BYTES allows."""
    at_once = max(1, HELD_BYTES // (8 * paths.count * len(paths.marks) * program.recorded))
    for group in (cells[first : first + at_once] for first in range(0, len(cells), at_once)):
        yield from ((cell, values) for cell, (values, _) in zip(group, simulate(program, group, paths, stop)))


def _at_marks(some: np.ndarray, values: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The values at `some` of the marks, from the values at all of them."""
    return values if len(some) == len(marks) else values[:, np.searchsorted(marks, some)]


def audited(
    program: Program, audit: Audit, paths: Paths, wanted: Sequence[tuple[Cell, Comparison | None]], stop: Stop
) -> Iterator[np.ndarray]:
    """The audit's values for each wanted cell, in order. All the cells share their noise.

    A cell without a comparison gives its states and observables at the stored times. One with a comparison gives the
    MEASURES of its error, by (path, grid, measure, part).
    """
    assert isinstance(paths.times, int)
    dense_marks_of = {each: dense_marks(audit, paths.times, each.landmarks) for _, each in wanted if each}
    marks = np.unique(np.concatenate([paths.marks, *dense_marks_of.values()]))
    # The references come first. Each use of a cell is a comparison or none, and whether it is at the dense times.
    references = {each.reference: np.empty(0) for each in dense_marks_of}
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
    together = [cell for cell in uses if cell not in apart]
    for cells, group_paths in (together, dense), (apart, paths):
        for cell, solved in _solved_in_groups(program, cells, group_paths, stop):
            if cell in references:
                references[cell] = solved
            for comparison, is_dense in uses[cell]:
                wanted_marks = dense_marks_of[comparison] if comparison and is_dense else paths.marks
                values = _at_marks(wanted_marks, solved, group_paths.marks)
                if comparison:
                    reference = _at_marks(wanted_marks, references[comparison.reference], marks)
                    values, reference = values[..., : program.states], reference[..., : program.states]
                    if not audit.by_state:
                        values, reference = _norms(values, reference), np.zeros((*values.shape[:2], 1))
                    values = _error_measures(values, reference, wanted_marks, audit.grids)
                    if not audit.by_state:
                        values = values[..., :1]
                found[cell, comparison, is_dense] = values
    for cell, comparison in wanted:
        values = found[cell, comparison, bool(comparison)]
        if comparison:
            values = np.concatenate([values, found[_untamed(program, cell), comparison, False][:, :, ::2]], axis=2)
            values[:, :, MEASURES.index("peak time")] *= program.horizon / paths.finest
        yield values
