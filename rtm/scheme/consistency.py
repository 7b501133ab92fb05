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
from rtm.scheme import trials
from rtm.scheme.needs import meets
from rtm.scheme.rule import Rule
from rtm.scheme.samples import sample, visited
from rtm.scheme.stepping import PRECISE, Draws, change

DEPTHS = 400, 800  # h = T/2^depth
MOVES = 1e-9  # a change between them that is not rounding
TOLERANCE = 1e-7  # of the coefficients, for constants that were typed to a few digits
POINTS = 8
MOST_OPERATIONS = 40_000  # for one point of a model: a fraction of a second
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
    h, unit = mp.ldexp(equation.horizon, -depth), sample(len(equation.diffusion), 1, rule.draws_tau)
    dw, at = exactly(unit.pieces[:, 0]), equation.values(params, exactly(points[:, None, 0]), points[:, None, 1:])
    draws = Draws(dw * mp.sqrt(h), np.zeros(len(equation.commutators)), unit.tau)
    steps = change(equation, rule, at, xi, h, draws, PRECISE)
    with np.errstate(all="ignore"):
        noise = equation.by_state(precisely(equation.rho, at) * dw[:, equation.driving])
        off = (steps / mp.sqrt(h) - noise).astype(float)
        return (steps.sum(axis=1) / (h * len(dw))).astype(float), np.hypot.reduce(off, axis=1) / len(dw) ** 0.5


def _is_vanishing(first: Limits, second: Limits, mu: np.ndarray) -> np.ndarray:
    """By (drift or noise, point, state): is the defect on its way to 0? Most halve between the two depths. A threshold
    that grows as slowly as log n is only seen to move: its drift grows towards μ, its noise shifts, or its
    projection gets shorter."""
    (drift, noise), (deeper, deeper_noise) = first, second
    before, after, whole = (np.hypot.reduce(np.abs(each), axis=1, keepdims=True) for each in (drift, deeper, mu))
    shortening = np.ldexp(after / before, DEPTHS[0] - DEPTHS[1])
    receding = (shortening > 1e-3) & (shortening < 1 - MOVES)
    freed = (np.abs(deeper - mu) < np.abs(drift - mu) / 2) | ((before * (1 + MOVES) < after) & (after < whole))
    shifting = (np.abs(deeper_noise - noise) > MOVES * noise) & (deeper_noise < 1e3 * noise)
    return np.stack([freed | receding, shifting | receding])


def _defects(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, points: np.ndarray
) -> list[Defect | None]:
    """One for each point at which the equation itself is finite."""
    at, corrections = equation.values(params, points[:, 0], points[:, 1:]), np.zeros_like(points[:, 1:])
    for vector in (vector for (k, j), vector in equation.milstein.items() if k == j):
        corrections[:, list(vector)] += evaluate([guarded(term, equation.x) for term in vector.values()], at) / 2
    with np.errstate(all="ignore"):
        mu, rho = evaluate(equation.drift, at), np.sqrt(equation.by_state(evaluate(equation.rho, at) ** 2))
        finite = np.isfinite(mu + rho + corrections).all(axis=1)
        points, mu, rho, corrections = points[finite], mu[finite], rho[finite], corrections[finite]
        bound = TOLERANCE * np.stack([np.abs(mu) + np.abs(corrections), rho])
        drift, noise = first = _limits(equation, rule, params, xi, points, DEPTHS[0])
        if (bad := ~(np.stack([np.abs(drift - mu), noise]) <= bound)).any():
            drift, noise = second = _limits(equation, rule, params, xi, points, DEPTHS[1])
            bad &= ~_is_vanishing(first, second, mu)
    as_stratonovich = (np.abs(drift - mu - corrections) <= 1e-6 * np.abs(corrections) + TOLERANCE * np.abs(mu)).all(
        axis=1
    )

    def defect(point: int) -> Defect | None:
        for i in np.flatnonzero(bad[1, point]):
            return Defect(int(i), "noise", noise[point, i], rho[point, i], False)
        for i in np.flatnonzero(bad[0, point]):
            return Defect(int(i), "drift", drift[point, i], mu[point, i], as_stratonovich[point])
        return None

    return [defect(point) for point in range(len(points))]


@lru_cache(maxsize=1024)
def on_trial(rule: Rule, kind: str) -> str:
    """What is wrong on the trial equation with this kind of noise, if anything."""
    points = np.concatenate([trials.NEAR, trials.FAR])
    for (_, x, y), defect in zip(points, _defects(trials.trials()[kind], rule, (), trials.XI, points)):
        if defect:
            return defect.describe(trials.STATES) + f" (at X = {x:g}, Y = {y:g})" * (not defect.is_stratonovich)
    return ""


@lru_cache(maxsize=1024)
def on_model(rule: Rule, equation: Equation, params: tuple[float, ...], xi: float, states: tuple[str, ...]) -> str:
    """What is wrong at half or more of some points on the model's paths. Fewer would not do, since the pilot's rough
    paths go where the solution does not. A model too large for that is judged by a trial with its kind of noise."""
    if len(parts([*equation.drift, *equation.rho])) * (len(equation.diffusion) + 2) * 4 > MOST_OPERATIONS:
        like = next((kind for kind in list(trials.trials())[1:-1] if meets([kind], equation)), "general")
        found = on_trial(rule, like if equation.rho else "none")
        return found and f"on a small equation with such noise, {found}"
    defects = _defects(equation, rule, params, xi, visited(equation, params, POINTS))
    wrong = [defect for defect in defects if defect and not np.isnan(defect.found)]
    return wrong[0].describe(states) if wrong and 2 * len(wrong) >= len(defects) else ""
