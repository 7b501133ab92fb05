"""Warnings about errors too small to be measured: beside the reference's own, or beside rounding."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve, finest_level
from rtm.analysis.shifts import MOST_SHIFT, MOST_TILT, tolerable_ratio
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import (
    LARGEST_RATIO,
    ROOM,
    WIDESPREAD,
    Advice,
    Diagnostic,
    Explanation,
    doubled,
    instead,
    levels,
    use,
)
from rtm.scheme.cell import EXACT
from rtm.scheme.definition import shipped_rule
from rtm.theory import closed_form
from rtm.theory.domain import shifted_texts
from rtm.theory.facts import tames_every_step
from rtm.theory.prediction import nominal_order
from rtm.theory.reference import chosen, keeping_oscillations
from rtm.theory.relatives import inexact
from rtm.theory.switches import landmarks

AFFORDABLE_REFERENCE_N = 2**26  # steps: advice for a reference with more says that it is out of reach,
AFFORDABLE_GROWTH = 4  # unless that is at most this many times the steps that it has now
LOW_ORDER = 0.7  # a reference that is not randomized and shows less than this is taken to gain order by a change
ASSUMED_ORDER = 0.75  # of a scheme that is advised as the reference, to forecast the steps that it needs
LEAST_ORDER = 0.1  # assumed of the present reference, in the same forecast
ORDER_LEAD = 0.1  # by which a scheme's nominal order must exceed a reference's to count as higher
# A level is compared with the reference's error if it is fitted, or left out for one of these reasons.
_JUDGED = "", fit.INACCURATE, fit.UNSTABLE, fit.BELOW_DIVERGED, fit.SIGN_CHANGE


class Compared(NamedTuple):
    """A curve's errors, of the norm or of one part, beside the reference's own."""

    errors: np.ndarray  # by n
    shifts: np.ndarray  # by n; 0 at the levels that are not to be judged
    off: float  # the reference's error
    part: int = 0
    where: str = ""  # the part, in words


def finer_reference(view: View, curve: Curve | WeakCurve, factor: float) -> dict[str, object]:
    """The setting for a better reference: a closed form if the model has one, or else `factor` times the steps."""
    equation = view.study.equation
    if closed_form.can_be_checked(equation) and not closed_form.fault(equation, curve.point.params):
        return {"reference.scheme": EXACT}
    return {"reference.n": doubled(view.study.reference_n, factor)}


def _better_reference(view: View, curve: Curve | WeakCurve, off: float, wanted: float, part: int) -> dict[str, object]:
    """Settings for a reference whose error is `wanted` instead of `off`."""
    study, known = view.study, curve.reference
    if "reference.scheme" in (settings := finer_reference(view, curve, 1)):
        return settings
    equation = study.equation
    now = study.rule(study.reference_scheme)
    best = shipped_rule(chosen(equation, [curve.point.params], study.reference_n).scheme)
    witness = known.witness[min(part, len(known.witness) - 1)] if isinstance(curve, Curve) else np.nan
    gains_order = now.omits_milstein_term(equation) or (not now.draws_tau and known.order < LOW_ORDER)
    keeper, steps = keeping_oscillations(equation, now, curve.point.params, study.reference_n)
    if keeper != now.label:
        more_steps = max(steps, known.steps_needed) / study.reference_n
        settings = {"reference.scheme": keeper} | finer_reference(view, curve, more_steps)
    elif known.steps_needed:
        settings = finer_reference(view, curve, known.steps_needed / study.reference_n)
        best = shipped_rule(chosen(equation, [curve.point.params], int(known.steps_needed)).scheme)
        if best != now:
            settings["reference.scheme"] = best.label
    elif best != now and (gains_order or tames_every_step(now) or known.cause):
        factor = 1 if now.omits_milstein_term(equation) else np.nan_to_num(witness / wanted)
        more_steps = max(factor, 1) ** (1 / ASSUMED_ORDER)
        settings = {"reference.scheme": best.label} | finer_reference(view, curve, more_steps)
    elif witness < wanted:
        settings = {"reference.scheme": view.labels("audit-scheme")[1]}
    else:
        more_steps = min(off / wanted, LARGEST_RATIO) ** (1 / max(known.order, LEAST_ORDER))
        settings = finer_reference(view, curve, more_steps)
    return {key: value for key, value in settings.items() if value != study.reference_n}


def _move_origin(view: View, curve: Curve | WeakCurve) -> Advice:
    """The advice for states that are so far from the origin that their error is rounding."""
    settings = shifted_texts(view.study.model, curve.point.params, curve.reference.far)
    lead = "Doubles cannot hold so small a change so far from the origin; move the origin"
    if settings:
        return use(settings, f"{lead}, with")
    return Advice(f"{lead} to the start values, and look at it with", literal="rtm check {store}")


def _reference_order_too_low(view: View, curve: Curve | WeakCurve) -> Explanation | None:
    """Advise the curve's own scheme as the reference, if it has a higher order than the reference and than any that
    would be chosen. Otherwise return None.
    """
    study, params = view.study, curve.point.params
    rule = study.rule(curve.scheme)
    if not rule.may_outrank or not study.reference or "reference.scheme" in finer_reference(view, curve, 1):
        return None
    usual = shipped_rule(chosen(study.equation, [params], study.reference_n).scheme)
    its, now, best = (nominal_order(study.equation, each, params) for each in (rule, study.reference, usual))
    if its < max(now, best) + ORDER_LEAD or landmarks(study.equation, params):  # a pulse or a jump may be the cause
        return None
    return f"Its order is {now:g}, too low for a scheme of order {its:g}.", use({"reference.scheme": rule.label})


def _explain_inaccurate(view: View, curve: Curve | WeakCurve, compared: Compared) -> Explanation:
    """Explain `inaccurate_reference`: by the errors that the reference could shift too far, or else by the slope."""
    errors, shifts, off, part, where = compared
    swamped = shifts > MOST_SHIFT
    worst = int(shifts.argmax())
    least, cause = errors[worst], curve.reference.cause
    seen = f"the reference is itself off by about {off:.1e}{where}, "
    if swamped.any():
        seen += f"too much for the error of {least:.1e} at {levels(view.n[swamped])}"
    else:
        seen += f"which could move the slope by {curve.tilt:.2f}"
    seen += f": {cause}." if cause else "."
    if curve.reference.far and not cause:
        return f"{seen} Rounding builds up in {', '.join(curve.reference.far)}.", _move_origin(view, curve)
    if not cause and (better := _reference_order_too_low(view, curve)):
        return f"{seen} {better[0]}", better[1]
    # The true error is at least |least − off|, so one that is about the reference's may be far smaller than it looks.
    wanted = max(abs(least - off), off / 8) * tolerable_ratio(off / least, shifts[worst])
    settings = _better_reference(view, curve, off, wanted, part)
    advised_steps = int(settings.get("reference.n", 0))  # type: ignore[call-overload]
    if advised_steps <= max(AFFORDABLE_REFERENCE_N, AFFORDABLE_GROWTH * view.study.reference_n):
        return seen, use(settings)
    if (coarser := view.n[view.n < view.n[swamped].min(initial=view.n[worst])]).size:
        return seen, use({"n": sorted(coarser.tolist())}, "A reference that is fine enough is out of reach; keep to")
    return seen, use(settings, "A reference that is fine enough may be out of reach; it needs at least")


def _judged(curve: Curve | WeakCurve) -> np.ndarray:
    """Whether each level's error is to be compared with the reference's."""
    return np.isin(curve.fit.left_out, _JUDGED)


def _check_against_reference(view: View, curve: Curve | WeakCurve, compared: Compared) -> Iterator[Diagnostic]:
    """Yield `inaccurate_reference` if the reference's own error could move one of these errors, or their slope."""
    moves_slope = not compared.where and curve.tilt > MOST_TILT
    if moves_slope or (compared.shifts > MOST_SHIFT).any():
        explain = partial(_explain_inaccurate, view, curve, compared)
        yield Diagnostic("inaccurate_reference", explain, compared.shifts.max())


