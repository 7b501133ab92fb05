"""Does a scheme converge to the equation, or to another? And does it follow each path, or only the law?

As h → 0, the mean of a step over h must tend to μ. For convergence by paths, the step over √h must tend to ρΔw/√h; for
convergence in law, it need only have the covariance ρρᵀ. All are read off at an h so small that any taming has let go,
whatever the units, which takes more digits than a double has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from rtm.expression.algebra import guarded
from rtm.expression.evaluate import evaluate, parts
from rtm.expression.precise import mp
from rtm.model.equation import Equation
from rtm.scheme.needs import meets
from rtm.scheme.rule import Rule
from rtm.theory import trials
from rtm.theory.moments import MOST_OPERATIONS, Integral, Moments, OneStep, settled
from rtm.theory.multistep import Unstable
from rtm.theory.outcome import Answer, Outcome
from rtm.theory.panels import Unsettled
from rtm.theory.samples import normals_needed, third_degree, visited, without_signals

DEPTHS = 400, 800  # h = T/2^depth
FALLS = 0.8  # between them, a defect that is on its way to 0 falls to this share at most; 1/√log n does
MOVES = 1e-9  # a change between them that is not rounding
LIMIT_TOLERANCE = 1e-7  # of the coefficients, for constants that were typed to a few digits
# Of a variance, for a noise that is wholly unlike Δw: a three-point law's threshold, 0.9674, is typed to four digits.
LAW_TOLERANCE = 2e-4
# What a coefficient of 0 is held to, relative to the state: far above the rounding of a step, even once that is divided
# by h.
ZERO_TOLERANCE = 1e-40
DIVERGES = 1e30  # times the equation's coefficient: a limit beyond this is reported as a missing factor of h
SLOW_CHANGE = 1e3  # a change between the depths by more than this factor is not put down to a threshold that grows
TOLERATED_SHARE = 1 / 4  # of a model's points: so many may fail, and so few are enough to judge by
FEWEST_POINTS, MOST_POINTS = 4, 16


@dataclass(frozen=True)
class Convergence(Outcome):
    """Whether a scheme converges to the equation, and in which sense."""

    only_in_law: bool = False  # its noise has the equation's covariance, but is not ρΔw
    is_skewed: bool = False  # that noise has a third moment, which costs it weak order 1


class Defect(NamedTuple):
    """How a scheme's limit as h → 0 differs from the equation, in one state and at one point."""

    state: int
    what: str  # "drift" or "noise"
    found: float  # the limit of the scheme's drift; or the size of its noise, less the equation's
    wanted: float
    is_stratonovich: bool = False  # the drift is off by just that correction
    variance: float = np.nan  # of the scheme's noise, over the equation's

    def describe(self, states: Sequence[str]) -> str:
        if self.is_stratonovich:
            return "it solves the equation in Stratonovich's sense, in which the drift is stratonovich_drift"
        state = states[self.state]
        if np.isnan(self.found):
            return f"its step in {state} is not a number"
        if abs(self.found) > DIVERGES * abs(self.wanted):
            least = "h" if self.what == "drift" else "√h"
            return f"its step in {state} does not shrink as fast as {least}, so a factor of h may be missing"
        if self.what == "drift":
            return (
                f"as h → 0, its drift in {state} tends to {self.found:.4g}, where the equation's is {self.wanted:.4g}"
            )
        law = f"{self.variance:.7g} times the variance"
        if abs(self.variance - 1) <= LIMIT_TOLERANCE:
            law = "the wrong covariance with another state's"
        return (
            f"as h → 0, its noise in {state} is off by {self.found:.3g}, where the equation's is {self.wanted:.3g}, "
            f"and has {law}"
        )


