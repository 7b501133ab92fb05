"""A study's part of `rtm run` and `rtm submit`."""

import shlex
import sys
from collections.abc import Iterator
from functools import partial

from dask.utils import format_bytes

from rtm.cli.workflow import Workflow
from rtm.cluster.rendezvous import Rendezvous
from rtm.report.conclusion import Conclusion, check_request
from rtm.report.meter import Meter, duration
from rtm.report.request import ReportRequest
from rtm.store.metadata import find_header
from rtm.store.paths import resume_command
from rtm.study.definition import Study
from rtm.study.extension import same_cells, union
from rtm.study.settings import Settings, resolve
from rtm.sweep.driver import drive
from rtm.sweep.forecast import forecast_of
from rtm.sweep.plan import plan


def _check(settings: Settings, request: ReportRequest, is_one_of_several: bool) -> None:
    if is_one_of_several:
        plan(settings)
    check_request(request, settings)


def _forecast(settings: Settings) -> Iterator[str]:
    forecast = forecast_of(settings)
    yield f"store:  {settings.out} ({format_bytes(forecast.size)} in {forecast.files:,} chunks)"
    yield f"tasks:  {forecast.tasks:,}"
    yield f"memory: up to {format_bytes(forecast.memory)} for each task that runs"
    if forecast.tasks < (cores := settings.site.cores_asked_for):
        yield f"        fewer than the {cores:,} cores that are asked for, so some would stand idle"
    hours = forecast.core_seconds / 3600
    how = "like this machine's" if forecast.timed else "(a rough count of operations, not a timing)"
    yield f"cost:   about {hours:.2g} core-hours: {duration(forecast.core_seconds)} on one core {how}"


def _command_to_resume(settings: Settings) -> str:
    """The command that resumes a run: a short one if the store already records all that was asked, or else the same."""
    header = find_header(settings.out) if settings.site.kind == "local" and not settings.source_store else None
    if header is None:
        return settings.command
    stored = Study.stored(header.attributes, settings.out)
    if not same_cells(stored, union(stored, settings.study, settings.out)):
        return settings.command
    return " ".join([resume_command(settings.out), *map(shlex.quote, settings.report_options)])


def _run_and_report(settings: Settings, request: ReportRequest, rendezvous: Rendezvous | None) -> None:
    """Run one study, print its table, and write its page if that is wanted."""
    conclusion = Conclusion(settings, request)
    with Meter() as meter:
        drive(settings, report=meter, rendezvous=rendezvous, afterwards=conclusion.analysis)
    print(request.text(conclusion.analysis()), end="\n" if request.json else "\n\n", flush=True)
    say = partial(print, file=sys.stderr if request.json else sys.stdout)
    try:
        if settings.report or request.out:
            page = conclusion.page()
            for figure in *sorted(page.parent.glob("rate-*.png"))[:1], page.with_name("convergence.png"):
                say(f"figure: {figure}")
            say(f"report: {page}")
    finally:
        say(f"store:  {settings.out}")


WORKFLOW = Workflow(
    resolve, _check, _forecast, lambda settings: plan(settings).is_finished, _run_and_report, _command_to_resume
)
