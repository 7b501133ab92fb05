"""What the notation's words for an equation's coefficients stand for, at its own t and x."""

from collections import defaultdict
from functools import lru_cache, partial
from typing import Any

import sympy

from rtm.expression.algebra import guarded
from rtm.expression.functions import grouped
from rtm.expression.indexing import INDEX
from rtm.model.equation import Equation, Sparse
from rtm.model.indexed import IndexedEquation
from rtm.scheme import words
from rtm.step.definition import AREAS, area, area_between, increment
from rtm.step.elements import noise
from rtm.step.integral import integral


def _linear_combination(terms: list[tuple[Sparse, sympy.Expr]]) -> Sparse:
    """Σ vector·factor over the (vector, factor) pairs."""
    rows = defaultdict(list)
    for vector, by in terms:
        for i, coefficient in vector.items():
            rows[i].append(coefficient * by)
    return {i: sympy.Add(*row) for i, row in rows.items()}


def _iterated_integral(equation: IndexedEquation, k: int, position: sympy.Expr, j: int) -> sympy.Expr:
    """The iterated Itô integral I_kj, of the noise k at `position` in its family and the noise j at INDEX."""
    product = noise(equation, increment, k, position) * noise(equation, increment, j, INDEX)
    symmetric = grouped(product - words.DT * equation.delta(k, position, j)) / 2
    return grouped(symmetric + equation.with_area(k, position, j, partial(area_between, AREAS)))


def _milstein(equation: Equation) -> Sparse:
    """Σ_{k,l} (∂ρ_l·ρ_k) I_kl, with I_kl = (Δw_k Δw_l − δ_kl dt)/2 + A_kl, and A_lk = −A_kl."""
    if isinstance(equation, IndexedEquation):
        return equation.iterated(partial(_iterated_integral, equation))
    terms = [
        (vector, grouped(grouped(increment(k) * increment(j) - words.DT * int(k == j)) / 2))
        for (k, j), vector in equation.milstein.items()
    ]
    terms += [(vector, area(*pair)) for pair, vector in equation.commutators.items()]
    return _linear_combination([({i: guarded(c, equation.x) for i, c in vector.items()}, by) for vector, by in terms])


@lru_cache(maxsize=256)
def coefficient(equation: Equation, word: Any) -> Sparse:
    """The vector that a word such as `drift` or `noise` stands for, at the equation's own t and x.

    The word must not be `diffusion`, which is one of the equation's columns.
    """
    if word is words.noise:
        return _linear_combination(
            [(column, noise(equation, increment, k, INDEX)) for k, column in enumerate(equation.diffusion)]
        )
    if word is words.milstein:
        return _milstein(equation)
    if word is words.drift_integral:
        return integral(equation).vector
    if word is words.stratonovich_drift:
        return dict(enumerate(equation.stratonovich_drift))
    if word is words.remainder:
        return dict(enumerate(equation.untamed))
    if word is words.superlinear and equation.superlinear:
        return equation.superlinear
    return dict(enumerate(equation.drift))


def involved(equation: Equation) -> list[int]:
    """The states that the `superlinear` terms contain; all, if the model lists none."""
    terms = (equation.superlinear or {}).values()
    return [i for i, x in enumerate(equation.x) if not terms or any(term.has(x) for term in terms)]
