"""The time that ShARK takes to reach a given error, in rtm and in diffrax, on a path that all step sizes share."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from bench.kernels import SINE, one_core
from rtm.model.definition import equation_of
from rtm.scheme.cell import Cell
from rtm.scheme.definition import shipped_rule
from rtm.solver.codegen import program
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop

TARGET, FINEST, ROUNDS = 1e-6, 2**14, 3
Solve = Callable[[int, int, int], np.ndarray]  # (paths, n, the steps to which the path is resolved) -> y(1)


def _ours(paths: int, n: int, finest: int) -> np.ndarray:
    made = program(equation_of(SINE), [shipped_rule("shark")])
    return simulate(made, [Cell("shark", n, (), 0.0)], Paths(0, 0, paths, finest, 1), Stop())[0][0][:, -1, 0]


def _seconds(solve: Callable[[], np.ndarray]) -> float:
    started = time.perf_counter()
    np.asarray(solve())
    return time.perf_counter() - started


def _to_target(solve: Solve, paths: int, only_to_n: bool) -> tuple[int, float, float]:
    """The least power of two that reaches the target against the solver's own finest; its error; its seconds a path."""
    reference, n = np.asarray(solve(paths, FINEST, FINEST)), 2**9
    while (error := float(np.sqrt(np.mean((np.asarray(solve(paths, n, FINEST)) - reference) ** 2)))) > TARGET:
        n *= 2
    timed = partial(solve, paths, n, n if only_to_n else FINEST)
    return n, error, min(_seconds(timed) for _ in range(1 + ROUNDS)) / paths


def measure() -> None:
    """diffrax's tree gives the same path at any depth, so it is timed at the least. rtm draws H on the finest grid."""
    with one_core():
        try:
            from bench.peers import diffrax_shark
        except ImportError:
            print("diffrax is not installed; `make bench` installs it.")
            return
        rows = {"diffrax ShARK": _to_target(diffrax_shark, 256, True), "rtm": _to_target(_ours, 4096, False)}
    print("| Solver | n | L² error at T | µs a path | Times sooner |\n|---|--:|--:|--:|--:|")
    for name, (n, error, seconds) in rows.items():
        print(f"| {name} | {n:,} | {error:.1e} | {1e6 * seconds:,.0f} | {rows['diffrax ShARK'][2] / seconds:.3g} |")
