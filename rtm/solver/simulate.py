"""Paths of a model for a set of cells: their start values, the calls of the time loop, and closed forms."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtm.expression.table import Table
from rtm.noise import START_NORMAL, START_UNIFORM, first_level
from rtm.scheme.cell import EXACT, Cell
from rtm.simd import LANES
from rtm.simd.compiler import compiled
from rtm.solver.measured import parameters
from rtm.solver.program import Paths, Program, Stepper
from rtm.solver.sources import kernels_of
from rtm.solver.walk import LOOP, Stop, walk

# The Brownian motion is the solution of dx = dw, whatever the model.
_SUM = """from rtm.solver.runtime import *


def kernel(address, dw, taus, first, count):
    cell = cell_at(address, 0)
    for row in range(count * cell.states):
        for lane in range(0, LANES, WIDTH):
            k = row % cell.states
            store(cell.state, k, lane, load(cell.state, k, lane) + load(dw, row, lane))
"""
_DRAW = """from rtm.solver.runtime import *

REGISTERS = 1


def kernel(out, groups, stream, identities):
    for group in range(groups):
        for lane in range(0, LANES, WIDTH):
            path, seed = load(identities, 2 * group, lane), load(identities, 2 * group + 1, lane)
            store(out, group, lane, {law}s(0, 0, stream, path, seed)[0])
"""


def warm_up(program: Program, xis: Collection[float], shifts: Mapping[str, Collection[bool]]) -> None:
    """Compile what the program needs for these values of ξ, and of each scheme's `is_shifted`,
    so that workers find it in the cache."""
    sources: list[str | None] = [LOOP, Stepper(_SUM, 0).step_at(0)]
    for label, stepper in program.steppers.items():
        used = shifts.get(label, [False])
        sources += [stepper.step_at(xi, is_shifted) for xi in xis for is_shifted in used]
        sources += [stepper.completed(stepper.begin, None, each) for each in used if stepper.begin]
        sources += [stepper.between, *kernels_of(stepper.sources)]
        if stepper.terms:
            sources.append(stepper.terms.source)
    sources += [program.start, program.exact]
    sources += [source for source, _ in start_draws(program)]
    for source in sources:
        if source:
            compiled(source)


def pointwise(
    source: str, params: Sequence[float], inputs: np.ndarray, outputs: int, tables: Sequence[Table] = ()
) -> np.ndarray:
    """The values of a kernel from `codegen.pointwise_source` at the points inputs[i, :], as (point, output)."""
    count, width = inputs.shape
    groups = -(-count // LANES)
    padded = np.zeros((groups * LANES, width))
    padded[:count] = inputs
    rows = np.ascontiguousarray(padded.reshape(groups, LANES, width).transpose(0, 2, 1))
    values = parameters(params, tables)
    out = np.empty((groups, outputs, LANES))
    compiled(source)(values.ctypes.data, rows.ctypes.data, out.ctypes.data, groups)
    out[np.isnan(out)] = np.nan  # processors differ in the bits of the NaN they make
    return out.transpose(0, 2, 1).reshape(-1, outputs)[:count]


def start_draws(program: Program) -> list[tuple[str, int]]:
    """The kernel's source and the stream of each random number that the start values use."""
    streams = {"normal": START_NORMAL, "uniform": START_UNIFORM}
    return [(_DRAW.format(law=law), i + streams[law]) for i, law in enumerate(program.draws)]


def _draws(program: Program, paths: Paths) -> np.ndarray:
    """The random numbers of the start values, as (path, draw)."""
    identities = paths.identities()
    out = np.empty((len(program.draws), LANES * len(identities)))
    for row, (source, stream) in zip(out, start_draws(program)):
        compiled(source)(row.ctypes.data, len(identities), stream, identities.ctypes.data)
    return out.T[: paths.count]


def brownian(program: Program, paths: Paths, stop: Stop, params: Sequence[float] = ()) -> np.ndarray:
    """The model's own noises at the recorded times, as (path, time, noise). `params` set their correlation."""
    w = _independent(program, paths, stop)
    mixed = w.copy() if program.mixing else w
    mixed[..., [k for share in program.mixing for k in share.noises]] = 0
    for noises, sources, param in program.mixing:
        mixed[..., noises] += params[param] * w[..., sources]
    return mixed


def _independent(program: Program, paths: Paths, stop: Stop) -> np.ndarray:
    """The independent Brownian motions at the recorded times, as (path, time, noise)."""
    out = np.zeros((paths.count, len(paths.marks), program.noises))
    if program.noises:
        steppers = {"": Stepper(_SUM, program.noises)}
        summing = replace(program, states=program.noises, observables=0, steppers=steppers, inputs=())
        walk(summing, paths, first_level(paths.finest, paths.grid), [Cell("", paths.grid, (), 0.0)], [out], stop)
    return out


def increments_needed(program: Program, cell: Cell, finest: int, grid: int) -> int:
    """The number of increments in the level of the tree that a cell is solved on.

    `grid` is the steps of the coarsest grid that holds the recorded times. Increments sum exactly, so the choice has no
    bearing on the cell's result.
    """
    if program.steppers[cell.scheme].walks_finest:
        return finest
    return first_level(finest, math.lcm(cell.n, grid))


def simulate(program: Program, cells: Sequence[Cell], paths: Paths, stop: Stop) -> list[tuple[np.ndarray, float]]:
    """Solve the cells. Returns for each its states as (path, time, state), and the seconds a path would need alone.

    If the model has observables, they follow the states along the last axis.
    """
    draws = _draws(program, paths)
    starts = {
        params: pointwise(program.start, params, draws, program.states, program.inputs)
        for params in {c.params for c in cells}
    }
    results: dict[Cell, tuple[np.ndarray, float]] = {}
    walks = defaultdict(list)  # the cells that are solved on each level, by its number of increments
    grid = paths.grid
    distinct = [_without_unused_xi(program, cell) for cell in cells]
    for cell in dict.fromkeys(distinct):
        if cell.scheme == EXACT:
            results[cell] = _closed_form(program, cell, paths, starts[cell.params], stop), 0.0
        else:
            walks[increments_needed(program, cell, paths.finest, grid)].append(cell)
    for increments, together in walks.items():
        outs = [np.empty((paths.count, len(paths.marks), program.recorded)) for _ in together]
        for cell, out in zip(together, outs):
            out[:, 0, : program.states] = starts[cell.params]
            out[:, 0, program.states :] = 0
        seconds = walk(program, paths, increments, together, outs, stop)
        results.update(zip(together, zip(outs, seconds)))
    return [results[cell] for cell in distinct]


def _without_unused_xi(program: Program, cell: Cell) -> Cell:
    """The cell with ξ = 0 if its scheme does not use ξ, so that cells that differ only there are solved once."""
    uses_xi = cell.scheme != EXACT and program.steppers[cell.scheme].uses_xi
    return cell if uses_xi else replace(cell, xi=0.0)


def _closed_form(program: Program, cell: Cell, paths: Paths, start: np.ndarray, stop: Stop) -> np.ndarray:
    """The exact solution at the recorded times, as (path, time, state)."""
    assert program.exact is not None
    shape = paths.count, len(paths.marks)
    columns = paths.instants(program.horizon)[:, None], start[:, None], _independent(program, paths, stop)
    inputs = np.concatenate([np.broadcast_to(column, (*shape, column.shape[-1])) for column in columns], axis=-1)
    out = pointwise(program.exact, cell.params, inputs.reshape(math.prod(shape), -1), program.states, program.inputs)
    out = out.reshape(*shape, -1)
    out[:, 0] = start
    return out
