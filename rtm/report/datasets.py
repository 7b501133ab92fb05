"""`rtm.errors` and `rtm.rates`: the findings as xarray Datasets."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rtm.analysis import SPLITS
from rtm.analysis.curves import Curve
from rtm.diagnosis.advice import ANY_STORE
from rtm.diagnosis.cautions import Caution
from rtm.diagnosis.findings import Findings, analyse
from rtm.faults import StudyWarning, refuse_unknown
from rtm.installation import PACKAGE

Columns = dict[str, tuple[tuple[str, ...], Callable[[Curve], Any]]]  # name -> (dimensions within a curve, its values)


def source_of(ds: xr.Dataset) -> str:
    """The store that a dataset was opened from, relative to the current folder if it lies within."""
    source = str(ds.encoding.get("source", ANY_STORE))
    return source.removeprefix(os.getcwd() + os.sep)


def warn(cautions: Iterable[Caution]) -> None:
    """Issue each caution as a StudyWarning that points at the user's own line, outside rtm."""
    frame, level = inspect.currentframe(), 1
    while frame and (frame.f_code.co_filename.startswith(str(PACKAGE) + os.sep) or frame.f_code.co_name == "__get__"):
        frame, level = frame.f_back, level + 1
    for caution in cautions:
        advice = caution.advice
        warnings.warn(StudyWarning(str(caution), settings=advice.settings, options=advice.options), stacklevel=level)


def errors(
    ds: xr.Dataset,
    p: float | Sequence[float] = 2,
    kind: str | Sequence[str] = "sup",
    *,
    by: str | None = None,
    client: Any = None,
) -> xr.Dataset:
    """Strong L^p errors with their 95% intervals, over scheme, n and the swept parameters.

    `kind` is "sup", "final" or "pathwise". A list for `p` or `kind` adds that dimension, and so does `by`, which is
    "state", "time", "seed" or "observable".
    The variables are `error`, `low`, `high`, `diverged`, `left_domain`, `paths` (how many
    were used), `reference_error` (the reference's own, as estimated) and `reference_shift` (the share by which that
    could move each error). With a dask.distributed `client`, its workers read the paths.
    A StudyWarning says when not to believe them, and so does a line "code: message" of `attrs["warnings"]`.
    """
    refuse_unknown([by] if by else [], SPLITS, "by", "dimension")
    inner = ("n", by) if by else ("n",)
    findings = analyse(ds, p, kind, by=inner[1:], only_what_is_shown=True, client=client)
    columns: Columns = {
        "error": (inner, lambda curve: (curve.splits[by].error if by else curve.error).value),
        "low": (inner, lambda curve: (curve.splits[by].error if by else curve.error).low),
        "high": (inner, lambda curve: (curve.splits[by].error if by else curve.error).high),
        "reference_shift": (inner, lambda curve: (curve.splits[by] if by else curve).shifts),
        "diverged": (("n",), lambda curve: curve.diverged),
        "left_domain": (("n",), lambda curve: list(map(findings.left_domain, curve.departures))),
        "paths": ((), lambda curve: curve.paths),
        "reference_error": (inner[1:], lambda curve: curve.splits[by].reference_error if by else curve.reference_error),
    }
    return _dataset(ds, findings, columns, p, kind)


def rates(
    ds: xr.Dataset,
    p: float | Sequence[float] = 2,
    kind: str | Sequence[str] = "sup",
    *,
    fit: tuple[int, int] | None = None,
    client: Any = None,
) -> xr.Dataset:
    """Convergence rates with their 95% intervals, over scheme and the swept parameters.

    `rate`, `low` and `high` are the slope over the fitted levels. `finest`, `finest_low` and `finest_high` are the
    order that the finest levels show among themselves, without the reference. There are also `predicted`, `claimed`
    (a scheme's own `order`), `reference_error` and `reference_shift` (how far that could move the slope); and along n,
    `n_used` (whether the fit used that level), `left_out` (why not) and `slope` (from the level before). `fit` gives
    the smallest and largest n to use. `client` is as for `errors`.
    A StudyWarning says when not to believe them, and so does a line "code: message" of `attrs["warnings"]`.
    """
    columns: Columns = {
        "rate": ((), lambda curve: curve.fit.rate.value),
        "low": ((), lambda curve: curve.fit.rate.low),
        "high": ((), lambda curve: curve.fit.rate.high),
        "predicted": ((), lambda curve: np.nan if curve.prediction.rate is None else curve.prediction.rate),
        "claimed": ((), lambda curve: np.nan if curve.claimed is None else curve.claimed),
        "n_used": (("n",), lambda curve: curve.fit.used),
        "left_out": (("n",), lambda curve: curve.fit.left_out),
        "slope": (("n",), lambda curve: curve.fit.local.value),
        "finest": ((), lambda curve: curve.fit.finest.value),
        "finest_low": ((), lambda curve: curve.fit.finest.low),
        "finest_high": ((), lambda curve: curve.fit.finest.high),
        "reference_error": ((), lambda curve: curve.reference_error),
        "reference_shift": ((), lambda curve: curve.tilt),
    }
    return _dataset(ds, analyse(ds, p, kind, fit, only_what_is_shown=True, client=client), columns, p, kind)


def _dataset(ds: xr.Dataset, findings: Findings, columns: Columns, p: Any, kind: Any) -> xr.Dataset:
    """The `columns` of every curve as one Dataset. Issues the findings' warnings too.

    `p` and `kind` are as the user gave them: a single value makes no dimension.
    """
    view = findings.view
    swept = list(view.layout.swept)
    outer: dict[str, Any] = {name: view.labels(name) for name in swept}
    outer |= {
        "p": findings.ps,
        "scheme": view.schemes,
        "kind": findings.kinds,
    }
    variables = {}
    for name, (inner, values_of) in columns.items():
        values = np.array([values_of(curve) for curve in findings.curves])
        if name in swept:
            name += "_"  # a parameter keeps its name
        variables[name] = (*outer, *inner), values.reshape(*map(len, outer.values()), *values.shape[1:])
    labels = outer | {name: view.labels(name) for inner, _ in columns.values() for name in inner}
    attributes = {"warnings": "\n".join(map(str, findings.cautions)), "notes": "\n".join(findings.notes)}
    result = xr.Dataset(variables, labels, attributes)
    for name in (name for name in ("n", "time", "state", "observable") if name in result.dims and name in ds.dims):
        if not result.indexes[name].equals(ds.indexes[name]):
            result = result.sel({name: ds[name].values})
    warn(caution.about(source_of(ds)) for caution in findings.cautions)
    single = [name for name in labels if name in view.dataset.coords and name not in view.dataset.dims]
    single += [name for name, value in (("p", p), ("kind", kind)) if np.isscalar(value)]
    return result.transpose("scheme", "n", *swept, ...).squeeze(single)
