"""Large models and long tables: what they cost beside small ones, and what an implicit step buys on Allen-Cahn."""

import os
import time
import tracemalloc
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import rtm
from bench.kernels import PAPER, one_core
from rtm.model.definition import equation_of
from rtm.scheme.cell import Cell
from rtm.scheme.definition import shipped_rule
from rtm.solver.codegen import program
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate, warm_up
from rtm.solver.walk import Stop

ROUNDS = 5
TAMED, CLIPPED, IMPLICIT = (f"randomized_{name}_milstein" for name in ("tamed", "clipped", "implicit"))
TARGETS, FINEST = (1e-2, 2e-3), 2**16  # errors of a node, in root mean square; the reference's steps


def _allen_cahn(nodes: int, horizon: float = 1.0) -> rtm.Model:
    return rtm.Model("allen_cahn", params={"N": nodes}, T=horizon)


def _seconds(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def _fastest(calls: Mapping[Any, Callable[[], Any]]) -> dict[Any, float]:
    """They take turns, so that a busy moment falls on all alike."""
    rounds = [[_seconds(call) for call in calls.values()] for _ in range(1 + ROUNDS)]
    return dict(zip(calls, np.min(rounds, axis=0)))


def _row(what: str, first: float, second: float, unit: str) -> None:
    print(f"| {what} | {first:.3g} and {second:.3g} {unit} | {second / first:.3g} |", flush=True)


def _compile(nodes: int) -> None:
    warm_up(program(equation_of(_allen_cahn(nodes)), [shipped_rule(TAMED), shipped_rule(IMPLICIT)]), [2.0], {})


def _megabytes(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def _sizes() -> None:
    """T is so short that an explicit step is stable at every size."""
    with patch.dict(os.environ, RTM_CACHE_DIR=os.path.abspath("cold-large")):
        _compile(30)
        small, large = (min(_seconds(partial(_compile, nodes + k)) for k in range(3)) for nodes in (20, 2000))
    _row("Compiling a tamed and an implicit scheme, for 20 and 2,000 nodes", small, large, "s")
    steps = {20: 2**16, 200: 2**13, 1000: 2**11, 2000: 2**10, 10_000: 2**9}  # so that no call is mostly its start

    def solve(scheme: str, nodes: int, n: int) -> Callable[[], Any]:
        return partial(rtm.solve, _allen_cahn(nodes, 1e-3), scheme, n, 64, times=1)

    found = _fastest({(scheme, k): solve(scheme, k, n) for k, n in steps.items() for scheme in (TAMED, IMPLICIT)})
    step = {key: 1e6 * seconds / steps[key[1]] / 64 for key, seconds in found.items()}
    for few in 20, 200, 1000:
        _row(f"A tamed path-step, on {few:,} and {10 * few:,} nodes", step[TAMED, few], step[TAMED, 10 * few], "µs")
        _row("An implicit one", step[IMPLICIT, few], step[IMPLICIT, 10 * few], "µs")
        small, large = (_megabytes(solve(IMPLICIT, nodes, 256)) for nodes in (few, 10 * few))
        _row("Its peak memory, over 256 steps", small, large, "MB")
    for nodes in 200, 2000, 10_000:
        _row(f"A tamed and an implicit path-step, on {nodes:,} nodes", step[TAMED, nodes], step[IMPLICIT, nodes], "µs")


def _tables() -> None:
    random, smooth, rows = np.random.default_rng(0), rtm.Model("fitzhugh_nagumo"), 10**6
    times = {"even": np.linspace(0, 1, rows), "uneven": np.sort(np.append(random.random(rows - 2), [0, 1]))}
    models = {"smooth": smooth} | {
        name: rtm.Model(smooth, define={"I_ext": "I(t)"}, inputs={"I": (t, 25 * (1 - np.sqrt(t)))})
        for name, t in times.items()
    }
    for scheme, n in (PAPER, 2**18), (PAPER, 2**14), (PAPER, 2**10), ("tamed_milstein", 2**10):
        found = _fastest(
            {name: partial(rtm.solve, each, scheme, n, 2**25 // n, times=1) for name, each in models.items()}
        )
        for name in times:
            what = f"A smooth input and a million rows at {name} times: `{scheme}`, n = 2^{n.bit_length() - 1}"
            _row(what, 1e9 * found["smooth"] / 2**25, 1e9 * found[name] / 2**25, "ns")


def _to_target(nodes: int) -> None:
    """The fewest steps, as a power of two, at which each scheme's sup error is under each target."""
    model = _allen_cahn(nodes)
    made = program(equation_of(model), [shipped_rule(name) for name in (TAMED, CLIPPED, IMPLICIT)])

    def solved(scheme: str, n: int) -> tuple[np.ndarray, float]:
        return simulate(made, [Cell(scheme, n, tuple(model.params.values()), 2.0)], Paths(0, 0, 64, FINEST, 8), Stop())[
            0
        ]

    reference = solved(IMPLICIT, FINEST)[0]
    for scheme in TAMED, CLIPPED, IMPLICIT:
        reached: dict[float, str] = {}
        for n in 2 ** np.arange(3, FINEST.bit_length() - 2):
            states, seconds = solved(scheme, int(n))
            with np.errstate(all="ignore"):
                error = np.sqrt(((states - reference) ** 2).mean(axis=(0, 2))).max()
            reached = {
                target: f"{n:,} steps, {1e3 * seconds:.2g} ms" for target in TARGETS if error <= target
            } | reached
            if len(reached) == len(TARGETS):
                break
        cells = (reached.get(target, f"still {error:.2g} at {n:,} steps") for target in TARGETS)
        print(f"| {nodes:,} | `{scheme}` | {' | '.join(cells)} |", flush=True)


def measure() -> None:
    with one_core():
        print("| What | Measured | Ratio |\n|---|---|--:|")
        _sizes()
        _tables()
        print("\n| Nodes | Scheme | To an error of {} | To {} |\n|--:|---|--:|--:|".format(*TARGETS))
        for nodes in 100, 1000:
            _to_target(nodes)
