"""The error that a reference has because its steps do not resolve the coefficients' course in time.

Every step at or near a cut is examined. Aliasing shows in any step, so of the others a stratified sample is, and the
cost does not grow with the grid. The defects are then carried to the stored times.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtm.analysis.propagation import Propagator
from rtm.analysis.step_defects import STENCIL, Coefficient, Defects, quadrature
from rtm.expression.evaluate import parts
from rtm.model.equation import DENSE, TIME, Equation
from rtm.model.indexed import IndexedEquation
from rtm.scheme.cell import Cell
from rtm.scheme.rule import Rule
from rtm.theory.cuts import Cuts, cuts, cuts_within, is_rough_everywhere, most_cuts
from rtm.theory.pilot import PATHS, pilot
from rtm.theory.switches import SAME_TIME
from rtm.theory.taming import POLE_STEPS

FEW_PATHS = 4  # along which the coefficients are integrated
PANELS = 3  # in a step without cuts: with random ends, they follow two or three periods
STRATA, REPLICAS = 256, 16  # the sample has a step of each stratum for each replica, and replicas give its error
DOUBT = 5  # standard errors that are taken off the sample's mean: with 16 replicas, chance passes them once in 6,000
# Steps advised across a pulse. A jump at each edge then costs the diffusion at most √(2/32), a quarter, of the pulse.
STEPS_IN_PULSE = 32
STILL_GROWING = 1.01  # from twice SAME_TIME off a switch to once: a logarithm, the weakest of poles, gains 2% there


class Miss(NamedTuple):
    """The error from one coefficient."""

    error: np.ndarray  # by (stored time, state)
    cause: str
    steps_needed: float  # 0 if no number of steps resolves it


class _Rows(NamedTuple):
    """Runs of steps between two stored times, each with the examined steps that stand for it."""

    first: np.ndarray
    length: np.ndarray
    examined: np.ndarray  # by (run, replica): a place among the examined steps, or −1 to stand for no defect


class TimeError:
    """Measures that error in L^p, for one cell, at the ends of `times` equal intervals, which its steps divide.

    `sample` has some of the cell's own paths at those times, by (path, time, state). Without it the pilot's serve.
    """

    def __init__(
        self, equation: Equation, rule: Rule, cell: Cell, times: int, p: float, sample: np.ndarray | None = None
    ) -> None:
        self.equation, self.rule, self.cell, self.params = equation, rule, cell, cell.params
        self.times, self.p, self.sample = times, p, sample
        self.h, self.length = equation.horizon / cell.n, cell.n // times
        self.block = self.equation.size if self.equation.size <= DENSE else 1
        self.cuts = everywhere = cuts(self.equation, self.params)
        self.affordable = min(STRATA, most_cuts(self.equation) // FEW_PATHS + 1)  # strata
        if everywhere.is_complete:
            self._choose_steps(self.affordable)
            return
        for strata in self.affordable // REPLICAS + 1, 1:  # each step is searched for its own cuts, so there are fewer
            self._choose_steps(strata)
            drawn = self.steps[np.unique(self.sampled.examined.clip(0))]
            within = cuts_within(self.equation, self.params, np.add.outer(drawn, [0, 1]) * self.h)
            if within.is_complete:
                break
        switches, rows = np.union1d(within.switches, everywhere.switches), np.union1d(within.rows, everywhere.rows)
        self.cuts = Cuts(switches, rows, np.zeros(len(rows)), within.is_complete)

    def _choose_steps(self, strata: int) -> None:
        """Set the `steps` to be examined, and how those `near` cuts and those `sampled` stand for the whole grid."""
        near, (first, count, drawn) = self._near_cuts(strata), self._sample(strata)
        self.steps = np.union1d(near, drawn)
        self.near = _Rows(near, np.ones_like(near), np.searchsorted(self.steps, near)[:, None])
        self.sampled = _Rows(first, count, np.where(np.isin(drawn, near), -1, np.searchsorted(self.steps, drawn)))

    def _near_cuts(self, strata: int) -> np.ndarray:
        """The steps that are all examined: every one of a short grid, or else those at and beside the cuts.

        Rows that are two steps apart hide nothing, so they are left to the sample, as are the least spiky of too many.
        """
        steps, rows = self.cell.n, self.cuts.rows
        if steps <= strata * REPLICAS:
            return np.arange(steps)
        gaps = np.diff(rows, prepend=-np.inf, append=np.inf)
        close = np.flatnonzero((np.minimum(gaps[:-1], gaps[1:]) < 2 * self.h) & (self.cuts.spikes > 0))
        close = close[np.argsort(-self.cuts.spikes[close], kind="stable")[: most_cuts(self.equation)]]
        at = np.unique(np.concatenate([[0, steps - 1], self.cuts.switches / self.h, rows[close] / self.h]).astype(int))
        reach = max(STENCIL // 2 + 1, strata // len(at))
        return np.unique(np.clip(np.add.outer(at, np.arange(-reach, reach + 1)), 0, steps - 1))

    def _sample(self, strata: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The strata, split at the stored times: the first step of each, its length, and a step for each replica."""
        edges = np.unique(np.arange(strata + 1) * self.cell.n // strata)
        drawn = np.random.default_rng(0).integers(edges[:-1, None], edges[1:, None], (len(edges) - 1, REPLICAS))
        split = np.union1d(edges, np.arange(self.times) * self.length)
        return split[:-1], np.diff(split), drawn[np.searchsorted(edges, split[:-1], side="right") - 1]

    @cached_property
    def _paths(self) -> np.ndarray:
        """States by (stored time, path, state): the sample's, or else the pilot's."""
        if self.sample is not None:
            return self.sample.swapaxes(0, 1)
        rough = pilot(self.equation, self.params)
        nearest = np.searchsorted(rough.t, np.linspace(0, self.equation.horizon, self.times + 1))
        return rough.x[np.clip(np.add.outer(nearest, np.arange(PATHS)), 0, len(rough.t) - 1)]

    def _states(self, steps: np.ndarray) -> np.ndarray:
        """States by (step, path, state): at the stored time before the step, or on every other path after it."""
        path = np.arange(FEW_PATHS)
        return self._paths[np.add.outer(steps // self.length, path % 2), path % self._paths.shape[1]]

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The drift's Jacobian by (share of [0, T], block, i, j), as a mean over the paths."""
        equation, times = self.equation, self.times
        count = min(times, self.affordable // FEW_PATHS + 1)
        middles = (np.arange(count) + 1 / 2) / count
        t, x = middles[:, None] * equation.horizon, self._paths[np.ceil(middles * times).astype(int)]
        if self.block == equation.size:
            slopes = equation.slopes(self.params, t, x)[:, :, None]
        else:
            if isinstance(equation, IndexedEquation):
                own = equation.own_slopes
            else:
                own = tuple(mu.diff(state) for mu, state in zip(equation.drift, equation.x))
            slopes = equation.by_rows(own, equation.values(self.params, t, x[:, :FEW_PATHS]))[..., None, None]
        return np.where(np.isfinite(slopes), slopes, 0).mean(axis=1)

    def _carried(
        self, propagator: Propagator, errors: np.ndarray, is_mean: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Means or variances by (time, path, state), from `errors` by (examined step, path, block, i, j).

        Returns the total from the steps near cuts, the sample's estimate for the others, and the doubt about that.
        """
        errors = np.concatenate([errors, np.zeros_like(errors[:1])])
        found = []
        for first, count, examined in self.near, self.sampled:
            cases = errors[examined].reshape(len(first), -1, *errors.shape[2:])
            total = propagator.at_stored_times(first, count, cases, is_mean)
            total = total if is_mean else np.diagonal(total, axis1=-2, axis2=-1)
            found.append(total.reshape(len(total), examined.shape[1], -1, self.equation.size))
        near, sampled = found
        return near[:, 0], sampled.mean(axis=1), DOUBT * sampled.std(axis=1, ddof=1) / np.sqrt(REPLICAS)

    def _bias(self, propagator: Propagator, defects: Defects) -> np.ndarray:
        """The L^p size of the drift's defects by (time, state), as far as the grid does not resolve them."""
        shape = len(self.steps), FEW_PATHS, -1, self.block, 1
        near, others, doubt = self._carried(propagator, defects.missed.reshape(shape), True)
        at_most = np.abs(near + others) + doubt
        near, others, doubt = self._carried(propagator, defects.unexplained.reshape(shape), True)
        sizes = np.minimum(at_most, np.abs(near + others - np.clip(others, -doubt, doubt)))
        return np.sqrt((sizes**2).mean(axis=1))

    def _fluctuation(self, propagator: Propagator, defects: Defects, is_noise: bool) -> np.ndarray:
        """The L^p size by (time, state) of the errors that have no mean."""
        equation, spread = self.equation, defects.spread
        if self.block == 1:
            covariance = (equation.by_state(spread**2) if is_noise else spread**2).mean(axis=1)[..., None, None]
        else:
            rows, columns = (equation.driven, equation.driving) if is_noise else (np.arange(equation.size), 0)
            factor = np.zeros((*spread.shape[:2], equation.size, np.max(columns) + 1))
            factor[..., rows, columns] = spread
            covariance = (factor @ factor.swapaxes(-1, -2)).mean(axis=1)[:, None]
        near, others, doubt = self._carried(propagator, covariance[:, None], False)
        deviation = np.sqrt(np.maximum(near + np.maximum(others - doubt, 0), 0))[:, 0]
        # A random time that meets a pulse with the small probability q has an error of q^(1/p − 1/2) deviations.
        sizes, squares = (self._total(each).max() for each in (defects.mean_size, spread**2))
        return deviation if is_noise else deviation * min(1, sizes**2 / squares) ** (1 / self.p - 1 / 2)

    def _total(self, by_step: np.ndarray) -> np.ndarray:
        """The sum over the whole grid of a value that is known for the examined steps."""
        by_step = np.concatenate([by_step, np.zeros_like(by_step[:1])])
        near, others = (np.tensordot(count, by_step[at].mean(axis=1), 1) for _, count, at in (self.near, self.sampled))
        return near + others

    def _error(self, defects: Defects, is_noise: bool) -> np.ndarray:
        """The error by (time, state). In a nonlinear equation it may decay or pass to another state, but not grow.

        There the mean Jacobian at a few times is too rough a guide to growth, which compounds.
        """

        def carried_by(slopes: np.ndarray) -> np.ndarray:
            propagator = Propagator(slopes, self.h, self.cell.n, self.times)
            if defects.spread.any():
                return self._fluctuation(propagator, defects, is_noise)
            return self._bias(propagator, defects)

        error, section = carried_by(self._slopes), self.equation.section
        if set(section.x).isdisjoint(parts(list(section.drift_jacobian.values()))):
            return error
        scale = pilot(self.equation, self.params).scale
        made = np.maximum.accumulate((carried_by(0 * self._slopes) / scale).max(axis=1))
        return np.fmin(error, np.outer(made, scale))

    def _explained(self, coefficient: Coefficient, defects: Defects) -> tuple[str, float]:
        """The cause in words, and the steps that would resolve it, from the steps that miss the most."""
        sizes = np.maximum(np.minimum(np.abs(defects.missed), np.abs(defects.unexplained)), np.abs(defects.spread))
        scale = pilot(self.equation, self.params).scale
        sizes = sizes / (scale[self.equation.driven] if coefficient.is_noise else scale)
        by_step = sizes.max(axis=(1, 2))
        largest = np.argsort(-by_step, kind="stable")[:REPLICAS]
        largest = largest[by_step[largest] ** 2 * STEPS_IN_PULSE >= by_step.max() ** 2]
        places = [(self.steps[k], *np.unravel_index(sizes[k].argmax(), sizes.shape[1:])) for k in largest]
        times, widths = zip(*(self._feature(coefficient, *place) for place in places))
        steps_needed = STEPS_IN_PULSE * self.equation.horizon / min(widths)
        is_rough = is_rough_everywhere([*self.equation.drift, *self.equation.rho])
        every_cut = np.concatenate([self.cuts.switches, self.cuts.rows, [0, self.equation.horizon]])
        cut = every_cut[np.abs(every_cut - times[0]).argmin()]
        if abs(cut - times[0]) <= self.h and np.isin(self.steps[largest[0]], self.near.first):
            where = f"a jump or a pulse in the {coefficient.name} at t = {cut if cut > SAME_TIME * self.h else 0:.6g}"
            return f"its steps miss {where}, on a scale of {widths[0]:.1g}", steps_needed
        cause = f"the {coefficient.name} varies within its steps, or in step with its grid"
        return cause, 0.0 if is_rough else steps_needed

    def _feature(self, coefficient: Coefficient, step: int, path: int, entry: int) -> tuple[float, float]:
        """The time in a step at which an entry is farthest from its mean, and the width of what it does there.

        That is the area between the entry and its mean, over its total variation: for a pulse, its length.
        """
        steps = np.array([step])
        _, share, weight = quadrature(steps, coefficient.panel_ends(steps, self.cuts, self.affordable + 1))
        t = (step + share) * self.h
        values = coefficient.at(step + share, self._states(steps)[:, [path]])[:, 0, entry]
        off = np.abs(values - weight @ values)
        width = weight @ off / np.abs(np.diff(values)).sum()
        return float(t[off.argmax()]), self.h * (float(width) if 0 < width < 1 else 1)

    def _clear_of_poles(self, coefficient: Coefficient) -> np.ndarray:
        """Whether each examined step is clear of every switch at which the coefficient grows without bound.

        A pulse, however narrow, has stopped growing as near as times can be told apart.
        """
        switches = np.union1d(self.cuts.switches / self.h, [0, self.cell.n])
        x = self._states(np.minimum(switches, self.cell.n - 1).astype(int))[:, :1]
        is_pole = np.zeros(len(switches), bool)
        for offset in SAME_TIME * self.cell.n * np.array([-1, 1]):
            inner, outer = (np.abs(coefficient.at(switches + k * offset, x)) for k in (1, 2))
            is_pole |= (inner > STILL_GROWING * outer).any(axis=(1, 2))
        before, after = (np.searchsorted(switches[is_pole], self.steps + side * POLE_STEPS) for side in (-1, 1))
        return before == after

    def miss(self, is_noise: bool) -> Miss | None:
        """The error from the diffusion, or from the drift; None if the grid resolves that.

        Steps near a pole are left out. Nothing resolves one, and the halvings see that.
        """
        if TIME not in parts(self.equation.rho if is_noise else self.equation.drift):
            return None
        coefficient = Coefficient(self.equation, self.rule, self.cell, is_noise)
        ends = coefficient.panel_ends(self.steps, self.cuts, PANELS)
        defects = coefficient.defects(self.steps, ends, self._states)
        is_clear = self._clear_of_poles(coefficient)[:, None, None]
        defects = Defects(*(np.where(is_clear, each, 0) for each in defects))
        if not (defects.spread.any() or (defects.missed.any() and defects.unexplained.any())):
            return None
        error = self._error(defects, is_noise)
        return Miss(np.where(np.isfinite(error), error, 0), *self._explained(coefficient, defects))
