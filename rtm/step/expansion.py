"""From a formula to a Step. The arithmetic is arranged by a few rules, which are the same for every scheme.

- In a sum of vectors, the increments are added up first and the state last, and h·a + b is rounded once.
- A divisor that serves several states, or a whole run, is inverted once.
- An even power of a norm takes no root, and nor does the usual clipping factor while it is 1.

Stored results depend on these rules in their last bits, and so on how the symbols' names sort.
"""

from collections.abc import Iterable
from functools import lru_cache, partial
from itertools import permutations
from typing import TypeAlias

import sympy

from rtm.expression import functions as fn
from rtm.expression import limits
from rtm.expression.evaluate import parts
from rtm.expression.functions import grouped
from rtm.expression.indexing import INDEX, Rows, Total, element, indices, own
from rtm.faults import BadInput
from rtm.model.equation import TIME, Equation, Sparse
from rtm.scheme import words
from rtm.scheme.formula import Formula, Stage
from rtm.scheme.words import DT, H
from rtm.step import elements
from rtm.step.coefficients import coefficient, involved
from rtm.step.confinement import Point, confinement
from rtm.step.definition import END, Binding, Slot, Solve, Step, Vector, drawn, increment, kept

ZERO = sympy.S.Zero
Value: TypeAlias = sympy.Expr | Sparse  # a number or a vector


@lru_cache(maxsize=256)
def expanded(equation: Equation, formula: Formula) -> Step:
    """The Step that applies `formula` to `equation`."""
    whole = _Expansion(equation, formula)
    next_state = whole.dense(whole.value(formula.next))
    slots = tuple(map(Slot, equation.x, equation.state_rows))
    needed_inside: Vector = (words.TAU,) if formula.uses(words.TAU) else ()
    inside = None
    if formula.inside is not None:
        part = _Inside(whole)
        state_inside = part.dense(part.value(formula.inside))
        needed_inside, inside = tuple(part.kept), Step(slots, tuple(part.work), state_inside)
    sources = formula.sources(equation)
    return Step(slots, tuple(whole.work), next_state, sources, formula.draws_tau, needed_inside, inside)


