"""`drift_integral`: ∫μ(s, x) ds over a step, with x held still.

The integral is taken through sums, and past factors that hold no t. A signal or a table at a linear time has a
closed form. Whatever else is left gets Gauss's three-point rule, which is of order 6 where it is smooth.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import parts
from rtm.expression.functions import grouped
from rtm.expression.indexing import Total, opened, total
from rtm.model.equation import TIME, Equation, Sparse
from rtm.scheme.words import DT
from rtm.step.definition import UPTO

# The nodes and weights of Gauss's three-point rule on [0, 1].
GAUSS = [(sympy.Rational((1 + side * 0.6**0.5) / 2), sympy.Rational(5 if side else 8, 18)) for side in (-1, 0, 1)]


class Integral(NamedTuple):
    vector: Sparse
    sampled: tuple[sympy.Expr, ...]  # the parts that are left to Gauss's rule


def _signal_integral(signal: sympy.Expr) -> sympy.Expr | None:
    """The exact integral of a signal or a table over the step; None unless its time is linear in t."""
    time, *rest = signal.args
    primitive = fn.SIGNAL_INTEGRALS.get(signal.func) or signal.integral
    pace = time.diff(TIME)
    if pace.has(TIME):
        return None
    if any(fn.switches(part) for part in parts([time]) if part.has(TIME)):
        return None
    if pace == 0:
        return DT * signal
    exact = fn.group(primitive(time.xreplace({TIME: UPTO}), *rest) - primitive(time, *rest)) / grouped(pace)
    return exact if pace.is_Number else fn.where(fn.equal(pace, 0), DT * signal, exact)


@lru_cache(maxsize=64)
def integral(equation: Equation) -> Integral:
    """The drift's integral from t to t + dt, for each state."""
    sampled = []

    def by_gauss(node: sympy.Expr) -> sympy.Expr:
        sampled.append(node)
        values = (weight * grouped(node.xreplace({TIME: fn.group(TIME + place * DT)})) for place, weight in GAUSS)
        return DT * fn.group(sympy.Add(*values))

    @cache
    def over_step(node: sympy.Expr) -> sympy.Expr:
        if not node.has(TIME):
            return DT * grouped(node)
        if node.is_Add or node.is_Mul:
            fixed, varying = node.as_independent(TIME, as_Add=node.is_Add)
            if node.is_Add:
                return sympy.Add(*map(over_step, (fixed, *sympy.Add.make_args(varying))))
            return fixed * grouped(by_gauss(varying) if varying.is_Mul else over_step(varying))
        if isinstance(node, fn.group):
            return over_step(node.args[0])
        if isinstance(node, Total):
            index, count, body = opened(node)
            return total(index, count, over_step(body))
        if isinstance(node, fn.where) and not node.args[0].has(TIME):
            return fn.where(node.args[0], *map(over_step, node.args[1:]))
        exact = _signal_integral(node) if isinstance(node, fn.SIGNALS) else None
        return by_gauss(node) if exact is None else exact

    vector = dict(enumerate(map(over_step, equation.drift)))
    return Integral(vector, tuple(sampled))
