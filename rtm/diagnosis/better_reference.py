"""The advice for a reference that is too inaccurate: another scheme, more steps, or a new origin."""

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve
from rtm.analysis.tolerances import MOST_TILT
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import (
    LARGEST_RATIO,
    ROOM,
    Advice,
    Explanation,
    doubled,
    use,
)
from rtm.scheme.cell import EXACT, GRID, SHIFTED
from rtm.scheme.definition import shipped_rule
from rtm.theory import closed_form
from rtm.theory.domain import shifted_texts
from rtm.theory.facts import tames_every_step
from rtm.theory.prediction import nominal_order, predict
from rtm.theory.reference import chosen, keeping_oscillations
from rtm.theory.switches import landmarks

AFFORDABLE_REFERENCE_N = 2**26  # steps: advice for a reference with more says that it is out of reach,
AFFORDABLE_GROWTH = 4  # unless that is at most this many times the steps that it has now


def _has_closed_form(view: View, curve: Curve | WeakCurve) -> bool:
    """Whether the model has a closed form that passes its check."""
    equation = view.study.equation
    if equation.quantities:
        return False
    return closed_form.can_be_checked(equation) and not closed_form.fault(equation, curve.point.params)


def _scheme_and_growth(view: View, curve: Curve | WeakCurve, excess: float, part: int) -> tuple[str, float]:
    """The scheme for a reference whose error in this part is `excess` times smaller, and the factor on its steps.

    The steps follow from the order that was measured, unless theory promises a higher one of another scheme.
    """
    study, known, params = view.study, curve.reference, curve.point.params
    equation, now = study.equation, study.rule(study.reference_scheme)
    keeper, steps = keeping_oscillations(equation, now, params, study.reference_n)
    if keeper != now.label:
        return keeper, max(steps, known.steps_needed) / study.reference_n
    if known.steps_needed:
        return chosen(equation, [params], int(known.steps_needed)).scheme, known.steps_needed / study.reference_n
    with np.errstate(all="ignore"):
        witness_share = float(np.fmin(known.witness[min(part, len(known.witness) - 1)] / known.by_part[part], 1))
    best = shipped_rule(chosen(equation, [params], study.reference_n).scheme)
    promised = predict(equation, best, params, curve.point.xi).rate or 0.0
    if best != now and promised and now.omits_milstein_term(equation):
        return best.label, 1
    if best != now and (promised > known.order + 2 * MOST_TILT or tames_every_step(now) or known.cause):
        return best.label, (excess * witness_share) ** (1 / max(promised, known.order))
    if excess * witness_share < 1:
        return str(view.labels("audit-scheme")[1]), 1
    return now.label, excess ** (1 / known.order)


def better_reference(view: View, curve: Curve | WeakCurve, excess: float, part: int, from_n: int) -> Advice:
    """The advice for a reference whose error in this part is `excess` times smaller.

    If that is out of reach, it is to keep to the levels below `from_n`.
    """
    study = view.study
    if _has_closed_form(view, curve):
        return use({"reference.scheme": EXACT})
    if study.equation.quantities.has_crossings and study.reference_crossing == GRID:
        return use({"reference.crossing": SHIFTED})
    scheme, growth = _scheme_and_growth(view, curve, min(excess, LARGEST_RATIO), part)
    steps = max(doubled(study.reference_n, growth), _roomy_steps(view, curve))
    settings: dict[str, object] = {}
    if scheme != study.reference_scheme:
        settings["reference.scheme"] = scheme
    if steps > study.reference_n or not settings:
        settings["reference.n"] = steps
    if steps <= max(AFFORDABLE_REFERENCE_N, AFFORDABLE_GROWTH * study.reference_n):
        return use(settings)
    if (coarser := view.n[view.n < from_n]).size:
        return use({"n": sorted(coarser.tolist())}, "A reference that is fine enough is out of reach; keep to")
    return use(settings, "A reference that is fine enough may be out of reach; it needs at least")


def _roomy_steps(view: View, curve: Curve | WeakCurve) -> int:
    """The reference's steps, raised to leave room above the finest level if some level is too near them."""
    steps = view.study.reference_n
    return doubled(steps, ROOM / 2 * view.n.max() / steps) if fit.NEAR_REFERENCE in curve.fit.left_out else steps


def move_origin(view: View, curve: Curve | WeakCurve) -> Advice:
    """The advice for states that are so far from the origin that their error is rounding."""
    settings = shifted_texts(view.study.model, curve.point.params, curve.reference.far)
    lead = "Doubles cannot hold so small a change so far from the origin; move the origin"
    if settings:
        return use(settings, f"{lead}, with")
    return Advice(f"{lead} to the start values, and look at it with", literal="rtm check {store}")


def reference_order_too_low(view: View, curve: Curve | WeakCurve) -> Explanation | None:
    """Advise the curve's own scheme as the reference, if it has a higher order than the reference and than any that
    would be chosen. Otherwise return None.
    """
    study, params = view.study, curve.point.params
    rule = study.rule(curve.scheme)
    if not rule.may_outrank or not study.reference or _has_closed_form(view, curve):
        return None
    usual = shipped_rule(chosen(study.equation, [params], study.reference_n).scheme)
    its, now, best = (nominal_order(study.equation, each, params) for each in (rule, study.reference, usual))
    if its < max(now, best) + 2 * MOST_TILT or landmarks(study.equation, params):  # a pulse or a jump may be the cause
        return None
    return f"Its order is {now:g}, too low for a scheme of order {its:g}.", use({"reference.scheme": rule.label})
