"""What a run would do to its store, worked out without writing anything."""

import math
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from dask.utils import format_bytes

import rtm
from rtm.cluster.ranks import usable_cores, usable_memory
from rtm.cluster.site import BATCH_SYSTEMS, Site
from rtm.faults import BadInput
from rtm.model.definition import described
from rtm.noise import NOISE_VERSION
from rtm.scheme.cell import EXACT
from rtm.solver.codegen import program
from rtm.solver.measured import BYTES_PER_ROW
from rtm.solver.program import Program
from rtm.solver.walk import walk_bytes
from rtm.store.layout import AUDITS, Audit, Layout
from rtm.store.ledger import Ledger
from rtm.store.metadata import IGNORES_CASE, Header, find_header
from rtm.store.place import Place, without_secrets
from rtm.study.default_store import cells_digest
from rtm.study.definition import Study
from rtm.study.extension import union
from rtm.study.settings import Settings
from rtm.sweep.audit import HELD_BYTES as AUDIT_HELD_BYTES
from rtm.sweep.audit import cell_bytes
from rtm.sweep.tasks import AUDITED_COMBINATIONS, block_for
from rtm.sweep.work import HELD_BYTES

MOST_CHUNKS = 10**7
PYTHON_BYTES = 2**28  # with its libraries
_LIBRARIES = "numpy", "llvmlite", "sympy", "zarr", "xarray", "dask", "hydra-core"


@dataclass(frozen=True)
class Plan:
    study: Study  # all that the store will hold
    layout: Layout
    header: Header | None  # of the store as it is
    ledger: Ledger | None  # likewise, less the chunks that have gone missing

    @property
    def is_finished(self) -> bool:
        return self.ledger is not None and self.ledger.layout == self.layout and self.ledger.fraction() == 1

    @property
    def lacks_only_the_audit(self) -> bool:
        old = self.ledger
        return old is not None and old.layout == self.study.layout(old.layout.block, False) and old.fraction() == 1

    def holds(self, part: Mapping[str, Any]) -> bool:
        """Is all of this part complete?"""
        if self.ledger is None or self.ledger.layout != self.layout:
            return False
        for variable, done in self.ledger.done.items():
            axes = self.layout.axes(variable).items()
            chosen = done[
                np.ix_(*([i for i, x in enumerate(all_) if x in part.get(name, all_)] for name, all_ in axes))
            ]
            wanted = part["paths"] - self.layout.block * np.arange(done.shape[-1])
            if (chosen < np.minimum(self.layout.sizes(variable), wanted)).any():
                return False
        return True

    def program(self) -> Program:
        return program_for(self.study, self.layout.audit)

    def attributes(self, command: str) -> dict[str, Any]:
        versions = {"rtm": rtm.__version__} | {library: version(library) for library in _LIBRARIES}
        earlier = self.header.attributes if self.header else {"commands": []}
        return {
            "noise_version": self.study.noise_version,
            "settings": self.study.settings(),
            "model": described(self.study.model),
            "schemes": {label: rule.fields for label, rule in self.study.stepped.items()},
            **({IGNORES_CASE: True} if earlier.get(IGNORES_CASE) else {}),
            "versions": earlier.get("versions", versions),
            "commands": [
                *earlier["commands"],
                {"command": without_secrets(command), "versions": versions, "cells": cells_digest(self.study)},
            ],
        }


def program_for(study: Study, audit: Audit | None = None) -> Program:
    labels = [*study.stepped, *((*audit.schemes, *(rule.untamed for rule in study.rules)) if audit else ())]
    return program(study.equation, list(map(study.rule, labels)), study.reference_scheme == EXACT, study.noise_version)


def check_noise(header: Header, store: Place) -> None:
    if (found := header.attributes["noise_version"]) > NOISE_VERSION:
        raise BadInput(f"{store} has noise version {found}, which this rtm can read but not recompute; upgrade rtm")


