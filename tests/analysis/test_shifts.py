"""How far the reference's own error could move a result, beside how far it does."""

import numpy as np
import pytest

import rtm
from rtm.analysis import KINDS
from rtm.diagnosis.findings import analyse
from rtm.model.definition import equation_of
from rtm.report import tables
from rtm.theory.relaxation import relaxation

GROWTH = rtm.Model(state={"X": 1}, equations=["dX = 2*X dt + 1e-3*X dW"], exact={"X": "exp(1.9999995*t + W/1e3)"})
SHARE = rtm.Model(state={"X": 50}, equations=["dX = 0.4*X dW"], exact={"X": "50*exp(0.4*W - 0.08*t)"})


def measured_and_true(model, scheme, reference, n, steps):
    settings = {"model": model, "schemes": [scheme], "n": n, "times": 4, "paths": 4000, "reference.n": steps}
    return (analyse(rtm.run(**settings, **{"reference.scheme": each}), weak=["X"]) for each in (reference, "exact"))


def codes(findings):
    return [caution.code for caution in findings.cautions]


def test_a_bias_adds_in_full():
    found, truth = measured_and_true(GROWTH, "euler", "euler", "32..256", 2048)
    for curve, true, measured in (
        (found.curves[0], truth.curves[0].error.value, found.curves[0].error.value),
        (found.weak[0], truth.weak[0].bias.value, found.weak[0].bias.value),
    ):
        np.testing.assert_allclose(curve.shifts, true / measured - 1, rtol=0.05)
        assert curve.fit.used.tolist() == [True, True, True, False]
    assert "inaccurate_reference" in codes(found)
    assert [row[2].endswith("?") for row in tables.errors(found, 2, "sup").rows] == [False, False, False, True]


def test_an_independent_error_adds_in_squares():
    """The reference's error is 38% of the finest, and moves it by 7%."""
    found, truth = measured_and_true(SHARE, "euler", "euler", "32..256", 2048)
    moved = truth.curves[0].error.value / found.curves[0].error.value - 1
    assert found.curves[0].shifts[-1] == pytest.approx(moved[-1], abs=0.03)
    assert found.curves[0].fit.used.all()


def test_a_slope_can_be_moved_where_no_error_is():
    model = rtm.Model(state={"X": 1}, equations=["dX = X dt"])
    reference = {"reference.n": 2304, "reference.scheme": "euler"}
    found = analyse(rtm.run(model=model, schemes=["euler"], n=[96, 128, 192], times=4, paths=4, **reference))
    (curve,) = found.curves
    true = np.e - (1 + 1 / curve.fit.n) ** curve.fit.n
    true_rate = -np.polyfit(np.log(curve.fit.n), np.log(true), 1)[0]
    assert curve.shifts.max() < 0.1 and curve.tilt == pytest.approx(curve.fit.rate.value - true_rate, rel=0.05)
    assert codes(found) == ["inaccurate_reference"]
    assert "could move the slope by 0.06" in found.cautions[0].message
    assert tables.rates(found, 2, "sup").rows[0][1].endswith("?")


@pytest.mark.parametrize("seed", range(4))
def test_no_part_of_the_references_error_is_above_the_whole(seed):
    model = rtm.Model(state={"x": 0, "y": 0}, equations=["dx = sign(x) dt + dW", "dy = 3*heaviside(x - 1) dt"])
    ds = rtm.run(model=model, schemes=["euler"], n="8..32", times=4, paths=300, seeds=[seed], **{"reference.n": 512})
    estimates = {curve.kind: curve.reference for curve in analyse(ds, kind=list(KINDS)).curves}
    assert all((each.by_part <= each.error).all() for each in estimates.values())
    assert (estimates["final"].by_part <= estimates["sup"].by_part).all()
    assert (estimates["sup"].by_part <= estimates["pathwise"].by_part).all()
    assert (estimates["sup"].by_time <= estimates["sup"].error).all()


