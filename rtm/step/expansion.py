"""From a formula to a Step. The arithmetic is arranged by a few rules, which are the same for every scheme.

- In a sum of vectors, the increments are added up first and the state last, and h·a + b is rounded once.
- A divisor that serves several states, or a whole run, is inverted once.
- An even power of a norm takes no root, and nor does the usual clipping factor while it is 1.

Stored results depend on these rules in their last bits, and so on how the symbols' names sort.
"""

from collections.abc import Iterable
from functools import lru_cache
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
from rtm.step.definition import END, Binding, Solve, Step, Vector, increment, kept, partial_increment, space_time

ZERO = sympy.S.Zero
_NOISES = {words.DW: increment, words.SPACE_TIME: space_time, words.DW_TAU: partial_increment}
Value: TypeAlias = sympy.Expr | Sparse  # a number or a vector


@lru_cache(maxsize=256)
def expanded(equation: Equation, formula: Formula) -> Step:
    whole = _Expansion(equation, formula)
    following = whole.dense(whole.value(formula.next))
    if formula.inside is None:
        return Step(tuple(whole.work), following, (words.TAU,) * formula.uses(words.TAU))
    part = _Inside(whole)
    inside = part.dense(part.value(formula.inside))
    return Step(tuple(whole.work), following, tuple(part.kept), Step(tuple(part.work), inside))


def _at(value: Value, i: int) -> sympy.Expr:
    return value.get(i, ZERO) if isinstance(value, dict) else value


