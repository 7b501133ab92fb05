"""How fast an expression's slope can grow far from the origin, read from its form.

Each part has two exponents: its size is O(‖x‖^size), and its slope O(‖x‖^slope). A negative one holds only for a part
in a single variable, since where there are several, that one may stay small while the others grow.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import sympy

from rtm.expression import functions as fn
from rtm.expression.algebra import degree

ZERO = sympy.S.Zero


class _NoBound(Exception):
    """The form of an expression gives no power that bounds its growth."""


class _Orders(NamedTuple):
    """The exponents of ‖x‖ that bound a sub-expression's size and its slope."""

    size: sympy.Expr
    slopes: tuple[sympy.Expr, ...]  # the slope's is the largest of these; none where it is flat

    def floored(self) -> "_Orders":
        """The same exponents, with each raised to at least 0."""
        return _Orders(_largest([self.size, ZERO]), (_largest([*self.slopes, ZERO]),) if self.slopes else ())


def _largest(exponents: Iterable[sympy.Expr]) -> sympy.Expr:
    """The maximum of exponents that may hold parameters. Of those that differ by a number, only the largest stays."""
    best: dict[sympy.Expr, sympy.Expr] = {}
    for exponent in exponents:
        number, rest = exponent.as_coeff_Add()
        best[rest] = max(best.get(rest, number), number)
    return reduce(fn.maximum, (rest + number for rest, number in best.items()))


def _sum(terms: Sequence[_Orders]) -> _Orders:
    return _Orders(
        _largest(term.size for term in terms), tuple(dict.fromkeys(s for term in terms for s in term.slopes))
    )


def _product(factors: Sequence[_Orders]) -> _Orders:
    size = sympy.Add(*(factor.size for factor in factors))
    slopes = (size - factor.size + s for factor in factors for s in factor.slopes)  # the product rule
    return _Orders(size, tuple(dict.fromkeys(slopes)))


def growth(expressions: Sequence[sympy.Expr], variables: Collection[sympy.Symbol]) -> sympy.Expr | None:
    """An exponent ξ ≥ 0 such that the slopes of all the expressions are O(‖x‖^ξ), or None if their form gives none."""
    variables = set(variables)

    def variables_in(node: sympy.Expr) -> frozenset[sympy.Symbol]:
        return frozenset(node.free_symbols & variables)

    @cache
    def orders(node: sympy.Expr) -> _Orders:
        if (whole := degree(node, variables)) is not None:
            return _Orders(sympy.Integer(whole), (sympy.Integer(whole - 1),) if whole else ())
        if isinstance(node, fn.less | fn.less_equal | fn.equal | fn.sign):
            return _Orders(ZERO, ())
        has_one_variable = len(variables_in(node)) == 1

        def floored_if_several(parts: Iterable[_Orders]) -> list[_Orders]:
            return [part if has_one_variable else part.floored() for part in parts]

        if node.is_Mul:
            groups = defaultdict(list)
            for factor in node.args:
                groups[variables_in(factor)].append(orders(factor))
            return _product(floored_if_several(map(_product, groups.values())))
        if node.is_Add or isinstance(node, fn.group | fn.absolute | fn.minimum | fn.maximum | fn.hypot | fn.where):
            terms = node.args[1:] if isinstance(node, fn.where) else node.args
            return _sum(floored_if_several(map(orders, terms)))
        if isinstance(node, fn.nan_to_zero):
            return orders(node.args[0])
        if isinstance(node, fn.atan2) and not all(map(variables_in, node.args)):
            return orders(fn.atan(*filter(variables_in, node.args)))
        if any(map(variables_in, node.args[1:])):
            raise _NoBound
        size, slopes = orders(node.args[0])
        if node.is_Pow or isinstance(node, fn.power | fn.sqrt):
            exponent = sympy.S.Half if isinstance(node, fn.sqrt) else node.args[1]
            if exponent.is_negative and not has_one_variable:
                raise _NoBound
            return floored_if_several([_Orders(exponent * size, tuple((exponent - 1) * size + s for s in slopes))])[0]
        if isinstance(node, fn.tanh | fn.atan | fn.erf | fn.erfc):  # they level off
            decay = 2 * size if has_one_variable and size.is_positive is True else ZERO
            return _Orders(ZERO, tuple(s - decay for s in slopes))
        if isinstance(node, fn.sin | fn.cos | fn.mod):
            return _Orders(ZERO, slopes)
        if isinstance(node, fn.floor):
            return _Orders(_largest([size, ZERO]), ())
        raise _NoBound

    try:
        return _largest([ZERO, *(slope for expression in expressions for slope in orders(expression).slopes)])
    except _NoBound:
        return None
