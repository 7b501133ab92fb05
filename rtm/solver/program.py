"""A model as workers see it: kernel sources and sizes, with no SymPy in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtm.expression.table import Table
from rtm.noise import area_terms, stored_times
from rtm.noise.source import Shape, Source
from rtm.simd import LANES, PRODUCT_POWERS


class Terms(NamedTuple):
    """The kernel for a step's costly terms that depend on time alone: see `time_terms`."""

    source: str
    rows: int  # for each step
    params: tuple[int, ...]  # the positions of the parameters that the terms use
    uses_xi: bool


@dataclass(frozen=True)
class Stepper:
    """One scheme on one model: the sources of its kernels, and the noise and buffers that they need."""

    step: str  # the source of the kernel that takes steps. `step_at` completes it
    slot_rows: int  # that live from step to step
    between: str = ""  # the source of the kernel that gives the state at a time inside a step
    constants: tuple[float, ...] = ()  # the scheme's numeric parameters, which are passed after the model's
    draws_tau: bool = False
    uses_xi: bool = False
    sources: tuple[Source, ...] = ()  # the noise that it reads, beyond Δw and τ
    kept_rows: int = 0  # that a step leaves for `between`
    work_rows: int = 0  # of scratch
    terms: Terms | None = None
    is_slim: bool = False  # the layout of the state of a model with an index: see tables.CELL
    begin: str = ""  # the source of the kernel that sets the slots before the first step, if any must be
    has_crossings: bool = False  # so that its kernels depend on the setting `crossing`
    goes_on_row: int = 0  # of the slot that is 0 once an event has stopped the path; 0 if none can

    def completed(self, source: str, xi: float | None = None, is_shifted: bool = False) -> str:
        """The source of `step` or `begin`, with its constants defined.

        A ξ that is one of PRODUCT_POWERS is written in, which spares the step a branch and the registers of a general
        power. For any other, FIXED_XI is −1, which means "read it".
        """
        fixed = float(xi) if self.uses_xi and xi is not None and xi in PRODUCT_POWERS else -1.0
        crossing = f"IS_SHIFTED = {float(is_shifted)}\n" if self.has_crossings else ""
        return f"FIXED_XI = {fixed}\n{crossing}{source}"

    def step_at(self, xi: float, is_shifted: bool = False) -> str:
        """The source of the step for this ξ and crossing."""
        return self.completed(self.step, xi, is_shifted)

    @property
    def walks_finest(self) -> bool:
        """Must the scheme's noise be drawn on the reference's grid, and composed from there?"""
        return any(source.join for source in self.sources)


class Share(NamedTuple):
    """An entry of the factor of the correlation matrix.

    Each of the model's `noises` holds parameter number `param` times the matching independent noise in `sources`.
    """

    noises: tuple[int, ...]
    sources: tuple[int, ...]
    param: int


@dataclass(frozen=True)
class Program:
    """All that a worker needs to solve one equation. `steppers` has each scheme's kernels, by its label."""

    horizon: float
    states: int
    noises: int
    pairs: tuple[tuple[int, int], ...]  # of the noises that do not commute
    start: str  # the source of the kernel for the start values
    draws: tuple[str, ...]  # the law of each random number that the start values use
    exact: str | None  # the source of the kernel for the closed form, if that is wanted
    steppers: dict[str, Stepper]
    linear_twins: dict[str, str]  # for each scheme, the one that the audit compares it with
    noise_version: int
    mixing: tuple[Share, ...] = ()
    inputs: tuple[Table, ...] = ()
    observables: int = 0

    @property
    def recorded(self) -> int:
        """The values that are recorded at each time: the states, and after them the observables."""
        return self.states + self.observables

    def area_terms(self, steps: int) -> int:
        """q, the terms in the series of a Lévy area, on a reference grid of so many steps."""
        return area_terms(self.noises, self.horizon, steps, self.noise_version)

    def shape(self, steps: int) -> Shape:
        """The shape of the noise, on a reference grid of so many steps."""
        return Shape(self.noises, self.pairs, self.area_terms(steps))


@dataclass(frozen=True)
class Paths:
    """A range of Brownian paths, and the times at which solutions on them are recorded.

    There are `count` paths from number `first` on, in the tree whose last level has `finest` increments. `times` is the
    number of equal intervals at whose ends they are recorded; or else the steps of the grid `finest` at which they are,
    ascending from 0. If `picked` is given, it lists the `count` paths instead, each as (seed, number).
    """

    seed: int
    first: int
    count: int
    finest: int
    times: int | tuple[int, ...]
    picked: tuple[tuple[int, int], ...] = ()

    def identities(self, lanes: int = LANES) -> np.ndarray:
        """The paths' numbers and seeds as kernels read them: by (group of `lanes` paths, number or seed, lane)."""
        groups = -(-self.count // lanes)
        found = np.zeros((groups, 2, LANES), np.uint64)
        if self.picked:
            seeds, numbers = np.resize(np.array(self.picked, np.uint64), (groups * lanes, 2)).T
            found[:, 0, :lanes], found[:, 1, :lanes] = numbers.reshape(-1, lanes), seeds.reshape(-1, lanes)
        else:
            found[:, 0, :lanes] = np.arange(self.first, self.first + groups * lanes).reshape(-1, lanes)
            found[:, 1] = self.seed
        return found

    @property
    def marks(self) -> np.ndarray:
        """The recorded times, in steps of the grid `finest`."""
        if isinstance(self.times, int):
            return np.arange(self.times + 1) * (self.finest // self.times)
        return np.array(self.times)

    @property
    def grid(self) -> int:
        """The steps of the coarsest grid that holds every recorded time."""
        return self.finest // int(np.gcd.reduce(self.marks, initial=self.finest))

    def instants(self, horizon: float) -> np.ndarray:
        """The recorded times, in the model's units of time."""
        if isinstance(self.times, int):
            return stored_times(horizon, self.times)
        return self.marks * horizon / self.finest
