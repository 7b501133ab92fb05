"""The source of a model's kernels. It holds numbered symbols and numbers, and none of the user's text."""

from collections.abc import Container, Sequence
from dataclasses import replace
from functools import lru_cache

import sympy

from rtm.expression.evaluate import as_float
from rtm.expression.indexing import Rows, packed, row_count
from rtm.model.equation import TIME, Equation
from rtm.noise import NOISE_VERSION
from rtm.scheme.rule import Rule
from rtm.scheme.words import DT, HORIZON, TAU, XI, H, N
from rtm.solver.buffers import Buffer, BufferPrinter, kept_rows
from rtm.solver.implicit import print_solve
from rtm.solver.printer import CALL, LANE, STEP, Printer
from rtm.solver.program import Program, Share, Stepper, Terms
from rtm.solver.time_terms import StepPrinter
from rtm.step.definition import AREAS, END, UPTO, Solve, Step, area, increment, kept, partial_increment, space_time
from rtm.step.expansion import expanded

_EACH_STEP, _EACH_LANE = "for r in range(count):", "for lane in range(0, LANES, WIDTH):"


def _kernel(arguments: str, *blocks: tuple[str, list[str]], is_narrow: bool = False) -> str:
    """A function of nested blocks, each a loop's header and its lines.

    One that seldom runs is narrow, and so compiles several times sooner; but a slim buffer fixes the width.
    """
    lines = ["from rtm.solver.runtime import *", *["REGISTERS = 1"] * is_narrow, "", ""]
    for depth, (header, body) in enumerate(blocks):
        lines.append("    " * depth + (header or f"def kernel({arguments}):"))
        lines += ["    " * (depth + 1) + line for line in body]
    return "\n".join(lines) + "\n"


def _numbers(rule: Rule) -> dict[sympy.Symbol, float]:
    """The scheme's parameters that are plain numbers. They follow the model's, so a sweep of them shares a kernel."""
    return {c: as_float(value) for c, value in zip(rule.formula.constants, rule.params) if value.is_Rational}


def _params(equation: Equation, rule: Rule) -> list[sympy.Symbol]:
    return [*equation.p, *_numbers(rule)]


def _read_params(
    printer: Printer, params: Sequence[sympy.Symbol], inputs: int, address: str, used: Container[sympy.Symbol]
) -> None:
    needed = {symbol: f"read({address}, {i})" for i, symbol in enumerate(params) if symbol in used}
    printer.declare(needed, CALL, needed.values())
    printer.lines[CALL] += [f"input{slot} = read_integer({address}, {len(params) + slot})" for slot in range(inputs)]


def _state(equation: Equation, name: str = "state") -> Buffer:
    return Buffer(name, is_slim=bool(equation.count))


def _own_lanes(equation: Equation) -> str:
    return f" + 8 * {equation.size} * lane" * bool(equation.count)


def _declare_numbers(printer: Printer, equation: Equation, rule: Rule, used: Container[sympy.Symbol]) -> None:
    printer.lines[CALL].append("cell = cell_at(address, 0)")
    printer.declare([HORIZON, N, H, XI], CALL, ["cell.horizon", "1.0 * cell.n", "T / n", "cell.xi"])
    _read_params(printer, _params(equation, rule), len(equation.inputs), "cell.params", used)


def _declare_times(printer: Printer, rule: Rule) -> None:
    printer.declare([DT], CALL, ["h"])
    printer.declare([TIME, END], STEP, ["(first + r) * T / n", "minimum((first + r + 1) * T / n, T)"])
    printer.define([UPTO], [END])
    printer.declare([TAU] * rule.draws_tau, LANE, ["load(taus, r, lane)"])


