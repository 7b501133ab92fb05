"""Expressions over an index: an element of a family of values, a sum over the index, and their calculus.

Positions count from 0. INDEX is the one free index; a sum binds a symbol named after how deeply sums nest within it,
so that equal sums are equal expressions. Whatever works inside a sum opens it with a fresh symbol, and closes it
again through `total`, so that no symbol is ever captured.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.algebra import vanishes

INDEX = sympy.Symbol("i")
MOST_PRODUCTS = 8  # into which the body of a sum is separated; with more, the sum is left whole


@dataclass(frozen=True)
class Rows:
    """Where a symbol's values are, among the states, the noises or the rows of a buffer."""

    first: int
    count: int = 0  # of a family's elements; 0 for a single value
    stride: int = 1
    gap: int = 0  # further rows that lie between the first element and the second

    def at(self, position: sympy.Expr) -> sympy.Expr:
        """The row of the element at this position, as an expression."""
        skipped = self.gap * fn.minimum(position, 1)
        return self.first + self.stride * position + skipped if self.count else sympy.Integer(self.first)

    @property
    def all(self) -> np.ndarray:
        """The row of each element, in order."""
        positions = np.arange(self.count or 1)
        return self.first + self.stride * positions + np.where(positions > 0, self.gap, 0)


def packed(counts: Collection[int], first: int = 0) -> tuple[Rows, ...]:
    """Rows for symbols that lie one after another from row `first`. A count of 0 stands for a single value."""
    starts = np.cumsum([first, *(count or 1 for count in counts)]).tolist()
    return tuple(map(Rows, starts, counts))


def row_count(rows: Collection[Rows]) -> int:
    return sum(each.count or 1 for each in rows)


class _Binder(sympy.Function):
    """A function of (bound symbol, count, body), in which the bound symbol is not free."""

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return self.args[2].free_symbols - {self.args[0]}


def _refuse_evaluation(*arguments: Any) -> Any:
    raise TypeError("an expression with an index is evaluated by `arrays.evaluate_over`")


element = fn.opaque("element", fn.Meaning(2, _refuse_evaluation, True))  # (family, position)
Total = fn.opaque("total", fn.Meaning(3, _refuse_evaluation, True), base=_Binder)  # (bound symbol, count, body)
element.is_linear = Total.is_linear = True  # for `algebra.degree`
same = fn.opaque("same", fn.MEANINGS["equal"], lambda *_: 0, lambda *_: 0)  # Kronecker's δ of two positions
same.eval = classmethod(lambda _, a, b: sympy.Integer(int(a == b)) if (a - b).is_Number else None)


def own(family: sympy.Symbol, rows: Rows) -> sympy.Expr:
    """What a symbol stands for in the equation at INDEX: its element there, or itself if it is a single value."""
    return element(family, INDEX) if rows.count else family


def indices(node: sympy.Expr) -> set[sympy.Symbol]:
    """The indices that are free in the node: INDEX, and those of any sums round it."""
    return {symbol for symbol in node.free_symbols if symbol == INDEX or symbol.name.startswith("j_")}


def fresh() -> sympy.Symbol:
    """A new index for a sum, which differs from every other."""
    return sympy.Dummy("j_open")


def opened(node: sympy.Expr) -> tuple[sympy.Symbol, int, sympy.Expr]:
    """A sum's index, count and body, with a fresh index in place of the bound one."""
    bound, count, body = node.args
    return (index := fresh()), int(count), renamed(body, bound, index)


def renamed(node: sympy.Expr, old: sympy.Symbol, new: sympy.Symbol) -> sympy.Expr:
    """The node with the index `new` in place of each free `old`. `new` must be bound nowhere in the node."""

    @cache
    def visit(part: sympy.Expr) -> sympy.Expr:
        if part == old:
            return new
        return part.func(*map(visit, part.args)) if old in part.free_symbols else part

    return visit(node)


def depth(node: sympy.Expr) -> int:
    """How deeply sums nest in the node: 0 if it has none."""
    return max((int(each.args[0].name[2:]) for each in node.atoms(Total)), default=0)


def total(index: sympy.Symbol, count: int, body: sympy.Expr) -> sympy.Expr:
    """Σ body, for `index` from 0 to count − 1. Where a δ leaves a single term, it is that term."""
    if index not in body.free_symbols:
        return count * fn.grouped(body)
    for delta in sorted(body.atoms(same), key=sympy.default_sort_key):
        others = [position for position in delta.args if index not in position.free_symbols]
        fixes_index = index in delta.args and bool(others) and indices(delta) <= indices(body)
        if fixes_index and vanishes(body.xreplace({delta: 0})):
            return moved(body, others[0], index)
    bound = sympy.Symbol(f"j_{1 + depth(body)}")
    return Total(bound, count, renamed(body, index, bound))


def rewritten(node: sympy.Expr, change: Callable[[sympy.Expr], sympy.Expr], summing: Any = total) -> sympy.Expr:
    """The node with `change` applied to each symbol and each element, an element's position first.

    `summing` closes each sum again once its body has changed. It is `total` or `separated`.
    """

    @cache
    def visit(part: sympy.Expr) -> sympy.Expr:
        if isinstance(part, element):
            return change(element(part.args[0], visit(part.args[1])))
        if isinstance(part, Total):
            index, count, body = opened(part)
            return summing(index, count, visit(body))
        if part.is_Symbol:
            return change(part)
        return part.func(*map(visit, part.args)) if part.args else part

    return visit(node)


