"""A view whose paths have observables beside their states, or end early: what weak errors are taken from.

Each observable is a further column, which the rest of the analysis treats as a state. The norm over all the columns
then mixes units, so it serves only to tell which levels have diverged, and is never shown.
"""

from collections.abc import Collection, Container, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy

from rtm.analysis.blocks import Blocks, PathSlice
from rtm.analysis.view import View
from rtm.faults import BadInput
from rtm.model.equation import spread
from rtm.store.layout import AUDIT_CHOICE, OBSERVED

SAME_TIME = 1e-6  # of the interval between stored times: one that is typed to so many digits is that time


def _side_by_side(parts: Sequence[Sequence[PathSlice]], columns: np.ndarray, times: int) -> np.ndarray:
    """Load the states and any observables of some paths, each from its slices, and keep the first `times`."""
    states, *observed = (np.concatenate([each.load()[each.place][:, :times] for each in part]) for part in parts)
    return np.dstack([states, *(each[..., columns] for each in observed)])


class _JoinedBlocks(Blocks):
    """Access to a variable's first `times` times, with these `columns` of its observables after the states."""

    def __init__(self, states: Blocks, observed: Blocks | None, columns: np.ndarray, times: int) -> None:
        self.parts = [states, observed] if observed else [states]
        self.columns, self.times = columns, times
        self.shape = *states.shape[:-2], times, states.shape[-1] + len(columns)
        self.inner, self.longest = states.inner, max(part.longest for part in self.parts)

    def pieces(self, cell: tuple[int, ...], start: int, stop: int) -> list[PathSlice]:
        parts = [part.pieces(cell, start, stop) for part in self.parts]
        return [PathSlice((id(self), cell, start), partial(_side_by_side, parts, self.columns, self.times), ())]


class ExtendedView(View):
    """The view `whole`, up to its stored time number `last`, with the observables whose symbols are `observed`."""

    whole: View

    def __init__(self, whole: View, observed: Collection[sympy.Symbol], last: int) -> None:
        self.whole, self.last = whole, last
        self.layout, self.study, self.dataset = whole.layout, whole.study, whole.dataset
        self.schemes, self.n, self.shape = whole.schemes, whole.n, whole.shape
        quantities = self.study.equation.quantities
        self._rows = {symbol: rows for symbol, rows in quantities.rows.items() if symbol in observed}
        wanted = {quantities.names[row]: row for rows in self._rows.values() for row in rows.all.tolist()}
        if wanted and "observable" not in whole.splits:
            raise BadInput("this dataset lacks 'observed' or 'reference_observed'; keep them in the selection")
        present = whole.labels("observable").tolist() if wanted else []
        self.observables = [name for name in present if name in wanted]
        self._columns = np.array([i for i, name in enumerate(present) if name in wanted], int)
        self._places = [wanted[name] for name in self.observables]  # among all the model's observables
        self.states = len(whole.labels("state"))

    def labels(self, dimension: str) -> np.ndarray:
        labels = self.whole.labels(dimension)
        if dimension == "state":
            return np.array([*labels, *self.observables], object)
        return labels[: self.last + 1] if dimension == "time" else labels

    @cached_property
    def paths(self) -> dict[str, Blocks]:
        def joined(variable: str, states: Blocks) -> Blocks:
            observed = self.whole.blocks(OBSERVED[variable]) if self.observables else None
            return _JoinedBlocks(states, observed, self._columns, self.last + 1)

        present = (v for v in self.whole.paths if not self.observables or OBSERVED[v] in self.dataset)
        return {variable: joined(variable, self.whole.paths[variable]) for variable in present}

    @property
    def has_all_states(self) -> bool:  # type: ignore[override]
        return self.whole.has_all_states

    @property
    def suits_audit_errors(self) -> bool:
        return False

    def values(self, params: tuple[float, ...], t: Any, x: np.ndarray) -> dict[Any, Any]:
        found = self.whole.values(params, t, x[..., : self.states])
        if not self._rows:
            return found
        observed = np.full((*x.shape[:-1], self.study.equation.quantities.size), np.nan)
        observed[..., self._places] = x[..., self.states :]
        return found | spread(list(self._rows), list(self._rows.values()), observed)

    def columns_of(self, symbols: Container[Any]) -> np.ndarray:
        rows = [row for symbol, at in self._rows.items() if symbol in symbols for row in at.all.tolist()]
        return np.append(self.whole.columns_of(symbols), np.isin(self._places, rows))

    def audit(self, variable: str, index: tuple[int, ...]) -> np.ndarray | None:
        found = self.whole.audit(variable, index)
        if found is None or variable == AUDIT_CHOICE:
            return found
        if self.observables:
            if (observed := self.whole.audit(OBSERVED[variable], index)) is None:
                return None
            found = np.concatenate([found, observed[..., self._columns]], axis=-1)
        return found[..., : self.last + 1, :]


def position_of_time(times: np.ndarray, t: float, spacing: float) -> int:
    """The position of t among the stored times, which lie `spacing` apart. Raises BadInput if it is none of them."""
    nearest = int(np.abs(times - t).argmin())
    if abs(times[nearest] - t) > SAME_TIME * spacing or times[nearest] == 0:
        near = np.sort(sorted(times[times > 0], key=lambda time: abs(time - t))[:2])
        around = " or ".join(f"{time:.10g}" for time in near)
        raise BadInput(
            f"at: {t:g} is not among the stored times after the start; give {around}, "
            "or run again with a `times` that has it"
        )
    return nearest
