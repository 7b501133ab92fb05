"""What keeps an implicit stage to a model's `domain`.

A stage need not be a state: it may be a slope, as in k = drift(t + h, x + h·k), or a number. What must lie in the
domain is each point at which the stage's own equation takes the model's coefficients.
"""

from collections.abc import Mapping, Sequence

import sympy

from rtm.expression import functions as fn
from rtm.expression.indexing import INDEX, own, partials
from rtm.model.bounds import violations
from rtm.model.equation import TIME, Equation
from rtm.step.definition import Confinement, Vector
from rtm.step.elements import substituted

Point = Mapping[sympy.Symbol, sympy.Expr]  # a value for the time and for each state


def _carried_along(equation: Equation, time: sympy.Expr) -> list[sympy.Expr]:
    """The state x at the step's start, moved as far as any edge of the domain has that would pass it by `time`."""
    states = list(map(own, equation.x, equation.state_rows))
    moved = list(states)
    for bound in (bound for bound in equation.domain if bound.margin.has(TIME)):
        slopes = partials(bound.margin, equation.x)
        is_for_each = INDEX in bound.margin.free_symbols
        if not all(leaf in states and (INDEX in leaf.free_symbols) == is_for_each for leaf in slopes):
            continue  # it ties an element to others, so no element can move by itself
        later = substituted(equation, bound.margin, {TIME: fn.grouped(time)})
        shortfall = fn.absolute(bound.margin) - fn.grouped(later)
        share = fn.group(shortfall) / fn.group(sympy.Add(*(fn.grouped(slope) ** 2 for slope in slopes.values())))
        for leaf, slope in slopes.items():
            moved[states.index(leaf)] += fn.where(fn.less(0, later), 0, share * fn.grouped(slope))
    return moved


def _anchor(equation: Equation, point: Point, unknowns: Vector, y: Sequence[sympy.Symbol]) -> Vector | None:
    """The unknowns' values that make `point` the state at the step's start; None unless each state of the point is
    linear in its own unknown, and holds no other.
    """
    if len(unknowns) != len(equation.x):
        return None
    found = []
    for x, unknown, target in zip(equation.x, unknowns, _carried_along(equation, point[TIME])):
        slopes = partials(point[x], y)
        if list(slopes) != [unknown] or slopes[unknown].has(*y):
            return None
        offset = point[x].xreplace({unknown: sympy.S.Zero})
        found.append(fn.grouped(target - offset) / fn.grouped(slopes[unknown]))
    return tuple(found)


def confinement(
    equation: Equation, points: Sequence[Point], y: Sequence[sympy.Symbol], unknowns: Vector, default: Vector
) -> Confinement | None:
    """What keeps a stage's `points` in the domain; None if the model has no domain, or no point depends on the stage.

    The stage's symbols are `y`, and `unknowns` are their elements at INDEX. `default` is the anchor if no point gives
    one.
    """
    points = [point for point in points if any(point[x].has(*y) for x in equation.x)]
    if not (points and equation.domain):
        return None
    failing = violations(equation.domain, equation.count)
    grouped = ({symbol: fn.grouped(value) for symbol, value in point.items()} for point in points)
    outside = sympy.Add(*dict.fromkeys(substituted(equation, failing, point) for point in grouped))
    anchors = (_anchor(equation, point, unknowns, y) for point in points)
    return Confinement(outside, next(filter(None, anchors), default))
