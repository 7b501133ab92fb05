"""Where and on what noise one step of a scheme is tried. All noise here is for a step of length 1."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import parts
from rtm.model.equation import Equation
from rtm.noise.source import Draws, Shape, with_given
from rtm.scheme.rule import Rule
from rtm.theory.panels import Quadrature
from rtm.theory.pilot import pilot

GOLDEN = (5**0.5 - 1) / 2  # irrational, so that what it spaces avoids round numbers
POINT_SHIFT = 1e-6  # of a state's size or range: how far a visited point is moved
TAIL_DISTANCE = 6.0  # of the cubature's two far points, in standard deviations
PIECES, POLYGONS = 3, 16  # of each polygon that stands for a Brownian path; and the fewest polygons


class Cubature(NamedTuple):
    """Points whose weighted sum is the mean of any polynomial of low degree, with no sampling error."""

    draws: Draws
    weights: np.ndarray


@lru_cache(maxsize=64)
def third_degree(count: int, reaches_far: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights of a symmetric cubature of degree 3 for `count` standard normals, in general position.

    With `reaches_far` it is another one, which has two points of small weight at TAIL_DISTANCE.
    """
    half = count + 2
    rows = np.linalg.qr(np.random.default_rng(reaches_far).standard_normal((half, count)))[0]
    weights = np.full(half, 1 / half)
    if reaches_far:
        weights[0] = (np.abs(rows[0]).max() / TAIL_DISTANCE) ** 2
        weights[1:] = (1 - weights[0]) / (half - 1)
    points = rows / np.sqrt(weights)[:, None]  # the columns are orthonormal, so any weights give the right covariance
    return np.concatenate([points, -points]), np.tile(weights, 2) / 2


def _fifth_degree(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights of Stroud's cubature of degree 5 for `count` standard normals.

    The points are the origin, and those that are √3 out along one axis or two.
    """
    axes = np.concatenate([np.eye(count), -np.eye(count)]) * 3**0.5
    pairs = [a + b for a, b in combinations(axes, 2) if a @ b == 0]
    weights = [1 + count * (count - 7) / 18, *[(4 - count) / 18] * len(axes), *[1 / 36] * len(pairs)]
    return np.array([np.zeros(count), *axes, *pairs]), np.array(weights)


def _shape(equation: Equation) -> Shape:
    return Shape(len(equation.diffusion), tuple(equation.commutators))


def normals_needed(equation: Equation, rule: Rule) -> int:
    """How many standard normals give what the scheme sees of the noise: Δw, and each source that it names."""
    return len(equation.diffusion) * (1 + len(with_given(rule.formula.named_sources)))


def draws_from(equation: Equation, rule: Rule, z: np.ndarray, tau: np.ndarray) -> Draws:
    """What the scheme sees of rows of standard normals and of τ. The Lévy areas are left at their mean of 0."""
    m = len(equation.diffusion)
    draws = Draws(z[:, :m], tau)
    used = m  # columns of z
    for source in with_given(rule.formula.sources(equation)):
        values = source.sample(_shape(equation), draws, z[:, used : used + m])
        draws = draws._replace(more={**draws.more, source: values})
        used += 0 if source.is_per_pair else m
    return draws


def cubature(equation: Equation, rule: Rule, taus: Quadrature, degree: Literal[3, 5]) -> Cubature:
    """A cubature over all the random numbers of a step, with the rule `taus` for τ."""
    count = normals_needed(equation, rule)
    z, weights = third_degree(count) if degree == 3 and count else _fifth_degree(count)
    draws = draws_from(equation, rule, np.tile(z, (len(taus.nodes), 1)), np.repeat(taus.nodes, len(z)))
    return Cubature(draws, np.outer(taus.weights, weights).ravel())


def polygons(equation: Equation, rule: Rule, cuts: Sequence[float] = ()) -> tuple[np.ndarray, Draws]:
    """A few random polygons that stand for Brownian paths. Each panel between the `cuts` of τ has some of them.

    Returns their increments, by (path, piece, noise), and what the scheme sees of them.
    """
    random = np.random.default_rng(0)
    count = max(POLYGONS, len(cuts) + 1)
    steps = random.standard_normal((count, PIECES, len(equation.diffusion))) / PIECES**0.5
    edges = np.array([0, *cuts, 1])
    tau = np.resize(edges[:-1], count) + np.resize(np.diff(edges), count) * random.random(count)
    more = {source: source.of_polygon(_shape(equation), steps, tau) for source in rule.formula.sources(equation)}
    return steps, Draws(steps.sum(axis=1), tau, more)


def visited(equation: Equation, params: tuple[float, ...], count: int) -> np.ndarray:
    """Rows of (t, x) along the pilot's paths, moved a little, so that none is at a switch of the equation."""
    paths = pilot(equation, params)
    shares = (np.arange(count) + GOLDEN) / (count + GOLDEN)
    x = paths.x[np.minimum(np.searchsorted(paths.t, shares * equation.horizon), len(paths.t) - 1)]
    nudges = POINT_SHIFT * np.where(x == 0, paths.scale, np.minimum(np.abs(x), paths.scale))
    return np.column_stack([shares * equation.horizon, x + nudges * (1 + np.arange(x.shape[1]) * GOLDEN % 1)])


@lru_cache(maxsize=64)
def without_signals(equation: Equation) -> Equation:
    """The equation with its signals and inputs held constant.

    They may be rough at every time, so no step would be short enough.
    """

    def held(expression: sympy.Expr) -> sympy.Expr:
        signals = (node for node in parts([expression]) if isinstance(node, fn.SIGNALS))
        return expression.xreplace(dict.fromkeys(signals, fn.group(sympy.S.Half)))

    if not any(isinstance(node, fn.SIGNALS) for node in parts([*equation.drift, *equation.rho])):
        return equation
    return replace(
        equation,
        drift=tuple(map(held, equation.drift)),
        diffusion=tuple({i: held(entry) for i, entry in column.items()} for column in equation.diffusion),
        superlinear=equation.superlinear and {i: held(term) for i, term in equation.superlinear.items()},
        names=equation.names.changed(held),
    )
