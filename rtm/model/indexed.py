"""An equation with an index. Each of its symbols may stand for a family of states or noises, so that neither its
algebra nor its kernels grow with the index's range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy

from rtm.expression import algebra, limits
from rtm.expression import functions as fn
from rtm.expression.arrays import evaluate_over, terms
from rtm.expression.evaluate import Values, evaluate
from rtm.expression.indexing import INDEX, Rows, chained, indices, moved, own, same
from rtm.faults import BadInput
from rtm.model.equation import DENSE, Equation, Sparse, spread, symbols
from rtm.model.section import cut, sample

KRYLOV = 24  # the dimension of the space in which Arnoldi's method finds the outer eigenvalues of a large Jacobian
_BREAKDOWN = 1e-12  # of a vector's norm: if orthogonalising leaves less, that is taken for rounding, and dropped
_CANDIDATES_PER_PAIR = 4  # one term may list this many times limits.PAIRS, before repeats are removed
Weight = Callable[[int, sympy.Expr, int], sympy.Expr]  # of (k, position, l); see `IndexedEquation.iterated`
# Marks a term with the noises that it comes from, so that it cancels no term from others.
_link = fn.opaque("link", fn.MEANINGS["equal"])


@dataclass(frozen=True)
class Shape:
    """The number of values of the index, and the rows that each family of states, noises and draws takes."""

    count: int
    state_rows: tuple[Rows, ...]
    noise_rows: tuple[Rows, ...]
    draw_rows: tuple[Rows, ...]
    has_particles: bool
    param_values: tuple[tuple[float, ...], ...]  # all the values of each parameter, since one may name an element


@dataclass(frozen=True, eq=False)
class IndexedEquation(Equation):
    """An equation in which a symbol may stand for a family, whose expression is that of its element at INDEX.

    An indexed noise drives the elements at its own position. What needs the Jacobian entry by entry, such as
    `milstein`, is to be asked of the `section`.
    """

    shape: Shape = field(kw_only=True)

    def __post_init__(self) -> None:
        vars(self).update(vars(self.shape))  # in place of those that a written-out equation has

    @cached_property
    def terms(self) -> int:
        return max(self.size, terms([*self.drift, *self.rho], self.count))

    @cached_property
    def section(self) -> Equation:
        return cut(self, sample(self))

    @cached_property
    def driven(self) -> np.ndarray:
        return np.concatenate(
            [np.empty(0, int), *(self.state_rows[i].all for column in self.diffusion for i in column)]
        )

    @cached_property
    def driving(self) -> np.ndarray:
        entries = ((rows, self.state_rows[i]) for rows, column in zip(self.noise_rows, self.diffusion) for i in column)
        return np.concatenate([np.empty(0, int), *(np.resize(noise.all, state.count or 1) for noise, state in entries)])

    def iterated(self, weight: Weight) -> Sparse:
        """Σ (∂ρ_l·ρ_k)·weight(k, position, l) over the noises k and l, where k is at that position and l at INDEX."""
        rows: dict[int, list[sympy.Expr]] = {}
        for outer, column in enumerate(self.diffusion):

            def term(slope: sympy.Expr, leaf: sympy.Expr, outer: int = outer) -> sympy.Expr:
                family, position = leaf.args or (leaf, INDEX)
                j = self.x.index(family)
                products = (
                    (k, slope * moved(inner[j], position)) for k, inner in enumerate(self.diffusion) if j in inner
                )
                return sympy.Add(
                    *(
                        algebra.guarded(algebra.merged_powers(product), self.x) * weight(k, position, outer)
                        for k, product in products
                    )
                )

            for i, entry in column.items():
                rows.setdefault(i, []).append(chained(entry, self.x, term))
        return {i: total for i, parts in rows.items() if (total := sympy.Add(*parts)) != 0}

    def delta(self, k: int, position: sympy.Expr, outer: int) -> sympy.Expr:
        """Kronecker's δ of the noise k at this position and the noise `outer` at INDEX."""
        if k != outer:
            return sympy.S.Zero
        return same(position, INDEX) if self.noise_rows[k].count else sympy.S.One

    def ito_corrections(self) -> list[tuple[int, sympy.Expr]]:
        return list(self.iterated(lambda *noises: self.delta(*noises) / 2).items())

    def _milstein_part(self, k: int, outer: int, own: int = 1) -> Sparse:
        """∂ρ_outer·ρ_k. The part from noises at other positions carries a mark, so that nothing cancels it; the rest is
        multiplied by `own`."""

        def weight(inner: int, position: sympy.Expr, other: int) -> sympy.Expr:
            if (inner, other) != (k, outer):
                return sympy.S.Zero
            return _link(position, k) if self.noise_rows[k].count and position != INDEX else sympy.Integer(own)

        return self.iterated(weight)

    @cached_property
    def has_milstein_term(self) -> bool:  # type: ignore[override]
        marked = self.iterated(lambda k, at, outer: _link(at, k + outer * len(self.w)))
        return not all(map(algebra.vanishes, marked.values()))

    @cached_property
    def _noncommuting(self) -> set[frozenset[int]]:
        """The families of noises, two by two or alone, among which some may not commute."""
        if not self.has_milstein_term:
            return set()
        found = set()
        for k, j in combinations_with_replacement(range(len(self.diffusion)), 2):
            if k == j:  # a noise commutes with itself, so only the family's other elements count
                a, b = self._milstein_part(k, k, own=0), {}
            else:
                a, b = self._milstein_part(k, j), self._milstein_part(j, k)
            if not all(algebra.vanishes(a.get(i, 0) - b.get(i, 0)) for i in a.keys() | b.keys()):
                found.add(frozenset((k, j)))
        return found

    @property
    def commutes(self) -> bool:
        return self._pairs is not None and not len(self._pairs)

    def with_area(self, k: int, position: sympy.Expr, outer: int, area: Callable[..., sympy.Expr]) -> sympy.Expr:
        """`area` of the rows of the noise k at this position and of `outer` at INDEX; or 0 if they need no area."""
        if frozenset((k, outer)) not in self._noncommuting or self.delta(k, position, outer) == 1:
            return sympy.S.Zero
        return area(self.noise_rows[k].at(position), self.noise_rows[outer].at(INDEX))

    @cached_property
    def _pairs(self) -> np.ndarray | None:
        """The pairs of noises that need a Lévy area, as (pair, 2); or None if there are more than the limit."""
        found = [np.empty((0, 2))]
        vector = self.iterated(partial(self.with_area, area=_link)) if self._noncommuting else {}
        for link in {link for entry in vector.values() for link in entry.atoms(_link)}:
            free = list(indices(link))
            if self.count ** len(free) > _CANDIDATES_PER_PAIR * limits.PAIRS:
                return None
            axes = np.ix_(*[np.arange(self.count, dtype=float)] * len(free))
            found.append(np.sort(evaluate(link.args, dict(zip(free, axes))).reshape(-1, 2)))
        pairs = np.unique(np.concatenate(found), axis=0).astype(int)
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        return pairs if len(pairs) <= limits.PAIRS else None

    @property
    def has_too_many_pairs(self) -> bool:  # type: ignore[override]
        return self._pairs is None

    @cached_property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        if self._pairs is None:
            raise BadInput(
                f"more than the limit of {limits.PAIRS:,} pairs of this model's noises do not commute, and each would "
                "need a Lévy area; use Euler schemes, for reference.scheme too, or shorten the index"
            )
        return tuple(map(tuple, self._pairs.tolist()))

    @cached_property
    def _direction(self) -> tuple[sympy.Symbol, ...]:
        return symbols("direction", len(self.x))

    def evaluated(self, expressions: Sequence[sympy.Expr], values: Values, counts: Sequence[int] = ()) -> np.ndarray:
        return evaluate_over(expressions, counts or [0] * len(expressions), values, self.count)

    @cached_property
    def own_slopes(self) -> tuple[sympy.Expr, ...]:
        """The Jacobian's diagonal, without what a state adds to itself through a sum or as its own neighbour."""

        def on_diagonal(mine: sympy.Expr, slope: sympy.Expr, leaf: sympy.Expr) -> sympy.Expr:
            return slope if leaf == mine else sympy.S.Zero

        leaves = map(own, self.x, self.state_rows)
        return tuple(chained(mu, self.x, partial(on_diagonal, mine)) for mu, mine in zip(self.drift, leaves))

    @cached_property
    def _slope_along(self) -> list[sympy.Expr]:
        """The drift's derivative along the vector whose symbols are `_direction`."""
        names = dict(zip(self.x, self._direction))
        return [chained(mu, self.x, lambda slope, leaf: slope * leaf.xreplace(names)) for mu in self.drift]

    def _jacobian_times(self, at: Values, directions: np.ndarray) -> np.ndarray:
        """The Jacobian times these vectors."""
        return self.by_rows(self._slope_along, {**at, **spread(self._direction, self.state_rows, directions)})

    def slopes(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> np.ndarray:
        at = self.values(params, np.asarray(t)[..., None], x[..., None, :])
        return self._jacobian_times(at, np.eye(self.size)).swapaxes(-1, -2)

    def rates(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> np.ndarray:
        """The Jacobian's eigenvalues.

        A large model gives only the outer ones, by Arnoldi's method, with each family in units of its own range.
        """
        if self.size <= DENSE:
            return super().rates(params, t, x)
        units = np.concatenate([np.full(rows.count or 1, _scale(x[:, rows.all])) for rows in self.state_rows])
        at = self.values(params, t, x)
        basis = np.zeros((len(x), KRYLOV + 1, self.size))
        hessenberg = np.zeros((len(x), KRYLOV + 1, KRYLOV))
        start = np.random.default_rng(0).standard_normal(self.size)
        basis[:, 0] = start / np.linalg.norm(start)
        with np.errstate(all="ignore"):
            for k in range(KRYLOV):
                vector = np.nan_to_num(self._jacobian_times(at, basis[:, k] * units) / units, posinf=0, neginf=0)
                whole = np.linalg.norm(vector, axis=1)
                for _ in range(2):  # Gram-Schmidt, repeated to remove what rounding left
                    shares = np.einsum("pks,ps->pk", basis, vector)
                    vector = vector - np.einsum("pks,pk->ps", basis, shares)
                    hessenberg[..., k] += shares
                rest = np.linalg.norm(vector, axis=1)
                rest = np.where(rest > _BREAKDOWN * whole, rest, 0)
                hessenberg[:, k + 1, k] = rest
                basis[:, k + 1] = vector / np.where(rest > 0, rest, np.inf)[:, None]
        return np.linalg.eigvals(np.nan_to_num(hessenberg[:, :-1], posinf=0, neginf=0))


def _scale(values: np.ndarray) -> float:
    """The range of the values; or their size if they are all equal; or 1 if they are all 0."""
    return np.ptp(values) or np.abs(values).max() or 1.0
