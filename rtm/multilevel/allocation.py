"""The cheapest way to a tolerance, by what the levels have shown so far: the base, the finest level, and the paths."""

from typing import NamedTuple

import numpy as np

from rtm.multilevel.hierarchy import BIAS_MARGIN, CERTAIN, IRREGULAR, Hierarchy, Z
from rtm.multilevel.series import REFINEMENT, Series

FEWEST_PATHS = 256  # of a level
MOST_BIAS = 1 / (1 + BIAS_MARGIN)  # of the tolerance
BIAS_NOISE = 0.7  # the most standard error that the bias's estimate may have, over that of the value
FASTEST_FALL = 1 / REFINEMENT**2  # of the variance from one level to the next, in a forecast: that of strong order 1
BETTER_BASE = 0.8  # of the cost: what another base must beat, since its variance is known from few paths
MOST_FORECAST_LEVELS = 200
BISECTIONS = 40


class Forecast(NamedTuple):
    """The levels that should be added to reach a tolerance at the least cost, and that cost in path-steps."""

    more_levels: int
    steps: float


def _costs(levels: list[int], plain: list[np.ndarray], coupled: list[np.ndarray], tail: np.ndarray) -> np.ndarray:
    """The path-steps that would give the estimate a variance of 1, if paths were shared out as Giles does.

    There is a row for each level that the sum could start from, and a column for each quantity.
    `plain` has the variance at each level, and `coupled` that of each difference. With one level in the sum, the last
    difference is still needed, for the bias.
    """
    roots = [np.sqrt(variance * Series.coupled(float(n)).steps) for n, variance in zip(levels[1:], coupled)]  # type: ignore[arg-type]
    finer = np.cumsum([0 * tail, *roots[::-1]], axis=0)[::-1]
    costs = np.square(np.sqrt(np.array(plain) * np.array(levels, float)[:, None]) + finer)
    costs[-1] += np.square(roots[-1] * tail / BIAS_NOISE)
    return costs


