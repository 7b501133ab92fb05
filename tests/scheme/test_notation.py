"""What the notation means: schemes of every shape, against plain NumPy."""

import re
from collections import Counter

import numpy as np
import oracle
import pytest
from equations import NEURON, TANGLE, assert_steps_as
from hypothesis import Phase, assume, given, note, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from oracle import Words, fixed_point

import rtm
from rtm.model.definition import equation_of
from rtm.noise.areas import LEVY_AREAS
from rtm.noise.source import Draws
from rtm.scheme.definition import rules_of, shipped_rule
from rtm.solver.codegen import step_source
from rtm.step.stepping import change


def platen(w, x):
    supports = x + w.h * w.drift(w.t, x) + w.diffusion(w.t, x) * w.h**0.5
    moved = np.array([w.diffusion(w.t, y)[k] for k, y in enumerate(supports)]) - w.diffusion(w.t, x)
    return x + w.h * w.drift(w.t, x) + w.noise(w.t, x) + (w.dw**2 - w.h) @ moved / (2 * w.h**0.5)


def two_solves(w, x):
    y = fixed_point(lambda y: x + w.h * w.drift(w.t + w.h / 2, (x + y) / 2) + w.noise(w.t, y) / 4, x)
    return fixed_point(lambda z: (y + x + w.h * w.drift(w.t, z) / (1 + w.h * norm(z))) / 2, x)


def implicit_number(w, x):
    r = fixed_point(lambda r: 1 + w.h * (x @ x) / r, [1.0])
    return x + w.h * w.drift(w.t, x) / r + w.noise(w.t, x)


def implicit_for_each_noise(w, x):
    ys = [fixed_point(lambda y, k=k: x + w.diffusion(w.t, y)[k] * w.dw[k], x) for k in range(len(w.dw))]
    return x + w.h * w.drift(w.t, x) + sum(y - x for y in ys)


def by_component(w, x):
    f = w.drift(w.t + w.tau * w.h, x)
    return (
        x + np.where(np.abs(f) > 9, 9 * np.sign(f), f) * w.h / (1 + w.h * np.abs(f)) + np.tanh(w.noise(w.t, x)) - 0.01
    )


