"""From the fields of a scheme file to a Formula: each field is checked, and each value's kind."""

import logging
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy

from rtm.expression import limits
from rtm.expression.fields import in_order, line_of, names_with_values, parameter, text_of, texts
from rtm.expression.parser import Scope, Term, constant, parse, tokens
from rtm.faults import BadInput, excerpt, nearest, refuse_unknown
from rtm.model.equation import symbols
from rtm.scheme import words
from rtm.scheme.formula import Formula, Stage
from rtm.scheme.needs import NEEDS
from rtm.scheme.words import Kind, Kinds, Misuse

log = logging.getLogger("rtm")

KEYS = "name", "description", "needs", "params", "stages", "next", "inside", "order", "theory"
NAME = r"\w[\w.+ -]{0,79}"
_XI = Scope({name: Term(words.XI) for name in ("xi", "ξ")}, mend=lambda name: "use numbers and xi, or make it a stage")
_SLIPS = {
    "e": "write exp(1)",
    "dw": "write dw, inside sum(...), or use noise(t, x)",
    "δw": "write dw, inside sum(...), or use noise(t, x)",
    "x": "the state is x",
}
_USAGE = {word.label: f"write a time and a state, as in {word.label}(t, x)" for word in words.COEFFICIENTS}
_USAGE["drift_integral"] = "it is over the whole step, so write a state alone, as in drift_integral(x)"
_BARRED = dict.fromkeys(("takagi", "weierstrass"), "a signal belongs in the model")


def normalised(fields: Mapping[str, Any], where: str) -> dict[str, Any]:
    """The same fields as plain JSON: names checked, numbers as floats, expressions as strings, nothing null."""
    if {"state", "drift"} <= fields.keys():
        raise BadInput(f"{where} is a model, not a scheme; pass it as model=")
    refuse_unknown(fields, KEYS, where)
    if fields.get("next") is None:
        raise BadInput(
            f"{where}: 'next' is missing; a scheme needs at least, say, next: x + h*drift(t, x) + noise(t, x)"
        )
    given = {key: fields[key] for key in KEYS if fields.get(key) not in (None, {}, [])}
    return {"name": "scheme"} | {key: _READERS[key](value, f"{where}, {key}") for key, value in given.items()}


def _name(value: Any, where: str) -> str:
    name = line_of(value, where)
    if not re.fullmatch(NAME, name) or name.lower().endswith((".yaml", ".yml")):
        raise BadInput(f"{where}: '{excerpt(name)}' cannot name a scheme; use up to 80 letters, digits, _ and -")
    return name


def _needs(value: Any, where: str) -> list[str]:
    listed = [line_of(item, where).lower() for item in (value if isinstance(value, list | tuple) else [value])]
    refuse_unknown(listed, NEEDS, where, "kind of noise")
    return listed


def _params(value: Any, where: str) -> dict[str, Any]:
    def read(item: Any, here: str) -> Any:
        if isinstance(item, str) and ".." not in item and parse(item, _XI, here).expression.free_symbols:
            return text_of(item, here)
        return parameter(item, here)

    params = {name: read(item, f"{where}.{name}") for name, item in names_with_values(value, where).items()}
    if (count := math.prod(len(item) for item in params.values() if isinstance(item, list))) > limits.SCHEMES:
        raise BadInput(f"{where}: the lists make {count:,} schemes, above the limit of {limits.SCHEMES:,}; use fewer")
    return params


def _order(value: Any, where: str) -> float:
    if not (order := constant(value, where)) > 0:
        raise BadInput(f"{where}: an order must be above 0, not {order:g}; correct it, or leave it out")
    return order


_READERS: dict[str, Callable[[Any, str], Any]] = {
    **{"name": _name, "description": line_of, "needs": _needs, "params": _params, "stages": texts},
    **{"next": text_of, "inside": text_of, "order": _order, "theory": texts},
}


def value_of(param: float | str) -> sympy.Expr:
    """One value of a normalised parameter: a number, or an expression in ξ."""
    return parse(param, _XI, "params").expression if isinstance(param, str) else sympy.Rational(param)


