"""The most that a scheme's order can be on a model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import evaluate, parts
from rtm.model.equation import Equation
from rtm.scheme.rule import Rule
from rtm.theory.local_orders import on_model
from rtm.theory.outcome import HOLDS, Outcome, not_checked
from rtm.theory.pilot import pilot

# A grid meets a signal's dyadic points if the signal's span, over the odd part of n, is a multiple of 1/DYADIC_CELLS.
DYADIC_CELLS = 1024
WHOLE_NUMBER_TOLERANCE = 1e-9  # for rounding, in that test


class Ceiling(NamedTuple):
    """The highest order that a scheme can have on a model, and why. A prediction is the lowest."""

    order: float
    reason: str = ""
    lacks_milstein_term: bool = False
    outcome: Outcome = HOLDS  # or why the bound that the form of the step sets is not known


def milstein_size(equation: Equation, params: tuple[float, ...]) -> float:
    """√(∫ Σ E‖∂ρ_l·ρ_k‖² dt) along the pilot's paths. Euler's error holds about √(h/2) times this."""
    share = (len(equation.section.x) - len(equation.section.frozen)) / equation.size  # of the states, in the section
    equation = equation.section
    paths = pilot(equation, params)
    terms = [term for vector in equation.milstein.values() for term in vector.values()]
    values = np.nan_to_num(evaluate(terms, equation.values(params, paths.t, paths.x)), posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        weighted = values * np.sqrt(paths.weight * equation.horizon / paths.weight.sum())[:, None]
    return float(np.nan_to_num(np.hypot.reduce(weighted.ravel(), initial=0))) / share**0.5


def _least_acting_beta(equation: Equation, params: tuple[float, ...], randomized: bool, n: Sequence[int]) -> float:
    """The least β of the signals that act on the drift, or 1 if none does.

    A scheme with fixed times meets a signal at its worst only on the signal's dyadic points. A tent has every odd
    harmonic, so for `takagi` an odd factor of n is no escape; for `weierstrass` it is.
    """
    equation = equation.section
    paths = pilot(equation, params)
    betas = [1.0]
    visited = equation.values(params, paths.t, paths.x)
    for signal in (node for node in parts(equation.drift) if isinstance(node, fn.takagi | fn.weierstrass)):
        (start, beta), (end, _) = evaluate(signal.args, equation.values(params, np.array([0, equation.horizon])))
        high, low = (
            evaluate([mu.xreplace({signal: sympy.Integer(k)}) for mu in equation.drift], visited) for k in (2, 1)
        )
        odd = np.array([steps // (steps & -steps) for steps in n] if isinstance(signal, fn.weierstrass) else [1])
        periods = DYADIC_CELLS * (end - start) / odd
        is_dyadic = (np.abs(periods - np.rint(periods)) < WHOLE_NUMBER_TOLERANCE).all()
        acts = start != end and not np.array_equal(high, low, equal_nan=True)
        if acts and (randomized or is_dyadic):
            betas.append(float(beta))
    return min(betas)


def _ceiling_from_step(equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, weak: bool) -> Ceiling:
    """The ceiling that the form of the step sets, apart from any roughness in time.

    For a scheme with several stages, or a user's, only the local error on this model can tell.
    """
    if not rule.is_one_stage:
        if weak:
            return Ceiling(np.inf, outcome=not_checked("one step does not show a weak order"))
        local = on_model(rule, equation, params, xi)
        if local.outcome.is_unchecked:
            return Ceiling(np.inf, outcome=local.outcome)
        if local.square.at_least:
            return Ceiling(np.inf, outcome=not_checked("the error of one step falls faster than can be measured"))
        order = local.square.value - (0.5 if equation.rho or rule.draws_tau else 1)  # random errors add up as √n
        lacks_term = local.square.value == 1 and not rule.has_milstein_term and bool(milstein_size(equation, params))
        return Ceiling(order, f"the error of one step falls only as h^{local.square} in mean square", lacks_term)
    if not weak and rule.omits_milstein_term(equation) and milstein_size(equation, params):
        return Ceiling(0.5, "Euler leaves out the Milstein term", True)
    if equation.section.drift_jacobian or equation.noise_class not in ("none", "additive"):
        return Ceiling(1.0, "the coefficients are held fixed over a step")
    return Ceiling(np.inf)


def ceiling(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, n: Sequence[int], weak: bool = False
) -> Ceiling:
    """The highest order that the scheme can have on this model, on grids of `n` steps: strong, unless `weak`."""
    found = _ceiling_from_step(equation, rule, params, xi, weak)
    if weak or rule.integrates:
        return found
    beta = _least_acting_beta(equation, params, rule.draws_tau, n)
    if not 0 < beta < 1:
        return found
    order = min(beta + 0.5, 1.0) if rule.draws_tau else beta
    if order < min(found.order, 1):
        return Ceiling(order, f"the drift is only {beta:g}-Hölder in time", outcome=found.outcome)
    return found
