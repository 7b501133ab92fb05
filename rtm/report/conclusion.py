"""The analysis, table and report at the end of a run. Their libraries are imported late, so a dry run never waits."""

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
    check_options(study, request.p or 2, request.fit or None, request.weak, request.by, request.at, request.tolerance)
    Look.of(request.look).check_labels([short_name(settings.out).removesuffix(".zarr"), *study.stepped])


class Conclusion:
    """The table and report that end one run.

    The analysis is made once: on a cluster's workers if the driver offers them, and else here.
    """

    def __init__(self, settings: Settings, request: ReportRequest) -> None:
        self.settings = settings
        self.request = request
        self._analysis: Analysis | None = None

    def analysis(self, client: Any = None, room: float = 0.0) -> "Analysis":
        """The run's analysis. The `client`'s workers make it if `room`, a thread's memory in bytes, suits them."""
        from rtm.analysis.streaming import suits_workers
        from rtm.store.dataset import opened

        if self._analysis is None:
            dataset = opened(self.settings.out, self.settings.part)
            dataset.encoding["source"] = str(self.settings.out)
            suits = suits_workers(Layout.from_json(dataset.attrs["layout"]), room)
            self._analysis = self.request.analysis(dataset, client if suits else None)
        return self._analysis

    def page(self) -> Path:
        """Write the report, and return the path of its page."""
        return self.analysis().save(self.request.out or beside(self.settings.out, "report"), **self.request.look)
