"""A scheme's local orders: how fast the error of one step falls with h, in mean and in mean square.

The step is compared with the exact solution along a polygon, which is an ordinary differential equation once the
drift is in Stratonovich form. The same polygons, scaled, serve every h, so the slopes have no sampling noise.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.algebra import guarded
from rtm.expression.evaluate import EPSILON, evaluate, parts
from rtm.model.equation import Equation
from rtm.model.pilot import pilot
from rtm.scheme import trials
from rtm.scheme.rule import Rule
from rtm.scheme.samples import Sample, sample, visited
from rtm.scheme.stepping import Draws, change

PIECES = 3
SHARES = 4.0 ** -np.arange(1, 22)  # of T: the steps that are tried
CLEAR = 300  # roundings: an error that is this large has a slope
SETTLED = 0.1  # between the last two slopes
# The most that can be seen. With noise, the polygons' fourth moments are not Brownian; and the comparison is by RK4.
MOST_IN_MEAN, MOST_IN_SQUARE, MOST_WITHOUT_NOISE = 2.0, 2.5, 5.0
MOST_NOISES, MOST_STATES = 16, 64


class Order(NamedTuple):
    value: float  # NaN if the slopes do not settle before rounding takes over
    at_least: bool = False

    def __str__(self) -> str:
        return "unsettled" if math.isnan(self.value) else "≥ " * self.at_least + f"{self.value:g}"


class LocalOrders(NamedTuple):
    mean: Order
    square: Order

    @property
    def overall(self) -> Order:
        """By Milstein's theorem, over the whole interval, for a scheme whose moments stay bounded."""
        if math.isnan(self.mean.value + self.square.value):
            return Order(math.nan)
        from_mean, from_square = (
            Order(self.mean.value - 1, self.mean.at_least),
            Order(self.square.value - 0.5, self.square.at_least),
        )
        least = min(from_mean, from_square)
        return Order(max(0.0, round(least.value, 2)), least.at_least)


def _flow(equation: Equation, params: tuple[float, ...], points: np.ndarray, h: np.ndarray, unit: Sample) -> np.ndarray:
    """The solution's change, by (h, point, path, state)."""
    drift, d = list(equation.drift), len(equation.x)
    for vector in (vector for (k, j), vector in equation.milstein.items() if k == j):
        for i, term in vector.items():
            drift[i] -= guarded(term, equation.x) / 2

    def slope(piece: int, part: float, moved: np.ndarray) -> np.ndarray:
        t, x = points[:, None, 0] + h * (piece + part) / PIECES, points[:, None, 1:] + moved
        found = evaluate([*drift, *equation.rho], equation.values(params, t, x))
        noise = equation.by_state(found[..., d:] * unit.pieces[:, piece, equation.driving])
        return found[..., :d] * h[..., None] / PIECES + noise * np.sqrt(h[..., None])

    moved = np.zeros((len(h), len(points), len(unit.tau), d))
    for piece in range(PIECES):
        b = slope(piece, 0.5, moved + (a := slope(piece, 0, moved)) / 2)
        c = slope(piece, 0.5, moved + b / 2)
        moved = moved + (a + 2 * (b + c) + slope(piece, 1, moved + c)) / 6
    return moved


def _order(errors: np.ndarray, floor: float, most: float) -> Order:
    """From the finest three steps whose errors are clear of rounding."""
    clear = np.flatnonzero(~(errors <= floor))
    if not clear.size:
        return Order(most, True)
    last = clear[-1]
    slopes = np.log(errors[:-1] / errors[1:])[max(0, last - 2) : last] / math.log(4)
    falls_away = last + 1 < len(errors) and errors[last] > floor * 4**most  # as when a threshold ceases to act
    if falls_away or (slopes.size and slopes[-1] > most - SETTLED):
        return Order(most, True)
    if slopes.size < 2 or not abs(slopes[0] - slopes[1]) < SETTLED:
        return Order(math.nan)
    return Order(round(20 * float(slopes[1])) / 20 + 0.0)


def _measured(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, points: np.ndarray, scale: np.ndarray
) -> LocalOrders:
    unit, h = sample(len(equation.diffusion), PIECES, rule.draws_tau), equation.horizon * SHARES[:, None, None]
    dw, areas, tau = unit.draws(equation)
    at = equation.values(params, points[:, None, 0], points[:, None, 1:])
    with np.errstate(all="ignore"):
        steps = change(equation, rule, at, xi, h, Draws(dw * np.sqrt(h[..., None]), areas * h[..., None], tau))
        errors = (steps - _flow(equation, params, points, h, unit)) / scale
        mean, square = (
            np.sqrt((each**2).mean(axis=(1, 2, 3))) for each in (errors.mean(axis=2, keepdims=True), errors)
        )
        floor = CLEAR * EPSILON * max(1.0, np.abs(points[:, 1:] / scale).max())
        most = (MOST_IN_MEAN, MOST_IN_SQUARE) if equation.rho else (MOST_WITHOUT_NOISE,) * 2
        return LocalOrders(_order(mean, floor, most[0]), _order(square, floor, most[1]))


def on_trial(rule: Rule, kind: str) -> LocalOrders:
    return _measured(trials.trials()[kind], rule, (), trials.XI, trials.NEAR, np.ones(2))


@lru_cache(maxsize=64)
def _without_signals(equation: Equation) -> Equation:
    """They are rough at every time, so no polygon follows them."""
    nodes = parts([*equation.drift, *equation.rho])
    held = {node: fn.group(sympy.S.Half) for node in nodes if isinstance(node, fn.takagi | fn.weierstrass)}
    if not held:
        return equation
    columns = tuple({i: entry.xreplace(held) for i, entry in column.items()} for column in equation.diffusion)
    listed = equation.superlinear and {i: term.xreplace(held) for i, term in equation.superlinear.items()}
    return replace(
        equation, drift=tuple(mu.xreplace(held) for mu in equation.drift), diffusion=columns, superlinear=listed
    )


@lru_cache(maxsize=4096)
def on_model(rule: Rule, equation: Equation, params: tuple[float, ...], xi: float) -> LocalOrders | None:
    """With its signals held constant. None for a model that is too large."""
    if len(equation.diffusion) > MOST_NOISES or len(equation.x) > MOST_STATES:
        return None
    points = visited(equation, params, 3)
    return _measured(_without_signals(equation), rule, params, xi, points, pilot(equation, params).scale)
