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

    @cached_property
    def draws_tau(self) -> bool:
        return self.formula.uses(words.TAU) or self.needs_dw_tau

    @cached_property
    def needs_dw_tau(self) -> bool:
        return self.formula.uses(words.DW_TAU)

    @cached_property
    def needs_space_time(self) -> bool:
        return self.formula.uses(words.SPACE_TIME)

    @cached_property
    def integrates(self) -> bool:
        """Does the scheme integrate the drift over time, with `drift_integral`?"""
        return self.formula.uses(words.drift_integral)

    @property
    def is_one_stage(self) -> bool:
        """Is the scheme known to take each coefficient at a single state in a step? Its order is then 1 at most."""
        has_more_noise = self.needs_dw_tau or self.needs_space_time
        return self.is_shipped and self.formula.takes_coefficients_at_one_state and not has_more_noise

    @property
    def is_euler(self) -> bool:
        """Is the scheme known to have nothing in place of the Milstein term?"""
        return self.is_one_stage and not self.has_milstein_term

    @property
    def may_outrank(self) -> bool:
        """Might the scheme's order be above that of all the sixteen?"""
        return self.integrates or not self.is_one_stage

    @cached_property
    def has_milstein_term(self) -> bool:
        """Does the scheme use the word `milstein`? One that does not may come by the term in other ways."""
        return self.formula.uses(words.milstein)

    def needs_areas(self, equation: Equation) -> bool:
        return self.has_milstein_term and not equation.commutes

    def omits_milstein_term(self, equation: Equation) -> bool:
        """Is the scheme known to leave out the Milstein term, where this equation has one?"""
        return self.is_euler and equation.has_milstein_term

    @property
    def is_implicit(self) -> bool:
        return self.formula.is_implicit

    @property
    def tames(self) -> bool:
        """Does the scheme bend the step by a vector's size? That compares the size with 1, so it depends on units."""
        return not self.formula.is_linear

    @property
    def tames_every_step(self) -> bool:
        """Does the taming act in every step, and not only past a threshold? It then has a bias at every n."""
        return self.tames and not self.formula.has_threshold

    @property
    def is_plain(self) -> bool:
        """Is the scheme explicit and untamed? Then nothing keeps its moments finite on a superlinear drift."""
        return not (self.tames or self.is_implicit)

    def relative(self, **changes: Any) -> str:
        """The name of the nearest of the sixteen, after `changes` to its `randomized`, `taming` or `milstein`."""
        if self.is_implicit:
            taming = "implicit"
        elif self.tames_every_step:
            taming = "tamed"
        elif self.tames:
            taming = "clipped"
        else:
            taming = ""
        nearest = Choices(self.draws_tau, taming, self.has_milstein_term)
        return nearest._replace(**changes).name

    @cached_property
    def untamed(self) -> str:
        """The name of the scheme that shows what this one's error would be without the taming."""
        if not self.tames:
            return self.label
        return self.relative(taming="implicit" if self.is_implicit else "")
