"""A model with an index against the same model written out."""

import ctypes
from pathlib import Path

import numpy as np
import oracle
import pytest
from by_hand import written_out
from hypothesis import given, settings
from hypothesis import strategies as st
from support import small

import rtm
from rtm.model.definition import equation_of
from rtm.scheme.definition import shipped_rule
from rtm.solver import walk
from rtm.solver.codegen import step_source
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop
from rtm.step.coupling import coupling
from rtm.study.definition import parsed_study
from rtm.study.settings import resolve
from rtm.sweep.plan import program_for
from rtm.theory.hypotheses import probe
from rtm.theory.reference import stiffness

CHAIN = {  # two fields and a single state; every kind of end, of subscript, of sum and of noise that commutes
    "T": 0.5,
    "params": {"N": 3, "a": 0.7},
    "index": {"i": "1..N"},
    "boundary": {"u": ["sin(3*t) + Z", "reflect"], "v": "periodic"},
    "define": {"flux[i]": "a*(u[i+1] - u[i])", "m": "mean(j, u[j]*v[j])"},
    "state": {"u[i]": "normal(i/N, 0.1) + uniform(0, 0.2)", "Z": "normal(0.3, 0.1)", "v[i]": "cos(i)"},
    "drift": {
        "u[i]": "flux[i] - flux[i-1] - u[i]^3 + m + v[N + 1 - i]",
        "Z": "v[2] - Z + sum(j, j*u[j])/9",
        "v[i]": "v[i-2]*Z + mean(j, sin(v[j] - v[i])) + sum(j, tanh(u[j] - v[i]*j))/5 + t*u[1]",
    },
    "diffusion": {"u[i]": {"w[i]": "0.3*u[i]", "c": "0.1*u[i]", "b[i]": "0.2*u[i]"}, "Z": {"z": "0.2*Z"}},
    "superlinear": {"u[i]": "-u[i]^3"},
    "growth": 2,
}
RING = {  # noises that do not commute: with a neighbour's, with their own site's other one, and with a common one
    "params": {"r": -0.4},
    "index": {"k": "0..3"},
    "boundary": {"x": "periodic"},
    "state": {"x[k]": "1 + k/4"},
    "define": {"pull[k]": "k*x[k]"},
    "drift": {"x[k]": "x[k+1] - x[k]^3 + pull[k-1]/4"},
    "diffusion": {"x[k]": {"w[k]": "0.3*x[k-1]", "b[k]": "0.2*cos(x[k])", "c": "0.1*mean(j, x[j]^2)"}},
}
ROD = {
    "index": {"i": "1..5"},
    "boundary": {"u": 0},
    "inputs": {"I": {"time": [0, 0.3, 1], "value": [0, 2, 1]}},
    "state": {"u[i]": "sin(i)"},
    "drift": {"u[i]": "4*(u[i-1] - 2*u[i] + u[i+1]) - u[i]^3 + i*I(t) + mean(j, I(t)*u[j])"},
    "diffusion": {"u[i]": {"w[i]": "0.3 + t*i"}},
}
DIAGONAL = ROD | {"diffusion": {"u[i]": {"w[i]": "0.3*u[i] + 0.1*i"}}}
ONE_NUMBER = {"stages": {"s": "1/(1 + h*norm(drift(t, x + s*h*x)))"}, "next": "x + s*h*drift(t, x) + noise(t, x)"}
DERIVATIVE_FREE = {
    "stages": {"y": "x + sqrt(h)*diffusion(t, x)"},
    "next": "x + h*drift(t, x) + noise(t, x) + sum((diffusion(t, y) - diffusion(t, x))*(dw^2 - h))/(2*sqrt(h))",
}


def paths(model, scheme, n=4, times=8, finest=None):
    """At the steps and between them."""
    finest = finest or times
    given = {"n": n, "paths": 3, "seeds": 1, "times": times, "xi": None}
    study = parsed_study(model, given | {"schemes": [scheme], "reference": {"n": finest, "scheme": scheme}})
    cell = study.point(()).cell(study.reference_scheme, n)
    return simulate(program_for(study), [cell], Paths(1, 0, 3, finest, times), Stop())[0][0]


