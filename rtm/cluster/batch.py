"""Job scripts, written by dask-jobqueue, and the commands that submit, list and cancel them."""

import math
import re
import shlex
import shutil
import subprocess
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from dask_jobqueue.lsf import LSFJob, lsf_detect_units
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.sge import SGEJob
from dask_jobqueue.slurm import SLURMJob

from rtm.faults import BadInput, Failure, excerpt
from rtm.study.site import Site, clock

_JOBS: dict[str, Any] = {"slurm": SLURMJob, "pbs": PBSJob, "sge": SGEJob, "lsf": LSFJob}
PATIENCE = 120  # seconds that one of the system's commands may take
_WORKER_ENVIRONMENT = (
    "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]' DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
    "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False OPENBLAS_NUM_THREADS=1",
)


class BatchSystem:
    """Directives cannot be quoted portably, so no path stands in one: jobs are submitted from their log folder."""

    def __init__(self, site: Site) -> None:
        self.site, self.job = site, _JOBS[site.kind]

    def _options(self, name: str, cores: int, memory: int, walltime: int) -> dict[str, Any]:
        site, megabytes = self.site, math.ceil(memory / 2**20)
        options: dict[str, Any] = {"walltime": clock(walltime), "queue": site.queue}
        options["account" if site.kind in ("slurm", "pbs") else "project"] = site.account
        if site.kind == "slurm":
            options["job_mem"], own = f"{megabytes}M", [f"-o {name}.log"]
        elif site.kind == "pbs":
            options["resource_spec"], own = (
                f"select=1:ncpus={cores}:mem={megabytes}mb",
                ["-S /bin/bash", "-j oe", f"-o {name}.log"],
            )
        elif site.kind == "sge":  # which counts memory for each slot
            options["resource_spec"], own = (
                f"h_vmem={math.ceil(megabytes / cores)}M",
                ["-S /bin/bash", f"-o {name}.log"],
            )
            own += [f"-pe {site.parallel_environment} {cores}"] * (cores > 1)
        else:  # LSF's limit is hours:minutes
            options |= {"walltime": clock(math.ceil(walltime / 60) * 60)[:-3], "lsf_units": lsf_detect_units()}
            own = [f"-o {name}.log"]
        return options | {
            "name": name,
            "job_name": name,
            "cores": cores,
            "processes": 1,
            "memory": memory,
            "shebang": "#!/bin/bash",
            "job_extra_directives": [*own, *(re.sub(r"^#(SBATCH|PBS|BSUB|\$)\s+", "", d) for d in site.directives)],
        }

    def _prologue(self) -> list[str]:
        return [f"cd {shlex.quote(str(Path.cwd()))} || exit 1", *self.site.prologue]

    def worker_script(self, name: str, scheduler: str, keys: Path | None) -> str:
        site = self.site
        arguments = ["--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        if keys:
            arguments += [
                "--tls-ca-file",
                f"{keys}/cert.pem",
                "--tls-cert",
                f"{keys}/cert.pem",
                "--tls-key",
                f"{keys}/key.pem",
            ]
        return self.job(
            scheduler=shlex.quote(scheduler),
            nanny=False,
            death_timeout=60,
            interface=site.interface,
            protocol="tls" if site.tls else "tcp",
            python=f"exec {shlex.quote(site.python)}",
            worker_extra_args=[shlex.quote(argument) for argument in arguments],
            job_script_prologue=[*self._prologue(), *_WORKER_ENVIRONMENT],
            **self._options(name, site.cores, site.memory, site.walltime),
        ).job_script()

    def driver_script(self, name: str, command: Sequence[str]) -> str:
        site = self.site
        job = self.job(**self._options(name, 1, site.driver_memory, site.driver_walltime or site.walltime))
        return "\n".join([job.shebang, "", job.job_header, *self._prologue(), f"exec {shlex.join(command)}", ""])

    def check_installed(self) -> None:
        if not shutil.which(self.job.submit_command):
            raise BadInput(
                f"cluster={self.site.kind} needs the command {self.job.submit_command}, which is not on the PATH; "
                "run this on the cluster's login node, or use cluster=local"
            )

    def _call(self, command: Sequence[str], script: str = "", folder: Path | None = None) -> tuple[int, str, str]:
        try:  # in its own session, so that Ctrl-C cannot cut a submission or a cancellation short
            ended = subprocess.run(
                command,
                input=script,
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=PATIENCE,
                start_new_session=True,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return 1, "", str(error)
        return ended.returncode, ended.stdout, ended.stderr

    def _rejected(self, message: str) -> str:
        return f"{self.job.submit_command} refused the job: {excerpt(message, 400)}; check the cluster settings"

    def check_accepted(self, script: str) -> None:
        """Only Slurm can be asked without submitting."""
        if self.site.kind == "slurm":
            status, out, errors = self._call(["sbatch", "--test-only"], script)
            if status:
                raise BadInput(self._rejected(errors or out))

    def submit(self, script: str, folder: Path) -> str:
        status, out, errors = self._call([self.job.submit_command], script, folder)
        said = re.search(r"[Jj]ob <?(?P<job_id>\d+)", out) or re.search(self.job.job_id_regexp, out)  # past any banner
        if status or not said:
            raise Failure(self._rejected(errors or out))
        return said["job_id"]

    def cancel(self, jobs: Collection[str]) -> None:
        if jobs:
            self._call([self.job.cancel_command, *jobs])

    def in_queue(self, jobs: Collection[str]) -> set[str]:
        """Those that are still queued or running. If the system does not answer, all are taken to be."""
        command = {
            "slurm": ["squeue", "--noheader", "--format=%i", f"--jobs={','.join(jobs)}"],
            "pbs": ["qstat", *jobs],
            "sge": ["qstat"],
            "lsf": ["bjobs", "-w", *jobs],
        }[self.site.kind]
        status, out, errors = self._call(command)
        if status and not re.search(r"invalid job id|unknown job|has finished|not found$", errors, re.I | re.M):
            return set(jobs)
        ended = {"pbs": (4, ("C", "F")), "sge": (4, ("Eqw",)), "lsf": (2, ("DONE", "EXIT"))}.get(
            self.site.kind, (0, ())
        )
        rows = [row.split() for row in out.splitlines()]
        return {row[0].split(".")[0] for row in rows if len(row) > ended[0] and row[ended[0]] not in ended[1]} & set(
            jobs
        )
