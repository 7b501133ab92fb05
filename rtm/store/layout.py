"""The shape of a store: its variables, their dimensions, and the file of each chunk."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rtm.solver.program import stored_times

DESCRIPTIONS = {
    "solution": "states of each scheme at the stored times",
    "reference": "states of the reference on the same Brownian paths",
    "reference_coarse": "the reference's scheme with fewer steps, from which the reference's own error is estimated",
    "brownian": "the Brownian motion at the stored times",
}
TIMED = "solution", "reference"
# A swept parameter with one of these names becomes the dimension param_NAME. The second line is the analysis's.
TAKEN = {
    *("scheme", "n", "seed", "path", "time", "state", "noise", "block", *DESCRIPTIONS),
    *("p", "kind", "error", "low", "high", "diverged", "paths", "rate", "predicted", "n_used", "slope", "left_out"),
    *(f"{variable}_{entry}" for variable in DESCRIPTIONS for entry in ("done", "seconds")),
}
Index = tuple[int, ...]  # of a chunk: its cell's position along each of the cell dimensions, then its block


@dataclass(frozen=True)
class Layout:
    """A chunk is one cell's states for one block of paths. It is written whole, by one task."""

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

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"swept": [[name, values] for name, values in self.swept.items()]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Layout":
        fields: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in data.items()}
        fields["swept"] = {name: tuple(values) for name, values in data["swept"]}
        return cls(**fields)

    @property
    def blocks(self) -> int:
        return -(-self.paths // self.block)

    @property
    def block_sizes(self) -> np.ndarray:
        return np.minimum(self.block, self.paths - self.block * np.arange(self.blocks))

    def paths_in(self, block: int) -> int:
        """One entry of `block_sizes`, without making the rest."""
        return min(self.block, self.paths - self.block * block)

    def axes(self, variable: str) -> dict[str, tuple[Any, ...]]:
        """The dimensions that pick a cell, with their labels."""
        before: dict[str, Any] = {"scheme": self.schemes, "n": self.n} if variable == "solution" else {}
        return before | ({} if variable == "brownian" else self.swept) | {"seed": self.seeds}

    def cells(self, variable: str) -> tuple[int, ...]:
        return tuple(map(len, self.axes(variable).values()))

    def dimensions(self, variable: str) -> tuple[str, ...]:
        return *self.axes(variable), "path", "time", "noise" if variable == "brownian" else "state"

    def chunk_shape(self, variable: str) -> tuple[int, int, int]:
        return self.block, self.times + 1, len(self.noises if variable == "brownian" else self.states)

    def chunk_bytes(self, variable: str) -> int:
        return 8 * math.prod(self.chunk_shape(variable)) + 4

    def chunk_count(self, variable: str) -> int:
        return math.prod(self.cells(variable)) * self.blocks if self.chunk_shape(variable)[2] else 0

    @property
    def chunks(self) -> int:
        return sum(map(self.chunk_count, self.variables))

    @property
    def size(self) -> int:
        return sum(self.chunk_count(variable) * self.chunk_bytes(variable) for variable in self.variables)

    def coordinates(self) -> dict[str, np.ndarray]:
        texts = {"scheme": self.schemes, "state": self.states, "noise": self.noises}
        return {
            **{name: np.array(labels, dtype=np.dtypes.StringDType()) for name, labels in texts.items()},
            **{name: np.array(values, dtype=float) for name, values in self.swept.items()},
            "n": np.array(self.n, dtype=np.int64),
            "seed": np.array(self.seeds, dtype=np.int64),
            "path": np.arange(self.paths),
            "block": np.arange(0, self.paths, self.block),
            "time": stored_times(self.horizon, self.times),
        }

    def describe(self, variable: str, index: Index) -> str:
        labels = [f"{name}={values[i]}" for (name, values), i in zip(self.axes(variable).items(), index)]
        return f"{variable}: {', '.join(labels)}, paths from {index[-1] * self.block}"


def chunk_file(variable: str, index: Index) -> str:
    return f"{variable}/c.{'.'.join(map(str, index))}.0.0"


def whole_file(array: str, rank: int) -> str:
    """The file of an array that is a single chunk."""
    return f"{array}/c{'.0' * rank}"
