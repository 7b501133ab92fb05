"""From sums to convergence curves: errors with intervals, the levels to believe, and the rate through them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtm.analysis import fit
from rtm.analysis.jackknife import Interval, interval, log_means, means, positive_interval
from rtm.analysis.streaming import Key, View, sums_by_seed
from rtm.analysis.sums import GROUPS, Observable, Sums
from rtm.model.hypotheses import probe
from rtm.model.prediction import Prediction, predict, rate_at
from rtm.model.scheme import SCHEMES
from rtm.solver.program import EXACT
from rtm.sweep.study import Point

NEAR = 8  # a level is too near the reference when that has fewer than this many times its steps
TRUSTED = 3  # an error should be at least this many times the reference's own
EXPLOSION = 100  # an error this many times the size of the solution says nothing of convergence
Window = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Curve:
    """One scheme's error against n, for one parameter combination, p and kind. Arrays run over n first."""

    scheme: str
    index: tuple[int, ...]
    point: Point
    p: float
    kind: str
    paths: int
    error: Interval
    by: dict[str, Interval]  # "state", "time" and "seed"
    moments: np.ndarray  # (n, time): E‖x‖^p
    reference_moments: np.ndarray
    diverged: np.ndarray
    reference_diverged: int
    effective_paths: np.ndarray  # (Σ e^p)²/Σ e^2p
    near_reference: np.ndarray
    reference_error: float  # estimated; NaN if it cannot be
    seconds: np.ndarray
    fit: fit.Fit
    prediction: Prediction


@dataclass(frozen=True)
class WeakCurve:
    scheme: str
    point: Point
    expression: str
    bias: Interval  # E f(x_T) − E f(reference_T)
    fit: fit.Fit


def _of_kind(by_time: np.ndarray, kind: str, axis: int) -> np.ndarray:
    by_time = np.moveaxis(by_time, axis, 0)
    return by_time[:-1].max(axis=0) if kind == "sup" else by_time[-2 if kind == "final" else -1]


