"""One step of a scheme in NumPy, for checks and analysis. Paths are computed by compiled kernels instead."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from rtm.expression.evaluate import Values, evaluate
from rtm.expression.indexing import INDEX, own, packed
from rtm.expression.precise import precisely
from rtm.model.equation import TIME, Equation, spread
from rtm.noise.source import Draws
from rtm.scheme import words
from rtm.scheme.rule import Rule
from rtm.step.definition import END, HALVINGS, IS_FIRST, UPTO, Solve, Step, area, drawn, increment, kept
from rtm.step.expansion import expanded

NEWTON_ITERATIONS = 60  # after which an implicit stage counts as not converging
# Newton's tolerance is relative to each state. These two keep it above 0 for a state that is 0.
SHARE_OF_LARGEST_STATE = 1e-3
ABSOLUTE_TOLERANCE = 1e-305


class Arithmetic(NamedTuple):
    """The precision in which a step is evaluated."""

    evaluate: Callable[[Sequence[sympy.Expr], Values], np.ndarray]
    tolerance: float  # of Newton's last correction, as a share of the state


DOUBLES = Arithmetic(evaluate, 1e-12)
PRECISE = Arithmetic(precisely, 1e-285)


def _named(symbols: Sequence[sympy.Symbol], array: np.ndarray) -> dict[sympy.Symbol, np.ndarray]:
    return {symbol: array[..., i] for i, symbol in enumerate(symbols)}


def _share(
    solve: Solve, values: Values, arithmetic: Arithmetic, origin: np.ndarray, move: np.ndarray, confined: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of `move` that the unknowns may take from `origin`, by the rule of `Confinement`; and which of the
    `confined` points still are.
    """
    assert solve.confinement
    reach = np.full((*confined.shape, 1), 2.0)
    searching, was_inside = confined, np.zeros_like(confined)
    for _ in range(HALVINGS):
        trial = {**values, **_named(solve.y, origin + reach * move)}
        is_inside = arithmetic.evaluate([solve.confinement.outside], trial)[..., 0].astype(float) == 0
        searching, was_inside = searching & ~(is_inside & was_inside), is_inside
        if not searching.any():
            break
        reach = np.where(searching[..., None], reach / 2, reach)
    confined = confined & ~searching
    return np.where(confined[..., None], reach, 1.0), confined


def _solved(solve: Solve, values: Values, arithmetic: Arithmetic) -> np.ndarray:
    """The solution of an implicit stage, by Newton's method. It is NaN where that does not converge."""
    sides = zip(solve.y, solve.known, solve.slope, solve.other)
    residuals = [y - known - words.H * slope - other for y, known, slope, other in sides]
    d = len(solve.y)
    y = arithmetic.evaluate(solve.start, values)
    going = np.ones(y.shape[:-1], bool)
    rows, columns = zip(*solve.matrix)
    confined = np.full(going.shape, bool(solve.confinement))
    if solve.confinement:
        anchor = arithmetic.evaluate(solve.confinement.anchor, values)
        share, confined = _share(solve, values, arithmetic, anchor, y - anchor, confined)
        y = np.where(share < 1, anchor + share * (y - anchor), y)
    for iteration in range(2 * NEWTON_ITERATIONS if solve.confinement else NEWTON_ITERATIONS):
        found = arithmetic.evaluate([*residuals, *solve.matrix.values()], {**values, **_named(solve.y, y)})
        residual = found[..., :d]
        found = found.astype(float)
        matrix = np.zeros((*y.shape, d))
        matrix[..., rows, columns] = found[..., d:]
        singular = ~np.isfinite(found).all(axis=-1) | (np.linalg.slogdet(np.nan_to_num(matrix))[0] == 0)
        matrix[singular] = np.eye(d)
        found[singular] = np.nan
        correction = np.linalg.solve(matrix, found[..., :d, None])[..., 0]
        # Over a very short step the matrix is the identity to many digits, and the residual has more than a double.
        move = -np.where(correction == found[..., :d], residual, correction)
        if iteration < NEWTON_ITERATIONS and confined.any():
            share, confined = _share(solve, values, arithmetic, y, move, confined)
            move = share * move
        y = y + move
        size = np.abs(y.astype(float))
        largest = size.max(axis=-1, keepdims=True)
        allowed = arithmetic.tolerance * (size + SHARE_OF_LARGEST_STATE * largest) + ABSOLUTE_TOLERANCE
        going = (np.abs(correction) > allowed).any(axis=-1)
        if not going.any():
            break
    return np.where(going[..., None], np.nan, y)


