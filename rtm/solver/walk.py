"""One call of the time loop: its tables and buffers laid out, and its cost shared among the cells."""

import ctypes
import time
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from rtm import noise
from rtm.scheme.cell import Cell
from rtm.simd import LANES, ROW_BYTES
from rtm.simd.compiler import compiled
from rtm.solver.measured import parameters
from rtm.solver.program import Paths, Program, Stepper
from rtm.solver.tables import CELL, GRID, WALK

LOOP = "from rtm.solver.loop import kernel"
LARGE = 256  # states
_CLOCK = ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value


class Stopped(Exception):
    """The walk was told to stop, and its results are incomplete."""


class Stop:
    """A flag that the time loop looks at every few microseconds, without the GIL."""

    def __init__(self) -> None:
        self.word = np.zeros(1, np.int64)

    def set(self) -> None:
        self.word[0] = 1


class _Memory:
    """Hands out addresses, and keeps what they point to alive."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []

    def of(self, array: np.ndarray) -> int:
        assert array.flags.c_contiguous
        self._held.append(array)
        return array.ctypes.data

    def rows(self, count: int) -> int:
        """Rows that start on a cache line, written once so that no page fault is counted as a cell's time."""
        return -(-self.of(np.full((count + 1) * LANES, 0.0)) // ROW_BYTES) * ROW_BYTES


def _fill(record: Any, **fields: float | None) -> None:
    for name, value in fields.items():
        record[name] = value


def extra_sources(steppers: Collection[Stepper]) -> dict[str, str]:
    """The further kernels that a walk with these schemes calls, by the field that holds each one's address."""
    wanted = {"draw_means": "means", "add_means": "sums"} if any(each.needs_means for each in steppers) else {}
    wanted |= {"draw_areas": "areas"} if any(each.needs_areas for each in steppers) else {}
    wanted |= {"draw_partials": "partials"} if any(each.needs_partials for each in steppers) else {}
    return {field: f"from rtm.solver.extras import {name} as kernel" for field, name in wanted.items()}


def noise_cost(program: Program, n: int, needs: Stepper) -> float:
    """The normals that one path needs on a grid of n steps, were that the reference's. A pair counts in full."""
    m, paired = program.noises, len({k for pair in program.pairs for k in pair})
    series = 2 * (program.area_terms(n) + 1) * paired if paired else 0
    areas, means, partials = series + 2 * len(program.pairs), series + m - paired, series + 4 * m - 2 * paired
    return n * (max(m, 1) + areas * needs.needs_areas + means * needs.needs_means + partials * needs.needs_partials)


def walk_bytes(program: Program, finest: int, cells: int, stretches: int) -> int:
    """A bound on the buffers of a walk with so many cells, and so many stretches over all its grids."""
    steppers, window = program.steppers.values(), noise.window(program.noises)
    means = program.noises * any(each.needs_means or each.needs_partials for each in steppers)
    rows = window * (program.noises * finest.bit_length() + len(program.pairs) + means * (1 + cells))
    rows += stretches * (program.noises + len(program.pairs) + means) + max(each.work_rows for each in steppers)
    rows += cells * noise.WINDOW * max(each.terms.rows if each.terms else 0 for each in steppers)
    return ROW_BYTES * (rows + cells * (2 * program.states + max(each.kept_rows for each in steppers)))


def _cell_table(
    memory: _Memory, program: Program, cells: Sequence[Cell], outs: Sequence[np.ndarray], inside: dict[int, int]
) -> np.ndarray:
    table, d = np.zeros(len(cells), CELL), program.states
    work = memory.rows(max(program.steppers[cell.scheme].work_rows for cell in cells))
    shared: dict[Any, int] = {}
    for record, cell, out in zip(table, cells, outs):
        stepper = program.steppers[cell.scheme]
        if terms := stepper.terms:
            values = np.array([*cell.params, *stepper.constants, cell.xi])[[*terms.params, *[-1] * terms.uses_xi]]
            if (key := (terms.source, cell.n, values.tobytes())) not in shared:
                shared[key] = memory.rows(terms.rows * noise.WINDOW)
                record["make_terms"] = compiled(terms.source).address
            record["terms"] = shared[key]
        _fill(record, step=compiled(stepper.step_at(cell.xi)).address, xi=cell.xi)
        _fill(record, states=d, n=cell.n, horizon=program.horizon)
        _fill(record, between=compiled(stepper.between).address if inside[cell.n] else 0, out=memory.of(out))
        _fill(record, params=memory.of(parameters(cell.params + stepper.constants, program.inputs)), work=work)
        _fill(
            record,
            state=memory.rows(d),
            kept=memory.rows(stepper.kept_rows),
            before=memory.rows(d * bool(inside[cell.n])),
            is_slim=stepper.is_slim,
        )
    return table


def _grid_table(
    memory: _Memory, walk: Any, cell_table: np.ndarray, steppers: Sequence[Stepper], inside: dict[int, int]
) -> np.ndarray:
    """One record for each n. The cells, which ascend in n, learn here where their grid keeps its noise."""
    table, increments = np.zeros(len(inside), GRID), walk["roots"] << walk["level"]
    for g, (record, n) in enumerate(zip(table, inside)):
        mine = np.flatnonzero(cell_table["n"] == n).tolist()
        its = [steppers[position] for position in mine]
        _fill(record, address=memory.of(table[g:]), n=n, level=noise.roots_and_level(n)[1], ratio=increments // n)
        _fill(record, cells=memory.of(cell_table[mine[0] :]), cell_count=len(mine), taus=memory.rows(noise.WINDOW))
        _fill(record, draws_tau=any(each.draws_tau for each in its), sums_means=any(each.needs_means for each in its))
        _fill(record, stretches=memory.rows((inside[n] + 1) * walk["stretch_rows"]))
        if any(each.needs_partials for each in its):
            _fill(record, draws_partials=True, partials=memory.rows(walk["window"] * walk["noises"]))
        cell_table["pairs"][mine] = walk["pairs"]
        cell_table["ratio"][mine], cell_table["partials"][mine] = record["ratio"], record["partials"]
    return table


def _fill_noise(record: Any, memory: _Memory, program: Program, increments: int, finest: int, drawn: Stepper) -> None:
    """`drawn` needs all that the walk's cells do. The H of a noise with areas comes from their series, drawn or not."""
    m, (roots, level), pairs = program.noises, noise.roots_and_level(increments), np.array(program.pairs, np.int64)
    _fill(record, noises=m, roots=roots, level=level, depth=noise.roots_and_level(finest)[1], horizon=program.horizon)
    _fill(record, window=(window := noise.window(m)))
    _fill(record, rounder=noise.rounder(program.horizon), windows=memory.rows((level + 1) * window * m))
    _fill(record, means=memory.rows(window * m * drawn.needs_means))
    _fill(record, stretch_rows=m + len(pairs) * drawn.needs_areas + m * drawn.needs_means)
    _fill(record, is_paired=memory.of(np.isin(np.arange(m), pairs).astype(np.int64)))
    if program.pairs:
        _fill(record, terms=(terms := program.area_terms(finest)), tail=noise.area_tail(terms))
    if drawn.needs_areas:
        _fill(record, pairs=memory.of(pairs), pair_count=len(pairs))
        _fill(record, paired=memory.of(paired := np.unique(pairs)), paired_count=len(paired))
        _fill(record, areas=memory.rows(window * len(pairs)), work=memory.rows(2 * m))


def _lanes(program: Program, steppers: Sequence[Stepper]) -> int:
    """A large model takes half as many paths at a time, so that more of its data stays in the cache."""
    is_plain = all(each.is_slim and not (each.walks_finest or each.needs_partials) for each in steppers)
    return LANES // 2 if is_plain and program.states > LARGE else LANES


def _most_inside(marks: np.ndarray, ratio: int) -> int:
    """The most marks that fall inside any one step."""
    return int(np.unique(marks[marks % ratio > 0] // ratio, return_counts=True)[1].max(initial=0))


def walk(
    program: Program, paths: Paths, increments: int, cells: Sequence[Cell], outs: Sequence[np.ndarray], stop: Stop
) -> list[float]:
    """Solve the cells on the level of the tree that has this many increments.

    Each of `outs` is (path, time, state), and comes with its start values at time 0. Returns the processor
    seconds for one path that each cell would have needed alone, its noise included.
    """
    memory, marks, ns = _Memory(), paths.marks // (paths.finest // increments), sorted({cell.n for cell in cells})
    assert increments % paths.grid == 0 and not any(increments % n or marks[-1] % (increments // n) for n in ns)
    assert all(out.shape == (paths.count, len(marks), program.states) for out in outs)
    order = sorted(range(len(cells)), key=lambda i: cells[i].n)
    steppers, inside = (
        [program.steppers[cells[i].scheme] for i in order],
        {n: _most_inside(marks, increments // n) for n in ns},
    )
    drawn = Stepper(
        "", needs_areas=any(s.needs_areas for s in steppers), needs_means=any(s.needs_means for s in steppers)
    )

    address = memory.of(walk_table := np.zeros(1, WALK))
    record = walk_table[0]
    _fill_noise(record, memory, program, increments, paths.finest, drawn)
    cell_table = _cell_table(memory, program, [cells[i] for i in order], [outs[i] for i in order], inside)
    grid_table = _grid_table(memory, record, cell_table, steppers, inside)
    lanes = cell_table["lanes"][:] = record["lanes"] = _lanes(program, steppers)
    _fill(record, address=address, seed=paths.seed, first_path=paths.first, paths=paths.count)
    _fill(record, times=len(marks) - 1, marks=memory.of(marks), grids=memory.of(grid_table), grid_count=len(ns))
    _fill(record, stop=memory.of(stop.word), clock=_CLOCK, clock_id=time.CLOCK_MONOTONIC, clock_reading=memory.rows(1))
    _fill(record, **{field: compiled(source).address for field, source in extra_sources(steppers).items()})

    loop, began = compiled(LOOP), time.thread_time()
    loop(address)
    used, seconds = time.thread_time() - began, [0.0] * len(cells)
    if stop.word[0]:
        raise Stopped
    # The loop's clock also runs while the thread waits for a core, and it times whole groups of lanes.
    scale = (used / max(used, record["seconds"]) if used else 1.0) / (lanes * -(-paths.count // lanes))
    per_normal = record["noise_seconds"] / noise_cost(program, increments, drawn)
    for own, terms, stepper, i in zip(cell_table["seconds"], cell_table["terms"], steppers, order):
        own += cell_table["terms_seconds"][cell_table["terms"] == terms].sum()
        taus = grid_table["tau_seconds"][ns.index(cells[i].n)] * stepper.draws_tau
        seconds[i] = float((own + taus + per_normal * noise_cost(program, cells[i].n, stepper)) * scale)
    return seconds
