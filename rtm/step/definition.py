"""A formula written out for one equation, state by state: what kernels are printed from and checks evaluate."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy

from rtm.expression import algebra
from rtm.expression.functions import MEANINGS, finite_or_zero, opaque
from rtm.expression.indexing import Rows
from rtm.model.equation import jacobian
from rtm.scheme.words import H

END = sympy.Symbol("s_end")  # t + h, which rounding never carries past T
UPTO = sympy.Symbol("s_upto")  # t + dt, which is never carried past T either
Vector = tuple[sympy.Expr, ...]


def increment(k: int) -> sympy.Symbol:
    """The symbol for Δw_k."""
    return sympy.Symbol(f"dw{k}")


def space_time(k: int) -> sympy.Symbol:
    """The symbol for the space-time area H of noise k."""
    return sympy.Symbol(f"H{k}")


def partial_increment(k: int) -> sympy.Symbol:
    """The symbol for w_k(t + τh) − w_k(t), the notation's `dw_tau`."""
    return sympy.Symbol(f"dw_tau{k}")


def area(k: int, j: int) -> sympy.Symbol:
    """The symbol for the Lévy area A_kj."""
    return sympy.Symbol(f"area{k}_{j}")


AREAS = sympy.Symbol("areas_of_step")
area_between = opaque("area_between", MEANINGS["where"])  # (AREAS, k, l): A_kl, for noises that an index picks


def kept(row: int) -> sympy.Symbol:
    """The symbol by which a formula for a time inside the step knows `Step.kept[row]`."""
    return sympy.Symbol(f"kept{row}")


class Binding(NamedTuple):
    """Names for a time and a state at which the coefficients are taken. A value with an index names a family."""

    symbols: tuple[sympy.Symbol, ...]
    values: Vector


@dataclass(frozen=True)
class Solve:
    """An implicit stage, y = known + h·slope(y) + other(y), which Newton's method solves from `start`."""

    y: tuple[sympy.Symbol, ...]  # while it is being solved for
    solution: tuple[sympy.Symbol, ...]
    rows: tuple[Rows, ...]
    start: Vector
    known: Vector
    slope: Vector
    other: Vector

    @cached_property
    def matrix(self) -> dict[tuple[int, int], sympy.Expr]:
        """Id − h·∂slope − ∂other. Where a slope is infinite, as that of √x at 0, a fixed-point step is taken."""
        entries = {(i, i): sympy.S.One for i in range(len(self.y))}
        for factor, vector in (H, self.slope), (1, self.other):
            for place, entry in jacobian(dict(enumerate(vector)), self.y).items():
                entry = entry if algebra.is_smooth(entry, self.y) else finite_or_zero(entry)
                entries[place] = entries.get(place, 0) - factor * entry
        return dict(sorted(entries.items()))


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a scheme on one equation: intermediate values in order, and then the next state.

    The expressions are in the equation's symbols, the notation's numbers, END and UPTO, and the step's noise.
    """

    work: tuple[Binding | Solve, ...]  # each may use those before it
    next: Vector
    kept: Vector = ()  # what a stored time inside the step needs to know of it
    inside: "Step | None" = None  # in `kept` symbols. None: a shorter step, for which only τ is kept
