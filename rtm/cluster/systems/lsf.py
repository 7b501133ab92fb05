"""LSF."""

import math
import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import MappingProxyType

from rtm.cluster.site import Site, clock
from rtm.cluster.systems.base import Job, Request, Row, State, System

_STATES: dict[str, State] = {"PEND": "queued", "PSUSP": "queued", "ZOMBI": "ending"}


def _memory_limit(megabytes: int) -> int:
    """A job's memory in the unit that lsf.conf gives to limits, which goes by powers of 1024."""
    unit = "K"
    with suppress(OSError):
        text = Path(os.environ.get("LSF_ENVDIR", "/etc"), "lsf.conf").read_text(errors="replace")
        if units := re.findall(r"""^\s*LSF_UNIT_FOR_LIMITS\s*=\s*["']?([KMGTPE])""", text, re.I | re.M):
            unit = units[-1]
    return math.ceil(1024 * megabytes / 1024 ** "KMGTPE".index(unit.upper()))


class Lsf(System):
    prefix, submit_command, cancel_command = "#BSUB", "bsub", "bkill"
    options = MappingProxyType(
        {
            "name": "-J",
            "queue": "-q",
            "account": "-P",
            "cores": "-n -nnodes",
            "nodes": "span -nnodes",
            "memory": "-M",
            "walltime": "-W",
            "log": "-o -oo",
        }
    )
    overriding = r"LSB_DEFAULT\w+"
    withheld = r"LSB_BJOBS_\w+|BSUB_QUIET\w*"
    holds_logs = True

    def directives(self, site: Site, request: Request, omitted: Collection[str]) -> dict[str, str | None]:
        slots = request.cores * (request.nodes or 1)
        span = f"ptile={request.cores}" if request.nodes else "hosts=1"
        return {
            "name": f"-J {request.name}",
            "queue": site.queue and f"-q {site.queue}",
            "account": site.account and f'-P "{site.account}"',
            "cores": f"-n {slots}",
            "nodes": f'-R "span[{span}]"' if slots > 1 else None,
            "memory": f"-M {_memory_limit(request.megabytes)}",
            "walltime": f"-W {clock(math.ceil(request.walltime / 60) * 60)[:-3]}",  # hours:minutes
            "log": f"-o {request.name}.out",
        }

    def resources(self, option: str, value: str) -> dict[str, str]:
        return dict(re.findall(r"(\w+)\[(.*?)\]", value)) if option == "-R" else {}

    def after(self, job: str) -> list[str]:
        return ["-w", f"ended({job})"]

    def accepted(self, answer: str) -> tuple[str, str | None] | None:
        found = re.findall(r"Job <(\d+)> is submitted", answer)
        return (found[-1], None) if found else None

    def rows(self, jobs: Sequence[Job]) -> Iterator[Row]:
        command = ["bjobs", "-noheader", "-u", jobs[0].user, "-o", "jobid stat job_name delimiter='|'"]
        for line in self.call(command, harmless="no (unfinished )?job found").splitlines():
            if len(fields := line.strip().split("|", 2)) == 3 and fields[1] not in ("DONE", "EXIT"):
                job, word, name = fields
                yield Row(job, name, _STATES.get(word, "running"))
