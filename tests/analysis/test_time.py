"""What a reference misses of the coefficients' course in time, against errors that are known in closed form."""

import numpy as np
import pytest
from support import codes, in_other_units, scalar

import rtm
from rtm.analysis import blind_spots
from rtm.analysis.propagation import Propagator
from rtm.diagnosis.findings import analyse
from rtm.scheme.definition import shipped_rule
from rtm.theory.time_rule import time_rule

BURST = "where(t > 0.70001 and t < 0.70003, 50, 0)"  # no point of a grid of 2^13 steps lies in it
WIDTH = 2e-5


@pytest.fixture
def floor(monkeypatch):
    """A function that runs a study, and returns the floor from time by (time, part), and the findings."""
    seen = []
    floors = blind_spots.BlindSpots.floors

    def recorded(self, witnessed):
        seen[:] = floors(self, True)
        return floors(self, witnessed)

    def measure(model, scheme="euler", steps=2**13, p=2, **settings):
        settings = {"schemes": "euler", "n": 16, "paths": 8, "times": 4, "out": f"{len(runs)}.zarr"} | settings
        runs.append(rtm.run(model=model, reference={"n": steps, "scheme": scheme}, **settings))
        findings = analyse(runs[-1], p)
        return (seen[0].error if seen else np.zeros((6, 2))), findings

    runs = []
    monkeypatch.setattr(blind_spots.BlindSpots, "floors", recorded)
    return measure


def spiky(times, width, height):
    """A table of triangles with these middles, each of the area width·height."""
    time = np.concatenate([[0], np.add.outer(times, [-width, 0, width]).ravel(), [1]])
    return {"I": (time, np.concatenate([[0], np.tile([0, height, 0], len(times)), [0]]))}


TRAIN = "where(mod(t, 1/1024) > 3e-4 and mod(t, 1/1024) < 3e-4 + 1e-8, 1e4, 0)"
MISSED = {  # the model, the reference's scheme, and its error at T
    "a burst": (scalar(0, BURST), "euler", 50 * WIDTH**0.5),
    "a burst that decays": (scalar("-10*X", BURST), "euler", 50 * WIDTH**0.5 * np.exp(-3)),
    "a burst that grows": (scalar("5*X", BURST), "split_step_euler", 50 * WIDTH**0.5 * np.exp(1.5)),
    "a burst in proportion": (scalar(0, f"X*{BURST}/10", 7), "milstein", 35 * WIDTH**0.5),
    "a burst in a well": (scalar("X - X^3", BURST), "euler", 50 * WIDTH**0.5 * np.exp(-0.6)),
    "a pulse": (scalar(BURST, 0), "euler", 50 * WIDTH),
    "a smooth pulse": (scalar("1e7*exp(-((t - 0.3)/1e-7)^2)", 0), "integral_euler", np.pi**0.5),
    "a pulse with long tails": (scalar("1e8/(1 + ((t - 0.3)/1e-8)^2)", 0), "implicit_euler", np.pi),
    "a flash at the start": (scalar("1e9*exp(-1e9*t)", 0), "implicit_euler", 1),
    "a pulse at a random time": (scalar(BURST, 0), "randomized_euler", 50 * (WIDTH * (2**-13 - WIDTH)) ** 0.5),
    "a train": (scalar(TRAIN, 0), "euler", 1024e-4),
    "a train of bursts": (scalar(0, TRAIN), "euler", 1024**0.5),
    "the crests of a wave": (scalar("where(sin(128*pi*t - 1) > cos(1e-4), 1e4, 0)", 0), "euler", 1 / np.pi),
    "smooth crests": (scalar("exp(1e7*(cos(128*pi*t - 1) - 1))", 0), "euler", (2e7 * np.pi) ** -0.5),
    "spikes": (scalar("I(t)", 0, inputs=spiky((np.arange(500) + 0.37) / 512, 1e-8, 1e5)), "euler", 0.5),
    "spikes, repeated": (scalar(0, "I(mod(8*t, 1))", inputs=spiky([0.3], 1e-7, 1e3)), "euler", (0.2 / 3) ** 0.5),
    "an aliased drift": (scalar("cos(2*pi*8192*t)", 0), "euler", 1),
    "an aliased drift that decays": (scalar("cos(2*pi*8192*t) - 500*X", 0), "euler", 1 / 500),
    "an aliased diffusion": (scalar("-200*X", "sin(2*pi*81920*t)"), "euler", (1 / 800) ** 0.5),
}


