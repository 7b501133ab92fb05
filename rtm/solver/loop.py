"""The one time loop. It knows no model and no scheme: it makes noise and hands it to each cell's step kernel.

Up to LANES paths at a time walk the finest level needed, a window at a time. A grid whose steps are that level's
increments takes whole windows; a coarser one sums increments until it has a step.
"""

from typing import Any

from rtm.noise import WINDOW
from rtm.noise.areas import extend
from rtm.noise.tree import draw_taus, draw_window
from rtm.simd import LANES, ROW_BYTES
from rtm.simd.language import WIDTH, apart, inline, records
from rtm.simd.pack import call, load, poll, read, read_integer, store, write
from rtm.solver.tables import CELL, GRID, WALK

walk_at, grid_at, cell_at = records(WALK), records(GRID), records(CELL)
NAN, CELL_BYTES = float("nan"), CELL.itemsize


@inline
def _lap(walk: Any) -> float:
    """The seconds since the last call. A reading costs as much as ten path-steps, so laps adjoin if they can."""
    call(walk.clock, walk.clock_id, walk.clock_reading)
    now = read_integer(walk.clock_reading, 0) + 1e-9 * read_integer(walk.clock_reading, 1)
    seconds, walk.now = now - walk.now, now
    return seconds


@apart
def _copy(source: int, target: int, rows: int) -> None:
    for row in range(rows):
        for lane in range(0, LANES, WIDTH):
            store(target, row, lane, load(source, row, lane))


@inline
def _add(increments: int, total: int, m: int, count: int, lanes: int) -> None:
    for k in range(m):
        for lane in range(0, lanes, WIDTH):
            value = load(total, k, lane)
            for r in range(count):
                value = value + load(increments, r * m + k, lane)
            store(total, k, lane, value)


@inline
def _entry(cell: Any, i: int, lane: int) -> int:
    return (lane & -WIDTH) * cell.states + i * WIDTH + (lane & WIDTH - 1) if cell.is_slim else i * LANES + lane


@apart
def _start(walk: Any, cell: Any, done: int) -> None:
    """Take the start values from time 0 of the output. Spare lanes repeat the last path."""
    for lane in range(LANES):
        at = min(done + lane, walk.paths - 1) * (walk.times + 1) * cell.states
        for i in range(cell.states):
            write(cell.state, _entry(cell, i, lane), read(cell.out, at + i))


@inline
def _record(walk: Any, cell: Any, source: int, done: int, time: int) -> None:
    """Write one stored time. Processors differ in the bits of the NaN they make, so all get the same one."""
    out, states, times = cell.out, cell.states, walk.times
    for lane in range(min(walk.lanes, walk.paths - done)):
        for i in range(states):
            value = read(source, _entry(cell, i, lane))
            write(out, ((done + lane) * (times + 1) + time) * states + i, value if value == value else NAN)


@inline
def _advance(walk: Any, grid: Any, increments: int, areas: int, means: int, taus: int, first: int, count: int) -> None:
    for c in range(grid.cell_count):
        cell = cell_at(grid.cells, c)
        cell.means, cell.keeps = means, grid.inside
        call(cell.step, grid.cells + c * CELL_BYTES, increments, areas, taus, first, count)
        cell.seconds += _lap(walk)


@inline
def _partials(walk: Any, grid: Any, done: int, increments: int, first: int, count: int, share: float) -> None:
    if grid.draws_partials:
        grid.share = share
        call(walk.draw_partials, walk.address, grid.address, walk.first_path + done, first, count, increments)
        _lap(walk)


@apart
def _draw_times(walk: Any, grid: Any, path: int, first: int) -> None:
    """τ for a window of steps, and the terms that depend on it alone."""
    count = min(WINDOW, grid.n - first)
    draw_taus(grid.taus, walk.seed, path, grid.n, first, count)
    grid.tau_seconds += _lap(walk)
    for c in range(grid.cell_count):
        cell = cell_at(grid.cells, c)
        if cell.make_terms:
            call(cell.make_terms, grid.cells + c * CELL_BYTES, cell.terms, grid.taus, first, count)
            cell.terms_seconds += _lap(walk)