class SchemeReader:
    """Reads normalised fields."""

    def __init__(self, fields: Mapping[str, Any], where: str) -> None:
        self.fields, self.where = fields, where
        self.params, self.texts = fields.get("params", {}), fields.get("stages", {})
        for key, names in ("params", self.params), ("stages", self.texts):
            for name in names:
                if name in words.RESERVED:
                    raise BadInput(f"{where}, {key}.{name}: '{name}' is a word of the notation; choose another name")
        for name in self.params.keys() & self.texts.keys():
            raise BadInput(f"{where}: '{name}' is both a parameter and a stage; rename one")
        self.constants, self.kinds = symbols("c", len(self.params)), dict[sympy.Symbol, Kind]()
        self.names = {
            name: Term(symbol) for name, symbol in (words.VALUES | words.EXTRA_NOISE).items() if symbol != words.DT
        }
        self.names |= {name: Term(symbol) for name, symbol in zip(self.params, self.constants)}
        self.stages: dict[str, Stage] = {}
        self.size = 0

    def formula(self) -> Formula:
        mend = "break it, or write it as one stage that names itself, which is then implicit"
        for name in in_order(self.texts, f"{self.where}, stages", mend, but_self=True):
            self._stage(name)
        following = self._state("next")
        self.names["dt"] = Term(words.DT)
        inside = self._state("inside") if "inside" in self.fields else None
        used = following.free_symbols | (inside.free_symbols if inside else set())
        for stage in reversed(self.stages.values()):
            used |= stage.expression.free_symbols if stage.symbol in used else set()
        self._note_unused(used)
        return Formula(self.constants, tuple(s for s in self.stages.values() if s.symbol in used), following, inside)

    def _refusal(self, key: str, text: str, problem: object) -> BadInput:
        return BadInput(f"{self.where}, {key}: in '{excerpt(text)}', {problem}")

    def _mend(self, name: str) -> str:
        close = nearest(name, [*self.names, *self.texts, *words.FUNCTIONS])
        own = "a scheme sees none of the model's names, so declare it under params or stages"
        return _SLIPS.get(name.lower(), close if close.startswith("did") else own)

    def _parsed(self, key: str, text: str, conditions: bool = False) -> tuple[Term, Kind]:
        kind = Kinds(self.kinds)

        def checked(word: Any) -> Callable[..., sympy.Expr]:
            return lambda *arguments: (made := word(*arguments), kind(made))[0]

        callables = {name: (min(word.nargs), checked(word)) for name, word in words.FUNCTIONS.items()}
        barred = _BARRED | {"dt": "the step is h, and dt belongs under 'inside'"}
        try:
            term = parse(
                text, Scope(self.names, barred, callables, self._mend, _USAGE), f"{self.where}, {key}", conditions
            )
        except Misuse as misuse:
            raise self._refusal(key, text, misuse) from None
        self.size += len(tokens(text))
        if self.size > limits.OPERATIONS:
            raise BadInput(f"{self.where}: more than the limit of {limits.OPERATIONS:,} operations; simplify it")
        return term, kind(term.expression)

    def _stage(self, name: str) -> None:
        key, text, symbol = f"stages.{name}", self.texts[name], sympy.Symbol(f"stage{len(self.stages)}")
        names_itself = name in tokens(text)
        if names_itself:  # it is a vector, unless its own text makes it a number
            self.names[name], self.kinds[symbol] = (
                Term(symbol),
                Kind(is_vector=self._has_vector(key, text, name, symbol)),
            )
        term, kind = self._parsed(key, text, conditions=not names_itself)
        if names_itself:
            self._check_implicit(key, text, term.expression, symbol, kind)
        self.names[name], self.kinds[symbol] = replace(term, expression=symbol), kind
        self.stages[name] = Stage(symbol, term.expression, kind)

    def _has_vector(self, key: str, text: str, name: str, symbol: sympy.Symbol) -> bool:
        self.names[name], self.kinds[symbol] = Term(symbol), Kind()
        try:
            return self._parsed(key, text)[1].is_vector
        except BadInput:
            return True

    def _check_implicit(self, key: str, text: str, expression: sympy.Expr, symbol: sympy.Symbol, kind: Kind) -> None:
        if kind.is_vector != self.kinds[symbol].is_vector:
            raise self._refusal(key, text, "the stage is used as a vector, but comes out as a number; add x to it")
        if any(call.args[0].has(symbol) for call in expression.atoms(*words.COEFFICIENTS)):
            raise self._refusal(key, text, "a time depends on the stage that is solved for; use x there")
        if kind.per_noise and any(each.has(symbol) for each in expression.atoms(words.total)):
            raise self._refusal(key, text, "the stage is both inside and outside sum; put each dw and diffusion inside")

    def _state(self, key: str) -> sympy.Expr:
        text = self.fields[key]
        term, kind = self._parsed(key, text)
        if kind.per_noise:
            raise self._refusal(
                key,
                text,
                f"{self._loose(term.expression)} has a value for each noise, and stands outside sum; "
                "write sum(...) round it, as in sum(diffusion(t, x)*dw), which is noise(t, x)",
            )
        if not kind.is_vector:
            raise self._refusal(key, text, "the result is a number where the new state belongs; begin with x + ...")
        return term.expression

    def _loose(self, node: sympy.Expr) -> str:
        """The word or stage through which an expression comes to have a value for each noise."""
        kind = Kinds(self.kinds)
        while loose := [argument for argument in node.args if kind(argument).per_noise]:
            node = loose[0]
        names = {stage.symbol: f"the stage '{name}'" for name, stage in self.stages.items()}
        return names.get(node, f"'{node}'" if node.is_Symbol else "'diffusion'")

    def _note_unused(self, used: set[sympy.Symbol]) -> None:
        for (name, value), symbol in zip(self.params.items(), self.constants):
            if symbol not in used and isinstance(value, list):
                raise BadInput(f"{self.where}, params.{name}: it is swept, but the step does not use it; use it")
        for key, names in ("params", self.params), ("stages", self.stages):
            for name in (name for name in names if self.names[name].expression not in used):
                log.warning("%s, %s.%s: the step does not use it", self.where, key, name)
