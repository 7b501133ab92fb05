"""A few rough paths of a model, to learn where it lives: the probes and the choice of a reference start from them.

They take linearly implicit Euler steps, each path with step sizes of its own, so that no step depends on the units or
on the origin. They are in NumPy and of bounded cost, so that nothing waits for a compiler. In a large model a
step is implicit in the Jacobian's diagonal alone.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rtm.expression.evaluate import parts
from rtm.model.equation import DENSE, Equation
from rtm.model.indexed import IndexedEquation
from rtm.model.section import WHOLE
from rtm.theory.switches import landmarks

PATHS = 16
LONGEST = 1 / 32  # of T: the longest step
TOLERANCE = 0.1  # for one step's error, as a share of the range that each state has covered
RETRIES = 5  # of a step, each with a quarter of the last size
ATTEMPTS = 240  # steps tried by each path; fewer for a model so large that OPERATIONS would be exceeded
OPERATIONS = 10**6
VALUES = 2**20  # of an indexed model's states or terms, over all paths and attempts


@dataclass(frozen=True, eq=False)
class Pilot:
    """The points that the paths visited, in order of time."""

    t: np.ndarray
    x: np.ndarray  # (point, state)
    drift: np.ndarray  # likewise
    weight: np.ndarray  # the time that each point stands for

    @cached_property
    def centre(self) -> np.ndarray:
        return np.median(self.x, axis=0)

    @cached_property
    def scale(self) -> np.ndarray:
        """The range of each state. One that never moves has only its value to go by."""
        extent, size = np.ptp(self.x, axis=0), np.abs(self.centre)
        return np.where(extent > 0, np.maximum(extent, 1e-9 * size), np.where(size > 0, size, 1.0))

    @cached_property
    def pace(self) -> float:
        """The length of the steps in which half of the drift was delivered: a time that a scheme must resolve."""
        order = np.argsort(self.weight)
        delivered = np.cumsum((self.weight * np.nan_to_num(np.abs(self.drift) / self.scale).max(axis=1))[order])
        return float(self.weight[order][np.searchsorted(delivered, delivered[-1] / 2)]) or np.inf


class _Stepper:
    def __init__(self, equation: Equation, params: tuple[float, ...]) -> None:
        self.equation, self.params, self.d = equation, params, equation.size
        self.is_diagonal = self.d == 1 or self.d > DENSE or bool(equation.count)
        if isinstance(equation, IndexedEquation):
            slopes, self.rows, self.columns = equation.own_slopes, list(range(self.d)), list(range(self.d))
        else:
            kept = {key: slope for key, slope in equation.drift_jacobian.items() if self.d <= DENSE or key[0] == key[1]}
            slopes, self.rows, self.columns = tuple(kept.values()), [i for i, _ in kept], [j for _, j in kept]
        self.expressions = *equation.drift, *equation.rho, *slopes
        counts = [rows.count for rows in equation.state_rows]
        self.counts = [*counts, *(counts[i] for column in equation.diffusion for i in column), *counts]
        self.rho = slice(self.d, self.d + len(equation.driven))

    def coefficients(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """μ, the entries of ρ and those of ∂μ, side by side."""
        return self.equation.evaluated(self.expressions, self.equation.values(self.params, t, x), self.counts)

    def damped(self, coefficients: np.ndarray, h: np.ndarray, change: np.ndarray) -> np.ndarray:
        """(Id − h·∂μ)⁻¹ change."""
        slopes = h * coefficients[:, self.rho.stop :]
        slopes = np.where(np.isfinite(slopes), slopes, 0)
        if self.is_diagonal:
            diagonal = np.ones_like(change)
            diagonal[:, self.rows] -= slopes
            return change / diagonal
        matrix = np.tile(np.eye(self.d), (len(h), 1, 1))
        matrix[:, self.rows, self.columns] -= slopes
        try:
            return np.linalg.solve(matrix, change[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return change * np.nan


@lru_cache(maxsize=256)
def pilot(equation: Equation, params: tuple[float, ...]) -> Pilot:
    """A path that would run out of attempts lets its clock run ahead of its state, so as to reach T."""
    if 0 < equation.count <= WHOLE:
        return pilot(equation.section, params)
    stepper, random = _Stepper(equation, params), np.random.default_rng(0)
    horizon, d = equation.horizon, equation.size
    paths, attempts = PATHS, int(np.clip(OPERATIONS // len(parts(stepper.expressions)), 24, ATTEMPTS))
    if equation.count:
        paths = int(np.clip(VALUES // ATTEMPTS // equation.terms, 1, PATHS))
        attempts = int(np.clip(VALUES // paths // equation.terms, 24, attempts))
    stops = np.array([*landmarks(equation, params), horizon, horizon])
    t, x = np.zeros(paths), np.nan_to_num(equation.sample_starts(params, paths))
    with np.errstate(all="ignore"):
        now = stepper.coefficients(t, x)
        rate = np.abs(equation.rates(params, 0.0, x[:1])).max()
        h = np.full(paths, min(LONGEST * horizon / 4, 0.25 / rate))
        # A coefficient that is not finite at t = 0, such as 1/√t, is taken a moment later.
        now = np.where(np.isfinite(now), now, stepper.coefficients(h / 2, x))
        low, high, retries = x.min(axis=0), x.max(axis=0), np.full(paths, RETRIES)
        visited = [(t, x, now[:, :d], h * 0)]
        for early in np.multiply.outer(8.0 ** -np.arange(1, 6), h):  # within the first step, which is not checked
            y = x + np.nan_to_num(early[:, None] * now[:, :d])
            visited.append((early, y, stepper.coefficients(early, y)[:, :d], 2 * early))
        for left in range(attempts, 0, -1):
            if not (going := t < horizon).any():
                break
            stop = stops[np.searchsorted(stops[:-1], t, side="right")]
            h = np.minimum(h, stop - t)
            later = np.maximum(t + h, t + (horizon - t) / left * (left < attempts / 2))
            later = np.where(later >= stop - 1e-14 * horizon, stop, later)
            step = h[:, None]
            dw = np.sqrt(step) * random.standard_normal((paths, equation.noise_count))[:, equation.driving]
            y = x + stepper.damped(now, step, step * now[:, :d] + equation.by_state(now[:, stepper.rho] * dw))
            then = stepper.coefficients(later, y)
            noisy = equation.by_state(np.abs((then - now)[:, stepper.rho] * dw))
            error = np.abs(stepper.damped(now, step, step * (then - now)[:, :d])) + noisy
            allowed = 2 * TOLERANCE * (np.maximum(high, y) - np.minimum(low, y))
            finite = np.isfinite(y).all(axis=1) & np.isfinite(then[:, : stepper.rho.stop]).all(axis=1)
            hurried = left < attempts / 2 and retries >= 1
            taken = going & finite & ((error <= allowed).all(axis=1) | (retries >= RETRIES))
            passed = taken | (going & ((retries >= RETRIES) | hurried))
            visited.append((later[taken], y[taken], then[taken, :d], (later - t)[taken]))
            t, x, now = np.where(passed, later, t), np.where(taken[:, None], y, x), np.where(taken[:, None], then, now)
            low, high = np.minimum(low, x.min(axis=0)), np.maximum(high, x.max(axis=0))
            growth = np.where((error <= allowed / 4).all(axis=1), 2.0, 1.1)
            h = np.clip(np.where(taken, h * growth, h / 4), 1e-14 * horizon, LONGEST * horizon)
            retries = np.where(taken, 0, retries + 1)
    columns = [np.concatenate(column) for column in zip(*visited)]
    order = np.argsort(columns[0], kind="stable")
    return Pilot(*(column[order] for column in columns))
