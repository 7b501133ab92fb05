"""Means over one random number, uniform or normal, of a function that may jump: where to cut, and a rule for the parts.

The cuts and the panels' probabilities have the digits of `mp`. A binomial tree gets its drift from a threshold that
moves by √h, and the checks take h far below what a double resolves.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rtm.expression.precise import exactly, mp

REACH = 9  # standard deviations: beyond this lies less probability than a double's rounding
RESOLUTION = mp.ldexp(1, -600)  # of a cut: well below √h at the smallest h that is tried, which is 2^−400
SEARCH_CELLS = 15  # in which the search for cuts begins
MOST_CUTS = 64  # of one random number. More could not be integrated in a few seconds
TANH_SINH_RANGE = 4  # of the rule's variable, either way: the last node is 10^−37 of a panel from its end


class Unsettled(Exception):
    """A mean could not be taken in the time that a check may use. The message says why."""


class Quadrature(NamedTuple):
    """The nodes and weights of a quadrature rule in one variable."""

    nodes: np.ndarray
    weights: np.ndarray


def cuts(switches: Callable[[np.ndarray], np.ndarray], is_periodic: np.ndarray, low: Any, high: Any) -> list[Any]:
    """The places from `low` to `high`, ascending, at which a switch passes 0; or any whole number, if periodic.

    `switches` gives values by (place, switch), inner switches first. The search goes on beside each cut that is found,
    so abs(τ − 0.4) < 10^−6 is seen by way of τ − 0.4.
    """
    known: dict[Any, np.ndarray] = {}

    def look(places: Sequence[Any]) -> None:
        known.update(zip(places, switches(np.array(places, object))))

    def side(place: Any, k: int) -> Any:
        value = known[place][k]
        if not mp.isfinite(value):
            return mp.inf
        return mp.floor(value) if is_periodic[k] else mp.sign(value)

    def narrowed(a: Any, b: Any, k: int) -> tuple[Any, Any]:
        level = side(a, k) + (side(b, k) > side(a, k)) if is_periodic[k] else 0
        for _ in range(np.finfo(float).nmant):  # where the secant makes no headway, halving gives a double's digits
            at_a, at_b = known[a][k] - level, known[b][k] - level
            secant = a + (b - a) * at_a / (at_a - at_b)
            near = [secant - RESOLUTION / 4, secant + RESOLUTION / 4] if a <= secant <= b else []
            tried = sorted(place for place in {*near, (a + b) / 2} if a < place < b)
            look(tried)
            a, b = next(pair for pair in pairwise([a, *tried, b]) if side(pair[1], k) != side(a, k))
            if b - a <= RESOLUTION:
                break
        return a, b

    grid = [low + RESOLUTION, *(low + (high - low) * mp.mpf(j) / SEARCH_CELLS for j in range(1, SEARCH_CELLS))]
    grid.append(high - RESOLUTION)
    look(grid)
    brackets: set[tuple[Any, Any]] = set()
    while True:
        cells = (pair for pair in pairwise(sorted(set(grid).union(*brackets))) if pair not in brackets)
        changes = ((a, b, k) for a, b in cells for k in range(len(is_periodic)) if side(a, k) != side(b, k))
        if (change := next(changes, None)) is None:
            return _distinct([(a + b) / 2 for a, b in brackets], low, high)
        if len(brackets) == MOST_CUTS:
            raise Unsettled(f"it switches at over {MOST_CUTS} values of one random number")
        brackets.add(narrowed(*change))


def _distinct(places: Sequence[Any], low: Any, high: Any) -> list[Any]:
    """The places in order, without those that only RESOLUTION parts from the one before, or from an end."""
    apart = [b for a, b in pairwise([low, *sorted(places)]) if b - a > 4 * RESOLUTION]
    return [place for place in apart if high - place > 4 * RESOLUTION]


def _joined(edges: Sequence[Any], masses: Sequence[Any], rules: Sequence[Quadrature]) -> Quadrature:
    """One rule from a rule on (0, 1) for each panel, whose weights are scaled to the panel's probability."""
    nodes = [a + (b - a) * exactly(rule.nodes) for (a, b), rule in zip(pairwise(edges), rules)]
    shares = [exactly(rule.weights) for rule in rules]
    return Quadrature(
        np.concatenate(nodes), np.concatenate([each * (m / each.sum()) for each, m in zip(shares, masses)])
    )


def _legendre(count: int) -> Quadrature:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return Quadrature((1 + exactly(nodes)) / 2, weights / 2)


@lru_cache(maxsize=8)
def _tanh_sinh(per_unit: int) -> Quadrature:
    """Takahasi and Mori's rule on (0, 1). A singularity at an end, such as 1/√τ, does not slow it."""
    s = np.arange(-TANH_SINH_RANGE * per_unit, TANH_SINH_RANGE * per_unit + 1) / per_unit
    stretched = np.pi / 2 * np.sinh(s)
    nodes = np.array([(1 + mp.tanh(each)) / 2 for each in stretched])
    return Quadrature(nodes, np.cosh(s) / np.cosh(stretched) ** 2)


def uniform_rule(at: Sequence[Any], level: int) -> Quadrature:
    """A rule for a uniform number, on the panels between the cuts `at`.

    Levels 0 and 1 are Gauss's rules of two and three points. Each later one is a tanh-sinh rule, twice as fine.
    """
    edges = [mp.zero, *at, mp.one]
    rule = _legendre(2 + level) if level < 2 else _tanh_sinh(2**level)
    return _joined(edges, [b - a for a, b in pairwise(edges)], [rule] * (len(at) + 1))


@lru_cache(maxsize=256)
def _gauss_for_density(low: float, high: float, count: int) -> Quadrature:
    """Gauss's rule for the normal density from `low` to `high`, mapped to (0, 1), by Lanczos's method."""
    u, weights = np.polynomial.legendre.leggauss(count + REACH**2)  # the density is like a polynomial of that degree
    u = (1 + u) / 2
    vector = np.sqrt(weights * np.exp(-((low + (high - low) * u) ** 2) / 2))
    basis = (vector / np.linalg.norm(vector))[:, None]
    for _ in range(count - 1):
        basis = np.linalg.qr(np.column_stack([basis, u * basis[:, -1]]))[0]
    nodes, vectors = np.linalg.eigh(basis.T * u @ basis)
    return Quadrature(nodes, vectors[0] ** 2)


def normal_rule(at: Sequence[Any], level: int) -> Quadrature:
    """A rule for a standard normal, on the panels between 0, the cuts `at` and their mirror images.

    It is symmetric, so an odd function has a mean of exactly 0. A panel has 2^level nodes.
    """
    edges = [mp.zero, *_distinct([abs(place) for place in at], mp.zero, REACH), mp.mpf(REACH)]
    below = [*map(_probability_below, edges[:-1]), mp.one]
    rules = [_gauss_for_density(float(a), float(b), 2**level) for a, b in pairwise(edges)]
    nodes, weights = _joined(edges, [b - a for a, b in pairwise(below)], rules)
    return Quadrature(np.concatenate([nodes, -nodes]), np.tile(weights, 2))


_probability_below = lru_cache(maxsize=256)(mp.ncdf)
