"""A few rough paths of a model, to learn where it lives: the probes and the choice of a reference start from them.

They take linearly implicit Euler steps, each path with step sizes of its own, so that no step depends on the units or
on the origin. They are in NumPy and of bounded cost, so that nothing waits for a compiler. In a large model a
step is implicit in the Jacobian's diagonal alone. A step that would leave the model's domain is not taken.
Walls act on them, and so do the events that hold no observable.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rtm.expression import functions as fn
from rtm.expression.evaluate import parts
from rtm.expression.indexing import own
from rtm.model.equation import DENSE, Equation
from rtm.model.indexed import IndexedEquation
from rtm.model.section import WHOLE
from rtm.theory.switches import landmarks

PATHS = 16
LONGEST_STEP = 1 / 32  # of T: the longest step
SHORTEST_STEP = 1e-14  # of T; a step that ends this near to a landmark or to T ends there
STEP_TOLERANCE = 0.1  # for one step's error, as a share of the range that each state has covered
RETRIES = 5  # of a step, each with a quarter of the last size
ATTEMPTS = 240  # steps tried by each path; fewer for a model so large that OPERATIONS would be exceeded
FEWEST_ATTEMPTS = 24  # however large the model
OPERATIONS = 10**6  # of the coefficients' expressions, over all attempts
LEAST_RANGE = 1e-9  # of a state's size: its scale is no less, however little it moves
VALUES = 2**20  # of an indexed model's states or terms, over all paths and attempts


@dataclass(frozen=True, eq=False)
class Pilot:
    """The points that the paths visited, in order of time."""

    t: np.ndarray
    x: np.ndarray  # (point, state)
    drift: np.ndarray  # (point, state)
    weight: np.ndarray  # the time that each point stands for

    @cached_property
    def centre(self) -> np.ndarray:
        return np.median(self.x, axis=0)

    @cached_property
    def scale(self) -> np.ndarray:
        """The range of each state. One that never moves has only its value to go by."""
        extent, size = np.ptp(self.x, axis=0), np.abs(self.centre)
        return np.where(extent > 0, np.maximum(extent, LEAST_RANGE * size), np.where(size > 0, size, 1.0))

    @cached_property
    def pace(self) -> float:
        """The length of the steps in which half of the drift was delivered: a time that a scheme must resolve."""
        order = np.argsort(self.weight)
        delivered = np.cumsum((self.weight * np.nan_to_num(np.abs(self.drift) / self.scale).max(axis=1))[order])
        return float(self.weight[order][np.searchsorted(delivered, delivered[-1] / 2)]) or np.inf


class _Stepper:
    """Evaluates what a linearly implicit Euler step needs, for all the paths at once."""

    def __init__(self, equation: Equation, params: tuple[float, ...]) -> None:
        self.equation = equation
        self.params = params
        self.d = equation.size
        self.is_diagonal = self.d == 1 or self.d > DENSE or bool(equation.count)
        if isinstance(equation, IndexedEquation):
            slopes = equation.own_slopes
            self.rows, self.columns = list(range(self.d)), list(range(self.d))
        else:
            kept = {key: slope for key, slope in equation.drift_jacobian.items() if self.d <= DENSE or key[0] == key[1]}
            slopes = tuple(kept.values())
            self.rows, self.columns = [i for i, _ in kept], [j for _, j in kept]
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


def _after_events(
    equation: Equation, params: tuple[float, ...], t: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states once the walls and events have acted on them, and which paths have stopped."""
    stopped = np.zeros(len(x), bool)
    states = list(map(own, equation.x, equation.state_rows))
    for event in equation.quantities.of_states_alone:
        values = equation.values(params, t, x)
        if event.stops and not event.count:
            stopped |= equation.evaluated([event.when], values)[..., 0] > 0
        moved = [fn.where(event.when, event.then[i], old) if i in event.then else old for i, old in enumerate(states)]
        x = equation.by_rows(moved, values)
    return x, stopped


