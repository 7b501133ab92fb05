"""Checking a store against its checksums and against a fresh computation, and repairing it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtm.solver.program import Paths
from rtm.solver.walk import Stop
from rtm.store import chunks
from rtm.store.growth import finish_switch, lay_out
from rtm.store.inspection import Inspection, inspect
from rtm.store.layout import Index, chunk_file
from rtm.store.lock import locked
from rtm.store.metadata import read_header
from rtm.store.place import Place
from rtm.store.reader import settled_header
from rtm.study.definition import Study
from rtm.study.settings import Settings
from rtm.study.site import Site
from rtm.sweep.driver import complete
from rtm.sweep.interrupts import interruptible
from rtm.sweep.plan import Plan, check_noise, program_for
from rtm.sweep.progress import Progress
from rtm.sweep.tasks import Tasks
from rtm.sweep.work import solved

SAMPLE_TASKS, SAMPLE_PATHS = 4, 64
# Another release of SymPy may order a sum differently. That moves the last bits, and is no damage.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Verdict:
    inspection: Inspection
    recomputed: int  # chunks of which some paths were computed again
    to_rounding: int  # those that agree, but not to the bit
    different: list[tuple[str, Index]]

    @property
    def is_sound(self) -> bool:
        return not (self.inspection.bad_chunks or self.inspection.bad_metadata or self.different)


def verify(store: Place) -> Verdict:
    """Writes nothing. The sample differs from one call to the next."""
    header = settled_header(store)
    check_noise(header, store)
    study, layout, inspection = Study.stored(header.attributes, store), header.layout, inspect(store, header)
    tasks, program, random = Tasks(study, inspection.ledger), program_for(study, layout.audit), np.random.default_rng()
    sample = [
        (audit, *place)
        for audit, count in ((False, SAMPLE_TASKS), (True, 1))
        for place in random.permutation(tasks.where(audit, inspection.ledger.done.__getitem__))[:count].tolist()
    ]
    recomputed, to_rounding, different = 0, 0, []
    for audit, group, seed, block in sample:
        pieces = [p for p in tasks.pieces(audit, group, seed, block) if p.have and p[:2] not in inspection.bad_chunks]
        if not pieces:
            continue
        have = min(piece.have for piece in pieces)
        count = have if audit else min(have, SAMPLE_PATHS)
        first = int(random.integers(have - count + 1))
        paths = Paths(
            layout.seeds_of(pieces[0].variable)[seed],
            block * layout.block + first,
            count,
            study.reference_n,
            study.times,
        )
        for (variable, index, *_), fresh, _ in solved(program, layout, pieces, paths, Stop()):
            kept = chunks.read(store / chunk_file(variable, index), layout.chunk_shape(variable))[first:][:count]
            recomputed += 1
            if kept.tobytes() == fresh.tobytes():
                continue
            scale = np.median(np.abs(np.nan_to_num(fresh)), axis=(0, 1))
            if np.allclose(kept, fresh, rtol=ROUNDING, atol=ROUNDING * scale, equal_nan=True):
                to_rounding += 1
            else:
                different.append((variable, index))
    return Verdict(inspection, recomputed, to_rounding, different)


def repair(store: Path, everything: bool, report: Callable[[Progress], None]) -> None:
    """Recompute what is damaged or unfinished; or `everything`, when a checksum is no longer evidence enough."""
    with interruptible(), chunks.explaining_disk_errors(store), locked(store) as workspace:
        finish_switch(store, workspace)
        header = read_header(store)
        study, inspection = Study.stored(header.attributes, store), inspect(store, header)
        ledger = inspection.ledger
        ledger.forget(list(ledger.marked() if everything else inspection.bad_chunks))
        if inspection.bad_metadata:
            ledger = lay_out(store, workspace, header.layout, header.attributes, study.inputs, ledger)
        settings = Settings(study, store, None, Site("local"), report=False, command="")
        complete(Plan(study, header.layout, header, ledger), settings, workspace, None, report)
