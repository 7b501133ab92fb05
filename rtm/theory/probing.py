"""Numerical probes of bounds on the coefficients. A probe can find a violation; it cannot prove that there is none.

A bound can fail in two ways. Far away: its quotient keeps growing with the distance from the model's paths. Or close
up: its quotient keeps growing as one closes in on a switch of the expression. Each state is measured in the range
that its paths cover, and time in T, so that no verdict depends on units or on the origin. No point outside the
model's domain counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from rtm.expression import algebra
from rtm.expression.evaluate import EPSILON, evaluate, with_rounding
from rtm.model.equation import Equation, Sparse, jacobian
from rtm.theory.pilot import pilot
from rtm.theory.switches import has_signal, landmarks, switch_points

RADII = np.array([1e12, 1e15, 1e18])  # of the far points, in units of each state's range or size
REACHES = 2.0 ** np.array([-14, -24, -34])  # from a switch
STENCIL = np.array([-1, -0.5, 0.3, 1])  # in reaches; the switch itself is left out, since 0/0 there does no harm
GROWS = 4.0  # the factor that counts as growth, either way; the log in takagi(t, 1) stays below it
STILL_GROWS = 1.5  # the least factor between the last two reaches; a steep but smooth feature stops growing
POLE_GROWS = 1.1  # the least factor by which a value grows from each reach to the next, at a pole
POLE_KEEPS_PACE = 0.9  # the least ratio of its second increase to its first; a logarithm's is 1
OVERFLOW_GROWTH, OVERFLOW_SIZE = 1e15, 1e40  # a slope shoots up if one doubling of the distance takes it past both
ROUNDINGS = 4  # times a value's estimated rounding error: what is discounted before it is compared
EIGENVALUE_ROUNDING = 32 * EPSILON  # for each state, of the largest entry: what is discounted from an eigenvalue
LEAST_REACH = 64 * EPSILON  # of a coordinate's size, so that a double resolves the stencil
MOST_UNEVEN = 1e4  # the ratio between the states' ranges, below which the user's own norm is tried
SAMPLES = 96  # points along the paths, and far points at each radius
MAGNITUDES = 1, 1, 1, 1e-2, 1e-6, 1e-18  # from which that of each coordinate of a direction is drawn
MOST_VALUES = 2**22  # of the states that are probed at once
MOST_JACOBIAN_ENTRIES, FEWEST_JACOBIANS = 10**6, 12  # at each radius
UNBOUNDED = "its quotient grows without bound"


@dataclass(frozen=True)
class Witness:
    """Where a hypothesis fails, and how."""

    t: float
    x: tuple[float, ...]
    what: str
    places: tuple[int, ...] = ()  # of x among the states, if it is a section's
    involved: tuple[int, ...] = ()  # the entries of x that the failing expression holds, which are named first

    def describe(self, states: Sequence[str]) -> str:
        states = [states[i] for i in self.places] or states
        shown = sorted(sorted(range(len(states)), key=lambda i: (i not in self.involved, -abs(self.x[i])))[:4])
        point = ", ".join(f"{states[i]} = {self.x[i] + 0:.6g}" for i in shown)
        if len(states) > len(shown):
            point += ", ..."
        return f"{self.what} near t = {self.t:.4g}, {point}"


def _keeps_growing(quotients: np.ndarray) -> np.ndarray:
    """Do the quotients, given at the three RADII, grow by the factor GROWS from each to the next?"""
    near, middle, far = quotients
    return (middle > 0) & (far >= GROWS * middle) & (middle >= GROWS * near)


class Probe:
    """Searches for points at which a bound fails, in an equation with no index. A point is a row (t, x_0, x_1, ...).

    `near` has points on the pilot's paths, and `far` has points by (radius, sample). A search returns a Witness, or
    None. The searches share one random generator, so their order matters.
    """

    def __init__(self, equation: Equation, params: tuple[float, ...]) -> None:
        self.equation, self.params = equation, params
        self.random = np.random.default_rng(0)
        paths = pilot(equation, params)
        d = len(equation.x)
        self.centre, self.scale = np.append(0, paths.centre), np.append(equation.horizon, paths.scale)
        chosen = np.linspace(0, len(paths.t) - 1, SAMPLES).astype(int)
        self.near = np.column_stack([np.linspace(0, equation.horizon, SAMPLES), paths.x[chosen]])
        # Each coordinate has its own magnitude, so that the points come near the axes as well.
        spread = self.random.standard_normal((SAMPLES, d)) * self.random.choice(MAGNITUDES, (SAMPLES, d))
        self.directions = np.column_stack([np.zeros(SAMPLES), spread / np.linalg.norm(spread, axis=1, keepdims=True)])
        self.far = self.centre + np.maximum(self.scale, np.abs(self.centre)) * np.multiply.outer(RADII, self.directions)
        self.far[..., 0] = equation.horizon * self.random.random(SAMPLES)
        if equation.domain:
            self._bring_far_points_inside()
        self._switches: dict[tuple[sympy.Expr, ...], np.ndarray] = {}
        self.skips_switches = False  # some search has had to leave out switches that it found

    def _is_inside(self, points: np.ndarray) -> np.ndarray:
        return self.equation.is_inside(self.params, points[..., 0], points[..., 1:])

    def _bring_far_points_inside(self) -> None:
        """Rebuild the far points from near ones, a state at a time. Each goes out as before if that stays inside the
        domain; or else the opposite way; or else it stays near. A second round frees a state that another held back.
        """
        points = np.repeat(self.near[None], len(RADII), axis=0)
        is_far = np.zeros(self.near.shape, bool)
        for k in 2 * list(range(1, len(self.scale))):
            for values in self.far[..., k], 2 * self.centre[k] - self.far[..., k]:
                tried = points.copy()
                tried[..., k] = values
                fits = self._is_inside(tried).all(axis=0) & ~is_far[:, k]
                points[:, fits] = tried[:, fits]
                is_far[:, k] |= fits
        self.far = points

    def _witness(self, point: np.ndarray, what: str) -> Witness:
        return Witness(float(point[0]), tuple(point[1:].tolist()), what, self.equation.places)

    def at(self, expressions: Sequence[sympy.Expr], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expressions' values at the points, NaN outside the domain; and an estimate of their rounding errors."""
        values, rounding = with_rounding(
            expressions, self.equation.values(self.params, points[..., 0], points[..., 1:])
        )
        values[~self._is_inside(points)] = np.nan
        return values, rounding

    def slopes(self, vectors: Sequence[Sparse]) -> list[sympy.Expr]:
        return [slope for vector in vectors for slope in jacobian(vector, self.equation.x).values()]

    def switches(self, expressions: tuple[sympy.Expr, ...]) -> np.ndarray:
        """Points at which the expressions may fail to be smooth."""
        if expressions not in self._switches:
            distances = np.resize([0, 0, 1, 1e1, 1e3, 0, 1e6, 1e12], SAMPLES)[:, None]
            cloud = self.near + self.scale * distances * self.directions
            found = switch_points(expressions, self.equation, self.params, cloud, self.scale)
            if self.equation.domain:  # a switch on the edge is kept
                found = found[self._is_inside(self.stencils(found, in_time=False)[0][0]).any(axis=0)]
            self._switches[expressions] = found[:: 1 + found.size * REACHES.size * STENCIL.size // MOST_VALUES]
            self.skips_switches |= len(self._switches[expressions]) < len(found)
        return self._switches[expressions]

    def stencils(
        self, points: np.ndarray, in_time: bool, still: Sequence[int] = ()
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Stencils (reach, place, point, coordinate) across the points; their reaches (reach, point); their directions.

        They run in time, or else in a random direction of the states that are not in `still`. A reach is widened where
        a double could not resolve it. A stencil at an end of [0, T] lies to one side of it.
        """
        direction = self.random.choice([-1, 1], points.shape) * self.random.uniform(0.5, 1, points.shape)
        direction[:, [0, *(1 + i for i in still)]] = 0
        if in_time:
            direction[:, 0], direction[:, 1:] = 1, 0
        direction *= np.maximum(self.scale, np.abs(points - self.centre) * (0 if in_time else 1))
        finest = LEAST_REACH * np.abs(points / np.where(direction == 0, np.inf, direction)).max(axis=1)
        reaches = REACHES[:, None] * np.maximum(1, finest / REACHES[-1])
        offsets = np.repeat(STENCIL[:, None], len(points), axis=1)
        if in_time:
            at_start = points[:, 0] < reaches[0] * self.scale[0]
            at_end = points[:, 0] > (1 - reaches[0]) * self.scale[0]
            inward = at_start.astype(int) - at_end  # +1, −1, or 0 away from both ends
            offsets = np.where(inward, inward * np.array([0.01, 0.25, 0.5, 1])[:, None], offsets)
        return points + (reaches[:, None] * offsets)[..., None] * direction, reaches, direction

    def undefined(self, expressions: tuple[sympy.Expr, ...]) -> Witness | None:
        """A point where an expression is not finite: on the paths, or just past the edge of a function's domain."""
        beside = self.stencils(self.switches(expressions), in_time=False)[0][0].reshape(-1, len(self.scale))
        points = np.concatenate([self.near, beside[~np.isin(beside[:, 0], landmarks(self.equation, self.params))]])
        values = self.at(expressions, points)[0]
        bad = np.isnan(values).any(axis=1) & self._is_inside(points)
        bad[:SAMPLES] |= np.isinf(values[:SAMPLES]).any(axis=1)
        return self._witness(points[bad][0], "it is not a finite number") if bad.any() else None

    def unbounded_quotient(
        self, of: tuple[sympy.Expr, ...], exponent: float = 1.0, in_time: bool = False, one_sided: bool = False
    ) -> Witness | None:
        """A point near which the expressions `of` are not Hölder with this exponent, in the state or in time.

        With `one_sided`, they are the drift, and only its change along the displacement counts.
        """
        rough = in_time and has_signal(of)
        if rough:
            points = np.concatenate([self.near, self.landmark_points])
        elif not len(points := self.switches(of)):
            return None
        quotients = self._quotients(of, points, exponent, in_time, one_sided)
        # A signal is rough everywhere, but unevenly, so there the worst of all the points is compared.
        first, middle, last = quotients.max(axis=1, keepdims=True) if rough else quotients
        grows = (last > GROWS * first) & (last > STILL_GROWS * middle)
        # A slope that rounding hid from the middle reach never grew.
        bad = grows & (middle > 0) & (quotients[-1] == last)
        if not bad.any():
            return None
        point, expression = np.argwhere(bad)[0]
        involved = () if one_sided else tuple(i for i, x in enumerate(self.equation.x) if of[expression].has(x))
        return replace(self._witness(points[point], UNBOUNDED), involved=involved)

    def _quotients(
        self, expressions: Sequence[sympy.Expr], points: np.ndarray, exponent: float, in_time: bool, one_sided: bool
    ) -> np.ndarray:
        """The largest change along a stencil, less rounding, over reach^exponent, by (reach, point, expression)."""
        stencils, reaches, direction = self.stencils(points, in_time, self.equation.frozen if one_sided else ())
        values, rounding = self.at(expressions, stencils)
        steps = np.diff(values, axis=1)
        noise = ROUNDINGS * (rounding[:, 1:] + rounding[:, :-1])
        change = np.abs(steps) - noise
        if one_sided:
            weights = direction[:, 1:] / self.scale[1:] / self.scale[1:]
            change = (steps * weights - noise * np.abs(weights)).sum(axis=-1, keepdims=True)
        return np.nan_to_num(change, posinf=0).max(axis=1, initial=0) / reaches[..., None] ** exponent

    def poles(self, expressions: Sequence[sympy.Expr]) -> list[Witness]:
        """Points at the times towards which an expression grows without bound, be it as slowly as a logarithm."""
        points = self.landmark_points
        if not (len(points) and expressions):
            return []
        values, rounding = self.at(expressions, self.stencils(points, in_time=True)[0])
        first, middle, last = np.nan_to_num(np.abs(values) - ROUNDINGS * rounding).max(axis=1, initial=0)
        grows = (middle > POLE_GROWS * first) & (last > POLE_GROWS * middle)
        keeps_pace = last - middle > POLE_KEEPS_PACE * (middle - first)
        bad = (grows & keeps_pace).any(axis=1)
        return [self._witness(point, "it grows without bound") for point in points[bad]]

    def steeper_than(self, slopes: Sequence[sympy.Expr], xi: float) -> Witness | None:
        """A far point that shows one of the slopes to grow faster than ‖x‖^ξ.

        A polynomial of degree up to ξ is not tried, since it may overflow out there.
        """
        states = set(self.equation.x)
        slopes = [slope for slope in slopes if (degree := algebra.degree(slope, states)) is None or degree > xi]
        values, rounding = self.at(slopes, self.far)
        lost = [slope for slope, is_lost in zip(slopes, np.isnan(values[0]).any(axis=0)) if is_lost]
        if lost and (found := self._overflowing(lost)):
            return found
        sizes = np.nan_to_num(np.abs(values) - ROUNDINGS * rounding, posinf=np.inf)
        sizes = sizes / (RADII / RADII[0])[:, None, None] ** xi
        bad = np.flatnonzero(_keeps_growing(np.nan_to_num(sizes, posinf=np.inf).max(axis=1, initial=0)))
        return self._witness(self.far[0, sizes[0, :, bad[0]].argmax()], UNBOUNDED) if bad.size else None

    def _overflowing(self, slopes: Sequence[sympy.Expr]) -> Witness | None:
        """A point where a slope shoots up just before it overflows.

        Far away these slopes are NaN, as ∞/∞ is. That alone is no fault: a logistic curve's slope does not shoot up.
        """
        points = self.centre + np.multiply.outer(2.0 ** np.arange(-44, 1), self.far[0, :16] - self.centre)
        points[..., 0] = self.far[0, :16, 0]
        sizes = np.abs(self.at(slopes, points)[0])
        before, here, after = sizes[:-2], sizes[1:-1], sizes[2:]
        shoots_up = (here > np.maximum(OVERFLOW_GROWTH * before, OVERFLOW_SIZE)) & (before > 0)
        bad = shoots_up & np.isfinite(here) & ~np.isfinite(after)
        return self._witness(points[1:-1][bad.any(axis=2)][0], UNBOUNDED) if bad.any() else None

    def expanding(self, q: float = 1.0) -> Witness | None:
        """Does [2(x − y)·(μ(x) − μ(y)) + (q − 1)‖ρ(x) − ρ(y)‖²]/‖x − y‖² grow without bound, far away?

        As y → x its largest value is the top eigenvalue of ∂μ + ∂μᵀ + (q − 1) Σ_k ∂ρ_kᵀ ∂ρ_k.
        """
        points, slopes, overflows = self._far_slopes
        for units in self._norms:
            matrix = np.nan_to_num(slopes * units / units[:, None]) / 2
            size = np.abs(matrix).max(axis=(-2, -1))
            matrix = matrix + matrix.swapaxes(-1, -2)
            if q > 1:
                matrix += np.nan_to_num((q - 1) / 2 * self._noise_squares(points, units), posinf=1e300, neginf=-1e300)
            rounding = EIGENVALUE_ROUNDING * len(units) * size
            top = np.where(overflows, np.inf, np.linalg.eigvalsh(matrix)[..., -1] - rounding)
            if not _keeps_growing(top.max(axis=1, initial=0)):
                return None
        return self._witness(points[0, top[0].argmax()], UNBOUNDED)

    def is_coercive(self, p: float) -> bool:
        """Does [2x·μ + (p − 1)‖ρ‖²]/‖x‖² stay bounded far away? Moments of order p are then finite."""
        far = np.where(np.isin(np.arange(-1, len(self.equation.x)), self.equation.frozen), self.centre, self.far)
        mu, rounding = self.at(self.equation.drift, far)
        rho = self.at(self.equation.rho, far)[0]
        for units in self._norms:
            x = (far - self.centre)[..., 1:] / units
            pull = 2 * ((x * mu - ROUNDINGS * np.abs(x) * rounding) / units).sum(axis=-1)
            quotients = (pull + (p - 1) * ((rho / units[self.equation.driven]) ** 2).sum(axis=-1)) / (x**2).sum(axis=-1)
            if not _keeps_growing(np.nan_to_num(quotients, posinf=np.inf).max(axis=1, initial=0)):
                return True
        return False

    @cached_property
    def _far_slopes(self) -> tuple[np.ndarray, np.ndarray, Any]:
        """Some far points, the drift's Jacobian there, and whether it overflows upward."""
        points = self.far[:, : max(FEWEST_JACOBIANS, min(SAMPLES, MOST_JACOBIAN_ENTRIES // len(self.scale) ** 2))]
        slopes = self.equation.slopes(self.params, points[..., 0], points[..., 1:])
        slopes[..., list(self.equation.frozen)] = 0
        overflows = np.isposinf(np.diagonal(slopes, axis1=-2, axis2=-1)).any(axis=-1)
        slopes[~np.isfinite(slopes).all(axis=(-2, -1))] = 0
        return points, slopes, overflows

    @cached_property
    def _norms(self) -> tuple[np.ndarray, ...]:
        """The norms to try, each as a unit for every state.

        A bound may depend on how the norm weighs the states, and a theorem needs only one norm that serves. Three are
        tried: by the paths' ranges, that which makes the far Jacobian most nearly symmetric, and the user's own, unless
        that is so uneven that it could hide an expansion.
        """
        ranges = self.scale[1:]
        balanced = ranges * _balancing_units(self._far_slopes[1] * ranges / ranges[:, None])
        if ranges.max() < MOST_UNEVEN * ranges.min():
            return ranges, balanced, np.ones_like(ranges)
        return ranges, balanced

    def _noise_squares(self, points: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The matrix Σ_k ∂ρ_kᵀ ∂ρ_k at each point, with the states measured in `units`."""
        total = np.zeros((*points.shape[:-1], len(units), len(units)))
        for entry, i in zip(self.equation.rho, self.equation.driven):
            if slopes := jacobian({0: entry}, self.equation.x):
                j = np.array([j for _, j in slopes])
                values = self.equation.values(self.params, points[..., 0], points[..., 1:])
                row = evaluate(list(slopes.values()), values) * units[j] / units[i]
                row[..., np.isin(j, self.equation.frozen)] = 0
                total[..., j[:, None], j] += row[..., None] * row[..., None, :]
        return total

    @cached_property
    def landmark_points(self) -> np.ndarray:
        """Four states on the paths, each at every time that `landmarks` gives."""
        times = landmarks(self.equation, self.params)
        points = np.repeat(self.near[:: SAMPLES // 4], len(times), axis=0)
        points[:, 0] = np.tile(times, 4)
        return points


def _balancing_units(slopes: np.ndarray) -> np.ndarray:
    """Units u that make |J_ij|·u_j/u_i equal to |J_ji|·u_i/u_j, in least squares, where both grow with the radius."""
    _, middle, far = np.abs(slopes).max(axis=1)
    linked = (far > GROWS * middle) & (far > GROWS * middle).T
    gaps = np.where(linked, np.log(far / far.T) / 2, 0)
    return np.exp(np.linalg.lstsq(np.diag(linked.sum(axis=1)) - linked, gaps.sum(axis=1))[0])
