"""An Itô equation dx = μ(t,x) dt + ρ(t,x) dw in symbols, and what follows from its form.

Users' names never reach SymPy or generated code: states are x0, x1, ..., parameters p0, p1, ...
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import sympy

from rtm.expression import algebra, limits
from rtm.expression.arrays import Family
from rtm.expression.evaluate import Values, evaluate
from rtm.expression.functions import group
from rtm.expression.growth import growth
from rtm.expression.indexing import INDEX, Rows, packed, row_count
from rtm.expression.table import Table
from rtm.faults import BadInput
from rtm.model.bounds import Bound
from rtm.model.correlation import Correlation
from rtm.model.names import Names
from rtm.model.quantities import Quantities

TIME = sympy.Symbol("t")
DENSE = 64  # states, up to which it is cheap to work with the whole Jacobian
Sparse = dict[int, sympy.Expr]  # a vector's entries that are not zero, by state
NoiseClass = Literal["none", "additive", "commutative", "general"]


def symbols(prefix: str, count: int) -> tuple[sympy.Symbol, ...]:
    """The symbols x0, x1, ..., for the prefix x."""
    return tuple(sympy.Symbol(f"{prefix}{i}") for i in range(count))


def spread(names: Sequence[sympy.Symbol], rows: Sequence[Rows], array: np.ndarray) -> dict[sympy.Symbol, Any]:
    """Each name's part of the array's last axis, for rows that are packed."""
    return {
        name: Family(array[..., at.first : at.first + at.count]) if at.count else array[..., at.first]
        for name, at in zip(names, rows)
    }


def jacobian(vector: Sparse, x: tuple[sympy.Symbol, ...]) -> dict[tuple[int, int], sympy.Expr]:
    """The entries ∂v_i/∂x_j that are not zero."""
    position = {symbol: j for j, symbol in enumerate(x)}

    @cache
    def gradient(node: sympy.Expr) -> Sparse:
        """The node's slopes, by state. A long sum is taken term by term, so each state meets only its own terms."""
        states = node.free_symbols & position.keys()
        factor, rest = node.as_independent(*states, as_Add=False) if node.is_Mul else (1, node)
        if not (rest.is_Add or isinstance(rest, group)):
            return {position[symbol]: node.diff(symbol) for symbol in states}
        slopes = defaultdict(list)
        for term in rest.args:
            for j, slope in gradient(term).items():
                slopes[j].append(slope)
        return {j: factor * sympy.Add(*parts) for j, parts in slopes.items()}

    return {(i, j): slope for i, entry in vector.items() for j, slope in sorted(gradient(entry).items()) if slope != 0}


def milstein_terms(
    diffusion: tuple[Sparse, ...], x: tuple[sympy.Symbol, ...], diagonal_only: bool = False
) -> dict[tuple[int, int], Sparse]:
    """(k, l) -> ∂ρ_l·ρ_k, the coefficient of I_kl, where it is not zero."""
    noises_of = defaultdict(list)
    for k, column in enumerate(diffusion):
        for j in column:
            noises_of[j].append(k)
    parts: dict[tuple[int, int], dict[int, list[sympy.Expr]]] = defaultdict(lambda: defaultdict(list))
    slopes = [jacobian(column, x) for column in diffusion]
    products = sum(1 if diagonal_only else len(noises_of[j]) for entries in slopes for _, j in entries)
    if products > limits.MILSTEIN_PRODUCTS:
        raise BadInput(
            f"the Milstein term of this model has {products:,} products, above the limit of "
            f"{limits.MILSTEIN_PRODUCTS:,}; use fewer noises, or a sparser diffusion"
        )
    for outer, entries in enumerate(slopes):
        for (i, j), slope in entries.items():
            for inner in noises_of[j]:
                if inner == outer or not diagonal_only:
                    parts[inner, outer][i].append(algebra.merged_powers(slope * diffusion[inner][j]))
    terms = {
        pair: {i: total for i, summands in rows.items() if not algebra.vanishes(total := sympy.Add(*summands))}
        for pair, rows in sorted(parts.items())
    }
    return {pair: vector for pair, vector in terms.items() if vector}


