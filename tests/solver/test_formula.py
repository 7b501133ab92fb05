"""Every scheme against a plain NumPy statement of it, on the same noise."""

import hashlib

import numpy as np
import oracle
import pytest
from equations import NEURON, ROUGH, TANGLE

import rtm
from rtm.model.definition import equation_of
from rtm.scheme.definition import shipped_rule
from rtm.scheme.family import FAMILY


def test_an_implicit_solution_may_decay_to_nothing():
    model = rtm.Model(state={"X": 1, "Y": 0}, drift={"X": "-4000*Y", "Y": "4000*X"})
    assert np.abs(rtm.solve(model, "implicit_euler", 4096, 1).solution[0, -1]).max() < 1e-300


def compare(model, sde, schemes, n, finest, times, paths=2, seed=3):
    ds = rtm.run(
        model=model,
        schemes=schemes,
        n=n,
        paths=paths,
        seeds=seed,
        times=times,
        reference={"n": finest, "scheme": "euler"},
    )
    dw = oracle.increments(seed, paths, finest, len(model.noises), sde.horizon)
    integrals = oracle.iterated(seed, dw, sde.horizon / finest)
    for scheme in schemes:
        for steps in n:
            tau, found = oracle.taus(seed, paths, steps), ds.solution.sel(scheme=scheme, n=steps, seed=seed).values
            for i in range(paths):
                expected = oracle.solve(sde, scheme, steps, dw[i], integrals[i], tau[i])[:: finest // times]
                np.testing.assert_allclose(found[i], expected, rtol=1e-12, atol=1e-12, err_msg=f"{scheme}, n = {steps}")


@pytest.mark.parametrize("case", [NEURON, TANGLE], ids=["partial taming", "general noise"])
def test_all_sixteen_schemes_at_every_step_and_inside_steps(case):
    compare(*case, list(FAMILY), n=[16, 24, 96], finest=96, times=96)


def test_the_sixteen_keep_the_bits_of_the_first_release():
    paths = b"".join(rtm.solve(TANGLE[0], name, 16, 2).solution.values.tobytes() for name in FAMILY)
    assert hashlib.sha256(paths).hexdigest()[:16] == "3d3266f8534af6d4"


def test_stored_times_that_neither_divide_n_nor_are_divided_by_it():
    compare(*TANGLE, ["randomized_clipped_milstein", "implicit_euler"], n=[15, 20, 72], finest=360, times=8)


def test_a_rough_drift():
    compare(*ROUGH, ["randomized_tamed_milstein", "tamed_milstein", "randomized_implicit_euler"], [4, 128], 128, 16)


def test_the_cases_do_exercise_clipping():
    for model, _ in NEURON, TANGLE:
        clipped, plain = (rtm.solve(model, scheme, 16, 2).solution for scheme in ("clipped_euler", "euler"))
        assert abs(clipped - plain).max() > 0.1


def test_clipping_a_drift_of_zero_gives_zero():
    assert (rtm.solve({"state": {"X": 0}, "drift": {"X": "-X^3"}}, "clipped_euler", 4, 1).solution == 0).all()


def test_newton_pivots():
    """With h = 1, Id − h·∂μ has zeros on its diagonal."""
    model = rtm.Model(state={"A": 1, "B": 2, "C": 3}, drift={"A": "A + B", "B": "B + 2*C", "C": "C + 4*A"})
    expected = np.linalg.solve(-np.array([[0, 1, 0], [0, 0, 2], [4, 0, 0]]), [1, 2, 3])
    np.testing.assert_allclose(rtm.solve(model, "implicit_euler", 1, 1).solution[0, -1], expected, rtol=1e-14)


def test_newton_is_not_fooled_by_an_infinite_slope():
    end = rtm.solve({"state": {"X": 0}, "drift": {"X": "1 + sqrt(X)"}}, "implicit_euler", 1, 1).solution[0, -1, 0]
    assert end == pytest.approx((3 + np.sqrt(5)) / 2, rel=1e-14)


def test_fifty_states_against_numpy_and_with_code_that_follows_the_nonzero_terms():
    from rtm.solver.codegen import step_source

    model = rtm.Model("lorenz96")
    paths = rtm.solve(model, "milstein", 64, 3)
    x, dw = paths.solution.values[:, 0], np.diff(paths.brownian.values, axis=1)
    for j in range(64):
        drift = (np.roll(x, -1, 1) - np.roll(x, 2, 1)) * np.roll(x, 1, 1) - x + 8
        x = x + drift / 64 + 0.1 * x * dw[:, j] + 0.005 * x * (dw[:, j] ** 2 - 1 / 64)
    np.testing.assert_allclose(paths.solution[:, -1], x, rtol=0, atol=1e-11)
    assert len(step_source(equation_of(model), shipped_rule("milstein")).splitlines()) < 14 * 50


@pytest.mark.parametrize(
    ("diffusion", "start", "rho", "slope"),
    [("X + 1/(1 + exp(-100*X))", -8, -8, 1), ("0.1*X + sqrt(max(X, 0))", -1, -0.1, 0.1), ("sqrt(X)", 4, 2, 0.25)],
)
def test_the_milstein_term_where_the_chain_rule_gives_zero_times_infinity(diffusion, start, rho, slope):
    model = rtm.Model(state={"X": start}, drift={"X": 0}, diffusion={"X": {"w": diffusion}})
    paths = rtm.solve(model, "milstein", 1, 5)
    w = paths.brownian[:, 1, 0]
    np.testing.assert_allclose(paths.solution[:, 1, 0], start + rho * w + rho * slope * (w**2 - 1) / 2, rtol=1e-13)


def test_an_implicit_drift_is_never_taken_after_the_final_time():
    model = rtm.Model(T=0.1, state={"X": 0}, drift={"X": "sqrt(T - t)"})
    assert np.isfinite(rtm.solve(model, "implicit_euler", 3, 1).solution).all()
