"""The analysis at the end of a run."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtm.store.paths import beside
from rtm.study.settings import Settings

if TYPE_CHECKING:
    from rtm.report.results import Analysis


class Conclusion:
    """It is made once: on a cluster's workers if the driver offers them, and else here."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._result: Analysis | None = None

    def prepare(self) -> None:
        import_module("rtm.report.results")
        for name in ("rtm.report.folder", "matplotlib.backends.backend_pdf") if self.settings.report else ():
            import_module(name)

    def save(self) -> Path:
        return self.result().save(beside(self.settings.out, "report"))

    def result(self, client: Any = None) -> "Analysis":
        from rtm.report.results import analysed
        from rtm.store.dataset import opened

        if self._result is None:
            dataset = opened(self.settings.out, self.settings.part)
            dataset.encoding["source"] = str(self.settings.out)
            self._result = analysed(dataset, client=client)
        return self._result
