"""Whatever rtm prints of an expression means what the expression did."""

import random
import re

import numpy as np
import pytest
import sympy

import rtm
from rtm.expression.symbolic import as_text
from rtm.expression.typeset import typeset
from rtm.model.definition import equation_of
from rtm.model.display import written

X, Y = sympy.symbols("x y")
POINTS = np.random.default_rng(0).uniform(0.5, 2, (8, 2))
LEAVES = "x", "y", "x", "y", "(x + y)", "(3*x)", "(y/7)", "(-0.5*y)", "(x - 3)"
FORMS = "({} + {})", "({} - {})", "({}*{})", "({}/{})", "(-{})", "({}^2)", "({}^-1)", "(x^sin({}))", "((x^y)^cos({}))"


def random_text(generator, depth):
    """An expression with every operation in brackets, so that its meaning owes nothing to precedence."""
    if depth == 0:
        return generator.choice(LEAVES)
    return generator.choice(FORMS).format(*(random_text(generator, generator.randrange(depth)) for _ in range(2)))


def by_python(text):
    return eval(text.replace("^", "**"), {"x": POINTS[:, 0], "y": POINTS[:, 1], "sin": np.sin, "cos": np.cos})


def model_of(drift):
    return rtm.Model(state={"x": 1, "y": 1}, drift={"x": drift})


def from_latex(latex):
    """The text that a reader sees in the LaTeX. Braces group only in a fraction or an exponent, and not in a base."""
    text = re.sub(r"\\left|\\right", "", re.sub(r"\\mathrm\{(\w+)\}", r"\1", latex))
    text = re.sub(r"\\,|\\cdot ", "*", text)
    while "{" in text:
        before = text
        text = re.sub(r"\\frac\{([^{}]*)\}\{([^{}]*)\}", r"(\1)/(\2)", text)
        text = re.sub(r"\{([^{}]*)\}\^\{([^{}]*)\}", r"\1^(\2)", text)
        assert text != before, latex
    return text


@pytest.mark.parametrize("seed", range(4))
def test_printed_expressions_read_back_the_same(seed):
    generator = random.Random(seed)
    for _ in range(60):
        text = random_text(generator, 5)
        with np.errstate(all="ignore"):
            expected = by_python(text)
        if not np.isfinite(expected).all():  # as in 1/(x - x)
            continue
        model = model_of(text)
        shown = written(equation_of(model).drift[0], model)
        for printed in shown, as_text(sympy.sympify(text), "drift"), from_latex(typeset(text)):
            found = equation_of(model_of(printed)).drift_at((), 0.0, POINTS)[:, 0]
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=f"{text} as {printed}")


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (-2 * X * Y / 3, "-2*x*y/3"),
        (1 - X * (X + Y) / Y**2, "1 - x*(x + y)/y^2"),
        (X ** (Y**2) + 1 / X, "x^(-1) + x^(y^2)"),
        (sympy.sqrt(-X) * sympy.sec(Y), "(-x)^(1/2)*1/cos(y)"),
        (sympy.Mul(X, -2, evaluate=False), "x*-2"),
    ],
)
def test_the_text_of_sympy_stays_as_stores_know_it(expression, text):
    assert as_text(expression, "drift") == text
