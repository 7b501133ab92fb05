"""Which levels can be believed."""

from functools import cached_property

import numpy as np

from rtm.analysis import fit
from rtm.analysis.reference import Assessor, Estimate
from rtm.analysis.survey import Survey, of_kind
from rtm.scheme.cell import EXACT
from rtm.theory.hypotheses import probe

NEAR = 8  # a level is too near the reference when that has fewer than this many times its steps
TRUSTED = 3  # an error should be at least this many times the reference's own
EXPLOSION = 100  # an error this many times the solution's motion says nothing of convergence
FEW_LEVELS = 3
EXTRAPOLATED = 20  # the most by which halvings overstate a reference's rounding, taking it for a slow bias
Window = tuple[int, int]


class Judge:
    """For one parameter combination and one p, given by its position."""

    def __init__(self, survey: Survey, p: int, window: Window | None) -> None:
        self.survey, self.p, self.window = survey, p, window
        self.n, self.study = survey.view.n, survey.view.study
        self.log_size = survey.log_errors(["reference"], p)[0]  # by (time, part)
        self.assessor = Assessor(survey, p)
        self.steps = max(self.study.n) if self.study.reference_scheme == EXACT else self.study.reference_n
        self._references: dict[str, Estimate] = {}

    def reference(self, kind: str) -> Estimate:
        if kind not in self._references:
            self._references[kind] = self.assessor.estimate(kind)
        return self._references[kind]

    def is_rounding(self, log_errors: np.ndarray, log_sizes: np.ndarray) -> np.ndarray:
        """For errors by (n, ...), and the sizes of what they are errors of.

        Roundings add up as √steps if they are random, and as steps at worst. Between the two, an error is rounding
        only if it does not fall with n; the nearer to the first, the more clearly it must fall.
        """
        with np.errstate(invalid="ignore"):
            slopes = (np.diff(log_errors, axis=0).T / np.diff(np.log(self.n))).T
            edge = np.full_like(log_errors[:1], np.nan)
            sides = np.stack([np.concatenate([slopes, edge]), np.concatenate([edge, slopes])])
            at_all, clearly = np.fmin(*sides) < -0.05, np.fmax(*sides) < -0.35
        random = np.sqrt(max(self.steps, 256))
        roundings = np.select([clearly, at_all], [random / 2, 16 * random], max(16 * random, self.steps))
        return self._within(log_errors, log_sizes, roundings)

    @staticmethod
    def _within(log_errors: np.ndarray, log_sizes: np.ndarray, roundings: np.ndarray | float) -> np.ndarray:
        floor = log_sizes + np.log(2.0**-53 * np.maximum(roundings, 32))
        return (log_errors <= floor) & (floor < np.inf)

    def rounding_by_state(self, logs: np.ndarray, kind: str) -> np.ndarray:
        """By (n, state), from log errors by (n, time, part). At the final time, a state is held to its size then; or,
        if it passes through zero just then, to its size a moment before. To agree with a wrong reference is no
        rounding."""
        off = self.reference(kind).by_part / EXTRAPOLATED
        sound = (self.is_negligible(off) | np.isnan(off))[1:]
        always = self.is_rounding(of_kind(logs[..., 1:], "sup", 1), of_kind(self.log_size[:, 1:], "sup", 0))
        if kind != "final":
            return sound & always
        final, before = self.log_size[-2, 1:], self.log_size[:-1][-2:][0, 1:]
        crossing = (final < before - np.log(1e6)) & (len(self.log_size) > 4)
        return sound & (always | self.is_rounding(logs[:, -2, 1:], np.where(crossing, before, final)))

    def is_negligible(self, errors: np.ndarray) -> np.ndarray:
        """Whether errors by (..., part) could be rounding alone."""
        with np.errstate(all="ignore"):
            return self._within(np.log(errors), of_kind(self.log_size, "sup", 0), max(256, self.steps))

    @cached_property
    def _reference_is_exact(self) -> bool:
        """A closed form is, and so is a reference that does not change with its step, if the audit agrees."""
        if self.study.reference_scheme == EXACT:
            return True
        apart = of_kind(self.survey.log_errors(["reference_coarse"], self.p)[0], "sup", 0)
        same = self._within(apart, of_kind(self.log_size, "sup", 0), 16 * np.sqrt(max(self.steps, 256)))[1:].all()
        agreed = self.is_negligible(self.reference("sup").by_part)[1:].all()
        return bool(self.study.coarse_n < self.steps and same and agreed)

    @property
    def near(self) -> np.ndarray:
        return (self.n * NEAR > self.study.reference_n) & (not self._reference_is_exact)

    @cached_property
    def _log_explosion(self) -> float:
        """A solution that stands still, or a reference that is frozen, gives no scale; its size then does."""
        motion, size = self.assessor.motion[0], of_kind(self.log_size, "sup", 0)[0]
        if not np.isfinite(size):
            return np.inf
        still = not motion > 0 or self.is_negligible(self.assessor.motion)[0]
        return np.log(EXPLOSION) + (size if still else np.log(np.fmax(motion, self.reference("sup").error)))

    def left_out(self, scheme: str, logs: np.ndarray, kind: str) -> list[str]:
        """For each n, why it is not to be fitted. `logs` are the log errors by (n, time, part)."""
        n, window, errors = self.n, self.window, of_kind(logs[..., 0], kind, 1)
        exploded = errors > self._log_explosion
        # Such a scheme has infinite L^p errors in the limit: a level looks finite only for want of paths.
        untamed = self.study.rule(scheme).is_plain and probe(self.study.equation, self.survey.point.params).superlinear
        tests = {
            fit.UNFINISHED: np.isnan(errors),
            fit.DIVERGED: errors == np.inf,
            fit.EXPLODED: exploded,
            fit.OUTSIDE: (n < window[0]) | (n > window[1]) if window else n < 0,
            fit.BELOW_DIVERGED: n < n[exploded | (errors == np.inf)].max(initial=0),
            fit.UNSTABLE: np.full(len(n), untamed and window is None and (errors == np.inf).any()),
            fit.NEAR_REFERENCE: self.near & ((window is None) | (n == self.study.reference_n)),
            fit.ROUNDING: self.rounding_by_state(logs, kind).all(axis=1),
        }
        return [next((reason for reason, holds in tests.items() if holds[j]), "") for j in range(len(n))]

    def without_swamped(self, left_out: list[str], errors: np.ndarray, reference_error: float, keep: int) -> list[str]:
        """Also leave out the errors that the reference's own would distort, if `keep` levels remain."""
        swamped = [not reason and error < TRUSTED * reference_error for reason, error in zip(left_out, errors)]
        if self.window is None and left_out.count("") - sum(swamped) >= keep:
            return [fit.INACCURATE if bad else reason for reason, bad in zip(left_out, swamped)]
        return left_out
