"""`rtm.analyse`: all that `rtm report` has, from Python."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rtm.analysis import SPLITS
from rtm.diagnosis import findings as analysis
from rtm.diagnosis.cautions import Caution
from rtm.diagnosis.findings import Findings
from rtm.expression.fields import text_of
from rtm.expression.values import listed
from rtm.faults import BadInput, refuse_unknown
from rtm.report import records, summary
from rtm.report.datasets import source_of, warn
from rtm.report.look import Look
from rtm.store.dataset import open_study
from rtm.store.paths import store_path
from rtm.store.place import short_name

StudySource = xr.Dataset | str | os.PathLike[str]
Studies = StudySource | Sequence[StudySource] | Mapping[str, StudySource]


class Notice(str):
    """A warning as "code: message", with its advice as lists of arguments."""

    settings: list[str]  # for `rtm run`
    options: list[str]  # for `rtm report`

    @property
    def code(self) -> str:
        return self.partition(": ")[0]

    @property
    def message(self) -> str:
        return self.partition(": ")[2]


def notice_of(caution: Caution) -> Notice:
    notice = Notice(caution)
    notice.settings, notice.options = caution.advice.settings, list(caution.advice.options)
    return notice


class Analysis:
    """The findings of one study or several. Each table is a tidy DataFrame; docs/python.md lists their columns."""

    def __init__(self, parts: dict[str, Findings], places: dict[str, str]) -> None:
        self._parts = parts  # each store's findings, by its short name
        self._places = places  # each store's path or URL, by the same name

    def _frame(self, make: Callable[[Findings], Iterator[records.Record]]) -> pd.DataFrame:
        frame = pd.DataFrame(records.flat(self._parts, make))
        return frame if len(self._parts) > 1 else frame.drop(columns="model", errors="ignore")

    @cached_property
    def errors(self) -> pd.DataFrame:
        return self._frame(records.errors)

    @cached_property
    def rates(self) -> pd.DataFrame:
        return self._frame(records.rates).astype({"predicted": float, "claimed": float})

    @cached_property
    def levels(self) -> pd.DataFrame:
        return self._frame(records.levels)

    @cached_property
    def references(self) -> pd.DataFrame:
        return self._frame(records.references)

    @cached_property
    def moments(self) -> pd.DataFrame:
        self._warn_about(with_moments=True)
        return self._frame(records.moments)

    @cached_property
    def weak_errors(self) -> pd.DataFrame:
        return self._weak(records.weak_errors)

    @cached_property
    def weak_rates(self) -> pd.DataFrame:
        return self._weak(records.weak_rates)

    @cached_property
    def steps_needed(self) -> pd.DataFrame:
        if not any(findings.tolerance for findings in self._parts.values()):
            raise BadInput("no tolerance was given; give one, as in rtm.analyse(ds, tolerance=0.01)")
        return self._frame(records.steps_needed)

    @cached_property
    def rates_by_observable(self) -> pd.DataFrame:
        self._check_split("observable")
        return self._frame(records.rates_by_observable)

    def _check_split(self, dimension: str) -> None:
        """Refuse a dimension that no store has, and issue the warnings that come with the errors by it."""
        splits = dict.fromkeys(name for findings in self._parts.values() for name in findings.view.splits)
        refuse_unknown([dimension], splits, "errors_by", "dimension")
        if all(dimension in findings.view.splits for findings in self._parts.values()):
            self._warn_about(by=[dimension])

    def _weak(self, make: Callable[[Findings], Iterator[records.Record]]) -> pd.DataFrame:
        if not any(findings.weak for findings in self._parts.values()):
            raise BadInput('no weak error was asked for; give expressions, as in rtm.analyse(ds, weak="X^2")')
        return self._frame(make)

    def errors_by(self, dimension: str) -> pd.DataFrame:
        """The errors, split by "state", "time", "seed" or "observable"."""
        self._check_split(dimension)
        return self._frame(partial(records.errors_by, dimension=dimension))

    def _warn_about(self, **shown: Any) -> None:
        """Issue the further warnings that come with numbers that were not asked for at first.

        `shown` are the fields of Findings that ask for those numbers.
        """
        more = {store: replace(findings, **shown) for store, findings in self._parts.items()}
        known = summary.notes_and_warnings(self._parts, self._places)[1]
        warn([caution for caution in summary.notes_and_warnings(more, self._places)[1] if caution not in known])

    @property
    def warnings(self) -> list[Notice]:
        return [notice_of(caution) for caution in summary.notes_and_warnings(self._parts, self._places)[1]]

    @property
    def notes(self) -> list[str]:
        return summary.notes_and_warnings(self._parts, self._places)[0]

    def save(self, folder: str | os.PathLike[str], **look: Any) -> Path:
        """Write the page, figures, CSV and LaTeX, and return the page. `look` is as for `rtm.plot`."""
        from rtm.report.folder import write_report

        return write_report(self._parts, checked_folder(folder, self._places.values()), checked_look(self, look))

    def __repr__(self) -> str:
        return summary.as_text(self._parts, self._places)

    def _repr_html_(self) -> str:
        from rtm.report.page import for_notebook

        return for_notebook(self._parts, self._places)


def as_json(result: Analysis) -> str:
    return records.as_json(result._parts, result._places)


def checked_look(result: Analysis, options: Mapping[str, Any]) -> Look:
    look, parts = Look.of(options), result._parts
    look.check_labels([*parts, *(label for findings in parts.values() for label in findings.view.study.stepped)])
    return look


def checked_folder(folder: str | os.PathLike[str], stores: Iterable[str]) -> Path:
    """The path of a report's folder. Raises BadInput if it is a file, or lies inside one of the stores."""
    path = store_path(folder)
    if path.is_file() or any(path.resolve().is_relative_to(store_path(store).resolve()) for store in stores):
        raise BadInput(f"{path} is a file or lies inside the store; name a folder elsewhere")
    return path


