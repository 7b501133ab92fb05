"""Grid Engine."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from types import MappingProxyType
from xml.etree import ElementTree

from rtm.cluster.site import Site, clock
from rtm.cluster.systems.base import Job, Refusal, Request, Row, State, System

OWN_DEFAULTS = "~/.sge_request"


def _state(letters: str) -> State:
    if "d" in letters:
        return "ending"
    if "E" in letters:
        return "stuck"
    return "queued" if "q" in letters else "running"


class GridEngine(System):
    prefix, submit_command, cancel_command = "#$", "qsub", "qdel"
    expanded = "$:,"
    options = MappingProxyType(
        {
            "clear": "-clear",
            "name": "-N",
            "queue": "-q",
            "account": "-P",
            "memory": "h_vmem",
            "walltime": "h_rt",
            "folder": "-cwd -wd",
            "join": "-j",
            "shell": "-S",
            "log": "-o",
            "cores": "-pe",
        }
    )

    def directives(self, site: Site, request: Request, omitted: Collection[str]) -> dict[str, str | None]:
        environment = site.mpi_environment if request.nodes else site.parallel_environment
        slots = request.cores * (request.nodes or 1)
        return {
            "clear": "-clear" if self.ignored_defaults() else None,
            "name": f"-N {request.name}",
            "queue": site.queue and f"-q {site.queue}",
            "account": site.account and f"-P {site.account}",
            "memory": f"-l h_vmem={math.ceil(request.megabytes / request.cores)}M",  # for each slot
            "walltime": f"-l h_rt={clock(request.walltime)}",
            "folder": "-cwd",
            "join": "-j y",
            "shell": "-S /bin/bash",
            "log": f"-o {request.log}.log",
            "cores": f"-pe {environment} {slots}" if slots > 1 else None,
        }

    def ignored_defaults(self) -> list[str]:
        return [OWN_DEFAULTS] if Path(OWN_DEFAULTS).expanduser().is_file() else []

    def after(self, job: str) -> list[str]:
        return ["-hold_jid", job]

    def accepted(self, answer: str) -> tuple[str, str | None] | None:
        found = re.findall(r"Your job (\d+) ", answer) or re.findall(r"^(\d+)$", answer, re.M)  # with -terse
        return (found[-1], None) if found else None

    def rows(self, jobs: Sequence[Job]) -> Iterator[Row]:
        """The user's jobs, read as XML since the table cuts names short.

        Any ~/.sge_qstat is overruled on users and states.
        """
        text = self.call(["qstat", "-xml", "-u", jobs[0].user, "-s", "prs"])
        try:
            listing = ElementTree.fromstring(text[max(0, text.find("<?xml")) :])
        except ElementTree.ParseError:
            raise Refusal("qstat", text) from None
        if listing.tag != "job_info":  # as when the master is down
            raise Refusal("qstat", " ".join(listing.itertext()))
        for entry in listing.iter("job_list"):
            job, name, letters, queue = (
                entry.findtext(tag) or "" for tag in ("JB_job_number", "JB_name", "state", "queue_name")
            )
            yield Row(job, name, _state(letters), f"on {queue}" if queue else f"({letters})")
