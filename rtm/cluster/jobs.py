"""A store's jobs. Each has a file in the jobs folder from before it is submitted until it has left the queue."""

import json
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from rtm.cluster.scripts import Script
from rtm.cluster.systems import SYSTEMS
from rtm.cluster.systems.base import Job, Refusal, Row

CANCEL_SECONDS = 60.0  # how long cancelling goes on, if the system does not answer or the jobs stay
LEAVING_SECONDS = 5.0  # how long jobs that are on their way out are waited for
IDS_PER_COMMAND = 200  # when cancelling
RETRY_PAUSES = 0.5, 1.0, 2.0  # seconds before a queue that gave no answer is asked again
FIRST_CANCEL_PAUSE, LONGEST_CANCEL_PAUSE = 0.25, 8.0  # seconds between rounds of cancelling; it doubles each time


def _by_system(jobs: Iterable[Job]) -> list[list[Job]]:
    """The jobs in groups that one command can list or cancel: by batch system and user."""
    groups = defaultdict(list)
    for job in jobs:
        groups[job.kind, job.user].append(job)
    return list(groups.values())


def _matches(job: Job, row: Row) -> bool:
    """Whether a row of the queue is this job: by its id and name, or by its unique name while it has no id."""
    if (row.cluster or "") not in (job.clusters or [""]):
        return False
    if job.id:
        return row.id == job.id and job.name in (None, row.name)
    return row.name == job.name and job.key in row.name


class Register:
    """The record of a store's jobs in one folder, through which they are submitted, listed and cancelled."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def recorded(self) -> list[Job]:
        """The jobs on record, in the order to cancel them in: drivers first, and a chain from its last job back."""
        jobs = []
        for file in self.folder.glob("rtm-*.job"):
            with suppress(OSError, ValueError, TypeError):
                jobs.append(Job(**json.loads(file.read_bytes())))
        here = os.path.realpath(self.folder)  # a copy of a folder holds the original's jobs, which are not its own
        jobs = [job for job in jobs if job.folder == here or not os.path.isdir(job.folder)]
        return sorted(jobs, key=lambda job: (job.role == "worker", -job.link, len(job.id or ""), job.id or ""))

    def _save(self, job: Job) -> None:
        draft = self.folder / f".{job.key}.{os.getpid()}"
        draft.write_text(json.dumps(asdict(job)))
        draft.replace(self.folder / f"{job.key}.job")

    def forget(self, job: Job) -> None:
        with suppress(OSError):
            (self.folder / f"{job.key}.job").unlink()

    def submit(self, script: Script, after: Job | None = None) -> None:
        """Submit a script, to start once the job `after` has ended, and record the job's id.

        If there is no answer, the job stays on record without an id: it may have been taken all the same.
        """
        job = script.job
        system = SYSTEMS[job.kind]
        command = [system.submit_command]
        if after:
            command += system.after(str(after.id)) + [f"--clusters={cluster}" for cluster in after.clusters]
        job.folder = os.path.realpath(self.folder)
        self._save(job)
        try:
            answer = system.call(command, script.text, self.folder)
        except Refusal as refusal:
            if not refusal.is_unanswered:
                self.forget(job)
            raise
        if (accepted := system.accepted(answer)) is None:
            raise Refusal(system.submit_command, f"no job id, but {answer.strip() or 'nothing'}", unanswered=True)
        self._record_id(job, *accepted)

    def _record_id(self, job: Job, job_id: str, cluster: str | None) -> None:
        job.id = job_id
        job.clusters = [cluster] if cluster else job.clusters[:1]
        with suppress(OSError):  # its name is on record, and finds it too
            self._save(job)

    def listed_with_retries(self, jobs: Sequence[Job]) -> dict[str, Row]:
        """The result of `listed`, which is tried a few more times if the system does not answer."""
        for pause in RETRY_PAUSES:
            try:
                return self.listed(jobs)
            except Refusal as refusal:
                if not refusal.is_unanswered:
                    raise
            time.sleep(pause)
        return self.listed(jobs)

    def listed(self, jobs: Iterable[Job]) -> dict[str, Row]:
        """The queue's row for each of the jobs that it lists, by the job's key. A job that lacked an id gets it."""
        found = {}
        for group in _by_system(jobs):
            rows = defaultdict(list)
            for row in SYSTEMS[group[0].kind].rows(group):
                rows[row.id].append(row)
                rows[row.name].append(row)
            for job in group:
                for row in (row for row in rows[job.id or job.name or ""] if _matches(job, row)):
                    found[job.key] = row
                    if not job.id:
                        self._record_id(job, row.id, row.cluster)
        return found

    def cancel(self, jobs: Iterable[Job]) -> None:
        """Try once to cancel jobs that were lately seen to be ours. Only the queue can tell whether it worked."""
        for group in _by_system(job for job in jobs if job.id):
            for first in range(0, len(group), IDS_PER_COMMAND):
                with suppress(Refusal):
                    SYSTEMS[group[0].kind].cancel(group[first : first + IDS_PER_COMMAND])

    def clear(self, jobs: Sequence[Job]) -> list[Job]:
        """Cancel the jobs that the queue lists as ours, until it lists none. Returns the jobs that were cancelled."""
        began = time.monotonic()
        pause = FIRST_CANCEL_PAUSE
        cancelled: dict[str, Job] = {}
        while jobs:
            try:
                rows = self.listed(jobs)
            except Refusal as refusal:
                if not refusal.is_transient or time.monotonic() > began + CANCEL_SECONDS:
                    raise
            else:
                live = [job for job in jobs if job.key in rows and rows[job.key].state != "ending"]
                self.cancel(live)
                cancelled |= {job.key: job for job in live}
                if live and time.monotonic() > began + CANCEL_SECONDS:
                    command = SYSTEMS[live[0].kind].cancel_command
                    raise Refusal(command, f"nothing that ends job {', '.join(str(job.id) for job in live)}")
                leaving = time.monotonic() < began + LEAVING_SECONDS
                staying = {job.key for job in live} | (rows.keys() if leaving else set())
                for job in jobs:
                    if job.id and job.key not in staying:  # one without an id may turn up yet
                        self.forget(job)
                jobs = [job for job in jobs if job.key in staying]
            if jobs:
                time.sleep(pause)
                pause = min(2 * pause, LONGEST_CANCEL_PAUSE)
        return list(cancelled.values())