@pytest.mark.parametrize("name", MISSED)
def test_the_floor_is_the_true_error(floor, name):
    model, scheme, truth = MISSED[name]
    assert floor(model, scheme)[0][-2, 0] == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("units", [(1e-9, 1e12, 0), (3e7, 1e-15, 1e3)])
def test_in_other_units_and_through_another_state(floor, units):
    """A kick to an oscillator's velocity shows in its position, as sin(ωs)/ω after the time s."""
    model = rtm.Model(state={"q": 0, "v": 0}, drift={"q": "v", "v": "-9*q"}, diffusion={"v": {"w": BURST}})
    error, _ = floor(in_other_units(model, *units), "implicit_euler")
    truth = 50 * WIDTH**0.5 * units[1] * np.array([np.sin(0.9) / 3, np.cos(0.9)])
    assert error[-2, 1:] == pytest.approx(truth, rel=0.01) and not error[:3].any()


def test_a_random_time_that_rarely_meets_a_pulse_loses_it_twice_in_the_mean(floor):
    """It misses the pulse's area of 1 nearly always, and else overshoots so far as to make up for that."""
    model = scalar("where(t > 0.3 and t < 0.3 + 1e-8, 1e8, 0)", 0)
    assert floor(model, "randomized_euler", p=1)[0][-2, 0] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (scalar("1000*(sin(6*t) - X)", 0, 0), "euler"),
        (scalar("sin(40*t) - X", "1 + sin(9*t)^2"), "sra1"),
        (scalar("where(t < 0.5, 0, 3)", "where(t < 0.25, 1, 2)"), "euler"),
        (scalar("takagi(t, 0.1) - X", 0), "integral_euler"),
        (scalar("I(t)", 0, inputs=spiky([0.3], 1e-8, 1e8)), "integral_euler"),
        (scalar("exp(-((t - 0.3)/1e-3)^2)", 0), "implicit_midpoint_euler"),
    ],
)
def test_what_the_grid_resolves_sets_no_floor(floor, model, scheme):
    assert floor(model, scheme)[0].max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("signal", ["takagi", "weierstrass"])
@pytest.mark.parametrize("scheme", ["euler", "randomized_euler", "implicit_midpoint_euler"])
@pytest.mark.parametrize("rate", [1, 1000])
def test_rough_forcing_is_not_overstated(floor, signal, scheme, rate):
    model = scalar(f"{signal}(t, 0.25) - rate*X", 0, 0, params={"rate": rate})
    error, findings = floor(model, scheme, 2**15, paths=64)
    truth = floor(model, "integral_euler", 2**20, paths=1)[1].view.dataset.reference.values.ravel()
    off = findings.view.dataset.reference.values.reshape(64, -1) - truth
    assert error[-1, 0] < 1.5 * np.sqrt((off**2).mean(axis=0)).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "scheme", "truth"),
    [
        (scalar("-X", BURST), "auto", 50 * WIDTH**0.5 * np.exp(-0.05)),
        (scalar(BURST, 0), "randomized_euler", 50 * WIDTH),
        (scalar(0, "sin(2*pi*32768*t)"), "euler", 0.5**0.5),
    ],
)
def test_the_advised_reference_gives_the_true_error(model, scheme, truth):
    ds = rtm.run(model=model, schemes="euler", n=1024, paths=128, times=4, reference={"n": 2**13, "scheme": scheme})
    (advice,) = (each.advice for each in analyse(ds).cautions if each.code == "inaccurate_reference")
    settings = {"reference.scheme": scheme} | dict(advice.changes)
    found = rtm.errors(rtm.run(model=model, schemes="euler", n=1024, paths=128, times=4, out="2.zarr", **settings))
    assert found.error.item() == pytest.approx(truth, rel=0.2) and "inaccurate_reference" not in codes(found)


def test_a_train_too_long_to_visit_is_sampled_and_that_is_said(floor):
    error, findings = floor(scalar(0, "where(abs(mod(t*2^17, 1) - 0.4) < 1e-4, 100, 0)"))
    assert error[-2, 0] == pytest.approx(2**0.5, rel=0.1) and any("too many switches" in n for n in findings.notes)


