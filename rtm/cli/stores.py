"""`rtm status`, `rtm verify` and `rtm export`."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.utils import format_bytes

from rtm.cli.jobs import job_rows, running_rows
from rtm.model.display import parameter_line
from rtm.report.meter import Meter
from rtm.store.estimates import find_estimate
from rtm.store.layout import Layout
from rtm.store.ledger import Ledger
from rtm.store.lock import holder_of
from rtm.store.metadata import find_header, read_header
from rtm.store.paths import beside, resume_command, store_path
from rtm.store.place import Place, folder_of, place_of
from rtm.study.definition import Study

if TYPE_CHECKING:
    from rtm.sweep.verification import Tally

MOST_LISTED = 20  # problems that `rtm verify` prints; it counts the rest


def _audit_summary(layout: Layout, store: Place) -> str:
    if layout.audit is None:
        return f"none; `{resume_command(store)}` adds it"
    witness = "".join(f", with {scheme} as the witness" for scheme in layout.audit.schemes[1:])
    return f"{layout.audit.paths} paths of seed {layout.audit.seed}{witness}"


def status(options: Namespace) -> int:
    store = place_of(options.store)
    jobs, queued = job_rows(store) if isinstance(store, Path) else ([], False)
    estimate = find_estimate(store)
    is_unmade = isinstance(store, Path) and not estimate and not find_header(store)
    if isinstance(store, Path) and is_unmade and any(beside(store, "jobs").glob("rtm-drv-*.yaml")):
        fate = "its driver has not made it yet" if queued else "it has not been made"
        print(f"{store} was submitted, and {fate}")
        return _print_rows(jobs)
    rows, is_finished = _estimate_rows(store, estimate) if estimate else _study_rows(store)
    if isinstance(store, Path) and (holder := holder_of(store)):
        rows += [("in use by", holder), *running_rows(store)]
    elif not is_finished and not queued:
        rows.append(("to resume", resume_command(store, "estimate" if estimate else "run")))
    if queued or not is_finished:
        rows += jobs
    return _print_rows(rows)


def _store_row(store: Place, attributes: Mapping[str, Any]) -> tuple[str, str]:
    return "store", f"{store} (format {attributes['format_version']}, noise {attributes['noise_version']})"


def _estimate_rows(store: Place, attributes: Mapping[str, Any]) -> tuple[list[tuple[str, str]], bool]:
    """The (label, text) rows about an estimate's store, and whether it is finished."""
    from rtm.cli.estimates import status_rows
    from rtm.multilevel.record import Record

    record = Record.at(store)
    return [_store_row(store, attributes), *status_rows(record)], record.is_finished


def _study_rows(store: Place) -> tuple[list[tuple[str, str]], bool]:
    """The (label, text) rows about a study's store, and whether it is finished."""
    header = read_header(store)
    study = Study.stored(header.attributes, store)
    layout, attributes = header.layout, header.attributes
    rows = [
        _store_row(store, attributes),
        ("model", f"{study.model.name}: {parameter_line(study.model)}"),
        *([("xi", str(study.xi))] if study.xi is not None else []),
        ("schemes", ", ".join(study.schemes)),
        ("n", ", ".join(map(str, study.n))),
        (
            "paths",
            f"{study.paths:,} for each of the seeds {', '.join(map(str, study.seeds))}; {layout.block:,} to a task",
        ),
        ("times", f"{study.times} intervals"),
        ("reference", f"{study.reference_scheme} at n = {study.reference_n}"),
        ("audit", _audit_summary(layout, store)),
        ("size", f"{format_bytes(layout.size)} when finished"),
        *(("extended by" if i else "made by", entry["command"]) for i, entry in enumerate(attributes["commands"])),
    ]
    fraction = 0.0
    if header.switching:
        rows.append(("done", "unknown while its layout is being changed"))
    else:
        ledger = Ledger.read(store, layout)
        lost = ledger.absent(store)
        ledger.forget(lost)
        fraction = ledger.fraction()
        held = layout.size - sum(int((done == 0).sum()) * layout.chunk_bytes(v) for v, done in ledger.done.items())
        rows = [(name, f"{format_bytes(held)}, of {text}" if name == "size" else text) for name, text in rows]
        cells = (ledger.done["solution"] == layout.block_sizes).all(axis=-1)
        seconds = sum(np.nansum(each * ledger.done[variable]) for variable, each in ledger.seconds.items())
        progress = "100%, finished" if fraction == 1 else f"{int(100 * fraction)}%, unfinished"
        rows.append(("done", f"{progress} ({cells.sum():,} of {cells.size:,} cells complete)"))
        rows.append(("compute", f"{seconds:,.1f} core-seconds, had each cell been computed alone"))
        if lost:
            rows.append(("damaged", f"{len(lost):,} chunk(s) missing or cut short"))
    return rows, fraction == 1


