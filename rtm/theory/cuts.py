"""The times at which an integral of the coefficients must be cut, so that a quadrature rule can miss nothing.

They are found from the expressions, all at once and however narrow a feature is. `switches.landmarks` has only a few.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import evaluate, parts
from rtm.expression.indexing import INDEX
from rtm.model.equation import DENSE, TIME, Equation
from rtm.model.section import WHOLE
from rtm.theory.switches import SAME_TIME, has_signal

MOST_CUTS = 2**14  # for an equation of one state: integrating round so many takes about a second
SAMPLES_PER_CUT = 16  # with so many, a search cannot take a fast oscillation for a slow one
SEARCHES = 2**12, SAMPLES_PER_CUT * MOST_CUTS  # samples of [0, T]; the second search is made if the first is crowded
MOST_ROWS = 2**20  # of a table, that are cut at: about two seconds


class Cuts(NamedTuple):
    """Times in [0, T], each array ascending."""

    switches: np.ndarray  # and the middles of smooth pulses. Beside one, the coefficients may change at any pace
    rows: np.ndarray  # of tables
    spikes: np.ndarray  # the area that each row adds to its table, over that of its table's largest
    is_complete: bool  # false if some were too many


def holds_time(equation: Equation) -> bool:
    return TIME in parts([*equation.drift, *equation.rho])


def most_cuts(equation: Equation) -> int:
    """How many switches can be afforded: fewer, the more the coefficients cost, and none in a very large model."""
    covariances = equation.size**2 // SAMPLES_PER_CUT if equation.size <= DENSE else 0
    return MOST_CUTS // max(equation.terms, len(equation.driven), covariances)


def is_rough_everywhere(expressions: Sequence[sympy.Expr]) -> bool:
    """Do the expressions hold a signal that no cuts make smooth?"""
    return any(isinstance(node, fn.takagi | fn.weierstrass) for node in parts(expressions))


def _is_of_time_alone(g: sympy.Expr, equation: Equation) -> bool:
    return TIME in g.free_symbols and g.free_symbols.isdisjoint(equation.x) and not is_rough_everywhere([g])


def _marking(node: sympy.Expr) -> Iterator[sympy.Expr]:
    """Yield the expressions at whose zeros this node may switch or have a pulse.

    A pulse lies at a zero or an extreme of a sum or a wave inside a nonlinear function. Extremes come first, since the
    two edges of a narrow pulse lie on either side of one.
    """
    found = list(fn.switches(node))
    if not (node.is_Add or node.is_Mul or isinstance(node, (fn.group, fn.where, fn.sin, fn.cos, *fn.SIGNALS))):
        found = [*(g for g in parts(node.args) if g.is_Add or isinstance(g, fn.sin | fn.cos)), *found]
    for g in found:
        if not has_signal([g]):
            yield g.diff(TIME)
        yield g


@lru_cache(maxsize=64)
def _searched(equation: Equation) -> list[sympy.Expr]:
    """The tables to be read, and the expressions whose zeros are to be found, the inner ones first."""
    found: list[sympy.Expr] = []
    for node in parts([*equation.drift, *equation.rho]):
        if node.has(TIME):
            found += [node] if isinstance(node, fn.Measured) else [fn.group(g) for g in _marking(node)]
    return [g for g in dict.fromkeys(found) if _is_of_time_alone(g, equation)]


class _Search:
    """A search for cuts between the points of a grid, to which each cut that is found adds a point on either side."""

    def __init__(self, equation: Equation, params: tuple[float, ...], windows: np.ndarray, samples: int) -> None:
        self.equation, self.params, self.windows = equation.section, params, windows
        self.most = min(most_cuts(equation), samples // SAMPLES_PER_CUT)
        self.most_rows = MOST_ROWS * most_cuts(equation) // MOST_CUTS
        self.slack = SAME_TIME * equation.horizon
        each = max(1, samples // len(windows))
        shares = (np.arange(each) + np.random.default_rng(0).random((len(windows), each))) / each
        self.grid = np.union1d(windows, windows[:, :1] + np.diff(windows) * shares)
        self.crowded: list[sympy.Expr] = []  # the expressions that have too many cuts

    def _at(self, g: sympy.Expr, t: np.ndarray) -> np.ndarray:
        return evaluate([g], self.equation.values(self.params, t))[:, 0]

    def _open_gaps(self) -> np.ndarray:
        """Whether each gap of the grid lies in a window, and is not that which holds a known cut."""
        window = np.searchsorted(self.windows[:, 0], self.grid[:-1], side="right") - 1
        return (self.grid[1:] <= self.windows[window, 1]) & (np.diff(self.grid) > 2 * self.slack)

    def _zeros(self, g: sympy.Expr, most: int) -> np.ndarray:
        """The times at which g changes sign, by bisection; none if there are more than `most`.

        Nor are there any if a part of g has too many, since only a few of g's would then be found, by chance.
        """
        if g.has(*self.crowded):
            return np.empty(0)
        signs = np.sign(self._at(g, self.grid))
        gaps = np.flatnonzero((np.abs(np.diff(signs)) > 0) & self._open_gaps())
        if len(gaps) > most:
            self.crowded.append(g.args[0])
            return np.empty(0)
        low, high = self.grid[gaps], self.grid[gaps + 1]
        for _ in range(np.finfo(float).nmant if len(gaps) else 0):
            middle = (low + high) / 2
            is_before = np.sign(self._at(g, middle)) == signs[gaps]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return high

    def _rows(self, node: fn.Measured) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a table's rows are read, and the size of the spike at each."""
        table, gaps = node.table, np.flatnonzero(self._open_gaps())
        read = self._at(node.args[0], self.grid)
        first, last = np.sort(np.searchsorted(table.time, [read[gaps], read[gaps + 1]]), axis=0)
        counts = last - first
        if counts.sum() > MOST_ROWS * SAMPLES_PER_CUT:  # too many even to list
            self.crowded.append(node)
            return np.empty(0), np.empty(0)
        gap = np.repeat(gaps, counts)
        row = np.repeat(last - np.cumsum(counts), counts) + np.arange(len(gap))
        times = self.grid[gap] + np.diff(self.grid)[gap] * (table.time[row] - read[gap]) / np.diff(read)[gap]
        spikes = np.abs(np.diff(np.pad(table.value, 1, "edge"), 2)) * np.gradient(table.time)
        return times, spikes[row] / (spikes.max() or 1)

    def cuts(self) -> Cuts:
        switches, rows, spikes = np.empty(0), np.empty(0), np.empty(0)
        for g in _searched(self.equation):
            if isinstance(g, fn.Measured):
                times, sizes = self._rows(g)
                rows, spikes = np.append(rows, times), np.append(spikes, sizes)
            else:
                times = self._zeros(g, self.most - len(switches))
                switches = np.union1d(switches, times)
                switches = switches[np.diff(switches, prepend=-np.inf) > self.slack]
            if len(times) and g != _searched(self.equation)[-1]:
                beside = np.add.outer(times, [-self.slack / 2, self.slack / 2])
                self.grid = np.union1d(self.grid, np.clip(beside, self.grid[0], self.grid[-1]))
        kept = np.argsort(-spikes, kind="stable")[: self.most_rows]
        kept = kept[np.argsort(rows[kept], kind="stable")]
        return Cuts(switches, rows[kept], spikes[kept], not self.crowded and len(rows) <= self.most_rows)


