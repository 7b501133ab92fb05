"""What no path showed is not zero: rare flips, switches that were not reached, runaways and lingering paths."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from support import in_other_units, scalar

import rtm
from rtm.analysis import fit
from rtm.analysis.flips import poisson_limits
from rtm.diagnosis.findings import analyse

# A membrane's voltage, whose law at T is normal, and so is that of Euler's scheme.
RATE, NOISE, HORIZON = 200.0, 0.03, 0.01
MEMBRANE = {
    "model": scalar(f"-{RATE}*X", NOISE, start=0, T=HORIZON),
    "schemes": "euler",
    "n": [8, 16, 32],
    "times": 1,
    "reference": {"scheme": "euler", "n": 1024},
}
SPREAD = NOISE / math.sqrt(2 * RATE)
SMALL = {"schemes": "euler", "n": "16..128", "paths": 400, "times": 16, "reference.n": 4096}


def law(n):
    h = HORIZON / n
    return NormalDist(0, NOISE * math.sqrt(h * sum((1 - RATE * h) ** (2 * k) for k in range(n))))


def digital(strike, n):
    return law(n).cdf(-strike)


def call(strike, n):
    return law(n).variance * law(n).pdf(strike) - strike * digital(strike, n)


PAYOFFS = {
    "250*heaviside(X - {})": lambda strike, n: 250 * digital(strike, n),
    "max(X - {}, 0)": call,
    "where(X > {}, X, 0)": lambda strike, n: call(strike, n) + strike * digital(strike, n),
    "X + where(X < -{}, 1, 0)": digital,
}


def true_errors(payoff, strike):
    return np.array([PAYOFFS[payoff](strike, n) - PAYOFFS[payoff](strike, 1024) for n in MEMBRANE["n"]])


def warned(findings, code):
    return [caution for caution in findings.cautions if caution.code == code]


def test_poisson_limits_are_those_of_the_tables():
    found = [poisson_limits(count) for count in (0, 1, 10, 100)]
    np.testing.assert_allclose(found, [(0, 3.689), (0.0253, 5.572), (4.795, 18.39), (81.36, 121.63)], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("score", [1.5, 2.5, 3.5, 4.5, 5])
def test_intervals_cover_the_closed_form_when_few_paths_differ(score):
    seeds, strike = 40, score * SPREAD
    ds = rtm.run(**MEMBRANE, paths=1000, seeds=range(seeds))
    covered = np.zeros((len(PAYOFFS), 3))
    for seed in range(seeds):
        curves = analyse(ds.sel(seed=[seed]), weak=[payoff.format(strike) for payoff in PAYOFFS]).weak
        for k, (payoff, curve) in enumerate(zip(PAYOFFS, curves)):
            truth = true_errors(payoff, strike)
            covered[k] += (curve.bias.low < truth) & (truth < curve.bias.high)
            assert fit.ROUNDING not in curve.fit.left_out and np.isfinite(curve.bias.high).all()
    assert covered.min() >= 0.95 * seeds - 3 * math.sqrt(0.95 * 0.05 * seeds)


@pytest.mark.slow
@pytest.mark.parametrize("payoff", list(PAYOFFS)[:3])
def test_one_warning_whose_paths_measure_the_error(payoff):
    strike = 3.6 * SPREAD
    weak = [payoff.format(strike)]
    (warning,) = analyse(rtm.run(**MEMBRANE, paths=1000), kind="final", weak=weak).cautions
    assert warning.code == "few_paths"
    mended = analyse(rtm.run(**MEMBRANE, **warning.advice.changes), kind="final", weak=weak)
    (curve,) = mended.weak
    assert not warned(mended, "few_paths") and (curve.bias.low > 0).all()
    assert (np.abs(curve.bias.value - true_errors(payoff, strike)) < curve.bias.high - curve.bias.low).all()


def test_a_payoff_that_is_flat_only_by_underflow_gets_a_bound():
    (curve,) = analyse(rtm.run(**MEMBRANE, paths=1000), weak=["tanh(1e6*(X - 0.007))"]).weak
    assert curve.bias.high == pytest.approx(2 * 3.689 / 1000, rel=1e-3)


def test_what_the_scheme_gets_exactly_is_still_rounding():
    model = rtm.Model(state={"X": 1, "Y": 0}, equations=["dX = -X dt + dW", "dY = 2 dt + dW"])
    findings = analyse(rtm.run(**SMALL, model=model), weak=["heaviside(Y - 9)", "max(Y - 2, 0)", "3"])
    assert all(set(curve.fit.left_out) == {fit.ROUNDING} for curve in findings.weak)


def overflow(drift, **more):
    return rtm.Model(state={"X": 0, "Y": 0}, equations=["dX = dW", f"dY = ({drift}) dt"], **more)


def test_a_state_that_no_path_has_moved_is_not_exact():
    study = SMALL | {"model": overflow("max(X - 3.8, 0)")}
    findings = analyse(rtm.run(**study), weak=["Y"], by=["state"])
    (curve,), (weak,) = findings.curves, findings.weak
    assert (curve.error.high == np.inf).all() and (weak.bias.high == np.inf).all()
    assert np.isinf(curve.splits["state"].error.high).tolist() == [[False, True]] * 4
    (warning,) = findings.cautions
    assert warning.code == "few_paths"
    # By reflection, a path passes the level with twice the probability that it ends above it.
    assert 10 < warning.advice.changes["paths"] * 2 * NormalDist().cdf(-3.8) < 1000


def test_an_unreached_state_is_judged_beside_a_norm_that_is_measured():
    model = rtm.Model(state={"X": 0, "Y": 0}, equations=["dX = -X dt + dW", "dY = max(X - 5, 0) dt"])
    ds = rtm.run(**SMALL, model=model)
    assert not warned(analyse(ds), "few_paths")
    (warning,) = warned(analyse(ds, by=["state"]), "few_paths")
    assert "an error in Y" in warning.seen and "No affordable" in warning.message


@pytest.mark.parametrize("drift", ["2", "max(sin(X) - 5, 0)", "abs(X) - max(X, -X)"])
def test_an_exact_scheme_is_told_apart(drift):
    findings = analyse(rtm.run(**SMALL, model=overflow(drift)))
    assert warned(findings, "rounding") and not warned(findings, "few_paths")


def test_a_chain_has_its_switches_found_too():
    model = rtm.Model(index={"i": "1..6"}, state={"u[i]": 0}, equations=["du[i] = -max(u[i] - 7, 0) dt + dW[i]"])
    findings = analyse(rtm.run(**SMALL, model=model), weak=["sum(j, heaviside(u[j] - 5))"])
    assert set(findings.curves[0].fit.left_out) == {fit.TOO_FEW} and (findings.weak[0].bias.high > 0).all()


def pair(*equations):
    return rtm.Model(state={"X": 0.5, "Y": 0.5}, equations=list(equations))


RUNAWAYS = {
    "quintic": (scalar("-X^5", 0.3), "euler", True),
    "in other units": (in_other_units(scalar("-X^3", "0.3*X"), 1e-9, 1e-12, 5), "milstein", True),
    "sinh": (scalar("-sinh(X)", 0.3), "euler", True),
    "of several stages": (scalar("-X^3", 0.3), "sra1", True),
    "driven through another state": (pair("dX = -X dt + dW", "dY = (X - Y^3) dt"), "euler", True),
    "no noise": (scalar("-X^3", 0), "euler", False),
    "driven by a bounded force": (pair("dX = -X dt + dW", "dY = (sin(X) - Y^3) dt"), "euler", False),
    "a power that feeds nothing back": (pair("dX = -X dt + dW", "dY = (X^3 - Y) dt"), "euler", False),
    "steep on one side only": (scalar("1 - exp(X)", 0.3), "euler", False),
    "tamed": (scalar("-X^5", 0.3), "tamed_euler", False),
    "implicit": (scalar("-X^5", 0.3), "implicit_euler", False),
}


@pytest.mark.parametrize("case", RUNAWAYS)
def test_divergence_is_warned_of_where_the_noise_can_start_it(case):
    model, scheme, diverges = RUNAWAYS[case]
    study = SMALL | {"model": model, "schemes": scheme}
    found = warned(analyse(rtm.run(**study)), "untamed")
    assert len(found) == diverges
    for warning in found:
        mended = analyse(rtm.run(**study | dict(warning.advice.changes)))
        assert not warned(mended, "untamed") and mended.curves[0].fit.rate.value > 0.8


def test_only_an_unbounded_expression_diverges():
    ds = rtm.run(**SMALL, model=scalar("-X^3", 0.3))
    for text, diverges in {"X": True, "max(X - 1, 0)": True, "cos(X)": False, "heaviside(X - 1)": False}.items():
        (warning,) = warned(analyse(ds, weak=[text]), "untamed")
        assert ("weak error" in warning.seen) == diverges, text


def test_a_divergence_that_was_seen_is_not_told_twice():
    findings = analyse(rtm.run(**SMALL | {"model": scalar("-X^3", 12), "n": "8..64"}), weak=["X"])
    assert warned(findings, "diverged") and not warned(findings, "untamed")


LINGERING = {  # whether paths that 1,000 seldom hold carry most of the squared error, as far larger runs show
    "a phase near the top": (scalar("-1e9*sin(X)", 3600, start=2.85, T=1e-8), True),
    "a phase far from it": (scalar("-1e9*sin(X)", 3600, start=2, T=1e-8), False),
    "wells with strong noise": (scalar("X - X^3", 1, T=8), False),
    "a small population": (scalar("X - X^3", "0.3*X", start=0.01, T=8), False),
}


@pytest.mark.parametrize("case", LINGERING)
def test_paths_that_linger_at_an_unstable_point(case):
    model, lingers = LINGERING[case]
    ds = rtm.run(**SMALL | {"model": model, "n": "128..1024", "paths": 1000, "reference.n": 2**14}, seeds=range(5))
    signs = [any("linger" in each.seen for each in analyse(ds.sel(seed=[seed])).cautions) for seed in range(5)]
    assert sum(signs) >= 4 if lingers else not any(signs)


def test_warnings_with_one_mend_are_one():
    model = scalar("X - X^3 + sin(6*t)", "0.5*X")
    (warning,) = analyse(rtm.run(model=model, schemes="tamed_euler", n="2^6..2^12")).cautions
    assert warning.code == "pre_asymptotic" and "[unsettled]" in warning.seen
