"""Lévy areas A_kl = (I_kl − I_lk)/2, for just those pairs k < l whose noises do not commute.

The method is Mrongowius and Rößler's: L² error at most h·√(m/12)/(πq), for 2qm + m(m+1)/2 normals.
"""

import math
from typing import Any

import numpy as np

from rtm.noise import AREA_SERIES, AREA_TAIL
from rtm.noise.philox import normals_in
from rtm.noise.source import Draws, Shape, Source
from rtm.simd import LANES, ROW_BYTES
from rtm.simd.language import WIDTH, inline
from rtm.simd.library import fma, sqrt
from rtm.simd.pack import load, poll, read_integer, spread, store

SQRT2 = math.sqrt(2)


@inline
def _draw_step(tree: Any, index: int, increment: int, out: int) -> None:
    """Draw the areas of step `index` of the finest level into `out`, one row for each pair, given its increment.

    A = h(S − Sᵀ)/(2π), with u = Δw/√h and S = Σ_r a_r (b_r − √2 u)ᵀ/r + c (u gᵀ + G).
    """
    m, work, c = tree.noises, tree.work, tree.tail
    h = tree.horizon / (tree.roots << tree.level)
    to_unit = 1 / sqrt(h)
    for lane in range(0, LANES, WIDTH):
        for p in range(tree.pair_count):
            k, j = read_integer(tree.pairs, 2 * p), read_integer(tree.pairs, 2 * p + 1)
            store(out, p, lane, c * normals_in(tree, index, j, AREA_TAIL + k, lane)[0])
        for r in range(tree.terms + 1):  # each term is x yᵀ; term 0 stands for c u gᵀ
            for i in range(tree.paired_count):
                k = read_integer(tree.paired, i)
                a, b = normals_in(tree, index, r, AREA_SERIES + k, lane)
                u = load(increment, k, lane) * to_unit
                store(work, k, lane, a * (1 / r) if r else c * u)
                store(work, m + k, lane, fma(-SQRT2, u, b) if r else a)
            for p in range(tree.pair_count):
                k, j = read_integer(tree.pairs, 2 * p), read_integer(tree.pairs, 2 * p + 1)
                total = fma(load(work, k, lane), load(work, m + j, lane), load(out, p, lane))
                store(out, p, lane, fma(-load(work, j, lane), load(work, m + k, lane), total))
        for p in range(tree.pair_count):
            store(out, p, lane, load(out, p, lane) * (h / (2 * math.pi)))


@inline
def draw(tree: Any, grid: Any, first: int, count: int, increments: int, out: int) -> None:
    """Draw the areas of `count` steps of the finest level, from `first` on."""
    for r in range(count):
        if poll(tree.stop):
            return
        increment = increments + r * tree.noises * ROW_BYTES
        _draw_step(tree, first + r, increment, out + r * tree.pair_count * ROW_BYTES)


@inline
def area_between(areas: int, pairs: int, count: int, k: int, j: int, lane: int) -> Any:
    """A_kj from the rows at `areas`, or 0 if k and j are not a pair. The `count` pairs ascend, and are bisected."""
    low, high, wanted = 0, count - 1, (min(k, j) << 32) + max(k, j)
    while low < high:
        middle = (low + high) >> 1
        if (read_integer(pairs, 2 * middle) << 32) + read_integer(pairs, 2 * middle + 1) < wanted:
            low = middle + 1
        else:
            high = middle
    if (read_integer(pairs, 2 * low) << 32) + read_integer(pairs, 2 * low + 1) != wanted:
        return spread(0.0)
    return load(areas, low, lane) * (1.0 if k < j else -1.0)


@inline
def join(tree: Any, increment: int, total: int, increments: int, areas: int, count: int) -> None:
    """Extend an interval's areas `total` by those of the `count` steps that follow it.

    This is Chen's relation: A ← A + A' + (Δw_k Δw'_l − Δw_l Δw'_k)/2.
    """
    m, pairs = tree.noises, tree.pair_count
    for p in range(pairs):
        k, j = read_integer(tree.pairs, 2 * p), read_integer(tree.pairs, 2 * p + 1)
        for lane in range(0, LANES, WIDTH):
            w_k, w_j, area = load(increment, k, lane), load(increment, j, lane), load(total, p, lane)
            for r in range(count):
                dw_k, dw_j = load(increments, r * m + k, lane), load(increments, r * m + j, lane)
                area = area + fma(0.5, w_k * dw_j - w_j * dw_k, load(areas, r * pairs + p, lane))
                w_k, w_j = w_k + dw_k, w_j + dw_j
            store(total, p, lane, area)


def sample(shape: Shape, known: Draws, z: np.ndarray) -> np.ndarray:
    """The areas' mean, which is 0 whatever Δw is. The checks need no more, since a step is linear in them."""
    return np.zeros(len(shape.pairs))


def of_polygon(shape: Shape, pieces: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The areas that polygons enclose with their chords, by (path, pair)."""
    before = np.cumsum(pieces, axis=1) - pieces
    k, j = np.array(shape.pairs, int).reshape(-1, 2).T
    return (before[..., k] * pieces[..., j] - before[..., j] * pieces[..., k]).sum(axis=1) / 2


def cost(shape: Shape, halvings: float) -> float:
    """The normals for one step of the finest level. Each G_kl takes a pair, of which one is used."""
    return shape.series_normals + 2 * len(shape.pairs)


LEVY_AREAS = Source("area", draw, sample, of_polygon, cost, join, is_per_pair=True, power=2)
