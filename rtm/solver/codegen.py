"""The source of a model's kernels. It holds numbered symbols and numbers, and none of the user's text."""

from collections.abc import Container, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import as_float
from rtm.expression.indexing import Rows, packed, row_count
from rtm.model.equation import TIME, Equation
from rtm.noise import NOISE_VERSION
from rtm.noise.source import Source
from rtm.scheme.rule import Rule
from rtm.scheme.words import DT, HORIZON, TAU, XI, H, N
from rtm.solver.buffers import Buffer, BufferPrinter, kept_rows
from rtm.solver.implicit import print_solve
from rtm.solver.printer import CALL, LANE, STEP, Printer
from rtm.solver.program import Program, Share, Stepper, Terms
from rtm.solver.time_terms import StepPrinter
from rtm.step.after import with_quantities
from rtm.step.crossing import IS_SHIFTED
from rtm.step.definition import AREAS, END, GOES_ON, IS_FIRST, UPTO, Solve, Step, area, drawn, increment, kept
from rtm.step.expansion import expanded

_EACH_STEP = "for r in range(count):"
_EACH_LANE = "for lane in range(0, LANES, WIDTH):"


def _kernel(arguments: str, *blocks: tuple[str, list[str]], is_narrow: bool = False) -> str:
    """The source of a function `kernel` made of nested blocks, each a loop's header and its lines.

    A narrow kernel has Packs of one register, and so compiles several times sooner. That suits one that seldom runs,
    unless it uses a slim buffer, whose layout fixes the width.
    """
    lines = ["from rtm.solver.runtime import *"]
    if is_narrow:
        lines.append("REGISTERS = 1")
    lines += ["", ""]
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
    """Print the loads of the `used` parameters from `address`, and of the addresses of the input tables after them."""
    needed = {symbol: f"read({address}, {i})" for i, symbol in enumerate(params) if symbol in used}
    printer.declare(needed, CALL, needed.values())
    printer.lines[CALL] += [f"input{slot} = read_integer({address}, {len(params) + slot})" for slot in range(inputs)]


def _state(equation: Equation, name: str = "state") -> Buffer:
    return Buffer(name, is_slim=bool(equation.count))


def _pack_offset(equation: Equation, step: Step) -> str:
    """Code to add to the address of a slim state, to reach the current Pack's part. Empty for any other state."""
    return f" + 8 * {row_count(step.rows)} * lane" if equation.count else ""


def _declare_numbers(
    printer: Printer, equation: Equation, rule: Rule, used: Container[sympy.Symbol], xi: str = "cell.xi"
) -> None:
    """Declare what is constant through a call: the cell's record, T, n, h, the `used` parameters, and ξ as `xi`."""
    printer.lines[CALL].append("cell = cell_at(address, 0)")
    printer.declare([HORIZON, N, H, XI], CALL, ["cell.horizon", "1.0 * cell.n", "T / n", xi])
    _read_params(printer, _params(equation, rule), len(equation.inputs), "cell.params", used)


def _declare_times(printer: Printer, step: Step) -> None:
    """Declare the times of step `first + r`: its length, its start, its end and τ."""
    printer.declare([DT], CALL, ["h"])
    printer.declare([TIME, END], STEP, ["(first + r) * T / n", "minimum((first + r + 1) * T / n, T)"])
    printer.define([UPTO], [END])
    if step.draws_tau:
        printer.declare([TAU], LANE, ["load(taus, r, lane)"])


def _declare_cell(
    printer: BufferPrinter, equation: Equation, rule: Rule, step: Step, state: str, xi: str = "cell.xi"
) -> None:
    """Tell the printer where a cell keeps its parameters and slots. `state` names the cell's field to start from."""
    params = set(_params(equation, rule))
    _declare_numbers(printer, equation, rule, params, xi)
    printer.lines[CALL].append("kept, keeps, work = cell.kept, cell.keeps, cell.work")
    printer.lines[LANE if equation.count else CALL].append(f"state = cell.{state}" + _pack_offset(equation, step))
    derived = {c: value for c, value in zip(rule.formula.constants, rule.params) if c not in params}
    printer.define(derived, derived.values())
    if IS_FIRST not in step.symbols:
        printer.define([IS_FIRST], [fn.equal(TIME, 0)])
    printer.declare([IS_SHIFTED], CALL)
    printer.read(step.symbols, step.rows, _state(equation).load)


