"""Does a scheme converge to the equation, or to another?

As h → 0, the mean of a step over h must tend to μ, and the step over √h to ρΔw/√h. Both are read off at an h so
small that any taming has let go, whatever the units, which takes more digits than a double has.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtm.expression.algebra import guarded
from rtm.expression.evaluate import evaluate, parts
from rtm.expression.precise import exactly, mp, precisely
from rtm.model.equation import Equation
from rtm.scheme.needs import meets
from rtm.scheme.rule import Rule
from rtm.step.stepping import PRECISE, change
from rtm.theory import trials
from rtm.theory.samples import cubature, visited, without_signals

DEPTHS = 400, 800  # h = T/2^depth
FALLS = 0.8  # between them, a defect that is on its way to 0 falls to this share at most; 1/√log n does
MOVES = 1e-9  # a change between them that is not rounding
LIMIT_TOLERANCE = 1e-7  # of the coefficients, for constants that were typed to a few digits
# What a coefficient of 0 is held to, relative to the state: far above the rounding of a step, even once that is divided
# by h.
ZERO_TOLERANCE = 1e-40
DIVERGES = 1e30  # times the equation's coefficient: a limit beyond this is reported as a missing factor of h
# A change between the depths by more than these factors is not put down to a threshold that grows slowly.
LEAST_SHORTENING, MOST_NOISE_GROWTH = 1e-3, 1e3
TOLERATED_SHARE = 1 / 4  # of a model's points: so many may fail
LEAST_REACHABLE_SHARE = 1 / 4  # of a model's points: if fewer have all their noise, none is left out
FEWEST_POINTS, MOST_POINTS = 4, 16
MOST_OPERATIONS = 200_000  # for all the points of a model: a second or two
Limits = tuple[np.ndarray, np.ndarray]


class Defect(NamedTuple):
    """How a scheme's limit as h → 0 differs from the equation, in one state and at one point."""

    state: int
    what: str  # "drift" or "noise"
    found: float  # the limit of the scheme's drift; or the size of its noise, less the equation's
    wanted: float
    is_stratonovich: bool  # the drift is off by just that correction

    def describe(self, states: Sequence[str]) -> str:
        if self.is_stratonovich:
            return "it solves the equation in Stratonovich's sense, and rtm gives a scheme the drift in Itô's"
        state = states[self.state]
        if np.isnan(self.found):
            return f"its step in {state} is not a number"
        if abs(self.found) > DIVERGES * abs(self.wanted):
            least = "h" if self.what == "drift" else "√h"
            return f"its step in {state} does not shrink as fast as {least}, so a factor of h may be missing"
        if self.what == "noise":
            return (
                f"as h → 0, its noise in {state} is off by {self.found:.3g}, where the equation's is {self.wanted:.3g}"
            )
        return f"as h → 0, its drift in {state} tends to {self.found:.4g}, where the equation's is {self.wanted:.4g}"


def _limits(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, points: np.ndarray, depth: int
) -> Limits:
    """The scheme's drift, and the root mean square of what its noise is off by, at h = T/2^depth.

    Both are by (point, state). A point is a row (t, x_0, x_1, ...).
    """
    h = mp.ldexp(equation.horizon, -depth)
    unit, weights = cubature(equation, rule)
    at = equation.values(params, exactly(points[:, None, 0]), points[:, None, 1:])
    steps = change(equation, rule, at, xi, h, unit.scaled(np.array([mp.sqrt(h)])), PRECISE)
    with np.errstate(all="ignore"):
        noise = equation.by_state(precisely(equation.rho, at) * unit.dw[:, equation.driving])
        off = np.abs((steps / mp.sqrt(h) - noise).astype(float))
        drift = (steps * weights[:, None]).sum(axis=1) / h
        return drift.astype(float), np.hypot.reduce(off, axis=1) / len(weights) ** 0.5


def _threshold_is_moving(first: Limits, second: Limits, mu: np.ndarray) -> np.ndarray:
    """Do the limits at the two depths differ as they would under a threshold that grows slowly?

    Far out, such a threshold is only seen to move: the drift grows towards μ, the noise shifts, or the projection gets
    shorter. The result is by (drift or noise, point, state).
    """
    (drift, noise), (deeper, deeper_noise) = first, second
    before, after, whole = (np.hypot.reduce(np.abs(each), axis=1, keepdims=True) for each in (drift, deeper, mu))
    shortening = np.ldexp(after / before, DEPTHS[0] - DEPTHS[1])
    receding = (shortening > LEAST_SHORTENING) & (shortening < 1 - MOVES)
    freed = (before * (1 + MOVES) < after) & (after < whole)
    shifting = (np.abs(deeper_noise - noise) > MOVES * noise) & (deeper_noise < MOST_NOISE_GROWTH * noise)
    return np.stack(np.broadcast_arrays(freed | receding, shifting | receding))


