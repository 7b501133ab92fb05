"""`previous`: the slots in which a step leaves values for the next one."""

import sympy

from rtm.expression import functions as fn
from rtm.expression.indexing import INDEX, Rows, element, moved, row_count
from rtm.faults import BadInput
from rtm.model.equation import Equation
from rtm.step import elements
from rtm.step.definition import IS_FIRST, Slot


class Memory:
    """The slots that one step needs beyond the states, and the `next` value of each. Messages name it as `where`."""

    def __init__(self, equation: Equation, where: str) -> None:
        self.equation, self.where = equation, where
        self.slots: list[Slot] = []
        self.next: list[sympy.Expr] = []

    def previous(self, value: sympy.Expr) -> sympy.Expr:
        """What `value` was in the step before; in the first step, itself."""
        if not value.free_symbols:
            return value
        if value.has(elements.either):
            return elements.either(*(self.previous(elements.resolved(value, is_family)) for is_family in (True, False)))
        positions = value.free_symbols & {INDEX, elements.NOISE}
        if len(positions) > 1:
            raise BadInput(
                f"{self.where}: with indexed noises, previous(...) cannot hold a vector for each noise; "
                "put it round the whole sum, as in previous(sum(...))"
            )
        position = next(iter(positions), None)
        stored = moved(value, INDEX, position) if position == elements.NOISE else value
        if stored not in self.next:
            first = self.equation.size + row_count([slot.rows for slot in self.slots])
            rows = Rows(first, self.equation.count if position else 0)
            self.slots.append(Slot(sympy.Symbol(f"memory{len(self.slots)}"), rows, "memory"))
            self.next.append(stored)
        symbol = self.slots[self.next.index(stored)].symbol
        return fn.where(IS_FIRST, fn.grouped(value), element(symbol, position) if position else symbol)
