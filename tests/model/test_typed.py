"""Equations typed as in a paper or given in SymPy, correlated noises, and states that are held positive."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy
import yaml
from scipy.integrate import quad
from support import assert_same_paths, scalar, small

import rtm
from rtm.expression.evaluate import evaluate
from rtm.installation import shipped
from rtm.model.definition import equation_of
from rtm.theory.notes import notes

COMMON = {"state": {"X": 1, "Y": 2}, "params": {"a": 0.5, "b": 0.3, "delta": 2}}


def coefficients(model):
    """All that decides its paths, at some points."""
    equation = equation_of(model)
    params = equation.completed(tuple(np.ravel(value)[0] for value in model.params.values()))
    at = (
        params,
        np.linspace(0.1, 0.9, 5) * equation.horizon,
        np.random.default_rng(0).uniform(-1, 3, (5, equation.size)),
    )
    rho = np.zeros((5, equation.size, equation.noise_count))
    rho[:, equation.driven, equation.driving] = equation.rho_at(*at)
    return equation.drift_at(*at), rho, equation.sample_starts(params, 3), equation.horizon


def assert_same_model(a, b):
    assert (a.states, a.noises, a.params) == (b.states, b.noises, b.params)
    for first, second in zip(coefficients(a), coefficients(b)):
        np.testing.assert_allclose(first, second, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("typed", "drift", "noises"),
    [
        ("dX = a*X dt + b*X dW", "a*X", {"W": "b*X"}),
        ("dX = a*X*dt + b*X*dW", "a*X", {"W": "b*X"}),
        ("dX = -X^2 dt - dW", "-X^2", {"W": -1}),
        ("dX = dt + dW/delta + 2e-3*Y^-2 dB1 - Y dt", "1 - Y", {"W": 0.5, "B1": "0.002/Y^2"}),
        ("dX = X*(a dt + b*(dW1 - Y dW2))/delta", "a*X/2", {"W1": "X*b/2", "W2": "-X*Y*b/2"}),
        ("dX/X = a dt + b dW", "a*X", {"W": "b*X"}),
        ("delta*dX = (a − X²) dt + b dnoise", "(a - X^2)/2", {"noise": "b/2"}),
        ("delta dX/dt = a - X", "(a - X)/2", {}),
        ("dX_t = a*X_t dt + Y_t dW_t", "a*X", {"W": "Y"}),
        ("dX(t) = a*X(t) d t + Y(t) dW(t)", "a*X", {"W": "Y"}),
        (
            "dX = where(X > 0 and not Y == 1, a, -b) dt\n   + delta*max(X, 0) dW  # two lines",
            "where(X > 0, a, -b)",
            {"W": "2*max(X, 0)"},
        ),
        ("dX = -X dt + b*X ∘ dW", "-X + b^2*X/2", {"W": "b*X"}),
        ("dX = -X ∘ (dt + b dW)", "-X + b^2*X/2", {"W": "-b*X"}),
        ("dX = X ◦ b dW", "b^2*X/2", {"W": "b*X"}),
        ("dX = X o (b*(dW1 + dW2))", "b^2*X", {"W1": "b*X", "W2": "b*X"}),
        ("1/X ∘ dX = a dt + b ∘ dW", "a*X + b^2*X/2", {"W": "b*X"}),
        ("dX_{t} = X_{t} dW_{2,t} + dW_{S,t} + dB_{3t}", "0", {"W2": "X", "W_S": 1, "B3": 1}),
        ("dX = 2·10⁻¹·X³⁻¹ dt + 2·Y²·3 dW", "0.2*X^2", {"W": "6*Y^2"}),
        ("dX = 0", "0", {}),
        ("dX/dt = a - X/2 + b*dW/dt", "a - X/2", {"W": "b"}),
        ("dX = a dW_t^1 + b dW^{2} + dB_{1,t}", "0", {"W1": "a", "W2": "b", "B1": 1}),
    ],
)
def test_an_equation_as_it_is_typed(typed, drift, noises):
    expected = rtm.Model(**COMMON, drift={"X": drift}, diffusion={"X": noises})
    assert_same_model(rtm.Model(**COMMON, equations=[typed]), expected)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("dX = a - X dt", "the term 'a' has no dt or dW"),
        ("dX = -X dt + decay", "the term '.decay' has no dt"),
        ("dX = a dt b dW", "not one coefficient times one differential"),
        ("dX = sin(dW)", "not one coefficient"),
        ("dX = dW^2", "write it as in dW_2"),
        ("dX = dt^2", "not one coefficient"),
        ("dX = -0·5*X dt", "a decimal with a point"),
        ("dX = X ⋄ dW", "does not know this sign"),
        ("dX = dW_{S_t}", "not one coefficient"),
        ("dX = a X dt", "an operator is missing"),
        ("dX = (a dt", "brackets do not match"),
        ("dX = 0,5 dt", "decimal"),
        ("X = a dt", "not the differential of one state"),
        ("dZ = a dt", "Z has no start value"),
        ("dX = a dt; dX = b dt", "has an equation already"),
        ("dX = 0.5", "has no dt or dW"),
        ("dX = -X dT + dW", "the time is always t"),
        ("dX = a dt; a = 7", "another value under 'params'"),
        ("dX = c dt; c = 1; c = 2", "two values"),
        ("dX = c dt; c = 2*X", "under 'define'"),
        ("dW1*dW2 = a dt", "under 'correlation'"),
        ("dX = √X dt", "write sqrt"),
        ("dX = X dY", "another state's differential"),
        ("dX = a dt + b dN", "no jumps"),
        ("dX = X ∘ dW + Y dB", "mixed"),
        ("dX = X ∘ (dt + dW); dY = Y dB", "mixed"),
        ("1/X ∘ dX = b dW", "mixed"),
        ("dX/dt = X ∘ a", "before a noise's differential"),
        ("dX = a/-dW", "not one coefficient"),
        ("dX = a dW; dY = b dw", "differ only in case"),
        *((f"dX = X d{name}", "no jumps") for name in ("Ñ", "Ñ_t", "N_1", "N_tilde", "Nt", "L_alpha", "J_X", "Lévy")),
        *((f"dX = X d{name}; H = 0.7", "no fractional noise") for name in ("B_H", "WH", "B_{H}", "B_H(t)", "fBm")),
        *((f"dX = X d{name}", "no fractional noise") for name in ("B_t^H", "B^{H}_t", "B^0.7")),
        *((f"dX = ({mean} - X) dt", "particles") for mean in ("E[X]", "E(X^2)", "𝔼[X_t]", "mean(X)")),
        *((f"dX = {late} dt", "no delays") for late in ("X(t - 1)", "X_{t-a}", "X_(t - 1)", "Y[t-1]")),
        ("dX = 2j*X dt", "no complex numbers"),
        ("dX = i*X dt", "no complex numbers"),
    ],
)
def test_what_is_doubtful_in_an_equation_is_refused(typed, message):
    with pytest.raises(ValueError, match=message):
        rtm.Model(**COMMON, equations=[typed])


@pytest.mark.parametrize("other", ["dW_{1,t}", "dW1", "dW_t^1", "dW_1t", "dW₁", "dW^{(1)}_t", "dW_{t,1}"])
def test_two_spellings_of_a_noise_are_one_noise_and_a_warning_says_so(other, caplog):
    model = rtm.Model(**COMMON, equations=[f"dX = a dW_1 + b {other}", f"dY = {other}"])
    assert_same_model(model, rtm.Model(**COMMON, drift={}, diffusion={"X": {"W_1": "a + b"}, "Y": {"W_1": 1}}))
    assert "are read as one noise" in caplog.text


def test_noises_that_only_look_alike_stay_apart(caplog):
    names = "W", "W1", "W_12", "W_1_2", "B1", "W_X", "W_x", "B_H", "noise", "xi"
    model = rtm.Model(state={"X": 0, "H": 0}, equations="dX = " + " + ".join(f"2 d{name}" for name in names))
    assert model.noises == names and not caplog.text and not notes(model)


@pytest.mark.parametrize(
    ("noises", "note"),
    [
        (["Ñ"], "no jumps"),
        (["q"], "no jumps"),
        (["B_H"], "no fractional noise"),
        (["W1", "W_1"], "two independent noises"),
    ],
)
def test_under_diffusion_a_misleading_name_keeps_its_meaning_and_gets_a_note(noises, note):
    model = rtm.Model(state={"X": 0}, drift={}, diffusion={"X": dict.fromkeys(noises, 1)})
    assert model.noises == tuple(noises) and note in notes(model)[0]


def test_a_noise_with_the_index_in_its_name_is_not_shared_silently():
    with pytest.raises(ValueError, match=r"write dW\[i\] for one each"):
        rtm.Model(index={"i": "1..3"}, state={"u[i]": 0}, equations="du[i] = dW_{i,t}")


def test_equations_without_circles_that_inherit_stratonovichs_calculus_are_warned_of(caplog):
    rtm.Model(rtm.Model(**COMMON, equations="dX = X ∘ dW"), equations="dX = 2*X dW")
    assert "read in Stratonovich's sense" in caplog.text


def test_a_kubo_oscillator_with_its_circle_before_a_bracket_stays_on_the_circle():
    model = rtm.Model(state={"q": 0.6, "p": 0.8}, equations=["dq = -p ∘ (dt + 0.9 dW)", "dp = q ∘ (dt + 0.9 dW)"])
    ds = rtm.solve(model, "milstein", n=4096, paths=20, times=1)
    end = (0.6 + 0.8j) * np.exp(1j * (1 + 0.9 * ds.brownian.values[:, -1, 0]))
    np.testing.assert_allclose(ds.solution.values[:, -1] @ [1, 1j], end, atol=5e-3)


def test_typed_equations_can_be_changed_by_either_key_and_share_a_store():
    model = rtm.Model("heston", drift={"S": 0}, equations=None)
    assert model.to_dict()["drift"] == {"S": "0", "v": "kappa*(theta - v)"}
    changed = rtm.Model(
        "gbm", equations="dX = a*b dt + dw, X(0) = 7, a = 5, b = 6, t from 0 to 9", params={"b": 8}
    ).to_dict()
    assert (changed["state"], changed["params"], changed["T"]) == ({"X": "7"}, {"a": 5, "b": 8}, 9)
    typed = rtm.Model("gbm", equations="dX = a*X dt + b*X dw")
    assert small(model=typed).attrs["layout"] == small().attrs["layout"]


AWKWARD = rtm.Model(
    T="1/3",
    calculus="stratonovich",
    state={"on": "2*m", "dx": "normal(0, 1)", "σ": "on/3"},
    params={"dt": [0.1, 0.2], "i": 1e-30, "dw": 2, "delta": 0, "don": 3},
    define={"m": "dt + 1"},
    drift={"on": "where(on > 1 or not (dx <= dt and t != 2), pi, mod(σ, 3))", "σ": "-atan2(dx, σ)^-2*i"},
    diffusion={"σ": {"q": "abs(on)*dw", "w": "exprel(dx/9)"}, "dx": {"w": "max(σ, dx)"}, "on": {"zero": 0}},
)


@pytest.mark.parametrize("name", [*shipped("model"), "awkward"])
@pytest.mark.parametrize("key", ["equations: |", "equations:"])
def test_what_check_prints_can_be_pasted_back(name, key, cli, monkeypatch):
    monkeypatch.setattr("rtm.report.checks.model.MOST_POINTS", 0)  # the probes are not what is tried here
    model = AWKWARD if name == "awkward" else rtm.Model(name)
    Path("awkward.yaml").write_text(yaml.safe_dump(AWKWARD.to_dict(), sort_keys=False))
    _, *lines = cli("check", name + ".yaml" * (name == "awkward")).out.split("\n\n")[0].splitlines()
    Path("pasted.yaml").write_text("\n".join([key, *lines]), "utf-8")
    pasted = rtm.Model("pasted.yaml")
    assert_same_model(pasted, model)
    assert {key: pasted.to_dict().get(key) for key in ("superlinear", "particles", "holder")} == {
        key: model.to_dict().get(key) for key in ("superlinear", "particles", "holder")
    }


def test_sympy_stands_wherever_text_does():
    x, y, a, t, dt, dw, h = sympy.symbols("X Y lambda t dt dW h", real=True)
    drift = sympy.Piecewise((-x / 3, (x > 1) & ~sympy.Eq(y, 2)), (sympy.sqrt(x**2 + 1) * sympy.pi, True)) - a / y**2
    more = sympy.Max(x, y, 0.1) + sympy.Heaviside(x - 1) * sympy.erf(y) + sympy.sech(t) + sympy.exp(1) + abs(x) ** a
    model = rtm.Model(state={x: sympy.sqrt(2), y: a}, params={a: sympy.pi / 2}, drift={x: drift, y: more})
    points = np.random.default_rng(0).uniform(-2, 2, (20, 2))
    expected = [[float(e.subs({x: u, y: v, t: 0.3, a: np.pi / 2})) for e in (drift, more)] for u, v in points]
    np.testing.assert_allclose(equation_of(model).drift_at((np.pi / 2,), 0.3, points), expected, rtol=1e-13)
    typed = rtm.Model(state={x: 1}, equations=[sympy.Eq(sympy.Symbol("dX"), -x * dt + x * dw / 10)])
    assert_same_model(typed, rtm.Model(state={"X": 1}, equations="dX = -X dt + 0.1*X dW"))
    u, i, state = sympy.IndexedBase("u"), sympy.Idx("i"), sympy.Symbol("x")
    ring = rtm.Model(index={i: range(3)}, boundary={u: "periodic"}, state={u[i]: i}, drift={u[i]: u[i + 1] - u[i]})
    assert equation_of(ring).drift_at((), 0, np.arange(3.0)).tolist() == [1, 1, -2]
    assert rtm.Scheme(next=state + h * sympy.Function("drift")(t, state)).to_dict()["next"] == "x + h*drift(t, x)"
    assert small(**{"model.drift.X": -x / 2}).attrs["model"]["drift"] == {"X": "-X/2"}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"drift": lambda t, x: -x}, "a Python function.*SymPy symbols"),
        ({"drift": {"X": np.sin}}, "a Python function"),
        ({"state": {"X": 1 + 2j}}, "two states"),
        ({"params": {"a": 1j}}, "two states"),
        ({"drift": {"X": sympy.I * sympy.Symbol("X")}}, "imaginary unit"),
        ({"drift": {"X": sympy.Symbol("X + 1")}}, "not a name"),
        ({"drift": {"X": sympy.gamma(sympy.Symbol("X"))}}, "SymPy's gamma is not among"),
        ({"jumps": {"X": 1}}, "no jumps"),
        ({"reset": "X = 0"}, "go under 'events'"),
        ({"positive": ["x"]}, "unknown state 'x'"),
        ({"state": {"X": "X + 1"}}, "circular"),
        ({"define": {"r": "normal(0, 1)"}, "drift": {"X": "r"}}, "only a start value"),
    ],
)
def test_what_rtm_cannot_take_is_refused_with_what_to_do(fields, message):
    with pytest.raises(ValueError, match=message):
        rtm.Model("gbm", **fields)


def test_start_values_may_use_definitions_other_states_and_one_draw():
    define = {"alpha": "1/exprel(-(V + 40)/10)", "beta": "4*exp(-(V + 65)/18 + t)", "angle": "uniform(0, 2*pi)"}
    state = {"m": "alpha/(alpha + beta)", "V": -40, "x": "cos(angle)", "y": "sin(angle)"}
    m, _, x, y = equation_of(rtm.Model(state=state, define=define, drift={})).sample_starts(()).T
    np.testing.assert_allclose([m, x**2 + y**2], [np.full(96, 1 / (1 + 4 * np.exp(-25 / 18))), np.ones(96)])
    assert x.std() > 0.5


@pytest.mark.parametrize("text", ["exprel(X)", "erf(2*X) - erfc(X^2)", "atan2(X, 2 - X)", "hypot(X, 3)", "mod(X^2, 7)"])
def test_the_new_functions_have_their_slopes(text):
    equation, x = equation_of(scalar(text)), np.array([-2.3, -0.26, -0.24, -1e-9, 0, 0.1, 1.7])[:, None]
    by_differences = (equation.drift_at((), 0, x + 1e-6) - equation.drift_at((), 0, x - 1e-6)) / 2e-6
    np.testing.assert_allclose(equation.slopes((), 0, x)[..., 0], by_differences, atol=1e-8)
    assert evaluate(equation_of(scalar("heaviside(X)")).drift, equation.values((), 0, x)).ravel()[3:6].tolist() == [
        0,
        0.5,
        1,
    ]


def test_correlated_heston_is_what_its_cholesky_factor_gives():
    by_hand = rtm.Model(
        "heston",
        equations=[
            "dS = r*S dt + sqrt(max(v, 0))*S dW1",
            "dv = kappa*(theta - max(v, 0)) dt + eps*sqrt(max(v, 0))*(rho dW1 + sqrt(1 - rho^2) dW2)",
        ],
        correlation=None,
        positive=None,
    )
    a, b = (rtm.solve(rtm.Model(each, params={"eps": 1}), "milstein", n=16, paths=50) for each in ("heston", by_hand))
    np.testing.assert_allclose(a.solution, b.solution, rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(a.brownian, b.brownian.values @ [[1, -0.7], [0, 0.51**0.5]], atol=1e-14)
    assert (a.solution.sel(state="v") < 0).any()


def test_hestons_call_price_is_that_of_its_fourier_formula():
    r, kappa, theta, eps, rho, horizon, strike = 0.05, 2, 0.04, 0.3, -0.7, 2, 130

    def characteristic(u):
        """Of log(S/forward)."""
        b = kappa - 1j * rho * eps * u
        d = np.sqrt(b**2 + eps**2 * (u**2 + 1j * u))
        g, decay = (b - d) / (b + d), np.exp(-d * horizon)
        mean = kappa * theta * ((b - d) * horizon - 2 * np.log((1 - g * decay) / (1 - g)))
        return np.exp((mean + 0.04 * (b - d) * (1 - decay) / (1 - g * decay)) / eps**2)

    moneyness = np.log(100 / strike) + r * horizon  # Lewis's formula
    integral = quad(lambda u: (np.exp(1j * u * moneyness) * characteristic(u - 0.5j)).real / (u**2 + 0.25), 0, 200)[0]
    price = 100 - (100 * strike) ** 0.5 * np.exp(-r * horizon / 2) * integral / np.pi
    ends = rtm.solve("heston", "euler", n=512, paths=200_000, times=1).solution.values[:, -1, 0]
    payoffs = np.exp(-r * horizon) * np.maximum(ends - strike, 0)
    assert abs(payoffs.mean() - price) < 4 * payoffs.std() / len(ends) ** 0.5 < 0.025 * price


THREE = {
    "params": {"rho": [-0.5, 1]},
    "state": dict.fromkeys("XYZ", 0),
    "equations": ["dX = dA", "dY = dB", "dZ = dC"],
    "correlation": {"A": {"B": "rho", "C": "0.3*rho"}, "C": {"B": 0.3}},
    "exact": dict(zip("XYZ", "ABC")),
}


def test_a_swept_correlation_is_in_the_stores_motions_and_in_the_closed_form(cli):
    ds = small(model=THREE, paths=4000, times=1, **{"reference.scheme": "exact"})
    assert ds.brownian.dims == ("rho", "seed", "path", "time", "noise")
    for states in ds.reference, ds.solution.sel(n=4):
        np.testing.assert_allclose(states.values.ravel(), ds.brownian.values.ravel(), atol=1e-13)
    for rho in -0.5, 1:
        matrix = np.array([[1, rho, 0.3 * rho], [rho, 1, 0.3], [0.3 * rho, 0.3, 1]])
        assert (
            abs(np.cov(ds.brownian.sel(rho=rho).values[0, :, -1].T) - matrix) < 4 * ((1 + matrix**2) / 4000) ** 0.5
        ).all()
    grown = rtm.run(out="s.zarr", **{"model.params.rho": 0.2})
    assert_same_paths(grown.sel(rho=[-0.5, 1]), ds)
    assert_same_paths(rtm.run(study="s.zarr", out="one.zarr", **{"model.params.rho": [0.2]}), grown.sel(rho=[0.2]))
    assert cli("verify", "s.zarr").status == 0
    assert_same_model(pickle.loads(pickle.dumps(rtm.Model(THREE))), rtm.Model(THREE))


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({"A": {"B": "2*rho"}}, "it is 2 at rho = 1; a correlation must lie between"),
        ({"A": {"B": 0.9, "C": 0.9}}, "not positive semidefinite"),
        ({"A": {"B": 1, "C": 0.5}}, "not positive semidefinite"),
        ({"A": {"B": 0.1}, "B": {"A": 0.2}}, "the other way round it is 0.1"),
        ([[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], "the other way round"),
        ([[2, 0, 0], [0, 1, 0], [0, 0, 1]], "between -1 and 1"),
        ({"A": {"A": 0.5}}, "with itself is 1"),
        ({"A": {"D": 0.5}}, "unknown noise 'D'"),
        ({"A": {"B": "t"}}, "only numbers and params"),
    ],
)
def test_a_matrix_that_is_no_correlation_is_refused(correlation, message):
    with pytest.raises(ValueError, match=message):
        rtm.Model(THREE | {"correlation": correlation})


def test_a_matrix_is_not_laid_over_noises_that_are_out_of_order():
    with pytest.raises(ValueError, match="first use, which is W2, W1"):
        rtm.Model(**COMMON, equations="dX = dW2; dY = dW1", correlation=np.eye(2))


def test_a_nan_under_a_root_is_offered_positive():
    settings = {"model": rtm.Model("heston", positive=None, params={"eps": 1}), "reference.scheme": "euler"}
    assert "`model.positive=[v]`" in rtm.errors(small(**settings)).attrs["warnings"]
