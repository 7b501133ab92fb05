"""Slurm."""

import logging
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from types import MappingProxyType

from rtm.cluster.site import Site, clock
from rtm.cluster.systems.base import Job, Refusal, Request, Row, State, System

log = logging.getLogger("rtm")

_NO_NODES = re.compile(r"node (configuration is )?not available|nodes are busy|configuration not available now", re.I)
_IN_SERVICE = re.compile(r"up (idle|mixed|allocated|completing|planned)[-+]?")  # a partition's state and a node's
_RUNNING = "RUNNING", "SUSPENDED", "STOPPED", "SIGNALING", "RESIZING"
_ENDING = "COMPLETING", "STAGE_OUT"


def _cluster_option(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _state(word: str, reason: str) -> State:
    """A job's state, from squeue's word for it and its reason for waiting."""
    if word in _RUNNING:
        return "running"
    if word in _ENDING:
        return "ending"
    return "stuck" if re.search("requeued.* held", reason) else "queued"


class Slurm(System):
    prefix, submit_command, cancel_command = "#SBATCH", "sbatch", "scancel"
    options = MappingProxyType(
        {
            "name": "-J --job-name",
            "queue": "-p --partition",
            "account": "-A --account",
            "nodes": "-N --nodes",
            "tasks": "-n --ntasks --ntasks-per-node",
            "cores": "-c --cpus-per-task",
            "memory": "--mem --mem-per-cpu --mem-per-gpu",
            "walltime": "-t --time",
            "log": "-o --output",
            "append": "--open-mode",
            "requeue": "--requeue --no-requeue",
        }
    )
    overriding = r"SBATCH_\w+|SLURM_(CLUSTERS|HINT)"
    withheld = r"(SQUEUE|SCANCEL|SINFO|SRUN)_\w+|SLURM_(?!CONF|JWT|SACK)\w+"  # the last describe the job that we are in
    expanded = "%\\"
    launcher = "srun --nodes={nodes} --ntasks={nodes} --cpus-per-task={cores} --export=ALL --no-kill -K0 --wait=0"

    def directives(self, site: Site, request: Request, omitted: Collection[str]) -> dict[str, str | None]:
        return {
            "name": f"-J {request.name}",
            "queue": site.queue and f"-p {site.queue}",
            "account": site.account and f"-A {site.account}",
            "nodes": f"-N {request.nodes}" if request.nodes else None,
            "tasks": "--ntasks-per-node=1" if request.nodes else "-n 1",
            "cores": f"--cpus-per-task={request.cores}",
            "memory": f"--mem={request.megabytes}M",
            "walltime": f"-t {clock(request.walltime)}",
            "log": f"-o {request.log}.log",
            "append": "--open-mode=append",
            # Not --no-kill: when the first node fails, that leaves the others allocated and idle until the walltime.
            "requeue": "--requeue" if request.nodes else None,
        }

    def split(self, word: str) -> tuple[str, str]:
        return word.partition("=")[::2] if word.startswith("--") else (word[:2], word[2:])

    def after(self, job: str) -> list[str]:
        return [f"--dependency=afterany:{job}"]

    def accepted(self, answer: str) -> tuple[str, str | None] | None:
        found = re.findall(r"Submitted batch job (\d+)(?: on cluster (\S+))?", answer)
        found = found or re.findall(r"^(\d+)(?:;(\S+))?$", answer, re.M)  # with --parsable
        return (found[-1][0], found[-1][1] or None) if found else None

    def test_submission(self, script: str) -> None:
        """Raise Refusal if `sbatch --test-only` refuses the script.

        --test-only says the same of nodes that are out of service as of ones that do not exist, though sbatch queues a
        job for the first. So while any are out of service, the real submission is left to decide.
        """
        try:
            self.call(["sbatch", "--test-only"], script)
        except Refusal as refusal:
            if not _NO_NODES.search(refusal.said) or self._is_all_in_service(script):
                raise
            log.warning("no node could start this job now, and some are drained, down or reserved; it may have to wait")

    def _is_all_in_service(self, script: str) -> bool:
        """Whether all nodes of the job's partitions, or else of its cluster, are known to be in service."""
        given = self.given(" ".join(re.findall(rf"^{self.prefix} (.*?)(?: #.*)?$", script, re.M)))
        command = [
            "sinfo",
            "--noheader",
            "--all",
            "--format=%a %T",
            *_cluster_option(given.get("-M") or given.get("--clusters")),
        ]
        if partitions := given.get("-p") or given.get("--partition"):
            command.append(f"--partition={partitions}")
        try:
            states = [line for line in self.call(command).splitlines() if not line.startswith("CLUSTER")]
        except Refusal:
            return False
        return all(_IN_SERVICE.fullmatch(line.strip()) for line in states)

    def rows(self, jobs: Sequence[Job]) -> Iterator[Row]:
        """The user's jobs, which the controller lists without loading its whole table. --all adds hidden partitions."""
        for cluster in sorted({cluster for job in jobs for cluster in job.clusters or [""]}):
            command = ["squeue", "--noheader", "--all", f"--user={jobs[0].user}", "--format=%i|%T|%L|%R|%j"]
            for line in self.call(command + _cluster_option(cluster)).splitlines():
                if len(fields := line.strip().split("|", 4)) == 5:
                    job, word, left, where, name = fields
                    state = _state(word, where)
                    remark = f"on {where}, {left} of its walltime left" if state == "running" else where
                    yield Row(job, name, state, remark, cluster or None)

    def cancel(self, jobs: Sequence[Job]) -> None:
        for cluster in dict.fromkeys(job.clusters[0] if job.clusters else None for job in jobs):
            wanted = [cluster] if cluster else []
            ids = [str(job.id) for job in jobs if job.clusters[:1] == wanted]
            with suppress(Refusal):  # the other clusters are still to be told, and the queue shows what came of it
                self.call(["scancel", *_cluster_option(cluster), *ids])
