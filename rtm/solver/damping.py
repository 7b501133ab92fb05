"""The lines of a kernel that keep Newton's method inside a model's domain. `step.definition.Confinement` says how."""

from collections.abc import Sequence

import sympy

from rtm.expression import functions as fn
from rtm.expression.indexing import element, moved, own, rewritten
from rtm.solver.buffers import BufferPrinter
from rtm.solver.printer import LANE, NEWTON
from rtm.step.definition import HALVINGS, Solve, Vector


def _print_share(printer: BufferPrinter, solve: Solve, loop: int, origin: Vector, move: Vector) -> sympy.Symbol:
    """Print, within `loop`, the search for the share of `move` that the unknowns may take from `origin`, and return its
    symbol. Only the lanes that are `confined` search; one that finds none ceases to be, and takes the whole move.
    """
    assert solve.confinement
    reach, share = (sympy.Symbol(f"{name}{loop}_{solve.y[0]}") for name in ("reach", "share"))
    trial = {y: fn.grouped(a) + reach * fn.grouped(b) for y, a, b in zip(solve.y, origin, move)}

    def at_trial(part: sympy.Expr) -> sympy.Expr:
        if isinstance(part, element):
            return fn.group(moved(trial[part.args[0]], part.args[1])) if part.args[0] in trial else part
        return fn.group(trial[part]) if part in trial else part

    printer.lines.append([])
    printer.declare([reach], len(printer.lines) - 1)
    outside = printer.name(rewritten(solve.confinement.outside, at_trial))
    body = [
        *printer.lines.pop(),
        f"is_inside = equal({outside}, 0.0)",
        "searching = where(is_inside * was_inside, 0.0, searching)",
        "if not some(searching):",
        "    break",
        "was_inside = is_inside",
        f"{reach} = where(searching, 0.5 * {reach}, {reach})",
    ]
    printer.lines[loop] += [
        f"{reach}, searching, was_inside = spread(2.0), confined, spread(0.0)",
        f"for halving in range({HALVINGS}):",
        *("    " + line for line in body),
        "confined = where(searching, 0.0, confined)",
    ]
    printer.declare([share], loop, [f"where(confined, {reach}, 1.0)"])
    return share


def print_start(printer: BufferPrinter, solve: Solve) -> Vector:
    """Print what is needed to find where Newton's method starts, and return the expressions for that start."""
    if not solve.confinement:
        return solve.start
    anchor = solve.confinement.anchor
    move = tuple(fn.grouped(start) - fn.grouped(each) for start, each in zip(solve.start, anchor))
    printer.lines[LANE].append("confined = spread(1.0)")
    share = _print_share(printer, solve, LANE, anchor, move)
    return tuple(
        fn.where(fn.less(share, 1), fn.grouped(a) + share * fn.grouped(b), start)
        for a, b, start in zip(anchor, move, solve.start)
    )


def print_damping(printer: BufferPrinter, solve: Solve, corrections: Sequence[sympy.Symbol], iterations: int) -> str:
    """Print the search for the share of Newton's `corrections` to subtract, and return the name that holds it.

    After `iterations` iterations no lane is confined any longer.
    """
    printer.lines[NEWTON].append(f"confined = confined * unsolved * (1.0 if iteration < {iterations} else 0.0)")
    move = tuple(-each for each in map(own, corrections, solve.rows))
    return _print_share(printer, solve, NEWTON, tuple(map(own, solve.y, solve.rows)), move).name
