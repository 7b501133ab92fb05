"""Costly functions of the randomized time alone, which a kernel of their own works out a window at a time.

Cells that agree in the parameters that those use then share them.
"""

import sympy

from rtm.expression import functions as fn
from rtm.scheme.words import TAU
from rtm.solver.buffers import BufferPrinter
from rtm.solver.printer import LANE

MOST = 8  # each takes a window of rows in the cache
# A root is among these, since the divider works on it while the rest of the step goes on.
_CHEAP: tuple[type, ...] = fn.sqrt, fn.group, fn.absolute, fn.sign, fn.floor, fn.minimum, fn.maximum, fn.where, fn.fma
_CHEAP += fn.less, fn.less_equal, fn.equal, fn.nan_to_zero, fn.finite_or_zero


class StepPrinter(BufferPrinter):
    """It loads such terms, which it lists, instead of computing them."""

    def __init__(self, count: int = 0, reserved: int = 0) -> None:
        super().__init__(count, reserved)
        self.terms: list[sympy.Expr] = []
        self._timely: dict[sympy.Expr, bool] = {TAU: True}

    def _is_timely(self, node: sympy.Expr) -> bool:
        if node not in self._timely:
            parts = self.parts(node)
            self._timely[node] = self._loop(node) < LANE or (bool(parts) and all(map(self._is_timely, parts)))
        return self._timely[node]

    def _spelt(self, node: sympy.Expr) -> str:
        is_costly = isinstance(node, sympy.Function) and not isinstance(node, _CHEAP)
        if self.count or not is_costly or self._loop(node) != LANE or not self._is_timely(node):
            return super()._spelt(node)
        if node not in self.terms and len(self.terms) == MOST:
            return super()._spelt(node)
        self.terms += [node] * (node not in self.terms)
        return f"load(terms, {self.terms.index(node)} * WINDOW + r, lane)"

    def used_by_terms(self) -> set[sympy.Expr]:
        found, waiting = set(), list(self.terms)
        while waiting:
            if (node := waiting.pop()) not in found:
                found.add(node)
                waiting += self.parts(node)
        return found
