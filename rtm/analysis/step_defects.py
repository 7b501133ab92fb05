"""What single steps of the reference miss of the coefficients' course in time, with the state held still.

A step's sum of the drift, and the diffusion that it holds, are compared with integrals over the step. Those are taken
by Gauss's rule on panels that end at every cut, and that shrink geometrically towards each switch.

What the grid resolves is set apart. The halvings measure that, and better, since it may cancel against the error that
comes from the state's own motion.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import EPSILON, parts
from rtm.model.equation import Equation
from rtm.scheme.cell import Cell
from rtm.scheme.rule import Rule
from rtm.step.integral import integral
from rtm.theory.cuts import Cuts
from rtm.theory.switches import SAME_TIME
from rtm.theory.time_rule import time_rule

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)  # on a panel three times the last, a Gaussian is good to 10^-3
GRADING = 3.0 ** -np.arange(28)  # the ends of panels beside a switch, in steps, down to SAME_TIME
STENCIL = 5  # steps through whose sums a polynomial is laid: its degree is above the order of any shipped scheme
# A step does not resolve a coefficient that leaves its chord by this share of its change, in mean square. A jump
# leaves it by 1/12 at least.
BENT = 1 / 16
VALUES_AT_ONCE = 2**16  # of one sub-expression on one path, which bounds the memory


class Defects(NamedTuple):
    """What each of some steps misses. Each array is by (step, path, entry of the coefficient)."""

    missed: np.ndarray  # the integral less the step's sum; 0 where the step's error has no mean
    unexplained: np.ndarray  # the same, less what a polynomial through the sums of the nearest steps accounts for
    spread: np.ndarray  # the standard deviation of the step's error, signed alike in entries that move together
    mean_size: np.ndarray  # the mean absolute value of that error


class Coefficient:
    """The drift or the diffusion, with the rule by which one cell takes it."""

    def __init__(self, equation: Equation, rule: Rule, cell: Cell, is_noise: bool) -> None:
        self.name = "diffusion" if is_noise else "drift"
        self.equation, self.cell, self.is_noise = equation, cell, is_noise
        self.rule = time_rule(rule, is_noise)
        self.h = equation.horizon / cell.n
        self.drift = _left_to_quadrature(equation) if rule.integrates else equation.drift

    def at(self, steps: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The entries by (time, path, entry), from times counted in steps and states by (time, path, state).

        A time is rounded as the solver rounds it, which decides on which side of a switch it lies. What is not finite
        counts as 0.
        """
        equation = self.equation
        t = np.clip(steps * equation.horizon / self.cell.n, 0, equation.horizon)[:, None]
        if self.is_noise:
            values = equation.rho_at(self.cell.params, t, x)
        else:
            values = equation.by_rows(self.drift, equation.values(self.cell.params, t, x))
        return np.where(np.isfinite(values), values, 0)

    def panel_ends(self, steps: np.ndarray, cuts: Cuts, panels: int) -> np.ndarray:
        """The ends of the panels in these steps, counted in steps and ascending.

        Apart from the cuts, a step has about `panels`, with random ends so that no period is aliased.
        """
        slack = SAME_TIME * self.cell.n
        offsets = np.outer([-1, 1], GRADING[slack < GRADING]).ravel()
        switches = np.append(cuts.switches / self.h, [0, self.cell.n])  # a pulse may lie at either end
        ends = np.concatenate([switches, np.add.outer(switches, offsets).ravel(), cuts.rows / self.h])
        ends = ends[np.isin(ends.astype(int), steps) & (np.abs(ends - ends.round()) > slack)]
        shares = (np.arange(panels - 1) + np.random.default_rng(0).random((len(steps), panels - 1))) / (panels - 1)
        return np.unique(np.concatenate([ends, steps, steps + 1, (steps[:, None] + shares).ravel()]))

    def defects(self, steps: np.ndarray, ends: np.ndarray, states: Callable[[np.ndarray], np.ndarray]) -> Defects:
        """The defects of these ascending steps. `states` gives the states of some steps, by (step, path, state)."""
        at_once = VALUES_AT_ONCE // (len(NODES) * self.equation.terms) + 1
        firsts = np.flatnonzero(np.diff(np.searchsorted(ends, steps) // at_once)) + 1
        found = [self._defects(some, ends, states(some)) for some in np.split(steps, firsts)]
        return Defects(*map(np.concatenate, zip(*found)))

    def _defects(self, steps: np.ndarray, ends: np.ndarray, x: np.ndarray) -> Defects:
        owner, share, weight = quadrature(steps, ends)
        mean = partial(_mean_by_step, np.searchsorted(owner, np.arange(len(steps))), weight)
        values = self.at(steps[owner] + share, x[owner])
        rounding = np.sqrt(EPSILON) * mean(np.abs(values))

        def beyond_rounding(defect: np.ndarray) -> np.ndarray:
            return np.where(np.abs(defect) > rounding, defect, 0)

        if not (self.is_noise or self.rule.is_random):
            pairs = (self._taken(steps, x), self._interpolated(steps, x))
            missed, unexplained = (self.h * beyond_rounding(mean(values) - each) for each in pairs)
            return Defects(missed, unexplained, 0 * missed, 0 * missed)
        # The noise's error is ∫(ρ − ρ held) dw. That of a drift at a random time is h·(μ − its mean).
        off = values - (self._taken(steps, x) if self.is_noise else mean(values))[owner]
        start, end = (self.at(steps + side, x) for side in (0, 1))
        bend = values - start[owner] - share[:, None, None] * (end - start)[owner]
        unit = (np.sqrt(self.h) if self.is_noise else self.h) * (mean(bend**2) > BENT * (end - start) ** 2)
        spread = np.copysign(beyond_rounding(np.sqrt(mean(off**2))), mean(off * np.abs(off)))
        return Defects(0 * spread, 0 * spread, unit * spread, unit * mean(np.abs(off)))

    def _taken(self, steps: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The value that the scheme takes for the coefficient in each step."""
        nodes = zip(self.rule.nodes, self.rule.weights)
        return np.sum([weight * self.at(steps + node, x) for node, weight in nodes], axis=0)

    def _interpolated(self, steps: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The mean over each step of the polynomial for which the scheme would take the same values nearby."""
        places = np.arange(min(STENCIL, self.cell.n))
        first = np.clip(steps - len(places) // 2, 0, self.cell.n - len(places))
        powers = places[:, None] + 1
        taken = np.add.outer(places, self.rule.nodes) ** places[:, None, None] @ self.rule.weights  # (degree, step)
        weights = np.linalg.solve(taken, ((places + 1) ** powers - places**powers) / powers)[:, steps - first]
        return np.sum([weights[k, :, None, None] * self._taken(first + k, x) for k in places], axis=0)


def quadrature(steps: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss's nodes on the panels of these steps: for each, the place of its step, its share of it, and its weight."""
    ends = ends[np.searchsorted(ends, steps[0]) : np.searchsorted(ends, steps[-1] + 1) + 1]
    owner = np.searchsorted(steps, ends[:-1], side="right") - 1
    start, half = ends[:-1] - steps[owner], np.diff(ends) / 2
    inside = start < 1
    owner, start, half = owner[inside], start[inside, None], half[inside, None]
    return np.repeat(owner, len(NODES)), (start + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def _mean_by_step(firsts: np.ndarray, weight: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.add.reduceat(weight[:, None, None] * values, firsts)


def _left_to_quadrature(equation: Equation) -> tuple[sympy.Expr, ...]:
    """The drift without the signals and tables that `drift_integral` integrates exactly."""
    sampled = set(parts(integral(equation).sampled))
    exact = {node: sympy.S.Zero for node in parts(equation.drift) if isinstance(node, fn.SIGNALS)}
    return tuple(mu.xreplace(exact | {node: node for node in sampled}) for mu in equation.drift)