def _worked(equation: Equation, step: Step, values: Values, draws: Draws, arithmetic: Arithmetic) -> Values:
    """The values, with those of the noise and of all that the step's work names."""
    noises = range(draws.dw.shape[-1])
    values = {**values, **_named([increment(k) for k in noises], draws.dw)}
    for source, numbers in draws.more.items() if noises else ():
        symbols = [area(*pair) for pair in equation.pairs] if source.is_per_pair else [drawn(source, k) for k in noises]
        values |= _named(symbols, numbers)
    with np.errstate(all="ignore"):
        for work in step.work:
            if isinstance(work, Solve):
                values |= _named(work.solution, _solved(work, values, arithmetic))
            elif equation.count:
                counts = [equation.count if INDEX in value.free_symbols else 0 for value in work.values]
                values |= spread(work.symbols, packed(counts), equation.evaluated(work.values, values, counts))
            else:
                values |= _named(work.symbols, arithmetic.evaluate(work.values, values))
    return values


def step_values(
    equation: Equation, rule: Rule, at: Values, xi: float, h: Any, draws: Draws, arithmetic: Arithmetic = DOUBLES
) -> Values:
    """The value of each symbol in a step from the time, state and parameters `at`. All the arrays broadcast together.

    It is a first step, unless `at` has the memory that `next_values` gives.
    With an index, the equation must have no noise, and the scheme no implicit stage.
    """
    horizon = equation.horizon
    step = expanded(equation, rule.formula)
    values: dict[sympy.Symbol, Any] = {
        IS_FIRST: 1.0,
        **{slot.symbol: 0.0 for slot in step.slots if slot.role == "memory"},
    }
    values |= {**at, words.H: h, words.DT: h, words.N: horizon / h, words.HORIZON: horizon, END: at[TIME] + h}
    values[UPTO] = values[END]
    values |= {words.XI: xi, words.TAU: draws.tau, **dict(zip(rule.formula.constants, rule.constants(xi)))}
    return _worked(equation, step, values, draws, arithmetic)


def next_values(equation: Equation, rule: Rule, values: Values, arithmetic: Arithmetic = DOUBLES) -> Values:
    """The time, parameters and slots from which the step after that of `values` starts. There must be no index."""
    step = expanded(equation, rule.formula)
    slots = _named(step.symbols, arithmetic.evaluate(step.next, values))
    return {**{p: values[p] for p in equation.p}, **slots, TIME: values[END], IS_FIRST: 0.0}


def inside_values(
    equation: Equation, rule: Rule, whole: Values, dt: Any, draws: Draws, arithmetic: Arithmetic = DOUBLES
) -> Values:
    """The value of each symbol in the scheme's `inside`, at the time dt into the step whose values are `whole`.

    `draws` is the noise up to that time. The equation must have no index.
    """
    step = expanded(equation, rule.formula)
    assert step.inside is not None
    carried = _named([kept(row) for row in range(len(step.kept))], arithmetic.evaluate(step.kept, whole))
    values = {**whole, **carried, words.DT: dt, UPTO: whole[TIME] + dt}
    return _worked(equation, step.inside, values, draws, arithmetic)


def change(equation: Equation, rule: Rule, at: Values, xi: float, h: Any, draws: Draws) -> np.ndarray:
    """x′ − x as (..., state), in doubles. The arguments are those of `step_values`."""
    before = map(own, equation.x, equation.state_rows)
    changes = [after - x for after, x in zip(expanded(equation, rule.formula).next, before)]
    return equation.by_rows(changes, step_values(equation, rule, at, xi, h, draws))
