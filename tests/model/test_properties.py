"""Noise classes, growth, the probes of the hypotheses, and predicted rates."""

import re

import pytest
from support import scalar

import rtm
from rtm.installation import shipped
from rtm.model.definition import equation_of
from rtm.model.display import written
from rtm.scheme.definition import shipped_rule
from rtm.study.settings import resolve
from rtm.theory import closed_form
from rtm.theory.hypotheses import outgrows, probe
from rtm.theory.prediction import predict


def found(model):
    return probe(equation_of(model), tuple(model.params.values()))


@pytest.mark.parametrize(
    ("diffusion", "expected"),
    [
        ({}, "none"),
        ({"x": {"u": "x - x"}}, "none"),
        ({"x": {"u": "t", "v": 2}}, "additive"),
        ({"x": {"u": "x"}, "y": {"v": "sin(y)"}}, "commutative"),
        ({"x": {"u": "0.1*x^3", "v": "0.3*x^3"}}, "commutative"),
        ({"x": {"u": "(x + y)^30", "v": "a*(x + y)^30"}}, "commutative"),
        ({"x": {"u": "-y", "v": "x"}, "y": {"u": "x", "v": "y"}}, "commutative"),
        ({"x": {"u": "y"}, "y": {"v": "x"}}, "general"),
        ({"x": {"u": 1, "v": "x"}}, "general"),
        ({"x": {"u": "x", "v": "x + 1e-300"}}, "general"),
        ({"x": {"u": "a*y"}, "y": {"v": 1}}, "general"),  # for any a, though this one is 0
    ],
)
def test_noise_classes(diffusion, expected):
    model = rtm.Model(state={"x": 1, "y": 1}, params={"a": 0}, drift={"x": 0}, diffusion=diffusion)
    assert equation_of(model).noise_class == expected


@pytest.mark.parametrize(
    ("drift", "growth"),
    [
        ("1", 0),
        ("sqrt(t)*X", 0),
        ("X*(1 - X)*(X - 0.1)", 2),
        ("(X + 1)^3 - X^3", 1),
        ("-X^21", 20),
        ("sin(X)", 0),
        ("1/X", 0),
        ("X*sin(X) + atan(X^5)", 1),
        ("-X^3*tanh(X)", 2),
        ("-X*abs(X) + max(X, 0)", 1),
        ("-X*sqrt(abs(X))", 0.5),
        ("X^2/(1 + X^2) - X*sqrt(1 + X^2)", 1),
        ("cos(X^2)", 1),
        ("X*atan2(X, 1)", 0),
        ("-X*log(X)", None),
        ("exp(-X)", None),
    ],
)
def test_growth_is_derived_from_the_form(drift, growth):
    equation = equation_of(scalar(drift))
    assert (
        equation.xi is None if growth is None else float(equation.xi) == growth and not outgrows(equation, (), growth)
    )


def test_derived_growth_follows_a_parameter_and_allows_for_a_state_that_stays_small():
    assert found(scalar("-X*abs(X)^k", params={"k": 2.5})).xi == 2.5
    pair = rtm.Model(state={"X": 1, "Y": 1}, drift={"X": "-X^3/(1 + Y^2)", "Y": "sin(X - Y)"})
    assert found(pair).xi == 3 and not outgrows(equation_of(pair), (), 3) and outgrows(equation_of(pair), (), 2.5)


def test_the_superlinear_terms_cancel_out_of_what_is_left_untamed():
    model = scalar("(X - X^3/3 - t)/e", params={"e": 0.1}, superlinear={"X": "(X - X^3/3)/e"})
    assert written(equation_of(model).untamed[0], model) == "-t/e"


@pytest.mark.parametrize("name", shipped("model"))
def test_the_shipped_models_are_inside_the_theorem_but_for_five(name):
    outside = {"lorenz96": ["one-sided Lipschitz drift"], "double_well": ["Lipschitz diffusion"]}
    roots = "three_halves", "heston", "cir"
    outside |= {name: ["Lipschitz diffusion", "Lipschitz derivative of the diffusion"] for name in roots}
    assert list(found(rtm.Model(name)).violated) == outside.get(name, [])


