"""An expression means what NumPy would make of it, or is refused; and it is never run."""

import builtins
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rtm
from rtm.expression.evaluate import evaluate
from rtm.expression.parser import constant
from rtm.faults import BadInput
from rtm.model.definition import equation_of
from rtm.scheme.definition import shipped_rule
from rtm.solver.codegen import pointwise_source, step_source
from rtm.solver.simulate import pointwise

POINTS = np.random.default_rng(0).uniform(-3, 3, (40, 2))
UNARY = "sqrt exp log sin cos tan atan tanh sinh asinh abs sign floor ceil log1p".split()  # noqa: SIM905
BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "**": np.power}


def model_of(drift, **fields):
    return rtm.Model(**{"state": {"x": 1, "y": 1}, "drift": {"x": drift}} | fields)


def value(text, x=1.0, y=1.0):
    equation = equation_of(model_of(text))
    source = pointwise_source(equation.drift[:1], [], equation.x)
    return pointwise(source, [], np.array([[x, y]], float), 1).item()


# A tree is its text, and a function of the points and of `shake`, which perturbs each intermediate result.
leaves = st.one_of(
    st.sampled_from([("x", lambda p, shake: p[:, 0]), ("y", lambda p, shake: p[:, 1])]),
    st.sampled_from(["0", "1", "2", "3", "0.5", "0.1", "12", "1e-3", "2.5e2"]).map(
        lambda text: (text, lambda p, shake: np.full(len(p), float(text)))
    ),
)


def _applied(form, function, *trees):
    return form.format(*(text for text, _ in trees)), lambda p, shake: shake(function(*(f(p, shake) for _, f in trees)))


def _grown(trees):
    return st.one_of(
        st.builds(lambda name, a: _applied(name + "({})", getattr(np, name), a), st.sampled_from(UNARY), trees),
        st.builds(
            lambda op, a, b: _applied(f"(({{}}) {op} ({{}}))", BINARY[op], a, b),
            st.sampled_from([*BINARY]),
            trees,
            trees,
        ),
        st.builds(lambda a: _applied("-({})", np.negative, a), trees),
        st.builds(lambda a, b: _applied("min({}, {})", np.minimum, a, b), trees, trees),
        st.builds(
            lambda *t: _applied("where({} < {}, {}, y)", lambda a, b, c: np.where(a < b, c, POINTS[:, 1]), *t),
            trees,
            trees,
            trees,
        ),
    )


def assert_as_numpy(trees, evaluated):
    """Compared where NumPy's answer is itself sound: every step finite, and not moved by a change in the last bits."""
    for (text, function), found in zip(trees, evaluated.T):
        finite, random = np.ones(len(POINTS), bool), np.random.default_rng(1)

        def watched(values, finite=finite):
            finite &= np.isfinite(values)
            return values

        with np.errstate(all="ignore"):
            expected = function(POINTS, watched)
            for _ in range(4):
                shaken = function(POINTS, lambda v, random=random: v * (1 + 1e-15 * random.uniform(-1, 1, len(v))))
                finite &= np.abs(shaken - expected) <= 1e-11 * np.abs(expected)
        np.testing.assert_allclose(found[finite], expected[finite], rtol=1e-9, atol=1e-300, err_msg=text)


def accepted(tree):
    try:
        return equation_of(model_of(tree[0]))
    except BadInput as error:
        assert re.search("division by zero|finite real|too large|beyond the limit|more than a double", str(error))
        return None


@settings(max_examples=400)
@given(st.recursive(leaves, _grown, max_leaves=10))
def test_any_expression_evaluates_as_numpy_would_or_is_refused(tree):
    if equation := accepted(tree):
        assert_as_numpy([tree], evaluate(equation.drift[:1], equation.values((), 0.0, POINTS)))


@settings(max_examples=15)
@given(st.lists(st.recursive(leaves, _grown, max_leaves=8), min_size=12, max_size=12))
def test_and_so_does_its_kernel(trees):
    trees = [tree for tree in trees if accepted(tree)]
    assume(trees)
    equations = [accepted(tree) for tree in trees]
    source = pointwise_source([equation.drift[0] for equation in equations], [], equations[0].x)
    assert_as_numpy(trees, pointwise(source, [], POINTS, len(trees)))