def _declare_noise(printer: BufferPrinter, equation: Equation, step: Step, row: str, joined: str) -> None:
    """Tell the printer where the noise of a step is.

    `row` is code for the step's position in the buffers of noise, and `joined` is code for the number of the
    reference's steps that the noise covers.
    """
    noises = range(len(equation.diffusion))
    dw = Buffer("dw", f"{row} * {equation.noise_count} + ")
    printer.read_late(map(increment, noises), equation.noise_rows, dw)
    if step.sources:
        printer.lines[CALL].append(f"per_step = 1 / {joined}")
    if equation.count:
        printer.declare([AREAS], LANE)
    for position, source in enumerate(step.sources):
        name = f"{source.name}_rows"
        printer.lines[CALL].append(f"{name} = source_at(read_integer(cell.sources, {position}), 0).current")
        if source.is_per_pair:
            _declare_areas(printer, equation, name, row)
        else:
            value = partial(_value_of, source, dw._replace(name=name), dw)
            printer.read((drawn(source, k) for k in noises), equation.noise_rows, value)


def _value_of(source: Source, buffer: Buffer, dw: Buffer, row: str) -> str:
    """Code for the number that a source's word stands for, for the noise whose row this is."""
    return source.value.format(row=buffer.load(row), dw=dw.load(row), per_step="per_step")


def _declare_areas(printer: BufferPrinter, equation: Equation, name: str, row: str) -> None:
    """Tell the printer that the Lévy areas are in the buffer of this name, at the position `row`."""
    count = len(equation.pairs)
    if equation.count:
        printer.pair_count = count
        printer.declare([AREAS], LANE, [f"{name} + {row} * {count} * ROW_BYTES"])
    else:
        symbols = (area(*pair) for pair in equation.pairs)
        printer.read(symbols, packed([0] * count), Buffer(name, f"{row} * {count} + ").load)


def _print_work(printer: BufferPrinter, step: Step) -> None:
    """Print a step's intermediate values and implicit stages, in order."""
    for work in step.work:
        if isinstance(work, Solve):
            print_solve(printer, work)
        else:
            printer.bind(*work)


def _terms(equation: Equation, rule: Rule, step: Step, of_step: StepPrinter) -> Terms | None:
    """The kernel for the terms in time alone that `of_step` left out of its step, or None if there are none."""
    if not of_step.terms:
        return None
    printer = BufferPrinter()
    used = of_step.used_by_terms()
    _declare_numbers(printer, equation, rule, used)
    _declare_times(printer, step)
    printer.define(of_step.definitions, of_step.definitions.values())
    printer.write(Buffer("terms", "r + WINDOW * ").outputs(packed([0] * len(of_step.terms)), of_step.terms))
    source = _kernel("address, terms, taus, first, count", *zip(("", _EACH_STEP, _EACH_LANE), printer.lines))
    places = tuple(i for i, symbol in enumerate(_params(equation, rule)) if symbol in used)
    return Terms(source, len(of_step.terms), places, XI in used)


