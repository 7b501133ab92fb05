"""The functions of the model language: for each, its NumPy meaning and its derivatives.

SymPy sees them as opaque. It then does sums, products and the chain rule, and none of the rewriting (through
complex numbers, Piecewise or DiracDelta) that would make an expression mean something other than it says.
A condition is the number 1 or 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from rtm.expression.table import Table
from rtm.simd import SIGNAL_TERMS


@dataclass(frozen=True)
class Meaning:
    """What a function computes, apart from its SymPy class."""

    arity: int
    numpy: Callable[..., Any]
    smooth: bool  # infinitely differentiable on all of the real line


MEANINGS: dict[str, Meaning] = {}
_MOST_PLAIN_POWER = 8  # the largest whole exponent that is left to SymPy
_EXPREL_SERIES_RADIUS = sympy.Rational(1, 4)  # within it, the slope of exprel is taken from its Taylor series
_EXPREL_SERIES_TERMS = 12  # at that radius, the first term left out is about 10^−17


def opaque(name: str, meaning: Meaning, *partials: Callable[..., Any], base: type = sympy.Function) -> Any:
    """A new SymPy function class, of which SymPy knows only the partial derivatives.

    `partials` has one function of all the arguments for each argument. Without them, the derivative is NaN.
    """

    def fdiff(self: sympy.Function, argindex: int = 1) -> sympy.Expr:
        return sympy.sympify(partials[argindex - 1](*self.args), strict=True) if partials else _no_derivative()

    # A private class name, since SymPy evaluates any function that shares its name with one of mpmath's.
    members = {"fdiff": fdiff, "nargs": meaning.arity, "label": name, "meaning": meaning}
    return type(f"rtm_{name}", (base,), members | {"is_commutative": True, "is_number": False})


def _function(name: str, numpy: Callable[..., Any], *partials: Callable[..., Any], smooth: bool = False) -> Any:
    """A new opaque function with one argument for each partial derivative, entered in MEANINGS."""
    MEANINGS[name] = Meaning(len(partials), numpy, smooth)
    return opaque(name, MEANINGS[name], *partials)


def _zero_slope(*arguments: Any) -> int:
    return 0


def _signal(wave: Callable[[np.ndarray], np.ndarray]) -> Callable[[Any, Any], np.ndarray]:
    """The function (t, β) -> Σ_k 2^(−βk)·wave(d_k), where d_k is the distance from 2^k·t to the nearest integer."""

    def signal(t: Any, beta: Any) -> np.ndarray:
        k = np.arange(SIGNAL_TERMS)
        scaled = np.multiply.outer(t - np.rint(t), 2.0**k)
        return (2.0 ** -np.multiply.outer(beta, k) * wave(np.abs(scaled - np.rint(scaled)))).sum(axis=-1)

    return signal


def _signal_integral(wave: Callable[[np.ndarray], np.ndarray]) -> Callable[[Any, Any], np.ndarray]:
    """The integral of a signal from 0 to t. Here `wave` is the integral of the signal's wave, on [−½, ½]."""

    def integral(t: Any, beta: Any) -> np.ndarray:
        k = np.arange(SIGNAL_TERMS)
        scaled = np.multiply.outer(t - np.rint(t), 2.0**k)
        return (2.0 ** -np.multiply.outer(1 + beta, k) * wave(scaled - np.rint(scaled))).sum(axis=-1)

    return integral


def _no_derivative(*arguments: Any) -> sympy.Expr:
    return sympy.Symbol("undefined")  # evaluates to NaN


def _by_element(function: Callable[[float], float]) -> Callable[[Any], np.ndarray]:
    return lambda x: np.asarray(np.frompyfunc(function, 1, 1)(x), float)


def _exprel_slope(x: sympy.Expr) -> sympy.Expr:
    """The derivative of exprel(x) = (e^x − 1)/x. Near 0 the quotient would cancel, so there it is a Taylor series."""
    series = sympy.S.Zero
    for k in range(_EXPREL_SERIES_TERMS, 0, -1):
        series = fma(series, x, sympy.Rational(k, math.factorial(k + 1)))
    return where(less(absolute(x), _EXPREL_SERIES_RADIUS), series, (exp(x) - exprel(x)) / grouped(x))


