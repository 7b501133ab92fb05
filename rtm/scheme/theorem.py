"""The `theory` of a shipped scheme's file: when it has a predicted rate, what that is, and its source."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import sympy

from rtm.expression.evaluate import evaluate
from rtm.expression.parser import Scope, Term, parse

# The narrowest and the widest value of `covers`. Between them lies "superlinear drift".
LINEAR, SUPERLINEAR_DIFFUSION = "linear growth", "superlinear diffusion"
ITS_OWN = "its own equation"  # a value of `covers`: the scheme solves one equation, whatever hypotheses that breaks


@dataclass(frozen=True)
class Theory:
    """What is proved of a scheme.

    The rates and bounds are expressions in `beta`, `xi`, the drift's `growth`, the scheme's parameters, and the model's
    constants that it uses.
    """

    source: str
    covers: str  # the widest class of equations that it is meant for
    like: str | None = None  # "euler" or "milstein", if its order can be no higher than that scheme's
    rate: str | None = None  # None where there is no theorem
    additive: str | None = None  # the rate where the Milstein term vanishes, if that is higher
    commutative: str | None = None  # the rate where the noise commutes, if that is higher
    growth: str | None = None  # the most that the drift's growth may be
    smoothness: str | None = None  # what it needs of the coefficients, if more than the paper's hypotheses
    moments: str | None = None  # on a superlinear diffusion, the L^p rate needs moments of p times this order
    largest_p: str | None = None  # the largest p for which the source proves the rate, as 2 for the mean square
    p_below: str | None = None  # the rate holds only for p below this
    defined_if: str | None = None  # a condition on the model's constants, without which the step cannot be taken
    model: str | None = None  # the shipped model on which a scheme that knows its model is checked


def value(text: str, names: Mapping[str, float]) -> float:
    """Evaluate one of a Theory's expressions, given a number for each name in it."""
    known = {sympy.Symbol(name): number for name, number in names.items()}
    return float(evaluate([_parsed(text, tuple(names))], known)[0])


@lru_cache(maxsize=256)
def _parsed(text: str, names: tuple[str, ...]) -> sympy.Expr:
    return parse(text, Scope({name: Term(sympy.Symbol(name)) for name in names}), "theory", True).expression
