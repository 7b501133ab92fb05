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
    return f"{name}({','.join(f'{key}={number_text(value)}' for key, value in swept.items())})" if swept else name


@dataclass(frozen=True)
class Rule:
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
        return {name: value[0] for name, value in self.fields.get("params", {}).items() if isinstance(value, list)}

    @property
    def rank(self) -> tuple[str, list[tuple[str, float]]]:
        """Its place in a store: by name, and then by the size of its values."""
        return self.name, list(self.swept.items())

    @property
    def needs(self) -> list[str]:
        return self.fields.get("needs", [])

    @property
    def is_shipped(self) -> bool:
        return self.theory is not None

    def constants(self, xi: float) -> list[float]:
        return evaluate(self.params, {words.XI: xi}).tolist()

    @cached_property
    def uses_xi(self) -> bool:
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
        """The drift, over time."""
        return self.formula.uses(words.drift_integral)

    @property
    def is_one_stage(self) -> bool:
        """Is it known to take each coefficient at a single state in a step? Its order is then 1 at most."""
        return self.is_shipped and not (self.needs_dw_tau or self.needs_space_time)

    @property
    def is_euler(self) -> bool:
        """Is it known to have nothing in place of the Milstein term?"""
        return self.is_one_stage and not self.has_milstein_term

    @property
    def may_outrank(self) -> bool:
        """Might its order be above that of all the sixteen?"""
        return self.integrates or not self.is_one_stage

    @cached_property
    def has_milstein_term(self) -> bool:
        """Through the word; a scheme may come by it in other ways."""
        return self.formula.uses(words.milstein)

    def needs_areas(self, equation: Equation) -> bool:
        return self.has_milstein_term and not equation.commutes

    def omits_milstein_term(self, equation: Equation) -> bool:
        """Is it known to leave out a term that this equation has?"""
        return self.is_euler and equation.has_milstein_term

    @property
    def is_implicit(self) -> bool:
        return self.formula.is_implicit

    @property
    def tames(self) -> bool:
        """Does it bend the step by the size of a vector? That is to compare it with 1, so it depends on the units."""
        return not self.formula.is_linear

    @property
    def tames_every_step(self) -> bool:
        """As opposed to only past a threshold. It then has a bias at every n."""
        return self.tames and not self.formula.has_threshold

    @property
    def is_plain(self) -> bool:
        """Then nothing keeps its moments finite on a superlinear drift."""
        return not (self.tames or self.is_implicit)

    def relative(self, **changes: Any) -> str:
        """The nearest of the sixteen, with some of its choices changed: `randomized`, `taming` or `milstein`."""
        tamed = "tamed" if self.tames_every_step else "clipped" if self.tames else ""
        nearest = Choices(self.draws_tau, "implicit" if self.is_implicit else tamed, self.has_milstein_term)
        return nearest._replace(**changes).name

    @cached_property
    def untamed(self) -> str:
        """The scheme that shows what its error would be without the taming."""
        return self.relative(taming="implicit" * self.is_implicit) if self.tames else self.label