def _variances(hierarchy: Hierarchy) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The variance at each level, and that of each difference.

    A level on which a quantity has yet to vary would seem free as a base, so its variance counts as infinite.
    """
    plan = hierarchy.plan
    plain = np.array([hierarchy.plain_variance(n) for n in plan.levels])
    plain = np.where((plain == 0) & plain.any(axis=0), np.inf, plain)
    return list(plain), [hierarchy.moments[series].variance for series in plan.differences]


def best_base(hierarchy: Hierarchy) -> int:
    """The level from which coupling pays. If it never does, that is the finest."""
    levels = hierarchy.plan.levels
    costs = _costs(levels, *_variances(hierarchy), hierarchy.tail).max(axis=1)
    is_better = costs.min() < BETTER_BASE * costs[levels.index(hierarchy.plan.base)]
    return levels[int(costs.argmin())] if is_better else hierarchy.plan.base


def forecast(hierarchy: Hierarchy, tolerance: float) -> Forecast:
    """Extrapolate the bias and the variances, level by level, until the cost of this tolerance no longer falls."""
    levels, bias = hierarchy.plan.levels, hierarchy.sure_bias
    plain, coupled = _variances(hierarchy)
    finest_plain = np.where(np.isfinite(plain[-1]), plain[-1], hierarchy.summed[0].variance)
    best = Forecast(1, np.inf)
    for_jumps = Z * float(hierarchy.unseen_jumps[0].max()) / tolerance * hierarchy.plan.base
    with np.errstate(all="ignore"):
        fall = np.clip(np.nan_to_num(coupled[-1] / coupled[-2]), FASTEST_FALL, 1)
        for more in range(MOST_FORECAST_LEVELS):
            if (bias <= MOST_BIAS * tolerance).all():
                costs = _costs(levels, plain, coupled, hierarchy.tail).min(axis=0)
                steps = float((costs * np.square(Z / (tolerance - bias))).max()) + FEWEST_PATHS * levels[-1]
                steps += for_jumps
                if not steps < best.steps:
                    break
                best = Forecast(more, steps)
            levels, bias = [*levels, levels[-1] * REFINEMENT], bias * hierarchy.ratio
            plain, coupled = [*plain, finest_plain], [*coupled, coupled[-1] * fall]
    return best


def _goal(hierarchy: Hierarchy, tolerance: float) -> np.ndarray:
    """The standard error for which the tolerance leaves room."""
    return (tolerance - np.minimum(hierarchy.bias, MOST_BIAS * tolerance)) / Z


def paths_for_bias(hierarchy: Hierarchy, tolerance: float) -> dict[Series, float]:
    """The paths of the last two differences with which the bias is known well enough."""
    weights = hierarchy.tail, hierarchy.tail * hierarchy.ratio
    with np.errstate(all="ignore"):
        allowed = BIAS_NOISE * _goal(hierarchy, tolerance)
        return {
            series: float((hierarchy.moments[series].variance * np.square(weight / allowed)).max())
            for series, weight in zip(hierarchy.plan.differences[::-1], weights)
        }


def paths_for_error(hierarchy: Hierarchy, tolerance: float) -> dict[Series, float]:
    """The paths of each summed series with which the interval is expected to reach no farther than the tolerance."""
    with np.errstate(all="ignore"):
        return dict(zip(hierarchy.plan.summed, _for_error(hierarchy, _goal(hierarchy, tolerance)).max(axis=1).tolist()))


def paths_for_audit(hierarchy: Hierarchy, audit: Series, tolerance: float) -> float:
    """The paths with which the audit could see a bias of the tolerance, if the levels give no ground for extrapolation.

    That is so while their variances fall slowly or not at all, as when every grid steps over a thin barrier.
    """
    last = hierarchy.moments[hierarchy.plan.differences[-1]].variance
    found = hierarchy.moments[audit].variance
    is_doubtful = (hierarchy.variance_ratio > IRREGULAR) | (found > last + np.square(hierarchy.rounding))
    return float(np.where(is_doubtful, np.maximum(last, found) * np.square(CERTAIN / tolerance), 0).max())


def _for_error(hierarchy: Hierarchy, goal: np.ndarray) -> np.ndarray:
    """The paths, by (summed level, quantity), that bring the standard error to `goal` at the least cost.

    For some multiplier m, a level of variance V, unseen jump J and cost C gets m·√(V/C) paths, or (2m²J²/C)^⅓, or
    those that it has, whichever is most. The multiplier is found by bisection.
    """
    levels = hierarchy.summed
    variance = np.array([level.upper_variance for level in levels]) / np.square(goal)
    jumps = np.square(hierarchy.unseen_jumps / goal)
    have = np.array([[float(level.paths)] for level in levels])
    cost = np.array([[float(series.steps)] for series in hierarchy.plan.summed])

    def paths_at(multiplier: np.ndarray) -> np.ndarray:
        for_jumps = np.cbrt(2 * jumps / cost) * np.square(np.cbrt(multiplier))
        return np.maximum(np.maximum(multiplier * np.sqrt(variance / cost), for_jumps), have)

    low, high = np.full(len(goal), 2.0**-64), np.full(len(goal), 2.0**256)
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        paths = paths_at(middle)
        is_enough = ((variance + jumps / paths) / paths).sum(axis=0) <= 1
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return np.nan_to_num(paths_at(high), nan=np.inf)


def plain_steps(hierarchy: Hierarchy, reach: np.ndarray) -> np.ndarray:
    """The path-steps that plain Monte Carlo would need for the same reach, at whichever level suits it best."""
    best, to_finest = np.full(len(reach), np.inf), np.zeros(len(reach))
    # A level with few paths may have missed the rare ones, so the finest level that has many is a floor for it.
    many = min(FEWEST_PATHS * REFINEMENT**2, max(level.paths for level in hierarchy.summed))
    floor = [level.fine_variance for level in hierarchy.summed if level.paths >= many][-1]
    with np.errstate(all="ignore"):
        for series, level in zip(hierarchy.plan.summed[::-1], hierarchy.summed[::-1]):
            room = reach - hierarchy.bias - np.abs(to_finest)
            variance = level.fine_variance if level.paths >= many else np.maximum(level.fine_variance, floor)
            paths = np.fmax(1, variance * np.square(Z / room))
            best = np.where(room >= 0, np.minimum(best, series.n * paths), best)
            to_finest = to_finest + level.mean
    return np.where(np.isfinite(best), np.ceil(best), np.nan)
