"""From the fields `observe`, `events` and `walls` of a model file to its Quantities."""

import graphlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import sympy

from rtm.expression import functions as fn
from rtm.expression.indexing import INDEX, chained, element, indices, moved, own, packed, partials, same, total
from rtm.expression.parser import Parser, Term
from rtm.faults import BadInput, caused_by, excerpt, nearest
from rtm.model.bounds import Bound, bounds_in
from rtm.model.index import stem
from rtm.model.quantities import FIRST, RUNNING_WORDS, Event, Observable, Quantities, Running
from rtm.model.quantity_keys import STOP
from rtm.model.vocabulary import Vocabulary


class QuantityReader:
    """Parses those three keys, with the names that a Vocabulary has."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.fields, self.where, self.x = vocabulary.fields, vocabulary.where, vocabulary.x
        self.rows = list(vocabulary.state_rows.values())
        self.running: dict[tuple[str, sympy.Expr], Running] = {}

    def quantities(self) -> Quantities:
        vocabulary = self.vocabulary
        keys = {stem(key): key for key in vocabulary.observed}
        observables = [self._observable(keys[stem(name)], name) for name in self.fields.get("observe", {})]
        events = [self._event(keys[stem(name)], name) for name in self.fields.get("events", {})]
        counts = [Observable(event.counter, event.count, event.counter) for event in events]
        bounds = [bound for text in self.fields.get("walls", ()) for bound in self._bounds(text)]
        rows = dict(zip(vocabulary.observed, packed([each.count for each in (*observables, *counts)])))
        names = vocabulary.index.names(rows) if vocabulary.index else tuple(rows)
        if len(set(names)) < len(names):
            raise BadInput(f"{self.where}, observe: two elements have one name; end no indexed name with a digit")
        updates = self._in_order([*self.running.values(), *observables])
        walls = tuple(map(self._mirror, bounds))
        return Quantities(names, (*observables, *counts), updates, tuple(events), walls, tuple(bounds))

    def with_final(self, texts: Sequence[str], key: str) -> tuple[Quantities, list[sympy.Expr]]:
        """The model's quantities, with the running values that these texts add; and each text as an expression.

        The texts are of the setting `key`, and are to be evaluated at T. A condition counts as 1 or 0.
        """
        own = self.quantities()
        expressions = [self._finished(self._term(text, key, conditions=True), key, False) for text in texts]
        # The slot of `first` is no time until its condition has held, so an observable stands for it.
        firsts = [each for each in self.running.values() if each.word == FIRST]
        times = {
            each.symbol: Observable(sympy.Symbol(f"{each.symbol}_time"), each.count, _own(each))
            for each in firsts
            if any(expression.has(each.symbol) for expression in expressions)
        }
        observables = *own.observables, *times.values()
        kept_up = [each for each in own.updates if isinstance(each, Observable)]
        updates = self._in_order([*self.running.values(), *kept_up, *times.values()])
        renamed = {symbol: each.symbol for symbol, each in times.items()}
        return replace(own, observables=observables, updates=updates), [each.xreplace(renamed) for each in expressions]

    def _count(self, key: str) -> int:
        return self.vocabulary.count if "[" in key else 0

    def _finished(self, term: Term, key: str, is_for_each: bool) -> sympy.Expr:
        allowed = self.vocabulary.with_observables.plus(each.symbol for each in self.running.values())
        return self.vocabulary.finished(term, key, allowed.plus([INDEX]) if is_for_each else allowed)

    def _term(self, text: str, key: str, conditions: bool = False) -> Term:
        """The parsed text, which may hold the observables and RUNNING_WORDS."""
        scope = self.vocabulary.scope(self.vocabulary.with_observables)
        forms = {word: partial(self._running, word, key) for word in RUNNING_WORDS}
        return self.vocabulary.term(
            text, replace(scope, forms={**forms, **scope.forms}), f"{self.where}, {key}", conditions
        )

    def _running(self, word: str, key: str, parser: Parser) -> Term:
        """Parse the brackets after one of RUNNING_WORDS, and return the term for the value that is kept up."""
        example = "first(V > 1)" if word == FIRST else f"{word}(V)"
        if not parser.take("("):
            raise parser.refuse(f"'{word}' is a function; write it as in {example}")
        term = parser.either()
        if parser.ahead[-1] == ",":
            raise parser.refuse(f"{word} takes one argument, and runs along the whole path; write it as in {example}")
        parser.close(")")
        argument = parser.logical(term) if word == FIRST else parser.numeric(term)
        positions = list(indices(argument))
        if len(positions) > 1:
            raise parser.refuse(f"{word} would be kept for each pair of elements; take it of the whole sum instead")
        at_index = moved(argument, INDEX, positions[0]) if positions else argument
        expression = self._finished(replace(term, expression=at_index), key, bool(positions))
        new = Running(
            sympy.Symbol(f"a{len(self.running)}"), self.vocabulary.count if positions else 0, expression, word
        )
        symbol = self.running.setdefault((word, expression), new).symbol
        return Term(element(symbol, positions[0]) if positions else symbol)

    def _observable(self, key: str, name: str) -> Observable:
        """The observable that was typed as `name`. Its `key` has a subscript if there is one for each element."""
        text, symbol = self.fields["observe"][name], self.vocabulary.observed[key]
        with caused_by(f"model.observe.{name}"):
            expression = self._finished(self._term(text, f"observe.{name}"), f"observe.{name}", "[" in key)
        return Observable(symbol, self._count(key), expression)

    def _event(self, key: str, name: str) -> Event:
        """The event that was typed as `name`. Its `key` has a subscript if there is one for each element."""
        event, counter = self.fields["events"][name], self.vocabulary.observed[key]
        where = f"events.{name}"
        with caused_by(f"model.{where}"):
            term = self._term(event["when"], f"{where}.when", conditions=True)
            if not term.is_condition:
                raise BadInput(
                    f"{self.where}, {where}.when: '{excerpt(event['when'])}' compares nothing; write it as in V > 1"
                )
            when = self._finished(term, f"{where}.when", "[" in key)
            if event["then"] == STOP:
                return Event(when, {}, self._count(key), True, counter)
            then = dict(self._action(x, text, f"{where}.then", "[" in key) for x, text in event["then"].items())
        return Event(when, then, self._count(key), False, counter)

    def _action(self, state: str, text: str, key: str, is_for_each: bool) -> tuple[int, sympy.Expr]:
        """The place of a state that an event sets, and its new value."""
        states = list(map(stem, self.vocabulary.states))
        if stem(state) not in states:
            raise BadInput(f"{self.where}, {key}: unknown state '{state}'; {nearest(stem(state), states)}")
        place = states.index(stem(state))
        if is_for_each and not self.rows[place].count:
            raise BadInput(
                f"{self.where}, {key}: each element fires by itself, and {state} has no index; set it in an earlier "
                "event, whose `when` adds them up, as in sum(j, where(V[j] > 1, 1, 0)) > 0"
            )
        key = f"{key}.{state}"
        return place, self._finished(self._term(text, key), key, bool(self.rows[place].count))

    def _in_order(self, updates: list[Running | Observable]) -> tuple[Running | Observable, ...]:
        """The updates, each after those that it holds."""
        by_symbol = {each.symbol: each for each in updates}
        needs = {own: [s for s in by_symbol if s in each.expression.free_symbols] for own, each in by_symbol.items()}
        try:
            return tuple(by_symbol[symbol] for symbol in graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            keys = {symbol: key for key, symbol in self.vocabulary.observed.items()}
            circle = " -> ".join(keys[symbol] for symbol in error.args[1] if symbol in keys)
            raise BadInput(f"{self.where}, observe: {excerpt(circle)} is circular; break it") from None

    def _bounds(self, text: str) -> list[Bound]:
        """The inequalities of one entry of `walls`. A state may lie on a wall."""
        vocabulary, where = self.vocabulary, f"{self.where}, walls"
        with caused_by("model.walls"):
            term = vocabulary.term(text, vocabulary.scope(vocabulary.dynamics), where, conditions=True)
            if not term.is_condition:
                raise BadInput(f"{where}: '{excerpt(text)}' compares nothing; write it as in [X > 0, X < 1]")
            bounds = bounds_in(vocabulary.finished(term, "walls", vocabulary.dynamics.plus([INDEX])), text, where)
        return [bound._replace(is_strict=False) for bound in bounds]

    def _mirror(self, bound: Bound) -> Event:
        """The event that mirrors a state in this wall, along the wall's normal."""
        margin, count = fn.grouped(bound.margin), self.vocabulary.count
        start = f"{self.where}, walls: '{excerpt(bound.text)}'"
        is_for_each = INDEX in margin.free_symbols
        states = list(map(own, self.x, self.rows))
        if is_for_each and not all(leaf in states and leaf.args for leaf in partials(margin, self.x)):
            raise BadInput(f"{start} ties each element to other states; let it hold only those at its own index")
        slopes = {i: slope for i, x in enumerate(self.x) if (slope := _slope(margin, x, self.x)) != 0}
        if not slopes:
            raise BadInput(f"{start} holds no state, or none that it changes with; remove it")
        is_kinked = any(fn.switches(part) for part in sympy.preorder_traversal(margin) if part.has(*self.x))
        if is_kinked or any(slope.has(*self.x) for slope in slopes.values()):
            raise BadInput(
                f"{start} is not linear in the states; write flat walls, as in [X > -1, X < 1], or an event whose "
                "`then` gives the mirrored state"
            )
        squares = (
            total(INDEX, count, slope**2) if self.rows[i].count and not is_for_each else slope**2
            for i, slope in slopes.items()
        )
        depth = margin / fn.grouped(sympy.Add(*squares))
        then = {i: states[i] - 2 * fn.grouped(depth) * slope for i, slope in slopes.items()}
        return Event(fn.less(margin, 0), then, count if is_for_each else 0)


def _own(running: Running) -> sympy.Expr:
    """A running value in an expression: for a family, its element at INDEX."""
    return element(running.symbol, INDEX) if running.count else running.symbol


def _slope(margin: sympy.Expr, state: sympy.Symbol, x: tuple[sympy.Symbol, ...]) -> sympy.Expr:
    """The derivative of `margin` in one state, or in a family's element at INDEX."""

    def term(slope: sympy.Expr, leaf: sympy.Expr) -> sympy.Expr:
        family, position = leaf.args or (leaf, INDEX)
        return slope * same(position, INDEX) if family == state else sympy.S.Zero

    return fn.grouped(chained(margin, x, term))
