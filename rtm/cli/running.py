"""`rtm run`, `rtm estimate` and `rtm submit`."""

import shlex
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from rtm.cli.overrides import requests
from rtm.cli.workflow import Workflow
from rtm.cluster.ranks import launch
from rtm.cluster.rendezvous import Rendezvous
from rtm.faults import BadInput
from rtm.installation import CONF
from rtm.model.definition import fields_of
from rtm.report.request import ReportRequest
from rtm.store.paths import beside, store_path
from rtm.study.settings import Settings, asks_for_estimate
from rtm.sweep import submission
from rtm.sweep.ranks import RankZeroBadInput, RankZeroFailure, once

INFO = "all", "config", "defaults", "defaults-tree", "plugins", "searchpath"  # as Hydra has them


def _requests_of(options: Namespace) -> list[dict[str, Any]]:
    """The settings that the command line asks for, one mapping for each run."""
    if options.info and options.info not in INFO:  # argparse took the setting after a bare --info for its value
        options.settings, options.info = [*options.settings, options.info], "all"
    if options.cfg == "hydra":
        raise BadInput("--cfg hydra: rtm uses none of Hydra's own settings but hydra.run.dir; use --cfg job")
    named = [f"study={options.config_name}"] if options.config_name else []
    return requests([*named, *options.settings], options.multirun)


def _info_header(options: Namespace) -> str:
    """The comment that --info prints above the settings, which says where they come from."""
    return (
        f"# Names are looked for in {CONF}, then in {store_path(options.config_dir).absolute()}\n"
        f"# Each of these overrides the last: {CONF / 'config.yaml'}, the model, the cluster, the store at out=,\n"
        "# the study file, and key=value. Together they give:\n"
    )


def _workflow(verb: str) -> Workflow:
    """The workflow of `rtm run` or of `rtm estimate`. Neither waits for the other's imports."""
    if verb == "estimate":
        from rtm.cli.estimates import WORKFLOW
    else:
        from rtm.cli.studies import WORKFLOW
    return WORKFLOW


def _resolved(options: Namespace, asked: list[dict[str, Any]]) -> list[Settings]:
    """The settings of each run. Every run of a multirun is checked here, before the first one starts."""
    command = options.submitted_as or shlex.join(["rtm", *options.arguments])
    folder = store_path(options.config_dir)
    if not folder.is_dir():
        raise BadInput(f"--config-dir: there is no folder {folder}; check the path")
    report = ReportRequest.of(options)
    if report.out and len(asked) > 1:
        raise BadInput("-m would write every run's report into --out; leave it out, and each lies beside its store")
    submitting = options.command == "submit"
    runs: list[Settings] = []
    first_by_store: dict[Path, Settings] = {}
    for request in asked:
        taken = [] if "out" in request else [run.out for run in runs]
        verb = "estimate" if submitting and asks_for_estimate(request, folder) else options.command
        settings = _workflow(verb).resolve(request, command, folder, taken)
        runs.append(settings)
        first = first_by_store.setdefault(settings.out, settings)
        shares_store = first is not settings
        if shares_store and (submitting or first.meaning() != settings.meaning()):
            raise BadInput(
                f"-m would put different runs into {settings.out}; leave out= unset, vary it as in "
                "'out=runs/${model.params.beta}', or sweep in one store with a list in [brackets]"
            )
    for settings in runs:
        _workflow(settings.verb).check(settings, report, len(runs) > 1)
    return [replace(settings, report_options=tuple(report.words())) for settings in runs]


def _show_if_asked(options: Namespace, settings: Settings, submitted: bool) -> bool:
    """Print what --cfg, --info or --dry-run asks for. Returns whether one did, so that nothing is to be run."""
    if options.cfg or options.info:
        if options.info:
            print(_info_header(options), end="")
        model = fields_of(settings.study.model, lambda name, each: each.as_given(name))
        print(
            yaml.safe_dump(
                settings.as_study_file(model), sort_keys=False, allow_unicode=True, explicit_start=options.multirun
            ),
            end="",
        )
    elif options.dry_run:
        lines = list(_workflow(settings.verb).forecast(settings))  # which may yet refuse, and so comes first
        for role, script in submission.job_scripts(settings, submitted).items():
            print(f"# ---- {role} job script ----\n{script}")
        print(*lines, "Nothing was run.", sep="\n")
    return bool(options.cfg or options.info or options.dry_run)


def run(options: Namespace) -> int:
    """Carry out `rtm run` or `rtm estimate`. In a driver's batch job, also cancel the jobs that wait behind it."""
    asked = _requests_of(options)
    shown = bool(options.cfg or options.info or options.dry_run)
    request = ReportRequest.of(options)
    begun: list[tuple[Settings, Rendezvous | None]] = []

    def lead(rendezvous: Rendezvous | None) -> str:
        for settings in _resolved(options, asked):
            if not _show_if_asked(options, settings, submitted=False):
                begun.append((settings, rendezvous))
                _workflow(settings.verb).carry_out(settings, request, rendezvous)
        return ""

    try:
        once(asked, store_path(options.config_dir), lead, shown)
    except (RankZeroBadInput, RankZeroFailure):
        pass  # a launcher that saw this rank fail first would end rank 0 before it had said why
    except BadInput:
        if options.job:
            for settings, _ in begun:
                submission.end_chain(settings.out, options.job, 0)
        raise
    except KeyboardInterrupt:
        if begun:
            last = begun[-1][0]
            again = _workflow(last.verb).command_to_resume(last) if len(asked) == 1 else last.command
            print(f"rtm: stopped; finished work is kept. To resume: {again}", file=sys.stderr)
        else:
            started = launch()
            if started is None or started.rank == 0:
                raise
        return 1
    if options.job:
        for settings, rendezvous in begun:
            submission.end_chain(settings.out, options.job, rendezvous.stragglers if rendezvous else 0)
    return 0


def submit(options: Namespace) -> int:
    for settings in _resolved(options, _requests_of(options)):
        if _show_if_asked(options, settings, submitted=True):
            continue
        store = shlex.quote(str(settings.out))
        if not (jobs := submission.submit(settings, _workflow(settings.verb).is_finished)):
            command = shlex.join(["rtm", "report", str(settings.out), *settings.report_options])
            print(f"{settings.out} is finished already, so nothing was submitted. See: {command}")
            continue
        first, *rest = jobs
        where = "".join(f" on cluster {cluster}" for cluster in first.clusters)
        then = f", and behind it {', '.join(str(job.id) for job in rest)}" if rest else ""
        print(f"submitted job {first.id}{where}{then}\nstore:   {settings.out}")
        if first.log:
            log = beside(settings.out, "jobs") / Path(first.log).name
            print(f"log:     {log}\nfollow:  tail -F {shlex.quote(str(log))}")
        print(f"{'    or:' if first.log else 'follow:'}  rtm status {store}")
        print(f"stop:    rtm cancel {store}\nresume:  the same rtm submit command")
    return 0
