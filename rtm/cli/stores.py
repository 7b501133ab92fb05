"""`rtm status`, `rtm verify` and `rtm export`."""

import shlex
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
from dask.utils import format_bytes

from rtm.cli.jobs import job_rows, running_rows
from rtm.model.display import parameter_line
from rtm.report.meter import Meter
from rtm.store.layout import Layout
from rtm.store.ledger import Ledger
from rtm.store.lock import holder_of
from rtm.store.metadata import find_header, read_header
from rtm.store.paths import beside, resume_command, store_path
from rtm.store.place import Place, folder_of, place_of
from rtm.study.definition import Study

MOST_LISTED = 20  # problems that `rtm verify` prints; it counts the rest


def _audit_summary(layout: Layout, store: Place) -> str:
    if layout.audit is None:
        return f"none; `{resume_command(store)}` adds it"
    witness = "".join(f", with {scheme} as the witness" for scheme in layout.audit.schemes[1:])
    return f"{layout.audit.paths} paths of seed {layout.audit.seed}{witness}"


def status(options: Namespace) -> int:
    store = place_of(options.store)
    jobs, queued = job_rows(store) if isinstance(store, Path) else ([], False)
    if isinstance(store, Path) and not find_header(store) and any(beside(store, "jobs").glob("rtm-drv-*.yaml")):
        fate = "its driver has not made it yet" if queued else "it has not been made"
        print(f"{store} was submitted, and {fate}")
        return _print_rows(jobs)
    header = read_header(store)
    study = Study.stored(header.attributes, store)
    layout, attributes = header.layout, header.attributes
    rows = [
        ("store", f"{store} (format {attributes['format_version']}, noise {attributes['noise_version']})"),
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
    if isinstance(store, Path) and (holder := holder_of(store)):
        rows += [("in use by", holder), *running_rows(store)]
    elif fraction < 1 and not queued:
        rows.append(("to resume", resume_command(store)))
    if queued or fraction < 1:
        rows += jobs
    return _print_rows(rows)


def _print_rows(rows: list[tuple[str, str]]) -> int:
    """Print (label, text) rows in two columns, and return the exit status 0."""
    for name, text in rows:
        print(f"{name + ':':<13}{''.join(c if c.isprintable() else ' ' for c in text)}")
    return 0


def verify(options: Namespace) -> int:
    """Carry out `rtm verify`. Returns 0 if the store is sound, or is so after --repair, and otherwise 1."""
    from rtm.sweep import verification

    store = folder_of(options.store, "--repair") if options.repair else place_of(options.store)
    verdict = verification.verify(store, options.every_chunk)
    found = verdict.inspection
    layout = found.ledger.layout
    problems = [f"{damage.file} is {damage.problem}" for damage in found.bad_metadata]
    problems += [f"{d.file} is {d.problem} ({layout.describe(*chunk)})" for chunk, d in found.bad_chunks.items()]
    problems += [f"differs from a fresh computation: {layout.describe(*chunk)}" for chunk in verdict.different]
    for line in problems[:MOST_LISTED]:
        print(f"damaged: {line}")
    if len(problems) > MOST_LISTED:
        print(f"damaged: and {len(problems) - MOST_LISTED:,} more")
    same = verdict.recomputed - verdict.to_rounding - len(verdict.different)
    print(f"{found.checked:,} chunks checked, {len(found.bad_chunks):,} damaged")
    to_rounding = f", {verdict.to_rounding:,} equal to rounding" if verdict.to_rounding else ""
    print(f"{verdict.recomputed:,} chunks sampled and recomputed: {same:,} identical{to_rounding}")
    if not layout.has_checksums and not options.every_chunk:
        print("its format does not tie a chunk to its place; if it is a refreshed copy, add --every-chunk")
    if verdict.is_sound:
        if found.ledger.fraction() < 1:
            print(f"the store is sound; it is unfinished, and `{resume_command(store)}` finishes it")
        else:
            print("the store is sound")
        return 0
    if not isinstance(store, Path):
        print(f"the store is damaged; fetch it again, or make a sound one of it: {resume_command(store)}")
        return 1
    if not options.repair:
        print(f"the store is damaged; to mend it: rtm verify {shlex.quote(str(store))} --repair")
        return 1
    if verdict.different:
        print("wrong values passed their checksums, so every chunk is computed again")
    with Meter() as meter:
        verification.repair(store, bool(verdict.different), meter)
    print("repaired; checking again")
    return verify(Namespace(store=options.store, repair=False, every_chunk=options.every_chunk))


def export(options: Namespace) -> int:
    from rtm.store.export import export
    from rtm.store.reader import Snapshot

    snapshot = Snapshot.of(place_of(options.store))
    file = store_path(options.file)
    digest = export(snapshot, file)
    if (fraction := snapshot.ledger.fraction()) < 1:
        print(
            f"rtm: only {int(100 * fraction)}% of the study is done; plain xarray reads the rest as NaN",
            file=sys.stderr,
        )
    print(f"wrote:   {file} ({format_bytes(file.stat().st_size)})\nSHA-256: {digest}")
    return 0
