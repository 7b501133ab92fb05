"""The whole analysis of a dataset, from what the user asked for."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from rtm.analysis import KINDS
from rtm.analysis.curves import Curve, curves
from rtm.analysis.departures import Departures
from rtm.analysis.extended import ExtendedView, position_of_time
from rtm.analysis.levels import LevelFilter, Window
from rtm.analysis.observed import by_observable
from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.quantity import Quantity, quantity_of
from rtm.analysis.streaming import Pass
from rtm.analysis.sums import Wanted
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve, weak_curves
from rtm.cluster.configuration import check_client
from rtm.diagnosis.cautions import Caution, cautions
from rtm.diagnosis.moments import MomentsBetween
from rtm.diagnosis.notes import report_notes
from rtm.diagnosis.steps_needed import StepsNeeded, steps_needed
from rtm.expression.parser import constant
from rtm.expression.values import listed, whole
from rtm.faults import BadInput, excerpt, refuse_unknown
from rtm.noise import stored_times
from rtm.study.definition import Study
from rtm.study.steps import MOST_STEPS

LARGEST_P = 1000  # p is accepted from 1 to this
KNOWN_VALUES_CHECKED = 100  # combinations of parameters at which a known value must be finite


@dataclass(frozen=True)
class Findings:
    """The curves of a dataset, with the options that gave them. Warnings and notes are made when first asked for."""

    view: View
    ps: list[float]
    kinds: list[str]
    window: Window | None
    curves: list[Curve]  # by parameter combination, then p, scheme and kind
    weak: list[WeakCurve]
    by: Sequence[str] = ()  # the splits that are shown, and so judged
    with_moments: bool = False
    at: float | None = None  # the time of the weak errors, if it was given
    tolerance: float | None = None

    @cached_property
    def steps_needed(self) -> list[StepsNeeded]:
        """The steps that each strong curve needs for the tolerance, and then each weak one."""
        curves: list[Curve | WeakCurve] = [*self.curves, *self.weak]
        return [steps_needed(curve, self.tolerance) for curve in curves] if self.tolerance else []

    @cached_property
    def cautions(self) -> list[Caution]:
        return cautions(self.view, self.curves, self.weak, self.by, self._between)

    @cached_property
    def _between(self) -> MomentsBetween | None:
        """The check of the moments between the stored times, if moments are shown."""
        return MomentsBetween(self.view) if self.with_moments else None

    @cached_property
    def notes(self) -> list[str]:
        """What is worth knowing, and is not in itself a reason to doubt a number."""
        return report_notes(self.view, self.curves, self.weak, self.by, self._between)

    def left_domain(self, departures: Departures) -> float:
        """How many paths left the domain or crossed a pole; NaN for a selection of states, which cannot tell."""
        return departures.paths if self.view.has_all_states else np.nan

    def of(self, p: float, kind: str) -> list[Curve]:
        """The curves that have this p and kind."""
        return [curve for curve in self.curves if (curve.p, curve.kind) == (p, kind)]


def _window(fit: Any, n: np.ndarray) -> Window | None:
    """The smallest and the largest n to fit, from the option `fit` as it was typed; None if it was not given."""
    if fit is None:
        return None
    ends = [end for item in listed(fit, "fit") for end in (item.split("..") if isinstance(item, str) else [item])]
    if len(ends) != 2:
        raise BadInput("fit: give the smallest and the largest n to fit, as in 2^10..2^14")
    low, high = (whole(end, "fit", 1, MOST_STEPS) for end in ends)
    if ((n >= low) & (n <= high)).sum() < 2:
        raise BadInput(f"fit: {low}..{high} holds fewer than two of n = {', '.join(map(str, n))}; widen it")
    return low, high


def _exponents(p: Any) -> list[float]:
    ps = list(dict.fromkeys(constant(value, "p") for value in listed(p, "p")))
    if not all(1 <= value <= LARGEST_P for value in ps):
        given = ", ".join(f"{value:g}" for value in ps)
        raise BadInput(f"p: {given} is out of range; give p from 1 to {LARGEST_P}")
    return ps


def _tolerance(tolerance: Any) -> float | None:
    if tolerance is None:
        return None
    if not (value := constant(tolerance, "tolerance")) > 0:
        raise BadInput(f"tolerance: give the largest error that you accept, above 0, and not {value:g}")
    return value


def _last_time(study: Study, times: np.ndarray, at: Any, weak: Sequence[str]) -> int:
    """The position among these stored times of that at which weak errors are taken."""
    if at is None:
        return len(times) - 1
    if not weak:
        raise BadInput("at: it is the time of the weak errors; add --weak, or for strong errors use --by time")
    return position_of_time(times, constant(at, "at"), study.equation.horizon / study.times)


def _quantities(study: Study, weak: Sequence[str]) -> list[Quantity]:
    """The parsed entries of `weak`. Raises BadInput unless each known value is finite."""
    quantities = [quantity_of(study.model, text) for text in weak]
    equation = study.equation
    for each in (each for each in quantities if each.known is not None):
        for point in study.some_points(KNOWN_VALUES_CHECKED):
            if not np.isfinite(equation.evaluated([each.known], equation.values(point.params, equation.horizon))).all():
                at = f" at {point.label}" if point.swept else ""
                raise BadInput(f"--weak: in '{excerpt(each.text)}', the known value is not finite{at}; correct it")
    return quantities


def _check_splits(study: Study, by: Sequence[str]) -> None:
    if "observable" in by and not study.equation.quantities.observables:
        raise BadInput(f"by: {study.model.name} has no observables; add some under 'observe', or split by state")


def check_options(
    study: Study, p: Any, fit: Any, weak: Sequence[str], by: Sequence[str], at: Any, tolerance: Any
) -> None:
    """Refuses the arguments that `analyse` would refuse for this study's store. It needs no paths."""
    _exponents(p)
    _window(fit, np.array(study.n))
    _quantities(study, weak)
    _check_splits(study, by)
    _last_time(study, stored_times(study.equation.horizon, study.times), at, weak)
    _tolerance(tolerance)


