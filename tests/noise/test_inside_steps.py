"""H and dw_tau: their definition, their laws, and that they are the study's own path."""

import hashlib
from functools import cache

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_paths, small

import rtm
from rtm.model.definition import equation_of
from rtm.scheme.cell import Cell
from rtm.scheme.definition import rules_of, shipped_rule
from rtm.solver.codegen import program
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop

# X, Y and U are the three noises, and Z is I_12. The first two noises do not commute.
MODEL = rtm.Model("heisenberg", state={"U": 0}, diffusion={"U": {"w3": 1}})
STATES = [MODEL.states.index(state) for state in "XYU"]
WORDS = {word: rtm.Scheme(name=word, next=f"x + sum(diffusion(t, x)*{word})") for word in ("H", "dw_tau", "dw")}
INTEGRATED = {"state": {"X": 0, "Y": 0}, "drift": {"Y": "X"}, "diffusion": {"X": {"w": 1}}}


@cache
def made():
    return program(equation_of(MODEL), [*(rules_of(each)[0] for each in WORDS.values()), shipped_rule("milstein")])


def solved(names, n, finest, paths, seed=5, first=0):
    cells = [Cell(name, n, (), 0.0) for name in names]
    return [values for values, _ in simulate(made(), cells, Paths(seed, first, paths, finest, n), Stop())]


def drawn(word, n, finest, paths, seed=5):
    """By (path, step, noise)."""
    return np.diff(solved([word], n, finest, paths, seed)[0][..., STATES], axis=1)


@st.composite
def grids(draw):
    odd, other = draw(st.sampled_from([(1, 1), (1, 3), (3, 1), (3, 5), (1, 35)]))
    n = odd << draw(st.integers(0, 6))
    return n, n * other << draw(st.integers(0, 3))


@settings(max_examples=40)
@given(grids(), st.integers(0, 2**63 - 1))
def test_both_are_as_defined_for_any_n_that_divides_the_references(grid, seed):
    n, finest = grid
    dw = oracle.increments(seed, 2, finest, 3, 1.0).reshape(2, n, -1, 3)
    areas = oracle.space_time(seed, 2, finest, 3, 1 / finest, (0, 1)).reshape(dw.shape)
    places, z = oracle.taus(seed, 2, n) * (finest // n), oracle.within_normals(seed, 2, n, 3)
    space_time, dw_tau = (drawn(word, n, finest, 2, seed) for word in ("H", "dw_tau"))
    for at in np.ndindex(2, n):
        np.testing.assert_allclose(space_time[at], oracle.composed(dw[at], areas[at]), rtol=0, atol=1e-12)
        np.testing.assert_allclose(
            dw_tau[at], oracle.within(dw[at], areas[at], 1 / finest, places[at], z[at]), rtol=0, atol=1e-12
        )


def test_their_bits_are_pinned():
    found = [drawn(word, n, 96, 3) for word in ("H", "dw_tau") for n in (8, 12, 96)]
    assert hashlib.sha256(b"".join(map(np.ndarray.tobytes, found))).hexdigest()[:16] == "d507b1d3cd906a43"


def test_h_composes_by_halves():
    (fine, coarse), dw = (drawn("H", n, 32, 4) for n in (8, 4)), drawn("dw", 8, 32, 4)
    halves = (fine[:, ::2] + fine[:, 1::2]) / 2 + (dw[:, ::2] - dw[:, 1::2]) / 4
    np.testing.assert_allclose(coarse, halves, rtol=0, atol=1e-14)


@pytest.mark.parametrize("finest", [1, 6])
def test_the_joint_law_of_the_increment_h_the_area_and_dw_tau(finest):
    """Over one step of length 1. The area is H₁Δw₂ − Δw₁H₂ plus an uncorrelated part of variance 1/12."""
    count = 200_000
    space_time, dw_tau, dw = (drawn(word, 1, finest, count)[:, 0] for word in WORDS)
    area = solved(["milstein"], 1, finest, count)[0][:, 1, MODEL.states.index("Z")] - dw[:, 0] * dw[:, 1] / 2
    tau, explained = oracle.taus(5, count, 1), space_time[:, 0] * dw[:, 1] - dw[:, 0] * space_time[:, 1]
    for values, expected in [
        (space_time**2, 1 / 12),
        (space_time**4, 3 / 144),
        (space_time * dw, 0),
        (space_time * np.roll(space_time, 1, axis=1), 0),
        (area * explained, 1 / 6),
        ((area - explained) ** 2, 1 / 12),
        (dw_tau**2 - tau, 0),
        (dw_tau * dw - tau, 0),
        (dw_tau * space_time - tau * (1 - tau) / 2, 0),
    ]:
        assert (np.abs(values.mean(axis=0) - expected) < 4 * values.std(axis=0) / count**0.5).all()


def test_neither_changes_with_the_other_cells_or_the_batch_and_nor_do_those():
    names = [*WORDS, "milstein"]
    for together, name in zip(solved(names, 12, 96, 70), names):
        np.testing.assert_array_equal(solved([name], 12, 96, 3, first=65)[0], together[65:68])


def test_any_batch_workers_and_order_of_extension_give_the_same_store():
    common = {"model": INTEGRATED, "reference.n": 48, "reference.scheme": "sra1", "times": 6}
    whole = small("whole", schemes=["kruse_wu_milstein", "sra1"], n=[4, 16], paths=70, **common)
    small(schemes="kruse_wu_milstein", n=16, paths=9, batch=4, **common | {"cluster.workers": 1})
    rtm.run(out="s.zarr", schemes="sra1", n=4)
    assert_same_paths(rtm.run(out="s.zarr", paths=70), whole)
    finer = {"reference.n": 96}
    assert_same_paths(
        rtm.run(study="s.zarr", out="reused", **finer),
        small("fresh", schemes=["kruse_wu_milstein", "sra1"], n=[4, 16], paths=70, **common | finer),
    )


@pytest.mark.parametrize("finest", [48, 3 * 2**10])
def test_on_an_integrated_brownian_motion_the_errors_are_known(finest):
    """Kruse and Wu's is h/√6, and would be Euler's h/√3 if w(t + τh) were not on the path."""
    schemes, n, paths = ["euler", "kruse_wu_milstein", "shark", "sra1"], np.array([12, 16, 48]), 10_000
    ds = rtm.run(
        model=INTEGRATED, schemes=schemes, n=n, paths=paths, times=1, reference={"n": finest, "scheme": "sra1"}
    )
    errors = np.sqrt(((ds.solution - ds.reference).sel(state="Y", time=1, seed=0) ** 2).mean("path")).values
    np.testing.assert_allclose(errors[:2] * n, np.outer([3**-0.5, 6**-0.5], [1, 1, 1]), rtol=4 / (2 * paths) ** 0.5)
    assert errors[2:].max() < 1e-13
