"""A scheme's local orders: how fast the error of one step falls with h, in mean and in mean square.

In mean square, the step is compared with the exact solution along a few polygons, which is that of an ordinary
differential equation once the drift is in Stratonovich form. Its mean is taken by a cubature. The same noise, scaled,
serves every h, so the slopes have no sampling error.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import EPSILON, evaluate
from rtm.expression.precise import mp
from rtm.faults import BadInput
from rtm.model.equation import Equation
from rtm.noise.areas import LEVY_AREAS
from rtm.noise.source import Draws
from rtm.scheme.rule import Rule
from rtm.step.stepping import change
from rtm.theory import trials
from rtm.theory.moments import LEVELS, OneStep, operations
from rtm.theory.outcome import HOLDS, Outcome, not_checked
from rtm.theory.panels import Quadrature, Unsettled, uniform_rule
from rtm.theory.pilot import pilot
from rtm.theory.probing import MOST_VALUES
from rtm.theory.samples import PIECES, cubature, normals_needed, polygons, visited, without_signals

STEP_SHARES = 4.0 ** -np.arange(1, 22)  # of T: the steps that are tried
CLEAR_OF_ROUNDING = 300  # roundings: an error that is this large has a slope
SETTLED = 0.1  # the last two slopes must differ by less than this
# The most that can be seen, given the degree of the cubature, and that the polygons are followed by RK4.
MOST_IN_MEAN, MOST_IN_SQUARE, MOST_WITHOUT_NOISE = {3: 2.0, 5: 3.0}, 2.5, 5.0
MOST_NORMALS = 9  # for the cubature of degree 5, whose points are twice their square
MOST_NOISES = 16  # of a model: the others are switched off for the mean, whose cubature grows with their number
FAINT = 0.1  # of a state's range, for the noise over the whole of T


class Order(NamedTuple):
    """A measured order. With `at_least` it is a lower bound, since no higher one could be seen."""

    value: float  # NaN if the slopes do not settle before rounding takes over
    at_least: bool = False

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "unsettled"
        return f"≥ {self.value:g}" if self.at_least else f"{self.value:g}"


class LocalOrders(NamedTuple):
    """The powers of h at which the error of one step falls: in mean, and in root mean square."""

    mean: Order = Order(math.nan)
    square: Order = Order(math.nan)
    refusal: str = ""  # why they could not be measured at all

    @property
    def outcome(self) -> Outcome:
        """HOLDS if the orders were seen; or else why they were not."""
        if self.refusal:
            return not_checked(self.refusal)
        if math.isnan(self.overall.value):
            return not_checked("the slopes of one step's error do not settle before rounding takes over")
        if self.overall.value == 0:
            return not_checked("one step's error shows no order above 0, as when a taming still acts in these units")
        return HOLDS

    @property
    def overall(self) -> Order:
        """The order over the whole interval, by Milstein's theorem, if the scheme's moments stay bounded."""
        if math.isnan(self.mean.value + self.square.value):
            return Order(math.nan)
        from_mean = Order(self.mean.value - 1, self.mean.at_least)
        from_square = Order(self.square.value - 0.5, self.square.at_least)
        least = min(from_mean, from_square)
        return Order(max(0.0, round(least.value, 2)), least.at_least)


def _change_along_polygons(
    equation: Equation, params: tuple[float, ...], points: np.ndarray, h: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The solution's change over a step, by (h, point, path, state), from RK4 on each piece of a polygon.

    `steps` has the polygons' increments for a step of length 1, by (path, piece, noise).
    """
    drift = equation.stratonovich_drift
    d = len(equation.x)

    def slope(piece: int, part: float, moved: np.ndarray) -> np.ndarray:
        t, x = points[:, None, 0] + h * (piece + part) / PIECES, points[:, None, 1:] + moved
        found = evaluate([*drift, *equation.rho], equation.values(params, t, x))
        noise = equation.by_state(found[..., d:] * steps[:, piece, equation.driving])
        return found[..., :d] * h[..., None] / PIECES + noise * np.sqrt(h[..., None])

    moved = np.zeros((len(h), len(points), len(steps), d))
    for piece in range(PIECES):
        k1 = slope(piece, 0, moved)
        k2 = slope(piece, 0.5, moved + k1 / 2)
        k3 = slope(piece, 0.5, moved + k2 / 2)
        k4 = slope(piece, 1, moved + k3)
        moved = moved + (k1 + 2 * (k2 + k3) + k4) / 6
    return moved


def _order(errors: np.ndarray, floor: float, most: float) -> Order:
    """The order at which `errors`, one for each of STEP_SHARES, fall with h. No order above `most` can be seen.

    It is read from the finest three steps whose errors are above `floor`, and so clear of rounding.
    """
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
    return Order(round(20 * float(slopes[1])) / 20 + 0.0)  # to the nearest 0.05, and never −0


