"""Whether a model is valid at one combination of its parameters."""

import math

import numpy as np
from sympy import S

from rtm.expression.indexing import Rows
from rtm.faults import BadInput, caused_by, excerpt
from rtm.model.definition import Model, equation_of, inputs_of, keys_of_params, where_of
from rtm.model.equation import spread
from rtm.model.quantities import FIRST, INTEGRAL, Running
from rtm.study.definition import Point
from rtm.theory import sampling
from rtm.theory.hypotheses import exponent

MANY_TERMS = 10**4  # an equation with this many terms has only two of its start values sampled


def check_point(model: Model, point: Point) -> None:
    """Raise BadInput unless the input tables, start values and exponents are valid at these parameter values."""
    equation = equation_of(model)
    at = f" at {point.label}" if point.swept else ""
    with caused_by("model"):
        _check_inputs(model, point, at)
    samples = 96 if equation.terms < MANY_TERMS else 2
    starts = equation.sample_starts(point.params, samples)
    finite = np.isfinite(starts).all(axis=0)
    if not finite.all():
        raise BadInput(
            f"the start value of {model.states[finite.argmin()]} is not a finite number{at}; check its expression, "
            "and that normal(mean, sd) has sd ≥ 0 and uniform(a, b) has a ≤ b",
            causes=["model.state", "model.define", *keys_of_params(model.params, equation, equation.start)],
        )
    _check_starts_are_inside(model, point, starts, at)
    _check_observables_at_start(model, point, starts, at)
    beta, growth = (exponent(e, equation, point.params) for e in (equation.holder, equation.growth))
    if beta is not None and not 0 < beta <= 1:
        raise BadInput(
            f"the Hölder exponent β is {beta:g}{at}; 'holder' must be above 0 and at most 1",
            causes=["model.holder", *keys_of_params(model.params, equation, [equation.holder])],
        )
    for xi in point.xi, growth:
        if xi is not None and not 0 <= xi < math.inf:
            raise BadInput(
                f"the exponent ξ is {xi:g}{at}; xi and 'growth' must be at least 0",
                causes=["xi", "model.growth", *keys_of_params(model.params, equation, [equation.growth])],
            )


def _check_starts_are_inside(model: Model, point: Point, starts: np.ndarray, at: str) -> None:
    """Raise BadInput if one of these draws of the start values is outside the model's domain, or beyond a wall.

    A draw too rare to be among them is counted later, with the paths that leave the domain.
    """
    equation = equation_of(model)
    bounds = [("domain", each) for each in equation.domain] + [
        ("walls", each) for each in equation.quantities.inside_walls
    ]
    for key, bound in bounds:
        holds = equation.each_value([bound.holds], equation.values(point.params, 0.0, starts)).all(axis=-1)
        if holds.all():
            continue
        if holds.any():
            problem = f"{(~holds).sum()} of {len(starts)} draws of the random start values break"
            mend = "draw them with uniform(a, b), or bound them with min and max"
        else:
            problem, mend = "the start values break", f"correct 'state' or '{key}'"
        raise BadInput(
            f"{where_of(model)}, {key}: {problem} '{excerpt(bound.text)}' of the model's {key}{at}; {mend}",
            causes=[
                *(f"model.{key}", "model.state", "model.define"),
                *keys_of_params(model.params, equation, [*equation.start, bound.margin]),
            ],
        )


def _check_observables_at_start(model: Model, point: Point, starts: np.ndarray, at: str) -> None:
    """Raise BadInput unless each observable is a finite number at t = 0, from these draws of the start values."""
    equation = equation_of(model)
    quantities = equation.quantities
    values = equation.values(point.params, 0.0, starts)
    values |= spread(list(quantities.rows), list(quantities.rows.values()), np.zeros((len(starts), quantities.size)))
    for each in quantities.updates:
        starts_at_zero = isinstance(each, Running) and each.word in (INTEGRAL, FIRST)
        found = equation.evaluated([S.Zero if starts_at_zero else each.expression], values, [each.count])
        values |= spread([each.symbol], [Rows(0, each.count)], found)
        if each.symbol in quantities.rows and not np.isfinite(found).all():
            name = quantities.names[quantities.rows[each.symbol].first]
            raise BadInput(
                f"{where_of(model)}, observe: {name} is not a finite number at t = 0{at}; divide by T, "
                "not t, or write where(t > 0, ..., 0)",
                causes=["model.observe", "model.state"],
            )


def _check_inputs(model: Model, point: Point, at: str) -> None:
    """Raise BadInput unless each input table covers the times at which the equation reads it."""
    inputs = list(inputs_of(model).items())
    if not inputs:
        return
    for slot, use in sampling.uses(equation_of(model), point.params).items():
        name, each = inputs[slot]
        if (end := sampling.uncovered(each.table, use)) is not None:
            if end:  # the index of the row that is overstepped: -1 for the last, and 0 for the first
                mend = "add rows, or lower T"
            else:
                mend = f"add rows, or read it later, by {each.table.time[0] - use.low:.15g}"
            raise BadInput(
                f"model.inputs.{name}: the table does not cover the times from {use.low:.15g} to {use.high:.15g}{at}: "
                f"it {'ends' if end else 'starts'} at {each.table.time[end]:.15g} ({each.provenance.ends[end]}); "
                f"{mend}. If they are in other units than t, convert them, as in {name}(t/1000)",
                causes=["model.T", f"model.inputs.{name}"],
            )
