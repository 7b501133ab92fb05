"""Warnings about intervals that the paths cannot support: too few of them, or a tail too heavy."""

import math
from collections.abc import Iterator

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve
from rtm.analysis.tails import ENOUGH_IF_WILD, FEW_CARRIERS, Tail, paths_needed
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import WIDESPREAD, Advice, Diagnostic, abridged, doubled, levels, use

FEW_PATHS = 100  # with fewer, the intervals are rough
ADVISED_PATHS = 4 * FEW_PATHS  # for a study that has too few
AFFORDABLE_PATHS = 10**6  # above this, a lower p or a shorter time is advised, rather than more paths
PATH_GROWTH = 8  # the least factor by which the paths are advised to grow for a heavy tail; it is always affordable
TAME_SPREAD = 1.2  # the spread of log e^p that advice aims at
MOST_SPREAD_AT_P1 = 1.5 * TAME_SPREAD  # a lower p is advised only if p = 1 would bring the spread under this
_MEANINGLESS = (
    fit.UNFINISHED,
    fit.DIVERGED,
    fit.EXPLODED,
    fit.ROUNDING,
    fit.NOT_FINITE,
    fit.OUTSIDE,
    fit.BELOW_DIVERGED,
    fit.TOO_FEW,
)


def _is_random(view: View) -> bool:
    """Whether paths can differ at all: by noise, by the model's own draws, or by a randomized scheme."""
    equation = view.study.equation
    if equation.noise_class != "none" or equation.draws:
        return True
    return any(rule.draws_tau for rule in view.study.stepped.values())


def _heavy_tail(view: View, tail: Tail, heavy: np.ndarray, paths: int, p: float, what: str) -> Iterator[Diagnostic]:
    """Yield `heavy_tail` if any entry of `tail` is marked in `heavy`. `what` names the statistic, and `paths` are those
    behind one mean.

    The advice rests on this: the spread of log e^p grows as p, and for a lognormal solution as √T.
    """
    if not heavy.any():
        return
    spread, carriers = float(np.median(tail.spread[heavy])), float(tail.carriers[heavy].min())
    seen = (
        f"{what} has a heavy tail: about {carriers:.0f} of {paths} paths carry it, and rarer ones may carry more. "
        "It and its interval may be too small."
    )
    needed = max(paths_needed(spread), ENOUGH_IF_WILD, PATH_GROWTH * paths, 10 * FEW_CARRIERS * paths / carriers)
    if needed <= max(AFFORDABLE_PATHS, PATH_GROWTH * paths):
        mend = use({"paths": doubled(view.study.paths, needed / paths)})
    elif p > 1 and spread / p < MOST_SPREAD_AT_P1:
        lower_p = max(1, math.floor(p * TAME_SPREAD / spread))
        mend = Advice("No affordable number of paths would do; use", options=["--p", str(lower_p)])
    else:
        horizon = view.layout.horizon * min(0.25, (TAME_SPREAD / 2 / max(spread, 1)) ** 2)
        settings = {"model.T": f"{horizon:.1g}", "paths": doubled(view.study.paths, PATH_GROWTH)}
        mend = use(settings, "No affordable number of paths would do; the tail is lighter over a shorter time, as with")
    yield Diagnostic.from_text("heavy_tail", seen, mend, needed)


def meaningful(found: fit.Fit) -> np.ndarray:
    """Whether each level has an error whose tail is worth a warning."""
    return ~np.isin(found.left_out, _MEANINGLESS)


def _few_paths(view: View, paths: int) -> Iterator[Diagnostic]:
    if _is_random(view) and 0 < paths < FEW_PATHS:
        seen = f"with only {paths} paths the intervals are rough."
        yield Diagnostic.from_text("few_paths", seen, use({"paths": ADVISED_PATHS}))


def check_path_count(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `few_paths` if all the seeds together have too few."""
    yield from _few_paths(view, curve.paths)


def check_tail(view: View, curve: Curve) -> Iterator[Diagnostic]:
    heavy = curve.tail.is_heavy & meaningful(curve.fit)
    yield from _heavy_tail(view, curve.tail, heavy, curve.paths, curve.p, f"at {levels(view.n[heavy])} the error")


def check_split(view: View, curve: Curve, dimension: str) -> Iterator[Diagnostic]:
    """Yield `few_paths` and `heavy_tail`, where they hold for the errors by state, time or seed.

    Among many times or seeds a few look heavy by chance, so there it takes a quarter of them.
    """
    split = curve.splits[dimension]
    if split.paths < FEW_PATHS <= curve.paths:
        yield from _few_paths(view, split.paths)
    judged = np.array(list(map(meaningful, split.fits or [curve.fit]))).T
    heavy = split.tail.is_heavy & judged & ~split.rounding
    has_names = dimension in ("state", "observable")
    if not has_names:
        heavy &= heavy.mean(axis=1, keepdims=True) > WIDESPREAD
    which = view.labels(dimension)[heavy.any(axis=0)]
    where = f"of {abridged(which.tolist())}" if has_names else f"at {len(which)} {dimension}(s)"
    what = f"at {levels(view.n[heavy.any(axis=1)])} the error {where}"
    yield from _heavy_tail(view, split.tail, heavy, split.paths, curve.p, what)


def check_moments(view: View, curve: Curve) -> Iterator[Diagnostic]:
    heavy = curve.moment_tail.is_heavy
    yield from _heavy_tail(view, curve.moment_tail, heavy, curve.paths, curve.p, "the solution's moment")


def check_weak_tail(view: View, curve: WeakCurve) -> Iterator[Diagnostic]:
    heavy = curve.tail.is_heavy & meaningful(curve.fit)
    yield from _heavy_tail(view, curve.tail, heavy, curve.paths, 1, f"at {levels(view.n[heavy])} the error")
