"""Faults of a reference that no comparison of runs shows, since all of the runs share them. Each is looked for in the
equation, and gives a floor under the reference's error."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtm.analysis import taming
from rtm.analysis.norms import distance, norm
from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.time_error import STEPS_IN_PULSE, TimeError
from rtm.analysis.tolerances import MOST_SHIFT
from rtm.scheme.rule import Rule
from rtm.theory.cuts import holds_time, most_cuts
from rtm.theory.facts import tames
from rtm.theory.oscillation import DISTORTED, amplitude_error
from rtm.theory.pilot import pilot
from rtm.theory.reference import amplitude_change, keeping_oscillations, stiffness
from rtm.theory.relaxation import relaxation
from rtm.theory.taming import percent, share_lost


class Floor(NamedTuple):
    """A lower bound on the reference's error, with the fault that causes it."""

    error: np.ndarray  # by (time, part)
    cause: str
    steps_needed: float = 0.0  # if the cause tells


class BlindSpots:
    """Looks for the faults at one parameter combination and one p.

    `motion` is how far each part of the solution moves.
    """

    def __init__(self, stats: PointStatistics, p: float, motion: np.ndarray) -> None:
        self.stats, self.p, self.motion, self.study = stats, p, motion, stats.view.study
        self.equation, self.params = self.study.equation, stats.point.params
        self.cell = stats.point.cell(self.study.reference_scheme, self.study.reference_n)

    def floors(self, witnessed: bool) -> Iterator[Floor]:
        """Yield a floor for each fault that may be present.

        `witnessed` says that the audit's witness works. It would have shown a lost drift, or an oscillation that is
        heated or damped, so those are then not looked for.
        """
        if holds_time(self.equation) and most_cuts(self.equation):
            yield from self._unresolved
        if not witnessed and self.lost_drift:
            yield self._frozen()
        if not witnessed and self.lost_oscillation:
            yield self._distorted()
        if stiffness(self.equation, self.params, self.cell.n)[1] > 1:
            yield from self._relaxed()

    @property
    def _rule(self) -> Rule:
        return self.study.rule(self.cell.scheme)

    @cached_property
    def lost_drift(self) -> str:
        """A clause for a warning, if the reference's taming removes much of the drift; otherwise an empty string."""
        if not tames(self._rule) or (share := share_lost(self.equation, self._rule, self.cell)) < MOST_SHIFT:
            return ""
        return f"its taming depends on the units, and in these it removes {percent(share)} of the drift"

    @cached_property
    def lost_oscillation(self) -> str:
        """A clause for a warning, if the reference heats or damps an oscillation; otherwise an empty string."""
        share = amplitude_change(self.equation, self._rule, self.params, self.cell.n)
        if abs(share) <= DISTORTED:
            return ""
        return f"its steps {'heat' if share > 0 else 'damp away'} an oscillation that the equation keeps"

    @property
    def cause(self) -> str:
        """A clause for a warning, if the reference's scheme does not suit the equation; otherwise an empty string."""
        return self.lost_drift or self.lost_oscillation

    def _at_all_times(self, by_part: np.ndarray) -> np.ndarray:
        """An error by (time, part) that is `by_part` at every time after the start."""
        return np.append(self.stats.view.labels("time") > 0, True)[:, None] * np.nan_to_num(by_part)

    def _selected(self, by_state: np.ndarray) -> np.ndarray:
        """Turn a value for each of the model's states into one by part, for the states that the dataset selects."""
        values = by_state[self.stats.view.state_places]
        return np.append(norm(values[None]), values)

    def _by_time_and_part(self, error: np.ndarray) -> np.ndarray:
        """Turn an error by (stored time, state) into one by (time, part), for what the dataset selects."""
        view = self.stats.view
        times = np.rint(view.labels("time") / self.equation.horizon * self.study.times).astype(int)
        return distance(error[None, times][..., view.state_places], 1)

    @cached_property
    def _unresolved(self) -> list[Floor]:
        """The floor from what the steps miss of the coefficients' course in time, in a list; empty if they miss none.

        The steps that it asks for resolve each coefficient that has half of the error of some part.
        """
        view, sample = self.stats.view, self.stats.sample
        whole_paths = sample if view.has_all_states and view.has_all_times and len(sample) else None
        with np.errstate(all="ignore"):
            measurement = TimeError(self.equation, self._rule, self.cell, self.study.times, self.p, whole_paths)
            misses = [miss for miss in map(measurement.miss, (False, True)) if miss and miss.error.any()]
        if not misses:
            return []
        errors = [self._by_time_and_part(miss.error) for miss in misses]
        total = np.hypot.reduce(errors)
        cause = misses[int(np.argmax([error[-1, 0] for error in errors]))].cause
        steps = [miss.steps_needed for miss, error in zip(misses, errors) if (2 * error[-1] >= total[-1]).any()]
        return [Floor(total, cause, max(steps, default=0.0))]

    def _frozen(self) -> Floor:
        """The floor from a lost drift: the bias of the reference's taming, or if the stored times miss that, as in a
        pulse, a part of the motion lost.
        """
        ranges = self._selected(pilot(self.equation, self.params).scale)
        error = self._at_all_times(share_lost(self.equation, self._rule, self.cell) * ranges / 4)
        if taming.usable_paths(self.stats) and len(self.stats.sample):
            moved = distance(taming.reference_bias(self.stats), self.p)
            error = np.fmax(error, np.where(np.isfinite(moved), moved, 0))
        return Floor(error, self.lost_drift)

    def _distorted(self) -> Floor:
        """The floor from an oscillation that the steps heat or damp, as they may on all grids alike."""
        times = np.linspace(0, self.equation.horizon, self.study.times + 1)
        error = self._by_time_and_part(amplitude_error(self.equation, self._rule, self.cell, times))
        if amplitude_change(self.equation, self._rule, self.params, self.cell.n) > 0:
            error = np.fmin(error, self.motion)  # a nonlinear drift may stop the heating, and the paths show where
        steps = keeping_oscillations(self.equation, self._rule, self.params, self.cell.n)[1]
        return Floor(error, self.lost_oscillation, steps)

    def _relaxed(self) -> Iterator[Floor]:
        """Yield the floor from fluctuations that relax within a step. They need the steps of a pulse of that length."""
        error, rate = relaxation(self.equation, self.params, self.cell.n)
        steps = rate * self.equation.horizon  # one for each time of relaxation
        if steps > self.cell.n:
            cause = f"its steps miss fluctuations that relax in about {1 / rate:.1g}"
            yield Floor(self._at_all_times(self._selected(error)), cause, STEPS_IN_PULSE * steps)
