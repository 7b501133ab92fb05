"""The lines of a kernel that solve an implicit stage, by Newton's method."""

from rtm.scheme.step import Solve
from rtm.solver.printer import LANE, NEWTON, Printer

ITERATIONS = 100
# Convergence is quadratic, so the error left after a correction this small is at rounding level.
TOLERANCE = 1e-9
# Each state is held to its own size, whatever the units of the others. One that is no more than their rounding may
# never get there, so after this many iterations it is held to that.
STRICT = 8
TINY = 1e-305  # a state that has decayed to here has too few digits left to converge


def work_rows(solve: Solve) -> int:
    return len(solve.y) * (len(solve.y) + 1)


def print_solve(printer: Printer, solve: Solve) -> None:
    """Each path stops when it has converged; one that never does is NaN."""
    starts, known = ([printer.lanes(entry) for entry in vector] for vector in (solve.start, solve.known))
    printer.declare(solve.y, NEWTON)
    correction = {1: _by_division, 2: _by_cramer}.get(len(solve.y), _by_elimination)
    lines = [*_residuals(printer, solve, known), *correction(printer, solve), *_update(solve, known)]
    printer.lines[LANE] += [
        *(f"{y} = {start}" for y, start in zip(solve.y, starts)),
        "unsolved = spread(1.0)",
        f"for iteration in range({ITERATIONS}):",
        *("    " + line for line in printer.lines[NEWTON] + lines),
    ]
    printer.lines[NEWTON].clear()
    printer.declare(solve.solution, LANE, (f"where(unsolved, NAN, {y})" for y in solve.y))


def _residuals(printer: Printer, solve: Solve, known: list[str]) -> list[str]:
    lines = []
    for i, (y, slope, other) in enumerate(zip(solve.y, solve.slope, solve.other)):
        rest = f"{y} - {known[i]}" + ("" if other == 0 else f" - ({printer.code(other, NEWTON)})")
        lines.append(f"residual{i} = fma(-h, {printer.code(slope, NEWTON)}, {rest})")
    return lines


def _entry(printer: Printer, solve: Solve, i: int, j: int) -> str:
    return printer.code(solve.matrix[i, j], NEWTON) if (i, j) in solve.matrix else "0.0"


def _by_division(printer: Printer, solve: Solve) -> list[str]:
    return [f"delta0 = residual0 / ({_entry(printer, solve, 0, 0)})"]


def _by_cramer(printer: Printer, solve: Solve) -> list[str]:
    """Each solve has its own names, since an entry may be a scalar in one and not in the next."""
    a, b, c, d, inverse = (f"{name}_{solve.y[0]}" for name in (*"abcd", "inverse"))
    return [
        *(f"{name} = {_entry(printer, solve, *divmod(i, 2))}" for i, name in enumerate((a, b, c, d))),
        f"{inverse} = 1.0 / ({a} * {d} - {b} * {c})",
        f"delta0 = ({d} * residual0 - {b} * residual1) * {inverse}",
        f"delta1 = ({a} * residual1 - {c} * residual0) * {inverse}",
    ]


def _by_elimination(printer: Printer, solve: Solve) -> list[str]:
    d = len(solve.y)
    return [
        f"for row in range({work_rows(solve)}):",
        "    store(work, row, lane, 0.0)",
        *(f"store(work, {i * (d + 1) + j}, lane, {_entry(printer, solve, i, j)})" for i, j in solve.matrix),
        *(f"store(work, {i * (d + 1) + d}, lane, residual{i})" for i in range(d)),
        f"eliminate(work, {d}, lane)",
        *(f"delta{i} = load(work, {i * (d + 1) + d}, lane)" for i in range(d)),
    ]


def _update(solve: Solve, known: list[str]) -> list[str]:
    sizes = " + ".join(f"absolute({y})" for y in solve.y)
    enough = (f"fma({TOLERANCE}, absolute({y}) + absolute({each}), rounding)" for y, each in zip(solve.y, known))
    return [
        *(f"{y} = where(unsolved, {y} - delta{i}, {y})" for i, y in enumerate(solve.y)),
        f"rounding = (1e-15 if iteration >= {STRICT} else 0.0) * ({sizes}) + {TINY}",
        "moved = spread(0.0)",
        *(f"moved = where(less({each}, absolute(delta{i})), 1.0, moved)" for i, each in enumerate(enough)),
        "unsolved = where(unsolved, moved, 0.0)",
        "if not some(unsolved):",
        "    break",
    ]
