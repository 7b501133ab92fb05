"""Keeping the wanted number of worker jobs in the queue, with few questions to a system that may not answer."""

import logging
import math
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from rtm.cluster.jobs import Register
from rtm.cluster.scripts import Scripts
from rtm.cluster.systems.base import Job, Refusal, Row
from rtm.faults import Failure, excerpt

log = logging.getLogger("rtm")

# Seconds between looks at the queue while a job is not connected. Each pause is POLL_GROWTH times the last.
FIRST_POLL, LONGEST_POLL = 2.0, 30.0
POLL_GROWTH = 1.5
# Whatever happens, after QUERY_BURST queries in a row the queue is asked only once in QUERY_EVERY seconds.
QUERY_EVERY, QUERY_BURST = 25.0, 8
FIRST_BACK_OFF, LONGEST_BACK_OFF = 1.0, 300.0  # seconds before submitting again after a refusal; it doubles each time
RECONNECT_TIMEOUT = 180.0  # seconds for a running job to come back after it lost its connection
# Seconds for which refusals are tolerated while we have no job at all, by (is it transient?, was any job accepted?).
REFUSAL_TIMEOUT = {(False, False): 0.0, (False, True): 120.0, (True, False): 600.0, (True, True): 12 * 3600.0}
# No more jobs are submitted once so many have ended without connecting, or as many as cluster.workers if that is more.
FAILED_STARTS = 3
LOG_LINES = 4  # from the end of a failed job's log, to quote in the message


