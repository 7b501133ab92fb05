"""Warnings about a slope that is not the order: from too few levels, still changing, or real only at these n."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve
from rtm.analysis.levels import FEW_LEVELS
from rtm.analysis.tolerances import BEYOND_DOUBT, MOST_SHIFT, MOST_TILT
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import (
    LARGEST_RATIO,
    MOST_COARSEST_N,
    Advice,
    Diagnostic,
    Explanation,
    doubled,
    from_level,
    instead,
    use,
)
from rtm.diagnosis.causes import RESIDUE, without_bias
from rtm.theory.ceiling import Ceiling, milstein_size
from rtm.theory.facts import tames
from rtm.theory.pilot import pilot
from rtm.theory.relatives import with_milstein_term

SLOPE_GAP = 0.15  # between slopes, beyond BEND_ERRORS standard errors, that counts as unsettled
BEND_ERRORS = 2
STEEP = 2.5  # a `finest` above this is not taken for an order
AFFORDABLE_N = 2**14  # steps of the coarsest level that is advised for reaching Euler's own order


def _unsettled(found: fit.Fit, predicted: float | None) -> str:
    """A sentence that says how the slope has not settled, or "" if it has."""
    rate = found.rate
    if abs(found.bend) > SLOPE_GAP + BEND_ERRORS * found.bend_error:
        local = found.local.value[found.used][1:]
        return f"the slope has not settled: it goes from {local[0]:.2f} to {local[-1]:.2f} between neighbouring n."
    if predicted and rate.high < predicted - SLOPE_GAP:
        return f"the slope has not settled: {rate.value:.2f} is well below the predicted {predicted:g}."
    is_flat = rate.high < MOST_TILT or (rate.value < MOST_TILT and rate.high < MOST_TILT + SLOPE_GAP)
    return "the error does not fall with n." if is_flat and not predicted else ""


def _is_too_steep(found: fit.Fit, ceiling: Ceiling) -> bool:
    """Whether the slope's whole interval lies well above the highest order that the scheme can have."""
    return bool(found.rate.low > (1 + MOST_SHIFT) * ceiling.order + MOST_TILT)


def _differs_from_finest(found: fit.Fit, gap: float = MOST_TILT) -> bool:
    """Whether the slope differs from the order `finest` by more than `gap` and three standard errors.

    Errors that fall in stairs, as where a jump comes near a grid point, give a `finest` that is no order at all. So one
    outside the range from MOST_TILT to STEEP is ignored.
    """
    allowed = gap + BEYOND_DOUBT * np.nan_to_num(found.departure_error)
    apart = abs(found.rate.value - found.finest.value) > allowed
    return bool(apart and MOST_TILT < found.finest.value < STEEP)


def is_pre_asymptotic(curve: Curve | WeakCurve) -> bool:
    """Whether the fitted slope is shown not to be the order. The report marks such a slope with a star."""
    return _is_too_steep(curve.fit, curve.ceiling) or _differs_from_finest(curve.fit)


def _advise_window(view: View, curve: Curve | WeakCurve, predicted: float | None) -> Advice | None:
    """The advice to fit the widest window of fine levels that is seen to work, or None if none does."""
    found = curve.fit
    used = np.sort(view.n[found.used])
    for low in used[1 : 1 - FEW_LEVELS]:
        tried = found.within(low, used[-1])
        if _unsettled(tried, predicted) or _is_too_steep(tried, curve.ceiling):
            continue
        if not _differs_from_finest(tried, MOST_TILT / 2):
            return Advice("Fit the finer levels, with", options=["--fit", f"{low}..{used[-1]}"])
    return None


def _mend(view: View, curve: Curve | WeakCurve, predicted: float | None) -> Advice:
    return _advise_window(view, curve, predicted) or _advise_finer(view, curve, predicted)


def _advise_finer(view: View, curve: Curve | WeakCurve, predicted: float | None) -> Advice:
    """The advice to use finer levels: just beyond these if the order is in sight, and otherwise well beyond."""
    found = curve.fit
    used = np.sort(view.n[found.used])
    settled = abs(found.finest.value - (predicted or found.finest.value)) < SLOPE_GAP  # false if there is no `finest`
    paths = pilot(view.study.equation, curve.point.params)
    factor = 2 if settled and found.rate.low > MOST_TILT else max(16, view.layout.horizon / paths.pace / used[-1])
    return use(from_level(view, doubled(used[-1], factor, MOST_COARSEST_N)))


