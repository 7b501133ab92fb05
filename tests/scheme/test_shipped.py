"""The schemes in conf/scheme. Each has one row in RIVALS, which drives every test of it, or else in KNOWING."""

import numpy as np
import pytest
import yaml
from equations import ADDITIVE, DIAGONAL, TANGLE, assert_steps_as
from knowing import KNOWING
from numpy.linalg import norm
from oracle import fixed_point

import rtm
from rtm.installation import shipped
from rtm.model.definition import equation_of
from rtm.scheme.definition import shipped_rule
from rtm.scheme.family import FAMILY
from rtm.theory.prediction import predict


def euler(w, s, y):
    return w.h * w.drift(s, y) + w.noise(s, y)


def hjk(w, x):
    return x + w.h * w.drift(w.t, x) / (1 + w.h * norm(w.drift(w.t, x))) + w.noise(w.t, x)


def kumar_sabanis(w, x, s):
    return x + (w.h * w.drift(s, x) + w.noise(w.t, x) + w.milstein(w.t, x)) / (1 + norm(x) ** (2 * w.sde.xi) / w.n)


def balanced(w, x):
    parts = w.h * norm(w.drift(w.t, x)) + sum(norm(rho * dw) for rho, dw in zip(w.diffusion(w.t, x), w.dw))
    return x + euler(w, w.t, x) / (1 + parts)


def projected(w, x, milstein):
    y = x * min(1, w.h ** (-1 / (2 * w.sde.xi)) / norm(x))
    return y + euler(w, w.t, y) + milstein * w.milstein(w.t, y)


def split_step(w, x, milstein):
    y = fixed_point(lambda y: x + w.h * w.drift(w.t + w.h, y), x)
    return y + w.noise(w.t + w.h, y) + milstein * w.milstein(w.t + w.h, y)


def midpoint(w, x, share, milstein):
    noise = w.noise(w.t, x) + milstein * w.milstein(w.t, x)
    return fixed_point(lambda y: x + w.h * w.drift(w.t + share * w.h, (x + y) / 2) + noise, x)


def kruse_wu(w, x):
    y = x + w.tau * w.h * w.drift(w.t, x) + w.dw_tau @ w.diffusion(w.t, x)
    return x + w.h * w.drift(w.t + w.tau * w.h, y) + w.noise(w.t, x) + w.milstein(w.t, x)


def additive_noise(w, x):
    return w.noise(w.t, x) + (w.dw / 2 - w.H) @ (w.diffusion(w.t + w.h, x) - w.diffusion(w.t, x))


def sra1(w, x):
    y = x + 0.75 * w.h * w.drift(w.t, x) + (0.75 * w.dw + 1.5 * w.H) @ w.diffusion(w.t, x)
    return x + w.h * (w.drift(w.t, x) + 2 * w.drift(w.t + 0.75 * w.h, y)) / 3 + additive_noise(w, x)


def shark(w, x):
    y = x + w.H @ w.diffusion(w.t, x)
    z = y + 5 / 6 * (w.h * w.drift(w.t, y) + w.noise(w.t, x))
    return x + w.h * (0.4 * w.drift(w.t, y) + 0.6 * w.drift(w.t + 5 / 6 * w.h, z)) + additive_noise(w, x)


