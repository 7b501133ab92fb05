"""The sums, products and functions of a formula, entry by entry. A few rules arrange them, the same for every scheme.

- In a sum of vectors, the increments are added up first and the state last, and h·a + b is rounded once.
- A divisor that serves several states, or a whole run, is inverted once.
- An even power of a norm takes no root, and nor does the usual clipping factor while it is 1.

Stored results depend on these rules in their last bits, and so on how the symbols' names sort.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import permutations
from typing import TypeAlias

import sympy

from rtm.expression import functions as fn
from rtm.expression.functions import grouped
from rtm.model.equation import Equation, Sparse
from rtm.scheme import words
from rtm.scheme.formula import Formula
from rtm.scheme.words import DT, H
from rtm.step import elements
from rtm.step.coefficients import involved
from rtm.step.definition import Vector

ZERO = sympy.S.Zero
# A number or a vector. In a section, a number that has the index is held as a vector too: see `model.names`.
Value: TypeAlias = sympy.Expr | Sparse


def entry_of(value: Value, i: int) -> sympy.Expr:
    """Entry i of a vector; a number stands for each entry."""
    return value.get(i, ZERO) if isinstance(value, dict) else value


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. A numeric base is hidden from SymPy, which would make 1/0 a symbol."""
    return (fn.group(base) if base.is_Number or not base.is_Atom else base) ** exponent


def split(terms: Iterable[sympy.Expr], step: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
    """a and b, where the terms add up to step·a + b."""
    scaled = {term: term.is_Mul and step in term.args for term in terms}
    return sympy.Add(*(t / step for t in scaled if scaled[t])), sympy.Add(*(t for t in scaled if not scaled[t]))


class Entrywise(ABC):
    """Writes out the arithmetic of a formula for one equation.

    In every method, `k` is the noise that `dw` and `diffusion` mean inside a sum; outside one it is None.
    """

    step = H

    def __init__(self, equation: Equation, formula: Formula) -> None:
        self.equation, self.formula, self.kind = equation, formula, formula.kind
        self.stages = {stage.symbol: stage for stage in formula.stages}
        self.fixed = {H, DT, words.N, words.HORIZON, words.XI, *formula.constants}
        self._unknown: dict[sympy.Symbol, Value] = {}  # the stage that is being solved for

    @abstractmethod
    def value(self, node: sympy.Expr, k: int | None = None) -> Value:
        """A part of the formula, written out."""

    def dense(self, value: Value) -> Vector:
        """A value as a tuple with an entry for every state, zeros included."""
        return tuple(self._in_row(entry_of(value, i), i) for i in range(len(self.equation.x)))

    def _in_row(self, value: sympy.Expr, i: int) -> sympy.Expr:
        """What `value` is in row i. Among particles, a norm differs between families and single states."""
        if not self.equation.has_particles:
            return value
        return elements.resolved(value, bool(self.equation.state_rows[i].count))

    def _squared_norm(self, vector: Sparse) -> sympy.Expr:
        return elements.over_states(self.equation, {i: grouped(entry) ** 2 for i, entry in vector.items()})

    def _added(self, terms: list[Value], is_vector: bool) -> Value:
        """The sum of numbers and vectors. A number is added to every entry."""
        if not (is_vector or any(isinstance(term, dict) for term in terms)):
            return sympy.Add(*terms)
        everywhere = any(not isinstance(term, dict) and term != 0 for term in terms)
        vectors = (term for term in terms if isinstance(term, dict))
        rows = range(len(self.equation.x)) if everywhere else sorted(set().union(*vectors))
        return {i: sympy.Add(*(entry_of(term, i) for term in terms)) for i in rows}

    def _grouped(self, value: Value) -> Value:
        return {i: grouped(entry) for i, entry in value.items()} if isinstance(value, dict) else grouped(value)

    def _sum(self, node: sympy.Expr, k: int | None) -> Value:
        """A sum, with the state and the stages added last, and step·a + b as one fused operation."""
        is_vector = self.kind(node).is_vector
        named = [term for term in node.args if term.is_Symbol and (self.kind(term).is_vector or term in self.stages)]
        others = [term for term in node.args if term not in named]
        a, b = split(others, self.step) if is_vector else (ZERO, ZERO)
        if a == 0:
            rest = self._added([self.value(term, k) for term in others], is_vector)
        else:
            pairs = zip(self.dense(self.value(a, k)), self.dense(self.value(b, k)))
            rest = {
                i: fn.fma(self.step, u, v) if u != 0 and v != 0 else self.step * grouped(u) + v
                for i, (u, v) in enumerate(pairs)
            }
        if not named:
            return rest
        terms = [*(self.value(term, k) for term in named), rest]
        return self._added([self._grouped(each) for each in terms], is_vector)

    def _product(self, node: sympy.Expr, k: int | None) -> Value:
        """A product, with its numbers gathered into one factor of the vectors."""
        vectors: list[Sparse] = []
        above, below = sympy.S.One, sympy.S.One
        for factor in node.args:
            if isinstance(value := self.value(factor, k), dict):
                vectors.append(value)
            elif factor.is_Pow and factor.exp < 0 and not factor.free_symbols <= self.fixed:
                below *= value
            else:
                above *= grouped(value)
        if not vectors:
            return above * below
        rows = sorted(set.intersection(*map(set, vectors)))
        scale = grouped(above * below) if len(rows) > 1 else grouped(above) * below
        return {i: sympy.Mul(scale, *(grouped(vector[i]) for vector in vectors)) for i in rows}

    def _function(self, node: sympy.Expr, arguments: list) -> Value:
        if isinstance(node, words.norm):
            entries = [entry for entry in arguments[0].values() if entry != 0]
            if elements.has_one_term(self.equation, len(entries)):
                return fn.absolute(*entries)
            return fn.sqrt(self._squared_norm(arguments[0])) if entries else ZERO
        if isinstance(node, words.dot):
            terms = {i: grouped(entry) * grouped(entry_of(arguments[1], i)) for i, entry in arguments[0].items()}
            return elements.over_states(self.equation, terms)
        if isinstance(node, words.involved):
            return {i: entry_of(arguments[0], i) for i in involved(self.equation)}
        if isinstance(node, fn.group):
            return self._grouped(arguments[0])
        function = _power if node.is_Pow else node.func
        if not any(isinstance(argument, dict) for argument in arguments):
            return function(*arguments)
        return {i: function(*row) for i, row in enumerate(zip(*map(self.dense, arguments)))}

    def _without_roots(self, node: sympy.Expr, k: int | None) -> sympy.Expr | None:
        """An even power of a norm, or the usual clipping factor, from squared norms; or else None."""

        def squared(norm: sympy.Expr) -> sympy.Expr:
            return self._squared_norm(self.value(norm.args[0], k))

        if self.kind(node).is_vector:
            return None
        if (node.is_Pow or isinstance(node, fn.power)) and isinstance(node.args[0], words.norm):
            base, exponent = node.args
            if exponent.as_coeff_Mul()[0] % 2 == 0 and not isinstance(half := self.value(exponent / 2, k), dict):
                return (_power if node.is_Pow else fn.power)(squared(base), half)
        if isinstance(node, fn.minimum) and not self._unknown and len(norms := node.atoms(words.norm)) == 2:
            for u, v in permutations(norms):
                if set(node.args) == {sympy.S.One, (1 + u) / (fn.sqrt(H) * v)}:
                    return fn.clipping(squared(u), H * squared(v))
        return None
