"""`study=STORE`: the chunks of another store that a study would only compute again."""

from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np

from rtm.noise import roots_and_level
from rtm.scheme.cell import EXACT, Cell
from rtm.store import chunks, files
from rtm.store.layout import AUDIT_ERROR, AUDITS, CHOSEN_AUDITS, Index, holds_observables
from rtm.store.place import Place
from rtm.store.reader import ChunkReader, Snapshot
from rtm.study.definition import Study
from rtm.sweep import interrupts, work
from rtm.sweep.plan import check_noise, program_for
from rtm.sweep.tasks import ROUNDS, Tasks
from rtm.sweep.work import Piece


class _CellKeys:
    """Keys made of all that decides a cell's values, path by path. Cells with equal keys are equal to the bit."""

    def __init__(self, tasks: Tasks) -> None:
        self.study = tasks.study
        self.audit = tasks.layout.audit
        self.program = program_for(self.study, self.audit)
        self.tree = self.program.horizon, self.program.noises, roots_and_level(self.study.reference_n)[0]

    def _of_cell(self, cell: Cell) -> Hashable:
        program = self.program
        steps = self.study.reference_n
        start = program.start, program.draws, program.inputs, cell.params
        if cell.scheme == EXACT:
            return start, program.exact, self.study.times
        stepper = program.steppers[cell.scheme]
        depends_on_finest = bool(stepper.sources)
        finest = depends_on_finest and (steps, program.area_terms(steps), program.pairs)
        return start, stepper, cell.n, stepper.uses_xi and cell.xi, cell.is_shifted, finest

    def of(self, piece: Piece) -> Hashable:
        against = piece.comparison and (self._of_cell(piece.comparison.reference), self.audit, self.study.times)
        if piece.cell:
            return self.tree, self._of_cell(piece.cell), against, holds_observables(piece.variable)
        mixing = tuple((*share[:2], piece.params[share.param]) for share in self.program.mixing)
        return self.tree, mixing, against


class SourceStore:
    """The store named by study=, with its cells indexed by what decides their values."""

    def __init__(self, store: Place) -> None:
        self.snapshot = Snapshot.of(store)
        _, header, self.ledger, _ = self.snapshot
        check_noise(header.attributes, store)
        self.ledger.forget(self.snapshot.absent())
        self.layout = header.layout
        tasks = Tasks(Study.stored(header.attributes, store), self.ledger)
        keys = _CellKeys(tasks)
        self.cells: dict[Hashable, list[tuple[str, Index]]] = {}
        for combination in np.ndindex(*map(len, self.layout.swept.values())):
            for variable in (each for each in self.layout.variables if each not in CHOSEN_AUDITS):
                for piece in tasks.cells(variable, combination):
                    self.cells.setdefault(keys.of(piece), []).append((piece.variable, piece.place))

    def _held(self, variable: str, cell: Index, seed: int, first: int, most: int) -> tuple[int, str, list[Index]]:
        """How many paths from `first` on a cell has without a gap, up to `most`; its variable; and their chunks."""
        seeds = self.layout.seeds_of(variable)
        size = self.layout.block_of(variable)
        end = first
        indices = []
        if seed in seeds:
            done = self.ledger.done[variable][(*cell, seeds.index(seed))]
            while end < first + most:
                block, offset = divmod(end, size)
                if block >= len(done) or done[block] <= offset:
                    break
                end = block * size + int(done[block])
                indices.append((*cell, seeds.index(seed), block))
        return min(most, end - first), variable, indices

    def reusable(self, tasks: Tasks) -> Iterator[tuple[Piece, int, str, list[Index]]]:
        """Each unfinished piece that this store can add to, with its count of paths, variable and chunks here."""
        layout = tasks.layout
        keys = _CellKeys(tasks)
        if self.layout.times % layout.times != 0:  # the source lacks some of the times that are wanted
            return
        for pieces in tasks.unfinished(ROUNDS[0]):
            interrupts.check()
            for piece in pieces:
                seed = layout.seeds_of(piece.variable)[piece.place[-2]]
                block = piece.place[-1]
                size = layout.paths_in(piece.variable, block)
                equal_cells = self.cells.get(keys.of(piece), [])
                held = [self._held(*cell, seed, block * layout.block, size) for cell in equal_cells]
                count, variable, indices = max(held, default=(0, "", []))
                if count > piece.have and (count == size or piece.variable not in AUDITS):
                    yield piece, count, variable, indices

    def copy_into(self, tasks: Tasks, context: work.RunContext) -> int:
        """Copy the reusable chunks into the run's store, but for damaged ones, and return how many were copied."""
        readers = {variable: ChunkReader(self.snapshot, variable) for variable in self.layout.variables}
        copied = 0
        for piece, count, variable, indices in self.reusable(tasks):
            with suppress(chunks.Damage):
                values = np.concatenate([readers[variable].complete(index) for index in indices])
                values = values[piece.place[-1] * context.layout.block % self.layout.block_of(variable) :][:count]
                if len(values) < count:
                    continue
                stride = 1 if variable == AUDIT_ERROR else self.layout.times // context.layout.times
                written = work.write(context, piece, values[:, ::stride])
                seconds = self.ledger.seconds[variable][indices[0]] if variable in self.ledger.seconds else np.nan
                tasks.ledger.mark(piece.variable, piece.place, seconds, written)
                copied += 1
        files.sync(*(context.store / variable for variable in context.layout.variables))
        tasks.ledger.write(context.store, context.workspace)
        return copied