def _raised(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """A number is kept from SymPy, which would make 1/0 a symbol."""
    return (fn.group(base) if base.is_Number or not base.is_Atom else base) ** exponent


def _split(terms: Iterable[sympy.Expr], step: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
    """a and b, where the terms add up to step·a + b."""
    scaled = {term: term.is_Mul and step in term.args for term in terms}
    return sympy.Add(*(t / step for t in scaled if scaled[t])), sympy.Add(*(t for t in scaled if not scaled[t]))


class _Expansion:
    """`k` is the noise that `dw` and `diffusion` mean, inside a sum."""

    step = H

    def __init__(self, equation: Equation, formula: Formula) -> None:
        self.equation, self.formula, self.kind = equation, formula, formula.kind
        self.stages = {stage.symbol: stage for stage in formula.stages}
        self.fixed = {H, DT, words.N, words.HORIZON, words.XI, *formula.constants}
        self.work: list[Binding | Solve] = []
        self._values: dict[tuple[sympy.Expr, int | None], Value] = {}
        self._names: dict[tuple[sympy.Symbol, sympy.Expr], sympy.Symbol] = {}
        self._unknown: dict[sympy.Symbol, Value] = {}  # the stage that is being solved for
        self._size = 0

    def dense(self, value: Value) -> Vector:
        return tuple(self._in_row(_at(value, i), i) for i in range(len(self.equation.x)))

    def _in_row(self, value: sympy.Expr, i: int) -> sympy.Expr:
        return (
            elements.resolved(value, bool(self.equation.state_rows[i].count)) if self.equation.has_particles else value
        )

    def _squared(self, vector: Sparse) -> sympy.Expr:
        return elements.over_states(self.equation, {i: grouped(entry) ** 2 for i, entry in vector.items()})

    def value(self, node: sympy.Expr, k: int | None = None) -> Value:
        if self._unknown and node.has(*self._unknown):
            return self._unknown[node] if node.is_Symbol else self._made(node, k)
        key = node, k if self.kind(node).per_noise else None
        if key not in self._values:
            self._values[key] = self._made(node, k)
        return self._values[key]

    def _spend(self, operations: int) -> None:
        self._size += operations
        if self._size > limits.STEP_OPERATIONS:
            raise BadInput(
                f"one step of a scheme on this model needs more than the limit of {limits.STEP_OPERATIONS:,} "
                "operations; use fewer stages, or fewer states or noises"
            )

    def _made(self, node: sympy.Expr, k: int | None) -> Value:
        value = self._built(node, k)
        self._spend(len(value) if isinstance(value, dict) else 1)
        return {i: self._in_row(entry, i) for i, entry in value.items()} if isinstance(value, dict) else value

    def _built(self, node: sympy.Expr, k: int | None) -> Value:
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
        return self._function(node, [self.value(each, k) for each in node.args]) if shortcut is None else shortcut

    def _atom(self, node: sympy.Expr, k: int | None) -> Value:
        if stage := self.stages.get(node):
            outer, self._unknown = self._unknown, {}
            found = self._solved(stage, k) if stage.is_implicit else self.value(stage.expression, k)
            self._unknown = outer
            return found
        if node in _NOISES:
            return elements.noise(self.equation, _NOISES[node], k or 0)
        return dict(enumerate(map(own, self.equation.x, self.equation.state_rows))) if node == words.X else node

    def _added(self, terms: list[Value], is_vector: bool) -> Value:
        if not is_vector:
            return sympy.Add(*terms)
        everywhere = any(not isinstance(term, dict) and term != 0 for term in terms)
        vectors = (term for term in terms if isinstance(term, dict))
        rows = range(len(self.equation.x)) if everywhere else sorted(set().union(*vectors))
        return {i: sympy.Add(*(_at(term, i) for term in terms)) for i in rows}

    def _whole(self, value: Value) -> Value:
        return {i: grouped(entry) for i, entry in value.items()} if isinstance(value, dict) else grouped(value)

    def _sum(self, node: sympy.Expr, k: int | None) -> Value:
        is_vector = self.kind(node).is_vector
        named = [term for term in node.args if term.is_Symbol and (self.kind(term).is_vector or term in self.stages)]
        others = [term for term in node.args if term not in named]
        a, b = _split(others, self.step) if is_vector else (ZERO, ZERO)
        if a == 0:
            rest = self._added([self.value(term, k) for term in others], is_vector)
        else:
            pairs = zip(self.dense(self.value(a, k)), self.dense(self.value(b, k)))
            rest = {
                i: fn.fma(self.step, u, v) if u != 0 != v else self.step * grouped(u) + v
                for i, (u, v) in enumerate(pairs)
            }
        if not named:
            return rest
        return self._added([self._whole(each) for each in (*(self.value(term, k) for term in named), rest)], is_vector)

    def _product(self, node: sympy.Expr, k: int | None) -> Value:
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
            return fn.sqrt(self._squared(arguments[0])) if entries else ZERO
        if isinstance(node, words.dot):
            terms = {i: grouped(entry) * grouped(_at(arguments[1], i)) for i, entry in arguments[0].items()}
            return elements.over_states(self.equation, terms)
        if isinstance(node, words.involved):
            return {i: _at(arguments[0], i) for i in involved(self.equation)}
        if isinstance(node, fn.group):
            return self._whole(arguments[0])
        function = _raised if node.is_Pow else node.func
        if not self.kind(node).is_vector:
            return function(*arguments)
        return {i: function(*row) for i, row in enumerate(zip(*map(self.dense, arguments)))}

    def _without_roots(self, node: sympy.Expr, k: int | None) -> sympy.Expr | None:
        def squared(norm: sympy.Expr) -> sympy.Expr:
            return self._squared(self.value(norm.args[0], k))

        if self.kind(node).is_vector:
            return None
        if (node.is_Pow or isinstance(node, fn.power)) and isinstance(node.args[0], words.norm):
            base, exponent = node.args
            if exponent.as_coeff_Mul()[0] % 2 == 0:
                return (_raised if node.is_Pow else fn.power)(squared(base), self.value(exponent / 2, k))
        if isinstance(node, fn.minimum) and not self._unknown and len(norms := node.atoms(words.norm)) == 2:
            for u, v in permutations(norms):
                if set(node.args) == {sympy.S.One, (1 + u) / (fn.sqrt(H) * v)}:
                    return fn.clipping(squared(u), H * squared(v))
        return None

    def _coefficient(self, node: sympy.Expr, k: int | None) -> Sparse:
        equation, (time, state) = self.equation, (TIME, *node.args)[-2:]
        is_column = isinstance(node, words.diffusion)
        vector = elements.column(equation, k or 0) if is_column else coefficient(equation, node.func)
        used = parts(tuple(vector.values()))
        self._spend(len(used))
        at = dict(zip(equation.x, self.dense(self.value(state, k))))
        at[TIME] = END if (time := self.value(time, k)) == TIME + H else time
        names = self._bound({symbol: at[symbol] for symbol in used if symbol in at})
        found = {i: self._in_row(elements.substituted(equation, entry, names), i) for i, entry in vector.items()}
        # A sum that is taken for each i is dear, so it is kept for the scheme's further uses.
        dear = {
            equation.x[i]: entry
            for i, entry in found.items()
            if equation.count and any(map(indices, entry.atoms(Total)))
        }
        return found | {equation.x.index(x): value for x, value in self._bound(dear).items()}

    def _is_kept(self, symbol: sympy.Symbol, value: sympy.Expr) -> bool:
        """Under a name, as opposed to being written in at each use."""
        if not self.equation.count:
            return value not in (symbol, END)
        is_family = symbol != TIME and self.equation.state_rows[self.equation.x.index(symbol)].count
        is_plain = value in (symbol, END) or isinstance(value, element) or value.has(elements.either)
        return not is_plain and indices(value) == ({INDEX} if is_family else set())

    def _bound(self, at: dict[sympy.Symbol, sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
        """A symbol for each value, so that the model's expressions keep their shape; but Newton must see through."""
        unknown = {y for value in self._unknown.values() for each in self.dense(value) for y in each.free_symbols} - {
            INDEX
        }
        found, new = {}, {}
        for symbol, value in at.items():
            if not self._is_kept(symbol, value) or not unknown.isdisjoint(value.free_symbols):
                found[symbol] = grouped(value)
                continue
            if (symbol, value) not in self._names:
                name = f"s{len(self.work)}" if symbol == TIME else f"u{len(self.work)}_{symbol.name[1:]}"
                self._names[symbol, value] = sympy.Symbol(name)
                new[self._names[symbol, value]] = value
            found[symbol] = elements.stand_in(self._names[symbol, value], value)
        self.work += [Binding(tuple(new), tuple(new.values()))] * bool(new)
        return found

    def _solved(self, stage: Stage, k: int | None) -> Value:
        """It starts from its terms that do not hold it, or else from x."""
        count, tag = len(self.equation.x) if stage.kind.is_vector else 1, f"{stage.symbol.name[5:]}_{k or 0}"
        y, solution = (tuple(sympy.Symbol(f"{letter}{tag}_{i}") for i in range(count)) for letter in "yz")
        known, varying = stage.expression.as_independent(stage.symbol, as_Add=True)
        start = known if known != 0 else words.X if stage.kind.is_vector else sympy.S.One
        rows = self.equation.state_rows if stage.kind.is_vector else (Rows(0),)
        if (k is not None and stage.kind.per_noise and self.equation.noise_rows[k].count) or (
            self.equation.has_particles and not stage.kind.is_vector
        ):
            raise BadInput(
                "on a model with an index, an implicit stage cannot be solved for each noise, nor as one number for "
                "each particle; use another scheme"
            )
        self._unknown = {stage.symbol: dict(enumerate(map(own, y, rows))) if stage.kind.is_vector else y[0]}
        pieces = [
            self.dense(self.value(e, k))[:count] for e in (start, known, *_split(sympy.Add.make_args(varying), H))
        ]
        self.work.append(Solve(y, solution, rows, *pieces))
        return dict(enumerate(map(own, solution, rows))) if stage.kind.is_vector else solution[0]


class _Inside(_Expansion):
    """The formula for a stored time inside a step. The stages and τ are the whole step's, which keeps them."""

    step = DT

    def __init__(self, whole: _Expansion) -> None:
        super().__init__(whole.equation, whole.formula)
        self.whole, self.kept = whole, list[sympy.Expr]()

    def _atom(self, node: sympy.Expr, k: int | None) -> Value:
        if node not in self.stages and node != words.TAU:
            return super()._atom(node, k)
        value = self.whole.value(node, k)
        return {i: self._keep(entry) for i, entry in value.items()} if isinstance(value, dict) else self._keep(value)

    def _keep(self, value: sympy.Expr) -> sympy.Expr:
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