def _mean_change(equation: Equation, params: tuple[float, ...], points: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The solution's mean change, by (h, point, 1, state), to O(h³): h times the mean of μ at mid-step."""
    m = len(equation.diffusion)
    at = equation.values(params, points[:, None, 0], points[:, None, 1:])
    signs = np.concatenate([np.eye(m), -np.eye(m)])[:, equation.driving]
    spread = equation.by_state(evaluate(equation.rho, at) * signs) * np.sqrt(m * h[..., None] / 2)
    middle = points[:, None, 1:] + evaluate(equation.drift, at) * h[..., None] / 2 + spread
    mu = evaluate(equation.drift, equation.values(params, points[:, None, 0] + h / 2, middle))
    return h[..., None] * mu.mean(axis=2, keepdims=True)


@lru_cache(maxsize=64)
def _with_few_noises(equation: Equation) -> Equation:
    """The equation with no more than MOST_NOISES of its noises, evenly spread among them."""
    if (m := len(equation.diffusion)) <= MOST_NOISES:
        return equation
    kept = np.linspace(0, m - 1, MOST_NOISES).astype(int)
    return replace(equation, diffusion=tuple(equation.diffusion[k] for k in kept))


def _cuts_of_tau(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, points: np.ndarray
) -> list[float]:
    """The values of τ at which the step switches, from any of the points and for any of the steps that are tried."""
    if not rule.draws_tau:
        return []
    steps = (OneStep(equation, rule, params, xi, x, mp.mpf(equation.horizon * h)) for x in points for h in STEP_SHARES)
    return sorted({float(cut) for step in steps for cut in step.cuts()})


@np.errstate(all="ignore")
def _local_orders(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, points: np.ndarray, scale: np.ndarray
) -> LocalOrders:
    """Measure the local orders from `points`, rows of (t, x). Each state's error is taken in units of `scale`."""
    if rule.formula.lags:
        return LocalOrders(refusal="with `previous`, the error of one step does not tell the order; a run does")
    at = equation.values(params, points[:, None, 0], points[:, None, 1:])
    floor = CLEAR_OF_ROUNDING * EPSILON * max(1.0, np.abs(points[:, 1:] / scale).max())
    smaller = _with_few_noises(equation)
    try:
        size = operations(equation, rule) + len(equation.stratonovich_drift)
        cuts = _cuts_of_tau(smaller, rule, params, xi, points)
    except (BadInput, Unsettled) as why:
        return LocalOrders(refusal=str(why))
    steps, along = polygons(equation, rule, cuts)

    def order(errors: Callable[[np.ndarray], np.ndarray], draws: Draws, most: float) -> Order:
        """The order of `errors`, which takes steps by (h, 1, 1), and gives (h, point, path, state)."""
        batches = min(len(STEP_SHARES), 1 + size * len(STEP_SHARES) * len(points) * len(draws.dw) // MOST_VALUES)
        each = np.array_split(equation.horizon * STEP_SHARES[:, None, None], batches)
        sizes = np.concatenate([np.sqrt(((errors(h) / scale) ** 2).mean(axis=(1, 2, 3))) for h in each])
        return _order(sizes, floor, most if equation.rho else MOST_WITHOUT_NOISE)

    def along_paths(h: np.ndarray) -> np.ndarray:
        taken = change(equation, rule, at, xi, h, along.scaled(np.sqrt(h[..., None])))
        return taken - _change_along_polygons(equation, params, points, h, steps)

    def in_mean(degree: Literal[3, 5], tau_level: int) -> Order:
        taus = uniform_rule(cuts, tau_level) if rule.draws_tau else Quadrature(np.array([0.5]), np.ones(1))
        unit, weights = cubature(smaller, rule, Quadrature(*(each.astype(float) for each in taus)), degree)

        def errors(h: np.ndarray) -> np.ndarray:
            taken = change(smaller, rule, at, xi, h, unit.scaled(np.sqrt(h[..., None])))
            mean = (taken * weights[:, None]).sum(axis=2, keepdims=True)
            if equation.rho:
                return mean - _mean_change(smaller, params, points, h)
            return mean - _change_along_polygons(equation, params, points, h, steps[:1])

        return order(errors, unit, MOST_IN_MEAN[degree])

    for tau_level in range(2, LEVELS) if rule.formula.is_curved_in_tau else [1]:
        found = in_mean(3, tau_level)
        if found.value > 1:  # a rule that misses the mean of a weight shows the order 1
            break
    reads_areas = LEVY_AREAS in rule.formula.sources(equation)
    if found.at_least and normals_needed(equation, rule) <= MOST_NORMALS and not reads_areas:
        finer = in_mean(5, tau_level)
        if finer.value >= found.value:
            found = finer
    return LocalOrders(found, order(along_paths, along, MOST_IN_SQUARE))


def on_trial(rule: Rule, kind: str) -> LocalOrders:
    """The scheme's local orders on the trial equation with this kind of noise."""
    return _local_orders(trials.trials()[kind], rule, (), trials.XI, trials.NEAR, np.ones(2))


@lru_cache(maxsize=64)
def _with_gain(equation: Equation) -> Equation:
    """The equation with one more parameter, which multiplies the diffusion."""
    gain = sympy.Symbol(f"p{len(equation.p)}")
    columns = tuple({i: gain * fn.grouped(entry) for i, entry in column.items()} for column in equation.diffusion)
    return replace(equation, p=(*equation.p, gain), diffusion=columns)


@lru_cache(maxsize=4096)
def on_model(rule: Rule, equation: Equation, params: tuple[float, ...], xi: float) -> LocalOrders:
    """The scheme's local orders at points along the model's paths.

    A faint noise is turned up until it moves some state across its range, since its terms would hide below rounding;
    unless the scheme is made for that very noise.
    """
    equation = equation.section
    points = visited(equation, params, 3)
    scale = pilot(equation, params).scale
    equation = without_signals(equation)
    with np.errstate(all="ignore"):
        rho = np.abs(evaluate(equation.rho, equation.values(params, points[:, 0], points[:, 1:])))
        loudest = np.nan_to_num(rho / scale[equation.driven]).max(initial=0) * equation.horizon**0.5
    if 0 < loudest < FAINT:
        found = _local_orders(_with_gain(equation), rule, (*params, 1 / loudest), xi, points, scale)
        if found.overall.value > 0:
            return found
    return _local_orders(equation, rule, params, xi, points, scale)
