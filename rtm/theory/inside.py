"""Does a scheme's formula `inside` join x to `next`, and follow the equation on the way?"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rtm.expression.evaluate import evaluate
from rtm.expression.precise import exactly, mp
from rtm.model.equation import Equation
from rtm.scheme.rule import Rule
from rtm.step.expansion import expanded
from rtm.step.stepping import DOUBLES, inside_values, step_values
from rtm.theory import consistency, trials
from rtm.theory.consistency import DEPTHS, LIMIT_TOLERANCE, Coefficients, Convergence, at_point
from rtm.theory.moments import OneStep
from rtm.theory.outcome import Answer
from rtm.theory.panels import Unsettled
from rtm.theory.pilot import LONGEST_STEP
from rtm.theory.samples import GOLDEN, polygons

SHARES = GOLDEN, GOLDEN**3  # of a step: one in each half, and neither a round number


def _gap_at_end(step: OneStep, known: Coefficients) -> np.ndarray:
    """How far `inside` is from `next` at dt = h, by state; 0 where that is within what typed constants explain."""
    equation, rule = step.equation, step.rule
    program = expanded(equation, rule.formula)
    assert program.inside is not None
    h = LONGEST_STEP * equation.horizon  # long enough for every term of a step to show in doubles
    draws = polygons(equation, rule)[1].scaled(np.sqrt(h))
    values = step_values(equation, rule, equation.values(step.params, step.point[0], step.point[1:]), step.xi, h, draws)
    whole = evaluate(program.next, values)
    gaps = np.abs(evaluate(program.inside.next, inside_values(equation, rule, values, h, draws)) - whole)
    allowed = LIMIT_TOLERANCE * np.abs(whole - step.point[1:]) + DOUBLES.tolerance * (known.scale + np.abs(whole))
    return gaps.max(axis=0, where=np.isfinite(whole) & ~(gaps <= allowed), initial=0)


def _moves_at_start(step: OneStep, known: Coefficients) -> np.ndarray:
    """Whether `inside` stays away from x as dt → 0, by state. A term in h³ is seen, and any taming has let go."""
    start = replace(step, h=mp.ldexp(step.equation.horizon, -DEPTHS[0] // 2), share=mp.ldexp(1, -2 * DEPTHS[1]))
    numbers = exactly(np.arange(1, start.normals + 2) * GOLDEN % 1)[None]
    change = start.change(numbers[:, :-1], numbers[:, -1])[0].astype(float)
    return ~(np.abs(change) <= np.ldexp(known.scale + np.abs(known.mu) * step.equation.horizon, -DEPTHS[1]))


@np.errstate(all="ignore")
def _at_point(step: OneStep, known: Coefficients, states: Sequence[str]) -> Convergence:
    """The first of the three conditions that `inside` fails at this point; or how it converges, if it fails none."""
    if step.rule.formula.lags:
        raise Unsettled("it cannot be judged from one step of a scheme with `previous`")
    gaps = _gap_at_end(step, known)
    for i in np.flatnonzero(gaps).tolist():
        return Convergence(Answer.FAILS, f"at dt = h it does not give `next`: {states[i]} is off by {gaps[i]:.3g}")
    for i in np.flatnonzero(_moves_at_start(step, known)).tolist():
        return Convergence(Answer.FAILS, f"as dt → 0, {states[i]} does not tend to its start; h may stand for dt")
    for share in SHARES:
        found = at_point(replace(step, share=mp.mpf(share)), known, states)
        if found.only_in_law and not at_point(step, known, states).only_in_law:
            found = Convergence(Answer.FAILS, "its noise is not that of the path up to dt")
        if found.fails:
            return replace(found, reason=f"at dt = {share:.2f}h it is not consistent: {found.reason}")
    return Convergence()


@lru_cache(maxsize=1024)
def on_trial(rule: Rule, kind: str) -> Convergence:
    """Whether `inside` is sound on the trial equation with this kind of noise. The scheme must have that formula."""
    return consistency.over_trial(_at_point, rule, kind, trials.NEAR)


@lru_cache(maxsize=1024)
def on_model(
    rule: Rule, equation: Equation, params: tuple[float, ...], xi: float, states: tuple[str, ...]
) -> Convergence:
    """Whether `inside` is sound along this equation's paths. The scheme must have that formula."""
    return consistency.over_model(_at_point, on_trial, rule, equation, params, xi, states)
