"""What an expert would write: Numba loops that LLVM vectorises across paths, fed with blocks of random numbers.

They get every advantage that the scalar loops have, and blocks that stay in the cache.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bench.loops import compiled_neuron_step, scalar

Draw = Callable[[tuple[int, ...]], np.ndarray]
PATHS, STEPS = 256, 64  # of the neuron's blocks


class Source(NamedTuple):
    name: str
    normals: Draw
    uniforms: Draw


def sources() -> list[Source]:
    """Each library's fastest generator. MKL has wheels only for x86."""
    ours = np.random.Generator(np.random.SFC64(0))
    found = [Source("NumPy's SFC64", ours.standard_normal, ours.random)]
    try:
        import mkl_random
    except ImportError:
        print("MKL is left out; `make bench` installs it where it can.\n")
        return found
    theirs = mkl_random.MKLRandomState(0, brng="SFMT19937")
    return [*found, Source("MKL's SFMT", lambda shape: theirs.standard_normal(shape, "ICDF"), theirs.random_sample)]


@scalar
def _neuron_steps(v: np.ndarray, r: np.ndarray, normals: np.ndarray, taus: np.ndarray, first: int, h: float) -> None:
    for j in range(len(normals)):
        for i in range(len(v)):
            root_s = math.sqrt((first + j + taus[j, i]) * h)
            v[i], r[i] = compiled_neuron_step(v[i], r[i], root_s, math.sqrt(h) * normals[j, i], h)


def neuron(source: Source, paths: int, n: int) -> np.ndarray:
    v, r = np.full((paths // PATHS, PATHS), 2.0), np.full((paths // PATHS, PATHS), -1.0)
    for state in zip(v, r):
        for first in range(0, n, STEPS):
            _neuron_steps(*state, source.normals((STEPS, PATHS)), source.uniforms((STEPS, PATHS)), first, 1 / n)
    return v.ravel()


@scalar
def _lorenz96_steps(x: np.ndarray, new: np.ndarray, normals: np.ndarray, h: float) -> None:
    """An even number of them, so that the state ends where it began."""
    paths = x.shape[1]
    step = np.empty(paths)
    for j in range(len(normals)):
        step[:] = 0
        for k in range(50):
            for i in range(paths):
                step[i] += x[k, i] * x[k, i]
        for i in range(paths):
            step[i] = h / (1 + h * step[i])
        for k in range(50):
            here, ahead, behind, further, out = x[k], x[(k + 1) % 50], x[(k + 49) % 50], x[(k + 48) % 50], new[k]
            for i in range(paths):
                dw, drift = math.sqrt(h) * normals[j, k, i], (ahead[i] - further[i]) * behind[i] - here[i] + 8
                out[i] = here[i] + step[i] * drift + here[i] * (0.1 * dw + 0.005 * (dw * dw - h))
        x, new = new, x


def lorenz96(source: Source, paths: int, n: int) -> np.ndarray:
    x = source.normals((paths // 128, 50, 128))
    for state in x:
        spare = np.empty_like(state)
        for _ in range(0, n, 4):
            _lorenz96_steps(state, spare, source.normals((4, *state.shape)), 1 / n)
    return x[:, 0].ravel()
