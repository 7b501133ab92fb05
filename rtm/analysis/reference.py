"""The reference's own strong error.

Its halvings give an estimate, which is right if the reference converges to the solution. The witness, at a distance W
and with an error e of its own, bounds that: by the triangle inequality the error lies between W − e and W + e.
What all of these can miss is looked for too. Without an audit the error is unknown, unless that search finds a fault.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rtm.analysis.blind_spots import BlindSpots
from rtm.analysis.differences import Difference
from rtm.analysis.halvings import Halvings, Twin
from rtm.analysis.point_statistics import PointStatistics, over_time
from rtm.expression.evaluate import EPSILON
from rtm.scheme.cell import EXACT
from rtm.theory.reference import SAFE, stiffness

UNCERTAINTY = 2.0  # the factor to which halvings give an error, on the studies whose truth is known
FAR_FROM_ORIGIN = 1e-6  # of a state's size: one that moves less has lost that many of its digits
SLIGHT = 1e-3  # of the solution's motion: a lower bound under this does not make an unknown error known
_SMALLER_KIND = {"pathwise": "sup", "sup": "final"}  # an error of each kind is at least that of the next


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
    # By part, the share that points the way of the coarse twin. NaN if the halvings did not give the error.
    bias_share: np.ndarray | float = np.nan
    paths: int = 0  # of the audit, on which it was measured
    is_floor: bool = False  # a blind spot gave it, so no run of the audit shows it

    @property
    def error(self) -> float:
        return float(self.by_part[0])


def bounded(own: np.ndarray, apart: np.ndarray, witness: np.ndarray) -> np.ndarray:
    """Move the reference's `own` estimate into the range that the witness allows, where that has a finite error.

    The witness lies at the distance `apart`, and has the estimated error `witness`. Only what that error cannot
    explain, even at UNCERTAINTY times its size, moves the estimate.
    """
    useful = np.isfinite(apart) & np.isfinite(witness)
    least = np.where(apart > UNCERTAINTY * witness, apart - witness, 0)
    allowed = np.where(own <= apart + UNCERTAINTY * witness, np.fmax(own, least), apart + witness)
    return np.where(useful, allowed, own)


def _raised(errors: np.ndarray, floor: np.ndarray, slight: np.ndarray | float) -> np.ndarray:
    """The larger of each error and its floor. An unknown error stays unknown unless its floor is above `slight`."""
    return np.where(np.isnan(errors) & (floor <= slight), np.nan, np.fmax(errors, floor))


def _with_floor_of(states: Estimate, found: Estimate) -> Estimate:
    """An estimate that has observables too. If a blind spot spoils the `states`, the observables' error is unknown."""
    if not states.is_floor:
        return replace(found, far=states.far)
    by_part = np.append(states.by_part, np.full(len(found.by_part) - len(states.by_part), np.nan))
    return replace(states, by_part=by_part, by_time=found.by_time, witness=found.witness)