@settings(max_examples=150)
@given(st.recursive(leaves, _grown, max_leaves=6))
def test_derivatives_agree_with_differences(tree):
    assume(equation := accepted(tree))

    def at(expression, shift):
        return evaluate([expression], equation.values((), 0.0, POINTS + np.array([shift, 0])))[:, 0]

    f, slope = equation.drift[0], at(equation.drift[0].diff(equation.x[0]), 0)
    with np.errstate(all="ignore"):
        wide, narrow = ((at(f, h) - at(f, -h)) / (2 * h) for h in (1e-4, 1e-5))
        sound = (np.abs(wide - narrow) < 1e-6 * np.abs(narrow)) & np.isfinite(slope)
    np.testing.assert_allclose(slope[sound], narrow[sound], rtol=1e-4)


FRAGMENTS = [
    *("__import__('os').mkdir('ran')", "open('ran','w')", "exec", "lambda", ":", ".", "__class__", "'", '"', "\n", "#"),
    *(
        "x",
        "y",
        "(",
        ")",
        "[",
        "]",
        ",",
        "+",
        "*",
        "^",
        "1",
        "2.",
        " ",
        ";",
        "sin",
        "where",
        "<",
        "${oc.env:HOME}",
        "é",
    ),
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(FRAGMENTS), max_size=8).map("".join) | st.text(max_size=12), st.sampled_from(range(7)))
def test_no_text_in_any_field_runs_or_reaches_generated_code(text, place):
    fields = [
        {"drift": {"x": text}},
        {"name": text},
        {"params": {text: 1}},
        {"state": {"x": text}},
        {"diffusion": {"x": {text: "x"}}},
        {"define": {"d": text}, "drift": {"x": "d"}},
        {"T": text},
    ][place]
    try:
        model = rtm.Model(**{"state": {"x": 1, "y": 1}, "drift": {"x": "-x"}} | fields)
    except BadInput as error:
        assert "; " in str(error) or "must be" in str(error)
    else:
        code = compile(step_source(equation_of(model), shipped_rule("milstein")), "", "exec").co_consts
        (kernel,) = (constant for constant in code if hasattr(constant, "co_names"))
        assert set(kernel.co_names) & set(dir(builtins)) == {"range"}
        assert not any(isinstance(constant, str) for constant in kernel.co_consts)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("1 - 2 - 3", -4),
        ("8/2/2", 2),
        ("2*3^2", 18),
        ("−3 × 2²", -12),
        (".5e1", 5),
    ],
)
def test_precedence(text, expected):
    assert constant(text, "") == expected


def test_expressions_keep_their_form_where_it_matters():
    assert value("floor(x/49)", x=49) == 1
    assert value("sign(0.1*(x - 3))", x=3) == 0
    assert value("where(0 < x <= 1 and not y == 2, 5, 7)") == 5
    assert value("where(x > 0, sqrt(x), 0)", x=-1) == 0
    assert np.isnan(value("x^(1/3)", x=-8))


@pytest.mark.parametrize(
    "name", ["I", "E", "S", "N", "lambda", "beta", "gamma", "σ", "pi", "exp", "x0", "h", "and", "not"]
)
def test_a_declared_name_always_wins(name):
    model = rtm.Model(state={"X": 0}, params={name: 3}, drift={"X": f"2*{name}"})
    assert rtm.solve(model, "euler", 1, 1).solution[0, -1, 0] == 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2x", "write products with"),
        ("x(1 - x)", "write products with"),
        ("0,5*x", "decimals with a point"),
        ("sinn(x)", "did you mean 'sin'"),
        ("X", "did you mean 'x'"),
        ("e^x", r"exp\(1\)"),
        ("|x|", r"abs\(x\)"),
        ("(x", r"'\)' is missing"),
        ("x +", "value is missing"),
        ("x < 1", r"where\(condition"),
        ("where(x, 1, 2)", "compare it"),
        ("x/(y - y)", "division by zero"),
        ("log(-1)", "not a finite real"),
        ("takagi(x, 0.5)", "a time and a constant"),
        ("9^9^9^9", "limit of 1,000"),
        ("(" * 500 + "x" + ")" * 500, "limit of 40"),
        ("-" * 500 + "x", "limit of 40"),
        ("x+" * 20_000 + "x", "limit of 20,000"),
        ("1e999*x", "too large"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(BadInput, match=cause):
        model_of(text)


def test_definitions_that_double_are_refused_before_they_explode():
    define = {"d0": "x + y"} | {f"d{i + 1}": f"d{i}*d{i} + d{i}" for i in range(200)}
    with pytest.raises(BadInput, match="limit of"):
        model_of("d200", define=define)
