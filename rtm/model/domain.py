"""What is to blame where a model's values fail, and settings that rewrite the model so that they cannot."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import Values, evaluate, parts
from rtm.expression.parser import NAME, parse, tokens
from rtm.faults import BadInput
from rtm.model.definition import Model
from rtm.model.pilot import pilot
from rtm.model.reading import Reader

# What goes before and after the argument of each function, to keep it where the function is finite.
_FLOOR, _TINY, _UNIT = ("max(", ",0)"), ("max(", ",1e-300)"), ("min(max(", ",-1),1)")
_GUARDS = {
    **dict.fromkeys(("sqrt", "^", "**"), _FLOOR),
    **dict.fromkeys(("log", "ln", "log2", "log10"), _TINY),
    **dict.fromkeys(("asin", "acos", "arcsin", "arccos"), _UNIT),
    **dict.fromkeys(("acosh", "arccosh"), ("max(", ",1)")),
    **dict.fromkeys(("atanh", "arctanh"), ("min(max(", ",1e-15-1),1-1e-15)")),
    "log1p": ("max(", ",1e-15-1)"),
}


def culprit(expressions: Sequence[sympy.Expr], values: Values) -> sympy.Expr | None:
    """The innermost part that is not finite, and that makes one of the expressions so."""
    nodes = parts(expressions)
    value = dict(zip(nodes, evaluate(nodes, values)))
    found = None
    while spoilt := [node for node in expressions if not np.isfinite(value[node])]:
        found, expressions = spoilt[0], spoilt[0].args
        if isinstance(found, fn.where):
            expressions = found.args[1:2] if value[found.args[0]] > 0 else found.args[2:]
    return found


def _leaving(model: Model, params: tuple[float, ...]) -> set[sympy.Expr]:
    """The arguments, holding states, that can leave their function's domain."""
    equation, paths = model._equation, pilot(model._equation, params)
    random = np.random.default_rng(0)
    x = paths.centre + paths.scale * random.standard_normal((256, len(paths.scale))) * np.resize(
        [1, 1e2, 1e9], (256, 1)
    )
    nodes = [node for node in parts([*equation.drift, *equation.rho]) if fn.switches(node)]
    values = equation.values(params, equation.horizon * random.random(256), x)
    leaves = np.isnan(evaluate(nodes, values)) & np.isfinite(evaluate([node.args[0] for node in nodes], values))
    return {node.args[0] for node, bad in zip(nodes, leaves.any(axis=0)) if bad and node.args[0].has(*equation.x)}


def _arguments(words: list[str]) -> Iterator[tuple[str, int, int]]:
    """Each function's name, or the sign of a power that may not be whole, with the span of its argument or base."""
    opened, partner = list[int](), dict[int, int]()
    for i, word in enumerate(words):
        if word == "(":
            opened.append(i)
        elif word == ")":
            partner[i] = start = opened.pop()
            if start and re.fullmatch(NAME, words[start - 1]):
                partner[i] -= 1
                yield words[start - 1], start + 1, i
        elif word in ("^", "**") and not words[i + 1].isdigit():
            yield word, partner.get(i - 1, i - 1), i


def _texts(fields: Mapping[str, Any]) -> dict[str, str]:
    """The expressions of the dynamics, by the keys that set them."""
    tables = {key: fields.get(key, {}) for key in ("define", "drift", "superlinear")}
    tables |= {f"diffusion.{state}": row for state, row in fields.get("diffusion", {}).items()}
    return {f"model.{table}.{name}": text for table, row in tables.items() for name, text in row.items()}


def _spelt(words: list[str]) -> list[str]:
    return [f" {word} " if word in ("and", "or", "not") else word for word in words]


def shifted_texts(model: Model, params: tuple[float, ...], states: Sequence[str]) -> dict[str, str]:
    """The settings that measure these states from where they start."""
    fields, starts = model.to_dict(), model._equation.sample_starts(params)[0].tolist()
    origins = {state: repr(start) for state, start in zip(model.states, starts) if state in states}
    changed = {
        f"model.state.{state}": f"{''.join(fields['state'][state].split())}-({at})" for state, at in origins.items()
    }
    for key, text in _texts(fields).items():
        if origins.keys() & set(words := tokens(text)):
            changed[key] = "".join(f"({word}+{origins[word]})" if word in origins else word for word in _spelt(words))
    return changed | ({"model.exact": "null"} if "exact" in fields else {})


def guarded_texts(model: Model, params: tuple[float, ...]) -> dict[str, str]:
    """The settings that keep every root, power and logarithm within its domain, by holding its argument at the edge."""
    fields, leaving, changed = model.to_dict(), _leaving(model, params), {}
    scope = Reader(fields, "model").dynamics
    for key, text in _texts(fields).items():
        spelt = _spelt(words := tokens(text))
        for function, start, end in _arguments(words):
            with suppress(BadInput):
                if function in _GUARDS and parse(" ".join(words[start:end]), scope, key).expression in leaving:
                    spelt[start] = _GUARDS[function][0] + spelt[start]
                    spelt[end - 1] += _GUARDS[function][1]
                    changed[key] = "".join(spelt)
    return changed