def test_trying_a_window_fits_what_the_option_would():
    """At n = 8 this scheme's paths overflow, and the window does not bring that level back."""
    model = rtm.Model(T=4, state={"X": 5}, equations=["dX = -X^3 dt + 0.1 dW"])
    ds = rtm.run(model=model, schemes=["euler"], n=[8, 256, 512, 1024], times=4, paths=100, **{"reference.n": 2**14})
    tried, fitted = analyse(ds).curves[0].fit.within(8, 1024), analyse(ds, fit="8..1024").curves[0].fit
    assert tried.left_out == fitted.left_out and tried.left_out[0] and tried.rate.value == fitted.rate.value


@pytest.mark.parametrize("resistance", [1e3, 1e5])
def test_fluctuations_that_relax_within_a_step_of_the_reference(resistance):
    """A capacitor has the thermal voltage √(kT/C), whatever its resistor. Long implicit steps lose all of it."""
    model = rtm.Model(
        state={"V": 0, "U": 1e-3},
        params={"R": resistance, "C": 1e-12, "kT": 4.1e-21},
        equations=["dV = (U - V)/(R*C) dt + sqrt(2*kT/R)/C dW", "dU = -5*U dt"],
    )
    ds = rtm.run(model=model, schemes=["implicit_euler"], n="16..128", times=4, paths=100, **{"reference.n": 4096})
    found = analyse(ds)
    assert found.curves[0].reference.by_part[1] == pytest.approx((4.1e-21 / 1e-12) ** 0.5, rel=0.01)
    assert "fluctuations that relax" in found.cautions[codes(found).index("inaccurate_reference")].message


def test_a_reference_that_stalls_in_rounding_is_not_advised_more_steps():
    model = rtm.Model(T=10, state={"r": 1.496e11 + 3}, equations=["dr = -0.4*(r - 1.496e11) dt"])
    ds = rtm.run(model=model, schemes=["euler"], n="16..128", times=4, paths=100, **{"reference.n": 2**16})
    found = analyse(ds)
    assert codes(found) == ["inaccurate_reference"] and "model.state.r" in found.cautions[0].advice.changes


def test_a_domain_is_offered_where_it_brings_the_model_inside_the_theorem():
    model = rtm.Model(state={"N": 3e4}, equations=["dN = 0.5*N*(1 - N/1e5) dt + 0.1*N dW"], growth=1)
    settings = {"model": model, "schemes": ["implicit_milstein"], "n": "16..128", "times": 4, "reference.n": 8192}
    (caution,) = analyse(rtm.run(**settings, paths=200)).cautions
    assert (caution.code, caution.advice.settings) == ("outside_theorem", ["model.domain=[N>0]"])
    mended = analyse(rtm.run(**settings, paths=200, **caution.advice.changes))
    assert not mended.cautions and mended.curves[0].prediction.rate == 1


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_relaxation_through_a_chain_of_equal_rates(unit):
    """With dx = −λx dt + s dw and dy = λ(x − y) dt, which has one eigenvector, variances are s²/2λ and s²/4λ."""
    model = rtm.Model(state={"x": 0, "y": 0}, equations=[f"dx = -1e8*x dt + {unit} dW", "dy = 1e8*(x - y) dt"])
    found = relaxation(equation_of(model), (), 4096)
    np.testing.assert_allclose(found.error / unit, np.array([2e8, 4e8]) ** -0.5, rtol=1e-3)


def test_a_fault_that_no_run_shows_is_carried_into_a_weak_error():
    model = rtm.Model(state={"v": 0}, equations=["dv = -1e6*v dt + 2e3 dW"])  # E v² is 2, and the reference has none
    ds = rtm.run(model=model, schemes=["implicit_euler"], n="16..64", times=4, paths=300, **{"reference.n": 2048})
    assert analyse(ds, weak=["v^2"]).weak[0].reference_error == pytest.approx(2, rel=0.05)
