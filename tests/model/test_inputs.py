"""Measured inputs: how they are read, what kernels make of them, and how a store keeps them."""

import shutil
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_paths, codes, scalar, small

import rtm
from rtm.expression.table import Table
from rtm.faults import Failure
from rtm.installation import CONF
from rtm.model.definition import equation_of
from rtm.solver.codegen import pointwise_source
from rtm.solver.simulate import pointwise
from rtm.theory import sampling
from rtm.theory.notes import notes

TIME, VALUE = [0, 0.25, 0.5, 0.75, 1], [1.5, -2, 1250.5, 0.003, 4]


def driven(table, drift="I(t) - X", **fields):
    return scalar(drift, inputs={"I": table}, **fields)


def test_a_table_must_cover_the_times_at_which_it_is_read(cli):
    Path("data").mkdir()
    Path("data/i.csv").write_text("t,I\n" + "".join(f"{t},{v}\n" for t, v in zip(TIME, VALUE)))
    Path("data/m.yaml").write_text("state: {X: 0}\nparams: {lag: 0}\ninputs: {I: i.csv}\ndrift: {X: I(t - lag)}")
    assert "ends at 1 (" in (err := cli("run", "model=data/m.yaml", "model.T=2").err) and "i.csv, line 6)" in err
    assert "from -0.5 to 0.5 at lag = 0.5" in cli("run", "model=data/m.yaml", "model.params.lag=[0,0.5]").err
    assert not Path("runs").exists()
    Path("j.csv").write_text("0,100\n1,200")
    for order in 1, -1:
        shown = cli("check", "data/m.yaml", *["model.inputs.I=j.csv", "model.inputs.I.between=previous"][::order]).out
        assert "from 100 to 200" in shown and "between: previous" in shown
    assert "marks a gap" in notes(driven((TIME, [1, 2, -9999, 3, 4])))[0]
    assert "other units" in notes(driven((np.linspace(0, 1000, 5), VALUE)))[0]


@pytest.mark.parametrize("between", ["linear", "previous"])
@pytest.mark.parametrize("is_even", [True, False])
def test_kernels_read_a_table_and_its_integral_as_numpy_does(between, is_even):
    random = np.random.default_rng(0)
    time = 7 + 1e-4 * np.arange(5000) if is_even else np.cumsum(10 ** random.uniform(-7, -2, 5000))
    value = random.standard_normal(len(time))
    equation = equation_of(driven({"time": time, "value": value, "between": between}, "I(t)"))
    (node,), (table,) = equation.drift, equation.inputs
    t = np.concatenate([time, random.uniform(time[0], time[-1], 5000)])
    row = np.searchsorted(time, t, "right") - 1
    at = np.interp(t, time, value) if between == "linear" else value[row]
    pieces = np.diff(time) * (value[:-1] + value[1:] if between == "linear" else 2 * value[:-1]) / 2
    area = np.append(0, np.cumsum(pieces))[row] + (t - time[row]) * (value[row] + at) / 2
    source = pointwise_source([node + 1000 * node.integral(*node.args)], [], node.args, equation=equation)
    found = pointwise(source, [], np.append(t, [np.nan, -np.inf, 1e300])[:, None], 1, [table])[:-3, 0]
    assert table.is_even == is_even
    np.testing.assert_allclose([found, table.at(t) + 1e3 * table.integral(t)], [at + 1e3 * area] * 2, atol=1e-9)


@pytest.mark.parametrize("scheme", ["randomized_milstein", "euler"])
def test_a_table_gives_what_its_formula_gives(scheme):
    """The steps of 0.1 start on the rows of J, though neither is a multiple of 0.1 to the last bit."""
    inputs = {
        "I": ([0, 0.3, 1], [0, 3, -0.5]),
        "J": {"time": np.arange(11) * 0.1, "value": range(11), "between": "previous"},
    }
    tables = scalar("I*X + J(t)", "0.1*X*I(1 - t)", "I(0.65)", inputs=inputs)
    tent = "min(10*({0}), 4.5 - 5*({0}))".format
    formulas = scalar(f"{tent('t')}*X + floor(10*t + 1e-14)", f"0.1*X*{tent('1 - t')}", 1.25)
    np.testing.assert_allclose(*(rtm.solve(m, scheme, n=10, paths=3).solution for m in (tables, formulas)), rtol=1e-12)


