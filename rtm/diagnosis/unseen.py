"""Warnings about what no path showed: a runaway, a switch that was not reached, or a rare amplification."""

import math
from collections.abc import Iterator

import numpy as np

from rtm.analysis import fit
from rtm.analysis.amplification import Amplification
from rtm.analysis.curves import Curve
from rtm.analysis.levels import EXPLOSION
from rtm.analysis.tails import FEW_CARRIERS
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import Advice, Diagnostic, abridged, doubled, instead, levels, use
from rtm.diagnosis.sampling import AFFORDABLE_PATHS, meaningful
from rtm.theory import relatives
from rtm.theory.pilot import pilot
from rtm.theory.runaway import Runaway, runaway

REACHABLE_PATHS = 100 * AFFORDABLE_PATHS  # the most that are advised where nothing else would measure the error


def _more_paths(view: View, paths: int, probability: float, events: float) -> Advice | None:
    """The advice to take enough paths for so many events of this probability, or None if that is out of reach."""
    if not probability * REACHABLE_PATHS > events:
        return None
    return use({"paths": doubled(view.study.paths, max(2, events / probability / paths))})


def _too_few(view: View, paths: int, seen: str, probability: float) -> Diagnostic:
    """`few_paths`, for an error that a path shows with this probability. The advice aims well past what is enough."""
    lead = "No affordable number of paths would measure it; move the threshold nearer to the paths. See the model with"
    mend = _more_paths(view, paths, probability, 3 * FEW_CARRIERS) or Advice(lead, literal="rtm check {store}")
    return Diagnostic.from_text("few_paths", seen, mend, -probability)


def _check_unreached(view: View, curve: Curve, judged: np.ndarray) -> Iterator[Diagnostic]:
    """Yield `few_paths` if, at the levels `judged`, a state has no error only since no path reached a switch."""
    chances = np.where(judged[:, None], curve.unreached, np.nan)
    if (unseen := ~np.isnan(chances)).any():
        seen = (
            f"at {levels(view.n[unseen.any(axis=1)])} no path shows an error in "
            f"{abridged(view.labels('state')[unseen.any(axis=0)].tolist())}, but the scheme need not be exact: the "
            f"coefficients switch where none of the {curve.paths} paths went, so the error has no upper limit."
        )
        yield _too_few(view, curve.paths, seen, float(np.nanmin(chances)))


