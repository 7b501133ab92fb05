"""Where a study runs: the `cluster` settings, checked and frozen."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from rtm.cluster.ranks import launch, share_of_node, usable_cores
from rtm.expression.values import flag, whole
from rtm.faults import BadInput, excerpt

BATCH_SYSTEMS = "slurm", "pbs", "sge", "lsf"
MOST_COUNT = 10_000  # the largest cluster.workers, cluster.cores or cluster.nodes that is taken
MOST_CHAIN = 100  # the largest cluster.chain that is taken
_KEYS_BY_KIND = {  # the settings that each kind uses; a batch system has them all
    "local": ("kind", "workers"),
    "existing": ("kind", "address"),
    "mpi": ("kind", "cores", "interface", "driver_interface", "tls"),
}
_SECONDS_PER_UNIT = {"d": 86400, "h": 3600, "m": 60, "s": 1}


@dataclass(frozen=True)
class Site:
    """The `cluster` settings. `kind` is local, existing, mpi or one of BATCH_SYSTEMS."""

    kind: str
    workers: int | None = None
    cores: int | None = None
    memory: int = 2**31  # bytes
    walltime: int = 3600  # seconds
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    address: str | None = None
    prologue: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    python: str = sys.executable
    tls: bool = True
    parallel_environment: str = "smp"
    driver_interface: str | None = None
    driver_memory: int = 2**31
    driver_walltime: int | None = None
    omit: tuple[str, ...] = ()
    nodes: int | None = None
    chain: int = 1
    launcher: str | None = None
    mpi_environment: str = "mpi"

    @property
    def threads(self) -> int:
        """The number of threads in one job, node or rank."""
        if self.cores:
            return self.cores
        return min(share_of_node(), usable_cores()) if self.kind == "mpi" else 1

    @property
    def cores_asked_for(self) -> int:
        """The cores of all jobs, nodes or ranks together; 0 where the machine at hand or someone else decides."""
        if self.kind in BATCH_SYSTEMS:
            return self.threads * (self.nodes or self.workers or 1)
        if self.kind == "mpi" and (started := launch()):
            return self.threads * started.size
        return 0

    def settings(self) -> dict[str, Any]:
        """The settings that this kind of site uses, as a site file would give them."""
        written: dict[str, Any] = {}
        for key in _KEYS_BY_KIND.get(self.kind, KEYS):
            value = getattr(self, key)
            if value and key.endswith("memory"):
                value = f"{-(-value // 2**20)}MiB"
            elif value and key.endswith("walltime"):
                value = clock(value)
            written[key] = list(value) if isinstance(value, tuple) else value
        return written


KEYS = tuple(field.name for field in fields(Site))


def clock(seconds: int) -> str:
    """A duration as HH:MM:SS."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _duration(value: Any, key: str) -> int:
    """The seconds in a duration such as 12:00:00, 2-00:00:00 or 90m."""
    text = str(value).strip().lower()
    seconds = 0
    if parts := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,5}):([0-5]\d):([0-5]\d)", text):
        seconds = sum(int(part or 0) * unit for part, unit in zip(parts.groups(), _SECONDS_PER_UNIT.values()))
    elif re.fullmatch(r"(\d{1,7} ?(d|h|min|m|s) ?)+", text):
        seconds = sum(int(count) * _SECONDS_PER_UNIT[unit] for count, unit in re.findall(r"(\d+) ?([dhms])", text))
    if not seconds:
        raise BadInput(f"{key}: '{excerpt(value)}' is not an unambiguous duration; write 12:00:00, 2-00:00:00 or 90m")
    return seconds


def _size(value: Any, key: str) -> int:
    """The bytes in a size such as 4GB. Batch systems take GB for 2^30 bytes, and so does this."""
    parts = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([mgt])(i?b)?", str(value).strip().lower())
    size = int(float(parts[1]) * 1024 ** (2 + "mgt".index(parts[2]))) if parts else 0
    if size < 2**20:
        raise BadInput(f"{key}: '{excerpt(value)}' is not a size; write one with its unit, such as 4GB or 500MB")
    return size


def _word(value: Any, key: str) -> str:
    """A value checked to be one plain word, since a job script's directives have no reliable quoting."""
    if isinstance(value, list | dict) or not re.fullmatch(r"\w[\w.@,:+/=-]*", str(value)):
        raise BadInput(f"{key}: '{excerpt(value)}' must be one word, of letters, digits and . @ , : + / = - _")
    return str(value)


def _lines(value: Any, key: str) -> tuple[str, ...]:
    """The lines of a text, or of a list of texts, less the blank ones."""
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in items):
        raise BadInput(f"{key}: expected lines of text; put quotes round any line that holds ': '")
    return tuple(line for item in items for line in item.splitlines() if line.strip())


def parsed_site(settings: Mapping[str, Any]) -> Site:
    """The Site that the `cluster` settings describe. Raises BadInput if any is wrong."""

    def count(value: Any, key: str) -> int:
        return whole(value, key, 1, MOST_COUNT)

    readers: dict[str, Any] = {
        "workers": count,
        "cores": count,
        "nodes": count,
        "chain": lambda value, key: whole(value, key, 1, MOST_CHAIN),
        "omit": lambda value, key: tuple(" ".join(_lines(value, key)).split()),
        "launcher": lambda value, key: " ".join(_lines(value, key)),
        "memory": _size,
        "driver_memory": _size,
        "walltime": _duration,
        "driver_walltime": _duration,
        "prologue": _lines,
        "directives": _lines,
        "tls": flag,
        "python": lambda value, key: os.path.expanduser(str(value)),
        "address": lambda value, key: str(value).strip(),
    }
    site = Site(**{key: readers.get(key, _word)(v, f"cluster.{key}") for key, v in settings.items() if v is not None})
    if site.kind == "existing" and not site.address:
        raise BadInput("cluster=existing needs the scheduler's address; add cluster.address=tls://HOST:PORT")
    if site.address and site.kind != "existing":
        raise BadInput(f"cluster.address is not used by cluster={site.kind}; add cluster=existing, or leave it out")
    if site.nodes and site.kind == "mpi":
        raise BadInput(
            "cluster.nodes is not used by cluster=mpi, where srun or mpirun sets the ranks; leave it out, or have "
            "the job written for you: rtm submit cluster=slurm cluster.nodes=K"
        )
    return site


def check_for_run(site: Site) -> None:
    """Raise BadInput for a site that only `rtm submit` can use."""
    if site.nodes and site.kind in BATCH_SYSTEMS:
        raise BadInput(
            "cluster.nodes asks for one job that holds the driver too; use rtm submit, or set cluster.nodes=null"
        )
