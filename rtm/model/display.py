"""An equation written out again in its user's names, as rtm understood it, and in a form that it reads back."""

import math
import re
from collections.abc import Mapping
from typing import Any

import sympy
import yaml

from rtm.expression import functions as fn
from rtm.expression.evaluate import as_float
from rtm.expression.text import number_text
from rtm.model.definition import Model, fields_of, model_within
from rtm.model.equation import TIME, Equation
from rtm.model.index import stem
from rtm.model.keys import noise_keys, used_names

_INFIX = {"less": "<", "less_equal": "<=", "equal": "=="}
_RENAMED = {"absolute": "abs", "minimum": "min", "maximum": "max"}
_BESIDE = "index", "boundary", "particles", "inputs", "correlation", "positive", "superlinear", "holder", "growth"
SUM, PRODUCT, POWER, ATOM = range(4)


def _is_condition(node: sympy.Expr) -> bool:
    if isinstance(node, fn.minimum | fn.maximum) or node.is_Mul:
        return all(map(_is_condition, node.args))
    return getattr(node, "label", "") in _INFIX or bool(
        node.is_Add and 1 in node.args and len(node.args) == 2 and _is_condition(1 - node)
    )


def written(expression: sympy.Expr, model: Model, section: Equation | None = None) -> str:
    """It is in the symbols of the model's section, or of this other one."""
    equation, inputs = section or model._equation.section, list(model._fields.get("inputs", ()))
    names = {TIME: "t"} | dict(zip(equation.x, [model.states[i] for i in equation.places] or model.states))
    mixed = model._equation.correlation
    shares = [f"cholesky({mixed.noises[k]}, {mixed.noises[j]})" for k, j in mixed.places] if mixed else []
    names |= dict(zip(equation.p, (*model.params, *shares)))

    def wrapped(node: sympy.Expr, at_least: int) -> str:
        text, binding = spelt(node)
        return text if binding >= at_least else f"({text})"

    def condition(node: sympy.Expr) -> str:
        if not _is_condition(node):
            return f"{spelt(node)[0]} > 0"
        if node.is_Add:
            return f"not ({condition(1 - node)})"
        if node.is_Mul or node.label not in _INFIX:
            return (" or " if isinstance(node, fn.maximum) else " and ").join(
                f"({condition(part)})" for part in node.args
            )
        return f"{spelt(node.args[0])[0]} {_INFIX[node.label]} {spelt(node.args[1])[0]}"

    def spelt(node: sympy.Expr) -> tuple[str, int]:
        if node.is_Rational:
            short = f"{(value := as_float(node)):.15g}"
            return short if abs(float(short) - value) <= math.ulp(value) else repr(value), SUM if node < 0 else ATOM
        if node.is_Atom:
            return names.get(node, "undefined"), ATOM
        if isinstance(node, fn.group | fn.nan_to_zero):
            return spelt(node.args[0])
        if isinstance(node, fn.fma):
            return (
                f"{wrapped(node.args[0], PRODUCT)}*{wrapped(node.args[1], PRODUCT)} + {wrapped(node.args[2], PRODUCT)}",
                SUM,
            )
        if node.is_Add:
            signed = sorted(((term.as_coeff_Mul()[0] < 0, term) for term in node.args), key=lambda pair: bool(pair[0]))
            text = "".join(f" - {wrapped(-t, PRODUCT)}" if minus else f" + {spelt(t)[0]}" for minus, t in signed)
            return text[3:] if text[1] == "+" else "-" + text[3:], SUM
        if node.is_Mul or (node.is_Pow and node.exp < 0):
            coefficient, rest = node.as_coeff_Mul()
            if coefficient < 0:
                return "-" + wrapped(-node, PRODUCT), SUM
            factors = sorted(sympy.Mul.make_args(rest), key=lambda f: not f.free_symbols <= set(equation.p))
            above = [f for f in factors if not (f.is_Pow and f.exp < 0)]
            below = [1 / f for f in factors if f not in above]
            if coefficient.p == 1 and 1 < coefficient.q < 10**6:
                below.insert(0, 1 / coefficient)
            elif coefficient != 1:
                above.insert(0, coefficient)
            text = "*".join(wrapped(f, PRODUCT) for f in above) or "1"
            return text + "".join(f"/{wrapped(f, POWER)}" for f in below), PRODUCT
        if node.is_Pow or isinstance(node, fn.power):
            return f"{wrapped(node.args[0], ATOM)}^{wrapped(node.args[1], ATOM)}", POWER
        if node.label in _INFIX:
            return f"where({condition(node)}, 1, 0)", ATOM
        arguments = [spelt(part)[0] for part in node.args[isinstance(node, fn.where) :]]
        if isinstance(node, fn.where):
            arguments.insert(0, condition(node.args[0]))
        name = inputs[node.slot] if isinstance(node, fn.Measured) else _RENAMED.get(node.label, node.label)
        return f"{name}({', '.join(arguments)})", ATOM

    return spelt(expression)[0]


