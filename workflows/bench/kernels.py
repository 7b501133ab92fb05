"""The cost of a path-step on one core, noise included, beside hand-written loops and the peers."""

import math
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import rtm
from bench import blocks, loops
from rtm.model.definition import equation_of
from rtm.scheme.cell import Cell
from rtm.scheme.definition import shipped_rule
from rtm.simd import target
from rtm.simd.compiler import compiled
from rtm.solver.codegen import program
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop

ROUNDS = 11  # of which the fastest counts
PAPER = "randomized_tamed_milstein"
TYPED = rtm.Scheme(
    stages={"s": "t + tau*h", "taming": "1 + norm(involved(x))^(2*xi)/n"},
    next="x + h*(remainder(s, x) + superlinear(s, x)/taming) + noise(t, x) + milstein(t, x)",
)
EXP_SIN = rtm.Model(
    state={"X": 1}, drift={"X": "exp(-X^2) + sin(X + 6*t) - X^3"}, diffusion={"X": {"w": "0.2*X"}}, growth=2
)
SINE = rtm.Model(state={"y": 1}, drift={"y": "sin(y)"}, diffusion={"y": {"w": 1}})
# One Philox call gives the 128 bits of a path-step: 64 for its normal and 64 for its τ.
BITS = """from rtm.solver.runtime import *
def kernel(out, paths, n):
    for path in range(0, paths, WIDTH):
        for j in range(n):
            a, b = uniforms(j, n, 0, load(out, 1, 0) + path, load(out, 2, 0))
            store(out, 0, 0, load(out, 0, 0) + a + b)
"""


class Entry(NamedTuple):
    name: str
    solve: Callable[[int, int], Any]  # (paths, n) -> the first state at T, or None where there is nothing to check
    paths: int
    n: int
    scheme: str = PAPER  # rtm's scheme that must give the same law
    values: int = 1  # of a parameter, solved together


