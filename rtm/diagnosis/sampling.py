"""Warnings about intervals that the paths cannot support: too few of them, or a tail too heavy."""

import math
from collections.abc import Iterator

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve
from rtm.analysis.tails import ENOUGH_IF_WILD, FEW_CARRIERS, Tail, paths_needed
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import Concern, doubled, levels, use

FEW_PATHS = 100
AFFORDABLE = 10**6  # paths
TAME_SPREAD = 1.2
_MEANINGLESS = fit.UNFINISHED, fit.DIVERGED, fit.EXPLODED, fit.ROUNDING, fit.NOT_FINITE, fit.OUTSIDE, fit.BELOW_DIVERGED


def _is_random(view: View) -> bool:
    equation = view.study.equation
    return (
        equation.noise_class != "none" or bool(equation.draws) or any(r.draws_tau for r in view.study.stepped.values())
    )


def _heavy(view: View, tail: Tail, heavy: np.ndarray, paths: int, p: float, what: str) -> Iterator[Concern]:
    """`paths` are those behind one mean. The spread of log e^p grows as p, and for a lognormal solution as √T."""
    if not heavy.any():
        return
    spread, carriers = float(np.median(tail.spread[heavy])), float(tail.carriers[heavy].min())
    seen = (
        f"{what} has a heavy tail: about {carriers:.0f} of {paths} paths carry it, and rarer ones may carry more. "
        "It and its interval may be too small."
    )
    needed = max(paths_needed(spread), ENOUGH_IF_WILD, 8 * paths, 10 * FEW_CARRIERS * paths / carriers)
    if needed <= max(AFFORDABLE, 8 * paths):
        mend = use({"paths": doubled(view.study.paths, needed / paths)})
    elif p > 1 and spread / p < 1.5 * TAME_SPREAD:
        mend = f"No affordable number of paths would do; use `--p {max(1, math.floor(p * TAME_SPREAD / spread))}`"
    else:
        horizon = view.layout.horizon * min(0.25, (TAME_SPREAD / 2 / max(spread, 1)) ** 2)
        settings = {"model.T": f"{horizon:.1g}", "paths": doubled(view.study.paths, 8)}
        mend = use(settings, "No affordable number of paths would do; the tail is lighter over a shorter time, as with")
    yield Concern.of("heavy_tail", seen, mend, needed)


def _meaningful(found: fit.Fit) -> np.ndarray:
    return ~np.isin(found.left_out, _MEANINGLESS)


def few_paths(view: View, paths: int, enough: int) -> Iterator[Concern]:
    if _is_random(view) and 0 < paths < FEW_PATHS:
        yield Concern.of("few_paths", f"with only {paths} paths the intervals are rough.", use({"paths": enough}))


def of_study(view: View, curve: Curve) -> Iterator[Concern]:
    yield from few_paths(view, curve.paths, 4 * FEW_PATHS)


def of_curve(view: View, curve: Curve) -> Iterator[Concern]:
    heavy = curve.tail.is_heavy & _meaningful(curve.fit)
    yield from _heavy(view, curve.tail, heavy, curve.paths, curve.p, f"at {levels(view.n[heavy])} the error")


def of_split(view: View, curve: Curve, dimension: str) -> Iterator[Concern]:
    """Among many times or seeds a few look heavy by chance, so there it takes a quarter of them."""
    split, labels = curve.splits[dimension], view.labels(dimension)
    paths = split.paths
    yield from few_paths(view, paths, 4 * FEW_PATHS) if paths < FEW_PATHS <= curve.paths else ()
    heavy = split.tail.is_heavy & _meaningful(curve.fit)[:, None] & ~split.rounding
    heavy &= dimension == "state" or (heavy.mean(axis=1, keepdims=True) > 0.25)
    which = labels[heavy.any(axis=0)]
    where = (
        f"of {', '.join(which[:4])}{', ...' * (len(which) > 4)}"
        if dimension == "state"
        else f"at {len(which)} {dimension}(s)"
    )
    yield from _heavy(
        view, split.tail, heavy, paths, curve.p, f"at {levels(view.n[heavy.any(axis=1)])} the error {where}"
    )


def of_moments(view: View, curve: Curve) -> Iterator[Concern]:
    heavy = curve.moment_tail.is_heavy
    yield from _heavy(view, curve.moment_tail, heavy, curve.paths, curve.p, "the solution's moment")


def of_weak(view: View, curve: WeakCurve) -> Iterator[Concern]:
    heavy = curve.tail.is_heavy & _meaningful(curve.fit)
    yield from _heavy(view, curve.tail, heavy, curve.paths, 1, f"at {levels(view.n[heavy])} the error")
