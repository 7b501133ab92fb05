"""The source of a model's kernels. It holds numbered symbols and numbers, and none of the user's text."""

from collections.abc import Sequence
from functools import lru_cache

import sympy

from rtm.expression import algebra
from rtm.expression.functions import finite_or_zero
from rtm.model.equation import TIME, Equation, symbols
from rtm.noise import NOISE_VERSION
from rtm.scheme import formula
from rtm.scheme.family import Scheme
from rtm.solver.printer import CALL, LANE, NEWTON, STEP, Printer
from rtm.solver.program import Program, Stepper

NEWTON_ITERATIONS = 100
# Convergence is quadratic, so the error left after a correction this small is at rounding level.
NEWTON_TOLERANCE = 1e-9
# Each state is held to its own size, whatever the units of the others. One that is no more than their rounding may
# never get there, so after this many iterations it is held to that.
NEWTON_STRICT = 8
TINY = 1e-305  # a state that has decayed to here has too few digits left to converge


def _kernel(arguments: str, *blocks: tuple[str, list[str]]) -> str:
    """A function of nested blocks, each a loop's header and its lines."""
    lines = ["from rtm.solver.runtime import *", "", ""]
    for depth, (header, body) in enumerate(blocks):
        lines.append("    " * depth + (header or f"def kernel({arguments}):"))
        lines += ["    " * (depth + 1) + line for line in body]
    return "\n".join(lines) + "\n"


_EACH_LANE = "for lane in range(0, LANES, WIDTH):"


def _cell_printer(equation: Equation, state: str, row: str, with_areas: bool) -> Printer:
    """A printer that knows where a cell keeps its parameters and state, and where the noise of a step is."""
    printer, m = Printer(), len(equation.diffusion)
    printer.lines[CALL] += [
        "cell = cell_at(address, 0)",
        f"state, drift, work = cell.{state}, cell.drift, cell.work",
        "T, n = cell.horizon, cell.n",
    ]
    printer.declare([formula.h, formula.per_n, formula.xi], CALL, ["T / n", "1 / n", "cell.xi"])
    printer.declare(equation.p, CALL, (f"read(cell.params, {i})" for i in range(len(equation.p))))
    printer.declare(equation.x, LANE, (f"load(state, {i}, lane)" for i in range(len(equation.x))))
    printer.declare(map(formula.increment, range(m)), LANE, (f"load(dw, {row} * {m} + {k}, lane)" for k in range(m)))
    pairs = list(equation.commutators) if with_areas else []
    areas = (f"load(areas, {row} * {len(pairs)} + {i}, lane)" for i in range(len(pairs)))
    printer.declare((formula.area(*pair) for pair in pairs), LANE, areas)
    return printer


def _assign(printer: Printer, prefix: str, expressions: Sequence[sympy.Expr], loop: int) -> None:
    for i, expression in enumerate(expressions):
        code = printer.code(expression, loop)
        printer.lines[loop].append(f"{prefix}{i} = {code}")


def step_source(equation: Equation, scheme: Scheme) -> str:
    """`count` steps from step `first` on. The last one's μ̂ is kept, for stored times inside it."""
    printer, states = _cell_printer(equation, "state", "r", scheme.milstein), range(len(equation.x))
    printer.declare([formula.dt], CALL, ["h"])
    printer.declare([TIME], STEP, ["(first + r) * T / n"])
    if scheme.randomized:
        printer.declare([formula.s], LANE, ["t + load(taus, r, lane) * h"])
    else:
        printer.declare(
            [formula.s], STEP, ["minimum((first + r + 1) * T / n, T)" if scheme.taming == "implicit" else "t"]
        )
    _assign(printer, "noise", formula.noise_terms(equation, scheme.milstein), LANE)
    if scheme.taming == "implicit":
        _solve_implicit(printer, equation)
    else:
        _assign(printer, "mu", formula.explicit_drift(equation, scheme), LANE)
        printer.lines[LANE] += [f"y{i} = x{i} + fma(h, mu{i}, noise{i})" for i in states]
    for i in states:
        printer.lines[LANE] += [f"store(state, {i}, lane, y{i})", f"store(drift, {i}, lane, mu{i})"]
    loops = "", "for r in range(count):", _EACH_LANE
    return _kernel("address, dw, areas, taus, first, count", *zip(loops, printer.lines))


