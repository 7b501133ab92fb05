"""From the fields of a model file to an Equation: each field is checked, and parsed in the scope that it may use."""

import logging
from collections.abc import Mapping
from typing import Any, Literal

import sympy

from rtm.expression import algebra, limits
from rtm.expression import functions as fn
from rtm.expression.fields import in_order, line_of, names_with_values, parameter, text_of, texts
from rtm.expression.parser import Scope, Term, constant, parse, tokens
from rtm.faults import BadInput, nearest, refuse_unknown
from rtm.model.equation import TIME, Equation, Sparse, ito_corrections, symbols

log = logging.getLogger("rtm")

KEYS = "name description T calculus state params define drift diffusion superlinear holder growth exact".split()  # noqa: SIM905


def normalised(fields: Mapping[str, Any], where: str) -> dict[str, Any]:
    """The same fields as plain JSON: names checked, numbers as floats, expressions as strings, nothing null."""
    if "next" in fields and "state" not in fields:
        raise BadInput(f"{where} is a scheme, not a model; list it under schemes=[...]")
    refuse_unknown(fields, KEYS, where)
    given = {key: fields[key] for key in KEYS if fields.get(key) is not None}
    for key in "state", "drift":
        if key not in given or (key == "state" and not given[key]):
            raise BadInput(
                f"{where}: '{key}' is missing; a model needs at least, say, state: {{X: 1}}, drift: {{X: -X}}"
            )
    out: dict[str, Any] = {}
    for key, value in given.items():
        here = f"{where}, {key}"
        if key in ("name", "description", "calculus"):
            out[key] = line_of(value, here)
        elif key == "T":
            out[key] = constant(value, here)
            if not 1e-100 < out[key] < 1e100:
                raise BadInput(f"{here}: the final time must be positive and finite, not {out[key]:g}")
        elif key in ("holder", "growth"):
            out[key] = text_of(value, here)
        elif key == "params":
            named = names_with_values(value, here)
            for name, text in named.items():
                if isinstance(text, str) and named.keys() & set(tokens(text)):
                    raise BadInput(f"{here}.{name}: a parameter cannot depend on another; move it under 'define'")
            out[key] = {name: parameter(v, f"{here}.{name}") for name, v in named.items()}
            if "T" in named and "T" not in given:
                log.warning("%s.T does not set the final time, which is 1; the top-level key T does", here)
        elif key == "diffusion":
            out[key] = {state: texts(row, f"{here}.{state}") for state, row in names_with_values(value, here).items()}
        else:
            out[key] = texts(value, here)
    out["calculus"] = out.get("calculus", "ito").lower().replace("ô", "o").replace("ō", "o")
    refuse_unknown([out["calculus"]], ["ito", "stratonovich"], where, "calculus")
    return {"name": "model", "T": 1.0, "params": {}} | out


def noise_names(fields: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(noise for row in fields.get("diffusion", {}).values() for noise in row))


def expression_texts(fields: Mapping[str, Any]) -> list[str]:
    tables = [fields.get(key, {}) for key in ("state", "define", "drift", "superlinear", "exact")]
    tables += fields.get("diffusion", {}).values()
    return [*(text for table in tables for text in table.values()), fields.get("holder", ""), fields.get("growth", "")]


