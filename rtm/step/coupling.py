"""The matrix Id − ∂F of an equation y = F(y) with an index, arranged so that it is cheap to factor.

The families' elements come first, those of one i side by side, so that neighbours make a band. The single unknowns
follow, and one more for each sum and each fixed element that F holds: a sum over all i then adds one row and one
column, instead of filling the matrix. All that lies outside the band is in the last few rows and columns, the border.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from rtm.expression import algebra
from rtm.expression.evaluate import evaluate
from rtm.expression.functions import finite_or_zero
from rtm.expression.indexing import INDEX, Rows, Total, indices, opened, partials, row_count


class Entry(NamedTuple):
    """A term of the matrix: `slope` is subtracted at (row, column), for every value of the indices in `loops`."""

    loops: tuple[sympy.Symbol, ...]
    row: sympy.Expr
    column: sympy.Expr
    slope: sympy.Expr


class Coupling(NamedTuple):
    """The layout and the entries of Id − ∂F, as a banded matrix with a border."""

    rows: tuple[Rows, ...]  # of the unknowns
    entries: tuple[Entry, ...]
    size: int
    band: int  # on each side of the diagonal
    border: int

    @property
    def held(self) -> int:
        """The number of entries that are stored, with one right-hand side."""
        return (self.size - self.border) * (2 * self.band + self.border + 2) + self.border * (self.size + 1)


def coupling(vector: Sequence[sympy.Expr], y: Sequence[sympy.Symbol], counts: Sequence[int], count: int) -> Coupling:
    """Arrange Id − ∂F for y = F(y), where F is `vector`.

    `count` is the length of the index. `counts` has `count` for each of y that is a family, and 0 for the others.
    """
    families = sum(map(bool, counts))
    family_rows = iter(range(families))
    single_rows = iter(range(families * count, families * count + len(y)))
    rows = tuple(Rows(next(family_rows), each, families) if each else Rows(next(single_rows)) for each in counts)
    extra: dict[sympy.Expr, sympy.Expr] = {}  # the row of each sum and each fixed element
    entries: list[Entry] = []

    def add_entries(
        loops: tuple[sympy.Symbol, ...], row: sympy.Expr, leaf: sympy.Expr, slope: sympy.Expr, is_own: bool = False
    ) -> None:
        """Record that `row` depends on `leaf` with this slope. With `is_own`, the row is the leaf's extra one."""
        is_sum_or_fixed_element = leaf.args and not indices(leaf)
        if is_sum_or_fixed_element and not is_own:
            if leaf not in extra:
                extra[leaf] = sympy.Integer(row_count(rows) + len(extra))
                add_entries((), extra[leaf], leaf, sympy.S.One, is_own=True)
            column = extra[leaf]
        elif isinstance(leaf, Total):
            index, _, body = opened(leaf)
            for inner, factor in partials(body, y).items():
                add_entries((*loops, index), row, inner, slope * factor)
            return
        else:
            family, position = leaf.args or (leaf, INDEX)
            column = rows[y.index(family)].at(position)
        # Where a slope is infinite, as that of √x at 0, a fixed-point step is taken.
        entries.append(Entry(loops, row, column, slope if algebra.is_smooth(slope, y) else finite_or_zero(slope)))

    for own, entry in zip(rows, vector):
        for leaf, slope in partials(entry, y).items():
            add_entries((INDEX,) if own.count else (), own.at(INDEX), leaf, slope)
    size = row_count(rows) + len(extra)
    return Coupling(rows, tuple(entries), size, *_cheapest_band_and_border(entries, size, count))


def _cheapest_band_and_border(entries: list[Entry], size: int, count: int) -> tuple[int, int]:
    """The band and the border that hold every entry, with the fewest operations."""
    reach = np.zeros(size + 1, int)  # [k + 1]: how far row and column k reach back from the diagonal
    for entry in entries:
        axes = dict(zip(entry.loops, np.ix_(*[np.arange(count, dtype=float)] * len(entry.loops))))
        row, column = evaluate([entry.row, entry.column], axes).reshape(-1, 2).astype(int).T
        np.maximum.at(reach, np.maximum(row, column) + 1, np.abs(row - column))
    core = np.arange(size + 1.0)  # each possible number of rows outside the border
    band = np.maximum.accumulate(reach)
    operations = core * (band + size - core + 1) ** 2 + (size - core + 1) ** 3 / 3
    best = int(operations.argmin())
    return int(band[best]), size - best