def _at(value: Value, i: int) -> sympy.Expr:
    """Entry i of a vector; a number stands for each entry."""
    return value.get(i, ZERO) if isinstance(value, dict) else value


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. A numeric base is hidden from SymPy, which would make 1/0 a symbol."""
    return (fn.group(base) if base.is_Number or not base.is_Atom else base) ** exponent


def _split(terms: Iterable[sympy.Expr], step: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
    """a and b, where the terms add up to step·a + b."""
    scaled = {term: term.is_Mul and step in term.args for term in terms}
    return sympy.Add(*(t / step for t in scaled if scaled[t])), sympy.Add(*(t for t in scaled if not scaled[t]))


class _Expansion:
    """Writes out a formula's expressions for one equation, and gathers in `work` what must be computed first.

    In every method, `k` is the noise that `dw` and `diffusion` mean inside a sum; outside one it is None.
    """

    step = H

    def __init__(self, equation: Equation, formula: Formula) -> None:
        self.equation, self.formula, self.kind = equation, formula, formula.kind
        self.stages = {stage.symbol: stage for stage in formula.stages}
        self.fixed = {H, DT, words.N, words.HORIZON, words.XI, *formula.constants}
        self.work: list[Binding | Solve] = []
        self._values: dict[tuple[sympy.Expr, int | None], Value] = {}
        self._names: dict[tuple[sympy.Symbol, sympy.Expr], sympy.Symbol] = {}
        self._unknown: dict[sympy.Symbol, Value] = {}  # the stage that is being solved for
        self._points: list[Point] = []  # at which the coefficients have been taken
        self._size = 0

    def dense(self, value: Value) -> Vector:
        """A value as a tuple with an entry for every state, zeros included."""
        return tuple(self._in_row(_at(value, i), i) for i in range(len(self.equation.x)))

    def _in_row(self, value: sympy.Expr, i: int) -> sympy.Expr:
        """What `value` is in row i. Among particles, a norm differs between families and single states."""
        if not self.equation.has_particles:
            return value
        return elements.resolved(value, bool(self.equation.state_rows[i].count))

    def _squared_norm(self, vector: Sparse) -> sympy.Expr:
        return elements.over_states(self.equation, {i: grouped(entry) ** 2 for i, entry in vector.items()})

    def value(self, node: sympy.Expr, k: int | None = None) -> Value:
        """A part of the formula, written out. It is cached, unless it holds the stage being solved for."""
        if self._unknown and node.has(*self._unknown):
            return self._unknown[node] if node.is_Symbol else self._expand(node, k)
        key = node, k if self.kind(node).per_noise else None
        if key not in self._values:
            self._values[key] = self._expand(node, k)
        return self._values[key]

    def _count_operations(self, operations: int) -> None:
        self._size += operations
        if self._size > limits.STEP_OPERATIONS:
            raise BadInput(
                f"one step of a scheme on this model needs more than the limit of {limits.STEP_OPERATIONS:,} "
                "operations; use fewer stages, or fewer states or noises"
            )

    def _expand(self, node: sympy.Expr, k: int | None) -> Value:
        value = self._dispatch(node, k)
        self._count_operations(len(value) if isinstance(value, dict) else 1)
        return {i: self._in_row(entry, i) for i, entry in value.items()} if isinstance(value, dict) else value

    def _dispatch(self, node: sympy.Expr, k: int | None) -> Value:
        if node.is_Atom:
            return self._atom(node, k)
        if node.is_Add:
            return self._sum(node, k)
        if node.is_Mul:
            return self._product(node, k)
        if isinstance(node, (*words.COEFFICIENTS, words.drift_integral)):
            return self._coefficient(node, k)
        if isinstance(node, words.total):
            noises = range(len(self.equation.diffusion))
            terms = [elements.over_family(self.equation, each, self.value(node.args[0], each)) for each in noises]
            return self._added(terms, self.kind(node).is_vector)
        shortcut = self._without_roots(node, k)
        if shortcut is not None:
            return shortcut
        return self._function(node, [self.value(each, k) for each in node.args])

    def _atom(self, node: sympy.Expr, k: int | None) -> Value:
        if stage := self.stages.get(node):
            outer, self._unknown = self._unknown, {}
            found = self._solved(stage, k) if stage.is_implicit else self.value(stage.expression, k)
            self._unknown = outer
            return found
        if node == words.DW:
            return elements.noise(self.equation, increment, k or 0)
        if node in words.SOURCES:
            return elements.noise(self.equation, partial(drawn, words.SOURCES[node]), k or 0)
        return dict(enumerate(map(own, self.equation.x, self.equation.state_rows))) if node == words.X else node

    def _added(self, terms: list[Value], is_vector: bool) -> Value:
        """The sum of numbers and vectors. A number is added to every entry."""
        if not is_vector:
            return sympy.Add(*terms)
        everywhere = any(not isinstance(term, dict) and term != 0 for term in terms)
        vectors = (term for term in terms if isinstance(term, dict))
        rows = range(len(self.equation.x)) if everywhere else sorted(set().union(*vectors))
        return {i: sympy.Add(*(_at(term, i) for term in terms)) for i in rows}

    def _grouped(self, value: Value) -> Value:
        return {i: grouped(entry) for i, entry in value.items()} if isinstance(value, dict) else grouped(value)

    def _sum(self, node: sympy.Expr, k: int | None) -> Value:
        """A sum, with the state and the stages added last, and step·a + b as one fused operation."""
        is_vector = self.kind(node).is_vector
        named = [term for term in node.args if term.is_Symbol and (self.kind(term).is_vector or term in self.stages)]
        others = [term for term in node.args if term not in named]
        a, b = _split(others, self.step) if is_vector else (ZERO, ZERO)
        if a == 0:
            rest = self._added([self.value(term, k) for term in others], is_vector)
        else:
            pairs = zip(self.dense(self.value(a, k)), self.dense(self.value(b, k)))
            rest = {
                i: fn.fma(self.step, u, v) if u != 0 and v != 0 else self.step * grouped(u) + v
                for i, (u, v) in enumerate(pairs)
            }
        if not named:
            return rest
        terms = [*(self.value(term, k) for term in named), rest]
        return self._added([self._grouped(each) for each in terms], is_vector)

    def _product(self, node: sympy.Expr, k: int | None) -> Value:
        """A product, with its numbers gathered into one factor of the vectors."""
        vectors: list[Sparse] = []
        above, below = sympy.S.One, sympy.S.One
        for factor in node.args:
            if isinstance(value := self.value(factor, k), dict):
                vectors.append(value)
            elif factor.is_Pow and factor.exp < 0 and not factor.free_symbols <= self.fixed:
                below *= value
            else:
                above *= grouped(value)
        if not vectors:
            return above * below
        rows = sorted(set.intersection(*map(set, vectors)))
        scale = grouped(above * below) if len(rows) > 1 else grouped(above) * below
        return {i: sympy.Mul(scale, *(grouped(vector[i]) for vector in vectors)) for i in rows}

    def _function(self, node: sympy.Expr, arguments: list) -> Value:
        if isinstance(node, words.norm):
            entries = [entry for entry in arguments[0].values() if entry != 0]
            if elements.has_one_term(self.equation, len(entries)):
                return fn.absolute(*entries)
            return fn.sqrt(self._squared_norm(arguments[0])) if entries else ZERO
        if isinstance(node, words.dot):
            terms = {i: grouped(entry) * grouped(_at(arguments[1], i)) for i, entry in arguments[0].items()}
            return elements.over_states(self.equation, terms)
        if isinstance(node, words.involved):
            return {i: _at(arguments[0], i) for i in involved(self.equation)}
        if isinstance(node, fn.group):
            return self._grouped(arguments[0])
        function = _power if node.is_Pow else node.func
        if not self.kind(node).is_vector:
            return function(*arguments)
        return {i: function(*row) for i, row in enumerate(zip(*map(self.dense, arguments)))}

    def _without_roots(self, node: sympy.Expr, k: int | None) -> sympy.Expr | None:
        """An even power of a norm, or the usual clipping factor, from squared norms; or else None."""

        def squared(norm: sympy.Expr) -> sympy.Expr:
            return self._squared_norm(self.value(norm.args[0], k))

        if self.kind(node).is_vector:
            return None
        if (node.is_Pow or isinstance(node, fn.power)) and isinstance(node.args[0], words.norm):
            base, exponent = node.args
            if exponent.as_coeff_Mul()[0] % 2 == 0:
                return (_power if node.is_Pow else fn.power)(squared(base), self.value(exponent / 2, k))
        if isinstance(node, fn.minimum) and not self._unknown and len(norms := node.atoms(words.norm)) == 2:
            for u, v in permutations(norms):
                if set(node.args) == {sympy.S.One, (1 + u) / (fn.sqrt(H) * v)}:
                    return fn.clipping(squared(u), H * squared(v))
        return None

    def _coefficient(self, node: sympy.Expr, k: int | None) -> Sparse:
        """A call such as drift(s, y): the equation's expressions at that time and state."""
        equation = self.equation
        time, state = (TIME, *node.args) if isinstance(node, words.drift_integral) else node.args
        is_column = isinstance(node, words.diffusion)
        vector = elements.column(equation, k or 0) if is_column else coefficient(equation, node.func)
        used = parts(tuple(vector.values()))
        self._count_operations(len(used))
        at = dict(zip(equation.x, self.dense(self.value(state, k))))
        time = self.value(time, k)
        at[TIME] = END if time == TIME + H else time
        self._points.append(at)
        names = self._bound({symbol: at[symbol] for symbol in used if symbol in at})
        found = {i: self._in_row(elements.substituted(equation, entry, names), i) for i, entry in vector.items()}
        # A sum that is taken for each i is costly, so it is kept for the scheme's further uses.
        costly = {
            equation.x[i]: entry
            for i, entry in found.items()
            if equation.count and any(map(indices, entry.atoms(Total)))
        }
        return found | {equation.x.index(x): value for x, value in self._bound(costly).items()}

    def _needs_name(self, symbol: sympy.Symbol, value: sympy.Expr) -> bool:
        """Is this value of `symbol` kept under a name, as opposed to being written in at each use?"""
        if not self.equation.count:
            return value not in (symbol, END)
        is_family = symbol != TIME and self.equation.state_rows[self.equation.x.index(symbol)].count
        is_plain = value in (symbol, END) or isinstance(value, element) or value.has(elements.either)
        return not is_plain and indices(value) == ({INDEX} if is_family else set())

    def _bound(self, at: dict[sympy.Symbol, sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
        """What to substitute for each symbol of `at`: a name for its value, which a Binding in `work` sets.

        Names let the model's expressions keep their shape. A value that holds the stage being solved for gets none,
        since Newton's method must differentiate through it.
        """
        unknown = {y for value in self._unknown.values() for each in self.dense(value) for y in each.free_symbols}
        unknown.discard(INDEX)
        found, new = {}, {}
        for symbol, value in at.items():
            if not self._needs_name(symbol, value) or not unknown.isdisjoint(value.free_symbols):
                found[symbol] = grouped(value)
                continue
            if (symbol, value) not in self._names:
                name = f"s{len(self.work)}" if symbol == TIME else f"u{len(self.work)}_{symbol.name[1:]}"
                self._names[symbol, value] = sympy.Symbol(name)
                new[self._names[symbol, value]] = value
            found[symbol] = elements.stand_in(self._names[symbol, value], value)
        if new:
            self.work.append(Binding(tuple(new), tuple(new.values())))
        return found

    def _solved(self, stage: Stage, k: int | None) -> Value:
        """Add an implicit stage to `work`, and return the symbols of its solution.

        Newton's method starts from the terms that do not hold the stage; if there are none, from x, or from 1 for a
        number.
        """
        count = len(self.equation.x) if stage.kind.is_vector else 1
        tag = f"{stage.symbol.name.removeprefix('stage')}_{k or 0}"
        y, solution = (tuple(sympy.Symbol(f"{letter}{tag}_{i}") for i in range(count)) for letter in "yz")
        known, varying = stage.expression.as_independent(stage.symbol, as_Add=True)
        default_start = words.X if stage.kind.is_vector else sympy.S.One
        start = known if known != 0 else default_start
        rows = self.equation.state_rows if stage.kind.is_vector else (Rows(0),)
        is_per_indexed_noise = k is not None and stage.kind.per_noise and self.equation.noise_rows[k].count
        is_number_per_particle = self.equation.has_particles and not stage.kind.is_vector
        if is_per_indexed_noise or is_number_per_particle:
            raise BadInput(
                "on a model with an index, an implicit stage cannot be solved for each noise, nor as one number for "
                "each particle; use another scheme"
            )
        self._unknown = {stage.symbol: dict(enumerate(map(own, y, rows))) if stage.kind.is_vector else y[0]}
        first, fixed, slope, other = [
            self.dense(self.value(e, k))[:count] for e in (start, known, *_split(sympy.Add.make_args(varying), H))
        ]
        confined = confinement(self.equation, self._points, y, tuple(map(own, y, rows)), first)
        self.work.append(Solve(y, solution, rows, first, fixed, slope, other, confined))
        return dict(enumerate(map(own, solution, rows))) if stage.kind.is_vector else solution[0]


class _Inside(_Expansion):
    """The formula for a stored time inside a step. The stages and τ are the whole step's, which keeps them."""

    step = DT

    def __init__(self, whole: _Expansion) -> None:
        super().__init__(whole.equation, whole.formula)
        self.whole = whole
        self.kept: list[sympy.Expr] = []

    def _atom(self, node: sympy.Expr, k: int | None) -> Value:
        if node not in self.stages and node != words.TAU:
            return super()._atom(node, k)
        value = self.whole.value(node, k)
        return {i: self._keep(entry) for i, entry in value.items()} if isinstance(value, dict) else self._keep(value)

    def _keep(self, value: sympy.Expr) -> sympy.Expr:
        """Have the whole step keep `value`, and return what stands for it here."""
        if value == 0:
            return value
        if value.has(elements.either):
            return elements.either(*(self._keep(elements.resolved(value, is_family)) for is_family in (True, False)))
        if elements.NOISE in value.free_symbols:
            raise BadInput(
                "on a model with indexed noises, 'inside' cannot use a stage for each noise; remove 'inside'"
            )
        self.kept.append(value)
        return elements.stand_in(kept(len(self.kept) - 1), value)
