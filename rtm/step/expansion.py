"""From a formula to a Step: each word of the notation is written out for one equation."""

from collections.abc import Sequence
from functools import lru_cache, partial

import sympy

from rtm.expression import limits
from rtm.expression.evaluate import parts
from rtm.expression.functions import grouped
from rtm.expression.indexing import INDEX, Rows, Total, element, indices, own
from rtm.faults import BadInput
from rtm.model.equation import TIME, Equation, Sparse
from rtm.model.names import each_of
from rtm.scheme import words
from rtm.scheme.formula import Formula, Stage
from rtm.scheme.words import DT, H
from rtm.step import elements
from rtm.step.coefficients import coefficient
from rtm.step.confinement import Point, confinement
from rtm.step.definition import END, Binding, Slot, Solve, Step, Vector, drawn, increment, kept
from rtm.step.entrywise import Entrywise, Value, entry_of, split
from rtm.step.memory import Memory


@lru_cache(maxsize=256)
def expanded(equation: Equation, formula: Formula) -> Step:
    """The Step that applies `formula` to `equation`."""
    whole = _Expansion(equation, formula)
    next_state = whole.state(formula.next)
    needed_inside: Vector = (words.TAU,) if formula.uses(words.TAU) else ()
    part = _Inside(whole)
    state_inside = None if formula.inside is None else part.state(formula.inside)
    slots = *map(Slot, equation.x, equation.state_rows), *whole.memory.slots
    inside = None
    if state_inside is not None:
        needed_inside, inside = tuple(part.kept), Step(slots, tuple(part.work), state_inside)
    after = *next_state, *whole.memory.next
    return Step(slots, tuple(whole.work), after, formula.sources(equation), formula.draws_tau, needed_inside, inside)


