"""Expressions over an index, evaluated with NumPy. Each index that is in use has an axis of its own."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from rtm.expression.evaluate import Values, numpy_function, parts
from rtm.expression.indexing import INDEX, Total, element, indices

_MOST_VALUES_AT_ONCE = 2**17  # of one sub-expression, unless a single point needs more. It bounds the memory used


class Family(NamedTuple):
    """The values of a symbol that has an element for each position, along the last axis."""

    array: np.ndarray


@lru_cache(maxsize=256)
def _plan(expressions: tuple[sympy.Expr, ...]) -> tuple[list[sympy.Expr], list[sympy.Symbol], int]:
    """The sub-expressions, inner ones first; the indices that need an axis; and the most indices that are free in any
    one sub-expression.
    """
    nodes = parts(expressions)
    axes = list(dict.fromkeys([INDEX, *(node for node in nodes if node.is_Symbol and indices(node))]))
    return nodes, axes, max([1, *(len(indices(node)) for node in nodes)])


def terms(expressions: Sequence[sympy.Expr], count: int) -> int:
    """The most values that any one sub-expression has at one point, when each index has `count` values."""
    return count ** _plan(tuple(expressions))[2]


def _at_points(expressions: tuple[sympy.Expr, ...], values: dict[sympy.Symbol, Any], count: int) -> list[np.ndarray]:
    """The values of each expression, with shape (points or 1, positions or 1).

    Each of `values` has shape (points or 1), or for a family (points or 1, positions).
    """
    nodes, axes, _ = _plan(expressions)
    rank = 1 + len(axes)
    known: dict[sympy.Expr, Any] = {}
    for node in nodes:
        found: Any
        if node in axes:
            found = np.arange(count, dtype=float).reshape([1, *(count if axis == node else 1 for axis in axes)])
        elif isinstance(node, element):
            positions = known[node.args[1]]
            positions = positions[0] if np.ndim(positions) else np.full((1,) * len(axes), positions)
            found = values[node.args[0]][:, positions.astype(int)]
        elif isinstance(node, Total):
            found = known[node.args[2]].sum(axis=1 + axes.index(node.args[0]), keepdims=True)
        elif function := numpy_function(node):
            found = function(*(known[argument] for argument in node.args))
        else:
            found = values.get(node, np.array([math.nan]))
            found = found.reshape(-1, *[1] * len(axes)) if found.ndim == 1 else None
        known[node] = found
    results = (np.asarray(known[expression], float) for expression in expressions)
    return [each.reshape(each.shape[:2] if each.ndim == rank else (1, 1)) for each in results]


def evaluate_over(expressions: Sequence[sympy.Expr], counts: Sequence[int], values: Values, count: int) -> np.ndarray:
    """The values of expressions over an index of `count` positions, side by side along a new last axis.

    An expression takes as many columns as its entry in `counts`, one for each position, or one column if that is 0.
    """
    families = {symbol for symbol, value in values.items() if isinstance(value, Family)}
    values = {symbol: value.array if symbol in families else value for symbol, value in values.items()}
    shapes = {s: np.shape(value)[: np.ndim(value) - (s in families)] for s, value in values.items()}
    shape = np.broadcast_shapes(*set(shapes.values()))
    flat = {}
    for symbol in set(parts(expressions)) & values.keys():
        last = (count,) if symbol in families else ()
        value = np.asarray(values[symbol], float)
        if shapes[symbol]:
            value = np.broadcast_to(value, shape + last)
        flat[symbol] = value.reshape(-1, *last)
    ends = np.cumsum([0, *(each or 1 for each in counts)])
    out = np.empty((math.prod(shape), ends[-1]))
    at_once = max(1, _MOST_VALUES_AT_ONCE // terms(expressions, count))
    with np.errstate(all="ignore"):
        for first in range(0, len(out), at_once):
            some = {s: value[first : first + at_once] if len(value) > 1 else value for s, value in flat.items()}
            for start, end, found in zip(ends, ends[1:], _at_points(tuple(expressions), some, count)):
                out[first : first + at_once, start:end] = found
    return out.reshape(*shape, ends[-1])
