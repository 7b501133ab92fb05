"""How much of a mean may lie in a tail that the paths have not met.

A sample that missed a heavy tail has a low mean and a low spread, so the jackknife cannot see the loss. The largest
values can: a lognormal law is fitted to them, with its spread at an upper limit, and integrated to infinity.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

FEWEST = 10  # values that a law is fitted to
LIGHT = 1.3  # a fitted spread below this needs no allowance: the square of a normal variable has about 0.9
DOUBT = 2.75  # over √k, the share by which the spread from k values is raised: 2.5 standard errors
FEW_CARRIERS = 10  # effective paths: a mean that fewer carry has a heavy tail, if they are also
CARRIER_RATIO = 20  # under one in this many of all the paths
MOST_UNSEEN, MOST_UNSEEN_WEAK = 6.0, 0.75  # of E e^p, and of a mean that is printed with no root taken
HEAVY_LEVELS = 0.5  # the share of the levels at which much must be unseen, for a tail to be heavy
WILD, ENOUGH_IF_WILD = 0.7, 1500  # a spread of log ‖x‖, and the paths below which it is too much
NORMAL = NormalDist()
_normal_cdf = np.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2, otypes=[float])


class Tail(NamedTuple):
    """What is known of the tail of a mean of positive terms, such as e^p."""

    unseen: np.ndarray  # an upper limit on what the paths missed, as a multiple of the mean
    spread: np.ndarray  # the standard deviation of the fitted law's logarithm
    carriers: np.ndarray  # the effective number of paths: (Σ terms)²/Σ terms²
    is_heavy: np.ndarray  # so that even the widened interval is not to be trusted


@cache
def _scores(paths: int, k: int) -> np.ndarray:
    """The normal scores of the k largest, and then that of the threshold below them."""
    return np.array([-NORMAL.inv_cdf(rank / paths) for rank in (*(np.arange(k) + 0.5), k)])


def tail_count(paths: int) -> int:
    """How many of the largest values, among so many paths, make up the tail that a law is fitted to."""
    return min(paths // 5, int(3 * math.sqrt(paths)))


def score_at(extremes: np.ndarray, paths: int, value: float) -> tuple[float, float]:
    """Fit a line to the most extreme values among `paths`, the most extreme first, against their normal scores.

    Returns the score at which the line reaches `value`, which is infinite if the line is level, and the line's slope.
    """
    scores = _scores(paths, len(extremes))[:-1]
    centred = scores - scores.mean()
    slope = float(((extremes - extremes[0]) * centred).sum() / (centred**2).sum())
    return float(scores.mean() + (value - extremes.mean()) / slope) if slope else math.inf, slope


def _fitted(logs: np.ndarray, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """Fit a lognormal law to the largest terms, and return `Tail.unseen` and `Tail.spread` as that law gives them.

    `logs` are the logs of those terms over the mean, descending along the last axis.
    """
    k = logs.shape[-1]
    scores, threshold = _scores(paths, k)[:-1], _scores(paths, k)[-1]
    centred = scores - scores.mean()
    spread = (logs * centred).sum(axis=-1) / (centred**2).sum()
    base = logs.mean(axis=-1) - spread * (scores.mean() - threshold)  # the fitted log at the threshold
    high = spread * (1 + DOUBT / math.sqrt(k))
    whole = np.exp(base - high * threshold + high**2 / 2) * _normal_cdf(np.nan_to_num(high - threshold))
    return whole - np.exp(logs).sum(axis=-1) / paths, spread


def tail(log_top: np.ndarray, log_sum: np.ndarray, log_squares: np.ndarray, paths: int, most: float) -> Tail:
    """Estimate the tail of a mean over `paths` terms. The first axis of each array is n.

    The arguments are the logs of the largest terms, along the last axis, of the sum of all, and of the sum of their
    squares. The tail is heavy where few paths carry the mean, or where more than `most` may be unseen, at that n and at
    half of them.

    The fit is repeated on the largest third, and the lower limit counts: a rare event of bounded size is no heavy tail.
    """
    k = min(tail_count(paths), log_top.shape[-1])
    with np.errstate(all="ignore"):
        carriers = np.exp(2 * log_sum - log_squares)
        few = carriers < min(FEW_CARRIERS, paths / CARRIER_RATIO)
        if k < FEWEST:
            return Tail(np.zeros_like(carriers), np.zeros_like(carriers), carriers, few)
        logs = -np.sort(-log_top, axis=-1)[..., :k] - (log_sum - math.log(paths))[..., None]
        unseen, spread = _fitted(logs, paths)
        if k >= 3 * FEWEST:
            unseen = np.fmin(unseen, _fitted(logs[..., : k // 3], paths)[0])
        unseen = np.where((spread > LIGHT) & (unseen > 0), unseen, 0.0)
    much_unseen = unseen > most
    at_half_of_levels = (much_unseen | ~np.isfinite(log_sum)).mean(axis=0) >= HEAVY_LEVELS
    heavy = much_unseen & at_half_of_levels
    return Tail(unseen, np.nan_to_num(spread), carriers, few | heavy)


def inherited(found: Tail, log_top_sizes: np.ndarray, p: float, paths: int) -> Tail:
    """Also mark an error's tail as heavy where the solution is wild and the paths are few. `log_top_sizes` has the
    largest log ‖x‖.

    An error inherits the tail of a lognormal solution, which half of the paths measure well. With few paths, those runs
    whose errors look light are just the ones that missed the tail.
    """
    k = min(paths // 2, log_top_sizes.shape[-1])
    if k < FEWEST or paths >= ENOUGH_IF_WILD:
        return found
    with np.errstate(all="ignore"):
        spread = _fitted(-np.sort(-log_top_sizes, axis=-1)[..., :k], paths)[1]
    is_wild = min(p, 2) * spread > 2 * WILD
    return found._replace(is_heavy=found.is_heavy | (is_wild & (found.spread > LIGHT)))


def paths_needed(spread: float) -> float:
    """The paths that measure a lognormal mean well: a term's mean square is exp(spread²) times its squared mean."""
    return 20 * math.exp(min(spread, 20) ** 2)
