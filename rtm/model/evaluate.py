"""Expressions evaluated with NumPy, for checks and analysis. Paths are computed by compiled kernels instead."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from rtm.model.functions import MEANINGS


def as_float(number: sympy.Rational) -> float:
    """The nearest double, or ±∞."""
    try:
        return number.p / number.q
    except OverflowError:
        return math.inf if number.p > 0 else -math.inf


def evaluate(expressions: Sequence[sympy.Expr], values: Mapping[sympy.Symbol, Any]) -> np.ndarray:
    """The values of the expressions, along a new last axis. A symbol that is given no value is NaN."""
    known: dict[sympy.Expr, Any] = {symbol: np.asarray(value, dtype=float) for symbol, value in values.items()}
    shape = np.broadcast_shapes(*{value.shape for value in known.values()})

    def value_of(node: sympy.Expr) -> Any:
        if node in known:
            return known[node]
        parts = [value_of(part) for part in node.args]
        if node.is_Atom:
            result = np.float64(as_float(node) if node.is_Rational else math.nan)
        elif node.is_Add:
            result = sum(parts[1:], parts[0])
        elif node.is_Mul:
            result = math.prod(parts[1:], start=parts[0])
        else:
            result = np.power(*parts) if node.is_Pow else MEANINGS[node.label].numpy(*parts)
        known[node] = result
        return result

    out = np.empty((*shape, len(expressions)))
    with np.errstate(all="ignore"):
        for i, expression in enumerate(expressions):
            out[..., i] = value_of(expression)
    return out
