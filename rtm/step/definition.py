"""The step program: a formula written out for one equation. Kernels are printed from it, and checks evaluate it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import sympy

from rtm.expression import algebra
from rtm.expression.functions import MEANINGS, finite_or_zero, opaque
from rtm.expression.indexing import Rows
from rtm.model.equation import jacobian
from rtm.noise.source import Source
from rtm.scheme.words import H

END = sympy.Symbol("s_end")  # t + h, which rounding never carries past T
UPTO = sympy.Symbol("s_upto")  # t + dt, which is never carried past T either
IS_FIRST = sympy.Symbol("is_first")  # 1 in a path's first step, and 0 in the others
GOES_ON = sympy.Symbol("goes_on")  # a slot that is 1 until an event stops the path, and then 0
Vector = tuple[sympy.Expr, ...]
HALVINGS = 53  # of a move that would leave the domain: the bits of a double


def increment(k: int) -> sympy.Symbol:
    """The symbol for Δw_k."""
    return sympy.Symbol(f"dw{k}")


def drawn(source: Source, k: int) -> sympy.Symbol:
    """The symbol for a source's number for noise k, such as H_k."""
    return sympy.Symbol(f"{source.name}{k}")


def area(k: int, j: int) -> sympy.Symbol:
    """The symbol for the Lévy area A_kj."""
    return sympy.Symbol(f"area{k}_{j}")


AREAS = sympy.Symbol("areas_of_step")
area_between = opaque("area_between", MEANINGS["where"])  # (AREAS, k, l): A_kl, for noises that an index picks


def kept(row: int) -> sympy.Symbol:
    """The symbol by which a formula for a time inside the step knows `Step.kept[row]`."""
    return sympy.Symbol(f"kept{row}")


class Slot(NamedTuple):
    """A value that lives from one step to the next; with an index, a family of them.

    A state is recorded, and counts in norms and errors. An observable is recorded, and counts in no norm. Memory starts
    at 0, and is never recorded. Their rows come in that order.
    """

    symbol: sympy.Symbol
    rows: Rows
    role: Literal["state", "observable", "memory"] = "state"


class Binding(NamedTuple):
    """Names for a time and a state at which the coefficients are taken. A value with an index names a family."""

    symbols: tuple[sympy.Symbol, ...]
    values: Vector


class Confinement(NamedTuple):
    """What makes Newton's method take the root inside a model's domain.

    Each move is halved until it and its double both end inside, so that none lands close to a pole on the edge. The
    first is from `anchor` to the usual start, and the others are the corrections. If HALVINGS do not suffice, or the
    usual number of iterations, no root is in reach inside. The method then goes on undamped, and the path is counted
    among those that leave.
    """

    outside: sympy.Expr  # in the unknowns: the number of the domain's inequalities that they break
    anchor: Vector  # values of the unknowns that are inside, if the step starts inside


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
    confinement: Confinement | None = None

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
    """One step of a scheme on one equation: intermediate values in order, and then the next value of each slot.

    The expressions are in the slots' and the equation's symbols, the notation's numbers, END and UPTO, and the noise.
    """

    slots: tuple[Slot, ...]
    work: tuple[Binding | Solve, ...]  # each may use those before it
    next: Vector
    sources: tuple[Source, ...] = ()  # the noise that it reads, beyond Δw and τ
    draws_tau: bool = False
    kept: Vector = ()  # what a stored time inside the step needs to know of it
    inside: "Step | None" = None  # in `kept` symbols. None: a shorter step, for which only τ is kept
    is_shorter: bool = False  # of an `inside`: it is that shorter step, and no formula of the scheme's own
    begin: "Step | None" = None  # what sets the slots before the first step, if they are not to start at 0

    @property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(slot.symbol for slot in self.slots)

    @property
    def rows(self) -> tuple[Rows, ...]:
        return tuple(slot.rows for slot in self.slots)
