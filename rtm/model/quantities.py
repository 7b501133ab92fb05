"""What a model does between its steps: it mirrors states in its walls, updates its observables, and fires its events.

Observables and the counts of events have the symbols o0, o1, ..., and the running values behind them a0, a1, ...
In each class, `count` is the length of the index if there is one such thing for each element, and otherwise 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy

from rtm.expression.indexing import Rows, packed, row_count
from rtm.model.bounds import Bound

LARGEST, SMALLEST, INTEGRAL, FIRST = RUNNING_WORDS = "largest", "smallest", "integral", "first"


@dataclass(frozen=True)
class Running:
    """A value that is kept up along the path: one of RUNNING_WORDS, of `expression`."""

    symbol: sympy.Symbol
    count: int
    expression: sympy.Expr
    word: str


@dataclass(frozen=True)
class Observable:
    """A value that is stored beside the states. For the count of an event, `expression` is its own symbol."""

    symbol: sympy.Symbol
    count: int
    expression: sympy.Expr


@dataclass(frozen=True)
class Event:
    """Where `when` holds, some states take new values, or the path stops. A wall is an event that nothing counts."""

    when: sympy.Expr
    then: dict[int, sympy.Expr]  # by the state's place in x
    count: int = 0
    stops: bool = False
    counter: sympy.Symbol | None = None


@dataclass(frozen=True, eq=False)
class Quantities:
    """A model's `observe`, `events` and `walls`, parsed."""

    names: tuple[str, ...] = ()  # of the stored observables, with each family written out
    observables: tuple[Observable, ...] = ()  # in the same order: those of `observe`, and then the events' counts
    updates: tuple[Running | Observable, ...] = ()  # all but the counts, each after those that it holds
    events: tuple[Event, ...] = ()
    walls: tuple[Event, ...] = ()
    inside_walls: tuple[Bound, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.observables or self.updates) or self.interrupt

    @property
    def interrupt(self) -> bool:
        """Can a state be moved or stopped by anything but the equation?"""
        return bool(self.events or self.walls)

    @cached_property
    def running(self) -> tuple[Running, ...]:
        return tuple(each for each in self.updates if isinstance(each, Running))

    @property
    def has_crossings(self) -> bool:
        """Does anything depend on the setting `crossing`?"""
        return bool(self.events) or any(each.word != INTEGRAL for each in self.running)

    @cached_property
    def rows(self) -> dict[sympy.Symbol, Rows]:
        """The place of each observable among those that are stored."""
        return dict(zip((each.symbol for each in self.observables), packed([each.count for each in self.observables])))

    @property
    def size(self) -> int:
        return row_count(self.rows.values())

    @cached_property
    def expressions(self) -> list[sympy.Expr]:
        """Every expression that is evaluated between steps."""
        moves = (part for event in (*self.walls, *self.events) for part in (event.when, *event.then.values()))
        return [*(each.expression for each in self.updates), *moves]

    @cached_property
    def of_states_alone(self) -> tuple[Event, ...]:
        """The walls, and then the events that hold no observable, and so can be judged from a time and a state."""
        own = {*self.rows, *(each.symbol for each in self.running)}

        def holds_none(expressions: Sequence[sympy.Expr]) -> bool:
            return all(each.free_symbols.isdisjoint(own) for each in expressions)

        return tuple(event for event in (*self.walls, *self.events) if holds_none([event.when, *event.then.values()]))
