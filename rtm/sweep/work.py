"""What a worker does: solve the cells of one block of paths, and write their chunks. It returns no path data."""

import threading
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtm.expression.table import Table
from rtm.faults import Failure
from rtm.installation import code_version
from rtm.scheme.cell import Cell
from rtm.solver.program import Paths, Program
from rtm.solver.simulate import brownian, simulate
from rtm.solver.walk import Stop
from rtm.store import chunks, files
from rtm.store.inputs import read_inputs
from rtm.store.layout import AUDIT_CHOSEN, FIXED_AUDITS, Index, Layout, chunk_file, holds_observables, of_states
from rtm.store.place import Place
from rtm.sweep.audit import Comparison, audited
from rtm.sweep.choice import Ranking, choice, chosen_paths

HELD_BYTES = 2**26  # of results in a task's memory, unless one chunk is larger
_stops: dict[Path, Stop] = {}
_inputs: dict[Any, tuple[Table, ...]] = {}
_reading = threading.Lock()


class Piece(NamedTuple):
    """One chunk to be made. Its first `have` paths are in the store already."""

    variable: str
    place: Index
    have: int
    cell: Cell | None  # None for the Brownian motion, and for the audit's choice
    comparison: Comparison | None = None  # for a cell's error in the audit
    params: tuple[float, ...] = ()  # for the Brownian motion, whose correlation they set
    expected: chunks.Expected | None = None  # of the paths that it has
    ranking: Ranking | None = None  # for the audit's choice of paths


class Written(NamedTuple):
    """A chunk that is durable, as the ledger marks it."""

    variable: str
    place: Index
    seconds: float  # for one path
    content: chunks.Expected


@dataclass(frozen=True)
class RunContext:
    """What all the tasks of a run share."""

    store: Path
    workspace: Path
    layout: Layout
    program: Program  # without its inputs, which a worker reads from the store
    finest: int  # the reference's steps
    code: str  # the driver's code version, which a worker's must match
    inputs: Mapping[str, Mapping[str, Any]]  # as the store describes them
    laid_out: float = 0.0  # the date of the store's layout. A chunk is never dated earlier: see `growth`


class OpaqueTask:
    """A task's work as one callable, so that Dask does not search thousands of its parts for futures."""

    def __dask_tokenize__(self) -> str:
        """A random token. Without it Dask would pickle the task twice more, for a name that nothing uses."""
        return uuid.uuid4().hex


class Task(OpaqueTask):
    """Solves some pieces of a study, and writes their chunks."""

    def __init__(self, context: RunContext, pieces: list[Piece]) -> None:
        self.context, self.pieces = context, pieces

    def __call__(self) -> list[Written]:
        return compute(self.context, self.pieces)


def stop(workspace: Path) -> None:
    """End this process's tasks for that driver, those that have yet to start included."""
    _stops.setdefault(workspace, Stop()).set()


def solved(
    store: Place, program: Program, layout: Layout, pieces: list[Piece], paths: Paths, stop_flag: Stop
) -> Iterator[tuple[Piece, np.ndarray, float]]:
    """Each piece with its values and seconds. Cells of one n stay together, so that they share their noise."""

    def own(piece: Piece, values: np.ndarray) -> np.ndarray:
        """The piece's share of a cell's recorded values: the states, or the observables."""
        if piece.comparison or not program.observables:
            return values
        columns = slice(program.states, None) if holds_observables(piece.variable) else slice(program.states)
        return np.ascontiguousarray(values[..., columns])

    if ranking := pieces[0].ranking:
        yield pieces[0], choice(store, layout, program, paths, ranking, stop_flag), 0.0
        return
    if of_states(pieces[0].variable) == AUDIT_CHOSEN:
        paths = chosen_paths(store, layout, pieces[0].place, paths)
    if layout.audit and pieces[0].variable in FIXED_AUDITS:
        wanted = [(piece.cell, piece.comparison) for piece in pieces if piece.cell]
        for piece, values in zip(pieces, audited(program, layout.audit, paths, wanted, stop_flag)):
            yield piece, own(piece, values), 0.0
        return
    at_once = max(1, HELD_BYTES // (8 * paths.count * len(paths.marks) * program.recorded))
    by_cell = defaultdict(list)
    for piece in pieces:
        by_cell[piece.cell].append(piece)
    cells = sorted(filter(None, by_cell), key=lambda cell: -cell.n)
    for first in range(0, len(cells), at_once):
        group = cells[first : first + at_once]
        for cell, (values, seconds) in zip(group, simulate(program, group, paths, stop_flag)):
            yield from ((piece, own(piece, values), seconds) for piece in by_cell[cell])
    for piece in pieces:
        if piece.cell is None:
            yield piece, brownian(program, paths, stop_flag, piece.params), 0.0


def compute(context: RunContext, pieces: list[Piece]) -> list[Written]:
    """Solves the pieces and writes their chunks."""
    program, stop_flag = ready(context.store, context.workspace, context.code, context.program, context.inputs)
    layout = context.layout
    *_, seed_index, block = pieces[0].place
    seed = layout.seeds_of(pieces[0].variable)[seed_index]
    by_start = defaultdict(list)  # the pieces, by the first path that they lack
    written = []
    for piece in pieces:
        by_start[piece.have if _stored_paths(context, piece) is not None else 0].append(piece)
    for have, together in by_start.items():
        count = layout.paths_in(pieces[0].variable, block) - have
        paths = Paths(seed, block * layout.block + have, count, context.finest, layout.times)
        for piece, values, seconds in solved(context.store, program, layout, together, paths, stop_flag):
            if have:
                values = np.concatenate([_stored_paths(context, piece), values])
            written.append(Written(piece.variable, piece.place, seconds, write(context, piece, values)))
    files.sync(*{context.store / piece.variable for piece in pieces})
    return written


def ready(
    store: Path, workspace: Path, code: str, program: Program, inputs: Mapping[str, Mapping[str, Any]]
) -> tuple[Program, Stop]:
    """Check that this worker can serve the run, and return the program with its tables, and the run's stop flag.

    The tables are read from the store. A process keeps those of the last run that had any.
    """
    if code != code_version():
        raise Failure("a worker runs a different copy of rtm from the driver's; install the same one on every node")
    if not workspace.is_dir():
        raise Failure(f"a worker cannot see {store} as this run holds it; put out= on a shared file system")
    if inputs:
        key = tuple((each["digest"], each["between"]) for each in inputs.values())
        with _reading:
            if key not in _inputs:
                _inputs.clear()
                _inputs[key] = tuple(read_inputs(store, inputs).values())
            program = replace(program, inputs=_inputs[key])
    return program, _stops.setdefault(workspace, Stop())


def write(context: RunContext, piece: Piece, values: np.ndarray) -> chunks.Expected:
    """Put a piece's values in its chunk file, and return what the ledger is to expect of that file."""
    data = chunks.encode(chunks.padded(values, context.layout.block_of(piece.variable)))
    files.publish(context.workspace, context.store / chunk_file(piece.variable, piece.place), data, context.laid_out)
    return chunks.Expected(len(values), chunks.crc_of(values))


def _stored_paths(context: RunContext, piece: Piece) -> np.ndarray | None:
    """The paths that a piece's chunk has already, or None if it has none or is damaged."""
    if piece.have:
        with suppress(chunks.Damage):
            file = context.store / chunk_file(piece.variable, piece.place)
            return chunks.read(file, context.layout.chunk_shape(piece.variable), "<f8", piece.expected)[: piece.have]
    return None
