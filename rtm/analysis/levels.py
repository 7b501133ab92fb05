"""Which levels can be believed."""

from functools import cached_property

import numpy as np

from rtm.analysis import fit
from rtm.analysis.point_statistics import PointStatistics, over_time
from rtm.analysis.reference import Estimate, ReferenceErrorEstimator
from rtm.analysis.tolerances import MOST_SHIFT, MOST_TILT
from rtm.expression.evaluate import EPSILON
from rtm.scheme.cell import EXACT
from rtm.theory.hypotheses import probe

NEAR = 8  # a level is too near the reference when that has fewer than this many times its steps
EXPLOSION = 100  # an error this many times the solution's motion says nothing of convergence
FEW_LEVELS = 3  # the fewest that can show whether a slope has settled
EXTRAPOLATED = 20  # the most by which halvings overstate a reference's rounding, taking it for a slow bias
FALLS_CLEARLY = 0.35  # a local slope: a little under ½, the least order of a scheme on a smooth equation
FEWEST_STEPS = 256  # roundings are counted as for at least this many steps
FEWEST_ROUNDINGS = 32  # an error under this many is always at rounding level
RANDOM_MARGIN = 16  # times √steps: the most roundings that are put down to their adding up at random
CROSSING = 1e6  # a state that shrinks by this factor in the last stored interval is taken to pass through zero at T
Window = tuple[int, int]  # the smallest and the largest n that the user chose to fit