@pytest.mark.parametrize(
    "model",
    [
        scalar("1/(1 + exp(-X)) - X", "tanh(X)"),
        scalar("-X/(1 + X^2)", "sqrt(1 + X^2)"),
        scalar("1/(1 + exp(-10000*X)) - X"),
        scalar("-X*abs(X) + min(t, 0.3)", holder=1, growth=1),
        scalar("1e6*X - 1e-6*X^3 + sin(1000*t)"),
        scalar("-X + weierstrass(t, 1)", holder=1),
        scalar("-X + takagi(t, 1)", holder=1),
        scalar("-X + takagi(t, 0.5)", holder=0.3),
        scalar("-X", "sqrt(1e-18 + X^2)"),
        scalar("-X", "sqrt(1e-18 + X^2)", start=1e-9),
        scalar("(X - 2)/(exp((X - 2)/3) - 1) - X"),  # 0/0 at one point, as in Hodgkin and Huxley's rates
        scalar("-X/(1.001 - t)"),
        scalar("X^2 - X^3", "sin(X)^2", start=1e-9),
        scalar("-X^21", start=300),
        scalar("where(X > 5, 2*X - 5, X)"),
        rtm.Model(state={"X": 1, "Y": 0.01}, drift={"X": "-X*(X^2 + 1e4*Y^2)", "Y": "-Y*(X^2 + 1e4*Y^2)"}),
    ],
)
def test_no_false_violation(model):
    assert not found(model).violated


@pytest.mark.parametrize(
    ("model", "hypothesis", "where"),
    [
        (scalar("X^3"), "one-sided Lipschitz drift", lambda w: abs(w.x[0]) > 100),
        (scalar("sign(X - 0.3)"), "one-sided Lipschitz drift", lambda w: abs(w.x[0] - 0.3) < 1e-6),
        (scalar("-X^7 - sign(X - 3)"), "polynomial growth of the drift", lambda w: abs(w.x[0] - 3) < 1e-6),
        (scalar("-(1 + t)*X^5 + sqrt(t)", holder=1), "drift 1-Hölder in time", lambda w: w.t < 1e-6),
        (scalar("-(2 + sin(t))*X^5 + takagi(t, 0.25)", holder=0.5), "drift 0.5-Hölder in time", lambda w: w.t <= 1),
        (
            rtm.Model(scalar(0, "where(X > 1000, 2, 1)"), state={"X": 1000}),
            "Lipschitz diffusion",
            lambda w: abs(w.x[0] - 1000) < 1e-3,
        ),
        (scalar("-X", "X^2"), "Lipschitz diffusion", lambda w: abs(w.x[0]) > 100),
        (scalar("-X", "sqrt(abs(X))"), "Lipschitz diffusion", lambda w: abs(w.x[0]) < 1e-6),
        (scalar("-X", "sqrt(X)"), "Lipschitz diffusion", lambda w: w.x[0] < 0),
        (scalar("-X", "abs(X)"), "Lipschitz derivative of the diffusion", lambda w: abs(w.x[0]) < 1e-6),
        (scalar("-X^5", growth=2), "growth ξ = 2 of the drift", lambda w: abs(w.x[0]) > 100),
        (scalar("exprel(X)"), "polynomial growth of the drift", lambda w: w.x[0] > 100),
        (scalar("exp(X)/(1 + X^2)"), "polynomial growth of the drift", lambda w: w.x[0] > 100),
        (scalar("-exp(X)"), "polynomial growth of the drift", lambda w: w.x[0] > 100),
        (scalar("sqrt(t)", holder=1), "drift 1-Hölder in time", lambda w: w.t < 1e-6),
        (scalar("where(t < 0.3, 1, 0)", holder=0.2), "drift 0.2-Hölder in time", lambda w: abs(w.t - 0.3) < 1e-6),
        (scalar("takagi(t, 0.25)", holder=0.5), "drift 0.5-Hölder in time", lambda w: 0 <= w.t <= 1),
        (scalar("-X", "sqrt(t)*X"), "diffusion 1-Hölder in time", lambda w: w.t < 1e-6),
        (
            scalar("where(abs(X - 500) < 1e-4, 1, 0) - X"),
            "one-sided Lipschitz drift",
            lambda w: abs(w.x[0] - 500) < 1e-3,
        ),
        (scalar("where(X^2 > 25, X, 5)"), "polynomial growth of the drift", lambda w: abs(w.x[0] + 5) < 1e-9),
        (scalar("-sign(tanh(X) - 0.99)"), "polynomial growth of the drift", lambda w: abs(w.x[0] - 2.64665) < 1e-5),
        (scalar("-floor(X/7e5 + 0.5)"), "polynomial growth of the drift", lambda w: abs(w.x[0] % 7e5 - 3.5e5) < 1),
        (scalar("-X/(t - 0.37)^2"), "growth ξ = 0 of the drift", lambda w: abs(w.t - 0.37) < 1e-9),
        (scalar("log(abs(t - 0.37)) - X"), "coefficients bounded in time", lambda w: abs(w.t - 0.37) < 1e-9),
        (scalar("-X/(T - t)", T=3e-9), "coefficients bounded in time", lambda w: w.t == 3e-9),
        (
            rtm.Model(state={"X": 1, "Y": 2}, drift={"X": "-X/sqrt(X^2 + (Y - 7)^2)", "Y": 1}),
            "polynomial growth of the drift",
            lambda w: abs(w.x[0]) + abs(w.x[1] - 7) < 1e-9,
        ),
    ],
)
def test_a_violation_is_found_with_its_place(model, hypothesis, where):
    violated = {re.sub(r"^growth ξ = \S+", "polynomial growth", name): at for name, at in found(model).violated.items()}
    assert where((violated | found(model).violated)[hypothesis])


