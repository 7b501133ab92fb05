"""The peers, in float64. Unless it says otherwise, each solves the paper's model, and returns V(1) for every path.

diffrax and sdeint cannot randomize the drift's time, and sdeint has no Milstein scheme, so they do less work than rtm.
"""

from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import sdeint

from bench.loops import neuron_step

jax.config.update("jax_enable_x64", True)


def _drift(t: Any, v: Any, r: Any, n: int) -> list[Any]:
    return [(v - v**3 / 3) / (1 + v**4 / n) - r + 25 * (1 - t**0.5), 0.8 * (v + 0.7 - 0.8 * r)]


@partial(jax.jit, static_argnums=(0, 1))
def jax_scan(paths: int, n: int) -> Any:
    def step(state: Any, inputs: Any) -> Any:
        j, (first, second) = inputs[0], jax.random.split(inputs[1])
        s, dw = (j + jax.random.uniform(first, (paths,))) / n, jax.random.normal(second, (paths,)) / n**0.5
        return neuron_step(state[0], state[1], jnp.sqrt(s), dw, 1 / n), None

    start = jnp.full(paths, 2.0), jnp.full(paths, -1.0)
    return jax.lax.scan(step, start, (jnp.arange(n), jax.random.split(jax.random.key(0), n)))[0][0]


@partial(jax.jit, static_argnums=(0, 1, 2))
def diffrax_milstein(coupled: bool, paths: int, n: int) -> Any:
    """`coupled` uses VirtualBrownianTree, with which several step sizes can share one path."""

    def one(key: Any) -> Any:
        w = diffrax.VirtualBrownianTree(0, 1, 0.5 / n, (), key) if coupled else diffrax.UnsafeBrownianPath((), key)
        drift = diffrax.ODETerm(lambda t, x, _: jnp.array(_drift(t, x[0], x[1], n)))
        terms = diffrax.MultiTerm(drift, diffrax.ControlTerm(lambda t, x, _: jnp.array([1e-3 * x[0], 0.0]), w))
        start, options = jnp.array([2.0, -1.0]), {"max_steps": n + 1, "adjoint": diffrax.ForwardMode()}
        return diffrax.diffeqsolve(terms, diffrax.ItoMilstein(), 0, 1, 1 / n, start, **options).ys[-1, 0]

    return jax.vmap(one)(jax.random.split(jax.random.key(0), paths))


@partial(jax.jit, static_argnums=(0, 1, 2))
def diffrax_shark(paths: int, n: int, finest: int) -> Any:
    """y(1) for dy = sin(y) dt + dw, on a path that every n shares, and that is resolved to `finest` steps."""

    def one(key: Any) -> Any:
        w = diffrax.VirtualBrownianTree(0, 1, 1 / finest, (), key, levy_area=diffrax.SpaceTimeLevyArea)
        drift, noise = diffrax.ODETerm(lambda t, y, _: jnp.sin(y)), diffrax.ControlTerm(lambda t, y, _: 1.0, w)
        options = {"max_steps": n + 1, "adjoint": diffrax.ForwardMode()}
        return diffrax.diffeqsolve(diffrax.MultiTerm(drift, noise), diffrax.ShARK(), 0, 1, 1 / n, 1.0, **options).ys[-1]

    return jax.vmap(one)(jax.random.split(jax.random.key(0), paths))


def sdeint_euler(paths: int, n: int) -> np.ndarray:
    def drift(x: np.ndarray, t: float) -> np.ndarray:
        return np.array(_drift(t, x[0], x[1], n))

    def diffusion(x: np.ndarray, t: float) -> np.ndarray:
        return np.array([[1e-3 * x[0]], [0.0]])

    random, times, start = np.random.default_rng(0), np.linspace(0, 1, n + 1), np.array([2.0, -1.0])
    return np.array([sdeint.itoEuler(drift, diffusion, start, times, generator=random)[-1, 0] for _ in range(paths)])