def _explain_too_steep(view: View, curve: Curve | WeakCurve, predicted: float | None) -> Explanation:
    """Explain `pre_asymptotic` for a slope that is above the highest order that the scheme can have."""
    found = curve.fit
    order, reason, lacks_term, _ = curve.ceiling
    scheme = view.study.rule(curve.scheme)
    seen = (
        f"the slope of {found.rate.value:.2f} is real at these n, but the order is at most {order:g}, since {reason}. "
        "A part of the error that falls faster still hides the rest."
    )
    if window := _advise_window(view, curve, predicted):
        return seen, window
    level = int((view.n * found.used).argmax())
    if isinstance(curve, Curve) and tames(scheme) and 1 - curve.untamed[level] > RESIDUE:
        return seen, use(without_bias(view, curve, view.n[level]), "It is the taming's bias; use")
    if not lacks_term or not (size := milstein_size(view.study.equation, curve.point.params)):
        return seen, _advise_finer(view, curve, predicted)
    # The omitted Milstein term gives an error of order ½, which overtakes the rest at about n = `crossing`.
    fluctuation = size * np.sqrt(view.layout.horizon / view.n[level] / 2)
    ratio = min(np.exp(found.log_errors[0, level]) / fluctuation, LARGEST_RATIO)
    crossing = view.n[level] * max(1.0, ratio**2 - 1)
    if 4 * crossing <= AFFORDABLE_N or view.study.equation.has_too_many_pairs:
        return seen, use(from_level(view, doubled(view.n[level], 4 * crossing / view.n[level])))
    lead = f"That lasts until n is about {crossing:.0e}. For a slope that is the order, use"
    return seen, use(instead(view, curve.scheme, with_milstein_term(scheme)), lead)


def _check_fit(view: View, curve: Curve | WeakCurve, predicted: float | None) -> Iterator[Diagnostic]:
    """Yield `few_levels`, `unsettled` and `pre_asymptotic`, where they hold. `predicted` is the theory's rate."""
    found = curve.fit
    if len(view.n[found.used]) < FEW_LEVELS:
        yield from _few_levels(view, found)
    elif seen := _unsettled(found, predicted):
        yield Diagnostic("unsettled", lambda: (seen, _mend(view, curve, predicted)), abs(found.bend))
    if _is_too_steep(found, curve.ceiling):
        excess = found.rate.value - curve.ceiling.order
        yield Diagnostic("pre_asymptotic", partial(_explain_too_steep, view, curve, predicted), excess)
    elif _differs_from_finest(found) and found.rate.value > MOST_TILT:
        differs = (
            f"the slope of {found.rate.value:.2f} is real at these n, but is not the order: the finest levels show "
            f"{found.finest.value:.2f} among themselves."
        )
        yield Diagnostic(
            "pre_asymptotic",
            lambda: (differs, _mend(view, curve, predicted)),
            abs(found.rate.value - found.finest.value),
        )


def _few_levels(view: View, found: fit.Fit) -> Iterator[Diagnostic]:
    """Yield `few_levels`, with advice that suits the reasons for which levels were left out."""
    reasons, used = np.array(found.left_out), view.n[found.used]
    has_own_warning = set(reasons) <= {fit.ROUNDING, fit.UNFINISHED, fit.NOT_FINITE} or (reasons == fit.DIVERGED).all()
    if has_own_warning or fit.UNSTABLE in reasons or (fit.TOO_FEW in reasons and len(reasons) >= FEW_LEVELS):
        return
    if np.isin(reasons, ("", fit.INACCURATE, fit.NEAR_REFERENCE)).sum() >= FEW_LEVELS:  # a better reference mends it
        return
    outcome = "there is no rate" if len(used) < 2 else "nothing shows whether the slope has settled"
    settings: dict[str, object]
    if fit.INSIGNIFICANT in reasons and len(view.n) >= FEW_LEVELS:
        settings = {"paths": doubled(view.study.paths, 16 * 4 ** max(0, 1 - len(used)))}
    elif fit.ROUNDING in reasons and (coarsest := int(view.n.min())) % 8 == 0:
        settings = {"n": f"{coarsest // 8}..{coarsest}"}
    else:
        failed = view.n[np.isin(reasons, (fit.DIVERGED, fit.EXPLODED, fit.SIGN_CHANGE))]
        if len(used):
            coarsest = used.min()
        elif len(failed):
            coarsest = 8 * failed.max()
        else:
            coarsest = view.n.min()
        settings = from_level(view, coarsest)
    yield Diagnostic.from_text("few_levels", f"only {len(used)} level(s) can be fitted, so {outcome}.", use(settings))


def check_slope(view: View, curve: Curve) -> Iterator[Diagnostic]:
    return _check_fit(view, curve, curve.prediction.rate)


def check_weak_slope(view: View, curve: WeakCurve) -> Iterator[Diagnostic]:
    return _check_fit(view, curve, None)
