"""References that heat or damp an oscillation: none is chosen, and one that is named is warned of."""

import numpy as np
import pytest
from support import codes, in_other_units

import rtm
from rtm.diagnosis.findings import analyse
from rtm.model.definition import equation_of
from rtm.scheme.definition import shipped_rule
from rtm.theory.oscillation import log_amplification
from rtm.theory.reference import chosen


def circuit(omega, force="0", damping=1):
    """An LC circuit in thermal equilibrium, in which each state has the variance 1."""
    return rtm.Model(
        state={"V": "normal(0, 1)", "I": "normal(0, 1)"},
        drift={"V": f"{omega}*I", "I": f"-{omega}*V - {damping}*I + {force}"},
        diffusion={"I": {"w": f"sqrt(2*{damping})"}},
    )


def choice(model, steps=2**16):
    return chosen(equation_of(model), [tuple(model.params.values())], steps).scheme


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("clipped_milstein", lambda z: 1 + z),
        ("split_step_euler", lambda z: 1 / (1 - z)),
        ("implicit_midpoint_milstein", lambda z: (2 + z) / (2 - z)),
        ("sra1", lambda z: 1 + z + z**2 / 2),
    ],
)
def test_the_amplification_is_the_stability_function(name, factor):
    z = np.array([1e-3j, -0.1 + 0.5j, 0.01 - 30j])
    assert log_amplification(shipped_rule(name), z) == pytest.approx(np.log(np.abs(factor(z))), abs=1e-14)


@pytest.mark.parametrize("units", [(1, 1, 0), (1e-12, [1e-6, 1e9], 0), (3e7, 1, 1e3)])
def test_the_choice_in_any_units(units):
    assert choice(in_other_units(circuit(300), *units)) == "implicit_midpoint_milstein"
    assert "midpoint" not in choice(in_other_units(circuit(20), *units))  # heated by 0.2%


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (circuit(1e6), "implicit_midpoint_milstein"),
        (circuit(300, "-V^3"), "implicit_midpoint_milstein"),
        (circuit(300, "takagi(t, 0.3)"), "randomized_implicit_midpoint_milstein"),
        (circuit(1e6, damping=1e6), "randomized_implicit_milstein"),  # it dies within a step
        (circuit(300, "-sign(I)"), "randomized_clipped_milstein"),  # an implicit step could have no solution
    ],
)
def test_the_choice(model, expected):
    assert choice(model) == expected


@pytest.mark.parametrize(
    ("scheme", "verb"), [("euler", "heat"), ("implicit_euler", "damp away"), ("shark", "heat")], ids=str
)
def test_a_named_reference_is_warned_of_and_the_advised_one_keeps_the_temperature(scheme, verb):
    settings = {"model": circuit(400), "schemes": "implicit_midpoint_euler", "n": 256, "paths": 1000, "times": 4}
    ds = rtm.run(**settings, reference={"n": 2048 if scheme == "shark" else 2**15, "scheme": scheme})
    findings = analyse(ds)
    assert verb in findings.curves[0].reference.cause
    if scheme == "shark":  # too little heat to matter beside this scheme's error
        return
    (warning,) = (each for each in findings.cautions if each.code == "inaccurate_reference")
    assert warning.advice.changes["reference.scheme"] == "implicit_midpoint_milstein"
    better = rtm.run(**settings, **{"reference.n": 2**15} | dict(warning.advice.changes), out="better.zarr")
    assert (better.reference.isel(time=-1) ** 2).mean().values == pytest.approx(1, abs=4 / 1000**0.5)
    assert "inaccurate_reference" not in codes(rtm.errors(better))


def test_an_oscillation_that_nothing_excites_is_no_error():
    model = rtm.Model(state={"q": 0, "v": 0, "X": 1}, drift={"q": "3000*v", "v": "-3000*q", "X": "-X"})
    ds = rtm.run(
        model=model, schemes="implicit_euler", n=16, paths=1, reference={"n": 4096, "scheme": "implicit_euler"}
    )
    assert rtm.errors(ds[["solution", "reference"]]).reference_error.isnull().all()
    assert rtm.errors(ds).reference_error == pytest.approx(np.exp(-1) / 2 / 4096, rel=0.05)
