"""The one time loop. It knows no model and no scheme: it makes noise and hands it to each cell's step kernel.

Its words, whose records `tables` describes field by field:
- A walk is one call of the loop: one pass in time over one level of the Brownian tree, for a range of paths.
- A grid is one number of steps n. Each of its steps is `ratio` consecutive increments of the walk.
- A cell is one scheme, at one set of parameter values, on one grid.
- A mark is a time at which the states are recorded, counted in increments of the walk.
- A source is a kind of noise beyond Δw and τ, such as the Lévy areas. `noise.source` says how they are drawn.
- An accumulator holds the noise since the start of a grid's current step: Δw, and then the sources that are joined.

Up to LANES paths advance together, and their increments are drawn a window at a time. A grid whose ratio is 1 steps
through whole windows; a coarser one accumulates increments until it has a step.

All of this is kernel code (see `simd.translate`). An `int` that names a buffer is the address of its first row.
`paths_done` counts the walk's paths before those in the lanes.
"""

from typing import Any

from rtm.noise import WINDOW
from rtm.noise.tree import draw_taus, draw_window
from rtm.simd import LANES, ROW_BYTES
from rtm.simd.language import WIDTH, apart, inline, records
from rtm.simd.pack import call, load, poll, read, read_integer, spread, store, write
from rtm.solver.tables import CELL, GRID, SOURCE, WALK

walk_at, grid_at, cell_at, source_at = map(records, (WALK, GRID, CELL, SOURCE))
NAN, CELL_BYTES = float("nan"), CELL.itemsize


@inline
def _elapsed(walk: Any) -> float:
    """The seconds since the last call of this function.

    Reading the clock costs as much as ten path-steps, so where it can, one reading ends an interval and begins the
    next.
    """
    if walk.clock:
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
def _add_increments(increments: int, total: int, m: int, count: int, lanes: int) -> None:
    """Add `count` consecutive increments of m noises to the m rows at `total`, in the first `lanes` lanes."""
    for k in range(m):
        for lane in range(0, lanes, WIDTH):
            value = load(total, k, lane)
            for r in range(count):
                value = value + load(increments, r * m + k, lane)
            store(total, k, lane, value)


@inline
def _state_offset(cell: Any, i: int, lane: int) -> int:
    """Where state i of this lane is in a cell's state buffer, in doubles. `tables.CELL` gives the two layouts."""
    return (lane & -WIDTH) * cell.slot_rows + i * WIDTH + (lane & WIDTH - 1) if cell.is_slim else i * LANES + lane


@apart
def _load_start(walk: Any, cell: Any, paths_done: int) -> None:
    """Set a cell's states to the start values, which are at time 0 of its output, and its other slots to 0.

    Spare lanes repeat the last path.
    """
    for lane in range(LANES):
        start = min(paths_done + lane, walk.paths - 1) * (walk.times + 1) * cell.states
        for i in range(cell.slot_rows):
            write(cell.state, _state_offset(cell, i, lane), read(cell.out, start + i) if i < cell.states else 0.0)


@apart
def _copy_start(cell: Any) -> None:
    """Set a cell's states to the rows at `cell.starts`, and its other slots to 0."""
    for i in range(cell.slot_rows):
        for lane in range(0, LANES, WIDTH):
            value = load(cell.starts, i, lane) if i < cell.start_rows else spread(0.0)
            store(cell.state + 8 * _state_offset(cell, i, lane), 0, 0, value)


@inline
def _record(walk: Any, cell: Any, source: int, paths_done: int, time: int) -> None:
    """Copy the states at `source` to the cell's output, as stored time number `time`.

    Processors differ in the bits of the NaN they make, so all get the same one.
    """
    out, states, times = cell.out, cell.states, walk.times
    for lane in range(min(walk.lanes, walk.paths - paths_done) if out else 0):
        for i in range(states):
            value = read(source, _state_offset(cell, i, lane))
            write(out, ((paths_done + lane) * (times + 1) + time) * states + i, value if value == value else NAN)


@apart
def _begin(walk: Any, cell: Any, address: int, paths_done: int) -> None:
    """Set the slots of the cell at `address` for a new group of paths. Observables and events may act at time 0."""
    if cell.out:
        _load_start(walk, cell, paths_done)
    else:
        _copy_start(cell)
    cell.has_stopped = 0
    if cell.begin:
        call(cell.begin, address, 0, 0, 0, 1)
        _record(walk, cell, cell.state, paths_done, 0)