class Survey:
    """All that one pass tells of one parameter combination."""

    def __init__(
        self, view: View, index: tuple[int, ...], ps: Sequence[float], kinds: Sequence[str], f: Observable | None
    ) -> None:
        self.view, self.index, self.point, self.ps, self.kinds = view, index, view.point(index), ps, kinds
        self.sums: dict[Key, Sums] = {}
        self._by_seed: dict[tuple[int, float, str], list[Interval]] = {}
        for sums in sums_by_seed(view, index, ps, f):
            count = sums["reference"].paths if sums else np.zeros(GROUPS)
            for i, p in np.ndindex(len(view.schemes), len(ps)):
                logs = self._log_errors(sums, self._keys(i), p, parts=1)[..., 0]
                for kind in kinds:
                    self._by_seed.setdefault((i, ps[p], kind), []).append(
                        positive_interval(_of_kind(logs, kind, 2), count)
                    )
            self.sums = (
                {key: self.sums[key].plus(s) for key, s in sums.items()} if self.sums and sums else self.sums or sums
            )
        self.count = self.sums["reference"].paths if self.sums else np.zeros(GROUPS)

    def _keys(self, scheme: int) -> list[Key]:
        return [(scheme, j) for j in range(len(self.view.n))]

    def _log_errors(self, sums: dict[Key, Sums], keys: Sequence[Key], p: int, parts: int | None = None) -> np.ndarray:
        """(replicate, key, time, part): the log of the L^p error; NaN for a cell that has not begun."""
        times, states = self.view.paths["reference"].shape[-2:]
        logs = np.full((1 + GROUPS, len(keys), times + 1, parts or 1 + states), np.nan)
        for j, key in enumerate(keys):
            if key in sums:
                logs[:, j] = log_means(sums[key].log_errors[:, p, :, :parts], sums[key].paths) / self.ps[p]
        return logs

    def _each(self, keys: Sequence[Key], field: str, shape: tuple[int, ...] = ()) -> np.ndarray:
        return np.array(
            [getattr(self.sums[key], field) if key in self.sums else np.full(shape, np.nan) for key in keys]
        )

    def _at_rounding(self, log_errors: np.ndarray, p: int) -> np.ndarray:
        """log_errors is (..., part). Each state is judged by its own size, and rounding may add up step by step."""
        study = self.view.study
        steps = max(study.n) if study.reference_scheme == EXACT else study.reference_n
        sizes = _of_kind(self._log_errors(self.sums, ["reference"], p)[0, 0], "sup", 0)
        floor = sizes[1:] + np.log(2.0**-53 * max(steps, 256))
        return ((log_errors[..., 1:] <= floor) & (floor < np.inf)).all(axis=-1)

    def _left_out(self, scheme: str, by_part: np.ndarray, p: int, near: np.ndarray, window: Window | None) -> list[str]:
        """by_part is (n, part)."""
        n, logs = self.view.n, by_part[:, 0]
        size = _of_kind(self._log_errors(self.sums, ["reference"], p, parts=1)[0, 0, :, 0], "sup", 0)
        exploded = (logs > size + np.log(EXPLOSION)) & np.isfinite(size)
        # Such a scheme has infinite L^p errors in the limit: a level looks finite only for want of paths.
        untamed = not SCHEMES[scheme].taming and probe(self.view.study.model._equation, self.point.params).superlinear
        tests = {
            fit.UNFINISHED: np.isnan(logs),
            fit.DIVERGED: logs == np.inf,
            fit.EXPLODED: exploded,
            fit.OUTSIDE: (n < window[0]) | (n > window[1]) if window else n < 0,
            fit.BELOW_DIVERGED: n < n[exploded | (logs == np.inf)].max(initial=0),
            fit.UNSTABLE: np.full(len(n), untamed and window is None and (logs == np.inf).any()),
            fit.NEAR_REFERENCE: near & (window is None),
            fit.ROUNDING: self._at_rounding(by_part, p),
        }
        return [next((reason for reason, holds in tests.items() if holds[j]), "") for j in range(len(n))]

    def _near(self, p: int) -> np.ndarray:
        """A reference that does not change with its step, as a closed form does not, cannot be too near."""
        study = self.view.study
        coarse = _of_kind(self._log_errors(self.sums, ["reference_coarse"], p)[0, 0], "sup", 0)
        exact = study.reference_scheme == EXACT or (study.coarse_n < study.reference_n and self._at_rounding(coarse, p))
        return (self.view.n * NEAR > study.reference_n) & (not exact)

    def _reference_error(self, p: int, kind: str) -> float:
        """Its distance from its coarse twin, scaled down by its rate: the predicted one, or a higher measured one."""
        view, study = self.view, self.view.study
        if study.reference_scheme == EXACT:
            return 0.0
        scheme, equation = SCHEMES[study.reference_scheme], study.model._equation
        rate = predict(equation, scheme, self.point.params, self.point.xi).rate or rate_at(1.0, equation, scheme)
        if scheme.name in view.schemes:
            own = _of_kind(self._log_errors(self.sums, self._keys(view.schemes.index(scheme.name)), p, 1)[:1], kind, 2)
            far = np.isfinite(own[0, :, 0]) & (view.n * 4 * NEAR <= study.reference_n)
            rate = np.fmax(rate, np.minimum(1.0, fit.slope(view.n[far], own[:, far, 0])[0]))
        distance = _of_kind(self._log_errors(self.sums, ["reference_coarse"], p)[0, 0], kind, 0)
        if self._at_rounding(distance, p):
            return 0.0
        estimate = float(np.exp(distance[0]) * (study.coarse_n / study.reference_n) ** rate)
        return estimate if estimate < np.inf else np.nan

    def curves(self, window: Window | None) -> list[Curve]:
        view, count, found = self.view, self.count, []
        shape, seconds = (len(self.ps), view.paths["reference"].shape[-2]), view.seconds(self.index)
        for p in range(len(self.ps)):
            near = self._near(p)
            reference_errors = {kind: self._reference_error(p, kind) for kind in self.kinds}
            for i, scheme in enumerate(view.schemes):
                keys = self._keys(i)
                logs, paths = self._log_errors(self.sums, keys, p), count.sum()
                with np.errstate(all="ignore"):
                    moments = np.exp(self._each([*keys, "reference"], "log_moments", shape)[:, p] - np.log(paths))
                    squares = self._each(keys, "log_squares", (shape[0], shape[1] + 1))[:, p]
                    effective = np.exp(2 * (self.ps[p] * logs[0, ..., 0] + np.log(paths)) - squares)
                for kind in self.kinds:
                    of_kind = _of_kind(logs, kind, 2)
                    error = positive_interval(of_kind[..., 0], count)
                    left_out = self._left_out(scheme, of_kind[0], p, near, window)
                    swamped = [not r and e < TRUSTED * reference_errors[kind] for r, e in zip(left_out, error.value)]
                    if window is None and left_out.count("") - sum(swamped) >= 3:
                        left_out = [fit.INACCURATE if bad else reason for reason, bad in zip(left_out, swamped)]
                    worst = logs[0, :, :-1, 0].argmax(axis=1) if kind == "sup" else -2 if kind == "final" else -1
                    by_seed = Interval(*(np.stack(part, axis=1) for part in zip(*self._by_seed[i, self.ps[p], kind])))
                    found.append(
                        Curve(
                            scheme=scheme,
                            index=self.index,
                            point=self.point,
                            p=self.ps[p],
                            kind=kind,
                            paths=int(paths),
                            error=error,
                            by={
                                "state": positive_interval(of_kind[..., 1:], count),
                                "time": positive_interval(logs[:, :, :-1, 0], count),
                                "seed": by_seed,
                            },
                            moments=moments[:-1],
                            reference_moments=moments[-1],
                            diverged=np.nan_to_num(self._each(keys, "diverged")).astype(int),
                            reference_diverged=self.sums["reference"].diverged if self.sums else 0,
                            effective_paths=effective[np.arange(len(keys)), worst],
                            near_reference=near,
                            reference_error=reference_errors[kind],
                            seconds=seconds[i],
                            fit=fit.fitted(view.n, of_kind[..., 0], count, left_out),
                            prediction=predict(
                                view.study.model._equation, SCHEMES[scheme], self.point.params, self.point.xi
                            ),
                        )
                    )
        return found

    def weak_curves(self, expressions: Sequence[str], window: Window | None) -> list[WeakCurve]:
        """Levels are left out as for the final error, and also where the bias cannot be told from zero."""
        found = []
        for i, scheme in enumerate(self.view.schemes if expressions else ()):
            final = _of_kind(self._log_errors(self.sums, self._keys(i), 0)[0], "final", 1)
            strong = self._left_out(scheme, final, 0, self._near(0), window)
            sums = self._each(self._keys(i), "weak", (GROUPS, len(expressions)))
            for k, expression in enumerate(expressions):
                biases = means(sums[..., k].T, self.count)
                bias = interval(biases, self.count)
                clear = (bias.low > 0) | (bias.high < 0)
                left_out = [reason or ("" if ok else fit.INSIGNIFICANT) for reason, ok in zip(strong, clear)]
                with np.errstate(all="ignore"):
                    rate = fit.fitted(self.view.n, np.log(np.abs(biases)), self.count, left_out)
                found.append(WeakCurve(scheme, self.point, expression, bias, rate))
        return found
