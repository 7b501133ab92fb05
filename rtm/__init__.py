"""Measure how SDE schemes converge.

The names in `__all__` are the public interface; every submodule is private. Each is imported on first use, so
that `rtm --help` loads nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtm.api import estimate, run, solve
    from rtm.faults import StudyWarning
    from rtm.model.definition import Model
    from rtm.report.checks import check
    from rtm.report.datasets import errors, rates
    from rtm.report.plotting import plot
    from rtm.report.results import analyse
    from rtm.scheme.definition import Scheme
    from rtm.store.dataset import open_study

__version__ = "0.1.0"
__all__ = [
    "Model",
    "Scheme",
    "StudyWarning",
    "analyse",
    "check",
    "errors",
    "estimate",
    "open_study",
    "plot",
    "rates",
    "run",
    "solve",
]

_HOMES = {
    "Model": "rtm.model.definition",
    "Scheme": "rtm.scheme.definition",
    "StudyWarning": "rtm.faults",
    "analyse": "rtm.report.results",
    "check": "rtm.report.checks",
    "plot": "rtm.report.plotting",
    "errors": "rtm.report.datasets",
    "open_study": "rtm.store.dataset",
    "rates": "rtm.report.datasets",
    "estimate": "rtm.api",
    "run": "rtm.api",
    "solve": "rtm.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtm' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