@contextmanager
def one_core() -> Iterator[None]:
    """Threads started inside, such as JAX's, inherit it."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _ours(model: Any, scheme: str | rtm.Scheme, paths: int, n: int) -> None:
    rtm.solve(model, scheme, n, paths)


def _sweep(paths: int, n: int) -> None:
    """Eight values of sigma, as a task of a sweep solves them."""
    model = rtm.Model("fitzhugh_nagumo")
    cells = [Cell(PAPER, n, (0.001 * (k + 1), 0.8, 0.7, 0.8), 2.0) for k in range(8)]
    simulate(program(equation_of(model), [shipped_rule(PAPER)]), cells, Paths(0, 0, paths, n, 64), Stop())


def _sweep_of_xi(paths: int, n: int) -> None:
    """They share the rough force. Half of them need a general power."""
    model = rtm.Model("rough_well")
    cells = [Cell(PAPER, n, tuple(map(float, model.params.values())), k / 2) for k in range(1, 9)]
    simulate(program(equation_of(model), [shipped_rule(PAPER)]), cells, Paths(0, 0, paths, n, 64), Stop())


def _bits(paths: int, n: int) -> None:
    out = np.zeros((3, 64))
    compiled(BITS)(out.ctypes.data, paths, n)


def _by_hand(loop: Callable[..., np.ndarray], paths: int, n: int) -> Entry:
    return Entry("scalar Numba loop", partial(loop, np.random.default_rng(0)), paths, n)


def _peers() -> list[Entry]:
    numpy = Entry("NumPy loop over 4096 paths", partial(loops.neuron_numpy, np.random.default_rng(0)), 4096, 2**12)
    try:
        from bench import peers
    except ImportError:
        print("The peers are left out; `make bench` installs them.\n")
        return [numpy]
    return [
        numpy,
        Entry("JAX scan", peers.jax_scan, 4096, 2**11),
        Entry(
            "diffrax ItoMilstein, uncoupled path", partial(peers.diffrax_milstein, False), 2048, 2**10, "tamed_milstein"
        ),
        Entry(
            "diffrax ItoMilstein, VirtualBrownianTree",
            partial(peers.diffrax_milstein, True),
            256,
            2**10,
            "tamed_milstein",
        ),
        Entry("sdeint itoEuler", peers.sdeint_euler, 50, 2**10, "tamed_euler"),
    ]


def _check(model: Any, entry: Entry, ends: np.ndarray) -> None:
    ours = rtm.solve(model, entry.scheme, entry.n, 1024, times=1).solution.values[:, -1, 0]
    error = math.sqrt(1 / len(ours) + 1 / len(ends))
    if abs(ends.mean() - ours.mean()) > 5 * error * ours.std() or abs(ends.std() / ours.std() - 1) > 5 * error:
        raise SystemExit(f"{entry.name} gives {ends.mean()} ± {ends.std()}, and rtm {ours.mean()} ± {ours.std()}")


def _race(model: Any, entries: list[Entry]) -> dict[str, float]:
    """Nanoseconds for a path-step. Entries take turns, so that a slow spell of the machine touches them all."""
    seconds: list[list[float]] = [[] for _ in entries]
    for entry in entries:  # which also compiles
        if (ends := entry.solve(entry.paths, entry.n)) is not None:
            _check(model, entry, np.asarray(ends))
    for _ in range(ROUNDS):
        for entry, taken in zip(entries, seconds):
            started = time.perf_counter()
            np.asarray(entry.solve(entry.paths, entry.n))  # JAX returns before it has finished
            taken.append(time.perf_counter() - started)
    return {e.name: 1e9 * min(taken) / (e.paths * e.n * e.values) for e, taken in zip(entries, seconds)}


def _races(with_peers: bool) -> dict[str, dict[str, float]]:
    """The first entry of each is its yardstick."""
    neuron, sources = "fitzhugh_nagumo", blocks.sources()

    def vectorised(loop: Callable[..., np.ndarray], paths: int, n: int) -> list[Entry]:
        return [Entry(f"vectorised Numba loop, {each.name}", partial(loop, each), paths, n) for each in sources]

    with one_core():
        entries = [
            _by_hand(loops.neuron, 128, 2**18),
            *vectorised(blocks.neuron, 512, 2**18),
            Entry("rtm", partial(_ours, neuron, PAPER), 512, 2**18),
            Entry("rtm, the scheme typed by a user", partial(_ours, neuron, TYPED), 512, 2**18),
            Entry("rtm, sweeping eight values (each)", _sweep, 128, 2**18, values=8),
            Entry("rtm, clipped", partial(_ours, neuron, "randomized_clipped_milstein"), 512, 2**18),
            Entry("rtm, implicit", partial(_ours, neuron, "randomized_implicit_milstein"), 256, 2**18),
            Entry("rtm's floor: the random bits alone", _bits, 1024, 2**18),
        ]
        found = {"FitzHugh-Nagumo": _race(neuron, entries + (_peers() if with_peers else []))}
        by_hand = _by_hand(loops.sine_shark, 1024, 2**12)._replace(scheme="shark")
        shark = Entry("rtm", partial(_ours, SINE, "shark"), 8192, 2**12)
        found["dy = sin(y) dt + dw, `shark`"] = _race(SINE, [by_hand, shark])
        by_hand = _by_hand(loops.pendulum_baoab, 256, 2**15)._replace(scheme="baoab")
        baoab = Entry("rtm", partial(_ours, "langevin", "baoab"), 1024, 2**15)
        found["`langevin`, `baoab`"] = _race("langevin", [by_hand, baoab])
        by_hand = _by_hand(loops.integrate_and_fire, 512, 2**15)._replace(scheme="euler")
        euler = Entry("rtm", partial(_ours, "integrate_and_fire", "euler"), 2048, 2**15)
        found["`integrate_and_fire`, `euler`"] = _race("integrate_and_fire", [by_hand, euler])
        for title, model, loop, paths, n in (
            ("exp and sin in the drift", EXP_SIN, loops.exp_sin, 192, 2**16),
            ("`rough_well`", "rough_well", loops.rough_well, 256, 2**16),
            ("`crossed_wells`, n = 2^12", "crossed_wells", loops.crossed_wells, 512, 2**12),
            ("`lorenz96`, 50 states", "lorenz96", loops.lorenz96, 256, 2**12),
        ):
            more = vectorised(blocks.lorenz96, 2 * paths, n) if model == "lorenz96" else []
            more += [Entry("rtm", partial(_ours, model, PAPER), 4 * paths, n)]
            if model == "rough_well":
                more += [Entry("rtm, sweeping eight values of ξ (each)", _sweep_of_xi, paths, n, values=8)]
            found[title] = _race(model, [_by_hand(loop, paths, n), *more])
    return found


def _for_avx2() -> dict[str, dict[str, float]]:
    """Numba reads the same variables, so its loops are compiled likewise. MKL heeds its own on Intel's chips alone."""
    variables = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "MKL_ENABLE_INSTRUCTIONS": "AVX2"}
    with patch.dict(os.environ, variables), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_races, False).result()


def _cells(costs: dict[str, float], name: str) -> str:
    if name not in costs:
        return " | "
    return f"{costs[name]:,.{2 if costs[name] < 100 else 0}f} | {next(iter(costs.values())) / costs[name]:.3g}"


def measure() -> None:
    native = _races(with_peers=True)
    avx2 = _for_avx2() if "+avx2" in target.FEATURES.split(",") else {}
    print("| Model | Solver | ns a path-step | Speed | ns, for AVX2 | Speed |\n|---|---|--:|--:|--:|--:|")
    for title, costs in native.items():
        for i, name in enumerate(costs):
            print(f"| {'' if i else title} | {name} | {_cells(costs, name)} | {_cells(avx2.get(title, {}), name)} |")
