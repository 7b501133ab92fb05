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
from rtm.theory.pilot import pilot


class Ceiling(NamedTuple):
    """The highest order that a scheme can have on a model, and why. A prediction is the lowest."""

    order: float
    reason: str = ""
    lacks_milstein_term: bool = False


def milstein_size(equation: Equation, params: tuple[float, ...]) -> float:
    """√(∫ Σ E‖∂ρ_l·ρ_k‖² dt) along the pilot's paths. Euler's error holds about √(h/2) times this."""
    share, equation = (len(equation.section.x) - len(equation.section.frozen)) / equation.size, equation.section
    paths, terms = pilot(equation, params), [term for vector in equation.milstein.values() for term in vector.values()]
    values = np.nan_to_num(evaluate(terms, equation.values(params, paths.t, paths.x)), posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        weighted = values * np.sqrt(paths.weight * equation.horizon / paths.weight.sum())[:, None]
    return float(np.nan_to_num(np.hypot.reduce(weighted.ravel(), initial=0))) / share**0.5


def _roughness(equation: Equation, params: tuple[float, ...], randomized: bool, n: Sequence[int]) -> float:
    """The least β of the signals that act. Fixed times meet one at its worst only on its dyadic points.
    A tent has every odd harmonic, so for `takagi` an odd factor of n is no escape; for `weierstrass` it is.
    """
    betas, paths = [1.0], pilot(equation := equation.section, params)
    visited = equation.values(params, paths.t, paths.x)
    for signal in (node for node in parts(equation.drift) if isinstance(node, fn.takagi | fn.weierstrass)):
        (start, beta), (end, _) = evaluate(signal.args, equation.values(params, np.array([0, equation.horizon])))
        high, low = (
            evaluate([mu.xreplace({signal: sympy.Integer(k)}) for mu in equation.drift], visited) for k in (2, 1)
        )
        odd = np.array([steps // (steps & -steps) for steps in n] if isinstance(signal, fn.weierstrass) else [1])
        is_dyadic = (np.abs((periods := 1024 * (end - start) / odd) - np.rint(periods)) < 1e-9).all()
        if (randomized or is_dyadic) and start != end and not np.array_equal(high, low, equal_nan=True):
            betas.append(float(beta))
    return min(betas)


def _of_its_step(equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, weak: bool) -> Ceiling:
    """Of a scheme with several stages, or a user's, only the local error on this model can tell."""
    if not rule.is_one_stage:
        local = None if weak else on_model(rule, equation, params, xi)
        if local is None or local.square.at_least or not local.overall.value > 0:
            return Ceiling(np.inf)
        order = local.square.value - (0.5 if equation.rho or rule.draws_tau else 1)  # random errors add up as √n
        return Ceiling(order, f"the error of one step falls only as h^{local.square} in mean square")
    if not weak and rule.omits_milstein_term(equation) and milstein_size(equation, params):
        return Ceiling(0.5, "Euler leaves out the Milstein term", True)
    if equation.section.drift_jacobian or equation.noise_class not in ("none", "additive"):
        return Ceiling(1.0, "the coefficients are held fixed over a step")
    return Ceiling(np.inf)


def ceiling(
    equation: Equation, rule: Rule, params: tuple[float, ...], xi: float, n: Sequence[int], weak: bool = False
) -> Ceiling:
    """On the grids `n`."""
    found = _of_its_step(equation, rule, params, xi, weak)
    if not (weak or rule.integrates) and 0 < (beta := _roughness(equation, params, rule.draws_tau, n)) < 1:
        rough = min(beta + 0.5, 1.0) if rule.draws_tau else beta
        return Ceiling(rough, f"the drift is only {beta:g}-Hölder in time") if rough < min(found.order, 1) else found
    return found
