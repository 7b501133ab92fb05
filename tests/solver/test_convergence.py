"""One table drives two tests: the slope of the error, and the limit against a closed form computed here."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import rtm

N, FINEST, PATHS = 2 ** np.arange(5, 11), 2**14, 600
T = np.linspace(0, 1, FINEST + 1)


def takagi_integral(beta):
    """Each tent integrates to zero over a period, and to s − 2s² over the part s ≤ ½ of one."""
    s = [2.0**k * T - np.rint(2.0**k * T) for k in range(48)]
    return sum(2.0 ** (-k * (beta + 1)) * (s[k] - 2 * s[k] * np.abs(s[k])) for k in range(48))


def ginzburg_landau(w):
    return np.exp(w[..., 0]) / np.sqrt(1 + 2 * cumulative_trapezoid(np.exp(2 * w[..., 0]), T, initial=0))


def one_state(drift, diffusion, **fields):
    return rtm.Model(state={"X": 1}, drift={"X": drift}, diffusion={"X": diffusion}, **fields)


# name -> the model, and its first state as a function of w (path, time, noise)
MODELS = {
    "gbm": (rtm.Model("gbm"), lambda w: np.exp(0.375 * T + 0.5 * w[..., 0])),
    "cubic": (rtm.Model("ginzburg_landau", params={"sigma": 1}), ginzburg_landau),
    "two noises": (one_state(0, {"u": "0.3*X", "v": "0.4*X"}), lambda w: np.exp(w @ [0.3, 0.4] - 0.125 * T)),
    "stratonovich": (
        one_state(0, {"w": "sqrt(1 + X^2)/2"}, calculus="stratonovich"),
        lambda w: np.sinh(np.arcsinh(1) + w[..., 0] / 2),
    ),
    "additive": (
        one_state("-X", {"w": 1}),
        lambda w: np.exp(-T) * (1 - cumulative_trapezoid(np.exp(T) * w[..., 0], T, initial=0)) + w[..., 0],
    ),
    "rough": (
        one_state("0.2*takagi(t, 0.25)*X", {"w": "0.05*X"}, holder=0.25),
        lambda w: np.exp(0.2 * takagi_integral(0.25) - 0.00125 * T + 0.05 * w[..., 0]),
    ),
    "general": (  # X = ∫ Y dv + ∫ Z du = YZ, though each integral alone needs the area, as the last state shows
        rtm.Model(
            state={"X": 0, "Y": 0, "Z": 0, "A": 0},
            drift={"A": "-A"},
            diffusion={"Y": {"u": 1}, "Z": {"v": 1}, "X": {"u": "Z", "v": "Y"}, "A": {"v": "Y"}},
        ),
        lambda w: w[..., 0] * w[..., 1],
    ),
}
TABLE = [
    ("gbm", "euler", 0.5),
    ("gbm", "milstein", 1),
    ("gbm", "randomized_tamed_euler", 0.5),
    ("gbm", "implicit_milstein", 1),
    ("cubic", "randomized_tamed_milstein", 1),
    ("cubic", "randomized_clipped_milstein", 1),
    ("cubic", "randomized_implicit_milstein", 1),
    ("cubic", "implicit_euler", 0.5),
    ("two noises", "milstein", 1),
    ("stratonovich", "milstein", 1),
    ("stratonovich", "euler", 0.5),
    ("additive", "euler", 1),
    ("rough", "randomized_milstein", 0.75),
    ("rough", "milstein", 0.25),
    ("general", "milstein", 1),
    ("general", "euler", 0.5),
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    @cache
    def run(name):
        schemes, out = [scheme for model, scheme, _ in TABLE if model == name], tmp_path_factory.mktemp("study")
        return rtm.run(model=MODELS[name][0], schemes=schemes, n=N, paths=PATHS, reference={"n": FINEST}, out=out)

    return run


@pytest.mark.parametrize(("name", "scheme", "expected"), TABLE)
def test_the_slope(study, name, scheme, expected):
    found = rtm.rates(study(name).sel(scheme=scheme))
    assert found.predicted == expected
    assert found.rate == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(("name", "scheme", "expected"), TABLE)
def test_the_limit(study, name, scheme, expected):
    """An error that falls at the right rate towards the closed form cannot be hiding a wrong limit."""
    model, closed_form = MODELS[name]
    truth = closed_form(rtm.solve(model, "euler", FINEST, 200, times=FINEST).brownian.values)[:, :: FINEST // 64]
    found = study(name).solution.sel(scheme=scheme, seed=0).values[:, :200, :, 0]
    errors = np.sqrt(((found - truth) ** 2).mean(axis=1)).max(axis=1)
    if (name, scheme) == ("general", "milstein"):
        assert errors.max() < 1e-13
    else:
        assert -np.polyfit(np.log(N), np.log(errors), 1)[0] == pytest.approx(expected, abs=0.12)


def test_gbm_against_its_declared_closed_form():
    ds = rtm.run(model="gbm", schemes=["euler", "milstein"], n="2^4..2^10", paths=4000, reference="exact")
    np.testing.assert_allclose(
        ds.reference[..., 0], np.exp(0.375 * ds.time.values + 0.5 * ds.brownian[..., 0]), rtol=1e-14
    )
    np.testing.assert_allclose(rtm.rates(ds).rate, [0.5, 1], atol=0.07)


def test_a_closed_form_uses_random_start_values():
    model = rtm.Model("gbm", state={"X": "uniform(1, 2)"})
    exact, fine = (rtm.solve(model, scheme, 4096, 50).solution for scheme in ("exact", "milstein"))
    assert exact[:, 0].std() > 0.2
    np.testing.assert_allclose(exact, fine, rtol=1e-3)


def test_the_second_moment_of_ginzburg_landau():
    squares = rtm.solve("ginzburg_landau", "randomized_clipped_milstein", 4096, 50_000, times=1).solution[:, -1] ** 2
    assert abs(squares.mean() - 0.81114) < 4 * squares.std() / np.sqrt(squares.size)