def _paths_and_attempts(equation: Equation, stepper: _Stepper) -> tuple[int, int]:
    """How many paths to take, and how many steps each may try, so that the cost stays bounded."""
    attempts = int(np.clip(OPERATIONS // len(parts(stepper.expressions)), FEWEST_ATTEMPTS, ATTEMPTS))
    if not equation.count:
        return PATHS, attempts
    paths = int(np.clip(VALUES // ATTEMPTS // equation.terms, 1, PATHS))
    return paths, int(np.clip(VALUES // paths // equation.terms, FEWEST_ATTEMPTS, attempts))


@lru_cache(maxsize=256)
def pilot(equation: Equation, params: tuple[float, ...]) -> Pilot:
    """Take a few rough paths of the equation over [0, T], and return the points that they visit.

    A path that would run out of attempts lets its clock run ahead of its state, so as to reach T.
    """
    if 0 < equation.count <= WHOLE:
        return pilot(equation.section, params)
    stepper = _Stepper(equation, params)
    random = np.random.default_rng(0)
    horizon, d = equation.horizon, equation.size
    paths, attempts = _paths_and_attempts(equation, stepper)
    stops = np.array([*landmarks(equation, params), horizon, horizon])
    t = np.zeros(paths)
    x = np.nan_to_num(equation.sample_starts(params, paths))
    with np.errstate(all="ignore"):
        at_start = stepper.coefficients(t, x)
        rate = np.abs(equation.rates(params, 0.0, x[:1])).max()
        h = np.full(paths, min(LONGEST_STEP * horizon / 4, 0.25 / rate))
        # A coefficient that is not finite at t = 0, such as 1/√t, is taken a moment later.
        at_start = np.where(np.isfinite(at_start), at_start, stepper.coefficients(h / 2, x))
        low, high = x.min(axis=0), x.max(axis=0)
        retries = np.full(paths, RETRIES)
        stopped = np.zeros(paths, bool)
        visited = [(t, x, at_start[:, :d], h * 0)]
        for early in np.multiply.outer(8.0 ** -np.arange(1, 6), h):  # within the first step, which is not checked
            y = x + np.nan_to_num(early[:, None] * at_start[:, :d])
            y = np.where(equation.is_inside(params, early, y)[:, None], y, x)
            visited.append((early, y, stepper.coefficients(early, y)[:, :d], 2 * early))
        for left in range(attempts, 0, -1):
            going = t < horizon
            if not going.any():
                break
            stop = stops[np.searchsorted(stops[:-1], t, side="right")]
            h = np.minimum(h, stop - t)
            is_late = left < attempts / 2  # from here on, the clock keeps a pace that reaches T
            least_advance = (horizon - t) / left if is_late else 0.0
            later = np.maximum(t + h, t + least_advance)
            later = np.where(later >= stop - SHORTEST_STEP * horizon, stop, later)
            step = h[:, None]
            dw = np.sqrt(step) * random.standard_normal((paths, equation.noise_count))[:, equation.driving]
            euler_change = step * at_start[:, :d] + equation.by_state(at_start[:, stepper.rho] * dw)
            y = x + stepper.damped(at_start, step, euler_change)
            at_end = stepper.coefficients(later, y)
            noisy = equation.by_state(np.abs((at_end - at_start)[:, stepper.rho] * dw))
            error = np.abs(stepper.damped(at_start, step, step * (at_end - at_start)[:, :d])) + noisy
            allowed = 2 * STEP_TOLERANCE * (np.maximum(high, y) - np.minimum(low, y))
            finite = np.isfinite(y).all(axis=1) & np.isfinite(at_end[:, : stepper.rho.stop]).all(axis=1)
            hurried = is_late and retries >= 1
            out_of_retries = retries >= RETRIES
            leaves = ~equation.is_inside(params, later, y) & equation.is_inside(params, t, x)
            taken = going & finite & ~leaves & ((error <= allowed).all(axis=1) | out_of_retries)
            clock_moves = taken | (going & (out_of_retries | hurried))
            if equation.quantities.interrupt:
                y, stopped = _after_events(equation, params, later, y)
                at_end = stepper.coefficients(later, y)
            visited.append((later[taken], y[taken], at_end[taken, :d], (later - t)[taken]))
            t = np.where(taken & stopped, horizon, np.where(clock_moves, later, t))
            x = np.where(taken[:, None], y, x)
            at_start = np.where(taken[:, None], at_end, at_start)
            low, high = np.minimum(low, x.min(axis=0)), np.maximum(high, x.max(axis=0))
            growth = np.where((error <= allowed / 4).all(axis=1), 2.0, 1.1)
            h = np.clip(np.where(taken, h * growth, h / 4), SHORTEST_STEP * horizon, LONGEST_STEP * horizon)
            retries = np.where(taken, 0, retries + 1)
    columns = [np.concatenate(column) for column in zip(*visited)]
    order = np.argsort(columns[0], kind="stable")
    return Pilot(*(column[order] for column in columns))
