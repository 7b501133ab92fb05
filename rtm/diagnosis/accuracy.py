"""Warnings about errors too small to be measured: beside the reference's own, or beside rounding."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve, finest_level
from rtm.analysis.jackknife import TAIL_PROBABILITY
from rtm.analysis.reference import UNCERTAINTY
from rtm.analysis.shifts import tolerable_ratio
from rtm.analysis.tails import NORMAL
from rtm.analysis.tolerances import BEYOND_DOUBT, MOST_SHIFT, MOST_TILT
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import (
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
from rtm.diagnosis.better_reference import better_reference, move_origin, reference_order_too_low
from rtm.expression.evaluate import EPSILON
from rtm.theory.relatives import inexact

# A level is compared with the reference's error if it is fitted, or left out for one of these reasons.
_JUDGED = "", fit.INACCURATE, fit.UNSTABLE, fit.BELOW_DIVERGED, fit.SIGN_CHANGE


class Compared(NamedTuple):
    """A curve's errors, of the norm or of one part, beside the reference's own."""

    errors: np.ndarray  # by n
    shifts: np.ndarray  # by n; 0 at the levels that are not to be judged
    off: float  # the reference's error
    part: int = 0
    where: str = ""  # the part, in words


@np.errstate(all="ignore")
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
        return f"{seen} Rounding builds up in {', '.join(curve.reference.far)}.", move_origin(view, curve)
    if not cause and (better := reference_order_too_low(view, curve)):
        return f"{seen} {better[0]}", better[1]
    # The true error is at least |least − off|, so one that is about the reference's may be far smaller than it looks.
    wanted = max(abs(least - off), off / 8) * tolerable_ratio(off / least, shifts[worst])
    return seen, better_reference(view, curve, off / wanted, part, view.n[swamped].min(initial=view.n[worst]))


def _judged(curve: Curve | WeakCurve) -> np.ndarray:
    """Whether each level's error is to be compared with the reference's."""
    return np.isin(curve.fit.left_out, _JUDGED) & ~np.isnan(curve.shifts)


def _check_against_reference(view: View, curve: Curve | WeakCurve, compared: Compared) -> Iterator[Diagnostic]:
    """Yield `inaccurate_reference` if the reference's own error could move one of these errors, or their slope."""
    is_whole_error = compared.where == ""
    moves_slope = is_whole_error and curve.tilt > MOST_TILT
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
        mend = move_origin(view, curve)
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
    near = curve.near_reference & (np.array(curve.fit.left_out) != fit.OUTSIDE)
    shifts = np.where(_judged(curve) & ~near, curve.shifts, 0)
    if (shifts > MOST_SHIFT).any():  # then the advice must serve the nearest levels too
        shifts = np.where(near & (curve.shifts > 0), curve.shifts, shifts)
    inaccurate = list(_check_against_reference(view, curve, Compared(curve.error.value, shifts, curve.reference_error)))
    if near.any():
        seen = f"{levels(n[near])} is too near reference.n = {steps}, whose own error then distorts the measurement."
        mend = use({"reference.n": doubled(steps, ROOM / 2 * n.max() / steps)})
        too_near = Diagnostic.from_text("near_reference", seen, mend)
        yield too_near.with_advice_of(inaccurate[0]) if inaccurate else too_near
    yield from inaccurate
    yield from _check_rounding(view, curve)


def check_split(view: View, curve: Curve, dimension: str) -> Iterator[Diagnostic]:
    """Yield `inaccurate_reference` for the state or time whose error the reference spoils most.

    An error may pass through zero at some times, so there it takes a quarter of them.
    """
    if dimension == "seed":
        return
    split, labels = curve.splits[dimension], view.labels(dimension)
    reasons = np.array([each.left_out for each in split.fits or [curve.fit]]).T
    judged = np.isin(reasons, _JUDGED) & ~curve.near_reference[:, None]
    shares = np.where(judged & ~split.rounding & (split.error.value > 0) & (split.shifts > 0), split.shifts, 0)
    spoilt = shares > MOST_SHIFT
    by_state = dimension in ("state", "observable")
    is_spoilt = spoilt.any() if by_state else (spoilt.mean(axis=1) > WIDESPREAD).any()
    if not is_spoilt:
        return
    worst = int(shares.max(axis=0).argmax())
    where = f" in {labels[worst]}" if by_state else f" at t = {labels[worst]:.6g}"
    if (count := int(spoilt.any(axis=0).sum())) > 1:
        where += f" (and too much at {count - 1} more)"
    part = 1 + worst if dimension == "state" else 0
    compared = Compared(split.error.value[:, worst], shares[:, worst], float(split.reference_error[worst]), part, where)
    yield from _check_against_reference(view, curve, compared)


def check_known_value(curve: WeakCurve) -> Iterator[Diagnostic]:
    """Yield `wrong_value` if the reference is farther from the known value than chance and its own error explain."""
    value, low, high = map(float, curve.reference_value)
    if curve.known is None:
        return
    reach = (high - value if curve.known > value else value - low) * BEYOND_DOUBT / NORMAL.inv_cdf(1 - TAIL_PROBABILITY)
    rounding = np.sqrt(EPSILON) * abs(value)  # a known value is typed to some digits
    gap = abs(curve.known - value)
    is_slight = gap < MOST_SHIFT * np.nanmin(np.abs(curve.bias.value), initial=np.inf)
    if gap > reach + UNCERTAINTY * curve.reference_bias + rounding and not is_slight:
        seen = (
            f"the reference gives {value:.6g} [{low:.6g}, {high:.6g}], and not {curve.known:.6g}. That value is wrong, "
            "or is for another time or a longer one, so these errors do not tend to 0."
        )
        mend = Advice("To measure against the reference instead, use", options=[f"--weak={curve.quantity.subject}"])
        yield Diagnostic.from_text("wrong_value", seen, mend)


def check_weak_errors(view: View, curve: WeakCurve) -> Iterator[Diagnostic]:
    """Yield `inaccurate_reference` and `rounding`, where they hold for a weak error."""
    shifts = np.where(_judged(curve), curve.shifts, 0)
    yield from _check_against_reference(view, curve, Compared(np.abs(curve.bias.value), shifts, curve.reference_error))
    yield from _check_rounding(view, curve)
