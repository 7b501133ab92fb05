"""Schemes that use the model's names, entries, Stratonovich's drift or the step before, against outside truth."""

from pathlib import Path

import numpy as np
import pytest
from equations import assert_steps_as
from knowing import KNOWING
from support import assert_same_paths, codes

import rtm

HARMONIC = rtm.Model("langevin", T=5, params={"kT": 1}, define={"force": "-q"})
SPLITTING = """uses: [q, p, force, gamma]
stages:
  kicked: p + h/2*force
  cooled: exp(-gamma*h)*kicked + sqrt(exprel(-2*gamma*h))*noise(t, x).p
  y: {p: cooled, q: q + h*(kicked + cooled)/2}
next: {p: cooled + h/2*force(t + h, y), q: y.q}
"""


@pytest.mark.parametrize("name", KNOWING)
def test_at_every_step_and_inside_steps(name):
    case, step, inside = KNOWING[name]
    assert_steps_as(case, name, step, n=24, times=72, inside=inside)


def test_stratonovichs_rules_have_the_errors_computed_independently():
    model = rtm.Model(state={"X": 1}, equations="dX = X/2 dt + X/2 ∘ dw", exact={"X": "exp((t + w)/2)"})
    ds = rtm.run(model=model, schemes=["heun", "midpoint"], n=[16, 64, 256], paths=200_000, times=1, reference="exact")
    truth = [[0.017584, 0.0043195, 0.0010745], [0.011494, 0.0025617, 0.00062146]]
    np.testing.assert_allclose(rtm.errors(ds, kind="final").error, truth, rtol=0.03)


def test_baoabs_mean_position_has_order_two():
    """The scheme is linear here, so its mean is its path without noise."""
    exact = np.exp(-2.5) * np.sin(5 * 0.75**0.5) / 0.75**0.5
    quiet = rtm.Model(HARMONIC, params={"kT": 0})
    errors = [rtm.solve(quiet, "baoab", n, 1).solution.values[0, -1, 0] - exact for n in (20, 40, 80)]
    np.testing.assert_allclose(errors, [-1.812e-3, -4.558e-4, -1.141e-4], rtol=1e-3)


def variances(model, scheme, n):
    paths = 100_000
    return rtm.solve(model, scheme, n, paths, times=1).solution.values[:, -1].var(axis=0), 4 * (2 / paths) ** 0.5


def test_stationary_variances_at_a_long_step():
    found, allowed = variances(rtm.Model(HARMONIC, T=32), "baoab", 64)
    np.testing.assert_allclose(found, [1, 1 - 0.5**2 / 4], rtol=allowed)
    well = rtm.Model(T=96, state={"X": 0}, equations="dX = -X dt + sqrt(2) dw")
    np.testing.assert_allclose(variances(well, "leimkuhler_matthews", 64)[0], 1, rtol=allowed)
    np.testing.assert_allclose(variances(well, "euler", 64)[0], 1 / (1 - 1.5 / 2), rtol=allowed)


def test_the_errors_in_the_root_of_a_cir_process():
    """The values are from a NumPy loop over 100,000 paths, against its own run at 2^11 steps."""
    model = rtm.Model("cir", state={"X": 0.04}, params={"sigma": 0.3})
    reference = {"n": 2**11, "scheme": "cir_square_root"}
    ds = rtm.run(model=model, schemes="cir_square_root", n=[8, 32, 128], paths=40_000, times=1, reference=reference)
    error = np.sqrt(((np.sqrt(ds.solution) - np.sqrt(ds.reference)) ** 2).mean("path")).isel(time=-1).squeeze()
    np.testing.assert_allclose(error, [8.44e-3, 2.456e-3, 6.49e-4], rtol=0.03)


def test_bdf2_has_order_two_without_noise():
    model = rtm.Model(state={"X": 1}, drift={"X": "-X^3"}, exact={"X": "1/sqrt(1 + 2*t)"})
    ds = rtm.run(model=model, schemes="bdf2", n="2^7..2^10", paths=1, reference="exact")
    assert rtm.rates(ds, kind="final").rate.item() == pytest.approx(2, abs=0.02)


