"""What a kind of noise must say of itself, so that the solver can draw it and the checks can try a scheme on it.

Every step has Δw and, if it asks, τ. All other random numbers come from a Source: see `areas`, `space_time` and
`within`. A source is drawn in one of two ways:
- If it has a `join`, it is drawn on the reference's grid, and joined from there into the steps of each coarser one.
- Otherwise it is drawn anew for each step of each grid, given that step's Δw and τ.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Shape(NamedTuple):
    """What the size and the cost of a source depend on."""

    noises: int
    pairs: tuple[tuple[int, int], ...]  # of the noises that do not commute
    terms: int = 0  # q, in the series of a Lévy area

    @property
    def paired(self) -> int:
        """The number of noises that are in some pair."""
        return len({k for pair in self.pairs for k in pair})

    @property
    def series_normals(self) -> int:
        """The normals in the series of all the paired noises, for one step."""
        return 2 * (self.terms + 1) * self.paired


class Draws(NamedTuple):
    """The random numbers of a step, in NumPy. The last axis of an array runs over the noises, or over their pairs."""

    dw: np.ndarray
    tau: Any
    more: Mapping["Source", np.ndarray] = {}

    def scaled(self, root: Any) -> "Draws":
        """Rescale the random numbers of a step of length 1 to those of a step of length root²."""
        more = {source: values * root**source.power for source, values in self.more.items()}
        return Draws(self.dw * root, self.tau, more)


@dataclass(frozen=True)
class Source:
    """A kind of noise: one random number for each noise of the equation, or for each pair of them.

    `draw` and `join` are kernel code, in which `tree` and `grid` are the records of `solver.tables`:

        draw(tree, grid, first, count, increments, out)
            fills `out` for `count` steps from `first` on, given their increments.
        join(tree, increment, total, increments, rows, count)
            extends `total`, the rows of an interval whose Δw is `increment`, by `count` steps that follow it.

    `sample` and `of_polygon` are NumPy, and are for a step of length 1:

        sample(shape, known, z)
            gives the numbers from standard normals z, (..., noise). `known` has Δw, τ and the sources `given`.
        of_polygon(shape, pieces, tau)
            gives the numbers of paths that are polygons, whose increments `pieces` are (path, piece, noise).
    """

    name: str  # its word in the notation, with which its symbols in generated code begin
    draw: Callable[..., None]
    sample: Callable[[Shape, Draws, np.ndarray], np.ndarray]
    of_polygon: Callable[[Shape, np.ndarray, np.ndarray], np.ndarray]
    cost: Callable[[Shape, float], float]  # the normals for one step that is so many halvings above the reference's
    join: Callable[..., None] | None = None
    # Code for a number, from its {row}, its noise's {dw}, and {per_step}, which is 1 over the steps that were joined.
    value: str = "{row}"
    given: tuple["Source", ...] = ()  # the sources that it is correlated with
    uses_tau: bool = False
    is_per_pair: bool = False
    power: int = 1  # of √h, in its size

    def rows(self, shape: Shape) -> int:
        """How many numbers a step has."""
        return len(shape.pairs) if self.is_per_pair else shape.noises


def with_given(sources: Iterable[Source]) -> list[Source]:
    """The sources and all those that they are given, each once, and each after those that it is given."""
    return list(dict.fromkeys(each for source in sources for each in (*with_given(source.given), source)))