class Coefficients:
    """The equation's side of the comparison at one point, with what each limit may be off by. All are by state."""

    @np.errstate(all="ignore")
    def __init__(self, equation: Equation, params: tuple[float, ...], point: np.ndarray) -> None:
        at = equation.values(params, point[0], point[1:])
        self.mu = evaluate(equation.drift, at)
        self.correction = self.mu - evaluate(equation.stratonovich_drift, at)
        self.terms = np.zeros_like(self.mu)  # the size of all the Milstein terms
        for vector in equation.milstein.values():
            self.terms[list(vector)] += np.abs(evaluate([guarded(term, equation.x) for term in vector.values()], at))
        matrix = np.zeros((len(equation.x), len(equation.diffusion)))
        matrix[equation.driven, equation.driving] = evaluate(equation.rho, at)
        self.covariance = matrix @ matrix.T
        self.rho = np.sqrt(self.covariance.diagonal())
        self.scale = np.abs(point[1:]) + self.rho * equation.horizon**0.5
        self.drift_floor = ZERO_TOLERANCE * self.scale / equation.horizon
        self.noise_floor = ZERO_TOLERANCE * self.scale / equation.horizon**0.5
        self.is_finite = bool(np.isfinite([self.mu, self.correction, self.terms, self.rho]).all())

    def errors(self, found: Moments) -> np.ndarray:
        """What the limits are off by, by (drift, noise along the path or noise in law; state)."""
        sizes = self.rho + self.noise_floor + np.finfo(float).tiny
        in_law = (np.abs(found.covariance - self.covariance) / sizes).max(axis=1)
        return np.stack([np.abs(found.drift - self.mu), found.off_path, in_law])

    def allowed(self, found: Moments) -> np.ndarray:
        """The most that each of `errors` may be."""
        unlike = np.minimum(1, np.nan_to_num(found.off_path / self.rho).max(where=self.rho > 0, initial=0))
        in_law = LIMIT_TOLERANCE + LAW_TOLERANCE * unlike
        drift = LIMIT_TOLERANCE * np.abs(self.mu) + in_law * self.terms + self.drift_floor
        return np.stack([drift, LIMIT_TOLERANCE * self.rho + self.noise_floor, in_law * self.rho + self.noise_floor])

    def agree(self, coarse: Moments, fine: Moments) -> bool:
        """Are two estimates so close that a finer rule would not change the verdict, or the digits that it quotes?"""
        errors = self.errors(fine)
        gaps = np.stack([np.abs(coarse.drift - fine.drift), np.abs(self.errors(coarse) - errors)[2]])
        return not (gaps > (self.allowed(fine) + LAW_TOLERANCE * errors)[::2]).any()


def _limits(step: OneStep, known: Coefficients) -> Moments:
    """The step's moments. Raises Unsettled if they cannot be found.

    The mean of its noise is 0 only as nearly as the rule and the typed constants allow, and over h that would hide the
    drift. A remainder so small is taken out by Richardson's method, with a step that is four times as long.
    """
    integral, longer = Integral(step), cache(lambda: Integral(replace(step, h=4 * step.h)))

    def at_levels(*levels: int) -> Moments:
        found = integral.at_levels(*levels)
        bias = np.abs(found.drift.astype(float)) * float(mp.sqrt(step.span)) / known.rho
        is_remainder = (bias > 1 / DIVERGES) & (bias < LIMIT_TOLERANCE)
        drift = found.drift
        if is_remainder.any():
            drift = np.where(is_remainder, 2 * longer().at_levels(*levels).drift - drift, drift)
        return found._replace(drift=drift.astype(float))

    return settled(at_levels, known.agree, step)


