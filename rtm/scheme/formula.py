"""A scheme's parsed text, and the facts that follow from it. It holds no model.

Users' names never reach SymPy: stages are stage0, stage1, ..., parameters c0, c1, ..., and the names that it needs of
a model are model0, model1, ...
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import sympy

from rtm.expression import functions as fn
from rtm.model.equation import TIME, Equation
from rtm.noise.areas import LEVY_AREAS
from rtm.noise.source import Source
from rtm.scheme import words
from rtm.scheme.words import Kind, Kinds


class Stage(NamedTuple):
    """A named value on the way to the next state. It is implicit if its expression holds its own symbol."""

    symbol: sympy.Symbol
    expression: sympy.Expr
    kind: Kind

    @property
    def is_implicit(self) -> bool:
        return self.symbol in self.expression.free_symbols


@dataclass(frozen=True)
class ModelName:
    """A name that the model must have."""

    name: str
    symbol: sympy.Symbol
    is_state: bool  # it names an entry, and so must be a state's
    where: str = field(compare=False)  # the file and key that ask for it


@dataclass(frozen=True)
class Formula:
    """A scheme's `stages`, `next` and `inside` as SymPy expressions; `constants` stand for its parameters."""

    constants: tuple[sympy.Symbol, ...]
    stages: tuple[Stage, ...]  # those that are used, each after those that it uses
    next: sympy.Expr
    inside: sympy.Expr | None
    names: tuple[ModelName, ...] = ()
    where: str = field(default="scheme", compare=False)  # how messages name the scheme

    @cached_property
    def kind(self) -> Kinds:
        """A function that gives the Kind of any part of the formula."""
        return Kinds({stage.symbol: stage.kind for stage in self.stages})

    @cached_property
    def _parts(self) -> set[sympy.Expr]:
        texts = [self.next, *(stage.expression for stage in self.stages), *([self.inside] if self.inside else [])]
        return {part for text in texts for part in sympy.preorder_traversal(text)}

    def uses(self, word: Any) -> bool:
        """Does the formula hold this symbol, or call this function?"""
        return word in self._parts or any(part.func is word for part in self._parts)

    @property
    def is_implicit(self) -> bool:
        return any(stage.is_implicit for stage in self.stages)

    @property
    def knows_model(self) -> bool:
        """Does the formula need names of the model? It can then be tried on no other equation."""
        return bool(self.names)

    @cached_property
    def lags(self) -> int:
        """How many steps back the formula reads, by `previous`; 0 for a one-step method."""
        stages = {stage.symbol: stage.expression.xreplace({stage.symbol: words.X}) for stage in self.stages}

        @cache
        def lags_of(part: sympy.Expr) -> int:
            within = max(map(lags_of, [stages[part]] if part in stages else part.args), default=0)
            return within + 1 if isinstance(part, words.previous) else within

        return (
            max(map(lags_of, [self.next, words.X if self.inside is None else self.inside]))
            if self.uses(words.previous)
            else 0
        )

    def lacks(self, equation: Equation) -> list[ModelName]:
        """The names that the formula needs and the equation has not."""
        names = equation.names
        return [each for each in self.names if each.name not in (names.states if each.is_state else names.declared)]

    @cached_property
    def is_linear(self) -> bool:
        """Does the formula only add vectors, and scale them by numbers that no vector went into?

        If so, the scheme is free of units. A name of the model may hold the state, so a formula with any is not.
        """
        linear_functions: tuple[Any, ...] = fn.group, words.total, words.involved, words.drift_integral, words.previous
        linear_functions += words.COEFFICIENTS

        def keeps_linear(part: sympy.Expr) -> bool:
            vectors = sum(self.kind(argument).is_vector for argument in part.args)
            if part.is_Add or isinstance(part, linear_functions):
                return True
            return vectors <= 1 if part.is_Mul else vectors == 0

        return not self.knows_model and all(map(keeps_linear, self._parts))

    @cached_property
    def named_sources(self) -> tuple[Source, ...]:
        """The kinds of noise whose words the formula holds, such as H."""
        return tuple(source for word, source in words.SOURCES.items() if self.uses(word))

    def sources(self, equation: Equation) -> tuple[Source, ...]:
        """All the noise beyond Δw and τ that a step on this equation reads."""
        needs_areas = self.uses(words.milstein) and not equation.commutes
        return (LEVY_AREAS, *self.named_sources) if needs_areas else self.named_sources

    @cached_property
    def draws_tau(self) -> bool:
        return self.uses(words.TAU) or any(source.uses_tau for source in self.named_sources)

    @cached_property
    def is_curved_in_tau(self) -> bool:
        """Does τ go into a power or a function, other than by a comparison or as a part of a coefficient's argument?"""
        stages = {stage.symbol: stage.expression for stage in self.stages if not stage.is_implicit}
        shields = *words.AT_A_POINT, fn.less, fn.less_equal, fn.equal, fn.sign, fn.floor

        @cache
        def carries_tau(part: sympy.Expr) -> bool:
            if part in stages:
                return carries_tau(stages[part])
            return part == words.TAU or (not isinstance(part, shields) and any(map(carries_tau, part.args)))

        straight: tuple[Any, ...] = sympy.Symbol, sympy.Add, sympy.Mul, fn.group, fn.where, words.total
        straight += words.entry, words.by_entries, words.previous
        return any(carries_tau(part) and not isinstance(part, straight) for part in self._parts)

    @cached_property
    def looks_past_start(self) -> bool:
        """Does the formula take a coefficient at any time but the start of the step?"""
        times = {part.args[0] for part in self._parts if isinstance(part, words.AT_A_POINT)}
        return bool(times - {TIME}) or self.uses(words.drift_integral)

    @property
    def grows_slowly(self) -> bool:
        """Might the formula hold a threshold that grows like log n, which no step in reach lifts far?"""
        return any(map(self.uses, (fn.log, fn.log1p, fn.log2, fn.log10)))

    @property
    def has_threshold(self) -> bool:
        return any(map(self.uses, (fn.minimum, fn.maximum, fn.where)))
