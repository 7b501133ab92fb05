"""The part of the notation by which a scheme sees its model: `uses`, an entry y.q, and a vector {q: ..., p: ...}."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sympy

from rtm.expression.parser import NAME, Parser, Term, tokens
from rtm.faults import BadInput
from rtm.model.equation import symbols
from rtm.scheme import words
from rtm.scheme.formula import ModelName

Checked = Callable[[Any], Callable[..., sympy.Expr]]  # makes a word refuse arguments of the wrong kind


def _marked(text: str) -> list[tuple[str, bool]]:
    """Each token of the text, with whether it names an entry: it follows a point, or a colon follows it."""
    found = tokens(text)
    neighbours = zip(["", *found], found, [*found[1:], ""])
    return [(word, bool(re.fullmatch(NAME, word)) and (a == "." or b == ":")) for a, word, b in neighbours]


def without_entry_names(text: str) -> str:
    """The text without the names of entries, which are the model's even if a stage has the same name."""
    return " ".join(word for word, is_entry in _marked(text) if not is_entry)


class ModelNames:
    """The names that a scheme's fields need of the model, and the parsing of what they stand in."""

    def __init__(self, fields: Mapping[str, Any], where: str) -> None:
        listed = fields.get("uses", [])
        for name in listed:
            _check_is_free(name, fields, f"{where}, uses")
        self.used = [name for name in listed if name != "x"]  # a state may be called x, and is then x.x
        texts = {f"stages.{name}": text for name, text in fields.get("stages", {}).items()}
        texts |= {key: fields[key] for key in ("next", "inside") if key in fields}
        states = {} if "x" not in listed else {"x": "uses"}
        for key, text in texts.items():
            states = {word: key for word, is_entry in _marked(text) if is_entry} | states
        keys = dict(sorted((states | dict.fromkeys(listed, "uses")).items()))
        self.names = {
            name: ModelName(name, symbol, name in states, f"{where}, {key}")
            for (name, key), symbol in zip(keys.items(), symbols("model", len(keys)))
        }

    def syntax(self, checked: Checked) -> tuple[dict[str, Callable[[Parser], Term]], Callable[[Parser, Term], Term]]:
        """The `forms` and the `entry` of a Scope."""
        forms = {name: partial(self._named, checked, self.names[name].symbol) for name in self.used}
        return {**forms, "{": partial(self._vector, checked)}, partial(self._entry, checked)

    def _named(self, checked: Checked, symbol: sympy.Symbol, parser: Parser) -> Term:
        """Parse what follows a name in `uses`: a time and a state in brackets, or nothing, which means (t, x)."""
        if not parser.take("("):
            return Term(symbol)
        time = parser.either()
        if not parser.take(","):
            raise parser.refuse("a name of the model takes a time and a state; write it as in force(t, x), or alone")
        state = parser.either()
        parser.close(")")
        return parser.made(checked(words.named_at)(parser.numeric(time), parser.numeric(state), symbol), time, state)

    def _state(self, parser: Parser, example: str) -> ModelName:
        """Parse the name of an entry."""
        if not (name := parser.take(*self.names)):
            raise parser.refuse(f"the name of a state is missing; write it as in {example}")
        return self.names[name]

    def _entry(self, checked: Checked, parser: Parser, vector: Term) -> Term:
        """Parse what follows the point in y.q."""
        state = self._state(parser, "x.q")
        return parser.made(checked(words.entry)(parser.numeric(vector), state.symbol), vector)

    def _vector(self, checked: Checked, parser: Parser) -> Term:
        """Parse what follows the opening brace of {q: ..., p: ...}."""
        example = "{q: ..., p: ...}, or group with round brackets"
        entries: dict[str, Term] = {}
        while not entries or parser.take(","):
            name = self._state(parser, example).name
            if name in entries:
                raise parser.refuse(f"the state '{name}' is given twice in one vector; keep one")
            if not parser.take(":"):
                raise parser.refuse(f"a colon is missing; write a vector as in {example}")
            entries[name] = parser.either()
        parser.close("}")
        pairs = ((self.names[name].symbol, parser.numeric(entries[name])) for name in sorted(entries))
        return parser.made(checked(words.by_entries)(*(each for pair in pairs for each in pair)), *entries.values())


def _check_is_free(name: str, fields: Mapping[str, Any], where: str) -> None:
    """Refuse a name in `uses` that means something else in the scheme."""
    if name in words.RESERVED and name != "x":
        raise BadInput(
            f"{where}: '{name}' is a word of the notation; give it a second name in the model, as in "
            f"define: {{{name}_model: {name}}}, and use that"
        )
    for key, kind in ("params", "parameter"), ("stages", "stage"):
        if name in fields.get(key, {}):
            raise BadInput(f"{where}: '{name}' is also a {kind} of the scheme; rename that, or remove it")
