"""Kernels for the noise that few schemes use. The time loop calls them by address, so others never compile them."""

from rtm.noise import WINDOW
from rtm.noise.areas import draw_areas
from rtm.noise.space_time import add_means, draw_means
from rtm.noise.within import within
from rtm.simd import LANES, ROW_BYTES
from rtm.simd.language import WIDTH, records
from rtm.simd.pack import load, poll, store
from rtm.solver.tables import GRID, WALK

walk_at, grid_at = records(WALK), records(GRID)


def areas(address: int, path: int, first: int, count: int, increments: int) -> None:
    """Fill `walk.areas` with the Lévy areas of `count` increments from `first` on, for the paths from `path` on."""
    walk = walk_at(address, 0)
    for r in range(count):
        if poll(walk.stop):
            return
        out = walk.areas + r * walk.pair_count * ROW_BYTES
        draw_areas(walk, path, first + r, increments + r * walk.noises * ROW_BYTES, out)


def means(address: int, path: int, first: int, count: int, increments: int) -> None:
    """Fill `walk.means` with Δw/2 + H of `count` increments from `first` on, for the paths from `path` on."""
    draw_means(walk_at(address, 0), path, first, count, increments)


def sums(m: int, increment: int, total: int, increments: int, more: int, count: int) -> None:
    """`space_time.add_means` as a kernel of its own."""
    add_means(m, increment, total, increments, more, count)


def partials(address: int, grid_address: int, path: int, first: int, count: int, increments: int) -> None:
    """Fill `grid.partials` with `dw_tau` for `count` steps from `first` on, or for the grid's `share` of one."""
    walk, grid = walk_at(address, 0), grid_at(grid_address, 0)
    for row in range(count * walk.noises):
        step, k = first + row // walk.noises, row % walk.noises
        for lane in range(0, LANES, WIDTH):
            share, whole = load(grid.taus, step % WINDOW, lane) * grid.share, load(increments, row, lane)
            store(grid.partials, row, lane, within(walk, grid.n, grid.level, step, whole, share, k, path + lane))