def sriw1(w, x):
    """From the tableau, with a supporting value for each noise."""
    c0, c1, alpha = [0, 3 / 4, 0, 0], [0, 1 / 4, 1, 1 / 4], [1 / 3, 2 / 3, 0, 0]
    a0, b0 = [[], [3 / 4], [0, 0], [0, 0, 0]], [[], [3 / 2], [0, 0], [0, 0, 0]]
    a1, b1 = [[], [1 / 4], [1, 0], [0, 0, 1 / 4]], [[], [1 / 2], [-1, 0], [-5, 3, 1 / 2]]
    beta = np.array([[-3, 4, 2, 0], [-3, 4, -1, 0], [6, -4, -2, 0], [-6, 5, -2, 3]]) / 3
    i10 = w.dw / 2 + w.H
    integrals = np.array([w.dw, (w.dw**2 - w.h) / 2 / w.h**0.5, i10, (w.dw**3 - 3 * w.h * w.dw) / 6 / w.h])
    f, g = [], []
    for i in range(4):
        y = x + sum(a * w.h * fj + b * i10 @ gj for a, b, fj, gj in zip(a0[i], b0[i], f, g))
        z = x + sum((a * w.h * fj + b * w.h**0.5 * gj for a, b, fj, gj in zip(a1[i], b1[i], f, g)), np.zeros((2, 2)))
        f.append(w.drift(w.t + c0[i] * w.h, y))
        g.append(np.array([w.diffusion(w.t + c1[i] * w.h, z[k])[k] for k in range(2)]))
    return x + w.h * np.dot(alpha, f) + np.einsum("ri,rk,ikd->d", beta, integrals, g)


def integral(w, x, milstein):
    return x + w.drift_integral(x) + w.noise(w.t, x) + milstein * w.milstein(w.t, x)


def heun(w, x):
    f, g = w.stratonovich_drift(w.t, x), w.noise(w.t, x)
    y = x + w.h * f + g
    return x + w.h * (f + w.stratonovich_drift(w.t + w.h, y)) / 2 + (g + w.noise(w.t + w.h, y)) / 2


def stratonovich_midpoint(w, x):
    s = w.t + w.h / 2
    return fixed_point(lambda y: x + w.h * w.stratonovich_drift(s, (x + y) / 2) + w.noise(s, (x + y) / 2), x)


# name -> its step; its order on the widest noise that it is for; and its predicted rate on a cubic drift, with
# a linear noise and with a quadratic one
RIVALS = {
    "hjk_euler": (hjk, 0.5, 0.5, None),
    "wang_gan_milstein": (lambda w, x: hjk(w, x) + w.milstein(w.t, x), 1, 1, None),
    "sabanis_euler": (lambda w, x: x + euler(w, w.t, x) / (1 + norm(x) ** w.sde.xi / w.n**0.5), 0.5, 0.5, 0.5),
    "kumar_sabanis_milstein": (lambda w, x: kumar_sabanis(w, x, w.t), 1, 1, 1),
    "randomized_kumar_sabanis_milstein": (lambda w, x: kumar_sabanis(w, x, w.t + w.tau * w.h), 1, None, None),
    "balanced_euler": (balanced, 0.5, 0.5, 0.5),
    "projected_euler": (lambda w, x: projected(w, x, False), 0.5, 0.5, 0.5),
    "projected_milstein": (lambda w, x: projected(w, x, True), 1, 1, 1),
    "split_step_euler": (lambda w, x: split_step(w, x, False), 0.5, 0.5, 0.5),
    "split_step_milstein": (lambda w, x: split_step(w, x, True), 1, 1, 1),
    "kruse_wu_milstein": (kruse_wu, 1, None, None),
    "integral_euler": (lambda w, x: integral(w, x, False), 0.5, None, None),
    "integral_milstein": (lambda w, x: integral(w, x, True), 1, None, None),
    "implicit_midpoint_euler": (lambda w, x: midpoint(w, x, 0.5, False), 0.5, None, None),
    "implicit_midpoint_milstein": (lambda w, x: midpoint(w, x, 0.5, True), 1, None, None),
    "randomized_implicit_midpoint_euler": (lambda w, x: midpoint(w, x, w.tau, False), 0.5, None, None),
    "randomized_implicit_midpoint_milstein": (lambda w, x: midpoint(w, x, w.tau, True), 1, None, None),
    "heun": (heun, 0.5, None, None),
    "midpoint": (stratonovich_midpoint, 0.5, None, None),
    "sra1": (sra1, 1.5, None, None),
    "shark": (shark, 1.5, None, None),
    "sriw1": (sriw1, 1.5, None, None),
}
ORDERS = {name: 1 if "milstein" in name else 0.5 for name in FAMILY} | {name: row[1] for name, row in RIVALS.items()}


