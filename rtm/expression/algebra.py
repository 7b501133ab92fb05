"""Questions about expressions that expanding them would answer, answered without the expansion.

An expression is evaluated exactly, at a pseudo-random point, modulo a 127-bit prime, with each function an
arbitrary function of its arguments. A non-zero polynomial vanishes there with probability below 10^−30
(Schwartz-Zippel). Identities such as sin² + cos² = 1 go unseen, which errs on the safe side.
"""

import hashlib
from collections.abc import Callable, Collection
from functools import cache
from itertools import pairwise
from math import prod

import sympy

from rtm.expression import functions as fn

PRIME = 2**127 - 1
_MOST_CHECKED_DEGREE = 16  # above it, leading terms are assumed not to cancel; checking costs an evaluation per degree


def _arbitrary(*key: object) -> int:
    """A pseudo-random residue modulo PRIME, which is the same whenever the key is."""
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()) % PRIME


def _is_whole_power(node: sympy.Expr) -> bool:
    return bool((node.is_Pow or isinstance(node, fn.power)) and node.args[1].is_Integer)


def _residue(expression: sympy.Expr, point: Callable[[sympy.Symbol], int]) -> int:
    """The expression's value modulo PRIME, where `point` gives the value of each symbol."""

    @cache
    def residue(node: sympy.Expr) -> int:
        if node.is_Rational:
            return node.p * pow(node.q, PRIME - 2, PRIME) % PRIME
        if node.is_Symbol:
            return point(node)
        parts = [residue(part) for part in node.args]
        if node.is_Add or isinstance(node, fn.group):
            return sum(parts) % PRIME
        if node.is_Mul:
            return prod(parts) % PRIME
        if _is_whole_power(node):
            return pow(parts[0], int(node.args[1]) % (PRIME - 1), PRIME)
        if isinstance(node, fn.fma):
            return (parts[0] * parts[1] + parts[2]) % PRIME
        if isinstance(node, fn.absolute | fn.sqrt | fn.nan_to_zero) and not parts[0]:
            return 0
        return _arbitrary(type(node).__name__, parts)

    return residue(expression)


def vanishes(expression: sympy.Expr) -> bool:
    """Whether the expression is identically zero."""
    return expression == 0 or _residue(expression, lambda symbol: _arbitrary(symbol.name)) == 0


def degree(expression: sympy.Expr, variables: Collection[sympy.Symbol]) -> int | None:
    """The total degree in these variables, or None if it is no polynomial in them."""

    @cache
    def bound(node: sympy.Expr) -> float:
        """An upper bound on the degree, which ignores cancellation. It is ∞ for what is no polynomial."""
        if node.is_Atom:
            return int(node in variables)
        parts = [bound(part) for part in node.args]
        if node.is_Add or isinstance(node, fn.group) or not any(parts):
            return max(parts)
        if node.is_Mul:
            return sum(parts)
        if getattr(node, "is_linear", False):
            return max(parts)
        if isinstance(node, fn.where) and not parts[0]:
            return max(parts)
        if _is_whole_power(node) and node.args[1] > 0:
            return parts[0] * int(node.args[1])
        return float("inf")

    most = bound(expression)
    if most == float("inf"):
        return None
    if not 1 < most <= _MOST_CHECKED_DEGREE:
        return int(most)

    def on_a_line(s: int) -> int:
        """The expression's residue at the point s of a pseudo-random line, along which only the variables move."""

        def coordinate(x: sympy.Symbol) -> int:
            direction = _arbitrary(x.name, 1) if x in variables else 0
            return _arbitrary(x.name) + s * direction

        return _residue(expression, coordinate)

    # Leading terms may cancel: the degree is the order of the last finite difference that is not zero.
    differences = [on_a_line(s) for s in range(int(most) + 1)]
    found = 0
    while found < most:
        differences = [(b - a) % PRIME for a, b in pairwise(differences)]
        if not any(differences):
            break
        found += 1
    return found


def is_smooth(expression: sympy.Expr, variables: Collection[sympy.Symbol]) -> bool:
    """Whether the expression's form shows that it is smooth in these variables, everywhere."""

    @cache
    def smooth(node: sympy.Expr) -> bool:
        if node.is_Atom or node.free_symbols.isdisjoint(variables):
            return True
        if _is_whole_power(node):
            return bool(node.args[1] > 0) and smooth(node.args[0])
        if isinstance(node, fn.where):
            return node.args[0].free_symbols.isdisjoint(variables) and all(map(smooth, node.args))
        return (node.is_Add or node.is_Mul or node.meaning.smooth) and all(map(smooth, node.args))

    return smooth(expression)


def without(whole: sympy.Expr, part: sympy.Expr, variables: Collection[sympy.Symbol]) -> sympy.Expr:
    """whole − part, with the terms of `part` cancelled rather than subtracted in floating point."""

    def multiplied_out(node: sympy.Expr) -> sympy.Expr:
        """The node without its brackets, where a product that holds one sum in the variables is distributed over it."""
        if isinstance(node, fn.group):
            return multiplied_out(node.args[0])
        if node.is_Add:
            return sympy.Add(*map(multiplied_out, node.args))
        sums = [f for f in node.args if (f.is_Add or isinstance(f, fn.group)) and f.free_symbols & set(variables)]
        if node.is_Mul and len(sums) == 1:
            return sympy.Add(*(term * (node / sums[0]) for term in sympy.Add.make_args(multiplied_out(sums[0]))))
        return node

    return min(whole - part, multiplied_out(whole) - multiplied_out(part), key=sympy.count_ops)


def is_foreign(part: sympy.Expr, whole: sympy.Expr, variables: Collection[sympy.Symbol]) -> bool:
    """Is it plain that `part` is not made of terms of `whole`? Taking it away lowers neither degree nor size."""
    rest = without(whole, part, variables)
    before, after = degree(part, variables), degree(rest, variables)
    return before is not None and after is not None and after >= before and rest.count_ops() >= whole.count_ops()


def merged_powers(product: sympy.Expr) -> sympy.Expr:
    """x^a·x^b as x^(a+b), so that ∂ρ·ρ for ρ = x^a is not ∞·0 at x = 0."""
    exponents: dict[sympy.Expr, list[sympy.Expr]] = {}
    others = []
    for factor in sympy.Mul.make_args(product):
        if isinstance(factor, fn.power | fn.sqrt):
            exponent = factor.args[1] if isinstance(factor, fn.power) else sympy.S.Half
            exponents.setdefault(factor.args[0], []).append(exponent)
        else:
            others.append(factor)
    return sympy.Mul(*others, *(fn.raise_to(base, sympy.Add(*parts)) for base, parts in exponents.items()))


def guarded(coefficient: sympy.Expr, variables: Collection[sympy.Symbol]) -> sympy.Expr:
    """∂ρ·ρ with each product that the chain rule can make 0·∞ or ∞/∞ read as 0, as for √max(x, 0) below 0 or far
    along a logistic curve. A NaN that is ρ's own still reaches the path, through ρ·Δw."""

    def can_be_infinite(factor: sympy.Expr) -> bool:
        is_power = (factor.is_Pow and factor.exp < 0) or isinstance(factor, fn.power)
        return bool(is_power) and not factor.free_symbols.isdisjoint(variables)

    return coefficient.replace(lambda node: node.is_Mul and any(map(can_be_infinite, node.args)), fn.nan_to_zero)
