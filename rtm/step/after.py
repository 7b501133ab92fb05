"""What follows each step of any scheme, and also precedes the first: walls, then observables, then events."""

from dataclasses import replace
from functools import lru_cache

import sympy

from rtm.expression import functions as fn
from rtm.expression.indexing import INDEX, Rows, element, own, packed, total
from rtm.model.equation import TIME, Equation
from rtm.model.quantities import FIRST, INTEGRAL, LARGEST, Event, Observable, Running
from rtm.scheme.words import HORIZON, H
from rtm.step import elements
from rtm.step.crossing import shift, shifted
from rtm.step.definition import END, GOES_ON, IS_FIRST, Binding, Slot, Step, Vector

ELEMENT_GOES_ON = sympy.Symbol("element_goes_on")  # for each element: 1 until an event stops it, and then 0
NEVER = 2 * HORIZON  # what the slot of `first` holds until its condition does
Values = dict[sympy.Symbol, sympy.Expr]  # a family's is that of its element at INDEX


def _slots(equation: Equation, step: Step) -> tuple[Slot, ...]:
    """The states, the observables, what these need to be kept up, and the scheme's own memory."""
    quantities = equation.quantities
    counts = {each.symbol: each.count for each in quantities.observables}
    counts |= {each.symbol: each.count for each in quantities.running}
    stopping = (event for event in quantities.events if event.stops)
    counts |= {ELEMENT_GOES_ON if event.count else GOES_ON: event.count for event in stopping}
    memory = step.slots[len(equation.x) :]
    if memory and any(event.then for event in quantities.events):
        counts[IS_FIRST] = 0  # a state that has been set has no past, so a multistep scheme begins again
    counts |= {slot.symbol: slot.rows.count for slot in memory}
    rows = packed(counts.values(), equation.size)
    more = (Slot(s, at, "observable" if s in quantities.rows else "memory") for s, at in zip(counts, rows))
    return *step.slots[: len(equation.x)], *more


