"""Warnings about what an error is made of: a peak that the stored times miss, or taming and little else."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve, finest_level
from rtm.analysis.dense import MISSED
from rtm.analysis.view import View
from rtm.diagnosis.advice import Advice, Diagnostic, Explanation, instead, levels, use
from rtm.diagnosis.sampling import FEW_PATHS
from rtm.theory.facts import tames, tames_every_step
from rtm.theory.reference import chosen
from rtm.theory.relatives import without_bias_at
from rtm.theory.taming import percent, share_lost

RESIDUE = 1 / 3  # of the error: the most that may be left without the taming
MOSTLY_TAMED = 0.5  # the share of the drift that a taming must remove for that alone to be taken as the cause
LARGE_STORE = 2**32  # bytes: advice for more times also cuts the paths, to keep the store near this


def more_times(view: View, times: int) -> Advice:
    """The advice to store this many times, with fewer paths if the store would otherwise be very large."""
    study = view.study
    size = view.layout.size * times / study.times
    paths = max(2 * FEW_PATHS // len(study.seeds) + 1, int(study.paths * LARGE_STORE / size))
    return use({"times": times, "paths": paths} if paths < study.paths else {"times": times})


def check_stored_times(view: View, curve: Curve, by_state: bool = False) -> Iterator[Diagnostic]:
    """Yield `coarse_times` if the stored times miss a peak of the error's norm, or with `by_state` of a state's."""
    if curve.missed is None:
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
    where = f", near t = {time[j, k]:.3g}" if curve.kind == "sup" else ""
    seen = (
        f"the stored times miss {what} at {levels(view.n[is_missed.any(axis=1)])}. At n = {view.n[j]} they give "
        f"{stored[j, k]:.2e}, and the audit finds {found[j, k]:.2e} between them{where}."
    )
    needed = int(times[judged & (is_missed | (ratio > MISSED))].max())
    yield Diagnostic.from_text("coarse_times", seen, more_times(view, needed), needed)


def without_bias(view: View, curve: Curve, n: int) -> dict[str, object]:
    """The settings for the same scheme with a taming that does nothing at this n, or with none."""
    study, equation = view.study, view.study.equation
    scheme = study.rule(curve.scheme)
    other = without_bias_at(equation, scheme, curve.point.params, n, int(view.n[curve.fit.used].min(initial=n)))
    settings = instead(view, curve.scheme, other)
    if study.reference and tames_every_step(study.reference):  # with the same bias
        settings["reference.scheme"] = chosen(equation, [curve.point.params], study.reference_n).scheme
    return settings


def _explain_taming(view: View, curve: Curve, level: int, lost: float) -> Explanation:
    """Explain `taming_dominates` at this level, where the taming removes the share `lost` of the drift."""
    n = view.n[level]
    seen = f"taming removes {percent(lost)} of the drift"
    if (residue := curve.untamed[level]) < RESIDUE:
        seen = f"taming bias accounts for {min(0.99, 1 - residue):.0%} of the error"
    seen += f" at n = {n}, so the rate says little of the rest of the scheme."
    if lost > MOSTLY_TAMED:
        seen += " Taming compares the state or the drift with 1, so it depends on the units."
    return seen, use(without_bias(view, curve, n))


def check_taming(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `taming_dominates` if most of the error at the finest fitted level goes when the taming does.

    Where the scheme is unstable without its taming, or was not tried so, a frozen drift tells as much. The severity is
    the share of the drift that is removed.
    """
    rule = view.study.rule(curve.scheme)
    if tames(rule) and (level := finest_level(curve.fit.left_out, view.n)) is not None:
        lost = share_lost(view.study.equation, rule, curve.point.cell(curve.scheme, view.n[level]))
        residue = curve.untamed[level]
        is_stable_untamed = residue < 1 / RESIDUE  # false for NaN
        if residue < RESIDUE or (not is_stable_untamed and lost > MOSTLY_TAMED):
            yield Diagnostic("taming_dominates", partial(_explain_taming, view, curve, level, lost), lost)
