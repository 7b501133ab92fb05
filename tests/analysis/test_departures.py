"""Newton's method keeps to a domain, and paths that leave one, or cross a pole, are counted and warned of."""

import json
import warnings

import numpy as np
import pytest
from support import assert_same_paths, scalar

import rtm
from rtm.model.definition import equation_of
from rtm.noise.source import Draws
from rtm.scheme.definition import shipped_rule
from rtm.step.stepping import change

pytestmark = pytest.mark.filterwarnings("ignore::rtm.StudyWarning")
BESSEL = scalar("1/X", "1", start=0.4)  # the length of a Brownian motion in three dimensions
INSIDE = rtm.Model(BESSEL, domain=["X > 0"])
STUDY = {"schemes": "implicit_euler", "n": "8..64", "times": 8, "paths": 1000, "reference.n": 4096}
AS_SLOPE = {
    "name": "as_slope",
    "stages": {"k": "drift(t + h, x + noise(t, x) + h*k)"},
    "next": "x + noise(t, x) + h*k",
}


def positive_root(z, h):
    """The root y > 0 of y = z + h/y."""
    return (z + np.sqrt(z**2 + 4 * h)) / 2


def by_hand(ds, start, wall_speed=0.0):
    """Implicit Euler for the Bessel process at n = 8, by (path, time, noise), as the distance from a moving wall."""
    dw = np.diff(ds.brownian.isel(seed=0).values, axis=1)
    x = [np.full(dw[:, 0].shape, start)]
    for k in range(8):
        x.append(positive_root(x[-1] + dw[:, k] - wall_speed / 8, 1 / 8))
    return np.stack(x, axis=1)


def solution(ds, **labels):
    return ds.solution.sel(**labels).isel(seed=0, scheme=0).values