def assert_as_written_out(fields, scheme, **grid):
    indexed, plain = rtm.Model(fields), rtm.Model(written_out(fields))
    assert (indexed.states, indexed.noises) == (plain.states, plain.noises)
    assert equation_of(indexed).noise_class == equation_of(plain).noise_class
    found, expected = paths(indexed, scheme, **grid), paths(plain, scheme, **grid)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("fields", "scheme"),
    [
        (CHAIN, "randomized_tamed_milstein"),
        (CHAIN | {"params": {"N": 2, "a": 0.7}}, "implicit_euler"),
        (RING, "clipped_milstein"),
        (RING | {"calculus": "stratonovich", "correlation": {"w[k]": {"b[k]": "r"}}, "positive": ["x"]}, "euler"),
        (ROD, "shark"),
    ],
)
def test_kernels_give_what_the_written_out_model_gives(fields, scheme):
    assert_as_written_out(fields, scheme)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "scheme"),
    [
        *((CHAIN, name) for name in ("balanced_euler", "projected_milstein", "kruse_wu_milstein", "split_step_euler")),
        *((RING, name) for name in ("randomized_implicit_milstein", DERIVATIVE_FREE, ONE_NUMBER)),
        (RING | {"diffusion": {"x[k]": {"w[k]": "0.3*mean(j, sin(x[j] - k*x[k]))"}}}, "milstein"),
        (RING | {"index": {"k": "0..13"}, "diffusion": {"x[k]": {"w[k]": "0.1*x[k+2]"}}}, "implicit_milstein"),
        *((DIAGONAL, name) for name in ("sriw1", "integral_milstein")),
    ],
)
def test_so_does_every_word_of_the_notation(fields, scheme):
    assert_as_written_out(fields, scheme, n=8, times=16)


@pytest.mark.parametrize(
    "scheme", ["euler", pytest.param("kruse_wu_milstein", marks=pytest.mark.slow), "implicit_euler"]
)
@pytest.mark.parametrize("times", [2, 8])
def test_kernels_stay_within_their_buffers(scheme, times, monkeypatch):
    rows, fences = walk.Memory.rows, []

    def fenced(memory, count):
        address = rows(memory, count + 64)
        fences.append(
            (memory, np.ctypeslib.as_array((ctypes.c_double * 4096).from_address(int(address + 512 * count))))
        )
        fences[-1][1][:] = 7
        return address

    monkeypatch.setattr(walk.Memory, "rows", fenced)
    assert np.isfinite(paths(rtm.Model(CHAIN | {"params": {"N": 2, "a": 0.7}}), scheme, times=times, finest=8)).all()
    assert all((fence == 7).all() for _, fence in fences)