@dataclass(frozen=True, eq=False)
class Equation:
    """An Itô equation that is written out: each symbol is one state or one noise.

    `IndexedEquation` lets one symbol stand for many.
    """

    horizon: float
    x: tuple[sympy.Symbol, ...]
    p: tuple[sympy.Symbol, ...]  # the user's parameters, and then those that `correlation` derives
    start: tuple[sympy.Expr, ...]  # in p and the draws
    draws: dict[sympy.Symbol, Literal["normal", "uniform"]]
    drift: tuple[sympy.Expr, ...]
    diffusion: tuple[Sparse, ...]  # one column for each noise
    superlinear: Sparse | None
    holder: sympy.Expr | None  # as declared, in p
    growth: sympy.Expr | None
    exact: tuple[sympy.Expr, ...] | None  # in t, p, w, and x for the start values
    names: Names
    correlation: Correlation | None = None  # the noises here are the independent ones that it mixes
    inputs: tuple[Table, ...] = ()
    domain: tuple[Bound, ...] = ()  # where the solution lives
    quantities: Quantities = field(default_factory=Quantities)  # a section has only the events `of_states_alone`
    places: tuple[int, ...] = ()  # in a section: the place of each state among those of the whole equation
    frozen: tuple[int, ...] = ()  # in a section: the states that are only read, and have no drift and no noise

    count = 0  # the number of values of the index; 0 without one
    has_particles = False
    param_values: ClassVar[tuple[tuple[float, ...], ...]] = ()  # with an index: all the values of each parameter
    has_too_many_pairs = False

    @cached_property
    def state_rows(self) -> tuple[Rows, ...]:
        return packed([0] * len(self.x))

    @cached_property
    def noise_rows(self) -> tuple[Rows, ...]:
        return packed([0] * len(self.diffusion))

    @cached_property
    def draw_rows(self) -> tuple[Rows, ...]:
        return packed([0] * len(self.draws))

    @cached_property
    def size(self) -> int:
        """The number of states."""
        return row_count(self.state_rows)

    @cached_property
    def noise_count(self) -> int:
        return row_count(self.noise_rows)

    @property
    def terms(self) -> int:
        """About how many values the largest part of the drift or the diffusion has."""
        return self.size

    @property
    def section(self) -> "Equation":
        """A written-out equation of the same form, which is what the probes and the algebra look at."""
        return self

    @property
    def w(self) -> tuple[sympy.Symbol, ...]:
        return symbols("w", len(self.diffusion))

    @cached_property
    def rho(self) -> tuple[sympy.Expr, ...]:
        """The entries of the diffusion that are not zero, column by column."""
        return tuple(entry for column in self.diffusion for entry in column.values())

    @cached_property
    def driven(self) -> np.ndarray:
        """The state that each entry of `rho` belongs to."""
        return np.array([i for column in self.diffusion for i in column], int)

    def by_state(self, entries: np.ndarray) -> np.ndarray:
        """Each state's sum over the noises, from values for the entries of `rho` along the last axis."""
        total = np.zeros((*entries.shape[:-1], self.size), entries.dtype)
        np.add.at(total.T, self.driven, entries.T)
        return total

    @cached_property
    def driving(self) -> np.ndarray:
        """The noise that each entry of `rho` belongs to."""
        return np.array([k for k, column in enumerate(self.diffusion) for _ in column], int)

    @cached_property
    def milstein(self) -> dict[tuple[int, int], Sparse]:
        return milstein_terms(self.diffusion, self.x)

    def ito_corrections(self) -> list[tuple[int, sympy.Expr]]:
        """The terms of ½ Σ_k ∂ρ_k·ρ_k, each with its state: what Itô's drift has more than Stratonovich's."""
        vectors = milstein_terms(self.diffusion, self.x, diagonal_only=True).values()
        return [(i, algebra.guarded(term / 2, self.x)) for vector in vectors for i, term in vector.items()]

    @cached_property
    def stratonovich_drift(self) -> tuple[sympy.Expr, ...]:
        drift = list(self.drift)
        for i, term in self.ito_corrections():
            drift[i] -= term
        return tuple(drift)

    @cached_property
    def commutators(self) -> dict[tuple[int, int], Sparse]:
        """(k, l) -> ∂ρ_l·ρ_k − ∂ρ_k·ρ_l for k < l, the coefficient of the Lévy area A_kl, where it is not zero."""
        found = {}
        for k, j in sorted({(min(pair), max(pair)) for pair in self.milstein if pair[0] != pair[1]}):
            a, b = self.milstein.get((k, j), {}), self.milstein.get((j, k), {})
            gaps = {i: a.get(i, 0) - b.get(i, 0) for i in sorted(a.keys() | b.keys())}
            if vector := {i: gap for i, gap in gaps.items() if not algebra.vanishes(gap)}:
                found[k, j] = vector
        return found

    @property
    def commutes(self) -> bool:
        return not self.commutators

    @property
    def has_milstein_term(self) -> bool:
        return bool(self.milstein)

    @cached_property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """The pairs (k, l) of noises that need a Lévy area, in ascending order."""
        return tuple(self.commutators)

    @cached_property
    def drift_jacobian(self) -> dict[tuple[int, int], sympy.Expr]:
        return jacobian(dict(enumerate(self.drift)), self.x)

    @cached_property
    def untamed(self) -> tuple[sympy.Expr, ...]:
        """The part of the drift that `tamed_` leaves alone."""
        if self.superlinear is None:
            return (sympy.S.Zero,) * len(self.x)
        parts = self.superlinear
        return tuple(algebra.without(mu, parts[i], self.x) if i in parts else mu for i, mu in enumerate(self.drift))

    @cached_property
    def noise_class(self) -> NoiseClass:
        if not self.rho:
            return "none"
        if all(entry.free_symbols.isdisjoint(self.x) for entry in self.rho):
            return "additive"
        return "commutative" if self.commutes else "general"

    @cached_property
    def beta(self) -> sympy.Expr | None:
        """The drift's Hölder exponent in time: as declared, or 1 if it is plainly smooth."""
        if self.holder is None and all(algebra.is_smooth(mu, [TIME]) for mu in self.drift):
            return sympy.S.One
        return self.holder

    @cached_property
    def xi(self) -> sympy.Expr | None:
        """The drift's growth exponent: as declared, or as its form shows."""
        return growth(self.section.drift, self.section.x) if self.plain_xi is None else self.plain_xi

    @cached_property
    def plain_xi(self) -> sympy.Expr | None:
        """The growth exponent as declared, or one less than a polynomial drift's degree; otherwise None.

        A store's identity holds this one, and not `xi`.
        """
        if self.growth is not None:
            return self.growth
        degrees = [algebra.degree(mu, set(self.section.x)) for mu in self.section.drift]
        if None in degrees:
            return None
        return sympy.Integer(max(1, *(d for d in degrees if d is not None)) - 1)

    def completed(self, params: tuple[float, ...], at: str = "") -> tuple[float, ...]:
        """The values of p, from those of the user's parameters."""
        return params + self.correlation.factor(self.values(params), at) if self.correlation else params

    def evaluated(self, expressions: Sequence[sympy.Expr], values: Values, counts: Sequence[int] = ()) -> np.ndarray:
        """The values of the expressions, side by side along a new last axis.

        `counts` says which of them have a value for each i. By default none has.
        """
        return evaluate(expressions, values)

    def by_rows(self, vector: Sequence[sympy.Expr], values: Values) -> np.ndarray:
        """A value for each state, from an expression for each of x."""
        return self.evaluated(vector, values, [rows.count for rows in self.state_rows])

    def each_value(self, expressions: Sequence[sympy.Expr], values: Values) -> np.ndarray:
        """The values of the expressions along a new last axis: one for each i, of any that holds the index."""
        counts = [self.count if self.count and INDEX in each.free_symbols else 0 for each in expressions]
        return self.evaluated(expressions, values, counts)

    def is_inside(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> np.ndarray:
        """Whether the states x[..., i] are in the domain at time t. Without a domain, all are."""
        if not self.domain:
            return np.ones(x.shape[:-1], bool)
        holds = self.each_value([bound.holds for bound in self.domain], self.values(params, t, x))
        return np.asarray(holds.all(axis=-1))

    def drift_at(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> np.ndarray:
        return self.by_rows(self.drift, self.values(params, t, x))

    def rho_at(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> np.ndarray:
        """The values of the entries of `rho`, along the last axis: one for each entry of `driven`."""
        counts = [self.state_rows[i].count for column in self.diffusion for i in column]
        return self.evaluated(self.rho, self.values(params, t, x), counts)

    def values(self, params: tuple[float, ...], t: Any = 0.0, x: np.ndarray | None = None) -> dict[sympy.Symbol, Any]:
        """What `evaluate` needs at time t and states x[..., i]."""
        return {TIME: t, **dict(zip(self.p, params)), **({} if x is None else spread(self.x, self.state_rows, x))}

    def slopes(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> np.ndarray:
        """The drift's Jacobian at time t and states x[..., i], as (..., i, j)."""
        entries = self.drift_jacobian
        matrix = np.zeros((*x.shape, len(self.x)))
        values = evaluate(list(entries.values()), self.values(params, t, x))
        matrix[..., [i for i, _ in entries], [j for _, j in entries]] = values
        return matrix

    def rates(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> np.ndarray:
        """The Jacobian's eigenvalues, without its entries that are not finite. The states' units do not change them."""
        slopes = self.slopes(params, t, x)
        return np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0))

    def sample_starts(self, params: tuple[float, ...], count: int = 96) -> np.ndarray:
        """`count` draws of the start values, as (draw, state). Every call gives the same ones."""
        random = np.random.default_rng(0)
        draws: dict[sympy.Symbol, Any] = {}
        for (symbol, law), rows in zip(self.draws.items(), self.draw_rows):
            draw = random.standard_normal if law == "normal" else random.random
            draws[symbol] = Family(draw((count, rows.count))) if rows.count else draw(count)
        return self.by_rows(self.start, self.values(params, np.zeros(count)) | draws)