@pytest.mark.parametrize(
    ("model", "scheme", "xi", "rate"),
    [
        (rtm.Model("rough_well"), "randomized_tamed_milstein", 2, 0.75),
        (rtm.Model("rough_well"), "randomized_clipped_euler", None, 0.5),
        (rtm.Model("rough_well"), "implicit_milstein", None, 0.25),
        (rtm.Model("rough_well"), "randomized_tamed_milstein", 1, None),
        (rtm.Model("rough_well"), "randomized_milstein", 2, None),
        (scalar("-X", 1), "euler", 0, 1),
        (scalar("sqrt(t)"), "milstein", 0, None),
        (scalar("-X", "X^2"), "clipped_milstein", 0, None),
        (scalar("-X^3 - X^5", superlinear={"X": "-X^3"}), "tamed_milstein", 4, None),
        (scalar("-X^3 + sin(X)"), "tamed_milstein", 1, None),
        (scalar("-X^3 + sin(X)"), "tamed_milstein", 2, 1),
    ],
)
def test_predicted_rates(model, scheme, xi, rate):
    prediction = predict(equation_of(model), shipped_rule(scheme), tuple(model.params.values()), xi)
    assert prediction.rate == rate and bool(prediction.reason) == (rate is None)


@pytest.mark.parametrize(
    ("exact", "calculus", "fault"),
    [
        ("initial(X)*exp((a - b^2/2)*t + b*w)", "ito", None),
        ("initial(X)*exp(a*t + b*w)", "stratonovich", None),
        ("initial(X)*exp(a*t + b*w)", "ito", "drift"),
        ("initial(X)*exp((a - b^2/2)*t - b*w)", "ito", "diffusion"),
        ("initial(X)*exp((a - b^2/2)*t + b*w)*where(t < 0.6, 1, 1.01)", "ito", "jumps"),
        ("2*exp((a - b^2/2)*t + b*w)", "ito", "start value"),
    ],
)
def test_a_closed_form_is_checked_by_itos_formula(exact, calculus, fault):
    witness = closed_form.fault(equation_of(rtm.Model("gbm", exact={"X": exact}, calculus=calculus)), (0.5, 0.5))
    assert fault in witness.what if fault else witness is None


def test_a_derived_growth_does_not_change_a_released_stores_name():
    params = {"sum": 1, "mean": 0.5, "erf": 2}
    drift = {"a": "sum*sin(i - a)*erf", "i": "mean*sin(a - i)"}
    model = rtm.Model(name="k", state={"a": 1, "i": 0}, params=params, drift=drift, diffusion={"a": {"w": 0.1}})
    settings = resolve({"model": model, "reference.n": 64}, "")
    assert settings.out.name == "k-6f7849.zarr" and settings.study.point(()).xi == 0