def cuts_within(equation: Equation, params: tuple[float, ...], windows: np.ndarray) -> Cuts:
    """The cuts inside some windows of time, which are ascending rows (start, end)."""
    for samples in SEARCHES if len(windows) == 1 else SEARCHES[-1:]:
        with np.errstate(all="ignore"):
            if (found := _Search(equation, params, windows, samples).cuts()).is_complete:
                break
    return found


@lru_cache(maxsize=256)
def _cuts(equation: Equation, params: tuple[float, ...]) -> Cuts:
    return cuts_within(equation, params, np.array([[0, equation.horizon]]))


def cuts(equation: Equation, params: tuple[float, ...]) -> Cuts:
    """The cuts over [0, T]. Combinations of parameters that differ only in what moves no cut share one search."""
    used = set(parts(_searched(equation.section)))
    return _cuts(equation, tuple(value if symbol in used else 0.0 for symbol, value in zip(equation.p, params)))


def limitation(equation: Equation, params: tuple[float, ...]) -> str:
    """Why a reference's steps cannot be checked in full against the coefficients' course in time; "" if they can."""
    if not holds_time(equation):
        return ""
    if not most_cuts(equation):
        return "the model is too large to check whether the reference's steps miss a pulse or a fast oscillation"
    found = cuts(equation, params)
    if not found.is_complete:
        return (
            "the coefficients have too many switches or table rows to visit each, so what the reference misses between "
            "its steps is estimated from a sample of them, which can overlook rare and narrow pulses"
        )
    switches = (g for node in parts([*equation.drift, *equation.rho]) for g in _marking(node) if node.has(TIME))
    if equation.count > WHOLE and any(g.has(TIME) and g.has(INDEX) and not g.has(*equation.x) for g in switches):
        return "pulses whose times depend on the index are looked for at only a few of its values"
    if equation.size > DENSE and len(found.switches) + len(found.rows):
        return "in so large a model, what the reference misses of a pulse is not followed into the other states"
    return ""
