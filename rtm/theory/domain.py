"""What is to blame where a model's values fail, and settings that rewrite the model so that they cannot."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.algebra import vanishes
from rtm.expression.evaluate import Values, evaluate, parts
from rtm.expression.indexing import INDEX
from rtm.expression.parser import NAME, tokens
from rtm.faults import BadInput
from rtm.model.definition import Model, equation_of, fields_of
from rtm.model.equation import Equation
from rtm.model.index import stem
from rtm.model.keys import used_names
from rtm.model.reading import ModelReader
from rtm.model.section import WHOLE, cut, sample
from rtm.theory.pilot import pilot

SAMPLES = 256  # random points at which the functions' arguments are tried
DISTANCES = 1, 1e2, 1e9  # of those points from the pilot's paths, in turn, in units of the paths' range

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


def around(equation: Equation, state: int) -> Equation:
    """A section of the equation that holds this state and its neighbours."""
    if equation.count <= WHOLE:
        return equation.section
    position = state - max(rows.first for rows in equation.state_rows if rows.first <= state)
    return cut(equation, sorted({*sample(equation), *((position + k) % equation.count for k in range(-2, 3))}))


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


def _arguments_leaving_domain(
    model: Model, params: tuple[float, ...], is_valid: Callable[[Any], Any] = lambda v: ~np.isnan(v)
) -> set[sympy.Expr]:
    """The arguments that hold states, and at which their function can fail `is_valid`: by default, be NaN."""
    equation = equation_of(model).section
    paths = pilot(equation, params)
    random = np.random.default_rng(0)
    distances = np.resize(DISTANCES, (SAMPLES, 1))
    x = paths.centre + paths.scale * random.standard_normal((SAMPLES, len(paths.scale))) * distances
    nodes = [node for node in parts([*equation.drift, *equation.rho]) if fn.switches(node)]
    values = equation.values(params, equation.horizon * random.random(SAMPLES), x)
    leaves = ~is_valid(evaluate(nodes, values)) & np.isfinite(evaluate([node.args[0] for node in nodes], values))
    return {node.args[0] for node, bad in zip(nodes, leaves.any(axis=0)) if bad and node.args[0].has(*equation.x)}


def _arguments(words: list[str]) -> Iterator[tuple[str, int, int]]:
    """Each function's name, or the sign of a power that may not be whole, with the span of its argument or base."""
    opened: list[int] = []
    partner: dict[int, int] = {}  # for each closing bracket, where its group or call begins
    for i, word in enumerate(words):
        if word in ("(", "["):
            opened.append(i)
        elif word in (")", "]"):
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


def _with_spaced_keywords(words: list[str]) -> list[str]:
    """The tokens, with spaces round `and`, `or` and `not`, so that they can be joined into a text."""
    return [f" {word} " if word in ("and", "or", "not") else word for word in words]


def shifted_texts(model: Model, params: tuple[float, ...], states: Sequence[str]) -> dict[str, str]:
    """The settings that measure these states from where they start; none for a model whose form would not allow it."""
    fields = fields_of(model)
    starts = equation_of(model).sample_starts(params)[0].tolist()
    if "index" in fields or "positive" in fields or equation_of(model).quantities:
        return {}
    names_in_starts = used_names({"state": fields["state"]}, fields.get("define", {}))
    if set(model.states) & names_in_starts:
        return {}
    origins = {state: repr(start) for state, start in zip(model.states, starts) if state in states}
    changed = {
        f"model.state.{state}": f"{''.join(fields['state'][state].split())}-({at})" for state, at in origins.items()
    }
    for key, text in _texts(fields).items():
        words = _with_spaced_keywords(tokens(text))
        if origins.keys() & set(words):
            changed[key] = "".join(f"({word}+{origins[word]})" if word in origins else word for word in words)
    return changed | ({"model.exact": "null"} if "exact" in fields else {})


def _states_to_keep_positive(model: Model, params: tuple[float, ...], leaving: set[sympy.Expr]) -> list[str]:
    """The states to list under `positive` so that no argument in `leaving` leaves its domain.

    The list is empty unless each argument holds one state and is 0 where that state is, and no listed state starts
    below 0.
    """
    equation = equation_of(model)
    fields = fields_of(model)
    places = equation.section.places or range(equation.size)
    keys = np.repeat(list(fields["state"]), [rows.count or 1 for rows in equation.state_rows])
    held = [[stem(keys[i]) for x, i in zip(equation.section.x, places) if argument.has(x)] for argument in leaving]
    if not held or any(len(names) > 1 for names in held):
        return []
    if not all(vanishes(argument.xreplace(dict.fromkeys(equation.section.x, sympy.S.Zero))) for argument in leaving):
        return []
    listed = sorted({*fields.get("positive", ()), *(names[0] for names in held)})
    changed = Model(model, positive=listed, exact=None)
    starts = equation.sample_starts(params)[:, np.isin([stem(key) for key in keys], listed)]
    if _arguments_leaving_domain(changed, params, np.isfinite) or (starts < 0).any():
        return []
    return listed


def guarded_texts(model: Model, params: tuple[float, ...]) -> dict[str, Any]:
    """The settings that keep every root, power and logarithm within its domain, by holding its argument at the edge."""
    fields = fields_of(model)
    leaving = _arguments_leaving_domain(model, params)
    if listed := _states_to_keep_positive(model, params, leaving):
        return {"model.positive": listed}
    reader = ModelReader(fields, "model")

    def leaves(text: str, key: str) -> bool:
        argument = reader.coefficient(text, key, reader.dynamics.plus([INDEX]))
        if not equation_of(model).count:
            return argument in leaving
        vector = tuple(argument if rows.count else sympy.S.Zero for rows in equation_of(model).state_rows)
        return not leaving.isdisjoint(replace(equation_of(model), drift=vector).section.drift)

    changed = {}
    for key, text in _texts(fields).items():
        words = tokens(text)
        spelt = _with_spaced_keywords(words)
        for function, start, end in _arguments(words):
            with suppress(BadInput):
                if function in _GUARDS and leaves(" ".join(words[start:end]), key):
                    spelt[start] = _GUARDS[function][0] + spelt[start]
                    spelt[end - 1] += _GUARDS[function][1]
                    changed[key] = "".join(spelt)
    return changed
