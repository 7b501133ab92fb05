"""Counts of the paths that go where no solution does: out of the model's `domain`, or across a pole of its equation."""

from typing import NamedTuple

import numpy as np

from rtm.model.definition import Model, equation_of
from rtm.theory.poles import Divisor, blows_up, changes_side, divisors, with_poles


class Departures(NamedTuple):
    """Numbers of paths. A state that is not finite is in none of them, since it counts as diverged."""

    paths: int = 0  # that are outside the domain at some time, or cross a pole
    outside: int = 0
    outside_at_start: int = 0
    across_pole: int = 0

    def plus(self, other: "Departures") -> "Departures":
        return Departures(*(mine + theirs for mine, theirs in zip(self, other)))


class DepartureCounter(NamedTuple):
    """Counts departures at one combination of parameters. It holds no SymPy, so it can be sent to a worker."""

    model: Model
    params: tuple[float, ...]
    poles: tuple[int, ...]  # positions among the equation's `divisors`
    times: np.ndarray  # the stored ones
    ticks: np.ndarray  # each of those times is ticks/`ticks_to_end` of T
    ticks_to_end: int

    def departures(self, x: np.ndarray, n: int) -> Departures:
        """The departures of paths by (path, time, state), which were solved in n steps.

        A stored time inside a step is passed over, since the scheme does not go on from its value there.
        """
        equation = equation_of(self.model)
        ends_a_step = self.ticks * n % self.ticks_to_end == 0
        t, x = self.times[ends_a_step], x if ends_a_step.all() else x[:, ends_a_step]
        if not x.size:
            return Departures()
        finite = np.isfinite(x).all(axis=-1)
        is_outside = finite & ~equation.is_inside(self.params, t, x)
        outside, crossed = is_outside.any(axis=1), np.zeros(len(x), bool)
        for position in self.poles:
            crossed |= self._crosses(divisors(equation)[position], t, x, finite & ~crossed[:, None])
        counts = outside | crossed, outside, is_outside[:, t == 0], crossed
        return Departures(*(int(each.sum()) for each in counts))

    def _crosses(self, divisor: Divisor, t: np.ndarray, x: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Whether each path crosses a pole of this divisor, between two times that are `usable`."""
        equation = equation_of(self.model)
        unmeasured = changes_side(equation, self.params, divisor, t, x) & usable[:, 1:] & usable[:, :-1]
        crossed = np.zeros(len(x), bool)
        while len(paths := np.flatnonzero(unmeasured.any(axis=1) & ~crossed)):
            k = unmeasured[paths].argmax(axis=1)
            unmeasured[paths, k] = False
            start, end = (np.column_stack([t[at], x[paths, at]]) for at in (k, k + 1))
            crossed[paths] = blows_up(equation, self.params, divisor, start, end)
        return crossed


def departure_counter(
    model: Model, params: tuple[float, ...], times: np.ndarray, ticks: int
) -> DepartureCounter | None:
    """The counter for these stored times, which are multiples of T/`ticks`; None if there is no domain and no pole."""
    equation = equation_of(model)
    poles = with_poles(equation, params)
    if not (poles or equation.domain):
        return None
    return DepartureCounter(model, params, poles, times, np.rint(times / equation.horizon * ticks).astype(int), ticks)
