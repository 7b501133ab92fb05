"""The rate: a least-squares slope of log error against log n, over the levels that can be believed."""

from dataclasses import dataclass

import numpy as np

from rtm.analysis.jackknife import Interval, interval, standard_error

# Why a level is left out of the fit.
UNFINISHED = "not computed yet"
DIVERGED = "paths diverged"
EXPLODED = "the error is far larger than the solution"
BELOW_DIVERGED = "a finer level diverged"
UNSTABLE = "the scheme diverges on this drift, at other n"
OUTSIDE = "outside the chosen window"
NEAR_REFERENCE = "too near the reference"
ROUNDING = "the error is at rounding level"
INACCURATE = "the reference is not accurate enough"
NOT_FINITE = "the expression is not finite on some paths"
SIGN_CHANGE = "the error changes sign at a finer level"
INSIGNIFICANT = "its interval holds zero"
TOO_FEW = "too few paths differ"
OVERRULED_BY_WINDOW = UNSTABLE, OUTSIDE, NEAR_REFERENCE, INACCURATE

MOST_WIDENING = 1.5  # a tail is shared by all the levels, so most of it cancels from a slope


@dataclass(frozen=True)
class Fit:
    """The fitted rate of one curve, with what shows whether its slope has settled."""

    rate: Interval
    left_out: tuple[str, ...]  # for each n, the reason, or "" if it is used
    local: Interval  # for each n, the slope from the n before it
    bend: float  # the slope over the coarse half of the used levels, less that over the fine half
    bend_error: float  # its standard error
    finest: Interval  # the order from the gaps between the finest levels, which needs no reference
    departure_error: float  # the standard error of the rate less that order
    n: np.ndarray
    log_errors: np.ndarray  # by (replicate, n)
    count: np.ndarray
    orders: np.ndarray  # the replicates of `finest`

    @property
    def used(self) -> np.ndarray:
        return np.array([not reason for reason in self.left_out])

    def within(self, low: int, high: int) -> "Fit":
        """Fit again, as `--fit` would from n = `low` to `high`. Some reasons to leave a level out then give way."""
        kept = ["" if reason in OVERRULED_BY_WINDOW else reason for reason in self.left_out]
        left_out = [reason if low <= level <= high else OUTSIDE for level, reason in zip(self.n, kept)]
        return fitted(self.n, self.log_errors, self.count, left_out, self.orders)


def slope(n: np.ndarray, log_errors: np.ndarray) -> np.ndarray:
    """The least-squares slope of −log error against log n, for each replicate in `log_errors` (replicate, n)."""
    if len(n) < 2:
        return np.full(len(log_errors), np.nan)
    centred = np.log(n) - np.log(n).mean()
    with np.errstate(invalid="ignore"):
        return -((log_errors - log_errors[:, :1]) * centred).sum(axis=1) / (centred**2).sum()


@np.errstate(invalid="ignore")
def fitted(
    n: np.ndarray,
    log_errors: np.ndarray,
    count: np.ndarray,
    left_out: list[str],
    orders: np.ndarray,
    widening: float = 1.0,
) -> Fit:
    """Fit the levels that have no reason in `left_out`.

    `log_errors` is by (replicate, n), `count` has the paths in each group, and `orders` the replicates of `finest`.
    Heavy tails leave the intervals of slopes too narrow, as they do those of errors, so the factor `widening` widens
    them.
    """
    used = np.array(sorted((j for j, reason in enumerate(left_out) if not reason), key=n.__getitem__), int)
    no_slope = np.isin(left_out, (ROUNDING, INSIGNIFICANT, TOO_FEW)) | ~np.isfinite(log_errors[0])
    falls = -np.diff(np.where(no_slope, np.nan, log_errors), axis=1, prepend=np.nan)
    local = falls / np.diff(np.log(n), prepend=np.nan)
    coarse, fine = used[: len(used) // 2 + 1], used[(len(used) - 1) // 2 :]
    bend = slope(n[coarse], log_errors[:, coarse]) - slope(n[fine], log_errors[:, fine])
    rates = slope(n[used], log_errors[:, used])
    widening = min(widening, MOST_WIDENING)
    rate, local, finest = (interval(replicates, count, widening) for replicates in (rates, local, orders))
    bend_error, departure_error = (widening * float(standard_error(each, count)) for each in (bend, rates - orders))
    return Fit(
        rate, tuple(left_out), local, float(bend[0]), bend_error, finest, departure_error, n, log_errors, count, orders
    )
