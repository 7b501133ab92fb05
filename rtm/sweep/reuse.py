"""`study=STORE`: the chunks of another store that a study would only compute again."""

from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np

from rtm.noise import roots_and_level
from rtm.scheme.cell import EXACT, Cell
from rtm.store import chunks, files
from rtm.store.layout import AUDIT_ERROR, AUDITS, Index
from rtm.store.place import Place
from rtm.store.reader import ChunkReader, Snapshot
from rtm.study.definition import Study
from rtm.sweep import interrupts, work
from rtm.sweep.plan import check_noise, program_for
from rtm.sweep.tasks import Tasks
from rtm.sweep.work import Piece


class _Recipes:
    """All that decides a cell's values, path by path. Cells with equal recipes are equal to the bit."""

    def __init__(self, tasks: Tasks) -> None:
        self.study, self.audit = tasks.study, tasks.layout.audit
        self.program = program_for(self.study, self.audit)
        self.tree = self.program.horizon, self.program.noises, roots_and_level(self.study.reference_n)[0]

    def _of_cell(self, cell: Cell) -> Hashable:
        program, steps = self.program, self.study.reference_n
        start = program.start, program.draws, program.inputs, cell.params
        if cell.scheme == EXACT:
            return start, program.exact, self.study.times
        stepper = program.steppers[cell.scheme]
        finest = (stepper.walks_finest or stepper.needs_partials) and (steps, program.area_terms(steps), program.pairs)
        return start, stepper, cell.n, stepper.uses_xi and cell.xi, finest

    def of(self, piece: Piece) -> Hashable:
        against = piece.comparison and (self._of_cell(piece.comparison.reference), self.audit, self.study.times)
        mixing = tuple((*share[:2], piece.params[share.param]) for share in self.program.mixing if not piece.cell)
        return self.tree, self._of_cell(piece.cell) if piece.cell else mixing, against


class SourceStore:
    def __init__(self, store: Place) -> None:
        self.snapshot = Snapshot.of(store)
        _, header, self.ledger, _ = self.snapshot
        check_noise(header, store)
        self.ledger.forget(self.snapshot.absent())
        self.layout, tasks = header.layout, Tasks(Study.stored(header.attributes, store), self.ledger)
        recipes = _Recipes(tasks)
        self.cells: dict[Hashable, list[tuple[str, Index]]] = {}
        for combination in np.ndindex(*map(len, self.layout.swept.values())):
            for piece in (piece for variable in self.layout.variables for piece in tasks.cells(variable, combination)):
                self.cells.setdefault(recipes.of(piece), []).append((piece.variable, piece.place))

    def _held(self, variable: str, cell: Index, seed: int, first: int, most: int) -> tuple[int, str, list[Index]]:
        """How many paths from `first` on a cell has without a gap, and in which chunks."""
        seeds, size = self.layout.seeds_of(variable), self.layout.block_of(variable)
        end, indices = first, []
        if seed in seeds:
            done = self.ledger.done[variable][(*cell, seeds.index(seed))]
            while end < first + most and (block := end // size) < len(done) and done[block] > end % size:
                end = block * size + int(done[block])
                indices.append((*cell, seeds.index(seed), block))
        return min(most, end - first), variable, indices

    def offers(self, tasks: Tasks) -> Iterator[tuple[Piece, int, str, list[Index]]]:
        """Each unfinished piece that it can add to, with the count of paths and the chunks that hold them."""
        layout, recipes = tasks.layout, _Recipes(tasks)
        for pieces in tasks if self.layout.times % layout.times == 0 else ():
            interrupts.check()
            for piece in pieces:
                seed, block = layout.seeds_of(piece.variable)[piece.place[-2]], piece.place[-1]
                wanted = seed, block * layout.block, layout.paths_in(piece.variable, block)
                held = [self._held(*cell, *wanted) for cell in self.cells.get(recipes.of(piece), [])]
                count, variable, indices = max(held, default=(0, "", []))
                if count > piece.have and (count == wanted[2] or piece.variable not in AUDITS):
                    yield piece, count, variable, indices

    def give(self, tasks: Tasks, context: work.RunContext) -> int:
        """Copy what it offers, but for damaged chunks, and return how many were copied."""
        readers, copied = {variable: ChunkReader(self.snapshot, variable) for variable in self.layout.variables}, 0
        for piece, count, variable, indices in self.offers(tasks):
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