def _solve_implicit(printer: Printer, equation: Equation) -> None:
    """Newton's method for y = known + h·μ(s, y). Each path stops when it has converged; one that never does is NaN."""
    d, y, known = len(equation.x), symbols("y", len(equation.x)), symbols("known", len(equation.x))
    printer.declare(known, LANE, (f"x{i} + noise{i}" for i in range(d)))
    printer.declare(y, NEWTON)
    at_y = {TIME: formula.s, **dict(zip(equation.x, y))}

    def entry(i: int, j: int) -> str:
        """Of Id − h·∂μ. Where a slope is infinite, as that of √x at 0, a fixed-point step is taken instead."""
        slope = equation.drift_jacobian.get((i, j), sympy.S.Zero)
        slope = slope if algebra.is_smooth(slope, equation.x) else finite_or_zero(slope)
        return printer.code(int(i == j) - formula.h * slope.xreplace(at_y), NEWTON)

    _assign(printer, "slope", [mu.xreplace(at_y) for mu in equation.drift], NEWTON)
    lines = [f"residual{i} = fma(-h, slope{i}, y{i} - known{i})" for i in range(d)]
    if d == 1:
        lines.append(f"delta0 = residual0 / ({entry(0, 0)})")
    elif d == 2:
        lines += [f"a{i}{j} = {entry(i, j)}" for i in range(2) for j in range(2)]
        lines += [
            "inverse = 1.0 / (a00 * a11 - a01 * a10)",
            "delta0 = (a11 * residual0 - a01 * residual1) * inverse",
            "delta1 = (a00 * residual1 - a10 * residual0) * inverse",
        ]
    else:
        lines += [f"for row in range({d * (d + 1)}):", "    store(work, row, lane, 0.0)"]
        filled = sorted({*equation.drift_jacobian, *((i, i) for i in range(d))})
        lines += [f"store(work, {i * (d + 1) + j}, lane, {entry(i, j)})" for i, j in filled]
        lines += [f"store(work, {i * (d + 1) + d}, lane, residual{i})" for i in range(d)]
        lines += [f"eliminate(work, {d}, lane)", *(f"delta{i} = load(work, {i * (d + 1) + d}, lane)" for i in range(d))]
    lines += [f"y{i} = where(unsolved, y{i} - delta{i}, y{i})" for i in range(d)]
    sizes = " + ".join(f"absolute(y{i})" for i in range(d))
    lines += [
        f"rounding = (1e-15 if iteration >= {NEWTON_STRICT} else 0.0) * ({sizes}) + {TINY}",
        "moved = spread(0.0)",
    ]
    for i in range(d):
        enough = f"fma({NEWTON_TOLERANCE}, absolute(y{i}) + absolute(known{i}), rounding)"
        lines.append(f"moved = where(less({enough}, absolute(delta{i})), 1.0, moved)")
    lines += ["unsolved = where(unsolved, moved, 0.0)", "if not some(unsolved):", "    break"]
    printer.lines[LANE] += [
        *(f"y{i} = known{i}" for i in range(d)),
        "unsolved = spread(1.0)",
        f"for iteration in range({NEWTON_ITERATIONS}):",
        *("    " + line for line in printer.lines[NEWTON] + lines),
        *(f"y{i} = where(unsolved, NAN, y{i})" for i in range(d)),
        *(f"mu{i} = (y{i} - known{i}) * (1 / h)" for i in range(d)),
    ]


def between_source(equation: Equation, milstein: bool) -> str:
    """The state at part/whole of the way through a step that has just been taken."""
    printer = _cell_printer(equation, "before", "0", milstein)
    printer.declare([formula.dt, TIME], CALL, ["h * (part / whole)", "step * T / n"])
    _assign(printer, "noise", formula.noise_terms(equation, milstein), LANE)
    for i in range(len(equation.x)):
        printer.lines[LANE].append(f"store(work, {i}, lane, x{i} + fma(dt, load(drift, {i}, lane), noise{i}))")
    arguments = "address, dw, areas, step, part, whole"
    return _kernel(arguments, ("", printer.lines[CALL]), (_EACH_LANE, printer.lines[LANE]))


def pointwise_source(
    expressions: Sequence[sympy.Expr], params: Sequence[sympy.Symbol], inputs: Sequence[sympy.Symbol]
) -> str:
    """Expressions at many points: each group of LANES points has one row for each input, and one for each output."""
    printer, used = Printer(), set().union(*(expression.free_symbols for expression in expressions))
    needed = {symbol: f"read(params, {i})" for i, symbol in enumerate(params) if symbol in used}
    printer.declare(needed, CALL, needed.values())
    printer.declare(inputs, LANE, (f"load(inputs, group * {len(inputs)} + {i}, lane)" for i in range(len(inputs))))
    for i, expression in enumerate(expressions):
        code = printer.code(expression, LANE)
        printer.lines[LANE].append(f"store(out, group * {len(expressions)} + {i}, lane, {code})")
    return _kernel("params, inputs, out, groups", *zip(("", "for group in range(groups):", _EACH_LANE), printer.lines))


@lru_cache(maxsize=256)
def _stepper(equation: Equation, scheme: Scheme) -> Stepper:
    needs_areas = scheme.milstein and bool(equation.commutators)
    d = len(equation.x)
    work_rows = d * (d + 1) if scheme.taming == "implicit" else d
    sources = step_source(equation, scheme), between_source(equation, scheme.milstein)
    return Stepper(*sources, scheme.randomized, scheme.taming == "tamed", needs_areas, work_rows)


def program(
    equation: Equation, schemes: Sequence[Scheme], exact: bool = False, noise_version: int = NOISE_VERSION
) -> Program:
    """All that a worker needs to solve this equation with these schemes."""
    closed_form = None
    if exact and equation.exact:
        closed_form = pointwise_source(equation.exact, equation.p, [TIME, *equation.x, *equation.w])
    return Program(
        horizon=equation.horizon,
        states=len(equation.x),
        noises=len(equation.diffusion),
        pairs=tuple(equation.commutators) if any(scheme.milstein for scheme in schemes) else (),
        start=pointwise_source(equation.start, equation.p, list(equation.draws)),
        draws=tuple(equation.draws.values()),
        exact=closed_form,
        steppers={scheme.name: _stepper(equation, scheme) for scheme in schemes},
        noise_version=noise_version,
    )