def test_the_integral_schemes_take_a_table_exactly():
    time = np.sort(np.append(np.random.default_rng(0).random(300), [0, 1]))
    model = driven((time, value := np.sin(900 * time)), "I(t) + 2*I(t/2)", diffusion=0)
    fine = np.union1d(time, 2 * time[time < 0.5])
    truth = np.trapezoid(np.interp(fine, time, value) + 2 * np.interp(fine / 2, time, value), fine)
    assert rtm.solve(model, "integral_euler", n=3, paths=1).solution[0, -1] == pytest.approx(1 + truth, abs=1e-13)


def test_a_store_needs_no_file_afterwards(cli):
    time = np.linspace(0, 1, 100)
    np.savetxt("a.csv", np.column_stack([time, np.cos(9 * time)]))
    ds = small(model=driven("a.csv"), report=True)
    other = small("t.zarr", model=driven("a.csv"), **{"model.inputs.I": pd.Series(time, index=time)})
    assert "model.inputs.I is 100 rows" in cli("run", "out=t.zarr", "model.inputs.I=a.csv").err
    assert_same_paths(rtm.run(study="t.zarr", out="u.zarr", **{"model.inputs.I": "a.csv"}), ds)
    Path("a.csv").unlink()
    plain = xr.open_zarr("s.zarr")
    np.testing.assert_array_equal([plain["input-I"], plain["input-I-time"]], [np.cos(9 * time), time])
    assert rtm.errors(plain).error.equals(rtm.errors(ds).error) and not other.reference.equals(ds.reference)
    assert_same_paths(rtm.run(study="s-report/study.yaml", out="again.zarr"), ds)
    grown = rtm.run(out="s.zarr", n=2, cluster={"workers": 1})
    assert_same_paths(grown.sel(n=[4, 8]), ds)
    assert cli("verify", "s.zarr").status == 0 and len((Path("s.zarr") / "zarr.json").read_text()) < 60_000
    shutil.copy("t.zarr/input-I/c.0", "s.zarr/input-I/c.0")
    assert "not the one that the study was run with" in cli("verify", "s.zarr").err
    Path("s.zarr/input-I/c.0").unlink()
    with pytest.raises(Failure, match="missing, and an input cannot be computed again"):
        rtm.open_study("s.zarr")


def roughness(time, value):
    return sampling.regimes(Table(time, value), sampling.Use(time[0], time[-1], 1.0))


def test_roughness_is_estimated_with_its_steps(cli):
    random, time = np.random.default_rng(0), np.linspace(0, 1e-6, 2**16 + 1)
    walk = 1e9 * np.cumsum(random.standard_normal(len(time)))
    some = np.sort(random.choice(len(time), 2**14, replace=False))
    assert [r.beta for r in roughness(time, walk)] == pytest.approx([0.5], abs=0.04)
    assert roughness(time[some], walk[some])[-1].beta == pytest.approx(0.5, abs=0.06)
    fine, *_, coarse = roughness(time, np.sin(6e6 * time) + 0.002 * random.standard_normal(len(time)))
    assert fine.beta < 0.1 and fine.longest < 1e-9 and coarse.beta > 0.9
    shown = cli("check", "fitzhugh_nagumo_table", "model.holder=1").out
    assert "I has 16,385 rows" in shown and "roughness β ≈ 0.4" in shown and "'holder' is 1, but the input I" in shown


def test_a_spike_that_the_reference_steps_over_is_noticed():
    value = np.where(np.arange(10**6 + 1) == 333_337, 1e6, 0.0)
    found = rtm.errors(small(model=driven((np.linspace(0, 1, len(value)), value)), **{"reference.n": 256}))
    assert "inaccurate_reference" in codes(found) and "pulse in the drift at t = 0.33333" in found.attrs["warnings"]


def test_the_shipped_table_is_what_its_title_says():
    (table,) = equation_of(rtm.Model(CONF / "model" / "fitzhugh_nagumo_table.yaml")).inputs
    expected = 0.5 + 2 * (1 - 2**-0.5) * oracle.takagi(np.arange(2**14 + 1) / 2**14, 0.5)
    np.testing.assert_allclose(table.value, expected, atol=5.1e-5)
