"""The driver itself as a batch job, alone or with a whole allocation; and the ending of a store's jobs."""

import logging
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from rtm.cluster.jobs import Register
from rtm.cluster.scripts import Script, Scripts
from rtm.cluster.site import BATCH_SYSTEMS, check_for_run
from rtm.cluster.systems.base import Job, Refusal
from rtm.faults import BadInput, Failure
from rtm.model.definition import portable
from rtm.store.files import explaining_disk_errors
from rtm.store.lock import InUse, holder_of
from rtm.store.paths import beside
from rtm.study.settings import Settings
from rtm.sweep.progress import ask_to_stop

log = logging.getLogger("rtm")

PAUSES = 1.0, 2.0, 4.0, 8.0, 15.0, 30.0, 60.0  # seconds between tries, while the user waits
STOP_TIMEOUT = 90.0  # seconds that a driver is given to stop
STOP_POLL = 0.2  # seconds between looks at whether it has


def scripts_of(settings: Settings) -> Scripts:
    """The writer of job scripts for these settings. Raises BadInput unless their site is a batch system."""
    if settings.site.kind not in BATCH_SYSTEMS:
        advice = "cluster.nodes=K gives one allocation" if settings.site.kind == "mpi" else "or use rtm run"
        raise BadInput(f"rtm submit needs a batch system; add cluster={'|'.join(BATCH_SYSTEMS)}, {advice}")
    return Scripts(settings.site, beside(settings.out, "jobs"))


def driver_script(settings: Settings, scripts: Scripts, chain: str, name: str) -> Script:
    """The script of one job of a chain. A chain's jobs share their file of frozen settings and their log."""
    command = " ".join(settings.command.splitlines())
    arguments = [settings.verb, f"study={scripts.folder / chain}.yaml", "--submitted-as", command, "--job", name]
    return scripts.driver(name, chain, [*arguments, *settings.report_options])


def job_scripts(settings: Settings, submitted: bool) -> dict[str, str]:
    """The text of each job script that a run would use, by role. `submitted` is whether its driver is a job too."""
    if not submitted:
        check_for_run(settings.site)
        if settings.site.kind not in BATCH_SYSTEMS:
            return {}
    writer, scripts = scripts_of(settings), {}
    if submitted:
        script = driver_script(settings, writer, "rtm-driver", "rtm-driver")
        scripts[script.job.role] = script.text
    if not settings.site.nodes:
        scripts["worker"] = writer.worker("rtm-worker", writer.folder / "keys").text
    return scripts


def submit(settings: Settings, is_finished: Callable[[Any], bool]) -> list[Job]:
    """Submit the chain of driver jobs, behind any that the store has, and return them; none if it `is_finished`."""
    site = settings.site
    scripts = scripts_of(settings)
    chain = f"rtm-drv-{uuid.uuid4().hex[:6]}"
    if is_finished(settings):
        return []
    if holder := holder_of(settings.out):
        raise InUse(settings.out, holder)
    scripts.check_installed()
    scripts.check_accepted(driver_script(settings, scripts, chain, chain))
    if not site.nodes:
        scripts.check_accepted(scripts.worker("rtm-worker", scripts.folder))
    elif site.threads == 1:
        log.warning("each node will use one core; set cluster.cores to the number that a node has")
    register = Register(scripts.folder)
    last = None
    ahead = [job for job in register.recorded() if job.role != "worker" and job.kind == site.kind]
    with suppress(Refusal):
        listed = register.listed_with_retries(ahead)
        ahead = [job for job in ahead if job.key in listed and listed[job.key].state != "ending"]
        last = max(ahead, key=lambda job: job.link, default=None)
        if last:
            log.warning("%s already has job %s in the queue, so this one will follow it", settings.out, last.id)
    _write_settings(settings, scripts.folder / f"{chain}.yaml")
    jobs: list[Job] = []
    try:
        while len(jobs) < site.chain:
            jobs.append(_submit_next(settings, scripts, chain, jobs[-1] if jobs else last))
    except Refusal as refusal:
        if not jobs:
            raise Failure(scripts.rejected(refusal)) from None
        log.warning("the chain has only %d of %d jobs: %s", len(jobs), site.chain, refusal)
    return jobs


def _write_settings(settings: Settings, file: Path) -> None:
    """Write the study file that the jobs will run, with the model's tables beside it."""
    if settings.site.nodes:
        settings = replace(settings, site=replace(settings.site, kind="mpi", cores=settings.site.threads))
    with explaining_disk_errors(settings.out):
        file.parent.mkdir(parents=True, exist_ok=True)
        source_store = {"study": str(settings.source_store.absolute())} if settings.source_store else {}
        model, tables = portable(settings.study.model, f"{file.stem}-")
        for name, data in tables.items():
            file.with_name(name).write_bytes(data)
        text = yaml.safe_dump(source_store | settings.as_study_file(model), sort_keys=False, allow_unicode=True)
        file.write_text(text, "utf-8")


def _submit_next(settings: Settings, scripts: Scripts, chain: str, after: Job | None) -> Job:
    """Submit a chain's next job, to follow `after`, and return it.

    A submission that got no answer is sent again only once the queue is known to lack it.
    """
    register = Register(scripts.folder)
    pauses = iter(PAUSES)
    attempts: list[Job] = []  # any of which the system may have taken
    while True:
        try:
            found = register.listed(attempts)
            if job := next((job for job in attempts if job.key in found), None):
                break
            is_chain_name_used = bool(attempts) or (after is not None and after.chain == chain)
            name = f"rtm-drv-{uuid.uuid4().hex[:6]}" if is_chain_name_used else chain
            script = driver_script(settings, scripts, chain, name)
            job = script.job
            attempts.append(job)
            job.chain = chain
            job.link = after.link + 1 if after else 0
            register.submit(script, after)
            break
        except Refusal as refusal:
            if not refusal.is_unanswered or (pause := next(pauses, None)) is None:
                raise
            log.warning("%s; trying again", refusal)
            time.sleep(pause)
    with suppress(Refusal):
        register.clear([other for other in attempts if other is not job])
    return job


def end_chain(store: Path, name: str, stragglers: int) -> None:
    """Cancel the jobs that wait behind the job `name`, since the study is finished or cannot be run at all.

    If there are `stragglers`, lost ranks that the job would wait for, it is cancelled too.
    """
    register = Register(beside(store, "jobs"))
    recorded = register.recorded()
    for own in (job for job in recorded if job.key == name):
        try:
            register.clear([job for job in recorded if job.chain == own.chain and job is not own])
        except Refusal as refusal:
            log.warning("the rest of the chain stays in the queue, and will end as it starts (%s)", refusal)
        register.forget(own)
        if stragglers:
            log.warning("the study is finished; cancelling this job, which would wait for %d lost rank(s)", stragglers)
            register.cancel([own])


def cancel(store: Path) -> tuple[list[Job], str | None]:
    """End a store's jobs and its run. Returns the jobs that were cancelled, and the driver that was stopped."""
    register = Register(beside(store, "jobs"))
    holder = holder_of(store)
    ask_to_stop(store)  # or it would replace its workers
    cancelled = register.clear(register.recorded())
    deadline = time.monotonic() + STOP_TIMEOUT
    while (still := holder_of(store)) and time.monotonic() < deadline:
        ask_to_stop(store)
        time.sleep(STOP_POLL)
    cancelled += register.clear(register.recorded())
    if still:
        raise Failure(f"{store} is still in use by {still}, which has been asked to stop; end that process")
    return list({job.key: job for job in cancelled}.values()), holder
