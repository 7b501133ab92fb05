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
from rtm.faults import BadInput, excerpt, refuse_unknown, suggestion
from rtm.model.equation import symbols
from rtm.scheme import words
from rtm.scheme.formula import Formula, Stage
from rtm.scheme.needs import NEEDS
from rtm.scheme.words import Kind, Kinds, Misuse

log = logging.getLogger("rtm")

KEYS = "name", "description", "needs", "params", "stages", "next", "inside", "order", "theory"
NAME = r"\w[\w.+ -]{0,79}"
_PARAMETER_SCOPE = Scope(
    {name: Term(words.XI) for name in ("xi", "ξ")}, mend=lambda name: "use numbers and xi, or make it a stage"
)
_ADVICE_FOR_NAME = {
    "e": "write exp(1)",
    "dw": "write dw, inside sum(...), or use noise(t, x)",
    "δw": "write dw, inside sum(...), or use noise(t, x)",
    "x": "the state is x",
}
_USAGE = {word.label: f"write a time and a state, as in {word.label}(t, x)" for word in words.COEFFICIENTS}
_USAGE["drift_integral"] = "it is over the whole step, so write a state alone, as in drift_integral(x)"
_BARRED = dict.fromkeys(("takagi", "weierstrass"), "a signal belongs in the model")