@apart
def _record_step(walk: Any, grid: Any, done: int, step: int, at_end: bool) -> None:
    """Record the marks within the step just taken, and then perhaps its end."""
    m, inside, stretch_bytes = walk.noises, grid.inside, walk.stretch_rows * ROW_BYTES
    for k in range(inside + at_end):
        stretch = grid.stretches + k * stretch_bytes
        part = read_integer(walk.marks, grid.recorded + k) - step * grid.ratio
        if k < inside:
            _partials(walk, grid, done, grid.stretches + inside * stretch_bytes, step, 1, part / grid.ratio)
        for c in range(grid.cell_count):
            cell, address = cell_at(grid.cells, c), grid.cells + c * CELL_BYTES
            if k < inside:
                cell.means = stretch + (m + walk.pair_count) * ROW_BYTES
                call(cell.between, address, stretch, stretch + m * ROW_BYTES, step, part, grid.ratio)
            _record(walk, cell, cell.work if k < inside else cell.state, done, grid.recorded + k)
    grid.recorded += inside + at_end
    grid.inside = 0
    _lap(walk)


@inline
def _feed(walk: Any, grid: Any, done: int, increments: int, first: int, count: int) -> None:
    """Give a grid the walk's increments first, ..., first + count − 1, and record the marks that they complete.

    A stretch is an increment, its areas and the sum of its means, since the start of the current step. One is kept
    for each mark inside the step, until the step has been taken and has left what its inside needs.
    """
    m, pairs, ratio = walk.noises, walk.pair_count, grid.ratio
    stretch_bytes = walk.stretch_rows * ROW_BYTES
    at, step = first, first // ratio if ratio > 1 else first
    while at < first + count:
        increment, area = increments + (at - first) * m * ROW_BYTES, walk.areas + (at - first) * pairs * ROW_BYTES
        mean = walk.means + (at - first) * m * ROW_BYTES
        mark = read_integer(walk.marks, grid.recorded + grid.inside)
        if ratio == 1:
            steps = min(first + count, mark) - at
            at += steps
        else:
            stretch = grid.stretches + grid.inside * stretch_bytes
            total, run = stretch + (m + pairs) * ROW_BYTES, 1
            if at == step * ratio:
                _copy(increment, stretch, m)
                _copy(area, stretch + m * ROW_BYTES, pairs)
                _copy(mean, total, m * grid.sums_means)
            else:
                run = 1 if pairs else min(first + count, mark, (step + 1) * ratio) - at
                if grid.sums_means:
                    call(walk.add_means, m, stretch, total, increment, mean, run)
                if pairs:
                    extend(walk, stretch, stretch + m * ROW_BYTES, increment, area)
                else:
                    _add(increment, stretch, m, run, walk.lanes)
            at += run
            if at < (step + 1) * ratio:
                if at == mark:
                    _copy(stretch, stretch + stretch_bytes, walk.stretch_rows)
                    grid.inside += 1
                continue
            increment, area, mean, steps = stretch, stretch + m * ROW_BYTES, total, 1
        for c in range(grid.cell_count if grid.inside else 0):
            cell = cell_at(grid.cells, c)
            _copy(cell.state, cell.before, cell.states)
        if ratio > 1 or walk.grid_count > 1:
            _lap(walk)  # summing increments is no part of a cell's own time
        if grid.draws_tau and step % WINDOW == 0:
            _draw_times(walk, grid, walk.first_path + done, step)
        _partials(walk, grid, done, increment, step, steps, 1.0)
        _advance(walk, grid, increment, area, mean, grid.taus + step % WINDOW * ROW_BYTES, step, steps)
        if grid.inside or at == mark:
            _record_step(walk, grid, done, step, at == mark)
        step += steps


def kernel(address: int) -> None:
    """It ends at the last mark, which must be the end of a step of every grid."""
    walk = walk_at(address, 0)
    _lap(walk)
    total, began = read_integer(walk.marks, walk.times), walk.now
    for done in range(0, walk.paths, walk.lanes):
        path = walk.first_path + done
        for g in range(walk.grid_count):
            grid = grid_at(walk.grids, g)
            grid.recorded = 1
            for c in range(grid.cell_count):
                _start(walk, cell_at(grid.cells, c), done)
        for window in range((total + walk.window - 1) // walk.window):
            if window == 0 or walk.grid_count > 1 or grid_at(walk.grids, 0).ratio > 1:
                _lap(walk)
            first = window * walk.window
            count, increments = min(walk.window, total - first), draw_window(walk, path, window)
            if walk.draw_areas:
                call(walk.draw_areas, address, path, first, count, increments)
            if walk.draw_means:
                call(walk.draw_means, address, path, first, count, increments)
            walk.noise_seconds += _lap(walk)
            for g in range(walk.grid_count):
                if poll(walk.stop):
                    return
                _feed(walk, grid_at(walk.grids, g), done, increments, first, count)
    _lap(walk)
    walk.seconds = walk.now - began
