"""Warnings about a slope that is not the order: from too few levels, still changing, or real only at these n."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve
from rtm.analysis.levels import FEW_LEVELS
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.accuracy import finer_reference
from rtm.diagnosis.advice import ROOM, Concern, Explanation, doubled, from_level, instead, use
from rtm.diagnosis.causes import without_bias
from rtm.theory.ceiling import Ceiling, milstein_size
from rtm.theory.pilot import pilot
from rtm.theory.relatives import with_milstein_term

SLOPE_GAP = 0.15  # between slopes, beyond twice its standard error, that counts as unsettled
ORDER_GAP = 0.05  # between the slope and `finest`, beyond three times its standard error
FLAT = 0.05  # a slope below this is no convergence at all
STEEP = 2.5
SHARED = 0.04  # of the finest fitted error: a reference that is off by this much can tilt the slope by ORDER_GAP
TAMED = 0.7  # of the error: with less than this left without the taming, its bias is what tilts the slope
AFFORDABLE = 2**14  # steps of the coarsest level that is advised


def _unsettled(found: fit.Fit, predicted: float | None) -> str:
    if abs(found.bend) > SLOPE_GAP + 2 * found.bend_error:
        local = found.local.value[found.used][1:]
        return f"the slope has not settled: it goes from {local[0]:.2f} to {local[-1]:.2f} between neighbouring n."
    if predicted and found.rate.high < predicted - SLOPE_GAP:
        return f"the slope has not settled: {found.rate.value:.2f} is well below the predicted {predicted:g}."
    is_flat = found.rate.high < FLAT or (found.rate.value < FLAT and found.rate.high < FLAT + SLOPE_GAP)
    return "the error does not fall with n." if is_flat and not predicted else ""


def _above(found: fit.Fit, ceiling: Ceiling) -> bool:
    return bool(found.rate.low > 1.1 * ceiling.order + 0.05)


def _departs(found: fit.Fit, gap: float = ORDER_GAP) -> bool:
    """Errors that fall in stairs, as where a jump comes near a grid point, give a `finest` that is no order at all."""
    apart = abs(found.rate.value - found.finest.value) > gap + 3 * np.nan_to_num(found.departure_error)
    return bool(apart and FLAT < found.finest.value < STEEP)


def is_pre_asymptotic(curve: Curve | WeakCurve) -> bool:
    return _above(curve.fit, curve.ceiling) or _departs(curve.fit)


def _window(view: View, curve: Curve | WeakCurve, predicted: float | None) -> str:
    """The widest that is seen to work, if any does."""
    found = curve.fit
    used = np.sort(view.n[found.used])
    for low in used[1 : 1 - FEW_LEVELS]:
        tried = found.within(low, used[-1])
        if not (_unsettled(tried, predicted) or _above(tried, curve.ceiling) or _departs(tried, ORDER_GAP / 2)):
            return f"Fit the finer levels, with `--fit {low}..{used[-1]}`"
    return ""


def _mend(view: View, curve: Curve | WeakCurve, predicted: float | None) -> str:
    return _window(view, curve, predicted) or _finer(view, curve, predicted)


def _finer(view: View, curve: Curve | WeakCurve, predicted: float | None) -> str:
    """A better reference, or else finer levels."""
    found = curve.fit
    used = np.sort(view.n[found.used])
    shared = curve.reference_error / np.exp(found.log_errors[0, view.n == used[-1]][0])
    settled = abs(found.finest.value - (predicted or found.finest.value)) < SLOPE_GAP
    if shared > SHARED and settled and not (_unsettled(found, predicted) or _above(found, curve.ceiling)):
        factor = max(
            ROOM * used[-1] / view.study.reference_n, (4 * shared / SHARED) ** (1 / max(curve.reference.order, 0.5))
        )
        return use(finer_reference(view, curve, factor), "The reference shares the scheme's error; use")
    paths = pilot(view.study.equation, curve.point.params)
    factor = 2 if settled and found.rate.low > FLAT else max(16, view.layout.horizon / paths.pace / used[-1])
    return use(from_level(view, doubled(used[-1], factor, 2**22)))


def _too_steep(view: View, curve: Curve | WeakCurve, predicted: float | None) -> Explanation:
    found, (order, reason, lacks_term), scheme = curve.fit, curve.ceiling, view.study.rule(curve.scheme)
    seen = (
        f"the slope of {found.rate.value:.2f} is real at these n, but the order is at most {order:g}, since {reason}. "
        "A part of the error that falls faster still hides the rest."
    )
    if window := _window(view, curve, predicted):
        return seen, window
    level = int((view.n * found.used).argmax())
    if isinstance(curve, Curve) and curve.untamed[level] < TAMED:
        return seen, use(without_bias(view, curve, view.n[level]), "It is the taming's bias; use")
    if not lacks_term or not (size := milstein_size(view.study.equation, curve.point.params)):
        return seen, _finer(view, curve, predicted)
    fluctuation = size * np.sqrt(view.layout.horizon / view.n[level] / 2)
    crossing = view.n[level] * max(1.0, min(np.exp(found.log_errors[0, level]) / fluctuation, 1e9) ** 2 - 1)
    if 4 * crossing <= AFFORDABLE or view.study.equation.has_too_many_pairs:
        return seen, use(from_level(view, doubled(view.n[level], 4 * crossing / view.n[level])))
    lead = f"That lasts until n is about {crossing:.0e}. For a slope that is the order, use"
    return seen, use(instead(view, curve.scheme, with_milstein_term(scheme)), lead)


def _of_fit(view: View, curve: Curve | WeakCurve, predicted: float | None) -> Iterator[Concern]:
    found, reasons = curve.fit, set(curve.fit.left_out)
    used = view.n[found.used]
    if len(used) < FEW_LEVELS:
        yield from _few_levels(view, found) if reasons - {fit.ROUNDING, fit.UNFINISHED, fit.NOT_FINITE} else ()
    elif seen := _unsettled(found, predicted):
        yield Concern("unsettled", lambda: (seen, _mend(view, curve, predicted)), abs(found.bend))
    if _above(found, curve.ceiling):
        yield Concern(
            "pre_asymptotic", partial(_too_steep, view, curve, predicted), found.rate.value - curve.ceiling.order
        )
    elif _departs(found) and found.rate.value > FLAT:
        differs = (
            f"the slope of {found.rate.value:.2f} is real at these n, but is not the order: the finest levels show "
            f"{found.finest.value:.2f} among themselves."
        )
        yield Concern(
            "pre_asymptotic",
            lambda: (differs, _mend(view, curve, predicted)),
            abs(found.rate.value - found.finest.value),
        )


def _few_levels(view: View, found: fit.Fit) -> Iterator[Concern]:
    reasons, used = np.array(found.left_out), view.n[found.used]
    if fit.UNSTABLE in reasons or (reasons == fit.DIVERGED).all():
        return
    outcome = "there is no rate" if len(used) < 2 else "nothing shows whether the slope has settled"
    settings: dict[str, object]
    if fit.INSIGNIFICANT in reasons and len(view.n) >= FEW_LEVELS:
        settings = {"paths": doubled(view.study.paths, 16 * 4 ** max(0, 1 - len(used)))}
    elif fit.ROUNDING in reasons and (coarsest := int(view.n.min())) % 8 == 0:
        settings = {"n": f"{coarsest // 8}..{coarsest}"}
    else:
        failed = view.n[np.isin(reasons, (fit.DIVERGED, fit.EXPLODED, fit.SIGN_CHANGE))]
        settings = from_level(view, used.min() if len(used) else 8 * failed.max() if len(failed) else view.n.min())
    yield Concern.of("few_levels", f"only {len(used)} level(s) can be fitted, so {outcome}.", use(settings))


def of_curve(view: View, curve: Curve) -> Iterator[Concern]:
    return _of_fit(view, curve, curve.prediction.rate)


def of_weak(view: View, curve: WeakCurve) -> Iterator[Concern]:
    return _of_fit(view, curve, None)
