"""The source of a model's kernels. It holds numbered symbols and numbers, and none of the user's text."""

from collections.abc import Sequence
from functools import lru_cache

import sympy

from rtm.expression.evaluate import as_float
from rtm.model.equation import TIME, Equation
from rtm.noise import NOISE_VERSION
from rtm.scheme.expansion import expanded
from rtm.scheme.rule import Rule
from rtm.scheme.step import END, UPTO, Solve, Step, area, increment, kept, partial_increment, space_time
from rtm.scheme.words import DT, HORIZON, TAU, XI, H, N
from rtm.solver.implicit import print_solve, work_rows
from rtm.solver.printer import CALL, LANE, STEP, Printer
from rtm.solver.program import Program, Stepper

_EACH_LANE = "for lane in range(0, LANES, WIDTH):"


def _kernel(arguments: str, *blocks: tuple[str, list[str]]) -> str:
    """A function of nested blocks, each a loop's header and its lines."""
    lines = ["from rtm.solver.runtime import *", "", ""]
    for depth, (header, body) in enumerate(blocks):
        lines.append("    " * depth + (header or f"def kernel({arguments}):"))
        lines += ["    " * (depth + 1) + line for line in body]
    return "\n".join(lines) + "\n"


def _numbers(rule: Rule) -> dict[sympy.Symbol, float]:
    """The scheme's parameters that are plain numbers. They follow the model's, so a sweep of them shares a kernel."""
    return {c: as_float(value) for c, value in zip(rule.formula.constants, rule.params) if value.is_Rational}


def _cell_printer(equation: Equation, rule: Rule, state: str, row: str, summed: str) -> Printer:
    """A printer that knows where a cell keeps its parameters and state, and where the noise of a step is.
    `summed` counts the reference's steps that the noise covers."""
    printer, m, params = Printer(), len(equation.diffusion), [*equation.p, *_numbers(rule)]
    printer.lines[CALL] += ["cell = cell_at(address, 0)", f"state, kept, work = cell.{state}, cell.kept, cell.work"]
    printer.declare([HORIZON, N, H, XI], CALL, ["cell.horizon", "1.0 * cell.n", "T / n", "cell.xi"])
    printer.declare(params, CALL, (f"read(cell.params, {i})" for i in range(len(params))))
    derived = {c: value for c, value in zip(rule.formula.constants, rule.params) if c not in params}
    printer.define(derived, derived.values())
    printer.declare(equation.x, LANE, (f"load(state, {i}, lane)" for i in range(len(equation.x))))
    printer.declare(map(increment, range(m)), LANE, (f"load(dw, {row} * {m} + {k}, lane)" for k in range(m)))
    pairs = list(equation.commutators) if rule.needs_areas(equation) else []
    areas = (f"load(areas, {row} * {len(pairs)} + {i}, lane)" for i in range(len(pairs)))
    printer.declare((area(*pair) for pair in pairs), LANE, areas)
    if rule.needs_space_time:
        printer.lines[CALL].append(f"means, share = cell.means, 1 / {summed}")
        codes = (f"fma(load(means, {row} * {m} + {k}, lane), share, -0.5 * dw{k})" for k in range(m))
        printer.declare(map(space_time, range(m)), LANE, codes)
    if rule.needs_dw_tau:
        printer.lines[CALL].append("partials = cell.partials")
        printer.declare(
            map(partial_increment, range(m)), LANE, (f"load(partials, {row} * {m} + {k}, lane)" for k in range(m))
        )
    return printer


def _print_step(printer: Printer, step: Step, **buffers: Sequence[sympy.Expr]) -> None:
    for work in step.work:
        if isinstance(work, Solve):
            print_solve(printer, work)
        else:
            printer.define(*work)
    for buffer, values in buffers.items():
        names = [printer.name(value) for value in values]
        printer.lines[LANE] += [f"store({buffer}, {i}, lane, {name})" for i, name in enumerate(names)]


def step_source(equation: Equation, rule: Rule) -> str:
    """`count` steps from step `first` on. The last one leaves what stored times inside it need."""
    printer, step = _cell_printer(equation, rule, "state", "r", "cell.ratio"), expanded(equation, rule.formula)
    printer.declare([DT], CALL, ["h"])
    printer.declare([TIME, END], STEP, ["(first + r) * T / n", "minimum((first + r + 1) * T / n, T)"])
    printer.define([UPTO], [END])
    printer.declare([TAU] * rule.draws_tau, LANE, ["load(taus, r, lane)"])
    _print_step(printer, step, kept=step.kept, state=step.next)
    loops = "", "for r in range(count):", _EACH_LANE
    return _kernel("address, dw, areas, taus, first, count", *zip(loops, printer.lines))


def between_source(equation: Equation, rule: Rule) -> str:
    """The state at part/whole of the way through a step that has just been taken."""
    printer, step = _cell_printer(equation, rule, "before", "0", "part"), expanded(equation, rule.formula)
    printer.declare([DT, TIME], CALL, ["h * (part / whole)", "step * T / n"])
    if step.inside is None:
        printer.declare([H, N], CALL, ["dt", "T / dt"])
    printer.declare([END, UPTO], CALL, ["minimum(t + h, T)", "minimum(t + dt, T)"])
    rows = range(len(step.kept))
    printer.declare(map(kept, rows) if step.inside else step.kept, LANE, (f"load(kept, {row}, lane)" for row in rows))
    _print_step(printer, step.inside or step, work=(step.inside or step).next)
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


@lru_cache(maxsize=2048)
def _stepper(equation: Equation, rule: Rule) -> Stepper:
    step = expanded(equation, rule.formula)
    return Stepper(
        step=step_source(equation, rule),
        between=between_source(equation, rule),
        constants=tuple(_numbers(rule).values()),
        draws_tau=rule.draws_tau,
        uses_xi=rule.uses_xi,
        needs_areas=rule.needs_areas(equation),
        needs_means=rule.needs_space_time,
        needs_partials=rule.needs_dw_tau,
        kept_rows=len(step.kept),
        work_rows=max([len(equation.x), *(work_rows(work) for work in step.work if isinstance(work, Solve))]),
    )


def program(
    equation: Equation, rules: Sequence[Rule], exact: bool = False, noise_version: int = NOISE_VERSION
) -> Program:
    """All that a worker needs to solve this equation with these schemes."""
    closed_form = None
    if exact and equation.exact:
        closed_form = pointwise_source(equation.exact, equation.p, [TIME, *equation.x, *equation.w])
    return Program(
        horizon=equation.horizon,
        states=len(equation.x),
        noises=len(equation.diffusion),
        pairs=tuple(equation.commutators)
        if any(r.has_milstein_term or r.needs_space_time or r.needs_dw_tau for r in rules)
        else (),
        start=pointwise_source(equation.start, equation.p, list(equation.draws)),
        draws=tuple(equation.draws.values()),
        exact=closed_form,
        steppers={rule.label: _stepper(equation, rule) for rule in rules},
        untamed={rule.label: rule.untamed for rule in rules},
        noise_version=noise_version,
    )