def test_every_file_has_its_row():
    assert sorted([*RIVALS, *KNOWING]) == shipped("scheme")


@pytest.mark.parametrize("name", RIVALS)
def test_at_every_step_and_inside_steps(name):
    case = {"additive": ADDITIVE, "diagonal": DIAGONAL, "": TANGLE}[["", *shipped_rule(name).needs][-1]]
    assert_steps_as(case, name, RIVALS[name][0], n=24, times=72)


def test_that_case_does_exercise_the_projection():
    assert np.abs(rtm.solve(TANGLE[0], "projected_euler", 24, 2).solution).max() > (0.75 / 24) ** (-1 / 3)


@pytest.mark.parametrize("name", RIVALS)
def test_its_predicted_rates(name):
    for model, expected in zip(map(rtm.Model, ("ginzburg_landau", "double_well")), RIVALS[name][2:]):
        found = predict(equation_of(model), shipped_rule(name), tuple(model.params.values()), 2.0, 2)
        assert found.rate == expected and bool(found.reason) == (expected is None)


@pytest.mark.parametrize("name", ORDERS)
def test_the_check_passes_it_and_prints_a_file_that_is_the_same_scheme(cli, name):
    status, out, _ = cli("check", name)
    widest = [line.split() for line in out.splitlines() if line.startswith("#   ")][-1]
    assert status == 0 and widest[2] == "yes" and float(widest[-1]) == ORDERS[name]
    assert yaml.safe_load(out) == {key: v for key, v in rtm.Scheme(name).to_dict().items() if key != "theory"}


# L² errors at T = 1, computed with plain loops and NumPy's own generator
TRUTH = [
    (
        {"state": {"X": 2}, "drift": {"X": "X - X^3"}, "diffusion": {"X": {"w": "X"}}},
        [64, 128, 256],
        {
            "implicit_euler": [0.0412, 0.0282, 0.0197],
            "split_step_euler": [0.0467, 0.0303, 0.0204],
            "projected_euler": [0.0455, 0.0296, 0.0202],
            "hjk_euler": [0.0458, 0.0298, 0.0202],
            "wang_gan_milstein": [0.0195, 0.00920, 0.00448],
        },
    ),
    (
        "double_well",
        [16, 64, 256],
        {
            "projected_euler": [0.0185, 0.00451, 0.00142],
            "projected_milstein": [0.0170, 0.00399, 0.000985],
            "split_step_milstein": [0.0172, 0.00425, 0.00107],
            "sabanis_euler": [0.0439, 0.0247, 0.0129],
            "kumar_sabanis_milstein": [0.0163, 0.00331, 0.000786],
            "balanced_euler": [0.00499, 0.00230, 0.00140],
        },
    ),
    (
        {"state": {"y": 1}, "drift": {"y": "sin(y)"}, "diffusion": {"y": {"w": 1}}},
        [8, 32, 128],
        {"sra1": [3.93e-3, 4.45e-4, 5.39e-5], "shark": [3.31e-3, 3.68e-4, 4.42e-5]},
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "n", "truth"), TRUTH, ids=["linear noise", "quadratic noise", "order 1.5"])
def test_their_errors_are_those_computed_independently(model, n, truth):
    reference = {"n": 2**12, "scheme": "shark"} if "shark" in truth else {"n": 2**15}
    ds = rtm.run(model=model, schemes=list(truth), n=n, paths=40_000, times=1, reference=reference)
    found = rtm.errors(ds, kind="final").error.sel(scheme=list(truth))
    np.testing.assert_allclose(found, list(truth.values()), rtol=0.03)
