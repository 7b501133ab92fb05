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
TOLERANCE = 1e-7  # of the coefficients, for constants that were typed to a few digits
ROUNDING = 1e-40
FEWEST_POINTS, MOST_POINTS = 4, 16
MOST_OPERATIONS = 200_000  # for all the points of a model: a second or two
Limits = tuple[np.ndarray, np.ndarray]


class Defect(NamedTuple):
    """In one state, at one point."""

    state: int
    what: str  # "drift" or "noise"
    found: float  # the limit of the scheme's drift; or the size of its noise, less the equation's
    wanted: float
    is_stratonovich: bool  # the drift is off by just that correction

    def describe(self, states: Sequence[str]) -> str:
        if self.is_stratonovich:
            return "it solves the equation in Stratonovich's sense, and rtm gives a scheme the drift in Itô's"
        state, is_huge = states[self.state], abs(self.found) > 1e30 * abs(self.wanted)
        if np.isnan(self.found):
            return f"its step in {state} is not a number"
        if is_huge:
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
    """By (point, state): the scheme's drift, and the root mean square of what its noise is off by."""
    h, (unit, weights) = mp.ldexp(equation.horizon, -depth), cubature(equation, rule)
    at = equation.values(params, exactly(points[:, None, 0]), points[:, None, 1:])
    steps = change(equation, rule, at, xi, h, unit.scaled(np.array([mp.sqrt(h)])), PRECISE)
    with np.errstate(all="ignore"):
        noise = equation.by_state(precisely(equation.rho, at) * unit.dw[:, equation.driving])
        off = np.abs((steps / mp.sqrt(h) - noise).astype(float))
        drift = (steps * weights[:, None]).sum(axis=1) / h
        return drift.astype(float), np.hypot.reduce(off, axis=1) / len(weights) ** 0.5


def _is_moving(first: Limits, second: Limits, mu: np.ndarray) -> np.ndarray:
    """By (drift or noise, point, state). Far out, a threshold that grows slowly is only seen to move: the drift
    grows towards μ, the noise shifts, or the projection gets shorter."""
    (drift, noise), (deeper, deeper_noise) = first, second
    before, after, whole = (np.hypot.reduce(np.abs(each), axis=1, keepdims=True) for each in (drift, deeper, mu))
    shortening = np.ldexp(after / before, DEPTHS[0] - DEPTHS[1])
    receding = (shortening > 1e-3) & (shortening < 1 - MOVES)
    freed = (before * (1 + MOVES) < after) & (after < whole)
    shifting = (np.abs(deeper_noise - noise) > MOVES * noise) & (deeper_noise < 1e3 * noise)
    return np.stack(np.broadcast_arrays(freed | receding, shifting | receding))


def _coefficients(equation: Equation, params: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    """By state: μ, the size of ρ, Stratonovich's correction, and the size of all the Milstein terms."""
    at = equation.values(params, points[:, 0], points[:, 1:])
    mu, terms = evaluate(equation.drift, at), np.zeros_like(points[:, 1:])
    for vector in equation.milstein.values():
        terms[:, list(vector)] += np.abs(evaluate([guarded(term, equation.x) for term in vector.values()], at))
    rho = np.sqrt(equation.by_state(evaluate(equation.rho, at) ** 2))
    return np.stack([mu, rho, mu - evaluate(equation.stratonovich_drift, at), terms])


@np.errstate(all="ignore")
def _defects(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, points: np.ndarray, is_far: bool = False
) -> list[Defect | None]:
    """One for each point at which the equation itself is finite."""
    known = _coefficients(equation, params, points)
    finite = np.isfinite(known).all(axis=(0, 2))
    points, (mu, rho, correction, terms) = points[finite], known[:, finite]
    drift, noise = first = _limits(equation, rule, params, xi, points, DEPTHS[0])
    off, scale = np.stack([np.abs(drift - mu), noise]), np.abs(points[:, 1:]) + rho * equation.horizon**0.5
    # What a coefficient of 0 is held to: far above the rounding of a step, even once that is divided by h.
    floor = ROUNDING * np.stack([scale / equation.horizon, scale / equation.horizon**0.5])
    if (bad := ~(off <= TOLERANCE * np.stack([np.abs(mu) + terms, rho]) + floor)).any():
        drift, noise = second = _limits(equation, rule, params, xi, points, DEPTHS[1])
        falls = np.stack([np.abs(drift - mu), noise]) < np.fmax(FALLS * off, floor)
        bad &= ~falls & ~(is_far & _is_moving(first, second, mu))
    as_stratonovich = (np.abs(drift - mu - correction) <= TOLERANCE * (np.abs(mu) + terms)).all(axis=1)

    def defect(point: int) -> Defect | None:
        for i in np.flatnonzero(bad[1, point]):
            return Defect(int(i), "noise", noise[point, i], rho[point, i], False)
        for i in np.flatnonzero(bad[0, point]):
            return Defect(int(i), "drift", drift[point, i], mu[point, i], as_stratonovich[point])
        return None

    return [defect(point) for point in range(len(points))]


@lru_cache(maxsize=1024)
def on_trial(rule: Rule, kind: str) -> str:
    """What is wrong on the trial equation with this kind of noise, if anything. The far points find a threshold
    that does not grow at all."""
    for points in (trials.NEAR, trials.FAR)[: 1 if rule.formula.grows_slowly else 2]:
        defects = _defects(trials.trials()[kind], rule, (), trials.XI, points, points is trials.FAR)
        for (_, x, y), defect in zip(points, defects):
            if defect:
                return defect.describe(trials.STATES) + f" (at X = {x:g}, Y = {y:g})" * (not defect.is_stratonovich)
    return ""


def _reachable(equation: Equation, params: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    """Without the points where a state's noise is switched off. The pilot's rough paths step over the edge of a
    domain, as with √max(x, 0), which the solution never crosses."""
    with np.errstate(all="ignore"):
        silent = _coefficients(equation, params, points)[1] == 0
    kept = ~(silent & ~silent.all(axis=0)).any(axis=1)
    return points[kept] if kept.sum() >= len(points) / 4 else points


@lru_cache(maxsize=1024)
def on_model(rule: Rule, equation: Equation, params: tuple[float, ...], xi: float, states: tuple[str, ...]) -> str:
    """What is wrong at over a quarter of some points on the model's paths. A model that is too large for that is
    judged by the trial with its kind of noise."""
    equation, states = equation.section, tuple(states[i] for i in equation.section.places) or states
    each = len(parts([*equation.drift, *equation.rho])) * len(cubature(equation, rule).weights)
    if (count := min(MOST_POINTS, MOST_OPERATIONS // each)) < FEWEST_POINTS:
        like = next((kind for kind in list(trials.trials())[1:-1] if meets([kind], equation)), "general")
        found = on_trial(rule, like if equation.rho else "none")
        return found and f"on a small equation with such noise, {found}"
    points, equation = visited(equation, params, count), without_signals(equation)
    defects = _defects(equation, rule, params, xi, _reachable(equation, params, points))
    wrong = [defect for defect in defects if defect]
    if 4 * len(wrong) <= len(defects):
        return ""
    return wrong[0].describe(states) + f" (at {len(wrong)} of {len(defects)} points tried)" * (
        len(wrong) < len(defects)
    )
