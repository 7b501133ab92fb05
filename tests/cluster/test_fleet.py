"""The keeping of worker jobs, against a model of Slurm on a simulated clock."""

import random
import re
from pathlib import Path
from subprocess import CompletedProcess
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtm.cluster import fleet, jobs
from rtm.cluster.scripts import Scripts
from rtm.cluster.site import Site
from rtm.cluster.systems import base
from rtm.faults import Failure

TIME_OUT = "error: Socket timed out on send/recv operation"
LIMIT = "error: QOSMaxSubmitJobPerUserLimit"


class Slurm:
    """The id of a job of ours that has ended goes at once to someone else's."""

    def __init__(self, patch, wait=lambda number: 5, walltime=1e9, limit=1000, time_outs=0.0, seed=0):
        self.wait, self.walltime, self.limit, self.time_outs = wait, walltime, limit, time_outs
        self.now, self.random, self.refusal, self.cut_off = 0.0, random.Random(seed), None, set()
        self.ours, self.theirs, self.calls, self.submitted = {}, set(), [], 0
        clock = SimpleNamespace(monotonic=lambda: self.now, sleep=self.sleep)
        patch.setattr(fleet, "time", clock)
        patch.setattr(jobs, "time", clock)
        patch.setattr(base.subprocess, "run", self.run)

    def sleep(self, seconds):
        self.now += seconds
        for job in [job for job, (_, start) in self.ours.items() if self.now > start + self.walltime]:
            self.end(job)

    def end(self, job):
        del self.ours[job]
        self.theirs.add(job)

    def connected(self):
        return {name for name, start in self.ours.values() if self.now >= start} - self.cut_off

    def run(self, command, input, **options):
        self.calls.append((self.now, command))
        late = self.random.random() < self.time_outs
        status, said = (1, "") if late and self.random.random() < 0.5 else getattr(self, command[0])(command, input)
        status, said = (1, TIME_OUT) if late else (status, said)
        return CompletedProcess(command, status, said * (not status), said * status)

    def sbatch(self, command, script):
        if self.refusal or len(self.ours) >= self.limit:
            return 1, self.refusal or LIMIT
        self.submitted += 1
        self.ours[str(self.submitted)] = re.search(r"-J (.*)", script)[1], self.now + self.wait(self.submitted)
        return 0, f"Submitted batch job {self.submitted}"

    def squeue(self, command, script):
        assert any(word.startswith("--user=") for word in command)
        rows = [f"{job}|RUNNING|1|n|theirs" for job in self.theirs]
        for job, (name, start) in self.ours.items():
            rows.append(f"{job}|{'RUNNING' if self.now >= start else 'PENDING'}|1|n|{name}")
        return 0, "\n".join(rows)

    def scancel(self, command, script):
        for job in command[1:]:
            assert job in self.ours, "that job is someone else's"
            self.end(job)
        return 0, ""

    def count(self, name):
        return sum(command[0] == name for _, command in self.calls)

    def keep(self, kept, seconds):
        """Returns the most that were connected at once."""
        most = 0
        for _ in range(seconds):
            self.sleep(1)
            kept.reconcile(self.connected(), kept.scripts.site.workers)
            most = max(most, len(self.connected()))
        return most


def kept(workers):
    made = fleet.Fleet(Scripts(Site("slurm", workers), Path()), Path())
    made._reconciliation.result()
    return made


@pytest.mark.parametrize("walltime", [1e9, 100])
def test_fifty_jobs_that_start_over_1000_seconds_cost_at_most_60_queries(monkeypatch, walltime):
    slurm = Slurm(monkeypatch, wait=lambda number: 20 * number, walltime=walltime)
    with kept(50) as fifty:
        slurm.keep(fifty, 1001)
        assert len(slurm.connected()) == 50 or walltime == 100
    assert slurm.count("squeue") <= 60 and not slurm.ours and not list(Path().iterdir())


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 8), st.sampled_from([300, 1e9]))
def test_with_limits_walltimes_and_time_outs_it_fills_up_and_leaves_nothing(seed, workers, limit, walltime):
    with pytest.MonkeyPatch.context() as patch:
        slurm = Slurm(patch, walltime=walltime, limit=limit, time_outs=1 / 3, seed=seed)
        with kept(workers) as some:
            slurm.keep(some, 700)
            assert slurm.keep(some, 1500) == min(workers, limit)
        assert not slurm.ours


def test_a_job_that_is_cut_off_may_come_back_and_is_otherwise_replaced(monkeypatch):
    slurm = Slurm(monkeypatch)
    with kept(2) as two:
        slurm.keep(two, 20)
        for seconds, submitted in (120, 2), (120, 2), (300, 3):
            slurm.cut_off = {slurm.ours["1"][0]}
            slurm.keep(two, seconds)
            slurm.cut_off = set()
            slurm.keep(two, 20)
            assert slurm.submitted == submitted and len(slurm.connected()) == len(slurm.ours) == 2


def test_an_outage_when_all_jobs_have_ended_is_waited_out_with_a_back_off(monkeypatch):
    slurm = Slurm(monkeypatch, walltime=100)
    with kept(3) as three:
        slurm.keep(three, 50)
        slurm.refusal = "error: Unable to contact slurm controller (connect failure)"
        slurm.keep(three, 7200)
        assert slurm.count("sbatch") < 40 and "Unable to contact" in three.maintain(set(), 9)
        three._reconciliation.result()
        slurm.refusal = None
        assert slurm.keep(three, 400) == 3


@pytest.mark.parametrize(
    ("refusal", "from_the_start", "within"),
    [("Invalid account", True, 1), ("Invalid account", False, 400), (LIMIT, True, 1000)],
)
def test_a_lasting_refusal_ends_the_run_with_its_message(monkeypatch, refusal, from_the_start, within):
    slurm = Slurm(monkeypatch, walltime=100)
    with kept(2) as two:
        if not from_the_start:
            slurm.keep(two, 50)
        slurm.refusal = refusal
        with pytest.raises(Failure, match=f"sbatch refused the job: {refusal}"):
            slurm.keep(two, within)
    assert not slurm.ours


def test_the_jobs_of_a_killed_driver_are_cancelled_by_the_next(monkeypatch):
    slurm = Slurm(monkeypatch, wait=lambda number: 1e9)
    slurm.keep(kept(2), 5)
    with kept(1) as next_one:
        slurm.keep(next_one, 5)
        assert list(slurm.ours) == ["3"]