@pytest.mark.slow
def test_a_sweep_changes_the_scheme_and_the_store_needs_no_file(cli):
    Path("mine.yaml").write_text(SPLITTING)
    swept = rtm.Model("langevin", params={"gamma": [0, 0.5, 3]})
    given = {"model": swept, "schemes": ["mine.yaml", "baoab", "bdf2"], "n": [8, 16], "times": 4, "reference.n": 256}
    whole = rtm.run(**given, paths=100, out="whole.zarr")
    for gamma in 0, 0.5, 3:
        alone = rtm.solve(rtm.Model("langevin", params={"gamma": gamma}), "baoab", 16, 100, times=4).solution
        for scheme in "mine", "baoab":
            found = whole.solution.sel(gamma=gamma, scheme=scheme, n=16).squeeze()
            np.testing.assert_allclose(found, alone, atol=1e-9)
    rtm.run(**given, paths=30, out="s.zarr")
    Path("mine.yaml").unlink()
    next(Path("s.zarr/solution").glob("c.*")).unlink()
    assert_same_paths(rtm.run(out="s.zarr", paths=100), whole)
    assert cli("verify", "s.zarr").status == 0 and cli("report", "s.zarr", "--out", "page").status == 0
    assert "uses: [q, p, force, gamma]" in Path("page/index.html").read_text()
    assert_same_paths(rtm.run(study="page/study.yaml", out="again.zarr"), whole)


def test_a_parameter_that_only_the_scheme_uses_may_be_swept():
    model = rtm.Model(state={"X": 1}, params={"share": [0, 1]}, drift={"X": "-X"})
    scheme = rtm.Scheme(uses="share", next="x + h*drift(t, x)/(1 + share*h)")
    ds = rtm.run(model=model, schemes=[scheme], n=4, paths=1, times=1, reference={"n": 64})
    np.testing.assert_allclose(ds.solution.isel(time=-1).squeeze(), [0.75**4, 1.25**-4])


