"""What srun or mpirun has told this process. rtm links to no MPI library, so any launcher that sets these will do."""

import os
import re
import resource
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_JOB = "SLURM_JOB_ID", "SLURM_RESTART_COUNT", "PBS_JOBID", "LSB_JOBID", "JOB_ID"
# The variables for the rank, the number of ranks and the number on this node; then those that tell one launch from
# another. Slurm's come late, since an mpirun inside a job leaves them set to something else.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE", ("PMIX_NAMESPACE",)),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_LOCAL_SIZE", _JOB),
    ("MPI_LOCALRANKID PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS", _JOB),  # MPICH and Intel MPI
    ("PALS_RANKID", "PMI_SIZE", "PALS_LOCAL_SIZE", ("PALS_APID",)),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "", (*_JOB[:2], "SLURM_STEP_ID")),
    ("PMI_RANK", "PMI_SIZE", "", _JOB),
)


@dataclass(frozen=True)
class Launch:
    """This process's place among the `size` ranks that a launcher started."""

    rank: int
    size: int
    ranks_on_node: int  # this one included
    identity: str  # the same on every rank


def _integer_variable(name: str) -> int | None:
    return int(text) if (text := os.environ.get(name, "")).isdecimal() else None


def _slurm_ranks_on_node() -> int:
    """The number of ranks on this node, from Slurm's list for all nodes, such as 4(x2),3."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(count) for count, times in groups for _ in range(int(times or 1))]
    node = _integer_variable("SLURM_NODEID") or 0
    return counts[node] if node < len(counts) else 1


def _pals_size(rank: int) -> int:
    """The number of ranks, which Cray PALS does not give: as many on each of the job's nodes as on this one."""
    nodes = 1
    with suppress(KeyError, OSError):
        nodes = len(set(Path(os.environ["PBS_NODEFILE"]).read_text().split()))
    return max(rank + 1, nodes * (_integer_variable("PALS_LOCAL_SIZE") or 1))


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def launch() -> Launch | None:
    """This process's rank and the size of its launch, from the environment; None if no launcher started it."""
    for rank_variables, size_variable, local_size_variable, identity in _LAUNCHERS:
        *others, rank = map(_integer_variable, rank_variables.split())
        if rank_variables == "SLURM_PROCID" and "SLURM_PTY_PORT" in os.environ and _has_terminal():
            continue  # the one shell of an interactive job; ranks that it starts inherit the variable, but no terminal
        if rank is None or None in others:
            continue
        size = _integer_variable(size_variable)
        if not size and rank_variables == "PALS_RANKID":
            size = _pals_size(rank)
        if size:
            ranks_on_node = _integer_variable(local_size_variable) or _slurm_ranks_on_node()
            return Launch(rank, size, ranks_on_node, " ".join(os.environ.get(name, "") for name in identity))
    return None


def usable_cores() -> int:
    """The number of cores that affinity and cgroup quotas leave to this process."""
    from dask.system import cpu_count

    return cpu_count()


def usable_memory() -> int:
    """The bytes that this process could still come to hold: the machine's, or what `ulimit -v` or `-d` leaves."""
    import psutil

    most = psutil.virtual_memory().total
    used = psutil.Process().memory_info()
    for limit, taken in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0)):
        if (soft := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            most = min(most, max(0, soft - taken))
    return most


def share_of_node() -> int:
    """This rank's part of its node's cores, whether or not it is bound to fewer."""
    started = launch()
    node = _integer_variable("SLURM_CPUS_ON_NODE") or os.cpu_count() or 1
    return max(1, node // (started.ranks_on_node if started else 1))