def _weak_view(view: View, quantities: Sequence[Quantity], last: int) -> View:
    """The view from which these quantities are taken at stored time number `last`: `view` itself, if that will do."""
    read = set().union(*(each.expression.free_symbols for each in quantities))
    observed = read & view.study.equation.quantities.rows.keys()
    is_enough = not observed and last == len(view.labels("time")) - 1
    return view if is_enough else ExtendedView(view, observed, last)


def analyse(
    dataset: xr.Dataset,
    p: Any = 2,
    kind: Any = "sup",
    fit: Any = None,
    weak: Sequence[str] = (),
    by: Sequence[str] = (),
    with_moments: bool = False,
    *,
    at: Any = None,
    tolerance: Any = None,
    only_what_is_shown: bool = False,
    client: Any = None,
) -> Findings:
    """Read the dataset's paths, and return its errors and rates. Observables, and an earlier time, take a pass each.

    `p`, `kind`, `fit`, `weak`, `by`, `with_moments`, `at` and `tolerance` are the options of `rtm report`. The splits
    and the moments are all computed, unless `only_what_is_shown` limits them to those asked for, which is quicker. With
    a Dask `client`, its workers read the paths.
    """
    if client is not None:
        check_client(client)
    ps = _exponents(p)
    kinds = list(dict.fromkeys(map(str, listed(kind, "kind"))))
    refuse_unknown(kinds, KINDS, "kind", "kind")
    view = View(dataset)
    _check_splits(view.study, by)
    quantities, last = _quantities(view.study, weak), _last_time(view.study, view.labels("time"), at, weak)
    time = None if at is None else float(view.labels("time")[last])
    findings = Findings(view, ps, kinds, _window(fit, view.n), [], [], by, with_moments, time, _tolerance(tolerance))
    splits = by if only_what_is_shown else (*view.splits, *by)
    weak_view = _weak_view(view, quantities, last)
    with ExitStack() as stack:

        def reading(of: View, wanted: Wanted, keeps_ends: bool) -> Pass:
            return stack.enter_context(closing(Pass(of, wanted, keeps_ends, client)))

        own_quantities = quantities if weak_view is view else []
        wanted = Wanted(tuple(ps), "state" in splits, with_moments or not only_what_is_shown)
        main = reading(view, wanted, bool(own_quantities))
        for_weak = None if weak_view is view else reading(weak_view, Wanted(tuple(ps[:1]), False, False), True)
        for_observables = None
        if "observable" in splits:
            with_all = ExtendedView(view, view.study.equation.quantities.rows, len(view.labels("time")) - 1)
            for_observables = reading(with_all, Wanted(tuple(ps), True, False), False)
        for index in np.ndindex(view.shape):
            stats = PointStatistics(main, index, kinds, splits, own_quantities)
            filters = [LevelFilter(stats, position, findings.window) for position in range(len(ps))]
            observed = for_observables and PointStatistics(for_observables, index, kinds, (), ())
            for of_states in filters:
                found = list(curves(of_states))
                if observed:
                    level_filter = LevelFilter(observed, of_states.p, findings.window, of_states)
                    for curve in found:
                        curve.splits["observable"] = by_observable(level_filter, curve.scheme, curve.kind)
                findings.curves.extend(found)
            if for_weak:
                extended = PointStatistics(for_weak, index, ["final"], (), quantities)
                findings.weak.extend(weak_curves(LevelFilter(extended, 0, findings.window, filters[0])))
            elif weak:
                findings.weak.extend(weak_curves(filters[0]))
    return findings
