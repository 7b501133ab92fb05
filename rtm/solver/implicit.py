"""The lines of a kernel that solve an implicit stage, by Newton's method."""

from collections import defaultdict

import sympy

from rtm.expression.functions import fma
from rtm.expression.indexing import INDEX, own, renamed, row_count
from rtm.scheme.words import H
from rtm.solver.buffers import BufferPrinter
from rtm.solver.damping import print_damping, print_start
from rtm.solver.printer import LANE, NEWTON, Printer
from rtm.step.coupling import Entry, coupling
from rtm.step.definition import Solve

ITERATIONS = 100  # after which a path that has not converged is NaN
# Convergence is quadratic, so the error left after a correction this small is at rounding level.
TOLERANCE = 1e-9
# Each state is held to its own size, whatever the units of the others. One that is no more than their rounding may
# never get there, so after STRICT_ITERATIONS a correction may also be RELATIVE_ROUNDING times the sum of all their
# sizes, which is a few ulp of it.
STRICT_ITERATIONS = 8
RELATIVE_ROUNDING = 1e-15
TINY = 1e-305  # a state that has decayed to here has too few digits left to converge
_ALLOWED_ROUNDING = f"({RELATIVE_ROUNDING} if iteration >= {STRICT_ITERATIONS} else 0.0)"


def work_rows(solve: Solve) -> int:
    """The rows of scratch for a dense system [A | b] in the stage's unknowns."""
    return len(solve.y) * (len(solve.y) + 1)


def print_solve(printer: BufferPrinter, solve: Solve) -> None:
    """Print Newton's method for an implicit stage, and declare its solution.

    Each path stops when it has converged; one that never does is NaN.
    """
    if printer.count:
        _print_banded(printer, solve)
        return
    printer.work_rows = max(printer.work_rows, work_rows(solve))
    start = print_start(printer, solve)
    starts, known = ([printer.lanes(entry) for entry in vector] for vector in (start, solve.known))
    printer.declare(solve.y, NEWTON)
    correction = {1: _by_division, 2: _by_cramer}.get(len(solve.y), _by_elimination)
    lines = [*_residuals(printer, solve, known), *correction(printer, solve)]
    printer.lines[NEWTON] += lines
    share = ""
    if solve.confinement:
        printer.declare(_corrections(solve), NEWTON, (f"delta{i}" for i in range(len(solve.y))))
        share = print_damping(printer, solve, _corrections(solve), ITERATIONS)
    printer.lines[LANE] += [
        *(f"{y} = {start}" for y, start in zip(solve.y, starts)),
        "unsolved = spread(1.0)",
        _loop_header(solve),
        *("    " + line for line in printer.lines[NEWTON] + _update(solve, known, share)),
    ]
    printer.lines[NEWTON].clear()
    printer.declare(solve.solution, LANE, (f"where(unsolved, NAN, {y})" for y in solve.y))


def _loop_header(solve: Solve) -> str:
    """The line that opens Newton's loop. A path that finds no root inside a domain has as long again to find any."""
    return f"for iteration in range({2 * ITERATIONS if solve.confinement else ITERATIONS}):"


def _corrections(solve: Solve) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{each}_correction") for each in solve.y]


def _residuals(printer: Printer, solve: Solve, known: list[str]) -> list[str]:
    """Lines that set `residual{i}` to y − known − h·slope − other, for each unknown i."""
    lines = []
    for i, (y, slope, other) in enumerate(zip(solve.y, solve.slope, solve.other)):
        rest = f"{y} - {known[i]}" + ("" if other == 0 else f" - ({printer.code(other, NEWTON)})")
        lines.append(f"residual{i} = fma(-h, {printer.code(slope, NEWTON)}, {rest})")
    return lines


def _entry(printer: Printer, solve: Solve, i: int, j: int) -> str:
    """Code for the entry (i, j) of the Jacobian of the residuals."""
    return printer.code(solve.matrix[i, j], NEWTON) if (i, j) in solve.matrix else "0.0"


def _by_division(printer: Printer, solve: Solve) -> list[str]:
    """The line that sets Newton's correction `delta0`, for one unknown."""
    return [f"delta0 = residual0 / ({_entry(printer, solve, 0, 0)})"]


def _by_cramer(printer: Printer, solve: Solve) -> list[str]:
    """Lines that set Newton's corrections `delta0` and `delta1`, by Cramer's rule.

    Each solve has its own names, since an entry may be a scalar in one and not in the next.
    """
    a, b, c, d, inverse = (f"{name}_{solve.y[0]}" for name in (*"abcd", "inverse"))
    return [
        *(f"{name} = {_entry(printer, solve, *divmod(i, 2))}" for i, name in enumerate((a, b, c, d))),
        f"{inverse} = 1.0 / ({a} * {d} - {b} * {c})",
        f"delta0 = ({d} * residual0 - {b} * residual1) * {inverse}",
        f"delta1 = ({a} * residual1 - {c} * residual0) * {inverse}",
    ]


def _by_elimination(printer: Printer, solve: Solve) -> list[str]:
    """Lines that set Newton's corrections `delta{i}`, by Gaussian elimination in the buffer `work`."""
    d = len(solve.y)
    return [
        f"for row in range({work_rows(solve)}):",
        "    store(work, row, lane, 0.0)",
        *(f"store(work, {i * (d + 1) + j}, lane, {_entry(printer, solve, i, j)})" for i, j in solve.matrix),
        *(f"store(work, {i * (d + 1) + d}, lane, residual{i})" for i in range(d)),
        f"eliminate(work, {d}, lane)",
        *(f"delta{i} = load(work, {i * (d + 1) + d}, lane)" for i in range(d)),
    ]