def test_exponential_euler_on_the_modes_of_a_heat_equation():
    """Its error at T against its own finer run is a sum of independent normals, whose variance is known."""
    model = rtm.Model(
        T=0.1, index={"k": "1..256"}, define={"rate[k]": "(pi*k)^2"}, state={"u[k]": 0},
        equations="du[k] = -rate[k]*u[k] dt + 1/k dW[k]",
    )  # fmt: skip
    scheme = rtm.Scheme(name="exponential", uses=["rate"], next="exp(-rate*h)*(x + noise(t, x))")
    n, fine = [4, 16, 64], 1024
    ds = rtm.run(model=model, schemes=[scheme], n=n, paths=2048, times=1, reference={"n": fine, "scheme": scheme})
    k, j = np.arange(1, 257)[:, None], np.arange(fine)

    def weights(steps):
        return np.exp(-((np.pi * k) ** 2) * 0.1 * (1 - j // (fine // steps) / steps)) / k

    truth = [np.sqrt(((weights(steps) - weights(fine)) ** 2).sum() * 0.1 / fine) for steps in n]
    errors = rtm.errors(ds, kind="final")
    np.testing.assert_allclose(errors.error.squeeze(), truth, rtol=0.03)
    assert "inconsistent" not in codes(errors)


CHAIN = {"T": 0.5, "params": {"gamma": 0.8}, "index": {"i": "1..3"}, "boundary": {"q": 0}}
INDEXED = rtm.Model(
    **CHAIN,
    state={"q[i]": "sin(i)", "p[i]": 0, "E": 1},
    define={"force[i]": "q[i-1] - 2*q[i] + q[i+1] - E*q[i]^3"},
    equations=["dq[i] = p[i] dt", "dp[i] = (force[i] - gamma*p[i]) dt + 0.5 dW[i]", "dE = (mean(j, q[j]) - E) dt"],
)


def chain_by_hand(step, dw, h):
    def force(q, energy):
        return np.convolve(q, [1, -2, 1], "same") - energy * q**3

    state = before = np.sin([1, 2, 3]), np.zeros(3), 1.0
    for j, increment in enumerate(dw):
        state, before = step(*state, before, increment, dw[max(j - 1, 0)], h, force), state
    return np.hstack(state)


def semi_implicit(q, p, energy, before, dw, dw_before, h, force):
    kicked = (p + h * force(q, energy) + dw / 2) / (1 + 0.8 * h)
    return q + h * kicked, kicked, energy + h * (q.mean() - energy)


def with_memory(q, p, energy, before, dw, dw_before, h, force):
    extrapolated = 1.5 * force(q, energy) - 0.5 * force(before[0], before[2])
    return q + h * p, p + h * (extrapolated - 0.8 * p) + (dw + dw_before) / 4, energy + h * (q.mean() - before[2])


ON_CHAIN = {
    semi_implicit: {
        "stages": {"v": "p + h*(force - gamma*v) + noise(t, x).p"},
        "next": {"q": "q + h*v", "p": "v", "E": "(x + h*drift(t, x)).E"},
    },
    with_memory: {
        "stages": {"g": "sum(diffusion(t, x)*(dw + previous(dw)))/2"},
        "next": {
            "q": "q + h*p",
            "p": "p + h*(1.5*force - 0.5*previous(force) - gamma*p) + g.p",
            "E": "x.E + h*drift(t, {E: previous(x).E}).E",
        },
    },
}


@pytest.mark.parametrize("step", ON_CHAIN, ids=lambda step: step.__name__)
@pytest.mark.slow
def test_with_an_index_a_name_is_its_whole_family(step):
    scheme = rtm.Scheme(**ON_CHAIN[step], uses=["q[i]", "p", "force", "gamma"])
    ds = rtm.solve(INDEXED, scheme, 8, 2, times=8)
    for path in range(2):
        expected = chain_by_hand(step, np.diff(ds.brownian.values[path], axis=0), 0.5 / 8)
        np.testing.assert_allclose(ds.solution.values[path, -1], expected, atol=1e-12)
    for count in 3, 200:
        longer = rtm.Model(INDEXED, index={"i": f"1..{count}"})
        assert "It is consistent" in rtm.check(scheme, model=longer)
    wrong = rtm.Scheme(scheme, next=scheme.to_dict()["next"].replace("q: q + h", "q: q + 2*h"))
    assert not rtm.check(wrong, model=longer).passed


@pytest.mark.parametrize("scheme", ["bdf2", "heun", "midpoint", "leimkuhler_matthews"])
def test_an_index_changes_nothing(scheme):
    noise = "0.3 dw{0}" if scheme == "leimkuhler_matthews" else "0.3*cos({1}) dw{0}"
    ring = rtm.Model(
        index={"i": "1..3"},
        state={"u[i]": "i/3"},
        boundary={"u": "periodic"},
        equations="du[i] = (u[i-1] - u[i]^3) dt + " + noise.format("[i]", "u[i]"),
    )
    equations = [f"du{i} = (u{(i - 2) % 3 + 1} - u{i}^3) dt + " + noise.format(i, f"u{i}") for i in (1, 2, 3)]
    written_out = rtm.Model(state={f"u{i}": i / 3 for i in (1, 2, 3)}, equations=equations)
    given = {"schemes": scheme, "n": 8, "paths": 3, "times": 24, "reference": {"n": 24, "scheme": "euler"}}
    found, expected = (rtm.run(model=model, **given).solution.values for model in (ring, written_out))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_baoab_on_particles_is_baoab_on_each():
    fields = {"index": {"i": "1..5"}, "particles": True, "state": {"q[i]": 0, "p[i]": 1}, "params": {"gamma": 1}}
    equations = ["dq[i] = p[i] dt", "dp[i] = (force[i] - gamma*p[i]) dt + sqrt(1/2) dW"]
    many = rtm.Model(**fields, T=4, define={"force[i]": "-sin(q[i])"}, equations=equations)
    found, one = (rtm.solve(model, "baoab", 16, 3).solution for model in (many, "langevin"))
    np.testing.assert_allclose(found.sel(state=["q4", "p4"]), one, atol=1e-13)


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("baoab", "p + h/2*force", "p + h*force", "its drift in p tends to"),
        ("baoab", "exprel(-2*gamma*h))", "exprel(-2*gamma*h)*2)", "2 times the variance"),
        ("baoab", "exp(-gamma*h)", "exp(-gamma*h/2)", "its drift in p tends to"),
        ("baoab", "q: y.q, ", "", "its drift in q tends to 0,"),
        ("cir_square_root", "sigma^2/4", "sigma^2/2", "its drift in X tends to"),
        ("cir_ninomiya_victoir", " - sigma^2/4", "", "in Stratonovich's sense"),
        ("heun", "stratonovich_drift", "drift", "is stratonovich_drift"),
        ("leimkuhler_matthews", "(g))/2", "(g))/sqrt(2)", "2 times the variance"),
        ("leimkuhler_matthews", "g + previous", "g - previous", "its noise in X is off"),
        ("bdf2", " - previous(g)", "", "2.25 times the variance"),
        ("bdf2", "h*(1 - c)", "h", "its drift in X tends to"),
        ("bdf2", "1/3", "1.5", "not zero-stable"),
        ("bdf2", "1/3", "1", "NOT CONSISTENT"),
    ],
)
def test_the_check_finds_a_planted_mistake(cli, name, old, new, said):
    fields = rtm.Scheme(name).to_dict()
    model = rtm.Model(fields["theory"].get("model") or "gbm")
    model = rtm.Model(model, diffusion={"X": {"w": 0.5}}, exact=None) if name == "leimkuhler_matthews" else model
    changed = {key: text.replace(old, new) for key, text in fields["stages"].items()}
    scheme = rtm.Scheme(name, name="mine", stages=changed, next=fields["next"].replace(old, new))
    verdict = rtm.check(scheme, model=model)
    assert not verdict.passed and said in verdict


