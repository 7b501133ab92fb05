"""Rare paths that linger near an unstable point, where a small error decides which way they leave.

The errors of a sample that has missed such paths look light-tailed. But each path *amplifies* a perturbation by
A = exp ∫λ dt, where λ is the growth rate of the linearised drift, and that shows how near it came: 1/A is proportional
to its distance from the path that never leaves. So 1/A falls along a line in the normal scores of the most amplifying
paths, and the line says how rare the paths are whose A is far larger.
"""

import math
from typing import NamedTuple

import numpy as np

from rtm.analysis.point_statistics import SAMPLE, PointStatistics
from rtm.analysis.tails import FEWEST, NORMAL, score_at, tail_count
from rtm.expression.algebra import degree

MOST_STATES = 8  # with more, the eigenvalues along the paths would take longer than the rest of the analysis
NUDGE = 2.0**-26  # of T: the step of a difference quotient, at the square root of a double's precision


class Amplification(NamedTuple):
    """The amplification along the reference's paths, at one parameter combination."""

    logs: np.ndarray  # log A, by path
    score: float  # the normal score at which 1/A reaches zero
    slope: float  # by which 1/A falls with the score
    rate: float  # the largest λ that a path can keep up, so that none has an A above exp(rate·T)
    extent: float  # the norm of the states' ranges, beyond which no error grows

    def unseen(self, error: float, p: float, horizon: float) -> tuple[float, float]:
        """Forecast what the most amplifying paths add to an L^p `error` that was measured without them.

        Returns their part of E e^p, as a multiple of the rest, and the probability of a path that has the largest A.
        """
        typical = (np.logaddexp.reduce(p * self.logs) - math.log(len(self.logs))) / p
        largest = min(self.rate * horizon, typical + math.log(self.extent / error))
        if largest <= typical:
            return 0.0, 1.0
        # P(A > a) is density/a, from both sides of the zero. The integral of p·a^(p−1) times that runs from typical A.
        density = 2 * NORMAL.pdf(self.score) / self.slope
        gain = largest - typical
        with np.errstate(all="ignore"):
            integral = p * np.expm1((p - 1) * gain) / (p - 1) if p > 1 else gain
            return float(density * np.exp(-typical) * integral), density * math.exp(-largest)


def _growth_rates(stats: PointStatistics, t: np.ndarray | float, x: np.ndarray) -> np.ndarray:
    """λ by (path, time): the largest real part of an eigenvalue of the drift's Jacobian.

    Growth that a state's own noise keeps up with is discounted. Where the noise vanishes, as for a population near
    zero, so do the errors that could be amplified, and no path is sent the other way.
    """
    equation, params = stats.view.study.equation, stats.point.params
    slopes, step = equation.slopes(params, t, x), NUDGE * equation.horizon
    moved = x + step * equation.drift_at(params, t, x)
    now, later = (equation.by_state(equation.rho_at(params, t, each) ** 2) for each in (x, moved))
    own = np.arange(equation.size)
    slopes[..., own, own] -= np.nan_to_num(np.log(later / now) / (2 * step), posinf=0).clip(0)
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    return slopes[..., 0, 0] if equation.size == 1 else np.linalg.eigvals(slopes).real.max(axis=-1)


def _lingering_rate(stats: PointStatistics, t: float, x: np.ndarray, rate: float) -> float:
    """The mean λ of a path that lingers at the point x, where λ is `rate`.

    Such a path is still spread by each noise, by ρ/√(2λ). Where that takes it out of the unstable region, as in a
    double well with strong noise, no path can linger.
    """
    equation = stats.view.study.equation
    spreads = np.zeros((equation.noise_count, equation.size))
    spreads[equation.driving, equation.driven] = equation.rho_at(stats.point.params, t, x) / math.sqrt(2 * rate)
    beside = _growth_rates(stats, t, x + np.stack([spreads, -spreads]))
    return rate + min(0.0, float((beside.mean(axis=0) - rate).sum()))


def amplification(stats: PointStatistics) -> Amplification | str:
    """Measure the amplification, or else return why that cannot be done: "" if there is no need to."""
    view, equation = stats.view, stats.view.study.equation
    states = set(equation.section.x)
    is_linear = all(degree(mu, states) in (0, 1) for mu in equation.section.drift)
    if is_linear or not (equation.rho or equation.draws) or not len(stats.sample):
        return ""
    if equation.quantities.interrupt:
        return "walls and events act on the errors too"
    if equation.size > MOST_STATES:
        return f"the model has over {MOST_STATES} states"
    if not (view.has_all_states and view.has_all_times):
        return "states or times are left out"
    some = slice(None, None, max(1, view.study.times // SAMPLE))
    t = view.labels("time")[some]
    with np.errstate(all="ignore"):
        if _growth_rates(stats, t, stats.sample[:, some]).max() * equation.horizon < 1:
            return ""
        x = stats.large_sample[:, some]
        rates = _growth_rates(stats, t, x)
        path, time = np.unravel_index(rates.argmax(), rates.shape)
        rate = _lingering_rate(stats, t[time], x[path, time], float(rates.max()))
    if rate * equation.horizon < 1:
        return ""
    if tail_count(len(x)) < FEWEST:
        return "there are too few paths"
    if rate * t[1] > 2:  # the trapezoidal rule then misses most of a passage
        return "the stored times are too far apart"
    integrals = np.cumsum(np.pad((rates[:, 1:] + rates[:, :-1]) / 2 * np.diff(t), ((0, 0), (1, 0))), axis=1)
    logs = (integrals - np.minimum.accumulate(integrals, axis=1)).max(axis=1)  # over the worst stretch of time
    score, slope = score_at(np.exp(np.sort(-logs)[: tail_count(len(x))]), len(x), 0.0)
    if not slope < 0:
        return ""
    return Amplification(logs, score, -slope, rate, float(np.hypot.reduce(np.ptp(x, axis=(0, 1)))))