class LevelFilter:
    """Decides which levels are left out of the fit, and why, for one parameter combination and one p.

    `p` is a position in `stats.ps`. docs/analysis.md lists the rules, under "Rates".
    For an ExtendedView, `of_states` is the filter of the states alone.
    """

    def __init__(
        self, stats: PointStatistics, p: int, window: Window | None, of_states: "LevelFilter | None" = None
    ) -> None:
        self.stats, self.p, self.window, self.of_states = stats, p, window, of_states
        self.n, self.study = stats.view.n, stats.view.study
        self.log_size = stats.log_errors(["reference"], p)[0]  # by (time, part)
        self.estimator: ReferenceErrorEstimator = ReferenceErrorEstimator(
            stats, p, of_states.estimator if of_states else None
        )
        self.steps = max(self.study.n) if self.study.reference_scheme == EXACT else self.study.reference_n

    def reference(self, kind: str) -> Estimate:
        """The estimate of the reference's own error, of this kind."""
        return self.estimator.estimate(kind)

    def is_rounding(self, log_errors: np.ndarray, log_sizes: np.ndarray) -> np.ndarray:
        """Whether each error, by (n, ...), is at rounding level, given the size of what it is an error of.

        Roundings add up as √steps if they are random, and as steps at worst. Between the two, an error is rounding
        only if it does not fall with n; the nearer to the first, the more clearly it must fall.
        """
        with np.errstate(invalid="ignore"):
            slopes = (np.diff(log_errors, axis=0).T / np.diff(np.log(self.n))).T
            edge = np.full_like(log_errors[:1], np.nan)
            sides = np.stack([np.concatenate([slopes, edge]), np.concatenate([edge, slopes])])
            falls = np.fmin(*sides) < -MOST_TILT  # on either side of the level
            falls_clearly = np.fmax(*sides) < -FALLS_CLEARLY  # on both sides
        random = np.sqrt(max(self.steps, FEWEST_STEPS))
        worst = max(RANDOM_MARGIN * random, self.steps)
        roundings = np.select([falls_clearly, falls], [random / 2, RANDOM_MARGIN * random], worst)
        return self._within(log_errors, log_sizes, roundings)

    @staticmethod
    def _within(log_errors: np.ndarray, log_sizes: np.ndarray, roundings: np.ndarray | float) -> np.ndarray:
        """Whether each error is at most so many `roundings` of its size."""
        floor = log_sizes + np.log(EPSILON / 2 * np.maximum(roundings, FEWEST_ROUNDINGS))
        return (log_errors <= floor) & (floor < np.inf)

    def rounding_by_state(self, logs: np.ndarray, kind: str) -> np.ndarray:
        """Whether each error is at rounding level, by (n, state), from log errors by (n, time, part).

        At the final time, a state is held to its size then; or, if it passes through zero just then, to its size a
        moment before. To agree with a wrong reference is no rounding.
        """
        reference_error = self.reference(kind).by_part / EXTRAPOLATED
        sound = (self.is_negligible(reference_error) | np.isnan(reference_error))[1:]
        always = self.is_rounding(over_time(logs[..., 1:], "sup", 1), over_time(self.log_size[:, 1:], "sup", 0))
        if kind != "final":
            return sound & always
        final, before = self.log_size[-2, 1:], self.log_size[:-1][-2:][0, 1:]
        crossing = (final < before - np.log(CROSSING)) & (len(self.log_size) > 4)
        return sound & (always | self.is_rounding(logs[:, -2, 1:], np.where(crossing, before, final)))

    def is_negligible(self, errors: np.ndarray) -> np.ndarray:
        """Whether errors by (..., part) could be rounding alone."""
        with np.errstate(all="ignore"):
            return self._within(np.log(errors), over_time(self.log_size, "sup", 0), max(FEWEST_STEPS, self.steps))

    @cached_property
    def _reference_is_exact(self) -> bool:
        """Whether the reference is a closed form, or else does not change with its step and the audit agrees."""
        if self.study.reference_scheme == EXACT:
            return True
        apart = over_time(self.stats.log_errors(["reference_coarse"], self.p)[0], "sup", 0)
        roundings = RANDOM_MARGIN * np.sqrt(max(self.steps, FEWEST_STEPS))
        same = self._within(apart, over_time(self.log_size, "sup", 0), roundings)[1:].all()
        agreed = self.is_negligible(self.reference("sup").by_part)[1:].all()
        return bool(self.study.coarse_n < self.steps and same and agreed)

    @property
    def near(self) -> np.ndarray:
        """Whether each level is too near the reference's number of steps."""
        return (self.n * NEAR > self.study.reference_n) & (not self._reference_is_exact)

    @cached_property
    def _log_explosion(self) -> float:
        """The log of the error above which a level has exploded: EXPLOSION times the solution's motion.

        A solution that stands still, or a reference that is frozen, gives no scale; its size then does.
        """
        motion = self.estimator.motion[0]
        log_size = over_time(self.log_size, "sup", 0)[0]
        if not np.isfinite(log_size):
            return np.inf
        moves = motion > 0 and not self.is_negligible(self.estimator.motion)[0]
        log_scale = np.log(np.fmax(motion, self.reference("sup").error)) if moves else log_size
        return np.log(EXPLOSION) + log_scale

    def left_out(self, scheme: str, logs: np.ndarray, kind: str) -> list[str]:
        """The reason not to fit each n, or "" if there is none. `logs` are the log errors by (n, time, part)."""
        n, window = self.n, self.window
        errors = over_time(logs[..., 0], kind, 1)
        diverged = errors == np.inf
        exploded = errors > self._log_explosion
        # Such a scheme has infinite L^p errors in the limit: a level looks finite only for want of paths.
        untamed = self.study.rule(scheme).is_plain and probe(self.study.equation, self.stats.point.params).superlinear
        tests = {
            fit.UNFINISHED: np.isnan(errors),
            fit.NOT_FINITE: diverged & self._has_finite_states(scheme),
            fit.DIVERGED: diverged,
            fit.EXPLODED: exploded,
            fit.OUTSIDE: (n < window[0]) | (n > window[1]) if window else np.zeros(len(n), bool),
            fit.BELOW_DIVERGED: n < n[exploded | diverged].max(initial=0),
            fit.UNSTABLE: np.full(len(n), untamed and window is None and diverged.any()),
            fit.NEAR_REFERENCE: self.near & ((window is None) | (n == self.study.reference_n)),
            fit.ROUNDING: self.rounding_by_state(logs, kind).all(axis=1),
        }
        return [next((reason for reason, holds in tests.items() if holds[j]), "") for j in range(len(n))]

    def _has_finite_states(self, scheme: str) -> np.ndarray:
        """For an ExtendedView, whether no path has diverged at each n, so that only an observable can be infinite."""
        if self.of_states is None:
            return np.zeros(len(self.n), bool)
        stats = self.of_states.stats
        return np.asarray(stats.each(stats.keys(stats.view.schemes.index(scheme)), "diverged") == 0)

    def without_swamped(self, left_out: list[str], shifts: np.ndarray, keep: int) -> list[str]:
        """Also leave out the errors that the reference's own could shift too far, from the worst, while `keep` remain.

        If it could shift them all, then no `keep` of them are better than the rest, and none is left out.
        """
        used = [j for j in np.argsort(shifts, kind="stable") if not left_out[j]]
        swamped = [j for j in used[keep:] if shifts[j] > MOST_SHIFT]
        if self.window or (keep and swamped and shifts[used[0]] > MOST_SHIFT):
            return left_out
        return [fit.INACCURATE if j in swamped else reason for j, reason in enumerate(left_out)]
