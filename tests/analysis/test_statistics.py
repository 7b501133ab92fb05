import coverage_trials
import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rtm
from rtm.analysis import KINDS, streaming
from rtm.analysis.jackknife import student
from rtm.diagnosis.findings import analyse
from rtm.faults import BadInput


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    model = rtm.Model("crossed_wells", params={"sigma": [0.3, 0.6]})
    settings = {"n": [4, 12, 16], "paths": 90, "seeds": [1, 4], "times": 8, "reference.n": 384, "batch": 25}
    return rtm.run(model=model, schemes=["euler", "milstein"], **settings, out=tmp_path_factory.mktemp("study")).load()


def by_definition(e, p, kind, over=("seed", "path")):
    e = e.max("time") if kind == "pathwise" else e.isel(time=-1, drop=True) if kind == "final" else e
    error = (e**p).mean(over) ** (1 / p)
    return error.max("time") if kind == "sup" else error


def distance(ds):
    return np.sqrt(((ds.solution - ds.reference) ** 2).sum("state"))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected.transpose(*found.dims), rtol=1e-12)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.floats(1, 12), st.sampled_from(KINDS), st.integers(1, 90), st.sampled_from([2**9, 2**12, 2**23]))
def test_chunked_results_equal_the_definition_in_memory(ds, p, kind, chunk, batch_bytes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streaming, "BATCH_BYTES", max(batch_bytes, 2**11))
        chunked = rtm.errors(ds.chunk(path=chunk, n=1, time=4), p, kind)
    assert_close(chunked.error, by_definition(distance(ds), p, kind))
    xr.testing.assert_allclose(chunked, rtm.errors(ds, p, kind), rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_by_state_time_and_seed(ds, kind):
    assert_close(rtm.errors(ds, 3, kind, by="state").error, by_definition(abs(ds.solution - ds.reference), 3, kind))
    assert_close(rtm.errors(ds, 3, kind, by="time").error, by_definition(distance(ds), 3, None))
    by_seed = rtm.errors(ds, 3, kind, by="seed")
    assert_close(by_seed.error, by_definition(distance(ds), 3, kind, "path"))
    assert ((by_seed.low < by_seed.error) & (by_seed.error < by_seed.high)).all()


def test_the_rate_is_the_least_squares_slope_over_the_actual_n(ds):
    one = ds.sel(scheme="euler", sigma=0.3)
    errors, rates = np.log(rtm.errors(one).error.values), rtm.rates(one)
    assert rates.rate.dims == () and rates.rate == pytest.approx(-np.polyfit(np.log([4, 12, 16]), errors, 1)[0])
    np.testing.assert_allclose(rates.slope[1:], -np.diff(errors) / np.diff(np.log([4, 12, 16])))
    window = rtm.rates(one, fit=(12, 16))
    assert window.rate == pytest.approx(rates.slope[2]) and window.n_used.values.tolist() == [False, True, True]
    assert window.left_out[0] == "outside the chosen window"


def test_weak_errors_and_moments(ds):
    one = ds.sel(scheme="euler", sigma=0.6)
    findings = analyse(one, p=4, weak=["sigma*X^2 + t*Y"])

    def f(x):
        return 0.6 * x.sel(state="X") ** 2 + x.sel(state="Y")

    gaps = (f(one.solution) - f(one.reference)).isel(time=-1)
    bias = findings.weak[0].bias
    np.testing.assert_allclose(bias.value, gaps.mean(["seed", "path"]), rtol=1e-10)
    np.testing.assert_allclose(bias.high - bias.value, 2 * gaps.std(["seed", "path"]) / np.sqrt(180), rtol=0.3)
    np.testing.assert_allclose(
        findings.curves[0].moments, ((one.solution**2).sum("state") ** 2).mean(["seed", "path"]), rtol=1e-12
    )


def test_eulers_weak_rate_is_one_where_its_strong_rate_is_a_half():
    gbm = rtm.run(
        model=rtm.Model("gbm", params={"a": 2, "b": 0.2}), schemes="euler", n="16..256", paths=4000, reference="exact"
    )
    (weak,) = analyse(gbm, weak=["X"]).weak
    n = gbm.n.values
    assert (np.abs(weak.bias.value - ((1 + 2 / n) ** n - np.exp(2))) < 2 * (weak.bias.high - weak.bias.value)).all()
    assert weak.fit.rate.value == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_no_error_or_power_overflows(ds, scale):
    scaled = ds.assign({name: ds[name] * scale for name in ("solution", "reference", "reference_coarse")})
    np.testing.assert_allclose(rtm.errors(scaled, 200).error / scale, rtm.errors(ds, 200).error, rtol=1e-11)


def test_one_path_that_is_not_finite_makes_the_error_infinite_and_is_counted(ds):
    spoilt = ds.copy(deep=True)
    spoilt.solution[0, 1, 0, 1, 17, 3, 1] = np.nan
    found = rtm.errors(spoilt, kind=list(KINDS))
    assert np.isinf(found.error[0, 1, 0]).all() and np.isinf(found.error).sum() == 3
    assert (found.diverged[0, 1, 0] == 1).all() and found.diverged.sum() == 3


def test_students_t():
    for freedom in 1, 2, 9, 63:
        assert student(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-9)


@pytest.mark.slow
def test_intervals_cover_the_truth_over_two_hundred_seeds():
    n = 2 ** np.arange(2, 7)
    study = rtm.run(
        model="heisenberg", schemes="euler", n=n, paths=256, batch=256, seeds=range(200), reference={"n": 64}
    )
    (solution, reference), covered = dask.compute(study.solution, study.reference), []
    study = study.assign(solution=solution, reference=reference).load().isel(scheme=0)
    for seed in range(200):
        for curve in analyse(study.sel(seed=seed), kind=["final", "sup"]).curves:
            error, rate, truth = curve.error, curve.fit.rate, np.sqrt(1 / (2 * n))
            covered.append([*((error.low < truth) & (truth < error.high)), rate.low < 0.5 < rate.high])
    coverage = np.reshape(covered, (200, 2, -1)).mean(axis=0)
    print(coverage)  # docs/analysis.md quotes this
    assert coverage.min() >= 0.9 and coverage.max() <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("paths", [400, 4000])
def test_on_a_heavy_tail_a_run_is_warned_or_its_intervals_cover_the_truth(paths):
    quiet = coverage_trials.trials(paths, seeds=30)
    covered = [errors for runs in quiet.values() for errors, _ in runs]
    assert np.mean(covered) >= 0.9 if paths > 400 else not covered
    assert not quiet["euler", "X^4"] and not quiet["milstein", 4]


def test_the_rates_interval_respects_shared_paths():
    """Here each path's error is almost C·h, with C random: the errors are uncertain, and their slope is not."""
    model = rtm.Model(state={"X": "normal(0, 1)"}, drift={"X": "-X"}, exact={"X": "initial(X)*exp(-t)"})
    study = rtm.run(model=model, schemes="euler", n="64..512", paths=100, reference="exact")
    errors, rates = rtm.errors(study), rtm.rates(study)
    assert (errors.high / errors.low > 1.2).all() and rates.high - rates.low < 1e-9


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"p": 0.5}, "from 1"), ({"kind": "fnal"}, "did you mean 'final'"), ({"fit": (5, 6)}, "widen")],
)
def test_bad_requests(ds, options, cause):
    with pytest.raises(BadInput, match=cause):
        rtm.rates(ds, **options)


