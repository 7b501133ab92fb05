"""What a model asks of its tables, and how rough they are there."""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rtm.expression import functions as fn
from rtm.expression.evaluate import evaluate, parts
from rtm.expression.indexing import indices
from rtm.expression.table import Table
from rtm.model.equation import Equation

TIMES = 1025  # at which the argument of an input is looked at
SHORTFALL = 1e-7  # of the span that is asked for: what times in single precision may miss by
FEWEST_ROWS = 64  # from which a roughness is estimated
MOST_SAMPLES = 2**22  # of an input's argument or values, at once
MOST_INCREMENTS = 2**20  # about so many are averaged at each lag; a longer table is thinned
LEAST_SQUARE = 1e-30  # of an increment, relative to the table's range, so that its logarithm is finite
STRAIGHT = 0.1  # in octaves: how far the increments may stray from one power law, besides by chance


class Use(NamedTuple):
    """The times at which a table is read, over [0, T]."""

    low: float
    high: float
    pace: float  # of the table's time, in the model's


class Regime(NamedTuple):
    """Between these two lags, the root mean square of an increment grows as lag^beta."""

    shortest: float
    longest: float
    beta: float


def uses(equation: Equation, params: tuple[float, ...]) -> dict[int, Use]:
    """The times at which the equation reads each table, by the table's slot."""
    found = dict[int, Use]()
    for node in parts([*equation.drift, *equation.rho, *equation.start, *equation.quantities.expressions]):
        if isinstance(node, fn.Measured):
            free = list(indices(node))
            count = int(np.clip(MOST_SAMPLES // equation.count ** len(free), 2, TIMES))
            t, *axes = np.ix_(np.linspace(0, equation.horizon, count), *[np.arange(float(equation.count))] * len(free))
            times = evaluate(node.args, equation.values(params, t) | dict(zip(free, axes)))
            pace = np.median(np.abs(np.diff(times, axis=0))) * (count - 1) / equation.horizon
            low, high, fastest = found.get(node.slot, (np.inf, -np.inf, 0.0))
            found[node.slot] = Use(np.minimum(low, times.min()), np.maximum(high, times.max()), max(fastest, pace))
    return found


def uncovered(table: Table, use: Use) -> int | None:
    """The end of the table, 0 or −1, beyond which it is read; None if it covers its use."""
    slack = SHORTFALL * (use.high - use.low) + table.slack
    if not use.low >= table.time[0] - slack:  # NaN counts as outside
        return 0
    if use.high > table.time[-1] + slack:
        return -1
    return None


def rows_used(table: Table, use: Use) -> np.ndarray:
    """The times of the table's rows that this use reads, with the row on either side."""
    first, last = np.searchsorted(table.time, use.low, "right") - 1, np.searchsorted(table.time, use.high)
    return table.time[max(first, 0) : last + 1]


def interval(table: Table, use: Use) -> float:
    """The median time between the rows that are read, on the model's clock."""
    times = rows_used(table, use)
    return float(np.median(np.diff(times)) / use.pace) if len(times) > 1 and use.pace else np.inf


@lru_cache(maxsize=16)
def regimes(table: Table, use: Use) -> list[Regime]:
    """How rough the table is, in as few power laws as fit, and three at most.

    The lags run from the rows' interval up to a sixteenth of the span, and are on the model's clock. The list is empty
    for a table that is short or constant.
    """
    times = rows_used(table, use)
    if len(times) < FEWEST_ROWS or not use.pace:
        return []
    if not table.is_even:
        count = int(min(MOST_SAMPLES, np.ptp(times) / np.median(np.diff(times)) + 1.5))
        times = np.linspace(times[0], times[-1], count)
    values = table.at(times)
    lags = 2 ** np.arange(max(3, (len(times) // 16).bit_length()))
    size = np.ptp(values)
    if not size or len(times) < FEWEST_ROWS:
        return []
    stride = (len(values) // MOST_INCREMENTS) | 1
    squares = np.array([np.mean(((values[lag::stride] - values[:-lag:stride]) / size) ** 2) for lag in lags])
    logs = np.log2(np.maximum(squares, LEAST_SQUARE)) / 2
    steps = lags * (times[1] - times[0]) / use.pace
    slack = STRAIGHT + 2 * np.sqrt(lags / len(values))

    def fit_line(first: int, last: int) -> tuple[float, float]:
        """The slope between these two octaves, and the worst residual in units of the slack."""
        octaves = np.arange(first, last + 1)
        fitted = np.polynomial.Polynomial.fit(octaves, logs[octaves], 1, w=1 / slack[octaves]).convert()
        return float(fitted(1) - fitted(0)), float((np.abs(fitted(octaves) - logs[octaves]) / slack[octaves]).max())

    def spans(cuts: tuple[int, ...]) -> list[tuple[int, int]]:
        return list(zip((0, *cuts), (*cuts, len(lags) - 1)))

    def misfit(cuts: tuple[int, ...]) -> float:
        return max(fit_line(*span)[1] if span[1] - span[0] > 1 else np.inf for span in spans(cuts))

    best: tuple[int, ...] = ()
    for count in 1, 2:
        if misfit(best) > 1:
            best = min([best, *combinations(range(2, len(lags) - 2), count)], key=misfit)
    return [Regime(steps[a], steps[b], float(np.clip(fit_line(a, b)[0], 0, 1))) for a, b in spans(best)]