def _place(study: StudySource) -> str:
    if isinstance(study, Analysis):
        raise BadInput("that is the result of rtm.analyse; give the datasets or stores themselves")
    if isinstance(study, xr.Dataset):
        return source_of(study)
    return str(study)


def _named(studies: Studies) -> dict[str, StudySource]:
    """Each study under a name of its own: the user's, or else its store's short name, its path, or a numbered name."""
    if isinstance(studies, Mapping) and not isinstance(studies, xr.Dataset):
        return {str(name): studies[name] for name in listed(list(studies), "ds")}
    items: list[Any] = listed(studies, "ds") if isinstance(studies, list | tuple) else [studies]
    places = list(map(_place, items))
    names = [short_name(place).removesuffix(".zip").removesuffix(".zarr") for place in places]
    if len(set(names)) < len(names):
        names = places if len(set(places)) == len(places) else [f"{name} ({i})" for i, name in enumerate(names, 1)]
    return dict(zip(names, items))


def _as_list(value: Any) -> list[Any]:
    """One value, several or None, as a flat list."""
    return [] if value is None else np.ravel(np.array(value, object)).tolist()


def analysed(
    studies: Studies,
    p: Any = 2,
    kind: Any = "sup",
    fit: Any = None,
    by: Any = (),
    weak: Any = (),
    moments: bool = False,
    client: Any = None,
    at: Any = None,
    tolerance: Any = None,
) -> Analysis:
    """The Analysis that `analyse` returns, without issuing its warnings."""
    named = _named(studies)
    by, weak = _as_list(by), _as_list(weak)
    refuse_unknown(by, SPLITS, "by", "dimension")
    weak = [text_of(each, "weak") for each in weak]
    datasets = {name: each if isinstance(each, xr.Dataset) else open_study(each) for name, each in named.items()}
    parts = {}
    for name, dataset in datasets.items():
        try:
            parts[name] = analysis.analyse(
                dataset, p, kind, fit, weak, by, moments, at=at, tolerance=tolerance, client=client
            )
        except BadInput as error:
            raise (BadInput(f"{name}: {error}") if len(named) > 1 else error) from None
    return Analysis(parts, {name: _place(each) for name, each in named.items()})


def analyse(
    ds: Studies,
    p: float | Sequence[float] = 2,
    kind: str | Sequence[str] = "sup",
    *,
    fit: tuple[int, int] | None = None,
    by: str | Sequence[str] = (),
    weak: Any = (),
    at: float | None = None,
    tolerance: float | None = None,
    moments: bool = False,
    client: Any = None,
) -> Analysis:
    """Errors, rates and warnings, as `rtm report` gives them.

    `ds` is a Dataset, a selection from one, a path or a URL; or a list or dict of those, to compare. The other
    arguments are the options of `rtm report`. Each warning is also raised as a StudyWarning. With a
    dask.distributed `client`, its workers read the paths.
    """
    result = analysed(ds, p, kind, fit, by, weak, moments, client, at, tolerance)
    warn(summary.notes_and_warnings(result._parts, result._places)[1])
    return result
