"""A walk: one call of the time loop, which is one pass in time over one level of the Brownian tree.

This module lays out the call's records and buffers, makes it, and shares its cost among the cells. `loop` defines the
words grid, cell, mark and accumulator.
"""

import ctypes
import time
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtm import noise
from rtm.noise.source import Shape, Source
from rtm.scheme.cell import Cell
from rtm.simd import LANES, ROW_BYTES
from rtm.simd.compiler import compiled
from rtm.solver.measured import parameters
from rtm.solver.program import Paths, Program, Stepper, Terms
from rtm.solver.sources import draw_kernel, join_kernel, noise_cost
from rtm.solver.tables import CELL, GRID, SOURCE, WALK

LOOP = "from rtm.solver.loop import kernel"
LARGE_MODEL = 256  # with more states than this, fewer paths advance together: see `_lanes`
_CLOCK = ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value


class Stopped(Exception):
    """The walk was told to stop, and its results are incomplete."""


class Stop:
    """A flag that the time loop looks at every few microseconds, without the GIL."""

    def __init__(self) -> None:
        self.word = np.zeros(1, np.int64)

    def set(self) -> None:
        self.word[0] = 1


class Memory:
    """Hands out addresses, and keeps what they point to alive."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []

    def of(self, array: np.ndarray) -> int:
        """The address of an array, which is kept alive from now on."""
        assert array.flags.c_contiguous
        self._held.append(array)
        return array.ctypes.data

    def rows(self, count: int) -> int:
        """The address of `count` new rows of zeros, which start on a cache line.

        They are written once here, so that no page fault is counted as a cell's time.
        """
        address = self.of(np.full((count + 1) * LANES, 0.0))
        return -(-address // ROW_BYTES) * ROW_BYTES


def fill(record: Any, **fields: float | None) -> None:
    """Set these fields of a record, or of every record in a table."""
    for name, value in fields.items():
        record[name] = value


def _sources_of(steppers: Collection[Stepper]) -> list[Source]:
    """The sources that any of these schemes reads, each once."""
    return list(dict.fromkeys(source for stepper in steppers for source in stepper.sources))


def walk_bytes(program: Program, finest: int, cells: int, accumulators: int) -> int:
    """A bound on the bytes of a walk's buffers, for so many cells, and so many accumulators over all its grids."""
    steppers = program.steppers.values()
    m = program.noises
    source_rows = {source: source.rows(program.shape(finest)) for source in _sources_of(steppers)}
    joined = sum(rows for source, rows in source_rows.items() if source.join)
    for_each_grid = sum(source_rows.values()) - joined
    noise_rows = noise.window(m) * (m * finest.bit_length() + joined + cells * for_each_grid)
    accumulator_rows = accumulators * (m + joined)
    work_rows = max(each.work_rows for each in steppers)
    term_rows = cells * noise.WINDOW * max(each.terms.rows if each.terms else 0 for each in steppers)
    state_rows = cells * max(2 * each.slot_rows + each.kept_rows for each in steppers)
    return ROW_BYTES * (noise_rows + accumulator_rows + work_rows + term_rows + state_rows)


def _terms_key(terms: Terms, stepper: Stepper, cell: Cell) -> tuple[str, int, bytes]:
    """All that a cell's terms in time alone depend on. Cells with the same key share them."""
    params = (*cell.params, *stepper.constants)
    values = [params[position] for position in terms.params]
    if terms.uses_xi:
        values.append(cell.xi)
    return terms.source, cell.n, np.array(values, float).tobytes()


def _cell_table(
    memory: Memory, program: Program, cells: Sequence[Cell], outs: Sequence[int], inside: dict[int, int]
) -> np.ndarray:
    """A CELL record for each cell, with its kernels compiled.

    `outs` are the addresses of their outputs, and `inside` has, for each n, the most marks in a step.
    """
    table = np.zeros(len(cells), CELL)
    work = memory.rows(max(program.steppers[cell.scheme].work_rows for cell in cells))
    shared_terms: dict[tuple[str, int, bytes], int] = {}
    for record, cell, out in zip(table, cells, outs):
        stepper = program.steppers[cell.scheme]
        has_marks_inside = inside[cell.n] > 0
        if terms := stepper.terms:
            key = _terms_key(terms, stepper, cell)
            if key not in shared_terms:
                shared_terms[key] = memory.rows(terms.rows * noise.WINDOW)
                record["make_terms"] = compiled(terms.source).address
            record["terms"] = shared_terms[key]
        fill(record, step=compiled(stepper.step_at(cell.xi, cell.is_shifted)).address, xi=cell.xi)
        if stepper.begin:
            begin = compiled(stepper.completed(stepper.begin, None, cell.is_shifted))
            fill(record, begin=begin.address, goes_on_row=stepper.goes_on_row)
        fill(record, states=program.recorded, slot_rows=stepper.slot_rows, n=cell.n, horizon=program.horizon)
        fill(record, between=compiled(stepper.between).address if has_marks_inside else 0, out=out)
        fill(record, params=memory.of(parameters(cell.params + stepper.constants, program.inputs)), work=work)
        fill(
            record,
            state=memory.rows(stepper.slot_rows),
            kept=memory.rows(stepper.kept_rows),
            before=memory.rows(stepper.slot_rows if has_marks_inside else 0),
            is_slim=stepper.is_slim,
        )
    return table


