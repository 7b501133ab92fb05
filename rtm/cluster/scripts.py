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
    job: Job  # the job that submitting the text makes


def _quoted(word: object) -> str:
    """A word quoted for the shell, on one line, since Grid Engine obeys any line of a script that begins with #$."""
    return shlex.quote(str(word)).replace("\n", "'$'\\n''")


def _filled(text: str, request: Request) -> str:
    """The text with {name}, {cores} and the like filled in. The shell's ${...} and all other braces stay."""
    values = {"name": request.name, "nodes": request.nodes or 1, "cores": request.cores}
    values |= {"slots": request.cores * (request.nodes or 1), "walltime": clock(request.walltime)}
    values |= {"mb": request.megabytes, "mb_per_core": math.ceil(request.megabytes / request.cores)}
    return re.sub(r"(?<!\$)\{(\w+)\}", lambda word: str(values.get(word[1], word[0])), text)


class Scripts:
    """Writes the job scripts of one site, for the jobs of one folder."""

    def __init__(self, site: Site, folder: Path) -> None:
        self.site = site
        self.folder = folder.absolute()
        self.system = SYSTEMS[site.kind]
        self._added = [re.sub(r"^\s*#(SBATCH|PBS|BSUB|\$)\s+", "", line) for line in site.directives]
        self._omitted = {key for word in site.omit for key in self._directive_keys(word)}
        ignored = [] if "clear" in self._omitted else self.system.ignored_defaults()
        for default in ignored:
            if default.partition("=")[2] not in (site.account, site.queue):
                log.warning(
                    "%s is ignored, since a job gets only its settings; to keep it, use cluster.account, "
                    "cluster.queue or cluster.directives",
                    default,
                )

    def _directive_keys(self, word: str) -> list[str]:
        """The keys of the directives that a word of cluster.omit names, by key or by option."""
        spellings = {key: [key, *options.split()] for key, options in self.system.options.items()}
        if keys := [key for key, each in spellings.items() if word.lstrip("-") in (s.lstrip("-") for s in each)]:
            return keys
        advice = nearest(word, (spelling for each in spellings.values() for spelling in each))
        raise BadInput(f"cluster.omit: rtm writes no directive '{excerpt(word)}' for {self.site.kind}; {advice}")

    def _script(self, request: Request, role: str, command: Sequence[object]) -> Script:
        """The script that runs `python -m` on the command. The site's directives replace rtm's for the same option."""
        system = self.system
        added = [_filled(line, request) for line in self._added]
        given = {option: value for line in added for option, value in system.given(line).items()}
        replaced = {
            key: given[option]
            for key, options in system.options.items()
            for option in options.split()
            if option in given
        }
        dropped = self._omitted | replaced.keys()
        own = system.directives(self.site, request, dropped)
        is_log_path_unsafe = not set(system.expanded).isdisjoint(str(self.folder))
        if is_log_path_unsafe:
            own["log"] = "-o /dev/null"
        kept = [line for key, line in own.items() if key not in dropped]
        header = [f"{system.prefix} {line}" for line in (*kept, *added) if line]
        log_file = self.folder / f"{request.log}.log"
        system_cannot_log = system.holds_logs or is_log_path_unsafe or bool(dropped & {"log", "folder"})
        redirects = system_cannot_log and "log" not in replaced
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
        clusters = ""
        if self.site.kind == "slurm":
            clusters = given.get("--clusters") or given.get("-M", "")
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
        """The script of a worker job, which finds its driver through the rendezvous folder."""
        site = self.site
        request = Request(name, name, site.threads, math.ceil(site.memory / 2**20), site.walltime)
        return self._script(request, "worker", ["rtm.cluster.worker", rendezvous.absolute(), name])

    def driver(self, name: str, log_name: str, arguments: Sequence[str]) -> Script:
        """The script of a job that runs `rtm` with these arguments. If the site has `nodes`, it asks for them all."""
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
        """Raise BadInput if the system can be asked, and says that it would never take this script."""
        try:
            self.system.test_submission(script.text)
        except Refusal as refusal:
            if not refusal.is_transient:
                raise BadInput(self.rejected(refusal)) from None

    def rejected(self, refusal: Refusal) -> str:
        """The message for a refused submission."""
        advice = (
            "try again later" if refusal.is_transient else "check the cluster settings (cluster.omit drops a directive)"
        )
        return f"{self.system.submit_command} refused the job: {refusal.said}; {advice}"
