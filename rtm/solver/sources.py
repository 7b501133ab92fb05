"""The kernels and the cost of the sources of noise. The time loop calls them by address, so only their users compile
them."""

from collections.abc import Collection

from rtm.noise.source import Source
from rtm.solver.program import Program

_DRAW = """from {function.__module__} import {function.__name__} as draw
from rtm.solver.runtime import *


def kernel(walk, grid, first, count, increments, out):
    draw(walk_at(walk, 0), grid_at(grid, 0), first, count, increments, out)
"""
_JOIN = """from {function.__module__} import {function.__name__} as join
from rtm.solver.runtime import *


def kernel(walk, increment, total, increments, rows, count):
    join(walk_at(walk, 0), increment, total, increments, rows, count)
"""


def draw_kernel(source: Source) -> str:
    """The text of the kernel that draws a source."""
    return _DRAW.format(function=source.draw)


def join_kernel(source: Source) -> str:
    """The text of the kernel that joins a source over steps; "" if it is not joined."""
    return _JOIN.format(function=source.join) if source.join else ""


def kernels_of(sources: Collection[Source]) -> list[str]:
    """The texts of all the kernels that these sources need."""
    return [text for source in sources for text in (draw_kernel(source), join_kernel(source)) if text]


def noise_cost(program: Program, n: int, sources: Collection[Source]) -> float:
    """The normals that one path draws for Δw and these sources, were the reference's grid one of n steps."""
    shape = program.shape(n)
    return n * (max(shape.noises, 1) + sum(source.cost(shape, 0) for source in sources))