def _step(equation: Equation, rule: Rule, step: Step) -> tuple[str, StepPrinter]:
    """The source of the kernel that takes `count` steps from step `first` on, and the printer that wrote it.

    If the cell's `keeps` is set, the last step leaves in `kept` what the stored times inside it need.
    """
    printer = StepPrinter(equation.count, row_count(step.rows))
    _declare_cell(printer, equation, rule, step, "state", xi="cell.xi if FIXED_XI < 0 else FIXED_XI")
    _declare_noise(printer, equation, step, "r", "cell.ratio")
    _declare_times(printer, step)
    _print_work(printer, step)
    outputs = Buffer("kept", condition="keeps").outputs(kept_rows(step.kept, equation.count), step.kept)
    outputs += _state(equation).outputs(step.rows, step.next)
    printer.write(outputs if equation.count else sorted(outputs, key=lambda each: each.rows.first), step.symbols)
    calls, steps, lanes, _ = printer.lines
    if printer.terms:
        calls.append("terms = cell.terms + first % WINDOW * ROW_BYTES")
    blocks = [(_EACH_STEP, steps), (_EACH_LANE, lanes)]
    if equation.count:  # a Pack's lanes take all the steps while their states are in the cache
        blocks = [("for lane in range(0, cell.lanes, WIDTH):", []), (_EACH_STEP, steps + lanes)]
    return _kernel("address, dw, taus, first, count", ("", calls), *blocks), printer


def step_source(equation: Equation, rule: Rule) -> str:
    """The source of a scheme's step, for reading. The kernel for its terms in time alone, if any, comes first."""
    stepper = _stepper(equation, rule)
    source = stepper.completed(stepper.step)
    return f"# This fills `terms` for the step, below.\n{stepper.terms.source}\n\n{source}" if stepper.terms else source


def _between(equation: Equation, rule: Rule, step: Step) -> tuple[str, int]:
    """The source of the kernel for the state part/whole of the way through the step just taken.

    The number of rows of scratch that it needs is returned too.
    """
    printer = BufferPrinter(equation.count, row_count(step.rows))
    _declare_cell(printer, equation, rule, step, "before")
    _declare_noise(printer, equation, step, "0", "part")
    printer.declare([DT, TIME], CALL, ["h * (part / whole)", "step * T / n"])
    is_shorter = step.inside is None or step.inside.is_shorter
    if is_shorter:
        printer.declare([H, N], CALL, ["dt", "T / dt"])
    printer.declare([END, UPTO], CALL, ["minimum(t + h, T)", "minimum(t + dt, T)"])
    names = step.kept if is_shorter else map(kept, range(len(step.kept)))
    printer.read(names, kept_rows(step.kept, equation.count), Buffer("kept").load)
    _print_work(printer, step.inside or step)
    printer.lines[LANE].append("found = work" + _pack_offset(equation, step))
    recorded = [slot.rows for slot in step.slots if slot.role != "memory"]
    printer.write(_state(equation, "found").outputs(recorded, (step.inside or step).next))
    arguments = "address, dw, step, part, whole"
    blocks = ("", printer.lines[CALL]), (_EACH_LANE, printer.lines[LANE])
    return _kernel(arguments, *blocks, is_narrow=not equation.count), printer.work_rows


def pointwise_source(
    expressions: Sequence[sympy.Expr],
    params: Sequence[sympy.Symbol],
    inputs: Sequence[sympy.Symbol],
    places: Sequence[Rows] = (),
    equation: Equation | None = None,
    rows: Sequence[Rows] = (),
) -> str:
    """The source of a kernel that evaluates expressions at many points.

    Each group of LANES points has rows for the inputs, laid out as `places`, and rows for the outputs. With an
    equation, the expressions may use its tables, and the outputs are laid out as its states unless `rows` are given.
    """
    places = places or packed([0] * len(inputs))
    rows = rows or (equation.state_rows if equation else packed([0] * len(expressions)))
    printer = BufferPrinter(equation.count if equation else 0)
    used = set().union(*(each.free_symbols for each in expressions))
    _read_params(printer, params, len(equation.inputs) if equation else 0, "params", used)
    printer.lines[STEP].append(f"given = inputs + group * {row_count(places)} * ROW_BYTES")
    printer.lines[STEP].append(f"found = out + group * {row_count(rows)} * ROW_BYTES")
    printer.read(inputs, places, Buffer("given").load)
    printer.write(Buffer("found").outputs(rows, expressions))
    blocks = zip(("", "for group in range(groups):", _EACH_LANE), printer.lines)
    return _kernel("params, inputs, out, groups", *blocks, is_narrow=not printer.count)


