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
from rtm.solver.program import Paths, Program, Stepper
from rtm.solver.tables import CELL, GRID, WALK

LOOP = "from rtm.solver.loop import kernel"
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
    wanted |= {"draw_partials": "partials"} if any(each.needs_partials for each in steppers) else {}
    return {field: f"from rtm.solver.extras import {name} as kernel" for field, name in wanted.items()}


def noise_cost(program: Program, n: int, needs: Stepper) -> float:
    """The normals that one path needs on a grid of n steps, were that the reference's. A pair counts in full."""
    m, paired = program.noises, len({k for pair in program.pairs for k in pair})
    series = 2 * (program.area_terms(n) + 1) * paired if paired else 0
    areas, means, partials = series + 2 * len(program.pairs), series + m - paired, series + 4 * m - 2 * paired
    return n * (max(m, 1) + areas * needs.needs_areas + means * needs.needs_means + partials * needs.needs_partials)


def _fill_pairs(record: Any, memory: _Memory, program: Program, finest: int, with_areas: bool) -> None:
    """The noises that do not commute. Their H comes from the areas' series, even where no area is drawn."""
    pairs = np.array(program.pairs, np.int64)
    _fill(record, is_paired=memory.of(np.isin(np.arange(program.noises), pairs).astype(np.int64)))
    if program.pairs:
        _fill(record, terms=(terms := program.area_terms(finest)), tail=noise.area_tail(terms))
    if with_areas:
        _fill(record, pairs=memory.of(pairs), pair_count=len(pairs))
        _fill(record, paired=memory.of(paired := np.unique(pairs)), paired_count=len(paired))
        _fill(record, areas=memory.rows(noise.WINDOW * len(pairs)), work=memory.rows(2 * program.noises))


def walk(
    program: Program, paths: Paths, increments: int, cells: Sequence[Cell], outs: Sequence[np.ndarray], stop: Stop
) -> list[float]:
    """Solve the cells on the level of the tree that has this many increments.

    Each of `outs` is (path, time, state), and comes with its start values at time 0. Returns the processor
    seconds for one path that each cell would have needed alone, its noise included.
    """
    memory, m = _Memory(), program.noises
    steppers = [program.steppers[cell.scheme] for cell in cells]
    pairs = program.pairs if any(stepper.needs_areas for stepper in steppers) else ()
    drawn = Stepper("", needs_areas=bool(pairs), needs_means=any(stepper.needs_means for stepper in steppers))
    stretch_rows = m + len(pairs) + m * drawn.needs_means
    order = sorted(range(len(cells)), key=lambda i: cells[i].n)
    ns = sorted({cell.n for cell in cells})
    marks = paths.marks // (paths.finest // increments)
    assert increments % paths.grid == 0 and not any(increments % n or marks[-1] % (increments // n) for n in ns)
    inside = {
        n: np.unique(marks[marks % (increments // n) > 0] // (increments // n), return_counts=True)[1] for n in ns
    }

    cell_table, grid_table, walk_table = np.zeros(len(cells), CELL), np.zeros(len(ns), GRID), np.zeros(1, WALK)
    work = memory.rows(max(stepper.work_rows for stepper in steppers))
    for record, i in zip(cell_table, order):
        cell, stepper, d = cells[i], steppers[i], program.states
        assert outs[i].shape == (paths.count, len(marks), d)
        _fill(record, step=compiled(stepper.step).address, states=d, n=cell.n, horizon=program.horizon, xi=cell.xi)
        _fill(record, between=compiled(stepper.between).address if inside[cell.n].size else 0)
        _fill(
            record,
            params=memory.of(np.array(cell.params + stepper.constants, float)),
            out=memory.of(outs[i]),
            work=work,
        )
        _fill(record, state=memory.rows(d), kept=memory.rows(stepper.kept_rows), before=memory.rows(d))
    for record, n in zip(grid_table, ns):
        mine = [position for position, i in enumerate(order) if cells[i].n == n]
        _fill(record, n=n, ratio=increments // n, cells=memory.of(cell_table[mine[0] :]), cell_count=len(mine))
        its = [steppers[order[position]] for position in mine]
        _fill(record, draws_tau=any(each.draws_tau for each in its), sums_means=any(each.needs_means for each in its))
        _fill(record, address=memory.of(grid_table[ns.index(n) :]), level=noise.roots_and_level(n)[1])
        if any(each.needs_partials for each in its):
            _fill(record, draws_partials=True, partials=memory.rows(noise.WINDOW * m))
        cell_table["ratio"][mine], cell_table["partials"][mine] = record["ratio"], record["partials"]
        _fill(record, taus=memory.rows(noise.WINDOW))
        _fill(record, stretches=memory.rows((int(inside[n].max(initial=0)) + 1) * stretch_rows))
    record, (roots, level) = walk_table[0], noise.roots_and_level(increments)
    _fill(record, seed=paths.seed, first_path=paths.first, paths=paths.count, noises=m)
    _fill(record, times=len(marks) - 1, marks=memory.of(marks))
    _fill(record, roots=roots, level=level, windows=memory.rows((level + 1) * noise.WINDOW * m))
    _fill(record, horizon=program.horizon, rounder=noise.rounder(program.horizon), stop=memory.of(stop.word))
    _fill(record, grids=memory.of(grid_table), grid_count=len(ns))
    _fill(record, clock=_CLOCK, clock_id=time.CLOCK_MONOTONIC, clock_reading=memory.rows(1))
    _fill(
        record, address=memory.of(walk_table), stretch_rows=stretch_rows, depth=noise.roots_and_level(paths.finest)[1]
    )
    _fill(record, means=memory.rows(noise.WINDOW * m * drawn.needs_means))
    _fill(record, **{field: compiled(source).address for field, source in extra_sources(steppers).items()})
    _fill_pairs(record, memory, program, paths.finest, bool(pairs))

    loop, began = compiled(LOOP), time.thread_time()
    loop(memory.of(walk_table))
    used, seconds = time.thread_time() - began, [0.0] * len(cells)
    if stop.word[0]:
        raise Stopped
    # The loop's clock also runs while the thread waits for a core, and it times whole groups of lanes.
    scale = (used / max(used, walk_table["seconds"][0]) if used else 1.0) / (LANES * -(-paths.count // LANES))
    per_normal = walk_table["noise_seconds"][0] / noise_cost(program, increments, drawn)
    for record, i in zip(cell_table, order):
        taus = grid_table["tau_seconds"][ns.index(cells[i].n)] * steppers[i].draws_tau
        alone = record["seconds"] + taus + per_normal * noise_cost(program, cells[i].n, steppers[i])
        seconds[i] = float(alone * scale)
    return seconds
