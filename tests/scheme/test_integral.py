"""`drift_integral`: exact where it says so, and a warning where it is not."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import codes, in_other_units, scalar, small

import rtm
from rtm.model.definition import equation_of
from rtm.scheme.definition import shipped_rule
from rtm.theory.prediction import predict
from rtm.theory.quadrature import rough_part


def integrated(signal, a, b, beta):
    """Term by term. Whole periods give nothing, and what is left of one goes to SciPy."""
    wave = {"takagi": lambda y: 1 - 4 * abs(y - round(y)), "weierstrass": lambda y: np.cos(2 * np.pi * y)}[signal]
    primitives = (
        sum(
            2.0 ** (-k * (1 + beta)) * quad(wave, 0, 2**k * t % 1, points=[0.5] if 2**k * t % 1 > 0.5 else None)[0]
            for k in range(48)
        )
        for t in (b, a)
    )
    return np.subtract(*primitives)


def test_signals_times_functions_of_the_state_are_integrated_exactly_at_and_inside_steps():
    """The states X and K stand still, so the others are the integrals themselves, whatever n is."""
    drift = {
        "A": "sin(X)*(2*takagi(t, 0.1) + X)/3",
        "B": "where(X > 0, weierstrass(0.3 - c*t, 0.25), 1)",
        "C": "takagi(0.2 + K*0 + zero*t, 1) + t^5*X",
    }
    model = rtm.Model(T=0.7, state=dict.fromkeys("ABCK", 0) | {"X": 2}, params={"c": 1.7, "zero": 0}, drift=drift)
    ds = rtm.run(
        model=model,
        schemes="integral_euler",
        n=[3, 20],
        paths=1,
        times=4,
        reference={"n": 60, "scheme": "integral_euler"},
    )
    t, level = ds.time.values, sum(2.0**-k * (1 - 4 * abs(0.2 * 2**k - round(0.2 * 2**k))) for k in range(48))
    expected = [
        [
            np.sin(2) * (2 * integrated("takagi", 0, s, 0.1) + 2 * s) / 3,
            integrated("weierstrass", 0.3, 0.3 - 1.7 * s, 0.25) / -1.7,
            level * s + s**6 / 3,
        ]
        for s in t
    ]
    for n in 3, 20:
        np.testing.assert_allclose(ds.solution.sel(n=n, state=list("ABC")).squeeze(), expected, rtol=0, atol=1e-13)
    assert "quadrature" not in codes(rtm.errors(ds))


@pytest.mark.parametrize(
    ("drift", "is_rough"),
    [
        ("X*takagi(2*t + 1, 0.1) + exp(-(t - 0.5)^2)/(1 + t) + sqrt(1 + t)*abs(X)", False),
        ("sin(X + t)", False),
        ("sin(t)*takagi(t, 0.1)", True),
        ("sin(takagi(t, 0.1) + X)", True),
        ("takagi(t^2, 0.5)", True),
        ("takagi(abs(t - 0.4), 0.5)", True),
        ("sqrt(t)", True),
        ("where(t < 0.3, 1, 0)", True),
        ("abs(X - 2*t)", True),
    ],
)
def test_what_is_left_to_the_quadrature_and_is_rough(drift, is_rough):
    for model in scalar(drift), in_other_units(scalar(drift), 1e-9, 1e6):
        assert (rough_part(equation_of(model), tuple(model.params.values())) is not None) == is_rough


@pytest.mark.parametrize(
    ("model", "scheme", "rate"),
    [
        (scalar("X*takagi(t, 0.1)"), "integral_milstein", 1),
        (scalar("X*takagi(t, 0.1)", holder=0.1), "integral_euler", 0.5),
        (scalar("takagi(t, 0.1)", "takagi(t, 0.7)", holder=0.1), "integral_milstein", None),
        (scalar("sin(takagi(t, 0.1))", holder=0.1), "integral_milstein", 0.1),
        (scalar("takagi(t, 0.1) - abs(X)", holder=0.1), "kruse_wu_milstein", 0.6),
        (scalar("sin(X)/(1 + X^2)", "1 + t"), "shark", 1.5),
        (scalar("-abs(X)", 1), "sra1", None),
        (scalar("abs(t - 0.3)", 1, holder=1), "sra1", None),
        (rtm.Model("gbm"), "sra1", None),
        (rtm.Model("gbm"), "sriw1", 1.5),
    ],
)
def test_predicted_rates(model, scheme, rate):
    assert predict(equation_of(model), shipped_rule(scheme), tuple(model.params.values()), None).rate == rate


def test_the_warning_names_the_term_and_its_advice_mends_it():
    model = scalar("sin(takagi(t, 0.25)) - X", holder=0.25)
    said = rtm.errors(small(model=model, schemes="integral_milstein")).attrs["warnings"]
    assert "quadrature: integral_milstein: sin(takagi(t, 0.25)) is not smooth" in said
    assert "`schemes=[randomized_milstein]`" in said
    assert "quadrature" not in codes(rtm.errors(rtm.run(study="s.zarr", schemes="randomized_milstein")))
