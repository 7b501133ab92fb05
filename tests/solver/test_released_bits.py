"""The paths of every shipped scheme, to the bit, as they were released. Old stores are extended with them.

A digest in released_bits.json never changes. A new scheme adds its own, which a failure here prints.
"""

import hashlib
import json
from pathlib import Path

import pytest
from equations import ADDITIVE, DIAGONAL, NEURON, TANGLE

import rtm
from rtm.scheme.definition import shipped_names

RELEASED = json.loads(Path(__file__).with_name("released_bits.json").read_text())


def chain(drift, noise, **fields):
    equation = f"du[i] = ({drift} - u[i]^3) dt + {noise}"
    return rtm.Model(index={"i": "1..9"}, state={"u[i]": "sin(i)"}, equations=equation, T=0.5, **fields)


MODELS = {
    "scalar noise": NEURON[0],
    "additive noise": ADDITIVE[0],
    "diagonal noise": DIAGONAL[0],
    "a pendulum": rtm.Model("langevin"),
    "a square root": rtm.Model("cir"),
    "noise that does not commute": TANGLE[0],
    # An implicit stage is solved in a band, and in a band with a border where a ring closes or a mean couples all.
    "a band": chain("u[i-1] - 2*u[i] + u[i+1] + cos(t)", "0.3 dw[i]", boundary={"u": 0}),
    "a ring": chain("u[i-2] - 2*u[i] + u[i+1]", "0.3*u[i] dw[i]", boundary={"u": "periodic"}),
    "particles": chain("mean(j, u[j]) - u[i]", "0.3*u[i] dw[i] + 0.1 dz", particles=True),
}


def digest(model, scheme):
    try:
        solution = rtm.solve(model, scheme, n=8, paths=3, seed=5, times=4).solution
    except ValueError as refusal:
        assert "is for" in str(refusal) or "has no" in str(refusal)
        return "refused"
    return hashlib.sha256(solution.values.tobytes()).hexdigest()[:16]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_shipped_scheme_keeps_its_bits(name):
    assert {scheme: digest(MODELS[name], scheme) for scheme in shipped_names()} == RELEASED[name]
