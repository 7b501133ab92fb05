"""Units and origins are the user's business: they change no error, rate, verdict or cost."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import in_other_units, scalar

import rtm
from rtm.model.definition import equation_of
from rtm.solver import walk
from rtm.solver.sources import noise_cost
from rtm.study.settings import resolve
from rtm.theory import closed_form
from rtm.theory.hypotheses import probe

SOLVED = {
    "well": scalar("X - X^3 + sin(6*t)", "0.3*X"),
    "pendulum": rtm.Model(
        T=2, state={"q": 2, "v": 0}, drift={"q": "v", "v": "-4*sin(q) - v^3"}, diffusion={"v": {"w": "0.3*cos(q)"}}
    ),
    "crossed": rtm.Model(  # three states, and noise that does not commute
        state={"A": 1, "B": "normal(0.5, 0.1)", "C": 0},
        drift={"A": "A - A^3", "B": "C - B", "C": "A - C^3"},
        diffusion={"A": {"u": "0.4*B"}, "B": {"v": "0.4*A"}},
    ),
}
PROBED = [
    *SOLVED.values(),
    rtm.Model("rough_well"),
    scalar("1 - 0.5*sign(X - 1)", 1, start=0),
    scalar("-X", "sqrt(1 + X^2)"),
    scalar("0.5*(0.04 - X)", "sqrt(max(X, 0))", start=0.04),
    scalar("(1 - X)/(T - t)", 1),
    scalar("where(t < 0.3, 1, 0) - X", "abs(X - 9)", holder=1),
    rtm.Model(state={"X": 1, "Y": 0.1}, drift={"X": "-(X - Y)^3", "Y": "(X - Y)^3"}, diffusion={"X": {"w": 0.3}}),
    rtm.Model(state={"X": 1, "Y": 0}, drift={"X": "Y", "Y": "5*(1 - X^2)*Y - X"}, diffusion={"Y": {"w": 0.3}}),
]
powers = st.floats(-15, 15).map(lambda power: 10.0**power)
units = st.tuples(
    st.floats(-12, 9).map(lambda power: 10.0**power),
    st.lists(powers, min_size=3, max_size=3),
    st.lists(st.floats(-1e3, 1e3), min_size=3, max_size=3),
)
EXTREMES = (1e-12, [1e15, 1e-15, 1], [0, 1e3, -7]), (1e9, [1e-15, 1e15, 1e-9], [-1e3, 0, 300])
names = itertools.count()


def verdicts(model):
    found = probe(equation_of(model), tuple(model.params.values()))
    return list(found.violated), found.superlinear, found.beta, found.xi


@pytest.mark.parametrize("model", PROBED, ids=range(len(PROBED)))
@settings(max_examples=8)
@given(units)
@example(EXTREMES[0])
@example(EXTREMES[1])
def test_the_probes_keep_their_verdicts(model, units):
    assert verdicts(in_other_units(model, *units)) == verdicts(model)


def study(model):
    """Its errors by state, its rates for each state, and the work of its walks, in normals and steps."""
    cost, solve = [], walk.walk

    def counted(program, paths, increments, cells, outs, stop):
        noise = max(noise_cost(program, increments, program.steppers[cell.scheme].sources) for cell in cells)
        cost.append(paths.count * (noise + sum(cell.n for cell in cells)))
        return solve(program, paths, increments, cells, outs, stop)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rtm.solver.simulate.walk", counted)
        common = {"n": "16..128", "paths": 64, "times": 8, "reference.n": 4096, "out": f"s{next(names)}"}
        ds = rtm.run(model=model, schemes=["euler", "implicit_milstein"], **common).load()
    rates = [rtm.rates(ds.sel(state=[state])).rate.values for state in model.states]
    return rtm.errors(ds, by="state").error.values, np.array(rates), sum(cost)


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVED)
def test_plain_and_implicit_schemes_keep_their_errors_rates_and_cost(name):
    """With the default reference. A long T needs fewer area terms, which gives other areas and costs less."""
    errors, rates, cost = study(in_other_units(SOLVED[name]))

    @settings(max_examples=3)
    @given(units)
    @example(EXTREMES[0])
    @example(EXTREMES[1])
    def check(units):
        time, scales, _ = units
        found, found_rates, found_cost = study(in_other_units(SOLVED[name], *units))
        same_noise = name != "crossed" or time < 1 / 16 or time == 1
        np.testing.assert_allclose(found / scales[: found.shape[-1]], errors, rtol=1e-5 if same_noise else 0.1)
        np.testing.assert_allclose(found_rates, rates, atol=1e-5 if same_noise else 0.03)
        assert found_cost <= 2 * cost if time < 1 / 16 or time >= 1 else found_cost <= 4 * cost
        assert found_cost == cost or not same_noise

    check()


@pytest.mark.parametrize("time", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("factor", "wrong"), [(1, False), (1.001, True)])
def test_a_closed_form_is_judged_alike(time, factor, wrong):
    exact = {"X": f"1e6 + exp({factor}*-t/tick - t/tick/8 + w/sqrt(tick)/2)"}
    model = scalar("(1e6 - X)/tick", "(X - 1e6)/sqrt(tick)/2", 1e6 + 1, T=time, params={"tick": time}, exact=exact)
    assert bool(closed_form.fault(equation_of(model), (time,))) == wrong


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        *((name, "clipped") for name in ("fitzhugh_nagumo", "rough_well", "gbm", "ginzburg_landau", "lorenz96")),
        (scalar("(1 - X)/(T - t)", 1), "clipped"),
        (scalar("-1e4*X", 1, start=0), "clipped"),
        (in_other_units(rtm.Model("gbm"), 1e-9), ""),
        (scalar("1e9", 1, start=0), ""),
        (scalar("1/cosh((t - 0.61)/1e-5)^2/1e-5"), ""),
        (scalar("-X^3", start=100), "implicit"),
        (scalar("1e7*(sin(t) - X)", 1e-3, start=0), "implicit"),
        (rtm.Model("gbm", params={"a": [0.5, -1e4]}), ""),
    ],
)
def test_the_automatic_reference(model, scheme, caplog):
    chosen = resolve({"model": model, "schemes": "euler"}, "").study.reference_scheme
    assert chosen == "_".join(filter(None, ("randomized", scheme, "milstein")))
    assert (f"the reference is {chosen}, since" in caplog.text) == (scheme != "clipped")


def test_an_extension_keeps_the_reference_and_the_audit_then_objects():
    common = {"model": "gbm", "schemes": "implicit_euler", "n": "8..32", "reference": {"n": 256, "scheme": "auto"}}
    rtm.run(**common, **{"model.params.a": [0.5]}, paths=100, out="s")
    ds = rtm.run(**common, **{"model.params.a": [-200]}, out="s")
    assert ds.attrs["settings"]["reference"]["scheme"] == "randomized_clipped_milstein"
    assert "inaccurate_reference: implicit_euler (a = -200)" in rtm.rates(ds).attrs["warnings"]
