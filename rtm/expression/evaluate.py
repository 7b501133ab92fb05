"""Expressions evaluated with NumPy, for checks and analysis. Paths are computed by compiled kernels instead."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

EPSILON = 2.0**-52
Values = Mapping[sympy.Symbol, Any]


def as_float(number: sympy.Rational) -> float:
    """The nearest double, or ±∞."""
    try:
        return number.p / number.q
    except OverflowError:
        return math.inf if number.p > 0 else -math.inf


class _Operation(NamedTuple):
    """One distinct sub-expression, and how to compute it from earlier ones."""

    node: sympy.Expr
    function: Callable[..., Any] | None  # None for a symbol
    arguments: tuple[int, ...]  # by their places among the operations before it


def _sum(*terms: Any) -> Any:
    return sum(terms[1:], terms[0])


def _product(*factors: Any) -> Any:
    return math.prod(factors[1:], start=factors[0])


def numpy_function(node: sympy.Expr) -> Callable[..., Any] | None:
    """The function that gives a node's value from the values of its arguments, or None for a symbol."""
    if node.is_Atom:
        value = np.float64(as_float(node) if node.is_Rational else math.nan)
        return None if node.is_Symbol else lambda: value
    if node.is_Add:
        return _sum
    if node.is_Mul:
        return _product
    return np.power if node.is_Pow else node.meaning.numpy


@lru_cache(maxsize=2048)
def _operations(expressions: tuple[sympy.Expr, ...]) -> tuple[list[_Operation], list[int]]:
    """Every distinct part, after the parts that it is made of; and the places of the expressions themselves."""
    places: dict[sympy.Expr, int] = {}
    operations: list[_Operation] = []

    def place(node: sympy.Expr) -> int:
        if node not in places:
            operations.append(_Operation(node, numpy_function(node), tuple(map(place, node.args))))
            places[node] = len(operations) - 1
        return places[node]

    return operations, [place(expression) for expression in expressions]


def parts(expressions: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """Every distinct sub-expression, the inner ones first."""
    return [operation.node for operation in _operations(tuple(expressions))[0]]


def _results(operations: list[_Operation], values: Values) -> list[Any]:
    """The value of each operation."""
    results: list[Any] = []
    with np.errstate(all="ignore"):
        for node, function, arguments in operations:
            if function:
                results.append(function(*[results[i] for i in arguments]))
            else:
                results.append(np.asarray(values.get(node, math.nan), float))
    return results


def _gathered(results: list[Any], places: list[int], values: Values) -> np.ndarray:
    """The results at these places, broadcast to the shape that the values share, along a new last axis."""
    out = np.empty((*np.broadcast_shapes(*{getattr(value, "shape", ()) for value in values.values()}), len(places)))
    for i, place in enumerate(places):
        out[..., i] = results[place]
    return out


def evaluate(expressions: Sequence[sympy.Expr], values: Values) -> np.ndarray:
    """The values of the expressions, along a new last axis. A symbol that is given no value is NaN."""
    operations, places = _operations(tuple(expressions))
    return _gathered(_results(operations, values), places, values)


def with_rounding(expressions: Sequence[sympy.Expr], values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The values, and a first-order bound on what rounding did to each. It sees cancellation, and has no units."""
    operations, places = _operations(tuple(expressions))
    results = _results(operations, values)
    bounds: list[Any] = []
    with np.errstate(all="ignore"):
        for (node, function, arguments), result in zip(operations, results):
            own_rounding = EPSILON if arguments else 0.0  # numbers and symbols are exact
            bound = own_rounding * np.abs(result)
            inputs = [results[i] for i in arguments]
            for k, i in enumerate(arguments):
                if node.is_Add:
                    bound = bound + bounds[i] + EPSILON * np.abs(results[i])
                elif function and operations[i].arguments:
                    moved = np.abs(function(*inputs[:k], results[i] + bounds[i], *inputs[k + 1 :]) - result)
                    bound = bound + np.where(np.isnan(moved), 0.0, moved)
            bounds.append(np.where(np.isfinite(result), bound, 0.0))
    return _gathered(results, places, values), _gathered(bounds, places, values)
