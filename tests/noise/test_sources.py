"""A new kind of noise is one Source and one word. This file adds `top`: the most that w − w(t) reaches in a step."""

import numpy as np
import pytest
import sympy

import rtm
from rtm.model.definition import equation_of
from rtm.noise.source import Source
from rtm.scheme import words
from rtm.scheme.definition import rules_of
from rtm.simd import LANES
from rtm.simd.language import WIDTH, inline
from rtm.simd.library import maximum
from rtm.simd.pack import load, store
from rtm.theory import consistency


@inline
def draw(tree, grid, first, count, increments, out):
    for row in range(count * tree.noises):
        for lane in range(0, LANES, WIDTH):
            store(out, row, lane, maximum(load(increments, row, lane), 0.0))


@inline
def join(tree, increment, total, increments, rows, count):
    for k in range(tree.noises):
        for lane in range(0, LANES, WIDTH):
            w, most = load(increment, k, lane), load(total, k, lane)
            for row in range(k, count * tree.noises, tree.noises):
                most = maximum(most, w + load(rows, row, lane))
                w = w + load(increments, row, lane)
            store(total, k, lane, most)


def sample(shape, known, z):
    return (known.dw + np.hypot(known.dw, z)) / 2


def of_polygon(shape, pieces, tau):
    return np.cumsum(pieces, axis=1).max(axis=1, initial=0)


def cost(shape, halvings):
    return 0


TOP = Source("top", draw, sample, of_polygon, cost, join)


@pytest.fixture(autouse=True)
def with_the_word(monkeypatch):
    monkeypatch.setitem(words.SOURCES, sympy.Symbol("top"), TOP)


@pytest.mark.parametrize(
    "model",
    [
        {"state": {"X": 0, "Y": 0}, "equations": ["dX = dW_1", "dY = dW_2"]},
        {"index": {"i": "1..3"}, "state": {"X[i]": 0}, "equations": ["dX[i] = dw[i]"]},
    ],
    ids=["plain", "indexed"],
)
def test_the_solver_draws_and_joins_it(model):
    settings = {"model": model, "paths": 70, "reference": {"n": 192, "scheme": "euler"}}
    w = rtm.run(**settings, schemes=["euler"], n=[3], times=192).brownian.values.squeeze()
    summed = rtm.Scheme(name="summed", next="x + sum(diffusion(t, x)*top)")
    found = rtm.run(**settings, schemes=[summed], n=[3, 192], times=6).solution.values.squeeze()
    for level, n in zip(found, (3, 192)):
        ratio = 192 // n
        for time in range(1, 7):  # with three steps, the odd times are inside a step
            end = 32 * time
            pieces = (w[:, start : min(start + ratio, end) + 1] - w[:, [start]] for start in range(0, end, ratio))
            np.testing.assert_allclose(level[:, time], sum(piece.max(axis=1) for piece in pieces), atol=1e-13)


def test_the_checks_sample_it():
    equation = equation_of(rtm.Model("ginzburg_landau"))
    params = tuple(rtm.Model("ginzburg_landau").params.values())

    def fault(term):
        (rule,) = rules_of(rtm.Scheme(next=f"x + h*drift(t, x) + noise(t, x) + sum(diffusion(t, x)*{term})"))
        return consistency.on_model(rule, equation, params, 2.0, ("X",)).fails

    assert fault("top")
    assert not fault("h*top")