def is_converted(model: Model) -> bool:
    """Is it shown in Itô's form, though it was given in Stratonovich's?"""
    return model._fields["calculus"] != "ito" and model._fields.keys().isdisjoint(("index", "correlation", "positive"))


def _terms(model: Model) -> dict[str, dict[str, str]]:
    """For each state, the coefficient of dt, by the name "", and of each noise. With an index, they are as typed."""
    fields = model._fields
    if "index" in fields:
        return {x: {"": fields["drift"].get(x, "0"), **fields.get("diffusion", {}).get(x, {})} for x in fields["state"]}
    if not fields.keys().isdisjoint(("correlation", "positive")):
        plain = {
            key: value for key, value in fields.items() if key not in (*_BESIDE, "exact", "calculus") or key == "inputs"
        }
        model = model_within(plain, "model")
    equation = model._equation
    columns = {"": dict(enumerate(equation.drift)), **dict(zip(model.noises, equation.diffusion))}
    return {
        x: {name: written(column[i], model) for name, column in columns.items() if i in column}
        for i, x in enumerate(model.states)
    }


def equation_lines(model: Model) -> list[str]:
    """One line for each state, with its start value. Noises are numbered by first use, which must stay as it is."""
    terms, noises, lines = _terms(model), noise_keys(model._fields), []
    if tuple(dict.fromkeys(name for row in terms.values() for name in row if name)) != noises:
        first = next((x for x in terms if "[" in x), next(iter(terms)))
        terms[first] = dict.fromkeys(("", *noises), "0") | terms[first]
    for state, row in terms.items():
        shown = [f"({text}) d{name or 't'}" for name, text in row.items() if name or text != "0"]
        lines.append(f"d{state} = {' + '.join(shown) or '0'},   {state}(0) = {model._fields['state'][state]}")
    return lines


def parameter_line(model: Model) -> str:
    def shown(value: float | list[float]) -> str:
        return f"[{', '.join(map(number_text, value))}]" if isinstance(value, list) else number_text(value)

    params = (f"{name} = {shown(value)}" for name, value in model.params.items())
    return ", ".join([f"t from 0 to {number_text(model._equation.horizon)}", *params])


def key_lines(model: Model) -> list[str]:
    """What the equations do not show, as the keys of a model file."""
    fields = fields_of(model, lambda name, each: each.as_given(name))
    shown = {key: fields[key] for key in _BESIDE if key in fields}
    if not (fields["calculus"] == "ito" or is_converted(model)):
        shown["calculus"] = fields["calculus"]
    typed = ("state", "drift", "diffusion") if "index" in fields else ("state",)
    needed = used_names(shown | {key: fields[key] for key in typed if key in fields}, fields.get("define", {}))
    if definitions := {key: text for key, text in fields.get("define", {}).items() if stem(key) in needed}:
        shown["define"] = definitions
    return [f"{key}: {_flow(value)}" for key, value in shown.items()]


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key}: {_flow(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    is_plain = all(c.isalnum() or c in " _.+-*/^()[]<>=" for c in value) and not re.match(r"[*>\[]|- |null$", value)
    return value if is_plain else yaml.safe_dump(value, default_style='"', width=math.inf, allow_unicode=True).strip()
