"""Where and on what noise one step of a scheme is tried. All noise here is for a step of length 1."""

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
from rtm.theory.pilot import pilot

GOLDEN = (5**0.5 - 1) / 2  # irrational, so that what it spaces avoids round numbers
POINT_SHIFT = 1e-6  # of a state's size or range: how far a visited point is moved
TAIL_DISTANCE = 6.0  # of the cubature's two far points, in standard deviations
PANELS = 20  # of τ, for a scheme that may test it: a threshold at any multiple of 0.05 is then weighed exactly


class Cubature(NamedTuple):
    """Points whose weighted sum is the mean of any polynomial of low degree, with no sampling error."""

    draws: Draws
    weights: np.ndarray


def _third_degree(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights of a cubature of degree 3 for `count` standard normals, in general position.

    Two more points lie far out, and count for nothing in a mean.
    """
    random = np.random.default_rng(0)
    half = count + 2
    points = np.linalg.qr(random.standard_normal((half, count)))[0] * half**0.5
    points = np.concatenate([points, TAIL_DISTANCE * np.sign(points[:1])])
    return np.concatenate([points, -points]), np.tile(np.append(np.ones(half), 0), 2) / (2 * half)


def _taus(rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for τ: Gauss's rule, on many panels if the scheme may jump, and otherwise on one."""
    if not rule.draws_tau:
        return np.array([0.5]), np.ones(1)
    panels, count = (PANELS, 2) if rule.formula.may_jump else (1, 3)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    taus = (np.arange(panels)[:, None] + (1 + nodes) / 2).ravel() / panels
    return taus, np.tile(weights, panels) / (2 * panels)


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


def cubature(equation: Equation, rule: Rule, degree: Literal[3, 5] = 3) -> Cubature:
    """A cubature over all the random numbers of a step but the Lévy areas, which are left at their mean of 0."""
    m = len(equation.diffusion)
    count = normals_needed(equation, rule)
    taus, tau_weights = _taus(rule)
    z, weights = _third_degree(count) if degree == 3 and count else _fifth_degree(count)
    tau = np.repeat(taus, len(z))
    z = np.tile(z, (len(taus), 1))
    draws = Draws(z[:, :m], tau)
    used = m  # columns of z
    for source in with_given(rule.formula.sources(equation)):
        values = source.sample(_shape(equation), draws, z[:, used : used + m])
        draws = draws._replace(more={**draws.more, source: values})
        used += 0 if source.is_per_pair else m
    return Cubature(draws, np.outer(tau_weights, weights).ravel())


def polygons(equation: Equation, rule: Rule, pieces: int, count: int = 16) -> tuple[np.ndarray, Draws]:
    """A few random polygons that stand for Brownian paths.

    Returns their increments, by (path, piece, noise), and what the scheme sees of them.
    """
    random = np.random.default_rng(0)
    steps = random.standard_normal((count, pieces, len(equation.diffusion))) / pieces**0.5
    tau = random.random(count)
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
    nodes = parts([*equation.drift, *equation.rho])
    held = {node: fn.group(sympy.S.Half) for node in nodes if isinstance(node, fn.SIGNALS)}
    if not held:
        return equation
    columns = tuple({i: entry.xreplace(held) for i, entry in column.items()} for column in equation.diffusion)
    listed = equation.superlinear and {i: term.xreplace(held) for i, term in equation.superlinear.items()}
    return replace(
        equation, drift=tuple(mu.xreplace(held) for mu in equation.drift), diffusion=columns, superlinear=listed
    )
