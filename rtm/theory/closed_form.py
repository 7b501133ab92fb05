"""Checking a declared `exact` solution x = f(t, w, x0) by Itô's formula, at sample points."""

from itertools import islice

import numpy as np
import sympy

from rtm.expression.evaluate import evaluate, parts, with_rounding
from rtm.expression.indexing import INDEX, Total, element
from rtm.faults import BadInput
from rtm.model.equation import TIME, Equation
from rtm.model.section import cut, sample
from rtm.theory.probing import Witness
from rtm.theory.zoom import zoomed

SAMPLES = 64
MISMATCH_TOLERANCE = 1e-8  # relative: a smaller mismatch, or a smaller jump, is ignored
ALLOWED_ROUNDINGS = 64  # times the estimated rounding error: what a mismatch is allowed besides
LEAST_SIZE = 1e-4  # of the state: added to the size of the terms, so that the tolerance is not 0 where they vanish
MOST_COUPLED = 100  # states that depend on each other, all of which must be written out
JUMP_PERSISTS = 0.9  # a difference that keeps this share of its size on a far shorter segment is a jump


def _is_coupled(equation: Equation) -> bool:
    """Does an element of a family depend on another, directly or through a sum?"""
    nodes = parts([*equation.drift, *equation.rho, *(equation.exact or ())])
    return any(isinstance(node, Total) or (isinstance(node, element) and node.args[1] != INDEX) for node in nodes)


def can_be_checked(equation: Equation) -> bool:
    return equation.exact is not None and (equation.size <= MOST_COUPLED or not _is_coupled(equation))


def _written_out(equation: Equation) -> Equation:
    """The equation without an index, closed form included.

    A section would change what the elements see of each other, so it serves only if they see nothing.
    """
    if not _is_coupled(equation):
        return cut(equation, sample(equation), with_exact=True) if equation.count else equation
    if not can_be_checked(equation):
        raise BadInput(
            f"a closed form for states that depend on each other can be checked only up to {MOST_COUPLED} of them; "
            "shorten the index, or remove 'exact'"
        )
    return cut(equation, list(range(equation.count)), with_exact=True)


def fault(equation: Equation, params: tuple[float, ...]) -> Witness | None:
    """A point at which the declared closed form fails to solve the equation, or None if none is found.

    A continuous f is a solution if f(0, 0) = x0, ∂f/∂w_k = ρ_k(t, f), and ∂f/∂t + ½ Σ_k ∂²f/∂w_k² = μ(t, f).
    """
    equation = _written_out(equation)
    assert equation.exact is not None
    f = equation.exact
    random = np.random.default_rng(1)
    start = equation.sample_starts(params, SAMPLES)
    t = equation.horizon * random.random(SAMPLES)
    point = equation.values(params, t, start) | {w: np.sqrt(t) * random.standard_normal(SAMPLES) for w in equation.w}
    origin = equation.values(params, 0.0, start) | dict.fromkeys(equation.w, 0.0)
    x = evaluate(f, point)
    on_path = equation.values(params, t, x)
    drift_parts = [[entry.diff(TIME) for entry in f], *([entry.diff(w, 2) / 2 for entry in f] for w in equation.w)]
    conditions = [
        ("its start value", 0.0, [with_rounding(f, origin)], (start, 0 * start)),
        (
            "its drift by Itô's formula",
            1,
            [with_rounding(part, point) for part in drift_parts],
            with_rounding(equation.drift, on_path),
        ),
    ]
    for w, column in zip(equation.w, equation.diffusion):
        rho = with_rounding([column.get(i, sympy.S.Zero) for i in range(len(f))], on_path)
        conditions.append(("its diffusion by Itô's formula", 0.5, [with_rounding([e.diff(w) for e in f], point)], rho))
    for what, per_time, terms, (wanted, rounding) in conditions:  # each is in units of x/t^per_time
        with np.errstate(all="ignore"):
            values, roundings = np.swapaxes(terms, 0, 1)
            found = values.sum(axis=0)
            size = np.abs(values).sum(axis=0) + np.abs(wanted)
            floor = LEAST_SIZE * np.abs(x).max(axis=0) / equation.horizon**per_time
            allowed = MISMATCH_TOLERANCE * (size + floor) + ALLOWED_ROUNDINGS * (rounding + roundings.sum(axis=0))
            wrong = ~(np.abs(found - wanted) <= allowed)
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            time, where = (t[i], x[i]) if per_time else (0.0, start[i])
            return Witness(
                time, tuple(where), f"{what} is {found[i, j]:.6g} instead of {wanted[i, j]:.6g}", equation.places
            )
    return _jump(equation, params, start)


def _jump(equation: Equation, params: tuple[float, ...], start: np.ndarray) -> Witness | None:
    """A point at which the closed form jumps, or None.

    Derivatives do not see a jump, such as a forgotten constant in one branch of a `where`.
    """

    def f(points: np.ndarray) -> np.ndarray:
        noises = {w: points[..., 1 + k] for k, w in enumerate(equation.w)}
        return evaluate(equation.exact or (), equation.values(params, points[..., 0], start) | noises)

    w = 2 * np.sqrt(equation.horizon) * np.random.default_rng(2).standard_normal((SAMPLES, len(equation.w)))
    ends = np.column_stack([np.full(SAMPLES, equation.horizon), w])
    with np.errstate(all="ignore"):
        (_, before), (points, values) = islice(zoomed(f, 0 * ends, ends), 20, 31, 10)
        coarse, fine = (np.abs(np.diff(each, axis=0)).max(axis=(0, 2)) for each in (before, values))
        jumps = (fine > JUMP_PERSISTS * coarse) & (fine > MISMATCH_TOLERANCE * np.abs(values).max(axis=(0, 2)))
    if not jumps.any():
        return None
    i = int(jumps.argmax())
    return Witness(points[0, i, 0], tuple(values[0, i]), f"it jumps by {fine[i]:.3g}", equation.places)
