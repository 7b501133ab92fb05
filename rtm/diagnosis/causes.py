"""Warnings about what an error is made of: a peak that the stored times miss, or taming and little else."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve, finest_level
from rtm.analysis.dense import MISSED
from rtm.analysis.view import View
from rtm.diagnosis.advice import Concern, Explanation, instead, levels, use
from rtm.diagnosis.sampling import FEW_PATHS
from rtm.theory.reference import chosen
from rtm.theory.relatives import without_bias_at
from rtm.theory.taming import percent, share_lost

SPIKE = 1.5  # how far above its neighbours in time an error must stand to be an unresolved peak
RESIDUE = 1 / 3  # of the error: the most that may be left without the taming
FROZEN = 0.5  # of the drift
LARGE_STORE = 2**32  # bytes


def _more_times(view: View, times: int) -> str:
    """With fewer paths, if the store would otherwise be very large."""
    study, size = view.study, view.layout.size * times / view.study.times
    paths = max(2 * FEW_PATHS // len(study.seeds) + 1, int(study.paths * LARGE_STORE / size))
    return use({"times": times} | ({"paths": paths} if paths < study.paths else {}))


def _spike(view: View, curve: Curve) -> Iterator[Concern]:
    """All that a store with no audit can show."""
    t, study = view.labels("time"), view.study
    for j in np.flatnonzero(curve.fit.used):
        errors = curve.splits["time"].error.value[j]
        if 0 < (peak := errors.argmax()) < len(t) - 1 and errors[peak] > SPIKE * errors[[peak - 1, peak + 1]].max():
            seen = f"at n = {view.n[j]} the error peaks sharply near t = {t[peak]:.3g}"
            seen += ", and may be much larger between the stored times."
            times = next((g for g in study.audit.grids if g >= 16 * study.times), study.reference_n)
            yield Concern.of("coarse_times", seen, _more_times(view, times))
            return


def of_times(view: View, curve: Curve, by_state: bool = False) -> Iterator[Concern]:
    if curve.missed is None:
        yield from _spike(view, curve) if curve.kind != "final" and not by_state else ()
        return
    parts = slice(1, None) if by_state else slice(1)
    is_missed, found, ratio, time, times = (each[:, parts] for each in curve.missed)
    spoilt = fit.UNFINISHED, fit.DIVERGED, fit.EXPLODED, fit.BELOW_DIVERGED, fit.OUTSIDE
    judged = ~np.isin(curve.fit.left_out, spoilt)[:, None]
    if not (is_missed := is_missed & judged).any():
        return
    stored = curve.splits["state"].error.value if by_state else curve.error.value[:, None]
    found = np.where(found > MISSED * stored, found, stored * ratio)  # if the sample happens to have small errors
    j, k = np.unravel_index(np.where(is_missed, found, 0).argmax(), found.shape)
    what = f"the error of {view.labels('state')[k]}" if by_state else "the error"
    where = f", near t = {time[j, k]:.3g}" * (curve.kind == "sup")
    seen = (
        f"the stored times miss {what} at {levels(view.n[is_missed.any(axis=1)])}. At n = {view.n[j]} they give "
        f"{stored[j, k]:.2e}, and the audit finds {found[j, k]:.2e} between them{where}."
    )
    needed = int(times[judged & (is_missed | (ratio > MISSED))].max())
    yield Concern.of("coarse_times", seen, _more_times(view, needed), needed)


def without_bias(view: View, curve: Curve, n: int) -> dict[str, object]:
    """The settings for the same scheme with a taming that does nothing at this n, or with none."""
    study, scheme, equation = view.study, view.study.rule(curve.scheme), view.study.equation
    other = without_bias_at(equation, scheme, curve.point.params, n, int(view.n[curve.fit.used].min(initial=n)))
    settings = instead(view, curve.scheme, other)
    if study.reference and study.reference.tames_every_step:  # with the same bias
        settings["reference.scheme"] = chosen(equation, [curve.point.params], study.reference_n).scheme
    return settings


def _taming(view: View, curve: Curve, level: int, lost: float) -> Explanation:
    n = view.n[level]
    seen = f"taming removes {percent(lost)} of the drift"
    if (residue := curve.untamed[level]) < RESIDUE:
        seen = f"taming bias accounts for {min(0.99, 1 - residue):.0%} of the error"
    seen += f" at n = {n}, so the rate says little of the rest of the scheme."
    seen += " Taming compares the state or the drift with 1, so it depends on the units." * (lost > FROZEN)
    return seen, use(without_bias(view, curve, n))


def of_taming(view: View, curve: Curve) -> Iterator[Concern]:
    """Where the scheme is unstable without its taming, or was not tried so, a frozen drift tells as much."""
    rule = view.study.rule(curve.scheme)
    if rule.tames and (level := finest_level(curve.fit.left_out, view.n)) is not None:
        lost = share_lost(view.study.equation, rule, curve.point.cell(curve.scheme, view.n[level]))
        residue = curve.untamed[level]
        undecided = not residue < 1 / RESIDUE or curve.missed is None
        if residue < RESIDUE or (undecided and lost > FROZEN):
            yield Concern("taming_dominates", partial(_taming, view, curve, level, lost), lost)
