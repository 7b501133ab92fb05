"""The audit and what is judged from it, on studies whose truth is known: right, or warned of with the right figure."""

import shutil

import numpy as np
import pytest
import xarray as xr
from support import ROOT, codes, scalar, small

import rtm
from rtm.analysis.order import finest_pairs
from rtm.diagnosis.findings import analyse
from rtm.study.definition import Study

LEVELS = {"n": "16..256", "paths": 200, "reference.n": 2**14}
SPIN = rtm.Model(  # Larmor precession in SI units, in Itô form
    T=2e-9,
    state={"x": 1, "y": 0},
    params={"omega": 4e9, "s": 3e3},
    drift={"x": "-omega*y - s^2*x/2", "y": "omega*x - s^2*y/2"},
    diffusion={"x": {"w": "-s*y"}, "y": {"w": "s*x"}},
    exact={"x": "cos(omega*t + s*w)", "y": "sin(omega*t + s*w)"},
)
MOLECULES = rtm.Model(
    state={"N": 5000},
    drift={"N": "N*(1 - N/2e4)"},
    diffusion={"N": {"w": "0.2*N"}},
)


def run(model, schemes, **changes):
    return rtm.run(**LEVELS | {"model": model, "schemes": schemes} | changes)


def true_distance(ds, truth):
    return float(np.sqrt(((ds.reference - truth.reference) ** 2).sum("state").mean(["seed", "path"])).max())


def test_in_si_units_the_default_reference_gives_the_closed_forms_errors():
    schemes = ["milstein", "clipped_milstein"]
    ds, truth = run(SPIN, schemes), run(SPIN, schemes, reference="exact")
    np.testing.assert_allclose(rtm.errors(ds).error, rtm.errors(truth).error, rtol=0.02)
    warnings = rtm.rates(ds).attrs["warnings"]
    assert "taming_dominates: clipped_milstein" in warnings and "inaccurate" not in warnings


@pytest.mark.parametrize(
    "scheme", ["randomized_clipped_milstein", "tamed_euler", "implicit_euler", "randomized_milstein"]
)
def test_the_references_error_is_measured(scheme):
    ds, truth = (run(SPIN, "milstein", **{"reference.scheme": name}) for name in (scheme, "exact"))
    found = rtm.errors(ds)
    assert found.reference_error == pytest.approx(true_distance(ds, truth), rel=0.15)
    assert ("inaccurate_reference" in codes(found)) == ("clipped" in scheme)


@pytest.mark.parametrize("beta", [0.1, 0.3])
def test_a_slow_reference_needs_no_declared_exponent(beta):
    """On dx = takagi dt, Euler with n = 2^k is off at T by the terms from k on."""
    ds = run(scalar("takagi(t, beta)", 0.1, params={"beta": beta}), "euler", **{"reference.scheme": "euler"})
    found = rtm.rates(ds, kind="final")
    assert found.reference_error == pytest.approx(sum(2.0 ** (-beta * k) for k in range(14, 48)), rel=0.05)
    assert found.finest == pytest.approx(beta, abs=1e-6) and "inaccurate_reference" in codes(found)


def test_two_grids_that_agree_by_chance_do_not_clear_the_reference():
    """The noise doubles at T/3, which a reference of 2^14 steps notices two thirds of a step late, as does its half."""
    found = rtm.errors(run(scalar(0, "where(t < 1/3, 1, 2)"), "euler"))
    assert 0.4 < found.reference_error / np.sqrt(2 / 3 / 2**14) < 2


@pytest.mark.parametrize(
    ("diffusion", "expected", "cause"),
    [
        ("0.1 + 1000*exp(-((t - 0.3)/1e-6)^2)", (np.pi / 2) ** 0.25, "pulse in the diffusion"),
        ("0.1*cos(2*pi*16384*t)", 0.1 * 1.5**0.5, "in step with its grid"),
    ],
)
def test_what_every_grid_misses_of_the_diffusion(diffusion, expected, cause):
    """By Itô's isometry, the error is the L² norm in time of what is missed."""
    found = rtm.errors(run(scalar(0, diffusion), "euler", n=16))
    assert found.reference_error == pytest.approx(expected, rel=0.05) and cause in found.attrs["warnings"]


