"""The reference's own error.

Its halvings give an estimate, which is right if the reference converges to the solution. The witness, at a distance W
and with an estimate e of its own, bounds that: by the triangle inequality the error lies between W − e and W + e.
What all of these can miss is looked for in the equation. That is all there is to go by in a store with no audit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from rtm.analysis.blind_spots import BlindSpots
from rtm.analysis.jackknife import interval, means
from rtm.analysis.norms import distance, lp
from rtm.analysis.point_statistics import PointStatistics, over_time
from rtm.expression.evaluate import EPSILON
from rtm.scheme.cell import EXACT
from rtm.theory.reference import SAFE, UNSTABLE, stiffness

HIGHEST_ORDER = 1.5  # the most that is read from the halvings
# The most that a halving is taken to leave of the error. A bias, whose differences are all but proportional, is
# measured well enough to go nearer 1.
SLOWEST, SLOWEST_BIAS, PROPORTIONAL = 0.8, 0.95, 0.95
CHANCE = 0.1  # of the difference before: no order leaves so little
NOISE = 0.35  # 2.5 standard errors of log q, or of c, from 64 paths
FAR_FROM_ORIGIN = 1e-6  # of a state's size: one that moves less has lost that many of its digits
# Beside a reference of higher order, the witness's distance is all its own error, which is known only to this factor.
OUTRANKED = 2.0
SLIGHT = 1e-3  # of the solution's motion: a lower bound under this does not make an unknown error known
WITNESS_WORKS = 0.5  # of the solution's motion: a witness whose own error is smaller would show a lost drift
FLOOR_MARGIN = 2  # how many times the estimate a blind spot's floor must be, to be named as the cause
Size = Callable[[np.ndarray], np.ndarray]  # of a difference (path, time, state)


@dataclass(frozen=True)
class Estimate:
    """The estimated error of the reference, for one p and kind. NaN stands for unknown."""

    by_part: np.ndarray  # the norm, then each state
    by_time: np.ndarray
    order: float = 1.0  # at which it falls with reference.n
    witness: np.ndarray = field(default_factory=lambda: np.array([np.nan]))  # the witness's own error, by part
    cause: str = ""  # if it is more than too few steps
    steps_needed: float = 0.0  # if the cause tells
    far: tuple[str, ...] = ()  # states so far from the origin that their error is rounding, which more steps add to

    @property
    def error(self) -> float:
        return float(self.by_part[0])


def _finite(*runs: np.ndarray) -> list[np.ndarray]:
    """The paths that are finite in all the runs, unless that is under half of them."""
    kept = np.all([np.isfinite(run).all(axis=(1, 2)) for run in runs], axis=0)
    return [run[kept] if 2 * kept.sum() >= len(kept) else run for run in runs]


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The correlation, about zero, of two differences (path, time, state): by part, over paths and times."""
    scale = np.maximum(np.abs(a).max(axis=(0, 1)), 1e-300)
    a, b = a / scale, b / scale
    weights = (scale / scale.max()) ** 2

    def inner(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        by_state = (u * v).sum(axis=(0, 1))
        return np.append(by_state @ weights, by_state)

    return np.nan_to_num(inner(a, b) / np.sqrt(inner(a, a) * inner(b, b)))


def _extrapolated(
    runs: np.ndarray, steps: tuple[int, ...], size: Size, when: slice, euler: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The finest run's error over its distance from the next, and the order, both by part.

    The error is the sum of all further differences. If each is q times the one before, and neighbours have the
    correlation c, that sum is q/√(1 − q²)·√((1 + cq)/(1 − cq)) times the last: q/(1 − q) for a bias. Euler's own
    fluctuations have q² = ½ and c = 0, which are taken as they stand if the paths do not contradict them.
    """
    ratio = steps[0] / steps[1]
    if len(steps) < 3:
        q, c = np.array([ratio**-0.5]), np.zeros(1)
    else:
        fine, middle, coarse = _finite(*runs)
        c = _correlation((fine - middle)[:, when], (middle - coarse)[:, when])
        q = np.nan_to_num(size(fine - middle) / size(middle - coarse), nan=1 / ratio)
        usual = euler & (np.abs(np.log(q * ratio**0.5)) < NOISE) & (np.abs(c) < NOISE)
        q, c = np.where(usual, ratio**-0.5, q), np.where(usual, 0.0, c)
        q = np.clip(q, ratio**-HIGHEST_ORDER, np.where(c > PROPORTIONAL, SLOWEST_BIAS, SLOWEST))
    return q / np.sqrt(1 - q**2) * np.sqrt((1 + c * q) / (1 - c * q)), -np.log(q) / np.log(ratio)


def _bounded(own: np.ndarray, apart: np.ndarray, witness: np.ndarray, margin: float = 1.0) -> np.ndarray:
    """Move the reference's `own` estimate into the range from W − margin·e to W + e, where both W and e are finite.

    W is `apart`, the distance between the reference and the witness, and e is `witness`, the witness's own error.
    """
    useful = np.isfinite(apart) & np.isfinite(witness)
    return np.where(useful, np.fmin(np.fmax(own, apart - margin * witness), apart + witness), own)


def _raised(errors: np.ndarray, floor: np.ndarray, slight: np.ndarray | float) -> np.ndarray:
    """The larger of each error and its floor. An unknown error stays unknown unless its floor is above `slight`."""
    return np.where(np.isnan(errors) & (floor <= slight), np.nan, np.fmax(errors, floor))


class ReferenceErrorEstimator:
    """Estimates the reference's error for one parameter combination and one p, which is a position in `stats.ps`."""

    def __init__(self, stats: PointStatistics, p: int) -> None:
        self.stats, self.p = stats, p
        self.power = stats.ps[p]
        self.study = stats.view.study
        self.equation, self.params = self.study.equation, stats.point.params
        self.motion = stats.motion(p)
        self.blind_spots = BlindSpots(stats, self.power, self.motion)

    def estimate(self, kind: str) -> Estimate:
        """The reference's strong error, from the audit or else unknown, raised to the blind spots' floors."""
        times, states = self.stats.view.paths["reference"].shape[-2:]
        if self.study.reference_scheme == EXACT:
            return Estimate(np.zeros(1 + states), np.zeros(times))
        with np.errstate(all="ignore"):
            unknown = Estimate(np.full(1 + states, np.nan), np.full(times, np.nan))
            found = unknown if self._runs is None else self._from_audit(self._runs, kind)
            slight = SLIGHT * self.motion
            witnessed = found.witness[0] < WITNESS_WORKS * self.motion[0]
            for floor, cause, steps in self.blind_spots.floors(witnessed):
                by_part, by_time = over_time(floor, kind, 0), floor[:-1, 0]
                so_far = np.where(np.isnan(found.by_part), slight, found.by_part)
                if (by_part > FLOOR_MARGIN * so_far).any():
                    errors = _raised(found.by_part, by_part, slight), _raised(found.by_time, by_time, slight[0])
                    found = Estimate(*errors, found.order, found.witness, cause, steps)
            size = np.abs(self.stats.sample).max(axis=(0, 1), initial=0) * EPSILON
            rounded = (found.by_part[1:] < size * self.study.reference_n**0.5) & (found.by_part[1:] > size / 2)
            far = rounded & (self.motion[1:] < FAR_FROM_ORIGIN * size / EPSILON)
        return replace(found, far=tuple(self.stats.view.labels("state")[far]))

    @cached_property
    def _runs(self) -> np.ndarray | None:
        """The audit's paths by (reference or witness, halving, path, time, state); None without a witness."""
        runs = self.stats.audit_runs
        return runs if runs is not None and runs.shape[:2] >= (2, 2) else None

    @property
    def _outranks(self) -> bool:
        """Whether the reference may be of higher order than its witness."""
        return self.study.rule(self.study.reference_scheme).may_outrank

    @cached_property
    def _steps(self) -> tuple[int, ...]:
        return tuple(self.stats.view.labels("audit-n").tolist())

    def _by_halving(self, runs: np.ndarray, kind: str) -> tuple[np.ndarray, float]:
        """One scheme's error by (time, part), and its order."""

        def size(difference: np.ndarray) -> np.ndarray:
            return over_time(distance(difference, self.power), kind, 0)

        when = slice(-1, None) if kind == "final" else slice(None)
        euler = self.study.rule(self.study.reference_scheme).omits_milstein_term(self.equation)
        factor, order = _extrapolated(runs, self._steps, size, when, euler)
        fine, *coarse = (distance(np.subtract(*_finite(*pair)), self.power) for pair in pairwise(runs))
        errors = factor * fine
        # Two grids can agree by chance, as when a jump falls next to a point of both; or the third can be unstable.
        if coarse:
            chance = over_time(fine, kind, 0) < CHANCE * over_time(coarse[0], kind, 0)
            if chance.any():
                stable = stiffness(self.equation, self.params, self._steps[2])[0] < SAFE
                errors = np.where(stable & chance & np.isfinite(coarse[0]), coarse[0] / 2, errors)
        return errors, min(float(order[0]), HIGHEST_ORDER if self._outranks else 1.0)

    def _from_audit(self, runs: np.ndarray, kind: str) -> Estimate:
        """The estimate from the reference's halvings, bounded by the witness."""
        (own, order), (witness, _) = (self._by_halving(each, kind) for each in runs)
        apart = distance(np.subtract(*_finite(*runs[:, 0])), self.power)
        errors = own, apart, witness
        bounded = partial(_bounded, margin=OUTRANKED if self._outranks else 1.0)
        by_part = bounded(*(over_time(e, kind, 0) for e in errors))
        by_time = bounded(*(e[:-1, 0] for e in errors))
        return Estimate(by_part, by_time, order, over_time(witness, kind, 0), self.blind_spots.cause)

    def _twin_divisor(self, runs: np.ndarray) -> float:
        """The weak difference between the coarse twin and the reference, as a multiple of the reference's weak error.

        That is g − 1 if the twin's error is g times the reference's, and g follows from the order that the halvings
        measured. The fluctuations that hold a randomized scheme or Euler below order 1 have no mean, so the weak order
        of those is taken as at least 1. A twin that is unstable says nothing, and gives NaN.
        """
        study, scheme = self.study, self.study.rule(self.study.reference_scheme)
        twin, own = (stiffness(self.equation, self.params, n)[1] for n in (study.coarse_n, study.reference_n))
        if not scheme.is_implicit and own < UNSTABLE < twin:
            return np.nan
        _, order = self._by_halving(runs[0], "final")
        if scheme.draws_tau or scheme.omits_milstein_term(self.equation):
            order = max(order, 1.0)
        return (study.reference_n / study.coarse_n) ** order - 1

    def weak(self, expression: int) -> float:
        """The part of the reference's weak error that is beyond doubt, and no more than its mean absolute error.

        It is NaN without an audit.
        """
        stats = self.stats
        if self.study.reference_scheme == EXACT or not stats.paths or stats.observable is None:
            return 0.0
        if self._runs is None:
            return np.nan

        def beyond_doubt(sums: np.ndarray, count: np.ndarray) -> float:
            found = interval(means(sums, count), count)
            return float(np.nanmax([found.low, -found.high, 0.0]))

        with np.errstate(all="ignore"):
            twin = stats.each(["reference_coarse"], "weak")[0, :, expression]
            least = beyond_doubt(twin, stats.count) / self._twin_divisor(self._runs)
            runs = stats.observable(self._runs[..., -1, :])[..., expression, None, None]
            # Each scheme's error, as a multiple of the difference that one halving makes to it.
            own, theirs = (
                _extrapolated(each, self._steps, lambda d: distance(d, 1)[0], slice(None))[0][0] for each in runs
            )
            halved, apart, witness = (
                np.subtract(*_finite(*pair)).ravel() for pair in (runs[0, :2], runs[:, 0], runs[1, :2])
            )
            margin = OUTRANKED if self._outranks else 1.0
            witness_at_most = abs(witness.mean()) + 2 * witness.std() / np.sqrt(len(witness))
            shown = beyond_doubt(apart, np.ones(len(apart))) - margin * theirs * witness_at_most
            bias = own * beyond_doubt(halved, np.ones(len(halved)))
            most = _bounded(own * lp(np.abs(halved), 1), lp(np.abs(apart), 1), theirs * lp(np.abs(witness), 1))
            return float(np.fmin(np.nanmax([least, shown, bias]), most))
