"""Terms in time alone are worked out once for the cells that agree in them."""

import numpy as np
import pytest

import rtm
from rtm.model.definition import equation_of
from rtm.scheme.definition import shipped_rule
from rtm.solver import time_terms
from rtm.solver.codegen import program

FORCED = {
    "state": {"X": 1},
    "params": {"size": 1, "omega": 7, "c": 0.1},
    "drift": {"X": "size*sin(omega*t) + exp(-t)*X - X^3"},
    "diffusion": {"X": {"w": "c*X"}},
    "growth": 2,
}
WAVES = FORCED | {
    "drift": {"X": " + ".join(f"cos({k}*omega*t)" for k in range(1, time_terms.MOST + 3)) + " - size*X^3"}
}
TUNED = rtm.Scheme(params={"k": 1}, next="x + h*drift(t + tau*h, x)/(1 + h*cos(k*xi*(t + tau*h))) + noise(t, x)")


def test_they_depend_only_on_the_parameters_inside_them():
    (stepper,) = program(equation_of(rtm.Model(**FORCED)), [shipped_rule("randomized_tamed_euler")]).steppers.values()
    assert (stepper.terms.rows, stepper.terms.params, stepper.terms.uses_xi) == (2, (1,), False)
    assert "sin(" not in stepper.step and "exp(" not in stepper.step


@pytest.mark.slow
@pytest.mark.parametrize("model", [FORCED, WAVES], ids=["forced", "more than are kept"])
def test_each_cell_of_a_sweep_equals_that_cell_solved_alone(model):
    schemes = [rtm.Scheme(TUNED, name="a"), rtm.Scheme(TUNED, name="b", params={"k": 3})]
    schemes += ["randomized_tamed_euler", "randomized_tamed_milstein"]  # in the store's order
    swept = model | {"params": {"size": [1, 2], "omega": [7, 9], "c": 0.1}}
    ds = rtm.run(model=swept, schemes=schemes, xi=[1.5, 2], n=[24, 192], times=12, paths=5, reference={"n": 384})
    for i, j, size, omega, k in np.ndindex(4, 2, 2, 2, 2):
        cell = ds.solution.isel(scheme=i, n=j, size=size, omega=omega, xi=k, seed=0)
        own = rtm.Model(**model | {"params": {"size": cell["size"].item(), "omega": cell.omega.item(), "c": 0.1}})
        alone = rtm.solve(own, schemes[i], cell.n.item(), 5, times=12, xi=cell.xi.item()).solution
        assert np.array_equal(cell, alone), (i, j, size, omega, k)