def _print_rows(rows: list[tuple[str, str]]) -> int:
    """Print (label, text) rows in two columns, and return the exit status 0."""
    for name, text in rows:
        print(f"{name + ':':<13}{''.join(c if c.isprintable() else ' ' for c in text)}")
    return 0


def _verified_study(store: Place, every_chunk: bool) -> "Tally":
    from rtm.sweep import verification

    verdict = verification.verify(store, every_chunk)
    found = verdict.inspection
    layout = found.ledger.layout
    problems = [f"{damage.file} is {damage.problem}" for damage in found.bad_metadata]
    problems += [f"{d.file} is {d.problem} ({layout.describe(*chunk)})" for chunk, d in found.bad_chunks.items()]
    problems += [f"differs from a fresh computation: {layout.describe(*chunk)}" for chunk in verdict.different]
    counts = found.checked, len(found.bad_chunks), verdict.recomputed, verdict.to_rounding, len(verdict.different)
    return verification.Tally(problems, *counts, found.ledger.fraction() == 1, bool(layout.has_checksums))


def verify(options: Namespace) -> int:
    """Carry out `rtm verify`. Returns 0 if the store is sound, or is so after --repair, and otherwise 1."""
    store = folder_of(options.store, "--repair") if options.repair else place_of(options.store)
    if find_estimate(store):
        from rtm.multilevel.verification import repair
        from rtm.multilevel.verification import verify as verified_estimate

        found, resume = verified_estimate(store, options.every_chunk), resume_command(store, "estimate")
    else:
        from rtm.sweep.verification import repair

        found, resume = _verified_study(store, options.every_chunk), resume_command(store)
    for line in found.problems[:MOST_LISTED]:
        print(f"damaged: {line}")
    if len(found.problems) > MOST_LISTED:
        print(f"damaged: and {len(found.problems) - MOST_LISTED:,} more")
    same = found.recomputed - found.to_rounding - found.different
    print(f"{found.checked:,} chunks checked, {found.damaged:,} damaged")
    to_rounding = f", {found.to_rounding:,} equal to rounding" if found.to_rounding else ""
    print(f"{found.recomputed:,} chunks sampled and recomputed: {same:,} identical{to_rounding}")
    if not found.has_checksums and not options.every_chunk:
        print("its format does not tie a chunk to its place; if it is a refreshed copy, add --every-chunk")
    if not found.problems:
        print("the store is sound" + ("" if found.is_finished else f"; it is unfinished, and `{resume}` finishes it"))
        return 0
    if not isinstance(store, Path):
        print(f"the store is damaged; fetch it again, or make a sound one of it: {resume}")
        return 1
    if not options.repair:
        print(f"the store is damaged; to mend it: rtm verify {shlex.quote(str(store))} --repair")
        return 1
    if found.different:
        print("wrong values passed their checksums, so every chunk is computed again")
    with Meter() as meter:
        repair(store, bool(found.different), meter)
    print("repaired; checking again")
    return verify(Namespace(store=options.store, repair=False, every_chunk=options.every_chunk))


def export(options: Namespace) -> int:
    from rtm.store.export import export, study_files
    from rtm.store.reader import Snapshot

    store, file = place_of(options.store), store_path(options.file)
    if find_estimate(store):
        from rtm.multilevel.record import Record

        record = Record.at(store)
        digest = export(store, record.files(), file, lambda: True)  # blocks never change, so no run can mix them
        unfinished = "" if record.is_finished else "the estimate is unfinished"
    else:
        snapshot = Snapshot.of(store)
        digest = export(store, study_files(snapshot), file, snapshot.is_current)
        fraction = snapshot.ledger.fraction()
        unfinished = f"only {int(100 * fraction)}% of the study is done; plain xarray reads the rest as NaN"
        unfinished = unfinished if fraction < 1 else ""
    if unfinished:
        print(f"rtm: {unfinished}", file=sys.stderr)
    print(f"wrote:   {file} ({format_bytes(file.stat().st_size)})\nSHA-256: {digest}")
    return 0
