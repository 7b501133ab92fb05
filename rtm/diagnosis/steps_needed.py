"""The number of steps from which an error is within a tolerance."""

import math
from typing import NamedTuple

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve
from rtm.analysis.tolerances import MOST_TILT
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.slopes import BEND_ERRORS
from rtm.study.steps import MOST_STEPS

_FAILED = fit.DIVERGED, fit.EXPLODED, fit.NOT_FINITE


class StepsNeeded(NamedTuple):
    """The steps that one curve needs. `n` is None if the levels do not tell, and `reason` then says why."""

    curve: Curve | WeakCurve
    n: int | None
    is_extrapolated: bool = False
    reason: str = ""


def _slope(curve: Curve | WeakCurve) -> float | None:
    """The slope to extrapolate with, or None if it may be 0.

    It is the fitted one, or that of the finer levels if the curve bends; but no more than the order can be.
    """
    found = curve.fit
    used = found.n[found.used]
    bends = abs(found.bend) > BEND_ERRORS * found.bend_error
    rate = found.within(used[(len(used) - 1) // 2], used[-1]).rate if bends else found.rate
    if not np.fmin(rate.low, rate.value) > MOST_TILT:  # one path gives no interval
        return None
    return min(float(rate.value), curve.ceiling.order)


def steps_needed(curve: Curve | WeakCurve, tolerance: float) -> StepsNeeded:
    """The least n beyond which no level's error is seen to exceed the tolerance.

    Between two fitted levels it is interpolated on log axes, and beyond the last it follows the slope. A level that is
    not fitted counts only if its whole interval, with the reference's own error, lies on one side of the tolerance.
    """
    error = curve.error if isinstance(curve, Curve) else curve.bias
    n, used, size = curve.fit.n, curve.fit.used, np.abs(error.value)
    doubt = np.nan_to_num(curve.reference_error, posinf=np.inf)
    with np.errstate(invalid="ignore"):
        least = np.maximum(error.low, -error.high) - doubt
        most = np.maximum(error.high, -error.low) + doubt
        misses = np.where(used, size > tolerance, least > tolerance) | np.isin(curve.fit.left_out, _FAILED)
        meets = np.where(used, size <= tolerance, most <= tolerance) & (n > n[misses].max(initial=0))
    enough = int(n[meets].min()) if meets.any() else None
    has_failed = np.isin(curve.fit.left_out, _FAILED)
    above = misses & used & (n > n[has_failed].max(initial=0))  # the fitted levels from which the slope leads on
    if not above.any():
        if enough is not None:
            return StepsNeeded(curve, enough)
        return StepsNeeded(curve, None, reason="no level's error is measured well enough; see the warnings")
    last = int(np.flatnonzero(above)[-1])
    excess = math.log(size[last] / tolerance)
    if enough is not None and used[first := int(meets.argmax())] and first == last + 1:
        share = excess / math.log(size[last] / size[first])
        return StepsNeeded(curve, min(enough, math.ceil(n[last] * (enough / n[last]) ** share)))
    slope = _slope(curve)
    log_steps = max(math.log(n[last]) + excess / slope, math.log(n[misses].max() + 1)) if slope else math.inf
    if enough is not None and log_steps >= math.log(enough):
        return StepsNeeded(curve, enough)
    if log_steps > math.log(MOST_STEPS):
        return StepsNeeded(curve, None, reason="more than can be taken" if slope else "the error is not seen to fall")
    return StepsNeeded(curve, math.ceil(math.exp(log_steps)), is_extrapolated=True)
