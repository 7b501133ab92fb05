"""Values, known values, variances, earlier times and the steps needed, against closed forms and plain xarray."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import assert_same_paths, compiled_latex, needs

import rtm
from rtm.sweep import driver
from rtm.sweep.progress import Progress

WALK = {"state": {"X": 0}, "equations": "dX = dw"}
EXIT = rtm.Model(**WALK, T=8, observe={"exit": "t"}, events={"out": {"when": "abs(X) > 1", "then": "stop"}})
NEURON = {"model": "integrate_and_fire", "schemes": ["euler", "heun"], "n": [8, 16, 32], "times": 4, "reference.n": 256}


def mean_at_end(model, n, crossing, paths=200_000, scheme="euler"):
    """The mean of each observable at T, with four standard errors."""
    ends = rtm.solve(model, scheme, n, paths, times=1, crossing=crossing).observed.values[:, -1]
    return ends.mean(axis=0), 4 * ends.std(axis=0) / paths**0.5


def assert_near(found, truth, slack=0.0):
    assert (np.abs(found[0] - truth) <= found[1] + slack).all(), (found, truth)


def test_the_maximum_of_a_walk():
    """On the grid its mean is Spitzer's sum."""
    model = rtm.Model(**WALK, observe={"top": "largest(X)"})
    for n in 16, 64, 256:
        assert_near(mean_at_end(model, n, "grid"), (np.arange(1, n + 1) ** -0.5).sum() / np.sqrt(2 * np.pi * n))
    assert_near(mean_at_end(model, 1024, "shifted"), np.sqrt(2 / np.pi))


def test_exit_times():
    model = rtm.Model(**WALK, T=8, observe={"exit": "first(abs(X) > 1)"})
    for n, on_grid, shifted in (128, 1.330, 1.018), (512, 1.155, 1.004), (2048, 1.075, 1.001):
        assert_near(mean_at_end(model, n, "grid"), on_grid, 0.002)
        assert_near(mean_at_end(model, n, "shifted"), shifted, 0.002)


def test_a_neurons_first_spike_and_a_wall():
    found = mean_at_end(rtm.Model("integrate_and_fire", T=12), 4096, "shifted", 100_000)
    assert_near([each[0] for each in found], 0.95893)
    walled = rtm.Model(**WALK, walls="X > 0", observe={"end": "X"})
    assert_near(mean_at_end(walled, 16, "grid"), np.sqrt(2 / np.pi))


def test_options_against_their_closed_forms():
    payoffs = {
        "lookback": "exp(-r)*(S - smallest(S))",
        "geometric": "exp(-r)*max(exp(integral(log(S))) - strike, 0)",
    }
    found = mean_at_end(rtm.Model("barrier_option", observe=payoffs), 512, "shifted", 400_000, "milstein")
    assert_near(found, [9.949270, 17.216802, 5.5468])


def test_a_neurons_strong_errors_on_the_grid():
    reference = {"n": 4096, "scheme": "euler", "crossing": "grid"}
    ds = rtm.run(
        model="integrate_and_fire", schemes="euler", n=[16, 64, 256], paths=40_000, times=1, reference=reference
    )
    found = rtm.errors(ds, p=[2, 1], kind="final").error.squeeze().transpose("p", "n")
    np.testing.assert_allclose(found, [[0.355, 0.282, 0.204], [0.239, 0.152, 0.0794]], rtol=0.03)


def exit_study(crossing, **more):
    settings = {"n": "32..512", "paths": 40_000, "times": 1, "reference.n": 2**14} | more
    return rtm.run(model=EXIT, schemes="euler", crossing=crossing, **settings)


@pytest.mark.slow
def test_the_weak_order_of_an_exit_time():
    grid, shifted = (rtm.analyse(exit_study(each), kind="final", weak="exit") for each in ("grid", "shifted"))
    assert (
        grid.weak_rates.rate.item() == pytest.approx(0.5, abs=0.08)
        and shifted.weak_rates.low.item() > grid.weak_rates.high.item()
    )
    last = grid.weak_errors.iloc[-1]
    assert last.value_low < 1.155 < last.value_high and last.reference_value_low < 1 < last.reference_value_high
    assert not [each for each in grid.warnings if "weak error" in each] and grid.rates.predicted.isna().all()