@pytest.mark.parametrize("steps", [2000, 2018, 1050])
def test_a_reference_whose_steps_do_not_halve_twice(steps):
    found = rtm.errors(run(scalar("-X", 0), "euler", n=2, **{"reference.n": steps}))
    assert found.reference_error == pytest.approx(np.exp(-1) / 2 / steps, rel=0.05)


def test_a_selection_is_judged_alike_in_any_order_or_says_what_is_unknown():
    ds = run("fitzhugh_nagumo", "tamed_euler", n="64..1024", paths=100)
    whole, shuffled = (
        rtm.rates(each) for each in (ds, ds.isel(n=[3, 0, 4, 1, 2], state=[1, 0], time=slice(None, None, -1)))
    )
    xr.testing.assert_identical(shuffled, whole.isel(n=[3, 0, 4, 1, 2]))
    bare = rtm.errors(ds[["solution", "reference"]])
    assert np.isnan(bare.reference_error).all() and "unaudited" in codes(bare)
    later = rtm.errors(ds.isel(time=slice(1, None)))
    assert "selection of times" in later.attrs["notes"] and "unaudited" not in codes(later)
    with pytest.warns(UserWarning, match="audit is unfinished"):
        rtm.errors(ds.assign({"audit-error_done": 0 * ds["audit-error_done"]}))


def test_a_signal_that_is_switched_off_sets_no_ceiling():
    model = scalar("a*takagi(t, 0.25) - X", 0.1, params={"a": [0, 1e-4]})
    off, on = analyse(run(model, "euler")).curves
    assert (off.ceiling.order, on.ceiling.order) == (1, 0.25)


def test_each_state_has_its_own_verdict():
    model = rtm.Model(
        state={"P": 1e5, "c": 1e-3},
        drift={"P": "-P"},
        diffusion={"c": {"w": "0.3*c"}},
        exact={"P": "1e5*exp(-t)", "c": "1e-3*exp(0.3*w - 0.045*t)"},
    )
    ds, truth = (run(model, "milstein", **{"reference.scheme": name}) for name in ("euler", "exact"))
    found, one = rtm.errors(ds, by="state"), {"state": ["c"]}
    assert found.reference_error.sel(one) == pytest.approx(true_distance(ds.sel(one), truth.sel(one)), rel=0.35)
    assert "in c" in found.attrs["warnings"] and not codes(rtm.errors(ds))
    assert "inaccurate_reference" in codes(rtm.rates(ds.sel(state="c")))
    assert not codes(rtm.errors(truth, by="state"))


def test_an_unstable_twin_or_halving_does_not_accuse_the_reference():
    model = rtm.Model(state={"X": 1, "Y": 1}, drift={"X": "-Y", "Y": "2e4*(X - Y)"})
    found = rtm.errors(run(model, "implicit_euler", paths=100))
    assert found.reference_error < 1e-4 and not codes(found)


@pytest.mark.parametrize(
    ("model", "n", "expected", "when"),
    [
        (scalar("-800*X", 0), 1024, abs(1 - 800 / 1024 - np.exp(-800 / 1024)), 1 / 1024),
        # The input starts in mid-step, so that Euler is late by what is left of that step.
        (scalar("2000*(where(t > 0.3, 1, 0) - X)", 0, start=0), 4096, 1 - np.exp(-2000 * (1229 / 4096 - 0.3)), 0.3),
        (scalar("cos(2*pi*t)", 0, T=64), 1024, 1 / 16, None),
    ],
    ids=["at the start", "after a switch", "a whole number of periods"],
)
def test_a_sup_that_the_stored_times_miss(model, n, expected, when):
    settings = {"n": n, "paths": 1, "reference.n": 2**18}
    (curve,) = analyse(ds := run(model, "euler", **settings)).curves
    assert curve.missed.is_missed[0, 0] and curve.missed.error[0, 0] == pytest.approx(expected, rel=0.05)
    assert when is None or curve.missed.time[0, 0] == pytest.approx(when, abs=1e-3)
    assert f"finds {curve.missed.error[0, 0]:.2e}" in rtm.errors(ds).attrs["warnings"]
    assert "coarse_times" not in codes(rtm.errors(ds, kind="final"))


