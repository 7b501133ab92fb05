"""An equation written out again in its user's names, as rtm understood it, and in a form that it reads back."""

import math
import re
from collections.abc import Mapping
from typing import Any

import sympy
import yaml

from rtm.expression import functions as fn
from rtm.expression.evaluate import as_float
from rtm.expression.indexing import INDEX, Total, element, indices
from rtm.expression.precedence import TEXT, Printed, product_of, sum_of
from rtm.expression.text import number_text
from rtm.model import quantity_keys
from rtm.model.definition import Model, fields_of, model_within
from rtm.model.equation import TIME, Equation
from rtm.model.index import stem
from rtm.model.keys import noise_keys, used_names
from rtm.model.vocabulary import Vocabulary

_INFIX = {"less": "<", "less_equal": "<=", "equal": "=="}
_RENAMED = {"absolute": "abs", "minimum": "min", "maximum": "max"}
_KEYS_BESIDE_EQUATIONS = (
    "index",
    "boundary",
    "particles",
    "inputs",
    "correlation",
    "positive",
    "domain",
    "superlinear",
    "holder",
    "growth",
    *quantity_keys.KEYS,
)
_DIVISORS_BELOW = 10**6  # x·(1/q) is shown as x/q for a whole q below this, and otherwise with a decimal factor


def _is_condition(node: sympy.Expr) -> bool:
    """Whether the node is a comparison, or comparisons joined by and, or and not, as the parser encodes those."""
    if isinstance(node, fn.minimum | fn.maximum) or node.is_Mul:
        return all(map(_is_condition, node.args))
    if getattr(node, "label", "") in _INFIX:
        return True
    may_be_negation = bool(node.is_Add) and 1 in node.args and len(node.args) == 2
    return may_be_negation and _is_condition(1 - node)


def _number(node: sympy.Rational) -> str:
    """The number with at most 15 digits, unless that would move it by more than an ulp."""
    value = as_float(node)
    short = f"{value:.15g}"
    return short if abs(float(short) - value) <= math.ulp(value) else repr(value)


class _Writer:
    """Writes expressions that are in the symbols of a written-out equation, with its model's own names."""

    def __init__(self, model: Model, equation: Equation) -> None:
        states = [model.states[i] for i in equation.places] or model.states
        params = list(model.params)
        if correlation := model._equation.correlation:
            params += [f"cholesky({correlation.noises[k]}, {correlation.noises[j]})" for k, j in correlation.places]
        self.names = {TIME: "t"} | dict(zip(equation.x, states)) | dict(zip(equation.p, params))
        self.params = set(equation.p)
        self.inputs = list(model._fields.get("inputs", ()))

    def text(self, node: sympy.Expr) -> str:
        return self._spelt(node).text

    def _spelt(self, node: sympy.Expr) -> Printed:
        if node.is_Atom:
            return Printed(_number(node) if node.is_Rational else self.names.get(node, "undefined"))
        if isinstance(node, fn.group | fn.nan_to_zero):
            return self._spelt(node.args[0])
        if isinstance(node, fn.fma):
            a, b, c = map(self._spelt, node.args)
            return TEXT.apply("+", TEXT.apply("*", a, b), c)
        if node.is_Add:
            subtracted, added = sympy.sift(node.args, lambda term: bool(term.as_coeff_Mul()[0] < 0), binary=True)
            terms = [("+", self._spelt(term)) for term in added] + [("-", self._spelt(-term)) for term in subtracted]
            return sum_of(terms)
        if node.is_Mul or (node.is_Pow and node.exp < 0):
            return self._product(node)
        if node.is_Pow or isinstance(node, fn.power):
            return TEXT.apply("^", *map(self._spelt, node.args))
        return Printed(self._call(node))

    def _product(self, node: sympy.Expr) -> Printed:
        """A product or a quotient, with its constant factors first."""
        coefficient, rest = node.as_coeff_Mul()
        if coefficient < 0:
            return TEXT.apply("neg", self._spelt(-node))
        factors = sorted(sympy.Mul.make_args(rest), key=lambda f: not f.free_symbols <= self.params)
        above = [f for f in factors if not (f.is_Pow and f.exp < 0)]
        below = [1 / f for f in factors if f not in above]
        if coefficient.p == 1 and 1 < coefficient.q < _DIVISORS_BELOW:
            below.insert(0, 1 / coefficient)
        elif coefficient != 1:
            above.insert(0, coefficient)
        return product_of(list(map(self._spelt, above)), list(map(self._spelt, below)))

    def _call(self, node: sympy.Expr) -> str:
        if node.label in _INFIX:
            return f"where({self._condition(node)}, 1, 0)"
        if isinstance(node, fn.where):
            condition, a, b = node.args
            return f"where({self._condition(condition)}, {self.text(a)}, {self.text(b)})"
        name = self.inputs[node.slot] if isinstance(node, fn.Measured) else _RENAMED.get(node.label, node.label)
        return f"{name}({', '.join(map(self.text, node.args))})"

    def _condition(self, node: sympy.Expr) -> str:
        """The text of the condition that holds where the node is positive."""
        if not _is_condition(node):
            return f"{self.text(node)} > 0"
        if node.is_Add:
            return f"not ({self._condition(1 - node)})"
        if node.is_Mul or node.label not in _INFIX:
            joint = " or " if isinstance(node, fn.maximum) else " and "
            return joint.join(f"({self._condition(part)})" for part in node.args)
        return f"{self.text(node.args[0])} {_INFIX[node.label]} {self.text(node.args[1])}"


