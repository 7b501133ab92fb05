"""The order, as distinct from a slope: what the finest levels show of it, and the most that it can be."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import evaluate, parts
from rtm.model.equation import Equation
from rtm.model.pilot import pilot
from rtm.scheme.family import Scheme
from rtm.scheme.prediction import rate_at

FINEST = 6  # levels among which the pairs are looked for


def finest_pairs(n: np.ndarray, levels: Sequence[int]) -> list[tuple[int, int]]:
    """Two pairs of levels with the same ratio of steps, as fine as can be: (n/4, n/2) and (n/2, n) where n doubles.

    For an error of order r, ‖x_a − x_b‖ then falls from the one pair to the other as a^−r.
    """
    ordered = sorted(levels, key=lambda j: -n[j])[:FINEST]
    pairs = sorted(((j, k) for k, j in combinations(ordered, 2)), key=lambda pair: (-n[pair[0]], -n[pair[1]]))
    matches = (
        [coarse, fine]
        for fine, coarse in combinations(pairs, 2)
        if Fraction(int(n[fine[1]]), int(n[fine[0]])) == Fraction(int(n[coarse[1]]), int(n[coarse[0]]))
    )
    return max(matches, key=lambda match: n[match[0][0]], default=[])


class Ceiling(NamedTuple):
    """The highest order that a scheme can have on a model, and why. A prediction is the lowest."""

    order: float
    reason: str = ""


def milstein_size(equation: Equation, params: tuple[float, ...]) -> float:
    """√(∫ Σ E‖∂ρ_l·ρ_k‖² dt) along the pilot's paths. Euler's error holds about √(h/2) times this."""
    paths, terms = pilot(equation, params), [term for vector in equation.milstein.values() for term in vector.values()]
    values = np.nan_to_num(evaluate(terms, equation.values(params, paths.t, paths.x)), posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        weighted = values * np.sqrt(paths.weight * equation.horizon / paths.weight.sum())[:, None]
    return float(np.nan_to_num(np.hypot.reduce(weighted.ravel(), initial=0)))


def _roughness(equation: Equation, params: tuple[float, ...], randomized: bool) -> float:
    """The least β of the signals that act. Fixed times meet one at its worst only on its dyadic points."""
    betas, paths = [1.0], pilot(equation, params)
    visited = equation.values(params, paths.t, paths.x)
    for signal in (node for node in parts(equation.drift) if isinstance(node, fn.takagi | fn.weierstrass)):
        (start, beta), (end, _) = evaluate(signal.args, equation.values(params, np.array([0, equation.horizon])))
        high, low = (
            evaluate([mu.xreplace({signal: sympy.Integer(k)}) for mu in equation.drift], visited) for k in (2, 1)
        )
        is_dyadic = abs(1024 * (end - start) - np.rint(1024 * (end - start))) < 1e-9
        if (randomized or is_dyadic) and start != end and not np.array_equal(high, low, equal_nan=True):
            betas.append(float(beta))
    return min(betas)


def ceiling(equation: Equation, scheme: Scheme, params: tuple[float, ...], weak: bool = False) -> Ceiling:
    found = [Ceiling(np.inf)]
    if equation.drift_jacobian or equation.noise_class not in ("none", "additive"):
        found.append(Ceiling(1.0, "the coefficients are held fixed over a step"))
    if not weak and not scheme.milstein and milstein_size(equation, params):
        found.append(Ceiling(0.5, "Euler leaves out the Milstein term"))
    if not weak and 0 < (beta := _roughness(equation, params, scheme.randomized)) < 1:
        found.append(Ceiling(rate_at(beta, equation, scheme), f"the drift is only {beta:g}-Hölder in time"))
    return min((each for each in found if each.order < 1 or each in found[:2]), key=lambda each: each.order)
