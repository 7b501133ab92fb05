"""The shape of a store: its variables, their dimensions, and the file of each chunk."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import google_crc32c
import numpy as np

from rtm.noise import stored_times

# The audit's names have a hyphen, so that no parameter can have one of them.
AUDIT_REFERENCE, AUDIT_ERROR, AUDIT_CHOICE, AUDIT_CHOSEN = (
    "audit-reference",
    "audit-error",
    "audit-choice",
    "audit-chosen",
)
# If the model has observables, each variable of states has a companion for them, with the same cells and paths.
OBSERVED = {
    "solution": "observed",
    "reference": "reference_observed",
    "reference_coarse": "reference_coarse-observed",
    AUDIT_REFERENCE: "audit-reference-observed",
    AUDIT_CHOSEN: "audit-chosen-observed",
}
_STATES_OF = {companion: variable for variable, companion in OBSERVED.items()}
FIXED_AUDITS = AUDIT_REFERENCE, AUDIT_ERROR, OBSERVED[AUDIT_REFERENCE]  # on the same paths in every study
CHOSEN_AUDITS = AUDIT_CHOICE, AUDIT_CHOSEN, OBSERVED[AUDIT_CHOSEN]  # on paths that are chosen from the study's
AUDITS = *FIXED_AUDITS, *CHOSEN_AUDITS
CHOICE_FIELDS = "seed position", "path", "weight"
AUDIT_SEED = -1  # the seed position of the fixed paths, whose seed the study need not have
MEASURES = "peak", "peak time", "largest", "untamed peak", "untamed largest"
NORM = "(norm)"
DESCRIPTIONS = {
    "solution": "states of each scheme at the stored times",
    "reference": "states of the reference on the same Brownian paths",
    "reference_coarse": "the reference's scheme with fewer steps, from which the reference's own error is estimated",
    "brownian": "the Brownian motion at the stored times",
    AUDIT_REFERENCE: "the reference's scheme and its witness, on the reference's grid and its halvings",
    AUDIT_ERROR: "each cell's error on the audit's paths, as ever finer grids of times see it",
    AUDIT_CHOICE: "which paths the audit has, and how many of the study's each stands for",
    AUDIT_CHOSEN: "as audit-reference, on the paths of the study that matter most",
}
INPUT = "the values of one of the model's inputs"
TIMED = "solution", "reference"  # the variables whose processor time is recorded
# A swept parameter with one of these names becomes the dimension param_NAME. The second line is the analysis's.
TAKEN = {
    *("scheme", "n", "seed", "path", "time", "state", "noise", "block", *DESCRIPTIONS),
    *("p", "kind", "error", "low", "high", "diverged", "paths", "rate", "predicted", "n_used", "slope", "left_out"),
    *(f"{variable}_{entry}" for variable in DESCRIPTIONS for entry in ("done", "seconds")),
}
# These are taken only in a model with observables, since older stores may have a parameter of such a name.
TAKEN_WITH_OBSERVABLES = {"observable", *(f"{variable}{ending}" for variable in _STATES_OF for ending in ("", "_done"))}
DESCRIPTIONS |= {companion: f"the observables on the paths of {variable}" for variable, companion in OBSERVED.items()}
Index = tuple[int, ...]  # of a chunk: its cell's position along each of the cell dimensions, then its block


def of_states(variable: str) -> str:
    """The variable whose observables this one holds; for any other, itself."""
    return _STATES_OF.get(variable, variable)


def holds_observables(variable: str) -> bool:
    return variable in _STATES_OF


@dataclass(frozen=True)
class Audit:
    """Further work on the first paths of one seed, which are one block. docs/store.md gives its arrays."""

    seed: int
    paths: int
    schemes: tuple[str, ...]  # the reference's, then the witness; none beside a closed form
    n: tuple[int, ...]  # the reference's steps, then its halvings
    grids: tuple[int, ...]  # 1, `times`, and its multiples up to the reference's steps
    dense: int  # about how many times it looks at
    by_state: bool = True  # or else it keeps only the norm of an error


@dataclass(frozen=True)
class Layout:
    """All that fixes a store's arrays and their chunks.

    A chunk is one cell's states for one block of paths. It is written whole, by one task.
    """

    identity: str  # a digest of the settings that give the values their meaning
    schemes: tuple[str, ...]
    n: tuple[int, ...]
    swept: dict[str, tuple[float, ...]]
    seeds: tuple[int, ...]
    paths: int
    block: int
    times: int
    horizon: float
    states: tuple[str, ...]
    noises: tuple[str, ...]
    variables: tuple[str, ...]
    audit: Audit | None = None
    inputs: dict[str, int] | None = None  # the rows of each table
    sweeps_noise: bool | None = None  # whether the Brownian motion varies: a swept parameter sets its correlation
    chosen: int | None = None  # the audit's samples of the study's own paths; each is as large as the fixed one
    observables: tuple[str, ...] | None = None
    # From format 5 on. A store that lacks nothing else is not laid out again for them, so they are not compared.
    has_checksums: bool | None = field(default=None, compare=False)

    def to_json(self) -> dict[str, Any]:
        fields = {key: value for key, value in asdict(self).items() if value is not None}
        return fields | {"swept": [[name, values] for name, values in self.swept.items()]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Layout":
        def frozen(fields: Mapping[str, Any]) -> dict[str, Any]:
            return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}

        fields = frozen(data)
        fields["swept"] = {name: tuple(values) for name, values in data["swept"]}
        fields["audit"] = Audit(**frozen(data["audit"])) if "audit" in data else None
        return cls(**fields)

    @property
    def blocks(self) -> int:
        return -(-self.paths // self.block)

    @property
    def block_sizes(self) -> np.ndarray:
        return np.minimum(self.block, self.paths - self.block * np.arange(self.blocks))

    def keeps_values_of(self, old: "Layout", variable: str) -> bool:
        """Whether a variable's values under the `old` layout still hold under this one, which extends it.

        The choice of paths follows from all the study's paths, and from each scheme at its largest n.
        """
        if variable in CHOSEN_AUDITS:
            now, before = ((each.schemes, max(each.n), each.seeds, each.paths, each.chosen) for each in (self, old))
            if now != before:
                return False
        return variable not in AUDITS or self.audit == old.audit

    def seeds_of(self, variable: str) -> tuple[int, ...]:
        """The labels of a variable's last cell dimension. They are seeds, except that `audit-chosen` has samples."""
        if of_states(variable) == AUDIT_CHOSEN:
            return tuple(range(1, 1 + (self.chosen or 0)))
        return (self.audit.seed,) if self.audit and variable in AUDITS else self.seeds

    def sizes(self, variable: str) -> np.ndarray:
        """The paths in each of a variable's blocks."""
        return np.array([self.block_of(variable)]) if variable in AUDITS else self.block_sizes

    def block_of(self, variable: str) -> int:
        """The number of paths in a full block of this variable."""
        return self.audit.paths if self.audit and variable in AUDITS else self.block

    def paths_in(self, variable: str, block: int) -> int:
        """The number of paths in one block: an entry of `sizes`, without making the rest."""
        return self.block_of(variable) if variable in AUDITS else min(self.block, self.paths - self.block * block)

    def axes(self, variable: str) -> dict[str, tuple[Any, ...]]:
        """The dimensions that pick a cell, with their labels."""
        variable = of_states(variable)
        axes: dict[str, Any] = {}
        if variable in ("solution", AUDIT_ERROR):
            axes = {"scheme": self.schemes, "n": self.n}
        elif self.audit and variable in (AUDIT_REFERENCE, AUDIT_CHOSEN):
            axes = {"audit-scheme": self.audit.schemes, "audit-n": self.audit.n}
        if variable != "brownian" or self.sweeps_noise:
            axes |= self.swept
        last = "audit-seed" if variable in AUDITS else "seed"
        axes["audit-chosen-sample" if variable == AUDIT_CHOSEN else last] = self.seeds_of(variable)
        return axes

    def cells(self, variable: str) -> tuple[int, ...]:
        """The length of each of a variable's `axes`."""
        return tuple(map(len, self.axes(variable).values()))

    def _path_dimensions(self, variable: str) -> dict[str, int]:
        """The dimensions of one path's values."""
        if self.audit and variable == AUDIT_ERROR:
            return {
                "audit-grid": len(self.audit.grids),
                "audit-measure": len(MEASURES),
                "audit-part": 1 + len(self.states) if self.audit.by_state else 1,
            }
        if self.chosen and variable == AUDIT_CHOICE:
            return {"audit-sample": 1 + self.chosen, "audit-field": len(CHOICE_FIELDS)}
        if holds_observables(variable):
            return {"time": self.times + 1, "observable": len(self.observables or ())}
        last = {"noise": len(self.noises)} if variable == "brownian" else {"state": len(self.states)}
        return {"time": self.times + 1} | last

    def dimensions(self, variable: str) -> tuple[str, ...]:
        return *self.axes(variable), "audit-path" if variable in AUDITS else "path", *self._path_dimensions(variable)

    def ledger_dimensions(self, variable: str) -> tuple[str, ...]:
        return *self.axes(variable), "audit-block" if variable in AUDITS else "block"

    def ledger_shape(self, variable: str) -> tuple[int, ...]:
        return *self.cells(variable), 1 if variable in AUDITS else self.blocks

    def chunk_shape(self, variable: str) -> tuple[int, ...]:
        return self.block_of(variable), *self._path_dimensions(variable).values()

    def chunk_bytes(self, variable: str) -> int:
        """The size of a chunk's file: its doubles and its checksum."""
        return 8 * math.prod(self.chunk_shape(variable)) + 4

    def chunk_count(self, variable: str) -> int:
        """The number of a variable's chunk files; 0 for the Brownian motion of a model without noise."""
        return math.prod(self.ledger_shape(variable)) if self.chunk_shape(variable)[2] else 0

    @property
    def chunks(self) -> int:
        return sum(map(self.chunk_count, self.variables))

    @property
    def size(self) -> int:
        """The bytes of the finished store's chunks and tables."""
        tables = 16 * sum((self.inputs or {}).values())
        return tables + sum(self.chunk_count(variable) * self.chunk_bytes(variable) for variable in self.variables)

    def coordinates(self) -> dict[str, np.ndarray]:
        texts = {"scheme": self.schemes, "state": self.states, "noise": self.noises}
        counts: dict[str, Any] = {"n": self.n, "seed": self.seeds}
        if self.observables:
            texts["observable"] = self.observables
        if self.audit:
            parts = (NORM, *self.states) if self.audit.by_state else (NORM,)
            texts |= {"audit-measure": MEASURES, "audit-part": parts}
            counts |= {"audit-seed": [self.audit.seed], "audit-grid": self.audit.grids}
            counts |= {"audit-path": range(self.audit.paths), "audit-block": [0]}
        if self.audit and self.audit.schemes:
            texts["audit-scheme"] = self.audit.schemes
            counts["audit-n"] = self.audit.n
        if self.chosen:
            texts["audit-field"] = CHOICE_FIELDS
            counts |= {"audit-sample": range(1 + self.chosen), "audit-chosen-sample": self.seeds_of(AUDIT_CHOSEN)}
        return {
            **{name: np.array(labels, dtype=np.dtypes.StringDType()) for name, labels in texts.items()},
            **{name: np.array(values, dtype=float) for name, values in self.swept.items()},
            **{name: np.array(values, dtype=np.int64) for name, values in counts.items()},
            "path": np.arange(self.paths),
            "block": np.arange(0, self.paths, self.block),
            "time": stored_times(self.horizon, self.times),
        }

    def stand_ins(self) -> dict[str, str]:
        """The array's name for each swept dimension whose own would clash on a file system that ignores case."""
        arrays = "scheme", "n", "seed", "path", "time", "state", "noise", "block"
        variables = DESCRIPTIONS.keys() - _STATES_OF.keys()
        taken = {*arrays, *(f"{v}{ending}" for v in variables for ending in ("", "_done", "_seconds"))}
        taken |= TAKEN_WITH_OBSERVABLES if self.observables else set()
        names = {}
        for dimension in self.swept:
            name = dimension
            while name.casefold() in taken:
                name = names[dimension] = f"label-{name}"
            taken.add(name.casefold())
        return names

    def crc_of_place(self, variable: str, index: Index) -> int:
        """A checksum of where a chunk belongs, by its labels, so that it stays the same when the chunk moves."""
        labels = [values[i] for values, i in zip(self.axes(variable).values(), index)]
        return google_crc32c.value(json.dumps([self.identity, variable, *labels, index[-1] * self.block]).encode())

    def describe(self, variable: str, index: Index) -> str:
        """A chunk's variable, labels and first path, for a message."""
        labels = [f"{name}={values[i]}" for (name, values), i in zip(self.axes(variable).items(), index)]
        return f"{variable}: {', '.join(labels)}, paths from {index[-1] * self.block}"


def chunk_file(variable: str, index: Index) -> str:
    """The path of a chunk's file within the store."""
    within_path = ".0.0.0" if variable == AUDIT_ERROR else ".0.0"  # a chunk spans each dimension of a path's values
    return f"{variable}/c.{'.'.join(map(str, index))}{within_path}"


def checksum_array(variable: str) -> str:
    """The name of the array of a variable's checksums. It has a hyphen, so that no parameter can have it."""
    return f"checksum-{variable}"


def input_arrays(name: str) -> tuple[str, str]:
    """The names of a table's two arrays: its times, which are a coordinate, and its values."""
    return f"input-{name}-time", f"input-{name}"


def whole_file(array: str, rank: int) -> str:
    """The file of an array that is a single chunk."""
    return f"{array}/c{'.0' * rank}"
