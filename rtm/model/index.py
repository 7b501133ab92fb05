"""A model's `index`: its range, the names and places of the elements, and what lies beyond its ends."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression import limits
from rtm.expression.evaluate import evaluate, parts
from rtm.expression.indexing import INDEX, Rows, Total, fresh, indices, total
from rtm.expression.parser import NAME, Parser, Term
from rtm.faults import BadInput, excerpt

PERIODIC, REFLECT = "periodic", "reflect"
NUDGE = 2.0**-20  # far above rounding, and far below 1/N
_INDEX_BELOW = 2**31  # the bound on both ends of a range
_WHOLE_TOLERANCE = 1e-9  # relative to the last end: how far rounding may have moved the ends from whole numbers
End: TypeAlias = str | sympy.Expr  # what lies beyond one end of the range: PERIODIC, REFLECT or a value


def stem(key: str) -> str:
    """A key without its subscript: u for u[i]."""
    return key.partition("[")[0]


def rows_by_first_use(groups: Sequence[Sequence[str]], count: int) -> dict[str, Rows]:
    """The places that the names would have, were each group written out for one i after another."""
    found: dict[str, Rows] = {}
    first = 0
    for group in groups:
        new = [key for key in group if key not in found]
        families = [key for key in new if "[" in key]
        for place, key in enumerate(new):
            gap = sum("[" not in later for later in new[place:])
            found[key] = Rows(first + place, count, len(families), gap) if "[" in key else Rows(first + place)
        first += len(new) + len(families) * (count - 1)
    return found


def _is_whole_range(first: float, last: float) -> bool:
    if not 0 <= first <= last < _INDEX_BELOW:
        return False
    return abs(first - round(first)) + abs(last - round(last)) < _WHOLE_TOLERANCE * (1 + last)


class Index:
    """A model's running index. Positions count from 0, where the user's index counts from `first`."""

    def __init__(
        self, name: str, ends: Sequence[sympy.Expr], params: Mapping[sympy.Symbol, tuple[str, Any]], where: str
    ) -> None:
        """`ends` are the first and the last value of the index. `params` has each parameter's name and value."""
        self.name = name
        self.params = params
        self.where = where
        first, last = evaluate([self.fixed(end, f"{where}, index.{name}") for end in ends], {}).tolist()
        if not _is_whole_range(first, last):
            raise BadInput(
                f"{where}, index.{name}: it runs from {first:g} to {last:g}; give whole numbers from 0 up, as in 1..N"
            )
        self.first = round(first)
        self.count = round(last) - self.first + 1
        if self.count > limits.INDEXED_STATES:
            raise BadInput(
                f"{where}, index.{name}: {self.count:,} values are more than the limit of {limits.INDEXED_STATES:,} "
                "states; use fewer"
            )

    def __str__(self) -> str:
        return f"{self.first}..{self.first + self.count - 1}"

    def fixed(self, expression: sympy.Expr, where: str) -> sympy.Expr:
        """The expression with numbers for its parameters. They decide the model's shape, so none may be swept."""
        held = {symbol: self.params[symbol] for symbol in expression.free_symbols & self.params.keys()}
        if expression.has(Total):
            raise BadInput(f"{where}: a sum cannot stand in a subscript; write out its value")
        for name, value in held.values():
            if isinstance(value, list):
                raise BadInput(
                    f"{where}: {name} sets the model's size or shape, so one store cannot sweep it; give it one "
                    "value, or "
                    f"make one run for each with -m model.params.{name}={','.join(f'{each:g}' for each in value[:3])}"
                )
        return expression.xreplace({symbol: sympy.Rational(value) for symbol, (_, value) in held.items()})

    def names(self, rows: Mapping[str, Rows]) -> tuple[str, ...]:
        """The names of all the elements, such as u1 and u2, in the order of their rows."""
        found = {
            int(row): f"{stem(key)}{self.first + position}" if places.count else key
            for key, places in rows.items()
            for position, row in enumerate(places.all)
        }
        return tuple(found[row] for row in range(len(found)))

    def position_named(self, name: str, family: str) -> sympy.Expr | None:
        """The position of an element within its family: 2 for u3, if the index starts at 1. None if it is not one."""
        digits = name.removeprefix(family)
        if not (name.startswith(family) and re.fullmatch("0|[1-9][0-9]{0,9}", digits)):
            return None
        position = int(digits) - self.first
        return sympy.Integer(position) if 0 <= position < self.count else None

    def subscripted(self, name: str, at: Callable[[sympy.Expr], Term]) -> Callable[[Parser], Term]:
        """A function that parses the [...] after this name. `at` gives the term at a position."""

        def form(parser: Parser) -> Term:
            if not parser.take("["):
                raise parser.refuse(f"'{name}' has an index; write {name}[{self.name}]")
            subscript = parser.either()
            if parser.ahead[-1] in (",", ""):
                raise parser.refuse(f"a model has one index; write {name}[{self.name}], and number a grid row by row")
            parser.close("]")
            position = self.fixed(parser.numeric(subscript), parser.where) - self.first
            if position.free_symbols - indices(position):
                raise parser.refuse(
                    f"a subscript of {name} holds a state or the time; use only the index, numbers and params"
                )
            term = at(position)
            return parser.made(term.expression, term, subscript, condition=term.is_condition)

        return form

    def summed(self, word: str) -> Callable[[Parser], Term]:
        """A function that parses the (j, ...) after `word`, which is `sum` or `mean`."""

        def form(parser: Parser) -> Term:
            outer = parser.scope
            name = parser.ahead.pop() if parser.take("(") and re.fullmatch(NAME, parser.ahead[-1]) else ""
            if not (name and parser.take(",")):
                raise parser.refuse(
                    f"{word} takes the name of a running index and a term; write {word}(j, u[j]). It runs over all j, "
                    "so leave some out with where(j != i, ..., 0)"
                )
            if name != self.name and (name in outer.names or name in outer.forms):
                raise parser.refuse(f"{word} runs over '{name}', which is declared already; choose another letter")
            index = fresh()
            names = outer.names
            if name == self.name:  # the sum hides the model's index, and so whatever is defined by it
                names = {key: term for key, term in names.items() if INDEX not in term.expression.free_symbols}
            draws = dict.fromkeys(("normal", "uniform"), "draw under 'define', as in z[i], and add up z[j]")
            parser.scope = replace(
                outer, names={**names, name: Term(index + self.first)}, barred={**draws, **outer.barred}
            )
            body = parser.either()
            parser.scope = outer
            parser.close(")")
            found = total(index, self.count, parser.numeric(body))
            return parser.made(found if word == "sum" else fn.grouped(found) / self.count, body)

        return form

    def bounded(
        self, position: sympy.Expr, at: Callable[[sympy.Expr], sympy.Expr], ends: Sequence[End], name: str, where: str
    ) -> sympy.Expr:
        """The value of the family `name` at a position that may lie outside the range.

        `at` gives its value at a position inside. `ends` has what lies below and above the range, or is empty.
        """
        if position.is_Symbol:
            return at(position)
        position = _in_whole_numbers(position)
        reach = positions(position, self.count, where)
        if not (np.abs(reach - np.rint(reach)) < NUDGE).all():
            raise BadInput(f"{where}: a subscript of {name} is not a whole number at every {self.name}; use floor(...)")
        if _has_fractions(position):
            position = fn.floor(position + sympy.S.Half)
            reach = np.rint(reach)
        last = self.count - 1
        leaves_below = reach.min() < 0
        leaves_above = reach.max() >= self.count
        leaves = leaves_below or leaves_above
        if leaves and not ends:
            subscript = (reach.min() if leaves_below else reach.max()) + self.first
            raise BadInput(
                f"{where}: {name}[{subscript:g}] is outside {self}; say what lies there, with boundary: "
                f"{{{name}: 0}}, or periodic, or reflect"
            )
        if not leaves:
            inside = position
        elif PERIODIC in ends:
            inside = fn.mod(position, self.count)
        elif (leaves_below and ends[0] == REFLECT) or (leaves_above and ends[1] == REFLECT):
            folded = fn.mod(position, 2 * self.count)
            inside = fn.minimum(folded, 2 * self.count - 1 - folded)
        else:
            inside = fn.minimum(fn.maximum(position, 0), last)
        value = at(inside if inside.free_symbols else sympy.Integer(int(evaluate([inside], {})[0])))
        if leaves_below and not isinstance(ends[0], str):
            value = fn.where(fn.less(position, 0), ends[0], value)
        if leaves_above and not isinstance(ends[1], str):
            value = fn.where(fn.less(last, position), ends[1], value)
        return value


