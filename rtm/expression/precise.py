"""Expressions evaluated with a thousand bits, so that a limit can be read off without rounding in the way."""

import operator
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, reduce
from typing import Any

import mpmath
import numpy as np
import sympy

from rtm.expression.evaluate import Values, parts
from rtm.expression.functions import MEANINGS

mp = mpmath.MPContext()  # our own, since mpmath's global one may be the user's
mp.prec = 1000
LARGEST_ARGUMENT = mp.mpf(2) ** 4000  # of a function: past it, mpmath would need more memory than there is


def _clipping(state_squared: Any, reach_squared: Any) -> Any:
    return min(1, (1 + mp.sqrt(state_squared)) / mp.sqrt(reach_squared)) if reach_squared else 1


def _power(base: Any, exponent: Any) -> Any:
    return mp.inf if not base and exponent < 0 else base**exponent


_FUNCTIONS: dict[str, Callable[..., Any]] = {  # those that mpmath lacks under the same name
    "group": lambda x: x,
    "power": _power,
    "absolute": abs,
    "log2": lambda x: mp.log(x, 2),
    "clipping": _clipping,
    "minimum": lambda a, b: b if b < a or b != b else a,  # NaN if either is, as in NumPy
    "maximum": lambda a, b: b if b > a or b != b else a,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "where": lambda c, a, b: a if c > 0 else b,
    "nan_to_zero": lambda x: x if x == x else 0,
    "finite_or_zero": lambda x: x if mp.isfinite(x) else 0,
    "exprel": lambda x: mp.expm1(x) / x if x else 1,
    "mod": operator.mod,
    "fma": lambda a, b, c: a * b + c,
}


@cache
def _function(label: str) -> Any:
    """The function of this name, for arrays of mpmath's numbers. It gives NaN where there is no real value."""
    # mpmath's own functions are costly, and a product rule gives them the same arguments many times over.
    function = _FUNCTIONS.get(label) or lru_cache(maxsize=1024)(getattr(mp, label))

    def real(*given: Any) -> Any:
        try:
            too_large = any(LARGEST_ARGUMENT < abs(each) < mp.inf for each in given)
            found = mp.nan if too_large else mp.convert(function(*given))
        except (ArithmeticError, ValueError):
            return mp.nan
        return mp.nan if isinstance(found, mp.mpc) else found

    return np.frompyfunc(real, MEANINGS[label].arity, 1)


exactly = np.frompyfunc(mp.convert, 1, 1)


def precisely(expressions: Sequence[sympy.Expr], values: Values) -> np.ndarray:
    """The values of the expressions as mpmath's numbers, along a new last axis. They must hold no signal."""
    known: dict[sympy.Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in parts(expressions):
            given = [known[argument] for argument in node.args]
            if node.is_Atom:
                found = mp.mpf(node.p) / node.q if node.is_Rational else exactly(values.get(node, mp.nan))
            elif node.is_Add or node.is_Mul:
                found = reduce(np.add if node.is_Add else np.multiply, given)
            else:
                found = _function("power" if node.is_Pow else node.label)(*given)
            known[node] = np.asarray(found, object)
    out = np.empty((*np.broadcast_shapes(*map(np.shape, values.values())), len(expressions)), object)
    for i, expression in enumerate(expressions):
        out[..., i] = known[expression][()]
    return out
