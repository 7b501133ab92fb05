"""`dw_tau`: w(s) − w(t), for a time s = t + τh inside a step, which differs from path to path.

Each lane descends the tree from its step to the step of the finest grid that holds s, by the same draws and the same
roundings as `tree`. There w is Gaussian, given that step's increment and its H. A step of 2^k of the finest costs
k + 2 normals.
"""

from typing import Any

import numpy as np

from rtm.noise import BRIDGE, WINDOW, WITHIN
from rtm.noise.philox import normals_in
from rtm.noise.source import Draws, Shape, Source
from rtm.noise.space_time import SPACE_TIME_AREA, finest_step, normal_of, space_time_of
from rtm.simd import LANES
from rtm.simd.language import WIDTH, inline
from rtm.simd.library import equal, floor, fma, less, less_equal, minimum, sqrt, where
from rtm.simd.pack import load, poll, spread, store


@inline
def _descend(tree: Any, whole: Any, index: Any, offset: Any, top: int, bottom: int, k: int, lane: int) -> Any:
    """Descend from increment `index` of the level `top`, whose value is `whole`, to the level `bottom`.

    Of its parts there, returns the sum of the first `offset`, and the one that follows them.
    """
    before = spread(0.0)
    for level in range(top + 1, bottom + 1):
        deviation, half = 0.5 * sqrt(tree.horizon / (tree.roots << (level - 1))), 1.0 * (1 << (bottom - level))
        z = normal_of(tree, index, level, BRIDGE + k, lane)
        first, right = fma(deviation, z, fma(0.5, whole, tree.rounder)) - tree.rounder, less_equal(half, offset)
        before, whole = fma(right, first, before), where(right, whole - first, first)
        index, offset = fma(2.0, index, right), fma(-half, right, offset)
    return before, whole


@inline
def _among(tree: Any, first: int, count: int, level: int, chosen: Any, k: int, lane: int) -> Any:
    """Draw `count` increments of a level from `first` on. Returns the sum of the first `chosen`, and the next one.

    This is for a step that is the sum of those increments, and is not itself in the tree.
    """
    before, whole = spread(0.0), spread(0.0)
    for r in range(count):
        if poll(tree.stop):
            break
        root, offset = spread(1.0 * ((first + r) >> level)), spread(1.0 * ((first + r) & ((1 << level) - 1)))
        drawn = fma(sqrt(tree.horizon / tree.roots), normal_of(tree, root, 0, BRIDGE + k, lane), tree.rounder)
        _, increment = _descend(tree, drawn - tree.rounder, root, offset, 0, level, k, lane)
        before, whole = fma(less(1.0 * r, chosen), increment, before), where(equal(1.0 * r, chosen), increment, whole)
    return before, whole


@inline
def within(tree: Any, n: int, level: int, step: int, increment: Any, share: Any, k: int, lane: int) -> Any:
    """The change in noise k from the start of a step of the grid n to this share of the step.

    `increment` is its change over the whole step, and `level` is the first whose number of increments n divides.
    """
    count, size = (tree.roots << level) // n, 1.0 * (1 << (tree.depth - level))
    place = share * (count * size)
    offset = minimum(floor(place), count * size - 1.0)
    theta, chosen, before = place - offset, floor(offset / size), spread(0.0)
    if count > 1:
        before, increment = _among(tree, step * count, count, level, chosen, k, lane)
    more, last = _descend(
        tree, increment, chosen + 1.0 * (step * count), fma(-size, chosen, offset), level, tree.depth, k, lane
    )
    area, bulge = space_time_of(tree, offset + step * count * size, k, lane), theta * (1.0 - theta)
    z, _ = normals_in(tree, step, n, WITHIN + k, lane)
    free = sqrt(finest_step(tree) * bulge * fma(-3.0, bulge, 1.0)) * z
    return (before + more) + fma(theta, last, fma(6.0 * bulge, area, free))


@inline
def draw(tree: Any, grid: Any, first: int, count: int, increments: int, out: int) -> None:
    """Fill `out` with `dw_tau` for `count` steps from `first` on, or for the grid's `share` of one."""
    for row in range(count * tree.noises):
        step, k = first + row // tree.noises, row % tree.noises
        for lane in range(0, LANES, WIDTH):
            share, whole = load(grid.taus, step % WINDOW, lane) * grid.share, load(increments, row, lane)
            store(out, row, lane, within(tree, grid.n, grid.level, step, whole, share, k, lane))


def sample(shape: Shape, known: Draws, z: np.ndarray) -> np.ndarray:
    """w(τ) from standard normals, by its law given Δw and H."""
    tau = known.tau[..., None]
    bulge = tau * (1 - tau)
    return tau * known.dw + 6 * bulge * known.more[SPACE_TIME_AREA] + np.sqrt(bulge * (1 - 3 * bulge)) * z


def of_polygon(shape: Shape, pieces: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The height of polygons at the time τ, by (path, noise)."""
    count = pieces.shape[1]
    passed = np.clip(tau[:, None] * count - np.arange(count), 0, 1)
    return (passed[..., None] * pieces).sum(axis=1)


def cost(shape: Shape, halvings: float) -> float:
    """The normals for one step. Each takes a pair: one for each halving, one for H, and one for what is left free."""
    return shape.series_normals + 2 * shape.noises * (halvings + 2) - 2 * shape.paired


DW_TAU = Source("dw_tau", draw, sample, of_polygon, cost, given=(SPACE_TIME_AREA,), uses_tau=True)
