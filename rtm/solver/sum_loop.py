"""What the time loop does between groups of paths when it keeps sums and no paths.

The group that has ended is added to the sums, and the next gets its numbers and its start values. Each lane has sums
of its own, so their order does not depend on the processor. All of this is kernel code, as in `loop`.
"""

from typing import Any

from rtm.simd import LANES, ROW_BYTES
from rtm.simd.language import WIDTH, inline, records
from rtm.simd.library import equal, maximum, minimum
from rtm.simd.pack import call, load, load_slim, read, read_integer, spread, store, write
from rtm.solver.tables import CELL, SUMS

sums_at, cell_at = records(SUMS), records(CELL)
# The rows of one quantity. d, f and c are the difference, the fine and the coarse value, each less the first path's.
D1, D2, D3, D4, F1, F2, C1, C2, LEAST, GREATEST, DIVERGED = range(11)
SUM_ROWS = DIVERGED + 1


@inline
def _final_values(sums: Any, cell: Any, out: int) -> None:
    """Work out the quantities of a cell's paths in the rows at `out`, and in the row after them, 0 or NaN.

    Where a state is not finite all are NaN, since a comparison would hide that.
    """
    slots = cell.state
    if cell.is_slim:
        slots = sums.slots
        for lane in range(0, LANES, WIDTH):
            for row in range(cell.slot_rows):
                store(slots, row, lane, load_slim(cell.state + 8 * cell.slot_rows * lane, row))
    call(sums.final, sums.params, slots, out, 1)
    for lane in range(0, LANES, WIDTH):
        zero = spread(0.0)
        for row in range(sums.states):
            zero = zero + 0.0 * load(slots, row, lane)
        for row in range(sums.quantities):
            store(out, row, lane, load(out, row, lane) + zero)
        store(out, sums.quantities, lane, zero)


@inline
def _add(rows: int, row: int, lane: int, value: Any) -> None:
    store(rows, row, lane, load(rows, row, lane) + value)


@inline
def _add_group(sums: Any) -> None:
    """Add the paths in the lanes to the sums. Without a coarse cell, the coarse values stay 0."""
    fine_values, coarse_values = sums.fine_values, sums.coarse_values
    _final_values(sums, cell_at(sums.fine, 0), fine_values)
    if sums.coarse:
        _final_values(sums, cell_at(sums.coarse, 0), coarse_values)
    for k in range(sums.quantities):
        if sums.paths_done == 0:
            write(sums.centres, 2 * k, read(fine_values, k * LANES))
            write(sums.centres, 2 * k + 1, read(coarse_values, k * LANES))
        first_fine, first_coarse = read(sums.centres, 2 * k), read(sums.centres, 2 * k + 1)
        rows = sums.rows + k * SUM_ROWS * ROW_BYTES
        for lane in range(0, LANES, WIDTH):
            fine, coarse = load(fine_values, k, lane), load(coarse_values, k, lane)
            d, f, c = (fine - coarse) - (first_fine - first_coarse), fine - first_fine, coarse - first_coarse
            square = d * d
            _add(rows, D1, lane, d)
            _add(rows, D2, lane, square)
            _add(rows, D3, lane, square * d)
            _add(rows, D4, lane, square * square)
            _add(rows, F1, lane, f)
            _add(rows, F2, lane, f * f)
            _add(rows, C1, lane, c)
            _add(rows, C2, lane, c * c)
            store(rows, LEAST, lane, minimum(load(rows, LEAST, lane), d))
            store(rows, GREATEST, lane, maximum(load(rows, GREATEST, lane), d))
            _add(rows, DIVERGED, lane, 1.0 - equal(load(fine_values, sums.quantities, lane), 0.0))
    sums.paths_done += LANES


def kernel(address: int, has_group: int) -> None:
    """Add the group that has ended, if there is one, to the SUMS record at `address`; and prepare the next."""
    sums = sums_at(address, 0)
    if has_group:
        _add_group(sums)
    identities, first = sums.identities, sums.paths_done
    for lane in range(LANES):
        write(identities, lane, first + lane)
    for i in range(sums.draw_count):
        draw, stream = read_integer(sums.draws, 2 * i), read_integer(sums.draws, 2 * i + 1)
        call(draw, sums.drawn + i * ROW_BYTES, 1, stream, identities)
    if sums.draw_count or not has_group:
        call(sums.start, sums.params, sums.drawn, sums.starts, 1)
