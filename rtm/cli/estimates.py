"""An estimate's part of each command: `rtm estimate`, and submit, report, status, verify and export."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from rtm.cli.workflow import Workflow
from rtm.cluster.rendezvous import Rendezvous
from rtm.faults import BadInput
from rtm.model.display import parameter_line
from rtm.multilevel.driver import drive, is_finished, record_of
from rtm.multilevel.plan import OVER_BUDGET
from rtm.multilevel.record import Record
from rtm.multilevel.settings import EstimateSettings, resolve
from rtm.report.estimates import Estimates, as_json
from rtm.report.look import Look
from rtm.report.meter import Meter, duration
from rtm.report.request import ReportRequest
from rtm.report.results import checked_folder
from rtm.store.paths import beside
from rtm.store.place import Place


def _check_request(request: ReportRequest, store: Place, schemes: tuple[str, ...], draws: bool, mend: str) -> None:
    """Refuse what the report would. Unless it `draws` figures anyway, their options need --out, or the `mend`."""
    request.refuse_analysis()
    if request.out:
        checked_folder(request.out, [str(store)])
    elif not draws:
        request.refuse_look(mend)
    look = Look.of(request.look)
    look.check_labels(schemes)
    if look.axis != "n" or look.xlabel or look.ylabel:
        raise BadInput("--axis, --xlabel and --ylabel are for the convergence figure of a study; leave them out")


def _check(settings: EstimateSettings, request: ReportRequest, is_one_of_several: bool) -> None:
    if request.out and request.out.rstrip("/").endswith(".zarr"):
        raise BadInput(f"--out is the report's folder; to place the store, write out={request.out}")
    mend = "add --out DIR, or leave out report=false"
    _check_request(request, settings.out, tuple(settings.study.schemes), settings.report, mend)


def _forecast(settings: EstimateSettings) -> Iterator[str]:
    record = record_of(settings)
    yield f"store:  {settings.out}\nscheme: {', '.join(settings.study.schemes)}"
    yield f"estimates: {len(record.wanted) * len(settings.problem.quantities):,}"
    yield f"cost:   known only from the first paths; the budget is {duration(settings.budget)} on one core"


def _print_and_save(record: Record, request: ReportRequest, folder: str | Path | None) -> None:
    """Print the estimates, and write their report into `folder` if there is one."""
    found = Estimates(record)
    try:
        print(as_json(found) if request.json else f"{found}\n", flush=True)
    finally:  # the report is wanted even if the table's reader has left, as `| head` does
        page = found.save(folder, **request.look) if folder else None
    if page:
        print(f"report: {page}", file=sys.stderr if request.json else sys.stdout)


def _carry_out(settings: EstimateSettings, request: ReportRequest, rendezvous: Rendezvous | None) -> None:
    with Meter() as meter:
        record = drive(settings, report=meter, rendezvous=rendezvous)
    say = partial(print, file=sys.stderr if request.json else sys.stdout)
    try:
        _print_and_save(record, request, request.out or (beside(settings.out, "report") if settings.report else None))
    finally:
        say(f"store:  {settings.out}")


WORKFLOW = Workflow(resolve, _check, _forecast, is_finished, _carry_out, lambda settings: settings.command)


def report(store: Place, request: ReportRequest) -> None:
    record = Record.at(store)
    _check_request(request, store, tuple(record.problem.study.schemes), False, "add --out DIR")
    _print_and_save(record, request, request.out)


def status_rows(record: Record) -> Iterator[tuple[str, str]]:
    """Yield the (label, text) rows of `rtm status` that say what an estimate's store holds."""
    problem, study = record.problem, record.problem.study
    yield "model", f"{study.model.name}: {parameter_line(study.model)}"
    yield from (("quantity", text) for text in problem.quantities)
    yield "tolerance", ", ".join(f"{each:g}" for each in problem.tolerances)
    yield "schemes", ", ".join(study.schemes)
    yield "seeds", ", ".join(map(str, study.seeds))
    yield from (("extended by" if i else "made by", entry["command"]) for i, entry in enumerate(record.commands))
    plans = [record.plans[key] for key in record.wanted if key in record.plans]
    done = f"{sum(plan.is_final for plan in plans):,} of {len(record.wanted):,} estimates"
    stopped = sum(plan.end == OVER_BUDGET for plan in plans)
    state = f"; {stopped:,} stopped at the budget of {record.budget:g} core-seconds" if stopped else ""
    yield "done", f"{done}, {'finished' if record.is_finished else 'unfinished'}{state}"
    if damaged := record.damaged():
        yield "damaged", f"{len(damaged):,} chunk(s)"