class _Between:
    """Writes out what happens between two steps. `now` has the value of each slot so far, and `work` names them."""

    def __init__(self, equation: Equation, slots: tuple[Slot, ...], states: Vector, is_start: bool) -> None:
        self.equation, self.is_start = equation, is_start
        self.rows = {slot.symbol: slot.rows for slot in slots}
        self.old: Values = {symbol: own(symbol, rows) for symbol, rows in self.rows.items()}
        self.now = self.old | {TIME: TIME if is_start else END}
        self.work: list[Binding] = []
        if is_start:
            self.now |= dict.fromkeys((GOES_ON, ELEMENT_GOES_ON), sympy.S.One)
        self.now[IS_FIRST] = sympy.Integer(is_start)
        self._set(dict(zip(equation.x, states)))

    def _named(self, values: Values) -> Values:
        """Names for values that are computed together, so that none is written out twice."""
        new = {symbol: value for symbol, value in values.items() if not (value.is_Atom or isinstance(value, element))}
        names = {symbol: sympy.Symbol(f"{symbol}_{len(self.work)}_after") for symbol in new}
        if new:
            self.work.append(Binding(tuple(names.values()), tuple(new.values())))
        return values | {symbol: elements.stand_in(name, new[symbol]) for symbol, name in names.items()}

    def _held(self, symbol: sympy.Symbol, value: sympy.Expr) -> sympy.Expr:
        """The new value of a slot, but the old one for each element that has stopped, since the others read it."""
        if self.is_start or ELEMENT_GOES_ON not in self.rows or not self.rows[symbol].count:
            return value
        return fn.where(self.old[ELEMENT_GOES_ON], fn.grouped(value), self.old[symbol])

    def _set(self, values: Values) -> None:
        self.now |= self._named({symbol: self._held(symbol, value) for symbol, value in values.items()})

    def _at(self, expression: sympy.Expr, values: Values) -> sympy.Expr:
        """The expression at these values. The slot of `first` stands for the time so far, until it is set."""
        firsts = (each.symbol for each in self.equation.quantities.running if each.word == FIRST)
        times = {symbol: fn.minimum(values[symbol], values.get(TIME, TIME)) for symbol in firsts}
        return fn.grouped(elements.substituted(self.equation, expression, values | times))

    def _kept_up(self, running: Running) -> sympy.Expr:
        """The new value of the slot of `largest`, `smallest`, `integral` or `first`."""
        equation, expression, old = self.equation, running.expression, self.old[running.symbol]
        if running.word == INTEGRAL:
            ends = self._at(expression, self.old) + self._at(expression, self.now)
            return sympy.S.Zero if self.is_start else old + fn.grouped(H / 2) * fn.grouped(ends)
        if running.word == FIRST:
            old = NEVER if self.is_start else old
            return fn.where(self._at(shifted(equation, expression), self.now), fn.minimum(old, self.now[TIME]), old)
        sign, extreme = (1, fn.maximum) if running.word == LARGEST else (-1, fn.minimum)
        value = self._at(fn.grouped(expression) + sign * shift(equation, expression), self.now)
        return value if self.is_start else extreme(old, value)

    def _goes_on(self, rows: Rows, values: Values) -> sympy.Expr:
        """1 unless the path has stopped, or for a family's rows, the element."""
        flags = (GOES_ON, ELEMENT_GOES_ON) if rows.count else (GOES_ON,)
        return sympy.Mul(*(values[flag] for flag in flags if flag in self.rows))

    def _fire(self, event: Event) -> None:
        """Apply a wall or an event. All the new values are made from the old ones."""
        equation, now = self.equation, self.now
        when = shifted(equation, event.when) if event.counter else event.when
        condition = self._at(when, now) * self._goes_on(Rows(0, event.count), now)
        (fires,) = self._named({sympy.Symbol("fires"): condition}).values()
        changes = {}
        for i, value in event.then.items():
            x = equation.x[i]
            changes[x] = fn.where(fires * self._goes_on(self.rows[x], now), self._at(value, now), now[x])
        if event.counter:
            changes[event.counter] = now[event.counter] + fires
        if event.stops:
            flag = ELEMENT_GOES_ON if event.count else GOES_ON
            changes[flag] = now[flag] - fires
        elif event.counter and IS_FIRST in self.rows:
            fired = total(INDEX, event.count, fires) if event.count else fires
            changes[IS_FIRST] = now[IS_FIRST] + fired
        self.now |= self._named(changes)

    def result(self) -> Values:
        """Apply the walls, the observables and the events, and return the value of each slot after them."""
        quantities = self.equation.quantities
        for wall in quantities.walls:
            self._fire(wall)
        for each in quantities.updates:
            value = self._kept_up(each) if isinstance(each, Running) else self._at(each.expression, self.now)
            self._set({each.symbol: value})
        observed = dict(self.now)
        for event in quantities.events:
            self._fire(event)
        # An observable sees the states before the events, but a count that it holds is the count so far.
        changed = {event.counter for event in quantities.events}
        observed |= {symbol: self.now[symbol] for symbol in changed}
        for each in quantities.updates:
            if isinstance(each, Observable) and changed & each.expression.free_symbols:
                changed.add(each.symbol)
                observed |= self._named({each.symbol: self._held(each.symbol, self._at(each.expression, observed))})
                self.now[each.symbol] = observed[each.symbol]
        return self.now

    def unless_stopped(self, values: Values) -> Vector:
        """The value of each slot: its old one if the path had stopped, and otherwise that in `values`."""
        found = []
        for symbol, rows in self.rows.items():
            goes_on, new, old = self._goes_on(rows, self.old), values.get(symbol, self.old[symbol]), self.old[symbol]
            found.append(new if goes_on == 1 or new == old else fn.where(goes_on, fn.grouped(new), old))
        return tuple(found)


@lru_cache(maxsize=256)
def with_quantities(equation: Equation, step: Step) -> Step:
    """The step, followed by the model's walls, observables and events. Inside a step none of them acts."""
    if not equation.quantities:
        return step
    slots, states = _slots(equation, step), len(equation.x)
    after = _Between(equation, slots, step.next[:states], is_start=False)
    memory = dict(zip(step.symbols[states:], step.next[states:]))
    whole = after.unless_stopped(after.result() | memory)
    part = step.inside or step
    inside = after.unless_stopped(dict(zip(equation.x, part.next)))
    before = _Between(equation, slots, tuple(map(own, equation.x, equation.state_rows)), is_start=True)
    at_start = before.result()
    return replace(
        step,
        slots=slots,
        work=(*step.work, *after.work),
        next=whole,
        inside=Step(slots, part.work, inside, is_shorter=step.inside is None),
        begin=Step(slots, tuple(before.work), tuple(at_start[slot.symbol] for slot in slots)),
    )
