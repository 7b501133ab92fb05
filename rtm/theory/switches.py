"""Where an expression can fail to be smooth: at the zeros of what stands under a root, in a `sign`, below a
fraction bar, and so on. They are found from the expression, so no feature is too narrow or too far away.

A point is a row (t, x_0, x_1, ...).
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import EPSILON, evaluate, parts
from rtm.model.equation import TIME, Equation, jacobian

MOST_ZEROS = 8  # that are kept of one expression, by each method
NEWTON_ITERATIONS = 150  # a double zero gains one bit in each
SECTIONS, CUTS = 32, 24  # a bracket is cut into SECTIONS parts, CUTS times over
MOST_LANDMARKS = 24  # times that are kept, and expressions that are searched for them
TIME_SAMPLES = 258  # over [0, T], from which zeros in time are searched for
SETTLED_AT_ZERO = 1e-24  # of a coordinate's scale: a Newton step this small has converged, even at a coordinate of 0
NUDGE = 1e-6  # of a coordinate's size or scale: how far beside a zero g is looked at
END_TOLERANCE = 1e-12  # of T: how far outside [0, T] rounding may put a zero
SNAP_TO_ZERO = 1e-20  # of a coordinate's least nonzero size in the cloud: anything smaller is taken as 0
SAME_TIME = 1e-13  # of T: zeros that are no farther apart count as one


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows, evenly spaced."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int))]


class _ZeroSearch:
    """A search for the zeros of g, in the coordinates that g holds. `scale` has a size for each coordinate.

    The search starts from a cloud of points, and the coordinates that g does not hold keep their values there.
    """

    def __init__(self, g: sympy.Expr, equation: Equation, params: tuple[float, ...], scale: np.ndarray) -> None:
        every = TIME, *equation.x
        self.g = g
        self.horizon = equation.horizon
        self.columns = [i for i, symbol in enumerate(every) if symbol in g.free_symbols]
        self.symbols = tuple(every[i] for i in self.columns)
        self.scale = scale[self.columns]
        self.constants = {symbol: value for symbol, value in zip(equation.p, params) if symbol in g.free_symbols}

    def at(self, expressions: Sequence[sympy.Expr], z: np.ndarray) -> np.ndarray:
        return evaluate(expressions, self.constants | {symbol: z[..., k] for k, symbol in enumerate(self.symbols)})

    def crossings(self, cloud: np.ndarray) -> np.ndarray:
        """Zeros found by repeated section, between neighbours in the cloud at which g has opposite signs."""
        signs = np.sign(self.at([self.g], cloud[:, self.columns])[:, 0])
        first = _thinned(np.flatnonzero(signs[:-1] * signs[1:] < 0), MOST_ZEROS)
        found = cloud[first]
        each = np.arange(len(first))
        a, b = found[:, self.columns], cloud[first + 1][:, self.columns]
        for _ in range(CUTS if len(first) else 0):
            z = np.linspace(a, b, SECTIONS + 1)
            changed = np.maximum(1, (np.sign(self.at([self.g], z)[..., 0]) != signs[first]).argmax(axis=0))
            a, b = z[changed - 1, each], z[changed, each]
        found[:, self.columns] = b
        return found

    def touchings(self, cloud: np.ndarray) -> np.ndarray:
        """Zeros found by the Gauss-Newton method, which needs no change of sign.

        A minimum above zero throws the iteration off again, and so is not taken for a zero.
        """
        slopes = jacobian({0: self.g}, self.symbols)
        if len(self.symbols) > 1:
            slopes = {key: slope for key, slope in slopes.items() if self.symbols[key[1]] != TIME}
        expressions = [self.g, *(slopes.get((0, k), sympy.S.Zero) for k in range(len(self.symbols)))]
        found = _thinned(cloud, 4 * MOST_ZEROS)
        z = found[:, self.columns]
        settled = np.zeros(len(found), bool)
        for _ in range(NEWTON_ITERATIONS if slopes else 0):
            values = self.at(expressions, z)
            gradient = values[:, 1:] * self.scale
            length = np.hypot.reduce(gradient, axis=1, keepdims=True, initial=0)
            step = np.where(values[:, :1] == 0, 0.0, values[:, :1] / length * (gradient / length) * self.scale)
            z = np.where(settled[:, None], z, z - step)
            settled |= (np.abs(step) <= 4 * EPSILON * np.abs(z) + SETTLED_AT_ZERO * self.scale).all(axis=1)
            if (settled | ~np.isfinite(z).all(axis=1)).all():
                break
        # Where g is zero all round, as after an underflow, nothing switches.
        nudge = NUDGE * np.maximum(self.scale, np.abs(z))
        nonzero_nearby = (self.at([self.g], np.stack([z - nudge, z + nudge])) != 0).any(axis=(0, 2))
        found[:, self.columns] = z
        within = np.abs(found[:, 0] - self.horizon / 2) <= self.horizon * (0.5 + END_TOLERANCE)
        return _thinned(found[settled & nonzero_nearby & within & np.isfinite(z).all(axis=1)], MOST_ZEROS)

    def zeros(self, cloud: np.ndarray) -> np.ndarray:
        if not self.columns:
            return cloud[:0]
        with np.errstate(all="ignore"):
            found = np.concatenate([self.touchings(cloud), self.crossings(cloud)])
        found[:, 0] = np.clip(found[:, 0], 0, self.horizon)
        found[np.abs(found) < SNAP_TO_ZERO * np.abs(cloud).min(axis=0, where=cloud != 0, initial=np.inf)] = 0
        return found


def switch_points(
    expressions: Sequence[sympy.Expr],
    equation: Equation,
    params: tuple[float, ...],
    cloud: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    """Points on every switch of the expressions, searched for from the cloud, whose times ascend over [0, T]."""
    switches = dict.fromkeys(g for node in parts(expressions) for g in fn.switches(node))
    return np.concatenate([cloud[:0], *(_ZeroSearch(g, equation, params, scale).zeros(cloud) for g in switches)])


@lru_cache(maxsize=4096)
def landmarks(equation: Equation, params: tuple[float, ...]) -> tuple[float, ...]:
    """Times at which something may happen that steps could miss: a switch, a pole, the middle of a narrow pulse."""
    equation = equation.section
    nodes = parts([*equation.drift, *equation.rho])
    candidates = [g for node in nodes for g in fn.switches(node)]
    candidates += [
        inner
        for node in nodes
        if (node.is_Pow or isinstance(node, fn.power | fn.exp | fn.cosh | fn.tanh))
        for inner in parts(node.args[:1])
        if inner.is_Add or isinstance(inner, fn.sin | fn.cos)
    ]
    return _zeros_in_time(candidates, equation, params)


def switch_times(expressions: Sequence[sympy.Expr], equation: Equation, params: tuple[float, ...]) -> tuple[float, ...]:
    """The times at which the expressions are not smooth, whatever the state."""
    return _zeros_in_time([g for node in parts(expressions) for g in fn.switches(node)], equation, params)


def _zeros_in_time(candidates: list[sympy.Expr], equation: Equation, params: tuple[float, ...]) -> tuple[float, ...]:
    """The times in [0, T], ascending, at which a candidate that holds t, but no state or signal, is zero."""
    in_time = [g for g in dict.fromkeys(candidates) if g.has(TIME) and g.free_symbols.isdisjoint(equation.x)]
    cloud = np.linspace(0, equation.horizon, TIME_SAMPLES)[:, None]
    scale = np.array([equation.horizon])
    searches = (_ZeroSearch(g, equation, params, scale) for g in in_time[:MOST_LANDMARKS] if not has_signal([g]))
    times = np.sort(np.concatenate([cloud[:0], *(search.zeros(cloud) for search in searches)])[:, 0])
    distinct = times[np.diff(times, prepend=-np.inf) > SAME_TIME * equation.horizon]
    return tuple(_thinned(distinct, MOST_LANDMARKS).tolist())


def has_signal(expressions: Sequence[sympy.Expr]) -> bool:
    """Do the expressions hold a function that may be rough at every time?"""
    return any(isinstance(node, fn.SIGNALS) for node in parts(expressions))


def may_jump(equation: Equation) -> bool:
    """Does the drift's form allow a jump in the state? An implicit step across one can have no solution."""
    steps = (node for node in parts(equation.drift) if isinstance(node, fn.JUMPS))
    return any(not node.args[0].free_symbols.isdisjoint(equation.x) for node in steps)