def moved(node: sympy.Expr, position: sympy.Expr, index: sympy.Symbol = INDEX) -> sympy.Expr:
    """The node with `position` in place of the index: u[i − 1] moved to i + 1 is u[i]."""
    return node if position == index else rewritten(node, lambda part: position if part == index else part)


def _varying_leaves(node: sympy.Expr, variables: Collection[sympy.Symbol]) -> Iterator[sympy.Expr]:
    """The outermost symbols, elements and sums in the node that hold any of the variables."""
    if not node.free_symbols.isdisjoint(variables):
        if node.is_Symbol or isinstance(node, element | Total):
            yield node
        else:
            yield from (leaf for part in node.args for leaf in _varying_leaves(part, variables))


def partials(node: sympy.Expr, variables: Collection[sympy.Symbol]) -> dict[sympy.Expr, sympy.Expr]:
    """The node's non-zero derivatives, by leaf.

    A leaf is a variable, an element of one, or a sum that holds one. Leaves are treated as independent.
    """
    leaves = sorted(set(_varying_leaves(node, variables)), key=sympy.default_sort_key)
    fixed = sorted(node.atoms(element, Total).difference(leaves), key=sympy.default_sort_key)
    names = {part: sympy.Symbol(f"leaf{k}") for k, part in enumerate([*leaves, *fixed])}
    plain = node.xreplace(names)
    back = {name: part for part, name in names.items()}
    return {leaf: slope.xreplace(back) for leaf in leaves if (slope := plain.diff(names[leaf])) != 0}


def chained(
    node: sympy.Expr,
    variables: Collection[sympy.Symbol],
    term: Callable[[sympy.Expr, sympy.Expr], sympy.Expr],
    factor: sympy.Expr = sympy.S.One,
) -> sympy.Expr:
    """The chain rule: the sum of term(factor·slope, leaf) over each variable and element that the node holds."""
    terms = []
    for leaf, slope in partials(node, variables).items():
        if isinstance(leaf, Total):
            index, count, body = opened(leaf)
            terms.append(separated(index, count, chained(body, variables, term, factor * slope)))
        else:
            terms.append(term(factor * slope, leaf))
    return sympy.Add(*terms)


def separated(index: sympy.Symbol, count: int, body: sympy.Expr) -> sympy.Expr:
    """Σ body over `index`, with the other indices taken out of the sum where that costs no accuracy.

    They are taken out through sums and products, and through the sine or cosine of a sum. What is left is then added up
    once, and not once for each i.
    """
    has_other_indices = bool(indices(body) - {index})
    if body.is_Mul and not has_other_indices:
        outer = sympy.Mul(*(factor for factor in body.args if index not in factor.free_symbols))
        return outer * total(index, count, sympy.Mul(*(factor for factor in body.args if index in factor.free_symbols)))
    products = _products(body, index) if has_other_indices else None
    if products is None:
        terms = sympy.Add.make_args(body)
        return total(index, count, body) if len(terms) == 1 else sympy.Add(*_sums_by_delta(index, count, terms))
    return sympy.Add(*(outer * total(index, count, inner) for outer, inner in products))


def _sums_by_delta(index: sympy.Symbol, count: int, terms: tuple[sympy.Expr, ...]) -> list[sympy.Expr]:
    """A sum for each term that has a δ, so that the δ can collapse it, and one sum for all the other terms."""
    with_delta = [term for term in terms if term.has(same)]
    rest = sympy.Add(*(term for term in terms if term not in with_delta))
    return [total(index, count, part) for part in (*with_delta, rest)]


def _products(node: sympy.Expr, index: sympy.Symbol) -> list[tuple[sympy.Expr, sympy.Expr]] | None:
    """Pairs (outer, inner) such that the node is Σ outer·inner, or None if it cannot be written so.

    Each outer is free of `index`, and each inner is free of all other indices.
    """
    if index not in (free := indices(node)):
        return [(fn.grouped(node), sympy.S.One)]
    if free == {index}:
        return [(sympy.S.One, fn.grouped(node))]
    if isinstance(node, fn.sin | fn.cos):
        terms = _products(node.args[0], index)
        if terms is None or any(indices(outer) and indices(inner) for outer, inner in terms):
            return None
        # The angle is a + b, where only b holds the index.
        a = sympy.Add(*(outer * inner for outer, inner in terms if index not in inner.free_symbols))
        b = sympy.Add(*(outer * inner for outer, inner in terms if index in inner.free_symbols))
        if isinstance(node, fn.sin):
            return [(fn.sin(a), fn.cos(b)), (fn.cos(a), fn.sin(b))]
        return [(fn.cos(a), fn.cos(b)), (-fn.sin(a), fn.sin(b))]
    if not (node.is_Add or node.is_Mul or isinstance(node, fn.group)):
        return None
    parts = [found for part in node.args if (found := _products(part, index)) is not None]
    if len(parts) < len(node.args):
        return None
    # A product of two differences, multiplied out, would cancel far from the origin.
    if node.is_Mul and sum(len(part) > 1 for part in parts) > 1:
        return None
    products = parts[0]
    for part in parts[1:]:
        products = [(a * c, b * d) for a, b in products for c, d in part] if node.is_Mul else products + part
    return products if len(products) <= MOST_PRODUCTS else None
