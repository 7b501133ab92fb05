"""The report of `rtm estimate`: its records, tables, figures and page."""

import json
import os
import shlex
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtm.diagnosis.cautions import Caution
from rtm.multilevel.cautions import cautions_of, notes_of
from rtm.multilevel.record import Record
from rtm.multilevel.result import Result, results_of
from rtm.report import summary
from rtm.report.estimates import tables
from rtm.report.estimates.records import estimate_records, level_records
from rtm.report.look import Look
from rtm.report.records import flattened, of_warning, strict
from rtm.report.results import Notice, checked_folder, notice_of

if TYPE_CHECKING:
    import pandas as pd


class Estimates:
    """What `rtm.estimate` returns. Each table is a tidy DataFrame; docs/estimate.md lists their columns."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._results = results_of(record)
        self._cautions = cautions_of(self._results)

    def _frame(self, make: Callable[[list[Result]], Iterator[dict[str, Any]]]) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(flattened(record, {}) for record in make(self._results))

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        return self._frame(estimate_records)

    @cached_property
    def levels(self) -> "pd.DataFrame":
        return self._frame(level_records)

    @property
    def warnings(self) -> list[Notice]:
        return [notice_of(caution) for caution in cautions_about(self)]

    @property
    def notes(self) -> list[str]:
        return notes_of(self._results)

    def save(self, folder: str | os.PathLike[str], **look: Any) -> Path:
        """Write the page, figures, CSV and LaTeX, and return the page. `look` is as for `rtm.plot`."""
        from rtm.report.estimates.folder import write_report

        chosen = Look.of(look)
        chosen.check_labels(self._record.problem.study.schemes)
        place = checked_folder(folder, [str(self._record.place)])
        return write_report(self._record, self._results, self._cautions, place, chosen)

    def __repr__(self) -> str:
        retry = f"rtm estimate study={shlex.quote(str(self._record.place))}"
        shown = tables.heading(self._results), tables.shown(self._results)
        return summary.printed([shown[0]], shown[1], self.notes, cautions_about(self), retry)

    def _repr_html_(self) -> str:
        from rtm.report.page import rendered

        said = {"remarks": self.notes, "cautions": cautions_about(self)}
        return rendered(
            "notebook", headings=[tables.heading(self._results)], findings=tables.shown(self._results), **said
        )


def cautions_about(found: Estimates) -> list[Caution]:
    """The warnings, with the store's path in their commands."""
    return [caution.about(str(found._record.place)) for caution in found._cautions]


def as_json(found: Estimates) -> str:
    """Strict JSON, with null for what is not finite."""
    lists = {"estimates": estimate_records(found._results), "levels": level_records(found._results)}
    lists["warnings"] = map(of_warning, cautions_about(found))
    return json.dumps({name: list(map(strict, each)) for name, each in lists.items()}, allow_nan=False, indent=1)
