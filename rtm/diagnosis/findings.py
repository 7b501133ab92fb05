"""The whole analysis of a dataset, from what the user asked for."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
import xarray as xr

from rtm.analysis import KINDS, SPLITS
from rtm.analysis.curves import Curve, curves
from rtm.analysis.departures import Departures
from rtm.analysis.levels import LevelFilter, Window
from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.streaming import Pass
from rtm.analysis.sums import Observable, Wanted
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve, weak_curves
from rtm.cluster.configuration import check_client
from rtm.diagnosis.cautions import Caution, cautions
from rtm.diagnosis.moments import MomentsBetween
from rtm.diagnosis.notes import report_notes
from rtm.expression.parser import constant
from rtm.expression.values import listed, whole
from rtm.faults import BadInput, refuse_unknown
from rtm.model.definition import Model, equation_of, fields_of
from rtm.model.vocabulary import Vocabulary
from rtm.study.definition import Point, Study
from rtm.study.steps import MOST_STEPS

LARGEST_P = 1000  # p is accepted from 1 to this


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
        return report_notes(self.view, self.curves, self.weak, "state" in self.by, self._between)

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


def _parsed(model: Model, texts: Sequence[str]) -> list[sympy.Expr]:
    """The weak errors' expressions, in the equation's symbols."""
    reader = Vocabulary(fields_of(model), "--weak")
    return [reader.expression(text, reader.dynamics, "") for text in texts]


def _observable(model: Model, texts: Sequence[str], point: Point) -> Observable | None:
    """The function that evaluates the weak errors' expressions at final states; None if there are none."""
    if not texts:
        return None
    equation, expressions = equation_of(model), _parsed(model, texts)
    return lambda x: equation.evaluated(expressions, equation.values(point.params, equation.horizon, x))


def check_options(study: Study, p: Any, fit: Any, weak: Sequence[str]) -> None:
    """Refuses the arguments that `analyse` would refuse for this study's store. It needs no paths."""
    _exponents(p)
    _window(fit, np.array(study.n))
    _observable(study.model, weak, next(study.points()))


def analyse(
    dataset: xr.Dataset,
    p: Any = 2,
    kind: Any = "sup",
    fit: Any = None,
    weak: Sequence[str] = (),
    by: Sequence[str] = (),
    with_moments: bool = False,
    *,
    only_what_is_shown: bool = False,
    client: Any = None,
) -> Findings:
    """Read the dataset's paths once, and return its errors and rates.

    `p`, `kind`, `fit`, `weak`, `by` and `with_moments` are the options of `rtm report` in docs/analysis.md. The splits
    and the moments are all computed, unless `only_what_is_shown` limits them to those asked for, which is quicker. With
    a Dask `client`, its workers read the paths.
    """
    if client is not None:
        check_client(client)
    ps = _exponents(p)
    kinds = list(dict.fromkeys(map(str, listed(kind, "kind"))))
    refuse_unknown(kinds, KINDS, "kind", "kind")
    view = View(dataset)
    findings = Findings(view, ps, kinds, _window(fit, view.n), [], [], by, with_moments)
    splits = by if only_what_is_shown else SPLITS
    wanted = Wanted(tuple(ps), "state" in splits, with_moments or not only_what_is_shown)
    with closing(Pass(view, wanted, bool(weak), client)) as reading:
        for index in np.ndindex(view.shape):
            observable = _observable(view.study.model, weak, view.point(index))
            stats = PointStatistics(reading, index, kinds, splits, observable)
            filters = [LevelFilter(stats, position, findings.window) for position in range(len(ps))]
            findings.curves.extend(curve for level_filter in filters for curve in curves(level_filter))
            if weak:
                findings.weak.extend(weak_curves(filters[0], weak, _parsed(view.study.model, weak)))
    return findings