@apart
def _note_stops(walk: Any) -> None:
    """Mark each cell in which events have stopped the paths of all the lanes, and the walk if that is every cell."""
    walk.have_all_stopped = 1
    for g in range(walk.grid_count):
        grid = grid_at(walk.grids, g)
        for c in range(grid.cell_count):
            cell = cell_at(grid.cells, c)
            cell.has_stopped = 1
            for lane in range(walk.lanes):
                if read(cell.state, _state_offset(cell, cell.goes_on_row, lane)) > 0:
                    cell.has_stopped = 0
                    walk.have_all_stopped = 0
                    break


@apart
def _record_the_rest(walk: Any, paths_done: int) -> None:
    """Record the states as they are at all the marks that are left, since every path has stopped."""
    for g in range(walk.grid_count):
        grid = grid_at(walk.grids, g)
        grid.inside = 0
        for c in range(grid.cell_count):
            cell = cell_at(grid.cells, c)
            for time in range(grid.recorded, walk.times + 1):
                _record(walk, cell, cell.state, paths_done, time)


@inline
def _advance(walk: Any, grid: Any, increments: int, taus: int, first: int, count: int) -> None:
    """Take `count` steps, from step `first` on, in every cell of the grid. The two buffers hold those steps' noise."""
    for c in range(grid.cell_count):
        cell = cell_at(grid.cells, c)
        cell.keeps = grid.inside
        if not cell.has_stopped:
            call(cell.step, grid.cells + c * CELL_BYTES, increments, taus, first, count)
        cell.seconds += _elapsed(walk)


@inline
def _join_sources(walk: Any, grid: Any, accumulator: int, increments: int, row: int, count: int) -> None:
    """Extend the sources in an accumulator by `count` of the window's increments from `row` on.

    If `count` is 0, begin them with that one increment instead. Add Δw afterwards, since a join needs the old.
    """
    for s in range(grid.source_count):
        source = source_at(grid.sources, s)
        rows, total = source.window + row * source.rows * ROW_BYTES, accumulator + source.offset
        if source.join and count:
            call(source.join, walk.address, accumulator, total, increments, rows, count)
        elif source.join:
            _copy(rows, total, source.rows)


@inline
def _locate_joined(grid: Any, accumulator: int, row: int) -> None:
    """Tell the steps where their joined sources are: in this accumulator, or if it is 0, at this row of the window."""
    for s in range(grid.source_count):
        source = source_at(grid.sources, s)
        if source.join:
            in_window = source.window + row * source.rows * ROW_BYTES
            source.current = accumulator + source.offset if accumulator else in_window


@inline
def _draw_for_steps(walk: Any, grid: Any, increments: int, first: int, count: int, share: float) -> None:
    """Draw the sources that are not joined, for `count` steps from `first` on.

    `increments` are those of the whole steps. τ is scaled by `share`, which is 1 except for a mark inside a step.
    """
    for s in range(grid.source_count):
        source = source_at(grid.sources, s)
        if not source.join:
            grid.share = share
            call(source.draw, walk.address, grid.address, first, count, increments, source.current)
            _elapsed(walk)


@apart
def _draw_random_times(walk: Any, grid: Any, first: int) -> None:
    """Draw τ for a window of steps from `first` on, and work out the cells' terms that depend on time alone."""
    count = min(WINDOW, grid.n - first)
    draw_taus(walk, grid.taus, grid.n, first, count)
    grid.tau_seconds += _elapsed(walk)
    for c in range(grid.cell_count):
        cell = cell_at(grid.cells, c)
        if cell.make_terms:
            call(cell.make_terms, grid.cells + c * CELL_BYTES, cell.terms, grid.taus, first, count)
            cell.terms_seconds += _elapsed(walk)


@apart
def _record_step(walk: Any, grid: Any, paths_done: int, step: int, at_end: bool) -> None:
    """Record the marks inside the step just taken, and its end too if `at_end`.

    Mark k lies `part` increments into the step. The cell's `between` kernel makes the state there, in `cell.work`, from
    the state before the step and accumulator k. The accumulator after the last mark's holds the whole step.
    """
    inside, accumulator_bytes = grid.inside, grid.accumulator_rows * ROW_BYTES
    whole_step = grid.accumulators + inside * accumulator_bytes
    for k in range(inside + at_end):
        accumulator = grid.accumulators + k * accumulator_bytes
        part = read_integer(walk.marks, grid.recorded + k) - step * grid.ratio
        if k < inside:
            _locate_joined(grid, accumulator, 0)
            _draw_for_steps(walk, grid, whole_step, step, 1, part / grid.ratio)
        for c in range(grid.cell_count):
            cell = cell_at(grid.cells, c)
            if k < inside:
                call(cell.between, grid.cells + c * CELL_BYTES, accumulator, step, part, grid.ratio)
            _record(walk, cell, cell.work if k < inside else cell.state, paths_done, grid.recorded + k)
    grid.recorded += inside + at_end
    grid.inside = 0
    _elapsed(walk)