class ReferenceErrorEstimator:
    """Estimates the reference's error for one parameter combination and one p, which is a position in `stats.ps`.

    For an ExtendedView, `of_states` is the estimator of the states alone, which looks for the blind spots.
    """

    def __init__(self, stats: PointStatistics, p: int, of_states: "ReferenceErrorEstimator | None" = None) -> None:
        self.stats, self.p, self.of_states = stats, p, of_states
        self.power = stats.ps[p]
        self.study = stats.view.study
        self.motion = stats.motion(p)
        self.blind_spots: BlindSpots = (
            of_states.blind_spots if of_states else BlindSpots(stats, self.power, self.motion)
        )
        self._estimates: dict[str, Estimate] = {}

    def estimate(self, kind: str) -> Estimate:
        """The reference's error of this kind. It is at least that of any state, and of any smaller kind."""
        if kind not in self._estimates:
            with np.errstate(all="ignore"):
                found = self._measured(kind)
            by_part = found.by_part.copy()
            if kind in _SMALLER_KIND:
                by_part = np.maximum(by_part, np.nan_to_num(self.estimate(_SMALLER_KIND[kind]).by_part, posinf=np.inf))
            by_part[0] = by_part[0] if np.isnan(by_part).all() else np.nanmax(by_part)
            by_time = found.by_time if kind == "final" else np.minimum(found.by_time, by_part[0])
            self._estimates[kind] = replace(found, by_part=by_part, by_time=by_time)
        return self._estimates[kind]

    def _measured(self, kind: str) -> Estimate:
        """The reference's error from the audit, or else unknown, raised to the blind spots' floors."""
        times, states = self.stats.view.paths["reference"].shape[-2:]
        if self.study.reference_scheme == EXACT:
            return Estimate(np.zeros(1 + states), np.zeros(times))
        unknown = Estimate(np.full(1 + states, np.nan), np.full(times, np.nan))
        found = self._from_audit(kind) if self.stats.audit_runs else unknown
        if self.of_states:
            return _with_floor_of(self.of_states.estimate(kind), found)
        slight = SLIGHT * self.motion
        witnessed = UNCERTAINTY * found.witness[0] < self.motion[0]  # so that it would show a lost drift
        for floor, cause, steps in self.blind_spots.floors(witnessed):
            by_part, by_time = over_time(floor, kind, 0), floor[:-1, 0]
            so_far = np.where(np.isnan(found.by_part), slight, found.by_part)
            if (by_part > UNCERTAINTY * so_far).any():
                errors = _raised(found.by_part, by_part, slight), _raised(found.by_time, by_time, slight[0])
                found = Estimate(*errors, found.order, found.witness, cause, steps, paths=found.paths, is_floor=True)
        size = np.abs(self.stats.sample).max(axis=(0, 1), initial=0) * EPSILON
        # Roundings add up at random; but one way once steps are too small to count, and then halvings do not shrink.
        roundings = self.study.reference_n ** (1 if found.order < 1 / 2 else 1 / 2)
        rounded = (found.by_part[1:] < size * roundings) & (found.by_part[1:] > size / 2)
        far = rounded & (self.motion[1:] < FAR_FROM_ORIGIN * size / EPSILON)
        return replace(found, far=tuple(self.stats.view.labels("state")[far]))

    def _twin(self) -> Twin | None:
        """The coarse twin; None if it is missing, or is farther from the reference than the solution moves."""
        size = np.exp(self.stats.log_errors(["reference_coarse"], self.p)[0])
        is_sound = over_time(size, "sup", 0)[0] < self.motion[0]
        return Twin(size, self.study.reference_n / self.study.coarse_n) if is_sound else None

    @cached_property
    def _audit(self) -> tuple[Halvings, Halvings, np.ndarray]:
        """The halvings of the reference and of the witness, and the distance between the two by (time, part)."""
        assert self.stats.audit_runs
        runs, steps, weights = self.stats.audit_runs
        own = Halvings(runs[0], steps, weights, self.power, self._twin())
        witness = Halvings(runs[1], steps, weights, self.power)
        return own, witness, Difference.between(runs[0, 0], runs[1, 0], weights).size(self.power)

    def _by_chance(self, halvings: Halvings, kind: str) -> np.ndarray:
        """By part, whether the two finest runs agree by chance, although the coarsest is stable."""
        assert self.stats.audit_runs
        agree = halvings.agree_by_chance(kind)
        coarsest = self.stats.audit_runs.steps[-1]
        return agree & (agree.any() and stiffness(self.study.equation, self.stats.point.params, coarsest)[0] < SAFE)

    def _from_audit(self, kind: str) -> Estimate:
        """The estimate from the reference's halvings, bounded by the witness."""
        *halvings, apart = self._audit
        own, witness = (each.extrapolated(kind, self._by_chance(each, kind)) for each in halvings)
        errors = own.error, apart, witness.error
        by_part = bounded(*(over_time(e, kind, 0) for e in errors))
        by_time = bounded(*(e[:-1, 0] for e in errors))
        may_outrank = self.study.rule(self.study.reference_scheme).may_outrank
        return Estimate(
            by_part,
            by_time,
            order=own.order if may_outrank else min(own.order, 1.0),
            witness=over_time(witness.error, kind, 0),
            cause=self.blind_spots.cause,
            bias_share=np.where(by_part > UNCERTAINTY * over_time(own.error, kind, 0), np.nan, own.bias_share),
            paths=len(halvings[0].differences[0].weights),
        )
