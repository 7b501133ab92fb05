"""The joint monotonicity condition, what is predicted under it, and the reference that is chosen."""

import math

import pytest
from support import codes, in_other_units, scalar

import rtm
from rtm.model.definition import equation_of
from rtm.scheme.definition import rules_of
from rtm.theory.monotonicity import MONOTONE, joint
from rtm.theory.prediction import predict
from rtm.theory.reference import chosen


def given(model):
    return equation_of(model), tuple(model.params.values())


def ring(states):
    names = [f"X{i}" for i in range(states)]
    return rtm.Model(
        state=dict.fromkeys(names, 0.2),
        drift={x: f"{names[i - 1]} - {x}^3" for i, x in enumerate(names)},
        diffusion={x: {f"w{x}": f"0.3*{x}^2"} for x in names},
    )


# For μ = −a·x|x|^r and ρ = b|x|^(1 + r/2), q = 1 + 2a(1 + r)/(b(1 + r/2))², and moments are finite below 1 + 2a/b².
@pytest.mark.parametrize(
    ("model", "q", "moments"),
    [
        (rtm.Model("double_well"), 1 + 6 / 0.36, 1 + 2 / 0.09),
        (in_other_units(rtm.Model("double_well"), 1e-9, 1e12, 5), 1 + 6 / 0.36, 1 + 2 / 0.09),
        (rtm.Model("three_halves"), 1 + 10 / 0.75**2, 21),
        (scalar("-2*X^5", "X^3"), 1 + 20 / 9, 5),
        (scalar("-X^5", "X^2"), math.inf, math.inf),
    ],
)
def test_the_constants_are_found(model, q, moments):
    found = joint(*given(model))
    assert not any(found.hypotheses.values())
    assert (found.q, found.moments) == pytest.approx((q, moments), rel=1e-3)


def test_where_it_fails_or_is_not_needed():
    assert joint(*given(rtm.Model("gbm"))) is None and joint(*given(scalar("1 - X", "sqrt(X)"))) is None
    for model in scalar("-X", "X^2"), scalar("-X^3", "1.3*X^2"), scalar("-X^3", "0.01*X^3"):
        assert joint(*given(model)).hypotheses[MONOTONE]


ORDERS = "euler", "milstein"


@pytest.mark.parametrize(
    ("sigma", "scheme", "xi", "p", "expected"),
    [
        (0.3, "projected_milstein", 2, 2, 1),
        (0.3, "balanced_euler", 2, 4, "2 ≤ p < 3.32"),
        (0.3, "projected_milstein", 2, 2.5, "for p up to 2"),
        *((0, f"{kind}_{order}", 2, 4, "for p up to 2") for kind in ("projected", "split_step") for order in ORDERS),
        (0.3, "sabanis_euler", 2, 4, 0.5),
        (0.3, "sabanis_euler", 1, 2, "below the drift's growth"),
        (0.3, "projected_euler(alpha=0.3)", 2, 2, "do not suit"),
        (0.3, "randomized_tamed_milstein", 2, 2, "outside the theorem"),
        (1.0, "split_step_euler", 2, 1, "the noise is so strong"),
        (1.3, "split_step_euler", 2, 2, "outside the theorem"),
    ],
)
def test_predictions(sigma, scheme, xi, p, expected):
    equation, params = given(rtm.Model("double_well", params={"sigma": sigma}))
    found = predict(equation, *rules_of(rtm.Scheme(scheme)), params, xi, p)
    assert expected in found.reason and found.rate is None if isinstance(expected, str) else found.rate == expected


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (rtm.Model("double_well"), "split_step_milstein"),
        (in_other_units(rtm.Model("three_halves"), 1e-6, 1e9), "split_step_milstein"),
        (scalar("takagi(t, 0.25) - X^3", "0.3*X^2", holder=0.25), "randomized_implicit_milstein"),
        (ring(13), "projected_milstein"),
        (rtm.Model("ginzburg_landau"), "randomized_clipped_milstein"),
    ],
)
def test_the_automatic_reference(model, expected):
    equation, params = given(model)
    assert chosen(equation, [params], 2**18).scheme == expected


def test_the_three_halves_model_shows_its_predicted_rates_and_only_others_are_warned():
    schemes = ["kumar_sabanis_milstein", "projected_euler", "clipped_milstein"]
    ds = rtm.run(model="three_halves", schemes=schemes, n="2^6..2^10", paths=1000, reference={"n": 2**15})
    found = rtm.rates(ds.sel(scheme=schemes[:2]))
    assert found.predicted.values.tolist() == [1, 0.5] and found.rate.values == pytest.approx([1, 0.5], abs=0.07)
    assert "outside_theorem" not in codes(found)
    assert "no rate is predicted for clipped_milstein (" in rtm.rates(ds).attrs["warnings"]