def is_swamped(curve: Curve | WeakCurve) -> bool:
    """Whether the reference's own error could move the slope, or the error at the finest fitted level, too far."""
    level = finest_level(curve.fit.left_out, curve.fit.n)
    return curve.tilt > MOST_TILT or (level is not None and bool(curve.shifts[level] > MOST_SHIFT))


def _check_rounding(view: View, curve: Curve | WeakCurve) -> Iterator[Diagnostic]:
    """Yield `rounding` if some level's error is at rounding level."""
    reasons = np.array(curve.fit.left_out)
    scheme = view.study.rule(curve.scheme)
    if not (rounding := reasons == fit.ROUNDING).any():
        return
    seen = f"the error is at rounding level at {levels(view.n[rounding])}, where there is no rate to measure."
    if curve.reference.far:
        mend = _move_origin(view, curve)
    elif (coarser := view.n[view.n < view.n[rounding].min()]).size:
        mend = use({"n": sorted(coarser.tolist())}, "Keep to")
    elif isinstance(curve, WeakCurve):
        squares = "+".join(f"{state}^2" for state in view.labels("state")[:6])
        mend = Advice("The scheme gets this quantity exactly; measure another, as with", options=[f"--weak={squares}"])
    else:
        lead = "The scheme is exact here, as far as doubles can tell; study one that is not, with"
        mend = use(instead(view, curve.scheme, inexact(view.study.equation, scheme)), lead)
    yield Diagnostic.from_text("rounding", seen, mend)


