"""An equation written out again in its user's names, as rtm understood it."""

import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import as_float
from rtm.model.definition import Model
from rtm.model.equation import TIME

_INFIX = {"less": "<", "less_equal": "<=", "equal": "=="}
_RENAMED = {"absolute": "abs", "minimum": "min", "maximum": "max"}
SUM, PRODUCT, POWER, ATOM = range(4)


def number(value: float) -> str:
    """Short, but never so short that two values look the same."""
    return next(text for digits in (6, 12, 15, 17) if float(text := f"{value:.{digits}g}") == value or digits == 17)


def written(expression: sympy.Expr, model: Model) -> str:
    equation = model._equation
    names = {TIME: "t"} | dict(zip((*equation.x, *equation.p), (*model.states, *model.params)))

    def wrapped(node: sympy.Expr, at_least: int) -> str:
        text, binding = spelt(node)
        return text if binding >= at_least else f"({text})"

    def spelt(node: sympy.Expr) -> tuple[str, int]:
        if node.is_Rational:
            return f"{as_float(node):.12g}", SUM if node < 0 else ATOM
        if node.is_Symbol:
            return names.get(node, "undefined"), ATOM
        if isinstance(node, fn.group | fn.nan_to_zero):
            return spelt(node.args[0])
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
            return f"({spelt(node.args[0])[0]} {_INFIX[node.label]} {spelt(node.args[1])[0]})", ATOM
        return f"{_RENAMED.get(node.label, node.label)}({', '.join(spelt(part)[0] for part in node.args)})", ATOM

    return spelt(expression)[0]


def equation_lines(model: Model) -> list[str]:
    """One line for each state, in Itô form, with its start value."""
    equation, starts, lines = model._equation, model.to_dict()["state"], []
    for i, state in enumerate(model.states):
        columns = [(noise, column[i]) for noise, column in zip(model.noises, equation.diffusion) if i in column]
        terms = [
            f"({written(part, model)}) d{name}" for name, part in [("t", equation.drift[i]), *columns] if part != 0
        ]
        lines.append(f"d{state} = {' + '.join(terms) or '0'},   {state}(0) = {starts[state]}")
    return lines


def parameter_line(model: Model) -> str:
    def shown(value: float | list[float]) -> str:
        return f"[{', '.join(map(number, value))}]" if isinstance(value, list) else number(value)

    params = (f"{name} = {shown(value)}" for name, value in model.params.items())
    return ", ".join([f"t from 0 to {number(model._equation.horizon)}", *params])
