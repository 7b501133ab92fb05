"""Python's operators on a kernel's values. Integers are signed, and each operation on doubles is one of IEEE-754's."""

import ast
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir

from rtm.simd.value import REAL, TRUTH, WORD, Value, fma, select

_RANKS = TRUTH, WORD, REAL  # each type can be widened to those after it
_ODD_DIVISOR_LIMIT = 2**40  # a Pack is divided by an odd constant below this with `_over_odd`
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
}
_COMPARISONS: dict[type, tuple[str, Callable[[Any, Any], bool]]] = {
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
}


def as_value(builder: ir.IRBuilder, x: Any) -> Value:
    if isinstance(x, Value):
        return x
    if not isinstance(x, int | float):
        raise TypeError(f"{x!r} is not a number")
    if isinstance(x, bool):
        return Value(builder, TRUTH(x))
    return Value(builder, WORD(x) if isinstance(x, int) else REAL(x))


def common_type(*values: Value, least: ir.Type = TRUTH) -> ir.Type:
    """The narrowest type, no narrower than `least`, to which all the values can be widened."""
    if width := max(value.width for value in values):
        return ir.VectorType(REAL, width)
    return _RANKS[max(_RANKS.index(element) for element in (least, *(value.element for value in values)))]


def widened(x: Value, kind: ir.Type) -> Value:
    """x converted to a type that is at least as wide. The order is truth value, integer, double, Pack."""
    if x.ir.type == kind:
        return x
    if x.width or kind in _RANKS[: _RANKS.index(x.element)]:
        raise TypeError(f"a {x.ir.type} cannot become a {kind}")
    if x.element == TRUTH:
        return widened(Value(x.builder, x.builder.zext(x.ir, WORD)), kind)
    if x.element == WORD:
        return widened(Value(x.builder, x.builder.sitofp(x.ir, REAL)), kind)
    return x.spread(kind.count)


def _alike(builder: ir.IRBuilder, a: Any, b: Any, least: ir.Type = WORD) -> tuple[Value, Value]:
    """Both operands as Values of their common type."""
    a, b = as_value(builder, a), as_value(builder, b)
    kind = common_type(a, b, least=least)
    return widened(a, kind), widened(b, kind)


def _over_odd(x: Value, divisor: float) -> Value:
    """x/divisor to the bit, for an odd whole divisor, without the slow divider.

    The remainder of a first guess is exact, and the quotient lies at least 1/(2·divisor) of an ulp from a tie, so one
    correction rounds it rightly, subnormal or not.
    """
    guess = x * (1 / divisor)
    excess = fma(guess, divisor, -x)
    return fma(select(excess < 1e308, excess, 1e308), -1 / divisor, guess)  # an infinite x has the excess NaN


def arithmetic(builder: ir.IRBuilder, sign: type, left: Any, right: Any) -> Any:
    """`left sign right`, where `sign` is a class such as ast.Add. Two Python integers give a Python one, but for /."""
    if isinstance(left, int) and isinstance(right, int) and sign is not ast.Div:
        return _ARITHMETIC[sign](left, right)
    a, b = _alike(builder, left, right, REAL if sign is ast.Div else WORD)
    is_odd_constant = isinstance(right, float) and 1 < right < _ODD_DIVISOR_LIMIT and right % 2 == 1
    if sign is ast.Div and a.width and is_odd_constant:
        return _over_odd(a, right)
    if sign is ast.RShift:
        return Value(builder, builder.ashr(a.ir, b.ir))
    if sign not in (ast.FloorDiv, ast.Mod):
        return _ARITHMETIC[sign](a, b)
    is_power_of_two = isinstance(right, int) and right > 0 and right.bit_count() == 1
    if is_power_of_two:
        return a & (right - 1) if sign is ast.Mod else arithmetic(builder, ast.RShift, a, right.bit_length() - 1)
    # LLVM rounds a quotient toward zero, and Python rounds it down. They differ if it is negative and not exact.
    toward_zero = Value(builder, builder.sdiv(a.ir, b.ir))
    is_above = compare(builder, ast.Lt, a ^ b, 0) & ~(toward_zero * b).equals(a)
    quotient = toward_zero - widened(is_above, WORD)
    return quotient if sign is ast.FloorDiv else a - quotient * b


def negative(builder: ir.IRBuilder, x: Any) -> Any:
    is_integer_value = isinstance(x, Value) and x.element != REAL
    return arithmetic(builder, ast.Sub, 0, x) if is_integer_value else -x


def compare(builder: ir.IRBuilder, sign: type, left: Any, right: Any) -> Any:
    """`left sign right`, where `sign` is a class such as ast.Lt. Two constants give a Python bool."""
    if sign is ast.NotEq:
        return compare(builder, ast.Eq, compare(builder, ast.Eq, left, right), 0)
    text, function = _COMPARISONS[sign]
    if not isinstance(left, Value) and not isinstance(right, Value):
        return function(left, right)
    a, b = _alike(builder, left, right)
    if a.width:
        raise TypeError("Packs are compared with the library's functions, lane by lane")
    return Value(builder, (builder.fcmp_ordered if a.element == REAL else builder.icmp_signed)(text, a.ir, b.ir))


def truth(builder: ir.IRBuilder, x: Any) -> Any:
    """Python's `bool(x)`: a Python bool if x is a constant, or else a Value."""
    if not isinstance(x, Value):
        return bool(x)
    return x if x.element == TRUTH else ~compare(builder, ast.Eq, x, 0)


def _extreme(sign: type) -> Callable[..., Any]:
    """Python's `min` for ast.Lt, or its `max` for ast.Gt."""

    def chosen(builder: ir.IRBuilder, a: Any, b: Any) -> Any:
        if isinstance(is_second := compare(builder, sign, b, a), bool):
            return b if is_second else a
        return select(is_second, *_alike(builder, b, a))

    return lambda builder, *values: reduce(partial(chosen, builder), values)


def _whole(builder: ir.IRBuilder, x: Any) -> Any:
    """Python's `int(x)`."""
    if not isinstance(x, Value):
        return int(x)
    return Value(builder, builder.fptosi(x.ir, WORD)) if x.element == REAL else widened(x, WORD)


BUILT_IN: dict[Any, Callable[..., Any]] = {min: _extreme(ast.Lt), max: _extreme(ast.Gt), int: _whole}
