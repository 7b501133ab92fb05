"""Which levels can be believed, and how far the reference itself can."""

from functools import cached_property

import numpy as np

from rtm.analysis import fit
from rtm.analysis.survey import Survey, of_kind
from rtm.model.hypotheses import probe
from rtm.model.prediction import predict, rate_at
from rtm.model.scheme import SCHEMES
from rtm.solver.program import EXACT

NEAR = 8  # a level is too near the reference when that has fewer than this many times its steps
TRUSTED = 3  # an error should be at least this many times the reference's own
EXPLOSION = 100  # an error this many times the size of the solution says nothing of convergence
FEW_LEVELS = 3
Window = tuple[int, int]


class Judge:
    """For one parameter combination and one p, given by its position."""

    def __init__(self, survey: Survey, p: int, window: Window | None) -> None:
        self.survey, self.p, self.window = survey, p, window
        self.n, self.study = survey.view.n, survey.view.study
        self.log_size = survey.log_error("reference", p, "sup")  # by part

    def _rounding(self, log_errors: np.ndarray, steps: float) -> np.ndarray:
        """Whether every state's error is within so many roundings of that state's own size."""
        floor = self.log_size[1:] + np.log(2.0**-53 * max(steps, 256))
        return ((log_errors[..., 1:] <= floor) & (floor < np.inf)).all(axis=-1)

    @cached_property
    def _steps(self) -> int:
        return max(self.study.n) if self.study.reference_scheme == EXACT else self.study.reference_n

    def _at_rounding(self, by_part: np.ndarray) -> np.ndarray:
        """Roundings add up as √steps if they are random, and as steps at worst. Between the two, an error is
        rounding only if it does not fall with n."""
        with np.errstate(invalid="ignore"):
            falls = np.diff(by_part[:, 0]) / np.diff(np.log(self.n)) < -0.05
        falling = np.append(falls, False) | np.append(False, falls)
        return self._rounding(by_part, 16 * np.sqrt(self._steps)) | (self._rounding(by_part, self._steps) & ~falling)

    @cached_property
    def _reference_is_exact(self) -> bool:
        """A closed form is, and so is a reference that does not change with its step."""
        if self.study.reference_scheme == EXACT:
            return True
        distance = self.survey.log_error("reference_coarse", self.p, "sup")
        return self.study.coarse_n < self._steps and bool(self._rounding(distance, 16 * np.sqrt(self._steps)))

    @property
    def near(self) -> np.ndarray:
        return (self.n * NEAR > self.study.reference_n) & (not self._reference_is_exact)

    def left_out(self, scheme: str, by_part: np.ndarray) -> list[str]:
        """For each n, why it is not to be fitted. `by_part` is the log error by (n, part)."""
        n, logs, window = self.n, by_part[:, 0], self.window
        exploded = (logs > self.log_size[0] + np.log(EXPLOSION)) & np.isfinite(self.log_size[0])
        # Such a scheme has infinite L^p errors in the limit: a level looks finite only for want of paths.
        untamed = not SCHEMES[scheme].taming and probe(self.study.model._equation, self.survey.point.params).superlinear
        tests = {
            fit.UNFINISHED: np.isnan(logs),
            fit.DIVERGED: logs == np.inf,
            fit.EXPLODED: exploded,
            fit.OUTSIDE: (n < window[0]) | (n > window[1]) if window else n < 0,
            fit.BELOW_DIVERGED: n < n[exploded | (logs == np.inf)].max(initial=0),
            fit.UNSTABLE: np.full(len(n), untamed and window is None and (logs == np.inf).any()),
            fit.NEAR_REFERENCE: self.near & ((window is None) | (n == self.study.reference_n)),
            fit.ROUNDING: self._at_rounding(by_part),
        }
        return [next((reason for reason, holds in tests.items() if holds[j]), "") for j in range(len(n))]

    def without_swamped(self, left_out: list[str], errors: np.ndarray, reference_error: float, keep: int) -> list[str]:
        """Also leave out the errors that the reference's own would distort, if `keep` levels remain."""
        swamped = [not reason and error < TRUSTED * reference_error for reason, error in zip(left_out, errors)]
        if self.window is None and left_out.count("") - sum(swamped) >= keep:
            return [fit.INACCURATE if bad else reason for reason, bad in zip(left_out, swamped)]
        return left_out

    def _reference_rate(self, kind: str) -> float:
        """As predicted, unless it is measured to be far higher: the reference's own bias inflates that measurement."""
        survey, scheme, equation = self.survey, SCHEMES[self.study.reference_scheme], self.study.model._equation
        rate = predict(equation, scheme, survey.point.params, survey.point.xi).rate or rate_at(1.0, equation, scheme)
        if scheme.name in survey.view.schemes:
            keys = survey.keys(survey.view.schemes.index(scheme.name))
            own = of_kind(survey.log_errors(keys, self.p)[:1, ..., 0], kind, 2)
            far = np.isfinite(own[0]) & (self.n * 4 * NEAR <= self.study.reference_n)
            if (measured := fit.slope(self.n[far], own[:, far])[0]) > rate + 0.25:
                return min(1.0, measured)
        return rate

    def reference_error(self, distance: float, kind: str, weak: bool = False) -> float:
        """From its distance to its coarse twin; NaN if that says nothing.

        If the twin's error is g times the reference's, the distance is g − 1 times it for a bias, and √(g² − 1) times
        for independent fluctuations. Those are what hold a randomized scheme or Euler below rate 1; they have no mean.
        """
        if self._reference_is_exact:
            return 0.0
        if self.study.coarse_n == self._steps or not distance < np.inf:
            return np.nan
        rate, scheme = self._reference_rate(kind), SCHEMES[self.study.reference_scheme]
        fluctuates = rate < 1 and (scheme.randomized or (rate == 0.5 and not scheme.milstein))
        gain = (self._steps / self.study.coarse_n) ** (1.0 if weak and fluctuates else rate)
        return float(distance / (np.sqrt(gain**2 - 1) if fluctuates and not weak else gain - 1))
