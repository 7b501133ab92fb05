"""The analysis at the end of a run, its table and its report. What they need is imported late, or by a deputy."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtm.store.layout import Layout
from rtm.store.paths import beside

if TYPE_CHECKING:
    from rtm.report.results import Analysis

Part = Mapping[str, Any] | None


def prepare() -> None:
    for name in "rtm.report.results", "rtm.report.folder", "matplotlib.backends.backend_pdf":
        import_module(name)


class Conclusion:
    """Of one run. The analysis is made once: on a cluster's workers if the driver offers them, and else here."""

    def __init__(self) -> None:
        self._analysis: Analysis | None = None

    def analysis(self, store: Path, part: Part, client: Any = None, room: float = 0.0) -> "Analysis":
        from rtm.analysis.streaming import suits_workers
        from rtm.report.results import analysed
        from rtm.store.dataset import opened

        if self._analysis is None:
            dataset = opened(store, part)
            dataset.encoding["source"] = str(store)
            suits = suits_workers(Layout.from_json(dataset.attrs["layout"]), room)
            self._analysis = analysed(dataset, client=client if suits else None)
        return self._analysis

    def table(self, store: Path, part: Part) -> str:
        return str(self.analysis(store, part))

    def page(self, store: Path, part: Part) -> Path:
        return self.analysis(store, part).save(beside(store, "report"))