@inline
def _feed(walk: Any, grid: Any, paths_done: int, increments: int, first: int, count: int) -> None:
    """Give a grid the walk's increments first, ..., first + count − 1: step its cells, and record the marks passed.

    Each round of the loop consumes increments up to the next mark or the end of the window; on a coarser grid, no
    further than the end of the step. At a mark inside a step the accumulator is left as it is, and summing goes on in a
    copy. Such marks are recorded only once the step has been taken, since they need values that it leaves in
    `cell.kept`.
    """
    m, ratio = walk.noises, grid.ratio
    accumulator_bytes = grid.accumulator_rows * ROW_BYTES
    position, step = first, first // ratio if ratio > 1 else first
    while position < first + count:
        row = position - first
        increment = increments + row * m * ROW_BYTES
        mark = read_integer(walk.marks, grid.recorded + grid.inside)
        if ratio == 1:  # each increment is a step, so take all of them up to the next mark at once
            steps = min(first + count, mark) - position
            position += steps
            _locate_joined(grid, 0, row)
        else:
            accumulator = grid.accumulators + grid.inside * accumulator_bytes
            if position == step * ratio:  # a step begins
                _join_sources(walk, grid, accumulator, increment, row, 0)
                _copy(increment, accumulator, m)
                position += 1
            else:
                added = min(first + count, mark, (step + 1) * ratio) - position
                _join_sources(walk, grid, accumulator, increment, row, added)
                _add_increments(increment, accumulator, m, added, walk.lanes)
                position += added
            if position < (step + 1) * ratio:  # the step is not complete yet
                if position == mark:
                    _copy(accumulator, accumulator + accumulator_bytes, grid.accumulator_rows)
                    grid.inside += 1
                continue
            increment, steps = accumulator, 1
            _locate_joined(grid, accumulator, 0)
        for c in range(grid.cell_count if grid.inside else 0):  # marks inside the step start from its old state
            cell = cell_at(grid.cells, c)
            _copy(cell.state, cell.before, cell.slot_rows)
        if ratio > 1 or walk.grid_count > 1:
            _elapsed(walk)  # summing increments is no part of a cell's own time
        if grid.draws_tau and step % WINDOW == 0:
            _draw_random_times(walk, grid, step)
        _draw_for_steps(walk, grid, increment, step, steps, 1.0)
        _advance(walk, grid, increment, grid.taus + step % WINDOW * ROW_BYTES, step, steps)
        if grid.inside or position == mark:
            _record_step(walk, grid, paths_done, step, position == mark)
        step += steps


def kernel(address: int) -> None:
    """Run the walk whose record is at `address`, and fill each cell's output, or else the walk's sums.

    For each group of paths and each window, the noise is drawn once and fed to every grid. The walk ends at the last
    mark, which must be the end of a step of every grid; or early, if its stop flag is set. A group of paths ends
    once events have stopped them all.
    """
    walk = walk_at(address, 0)
    _elapsed(walk)
    total, began = read_integer(walk.marks, walk.times), walk.now
    for paths_done in range(0, walk.paths, walk.lanes):
        for g in range(walk.grid_count):
            grid = grid_at(walk.grids, g)
            grid.recorded = 1
            for c in range(grid.cell_count):
                _begin(walk, cell_at(grid.cells, c), grid.cells + c * CELL_BYTES, paths_done)
        for window in range((total + walk.window - 1) // walk.window):
            if walk.can_stop:
                _note_stops(walk)
                if walk.have_all_stopped:
                    _record_the_rest(walk, paths_done)
                    break
            if window == 0 or walk.grid_count > 1 or grid_at(walk.grids, 0).ratio > 1:
                _elapsed(walk)
            first = window * walk.window
            count, increments = min(walk.window, total - first), draw_window(walk, window)
            for s in range(walk.source_count):
                source = source_at(walk.sources, s)
                call(source.draw, address, walk.grids, first, count, increments, source.window)
            walk.noise_seconds += _elapsed(walk)
            for g in range(walk.grid_count):
                if poll(walk.stop):
                    return
                _feed(walk, grid_at(walk.grids, g), paths_done, increments, first, count)
        if walk.sums:
            call(walk.between_groups, walk.sums, 1)
        else:
            walk.identities += 2 * ROW_BYTES
    _elapsed(walk)
    walk.seconds = walk.now - began