def _has_fractions(node: sympy.Expr) -> bool:
    """Whether the node holds anything but whole numbers, symbols, sums, products and mod."""
    return any(
        not (part.is_Integer or part.is_Symbol or part.is_Add or part.is_Mul or isinstance(part, fn.group | fn.mod))
        for part in parts([node])
    )


def _in_whole_numbers(position: sympy.Expr) -> sympy.Expr:
    """The position with each fraction nudged up before its floor is taken, in floor and in mod.

    In doubles, 50/10 may come out just under 5.
    """

    def floor(x: sympy.Expr) -> sympy.Expr:
        return fn.floor(x + sympy.Rational(NUDGE)) if _has_fractions(x) else x

    def mod(x: sympy.Expr, m: sympy.Expr) -> sympy.Expr:
        return x - m * floor(x / m) if _has_fractions(x) or _has_fractions(m) else fn.mod(x, m)

    return position.replace(fn.floor, floor).replace(fn.mod, mod)


def positions(position: sympy.Expr, count: int, where: str = "model") -> np.ndarray:
    """The value of a position at every combination of the indices that it holds, with an axis for each."""
    free = sorted(indices(position), key=sympy.default_sort_key)
    if count ** len(free) > max(limits.TERMS, count):
        raise too_many_terms(count ** len(free), where)
    return evaluate([position], dict(zip(free, np.ix_(*[np.arange(count, dtype=float)] * len(free)))))[..., 0]


def too_many_terms(terms: int, where: str) -> BadInput:
    return BadInput(
        f"{where}: a sum that is taken anew for each i has {terms:,} terms in all, above the limit of "
        f"{limits.TERMS:,}; shorten the index, or write it with sums that do not hold i"
    )


def range_of(text: str, where: str) -> list[str]:
    """The texts of the two ends of a range such as 1..N."""
    if len(ends := text.split("..")) != 2:
        raise BadInput(f"{where}: '{excerpt(text)}' is not a range; write 1..N")
    return ends
