"""A few of an index's values, written out as an equation of their own.

Whether a bound holds is a question of an equation's form, so it can be put to a few of its elements. The chosen
elements keep their own equations, with their own i. Every other element that those read is a state too, but a frozen
one, with no drift and no noise. A sum runs over the chosen elements alone, and is scaled up to the whole.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import evaluate, parts
from rtm.expression.indexing import INDEX, Rows, Total, element, indices
from rtm.model.bounds import Bound
from rtm.model.equation import TIME, Equation, Sparse
from rtm.model.names import Named, Names
from rtm.model.quantities import Event, Quantities
from rtm.model.sites import singled_out

WHOLE = 12  # an index with no more values than this is kept whole
MOST_KEPT = 24  # elements of a longer index that keep their equations; and as many again that it singles out
_NEIGHBOURS = 3  # elements in a row that are kept at each end, and in the middle
Place = tuple[sympy.Symbol, int]  # a symbol, and a position if it is a family's
Positions = tuple[tuple[sympy.Symbol, int], ...]  # of the indices


def _positions_read(whole: Equation, own: Sequence[int], summed: Sequence[int]) -> list[int]:
    """The positions of the states that the equations at `own` read, when sums run over `summed`."""
    found: list[int] = []
    for node in parts([*whole.drift, *whole.rho, *(whole.superlinear or {}).values()]):
        if isinstance(node, element):
            free = sorted(indices(node), key=sympy.default_sort_key)
            axes = np.ix_(*(np.array(own if index == INDEX else summed, float) for index in free))
            found += evaluate(node.args[1:], dict(zip(free, axes))).astype(int).ravel().tolist()
    return list(dict.fromkeys(found))


def _usual(whole: Equation) -> list[int]:
    """The positions that every section keeps: both ends, the middle, and the elements that the middle one reads."""
    if (count := whole.count) <= WHOLE:
        return list(range(count))
    ends_and_middle = [first + k for first in (0, count // 2 - 1, count - _NEIGHBOURS) for k in range(_NEIGHBOURS)]
    return list(dict.fromkeys([*ends_and_middle, *_positions_read(whole, [count // 2], [])]))[:MOST_KEPT]


def sample(whole: Equation) -> list[int]:
    """The positions to keep, ascending: the usual ones, and those that the equations single out."""
    usual = _usual(whole)
    return sorted([*usual, *singled_out(whole, tuple(usual))[:MOST_KEPT]])


def left_out(whole: Equation) -> list[int]:
    """The positions that the equations single out, and for which the section has no room."""
    return sorted(singled_out(whole, tuple(_usual(whole)))[MOST_KEPT:]) if whole.count else []


def _members(names: Sequence[sympy.Symbol], rows: Sequence[Rows], kept: Sequence[int]) -> dict[Place, int]:
    """The row in the whole equation of each single symbol, and of each family's kept elements; ordered by row."""
    found = {(name, i): int(at.all[i]) for name, at in zip(names, rows) for i in (kept if at.count else [0])}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def cut(whole: Equation, kept: list[int], with_exact: bool = False) -> Equation:
    """The written-out equation of the elements at the positions `kept`, which must ascend.

    `with_exact` brings the closed form along, which is valid only if nothing is frozen.
    """
    present = sorted({*kept, *_positions_read(whole, kept, kept)})
    states = _members(whole.x, whole.state_rows, present)
    noises = _members(whole.w, whole.noise_rows, kept)
    draws = _members(list(whole.draws), whole.draw_rows, present)
    names = {
        place: sympy.Symbol(f"{letter}{k}")
        for letter, places in (("x", states), ("w", noises), ("z", draws))
        for k, place in enumerate(places)
    }
    families = {x for x, rows in zip(whole.x, whole.state_rows) if rows.count}
    frozen = {(x, i) for x, i in states if x in families and i not in kept}

    def named(place: Place) -> sympy.Symbol:
        """The section's symbol for an element. A new one is a draw of a start value, or is read by a name alone."""
        return names.setdefault(place, sympy.Symbol(f"z{len(names)}"))

    @cache
    def free(node: sympy.Expr) -> set[sympy.Symbol]:
        return indices(node)

    def at(node: sympy.Expr, positions: Positions) -> sympy.Expr:
        """The node in the section's symbols, with the indices at these positions. Unused ones are dropped, for the
        cache.
        """
        return made(node, tuple(item for item in positions if item[0] in free(node)))

    @cache
    def made(node: sympy.Expr, positions: Positions) -> sympy.Expr:
        known = dict(positions)
        if isinstance(node, element):
            return named((node.args[0], int(evaluate([node.args[1]], {index: float(i) for index, i in positions})[0])))
        if isinstance(node, Total):
            index, count, body = node.args
            return count / len(kept) * fn.group(sympy.Add(*(at(body, (*positions, (index, j))) for j in kept)))
        if node.is_Atom:
            return sympy.Integer(known[node]) if node in known else names.get((node, 0), node)
        given = [at(part, positions) for part in node.args]
        # A choice that i decides stays a choice, since other values of i may take the other branch; unless it is 1/0.
        is_decided = isinstance(node, fn.where) and not given[0].free_symbols
        if is_decided and any(part.has(sympy.zoo, sympy.nan) for part in given):
            return given[1] if evaluate(given[:1], {})[0] > 0 else given[2]
        return node.func(*given)

    def vector(entries: Sparse, only: int | None = None) -> Sparse:
        """The entries for the states that are not frozen; or for those at the position `only`, if it is given."""
        rows = ((row, whole.x.index(x), i) for row, (x, i) in enumerate(states) if (x, i) not in frozen)
        return {row: at(entries[k], ((INDEX, i),)) for row, k, i in rows if k in entries and only in (None, i)}

    def everywhere(entries: Sequence[sympy.Expr]) -> tuple[sympy.Expr, ...]:
        """An expression for each state of the section, frozen or not, from one for each of the whole's symbols."""
        return tuple(at(entries[whole.x.index(x)], ((INDEX, i),)) for x, i in states)

    def bounds() -> tuple[Bound, ...]:
        """The domain's inequalities at each position, but for those that need an element which the section lacks."""
        known = {TIME, *whole.p, *(names[place] for place in states)}
        each = (bound._replace(margin=at(bound.margin, ((INDEX, i),))) for bound in whole.domain for i in present)
        return tuple(bound for bound in dict.fromkeys(each) if bound.margin.free_symbols <= known)

    def in_section(expression: sympy.Expr, i: int) -> sympy.Expr:
        """An expression at position i. An element that the section lacks is replaced by the nearest that it has."""
        found = at(expression, ((INDEX, i),))
        lacking = ((x, j) for x, j in list(names) if x in families and j not in present)
        return found.xreplace({names[x, j]: names[x, min(present, key=lambda k: abs(k - j))] for x, j in lacking})

    @cache
    def value_of(name: str) -> Named:
        """A name's value. If it has the index, a state that has no equation at any position gets the first's."""
        value = whole.names.value(name)
        if INDEX not in indices(value):
            return in_section(value, 0)
        return {
            row: in_section(value, i if x in families and i in kept else kept[0]) for row, (x, i) in enumerate(states)
        }

    def events() -> Iterator[Event]:
        """The walls and events at each kept position. One that stops a single element is left out."""
        for event in whole.quantities.of_states_alone:
            for i in kept if event.count else [0]:
                rows = ((row, whole.x.index(x), j) for row, (x, j) in enumerate(states) if (x, j) not in frozen)
                then = {
                    row: in_section(event.then[k], j)
                    for row, k, j in rows
                    if k in event.then and (j == i or not event.count)
                }
                yield Event(in_section(event.when, i), then, stops=event.stops and not event.count)

    start = everywhere(whole.start)
    drift = vector(dict(enumerate(whole.drift)))
    columns = [(whole.w.index(w), i) for w, i in noises]
    return Equation(
        horizon=whole.horizon,
        x=tuple(names[place] for place in states),
        p=whole.p,
        start=start,
        draws={name: whole.draws[symbol] for (symbol, _), name in names.items() if symbol in whole.draws},
        drift=tuple(drift.get(row, sympy.S.Zero) for row in range(len(states))),
        diffusion=tuple(vector(whole.diffusion[k], i if whole.noise_rows[k].count else None) for k, i in columns),
        superlinear=whole.superlinear and vector(whole.superlinear),
        holder=whole.holder,
        growth=whole.growth,
        exact=everywhere(whole.exact) if whole.exact and with_exact else None,
        names=Names(tuple(whole.names.states[whole.x.index(x)] for x, _ in states), whole.names.declared, value_of),
        inputs=whole.inputs,
        domain=bounds(),
        quantities=Quantities(events=tuple(events())),
        places=tuple(states.values()),
        frozen=tuple(row for row, place in enumerate(states) if place in frozen),
    )
