"""Schemes that switch on their random numbers, or weigh them: by paths, in law, or not at all."""

import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
import yaml
from support import codes, in_other_units, scalar

import rtm
from rtm.expression.precise import mp
from rtm.model.definition import equation_of
from rtm.scheme.definition import rules_of
from rtm.theory import consistency, local_orders
from rtm.theory.panels import normal_rule, uniform_rule

F, W = "drift(t, x)", "noise(t, x)"
SIXTH = NormalDist().inv_cdf(5 / 6)


def rule_of(fields):
    return rules_of(rtm.Scheme(fields if isinstance(fields, dict) else {"next": fields}))[0]


def with_noise(xi):
    """Euler's scheme with the number `xi` in place of Δw/√h, in which z stands for that."""
    return f"x + h*{F} + sqrt(h)*sum(diffusion(t, x)*({xi.replace('z', '(dw/sqrt(h))')}))"


def split(condition, p):
    return f"x + h*where({condition}, superlinear(t, x)/({p}), remainder(t, x)/(1 - ({p}))) + {W}"


def test_the_rules_give_known_means():
    z, weights = normal_rule([mp.mpf(-1.25)], 2)
    assert float(weights @ np.where(z > 1.25, z, 0)) == pytest.approx(NormalDist().pdf(1.25), rel=1e-12)
    tau, weights = uniform_rule([mp.mpf(1) / 7], 2)
    assert float(weights @ np.where(tau < mp.mpf(1) / 7, tau**-0.5, 0)) == pytest.approx(2 / math.sqrt(7), rel=1e-10)


IN_LAW = {
    "two points": with_noise("sign(z)"),
    "two points, by a comparison": with_noise("where(z > 0, 1, -1)"),
    "three points": with_noise(f"where(abs(z) > {SIXTH!r}, sqrt(3)*sign(z), 0)"),
    "three points, to four digits": with_noise("sqrt(3)*(where(z > 0.9674, 1, 0) - where(z < -0.9674, 1, 0))"),
    "uniform": with_noise("sqrt(3)*erf(z/sqrt(2))"),
    "the mirrored path": with_noise("-z"),
    "noise in one step of three": f"x + h*{F} + where(tau < 1/3, sqrt(3), 0)*{W}",
    "the area's sign": with_noise("sign(H) + 0*z"),
    "the area for the increment": f"x + h*{F} + sqrt(12)*sum(diffusion(t, x)*H)",
}


@pytest.mark.parametrize("name", IN_LAW)
def test_a_noise_with_the_right_moments_converges_in_law(name):
    found = consistency.on_trial(rule_of(IN_LAW[name]), "general")
    assert found == consistency.Convergence(only_in_law=True)


def test_a_skewed_noise_converges_in_law_but_not_with_weak_order_one():
    text = rtm.check({"needs": "scalar", "next": with_noise(f"where(z > {SIXTH!r}, sqrt(5), -1/sqrt(5))")})
    assert text.passed and "IN LAW" in text and "weak order ½" in text


def test_a_coin_with_the_right_variance_and_a_bias_fails():
    found = consistency.on_trial(rule_of(with_noise("where(z > 0.001, 1, -1)")), "scalar")
    assert found.fails and "does not shrink as fast as h" in found.reason


def test_a_binomial_tree_has_its_drift_in_its_probabilities():
    def tree(share):
        up = f"1/2 + {share}*sqrt(h)*{F}/sum(diffusion(t, x))"
        rule = rule_of(f"x + sqrt(h)*sum(diffusion(t, x))*where(tau < {up}, 1, -1)")
        return consistency.on_model(rule, equation_of(scalar("3 - X", "0.4*X")), (), 0.0, ("X",))

    assert tree(0.5) == consistency.Convergence(only_in_law=True) and tree(1).fails


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (with_noise("1.1*sign(z)"), "1.21 times the variance"),
        (with_noise("where(abs(z) > 1, sqrt(3)*sign(z), 0)"), f"{6 * NormalDist().cdf(-1):.7g} times the variance"),
        (with_noise("erf(z/sqrt(2))"), "0.3333"),
        (with_noise("max(-5, min(5, z))"), "times the variance"),
        (with_noise("1.00001*z"), "1.00002 times the variance"),
        (with_noise("sign(tau - 1/2) + 0*z"), "its noise in"),  # one coin for two noises
        (f"x + h*{F}*where(sum(where(abs(dw/sqrt(h) - 0.3) < 0.01, 1, 0)) > 0, 0, 1) + {W}", "its drift"),
    ],
)
def test_a_noise_with_the_wrong_moments_fails(text, said):
    found = consistency.on_trial(rule_of(text), "general")
    assert found.fails and said in found.reason