def plan(settings: Settings) -> Plan:
    store, study, ledger = settings.out, settings.study, None
    if header := find_header(store):
        check_noise(header, store)
        study = union(Study.stored(header.attributes, store), study, store)
    old = header.layout if header else None
    layout = study.layout(block_for(study, settings.batch, old, settings.site.cores_asked_for))
    if (files := layout.chunks) <= MOST_CHUNKS and header and not header.switching:
        ledger = Ledger.read(store, header.layout)
        ledger.forget(ledger.absent(store))
    made = Plan(study, layout, header, ledger)
    if not made.is_finished:
        _check_disk(made, store)
        _check_memory(made, settings)
    if files > MOST_CHUNKS:
        raise BadInput(
            f"this study needs {files:,} files, above the limit of {MOST_CHUNKS:,}; raise batch, or split it"
        )
    return made


def _check_disk(made: Plan, store: Path) -> None:
    needed = made.layout.size
    if made.ledger:
        old = made.ledger.layout
        needed -= sum(int((done > 0).sum()) * old.chunk_bytes(v) for v, done in made.ledger.done.items())
    elif made.header:
        needed -= made.header.layout.size
    parent = next(folder for folder in (store, *store.absolute().parents) if folder.exists())
    if not parent.is_dir():
        raise BadInput(f"out: {parent} is a file, so {store} cannot be made; choose another out=")
    if needed > (free := shutil.disk_usage(parent).free):
        raise BadInput(
            f"this study needs {format_bytes(needed)} more on disk, and {format_bytes(free)} is free at {parent}; "
            "make room, lower paths or times, or choose another out="
        )


def task_bytes(layout: Layout, finest: int, program: Program) -> int:
    """A bound on one task's memory: its results, copies of a chunk on their way out, and the time loop's buffers."""
    chunk = max(layout.chunk_bytes(v) for v in layout.variables if v not in AUDITS)
    cells = min(max(1, HELD_BYTES // chunk), math.prod(layout.cells("solution")[:-1]) + 2)
    stretches = sum(layout.times // n + 2 for n in layout.n)
    most = (cells + 4) * chunk + walk_bytes(program, finest, cells, stretches)
    if layout.audit:
        one, references = (
            cell_bytes(layout.audit, layout.times, len(layout.states)),
            min(AUDITED_COMBINATIONS, math.prod(map(len, layout.swept.values()))),
        )
        cells = min(max(1, AUDIT_HELD_BYTES // one), references * (6 + 2 * len(layout.schemes) * len(layout.n)))
        stretches += sum(layout.audit.dense // n + 2 * len(layout.audit.grids) for n in layout.n[:cells])
        held = (
            cells + references + (7 if layout.audit.by_state else 2)
        ) * one + 6 * references * 64 * chunk // layout.block
        most = max(most, held + walk_bytes(program, finest, cells, stretches))
    return most


def worker_bytes(made: Plan, threads: int) -> int:
    """Of a process that runs so many tasks at once, beside Python and its libraries."""
    tables = BYTES_PER_ROW * sum((made.layout.inputs or {}).values())
    return tables + threads * task_bytes(made.layout, made.study.reference_n, made.program())


def memory_of_thread(site: Site) -> float:
    """What a worker's thread may use, as far as is known."""
    if site.kind in BATCH_SYSTEMS:
        return (site.memory - PYTHON_BYTES) / site.threads
    return psutil.virtual_memory().total / (os.cpu_count() or 1) if site.kind == "mpi" else math.inf


def _check_memory(made: Plan, settings: Settings) -> None:
    site = settings.site
    if site.kind in BATCH_SYSTEMS:
        pythons = PYTHON_BYTES * (2 if site.nodes else 1)  # the first node has the driver too
        needed, there = worker_bytes(made, site.threads) + pythons, site.memory
        whose, mend = "a node has" if site.nodes else "a job has", "raise cluster.memory"
    else:
        threads = site.threads if site.kind == "mpi" else site.workers or usable_cores()
        needed = worker_bytes(made, min(threads, made.layout.blocks * len(made.layout.seeds)))
        there = usable_memory()
        whose = "this machine has" if there == psutil.virtual_memory().total else "`ulimit -v` or `-d` leaves"
        mend = f"lower cluster.{'cores' if site.kind == 'mpi' else 'workers'}"
    if needed > there and site.kind != "existing":
        raise BadInput(
            f"this study needs {format_bytes(needed)} of memory, and {whose} {format_bytes(there)}; lower batch or "
            f"times, or {mend}"
        )
