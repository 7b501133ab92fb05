"""Hydra's own settings, as its users type them: each works, has nothing to do, or is answered with our equivalent."""

from typing import Any

from rtm.faults import BadInput, excerpt

RUNS = ("runs",)
_IGNORED = "output_subdir", "job_logging", "hydra_logging", "verbose", "job.chdir", "job.name", "sweep.subdir"
_LAUNCHER = {
    "partition": "cluster.queue",
    "queue": "cluster.queue",
    "account": "cluster.account",
    "timeout_min": "cluster.walltime, as in 90m",
    "mem_gb": "cluster.memory, as in 4GB",
    "cpus_per_task": "cluster.cores",
    "nodes": "cluster.nodes",
    "n_jobs": "cluster.workers",
    "array_parallelism": "cluster.workers",
    "setup": "cluster.prologue",
}
_SWEEP = "sweep in one store with lists, as in beta=[0.25,0.5], or add -m for a run with each of key=A,B"


def is_hydras(key: str) -> bool:
    return key == "hydra" or key.startswith(("hydra.", "hydra/"))


def translated(key: str, value: Any, where: str) -> dict[tuple[str, ...], Any]:
    """The settings of rtm, by key path, that one of Hydra's stands for. Raises BadInput if it is not supported."""
    name = key.replace("/", ".").removeprefix("hydra.")
    if name in ("run.dir", "sweep.dir"):
        if not isinstance(value, str) or not value.strip() or "://" in value:
            raise BadInput(f"{where}: {key} must be the path of a folder, not '{excerpt(value)}'")
        return {RUNS: value}
    if name.startswith(_IGNORED) or (name in ("launcher", "sweeper") and value == "basic"):
        if name == "job.chdir" and str(value).lower() == "true":
            raise BadInput(f"{where}: {key}: rtm never changes folder; leave it out, and place the store with out=")
        return {}
    if name == "launcher" and "slurm" in str(value):
        mend = "use cluster=slurm, with rtm run or rtm submit"
    elif name == "launcher":
        mend = "rtm uses every core already; cluster.workers sets how many, and cluster=slurm uses a cluster"
    elif name.startswith("launcher."):
        mend = f"use {_LAUNCHER.get(name.removeprefix('launcher.'), 'cluster.directives')}; see docs/clusters.md"
    elif name.startswith(("sweeper", "mode")):
        mend = _SWEEP
    else:
        mend = "use --config-dir" if name == "searchpath" else "leave it out"
    raise BadInput(f"{where}: {key} is not used by rtm; {mend}")