@pytest.mark.slow
def test_the_interval_of_the_bias_covers_the_truth():
    ds = exit_study("grid", n=[128, 512], seeds="0..99", paths=1000)
    found = [rtm.analyse(ds.sel(seed=[seed]), kind="final", weak="exit").weak_errors for seed in range(100)]
    covered = np.mean([(each.low < [0.330, 0.155]) & (each.high > [0.330, 0.155]) for each in found], axis=0)
    assert (covered >= 0.9).all(), covered


def test_baoab_has_order_two_in_the_long_time_mean_of_the_kinetic_energy():
    average = {"kinetic": "integral(where(t > 16, p^2, 0))/(T - 16)"}
    model = rtm.Model("langevin", T=1024, params={"kT": 1}, define={"force": "-q"}, observe=average)
    reference = {"n": 2**15, "scheme": "baoab"}
    ds = rtm.run(model=model, schemes="baoab", n=[1024, 2048, 4096], paths=16384, times=1, reference=reference)
    result = rtm.analyse(ds, kind="final", weak="kinetic = kT")
    np.testing.assert_allclose(result.weak_errors.error, -(np.array([1, 0.5, 0.25]) ** 2) / 4, atol=0.0016)
    assert result.weak_rates.rate.item() == pytest.approx(2, abs=0.08)
    assert not [each for each in result.warnings if "weak error" in each]


@pytest.fixture(scope="module")
def neuron(tmp_path_factory):
    return rtm.run(**NEURON, paths=3000, seeds=[0, 1], out=tmp_path_factory.mktemp("neuron") / "s.zarr")


@pytest.mark.parametrize("at", [None, 1])
def test_values_are_those_of_plain_xarray(neuron, at):
    result = rtm.analyse(neuron, weak=["spikes*V + t", "variance(latency)", "sd(V)", "V = 0.5*t"], at=at)
    ds, paths = xr.open_zarr(neuron.encoding["source"]).sel(time=at or 2).load(), ["seed", "path"]

    def statistics(states, observed):
        v, (spikes, latency) = states.sel(state="V"), (observed.sel(observable=x) for x in ("spikes", "latency"))
        found = (spikes * v).mean(paths) + (at or 2), latency.var(paths, ddof=1), v.std(paths, ddof=1), v.mean(paths)
        return np.array(found)

    own, reference = statistics(ds.solution, ds.observed), statistics(ds.reference, ds.reference_observed)
    found = result.weak_errors
    by_quantity = {name: found[name].to_numpy().reshape(2, 4, 3).swapaxes(0, 1) for name in found.columns[3:]}
    np.testing.assert_allclose(by_quantity["value"].astype(float), own, rtol=1e-10)
    np.testing.assert_allclose(by_quantity["reference_value"][:, 0, 0].astype(float), reference, rtol=1e-10)
    reference[3] = 0.5 * (at or 2)
    np.testing.assert_allclose(by_quantity["error"].astype(float), own - reference[:, None, None], atol=1e-12)
    assert ((found.value_low < found.value) & (found.value < found.value_high)).all()


def test_strong_errors_of_observables_are_those_of_plain_xarray(neuron):
    found = rtm.errors(neuron, kind="final", by="observable")
    differences = (neuron.observed - neuron.reference_observed).isel(time=-1)
    np.testing.assert_allclose(found.error, np.sqrt((differences**2).mean(["seed", "path"])), rtol=1e-10)
    assert (found.reference_error > 0).all() and (found.reference_error < found.error).all()
    states = np.sqrt(((neuron.solution - neuron.reference).isel(time=-1, state=0) ** 2).mean(["seed", "path"]))
    np.testing.assert_allclose(rtm.errors(neuron, kind="final").error, states, rtol=1e-10)
    one = rtm.errors(neuron.sel(observable=["spikes"], n=[16]), kind="final", by="observable").error
    np.testing.assert_allclose(one, found.error.sel(observable=["spikes"], n=[16]), rtol=1e-12)


def test_an_observable_that_is_smooth_has_the_schemes_order():
    model = rtm.Model("gbm", observe={"mean": "integral(X)/T"})
    ds = rtm.run(model=model, schemes=["euler", "milstein"], n="2^6..2^9", paths=2000, reference={"n": 2**14})
    np.testing.assert_allclose(rtm.analyse(ds, kind="final").rates_by_observable.rate, [0.5, 1], atol=0.1)