class Fleet:
    """The worker jobs of one run: it submits them, replaces those that are lost, and cancels them all on exit.

    The system's commands can be slow, so they run on a thread of their own, which signals do not interrupt.
    """

    def __init__(self, scripts: Scripts, rendezvous: Path) -> None:
        self.scripts = scripts
        self.rendezvous = rendezvous
        self.register = Register(scripts.folder)
        self.jobs: dict[str, Job] = {}  # those that are, or may be, in the queue
        self._unwanted: dict[str, Job] = {}  # to be cancelled whenever they are seen
        self._connected: set[str] = set()
        self._ever_connected: set[str] = set()
        self._lost_since: dict[str, float] = {}  # when each job's worker lost its connection
        self._failed_starts: list[Job] = []  # since a worker last came or went
        self._accepted = False  # whether the system has ever taken one of the jobs
        self._refusal: tuple[float, Refusal] | None = None  # since when, and the latest
        self._back_off = FIRST_BACK_OFF
        self._next_submission = -math.inf
        self._pause = FIRST_POLL
        self._next_poll = -math.inf
        self._next_allowed_query = -math.inf
        self._thread = ThreadPoolExecutor(1)
        self._closing = False
        self._reconciliation: Future[None] = self._thread.submit(self._adopt_orphans)

    def __enter__(self) -> "Fleet":
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        with self._thread:
            self._thread.submit(self._cancel_all).result()

    def _adopt_orphans(self) -> None:
        """Mark the workers on record for cancelling. We hold the store, so they are a killed driver's."""
        self._unwanted = {job.key: job for job in self.register.recorded() if job.role == "worker"}

    def _cancel_all(self) -> None:
        self.register.cancel(job for key, job in self.jobs.items() if key in self._connected)  # surely ours
        try:
            self.register.clear([*self.jobs.values(), *self._unwanted.values()])
        except Refusal as refusal:
            log.warning("jobs may be left in the queue (%s); `rtm cancel` on the store ends them", refusal)

    def maintain(self, connected: set[str], unfinished: int) -> str:
        """Start `reconcile` on the fleet's thread unless it is still at work, and return a note for the user.

        `connected` has the keys of the jobs whose workers the scheduler sees, and `unfinished` counts tasks.
        """
        site = self.scripts.site
        self._ever_connected |= connected
        if self._reconciliation.done():
            self._reconciliation.result()  # raises what the last reconciliation ran into
            wanted = min(site.workers or 1, math.ceil(unfinished / site.threads))
            self._reconciliation = self._thread.submit(self.reconcile, connected, wanted)
        # The other thread changes these meanwhile, hence the copies.
        away = self.jobs.copy().keys() - connected
        refusal = self._refusal
        waiting = len(away - self._lost_since.copy().keys())
        lost = len(away & self._lost_since.copy().keys())
        note = f"{len(connected)} job(s) running"
        if waiting:
            note += f", {waiting} queued"
        if lost:
            note += f", {lost} out of touch"
        if refusal:
            note += f"; {excerpt(refusal[1], 160)}; trying again"
        return note

    def reconcile(self, connected: set[str], wanted: int) -> None:
        """Look at the queue if that is due, and submit jobs until there are `wanted`. Raises if no job can start."""
        now = time.monotonic()
        self._ever_connected |= connected
        if connected != self._connected:
            self._failed_starts = []
        if left := self._connected - connected:
            self._lost_since |= dict.fromkeys(left, now)
            self._poll_soon(now)
        self._connected = connected
        is_poll_due = now >= max(self._next_poll, self._next_allowed_query)
        if is_poll_due and (self.jobs.keys() - connected or self._has_jobs_to_cancel()):
            burst_start = now - QUERY_EVERY * (QUERY_BURST - 1)
            self._next_allowed_query = max(self._next_allowed_query, burst_start) + QUERY_EVERY
            self._next_poll = now + self._pause
            self._pause = min(POLL_GROWTH * self._pause, LONGEST_POLL)
            with suppress(Refusal):  # then nothing is known, so nothing is given up
                self._update_from_queue(self.register.listed([*self.jobs.values(), *self._unwanted.values()]), now)
        if len(self._failed_starts) < max(FAILED_STARTS, self.scripts.site.workers or 1):
            self._top_up(wanted)
        elif not self.jobs:  # or else some nodes work, or may yet
            job = self._failed_starts[-1]
            raise Failure(f"worker jobs end before they connect; job {job.id} said: {_log_tail(job)}")

    def _has_jobs_to_cancel(self) -> bool:
        return any(job.id for job in self._unwanted.values())

    def _poll_soon(self, now: float) -> None:
        self._pause = FIRST_POLL
        self._next_poll = min(self._next_poll, now + FIRST_POLL / 2)

    def _update_from_queue(self, rows: dict[str, Row], now: float) -> None:
        """Give up the jobs that have ended, are stuck or stayed out of touch, and cancel any that are listed."""
        for key, job in list(self.jobs.items()):
            state = rows[key].state if key in rows else None
            self._accepted |= state is not None
            if key in self._connected or state == "queued":  # which a preempted job is again
                self._lost_since.pop(key, None)
            elif state != "running" or now - self._lost_since.get(key, now) > RECONNECT_TIMEOUT:
                self._unwanted[key] = self.jobs.pop(key)
                if job.id and key not in self._ever_connected:
                    self._failed_starts.append(job)
        for key, job in list(self._unwanted.items()):
            if job.id and (key not in rows or rows[key].state == "ending"):
                self.register.forget(self._unwanted.pop(key))
        self.register.cancel(job for key, job in self._unwanted.items() if key in rows)

    def _top_up(self, wanted: int) -> None:
        """Submit jobs until there are `wanted`, or until a refusal calls for a pause."""
        if len(self.jobs) >= wanted and all(job.id for job in self.jobs.values()):
            self._refusal = None
        while len(self.jobs) < wanted and time.monotonic() >= self._next_submission and not self._closing:
            script = self.scripts.worker(f"rtm-{uuid.uuid4().hex[:8]}", self.rendezvous)
            try:
                self.register.submit(script)
            except Refusal as refusal:
                self._handle_refusal(refusal, script.job)
            else:
                self.jobs[script.job.key] = script.job
                self._accepted = True
                self._refusal = None
                self._back_off = FIRST_BACK_OFF
                self._next_poll = max(self._next_poll, time.monotonic() + FIRST_POLL / 2)

    def _handle_refusal(self, refusal: Refusal, job: Job) -> None:
        """Back off after a refused submission, or raise Failure if refusals have left us without a job too long."""
        now = time.monotonic()
        have_jobs = any(each.id for each in self.jobs.values())
        if refusal.is_unanswered:  # it counts as queued until the queue says otherwise
            self.jobs[job.key] = job
            self._poll_soon(now)
        since = self._refusal[0] if self._refusal and not have_jobs else now
        self._refusal = since, refusal
        if not have_jobs and now - since >= REFUSAL_TIMEOUT[refusal.is_transient, self._accepted]:
            raise Failure(self.scripts.rejected(refusal))
        self._next_submission = now + self._back_off
        self._back_off = min(2 * self._back_off, LONGEST_BACK_OFF)


def _log_tail(job: Job) -> str:
    """The last lines of a failed job's log, and advice, for a message."""
    lines: list[str] = []
    for ending in (".log", ".out") if job.log else ():
        with suppress(OSError):
            text = Path(str(job.log)).with_suffix(ending).read_text(errors="replace")
            lines = lines or [line for line in text.splitlines() if line.strip()]
    said = " | ".join(excerpt(line, 200) for line in lines[-LOG_LINES:]) or "nothing"
    return f"{said} (see {job.log or 'its log'}); check cluster.prologue, cluster.python and cluster.interface"