class _SourceTables:
    """Makes SOURCE records. A source that is joined has one window for the whole walk; any other, one for each grid."""

    def __init__(self, memory: Memory, shape: Shape) -> None:
        self.memory, self.shape = memory, shape
        self._shared_windows: dict[Source, int] = {}

    def _window(self, source: Source) -> int:
        if not source.join or source not in self._shared_windows:
            self._shared_windows[source] = self.memory.rows(noise.window(self.shape.noises) * source.rows(self.shape))
        return self._shared_windows[source]

    def table(self, sources: Sequence[Source]) -> tuple[np.ndarray, int]:
        """A record for each source, and the rows of an accumulator that holds Δw and those that are joined."""
        table = np.zeros(len(sources), SOURCE)
        accumulator_rows = self.shape.noises
        for record, source in zip(table, sources):
            window, rows = self._window(source), source.rows(self.shape)
            fill(record, draw=compiled(draw_kernel(source)).address, rows=rows, window=window, current=window)
            if source.join:
                fill(record, join=compiled(join_kernel(source)).address, offset=accumulator_rows * ROW_BYTES)
                accumulator_rows += rows
        return table, accumulator_rows


def _grid_table(
    tables: _SourceTables, walk: Any, cell_table: np.ndarray, steppers: Sequence[Stepper], inside: dict[int, int]
) -> np.ndarray:
    """A GRID record for each n. The fields of `cell_table` that follow from a cell's grid are filled too.

    The cells must ascend in n, so that those of one grid are consecutive.
    """
    memory = tables.memory
    table = np.zeros(len(inside), GRID)
    increments = walk["roots"] << walk["level"]
    for g, (record, n) in enumerate(zip(table, inside)):
        members = np.flatnonzero(cell_table["n"] == n).tolist()
        schemes = [steppers[position] for position in members]
        fill(record, address=memory.of(table[g:]), n=n, level=noise.roots_and_level(n)[1], ratio=increments // n)
        fill(record, cells=memory.of(cell_table[members[0] :]), cell_count=len(members))
        fill(record, taus=memory.rows(noise.WINDOW), draws_tau=any(each.draws_tau for each in schemes))
        sources = _sources_of(schemes)
        source_table, accumulator_rows = tables.table(sources)
        fill(record, sources=memory.of(source_table), source_count=len(sources))
        fill(record, accumulators=memory.rows((inside[n] + 1) * accumulator_rows), accumulator_rows=accumulator_rows)
        for position, scheme in zip(members, schemes):
            addresses = [record["sources"] + sources.index(each) * SOURCE.itemsize for each in scheme.sources]
            cell_table["sources"][position] = memory.of(np.array(addresses, np.int64))
        cell_table["pairs"][members] = walk["pairs"]
        cell_table["ratio"][members] = record["ratio"]
    return table


def _fill_tree(record: Any, memory: Memory, program: Program, increments: int, finest: int) -> None:
    """Fill the fields of a WALK record that describe its Brownian tree, and the series of its Lévy areas."""
    m = program.noises
    roots, level = noise.roots_and_level(increments)
    window = noise.window(m)
    pairs = np.array(program.pairs, np.int64)
    paired = np.unique(pairs)
    fill(record, noises=m, roots=roots, level=level, depth=noise.roots_and_level(finest)[1], horizon=program.horizon)
    fill(record, window=window, rounder=noise.rounder(program.horizon), windows=memory.rows((level + 1) * window * m))
    fill(record, is_paired=memory.of(np.isin(np.arange(m), paired).astype(np.int64)))
    if program.pairs:
        terms = program.area_terms(finest)
        fill(record, terms=terms, tail=noise.area_tail(terms), work=memory.rows(2 * m))
        fill(record, pairs=memory.of(pairs), pair_count=len(pairs), paired=memory.of(paired), paired_count=len(paired))


def _lanes(program: Program, steppers: Sequence[Stepper]) -> int:
    """The paths that advance together. A large model takes half as many, so that more of its data stays in the cache.

    That is only for a model with an index, and for schemes that read no noise beyond Δw and τ.
    """
    can_halve = all(each.is_slim and not each.sources for each in steppers)
    return LANES // 2 if can_halve and program.states > LARGE_MODEL else LANES


def _most_inside(marks: np.ndarray, ratio: int) -> int:
    """The most marks that fall strictly inside any one step of `ratio` increments."""
    steps = marks[marks % ratio > 0] // ratio
    _, counts = np.unique(steps, return_counts=True)
    return int(counts.max(initial=0))


class LaidOut(NamedTuple):
    """A walk that is ready to be made: its WALK record, its tables of cells and grids, and what they point to."""

    record: Any
    cells: np.ndarray
    grids: np.ndarray
    memory: Memory


def laid_out(
    program: Program, paths: Paths, increments: int, cells: Sequence[Cell], outs: Sequence[np.ndarray] | None
) -> LaidOut:
    """The records and buffers of a walk. The cells must ascend in n. Without `outs`, no path is recorded."""
    marks = paths.marks // (paths.finest // increments)
    ns = sorted({cell.n for cell in cells})
    assert increments % paths.grid == 0
    assert all(increments % n == 0 and marks[-1] % (increments // n) == 0 for n in ns)
    assert all(out.shape == (paths.count, len(marks), program.recorded) for out in outs or ())
    steppers = [program.steppers[cell.scheme] for cell in cells]
    inside = {n: _most_inside(marks, increments // n) for n in ns}
    joined = [source for source in _sources_of(steppers) if source.join]

    memory = Memory()
    walk_table = np.zeros(1, WALK)
    address = memory.of(walk_table)
    record = walk_table[0]
    _fill_tree(record, memory, program, increments, paths.finest)
    tables = _SourceTables(memory, program.shape(paths.finest))
    fill(record, sources=memory.of(tables.table(joined)[0]), source_count=len(joined))
    cell_table = _cell_table(memory, program, cells, list(map(memory.of, outs)) if outs else [0] * len(cells), inside)
    grid_table = _grid_table(tables, record, cell_table, steppers, inside)
    lanes = cell_table["lanes"][:] = record["lanes"] = _lanes(program, steppers) if outs else LANES
    fill(record, address=address, identities=memory.of(paths.identities(lanes)), paths=paths.count)
    fill(
        record,
        has_one_seed=len({seed for seed, _ in paths.picked}) <= 1,
        can_stop=any(each.goes_on_row for each in steppers),
    )
    fill(record, times=len(marks) - 1, marks=memory.of(marks), grids=memory.of(grid_table), grid_count=len(ns))
    fill(record, clock=_CLOCK, clock_id=time.CLOCK_MONOTONIC, clock_reading=memory.rows(1))
    return LaidOut(record, cell_table, grid_table, memory)


def walk(
    program: Program, paths: Paths, increments: int, cells: Sequence[Cell], outs: Sequence[np.ndarray], stop: Stop
) -> list[float]:
    """Solve the cells on the level of the tree that has this many increments.

    Each of `outs` is (path, time, state), and comes with its start values at time 0. Returns the processor
    seconds for one path that each cell would have needed alone, its noise included.
    """
    order = sorted(range(len(cells)), key=lambda i: cells[i].n)
    steppers = [program.steppers[cells[i].scheme] for i in order]
    ready = laid_out(program, paths, increments, [cells[i] for i in order], [outs[i] for i in order])
    record, cell_table, grid_table, memory = ready
    record["stop"] = memory.of(stop.word)

    loop = compiled(LOOP)
    began = time.thread_time()
    loop(record["address"])
    used = time.thread_time() - began
    if stop.word[0]:
        raise Stopped

    lanes, ns = int(record["lanes"]), grid_table["n"].tolist()
    joined = [source for source in _sources_of(steppers) if source.join]
    # The loop's clock also runs while the thread waits for a core, and it times whole groups of lanes.
    running_share = used / max(used, record["seconds"]) if used else 1.0
    scale = running_share / (lanes * -(-paths.count // lanes))
    per_normal = record["noise_seconds"] / noise_cost(program, increments, joined)
    seconds = [0.0] * len(cells)
    for own, terms, stepper, i in zip(cell_table["seconds"], cell_table["terms"], steppers, order):
        own += cell_table["terms_seconds"][cell_table["terms"] == terms].sum()
        taus = grid_table["tau_seconds"][ns.index(cells[i].n)] if stepper.draws_tau else 0.0
        seconds[i] = float((own + taus + per_normal * noise_cost(program, cells[i].n, stepper.sources)) * scale)
    return seconds
