"""What differs between a study and an estimate, for the commands that serve both."""

from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rtm.cluster.rendezvous import Rendezvous
from rtm.report.request import ReportRequest


class Workflow(NamedTuple):
    """Each function but the first takes the settings that the first returns."""

    resolve: Callable[[Mapping[str, Any], str, Path, Collection[Path]], Any]
    check: Callable[[Any, ReportRequest, bool], None]  # before any run starts; told whether there are several
    forecast: Callable[[Any], Iterator[str]]  # the lines of a dry run
    is_finished: Callable[[Any], bool]
    carry_out: Callable[[Any, ReportRequest, Rendezvous | None], None]  # and report on it
    command_to_resume: Callable[[Any], str]
