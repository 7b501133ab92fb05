"""Faults of a reference that no comparison of runs shows, since all of the runs share them. Each is looked for in the
equation, and gives a floor under the reference's error."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtm.analysis import taming
from rtm.analysis.norms import distance, norm
from rtm.analysis.point_statistics import PointStatistics
from rtm.model.equation import DENSE, TIME
from rtm.scheme.rule import Rule
from rtm.theory.facts import tames
from rtm.theory.hypotheses import poles
from rtm.theory.pilot import pilot
from rtm.theory.switches import landmarks
from rtm.theory.taming import percent, share_lost

FROZEN = 0.1  # the share of its drift that a reference must lose for that to be named as the cause
OFFSETS = 2.0 ** -np.arange(4, 44, 0.25)  # from a landmark, in the reference's steps
IRREGULAR = np.arange(1, 513) * (5**0.5 - 1) / 2 % 1  # times, as shares of T: multiples of the golden ratio
STEPS_IN_PULSE = 16  # advised for a reference, within the half-width of a pulse that it passes over
ALIASED = 16  # the diffusion is aliased if its squared change within steps is this many times that between them
ALIASED_REFINEMENT = 64  # how many times its steps are advised for a reference whose diffusion is aliased
DAMPED = 0.5  # the share of an oscillation that must be lost between two stored times for the loss to count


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
        self.step = self.equation.horizon / self.cell.n

    def floors(self, witnessed: bool) -> Iterator[Floor]:
        """Yield a floor for each fault that may be present.

        `witnessed` says that the audit's witness works. It would have shown a lost drift or a damped oscillation, so
        those two are then not looked for.
        """
        for time in sorted(set(landmarks(self.equation, self.params)) - set(poles(self.equation, self.params))):
            yield from self._pulses(time)
        if self._diffusion_depends_on_time:
            yield from self._aliased()
        if not witnessed and self.lost_drift:
            yield self._frozen()
        if not witnessed and self._rule.is_implicit:
            yield self._damped()

    @property
    def _rule(self) -> Rule:
        return self.study.rule(self.cell.scheme)

    @cached_property
    def lost_drift(self) -> str:
        """A clause for a warning, if the reference's taming removes much of the drift; otherwise an empty string."""
        if not tames(self._rule) or (share := share_lost(self.equation, self._rule, self.cell)) < FROZEN:
            return ""
        return f"its taming depends on the units, and in these it removes {percent(share)} of the drift"

    @cached_property
    def _diffusion_depends_on_time(self) -> bool:
        return any(entry.has(TIME) for entry in self.equation.rho)

    def _at_all_times(self, by_part: np.ndarray, since: float = 0.0) -> np.ndarray:
        """An error by (time, part) that is `by_part` after the time `since`, and zero until then."""
        return np.append(self.stats.view.labels("time") > since, True)[:, None] * np.nan_to_num(by_part)

    def _selected(self, by_state: np.ndarray) -> np.ndarray:
        """Turn a value for each of the model's states into one by part, for the states that the dataset selects."""
        values = by_state[self.stats.view.state_places]
        return np.append(norm(values[None]), values)

    def _variance(self, t: np.ndarray, held: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Σ_k (ρ_k(t) − ρ_k(held))² by (..., state): the rate at which holding ρ fixed adds to the squared error."""
        now, then = (self.equation.rho_at(self.params, each, x) for each in (t, held))
        return self.equation.by_state(np.nan_to_num((now - then) ** 2, posinf=0))

    def _pulses(self, time: float) -> Iterator[Floor]:
        """Yield what the drift and the noise deliver in a small part of a step at the landmark `time`, which no grid
        would meet.
        """
        horizon, paths = self.equation.horizon, pilot(self.equation, self.params)
        t = np.clip(time + np.multiply.outer([-1, 1], OFFSETS) * self.step, 0, horizon)  # by (side, offset)
        x = paths.x[paths.t <= time][-1]
        mu = self.equation.drift_at(self.params, t, x)
        excesses = [("drift", np.nan_to_num(mu - mu[:, :1], posinf=0, neginf=0), 1.0)]
        if self._diffusion_depends_on_time:
            excesses.append(("diffusion", self._variance(t, t[:, :1], x), 0.5))
        for name, excess, power in excesses:
            pieces = ((excess[:, 1:] + excess[:, :-1]) / 2 * np.abs(np.diff(t))[..., None]).sum(axis=0)
            width = OFFSETS[np.abs(pieces).max(axis=1).argmax()] * self.step
            cause = f"its steps pass over a pulse in the {name} at t = {time:.6g}, about {2 * width:.1g} long"
            missed = self._selected(np.abs(pieces.sum(axis=0)) ** power)
            yield Floor(self._at_all_times(missed, time), cause, STEPS_IN_PULSE * horizon / width)

    def _aliased(self) -> Iterator[Floor]:
        """Yield a floor if the diffusion changes within steps, and yet looks the same on every grid.

        That can happen since no scheme randomizes the diffusion's time.
        """
        t, x = IRREGULAR * self.equation.horizon, pilot(self.equation, self.params).centre
        held, coarse = (np.floor(t / step) * step for step in (self.step, 2 * self.step))
        missed, seen = (self._variance(*times, x).mean(axis=0) for times in ((t, held), (held, coarse)))
        if (blind := missed > ALIASED * seen).any():
            error = self._selected(np.sqrt(missed * blind * self.equation.horizon))
            cause = "the diffusion varies in step with its grid"
            yield Floor(self._at_all_times(error), cause, ALIASED_REFINEMENT * self.cell.n)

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

    def _damped(self) -> Floor:
        """The floor from an oscillation that is too fast for an implicit scheme, which damps it on all grids alike."""
        steps = self.cell.n
        paths = pilot(self.equation, self.params)
        interval = 1 / self.study.times  # between stored times, as a share of T
        some = np.linspace(0, len(paths.t) - 1, 16 if self.equation.size <= DENSE else 1).astype(int)
        z = self.equation.rates(self.params, paths.t[some], paths.x[some]) * self.equation.horizon + 0j
        kept_by_equation = np.exp(np.minimum(z.real * interval, 0))
        kept_by_scheme = np.abs(1 - z / steps) ** -(steps * interval)
        lost = float(np.median(np.maximum(kept_by_equation - kept_by_scheme, 0).max(axis=1)))
        error = self.motion * lost if lost > DAMPED else np.zeros_like(self.motion)
        cause = "its implicit steps damp away an oscillation that is too fast for them"
        return Floor(self._at_all_times(error), cause, 8 * float(np.abs(z.imag).max()) ** 2)
