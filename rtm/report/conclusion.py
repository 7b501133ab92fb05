"""The analysis, table and report at the end of a run. What they need is imported late, or in the background."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtm.faults import BadInput
from rtm.report.look import Look
from rtm.report.request import ReportRequest
from rtm.store.layout import Layout
from rtm.store.paths import beside
from rtm.store.place import short_name
from rtm.study.settings import Settings
from rtm.sweep.plan import plan

if TYPE_CHECKING:
    from rtm.report.results import Analysis

Part = Mapping[str, Any] | None  # the labels to select from a store, or None for all of it


def prepare() -> None:
    """Import what a report needs, so that a background process can do so while the run starts."""
    for name in "rtm.report.results", "rtm.report.folder", "matplotlib.backends.backend_pdf":
        import_module(name)


def check_request(request: ReportRequest, settings: Settings) -> None:
    """Refuses, before a run, what its report would refuse after it."""
    if request == ReportRequest():
        return
    from rtm.diagnosis.findings import check_options
    from rtm.report.results import checked_folder

    if request.out and request.out.rstrip("/").endswith(".zarr"):
        raise BadInput(f"--out is the report's folder; to place the store, write out={request.out}")
    if request.out:
        checked_folder(request.out, [str(settings.out)])
    elif not settings.report:
        request.refuse_look("add --out DIR, or leave out report=false")
    study = settings.study if settings.part else plan(settings).study
    check_options(study, request.p or 2, request.fit or None, request.weak)
    Look.of(request.look).check_labels([short_name(settings.out).removesuffix(".zarr"), *study.stepped])


class Conclusion:
    """The table and report that end one run.

    The analysis is made once: on a cluster's workers if the driver offers them, and else here.
    """

    def __init__(self, request: ReportRequest | None = None) -> None:
        self.request = request or ReportRequest()
        self._analysis: Analysis | None = None

    def analysis(self, store: Path, part: Part, client: Any = None, room: float = 0.0) -> "Analysis":
        """The run's analysis. The `client`'s workers make it if `room`, a thread's memory in bytes, suits them."""
        from rtm.analysis.streaming import suits_workers
        from rtm.store.dataset import opened

        if self._analysis is None:
            dataset = opened(store, part)
            dataset.encoding["source"] = str(store)
            suits = suits_workers(Layout.from_json(dataset.attrs["layout"]), room)
            self._analysis = self.request.analysis(dataset, client if suits else None)
        return self._analysis

    def table(self, store: Path, part: Part) -> str:
        return self.request.text(self.analysis(store, part))

    def page(self, store: Path, part: Part) -> Path:
        """Write the report, and return the path of its page."""
        return self.analysis(store, part).save(self.request.out or beside(store, "report"), **self.request.look)