class Reader:
    """Reads normalised fields."""

    def __init__(self, fields: Mapping[str, Any], where: str) -> None:
        self.fields, self.where, self.size = fields, where, 0
        self.states, self.noises = list(fields["state"]), noise_names(fields)
        kinds = {"state": self.states, "parameter": fields["params"], "noise": self.noises}
        for (kind, names), most in zip(kinds.items(), (limits.STATES, limits.PARAMETERS, limits.NOISES)):
            if len(names) > most:
                raise BadInput(f"{where}: {len(names):,} {kind}s are more than the limit of {most:,}; use fewer")
        seen: dict[str, str] = {}
        for kind, names in (kinds | {"definition": fields.get("define", {})}).items():
            for name in names:
                if seen.setdefault(name, kind) != kind:
                    mend = "diffusion is {state: {noise: coefficient}}" if kind == "noise" else "rename one"
                    raise BadInput(f"{where}: '{name}' is both a {seen[name]} and a {kind}; {mend}")
        self.x, self.p = symbols("x", len(self.states)), symbols("p", len(fields["params"]))
        self.w = symbols("w", len(self.noises))
        self.names = {"t": Term(TIME), "T": Term(sympy.Rational(fields["T"]))} | {
            name: Term(symbol)
            for names, made in zip(kinds.values(), (self.x, self.p, self.w))
            for name, symbol in zip(names, made)
        }
        self._define(fields.get("define", {}))
        self.dynamics = self.scope({TIME, *self.x, *self.p}, "a noise's value belongs only in 'exact'")
        self.constants = self.scope(set(self.p), "use only numbers and params")

    def _define(self, definitions: Mapping[str, str]) -> None:
        for name in in_order(definitions, f"{self.where}, define"):
            self.names[name] = parse(definitions[name], Scope(self.names), f"{self.where}, define.{name}", True)

    def scope(self, allowed: set[sympy.Symbol], reason: str) -> Scope:
        usable = {name: term for name, term in self.names.items() if term.expression.free_symbols <= allowed}
        return Scope(usable, dict.fromkeys(self.names.keys() - usable.keys(), reason))

    def expression(self, text: str, scope: Scope, key: str) -> sympy.Expr:
        term = parse(text, scope, f"{self.where}, {key}")
        self.size += term.size
        if self.size > limits.OPERATIONS:
            raise BadInput(f"{self.where}: more than the limit of {limits.OPERATIONS:,} operations; simplify it")
        for signal in term.expression.atoms(fn.takagi, fn.weierstrass):
            time, beta = signal.args
            if not (time.free_symbols <= {TIME, *self.p} and beta.free_symbols <= set(self.p)):
                raise BadInput(
                    f"{self.where}, {key}: {signal.label}(t, β) takes a time and a constant; remove the rest"
                )
        return term.expression

    def index(self, state: str, key: str) -> int:
        if state not in self.states:
            raise BadInput(f"{self.where}, {key}: unknown state '{state}'; {nearest(state, self.states)}")
        return self.states.index(state)

    def vector(self, key: str, scope: Scope) -> Sparse:
        given = self.fields.get(key, {}).items()
        return {self.index(state, key): self.expression(text, scope, f"{key}.{state}") for state, text in given}

    def start(self) -> tuple[tuple[sympy.Expr, ...], dict[sympy.Symbol, Literal["normal", "uniform"]]]:
        draws: dict[sympy.Symbol, Literal["normal", "uniform"]] = {}

        def draw(law: Literal["normal", "uniform"]) -> sympy.Symbol:
            draws[symbol := sympy.Symbol(f"z{len(draws)}")] = law
            return symbol

        laws = {  # a negative spread gives NaN, which is refused like any other start value that is not finite
            "normal": (2, lambda mean, sd: mean + fn.where(fn.less(sd, 0), fn.sqrt(sd), sd) * draw("normal")),
            "uniform": (2, lambda a, b: a + fn.where(fn.less(b, a), fn.sqrt(b - a), b - a) * draw("uniform")),
        }
        return tuple(self.vector("state", Scope(self.constants.names, self.constants.barred, laws)).values()), draws

    def exact(self) -> tuple[sympy.Expr, ...] | None:
        if "exact" not in self.fields:
            return None
        # A state may stand only inside initial(), which marks it until the whole expression has been checked.
        marks = dict(zip(self.x, symbols("initial", len(self.x))))

        def initial(state: sympy.Expr) -> sympy.Expr:
            if state not in marks:
                raise BadInput(
                    f"{self.where}, exact: initial() takes the name of a state, as in initial({self.states[0]})"
                )
            return marks[state]

        vector = self.vector("exact", Scope(self.names, callables={"initial": (1, initial)}))
        for i, state in enumerate(self.states):
            if i not in vector:
                raise BadInput(f"{self.where}, exact: '{state}' is missing; give an expression for every state")
            if not vector[i].free_symbols.isdisjoint(self.x):
                raise BadInput(f"{self.where}, exact.{state}: a closed form cannot use a state; write initial({state})")
        return tuple(vector[i].xreplace({mark: x for x, mark in marks.items()}) for i in range(len(self.x)))

    def equation(self) -> Equation:
        drift = self.vector("drift", self.dynamics)
        diffusion: tuple[Sparse, ...] = tuple({} for _ in self.noises)
        for state, row in self.fields.get("diffusion", {}).items():
            i = self.index(state, "diffusion")
            for noise, text in row.items():
                if not algebra.vanishes(entry := self.expression(text, self.dynamics, f"diffusion.{state}.{noise}")):
                    diffusion[self.noises.index(noise)][i] = entry
        if self.fields["calculus"] == "stratonovich":
            for i, term in ito_corrections(diffusion, self.x):
                drift[i] = drift.get(i, 0) + term
        superlinear = self.vector("superlinear", self.dynamics) or None
        for i, term in (superlinear or {}).items():
            if term.free_symbols.isdisjoint(self.x):
                raise BadInput(f"{self.where}, superlinear.{self.states[i]}: it holds no state to tame by; remove it")
            if algebra.is_foreign(term, drift.get(i, sympy.S.Zero), self.x):
                raise BadInput(
                    f"{self.where}, superlinear.{self.states[i]}: these are not terms of the drift; "
                    "copy them from it, with their signs"
                )
        holder, growth = (
            self.expression(self.fields[key], self.constants, key) if key in self.fields else None
            for key in ("holder", "growth")
        )
        full_drift = tuple(drift.get(i, sympy.S.Zero) for i in range(len(self.x)))
        return Equation(
            self.fields["T"],
            self.x,
            self.p,
            *self.start(),
            full_drift,
            diffusion,
            superlinear,
            holder,
            growth,
            self.exact(),
        )