class _Expansion(Entrywise):
    """Writes out a formula's expressions for one equation, and gathers in `work` what must be computed first."""

    def __init__(self, equation: Equation, formula: Formula) -> None:
        super().__init__(equation, formula)
        self.work: list[Binding | Solve] = []
        self.memory = Memory(equation, formula.where)
        self.of_model = {each.symbol: each.name for each in formula.names}
        self._values: dict[tuple[sympy.Expr, int | None], Value] = {}
        self._names: dict[tuple[sympy.Symbol, sympy.Expr], sympy.Symbol] = {}
        self._points: list[Point] = []  # at which the coefficients have been taken
        self._size = 0

    def state(self, node: sympy.Expr, k: int | None = None) -> Vector:
        """A vector that serves as a state: the next one, or one at which the model is evaluated.

        A scheme that knows its model may move a state that has no drift, so those that a section freezes are put back.
        """
        equation = self.equation
        found = self.dense(self.value(node, k))
        if not self.formula.knows_model:
            return found
        for name, rows, entry in zip(equation.names.states, equation.state_rows, found):
            if equation.count and not rows.count and INDEX in entry.free_symbols:
                raise BadInput(
                    f"{self.formula.where}: it gives {name}, which has no index, a value for each element; "
                    f"write the vector by entries, and use names without the index for {name}"
                )
        return tuple(equation.x[i] if i in equation.frozen else entry for i, entry in enumerate(found))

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
        if isinstance(node, words.named_at):
            return self._named(node, k)
        if isinstance(node, words.entry):
            return self._entry(node, k)
        if isinstance(node, words.by_entries):
            return self._by_entries(node, k)
        if isinstance(node, words.previous):
            return self._previous(node, k)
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
        if node in self.of_model:
            return each_of(self.equation.names.value(self.of_model[node]), grouped)
        if node == words.DW:
            return elements.noise(self.equation, increment, k or 0)
        if node in words.SOURCES:
            return elements.noise(self.equation, partial(drawn, words.SOURCES[node]), k or 0)
        return dict(enumerate(map(own, self.equation.x, self.equation.state_rows))) if node == words.X else node

    def _entry(self, node: sympy.Expr, k: int | None) -> Value:
        """y.q: the vector's entry in the place of the state."""
        vector, state = self.value(node.args[0], k), self.equation.names.value(self.of_model[node.args[1]])

        def in_place_of(leaf: sympy.Expr) -> sympy.Expr:
            row = self.equation.x.index(leaf.args[0] if isinstance(leaf, element) else leaf)
            return grouped(self._in_row(entry_of(vector, row), row))

        return each_of(state, in_place_of)

    def _by_entries(self, node: sympy.Expr, k: int | None) -> Sparse:
        """{q: ..., p: ...}: the vector x, with these entries in place of its own."""
        given = {self.of_model[state]: self.value(value, k) for state, value in zip(node.args[::2], node.args[1::2])}
        x = self.value(words.X)
        return {i: entry_of(given.get(name, x), i) for i, name in enumerate(self.equation.names.states)}

    def _previous(self, node: sympy.Expr, k: int | None) -> Value:
        return each_of(self.value(node.args[0], k), self.memory.previous)

    def _named(self, node: sympy.Expr, k: int | None) -> Value:
        """A call such as force(s, y): the model's definition at that time and state."""
        time, state, symbol = node.args
        value = self.equation.names.value(self.of_model[symbol])
        names = self._point(time, state, k, parts(tuple(value.values()) if isinstance(value, dict) else [value]))
        return each_of(value, lambda entry: grouped(elements.substituted(self.equation, entry, names)))

    def _point(
        self, time: sympy.Expr, state: sympy.Expr, k: int | None, used: Sequence[sympy.Expr]
    ) -> dict[sympy.Symbol, sympy.Expr]:
        """What to substitute for t and the states, to take expressions of the model with the parts `used` there."""
        self._count_operations(len(used))
        at = dict(zip(self.equation.x, self.state(state, k)))
        s = self.value(time, k)
        if isinstance(s, dict) or INDEX in s.free_symbols:
            raise BadInput(f"{self.formula.where}: a time has a value for each element; use names without the index")
        at[TIME] = END if s == TIME + H else s
        self._points.append(at)
        return self._bound({symbol: at[symbol] for symbol in used if symbol in at})

    def _coefficient(self, node: sympy.Expr, k: int | None) -> Sparse:
        """A call such as drift(s, y): the equation's expressions at that time and state."""
        equation = self.equation
        time, state = (TIME, *node.args) if isinstance(node, words.drift_integral) else node.args
        is_column = isinstance(node, words.diffusion)
        vector = elements.column(equation, k or 0) if is_column else coefficient(equation, node.func)
        used = parts(tuple(vector.values()))
        names = self._point(time, state, k, used)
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
        equation = self.equation
        known, varying = stage.expression.as_independent(stage.symbol, as_Add=True)
        default_start = words.X if stage.kind.is_vector else sympy.S.One
        sides = known if known != 0 else default_start, known, *split(sympy.Add.make_args(varying), H)
        rows, is_vector = (equation.state_rows, True) if stage.kind.is_vector else self._shape_of_number(stage, k)
        is_per_indexed_noise = k is not None and stage.kind.per_noise and equation.noise_rows[k].count
        is_number_per_particle = equation.has_particles and not (stage.kind.is_vector or self.formula.knows_model)
        if is_per_indexed_noise or is_number_per_particle:
            raise BadInput(
                "on a model with an index, an implicit stage cannot be solved for each noise, nor as one number for "
                "each particle; use another scheme"
            )
        tag = f"{stage.symbol.name.removeprefix('stage')}_{k or 0}"
        y, solution = (tuple(sympy.Symbol(f"{letter}{tag}_{i}") for i in range(len(rows))) for letter in "yz")

        def as_value(symbols: Sequence[sympy.Symbol]) -> Value:
            entries = dict(enumerate(map(own, symbols, rows)))
            return entries if is_vector else entries[0]

        self._unknown = {stage.symbol: as_value(y)}
        first, fixed, slope, other = [self.dense(self.value(side, k))[: len(rows)] for side in sides]
        confined = confinement(equation, self._points, y, tuple(map(own, y, rows)), first)
        self.work.append(Solve(y, solution, rows, first, fixed, slope, other, confined))
        return as_value(solution)

    def _shape_of_number(self, stage: Stage, k: int | None) -> tuple[tuple[Rows, ...], bool]:
        """The rows of an implicit stage that is a number, and whether it is held as a vector.

        It has a value for each element if its text has one, when it is itself taken as a single number.
        """
        if not (self.formula.knows_model and (self.equation.count or self.equation.places)):
            return (Rows(0),), False
        trial = _Expansion(self.equation, self.formula)
        trial._unknown = {stage.symbol: sympy.Dummy()}
        found = trial.value(stage.expression, k)
        if isinstance(found, dict):
            return self.equation.state_rows, True
        has_index = INDEX in found.free_symbols or found.has(elements.either)
        return (Rows(0, self.equation.count if has_index else 0),), False


class _Inside(_Expansion):
    """The formula for a stored time inside a step. The stages, τ and `previous` are the whole step's."""

    step = DT

    def __init__(self, whole: _Expansion) -> None:
        super().__init__(whole.equation, whole.formula)
        self.whole = whole
        self.kept: list[sympy.Expr] = []

    def _dispatch(self, node: sympy.Expr, k: int | None) -> Value:
        if node in self.stages or node == words.TAU or isinstance(node, words.previous):
            return each_of(self.whole.value(node, k), self._keep)
        return super()._dispatch(node, k)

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
