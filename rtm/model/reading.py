"""From the fields of a model file to an Equation: each is parsed in the scope that it may use."""

import graphlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import sympy

from rtm.expression import algebra, limits
from rtm.expression import functions as fn
from rtm.expression.arrays import terms
from rtm.expression.indexing import INDEX, element, moved, own, rewritten, row_count, separated
from rtm.expression.parser import Term
from rtm.faults import BadInput, caused_by, excerpt, nearest
from rtm.model.bounds import Bound, bounds_in
from rtm.model.correlation import Correlation
from rtm.model.equation import TIME, Equation, Sparse, symbols
from rtm.model.index import stem, too_many_terms
from rtm.model.indexed import IndexedEquation, Shape
from rtm.model.names import Names
from rtm.model.quantity_reading import QuantityReader
from rtm.model.vocabulary import Allowed, Vocabulary


class ModelReader(Vocabulary):
    """Builds the Equation from a model's normalised fields."""

    def place(self, state: str, key: str) -> int:
        """The place of a state among the states. `key` is the field that names it, for the message."""
        if state not in self.states:
            raise BadInput(f"{self.where}, {key}: unknown state '{state}'; {nearest(state, self.states)}")
        return self.states.index(state)

    def replaced(
        self, expression: sympy.Expr, values: Mapping[sympy.Symbol, Callable[[sympy.Expr], sympy.Expr]]
    ) -> sympy.Expr:
        """The expression with each of these symbols, or each element of one, put through its function in `values`."""
        if not self.index:
            return expression.xreplace(
                {symbol: values[symbol](symbol) for symbol in expression.free_symbols & values.keys()}
            )

        def change(part: sympy.Expr) -> sympy.Expr:
            symbol = part.args[0] if isinstance(part, element) else part
            return values[symbol](part) if symbol in values else part

        return rewritten(expression, change, separated) if expression.free_symbols & values.keys() else expression

    def coefficient(self, text: str, key: str, allowed: Allowed) -> sympy.Expr:
        """A coefficient of the equation, with max(v, 0) for each state v that is `positive`."""
        known = dict(zip(map(stem, self.states), self.x))
        positive = self.fields.get("positive", ())
        for name in positive:
            if name not in known:
                raise BadInput(f"{self.where}, positive: unknown state '{excerpt(name)}'; {nearest(name, known)}")
        truncated = {known[name]: lambda value: fn.maximum(value, 0) for name in positive}
        expression = self.expression(text, allowed, key)
        return self.replaced(expression, truncated) if truncated else expression

    def value_of(self, name: str) -> sympy.Expr:
        """What a declared name stands for. A definition has the value that it has in a coefficient."""
        kind, key = self.kinds[name]
        if kind == "state":
            return own(self.symbol[key], self.state_rows[key])
        return self.coefficient(key, f"define.{key}" if kind == "definition" else key, self.dynamics.plus([INDEX]))

    def vector(self, key: str) -> Sparse:
        """The coefficients in the field `key`, by the place of their state."""
        given = self.fields.get(key, {}).items()
        return {
            self.place(state, key): self.coefficient(text, f"{key}.{state}", self.dynamics.for_key(state))
            for state, text in given
        }

    def start(self) -> tuple[sympy.Expr, ...]:
        """Each state's start value, in parameters and draws.

        Within one, t is 0, and another state is its own start value.
        """
        scope = self.scope(self.dynamics.plus(self.draws))
        given: dict[sympy.Symbol, sympy.Expr] = {}
        sizes: dict[sympy.Symbol, Term] = {}
        for x, (state, text) in zip(self.x, self.fields["state"].items()):
            sizes[x] = term = self.drawing(text, scope, f"state.{state}", "[" in state)
            allowed = self.dynamics.plus(term.expression.free_symbols & self.draws.keys())
            given[x] = self.finished(term, f"state.{state}", allowed.for_key(state))
        held = {x: given[x].free_symbols for x in self.x}
        needs = {x: [other for other in self.x if other in held[x]] for x in self.x}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(self.states[self.x.index(x)] for x in error.args[1])
            raise BadInput(f"{self.where}, state: {excerpt(circle)} is circular; give one of them a number") from None

        def value(part: sympy.Expr) -> sympy.Expr:
            """The start value of a state, or of an element of one."""
            return fn.grouped(moved(given[part.args[0]], part.args[1]) if part.args else given[part])

        for x in order:
            size = sizes[x].size + sum(sizes[other].size * given[x].count(other) for other in needs[x])
            depth = sizes[x].depth + max((1 + sizes[other].depth for other in needs[x]), default=0)
            sizes[x] = replace(sizes[x], size=size, depth=depth)
            if size > limits.OPERATIONS or depth > 2 * limits.NESTING:
                raise BadInput(
                    f"{self.where}, state: the start values build on each other too deeply; give some as numbers"
                )
            given[x] = self.replaced(given[x], {TIME: lambda _: fn.group(0), **dict.fromkeys(needs[x], value)})
        return tuple(given[x] for x in self.x)

    def exact(self, mixing: list[Sparse]) -> tuple[sympy.Expr, ...] | None:
        """The closed form of each state, if the model has one. `mixing` has the rows of the correlation's factor."""
        if "exact" not in self.fields:
            return None
        # A state may stand only inside initial(), which marks it until the whole expression has been checked.
        marks = dict(zip(self.x, symbols("initial", len(self.x))))

        def initial(state: sympy.Expr) -> sympy.Expr:
            if (state.args[0] if isinstance(state, element) else state) not in marks:
                raise BadInput(
                    f"{self.where}, exact: initial() takes the name of a state, as in initial({self.states[0]})"
                )
            return state.xreplace(marks)

        def mixed(noise: sympy.Expr) -> sympy.Expr:
            """One of the user's noises, as its mixture of the independent ones."""
            symbol = noise.args[0] if noise.args else noise
            row = mixing[self.w.index(symbol)]
            return fn.grouped(sympy.Add(*(entry * noise.xreplace({symbol: self.w[j]}) for j, entry in row.items())))

        vector = {}
        allowed = Allowed(self.dynamics.symbols | {*self.w, *marks.values()})
        for state, text in self.fields["exact"].items():
            i = self.place(state, "exact")
            key = f"exact.{state}"
            scope = replace(self.scope(allowed), callables={"initial": (1, initial)})
            term = self.term(text, scope, f"{self.where}, {key}")
            if not term.expression.free_symbols.isdisjoint(self.x):
                raise BadInput(f"{self.where}, {key}: a closed form cannot use a state; write initial({state})")
            if term.expression.has(fn.Measured):
                raise BadInput(f"{self.where}, {key}: a closed form cannot use an input; remove 'exact'")
            plain = term.expression.xreplace({mark: x for x, mark in marks.items()})
            vector[i] = self.replaced(
                self.finished(replace(term, expression=plain), key, allowed.for_key(state)),
                dict.fromkeys(self.w, mixed),
            )
        for i, state in enumerate(self.states):
            if i not in vector:
                raise BadInput(f"{self.where}, exact: '{state}' is missing; give an expression for every state")
        return tuple(vector[i] for i in range(len(self.x)))

    def domain(self) -> tuple[Bound, ...]:
        """The inequalities that say where the solution lives. `positive` does not apply to them."""
        where = f"{self.where}, domain"
        found = []
        for text in self.fields.get("domain", ()):
            with caused_by("model.params", "model.define"), caused_by("model.domain"):
                term = self.term(text, self.scope(self.dynamics), where, conditions=True)
                if not term.is_condition:
                    raise BadInput(f"{where}: '{excerpt(text)}' compares nothing; write it as in [X > 0, X < 1]")
                bounds = bounds_in(self.finished(term, "domain", self.dynamics.plus([INDEX])), text, where)
                if any(bound.margin.free_symbols.isdisjoint(self.x) for bound in bounds):
                    raise BadInput(f"{where}: '{excerpt(text)}' has a comparison that holds no state; remove that")
            found += bounds
        return tuple(found)

    def correlation(self) -> Correlation | None:
        """The correlations that are given, or None if the noises are independent."""
        given = self.fields.get("correlation", {})
        where = f"{self.where}, correlation"
        entries = {}
        for a, row in given.items():
            for b, text in row.items():
                for noise in a, b:
                    if noise not in self.noises:
                        raise BadInput(f"{where}: unknown noise '{noise}'; {nearest(noise, self.noises)}")
                entry = self.expression(text, self.constants, f"correlation.{a}.{b}")
                is_given_both_ways = a in given.get(b, {})
                if entry == 0 and a != b and not is_given_both_ways:
                    continue  # the same as leaving it out
                if ("[" in a) == ("[" in b):
                    entries[self.noises.index(a), self.noises.index(b)] = entry
                elif entry != 0:
                    raise BadInput(
                        f"{where}: {a} and {b} must both have the index, or neither; or add the common noise to the "
                        "equation itself"
                    )
        return Correlation(self.noises, entries, where) if entries else None

    def diffusion(self, mixing: list[Sparse]) -> tuple[Sparse, ...]:
        """One column for each of the independent noises."""
        columns: tuple[Sparse, ...] = tuple({} for _ in self.noises)
        for state, row in self.fields.get("diffusion", {}).items():
            i = self.place(state, "diffusion")
            for noise, text in row.items():
                if "[" in noise and "[" not in state:
                    raise BadInput(
                        f"{self.where}, diffusion.{state}: {noise} has the index and {state} has not; give {state} a "
                        "noise without one"
                    )
                entry = self.coefficient(text, f"diffusion.{state}.{noise}", self.dynamics.for_key(state))
                if algebra.vanishes(entry):
                    continue
                for k, share in mixing[self.noises.index(noise)].items():
                    part = entry if share == 1 else share * entry
                    columns[k][i] = columns[k][i] + part if i in columns[k] else part
        return columns

    def equation(self) -> Equation:
        """The model as an Itô equation in independent noises."""
        drift = self.vector("drift")
        correlation = self.correlation()
        p = symbols("p", len(self.p) + (len(correlation.places) if correlation else 0))
        mixing = correlation.rows(p[len(self.p) :]) if correlation else [{k: sympy.S.One} for k in range(len(self.w))]
        diffusion = self.diffusion(mixing)
        superlinear = self.vector("superlinear") or None
        holder, growth = (
            self.expression(self.fields[key], self.constants, key) if key in self.fields else None
            for key in ("holder", "growth")
        )
        with caused_by("model.state"):
            start = self.start()
        declared = tuple(name for name, (kind, _) in self.kinds.items() if kind not in ("noise", "observable", "event"))
        given: dict[str, Any] = {
            "horizon": self.fields["T"],
            "x": self.x,
            "p": p,
            "start": start,
            "draws": self.draws,
            "drift": tuple(drift.get(i, sympy.S.Zero) for i in range(len(self.x))),
            "diffusion": diffusion,
            "superlinear": superlinear,
            "holder": holder,
            "growth": growth,
            "exact": self.exact(mixing),
            "names": Names(tuple(map(stem, self.states)), declared, cache(self.value_of)),
            "correlation": correlation,
            "domain": self.domain(),
            "quantities": QuantityReader(self).quantities(),
            "inputs": tuple(each.table for each in self.fields.get("inputs", {}).values()),
        }
        equation = self._indexed(given) if self.index else Equation(**given)
        if self.fields["calculus"] == "stratonovich":
            for i, term in equation.ito_corrections():
                drift[i] = drift.get(i, 0) + term
            equation = replace(equation, drift=tuple(drift.get(i, sympy.S.Zero) for i in range(len(self.x))))
        for i, term in (superlinear or {}).items():
            if term.free_symbols.isdisjoint(self.x):
                raise BadInput(f"{self.where}, superlinear.{self.states[i]}: it holds no state to tame by; remove it")
            if algebra.is_foreign(term, equation.drift[i], self.x):
                raise BadInput(
                    f"{self.where}, superlinear.{self.states[i]}: these are not terms of the drift; "
                    "copy them from it, with their signs"
                )
        return equation

    def _indexed(self, given: dict[str, Any]) -> IndexedEquation:
        """The IndexedEquation with these fields, checked against the limits on its size."""
        states, noises = tuple(self.state_rows.values()), tuple(self.noise_rows.values())
        if not any(rows.count for rows in states):
            raise BadInput(
                f"{self.where}, index: no state has it; write one as u[{next(iter(self.fields['index']))}], or remove "
                "the index"
            )
        for kind, rows, most in ("state", states, limits.INDEXED_STATES), ("noise", noises, limits.INDEXED_NOISES):
            if (count := row_count([each for each in rows if each.count])) > most:
                raise BadInput(
                    f"{self.where}: {count:,} indexed {kind}s are more than the limit of {most:,}; shorten the index"
                )
        values = tuple(tuple(each) if isinstance(each, list) else (each,) for each in self.fields["params"].values())
        shape = Shape(self.count, states, noises, tuple(self.draw_rows), "particles" in self.fields, values)
        equation = IndexedEquation(**given, shape=shape)
        if (count := terms([*equation.start, *equation.drift, *equation.rho, INDEX], self.count)) > limits.TERMS:
            raise too_many_terms(count, self.where)
        return equation

    def element_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names of all the states and of all the noises, with each family written out as u1, u2, ..."""
        if not self.index:
            return tuple(self.states), self.noises
        states, noises = self.index.names(self.state_rows), self.index.names(self.noise_rows)
        if len({*states, *noises}) < len(states) + len(noises):
            raise BadInput(
                f"{self.where}: two elements have one name, as u1[1] and u[11] would; end no indexed name with a digit"
            )
        return states, noises