def _update(solve: Solve, known: list[str], share: str) -> list[str]:
    """Lines that apply the corrections in the unsolved lanes, and leave the loop once every lane has converged.

    `share` names the share of the corrections to apply, or is empty for all. The whole of them decides convergence.
    """
    factor = f"{share} * " if share else ""
    sizes = " + ".join(f"absolute({y})" for y in solve.y)
    enough = (f"fma({TOLERANCE}, absolute({y}) + absolute({each}), rounding)" for y, each in zip(solve.y, known))
    return [
        *(f"{y} = where(unsolved, {y} - {factor}delta{i}, {y})" for i, y in enumerate(solve.y)),
        f"rounding = {_ALLOWED_ROUNDING} * ({sizes}) + {TINY}",
        "moved = spread(0.0)",
        *(f"moved = where(less({each}, absolute(delta{i})), 1.0, moved)" for i, each in enumerate(enough)),
        "unsolved = where(unsolved, moved, 0.0)",
        "if not some(unsolved):",
        "    break",
    ]


def _print_banded(printer: BufferPrinter, solve: Solve) -> None:
    """Print Newton's method for a model with an index, whose Jacobian is a band with a border: see `banded`."""
    varying = [H * slope + other for slope, other in zip(solve.slope, solve.other)]
    matrix = coupling(varying, solve.y, [rows.count for rows in solve.rows], printer.count)
    count = row_count(solve.rows)
    families = sum(bool(rows.count) for rows in solve.rows)
    y = printer.scratch(f"unknown_{solve.y[0]}", count)
    known = printer.scratch(f"known_{solve.y[0]}", count)
    held = printer.scratch(f"system_{solve.y[0]}", matrix.held)
    system = f"{held.name}, ({matrix.size}, {matrix.band}, {matrix.border})"  # the first two arguments in `banded`
    printer.write([*y.outputs(matrix.rows, print_start(printer, solve)), *known.outputs(matrix.rows, solve.known)])
    knowns = [sympy.Symbol(f"{each}_known") for each in solve.y]
    printer.read(knowns, matrix.rows, known.load)
    printer.read(solve.y, matrix.rows, y.load, NEWTON)
    entries = list(matrix.entries)
    for each, was, rows, slope, other in zip(solve.y, knowns, matrix.rows, solve.slope, solve.other):
        residual = fma(H, slope, own(was, rows) - own(each, rows) + other)
        loops = (INDEX,) if rows.count else ()
        entries.append(Entry(loops, rows.at(INDEX), sympy.Integer(matrix.size), residual))
    indexed_rows = families * printer.count
    plain_rows = matrix.size - indexed_rows  # the rows with no index, which come last
    if plain_rows > 0:
        printer.lines[NEWTON].append(f"banded.begin({system}, {indexed_rows}, {plain_rows})")
    _print_entries(printer, entries, NEWTON, system, families)
    if plain_rows > 0:
        printer.lines[NEWTON].append(f"banded.eliminate({system}, {indexed_rows}, {plain_rows})")
    correct = f"banded.correct({system}"
    if solve.confinement:
        printer.lines[NEWTON].append(f"banded.substitute({system})")
        printer.read(_corrections(solve), matrix.rows, lambda row: f"banded.correction({system}, {row})", NEWTON)
        correct = f"banded.correct_by_share({system}, {print_damping(printer, solve, _corrections(solve), ITERATIONS)}"
    lines = [
        *printer.lines[NEWTON],
        f"rounding = {_ALLOWED_ROUNDING} * size + {TINY}",
        f"unsolved, size = {correct}, {y.name}, {known.name}, {count}, unsolved, {TOLERANCE}, rounding)",
        "if not some(unsolved):",
        "    break",
    ]
    printer.lines[NEWTON].clear()
    printer.lines[LANE] += [
        "unsolved, size = spread(1.0), spread(0.0)",
        _loop_header(solve),
        *("    " + line for line in lines),
        "if some(unsolved):",
        f"    banded.give_up({y.name}, {count}, unsolved)",
    ]
    printer.read(solve.solution, matrix.rows, y.load)


def _print_entries(printer: BufferPrinter, entries: list[Entry], loop: int, system: str, families: int) -> None:
    """Print the lines that subtract these entries from the system, within the loop `loop`.

    Entries that run over the same index share one loop over it. Each round of the loop over INDEX fills whole rows, one
    for each family, and eliminates them.
    """
    inner = defaultdict(list)
    for entry in entries:
        if entry.loops:
            inner[entry.loops[0]].append(entry)
        else:
            arguments = printer.whole(entry.row), printer.whole(entry.column), printer.name(entry.slope)
            printer.lines[loop].append(f"banded.take_away({system}, {', '.join(arguments)})")
    for symbol, group in inner.items():
        with printer.over(loop) as index:
            rows = f"{system}, {families} * {printer.whole(index)}, {families}"
            if symbol == INDEX:
                printer.lines[-1].append(f"banded.begin({rows})")
            within = [Entry(entry.loops[1:], *(renamed(part, symbol, index) for part in entry[1:])) for entry in group]
            _print_entries(printer, within, len(printer.lines) - 1, system, families)
            if symbol == INDEX:
                printer.lines[-1].append(f"banded.eliminate({rows})")