def normalised(fields: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Check a scheme's fields, and return them as plain JSON: numbers as floats, expressions as strings, no nulls."""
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
        if isinstance(item, str) and ".." not in item and parse(item, _PARAMETER_SCOPE, here).expression.free_symbols:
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
    return parse(param, _PARAMETER_SCOPE, "params").expression if isinstance(param, str) else sympy.Rational(param)


class SchemeReader:
    """Parses a scheme's normalised fields into a Formula. `where` is how messages name the scheme."""

    def __init__(self, fields: Mapping[str, Any], where: str) -> None:
        self.fields, self.where = fields, where
        self.params = fields.get("params", {})
        self.texts = fields.get("stages", {})
        for key, names in ("params", self.params), ("stages", self.texts):
            for name in names:
                if name in words.RESERVED:
                    raise BadInput(f"{where}, {key}.{name}: '{name}' is a word of the notation; choose another name")
        for name in self.params.keys() & self.texts.keys():
            raise BadInput(f"{where}: '{name}' is both a parameter and a stage; rename one")
        self.constants = symbols("c", len(self.params))
        self.kinds: dict[sympy.Symbol, Kind] = {}  # of the stages read so far
        self.names = {name: Term(symbol) for name, symbol in words.VALUES.items() if symbol != words.DT}
        self.names |= {symbol.name: Term(symbol) for symbol in words.SOURCES}
        self.names |= {name: Term(symbol) for name, symbol in zip(self.params, self.constants)}
        self.stages: dict[str, Stage] = {}
        self.size = 0

    def formula(self) -> Formula:
        mend = "break it, or write it as one stage that names itself, which is then implicit"
        for name in in_order(self.texts, f"{self.where}, stages", mend, but_self=True):
            self._stage(name)
        next_state = self._state("next")
        self.names["dt"] = Term(words.DT)
        inside = self._state("inside") if "inside" in self.fields else None
        used = next_state.free_symbols | (inside.free_symbols if inside else set())
        for stage in reversed(self.stages.values()):
            if stage.symbol in used:
                used |= stage.expression.free_symbols
        self._note_unused(used)
        return Formula(self.constants, tuple(s for s in self.stages.values() if s.symbol in used), next_state, inside)

    def _refusal(self, key: str, text: str, problem: object) -> BadInput:
        return BadInput(f"{self.where}, {key}: in '{excerpt(text)}', {problem}")

    def _advice(self, name: str) -> str:
        """What to tell the user about a name that is not defined."""
        close = suggestion(name, [*self.names, *self.texts, *words.FUNCTIONS])
        own = "a scheme sees none of the model's names, so declare it under params or stages"
        return _ADVICE_FOR_NAME.get(name.lower(), close or own)

    def _parsed(self, key: str, text: str, conditions: bool = False) -> tuple[Term, Kind]:
        """Parse the text of the field `key`, and find its kind. With `conditions`, it may be a comparison."""
        kind = Kinds(self.kinds)

        def checked(word: Any) -> Callable[..., sympy.Expr]:
            def call(*arguments: sympy.Expr) -> sympy.Expr:
                node = word(*arguments)
                kind(node)  # raises Misuse if an argument is of the wrong kind
                return node

            return call

        callables = {name: (min(word.nargs), checked(word)) for name, word in words.FUNCTIONS.items()}
        barred = _BARRED | {"dt": "the step is h, and dt belongs under 'inside'"}
        try:
            term = parse(
                text, Scope(self.names, barred, callables, self._advice, _USAGE), f"{self.where}, {key}", conditions
            )
        except Misuse as misuse:
            raise self._refusal(key, text, misuse) from None
        self.size += len(tokens(text))
        if self.size > limits.OPERATIONS:
            raise BadInput(f"{self.where}: more than the limit of {limits.OPERATIONS:,} operations; simplify it")
        return term, kind(term.expression)

    def _stage(self, name: str) -> None:
        """Parse one stage and record it. The other stages that it uses must have been read."""
        key = f"stages.{name}"
        text = self.texts[name]
        symbol = sympy.Symbol(f"stage{len(self.stages)}")
        names_itself = name in tokens(text)
        if names_itself:  # it is a vector, unless its own text makes it a number
            is_vector = self._has_vector(key, text, name, symbol)
            self._declare(name, Term(symbol), Kind(is_vector=is_vector))
        term, kind = self._parsed(key, text, conditions=not names_itself)
        if names_itself:
            self._check_implicit(key, text, term.expression, symbol, kind)
        self._declare(name, replace(term, expression=symbol), kind)
        self.stages[name] = Stage(symbol, term.expression, kind)

    def _declare(self, name: str, term: Term, kind: Kind) -> None:
        """Let the texts that are parsed from now on use this stage. The term's expression is the stage's symbol."""
        self.names[name] = term
        self.kinds[term.expression] = kind

    def _has_vector(self, key: str, text: str, name: str, symbol: sympy.Symbol) -> bool:
        """Is an implicit stage a vector? It is unless its text, with the stage as a number, gives a number."""
        self._declare(name, Term(symbol), Kind())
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
        """Parse `next` or `inside`, which must be one vector for all the noises."""
        text = self.fields[key]
        term, kind = self._parsed(key, text)
        if kind.per_noise:
            raise self._refusal(
                key,
                text,
                f"{self._per_noise_source(term.expression)} has a value for each noise, and stands outside sum; "
                "write sum(...) round it, as in sum(diffusion(t, x)*dw), which is noise(t, x)",
            )
        if not kind.is_vector:
            raise self._refusal(key, text, "the result is a number where the new state belongs; begin with x + ...")
        return term.expression

    def _per_noise_source(self, node: sympy.Expr) -> str:
        """The word or stage through which an expression comes to have a value for each noise."""
        kind = Kinds(self.kinds)
        while loose := [argument for argument in node.args if kind(argument).per_noise]:
            node = loose[0]
        names = {stage.symbol: f"the stage '{name}'" for name, stage in self.stages.items()}
        return names.get(node, f"'{node}'" if node.is_Symbol else "'diffusion'")

    def _note_unused(self, used: set[sympy.Symbol]) -> None:
        """Warn of each parameter and stage that the step does not use; refuse one that is swept."""
        for (name, value), symbol in zip(self.params.items(), self.constants):
            if symbol not in used and isinstance(value, list):
                raise BadInput(f"{self.where}, params.{name}: it is swept, but the step does not use it; use it")
        for key, names in ("params", self.params), ("stages", self.stages):
            for name in (name for name in names if self.names[name].expression not in used):
                log.warning("%s, %s.%s: the step does not use it", self.where, key, name)
