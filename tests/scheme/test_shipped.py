"""The schemes in conf/scheme. Each has one row in RIVALS, which drives every test of it."""

import numpy as np
import pytest
import yaml
from equations import TANGLE, assert_steps_as
from numpy.linalg import norm
from oracle import fixed_point

import rtm
from rtm.installation import shipped
from rtm.model.definition import equation_of
from rtm.scheme.definition import shipped_names, shipped_rule
from rtm.scheme.family import FAMILY
from rtm.scheme.prediction import predict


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


# name -> its step; its order on general noise; and its predicted rate on a linear noise, and on a quadratic one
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
}
ORDERS = {name: 1 if "milstein" in name else 0.5 for name in FAMILY} | {name: row[1] for name, row in RIVALS.items()}


def test_every_file_has_its_row():
    assert sorted(RIVALS) == shipped("scheme")


@pytest.mark.parametrize("name", RIVALS)
def test_at_every_step_and_inside_steps(name):
    assert_steps_as(TANGLE, name, RIVALS[name][0], n=12, times=36)


def test_that_case_does_exercise_the_projection():
    assert np.abs(rtm.solve(TANGLE[0], "projected_euler", 12, 2).solution).max() > (0.75 / 12) ** (-1 / 3)


@pytest.mark.parametrize("name", RIVALS)
def test_its_predicted_rates(name):
    for model, expected in zip(map(rtm.Model, ("ginzburg_landau", "double_well")), RIVALS[name][2:]):
        found = predict(equation_of(model), shipped_rule(name), tuple(model.params.values()), 2.0, 2)
        assert found.rate == expected and bool(found.reason) == (expected is None)


@pytest.mark.parametrize("name", shipped_names())
def test_the_check_passes_it_and_prints_a_file_that_is_the_same_scheme(cli, name):
    status, out, _ = cli("check", name)
    general = next(line.split() for line in out.splitlines() if line.startswith("#   general"))
    assert status == 0 and general[2] == "yes" and float(general[-1]) == ORDERS[name]
    assert yaml.safe_load(out) == {key: v for key, v in rtm.Scheme(name).to_dict().items() if key != "theory"}


# L² errors at T = 1 from X = 2, computed with plain loops and NumPy's own generator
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
]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "n", "truth"), TRUTH, ids=["linear noise", "quadratic noise"])
def test_their_errors_are_those_computed_independently(model, n, truth):
    ds = rtm.run(model=model, schemes=list(truth), n=n, paths=40_000, times=1, reference={"n": 2**15})
    found = rtm.errors(ds, kind="final").error.sel(scheme=list(truth))
    np.testing.assert_allclose(found, list(truth.values()), rtol=0.03)