def cautions_of(ds):
    """The StudyWarnings of a dataset's final errors, by their codes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rtm.errors(ds, kind="final")
    return {str(each.message).split(":")[0]: each.message for each in caught if each.category is rtm.StudyWarning}


def mended(cli, ds, store="s.zarr"):
    """The study that the advice of `left_domain` asks for, which must not have that warning."""
    cli("run", f"study={store}", *cautions_of(ds)["left_domain"].settings, "out=new.zarr", "report=false")
    new = rtm.open_study("new.zarr")
    assert "left_domain" not in cautions_of(new)
    return new


@pytest.mark.parametrize("scheme", ["implicit_euler", pytest.param(AS_SLOPE, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("unit", "origin", "speed"), [(1, 0, 0), (-1e-9, 3e-8, 0), (1, 0, 5)])
def test_newton_takes_the_root_inside(scheme, unit, origin, speed):
    fields = {"define": {"x": f"(X - {origin})/({unit}) - {speed}*t"}, "domain": ["x > 0"]}
    model = scalar(f"{unit}/x", unit, start=origin + 0.4 * unit, **fields)
    ds = rtm.run(model=model, out="s.zarr", **STUDY | {"schemes": [scheme], "n": 8, "reference.n": 64})
    found = (solution(ds, n=8) - origin) / unit - speed * ds.time.values[:, None]
    np.testing.assert_allclose(found, by_hand(ds, 0.4, speed), rtol=1e-8)


@pytest.mark.parametrize("count", [2, 3, "index"])
def test_newton_takes_the_root_inside_for_several_states(count):
    if count == "index":
        fields = {"index": {"i": "1..20"}, "state": {"u[i]": 0.4}, "equations": ["du[i] = 1/u[i] dt + dW[i]"]}
        model = rtm.Model(**fields, domain=["u[i] > 0"])
    else:
        names = "XYZ"[:count]
        equations = [f"d{x} = 1/{x} dt + dW{k}" for k, x in enumerate(names, 1)]
        model = rtm.Model(state=dict.fromkeys(names, 0.4), equations=equations, domain=[f"{x} > 0" for x in names])
    ds = rtm.run(model=model, out="s.zarr", **STUDY | {"n": 8, "paths": 200, "reference.n": 64})
    np.testing.assert_allclose(solution(ds, n=8), by_hand(ds, 0.4), rtol=1e-8)
    assert (ds.reference > 0).all()


def test_newton_in_numpy_takes_the_root_inside():
    equation, dw = equation_of(INSIDE), np.linspace(-3, 3, 61)[:, None]
    at = equation.values((), 0.0, np.array([[0.4]]))
    found = 0.4 + change(equation, shipped_rule("implicit_euler"), at, 0.0, 0.01, Draws(dw, 0.5))
    np.testing.assert_allclose(found, positive_root(0.4 + dw, 0.01), rtol=1e-11)


def test_a_step_with_no_root_inside_takes_the_one_outside_and_is_counted(cli):
    model, study = scalar("-X", "1.2*X"), STUDY | {"n": "8..128", "reference.n": 2**13}
    free = rtm.run(model=model, out="free.zarr", **study)
    ds = rtm.run(model=rtm.Model(model, domain=["X > 0"]), out="s.zarr", **study)
    np.testing.assert_allclose(ds.solution, free.solution, rtol=1e-7, atol=1e-12)
    negative = (free.solution <= 0).any(("time", "state")).sum(("seed", "path")).values
    assert negative[0, 0] > 10 and (rtm.errors(ds).left_domain == negative).all()
    assert not rtm.errors(free).left_domain.any()
    assert (mended(cli, ds).solution > 0).all()


def test_crossings_are_counted_on_all_paths_and_the_advice_gives_the_true_error(cli):
    ds = rtm.run(model=BESSEL, out="s.zarr", **STUDY)
    negative = (ds.solution < 0).any(("time", "state")).sum(("seed", "path")).values
    assert negative[0, 0] > 50 and (rtm.errors(ds).left_domain == negative).all()
    records = json.loads(cli("report", "s.zarr", "--json").out)["errors"]
    assert [record["left_domain"] for record in records] == negative[0].tolist()
    found = cautions_of(ds)
    assert "model.domain=[X > 0]" in found["left_domain"].settings
    assert "The errors stand" not in str(found["outside_theorem"])
    new = mended(cli, ds)
    np.testing.assert_allclose(solution(new, n=8), by_hand(new, 0.4), rtol=1e-8)


def test_the_errors_stand_when_nothing_doubts_them():
    ds = rtm.run(model=scalar("3/X", "1", domain=["X > 0"]), out="s.zarr", **STUDY)
    assert "The errors stand." in str(cautions_of(ds)["outside_theorem"])


@pytest.mark.parametrize(
    "model",
    [
        scalar("-2*tan(X)", "1.5", start=0.5),
        scalar("2e-12/(X - 3e-5) - 2e-12/(3.3e-5 - X)", "1.2e-6", start=3.1e-5),
        rtm.Model(state={"X": 0.3, "Y": 0}, equations=["dX = 1/(X - Y) dt + dW1", "dY = 1/(Y - X) dt + dW2"]),
        rtm.Model(index={"i": "1..15"}, state={"u[i]": 0.5}, equations=["du[i] = (2/u[i] - mean(j, u[j])) dt + dW[i]"]),
    ],
)
@pytest.mark.slow
def test_an_explicit_scheme_is_replaced_by_one_that_keeps_to_the_domain(model, cli):
    ds = rtm.run(model=model, out="s.zarr", **STUDY | {"schemes": "euler", "paths": 400})
    new = mended(cli, ds)
    assert new.scheme.values.tolist() == ["implicit_euler"]
    assert 0.7 < rtm.rates(new, kind="final").rate.item() < 1.1  # additive noise gives order 1 in the limit


def test_a_steep_pole_needs_only_the_domain():
    ds = rtm.run(model=scalar("(12/X^13 - 6/X^7 - X)/10", "1", start=1.2), out="s.zarr", **STUDY)
    settings = cautions_of(ds)["left_domain"].settings
    assert [each for each in settings if not each.startswith("reference.")] == ["model.domain=[X > 0]"]


def test_a_root_of_a_negative_number_gets_one_warning():
    model = scalar("2*(0.04 - X)", "0.3*sqrt(X)", start=0.04, domain=["X >= 0"])
    found = cautions_of(rtm.run(model=model, out="s.zarr", **STUDY | {"schemes": "euler"}))
    assert "diverged" in found and "left_domain" not in found


def test_particles_that_pass_each_other_are_counted():
    equations = ["dX[i] = sum(j, where(j == i, 0, 1/(X[i] - X[j]))) dt + dW[i]"]
    model = rtm.Model(index={"i": "1..4"}, state={"X[i]": "i/2"}, equations=equations)
    ds = rtm.run(model=model, out="s.zarr", **STUDY | {"schemes": "euler", "paths": 200})
    disordered = (ds.solution.diff("state") < 0).any(("time", "state")).sum(("seed", "path")).values
    assert disordered[0, 0] > 10 and (rtm.errors(ds).left_domain == disordered).all()
    assert "domain: [" in str(cautions_of(ds)["left_domain"])
    ordered = rtm.Model(model, boundary={"X": [-1e9, 1e9]}, domain=["X[i] < X[i+1]"])
    ds = rtm.run(model=ordered, out="ordered.zarr", **STUDY | {"paths": 200})
    assert (ds.solution.diff("state") > 0).all() and (ds.reference.diff("state") > 0).all()


@pytest.mark.parametrize("drift", ["-X/(1 - exp(-X))", "-X + sin(X)/X", "-0.2*X/sin(X)"])
def test_a_removable_zero_may_be_crossed(drift):
    ds = rtm.run(model=scalar(drift, "0.4", start=0.1), out="s.zarr", **STUDY | {"schemes": "euler"})
    assert (ds.solution < 0).any() and not rtm.errors(ds).left_domain.any()


def test_times_inside_a_step_do_not_count():
    ds = rtm.run(model=INSIDE, out="s.zarr", **STUDY | {"times": 64})
    assert (ds.solution < 0).any() and not rtm.errors(ds).left_domain.any()


def test_a_domain_that_the_solution_leaves_and_a_rare_start_outside():
    ds = rtm.run(model=scalar("-X", "1", domain=["X > 0"]), out="s.zarr", **STUDY)
    assert "the solution itself may reach the edge" in str(cautions_of(ds)["left_domain"])
    model = scalar("-X", start="normal(1, 0.36)", domain=["X > 0"])
    ds = rtm.run(model=model, out="rare.zarr", **STUDY | {"paths": 4000})
    assert "random start values" in str(cautions_of(ds)["left_domain"])


def test_a_selection_of_states_says_that_it_cannot_count():
    model = rtm.Model(state={"X": 0.4, "Y": 0}, equations=["dX = 1/X dt + dW", "dY = X dt"])
    found = rtm.errors(rtm.run(model=model, out="s.zarr", **STUDY).sel(state=["Y"]))
    assert found.left_domain.isnull().all() and "cross a pole" in found.attrs["notes"]


def test_workers_count_the_same():
    from dask.distributed import Client

    ds = rtm.run(model=BESSEL, out="s.zarr", **STUDY)
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        assert rtm.errors(ds, client=client).left_domain.equals(rtm.errors(ds).left_domain)


def test_a_store_keeps_its_domain_through_a_sweep_an_extension_and_verification(cli):
    model = scalar("1/(X - a)", "1", start=0.4, params={"a": [0, 0.2]}, domain=["X > a"])
    rtm.run(model=model, out="s.zarr", **STUDY | {"paths": 100})
    cli("run", "out=s.zarr", "paths=200", "model.params.a=[0.1]", "report=false")
    ds = rtm.open_study("s.zarr")
    assert_same_paths(
        ds, rtm.run(model=rtm.Model(model, params={"a": [0, 0.1, 0.2]}), out="whole.zarr", **STUDY | {"paths": 200})
    )
    assert (ds.solution > ds.a).all()
    assert cli("verify", "s.zarr").status == 0
    assert "domain: [X > a]" in cli("check", "s.zarr").out
    with pytest.raises(ValueError, match=r"model\.domain is"):
        rtm.run(out="s.zarr", **{"model.domain": ["X > -1"]})
