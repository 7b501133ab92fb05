"""The keys of a scheme file, each checked by itself and made plain."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from rtm.expression import limits
from rtm.expression.fields import line_of, name_of, names_with_values, parameter, text_of, texts
from rtm.expression.parser import NAME as WORD
from rtm.expression.parser import Scope, Term, constant, parse
from rtm.faults import BadInput, excerpt, refuse_unknown
from rtm.model.index import stem
from rtm.scheme import words
from rtm.scheme.needs import NEEDS

KEYS = "name", "description", "needs", "uses", "params", "stages", "next", "inside", "order", "theory"
NAME = r"\w[\w.+ -]{0,79}"
_PARAMETER_SCOPE = Scope(
    {name: Term(words.XI) for name in ("xi", "ξ")}, mend=lambda name: "use numbers and xi, or make it a stage"
)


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


def _model_name(value: Any, where: str) -> str:
    """A name of the model's, without any subscript: u for u[i]."""
    name = stem(name_of(line_of(value, where)))
    if not re.fullmatch(WORD, name):
        raise BadInput(f"{where}: '{excerpt(value)}' is not a name; give the model's names, as in [q, p, gamma]")
    return name


def _uses(value: Any, where: str) -> list[str]:
    items = value if isinstance(value, list | tuple) else [value]
    return list(dict.fromkeys(_model_name(item, where) for item in items))


def _expression(value: Any, where: str) -> str:
    """The text of an expression. YAML reads a vector by entries as a mapping, which is made text again."""
    if not isinstance(value, Mapping):
        return text_of(value, where)
    entries = (f"{_model_name(name, where)}: {text_of(item, f'{where}.{name}')}" for name, item in value.items())
    return f"{{{', '.join(entries)}}}"


def _stages(value: Any, where: str) -> dict[str, str]:
    return {name: _expression(item, f"{where}.{name}") for name, item in names_with_values(value, where).items()}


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
    **{"name": _name, "description": line_of, "needs": _needs, "uses": _uses, "params": _params},
    **{"stages": _stages, "next": _expression, "inside": _expression, "order": _order, "theory": texts},
}


def value_of(param: float | str) -> sympy.Expr:
    """One value of a normalised parameter: a number, or an expression in ξ."""
    return parse(param, _PARAMETER_SCOPE, "params").expression if isinstance(param, str) else sympy.Rational(param)
