"""Correlated noises as mixtures of independent ones: W = L·w, where L·Lᵀ is the correlation matrix.

The entries of L are further parameters, worked out for each combination of the user's. So a sweep of a correlation
shares one kernel, and the expressions stay as small as if L had been typed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy

from rtm.expression.evaluate import Values, evaluate
from rtm.faults import BadInput

_TOLERANCE = 1e-13  # the error that rounding may leave in a correlation, or in a pivot of Cholesky's method
_ZERO_PIVOT = _TOLERANCE / 100  # a pivot no larger is taken for 0, so that noise is a mixture of earlier ones
_MOST_LISTED = 6  # noises that a message names in full


@dataclass(frozen=True, eq=False)
class Correlation:
    """The correlations of a model's noises, keyed by their places in `noises`. A pair that is left out has 0."""

    noises: Sequence[str]
    entries: Mapping[tuple[int, int], sympy.Expr]  # as given, in the parameters
    where: str

    @cached_property
    def places(self) -> tuple[tuple[int, int], ...]:
        """The (row, column) of each entry of L that is not 0 or 1 whatever the values, row by row."""
        rows: list[set[int]] = [set() for _ in self.noises]  # the columns left of the diagonal
        for k, j in self.entries:
            if k != j:
                rows[max(k, j)].add(min(k, j))
        for k, row in enumerate(rows):
            for j in range(k):
                if row & rows[j]:  # fill-in
                    row.add(j)
        return tuple((k, j) for k, row in enumerate(rows) if row for j in (*sorted(row), k))

    def _matrix(self, values: Values, at: str) -> dict[tuple[int, int], float]:
        """The diagonal and the given entries of the correlation matrix's lower triangle, checked."""
        matrix = {(k, k): 1.0 for k in range(len(self.noises))}
        for (k, j), value in zip(self.entries, evaluate(list(self.entries.values()), values).tolist()):
            here = f"{self.where}.{self.noises[k]}.{self.noises[j]}: it is {value:g}{at}"
            if not abs(value) <= 1:
                raise BadInput(f"{here}; a correlation must lie between -1 and 1")
            other = matrix.setdefault((max(k, j), min(k, j)), value)
            if abs(other - value) > _TOLERANCE:
                mend = "a noise's correlation with itself is 1" if k == j else f"the other way round it is {other:g}"
                raise BadInput(f"{here}, but {mend}; make them agree")
        return matrix

    def factor(self, values: Values, at: str = "") -> tuple[float, ...]:
        """L at `places`, by Cholesky's method, in plain arithmetic so that every machine agrees. It may be singular.

        `at` names the parameters' values in messages.
        """
        matrix = self._matrix(values, at)
        rows = [{k: 1.0} for k in range(len(self.noises))]
        for k, j in self.places:
            rest = matrix.get((k, j), 0.0) - math.fsum(a * rows[j].get(i, 0.0) for i, a in rows[k].items() if i < j)
            if k == j:
                if rest < -_TOLERANCE:
                    raise self._not_semidefinite(k, at)
                rows[k][k] = math.sqrt(rest) if rest > _ZERO_PIVOT else 0.0
            elif rows[j][j]:
                rows[k][j] = rest / rows[j][j]
            elif abs(rest) > math.sqrt(_TOLERANCE):  # below a zero pivot, the whole column must vanish
                raise self._not_semidefinite(k, at)
            else:
                rows[k][j] = 0.0
        return tuple(rows[k][j] for k, j in self.places)

    def _not_semidefinite(self, k: int, at: str) -> BadInput:
        """The refusal for a matrix whose factorisation fails in row k."""
        names = [self.noises[i] for i in range(k + 1) if i == k or (k, i) in self.places]
        listed = ", ".join(names if len(names) <= _MOST_LISTED else [*names[:3], "...", *names[-2:]])
        return BadInput(
            f"{self.where}: no noises {listed} can have these correlations{at}, since their matrix is not "
            "positive semidefinite; bring some nearer 0, and mind that a pair left out has 0"
        )

    def rows(self, symbols: Sequence[sympy.Expr]) -> list[dict[int, sympy.Expr]]:
        """The rows of L, each from column to entry, with these symbols at `places`."""
        rows = [{k: sympy.S.One} for k in range(len(self.noises))]
        for (k, j), symbol in zip(self.places, symbols):
            rows[k][j] = symbol
        return rows
