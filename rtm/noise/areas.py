"""Lévy areas A_kl = (I_kl − I_lk)/2, for just those pairs k < l whose noises do not commute.

The method is Mrongowius and Rößler's: L² error at most h·√(m/12)/(πq), for 2qm + m(m+1)/2 normals.
"""

import math
from typing import Any

from rtm.noise import AREA_SERIES, AREA_TAIL
from rtm.noise.philox import normals
from rtm.simd import LANES
from rtm.simd.language import WIDTH, inline
from rtm.simd.library import fma, sqrt
from rtm.simd.pack import load, read_integer, spread, store

SQRT2 = math.sqrt(2)


@inline
def draw_areas(tree: Any, path: int, index: int, increment: int, out: int) -> None:
    """Draw the areas of step `index` of the finest level into `out`, one row for each pair, given its increment.

    A = h(S − Sᵀ)/(2π), with u = Δw/√h and S = Σ_r a_r (b_r − √2 u)ᵀ/r + c (u gᵀ + G).
    """
    m, seed, work, c = tree.noises, tree.seed, tree.work, tree.tail
    h = tree.horizon / (tree.roots << tree.level)
    to_unit = 1 / sqrt(h)
    for lane in range(0, LANES, WIDTH):
        for p in range(tree.pair_count):
            k, j = read_integer(tree.pairs, 2 * p), read_integer(tree.pairs, 2 * p + 1)
            store(out, p, lane, c * normals(index, j, AREA_TAIL + k, path + lane, seed)[0])
        for r in range(tree.terms + 1):  # each term is x yᵀ; term 0 stands for c u gᵀ
            for i in range(tree.paired_count):
                k = read_integer(tree.paired, i)
                a, b = normals(index, r, AREA_SERIES + k, path + lane, seed)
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
def extend(tree: Any, increment: int, area: int, next_increment: int, next_area: int) -> None:
    """Extend an interval's increment and areas, in place, by those of the step that follows it.

    This is Chen's relation: A ← A + A' + (Δw_k Δw'_l − Δw_l Δw'_k)/2.
    """
    for lane in range(0, LANES, WIDTH):
        for p in range(tree.pair_count):
            k, j = read_integer(tree.pairs, 2 * p), read_integer(tree.pairs, 2 * p + 1)
            forward = load(increment, k, lane) * load(next_increment, j, lane)
            cross = forward - load(increment, j, lane) * load(next_increment, k, lane)
            store(area, p, lane, load(area, p, lane) + fma(0.5, cross, load(next_area, p, lane)))
        for k in range(tree.noises):
            store(increment, k, lane, load(increment, k, lane) + load(next_increment, k, lane))
