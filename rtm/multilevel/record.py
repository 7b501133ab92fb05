"""All that an estimate's store holds, in memory: the problem, the statistics of each block, and the plans."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count, groupby
from pathlib import Path
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from rtm.faults import BadInput
from rtm.model.definition import described
from rtm.multilevel.moments import Moments
from rtm.multilevel.plan import Plan
from rtm.multilevel.problem import Case, Problem
from rtm.multilevel.series import REFINEMENT, Series
from rtm.solver.summing import STATISTICS
from rtm.store import chunks, estimates
from rtm.store.estimates import CHUNK_BLOCKS, SUMS
from rtm.store.metadata import ESTIMATE
from rtm.store.place import Place, without_secrets
from rtm.study.steps import MOST_STEPS
from rtm.sweep.plan import library_versions

LEVELS = [REFINEMENT**k for k in range(MOST_STEPS.bit_length()) if REFINEMENT**k <= MOST_STEPS]
COARSE_LEVELS = [0, *LEVELS]


class Chunk(NamedTuple):
    """A run of CHUNK_BLOCKS blocks of one series."""

    case: Case
    series: Series
    number: int


class Record:
    """The content of one store. Chunks are read from `place` when they are first needed."""

    def __init__(self, problem: Problem, place: Place, attributes: Mapping[str, Any] | None = None) -> None:
        """`attributes` are those that the store has now, if it exists. The problem may add cases to them."""
        self.problem, self.place = problem, place
        own: Mapping[str, Any] = {"identity": problem.identity, "cases": [], "plans": [], "blocks": 1, "budget": 0.0}
        own = attributes[ESTIMATE] if attributes else own
        self.identity, self.budget = own["identity"], own["budget"]
        stored = [Case(scheme, tuple(values), seed) for scheme, values, seed in own["cases"]]
        self.positions = {case: k for k, case in enumerate(dict.fromkeys([*stored, *problem.cases()]))}
        plans = (((stored[k], tolerance), plan) for k, tolerance, plan in own["plans"])
        self.plans = {key: Plan.from_json(plan) for key, plan in plans if key[1] in problem.tolerances}
        self.commands: list[dict[str, Any]] = list(attributes["commands"]) if attributes else []
        self.longest = own["blocks"]  # of any series
        self.damage: dict[Chunk, str] = {}  # what is wrong with each file that was there, and of no use
        self.unwritten: set[Chunk] = set()
        self._chunks: dict[Chunk, np.ndarray] = {}
        self._moments: dict[tuple[Case, Series], tuple[int, Moments]] = {}

    @classmethod
    def at(cls, place: Place) -> "Record":
        """The record of an existing store."""
        if (attributes := estimates.find_estimate(place)) is None:
            raise BadInput(f"there is no estimate at {place}; check the path, or make one with `rtm estimate`")
        return cls(Problem.stored(attributes, place), place, attributes)

    @property
    def wanted(self) -> list[tuple[Case, float]]:
        """Each case with each tolerance, in the order of a report."""
        return [(case, tolerance) for case in self.problem.cases() for tolerance in self.problem.tolerances]

    def file(self, chunk: Chunk) -> str:
        """The name of a chunk's file within the store."""
        levels = LEVELS.index(chunk.series.n), COARSE_LEVELS.index(chunk.series.coarse_n)
        return f"{SUMS}/c.{self.positions[chunk.case]}.{levels[0]}.{levels[1]}.{chunk.number}.0.0"

    def _checksums(self, chunk: Chunk, values: np.ndarray) -> list[int]:
        """One CRC-32C for each block in `values`, which are a chunk's statistics.

        It covers the block's place in the store too, so that a chunk which was copied to another's name fails it.
        """
        start = google_crc32c.value(json.dumps([self.identity, *chunk]).encode())
        rows = np.ascontiguousarray(values[..., : len(STATISTICS)], "<f8")
        return [google_crc32c.extend(start, bytes([k]) + row.tobytes()) for k, row in enumerate(rows)]

    def chunk(self, chunk: Chunk) -> np.ndarray:
        """A chunk by (block, quantity, statistic), with the checksum last. Blocks that are not there are NaN."""
        if chunk not in self._chunks:
            shape = CHUNK_BLOCKS, len(self.problem.quantities), len(STATISTICS) + 1
            self._chunks[chunk] = np.full(shape, np.nan)
            try:
                values = chunks.read(self.place / self.file(chunk), shape)
            except chunks.Damage as damage:
                if damage.problem != "missing":
                    self.damage[chunk] = damage.problem
            else:
                stored = values[:, 0, -1]
                if (np.isnan(stored) | (stored == self._checksums(chunk, values))).all():
                    self._chunks[chunk][:] = values
                else:
                    self.damage[chunk] = "misplaced (it is not the chunk that belongs there)"
        return self._chunks[chunk]

    def blocks(self, case: Case, series: Series, blocks: int) -> np.ndarray:
        """The first blocks of a series, as `chunk` gives them."""
        numbers = range(-(-blocks // CHUNK_BLOCKS))
        return np.concatenate([self.chunk(Chunk(case, series, number)) for number in numbers])[:blocks]

    def missing(self, case: Case, series: Series, blocks: int) -> list[int]:
        """The numbers, below `blocks`, of the blocks of this series that the store does not hold yet."""
        return np.flatnonzero(np.isnan(self.blocks(case, series, blocks)[:, 0, -1])).tolist()

    def unbroken(self, case: Case, series: Series) -> int:
        """How many blocks of a series are done, up to the first that is not."""
        return next(gaps[0] for k in count(1) if (gaps := self.missing(case, series, k * CHUNK_BLOCKS)))

    def add(self, case: Case, series: Series, numbers: list[int], statistics: np.ndarray) -> None:
        """Take in the statistics of some blocks, which are by (block, quantity, statistic)."""
        for number, block in zip(numbers, statistics):
            chunk = Chunk(case, series, number // CHUNK_BLOCKS)
            row = self.chunk(chunk)[number % CHUNK_BLOCKS]
            row[:, :-1], row[:, -1] = block, 0  # the checksum is made when it is written
            self.unwritten.add(chunk)
            self.longest = max(self.longest, number + 1)

    def forget(self, chunk: Chunk) -> None:
        self.chunk(chunk)[:] = np.nan
        self.unwritten.add(chunk)

    def borrow(self, other: "Record", case: Case, series: Series, blocks: int) -> None:
        """Take from another store whatever it has of a series' first blocks, and this one lacks."""
        if case in other.positions:
            theirs = other.blocks(case, series, blocks)
            numbers = [k for k in self.missing(case, series, blocks) if not np.isnan(theirs[k, 0, -1])]
            self.add(case, series, numbers, theirs[numbers, :, :-1])

    def _needed(self) -> list[tuple[Case, Series, int]]:
        """Each series that some plan uses, with the number of blocks."""
        return sorted({(case, *each) for (case, _), plan in self.plans.items() for each in plan.blocks.items()})

    def lacking(self) -> Iterator[tuple[Chunk, str]]:
        """Yield each chunk that lacks a block of some plan, with what is wrong with its file."""
        found: set[Chunk] = set()
        for case, series, blocks in self._needed():
            gaps = groupby(self.missing(case, series, blocks), lambda block: block // CHUNK_BLOCKS)
            for chunk in {Chunk(case, series, number) for number, _ in gaps} - found:
                found.add(chunk)
                is_there = (self.place / self.file(chunk)).is_file()
                yield chunk, self.damage.get(chunk, "stale (it lacks some blocks)" if is_there else "missing")

    def check_whole(self) -> None:
        """Raise Damage unless every block of every plan is there."""
        for chunk, problem in self.lacking():
            raise chunks.Damage(self.place / self.file(chunk), problem)

    @property
    def is_finished(self) -> bool:
        plans = (self.plans.get(key) for key in self.wanted)
        return all(plan and plan.is_final for plan in plans) and not any(self.lacking())

    def moments(self, case: Case, plan: Plan) -> dict[Series, Moments]:
        """The moments of each series of a plan, all of whose blocks must be there."""
        for series, blocks in plan.blocks.items():
            if self._moments.get((case, series), (0,))[0] != blocks:
                self._moments[case, series] = blocks, Moments.of(self.blocks(case, series, blocks)[..., :-1])
        return {series: self._moments[case, series][1] for series in plan.blocks}

    def note_run(self, command: str, budget: float) -> None:
        self.budget = budget
        self.commands.append({"command": without_secrets(command), "versions": library_versions()})

    def metadata(self) -> dict[str, bytes]:
        """Every file of the store but the chunks of its sums."""
        problem, cases = self.problem, list(self.positions)
        plans = [
            [self.positions[key[0]], key[1], self.plans[key].to_json()] for key in self.wanted if key in self.plans
        ]
        attributes = {
            "noise_version": problem.study.noise_version,
            "model": described(problem.study.model),
            "settings": problem.settings(),
            ESTIMATE: {
                "identity": self.identity,
                "cases": cases,
                "blocks": self.longest,
                "budget": self.budget,
                "plans": plans,
            },
            "versions": self.commands[0]["versions"],
            "commands": self.commands,
        }
        text = np.dtypes.StringDType()
        coordinates: dict[str, tuple[list[str], np.ndarray]] = {
            "case": (["case"], np.arange(len(cases))),
            "n": (["n"], np.array(LEVELS)),
            "coarse_n": (["coarse_n"], np.array(COARSE_LEVELS)),
            "quantity": (["quantity"], np.array(problem.quantities, text)),
            "statistic": (["statistic"], np.array([*STATISTICS, "checksum"], text)),
            "scheme": (["case"], np.array([case.scheme for case in cases], text)),
            "seed": (["case"], np.array([case.seed for case in cases])),
        }
        if problem.study.swept:
            coordinates["parameter"] = ["parameter"], np.array(list(problem.point(cases[0]).swept), text)
            coordinates["swept"] = ["case", "parameter"], np.array([case.values for case in cases])
        return estimates.metadata_files(attributes, coordinates, self.longest, problem.study.inputs)

    def encoded(self, chunk: Chunk) -> bytes:
        """The content of a chunk's file."""
        values = self.chunk(chunk)
        values[..., -1] = np.where(np.isnan(values[..., -1]), np.nan, np.array(self._checksums(chunk, values))[:, None])
        return chunks.encode(values)

    def stored_chunks(self) -> list[Chunk]:
        """The chunks that have a file, whether or not a plan uses them. A remote store is asked only for the latter."""
        if not isinstance(self.place, Path):
            used = {
                Chunk(case, series, block // CHUNK_BLOCKS)
                for case, series, blocks in self._needed()
                for block in range(0, blocks, CHUNK_BLOCKS)
            }
            return sorted(used)
        cases, found = list(self.positions), []
        for file in (self.place / SUMS).glob("c.*"):
            with suppress(ValueError, IndexError):  # a file that is not rtm's
                case, fine, coarse, number = map(int, file.name.split(".")[1:-2])
                found.append(Chunk(cases[case], Series(LEVELS[fine], COARSE_LEVELS[coarse]), number))
        return sorted(found)

    def damaged(self) -> dict[Chunk, str]:
        """What is wrong with each chunk that cannot be read, or that lacks a block of some plan."""
        for chunk in self.stored_chunks():
            self.chunk(chunk)
        return dict(self.lacking()) | self.damage

    def files(self) -> Iterator[tuple[str, bytes]]:
        """Yield the name and content of each file, for a zip. Raises Damage if a chunk is not sound."""
        for chunk, problem in self.damaged().items():
            raise chunks.Damage(self.place / self.file(chunk), problem)
        yield from self.metadata().items()
        yield from ((self.file(chunk), self.encoded(chunk)) for chunk in self.stored_chunks())

    def write(self, workspace: Path) -> None:
        """Bring the store up to date, or make it. It must be locked."""
        assert isinstance(self.place, Path)
        if estimates.find_estimate(self.place) is None:
            estimates.create(self.place, workspace, self.metadata())
        sums = {self.file(chunk): self.encoded(chunk) for chunk in self.unwritten}
        estimates.update(self.place, workspace, sums | self.metadata())
        self.unwritten.clear()


def lender(place: Place | None, record: Record) -> Record | None:
    """The record of the store at `place`, if its blocks can serve this one."""
    with suppress(BadInput):
        other = Record.at(place) if place else None
        if other and other.problem.identity == record.problem.identity:
            theirs, ours = other.problem.study, record.problem.study
            same_texts = all(
                rule.fields == ours.stepped.get(label, rule).fields for label, rule in theirs.stepped.items()
            )
            return other if same_texts and list(theirs.swept) == list(ours.swept) else None
    return None