def test_the_sup_interval_covers_an_error_that_is_level_in_time():
    """Euler on dX = −X dt + dw is a linear filter of the increments, so its error is known; every time competes."""
    model, n, fine = rtm.Model(T=64, state={"X": 0}, drift={"X": "-X"}, diffusion={"X": {"w": 1}}), 256, 1024
    study = rtm.run(
        model=model,
        schemes="euler",
        n=n,
        paths=256,
        batch=256,
        seeds=range(100),
        reference={"n": fine, "scheme": "euler"},
    )
    age = np.arange(fine)
    truth = np.sqrt((((1 - 64 / n) ** (age // 4) - (1 - 64 / fine) ** age) ** 2).sum() * 64 / fine)
    found = rtm.errors(study, by="seed")
    assert found.error.mean() > 1.05 * truth
    assert ((found.low < truth) & (truth < found.high)).mean() >= 0.9


def test_weak_rates_leave_out_what_the_reference_distorts():
    study = rtm.run(
        schemes="randomized_clipped_milstein",
        n="2^7..2^14",
        paths=128,
        reference={"n": 2**17, "scheme": "randomized_tamed_milstein"},
    )
    findings = analyse(study, weak=["V", "R", "log(V - 2.145)"])
    assert findings.weak[0].fit.rate.value == pytest.approx(1, abs=0.15)
    for curve in findings.weak[:2]:  # as n grows, what is measured tends to the reference's own bias
        assert curve.reference_error == pytest.approx(abs(2 * curve.bias.value[-1] - curve.bias.value[-2]), rel=0.1)
    assert findings.weak[1].fit.used.sum() == 1  # that bias is 21% of the error at n = 256 already
    weak = {caution.code for caution in findings.cautions if "weak error" in caution.message}
    assert weak >= {"inaccurate_reference", "not_finite"}


def test_results_can_be_saved(ds):
    rates = rtm.rates(ds.isel(path=slice(10)))
    rates.to_netcdf("rates.nc", engine="scipy")
    assert "few_paths" in xr.load_dataset("rates.nc").attrs["warnings"]