def _declare_cell(printer: BufferPrinter, equation: Equation, rule: Rule, state: str, row: str, summed: str) -> None:
    """Tell it where a cell keeps its parameters and state, and where the noise of a step is.
    `summed` counts the reference's steps that the noise covers."""
    _declare_numbers(printer, equation, rule, params := set(_params(equation, rule)))
    printer.lines[CALL].append("kept, keeps, work = cell.kept, cell.keeps, cell.work")
    printer.lines[LANE if equation.count else CALL].append(f"state = cell.{state}" + _own_lanes(equation))
    derived = {c: value for c, value in zip(rule.formula.constants, rule.params) if c not in params}
    printer.define(derived, derived.values())
    printer.read(equation.x, equation.state_rows, _state(equation).load)
    noises, rows, offset = range(len(equation.diffusion)), equation.noise_rows, f"{row} * {equation.noise_count} + "
    printer.read_late(map(increment, noises), rows, dw := Buffer("dw", offset).load)
    pairs = equation.pairs if rule.needs_areas(equation) else ()
    if equation.count:
        printer.pair_count = len(pairs)
        printer.declare([AREAS], LANE, [f"areas + {row} * {len(pairs)} * ROW_BYTES"] * bool(pairs))
    else:
        printer.read(
            (area(*pair) for pair in pairs), packed([0] * len(pairs)), Buffer("areas", f"{row} * {len(pairs)} + ").load
        )
    if rule.needs_space_time:
        printer.lines[CALL].append(f"means, share = cell.means, 1 / {summed}")
        printer.read(
            map(space_time, noises), rows, lambda k: f"fma({Buffer('means', offset).load(k)}, share, -0.5 * {dw(k)})"
        )
    if rule.needs_dw_tau:
        printer.lines[CALL].append("partials = cell.partials")
        printer.read(map(partial_increment, noises), rows, Buffer("partials", offset).load)


def _print_work(printer: BufferPrinter, step: Step) -> None:
    for work in step.work:
        if isinstance(work, Solve):
            print_solve(printer, work)
        else:
            printer.bind(*work)


def _terms(equation: Equation, rule: Rule, of_step: StepPrinter) -> Terms | None:
    if not of_step.terms:
        return None
    printer, used = BufferPrinter(), of_step.used_by_terms()
    _declare_numbers(printer, equation, rule, used)
    _declare_times(printer, rule)
    printer.define(of_step.definitions, of_step.definitions.values())
    printer.write(Buffer("terms", "r + WINDOW * ").outputs(packed([0] * len(of_step.terms)), of_step.terms))
    source = _kernel("address, terms, taus, first, count", *zip(("", _EACH_STEP, _EACH_LANE), printer.lines))
    places = tuple(i for i, symbol in enumerate(_params(equation, rule)) if symbol in used)
    return Terms(source, len(of_step.terms), places, XI in used)


def _step(equation: Equation, rule: Rule) -> tuple[str, StepPrinter]:
    """`count` steps from step `first` on. The last one leaves what stored times inside it need."""
    printer, step = StepPrinter(equation.count, equation.size), expanded(equation, rule.formula)
    _declare_cell(printer, equation, rule, "state", "r", "cell.ratio")
    _declare_times(printer, rule)
    _print_work(printer, step)
    outputs = Buffer("kept", condition="keeps").outputs(kept_rows(step.kept, equation.count), step.kept)
    outputs += _state(equation).outputs(equation.state_rows, step.next)
    printer.write(outputs if equation.count else sorted(outputs, key=lambda each: each.rows.first), equation.x)
    calls, steps, lanes, _ = printer.lines
    calls += ["terms = cell.terms + first % WINDOW * ROW_BYTES"] * bool(printer.terms)
    blocks = [(_EACH_STEP, steps), (_EACH_LANE, lanes)]
    if equation.count:  # a Pack's lanes take all the steps while their states are in the cache
        blocks = [("for lane in range(0, cell.lanes, WIDTH):", []), (_EACH_STEP, steps + lanes)]
    return _kernel("address, dw, areas, taus, first, count", ("", calls), *blocks), printer


def step_source(equation: Equation, rule: Rule) -> str:
    """After that of its terms in time alone, if it has any."""
    source, printer = _step(equation, rule)
    terms = _terms(equation, rule, printer)
    return f"# This fills `terms` for the step, below.\n{terms.source}\n\n{source}" if terms else source


def _between(equation: Equation, rule: Rule) -> tuple[str, int]:
    """The state at part/whole of the way through a step that has just been taken."""
    printer, step = BufferPrinter(equation.count, equation.size), expanded(equation, rule.formula)
    _declare_cell(printer, equation, rule, "before", "0", "part")
    printer.declare([DT, TIME], CALL, ["h * (part / whole)", "step * T / n"])
    if step.inside is None:
        printer.declare([H, N], CALL, ["dt", "T / dt"])
    printer.declare([END, UPTO], CALL, ["minimum(t + h, T)", "minimum(t + dt, T)"])
    names = map(kept, range(len(step.kept))) if step.inside else step.kept
    printer.read(names, kept_rows(step.kept, equation.count), Buffer("kept").load)
    _print_work(printer, step.inside or step)
    printer.lines[LANE].append("found = work" + _own_lanes(equation))
    printer.write(_state(equation, "found").outputs(equation.state_rows, (step.inside or step).next))
    arguments = "address, dw, areas, step, part, whole"
    blocks = ("", printer.lines[CALL]), (_EACH_LANE, printer.lines[LANE])
    return _kernel(arguments, *blocks, is_narrow=not equation.count), printer.work_rows


