"""Warnings about errors too small to be measured: beside the reference's own, or beside rounding."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve, finest_level
from rtm.analysis.levels import TRUSTED
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import ROOM, Concern, Explanation, doubled, instead, levels, use
from rtm.scheme.cell import EXACT
from rtm.scheme.definition import shipped_rule
from rtm.theory import closed_form
from rtm.theory.domain import shifted_texts
from rtm.theory.prediction import nominal_order
from rtm.theory.reference import chosen
from rtm.theory.relatives import inexact
from rtm.theory.switches import landmarks

AFFORDABLE = 2**26  # steps of a reference
MARGIN = 2  # by which advice aims past what is just enough
_JUDGED = "", fit.INACCURATE, fit.UNSTABLE, fit.BELOW_DIVERGED, fit.SIGN_CHANGE


def finer_reference(view: View, curve: Curve | WeakCurve, factor: float) -> dict[str, object]:
    """A closed form if the model has one, and otherwise this many times the steps."""
    equation = view.study.equation
    if closed_form.can_be_checked(equation) and not closed_form.fault(equation, curve.point.params):
        return {"reference.scheme": EXACT}
    return {"reference.n": doubled(view.study.reference_n, factor)}


def _better_reference(view: View, curve: Curve | WeakCurve, off: float, wanted: float, part: int) -> dict[str, object]:
    """Settings for a reference whose error is `wanted` instead of `off`."""
    study, known = view.study, curve.reference
    if "reference.scheme" in (settings := finer_reference(view, curve, 1)):
        return settings
    now, equation = study.rule(study.reference_scheme), study.equation
    best = shipped_rule(chosen(equation, [curve.point.params], study.reference_n).scheme)
    witness = known.witness[min(part, len(known.witness) - 1)] if isinstance(curve, Curve) else np.nan
    gains_order = now.omits_milstein_term(equation) or (not now.draws_tau and known.order < 0.7)
    if known.steps_needed:
        settings = finer_reference(view, curve, known.steps_needed / study.reference_n)
        best = shipped_rule(chosen(equation, [curve.point.params], int(known.steps_needed)).scheme)
        settings |= {"reference.scheme": best.label} if best != now else {}
    elif best != now and (gains_order or (now.is_shipped and now.tames_every_step) or known.cause):
        factor = 1 if now.omits_milstein_term(equation) else np.nan_to_num(witness / wanted)
        settings = {"reference.scheme": best.label} | finer_reference(view, curve, max(factor, 1) ** (1 / 0.75))
    elif witness < wanted:
        settings = {"reference.scheme": view.labels("audit-scheme")[1]}
    else:
        settings = finer_reference(view, curve, min(off / wanted, 1e9) ** (1 / max(known.order, 0.1)))
    return {key: value for key, value in settings.items() if value != study.reference_n}


def _nearer(view: View, curve: Curve | WeakCurve) -> str:
    settings = shifted_texts(view.study.model, curve.point.params, curve.reference.far)
    lead = "Doubles cannot hold so small a change so far from the origin; move the origin"
    return (
        use(settings, f"{lead}, with")
        if settings
        else f"{lead} to the start values, and look at it with `rtm check STORE`"
    )


def _of_higher_order(view: View, curve: Curve | WeakCurve) -> Explanation | None:
    """If the scheme has a higher order than the reference, and than any that would be chosen for it."""
    study, params, rule = view.study, curve.point.params, view.study.rule(curve.scheme)
    if not rule.may_outrank or not study.reference or "reference.scheme" in finer_reference(view, curve, 1):
        return None
    usual = shipped_rule(chosen(study.equation, [params], study.reference_n).scheme)
    its, now, best = (nominal_order(study.equation, each, params) for each in (rule, study.reference, usual))
    if its < max(now, best) + 0.1 or landmarks(study.equation, params):  # a pulse or a jump may be the cause
        return None
    return f"Its order is {now:g}, too low for a scheme of order {its:g}.", use({"reference.scheme": rule.label})


def _inaccurate(
    view: View, curve: Curve | WeakCurve, swamped: np.ndarray, errors: np.ndarray, off: float, part: int, where: str
) -> Explanation:
    least, cause = errors[swamped].min(), curve.reference.cause
    seen = (
        f"the reference is itself off by about {off:.1e}{where}, too much for the error of {least:.1e} at "
        f"{levels(view.n[swamped])}{f': {cause}' * bool(cause)}."
    )
    if curve.reference.far and not cause:
        return f"{seen} Rounding builds up in {', '.join(curve.reference.far)}.", _nearer(view, curve)
    if not cause and (better := _of_higher_order(view, curve)):
        return f"{seen} {better[0]}", better[1]
    # The true error is at least |least − off|, so one that is about the reference's may be far smaller than it looks.
    wanted = max(abs(least - off), off / 8) / TRUSTED / MARGIN
    settings = _better_reference(view, curve, off, wanted, part)
    if int(settings.get("reference.n", 0)) <= max(AFFORDABLE, 4 * view.study.reference_n):  # type: ignore[call-overload]
        return seen, use(settings)
    if (coarser := view.n[view.n < view.n[swamped].min()]).size:
        return seen, use({"n": sorted(coarser.tolist())}, "A reference that is fine enough is out of reach; keep to")
    return seen, use(settings, "A reference that is fine enough may be out of reach; it needs at least")


def _against(
    view: View, curve: Curve | WeakCurve, errors: np.ndarray, off: float, part: int = 0, where: str = ""
) -> Iterator[Concern]:
    """`errors` is NaN at the levels that are not to be judged."""
    if (swamped := (errors < TRUSTED * off) & np.isin(curve.fit.left_out, _JUDGED)).any():
        explain = partial(_inaccurate, view, curve, swamped, errors, off, part, where)
        yield Concern("inaccurate_reference", explain, off / max(errors[swamped].min(), 1e-300))


def is_swamped(curve: Curve) -> bool:
    level = finest_level(curve.fit.left_out, curve.fit.n)
    return level is not None and bool(curve.error.value[level] < TRUSTED * curve.reference_error)


def _rounding(view: View, curve: Curve | WeakCurve) -> Iterator[Concern]:
    reasons, scheme = np.array(curve.fit.left_out), view.study.rule(curve.scheme)
    if not (rounding := reasons == fit.ROUNDING).any():
        return
    seen = f"the error is at rounding level at {levels(view.n[rounding])}, where there is no rate to measure."
    if curve.reference.far:
        mend = _nearer(view, curve)
    elif (coarser := view.n[view.n < view.n[rounding].min()]).size:
        mend = use({"n": sorted(coarser.tolist())}, "Keep to")
    elif isinstance(curve, WeakCurve):
        squares = "+".join(f"{state}^2" for state in view.labels("state")[:6])
        mend = f"The scheme gets this quantity exactly; measure another, as with `--weak={squares}`"
    else:
        lead = "The scheme is exact here, as far as doubles can tell; study one that is not, with"
        mend = use(instead(view, curve.scheme, inexact(view.study.equation, scheme)), lead)
    yield Concern.of("rounding", seen, mend)


def of_curve(view: View, curve: Curve) -> Iterator[Concern]:
    n, steps = view.n, view.study.reference_n
    if (near := curve.near_reference & (np.array(curve.fit.left_out) != fit.OUTSIDE)).any():
        seen = f"{levels(n[near])} is too near reference.n = {steps}, whose own error then distorts the measurement."
        yield Concern.of("near_reference", seen, use({"reference.n": doubled(steps, ROOM / 2 * n.max() / steps)}))
    yield from _against(view, curve, np.where(near, np.nan, curve.error.value), curve.reference_error)
    yield from _rounding(view, curve)


def of_split(view: View, curve: Curve, dimension: str) -> Iterator[Concern]:
    """The state or time whose error the reference spoils most. An error may pass through zero at some times, so there
    it takes a quarter of them."""
    split, labels = curve.splits[dimension], view.labels(dimension)
    judged = np.isin(curve.fit.left_out, _JUDGED) & ~curve.near_reference
    errors = np.where(split.rounding | ~judged[:, None], np.nan, split.error.value)
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(split.reference_error / errors)
    spoilt = shares > 1 / TRUSTED
    if dimension != "seed" and (spoilt.any() if dimension == "state" else (spoilt.mean(axis=1) > 0.25).any()):
        k, count = int(shares.max(axis=0).argmax()), int(spoilt.any(axis=0).sum())
        where = f" in {labels[k]}" if dimension == "state" else f" at t = {labels[k]:.6g}"
        where += f" (and too much at {count - 1} more)" * (count > 1)
        part = 1 + k if dimension == "state" else 0
        yield from _against(view, curve, errors[:, k], float(split.reference_error[k]), part, where)


def of_weak(view: View, curve: WeakCurve) -> Iterator[Concern]:
    yield from _against(view, curve, np.abs(curve.bias.value), curve.reference_error)
    yield from _rounding(view, curve)
