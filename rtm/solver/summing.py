"""Sums of some quantities over a block of paths, on one grid or as a difference between two. No path is kept."""

from collections.abc import Sequence

import numpy as np

from rtm.scheme.cell import Cell
from rtm.simd import LANES
from rtm.simd.compiler import compiled
from rtm.solver.measured import parameters
from rtm.solver.program import Paths, Program
from rtm.solver.simulate import start_draws
from rtm.solver.sum_loop import C1, C2, D1, D2, D3, D4, DIVERGED, F1, F2, GREATEST, LEAST, SUM_ROWS
from rtm.solver.tables import SUMS
from rtm.solver.walk import LOOP, Stop, Stopped, fill, laid_out

SUM_LOOP = "from rtm.solver.sum_loop import kernel"
# What is kept of a block, for each quantity. The first six are of the fine value less the coarse one, or of the fine
# value if there is no coarse grid. A name that ends in k is the sum of the k-th powers of deviations from the mean.
STATISTICS = (
    *("mean", "sum2", "sum3", "sum4", "least", "greatest", "fine_mean", "fine_sum2", "coarse_sum2", "paths"),
    "diverged",  # the paths on which a state of the fine grid is not finite
)


def block_statistics(
    program: Program, final: str, quantities: int, cells: Sequence[Cell], blocks: Sequence[tuple[int, int]], stop: Stop
) -> np.ndarray:
    """STATISTICS by (block, quantity, statistic).

    `cells` are the fine cell and, if there is one, the coarse cell, which shares its Brownian paths. `final` is the
    kernel from `codegen.final_source`. A block is (seed, paths), where `paths` is a multiple of LANES.
    """
    fine = cells[0]
    walk = laid_out(program, Paths(0, 0, LANES, fine.n, 1), fine.n, cells[::-1], None)
    memory, record, slot_rows = walk.memory, walk.record, program.steppers[fine.scheme].slot_rows
    identities = np.zeros((2, LANES), np.uint64)
    rows, centres = np.empty((quantities, SUM_ROWS, LANES)), np.empty((quantities, 2))
    draws = np.array([(compiled(source).address, stream) for source, stream in start_draws(program)], np.int64)
    table = np.zeros(1, SUMS)
    sums, address = table[0], memory.of(table)
    fill(sums, fine=memory.of(walk.cells[-1:]), coarse=memory.of(walk.cells) if len(cells) > 1 else 0)
    fill(sums, final=compiled(final).address, params=memory.of(parameters(fine.params, program.inputs)))
    fill(sums, states=program.states, quantities=quantities, slots=memory.rows(slot_rows))
    fill(sums, fine_values=memory.rows(quantities + 1), coarse_values=memory.rows(quantities + 1))
    fill(sums, rows=memory.of(rows), centres=memory.of(centres), identities=memory.of(identities))
    fill(sums, draws=memory.of(draws), draw_count=len(draws), drawn=memory.rows(len(draws)))
    fill(sums, start=compiled(program.start).address, starts=memory.rows(program.states))
    loop, between_groups = compiled(LOOP), compiled(SUM_LOOP)
    fill(record, identities=sums["identities"], sums=address, between_groups=between_groups.address, clock=0)
    fill(record, stop=memory.of(stop.word))
    fill(walk.cells, starts=sums["starts"], start_rows=program.states)

    totals, firsts = np.empty((len(blocks), quantities, SUM_ROWS)), np.empty((len(blocks), quantities, 2))
    with np.errstate(all="ignore"):
        for k, (seed, paths) in enumerate(blocks):
            assert paths % LANES == 0
            identities[1], record["paths"], sums["paths_done"], rows[:] = seed, paths, 0, 0.0
            between_groups(address, 0)
            loop(record["address"])
            if stop.word[0]:
                raise Stopped
            totals[k], firsts[k] = rows.cumsum(axis=-1)[..., -1], centres  # cumsum adds in a fixed order
            totals[k, :, LEAST], totals[k, :, GREATEST] = rows[:, LEAST].min(axis=-1), rows[:, GREATEST].max(axis=-1)
        return _about_the_means(totals, firsts, np.array([[float(paths)] for _, paths in blocks]))


def _about_the_means(totals: np.ndarray, firsts: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """STATISTICS, from sums that were taken about the first path's values."""
    total = np.moveaxis(totals, -1, 0)
    first = firsts[..., 0] - firsts[..., 1]
    d, f, c = total[D1] / paths, total[F1] / paths, total[C1] / paths
    columns = (
        first + d,
        np.maximum(total[D2] - d * total[D1], 0),
        total[D3] - d * (3 * total[D2] - 2 * d * total[D1]),
        np.maximum(total[D4] - d * (4 * total[D3] - d * (6 * total[D2] - 3 * d * total[D1])), 0),
        first + total[LEAST],
        first + total[GREATEST],
        firsts[..., 0] + f,
        np.maximum(total[F2] - f * total[F1], 0),
        np.maximum(total[C2] - c * total[C1], 0),
        np.broadcast_to(paths, d.shape),
        total[DIVERGED],
    )
    found = np.stack(columns, axis=-1)
    return np.where(np.isfinite(found), found, np.nan)  # processors differ in the bits of the NaN they make
