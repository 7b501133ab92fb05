"""Job scripts. Directives cannot be quoted portably, so no path stands in one: jobs are submitted from their folder."""

import logging
import math
import re
import shlex
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rtm.cluster.site import Site, clock
from rtm.cluster.systems import SYSTEMS
from rtm.cluster.systems.base import Job, Refusal, Request
from rtm.faults import BadInput, excerpt, nearest
from rtm.store.lock import user_name

log = logging.getLogger("rtm")


@dataclass(frozen=True)
class Script:
    text: str
    job: Job  # that it will be


def _quoted(word: object) -> str:
    """On one line, since Grid Engine obeys any line of a script that begins with #$."""
    return shlex.quote(str(word)).replace("\n", "'$'\\n''")


def _filled(text: str, request: Request) -> str:
    """Only these words are touched, so that the shell's ${...} and all other braces stay."""
    values = {"name": request.name, "nodes": request.nodes or 1, "cores": request.cores}
    values |= {"slots": request.cores * (request.nodes or 1), "walltime": clock(request.walltime)}
    values |= {"mb": request.megabytes, "mb_per_core": math.ceil(request.megabytes / request.cores)}
    return re.sub(r"(?<!\$)\{(\w+)\}", lambda word: str(values.get(word[1], word[0])), text)


class Scripts:
    """Those of one site, for the jobs of one folder."""

    def __init__(self, site: Site, folder: Path) -> None:
        self.site, self.folder, self.system = site, folder.absolute(), SYSTEMS[site.kind]
        self._added = [re.sub(r"^\s*#(SBATCH|PBS|BSUB|\$)\s+", "", line) for line in site.directives]
        self._omitted = {role for word in site.omit for role in self._roles(word)}
        for default in self.system.unheeded() if "clear" not in self._omitted else ():
            if default.partition("=")[2] not in (site.account, site.queue):
                log.warning(
                    "%s is ignored, since a job gets only its settings; to keep it, use cluster.account, "
                    "cluster.queue or cluster.directives",
                    default,
                )

    def _roles(self, word: str) -> list[str]:
        spellings = {role: [role, *options.split()] for role, options in self.system.options.items()}
        if roles := [role for role, each in spellings.items() if word.lstrip("-") in (s.lstrip("-") for s in each)]:
            return roles
        mend = nearest(word, (spelling for each in spellings.values() for spelling in each))
        raise BadInput(f"cluster.omit: rtm writes no directive '{excerpt(word)}' for {self.site.kind}; {mend}")

    def _script(self, request: Request, role: str, command: Sequence[object]) -> Script:
        system, added = self.system, [_filled(line, request) for line in self._added]
        given = {option: value for line in added for option, value in system.given(line).items()}
        replaced = {
            key: given[option]
            for key, options in system.options.items()
            for option in options.split()
            if option in given
        }
        dropped = self._omitted | replaced.keys()
        own = system.directives(self.site, request, dropped)
        is_awkward = not set(system.expanded).isdisjoint(str(self.folder))
        own["log"] = "-o /dev/null" if is_awkward else own["log"]
        header = [
            f"{system.prefix} {line}" for line in (*(own[key] for key in own if key not in dropped), *added) if line
        ]
        log_file = self.folder / f"{request.log}.log"
        redirects = "log" not in replaced and (system.holds_logs or is_awkward or bool(dropped & {"log", "folder"}))
        launcher = ""
        if request.nodes:
            usual = system.launcher.replace(" --cpus-per-task={cores}", "") if "cores" in dropped else system.launcher
            launcher = f"{_filled(self.site.launcher or usual, request)} "
        home = f"cd {_quoted(Path.cwd())} || exit 1"
        lines = [
            *([f"exec >>{_quoted(log_file)} 2>&1"] if redirects else []),
            home,
            *((*self.site.prologue, home) if self.site.prologue else ()),  # which may change folder
            "export OPENBLAS_NUM_THREADS=1 MALLOC_ARENA_MAX=2",  # each thread's arena counts against virtual memory
            f"exec {launcher}{' '.join(map(_quoted, (self.site.python, '-m', *command)))}",
        ]
        clusters = given.get("--clusters") or given.get("-M", "") if self.site.kind == "slurm" else ""
        job = Job(
            key=request.name,
            kind=self.site.kind,
            user=user_name(),
            name=replaced.get("name") if "name" in dropped else request.name,
            clusters=[cluster for cluster in clusters.split(",") if cluster not in ("", "all")],
            log=None if "log" in replaced else str(log_file),
            role=role,
        )
        return Script("\n".join(["#!/bin/bash", "", *header, "", *lines, ""]), job)

    def worker(self, name: str, rendezvous: Path) -> Script:
        site = self.site
        request = Request(name, name, site.threads, math.ceil(site.memory / 2**20), site.walltime)
        return self._script(request, "worker", ["rtm.cluster.worker", rendezvous.absolute(), name])

    def driver(self, name: str, log_name: str, arguments: Sequence[str]) -> Script:
        """With `nodes`, the job is the whole allocation."""
        site = self.site
        if site.nodes:
            cores, memory, walltime = site.threads, site.memory, site.walltime
        else:
            cores, memory, walltime = 1, site.driver_memory, site.driver_walltime or site.walltime
        request = Request(name, log_name, cores, math.ceil(memory / 2**20), walltime, site.nodes)
        return self._script(request, "allocation" if site.nodes else "driver", ["rtm", *arguments])

    def check_installed(self) -> None:
        if not shutil.which(command := self.system.submit_command):
            raise BadInput(
                f"cluster={self.site.kind} needs the command {command}, which is not on the PATH; run this on the "
                "cluster's login node, or use cluster=local. If nodes cannot submit, use rtm submit cluster.nodes=K"
            )

    def check_accepted(self, script: Script) -> None:
        try:
            self.system.try_out(script.text)
        except Refusal as refusal:
            if not refusal.may_pass:
                raise BadInput(self.rejected(refusal)) from None

    def rejected(self, refusal: Refusal) -> str:
        mend = "try again later" if refusal.may_pass else "check the cluster settings (cluster.omit drops a directive)"
        return f"{self.system.submit_command} refused the job: {refusal.said}; {mend}"
