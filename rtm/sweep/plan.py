"""What a run would do to its store, worked out without writing anything."""

import math
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from rtm.store.layout import AUDITS, OBSERVED, Audit, Layout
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

MOST_CHUNKS = 10**7  # files in one store; a larger study is refused
PYTHON_BYTES = 2**28  # of memory for a Python process with its libraries
_LIBRARIES = "numpy", "llvmlite", "sympy", "zarr", "xarray", "dask", "hydra-core"


@dataclass(frozen=True)
class Plan:
    """The study and layout that a store is to have, beside what it has now. A new store has no header or ledger."""

    study: Study  # all that the store will hold
    layout: Layout
    header: Header | None  # of the store as it is
    ledger: Ledger | None  # of the store as it is, less the chunks that have gone missing

    @property
    def is_finished(self) -> bool:
        return self.ledger is not None and self.ledger.layout == self.layout and self.ledger.fraction() == 1

    @property
    def lacks_only_the_audit(self) -> bool:
        """Whether the store is finished as an earlier release left it, without the audit or a part of it."""
        if self.ledger is None or self.ledger.fraction() < 1:
            return False
        new = self.layout
        return new == replace(self.ledger.layout, variables=new.variables, audit=new.audit, chosen=new.chosen)

    def holds(self, part: Mapping[str, Any]) -> bool:
        """Whether this part of the study is complete: the given labels of each dimension, and the first `paths`."""
        if self.ledger is None or self.ledger.layout != self.layout:
            return False
        for variable, done in self.ledger.done.items():
            axes = self.layout.axes(variable).items()
            positions = (
                [i for i, label in enumerate(labels) if label in part.get(name, labels)] for name, labels in axes
            )
            chosen = done[np.ix_(*positions)]
            wanted = part["paths"] - self.layout.block * np.arange(done.shape[-1])
            if (chosen < np.minimum(self.layout.sizes(variable), wanted)).any():
                return False
        return True

    def program(self) -> Program:
        return program_for(self.study, self.layout.audit)

    def attributes(self, command: str) -> dict[str, Any]:
        """The store's root attributes, with this command added to its history."""
        versions = library_versions()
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


def library_versions() -> dict[str, str]:
    return {"rtm": rtm.__version__} | {library: version(library) for library in _LIBRARIES}


def program_for(study: Study, audit: Audit | None = None) -> Program:
    """The kernels of a study's schemes. An audit adds its own schemes, and the linear twin of each of the study's."""
    labels = list(study.stepped)
    if audit:
        labels += [*audit.schemes, *(rule.linear_twin for rule in study.rules)]
    return program(study.equation, list(map(study.rule, labels)), study.reference_scheme == EXACT, study.noise_version)


def check_noise(attributes: Mapping[str, Any], store: Place) -> None:
    """Raise BadInput if the store's noise is of a later version than this release can draw."""
    if (found := attributes["noise_version"]) > NOISE_VERSION:
        raise BadInput(f"{store} has noise version {found}, which this rtm can read but not recompute; upgrade rtm")


def plan(settings: Settings) -> Plan:
    """The plan for these settings, merged with what their store holds. Raises BadInput if it would not fit."""
    store, study = settings.out, settings.study
    ledger = None
    if header := find_header(store):
        check_noise(header.attributes, store)
        study = union(Study.stored(header.attributes, store), study, store)
    old = header.layout if header else None
    layout = study.layout(block_for(study, settings.batch, old, settings.site.cores_asked_for))
    files = layout.chunks
    if files <= MOST_CHUNKS and header and not header.switching:
        ledger = Ledger.read(store, header.layout)
        ledger.forget(ledger.absent(store))
    intended = Plan(study, layout, header, ledger)
    if not intended.is_finished:
        _check_disk(intended, store)
        _check_memory(intended, settings)
    if files > MOST_CHUNKS:
        raise BadInput(
            f"this study needs {files:,} files, above the limit of {MOST_CHUNKS:,}; raise batch, or split it"
        )
    return intended


def _check_disk(intended: Plan, store: Path) -> None:
    needed = intended.layout.size
    if intended.ledger:
        old = intended.ledger.layout
        needed -= sum(int((done > 0).sum()) * old.chunk_bytes(v) for v, done in intended.ledger.done.items())
    elif intended.header:
        needed -= intended.header.layout.size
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
    chunk += layout.chunk_bytes(OBSERVED["solution"]) if layout.observables else 0  # they are solved together
    cells = min(max(1, HELD_BYTES // chunk), math.prod(layout.cells("solution")[:-1]) + 2)
    accumulators = sum(layout.times // n + 2 for n in layout.n)
    most = (cells + 4) * chunk + walk_bytes(program, finest, cells, accumulators)
    if layout.audit:
        one = cell_bytes(layout.audit, layout.times, program.recorded)
        references = min(AUDITED_COMBINATIONS, math.prod(map(len, layout.swept.values())))
        cells = min(max(1, AUDIT_HELD_BYTES // one), references * (6 + 2 * len(layout.schemes) * len(layout.n)))
        accumulators += sum(layout.audit.dense // n + 2 * len(layout.audit.grids) for n in layout.n[:cells])
        working_copies = 7 if layout.audit.by_state else 2
        at_dense_times = (cells + references + working_copies) * one
        at_stored_times = 6 * references * 64 * chunk // layout.block
        held = at_dense_times + at_stored_times
        most = max(most, held + walk_bytes(program, finest, cells, accumulators))
    return most


def worker_bytes(intended: Plan, threads: int) -> int:
    """A bound on the memory of a process that runs so many tasks at once, beside Python and its libraries."""
    tables = BYTES_PER_ROW * sum((intended.layout.inputs or {}).values())
    return tables + threads * task_bytes(intended.layout, intended.study.reference_n, intended.program())


def memory_of_thread(site: Site) -> float:
    """The bytes that a worker's thread may use; infinite where that is not known."""
    if site.kind in BATCH_SYSTEMS:
        return (site.memory - PYTHON_BYTES) / site.threads
    return psutil.virtual_memory().total / (os.cpu_count() or 1) if site.kind == "mpi" else math.inf


def _check_memory(intended: Plan, settings: Settings) -> None:
    site = settings.site
    if site.kind in BATCH_SYSTEMS:
        pythons = PYTHON_BYTES * (2 if site.nodes else 1)  # the first node has the driver too
        needed = worker_bytes(intended, site.threads) + pythons
        available = site.memory
        whose = "a node has" if site.nodes else "a job has"
        advice = "raise cluster.memory"
    else:
        threads = site.threads if site.kind == "mpi" else site.workers or usable_cores()
        needed = worker_bytes(intended, min(threads, intended.layout.blocks * len(intended.layout.seeds)))
        available = usable_memory()
        whose = "this machine has" if available == psutil.virtual_memory().total else "`ulimit -v` or `-d` leaves"
        advice = f"lower cluster.{'cores' if site.kind == 'mpi' else 'workers'}"
    if needed > available and site.kind != "existing":
        raise BadInput(
            f"this study needs {format_bytes(needed)} of memory, and {whose} {format_bytes(available)}; lower batch or "
            f"times, or {advice}"
        )
