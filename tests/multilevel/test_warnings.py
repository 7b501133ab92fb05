"""Each thing that can make an estimate's interval false is warned of, and its mend removes it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from estimating import BROWNIAN, CALL, covers, estimate, sde

import rtm
from rtm.cli.overrides import requests
from rtm.multilevel.cautions import cautions_of
from rtm.multilevel.plan import OVER_BUDGET
from rtm.multilevel.procedure import Procedure

PULSE = sde("dX = where(t > 0.3 and t < 0.30000001, 1e8, 0) dt + 0.1 dW", {"X": 0})
LAZY = {"name": "lazy", "next": "x + h/2*drift(t, x) + noise(t, x)"}


def only_warning(found):
    (warning,) = found.warnings
    return warning


def mended(warning, *asked, **settings):
    (changes,) = requests(warning.settings)
    model, quantity, tolerance = asked
    return estimate(model, quantity, changes.pop("tolerance", tolerance), **settings | changes)


@pytest.mark.parametrize(
    ("code", "model", "quantity", "tolerance", "settings", "truth"),
    [
        ("untamed", "ginzburg_landau", "X^2", 0.03, {"scheme": "euler"}, 0.81114),
        ("inconsistent", "gbm", "X", 0.02, {"scheme": LAZY}, math.exp(0.5)),
        ("diverged", sde("dX = (0.04 - X) dt + sqrt(X) dW", {"X": 0.04}), "X", 0.01, {}, 0.04),
        ("unresolved", sde("dX = -X dt + dW", {"X": 1e4}, growth=1), "X", 100, {"scheme": "tamed_euler"}, 1e4 / math.e),
    ],
)
def test_a_fault_and_its_mend(code, model, quantity, tolerance, settings, truth):
    warning = only_warning(estimate(model, quantity, tolerance, **settings))
    assert warning.code == code
    found = mended(warning, model, quantity, tolerance, **settings)
    assert not found.warnings and abs(found.estimates.value[0] - truth) < 2 * tolerance


def test_what_no_path_showed_is_not_zero():
    found = estimate(BROWNIAN, "where(X > 8, 1, 0)", 1e-3)
    assert found.estimates.high[0] >= 3 / found.levels.paths.max() and only_warning(found).code == "few_paths"
    assert not estimate(BROWNIAN, "T", 1e-3).warnings


def test_a_value_on_diverged_paths_is_never_printed():
    found = estimate(sde("dX = X^3 dt + 0.1 dW", {"X": 2}), "where(X > 0, 1, 0)", 0.1, scheme="tamed_euler", xi=0)
    assert "diverged" in [warning.code for warning in found.warnings]
    assert found.estimates[["value", "low", "high"]].isna().all(axis=None) and found.levels.empty


def test_a_quantity_that_is_not_finite_is_named():
    with pytest.warns(rtm.StudyWarning, match=r"not_finite: .*log\(X\) is not finite"):
        assert estimate(BROWNIAN | {"state": {"X": 1}}, ["X", "log(X)"], 0.1).estimates.value.isna().all()


def test_an_infinite_variance():
    assert only_warning(estimate(BROWNIAN, "exp(0.45*X^2)", 1)).code == "heavy_tail"


def test_a_pulse_that_every_grid_misses_leaves_the_interval_unbounded():
    found = estimate(PULSE, "X", 0.01, scheme="euler")
    assert only_warning(found).code == "unresolved" and covers(found, 1).all() and found.estimates.bias[0] == np.inf


def test_a_mean_that_grows_with_the_steps():
    """The largest distance from 0 of a white noise has no limit."""
    white = {"name": "white", "next": "noise(t, x)/h"}
    found = estimate(BROWNIAN, "X^2", 10, scheme=white)
    assert "pre_asymptotic" in [warning.code for warning in found.warnings] and found.estimates.high[0] == np.inf


def test_paths_that_leave_the_domain():
    model = sde("dX = (1.1 - X) dt + 1.4*sqrt(abs(X)) dW", {"X": 0.2}, domain=["X > 0"])
    assert "left_domain" in [warning.code for warning in estimate(model, "X", 0.05, scheme="euler").warnings]


def test_a_tolerance_below_rounding():
    found = estimate(sde("dX = 1e-9 dW", {"X": 1e9}), "X", 1e-7)
    assert only_warning(found).code == "rounding" and covers(found, 1e9).all()


def test_levels_that_do_not_add_up():
    (result,) = estimate(CALL.model, CALL.quantity, 0.1)._results
    base = result.plan.summed[0]
    off = result.moments[base]._replace(fine_mean=result.moments[base].fine_mean + 3)
    assert not cautions_of([result])
    assert [each.code for each in cautions_of([replace(result, moments=result.moments | {base: off})])] == [
        "telescoping"
    ]


def test_a_tolerance_out_of_reach_says_its_cost_and_spares_the_others():
    found = estimate(CALL.model, CALL.quantity, [0.01, 1e-8])
    near, far = found.estimates.itertuples()
    warning = only_warning(found)
    assert warning.code == "over_budget" and "e+19 path-steps" in warning and "out of reach" in warning
    assert near.high - near.value <= 0.01 and far.path_steps < 1e10
    assert abs(far.value - CALL.truth) < 2 * (far.high - far.value) < 0.1


def test_a_plan_that_is_cut_short_leaves_out_a_level_that_has_only_begun():
    (result,) = estimate(CALL.model, CALL.quantity, 0.02, scheme="euler")._results
    plan, problem = result.plan, result.problem
    begun = replace(plan, finest=4 * plan.finest)
    last = result.moments[plan.differences[-1]]
    few = last._replace(paths=256, mean=0 * last.mean, variance=last.variance / 4)
    moments = result.moments | {begun.differences[-1]: few}
    procedure = Procedure(problem, result.case, 0.001)
    assert procedure.ended(begun, moments, OVER_BUDGET).finest == plan.finest
    moments[begun.differences[-1]] = few._replace(mean=few.mean + 1)
    assert procedure.ended(begun, moments, OVER_BUDGET).finest == begun.finest