def test_an_error_that_is_level_and_noisy_in_time_is_not_taken_for_a_miss():
    model = scalar("-k*X", "sqrt(1 + X^2)/2", start=0, T=100, params={"k": np.linspace(1, 2, 8)})
    assert "coarse_times" not in codes(rtm.errors(run(model, "euler", n=[1024, 2048, 4096], **{"reference.n": 2**16})))


@pytest.mark.parametrize(
    ("n", "pairs"),
    [
        ([8, 16, 32, 64], [(16, 32), (32, 64)]),
        ([10, 100, 1000], [(10, 100), (100, 1000)]),
        ([10, 20, 50, 100], [(10, 20), (50, 100)]),
        ([4, 12, 16], []),
    ],
)
def test_finest_takes_two_pairs_of_one_ratio(n, pairs):
    found = finest_pairs(n, range(len(n)))
    assert [(n[j], n[k]) for j, k in found] == pairs


def test_finest_is_its_definition_and_needs_no_reference():
    ds = run("gbm", "euler", n=[10, 30, 90], **{"reference.n": 720}).isel(scheme=0).load()
    x = ds.solution.isel(time=-1, state=0)
    coarse, fine = (np.sqrt(((x.sel(n=a) - x.sel(n=3 * a)) ** 2).mean()) for a in (10, 30))
    for each in ds, ds.assign(reference=ds.reference + 1):
        assert rtm.rates(each, kind="final").finest == pytest.approx(
            np.log(float(coarse / fine)) / np.log(3), rel=1e-10
        )


def test_a_solution_that_has_died_away_still_has_a_rate():
    model = rtm.Model("gbm", T=40, params={"a": -1, "b": 0.05})
    found = rtm.rates(run(model, "milstein", n="2^12..2^15", reference="exact", **{"reference.n": 2**15}), kind="final")
    assert found.n_used.all() and found.rate == pytest.approx(1, abs=0.05)


def test_taming_dominates_when_it_is_the_error_and_only_then():
    def accused(model, **changes):
        lines = rtm.rates(run(model, ["tamed_euler", "clipped_euler"], **changes)).attrs["warnings"].splitlines()
        return [line.split(": ")[1] for line in lines if line.startswith("taming_dominates")]

    assert accused(MOLECULES) == ["tamed_euler"]
    # Here taming removes the whole drift too, but there is next to none.
    assert accused(rtm.Model(MOLECULES, drift={"N": "1e-6*N*(1 - N/2e4)"})) == []


@pytest.fixture
def unaudited(monkeypatch):
    """Stores as the first release made them."""
    layout = Study.layout

    def make(*arguments, **changes):
        with monkeypatch.context() as patch:
            patch.setattr(Study, "layout", lambda study, block, audited=True: layout(study, block, False))
            return run(*arguments, **changes)

    return make


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (SPIN, "randomized_clipped_milstein"),
        (MOLECULES, "randomized_tamed_milstein"),
        (scalar("1/cosh((t - 0.61)/1e-4)^2/1e-4"), "randomized_clipped_milstein"),
    ],
)
def test_a_store_without_an_audit_still_shows_a_frozen_reference(unaudited, model, scheme):
    ds = unaudited(model, "euler", **{"reference.scheme": scheme}, out="s")
    assert "audit-error" not in ds and "depends on the units" in rtm.rates(ds).attrs["warnings"]
    before, after = rtm.errors(ds), rtm.errors(rtm.run(out="s"))
    xr.testing.assert_equal(before.error, after.error)
    assert 1 / 3 < before.reference_error / after.reference_error < 3


