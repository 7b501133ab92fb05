"""A dataset as the analysis sees it: its labels, which of its paths are complete, and its audit."""

from collections.abc import Container, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from rtm.analysis import SPLITS
from rtm.analysis.blocks import Blocks
from rtm.analysis.spans import Key
from rtm.expression.table import Table
from rtm.faults import BadInput
from rtm.model.definition import Model
from rtm.store.inputs import checked
from rtm.store.layout import AUDIT_CHOICE, AUDIT_ERROR, AUDITS, FIXED_AUDITS, NORM, OBSERVED, Layout, input_arrays
from rtm.store.metadata import check_version
from rtm.study.definition import Point, Study

MOST_NAMED = 4  # states that a title or a warning lists by name


def _at(ledger: Any, index: tuple[int, ...]) -> np.ndarray:
    """One parameter combination of an array that ends in (parameters..., seed, block)."""
    return ledger[..., *index, :, :]


def _inputs(dataset: xr.Dataset) -> dict[str, Table]:
    """The tables of the model's inputs, read from the dataset and checked."""
    found = {}
    for name, described in dataset.attrs["model"].get("inputs", {}).items():
        arrays = input_arrays(name)
        if any(array not in dataset.variables or dataset[array].size != described["rows"] for array in arrays):
            raise BadInput(
                f"this dataset lacks part of '{arrays[1]}', an input of its model; keep that in the selection"
            )
        found[name] = checked(name, described, [dataset[array].values for array in arrays], "this dataset")
    return found


