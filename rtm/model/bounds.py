"""The inequalities of a model's `domain`, which says where its solution lives."""

from collections.abc import Iterable
from typing import NamedTuple

import sympy

from rtm.expression import functions as fn
from rtm.expression.indexing import INDEX, total
from rtm.faults import BadInput, excerpt


class Bound(NamedTuple):
    """The inequality margin > 0, or margin ≥ 0. A margin that holds the index stands for one inequality for each i."""

    margin: sympy.Expr
    is_strict: bool
    text: str  # the entry of `domain` that it comes from

    @property
    def holds(self) -> sympy.Expr:
        """An expression that is 1 where the inequality holds, and 0 where it fails or its margin is NaN."""
        return (fn.less if self.is_strict else fn.less_equal)(0, self.margin)


def bounds_in(condition: sympy.Expr, text: str, where: str) -> list[Bound]:
    """The inequalities that make up a parsed condition: one, a chain such as 0 < X < 1, or some joined by `and`."""
    if isinstance(condition, fn.less | fn.less_equal):
        smaller, larger = condition.args
        return [Bound(larger - smaller, isinstance(condition, fn.less), text)]
    if condition.is_Mul or isinstance(condition, fn.minimum):
        return [bound for part in condition.args for bound in bounds_in(part, text, where)]
    raise BadInput(
        f"{where}: '{excerpt(text)}' is not an inequality; compare with <, <=, > or >=, and without 'or' or 'not', as "
        "in [X > 0, X < 1]"
    )


def violations(bounds: Iterable[Bound], count: int) -> sympy.Expr:
    """An expression for the number of inequalities that fail, where the index has `count` values. It is 0 inside."""
    failures = (1 - bound.holds for bound in bounds)
    return sympy.Add(*(total(INDEX, count, each) if INDEX in each.free_symbols else each for each in failures))