@pytest.mark.parametrize("width", [7, 10, 11, 49])
def test_a_subscript_is_worked_out_as_in_whole_numbers(width):
    i, fields = np.arange(100), {"index": {"i": "0..99"}, "boundary": {"u": "periodic"}, "state": {"u[i]": "i"}}
    for text, expected in {
        "floor((i - 1)/M) + 1": (i - 1) // width + 1,
        "floor((99 - i)/M)": (99 - i) // width,
        "ceil(i/M)": -(-i // width),
        "(i - mod(i, M))/M": i // width,
        "i*(i + 1)*(i + 2)/6": i * (i + 1) * (i + 2) // 6,
    }.items():
        equation = equation_of(rtm.Model(fields | {"params": {"M": width}, "drift": {"u[i]": f"u[{text}]"}}))
        np.testing.assert_array_equal(equation.drift_at((width,), 0, 1.0 * i), expected % 100)


@pytest.mark.parametrize(
    ("drift", "noises", "noise_class", "xi", "violated"),
    [
        ("-u[i]", {"w[i]": "u[i+9] - u[i+8]"}, "general", 0, []),
        ("-u[i]", {"a": "u[10]*i", "b": "u[12]*i"}, "general", 0, []),
        ("-u[i]", {"a": "u[i] + mean(j, u[j])", "b": "u[i]"}, "commutative", 0, []),
        ("(u[10] - u[12])^3", {"w[i]": "u[i]", "c": "u[i]"}, "commutative", 2, ["one-sided Lipschitz drift"]),
        ("u[i+8]^3", {}, "none", 2, ["one-sided Lipschitz drift"]),
        (" + ".join(f"(u[i{k:+}] - u[i])^3" for k in (-8, -1, 1, 8)), {"w[i]": 1}, "additive", 2, []),
    ],
)
def test_a_section_keeps_distant_elements_apart(drift, noises, noise_class, xi, violated):
    fields = {"index": {"i": "1..40"}, "boundary": {"u": "periodic"}, "state": {"u[i]": "sin(i)"}}
    equation = equation_of(rtm.Model(fields | {"drift": {"u[i]": drift}, "diffusion": {"u[i]": noises}}))
    assert (equation.noise_class, equation.xi, list(probe(equation, ()).violated)) == (noise_class, xi, violated)


def _terms(indices):
    subscripts = [*indices, *(f"{i}{shift:+}" for i in indices for shift in (-7, -2, -1, 1, 3)), "3", "N+1"]
    subscripts += [f"N+2-{i}" for i in indices] + [f"floor({i}/2)" for i in indices]
    elements = st.builds("{}[{}]".format, st.sampled_from("uv"), st.sampled_from(subscripts))
    leaves = st.one_of(elements, elements, st.sampled_from([*indices, "Z", "t", "0.3"]))
    if len(indices) < 3:
        j = "jk"[len(indices) - 1]
        leaves |= st.builds(f"{{}}({j}, {{}})".format, st.sampled_from(["sum", "mean"]), _terms([*indices, j]))
    forms = st.sampled_from(["({} + {})", "({} - {})", "{}*{}", "sin({} - {})", "cos({} + {})", "tanh({}*{})"])
    return st.recursive(leaves, lambda parts: st.builds(str.format, forms, parts, parts), max_leaves=4)


_ENDS = st.sampled_from(["periodic", "reflect", 0, "1 + t", ["reflect", "Z"], [2, "reflect"]])
GENERATED = st.builds(
    lambda last, ends, terms: {
        "T": 0.1,
        "params": {"N": last},
        "index": {"i": "2..N"},
        "boundary": dict(zip("uv", ends)),
        "state": {"u[i]": "normal(0, 0.3)", "Z": 0.4, "v[i]": "1/i"},
        "drift": {"u[i]": terms[0], "v[i]": terms[1], "Z": "mean(j, u[j+1])"},
        "diffusion": {"v[i]": {"w[i]": f"0.1*{terms[2]}", "c": "0.2*v[i]"}},
    },
    st.integers(2, 5),
    st.tuples(_ENDS, _ENDS),
    st.tuples(*[_terms(["i"])] * 3),
)


@settings(max_examples=25)
@given(GENERATED, st.booleans())
@pytest.mark.slow
def test_any_subscripts_boundaries_and_sums_mean_what_they_say(fields, stratonovich):
    fields |= {"calculus": "stratonovich"} if stratonovich else {}
    indexed, plain = (equation_of(rtm.Model(each)) for each in (fields, written_out(fields)))
    at = (fields["params"]["N"],), np.array([0.2, 0.7]), np.random.default_rng(0).standard_normal((2, plain.size))

    def diffusion(equation):
        matrix = np.zeros((2, equation.size, equation.noise_count))
        matrix[:, equation.driven, equation.driving] = equation.rho_at(*at)
        return matrix

    for equation in indexed, indexed.section:
        np.testing.assert_allclose(equation.drift_at(*at), plain.drift_at(*at), rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(diffusion(equation), diffusion(plain), rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(equation.slopes(*at), plain.slopes(*at), rtol=1e-11, atol=1e-11)
    assert set(plain.pairs) <= set(indexed.pairs)


@pytest.mark.slow
@settings(max_examples=3)
@given(GENERATED)
def test_and_so_they_do_in_kernels(fields):
    assert_as_written_out(fields, "implicit_milstein", n=4, times=4)


@pytest.mark.parametrize("scheme", ["tamed_milstein", pytest.param("balanced_euler", marks=pytest.mark.slow)])
def test_each_particle_is_tamed_by_itself(scheme):
    """The states with no index are one more particle."""
    fields = {
        "index": {"i": "1..3"},
        "particles": True,
        "state": {"q[i]": "i", "Y": 3, "p[i]": "-1"},
        "drift": {"q[i]": "p[i]", "Y": "-Y^3", "p[i]": "mean(j, q[j]) + Y - q[i]^3"},
        "diffusion": {"p[i]": {"w[i]": 0.5}},
    }
    ds, h = rtm.solve(fields, scheme, n=8, paths=2, times=8), 1 / 8
    x, dw = ds.solution.values, np.diff(ds.brownian.values, axis=1)
    q, y, p = x[:, :-1, :3], x[:, :-1, 3:4], x[:, :-1, 4:]
    mu, noise = np.stack([p, q.mean(axis=2, keepdims=True) + y - q**3]), np.stack([0 * dw, 0.5 * dw])
    if scheme == "tamed_milstein":
        step, single = h * mu / (1 + (q**2 + p**2) ** 2 * h) + noise, -h * y**3 / (1 + y**4 * h)
    else:
        step, single = (h * mu + noise) / (1 + h * np.hypot(*mu) + 0.5 * abs(dw)), -h * y**3 / (1 + h * abs(y) ** 3)
    np.testing.assert_allclose(np.diff(x, axis=1), np.concatenate([step[0], single, step[1]], axis=2), atol=1e-13)


def test_particles_have_the_mean_and_the_distance_from_their_limit_that_theory_gives():
    a, b, sigma, count, many = -1.0, 0.8, 0.6, 10, 8000
    model = rtm.Model(
        params={"N": count, "a": a, "b": b, "sigma": sigma},
        index={"i": "1..N"},
        particles=True,
        state={"X[i]": 2, "L[i]": 2},
        equations=[
            "dX[i] = (a*X[i] + b*mean(j, X[j])) dt + sigma dw[i]",
            "dL[i] = (a*L[i] + b*2*exp((a + b)*t)) dt + sigma dw[i]",
        ],
    )
    x, limit = np.split(rtm.solve(model, "euler", n=1024, paths=many, times=1).solution.values[:, -1], 2, axis=1)
    u = (np.arange(10_000) + 0.5) / 10_000
    truths = 2 * np.exp(a + b), sigma**2 / count * np.mean((np.exp((a + b) * u) - np.exp(a * u)) ** 2)
    for values, truth in zip((x.mean(axis=1), ((x - limit) ** 2).mean(axis=1)), truths):
        assert abs(values.mean() - truth) < 4 * values.std() / many**0.5


def test_a_closed_form_with_an_index(cli):
    fields = {
        "index": {"i": "1..40"},
        "state": {"X[i]": "uniform(1, 2)"},
        "equations": ["dX[i] = X[i]*i/40 dw[i] + 0.5*X[i] dc"],
        "exact": {"X[i]": "initial(X[i])*exp(w[i]*i/40 + c/2 - ((i/40)^2 + 1/4)*t/2)"},
    }
    ds = rtm.solve(fields, "exact", n=4, paths=2)
    w, c, sigma = ds.brownian.drop_sel(noise="c").values, ds.brownian.sel(noise=["c"]).values, np.arange(1, 41) / 40
    growth = np.exp(w * sigma + c / 2 - (sigma**2 + 0.25) * ds.time.values[:, None] / 2)
    np.testing.assert_allclose(ds.solution, ds.solution.values[:, :1] * growth, rtol=1e-13)
    with pytest.raises(ValueError, match=r"does not solve.*X21 ="):
        rtm.solve(fields | {"exact": {"X[i]": "initial(X[i])*exp(w[i]*i/40 + c/2)"}}, "exact")


def _kuramoto(count):
    drift = {"a[i]": "i/N + mean(j, sin(a[j] - a[i]))"}
    return rtm.Model(params={"N": count}, index={"i": "1..N"}, state={"a[i]": "uniform(0, 6)"}, drift=drift)


def test_the_code_does_not_grow_with_the_index_and_a_sum_is_taken_once():
    for model in _kuramoto, lambda count: rtm.Model("allen_cahn", params={"N": count}):
        short, long = (step_source(equation_of(model(n)), shipped_rule("implicit_euler")) for n in (20, 10_000))
        assert short.count("\n") == long.count("\n") < 120
    assert equation_of(_kuramoto(10_000)).terms == 10_000


@pytest.mark.parametrize(
    ("drift", "end", "shape"),
    [
        ("u[i-1] + u[i+1]", 0, (1, 0)),
        ("u[i-1] + u[i+1]", "periodic", (1, 1)),
        ("u[i-30] + u[i+30]", "reflect", (30, 0)),
        ("mean(j, u[j]^2)*u[i] + u[1]", 0, (0, 2)),
    ],
)
def test_an_implicit_step_finds_the_band(drift, end, shape):
    model = rtm.Model(index={"i": "1..900"}, boundary={"u": end}, state={"u[i]": 1}, drift={"u[i]": drift})
    equation = equation_of(model)
    found = coupling(equation.drift, equation.x, [900], 900)
    assert (found.band, found.border) == shape


def test_a_large_model_is_probed_and_its_stiffness_found():
    model = rtm.Model("allen_cahn", params={"N": 10_000})
    params = tuple(model.params.values())
    assert not probe(equation_of(model), params).violated
    assert stiffness(equation_of(model), params, 1)[0] == pytest.approx(4 * 0.001 * 10_001**2, rel=0.01)
    wrong = rtm.Model(model, drift={"u[i]": "where(i == N, u[i]^3, -u[i]^3)"}, superlinear=None)
    assert "u10000 =" in probe(equation_of(wrong), params).violated["one-sided Lipschitz drift"].describe(wrong.states)


def test_lorenz96_is_ten_lines_and_keeps_its_released_fields():
    fields = rtm.Model("lorenz96", state={"x1": 8}).to_dict()
    assert set(fields) == {"name", "T", "params", "description", "state", "drift", "diffusion", "calculus"}
    assert fields["drift"]["x1"] == "(x2 - x49)*x50 - x1 + F" and fields["diffusion"]["x50"] == {"w50": "sigma*x50"}
    assert fields["params"] == {"F": 8, "sigma": 0.1} and list(fields["state"].values())[:2] == ["8", "normal(0, 1)"]


def test_declared_names_win_over_the_new_words():
    params = dict.fromkeys(["i", "sum", "mean", "erf", "mod", "heaviside", "index", "dw"], 2)
    plain = equation_of(rtm.Model(state={"X": 1}, params=params, drift={"X": "*".join(params)}))
    assert plain.drift_at((2,) * 8, 0, np.ones(1)) == 256
    fields = {"index": {"k": "1..2"}, "params": {"i": 3, "sum": 5}, "state": {"u[k]": 1}}
    indexed = equation_of(rtm.Model(fields | {"drift": {"u[k]": "i*sum + mean(j, j)"}}))
    assert indexed.drift_at((3, 5), 0, np.ones(2)).tolist() == [16.5, 16.5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary": None}, r"u\[[06]\] is outside 1..5.*boundary"),
        ({"boundary": {"u": "periodc"}}, "did you mean 'periodic'"),
        ({"boundary": {"v": 0}}, "no state with an index"),
        ({"params": {"N": [5, 9]}, "index": {"i": "1..N"}}, "-m model.params.N=5,9"),
        ({"index": {"i": "1..10001"}}, "limit of 10,000"),
        ({"index": {"i": "1..2.5"}}, "whole numbers"),
        ({"index": {"i": "5"}}, "not a range"),
        ({"index": {"j": "1..5"}}, "one index"),
        ({"drift": {"u[i]": "u"}}, r"write u\[i\]"),
        ({"drift": {"u[i]": "u[i/2]"}}, "not a whole number"),
        ({"drift": {"u[i]": "u[t]"}}, "holds a state or the time"),
        ({"drift": {"u[i]": "u[i, 1]"}}, "one index"),
        ({"drift": {"u[i]": "mean(u)"}}, r"write mean\(j, u\[j\]\)"),
        ({"drift": {"u[i]": "sum(I, u[1])"}}, "declared already"),
        ({"drift": {"u[i]": "w[i]"}}, "only in 'exact'"),
        ({"drift": {"u[1]": "0"}}, r"where\(i == 1"),
        ({"state": {"u3": 0}, "drift": {"u3": 0}}, r"where\(i == 3"),
        ({"state": {"Z": 0}, "drift": {"Z": "u[i]"}}, "i has no value here"),
        ({"state": {"Z": 0}, "diffusion": {"Z": {"w[i]": 1}}}, "a noise without one"),
        ({"diffusion": {"u[i]": {"w[i+1]": 1}}}, "the index alone"),
        ({"define": {"z": "normal(i, 1)"}, "state": {"u[i]": "z"}}, "one draw for all i"),
        ({"state": {"u[i]": "sum(j, normal(0, 1))"}}, "under 'define'"),
        ({"index": {"i": "1..3000"}, "drift": {"u[i]": "sum(j, tanh(u[j] - u[i]))"}}, "9,000,000 terms"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        rtm.Model(ROD, **changes)


def test_too_many_areas_are_refused_and_the_reference_does_without(cli):
    model = rtm.Model("mean_field_well", params={"N": 1000}, diffusion={"X[i]": {"w[i]": "mean(j, cos(X[j]))"}})
    with pytest.raises(ValueError, match="use Euler schemes"):
        rtm.solve(model, "milstein")
    study = resolve({"model": model, "schemes": ["tamed_euler"]}, "").study
    assert study.reference.is_euler and not study.rule(study.audit.schemes[1]).has_milstein_term


@pytest.mark.parametrize("count", [100, 600])
def test_many_noises_are_held_in_smaller_windows_and_keep_their_values(count):
    ds = rtm.solve(rtm.Model("mean_field_well", params={"N": count}), "euler", n=24, paths=70, seed=3, times=24)
    x, dw = ds.solution.values[:, :-1], oracle.increments(3, 70, 24, count, 1.0)
    step = (x.mean(axis=2, keepdims=True) - x**3) / 24 + 0.5 * x * dw
    np.testing.assert_allclose([np.diff(ds.brownian, axis=1), np.diff(ds.solution, axis=1)], [dw, step], atol=1e-12)


@pytest.mark.slow
def test_a_study_of_over_500_states_is_audited_reported_and_verified(cli):
    fields = {"index": {"i": "1..600"}, "state": {"X[i]": 1}, "equations": ["dX[i] = -X[i] dt + 0.5 dw[i]"]}
    ds = small(model=fields, paths=16, times=None, report=True, **{"reference.n": 256, "reference.scheme": "euler"})
    assert (ds.sizes["time"], ds.sizes["audit-part"], ds.attrs["layout"]["block"]) == (65, 1, 16)
    by_state, whole = rtm.errors(ds, kind="final", by="state"), rtm.errors(ds, kind="final")
    np.testing.assert_allclose(np.sqrt((by_state.error**2).sum("state")), whole.error)
    audited = ds["audit-error"].sel({"audit-grid": 1, "audit-measure": "peak"}).values.reshape(2, -1)[:, :16]
    np.testing.assert_allclose(np.sqrt((audited**2).mean(axis=1)), whole.error[0])
    assert "only the norm" in by_state.attrs["notes"] and rtm.errors(ds.sel(state=["X7"])).error.all()
    assert Path("s-report/states.png").exists() and Path("s-report/index.html").stat().st_size < 10**6
    assert "mean(j, X[j])" in cli("report", "s.zarr", "--weak", "mean(j, X[j])").out
    assert cli("verify", "s.zarr").status == 0
    huge = "model=allen_cahn", "model.params.N=10000", "schemes=implicit_euler", "paths=1", "reference.scheme=euler"
    assert "of memory" in cli("run", *huge, "model.drift.u[i]=u[N+1-i]", "~model.superlinear", "cluster=slurm").err


def test_a_boundary_that_differs_at_its_two_ends_is_typeset_and_reported():
    model = rtm.Model("allen_cahn", params={"N": 4}, boundary={"u": ["reflect", 1]})
    latex = model._repr_latex_()
    assert "reflected at the lower end" in latex and r"= 1\text{ above that range}" in latex
    small(model=model, report=True)
    assert Path("s-report/index.html").exists()