@pytest.mark.slow
def test_the_intervals_of_values_and_variances_cover_the_truth():
    model = rtm.Model(**WALK)
    ds = rtm.run(model=model, schemes="euler", n=2, times=1, seeds="0..199", paths=500, reference={"n": 32})
    weak, truth = ["X^2", "variance(X)", "sd(X^2)", "where(X > 2.576, 1, 0)"], [1, 1, 2**0.5, 0.005]
    found = [rtm.analyse(ds.sel(seed=[seed]), weak=weak).weak_errors for seed in range(200)]
    covered = np.mean([(each.value_low <= truth) & (each.value_high >= truth) for each in found], axis=0)
    assert (covered >= 0.9).all(), covered


def test_what_no_path_showed_is_not_zero():
    model = rtm.Model(**WALK, observe={"far": "where(largest(X) > 6, 1, 0)", "end": "X"})
    ds = rtm.run(model=model, schemes="euler", n="4..16", times=1, paths=500, reference={"n": 256})
    result = rtm.analyse(ds, kind="final", weak=["far", "far = 0", "end"], by="observable")
    far, known, end = (result.weak_errors.iloc[3 * k] for k in range(3))
    assert far.value == 0 < far.value_high and far.high > 0 and known.high > 0 and end.high == 0
    assert "few_paths" in {each.code for each in result.warnings}


def test_a_known_value_that_is_wrong_is_warned_of():
    ds = rtm.run(model="gbm", schemes="euler", n="4..32", paths=20_000, times=1, reference="exact")
    right, wrong = (rtm.analyse(ds, kind="final", weak=f"X = {each}").warnings for each in ("exp(a*t)", "exp(a) + 0.1"))
    assert "wrong_value" not in {each.code for each in right}
    assert [(each.code, each.options) for each in wrong] == [("wrong_value", ["--weak=X"])]


def test_an_observable_that_is_not_finite_is_named_as_the_cause():
    model = rtm.Model(**WALK, observe={"root": "sqrt(X + 1)", "top": "largest(X)"})
    ds = rtm.run(model=model, schemes="euler", n="4..16", times=1, paths=500, reference={"n": 256})
    assert "not_finite" in {each.code for each in rtm.analyse(ds, weak="root").warnings}
    assert "not_finite" in {each.code for each in rtm.analyse(ds, by="observable").warnings}
    assert np.isfinite(rtm.analyse(ds, weak="top").weak_errors.error).all()


def test_the_steps_needed():
    """Euler's mean is (1 + a/n)^n. Without noise, that is its strong error too."""
    model = rtm.Model("gbm", params={"b": 0})
    ds = rtm.run(model=model, schemes="euler", n="8..128", paths=2, times=1, reference="exact")
    steps = np.arange(1, 10**5)
    for tolerance, is_extrapolated in (0.005, False), (1e-5, True):
        found = rtm.analyse(ds, kind="final", weak=["X", "X = exp(a)"], tolerance=tolerance).steps_needed
        truth = steps[np.exp(0.5) - (1 + 0.5 / steps) ** steps <= tolerance][0]
        np.testing.assert_allclose(found.n, truth, rtol=0.06 * is_extrapolated)
        assert (found.extrapolated == is_extrapolated).all() and (found.h == 1 / found.n).all()
    assert rtm.analyse(ds, tolerance=1).steps_needed.n.item() == 8


def test_no_steps_are_promised_where_the_error_does_not_fall():
    wrong = rtm.Scheme(next="x + 2*h*drift(t, x) + noise(t, x)")
    ds = rtm.run(model="gbm", schemes=[wrong], n="8..64", paths=200, times=1, reference="exact")
    assert rtm.analyse(ds, kind="final", tolerance=0.01).steps_needed.n.isna().all()


ASKED = "--weak", "latency", "sd(V) = 0.3", "--at", "1.5", "--tolerance", "0.05", "--by", "observable"


def test_the_command_gives_them_in_every_form(neuron, cli):
    store = neuron.encoding["source"]
    found = json.loads(cli("report", store, *ASKED, "--json").out)
    assert {"value", "value_low", "value_high", "reference_value"} <= found["weak_errors"][0].keys()
    assert [each["expression"] for each in found["steps_needed"]] == [None, None, *["latency", "sd(V) = 0.3"] * 2]
    assert {"scheme", "params", "expression", "n", "h", "extrapolated"} <= found["steps_needed"][0].keys()
    assert {each["observable"] for each in found["rates_by_observable"]} == {"latency", "mean_voltage", "spikes"}
    status, out, _ = cli("report", store, *ASKED, "--out", "page")
    page = Path("page/index.html").read_text()
    assert status == 0 and all(each in out and each in page for each in ("Values, at t = 1.5", "extrapolated"))
    assert "--at=1.5 --tolerance=0.05" in page
    assert {"values.pdf", "steps-needed.csv", "steps-needed.tex"} <= {file.name for file in Path("page").iterdir()}
    assert_same_paths(rtm.run(study="page/study.yaml", out="again.zarr"), neuron)