def _coefficients(equation: Equation, params: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    """μ, the size of ρ, Stratonovich's correction and the size of all the Milstein terms, each by (point, state)."""
    at = equation.values(params, points[:, 0], points[:, 1:])
    mu = evaluate(equation.drift, at)
    terms = np.zeros_like(points[:, 1:])
    for vector in equation.milstein.values():
        terms[:, list(vector)] += np.abs(evaluate([guarded(term, equation.x) for term in vector.values()], at))
    rho = np.sqrt(equation.by_state(evaluate(equation.rho, at) ** 2))
    return np.stack([mu, rho, mu - evaluate(equation.stratonovich_drift, at), terms])


@np.errstate(all="ignore")
def _defects(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, points: np.ndarray, is_far: bool = False
) -> list[Defect | None]:
    """The first defect, or None, for each point at which the equation itself is finite.

    With `is_far`, a defect is excused if it looks like a threshold that is still growing.
    """
    known = _coefficients(equation, params, points)
    finite = np.isfinite(known).all(axis=(0, 2))
    points = points[finite]
    mu, rho, correction, terms = known[:, finite]
    drift, noise = first = _limits(equation, rule, params, xi, points, DEPTHS[0])
    off = np.stack([np.abs(drift - mu), noise])
    scale = np.abs(points[:, 1:]) + rho * equation.horizon**0.5
    floor = ZERO_TOLERANCE * np.stack([scale / equation.horizon, scale / equation.horizon**0.5])
    allowed = LIMIT_TOLERANCE * np.stack([np.abs(mu) + terms, rho]) + floor
    bad = ~(off <= allowed)  # NaN is bad too
    if bad.any():
        drift, noise = second = _limits(equation, rule, params, xi, points, DEPTHS[1])
        falls = np.stack([np.abs(drift - mu), noise]) < np.fmax(FALLS * off, floor)
        bad &= ~falls & ~(is_far & _threshold_is_moving(first, second, mu))
    as_stratonovich = (np.abs(drift - mu - correction) <= LIMIT_TOLERANCE * (np.abs(mu) + terms)).all(axis=1)

    def defect(point: int) -> Defect | None:
        for i in np.flatnonzero(bad[1, point]):
            return Defect(int(i), "noise", noise[point, i], rho[point, i], False)
        for i in np.flatnonzero(bad[0, point]):
            return Defect(int(i), "drift", drift[point, i], mu[point, i], as_stratonovich[point])
        return None

    return [defect(point) for point in range(len(points))]


@lru_cache(maxsize=1024)
def on_trial(rule: Rule, kind: str) -> str:
    """How the scheme is inconsistent on the trial equation with this kind of noise; "" if it is consistent.

    The far points find a threshold that does not grow at all.
    """
    point_sets = [trials.NEAR] if rule.formula.grows_slowly else [trials.NEAR, trials.FAR]
    for points in point_sets:
        defects = _defects(trials.trials()[kind], rule, (), trials.XI, points, points is trials.FAR)
        for (_, x, y), defect in zip(points, defects):
            if defect:
                where = "" if defect.is_stratonovich else f" (at X = {x:g}, Y = {y:g})"
                return defect.describe(trials.STATES) + where
    return ""


def _reachable(equation: Equation, params: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    """The points, without those where a state's noise is switched off.

    The pilot's rough paths step over the edge of a domain, as with √max(x, 0), which the solution never crosses.
    """
    with np.errstate(all="ignore"):
        silent = _coefficients(equation, params, points)[1] == 0
    kept = ~(silent & ~silent.all(axis=0)).any(axis=1)
    return points[kept] if kept.sum() >= LEAST_REACHABLE_SHARE * len(points) else points


@lru_cache(maxsize=1024)
def on_model(rule: Rule, equation: Equation, params: tuple[float, ...], xi: float, states: tuple[str, ...]) -> str:
    """How the scheme is inconsistent, if it is at over a quarter of some points on the model's paths; or else "".

    A model that is too large for that is judged by the trial equation with its kind of noise. `states` has the states'
    names.
    """
    equation = equation.section
    states = tuple(states[i] for i in equation.places) or states
    operations_per_point = len(parts([*equation.drift, *equation.rho])) * len(cubature(equation, rule).weights)
    count = min(MOST_POINTS, MOST_OPERATIONS // operations_per_point)
    if count < FEWEST_POINTS:
        special_kinds = [kind for kind in trials.trials() if kind not in ("none", "general")]
        like = next((kind for kind in special_kinds if meets([kind], equation)), "general")
        found = on_trial(rule, like if equation.rho else "none")
        return f"on a small equation with such noise, {found}" if found else ""
    points = visited(equation, params, count)
    equation = without_signals(equation)
    defects = _defects(equation, rule, params, xi, _reachable(equation, params, points))
    wrong = [defect for defect in defects if defect]
    if len(wrong) <= TOLERATED_SHARE * len(defects):
        return ""
    how_often = f" (at {len(wrong)} of {len(defects)} points tried)" if len(wrong) < len(defects) else ""
    return wrong[0].describe(states) + how_often