def _threshold_is_moving(first: Moments, second: Moments, mu: np.ndarray) -> np.ndarray:
    """Do the limits at the two depths differ as they would under a threshold that grows slowly?

    Far out, such a threshold is only seen to move: the drift grows towards μ, the noise shifts, or the projection gets
    shorter. The result is shaped like `Coefficients.errors`.
    """
    noise, deeper_noise = first.off_path, second.off_path
    before, after, whole = (np.hypot.reduce(np.abs(each)) for each in (first.drift, second.drift, mu))
    shortening = np.ldexp(after / before, DEPTHS[0] - DEPTHS[1])
    receding = 1 / SLOW_CHANGE < shortening < 1 - MOVES
    freed = before * (1 + MOVES) < after < whole
    shifting = (np.abs(deeper_noise - noise) > MOVES * noise) & (deeper_noise < SLOW_CHANGE * noise)
    return np.stack(np.broadcast_arrays(freed | receding, shifting | receding, shifting | receding))


@np.errstate(all="ignore")
def at_point(step: OneStep, known: Coefficients, states: Sequence[str], is_far: bool = False) -> Convergence:
    """Whether a step of length T/2^DEPTHS[0] is consistent at its point. Raises Unsettled if that cannot be told.

    With `is_far`, a defect is excused if it looks like a threshold that is still growing.
    """
    try:
        found = first = _limits(step, known)
    except Unstable as why:
        return Convergence(Answer.FAILS, str(why))
    errors = known.errors(first)
    bad = ~(errors <= known.allowed(first))  # NaN is bad too
    if bad.any():
        found = _limits(replace(step, h=mp.ldexp(step.h, DEPTHS[0] - DEPTHS[1])), known)
        floors = np.stack([known.drift_floor, known.noise_floor, known.noise_floor])
        bad &= ~(known.errors(found) < np.fmax(FALLS * errors, floors))
        bad &= ~(is_far & _threshold_is_moving(first, found, known.mu))
    wrong_drift, off_path, wrong_law = bad
    for i in np.flatnonzero(off_path & (wrong_law | ~(known.rho > 0))):
        variance = found.covariance[i, i] / known.covariance[i, i]
        defect = Defect(int(i), "noise", found.off_path[i], known.rho[i], variance=variance)
        return Convergence(Answer.FAILS, defect.describe(states))
    for i in np.flatnonzero(wrong_drift):
        as_stratonovich = (np.abs(found.drift - known.mu - known.correction) <= known.allowed(found)[0]).all()
        defect = Defect(int(i), "drift", found.drift[i], known.mu[i], bool(as_stratonovich))
        return Convergence(Answer.FAILS, defect.describe(states))
    is_skewed = (off_path & (np.abs(found.third) > LAW_TOLERANCE * known.rho**3)).any()
    return Convergence(only_in_law=bool(off_path.any()), is_skewed=bool(is_skewed))


def tiny_step(equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, point: np.ndarray) -> OneStep:
    """The step from this point at which the limits are first read."""
    return OneStep(equation, rule, params, xi, point, mp.ldexp(equation.horizon, -DEPTHS[0]))


PointCheck = Callable[[OneStep, Coefficients, Sequence[str]], Convergence]


def _together(found: Sequence[Convergence]) -> Convergence:
    """The verdict that the scheme converges, in the weakest sense that any of these points has shown."""
    return Convergence(
        only_in_law=any(each.only_in_law for each in found), is_skewed=any(each.is_skewed for each in found)
    )


def over_trial(check: PointCheck, rule: Rule, kind: str, points: np.ndarray) -> Convergence:
    """The verdict of `check` on the trial equation with this kind of noise. It must hold at all the points."""
    equation = trials.trials()[kind]
    found = []
    for point in points:
        step = tiny_step(equation, rule, (), trials.XI, point)
        try:
            found.append(check(step, Coefficients(equation, (), point), trials.STATES))
        except Unsettled as why:
            return Convergence(Answer.NOT_CHECKED, str(why))
        if found[-1].fails:
            return replace(found[-1], reason=f"{found[-1].reason} (at X = {point[1]:g}, Y = {point[2]:g})")
    return _together(found)