def check_errors(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `near_reference`, `inaccurate_reference` and `rounding`, where they hold for a strong error."""
    n, steps = view.n, view.study.reference_n
    if (near := curve.near_reference & (np.array(curve.fit.left_out) != fit.OUTSIDE)).any():
        seen = f"{levels(n[near])} is too near reference.n = {steps}, whose own error then distorts the measurement."
        mend = use({"reference.n": doubled(steps, ROOM / 2 * n.max() / steps)})
        yield Diagnostic.from_text("near_reference", seen, mend)
    shifts = np.where(_judged(curve) & ~near, curve.shifts, 0)
    yield from _check_against_reference(view, curve, Compared(curve.error.value, shifts, curve.reference_error))
    yield from _check_rounding(view, curve)


def check_split(view: View, curve: Curve, dimension: str) -> Iterator[Diagnostic]:
    """Yield `inaccurate_reference` for the state or time whose error the reference spoils most.

    An error may pass through zero at some times, so there it takes a quarter of them.
    """
    if dimension == "seed":
        return
    split, labels = curve.splits[dimension], view.labels(dimension)
    judged = _judged(curve) & ~curve.near_reference
    shares = np.where(judged[:, None] & ~split.rounding & (split.error.value > 0), split.shifts, 0)
    spoilt = shares > MOST_SHIFT
    by_state = dimension == "state"
    is_spoilt = spoilt.any() if by_state else (spoilt.mean(axis=1) > WIDESPREAD).any()
    if not is_spoilt:
        return
    worst = int(shares.max(axis=0).argmax())
    where = f" in {labels[worst]}" if by_state else f" at t = {labels[worst]:.6g}"
    if (count := int(spoilt.any(axis=0).sum())) > 1:
        where += f" (and too much at {count - 1} more)"
    part = 1 + worst if by_state else 0
    compared = Compared(split.error.value[:, worst], shares[:, worst], float(split.reference_error[worst]), part, where)
    yield from _check_against_reference(view, curve, compared)


def check_weak_errors(view: View, curve: WeakCurve) -> Iterator[Diagnostic]:
    """Yield `inaccurate_reference` and `rounding`, where they hold for a weak error."""
    shifts = np.where(_judged(curve), curve.shifts, 0)
    yield from _check_against_reference(view, curve, Compared(np.abs(curve.bias.value), shifts, curve.reference_error))
    yield from _check_rounding(view, curve)
