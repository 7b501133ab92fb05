"""How near the paths come to a switch of an expression, such as the strike of a digital, if few or none pass it.

Each path's distance from the median path is stretched until the switch is passed. The path's *nearness* is one over
that stretch. It has no units, and for a plane switch it is linear in the states, so its tail can be extrapolated.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.tails import NORMAL, score_at, tail_count
from rtm.expression import functions as fn
from rtm.expression.evaluate import parts
from rtm.expression.indexing import INDEX, indices
from rtm.model.equation import Equation

HALVINGS = 40  # of the range of the log of a stretch, which then places a switch to about 10 digits
STRETCHES = 2.0 ** np.arange(-20, 21)  # that are tried: a switch a million times farther than the paths go is none
Side = Callable[[np.ndarray], np.ndarray]  # states (path, time, state) -> which side of a switch, (path, time, any)


class Crossing(NamedTuple):
    """Where the nearest paths would meet a switch."""

    score: float  # the normal score of the switch: a path passes it with the probability Φ(−score)
    before: np.ndarray  # (path, time, state): the nearest paths, stretched to just short of the switch
    after: np.ndarray  # and to just past it
    is_passed: bool  # by some path of the sample, as it is

    @property
    def probability(self) -> float:
        return math.erfc(self.score / math.sqrt(2)) / 2


def switches(equation: Equation, expressions: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """The functions of the states and observables at whose zeros the expressions are not smooth."""
    found = (g for node in parts(expressions) for g in (node.args[:1] if node.func == fn.where else fn.switches(node)))
    of_state = (g for g in found if not g.free_symbols.isdisjoint((*equation.x, *equation.quantities.rows)))
    return list(dict.fromkeys(g.xreplace(dict.fromkeys(indices(g), INDEX)) for g in of_state))


def side_of(switch: sympy.Expr, stats: PointStatistics, t: np.ndarray | float) -> Side:
    """The function that tells the two sides of a switch apart, for states at the times `t`."""
    equation = stats.view.study.equation
    counts = [equation.count if indices(switch) else 0]
    return lambda x: equation.evaluated([switch], stats.view.values(stats.point.params, t, x), counts) > 0


def crossing(side: Side, x: np.ndarray) -> Crossing | None:
    """Find where the paths x, by (path, time, state), would meet a switch. Return None if no stretch gets there."""
    centre = np.median(x, axis=0, keepdims=True)

    def stretched(paths: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        return centre + stretch[:, None, None] * (paths - centre)

    def passes(paths: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        return (side(stretched(paths, stretch)) != side(centre)).any(axis=(1, 2))

    with np.errstate(all="ignore"):
        passed = np.array([passes(x, np.full(len(x), stretch)) for stretch in STRETCHES])
        if not (reaching := passed.any(axis=0)).any():
            return None
        paths, high = x[reaching], STRETCHES[passed.argmax(axis=0)[reaching]]
        low = high / 2
        for _ in range(HALVINGS):
            middle = np.sqrt(low * high)
            is_past = passes(paths, middle)
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    count = int((high <= 1).sum())
    nearest = np.argsort(high, kind="stable")[: max(2, tail_count(len(x)))]
    if count >= len(nearest) or len(nearest) < 2:
        score = -NORMAL.inv_cdf(max(1, count) / (len(x) + 1))
        nearest = np.argsort(np.abs(np.log(high)), kind="stable")[: len(nearest)]
    else:
        score = score_at(1 / high[nearest], len(x), 1.0)[0]
    before, after = (stretched(paths[nearest], each[nearest]) for each in (low, high))
    return Crossing(score, before, after, count > 0)


def _coefficients_behind(equation: Equation, state: int) -> list[sympy.Expr]:
    """The drift and diffusion of `equation.x[state]`, and of all the states that it depends on, however indirectly.

    The conditions of the walls and events come first.
    """
    reached, found = [state], [event.when for event in equation.quantities.of_states_alone]
    for i in reached:
        own = [equation.drift[i], *(column[i] for column in equation.diffusion if i in column)]
        names = set().union(*(each.free_symbols for each in own))
        reached += [j for j, x in enumerate(equation.x) if x in names and j not in reached]
        found += own
    return found


def unreached(stats: PointStatistics, looks_exact: np.ndarray) -> np.ndarray:
    """For each state, the probability that a path passes a switch of its coefficients that no sampled path passes.

    Only the states marked in `looks_exact` are looked at. The result is NaN for the others, and for a state that has
    no such switch, which the scheme therefore does solve exactly.
    """
    view, equation = stats.view, stats.view.study.equation
    found = np.full(len(looks_exact), np.nan)
    if not (view.has_all_states and looks_exact.any() and len(stats.sample)):
        return found
    known: dict[sympy.Expr, Crossing | None] = {}
    for state, rows in enumerate(equation.state_rows):
        if not looks_exact[rows.all].any():
            continue
        for switch in switches(equation, _coefficients_behind(equation, state)):
            if switch not in known:
                known[switch] = crossing(side_of(switch, stats, view.labels("time")), stats.large_sample)
            if (met := known[switch]) and not met.is_passed:
                found[rows.all] = np.fmax(found[rows.all], met.probability)
    can_be_flat = any(node.func == fn.where or fn.switches(node) for node in parts(equation.quantities.expressions))
    if can_be_flat and (equation.rho or equation.draws):
        # An observable that is the same on most paths, such as a count, may differ on one that was not drawn.
        ends = stats.large_sample[:, -1, equation.size :]
        is_flat = (ends == np.median(ends, axis=0)).mean(axis=0) > 1 / 2
        found[equation.size :] = np.where(is_flat, 1 / stats.paths, np.nan)
    return np.where(looks_exact, found, np.nan)