@lru_cache(maxsize=1024)
def on_trial(rule: Rule, kind: str) -> Convergence:
    """Whether the scheme converges on the trial equation with this kind of noise.

    The far points find a threshold that does not grow at all. They cannot tell it from one that grows like log n.
    """
    near = over_trial(at_point, rule, kind, trials.NEAR)
    if near.answer is not Answer.HOLDS or rule.formula.grows_slowly:
        return near
    far = over_trial(partial(at_point, is_far=True), rule, kind, trials.FAR)
    return near if far.answer is Answer.HOLDS else far


def _by_stand_in(on_small: Callable[[Rule, str], Convergence], rule: Rule, equation: Equation, why: str) -> Convergence:
    """The verdict for a model on which the check cannot be made, from the trial equation with its kind of noise."""
    if rule.formula.knows_model:
        return Convergence(Answer.NOT_CHECKED, why)
    special_kinds = [kind for kind in trials.trials() if kind not in ("none", "general")]
    like = next((kind for kind in special_kinds if meets([kind], equation)), "general")
    found = on_small(rule, like if equation.rho else "none")
    if found.fails:
        return replace(found, reason=f"on a small equation with such noise, {found.reason}")
    stand_in = "" if found.is_unchecked else "; it passes on a small equation with such noise"
    return replace(found, answer=Answer.NOT_CHECKED, reason=why + stand_in)


def _reachable(known: list[Coefficients]) -> np.ndarray:
    """Whether to judge by each point: not if the equation is not finite there, or a state's noise is switched off.

    The pilot's rough paths step over the edge of a domain, as with √max(x, 0), which the solution never crosses.
    """
    finite = np.array([each.is_finite for each in known])
    silent = np.array([each.rho == 0 for each in known])
    kept = ~(silent & ~silent.all(axis=0)).any(axis=1)
    return finite & kept if kept.mean() >= TOLERATED_SHARE else finite


def over_model(
    check: PointCheck,
    on_small: Callable[[Rule, str], Convergence],
    rule: Rule,
    equation: Equation,
    params: tuple[float, ...],
    xi: float,
    states: tuple[str, ...],
) -> Convergence:
    """The verdict of `check` at some points on the model's paths. It fails if it does so at over a quarter of them.

    Where it cannot be made, `on_small` judges the trial equation with such noise. `states` has the states' names.
    """
    equation = equation.section
    states = tuple(states[i] for i in equation.places) or states
    nodes = len(third_degree(normals_needed(equation, rule))[1]) * (1 + 2 * rule.draws_tau)  # of the usual rule
    count = min(MOST_POINTS, MOST_OPERATIONS // (len(parts([*equation.drift, *equation.rho])) * nodes))
    if count < FEWEST_POINTS:
        return _by_stand_in(on_small, rule, equation, "the model is too large")
    points = visited(equation, params, FEWEST_POINTS if rule.formula.lags else count)  # each then takes many steps
    equation = without_signals(equation)
    known = [Coefficients(equation, params, point) for point in points]
    if not (tried := np.flatnonzero(_reachable(known))).size:
        return _by_stand_in(on_small, rule, equation, "the model is not finite at any point that was tried")
    try:
        found = [check(tiny_step(equation, rule, params, xi, points[i]), known[i], states) for i in tried]
    except Unsettled as why:
        return _by_stand_in(on_small, rule, equation, str(why))
    wrong = [each for each in found if each.fails]
    if len(wrong) <= TOLERATED_SHARE * len(found):
        return _together(found)
    how_often = f" (at {len(wrong)} of {len(found)} points tried)" if len(wrong) < len(found) else ""
    return replace(wrong[0], reason=wrong[0].reason + how_often)


@lru_cache(maxsize=1024)
def on_model(
    rule: Rule, equation: Equation, params: tuple[float, ...], xi: float, states: tuple[str, ...]
) -> Convergence:
    """Whether the scheme converges to this equation, judged along its paths. `states` has the states' names."""
    return over_model(at_point, on_trial, rule, equation, params, xi, states)
