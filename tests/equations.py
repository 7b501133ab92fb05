"""Equations stated twice: as a model, and in plain NumPy."""

from dataclasses import replace

import numpy as np
import oracle
from oracle import Sde

import rtm
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop
from rtm.study.definition import parsed_study
from rtm.sweep.plan import program_for

NEURON = (
    rtm.Model("fitzhugh_nagumo", params={"sigma": 0.3}),
    Sde(
        [2, -1],
        lambda t, x: [x[0] - x[0] ** 3 / 3 - x[1] + 25 * (1 - np.sqrt(t)), 0.8 * (x[0] + 0.7 - 0.8 * x[1])],
        lambda t, x: [[0.3 * x[0]], [0]],
        xi=2,
        superlinear=lambda x: [x[0] - x[0] ** 3 / 3, 0],
        tamed_by=[0],
    ),
)
TANGLE = (  # general noise, three states, a diffusion that depends on time, and the whole drift tamed
    rtm.Model(
        T=0.75,
        state={"A": 1.5, "B": -0.5, "C": 0.2},
        drift={"A": "B - 2*A^3 + 9*cos(5*t)", "B": "sin(C) - 30*A", "C": "A*B - C"},
        diffusion={"A": {"u": "0.4*B", "v": "0.2*t"}, "B": {"v": "0.3*A*(1 + t)"}, "C": {"u": "cos(A)", "w": "0.5*C"}},
        growth=1.5,
    ),
    Sde(
        [1.5, -0.5, 0.2],
        lambda t, x: [x[1] - 2 * x[0] ** 3 + 9 * np.cos(5 * t), np.sin(x[2]) - 30 * x[0], x[0] * x[1] - x[2]],
        lambda t, x: [[0.4 * x[1], 0.2 * t, 0], [0, 0.3 * x[0] * (1 + t), 0], [np.cos(x[0]), 0, 0.5 * x[2]]],
        xi=1.5,
        horizon=0.75,
        paired=(0, 1, 2),
    ),
)
ADDITIVE = (
    rtm.Model(
        T=0.75,
        state={"A": 1.5, "B": -0.5},
        drift={"A": "B - A^3 + t", "B": "t*A*B"},
        diffusion={"A": {"u": "0.4 + t^2", "v": 0.2}, "B": {"v": "0.7*t"}},
    ),
    Sde(
        [1.5, -0.5],
        lambda t, x: [x[1] - x[0] ** 3 + t, t * x[0] * x[1]],
        lambda t, x: [[0.4 + t**2, 0.2], [0, 0.7 * t]],
        2,
        horizon=0.75,
    ),
)
DIAGONAL = (
    rtm.Model(ADDITIVE[0].to_dict() | {"diffusion": {"A": {"u": "0.4*A^2 + t"}, "B": {"v": "t*B + 0.3"}}}),
    replace(ADDITIVE[1], diffusion=lambda t, x: [[0.4 * x[0] ** 2 + t, 0], [0, t * x[1] + 0.3]]),
)
ROUGH = (
    rtm.Model("rough_well", params={"beta": 0.1}),
    Sde(
        [1],
        lambda t, x: [x[0] - x[0] ** 3 + 0.5 * (1 - 2**-0.1) * oracle.takagi(t, 0.1)],
        lambda t, x: [[0.1 * x[0]]],
        2,
    ),
)


def assert_steps_as(case, scheme, step, n, times=None, paths=2, inside=None):
    """A scheme against a NumPy statement of its step, at every step and at the stored times inside steps."""
    (model, sde), finest = case, times or n
    study = parsed_study(
        model,
        {
            "schemes": scheme,
            "n": n,
            "paths": paths,
            "seeds": 3,
            "times": finest,
            "xi": None,
            "reference": {"n": finest, "scheme": scheme},
        },
    )
    cell = study.point(()).cell(study.reference_scheme, n)
    ((found, _),) = simulate(program_for(study), [cell], Paths(3, 0, paths, finest, finest), Stop())
    dw = oracle.increments(3, paths, finest, len(model.noises), sde.horizon)
    integrals, taus = oracle.iterated(3, dw, sde.horizon / finest), oracle.taus(3, paths, n)
    areas = oracle.space_time(3, paths, finest, len(model.noises), sde.horizon / finest, sde.paired)
    z = oracle.within_normals(3, paths, n, len(model.noises))
    expected = [oracle.walk(sde, step, n, *noise, inside) for noise in zip(dw, integrals, taus, areas, z)]
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