def test_a_large_model_is_judged_state_by_state_and_that_is_said(floor):
    model = rtm.Model(index={"i": "1..100"}, state={"u[i]": 0}, equations=f"du[i] = -u[i] dt + {BURST} dw[i]")
    error, findings = floor(model)
    assert error[-2, 0] == pytest.approx(500 * WIDTH**0.5 * np.exp(-0.3), rel=0.01)
    assert any("not followed into the other states" in note for note in findings.notes)


def test_a_selection_has_the_same_floor(floor):
    model = rtm.Model(state={"X": 0, "Y": 1}, drift={"X": "-X", "Y": "-Y"}, diffusion={"X": {"w": BURST}})
    ds = floor(model)[1].view.dataset
    found = rtm.errors(ds.sel(state=["X"]).isel(time=[0, 4]))
    assert found.reference_error == pytest.approx(50 * WIDTH**0.5 * np.exp(-0.3), rel=0.01)


@pytest.mark.parametrize(
    ("name", "of_noise", "nodes", "weights"),
    [
        ("tamed_milstein", False, [0], [1]),
        ("implicit_euler", False, [1], [1]),
        ("shark", False, [0, 5 / 6], [0.4, 0.6]),
        ("integral_euler", False, 0.5 + 0.15**0.5 * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18),
        ("balanced_euler", True, [0], [1]),
        ("split_step_milstein", True, [1], [1]),
        ("sra1", True, [0, 1], [0.5, 0.5]),
    ],
)
def test_a_schemes_rule_in_time_is_measured(name, of_noise, nodes, weights):
    found = time_rule(shipped_rule(name), of_noise)
    assert found.nodes == pytest.approx(nodes) and found.weights == pytest.approx(weights) and not found.is_random


def test_a_run_of_steps_on_a_very_fine_grid():
    """A constant defect of 1 in unit time, under b' = −3b, comes to (1 − exp(−3t))/3."""
    steps = 3 * 2**28
    propagator = Propagator(np.full((1, 1, 1, 1), -3.0), 1 / steps, steps, 2)
    first, count = np.array([0, 1234567, steps // 2]), np.array([1234567, steps // 2 - 1234567, steps // 2])
    found = propagator.at_stored_times(first, count, np.full((3, 1, 1, 1, 1), 1 / steps), True)
    assert found.ravel() == pytest.approx(-np.expm1([0, -1.5, -3]) / 3, rel=1e-6)


def moment_warnings(ds):
    findings = analyse(ds, with_moments=True)
    return [each for each in findings.cautions if each.seen.startswith("moments") and each.code == "coarse_times"]


@pytest.mark.parametrize(
    ("model", "peak"),
    [
        (scalar("3e4*pi*cos(1e3*pi*t)", 1e-3, 0, T=0.016), 900),
        (scalar("-400*X", "where(t > 0.3 and t < 0.33, 40, 4)", 0), 2),
        (scalar("4*pi*cos(4*pi*t)", 0.01, 0, exact={"X": "sin(4*pi*t) + 0.01*w"}), 1),
    ],
)
def test_a_moment_between_the_stored_times(model, peak):
    settings = {"model": model, "schemes": "implicit_euler", "n": 2048, "paths": 1000}
    settings["reference"] = {"n": 2**14, "scheme": "exact" if "exact" in model.to_dict() else "auto"}
    (warning,) = moment_warnings(rtm.run(**settings, times=4))
    assert float(warning.seen.split("about ")[1].split()[0]) == pytest.approx(peak, rel=0.2)
    ds = rtm.run(**settings, **warning.advice.changes, out="more.zarr")
    assert analyse(ds).curves[0].reference_moments.max() == pytest.approx(peak, rel=0.2) and not moment_warnings(ds)


def test_a_steady_moment_has_no_peak_and_a_selection_of_times_is_not_checked():
    ds = rtm.run(model=scalar("-50*X", 10, "normal(0, 1)"), schemes="euler", n=512, paths=200, **{"reference.n": 4096})
    assert not moment_warnings(ds) and not analyse(ds, with_moments=True).notes
    assert any("others were not checked" in n for n in analyse(ds.isel(time=[0, 9]), with_moments=True).notes)