def written(expression: sympy.Expr, model: Model, section: Equation | None = None) -> str:
    """The expression as text in the model's own names. Its symbols are those of `section`, by default the model's."""
    return _Writer(model, section or model._equation.section).text(expression)


class _IndexWriter(_Writer):
    """Writes expressions that hold elements and sums. Their indices must already count as the user's do."""

    def __init__(self, model: Model, first: int) -> None:
        super().__init__(model, model._equation)
        self.names |= dict(zip(model._equation.x, map(stem, model._fields["state"])))
        self.names[INDEX] = next(iter(model._fields["index"]))
        self.first = first

    def _spelt(self, node: sympy.Expr) -> Printed:
        if isinstance(node, element):
            return Printed(f"{self.names[node.args[0]]}[{self.text(node.args[1] + self.first)}]")
        if isinstance(node, Total):
            return Printed(f"sum({self.text(node.args[0] + self.first)}, {self.text(node.args[2])})")
        if node.is_Symbol and node != INDEX and indices(node):
            return Printed(node.name)
        return super()._spelt(node)


def written_with_index(expression: sympy.Expr, model: Model) -> str:
    """The expression as text in the model's own names. Its symbols are the whole equation's, families included."""
    if not model._equation.count:
        return written(expression, model)
    index = Vocabulary(model._fields, "model").index
    assert index
    from_first = {symbol: symbol - index.first for symbol in expression.atoms(sympy.Symbol) if indices(symbol)}
    return _IndexWriter(model, index.first).text(expression.xreplace(from_first))


def is_converted(model: Model) -> bool:
    """Whether the model is shown in Itô's form, though it was given in Stratonovich's."""
    return model._fields["calculus"] != "ito" and model._fields.keys().isdisjoint(("index", "correlation", "positive"))


def _terms(model: Model) -> dict[str, dict[str, str]]:
    """The text of each coefficient, by state and then by noise, where the noise "" stands for dt.

    A model with an index has them as they were typed.
    """
    fields = model._fields
    if "index" in fields:
        return {x: {"": fields["drift"].get(x, "0"), **fields.get("diffusion", {}).get(x, {})} for x in fields["state"]}
    if not fields.keys().isdisjoint(("correlation", "positive")):
        dropped = {*_KEYS_BESIDE_EQUATIONS, "exact", "calculus"} - {"inputs"}
        plain = {key: value for key, value in fields.items() if key not in dropped}
        model = model_within(plain, "model")
    equation = model._equation
    columns = {"": dict(enumerate(equation.drift)), **dict(zip(model.noises, equation.diffusion))}
    return {
        x: {name: written(column[i], model) for name, column in columns.items() if i in column}
        for i, x in enumerate(model.states)
    }


def equation_lines(model: Model) -> list[str]:
    """One line for each state, with its start value. Noises are numbered by first use, which must stay as it is."""
    terms = _terms(model)
    noises = noise_keys(model._fields)
    by_first_use = tuple(dict.fromkeys(name for row in terms.values() for name in row if name))
    if by_first_use != noises:  # then one equation names them all, in order, with zeros where needed
        first = next((x for x in terms if "[" in x), next(iter(terms)))
        terms[first] = dict.fromkeys(("", *noises), "0") | terms[first]
    lines = []
    for state, row in terms.items():
        shown = [f"({text}) d{name or 't'}" for name, text in row.items() if name or text != "0"]
        lines.append(f"d{state} = {' + '.join(shown) or '0'},   {state}(0) = {model._fields['state'][state]}")
    return lines


def parameter_line(model: Model) -> str:
    """The span of time and the parameters' values, as one line."""

    def shown(value: float | list[float]) -> str:
        return f"[{', '.join(map(number_text, value))}]" if isinstance(value, list) else number_text(value)

    params = (f"{name} = {shown(value)}" for name, value in model.params.items())
    return ", ".join([f"t from 0 to {number_text(model._equation.horizon)}", *params])


def key_lines(model: Model) -> list[str]:
    """What the equations do not show, as the keys of a model file."""
    fields = fields_of(model, lambda name, each: each.as_given(name))
    shown = {key: fields[key] for key in _KEYS_BESIDE_EQUATIONS if key in fields}
    if not (fields["calculus"] == "ito" or is_converted(model)):
        shown["calculus"] = fields["calculus"]
    typed = ("state", "drift", "diffusion") if "index" in fields else ("state",)
    needed = used_names(shown | {key: fields[key] for key in typed if key in fields}, fields.get("define", {}))
    if definitions := {key: text for key, text in fields.get("define", {}).items() if stem(key) in needed}:
        shown["define"] = definitions
    return [f"{key}: {_inline_yaml(value)}" for key, value in shown.items()]


def _inline_yaml(value: Any) -> str:
    """The value as YAML on one line, with quotes only round text that needs them."""
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key}: {_inline_yaml(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline_yaml, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    is_plain = all(c.isalnum() or c in " _.+-*/^()[]<>=" for c in value) and not re.match(r"[*>\[]|- |null$", value)
    return value if is_plain else yaml.safe_dump(value, default_style='"', width=math.inf, allow_unicode=True).strip()