def raise_to(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. Small whole powers are left to SymPy, which may combine them; the rest are opaque."""
    if exponent == sympy.S.Half:
        return sqrt(base)
    if exponent.is_Integer and abs(exponent) <= _MOST_PLAIN_POWER:
        return (group(base) if base.is_Mul or base.is_Pow else base) ** exponent
    return power(base, exponent)


def times(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    """a·b as written. SymPy would turn 0.1·(x − 3) into 0.1x − 0.3, which is not 0 at x = 3."""
    if a.is_Add and b.is_Number:
        a, b = b, a
    return a * group(b) if a.is_Number and b.is_Add and abs(a) != 1 else a * b


def grouped(expression: sympy.Expr) -> sympy.Expr:
    """The expression in brackets that SymPy cannot multiply out. A symbol or a number needs none."""
    return expression if expression.is_Atom else group(expression)


group = _function("group", lambda x: x, lambda x: 1, smooth=True)  # brackets that SymPy must leave alone
power: Any = _function("power", np.power, lambda x, y: y * raise_to(x, y - 1), lambda x, y: power(x, y) * log(x))
sqrt: Any = _function("sqrt", np.sqrt, lambda x: 1 / (2 * sqrt(x)))
exp: Any = _function("exp", np.exp, lambda x: exp(x), smooth=True)
expm1 = _function("expm1", np.expm1, lambda x: exp(x), smooth=True)
log: Any = _function("log", np.log, lambda x: 1 / x)
log1p = _function("log1p", np.log1p, lambda x: 1 / (1 + x))
log2 = _function("log2", np.log2, lambda x: 1 / (x * log(2)))
log10 = _function("log10", np.log10, lambda x: 1 / (x * log(10)))
sin = _function("sin", np.sin, lambda x: cos(x), smooth=True)
cos: Any = _function("cos", np.cos, lambda x: -sin(x), smooth=True)
tan: Any = _function("tan", np.tan, lambda x: 1 + tan(x) ** 2)
asin = _function("asin", np.arcsin, lambda x: 1 / sqrt(1 - x**2))
acos = _function("acos", np.arccos, lambda x: -1 / sqrt(1 - x**2))
atan = _function("atan", np.arctan, lambda x: 1 / (1 + x**2), smooth=True)
sinh = _function("sinh", np.sinh, lambda x: cosh(x), smooth=True)
cosh: Any = _function("cosh", np.cosh, lambda x: sinh(x), smooth=True)
tanh: Any = _function("tanh", np.tanh, lambda x: 1 - tanh(x) ** 2, smooth=True)
asinh = _function("asinh", np.arcsinh, lambda x: 1 / sqrt(1 + x**2), smooth=True)
acosh = _function("acosh", np.arccosh, lambda x: 1 / sqrt(x**2 - 1))
atanh = _function("atanh", np.arctanh, lambda x: 1 / (1 - x**2))
_TWO_OVER_ROOT_PI = sympy.Rational(2 / math.sqrt(math.pi))
erf = _function("erf", _by_element(math.erf), lambda x: _TWO_OVER_ROOT_PI * exp(-(grouped(x) ** 2)), smooth=True)
erfc = _function("erfc", _by_element(math.erfc), lambda x: -_TWO_OVER_ROOT_PI * exp(-(grouped(x) ** 2)), smooth=True)
exprel: Any = _function(
    "exprel", lambda x: np.select([x == 0, x == np.inf], [1.0, np.inf], np.expm1(x) / x), _exprel_slope, smooth=True
)
hypot: Any = _function("hypot", np.hypot, lambda a, b: a / hypot(a, b), lambda a, b: b / hypot(a, b))
atan2 = _function("atan2", np.arctan2, lambda y, x: x / hypot(x, y) ** 2, lambda y, x: -y / hypot(x, y) ** 2)
mod = _function("mod", np.mod, lambda x, m: 1, lambda x, m: -floor(x / m))
absolute: Any = _function("absolute", np.abs, lambda x: sign(x))
sign: Any = _function("sign", np.sign, _zero_slope)
floor: Any = _function("floor", np.floor, _zero_slope)
minimum = _function("minimum", np.minimum, lambda a, b: less(a, b), lambda a, b: less_equal(b, a))
maximum = _function("maximum", np.maximum, lambda a, b: less(b, a), lambda a, b: less_equal(a, b))
less: Any = _function("less", lambda a, b: np.less(a, b) * 1.0, _zero_slope, _zero_slope)
less_equal: Any = _function("less_equal", lambda a, b: np.less_equal(a, b) * 1.0, _zero_slope, _zero_slope)
equal = _function("equal", lambda a, b: np.equal(a, b) * 1.0, _zero_slope, _zero_slope)
takagi = _function("takagi", _signal(lambda d: 1 - 4 * d), _no_derivative, _no_derivative)
weierstrass = _function("weierstrass", _signal(lambda d: np.cos(2 * np.pi * d)), _no_derivative, _no_derivative)
where: Any = _function("where", lambda c, a, b: np.where(c > 0, a, b), _zero_slope, _zero_slope, _zero_slope)


def _where_derivative(self: sympy.Function, symbol: sympy.Symbol) -> sympy.Expr:
    """Choose between the derivatives. The chain rule would multiply the unused one, which may be NaN, by 0."""
    condition, a, b = self.args
    a, b = a.diff(symbol), b.diff(symbol)
    return a if a == b else where(condition, a, b)


where._eval_derivative = _where_derivative

# For each function that is not smooth everywhere, the expressions whose zeros are the places where it is not.
_SWITCHES: dict[tuple[Any, ...], Callable[..., list[sympy.Expr]]] = {
    (sqrt, log, log2, log10, absolute, sign): lambda x: [x],
    (asin, acos, atanh): lambda x: [1 - x, 1 + x],
    (minimum, maximum, less, less_equal, equal): lambda a, b: [a - b],
    (power, sympy.Pow): lambda x, y: [] if y.is_Integer and y >= 0 else [x],
    (log1p,): lambda x: [1 + x],
    (acosh,): lambda x: [x - 1],
    (tan,): lambda x: [cos(x)],
    (floor,): lambda x: [sin(sympy.Rational(np.pi) * grouped(x))],
    (mod,): lambda x, m: [sin(sympy.Rational(np.pi) * grouped(x) / grouped(m))],
    (hypot,): lambda a, b: [hypot(a, b)],
    (atan2,): lambda y, x: [y],
}
JUMPS = sign, floor, where, mod, atan2  # where their first argument passes a switch


class Measured(sympy.Function):
    """A table's value at a time. Each table has a class of its own: see `tabulated`."""

    table: Table
    slot: int  # the table's place among its model's
    integral: Any  # the function that is its integral over time


class MeasuredIntegral(sympy.Function):
    """A table's integral from its first row to a time."""

    table: Table
    slot: int


def tabulated(table: Table, slot: int) -> Any:
    """A new subclass of `Measured` that reads this table, which is the model's input number `slot`."""
    made = opaque(f"input{slot}", Meaning(1, table.at, False), base=Measured)
    made.integral = opaque(f"input{slot}_integral", Meaning(1, table.integral, False), base=MeasuredIntegral)
    made.table = made.integral.table = table
    made.slot = made.integral.slot = slot
    return made


SIGNALS = takagi, weierstrass, Measured  # functions of time that may be rough everywhere


def switches(node: sympy.Expr) -> list[sympy.Expr]:
    """The expressions whose zeros are the places where this node's own function is not smooth."""
    if isinstance(node, Measured):
        return [node.args[0] - sympy.Rational(time) for time in node.table.landmarks]
    return next((of(*node.args) for kinds, of in _SWITCHES.items() if isinstance(node, kinds)), [])


# What the schemes need besides; users cannot call these.
clipping = _function(
    "clipping", lambda x2, r2: np.minimum(1, (1 + np.sqrt(x2)) / np.sqrt(r2)), _zero_slope, _zero_slope
)
SIGNAL_INTEGRALS = {  # from 0 to t
    signal: _function(f"{signal.label}_integral", _signal_integral(wave), _no_derivative, _no_derivative)
    for signal, wave in (
        (takagi, lambda s: s * (1 - 2 * np.abs(s))),
        (weierstrass, lambda s: np.sin(2 * np.pi * s) / (2 * np.pi)),
    )
}
fma: Any = _function(
    "fma", lambda a, b, c: a * b + c, lambda a, b, c: b, lambda a, b, c: a, lambda a, b, c: 1, smooth=True
)
nan_to_zero = _function("nan_to_zero", lambda x: np.where(np.isnan(x), 0, x), lambda x: 1)
finite_or_zero = _function("finite_or_zero", lambda x: np.where(np.isfinite(x), x, 0), _zero_slope)

# fmt: off
OF_ONE_ARGUMENT: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    f.label: f for f in (sqrt, exp, expm1, log, log1p, log2, log10, sin, cos, tan, asin, acos, atan,
                         sinh, cosh, tanh, asinh, acosh, atanh, sign, floor, erf, erfc, exprel)
} | {"abs": absolute, "ln": log, "ceil": lambda x: -floor(-x), "arcsin": asin, "arccos": acos, "arctan": atan,
     "arcsinh": asinh, "arccosh": acosh, "arctanh": atanh,
     "heaviside": lambda x: group(1 + sign(x)) / 2}
# fmt: on