@needs("pdflatex")
@pytest.mark.slow
def test_their_latex_compiles(neuron):
    rtm.analyse(neuron, weak=["mean_voltage^2 = 0.2", "variance(spikes)"], tolerance=0.05).save("page")
    compiled_latex(r"\input{page/weak}\input{page/steps-needed}")


def test_the_figure_draws_the_values_and_the_band(neuron):
    result = rtm.analyse({"a": neuron, "b": neuron.sel(n=[16, 32])}, weak=["latency", "V = 0.5"])
    panels = rtm.plot(result, "values").axes
    assert [panel.get_title() for panel in panels] == ["latency", "V"]
    first = result.weak_errors.iloc[:3]
    assert any(np.array_equal(line.get_ydata(), first.value) for line in panels[0].lines)
    assert panels[0].patches[0].get_y() < first.reference_value_low.iloc[0]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--weak", "V", "--at", "0.7"], "give 0.5 or 1"),
        (["--at", "1"], "add --weak"),
        (["--tolerance", "0"], "above 0"),
        (["--weak", "largest(V)"], "under the model's 'observe'"),
        (["--weak", "V=V"], "only numbers, params and t"),
        (["--weak", "V = log(-sigma)"], "known value is not finite"),
        (["--weak", "2*sd(V)"], "must enclose the whole"),
    ],
)
def test_bad_options_are_refused_before_any_work(cli, options, said):
    status, _, error = cli("run", "model=integrate_and_fire", "times=4", "out=s.zarr", *options)
    assert status == 2 and said in error and not Path("s.zarr").exists(), error


@pytest.mark.slow
def test_a_store_resumes_extends_verifies_exports_and_lends_its_chunks(cli):
    settings = NEURON | {"model.params.sigma": [0.3, 0.5], "crossing": "shifted"}
    whole = rtm.run(**settings, paths=300, out="whole.zarr")
    rtm.run(**settings | {"n": 16, "schemes": "heun", "model.params.sigma": [0.5]}, paths=70, batch=16, out="s.zarr")
    for variable in "observed", "reference":
        next(Path("s.zarr", variable).glob("c.*")).unlink()
    assert_same_paths(rtm.run(**settings, paths=300, out="s.zarr"), whole)
    assert cli("verify", "s.zarr", "--every-chunk").status == 0 and cli("export", "s.zarr", "s.zip").status == 0
    assert_same_paths(rtm.open_study("s.zip"), whole)
    assert "crossing is shifted there, grid here" in cli("run", "out=s.zarr", "crossing=grid").err
    assert "are taken from" in cli("run", "study=s.zarr", "crossing=grid", "out=lent.zarr", "report=false").err
    assert_same_paths("lent.zarr", rtm.run(**settings | {"crossing": "grid"}, paths=300, out="fresh.zarr"))


def test_progress_counts_a_run_once_for_its_states_and_its_observables(monkeypatch):
    shown = []
    monkeypatch.setattr(driver, "Progress", lambda *fields: shown.append(Progress(*fields)) or shown[-1])
    rtm.run(**NEURON, paths=300, out="s.zarr", progress=False)
    assert shown[-1].fraction == 1
    next(Path("s.zarr", "observed").glob("c.*")).unlink()
    rtm.run(**NEURON, paths=300, out="s.zarr", progress=False)
    assert shown[-1].fraction == 1 and shown[-1].total == 1


def test_a_parameter_may_still_be_called_observed():
    model = rtm.Model(state={"X": 1}, params={"observed": [1, 2]}, drift={"X": "observed"})
    given = {"schemes": "euler", "n": 2, "paths": 1, "reference": {"n": 4}}
    assert "observed" in rtm.run(model=model, **given).dims
    assert "param_observed" in rtm.run(model=rtm.Model(model, observe={"y": "X"}), **given).dims


def test_a_weak_error_of_some_states_reads_the_right_ones():
    ds = rtm.run(model="langevin", schemes="euler", n=8, paths=20, times=1, reference={"n": 64})
    whole, part = (rtm.analyse(each, weak="p").weak_errors.error.item() for each in (ds, ds.sel(state=["p"])))
    assert part == whole
