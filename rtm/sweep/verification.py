"""Checking a store against its checksums and against a fresh computation, and repairing it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtm.cluster.site import Site
from rtm.solver.program import Paths
from rtm.solver.walk import Stop
from rtm.store.files import explaining_disk_errors
from rtm.store.growth import finish_switch, lay_out
from rtm.store.inspection import Inspection, inspect
from rtm.store.layout import CHOSEN_AUDITS, Index
from rtm.store.lock import locked
from rtm.store.metadata import read_header
from rtm.store.place import Place
from rtm.store.reader import settled_header
from rtm.study.definition import Study
from rtm.study.settings import Settings
from rtm.sweep.driver import complete
from rtm.sweep.interrupts import interruptible
from rtm.sweep.plan import Plan, check_noise, program_for
from rtm.sweep.progress import Progress
from rtm.sweep.tasks import KINDS, MAIN, ROUNDS, Kind, Tasks
from rtm.sweep.work import Piece, solved

SAMPLE_TASKS, SAMPLE_PATHS = 4, 64  # the random sample: so many main tasks, and at most so many paths of each
# Another release of SymPy may order a sum differently. That moves the last bits, and is no damage.
RECOMPUTE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Verification:
    """What `verify` found: damaged files, and chunks that are `different` from a fresh computation."""

    inspection: Inspection
    recomputed: int  # chunks of which some paths were computed again
    to_rounding: int  # those that agree, but not to the bit
    different: list[tuple[str, Index]]

    @property
    def is_sound(self) -> bool:
        return not (self.inspection.bad_chunks or self.inspection.bad_metadata or self.different)


class Tally(NamedTuple):
    """What `rtm verify` prints, of a study or an estimate. The counts are of chunks."""

    problems: list[str]  # each says what is wrong with one file
    checked: int
    damaged: int
    recomputed: int
    to_rounding: int
    different: int
    is_finished: bool
    has_checksums: bool = True  # that tie each chunk to its place


Trial = tuple[list[Piece], int, int]  # chunks of one task, and the first and the count of their paths to recompute


def _kinds(inspection: Inspection) -> tuple[Kind, ...]:
    """The kinds of task that can be done again. Those of the later rounds read the store, so it must be whole."""
    first_round = (variable for kind in ROUNDS[0] for variable in kind.variables if variable in inspection.ledger.done)
    is_whole = not inspection.bad_chunks and not any(inspection.ledger.left(variable).any() for variable in first_round)
    return KINDS if is_whole else ROUNDS[0]


def _sound_pieces(tasks: Tasks, inspection: Inspection, kind: Kind, place: list[int]) -> list[Piece]:
    """The chunks of one task that hold paths and have passed their checksums."""
    pieces = tasks.pieces(kind, *place)
    return [piece for piece in pieces if piece.have and (piece.variable, piece.place) not in inspection.bad_chunks]


def _random_trials(tasks: Tasks, inspection: Inspection) -> Iterator[Trial]:
    """A run of paths from each of a few random tasks, and all the paths of one task of each kind in the audit."""
    random = np.random.default_rng()
    for kind in _kinds(inspection):
        count = SAMPLE_TASKS if kind == MAIN else 1
        for place in random.permutation(tasks.where(kind, inspection.ledger.done.__getitem__))[:count].tolist():
            if pieces := _sound_pieces(tasks, inspection, kind, place):
                have = min(piece.have for piece in pieces)
                paths = min(have, SAMPLE_PATHS) if kind == MAIN else have
                yield pieces, int(random.integers(have - paths + 1)), paths


def _trials_of_every_chunk(tasks: Tasks, inspection: Inspection) -> Iterator[Trial]:
    """The last path of each chunk, which a stale one lacks and a misplaced one has wrong. The audit's go together."""
    for kind in _kinds(inspection):
        for place in tasks.where(kind, inspection.ledger.done.__getitem__).tolist():
            pieces = _sound_pieces(tasks, inspection, kind, place)
            for have in {piece.have for piece in pieces}:
                alike = [piece for piece in pieces if piece.have == have]
                yield (alike, have - 1, 1) if kind == MAIN else (alike, 0, have)


def verify(store: Place, every_chunk: bool = False) -> Verification:
    """Check every file of a store, and compute some paths again. Nothing is written.

    Those paths are a sample that differs from one call to the next, or with `every_chunk` a path of each chunk.
    """
    header = settled_header(store)
    check_noise(header.attributes, store)
    study = Study.stored(header.attributes, store)
    layout = header.layout
    inspection = inspect(store, header)
    tasks = Tasks(study, inspection.ledger)
    program = program_for(study, layout.audit)
    trials = _trials_of_every_chunk if every_chunk or inspection.ledger.has_lost_checksums else _random_trials
    recomputed = to_rounding = 0
    different = []
    for pieces, first, count in trials(tasks, inspection):
        *_, seed, block = pieces[0].place
        seeds = layout.seeds_of(pieces[0].variable)
        paths = Paths(seeds[seed], block * layout.block + first, count, study.reference_n, study.times)
        for (variable, index, *_), fresh, _ in solved(store, program, layout, pieces, paths, Stop()):
            kept = inspection.ledger.read_chunk(store, variable, index)[first:][:count]
            recomputed += 1
            if kept.tobytes() == fresh.tobytes():
                continue
            scale = np.median(np.abs(np.nan_to_num(fresh)), axis=(0, 1))
            if np.allclose(kept, fresh, rtol=RECOMPUTE_TOLERANCE, atol=RECOMPUTE_TOLERANCE * scale, equal_nan=True):
                to_rounding += 1
            else:
                different.append((variable, index))
    return Verification(inspection, recomputed, to_rounding, different)


def repair(store: Path, everything: bool, report: Callable[[Progress], None]) -> None:
    """Recompute what is damaged or unfinished; or `everything`, when a checksum is no longer evidence enough."""
    with interruptible(), explaining_disk_errors(store), locked(store) as workspace:
        finish_switch(store, workspace)
        header = read_header(store)
        study = Study.stored(header.attributes, store)
        inspection = inspect(store, header)
        ledger = inspection.ledger
        ledger.forget(list(ledger.marked() if everything else inspection.bad_chunks))
        if inspection.bad_chunks:  # the audit may have chosen its paths by what was in them
            ledger.forget([(variable, index) for variable, index in ledger.marked() if variable in CHOSEN_AUDITS])
        if inspection.bad_metadata:
            ledger = lay_out(store, workspace, header.layout, header.attributes, study.inputs, ledger)
        settings = Settings(study, store, None, Site("local"), report=False, command="")
        complete(Plan(study, header.layout, header, ledger), settings, workspace, None, report)
