"""The Brownian tree: b root increments, each halved again and again by a Brownian bridge.

Every level holds one window of increments, made from half of the window above it. A level of N increments so costs N
normals and memory for log N windows, whatever lies below it.

Throughout this package, `tree` is a `solver.tables.WALK` record, which says what path is in each lane.
"""

from typing import Any

from rtm.noise import BRIDGE, TAU, WINDOW
from rtm.noise.philox import begin_normals, common_seed, end_normals, identity, normals_in, squared_radius, uniforms
from rtm.simd import LANES, ROW_BYTES
from rtm.simd.language import WIDTH, apart, inline, unrolled
from rtm.simd.library import fma, sqrt
from rtm.simd.pack import load, prefetch, store


@inline
def window_of(tree: Any, level: int) -> int:
    """The address of a level's window. Row r·m + k holds component k of increment r."""
    return tree.windows + level * tree.window * tree.noises * ROW_BYTES


@apart
def _draw_roots(tree: Any, window: int) -> None:
    """Draw window number `window` of level 0, whose increments are √(T/b)·Z."""
    m, rounder, out = tree.noises, tree.rounder, window_of(tree, 0)
    deviation = sqrt(tree.horizon / tree.roots)
    for pair in range((min(tree.window, tree.roots - window * tree.window) + 1) // 2):
        for k in range(m):
            for lane in range(0, tree.lanes, WIDTH):
                a, b = normals_in(tree, window * (tree.window >> 1) + pair, 0, BRIDGE + k, lane)
                store(out, 2 * pair * m + k, lane, fma(deviation, a, rounder) - rounder)
                store(out, (2 * pair + 1) * m + k, lane, fma(deviation, b, rounder) - rounder)


@inline
def _begin_pairs(tree: Any, rows: Any, first: int, pairs: int, level: int, stream: int, path: Any, seed: Any) -> None:
    """Store the first stage of so many pairs of normals, for `_halve`. `rows` are its `out`, `parents` and `lane`."""
    m, window = tree.noises, tree.window
    out, parents, lane = rows
    for pair in range(pairs):
        stages = begin_normals(first + pair, level, stream, path, seed)
        for i in unrolled(4):
            store(out, (4 * pair + i) * m, lane, stages[i])
        if window < WINDOW:  # so many noises do not stay in the cache
            for i in unrolled(4):
                prefetch(out, (4 * pair + i) * m + 1, lane)
            for i in unrolled(2):
                prefetch(parents, (2 * pair + i) * m, lane)


@apart
def _halve(tree: Any, level: int, window: int) -> None:
    """Draw window number `window` of a level, by halving increments of the level above.

    Given Δ over a step h, its first half is Δ/2 + (√h/2)·Z, and the second is what remains.

    A pair of normals makes four rows, which until then hold its stages. The pairs are the inner loop, since Philox's
    first rounds are mostly the same for them all.
    """
    m, rounder, lanes, first_pair = tree.noises, tree.rounder, tree.lanes, window * (tree.window >> 2)
    deviation = 0.5 * sqrt(tree.horizon / (tree.roots << (level - 1)))
    pairs = (min(tree.window, (tree.roots << level) - window * tree.window) + 3) // 4
    for k in range(m):
        out = window_of(tree, level) + k * ROW_BYTES
        parents = window_of(tree, level - 1) + ((window & 1) * (tree.window >> 1) * m + k) * ROW_BYTES
        for lane in range(0, lanes, WIDTH):
            path, seed = identity(tree, lane)
            rows = out, parents, lane
            if tree.has_one_seed:
                _begin_pairs(tree, rows, first_pair, pairs, level, BRIDGE + k, path, common_seed(tree))
            else:
                _begin_pairs(tree, rows, first_pair, pairs, level, BRIDGE + k, path, seed)
        for row in range(0, 4 * pairs * m, 4 * m):
            for lane in range(0, lanes, WIDTH):
                e, f, s = load(out, row, lane), load(out, row + m, lane), load(out, row + 2 * m, lane)
                store(out, row, lane, squared_radius(e, f, s))
        for pair in range(pairs):
            for lane in range(0, lanes, WIDTH):
                a, b = end_normals(load(out, 4 * pair * m, lane), load(out, (4 * pair + 3) * m, lane))
                for i, z in ((2 * pair, a), (2 * pair + 1, b)):
                    whole = load(parents, i * m, lane)
                    first = fma(deviation, z, fma(0.5, whole, rounder)) - rounder
                    store(out, 2 * i * m, lane, first)
                    store(out, (2 * i + 1) * m, lane, whole - first)


@inline
def draw_window(tree: Any, window: int) -> int:
    """Draw window number `window` of the level `tree.level`, and return its address. Windows must be drawn in order."""
    top = tree.level
    while top > 0 and (window >> (tree.level - top)) & 1 == 0:  # an even window starts a new one above it
        top -= 1
    if top == 0:
        _draw_roots(tree, window >> tree.level)
    for level in range(max(top, 1), tree.level + 1):
        _halve(tree, level, window >> (tree.level - level))
    return window_of(tree, tree.level)


@apart
def draw_taus(tree: Any, out: int, n: int, first: int, count: int) -> None:
    """Draw τ into `out`, for `count` steps of the grid n, from the even step `first` on."""
    for lane in range(0, LANES, WIDTH):
        path, seed = identity(tree, lane)
        for pair in range((count + 1) // 2):
            a, b = uniforms(first // 2 + pair, n, TAU, path, seed)
            store(out, 2 * pair, lane, a)
            store(out, 2 * pair + 1, lane, b)
