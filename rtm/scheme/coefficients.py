"""What the notation's words for an equation's coefficients stand for, at its own t and x."""

from collections import defaultdict
from functools import lru_cache
from typing import Any

import sympy

from rtm.expression.algebra import guarded
from rtm.expression.functions import grouped
from rtm.model.equation import Equation, Sparse
from rtm.scheme import words
from rtm.scheme.integral import integral
from rtm.scheme.step import area, increment


def _summed(terms: list[tuple[Sparse, sympy.Expr]]) -> Sparse:
    rows = defaultdict(list)
    for vector, by in terms:
        for i, coefficient in vector.items():
            rows[i].append(coefficient * by)
    return {i: sympy.Add(*row) for i, row in rows.items()}


def _milstein(equation: Equation) -> Sparse:
    """Σ_{k,l} (∂ρ_l·ρ_k) I_kl, with I_kl = (Δw_k Δw_l − δ_kl dt)/2 + A_kl, and A_lk = −A_kl."""
    terms = [
        (vector, grouped(grouped(increment(k) * increment(j) - words.DT * int(k == j)) / 2))
        for (k, j), vector in equation.milstein.items()
    ]
    terms += [(vector, area(*pair)) for pair, vector in equation.commutators.items()]
    return _summed([({i: guarded(c, equation.x) for i, c in vector.items()}, by) for vector, by in terms])


@lru_cache(maxsize=256)
def coefficient(equation: Equation, word: Any) -> Sparse:
    """Of any word but `diffusion`, which is one of the equation's columns."""
    if word is words.noise:
        return _summed([(column, increment(k)) for k, column in enumerate(equation.diffusion)])
    if word is words.milstein:
        return _milstein(equation)
    if word is words.drift_integral:
        return integral(equation).vector
    if word is words.remainder:
        return dict(enumerate(equation.untamed))
    return (word is words.superlinear and equation.superlinear) or dict(enumerate(equation.drift))


def involved(equation: Equation) -> list[int]:
    """The states that the `superlinear` terms contain; all, if the model lists none."""
    terms = (equation.superlinear or {}).values()
    return [i for i, x in enumerate(equation.x) if not terms or any(term.has(x) for term in terms)]