def test_a_store_without_an_audit_says_what_was_not_judged(unaudited, cli):
    ds = unaudited("gbm", "euler", out="s", **{"model.params.b": [0.3, 0.4]})
    with pytest.warns(rtm.StudyWarning, match="unaudited: There is no complete audit"):
        before = rtm.analyse(ds, weak="X")
    assert all(words in before.warnings[0] for words in ("reference's own error", "stored times miss", "taming"))
    assert before.references.error.isna().all() and before.weak_errors.reference_error.isna().all()
    shown = cli("report", "s").out
    assert "16384  unknown" in shown and shown.count("warning [") == 1 and "`rtm run out=s`" in shown
    assert cli("run", "out=s", "report=false").status == 0
    after = rtm.analyse("s")
    assert before.errors.reference_shift.isna().all() and after.errors.reference_shift.notna().all()
    for old, new in (before.errors, after.errors), (before.rates, after.rates):
        assert new.drop(columns="reference_shift").equals(old.drop(columns="reference_shift"))
    assert not after.warnings and (after.references.error > 0).all()


def test_without_an_audit_a_closed_form_is_not_doubted(unaudited):
    found = rtm.errors(unaudited("gbm", "euler", reference="exact"))
    assert found.reference_error == 0 and codes(found) == {"unaudited"} and "reference" not in found.attrs["warnings"]


def test_only_the_combinations_that_lack_their_audit_are_named():
    ds = run("gbm", "euler", **{"model.params.b": [0.3, 0.4]})
    found = rtm.errors(ds.assign({"audit-error_done": ds["audit-error_done"].where(ds.b == 0.3, 0)}))
    assert np.isnan(found.reference_error).values.tolist() == [[False, True]]
    assert found.attrs["warnings"].startswith("unaudited: (b = 0.4): ") and "0.3" not in found.attrs["warnings"]


def test_a_floor_under_one_state_leaves_the_others_error_unknown(unaudited):
    model = rtm.Model(
        state={"X": 0, "Y": 1}, drift={"X": "exp(-((t - 0.61)/1e-6)^2)/1e-6", "Y": "-Y"}, diffusion={"X": {"w": 1}}
    )
    found = rtm.errors(unaudited(model, "euler", reference="euler"), by="state").reference_error
    assert found.sel(state="X") == pytest.approx(np.sqrt(np.pi), rel=0.05) and np.isnan(found.sel(state="Y"))


def test_without_an_audit_a_taming_that_removes_most_of_the_drift_is_still_seen(unaudited):
    assert "taming_dominates" in codes(rtm.rates(unaudited(MOLECULES, "tamed_euler", n="512..2048")))


def test_a_nan_is_traced_to_its_step(cli):
    """Euler on dx = −dt reaches the edge of the root at a known step, which is no stored time."""
    model = rtm.Model(state={"u": 0, "x": 0.3}, drift={"u": "log(2 + u) + (4*x)^1.5", "x": -1})
    warnings = rtm.errors(small(model=model, n=16, **{"reference.n": 1024, "reference.scheme": "euler"})).attrs[
        "warnings"
    ]
    assert f"path 0, in u at t = {309 / 1024:.6g}: (4*x)^1.5 is not a number at t = {308 / 1024:.6g}" in warnings
    assert "where 4*x = -0.00313" in warnings and "model.drift.u=log(max(2+u,1e-300))+max((4*x),0)^1.5" in warnings


def test_an_unused_parameter_and_a_would_be_jump_get_a_note(cli):
    model = scalar("a*X", "0.1*X", params={"a": 1, "rate": 2, "c": 3}, define={"idle": "c"})
    small(model=rtm.Model(model, diffusion={"X": {"dN": "0.1*X"}}))
    for shown in cli("report", "s.zarr").out, cli("check", "s.zarr").out, cli("run", "out=s.zarr", "--dry-run").err:
        assert "the parameters rate, c are unused" in shown and "every noise is a Brownian motion" in shown
    assert "note" not in cli("check", "fitzhugh_nagumo_rough").out


def test_a_released_store_gains_its_audit_and_keeps_its_noise():
    shutil.copytree(ROOT / "tests" / "store" / "format-1.zarr", "old.zarr")
    old = rtm.open_study("old.zarr").load()
    new = rtm.run(out="old.zarr")
    assert (new.attrs["format_version"], new.attrs["noise_version"]) == (5, 1) and new["audit-error_done"].all()
    xr.testing.assert_equal(new[list(old.data_vars)], old)
