"""An arithmetic Asian call by multilevel Monte Carlo: in rtm, in qmcpy, and by a sampler written by hand."""

import math
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.random import Generator

import rtm
from bench.commands import command_cost
from bench.kernels import one_core
from bench.loops import scalar

T = TypeVar("T")

RATE, VOLATILITY, START, STRIKE = 0.05, 0.2, 100.0, 100.0
STOCK = {"state": {"S": START}, "equations": [f"dS = {RATE}*S dt + {VOLATILITY}*S dW"]}
PAYOFF = f"exp(-{RATE}*T)*max(integral(S)/T - {STRIKE}, 0)"
LOOSE, TIGHT = 0.004, 0.001  # tolerances: qmcpy holds all of a level in memory, and so gets only the first
ROUNDS = 3


@scalar
def _milstein(s: float, h: float, dw: float) -> float:
    return s * (1 + RATE * h + VOLATILITY * dw + VOLATILITY**2 / 2 * (dw * dw - h))


@scalar
def _level(random: Generator, paths: int, n: int, is_coupled: bool) -> tuple[float, float]:
    """The sum of one level's values, and of their squares. A coupled level is less the same path in n/4 steps."""
    h, total, squares = 1 / n, 0.0, 0.0
    root, discount = math.sqrt(h), math.exp(-RATE)
    for _ in range(paths):
        fine, coarse, fine_mean, coarse_mean, joined = START, START, 0.0, 0.0, 0.0
        for k in range(n):
            dw = root * random.standard_normal()
            before, fine, joined = fine, _milstein(fine, h, dw), joined + dw
            fine_mean += h / 2 * (before + fine)
            if k & 3 == 3:
                before, coarse, joined = coarse, _milstein(coarse, 4 * h, joined), 0.0
                coarse_mean += 2 * h * (before + coarse)
        value = discount * (max(fine_mean - STRIKE, 0) - (max(coarse_mean - STRIKE, 0) if is_coupled else 0))
        total, squares = total + value, squares + value * value
    return total, squares


def _by_hand(levels: pd.DataFrame) -> float:
    """The estimate from the levels and paths that rtm chose."""
    random = np.random.Generator(np.random.SFC64(0))
    rows = enumerate(zip(levels.n.tolist(), levels.paths.tolist()))
    return sum(_level(random, paths, n, k > 0)[0] / paths for k, (n, paths) in rows)


def _by_qmcpy(tolerance: float) -> float:
    import qmcpy

    contract = {"volatility": VOLATILITY, "start_price": START, "strike_price": STRIKE, "interest_rate": RATE}
    option = qmcpy.FinancialOption(qmcpy.IIDStdUniform(seed=0), "ASIAN", **contract)
    return float(qmcpy.CubMLMC(option, abs_tol=tolerance, alpha=0.05).integrate()[0])


def _fastest(solve: Callable[[int], T], rounds: int) -> tuple[T, float]:
    """What `solve` returns, given the round's number, and its least time."""
    seconds = []
    for k in range(rounds):
        started = time.perf_counter()
        found = solve(k)
        seconds.append(time.perf_counter() - started)
    return found, min(seconds)


def _compare(tolerance: float) -> None:
    """Print a row for each solver."""
    settings: dict[str, Any] = {"cluster": {"workers": 1}, "progress": False}
    ours, seconds = _fastest(
        lambda k: rtm.estimate(STOCK, PAYOFF, tolerance, out=f"e{tolerance}-{k}", **settings), ROUNDS
    )
    rows = {"rtm, with its store and its checks": (float(ours.estimates.value[0]), seconds)}
    rows["scalar Numba sampler, given rtm's levels and paths"] = _fastest(lambda _: _by_hand(ours.levels), ROUNDS)
    if tolerance == LOOSE and find_spec("qmcpy"):
        _by_qmcpy(1.0)
        rows["qmcpy `CubMLMC`"] = _fastest(lambda _: _by_qmcpy(tolerance), 1)
    for name, (value, taken) in rows.items():
        print(f"| {tolerance} | {name} | {value:.4f} | {taken:.3g} | {taken / seconds:.3g} |")


def measure() -> None:
    if not find_spec("qmcpy"):
        print("qmcpy is not installed; `make bench` installs it.")
    print("| Tolerance | Solver | Value | Seconds | Over rtm |\n|--:|---|--:|--:|--:|")
    with one_core():
        for tolerance in LOOSE, TIGHT:
            _compare(tolerance)
    asked = "estimate", "model=gbm", "quantity=X", "report=false"
    command_cost(*asked, "tolerance=0.01")  # which compiles
    few, many = (command_cost(*asked, f"tolerance={each}", f"out=m{each}") for each in (5e-4, 5e-5))
    paths = [rtm.estimate(out=f"m{each}", progress=False).levels.paths.sum() for each in (5e-4, 5e-5)]
    print(
        f"\nPeak memory with {paths[0]:.1e} and {paths[1]:.1e} paths: {few.megabytes:.0f} and {many.megabytes:.0f} MB"
    )
