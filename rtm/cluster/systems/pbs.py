"""PBS Professional, OpenPBS and Torque."""

import re
from collections.abc import Collection, Iterator, Sequence
from types import MappingProxyType

from rtm.cluster.site import Site, clock
from rtm.cluster.systems.base import Job, Request, Row, State, System
from rtm.faults import BadInput

_STATES: dict[str, State] = {"R": "running", "S": "running", "U": "running", "E": "ending"}
_ID = r"^\s*(\d+(?:\.[A-Za-z0-9][\w.@:-]*)?)\s*$"


class Pbs(System):
    prefix, submit_command, cancel_command = "#PBS", "qsub", "qdel"
    options = MappingProxyType(
        {
            "name": "-N",
            "queue": "-q",
            "account": "-A",
            "cores": "select nodes procs",
            "memory": "mem",
            "walltime": "walltime",
            "shell": "-S",
            "join": "-j",
            "log": "-o",
        }
    )
    overriding = "PBS_DPREFIX"
    holds_logs = True
    launcher = "mpirun -np {nodes} --bind-to none"  # mpiprocs=1 has placed the ranks

    def directives(self, site: Site, request: Request, omitted: Collection[str]) -> dict[str, str | None]:
        chunk = f"ncpus={request.cores}"
        if request.nodes:
            chunk += ":mpiprocs=1"
        if "memory" not in omitted:
            chunk += f":mem={request.megabytes}mb"
        size: dict[str, str | None] = {"cores": f"-l select={request.nodes or 1}:{chunk}"}
        whole_job = {option for line in site.directives for option in self.given(line)} & {"mem", "ncpus"}
        if whole_job and "cores" not in omitted:  # PBS refuses those beside select
            if request.nodes:
                raise BadInput(
                    f"cluster.directives: -l {min(whole_job)}= cannot stand beside cluster.nodes; use cluster.cores "
                    "and cluster.memory, or write the whole -l select= there"
                )
            size = {"cores": None if "ncpus" in whole_job else f"-l ncpus={request.cores}"}
            size["memory"] = f"-l mem={request.megabytes}mb"
        return {
            "name": f"-N {request.name}",
            "queue": site.queue and f"-q {site.queue}",
            "account": site.account and f"-A {site.account}",
            **size,
            "walltime": f"-l walltime={clock(request.walltime)}",
            "shell": "-S /bin/bash",
            "join": "-j oe",
            "log": f"-o {request.name}.out",
        }

    def split(self, word: str) -> tuple[str, str]:
        return word[:2], word[2:]

    def after(self, job: str) -> list[str]:
        return ["-W", f"depend=afterany:{job}"]

    def accepted(self, answer: str) -> tuple[str, str | None] | None:
        """The id in qsub's output, and no cluster. The id has a line to itself, and keeps its server's name."""
        found = re.findall(_ID, answer, re.M)
        named = [each for each in found if re.search("[A-Za-z]", each)]
        return ((named or found)[-1], None) if found else None

    def rows(self, jobs: Sequence[Job]) -> Iterator[Row]:
        """The rows of these jobs. qstat's tables cut names and ids short, so the jobs are asked for in full."""
        ids = [job.id for job in jobs if job.id]
        for job in jobs:
            if job.name and not job.id:
                ids += re.findall(_ID, self.call(["qselect", "-u", job.user, "-N", job.name]), re.M)
        asked = {each.split(".")[0]: each for each in ids}
        text = self.call(["qstat", "-f", *ids], harmless="unknown job|has finished") if ids else ""
        for entry in re.split(r"^Job Id: *", text.replace("\n\t", ""), flags=re.M)[1:]:
            fields = dict(re.findall(r"^ +(\S+) = (.*)$", entry, re.M))
            job_id = entry.split()[0]
            if (letter := fields.get("job_state", "Q")) not in "CFX":
                state = _STATES.get(letter, "queued")
                remark = fields.get("comment", "")
                if letter == "H" and "too many failed attempts" in remark:
                    state = "stuck"
                yield Row(asked.get(job_id.split(".")[0], job_id), fields.get("Job_Name", ""), state, remark)