@pytest.mark.parametrize("units", [(1, 1, 0), (1e-9, 1e12, 0), (3e7, [1e6, 1e-6], 1e3)])
def test_the_sense_of_convergence_is_the_same_in_any_units(units):
    model = in_other_units(rtm.Model("crossed_wells"), *units)
    texts = IN_LAW["three points"], split("tau < 0.37", 0.37), with_noise("0.99*sign(z)")
    three_points, by_paths, too_weak = (rtm.check({"next": text}, model=model) for text in texts)
    assert three_points.passed and "IN LAW" in three_points and not too_weak.passed
    assert by_paths.passed and "IN LAW" not in by_paths


@pytest.mark.parametrize(
    "fields",
    [
        split("tau < 1/7", "1/7"),
        split("tau > 0.999", "1e-3"),
        split("abs(tau - 0.4) < 1e-5", "2e-5"),
        split("(tau - 0.4)^2 < 1e-8", "2e-4"),
        split("tau^2 < 1/2", "sqrt(1/2)"),
        split("floor(7*tau) == 2", "1/7"),
        {"params": {"p": 0.123}, "next": split("tau < p", "p")},
        {"stages": {"p": "1/(2 + norm(x))"}, "next": split("tau < p", "p")},
        f"x + h*{F}/(2*sqrt(tau)) + {W}",
        f"x + h*{F}*500*exp(-500*tau) + {W}",
        f"x + h*{F}*8*tau^7 + {W}",
        f"x - h*log(tau)*{F} + {W}",
        f"x + h*{F}*pi/2*sin(pi*tau) + {W}",
        f"x + h*{F}*abs(tau - 1/3)*18/5 + {W}",
    ],
    ids=str,
)
def test_any_weighting_of_tau_with_a_mean_of_one_has_order_one_half(fields):
    rule = rule_of(fields)
    assert consistency.on_trial(rule, "additive") == consistency.Convergence()
    assert local_orders.on_trial(rule, "additive").overall == (0.5, False)


@pytest.mark.parametrize(
    "text",
    [
        split("tau < 1/3", "0.35"),
        split("tau < 1e-3", "2e-3"),
        f"x + h*{F}/sqrt(tau) + {W}",
        f"x + h*{F}*where(abs(tau - 0.4) < 1e-4, 0, 1) + {W}",
        f"x + h*{F}*(1 + exp(-((tau - 0.4)/1e-4)^2)) + {W}",
    ],
)
def test_a_weighting_of_tau_with_another_mean_fails(text):
    assert consistency.on_trial(rule_of(text), "none").fails


def test_a_mean_that_cannot_be_taken_is_not_taken_for_a_verdict():
    text = rtm.check({"needs": "scalar", "next": f"x + 2*h*{F}*mod(floor(1000*tau), 2) + {W}"})
    assert text.passed and "It is consistent" not in text and "Not checked: consistency" in text


def test_a_run_of_a_scheme_in_law_says_why_its_strong_errors_stay(cli):
    coin = rtm.Scheme(name="coin", next=IN_LAW["two points"])
    model = scalar("2*X", "0.1*X")
    ds = rtm.run(model=model, schemes=[coin], n="4..64", times=4, paths=4000, reference={"n": 2**13}, out="s.zarr")
    (warning,) = rtm.analyse(ds).warnings
    assert warning.code == "only_in_law" and warning.options == ["--weak", "X^2"]
    weak = rtm.analyse(ds, weak="X^2")
    assert "only_in_law" not in {each.code for each in weak.warnings} and "in law" in " ".join(weak.notes)
    h = 1 / ds.n.values
    truth = ((1 + 2 * h) ** 2 + 0.01 * h) ** ds.n.values - math.exp(4.01)
    found = weak.weak_errors
    assert (np.abs(found.error.values.ravel() - truth) < (found.high - found.low).values.ravel() + 0.05).all()


def test_a_reference_in_law_gives_one_warning():
    Path("coin.yaml").write_text(yaml.safe_dump({"next": IN_LAW["two points"]}))
    reference = {"n": 2**10, "scheme": "coin.yaml"}
    found = rtm.rates(rtm.run(model="gbm", schemes=["euler"], n="8..64", paths=200, reference=reference, out="s.zarr"))
    assert codes(found) == {"only_in_law"} and "reference.scheme=auto" in found.attrs["warnings"]