def pointwise_source(
    expressions: Sequence[sympy.Expr],
    params: Sequence[sympy.Symbol],
    inputs: Sequence[sympy.Symbol],
    places: Sequence[Rows] = (),
    equation: Equation | None = None,
) -> str:
    """Expressions at many points: each group of LANES points has rows for the inputs, and rows for the outputs.
    With an equation, the outputs are its states, and it lends its tables."""
    places = places or packed([0] * len(inputs))
    rows = equation.state_rows if equation else packed([0] * len(expressions))
    printer, used = (
        BufferPrinter(equation.count if equation else 0),
        set().union(*(each.free_symbols for each in expressions)),
    )
    _read_params(printer, params, len(equation.inputs) if equation else 0, "params", used)
    printer.lines[STEP].append(f"given = inputs + group * {row_count(places)} * ROW_BYTES")
    printer.lines[STEP].append(f"found = out + group * {row_count(rows)} * ROW_BYTES")
    printer.read(inputs, places, Buffer("given").load)
    printer.write(Buffer("found").outputs(rows, expressions))
    blocks = zip(("", "for group in range(groups):", _EACH_LANE), printer.lines)
    return _kernel("params, inputs, out, groups", *blocks, is_narrow=not printer.count)


@lru_cache(maxsize=2048)
def _stepper(equation: Equation, rule: Rule) -> Stepper:
    (step, printer), (between, rows) = _step(equation, rule), _between(equation, rule)
    return Stepper(
        step=step,
        between=between,
        constants=tuple(_numbers(rule).values()),
        draws_tau=rule.draws_tau,
        uses_xi=rule.uses_xi,
        needs_areas=rule.needs_areas(equation),
        needs_means=rule.needs_space_time,
        needs_partials=rule.needs_dw_tau,
        kept_rows=row_count(kept_rows(expanded(equation, rule.formula).kept, equation.count)),
        work_rows=max(rows, printer.work_rows),
        terms=_terms(equation, rule, printer),
        is_slim=bool(equation.count),
    )


def _mixing(equation: Equation) -> tuple[Share, ...]:
    places = equation.correlation.places if equation.correlation else ()
    first, rows = len(equation.p) - len(places), equation.noise_rows
    return tuple(
        Share(tuple(rows[k].all.tolist()), tuple(rows[j].all.tolist()), first + i) for i, (k, j) in enumerate(places)
    )


def program(
    equation: Equation, rules: Sequence[Rule], exact: bool = False, noise_version: int = NOISE_VERSION
) -> Program:
    """All that a worker needs to solve this equation with these schemes."""
    closed_form, draws = None, dict(zip(equation.draws, equation.draw_rows))
    if exact and equation.exact:
        given = Rows(0), *(replace(rows, first=1 + rows.first) for rows in equation.state_rows)
        given += tuple(replace(rows, first=1 + equation.size + rows.first) for rows in equation.noise_rows)
        closed_form = pointwise_source(equation.exact, equation.p, (TIME, *equation.x, *equation.w), given, equation)
    laws = {int(row): equation.draws[symbol] for symbol, rows in draws.items() for row in rows.all}
    return Program(
        horizon=equation.horizon,
        states=equation.size,
        noises=equation.noise_count,
        pairs=equation.pairs if any(r.has_milstein_term or r.needs_space_time or r.needs_dw_tau for r in rules) else (),
        start=pointwise_source(equation.start, equation.p, list(draws), equation.draw_rows, equation),
        draws=tuple(laws[row] for row in range(len(laws))),
        exact=closed_form,
        mixing=_mixing(equation),
        inputs=equation.inputs,
        steppers={rule.label: _stepper(equation, rule) for rule in rules},
        untamed={rule.label: rule.untamed for rule in rules},
        noise_version=noise_version,
    )
