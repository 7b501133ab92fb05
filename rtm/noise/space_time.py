"""The space-time area H = (1/h)∫(w(s) − w(t) − (s − t)Δw/h) ds of a step: the mean of its Brownian bridge.

It is drawn on the finest grid, with variance h/12. In the Fourier series of the bridge, that mean is minus the sum of
the cosines' coefficients, which are the a_r and g of `areas`. So for a noise that has Lévy areas it is made from those,
whether or not the areas are drawn. For any other it is one normal.

What is handed on is the mean of w − w(t) over the step, Δw/2 + H, since means add up from step to step.
"""

import math
from typing import Any

import numpy as np

from rtm.noise import AREA_SERIES, SPACE_TIME
from rtm.noise.philox import identity, normals_by_lane, normals_in
from rtm.noise.source import Draws, Shape, Source
from rtm.simd import LANES
from rtm.simd.language import WIDTH, inline
from rtm.simd.library import floor, fma, sqrt, where
from rtm.simd.pack import load, read_integer, spread, store

SQRT2 = math.sqrt(2)


@inline
def finest_step(tree: Any) -> float:
    return tree.horizon / (tree.roots << tree.depth)


@inline
def normal_of(tree: Any, index: Any, level: int, stream: int, lane: int) -> Any:
    """Normal number `index`, which may differ from lane to lane, of a stream whose normals come in pairs."""
    pair = floor(0.5 * index)
    path, seed = identity(tree, lane)
    a, b = normals_by_lane(pair, level, stream, path, seed)
    return where(index - 2.0 * pair, b, a)


@inline
def _from_series(tree: Any, index: Any, k: int, lane: int) -> Any:
    """H of a noise k that has Lévy areas, from their series: H = −√h (c·g + √2 Σ_r a_r/r)/(2π)."""
    total = spread(0.0)
    path, seed = identity(tree, lane)
    for r in range(tree.terms + 1):
        a, _ = normals_by_lane(index, r, AREA_SERIES + k, path, seed)
        total = fma(SQRT2 / r if r else tree.tail, a, total)
    return total * (-sqrt(finest_step(tree)) / (2 * math.pi))


@inline
def space_time_of(tree: Any, index: Any, k: int, lane: int) -> Any:
    """H of noise k, over step `index` of the finest grid in each lane."""
    if read_integer(tree.is_paired, k):
        return _from_series(tree, index, k, lane)
    return sqrt(finest_step(tree) / 12) * normal_of(tree, index, 0, SPACE_TIME + k, lane)


@inline
def draw(tree: Any, grid: Any, first: int, count: int, increments: int, out: int) -> None:
    """Fill `out` with Δw/2 + H, for `count` steps of the finest grid from the even step `first` on."""
    m, deviation = tree.noises, sqrt(finest_step(tree) / 12)
    for k in range(m):
        for lane in range(0, LANES, WIDTH):
            if read_integer(tree.is_paired, k):
                for r in range(count):
                    area = _from_series(tree, spread(1.0 * (first + r)), k, lane)
                    store(out, r * m + k, lane, fma(0.5, load(increments, r * m + k, lane), area))
                continue
            for pair in range((count + 1) // 2):
                a, b = normals_in(tree, first // 2 + pair, 0, SPACE_TIME + k, lane)
                for row, z in ((2 * pair * m + k, a), ((2 * pair + 1) * m + k, b)):
                    store(out, row, lane, fma(0.5, load(increments, row, lane), deviation * z))


@inline
def join(tree: Any, increment: int, total: int, increments: int, means: int, count: int) -> None:
    """Add `count` more steps to `total`, the sum of the means of w − w(t) over the steps since a time t.

    `increment` is w − w(t) at the start of the first of them, and is left as it is. `increments` and `means` are the
    steps' own.
    """
    m = tree.noises
    for k in range(m):
        for lane in range(0, LANES, WIDTH):
            w, value = load(increment, k, lane), load(total, k, lane)
            for r in range(count):
                value = value + (w + load(means, r * m + k, lane))
                w = w + load(increments, r * m + k, lane)
            store(total, k, lane, value)


def sample(shape: Shape, known: Draws, z: np.ndarray) -> np.ndarray:
    """H from standard normals: it has variance 1/12, and is independent of Δw."""
    return z / 12**0.5


def of_polygon(shape: Shape, pieces: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """H of polygons, by (path, noise)."""
    middles = np.cumsum(pieces, axis=1) - pieces / 2
    return middles.mean(axis=1) - pieces.sum(axis=1) / 2


def cost(shape: Shape, halvings: float) -> float:
    """The normals for one step of the finest grid."""
    return shape.series_normals + shape.noises - shape.paired


SPACE_TIME_AREA = Source("H", draw, sample, of_polygon, cost, join, value="fma({row}, {per_step}, -0.5 * {dw})")
