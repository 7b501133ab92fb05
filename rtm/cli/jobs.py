"""A store's batch jobs: their part of `rtm status`, and `rtm cancel`."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from rtm.cluster.jobs import Register
from rtm.cluster.systems.base import Refusal
from rtm.faults import Failure
from rtm.report.meter import duration
from rtm.store.estimates import find_estimate
from rtm.store.lock import holder_of
from rtm.store.metadata import read_header
from rtm.store.paths import beside
from rtm.store.place import folder_of
from rtm.sweep.progress import posted

MOST_IDS = 8  # job ids in one line of output
MOST_STATES = 4  # worker states in one line of output


def _id_list(ids: list[str]) -> str:
    """The first few ids, and a count of the rest."""
    more = f" and {len(ids) - MOST_IDS} more" if len(ids) > MOST_IDS else ""
    return ", ".join(ids[:MOST_IDS]) + more


def job_rows(store: Path) -> tuple[list[tuple[str, str]], bool]:
    """The (label, text) rows of `rtm status` about a store's jobs, and whether any is known to be in the queue."""
    register = Register(beside(store, "jobs"))
    jobs = register.recorded()[::-1]
    try:
        listed = register.listed_with_retries(jobs)
    except Refusal as refusal:
        return [("jobs", f"unknown, since {refusal}")], False
    rows = []
    drivers = [job for job in jobs if job.role != "worker"]
    for job in (job for job in drivers if job.key in listed):
        row = listed[job.key]
        where = f" on cluster {row.cluster}" if row.cluster else ""
        rows.append((job.role, f"job {row.id}{where}: {row.state} {row.remark}".strip()))
    if workers := [listed[job.key] for job in jobs[::-1] if job.role == "worker" and job.key in listed]:
        states = Counter(
            row.state if row.state == "running" else f"{row.state} {row.remark}".strip() for row in workers
        )
        counts = ", ".join(f"{count} {state}" for state, count in states.most_common(MOST_STATES))
        rows.append(("workers", f"{counts} (job {_id_list([row.id for row in workers])})"))
    logs = [Path(job.log) for job in drivers if job.log and (job.key in listed or not listed)]
    if drivers and not listed:
        rows.append(("jobs", f"none in the queue; job {_id_list([job.id for job in drivers if job.id])} ended"))
    if written := [log for log in logs if log.exists()]:
        rows.append(("log", str(max(written, key=lambda log: log.stat().st_mtime))))
    return rows, bool(listed)


def running_rows(store: Path) -> list[tuple[str, str]]:
    """The (label, text) rows of `rtm status` about the progress that the store's driver last posted."""
    if (progress := posted(store)) is None:
        return []
    tasks = ", ".join(filter(None, [f"{progress.done:,} of {progress.total:,} tasks", progress.note]))
    left = "not known yet" if progress.seconds_left is None else f"about {duration(progress.seconds_left)}"
    return [("this run", tasks), ("time left", left)]


def cancel(options: Namespace) -> int:
    from rtm.sweep import submission

    store = folder_of(options.store, "rtm cancel")
    if not beside(store, "jobs").is_dir() and not holder_of(store) and not find_estimate(store):
        read_header(store)
    try:
        jobs, holder = submission.cancel(store)
    except Refusal as refusal:
        raise Failure(f"jobs may be left in the queue, since {refusal}; try again, on the cluster") from None
    if jobs:
        print(f"cancelled job {_id_list([str(job.id) for job in jobs])}")
    if holder:
        print(f"stopped the run of {holder}")
    print("finished work is kept" if jobs or holder else f"{store} has no job in the queue, and no run")
    return 0
