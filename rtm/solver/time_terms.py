"""Costly functions of the randomized time alone, which a kernel of their own works out a window at a time.

Cells that agree in the parameters that those use then share them.
"""

import sympy

from rtm.expression import functions as fn
from rtm.scheme.words import TAU
from rtm.solver.buffers import BufferPrinter
from rtm.solver.printer import LANE

MOST = 8  # terms of one step, since each takes a window of rows in the cache
# Functions that are not worth sharing. A root is among them, since the divider works on it while the rest of the step
# goes on.
_CHEAP: tuple[type, ...] = fn.sqrt, fn.group, fn.absolute, fn.sign, fn.floor, fn.minimum, fn.maximum, fn.where, fn.fma
_CHEAP += fn.less, fn.less_equal, fn.equal, fn.nan_to_zero, fn.finite_or_zero


class StepPrinter(BufferPrinter):
    """A printer for a step, which loads the costly terms in time alone instead of computing them.

    It lists them in `terms`, in the order of their rows.
    """

    def __init__(self, count: int = 0, reserved: int = 0) -> None:
        super().__init__(count, reserved)
        self.terms: list[sympy.Expr] = []
        self._time_only: dict[sympy.Expr, bool] = {TAU: True}

    def _is_time_only(self, node: sympy.Expr) -> bool:
        """Is τ the only thing in `node` that differs from path to path?"""
        if node not in self._time_only:
            parts = self.parts(node)
            is_same_for_all_paths = self._loop(node) < LANE
            self._time_only[node] = is_same_for_all_paths or (bool(parts) and all(map(self._is_time_only, parts)))
        return self._time_only[node]

    def _is_term(self, node: sympy.Expr) -> bool:
        """Is this a costly function that varies with τ and with nothing else of a path, in a model with no index?"""
        is_costly = isinstance(node, sympy.Function) and not isinstance(node, _CHEAP)
        if self.count or not is_costly:
            return False
        return self._loop(node) == LANE and self._is_time_only(node)

    def _spelt(self, node: sympy.Expr) -> str:
        if not self._is_term(node):
            return super()._spelt(node)
        if node not in self.terms:
            if len(self.terms) == MOST:
                return super()._spelt(node)
            self.terms.append(node)
        return f"load(terms, {self.terms.index(node)} * WINDOW + r, lane)"

    def used_by_terms(self) -> set[sympy.Expr]:
        """The terms, and every subexpression and symbol in them."""
        found = set()
        waiting = list(self.terms)
        while waiting:
            if (node := waiting.pop()) not in found:
                found.add(node)
                waiting += self.parts(node)
        return found