@pytest.mark.parametrize(
    "text",
    [
        "x + h*(3*drift(t, x) - previous(drift(t, x)))/2 + noise(t, x)",
        "x + h*(23*drift(t, x) - 16*previous(drift(t, x)) + 5*previous(previous(drift(t, x))))/12 + noise(t, x)",
        "previous(x) + 2*h*drift(t, x) + noise(t, x) + previous(noise(t, x))",
        "x + h*drift(t, x) + previous(previous(noise(t, x)))",
    ],
)
def test_the_check_passes_other_multistep_methods(text):
    verdict = rtm.check(rtm.Scheme(next=text), model="gbm")
    assert verdict.passed and "It is consistent" in verdict and "Not checked: its order" in verdict


def test_noise_from_the_step_before_at_the_new_state_changes_the_drift():
    scheme = rtm.Scheme(next="x + h*drift(t, x) + sum(diffusion(t, x)*(dw + previous(dw)))/2")
    assert "its drift in X tends to" in rtm.check(scheme, model="gbm")


def test_a_shipped_scheme_is_checked_on_its_own_model_and_on_any_other(cli):
    assert "Predicted on langevin: 1." in cli("check", "baoab").out
    assert "Predicted on cir: 1, for p below 2.67." in cli("check", "cir_square_root").out
    other = rtm.Model("langevin", drift={"p": "force - gamma*p^3"})
    rates = rtm.rates(rtm.run(model=other, schemes="baoab", n="16..64", paths=64, reference={"n": 1024}))
    assert "inconsistent" in codes(rates) and np.isnan(rates.predicted).all()


@pytest.mark.slow
@pytest.mark.parametrize("study", ["langevin", "cir"])
def test_the_shipped_studies_have_order_one_and_no_false_warning(study):
    ds = rtm.run(study=study)
    np.testing.assert_allclose(rtm.rates(ds).rate, 1, atol=0.03)
    assert not codes(rtm.rates(ds.drop_sel(scheme="randomized_tamed_milstein")))


