"""One scheme at one value of each parameter, and all that the rest of rtm may ask of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy

from rtm.expression.evaluate import evaluate
from rtm.expression.text import number_text
from rtm.model.equation import Equation
from rtm.scheme import words
from rtm.scheme.family import Choices
from rtm.scheme.formula import Formula
from rtm.scheme.theorem import Theory


def label_of(name: str, swept: dict[str, float]) -> str:
    """A scheme's name with the values of its swept parameters, if it has any: `mine(alpha=0.5)`."""
    if not swept:
        return name
    values = ",".join(f"{key}={number_text(value)}" for key, value in swept.items())
    return f"{name}({values})"


@dataclass(frozen=True)
class Rule:
    """A scheme at one value of each parameter. Its properties are facts that follow from the scheme's text."""

    label: str  # as stores and tables name it
    formula: Formula
    params: tuple[sympy.Expr, ...]  # numbers, or expressions in ξ
    claimed: float | None  # its author's `order`
    theory: Theory | None  # only a shipped scheme has one
    fields: dict[str, Any] = field(compare=False)  # its text, in which a swept parameter is a list of one

    @property
    def name(self) -> str:
        return self.fields["name"]

    @property
    def swept(self) -> dict[str, float]:
        """This rule's value of each parameter that the scheme gives as a list."""
        return {name: value[0] for name, value in self.fields.get("params", {}).items() if isinstance(value, list)}

    @property
    def rank(self) -> tuple[str, list[tuple[str, float]]]:
        """The key that orders schemes in a store: by name, and then by the size of the swept values."""
        return self.name, list(self.swept.items())

    @property
    def needs(self) -> list[str]:
        return self.fields.get("needs", [])

    @property
    def is_shipped(self) -> bool:
        return self.theory is not None

    def constants(self, xi: float) -> list[float]:
        """The parameters' values at the taming exponent `xi`, in the order of `formula.constants`."""
        return evaluate(self.params, {words.XI: xi}).tolist()

    @cached_property
    def uses_xi(self) -> bool:
        """Does the step depend on ξ, directly or through a parameter?"""
        through = (symbol for symbol, value in zip(self.formula.constants, self.params) if value.free_symbols)
        return any(map(self.formula.uses, (words.XI, *through)))

    @property
    def draws_tau(self) -> bool:
        return self.formula.draws_tau

    @cached_property
    def integrates(self) -> bool:
        """Does the scheme integrate the drift over time, with `drift_integral`?"""
        return self.formula.uses(words.drift_integral)

    @property
    def is_one_stage(self) -> bool:
        """Is the scheme declared to hold its coefficients fixed over a step? Its order is then 1 at most."""
        return self.theory is not None and self.theory.like is not None

    @property
    def is_euler(self) -> bool:
        """Is the scheme declared to have nothing in place of the Milstein term?"""
        return self.theory is not None and self.theory.like == "euler"

    @property
    def may_outrank(self) -> bool:
        """Might the scheme's order be above that of all the sixteen?"""
        return self.integrates or not self.is_one_stage

    @cached_property
    def has_milstein_term(self) -> bool:
        """Does the scheme use the word `milstein`? One that does not may come by the term in other ways."""
        return self.formula.uses(words.milstein)

    def omits_milstein_term(self, equation: Equation) -> bool:
        """Is the scheme known to leave out the Milstein term, where this equation has one?"""
        return self.is_euler and equation.has_milstein_term

    @property
    def is_implicit(self) -> bool:
        return self.formula.is_implicit

    @property
    def is_plain(self) -> bool:
        """Is the scheme explicit and linear? Then nothing keeps its moments finite on a superlinear drift."""
        return self.formula.is_linear and not self.is_implicit

    @cached_property
    def linear_twin(self) -> str:
        """The label of this scheme if it is linear or knows its model, or else of the nearest one that is linear.

        The audit solves it too. If this scheme tames, that shows what its error would be without the taming.
        """
        if self.formula.is_linear or self.formula.knows_model:
            return self.label
        return Choices(self.draws_tau, "implicit" if self.is_implicit else "", self.has_milstein_term).name
