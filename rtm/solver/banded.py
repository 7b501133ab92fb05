"""The linear algebra of an implicit step on a model with an index: a band with a border, as `step.coupling` has it.

A row of the band holds its 2·band + 1 entries, its entries in the border's columns, and the right-hand side, which is
column n. A row of the border holds all n + 1. Each row is eliminated as soon as it is filled, while it is in the cache.
Rows are not exchanged, since lanes would disagree on it; none need be where the drift is one-sided Lipschitz and h is
below the inverse of its constant. All the buffers are slim: a row holds only the lanes of one Pack.
"""

from typing import Any

from rtm.simd.language import inline
from rtm.simd.library import absolute, fma, less, where
from rtm.simd.pack import load_slim, spread, store_slim

NAN = float("nan")
Shape = tuple[int, int, int]  # n, the band and the border


@inline
def _place(shape: Shape, row: int, column: int) -> int:
    """The row of the buffer that holds the matrix's entry (row, column)."""
    n, band, border = shape
    core, width = n - border, 2 * band + border + 2
    if border and row >= core:
        return core * width + (row - core) * (n + 1) + column
    return row * width + (column - row + band if column < core else 2 * band + 1 + column - core)


@inline
def _beyond(shape: Shape, k: int) -> tuple[int, int, int]:
    """The columns after k that row k holds, without the right-hand side.

    Returns how many of them are in the band, the first that is in the border, and how many there are in all.
    """
    n, band, border = shape
    near, far = max(0, min(band, n - border - 1 - k)), max(n - border, k + 1)
    return near, far, near + n - far


@inline
def begin(system: int, shape: Shape, first: int, count: int) -> None:
    """Set `count` rows of the system, from row `first` on, to those of the identity, with a right-hand side of 0."""
    n, band, border = shape
    for row in range(first, first + count):
        end = _place(shape, row, n) + 1
        for entry in range(end - (n + 1 if border and row >= n - border else 2 * band + border + 2), end):
            store_slim(system, entry, 0.0)
        store_slim(system, _place(shape, row, row), 1.0)


@inline
def take_away(system: int, shape: Shape, row: int, column: int, value: Any) -> None:
    """Subtract `value` from the system's entry (row, column)."""
    entry = _place(shape, row, column)
    store_slim(system, entry, load_slim(system, entry) - value)


@inline
def eliminate(system: int, shape: Shape, first: int, count: int) -> None:
    """Reduce `count` rows, from row `first` on, to those of an upper triangle with a unit diagonal.

    All the rows before them must have been reduced already.
    """
    n, band, border = shape
    for row in range(first, first + count):
        for k in range(0 if row >= n - border else max(0, row - band), row):
            (near, far, columns), multiplier = _beyond(shape, k), load_slim(system, _place(shape, row, k))
            for b in range(columns + 1):
                column = k + 1 + b if b < near else far + b - near
                take_away(system, shape, row, column, multiplier * load_slim(system, _place(shape, k, column)))
        (near, far, columns), inverse = _beyond(shape, row), 1.0 / load_slim(system, _place(shape, row, row))
        for b in range(columns + 1):
            entry = _place(shape, row, row + 1 + b if b < near else far + b - near)
            store_slim(system, entry, load_slim(system, entry) * inverse)


@inline
def correction(system: int, shape: Shape, row: int) -> Any:
    """The right-hand side of a row, which is Newton's correction once back substitution has reached that row."""
    return load_slim(system, _place(shape, row, shape[0]))


@inline
def _substitute_row(system: int, shape: Shape, row: int) -> Any:
    """Store and return the correction of one row, given those of all the later rows."""
    (near, far, columns), delta = _beyond(shape, row), correction(system, shape, row)
    for b in range(columns):
        column = row + 1 + b if b < near else far + b - near
        delta = fma(-load_slim(system, _place(shape, row, column)), correction(system, shape, column), delta)
    store_slim(system, _place(shape, row, shape[0]), delta)
    return delta


@inline
def _subtract(y: int, known: int, row: int, move: Any, unsolved: Any, tolerance: float, rounding: Any) -> Any:
    """Subtract `move` from one unknown in the unsolved lanes. Returns its size, and the largest correction of it that
    counts as converged.
    """
    value = where(unsolved, load_slim(y, row) - move, load_slim(y, row))
    store_slim(y, row, value)
    return absolute(value), fma(tolerance, absolute(value) + absolute(load_slim(known, row)), rounding)


@inline
def correct(
    system: int, shape: Shape, y: int, known: int, count: int, unsolved: Any, tolerance: float, rounding: Any
) -> tuple[Any, Any]:
    """Find Newton's correction by back substitution, and subtract it from the `count` unknowns y in unsolved lanes.

    A lane is solved once no correction exceeds tolerance·(|y| + |known|) + rounding. Returns the lanes still unsolved,
    and Σ|y|.
    """
    moved, size = spread(0.0), spread(0.0)
    for row in range(shape[0] - 1, -1, -1):
        delta = _substitute_row(system, shape, row)
        if row < count:
            own_size, enough = _subtract(y, known, row, delta, unsolved, tolerance, rounding)
            moved, size = where(less(enough, absolute(delta)), 1.0, moved), size + own_size
    return where(unsolved, moved, 0.0), size


@inline
def substitute(system: int, shape: Shape) -> None:
    """Find Newton's correction by back substitution, and leave it in place of the right-hand side."""
    for row in range(shape[0] - 1, -1, -1):
        _substitute_row(system, shape, row)


@inline
def correct_by_share(
    system: int,
    shape: Shape,
    share: Any,
    y: int,
    known: int,
    count: int,
    unsolved: Any,
    tolerance: float,
    rounding: Any,
) -> tuple[Any, Any]:
    """Subtract a share of the correction that `substitute` found. Returns the lanes still unsolved, and Σ|y|."""
    moved, size = spread(0.0), spread(0.0)
    for row in range(count - 1, -1, -1):
        delta = correction(system, shape, row)
        own_size, enough = _subtract(y, known, row, share * delta, unsolved, tolerance, rounding)
        moved, size = where(less(enough, absolute(delta)), 1.0, moved), size + own_size
    return where(unsolved, moved, 0.0), size


@inline
def give_up(y: int, count: int, unsolved: Any) -> None:
    """Set the `count` unknowns y to NaN in the lanes that are still unsolved."""
    for row in range(count):
        store_slim(y, row, where(unsolved, NAN, load_slim(y, row)))