SHAPES = {
    "a stage for each noise": (
        {"y": "x + h*drift(t, x) + diffusion(t, x)*sqrt(h)"},
        "x + h*drift(t, x) + noise(t, x) + sum((diffusion(t, y) - diffusion(t, x))*(dw^2 - h))/(2*sqrt(h))",
        platen,
    ),
    "two implicit stages, out of order": (
        {"z": "(y + x + h*drift(t, z)/(1 + h*norm(z)))/2", "y": "x + h*drift(t + h/2, (x + y)/2) + noise(t, y)/4"},
        "z",
        two_solves,
    ),
    "an implicit number": ({"r": "1 + h*dot(x, x)/r"}, "x + h*drift(t, x)/r + noise(t, x)", implicit_number),
    "implicit for each noise": (
        {"y": "x + diffusion(t, y)*dw"},
        "x + h*drift(t, x) + sum(y - x)",
        implicit_for_each_noise,
    ),
    "by component": (
        {"s": "t + τ*h", "f": "drift(s, x)", "large": "abs(f) > 9"},
        "x + where(large, 9*sign(f), f)*h/(1 + h*abs(f)) + tanh(noise(t, x)) − 0.01",
        by_component,
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape(shape):
    stages, following, step = SHAPES[shape]
    assert_steps_as(TANGLE, rtm.Scheme(stages=stages, next=following), step, n=12, times=24)


def test_two_implicit_stages_on_two_states():
    stages, following, step = SHAPES["two implicit stages, out of order"]
    assert_steps_as(NEURON, rtm.Scheme(stages=stages, next=following), step, n=32)


def test_a_formula_of_its_own_inside_steps_sees_the_whole_steps_stages():
    scheme = rtm.Scheme(
        params={"a": 0.3, "b": "1/xi"},
        stages={"y": "x + h*drift(t, x) + noise(t, x)", "r": "a*norm(y)"},
        next="y",
        inside="x + (y - x)*dt/h + noise(t + tau*h, y)*r*b",
    )

    def step(w, x):
        return x + w.h * w.drift(w.t, x) + w.noise(w.t, x)

    def inside(w, part, x):
        y = step(w, x)
        return x + (y - x) * part.h / w.h + part.noise(w.t + w.tau * w.h, y) * 0.3 * norm(y) / 1.5

    assert_steps_as(TANGLE, scheme, step, n=16, times=48, inside=inside)


def test_noise_words_on_an_equation_without_noise():
    scheme = rtm.Scheme(next="x + h*drift(t, x)*exp(-1/sum(dw^2))^0 + noise(t, x)/(1 + norm(milstein(t, x))) + sum(dw)")
    assert rtm.solve({"state": {"X": 1}, "drift": {"X": "-X"}}, scheme, 4, 1).solution[0, -1, 0] == 0.75**4


def test_the_papers_scheme_as_a_user_would_type_it_takes_the_same_operations():
    typed = rtm.Scheme(next="x + h*drift(t + tau*h, x)/(1 + norm(x)^(2*xi)/n) + noise(t, x) + milstein(t, x)")
    mine, theirs = (
        Counter(re.findall(r" [-+*/] |\b(?!store)\w+\(", step_source(equation_of(TANGLE[0]), rule)))
        for rule in (*rules_of(typed), shipped_rule("randomized_tamed_milstein"))
    )
    assert mine == theirs
    solutions = (rtm.solve(TANGLE[0], each, 12, 5).solution for each in (typed, "randomized_tamed_milstein"))
    np.testing.assert_array_equal(*solutions)


def test_values_of_a_parameter_share_one_kernel():
    rules = rules_of(rtm.Scheme("projected_euler", params={"alpha": [10, 0.25, 2]}))
    assert [rule.label for rule in rules] == [f"projected_euler(alpha={alpha})" for alpha in (0.25, 2, 10)]
    assert len({step_source(equation_of(TANGLE[0]), rule) for rule in rules}) == 1


NAMED = rtm.Model(TANGLE[0].to_dict() | {"params": {"level": 0.7}, "define": {"swirl": "sin(A*C + t)"}}), TANGLE[1]
# A generated value is its text, and a function of the words, the state, the noise in hand and the stage y.
NUMBERS = [
    ("h", lambda w, x, k, y: w.h),
    ("t", lambda w, x, k, y: w.t),
    ("tau", lambda w, x, k, y: w.tau),
    ("(T/n)", lambda w, x, k, y: w.h),
    ("xi", lambda w, x, k, y: 1.5),
    ("a", lambda w, x, k, y: -0.3),
    ("2", lambda w, x, k, y: 2.0),
    ("B", lambda w, x, k, y: x[1]),
    ("swirl", lambda w, x, k, y: np.sin(x[0] * x[2] + w.t)),
    ("level", lambda w, x, k, y: 0.7),
]
FORMS = {  # the kind of the result -> its text, the kinds of its parts, and its meaning
    "n": [
        ("norm({})", "v", lambda w, k, v: norm(v)),
        ("norm({})^2", "v", lambda w, k, v: v @ v),
        ("norm(tanh({}))^(2*xi)", "v", lambda w, k, v: norm(np.tanh(v)) ** 3),
        ("dot({}, {})", "vv", lambda w, k, u, v: u @ v),
        ("({} - {})", "nn", lambda w, k, a, b: a - b),
        ("min({}, {})", "nn", lambda w, k, a, b: min(a, b)),
        ("({}).C", "v", lambda w, k, v: v[2]),
        ("swirl(t + h, {})", "v", lambda w, k, v: np.sin(v[0] * v[2] + w.t + w.h)),
    ],
    "v": [
        ("drift(t + h*sin({}), tanh({}))", "nv", lambda w, k, s, v: w.drift(w.t + w.h * np.sin(s), np.tanh(v))),
        ("noise(t + h, {})", "v", lambda w, k, v: w.noise(w.t + w.h, v)),
        ("milstein(t, {})", "v", lambda w, k, v: w.milstein(w.t, v)),
        ("({} + h*{} - {})", "vvv", lambda w, k, u, v, z: u + w.h * v - z),
        ("({} + {})", "vn", lambda w, k, v, a: v + a),
        ("{}*{}", "nv", lambda w, k, a, v: a * v),
        ("{}*{}", "vv", lambda w, k, u, v: u * v),
        ("({}/(1 + ({})^2))", "vn", lambda w, k, v, a: v / (1 + a**2)),
        ("({}/(2 + cos({})))", "vv", lambda w, k, u, v: u / (2 + np.cos(v))),
        ("stratonovich_drift(t, tanh({}))", "v", lambda w, k, v: w.stratonovich_drift(w.t, np.tanh(v))),
        ("max({}, {})", "vn", lambda w, k, v, a: np.maximum(v, a)),
    ],
}


@st.composite
def values(draw, kind, depth, has_stage, in_sum=False):
    if depth and kind == "v" and draw(st.integers(0, 4)) == 0:
        text, inner = draw(values("v", depth - 1, has_stage, True))
        return f"sum(dw*{text})", lambda w, x, k, y: sum(w.dw[j] * inner(w, x, j, y) for j in range(3))
    if depth and draw(st.integers(0, 5)) == 0:
        text, earlier = draw(values(kind, depth - 1, has_stage, in_sum))
        return f"previous({text})", lambda w, x, k, y: w.previous(lambda w, x: earlier(w, x, k, vars(w).get("y")), x)
    if depth and kind == "v" and draw(st.integers(0, 5)) == 0:
        (a, first), (c, last) = (draw(values("n", depth - 1, has_stage, in_sum)) for _ in "AC")
        return f"{{C: {c}, A: {a}}}", lambda w, x, k, y: np.array([first(w, x, k, y), x[1], last(w, x, k, y)])
    if depth and draw(st.integers(0, 4)):
        form, kinds, meaning = draw(st.sampled_from(FORMS[kind]))
        texts, parts = zip(*(draw(values(each, depth - 1, has_stage, in_sum)) for each in kinds))
        return form.format(*texts), lambda w, x, k, y: meaning(w, k, *(part(w, x, k, y) for part in parts))
    if kind == "n":
        return draw(st.sampled_from(NUMBERS + [("dw", lambda w, x, k, y: w.dw[k])] * 3 * in_sum))
    leaves = [("x", lambda w, x, k, y: x), ("drift(t, x)", lambda w, x, k, y: w.drift(w.t, x))]
    leaves += [("y", lambda w, x, k, y: y)] * 2 * has_stage
    return draw(st.sampled_from(leaves + [("diffusion(t, x)", lambda w, x, k, y: w.diffusion(w.t, x)[k])] * 2 * in_sum))


@st.composite
def schemes(draw):
    """The steps are kept small and smooth, so that rounding is not magnified."""
    (first, stage), (second, rest) = draw(values("v", 2, False)), draw(values("v", 3, True))
    implicit = draw(st.booleans())

    def step(w, x):
        y = x + np.sin(stage(w, x, None, None) / 1000)
        y = w.y = fixed_point(lambda z: y - w.h * z**3, y) if implicit else y
        return y + w.h * np.sin(rest(w, x, None, y) / 500)

    try:
        stages = {"y": f"x + sin({first}/1000)" + " - h*y^3" * implicit}
        return rtm.Scheme(
            uses=["B", "swirl", "level"], params={"a": -0.3}, stages=stages, next=f"y + h*sin({second}/500)"
        ), step
    except ValueError as error:  # as where x - x has become the number 0
        assume("a number where" not in str(error) and "holds no dw" not in str(error))
        raise


@pytest.mark.slow
@settings(max_examples=20, phases=[Phase.generate])  # shrinking would compile for minutes
@given(schemes())
def test_generated_schemes_in_kernels(made):
    note(made[0].to_dict())
    assert_steps_as(NAMED, *made, n=6, times=12, paths=1)


@settings(max_examples=150)
@given(schemes())
def test_generated_schemes_as_written_out_for_an_equation(made):
    (scheme, step), (model, sde), x = made, NAMED, np.array([0.7, -1.1, 0.4])
    equation, dw = equation_of(model), oracle.increments(1, 1, 1, 3, 0.05)
    integrals = oracle.iterated(1, dw, 0.05)[0, 0]
    areas = np.array([(integrals[pair] - integrals[pair[::-1]]) / 2 for pair in equation.commutators])
    draws = Draws(dw[0, 0], 0.6, {LEVY_AREAS: areas})
    found = change(equation, *rules_of(scheme), equation.values((0.7,), 0.2, x), 1.5, 0.05, draws)
    np.testing.assert_allclose(x + found, step(Words(sde, 0.2, 0.05, 0.6, dw[0, 0], integrals), x), rtol=0, atol=1e-13)
