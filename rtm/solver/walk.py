"""One call of the time loop: its tables and buffers laid out, and its cost shared among the cells."""

import ctypes
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtm import noise
from rtm.scheme.cell import Cell
from rtm.simd import LANES, ROW_BYTES
from rtm.simd.compiler import compiled
from rtm.solver.program import Paths, Program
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


def noise_cost(program: Program, n: int, with_areas: bool) -> float:
    """The normals that one path needs on a grid of n steps."""
    terms = program.area_terms(n) + 1 if with_areas else 0
    paired = len({k for pair in program.pairs for k in pair})
    return n * (max(program.noises, 1) + 2 * terms * paired + 2 * len(program.pairs) * with_areas)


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
        _fill(record, draws_tau=any(steppers[order[position]].draws_tau for position in mine))
        _fill(record, taus=memory.rows(noise.WINDOW))
        _fill(record, stretches=memory.rows((int(inside[n].max(initial=0)) + 1) * (m + len(pairs))))
    record, (roots, level) = walk_table[0], noise.roots_and_level(increments)
    _fill(record, seed=paths.seed, first_path=paths.first, paths=paths.count, noises=m)
    _fill(record, times=len(marks) - 1, marks=memory.of(marks))
    _fill(record, roots=roots, level=level, windows=memory.rows((level + 1) * noise.WINDOW * m))
    _fill(record, horizon=program.horizon, rounder=noise.rounder(program.horizon), stop=memory.of(stop.word))
    _fill(record, grids=memory.of(grid_table), grid_count=len(ns))
    _fill(record, clock=_CLOCK, clock_id=time.CLOCK_MONOTONIC, clock_reading=memory.rows(1))
    if pairs:
        paired, terms = np.unique(np.array(pairs, np.int64)), program.area_terms(increments)
        _fill(record, pairs=memory.of(np.array(pairs, np.int64)), pair_count=len(pairs), terms=terms)
        _fill(record, paired=memory.of(paired), paired_count=len(paired), tail=noise.area_tail(terms))
        _fill(record, areas=memory.rows(noise.WINDOW * len(pairs)), work=memory.rows(2 * m))

    loop, began = compiled(LOOP), time.thread_time()
    loop(memory.of(walk_table))
    used, seconds = time.thread_time() - began, [0.0] * len(cells)
    if stop.word[0]:
        raise Stopped
    # The loop's clock also runs while the thread waits for a core, and it times whole groups of lanes.
    scale = (used / max(used, walk_table["seconds"][0]) if used else 1.0) / (LANES * -(-paths.count // LANES))
    per_normal = walk_table["noise_seconds"][0] / noise_cost(program, increments, bool(pairs))
    for record, i in zip(cell_table, order):
        taus = grid_table["tau_seconds"][ns.index(cells[i].n)] * steppers[i].draws_tau
        alone = record["seconds"] + taus + per_normal * noise_cost(program, cells[i].n, steppers[i].needs_areas)
        seconds[i] = float(alone * scale)
    return seconds
