"""Poles of the coefficients in the state, and whether the straight line between two points crosses one.

No solution passes a pole whose integral is infinite, as that of 1/x is, but a step can jump it. The form of the
equation gives the candidates, and each is then measured, since x/(1 − e^−x) has a divisor that vanishes, and no pole.
A point is a row (t, x_0, x_1, ...).
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import parts
from rtm.expression.indexing import INDEX, indices, total
from rtm.model.equation import Equation
from rtm.theory.pilot import PATHS, pilot
from rtm.theory.probing import POLE_KEEPS_PACE, RADII, REACHES

# From a zero, as shares of the segment that crosses it. They halve from the probes' first reach to their second.
_DISTANCES = 2.0 ** np.arange(np.log2(REACHES[0]), np.log2(REACHES[1]), -1)
_BISECTIONS = int(-np.log2(REACHES[-1]))  # which place the zero to within the probes' finest reach


class Divisor(NamedTuple):
    """An expression in the states, at whose zeros some coefficients may blow up."""

    expression: sympy.Expr
    side: sympy.Expr  # a whole number that changes where the expression's sign does; with an index, one for each i
    coefficients: tuple[sympy.Expr, ...]  # those that hold it


def _factors(node: sympy.Expr) -> Iterator[sympy.Expr]:
    """Expressions among whose zeros are the node's, and which change sign there if they can: x and y for x²·|y|."""
    if node.is_Mul:
        for factor in node.args:
            yield from _factors(factor)
    elif isinstance(node, sympy.Pow | fn.power | fn.group | fn.absolute | fn.sqrt):
        yield from _factors(node.args[0])
    elif isinstance(node, fn.tan):
        yield fn.sin(node.args[0])
    else:
        yield node


def _divided_by(node: sympy.Expr) -> list[sympy.Expr]:
    """The factors that this node's own operation may divide by."""
    if isinstance(node, fn.tan):
        return [fn.cos(node.args[0])]
    if isinstance(node, sympy.Pow | fn.power) and not (node.args[1].is_Number and node.args[1] >= 0):
        return list(_factors(node.args[0]))
    return []


@lru_cache(maxsize=64)
def divisors(equation: Equation) -> tuple[Divisor, ...]:
    """All that the drift and the diffusion divide by, and that holds a state, in an order that the equation fixes."""
    coefficients = *equation.drift, *equation.rho
    if not any(map(_divided_by, parts(coefficients))):
        return ()
    holders: dict[sympy.Expr, list[sympy.Expr]] = {}
    for coefficient in coefficients:
        for factor in dict.fromkeys(factor for node in parts([coefficient]) for factor in _divided_by(node)):
            if not factor.free_symbols.isdisjoint(equation.x):
                holders.setdefault(factor, []).append(coefficient)
    found = []
    for factor, holding in holders.items():
        side = fn.less(factor, 0)
        for index in sorted(indices(factor) - {INDEX}, key=str):  # within a sum, the negative terms are counted
            side = total(index, equation.count, side)
        found.append(Divisor(factor, side, tuple(holding)))
    return tuple(found)


def _at(equation: Equation, params: tuple[float, ...], expressions: tuple, points: np.ndarray) -> np.ndarray:
    """The expressions' values at the points, along a new last axis; one for each i of any that holds the index."""
    return equation.each_value(expressions, equation.values(params, points[..., 0], points[..., 1:]))


def changes_side(
    equation: Equation, params: tuple[float, ...], divisor: Divisor, t: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Whether the divisor changes its sign between each time and the next, by (path, interval), along the paths x."""
    sides = equation.each_value([divisor.side], equation.values(params, t, x))
    return (sides[:, 1:] != sides[:, :-1]).any(axis=-1)


def blows_up(
    equation: Equation, params: tuple[float, ...], divisor: Divisor, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Whether a coefficient has a pole on each segment, given that the divisor changes sign from its start to its end.

    Towards a pole, the coefficient's increase about doubles with each halving of the distance, or does more. Towards a
    removable zero or a jump it shrinks, and rounding errors keep no such rhythm.
    """
    with np.errstate(all="ignore"):
        span = end - start
        first_side = _at(equation, params, (divisor.side,), start)
        before = np.zeros((len(start), 1))  # the share of each segment that is known to lie before the zero
        for width in 2.0 ** -np.arange(1, _BISECTIONS + 1):
            side = _at(equation, params, (divisor.side,), start + (before + width) * span)
            before += width * (side == first_side).all(axis=-1, keepdims=True)
        found = np.zeros(len(start), bool)
        for offsets in -_DISTANCES, _DISTANCES:
            values = [_at(equation, params, divisor.coefficients, start + (before + each) * span) for each in offsets]
            increases = np.diff(values, axis=0)
            ratios = increases[1:] / increases[:-1]
            found |= (np.isfinite(ratios) & (ratios > 2 * POLE_KEEPS_PACE)).all(axis=0).any(axis=-1)
    return found


def rays(equation: Equation, params: tuple[float, ...]) -> np.ndarray:
    """Points by (ray, distance, coordinate), which run from the pilot's paths to far away, doubling their distance.

    The rays come in opposite pairs, so that each state both rises and falls.
    """
    paths = pilot(equation, params)
    chosen = np.linspace(0, len(paths.t) - 1, PATHS // 2).astype(int)
    origins = np.tile(np.column_stack([paths.t[chosen], paths.x[chosen]]), (2, 1))
    directions = np.random.default_rng(0).standard_normal((len(chosen), equation.size)) * paths.scale
    directions = np.pad(np.concatenate([directions, -directions]), ((0, 0), (1, 0)))
    distances = np.append(0, 2.0 ** np.arange(-2, np.log2(RADII[0])))
    return origins[:, None] + distances[:, None] * directions[:, None]


@lru_cache(maxsize=4096)
def with_poles(equation: Equation, params: tuple[float, ...]) -> tuple[int, ...]:
    """The positions, among `divisors`, of those that are seen to give a pole along the `rays`."""
    if not divisors(equation):
        return ()
    points = rays(equation, params)
    found = []
    for position, divisor in enumerate(divisors(equation)):
        changes = changes_side(equation, params, divisor, points[..., 0], points[..., 1:])
        ray, step = np.nonzero(changes & (changes.cumsum(axis=1) <= 2))  # the nearest zero may be a removable one
        if len(ray) and blows_up(equation, params, divisor, points[ray, step], points[ray, step + 1]).any():
            found.append(position)
    return tuple(found)