class View:
    """A study's dataset, or any selection from it, with its dimensions, n, times and states in the store's order."""

    whole: "View | None" = None  # the view that this one is made from, if it is an ExtendedView

    def __init__(self, dataset: xr.Dataset) -> None:
        if not isinstance(dataset, xr.Dataset) or not {"solution", "reference"} <= set(dataset.variables):
            raise BadInput("expected a Dataset from rtm.run or rtm.open_study, with its solution and reference")
        check_version(dataset.attrs, "this dataset")
        self.layout = Layout.from_json(dataset.attrs["layout"])
        labels = {d: dataset[array].variable for d, array in self.layout.stand_ins().items() if array in dataset}
        self.dataset = dataset = dataset.assign_coords(labels)
        self.study = Study.stored(dataset.attrs, _inputs(dataset))
        for dimension in self.layout.dimensions("solution"):
            if dimension not in dataset.coords or not dataset[dimension].size:
                raise BadInput(f"this dataset has no values of '{dimension}'; select with .sel, and without drop=True")
        places = {state: i for i, state in enumerate(self.layout.states)}
        for dimension, rank in ("n", float), ("time", float), ("state", places.__getitem__):
            order = np.argsort([rank(label) for label in self.labels(dimension)], kind="stable")  # type: ignore[operator]
            if (np.diff(order) < 0).any():
                self.dataset = self.dataset.isel({dimension: order})
        self.schemes, self.n = [str(name) for name in self.labels("scheme")], self.labels("n")
        self._blocks: dict[str, Blocks] = {}
        self.shape = tuple(len(self.labels(dimension)) for dimension in self.layout.swept)

    def labels(self, dimension: str) -> np.ndarray:
        """The values along a dimension, as an array even if a selection has left only one."""
        return np.atleast_1d(self.dataset.variables[dimension].values)

    @cached_property
    def selected(self) -> Study:
        """The least study that holds this dataset."""
        study, swept = self.study, {name: self.labels(name).tolist() for name in self.layout.swept}
        params = {name: swept[dimension] for dimension, name in study.dimensions.items() if name}
        return replace(
            study,
            model=Model(study.model, params=params),
            rules=tuple(rule for rule in study.rules if rule.label in self.schemes),
            n=tuple(self.n.tolist()),
            seeds=tuple(sorted(self.labels("seed").tolist())),
            paths=int(self.labels("path").max()) + 1,
            xi=swept["xi"] if isinstance(study.xi, list) else study.xi,
        )

    @property
    def splits(self) -> tuple[str, ...]:
        """The dimensions by which this dataset's errors can be split."""
        has_observables = {"observed", "reference_observed", "observable"} <= self.dataset.variables.keys()
        return tuple(each for each in SPLITS if each != "observable" or has_observables)

    def point(self, index: tuple[int, ...]) -> Point:
        """The parameter combination at these positions along the swept dimensions."""
        return self.study.point(tuple(self.labels(dimension)[i] for dimension, i in zip(self.layout.swept, index)))

    def _ordered(self, name: str, dimensions: Sequence[str]) -> Any:
        """A variable's data with these dimensions, in this order. One that a selection dropped gets length 1."""
        array = self.dataset.variables[name]
        if array.dims == tuple(dimensions):
            return array.data
        dropped = [d for d in dimensions if d not in array.dims]
        return array.set_dims([*dropped, *array.dims]).transpose(*dimensions).data

    @cached_property
    def paths(self) -> dict[str, Blocks]:
        """Access to the paths of the solution and of each reference, by the variable's name."""
        return {v: self.blocks(v) for v in ("solution", "reference", "reference_coarse") if v in self.dataset}

    def blocks(self, variable: str) -> Blocks:
        """Access to the paths of any variable that the dataset has."""
        if variable not in self._blocks:
            inner = len(self.layout.chunk_shape(variable)) - 1
            self._blocks[variable] = Blocks(self._ordered(variable, self.layout.dimensions(variable)), inner)
        return self._blocks[variable]

    def values(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> dict[Any, Any]:
        """What the model's expressions need, at time t and values x[..., column]. A state that is left out is NaN."""
        equation = self.study.equation
        if not self.has_all_states:
            selected, x = x, np.full((*x.shape[:-1], equation.size), np.nan)
            x[..., self.state_places] = selected
        return equation.values(params, t, x)

    def columns_of(self, symbols: Container[Any]) -> np.ndarray:
        """Whether each column of the paths belongs to one of these symbols."""
        equation = self.study.equation
        by_state = np.repeat([x in symbols for x in equation.x], [rows.count or 1 for rows in equation.state_rows])
        return by_state[self.state_places]

    def cell(self, key: Key, index: tuple[int, ...], seed: int) -> tuple[Blocks, tuple[int, ...]]:
        """The variable that holds a cell's paths, and the cell's position in it."""
        if isinstance(key, str):
            return self.paths[key], (*index, seed)
        return self.paths["solution"], (*key, *index, seed)

    @cached_property
    def _ledger(self) -> dict[str, np.ndarray]:
        variables = [*self.paths, *(OBSERVED[v] for v in self.paths if self.layout.observables)]
        names = [(v, f"{v}_{entry}") for v in variables for entry in ("done", "seconds")]
        return {n: np.asarray(self._ordered(n, [*self.layout.axes(v), "block"])) for v, n in names if n in self.dataset}

    def _done(self, variable: str, index: tuple[int, ...]) -> np.ndarray:
        """The number of complete paths: by (scheme, n, seed, block) for the solution, and by (seed, block) for a
        reference.
        """
        shape = *self.paths[variable].shape[:-3], self.layout.blocks
        done = self._ledger.get(f"{variable}_done", np.broadcast_to(self.layout.block_sizes, shape))
        if self.layout.observables:
            done = np.minimum(done, self._ledger.get(f"{OBSERVED[variable]}_done", done))
        return _at(done, index)

    def seconds(self, index: tuple[int, ...]) -> np.ndarray:
        """The seconds that one path took, by (scheme, n).

        It is the median over blocks, so that a moment's disturbance does not count.
        """
        if "solution_seconds" not in self._ledger:
            return np.full((len(self.schemes), len(self.n)), np.nan)
        seconds = _at(self._ledger["solution_seconds"], index)
        return np.ma.median(np.ma.masked_invalid(seconds.reshape(*seconds.shape[:2], -1)), axis=2).filled(np.nan)

    def coverage(self, index: tuple[int, ...]) -> tuple[list[Key], np.ndarray]:
        """The cells that have begun, and by (seed, block) how many paths are complete in all of them."""
        solution, common = self._done("solution", index), self._done("reference", index)
        begun = np.minimum(solution, common).any(axis=(2, 3))
        keys: list[Key] = [(int(i), int(j)) for i, j in np.argwhere(begun)]
        common = np.minimum(common, solution[begun].min(axis=0, initial=self.layout.block))
        if "reference_coarse" in self.paths and (self._done("reference_coarse", index) >= common).all():
            keys.insert(0, "reference_coarse")
        return [*keys, "reference"], common * begun.any()

    def complete(self, counts: np.ndarray) -> np.ndarray:
        """Whether each of the dataset's paths is among the first counts[block] of its block."""
        path = self.labels("path")
        return path % self.layout.block < counts[path // self.layout.block]

    @cached_property
    def has_all_states(self) -> bool:
        return tuple(self.labels("state")) == self.study.model.states

    @cached_property
    def has_all_times(self) -> bool:
        return len(self.labels("time")) == self.study.times + 1

    @cached_property
    def selection(self) -> str:
        """What a title must add, if states or times are left out."""
        states, times = self.labels("state").tolist(), self.labels("time")
        text = ""
        if not self.has_all_states:
            named = ", ".join(states) if len(states) <= MOST_NAMED else f"{len(states)} of the states"
            text += f", in {named}"
        if self.has_all_times:
            return text
        if len(times) == 1:
            return f"{text}, at t = {times[0]:.6g}"
        return f"{text}, for {len(times)} times from {times[0]:.6g} to {times[-1]:.6g}"

    @cached_property
    def state_places(self) -> np.ndarray:
        """The positions of the selected states among the model's."""
        return np.flatnonzero(np.isin(self.layout.states, self.labels("state").tolist()))

    @property
    def suits_audit_errors(self) -> bool:
        """Whether the audit's errors apply to this selection. They are of all the times, and in a large model of all
        the states together.
        """
        keeps_only_the_norm = self.layout.audit is not None and not self.layout.audit.by_state
        return self.has_all_times and (self.has_all_states or not keeps_only_the_norm)

    def is_auditing(self, index: tuple[int, ...], variables: Sequence[str] = AUDITS) -> bool:
        """Whether the store has one of these arrays of the audit, unfinished at this combination."""
        names = [(v, f"{v}_done") for v in variables if v in self.layout.variables and f"{v}_done" in self.dataset]
        dones = (_at(self._ordered(done, self.layout.ledger_dimensions(v)), index) for v, done in names)
        return not all(np.asarray(done).all() for done in dones)

    def audit(self, variable: str, index: tuple[int, ...]) -> np.ndarray | None:
        """An array of the audit at one combination; None if it is not there, whole.

        It has no dimension for its seed, and the samples of `audit-chosen` follow each other along the paths.
        The errors are of the selected states. The norm of only some is made up from theirs.
        """
        layout, done = self.layout, f"{variable}_done"
        if not (layout.audit and variable in self.dataset and done in self.dataset):
            return None
        if self.is_auditing(index, FIXED_AUDITS if variable in FIXED_AUDITS else AUDITS):
            return None
        blocks = self.blocks(variable)
        paths = np.arange(blocks.shape[-blocks.inner - 1])
        cells = () if variable == AUDIT_CHOICE else blocks.shape[:2]
        samples = range(blocks.shape[-blocks.inner - 2])
        values = np.array([blocks.paths((*cell, *index, k), paths) for cell in np.ndindex(cells) for k in samples])
        values = values.reshape(*cells, -1, *blocks.shape[-blocks.inner :])
        if variable == AUDIT_CHOICE:
            return None if np.isnan(values).any() else values
        if variable != AUDIT_ERROR:
            unread = self.labels("time")[0] == 0 and np.isnan(values[..., 0, :]).any()  # start values are finite
            return None if unread else values
        if np.isnan(values).any():
            return None
        if not self.has_all_states:
            parts = [self.labels("audit-part").tolist().index(part) for part in (NORM, *self.labels("state"))]
            values = values[..., parts]
            values[..., 0] = np.hypot.reduce(values[..., 1:], axis=-1)
            values[..., 1, 0] = values[..., 1, 1]  # the measure "peak time" is no size: take the first state's
        return values

    def sample(self, index: tuple[int, ...], cells: Sequence[tuple[int, int]], most: int) -> list[np.ndarray]:
        """The first few complete paths of the reference, and then of each of these cells."""
        counts = self.coverage(index)[1]
        seed = int(counts.any(axis=1).argmax())
        chosen = np.flatnonzero(self.complete(counts[seed]))[:most]
        places = [self.cell("reference", index, seed), *(self.cell(key, index, seed) for key in cells)]
        return [blocks.paths(cell, chosen) for blocks, cell in places]
