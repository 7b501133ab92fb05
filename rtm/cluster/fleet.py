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

# All in seconds.
POLL = 2.0, 30.0  # between looks at the queue while a job is not connected: at first, and in the end
QUERY_EVERY, QUERY_BURST = 25.0, 8  # whatever happens, the queue is asked no more often, after so many in a row
BACK_OFF = 1.0, 300.0  # after a refusal: at first, and in the end
GRACE = 180.0  # for a running job to come back after it lost its connection
# For which refusals are borne while we have no job at all, by (may it pass?, has any job been accepted?).
BORNE = {(False, False): 0.0, (False, True): 120.0, (True, False): 600.0, (True, True): 12 * 3600.0}


class Fleet:
    """The system's commands can be slow, so they run on a thread of their own, which signals do not interrupt."""

    def __init__(self, scripts: Scripts, rendezvous: Path) -> None:
        self.scripts, self.rendezvous, self.register = scripts, rendezvous, Register(scripts.folder)
        self.jobs: dict[str, Job] = {}  # those that are, or may be, in the queue
        self._unwanted: dict[str, Job] = {}  # to be cancelled whenever they are seen
        self._connected: set[str] = set()
        self._ever_connected: set[str] = set()
        self._lost: dict[str, float] = {}  # since when
        self._failed_starts: list[Job] = []  # since a worker last came or went
        self._accepted = False
        self._refusal: tuple[float, Refusal] | None = None  # since when, and the latest
        self._back_off, self._next_submission = BACK_OFF[0], -math.inf
        self._pause, self._next_poll = POLL[0], -math.inf
        self._in_credit = -math.inf  # the time from which a query is allowed
        self._thread, self._closing = ThreadPoolExecutor(1), False
        self._round: Future[None] = self._thread.submit(self._adopt_orphans)

    def __enter__(self) -> "Fleet":
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        with self._thread:
            self._thread.submit(self._cancel_all).result()

    def _adopt_orphans(self) -> None:
        """We hold the store, so any worker on record is that of a driver which was killed."""
        self._unwanted = {job.key: job for job in self.register.recorded() if job.role == "worker"}

    def _cancel_all(self) -> None:
        self.register.cancel(job for key, job in self.jobs.items() if key in self._connected)  # surely ours
        try:
            self.register.clear([*self.jobs.values(), *self._unwanted.values()])
        except Refusal as refusal:
            log.warning("jobs may be left in the queue (%s); `rtm cancel` on the store ends them", refusal)

    def look_after(self, connected: set[str], unfinished: int) -> str:
        """Returns a note for the user."""
        site = self.scripts.site
        self._ever_connected |= connected
        if self._round.done():
            self._round.result()  # raises what the last round ran into
            wanted = min(site.workers or 1, math.ceil(unfinished / site.threads))
            self._round = self._thread.submit(self.tend, connected, wanted)
        away, refusal = self.jobs.copy().keys() - connected, self._refusal
        waiting, lost = len(away - self._lost.copy().keys()), len(away & self._lost.copy().keys())
        note = f"{len(connected)} job(s) running" + f", {waiting} queued" * bool(waiting)
        note += f", {lost} out of touch" * bool(lost)
        return note + (f"; {excerpt(refusal[1], 160)}; trying again" if refusal else "")

    def tend(self, connected: set[str], wanted: int) -> None:
        now = time.monotonic()
        self._ever_connected |= connected
        if connected != self._connected:
            self._failed_starts = []
        if left := self._connected - connected:
            self._lost |= dict.fromkeys(left, now)
            self._look_soon(now)
        self._connected = connected
        if now >= max(self._next_poll, self._in_credit) and (self.jobs.keys() - connected or self._awaited()):
            self._in_credit = max(self._in_credit, now - QUERY_EVERY * (QUERY_BURST - 1)) + QUERY_EVERY
            self._next_poll, self._pause = now + self._pause, min(1.5 * self._pause, POLL[1])
            with suppress(Refusal):  # then nothing is known, so nothing is given up
                self._review(self.register.listed([*self.jobs.values(), *self._unwanted.values()]), now)
        if len(self._failed_starts) < max(3, self.scripts.site.workers or 1):
            self._top_up(wanted)
        elif not self.jobs:  # or else some nodes work, or may yet
            job = self._failed_starts[-1]
            raise Failure(f"worker jobs end before they connect; job {job.id} said: {_last_words(job)}")

    def _awaited(self) -> bool:
        return any(job.id for job in self._unwanted.values())

    def _look_soon(self, now: float) -> None:
        self._pause, self._next_poll = POLL[0], min(self._next_poll, now + POLL[0] / 2)

    def _review(self, rows: dict[str, Row], now: float) -> None:
        for key, job in list(self.jobs.items()):
            state = rows[key].state if key in rows else None
            self._accepted |= state is not None
            if key in self._connected or state == "queued":  # which a preempted job is again
                self._lost.pop(key, None)
            elif state != "running" or now - self._lost.get(key, now) > GRACE:
                self._unwanted[key] = self.jobs.pop(key)
                self._failed_starts += [job] * bool(job.id and key not in self._ever_connected)
        for key, job in list(self._unwanted.items()):
            if job.id and (key not in rows or rows[key].state == "ending"):
                self.register.forget(self._unwanted.pop(key))
        self.register.cancel(job for key, job in self._unwanted.items() if key in rows)

    def _top_up(self, wanted: int) -> None:
        if len(self.jobs) >= wanted and all(job.id for job in self.jobs.values()):
            self._refusal = None
        while len(self.jobs) < wanted and time.monotonic() >= self._next_submission and not self._closing:
            script = self.scripts.worker(f"rtm-{uuid.uuid4().hex[:8]}", self.rendezvous)
            try:
                self.register.submit(script)
            except Refusal as refusal:
                self._refused(refusal, script.job)
            else:
                self.jobs[script.job.key] = script.job
                self._accepted, self._refusal, self._back_off = True, None, BACK_OFF[0]
                self._next_poll = max(self._next_poll, time.monotonic() + POLL[0] / 2)

    def _refused(self, refusal: Refusal, job: Job) -> None:
        now, have_jobs = time.monotonic(), any(each.id for each in self.jobs.values())
        if refusal.is_unanswered:  # it counts as queued until the queue says otherwise
            self.jobs[job.key] = job
            self._look_soon(now)
        since = self._refusal[0] if self._refusal and not have_jobs else now
        self._refusal = since, refusal
        if not have_jobs and now - since >= BORNE[refusal.may_pass, self._accepted]:
            raise Failure(self.scripts.rejected(refusal))
        self._next_submission, self._back_off = now + self._back_off, min(2 * self._back_off, BACK_OFF[1])


def _last_words(job: Job) -> str:
    lines: list[str] = []
    for ending in (".log", ".out") if job.log else ():
        with suppress(OSError):
            text = Path(str(job.log)).with_suffix(ending).read_text(errors="replace")
            lines = lines or [line for line in text.splitlines() if line.strip()]
    said = " | ".join(excerpt(line, 200) for line in lines[-4:]) or "nothing"
    return f"{said} (see {job.log or 'its log'}); check cluster.prologue, cluster.python and cluster.interface"
