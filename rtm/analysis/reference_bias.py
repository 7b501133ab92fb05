"""The reference's own weak error: how far the mean of an expression at the final time is from its true value."""

from typing import NamedTuple

import numpy as np

from rtm.analysis.differences import Difference
from rtm.analysis.halvings import HIGHEST_ORDER
from rtm.analysis.jackknife import means, student
from rtm.analysis.point_statistics import AuditRuns, PointStatistics
from rtm.analysis.reference import UNCERTAINTY, Estimate
from rtm.scheme.cell import EXACT, SHIFTED
from rtm.theory.reference import UNSTABLE, stiffness

# The weak orders that are tried. Most schemes have 1, and a threshold that is tested on the grid halves it, so the
# order is taken as 1 give or take ORDER_DOUBT until the paths show otherwise.
ORDERS = np.linspace(0.25, HIGHEST_ORDER, 26)
ORDER_DOUBT = 0.5


class Bias(NamedTuple):
    """The size of the reference's weak error, and the order at which it falls with reference.n."""

    size: float
    order: float = 1.0


class Mean(NamedTuple):
    """The mean of a difference over the audit's paths, with its standard error."""

    value: float
    error: float
    paths: int

    @classmethod
    def of(cls, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> "Mean":
        """The mean of a − b, which are by path."""
        values, weights = Difference.between(a[:, None, None], b[:, None, None], weights)
        value = weights @ values.ravel()
        return cls(float(value), float(np.hypot.reduce(weights * (values.ravel() - value))), len(weights))

    @property
    def least(self) -> float:
        """The part of the mean's size that is beyond doubt."""
        return max(0.0, abs(self.value) - student(self.paths - 1) * self.error)

    @property
    def most(self) -> float:
        return abs(self.value) + student(self.paths - 1) * self.error


def _from_twin(twin: float, coarsening: float, halved: Mean, ratio: float, expected: float) -> Bias:
    """The bias of a run, from how the mean moves when its steps are `coarsening` and `ratio` times fewer.

    The first, `twin`, is known from all the paths. The second is from the audit's alone, and serves to find the order,
    which is `expected` until it shows otherwise.
    """
    biases = twin / (coarsening**ORDERS - 1)
    surprise = (halved.value - biases * (ratio**ORDERS - 1)) / halved.error if halved.error else 0.0
    best = np.argmin(surprise**2 + ((ORDERS - expected) / ORDER_DOUBT) ** 2)
    return Bias(float(abs(biases[best])), float(ORDERS[best]))


def _twin_is_stable(stats: PointStatistics) -> bool:
    """Whether the coarse twin says anything of the reference: it does not if it alone is unstable."""
    study = stats.view.study
    twin, own = (stiffness(study.equation, stats.point.params, n)[1] for n in (study.coarse_n, study.reference_n))
    return study.rule(study.reference_scheme).is_implicit or not own < UNSTABLE < twin


def _estimated(stats: PointStatistics, audit: AuditRuns, values: np.ndarray, twin: float, twin_size: float) -> Bias:
    """The bias, from the expression's `values` on the audit's runs, by (scheme, halving, path), and from the mean
    and the root mean square of the twin's difference.

    The reference's halvings and twin give it if the reference converges. If the witness's own bias cannot explain how
    far apart the two are, that distance gives it.
    """
    study, weights = stats.view.study, audit.weights
    ratio = audit.steps[0] / audit.steps[-1]
    halved, witness_halved = (Mean.of(each[-1], each[0], weights) for each in values)
    apart = Mean.of(values[0, 0], values[1, 0], weights)
    witness = witness_halved.most / (ratio - 1)
    last = Mean.of(values[0, 1], values[0, 0], weights)
    last_ratio, coarsening, expected = audit.steps[0] / audit.steps[1], study.reference_n / study.coarse_n, 1.0
    if study.equation.quantities.has_crossings:
        expected = 1.0 if study.reference_crossing == SHIFTED else 1 / 2
        # The few paths that cross otherwise may all lie outside the audit, which then understates its own errors.
        least_error = twin_size * np.sqrt(weights @ weights / coarsening)
        halved = halved._replace(error=np.fmax(halved.error, least_error * np.sqrt(ratio)))
        last = last._replace(error=np.fmax(last.error, least_error * np.sqrt(last_ratio)))
    own = Bias(last.least / (last_ratio - 1))
    if np.isfinite(twin) and np.isfinite(halved.value) and _twin_is_stable(stats):
        own = max(own, _from_twin(twin, coarsening, halved, ratio, expected))
    elif not own.size and last.most:  # the audit's paths are too few to say that it is small
        own = Bias(np.nan)
    if apart.least > UNCERTAINTY * witness:
        return max(Bias(abs(apart.value) - witness), own)
    most = apart.most + UNCERTAINTY * witness
    return own._replace(size=most) if most < own.size else own


def _from_floor(stats: PointStatistics, expression: int, by_state: np.ndarray) -> Bias:
    """The most that the mean moves when one final state of each path is moved by its error, either way."""
    assert stats.terms
    x, g = stats.sample[:, -1], stats.terms.linearised
    if np.isnan(by_state[stats.view.columns_of(stats.terms.quantities[expression].expression.free_symbols)]).any():
        return Bias(np.nan)
    by_state = np.nan_to_num(by_state, posinf=np.inf)
    moves = (sign * error * (np.arange(len(by_state)) == i) for i, error in enumerate(by_state) for sign in (-1, 1))
    changes = [(g(x + move) - g(x))[:, expression].mean() for move in moves if move.any()]
    return Bias(float(np.fmax.reduce(np.abs(changes), initial=0)))


def reference_bias(stats: PointStatistics, expression: int, strong: Estimate) -> Bias:
    """The reference's own weak error, for the expression at this position. Its size is NaN if it is unknown.

    `strong` is the reference's strong error at the final time.
    """
    if stats.view.study.reference_scheme == EXACT or not stats.paths or stats.terms is None:
        return Bias(0.0)
    if not (audit := stats.audit_runs):
        return Bias(np.nan)
    with np.errstate(all="ignore"):
        twin = means(stats.each(["reference_coarse"], "weak")[0, :, expression], stats.count)[0]
        twin_size = np.sqrt(np.exp(stats.each(["reference_coarse"], "log_weak")[0, 1, expression]) / stats.paths)
        on_audit = stats.terms.linearised(audit.runs[..., -1, :])[..., expression]
        found = _estimated(stats, audit, on_audit, twin, twin_size)
        floor = _from_floor(stats, expression, strong.by_part[1:]) if strong.is_floor else Bias(0.0)
    if np.isnan(floor.size):
        return floor
    return max(floor, found) if floor.size else found
