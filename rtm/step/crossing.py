"""`crossing=shifted`: the correction of Gobet and Menozzi for crossings that a grid misses between its points.

A random walk that passes a level overshoots it, on average, by OVERSHOOT times the spread of one step. Moving the level
towards the path by as much cancels the error of order √h.
"""

from functools import partial

import sympy

from rtm.expression import functions as fn
from rtm.expression.indexing import INDEX, chained, fresh, moved, same, total
from rtm.model.equation import Equation, Sparse
from rtm.scheme.words import H

OVERSHOOT = sympy.Rational(0.5826)  # −ζ(½)/√(2π), to the four digits that the manual gives
IS_SHIFTED = sympy.Symbol("IS_SHIFTED")  # a constant of a kernel, so that one on the grid computes no shift


def _noise_term(
    equation: Equation, column: Sparse, noise: sympy.Symbol | None, slope: sympy.Expr, leaf: sympy.Expr
) -> sympy.Expr:
    """What one state, `leaf`, adds to ∇gᵀρ for this column. `noise` is the position in a family of noises."""
    family, position = leaf.args or (leaf, INDEX)
    entry = column.get(equation.x.index(family), sympy.S.Zero)
    term = slope * fn.grouped(moved(entry, position))
    return term if noise is None else term * same(position, noise)


def shift(equation: Equation, g: sympy.Expr) -> sympy.Expr:
    """δ = OVERSHOOT·√h·‖∇gᵀρ‖ where the kernel is shifted, and otherwise 0."""
    singles, families = [], []
    for column, rows in zip(equation.diffusion, equation.noise_rows):
        noise = fresh() if rows.count else None
        if (along := chained(g, equation.x, partial(_noise_term, equation, column, noise))) == 0:
            continue
        if noise is None:
            singles.append(fn.grouped(along))
        else:
            families.append(total(noise, rows.count, fn.grouped(along) ** 2))
    if not (singles or families):
        return sympy.S.Zero
    is_one_term = len(singles) == 1 and not families
    spread = fn.absolute(singles[0]) if is_one_term else fn.sqrt(sympy.Add(*(each**2 for each in singles), *families))
    # Where g has no slope, as a distance has none at the centre, there is no shift.
    return fn.where(IS_SHIFTED, fn.grouped(OVERSHOOT * fn.sqrt(H)) * fn.finite_or_zero(spread), 0)


def shifted(equation: Equation, condition: sympy.Expr, sign: int = 1) -> sympy.Expr:
    """The condition, with each comparison a > b tested as a + δ > b. Under a `not`, `sign` is −1."""
    if isinstance(condition, fn.less | fn.less_equal):
        smaller, larger = condition.args
        return condition.func(smaller, fn.grouped(larger) + sign * shift(equation, larger - smaller))
    if condition.is_Add:  # `not c` is 1 − c
        terms = (term.as_coeff_Mul() for term in condition.args)
        return sympy.Add(*(by * shifted(equation, part, sign if by > 0 else -sign) for by, part in terms))
    if condition.is_Mul or isinstance(condition, fn.minimum | fn.maximum | fn.group):
        return condition.func(*(shifted(equation, part, sign) for part in condition.args))
    return condition
