"""Checking an estimate's store against its checksums and against a fresh computation, and repairing it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtm.cluster.site import Site
from rtm.multilevel.driver import drive
from rtm.multilevel.record import Chunk, Record
from rtm.multilevel.settings import EstimateSettings
from rtm.multilevel.tasks import Job
from rtm.solver.summing import STATISTICS, block_statistics
from rtm.solver.walk import Stop
from rtm.store.estimates import CHUNK_BLOCKS, differs
from rtm.store.metadata import ROOT
from rtm.store.place import Place
from rtm.sweep.plan import check_noise
from rtm.sweep.progress import Progress
from rtm.sweep.verification import RECOMPUTE_TOLERANCE, Tally

SAMPLE_CHUNKS = 16  # of which one block each is computed again


def _recomputed(record: Record, chunk: Chunk, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The stored statistics of a random block of this chunk, and the same from a fresh computation."""
    problem, values = record.problem, record.chunk(chunk)
    row = int(random.choice(np.flatnonzero(~np.isnan(values[:, 0, -1]))))
    job = Job.of(problem, chunk.case, chunk.series, [chunk.number * CHUNK_BLOCKS + row])
    final = problem.finals[chunk.case.scheme]
    (fresh,) = block_statistics(problem.program, final, len(problem.quantities), job.cells, job.blocks, Stop())
    return values[row, :, :-1], fresh


def _agree_to_rounding(kept: np.ndarray, fresh: np.ndarray) -> bool:
    """Whether two blocks agree in the statistics that are not mere differences of roundings."""
    # A difference between levels is known only to the rounding of the values themselves, and so are its powers.
    column = dict(zip(STATISTICS, np.moveaxis(fresh, -1, 0)))
    size = np.abs(column["fine_mean"]) + np.sqrt(column["fine_sum2"] / column["paths"])
    powers = [int(name[-1]) if name[-1].isdigit() else 1 for name in STATISTICS]
    scale = np.where(np.array(powers) > 1, column["paths"][:, None], 1) * size[:, None] ** powers
    scale[:, STATISTICS.index("paths") :] = 0
    return bool(np.isclose(kept, fresh, RECOMPUTE_TOLERANCE, RECOMPUTE_TOLERANCE * np.nan_to_num(scale), True).all())


def verify(store: Place, every_chunk: bool) -> Tally:
    """Check every file, and recompute a block of some chunks or of `every_chunk`."""
    record = Record.at(store)
    check_noise({"noise_version": record.problem.study.noise_version}, store)
    chunks = record.stored_chunks()
    damaged = record.damaged()
    metadata = (name for name, data in record.metadata().items() if name != ROOT and differs(store / name, data))
    problems = [f"{store / name} is not as the settings have it" for name in metadata]
    problems += [f"{store / record.file(chunk)} is {problem}" for chunk, problem in damaged.items()]
    random = np.random.default_rng()
    sound = [chunk for chunk in chunks if chunk not in damaged and not np.isnan(record.chunk(chunk)[:, 0, -1]).all()]
    sample = random.permutation(len(sound))[: None if every_chunk else SAMPLE_CHUNKS]
    to_rounding = different = 0
    for chunk in (sound[k] for k in sample):
        kept, fresh = _recomputed(record, chunk, random)
        if kept.tobytes() == fresh.tobytes():
            continue
        if _agree_to_rounding(kept, fresh):
            to_rounding += 1
        else:
            different += 1
            problems.append(f"differs from a fresh computation: {store / record.file(chunk)}")
    counts = len({*chunks, *damaged}), len(damaged), len(sample), to_rounding, different
    return Tally(problems, *counts, record.is_finished)


def repair(store: Path, everything: bool, report: Callable[[Progress], None]) -> None:
    """Recompute what is damaged or unfinished; or `everything`, when a checksum is no longer evidence enough."""
    record = Record.at(store)
    problem = record.problem
    settings = EstimateSettings(
        problem.study, store, None, Site("local"), False, "rtm verify --repair", problem=problem, budget=record.budget
    )
    drive(settings, report=report, condemned=[*record.damaged(), *(record.stored_chunks() if everything else ())])