def _check_amplification(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `heavy_tail` if paths too rare for this study are forecast to carry most of the finest level's E e^p.

    They must add over twice the rest, since in trials on wells and oscillators the forecast tended to be too high.
    """
    found, horizon = curve.amplification, view.layout.horizon
    if not isinstance(found, Amplification) or not (judged := meaningful(curve.fit) & (curve.error.value > 0)).any():
        return
    level = int((view.n * judged).argmax())
    error = float(curve.error.value[level])
    share, probability = found.unseen(error, curve.p, horizon)
    if not (share > 2 and probability * curve.paths < FEW_CARRIERS):
        return
    seen = (
        f"rare paths linger near an unstable point, where a small error decides which way they leave. Those seen "
        f"amplify an error up to {math.exp(found.logs.max()):.0f} times, and rarer ones may carry most of it. "
        f"The error at n = {view.n[level]} and its interval may then be too small, and the slope too high."
    )
    if not (mend := _more_paths(view, curve.paths, probability, 2 * FEW_CARRIERS)):
        while found.unseen(error, curve.p, horizon)[0] > 1 / FEW_CARRIERS:
            horizon /= 2
        mend = use({"model.T": f"{horizon:.2g}"}, "No affordable number of paths would do; stop sooner, with")
    yield Diagnostic.from_text("heavy_tail", seen, mend, FEW_CARRIERS / probability)


def _runaway(view: View, curve: Curve | WeakCurve) -> Runaway | None:
    """The scheme's runaway at the finest level; None if it has none, or if `diverged` already says so."""
    if fit.DIVERGED in curve.fit.left_out:
        return None
    return runaway(view.study.equation, view.study.rule(curve.scheme), curve.point.cell(curve.scheme, view.n.max()))


def _untamed(view: View, curve: Curve | WeakCurve, seen: str) -> Diagnostic:
    """`untamed`, with the advice to use the nearest scheme that converges."""
    equation, rule, params = view.study.equation, view.study.rule(curve.scheme), curve.point.params

    def explain() -> tuple[str, Advice]:
        other = relatives.for_superlinear_noise(equation, rule, params)
        other = other or relatives.stable(equation, rule, params, int(view.n.min()))
        return seen, use(instead(view, curve.scheme, other), "For a scheme that converges, use")

    return Diagnostic("untamed", explain)


def check_untamed(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `untamed` if the scheme's errors diverge on paths too rare to have been met."""
    if found := _runaway(view, curve):
        seen = (
            "without taming, its errors diverge as n grows on this superlinear drift (Hutzenthaler, Jentzen and "
            f"Kloeden). No path showed it, but at n = {view.n.max()} one increment of {found.kick:,.0f} standard "
            "deviations makes it overflow. The errors and the slope hold only for the paths that do not run away."
        )
        yield _untamed(view, curve, seen)


def check_errors(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `few_paths` and `heavy_tail`, where paths too rare to have been met may carry a strong error."""
    yield from _check_unreached(view, curve, np.array(curve.fit.left_out) == fit.TOO_FEW)
    yield from _check_amplification(view, curve)


def check_states(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `few_paths` for a state whose error no path showed, where the norm has an error."""
    return _check_unreached(view, curve, meaningful(curve.fit))


def check_observables(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `few_paths` for an observable whose error no path showed."""
    if (unseen := np.array([each.left_out for each in curve.splits["observable"].fits]).T == fit.TOO_FEW).any():
        seen = (
            f"at {levels(view.n[unseen.any(axis=1)])} none of the {curve.paths} paths shows an error in "
            f"{abridged(view.labels('observable')[unseen.any(axis=0)].tolist())}, but a rarer one may."
        )
        yield _too_few(view, curve.paths, seen, 1 / curve.paths)


def check_weak_errors(view: View, curve: WeakCurve) -> Iterator[Diagnostic]:
    """Yield `untamed` if the expression grows along the scheme's runaway, and `few_paths` if too few paths differ."""
    if (found := _runaway(view, curve)) and _grows(view, curve, found):
        yield _untamed(view, curve, "it diverges as n grows, since the expression is unbounded where paths run away.")
    if (few := curve.flips.too_few).any():
        counts = ", ".join(map(str, curve.flips.counted[few]))
        seen = (
            f"at {levels(view.n[few])} only {counts} of {curve.paths} paths differ where the expression jumps or "
            "begins to change. That is too few to measure the error, so its interval is only a bound."
        )
        yield _too_few(view, curve.paths, seen, float(curve.flips.probability[few].min()))


def _grows(view: View, curve: WeakCurve, found: Runaway) -> bool:
    """Whether the expression is far larger at the end of the runaway than before. A bounded one still converges."""
    equation, params = view.study.equation, curve.point.params
    if not curve.quantity.expression.free_symbols.isdisjoint(equation.quantities.rows):
        return True  # an observable cannot be followed along the runaway, so it may grow
    usual = pilot(equation, params).x
    x = np.tile(usual[0], (len(found.path), 1))
    x[:, list(equation.section.places) or slice(None)] = found.path
    with np.errstate(all="ignore"):
        values = equation.evaluated(
            [curve.quantity.expression], equation.values(params, curve.time, np.vstack([usual, x]))
        )
    sizes = np.nan_to_num(np.abs(values[:, 0]), posinf=np.inf)
    return bool(sizes[-2:].max() == np.inf or sizes[-2:].max() > EXPLOSION * sizes[:-2].max() > 0)