def test_baoab_in_si_units():
    """A bead of a picogram in an optical trap, in a thin gas."""
    bead = rtm.Model(
        T=2e-5,
        params={"m": 1e-15, "k": 1e-4, "gamma": 1e5, "kT": 4e-21},
        state={"q": 1e-8, "p": 0},
        define={"force": "-k*q"},
        equations=["dq = p/m dt", "dp = (force - gamma*p) dt + sqrt(2*gamma*m*kT) dW"],
    )
    ds = rtm.run(model=bead, schemes=["baoab", "bdf2", "heun"], n="2^7..2^9", paths=512, reference={"n": 2**16})
    assert not codes(rtm.rates(ds)) & {"inconsistent", "untamed", "outside_theorem", "taming_dominates"}
    assert (rtm.rates(ds).predicted == 1).all() and rtm.check("bdf2", model=bead).passed


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "uses: [q, mass]\nnext: x + h*drift(t, x)/mass",
            ["uses: the model langevin has no 'mass'", "params or define"],
        ),
        ("next: {q: x.r}", ["next: the model langevin has no state 'r'", "choose from q, p"]),
        ("uses: gamma\nnext: {gamma: 1}", ["has no state 'gamma'"]),
        ("uses: gamma\nnext: x + gamma.q", ["next:", "an entry is taken of a number", "leave out"]),
        ("stages:\n  y: x + h.q\nnext: y", ["stages.y:", "an entry is taken of a number"]),
        ("next: {q: x.q, q: x.p}", ["'q' appears twice under next", "keep one"]),
        ("next: '{q: x.q, q: x.p}'", ["next:", "'q' is given twice", "keep one"]),
        ("next: {q: x}", ["next:", "an entry is given a whole vector", "x.q"]),
        ("uses: q\nnext: q + h", ["next:", "is a number", "by entries"]),
        ("stages:\n  y: x + h*drift(t, previous(y))\nnext: y", ["stages.y:", "solved for", "use previous(x)"]),
        ("next: x*exp(-gamma*h)", ["next:", "unknown name 'gamma'", "uses: [gamma]"]),
        ("next: x + h*force(t, x)", ["next:", "unknown function 'force'", "uses: [force]"]),
        ("uses: force\nnext: x + h*force(x)", ["next:", "a time and a state"]),
        ("uses: force\nnext: x + h*force(x, t)", ["next:", "a time and then a vector"]),
        ("uses: [tau]\nnext: x", ["uses:", "word of the notation", "define: {tau_model: tau}"]),
        ("uses: [gamma]\nparams: {gamma: 1}\nnext: x", ["uses:", "also a parameter", "rename"]),
        ("uses: {q: 1}\nnext: x", ["uses:", "expected text"]),
        ("next: x + {h}", ["next:", "round brackets"]),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_mend(cli, text, said):
    Path("mine.yaml").write_text(text)
    status, _, error = cli("run", "model=langevin", "schemes=[mine.yaml]", "out=s.zarr")
    assert status == 2 and all(each in error for each in ["mine.yaml", *said]), error
    assert not Path("s.zarr").exists()


def test_other_refusals(cli):
    assert "rtm check langevin" in cli("run", "model=gbm", "schemes=[baoab]").err
    assert "sigma = 0.9" in cli("run", "study=cir", "model.params.sigma=[0.2,0.9]").err
    Path("mine.yaml").write_text(SPLITTING)
    assert "model=" in cli("check", "mine.yaml").err
    with pytest.raises(ValueError, match="gives E, which has no index, a value for each element"):
        rtm.solve(INDEXED, rtm.Scheme(uses="p", next="x + h*p"), 4, 1)
    with pytest.raises(ValueError, match="has no 'force'"):
        rtm.solve("gbm", "baoab", 4, 1)


def test_a_state_may_be_called_x():
    model = rtm.Model(state={"x": 1, "v": 0}, drift={"x": "v", "v": "-x"})
    scheme = rtm.Scheme(uses=["x", "v"], stages={"u": "v - h*x.x"}, next={"x": "x.x + h*u", "v": "u"})
    np.testing.assert_allclose(rtm.solve(model, scheme, 1, 1).solution.values[0, -1], [0, -1])
    assert r"{x}_{x}" in scheme._repr_latex_() and "ldots" not in scheme._repr_latex_()


def test_a_users_file_or_stored_scheme_goes_before_a_name_that_was_shipped_later(cli):
    given = ["n=[4,8]", "paths=8", "times=4", "reference.n=64", "report=false"]
    assert cli("run", "model=gbm", "schemes=[heun]", *given, "out=shipped.zarr").status == 0
    Path("heun.yaml").write_text("next: x + h*drift(t, x) + noise(t, x)")
    Path("cir.yaml").write_text("state: {Z: 1}\nequations: [dZ = -Z dt + dw]")
    assert "is your file" in cli("run", "model=cir", "schemes=[heun,euler]", *given, "out=s.zarr").err
    assert_same_paths(rtm.run(study="shipped.zarr", out="copy.zarr"), "shipped.zarr")
    assert rtm.run(study="cir", n=4, paths=1, reference={"n": 64}).state.values.tolist() == ["X"]
    Path("heun.yaml").unlink()
    ds = rtm.run(out="s.zarr", schemes="heun", paths=16)
    assert ds.state.values.tolist() == ["Z"]
    np.testing.assert_allclose(ds.solution.sel(scheme="heun"), ds.solution.sel(scheme="euler"), atol=1e-14)