def final_source(equation: Equation, rule: Rule, expressions: Sequence[sympy.Expr]) -> str:
    """The source of a pointwise kernel that evaluates expressions at T, on the slots of this scheme's step."""
    step = with_quantities(equation, expanded(equation, rule.formula))
    at_end = [each.xreplace({TIME: sympy.Rational(equation.horizon)}) for each in expressions]
    return pointwise_source(at_end, equation.p, step.symbols, step.rows, equation, packed([0] * len(at_end)))


def stepper_of(equation: Equation, rule: Rule, step: Step) -> Stepper:
    """The kernels of a step program. The equation and the rule give its parameters, and the layout of its noise."""
    source, printer = _step(equation, rule, step)
    between, rows = _between(equation, rule, step)
    begin, begin_printer = _step(equation, rule, step.begin) if step.begin else ("", printer)
    return Stepper(
        step=source,
        slot_rows=row_count(step.rows),
        between=between,
        constants=tuple(_numbers(rule).values()),
        draws_tau=step.draws_tau,
        uses_xi=rule.uses_xi,
        sources=step.sources,
        kept_rows=row_count(kept_rows(step.kept, equation.count)),
        work_rows=max(rows, printer.work_rows, begin_printer.work_rows),
        begin=begin,
        has_crossings=equation.quantities.has_crossings,
        goes_on_row=next((slot.rows.first for slot in step.slots if slot.symbol == GOES_ON), 0),
        terms=_terms(equation, rule, step, printer),
        is_slim=bool(equation.count),
    )


@lru_cache(maxsize=2048)
def _stepper(equation: Equation, rule: Rule) -> Stepper:
    return stepper_of(equation, rule, with_quantities(equation, expanded(equation, rule.formula)))


def _mixing(equation: Equation) -> tuple[Share, ...]:
    """The entries of the factor that makes the model's correlated noises from independent ones."""
    places = equation.correlation.places if equation.correlation else ()
    first = len(equation.p) - len(places)  # the factor's entries are the last parameters
    rows = equation.noise_rows
    return tuple(
        Share(tuple(rows[k].all.tolist()), tuple(rows[j].all.tolist()), first + i) for i, (k, j) in enumerate(places)
    )


def program(
    equation: Equation, rules: Sequence[Rule], exact: bool = False, noise_version: int = NOISE_VERSION
) -> Program:
    """All that a worker needs to solve this equation with these schemes."""
    closed_form = None
    draws = dict(zip(equation.draws, equation.draw_rows))
    if exact and equation.exact:
        given = Rows(0), *(replace(rows, first=1 + rows.first) for rows in equation.state_rows)
        given += tuple(replace(rows, first=1 + equation.size + rows.first) for rows in equation.noise_rows)
        closed_form = pointwise_source(equation.exact, equation.p, (TIME, *equation.x, *equation.w), given, equation)
    laws = {int(row): equation.draws[symbol] for symbol, rows in draws.items() for row in rows.all}
    needs_pairs = any(rule.has_milstein_term or rule.formula.named_sources for rule in rules)
    return Program(
        horizon=equation.horizon,
        states=equation.size,
        observables=equation.quantities.size,
        noises=equation.noise_count,
        pairs=equation.pairs if needs_pairs else (),
        start=pointwise_source(equation.start, equation.p, list(draws), equation.draw_rows, equation),
        draws=tuple(laws[row] for row in range(len(laws))),
        exact=closed_form,
        mixing=_mixing(equation),
        inputs=equation.inputs,
        steppers={rule.label: _stepper(equation, rule) for rule in rules},
        linear_twins={rule.label: rule.linear_twin for rule in rules},
        noise_version=noise_version,
    )
