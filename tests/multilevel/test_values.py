"""Estimates against values that are known without rtm, and what they cost."""

import math

import numpy as np
import pytest
from estimating import BROWNIAN, CALL, KNOWN, assert_near, covers, estimate, sde
from scipy.stats import norm

import rtm

KT = 4.1e-21
TRAP = sde("dx = -k/g*x dt + sqrt(2*kT/g) dW", {"x": 1e-7}, 0.05, params={"k": 1e-6, "g": 1e-8, "kT": KT})
CUBIC = "dX = (2*X - X^3/c^2)/tau dt + 2*X/sqrt(tau) dW"
HEAT = sde("du[i] = (u[i+1] - u[i]) dt + dW[i]", {"u[i]": "i"}, index={"i": "0..3"}, boundary={"u": "periodic"})
QUARTIC = sde("dq = (q - q^3) dt + sqrt(2) dW", {"q": 0}, 30)
RAMP = {"I": {"time": [0, 0.5, 1], "value": [0, 2, 0]}}
OTHERS = {
    "a bead in a trap": (TRAP, "x^2", 1e-14 * math.exp(-10) + KT / 1e-6 * (1 - math.exp(-10)), 1e-16),
    "a cubic in large units": (sde(CUBIC, {"X": 1e6}, params={"c": 1e6, "tau": 1}), "X^2", 0.81114e12, 3e10),
    "a cubic in small units": (
        sde(CUBIC, {"X": 1e-9}, 1e-6, params={"c": 1e-9, "tau": 1e-6}),
        "X^2",
        0.81114e-18,
        3e-20,
    ),
    "a narrow pulse": (sde("dX = where(t > 0.301 and t < 0.303, 500, 0) dt + 0.1 dW", {"X": 0}), "X", 1, 0.05),
    "a burst of noise": (sde("dX = where(t > 0.301 and t < 0.311, 10, 0) dW", {"X": 0}), "X^2", 1, 0.1),
    "a stiff relaxation": (sde("dX = -300*(X - 1) dt + sqrt(600) dW", {"X": 0}), "X^2", 2, 0.05),
    "a heated oscillator": (sde(["dx = v dt", "dv = -400*x dt + dW"], {"x": 1, "v": 0}, 20), "v^2 + 400*x^2", 420, 8),
    "a wall": (BROWNIAN | {"walls": ["X > 0"]}, "X", 0.79788, 0.01),
    "a random start": (sde("dX = -X dt + dW", {"X": "normal(1, 2)"}), "X^2", 0.5 + 4.5 * math.exp(-2), 0.02),
    "a rare event": (BROWNIAN, "where(X > 4, 1, 0)", norm.sf(4), 1e-5),
    "a bridge": (sde("dX = -X/(1 - t) dt + dW", {"X": 0}), "largest(X)", math.sqrt(math.pi / 8), 0.01),
    "a state that no noise reaches": (
        sde(["dx = -sign(x) dt + dW", "dy = -y dt"], {"x": 0, "y": 1e-9}),
        "y",
        1e-9 / math.e,
        1e-11,
    ),
    "a quartic well at temperature 1": (QUARTIC, "integral(where(t > 10, q^2, 0))/(T - 10)", 1.0418, 0.005),
    "an index": (HEAT, "sum(j, u[j])^2", 36 + 4, 0.2),
    "a measured input": (sde("dX = I(t) dt + dW", {"X": 0}, inputs=RAMP), "X", 1, 0.01),
    "a neuron's first spike": (sde("dV = (1.5 - V) dt + 0.5 dW", {"V": 0}, 12), "first(V > 1)", 0.95893, 0.02),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_intervals_cover_the_truth(name):
    known = KNOWN[name]
    found = estimate(known.model, known.quantity, known.loose, seeds=range(200))
    assert covers(found, known.truth, known.doubt).mean() >= 0.92
    assert (found.estimates.high - found.estimates.value).max() <= known.loose * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_a_tight_tolerance(name):
    """Of eight sound 95% intervals, one misses in a third of all trials, so a single run is held to `assert_near`."""
    known = KNOWN[name]
    assert_near(estimate(known.model, known.quantity, known.tight), known.truth)


@pytest.mark.parametrize("name", OTHERS)
def test_other_equations_and_units(name):
    model, quantity, truth, tolerance = OTHERS[name]
    assert_near(estimate(model, quantity, tolerance), truth)


def test_the_levels_of_the_call_and_their_cost():
    found = estimate(CALL.model, CALL.quantity, [0.01, 0.005], scheme=["euler", "auto"])
    assert_near(found, CALL.truth)
    levels = found.levels.query("scheme == 'euler' and tolerance == 0.005")[:5]
    assert levels.n.tolist() == [1, 4, 16, 64, 256]
    np.testing.assert_allclose(levels.variance, [161.8, 4.44, 1.06, 0.273, 0.069], rtol=0.03)
    costs = found.estimates.pivot(index="scheme", columns="tolerance", values="path_steps")
    assert (costs[0.01] < 5e7).all() and (costs[0.005] < 4.6 * costs[0.01]).all()
    assert (found.estimates.plain_path_steps > 5 * found.estimates.path_steps).all()
    totals = found.levels.groupby(["scheme", "tolerance"], sort=False)["mean"].sum()
    np.testing.assert_allclose(totals, found.estimates.value, rtol=1e-14)


def test_plain_monte_carlo_is_forecast_from_the_variance_of_the_level_that_it_needs():
    """Coarse implicit steps damp the noise away. X² has the variance 6, and its mean needs over 300 steps."""
    model, quantity, _, _ = OTHERS["a stiff relaxation"]
    found = estimate(model, quantity, 0.1, scheme="implicit_euler")
    assert found.estimates.plain_path_steps[0] > 300 * 6 * (1.96 / 0.1) ** 2


def test_with_little_noise_the_interval_still_holds_the_truth():
    found = estimate(sde("dX = -X dt + 1e-9 dW", {"X": 1}), "X", [1e-3, 1e-4, 1e-5])
    assert covers(found, math.exp(-1)).all()
    np.testing.assert_allclose(found.estimates.bias, abs(found.estimates.value - math.exp(-1)), rtol=0.02)


def test_a_force_that_every_coarse_grid_aliases_is_found_by_the_audit():
    assert_near(estimate(sde("dX = cos(2*pi*256*t) dt + 0.1 dW", {"X": 0}), "X", 0.005, scheme="euler"), 0)


@pytest.mark.slow
def test_a_thin_absorber_that_coarse_grids_step_over():
    """Its integral is nearly the local time at 1, which is distributed as max(|Z| − 1, 0)."""
    survival = "exp(-5*integral(exp(-((X - 1)/0.003)^2))/(0.003*sqrt(pi)))"
    truth = 1 - 2 * norm.sf(1) + 2 * math.exp(5 + 25 / 2) * norm.sf(1 + 5)
    assert_near(estimate(BROWNIAN, survival, 0.02, seeds=range(10)), truth)


def test_crossing_times_without_noise_are_not_taken_for_exact():
    levels = np.linspace(0.3, 0.9, 24)
    found = estimate(sde("dX = -X dt", {"X": 1}, 2, params={"c": levels.tolist()}), "first(X < c)", 3e-4)
    assert covers(found, -np.log(levels)).all() and not found.warnings


@pytest.mark.slow
def test_a_bias_that_changes_sign_and_then_falls_slowly():
    """The truth is the mean root of a non-central χ², from its series."""
    model = sde("dX = 0.5*(0.04 - X) dt + sqrt(X) dW", {"X": 0.04}, positive=["X"])
    assert covers(estimate(model, "sqrt(max(X, 0))", 0.004, seeds=range(40)), 0.074212).mean() >= 0.9


def test_in_chaos_it_falls_back_to_one_level():
    equations = ["dx = 10*(y - x) dt + dW1", "dy = (x*(28 - z) - y) dt + dW2", "dz = (x*y - 8/3*z) dt + dW3"]
    found = estimate(sde(equations, {"x": 1, "y": 1, "z": 20}, 30), "integral(z)/T", 0.1)
    assert len(found.levels) == 1 and not found.warnings


def test_a_sweep_with_several_quantities():
    found = estimate("gbm", ["X", "X^2"], 0.01, **{"model.params.b": [0.2, 0.5]})
    b = found.estimates.b
    assert_near(found, np.where(found.estimates.quantity == "X", math.exp(0.5), np.exp(1 + b**2)))


def test_a_scheme_that_knows_its_model():
    assert_near(
        estimate("langevin", "p^2", 0.02, scheme="baoab"), estimate("langevin", "p^2", 0.004).estimates.value[0]
    )


def test_randomizing_makes_a_rough_drift_cheap():
    found = rtm.estimate(study="rough_cost", tolerance=[0.0064, 0.0032], progress=False)
    by_scheme = found.estimates.query("tolerance == 0.0032").set_index("scheme")
    plain, randomized = by_scheme.loc["clipped_milstein"], by_scheme.loc["randomized_clipped_milstein"]
    assert plain.path_steps > 50 * randomized.path_steps and not found.warnings
    assert abs(plain.value - randomized.value) < 2 * 0.0032
