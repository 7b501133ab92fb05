"""A model's own names, as a scheme that uses them sees them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import sympy

# In a section, a name with the index has a value for each state: the one at that state's position.
Named: TypeAlias = sympy.Expr | dict[int, sympy.Expr]


@dataclass(frozen=True)
class Names:
    """The names that a model declares, without subscripts. A name's value is parsed only when it is asked for."""

    states: tuple[str, ...]  # of each of the equation's x. In a section, the elements of a family share one
    declared: tuple[str, ...]  # the states, parameters, definitions and inputs, and the index
    value: Callable[[str], Named]  # in the equation's t, x and p; a family's is that of its element at INDEX

    def changed(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Names":
        """The same names, with each value put through `change`."""
        return Names(self.states, self.declared, cache(lambda name: each_of(self.value(name), change)))


def each_of(value: Named, change: Callable[[sympy.Expr], sympy.Expr]) -> Named:
    """The value, or each of its entries, put through `change`."""
    return {i: change(entry) for i, entry in value.items()} if isinstance(value, dict) else change(value)
