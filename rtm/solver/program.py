"""A model as workers see it: kernel sources and sizes, with no SymPy in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtm.expression.table import Table
from rtm.noise import area_terms, stored_times
from rtm.simd import PRODUCT_POWERS


class Terms(NamedTuple):
    """A step's terms in time alone: see `time_terms`."""

    source: str
    rows: int  # for each step
    params: tuple[int, ...]  # the places of those that they use
    uses_xi: bool


@dataclass(frozen=True)
class Stepper:
    step: str
    between: str = ""
    constants: tuple[float, ...] = ()  # which follow the model's parameters
    draws_tau: bool = False
    uses_xi: bool = False
    needs_areas: bool = False
    needs_means: bool = False  # for H
    needs_partials: bool = False  # for dw_tau
    kept_rows: int = 0
    work_rows: int = 0
    terms: Terms | None = None
    is_slim: bool = False  # see tables.CELL

    def step_at(self, xi: float) -> str:
        """With a usual ξ written in, which spares the step a branch and the registers of a general power."""
        is_usual = self.uses_xi and xi in PRODUCT_POWERS
        return self.step.replace("xi = cell.xi", f"xi = {float(xi)}", 1) if is_usual else self.step

    @property
    def walks_finest(self) -> bool:
        """Is its noise composed from the reference's grid?"""
        return self.needs_areas or self.needs_means


class Share(NamedTuple):
    """An entry of the factor of the correlation matrix: these noises hold a parameter times those independent ones."""

    noises: tuple[int, ...]
    sources: tuple[int, ...]
    param: int


@dataclass(frozen=True)
class Program:
    horizon: float
    states: int
    noises: int
    pairs: tuple[tuple[int, int], ...]  # of the noises that do not commute
    start: str
    draws: tuple[str, ...]  # the law of each random number that the start values use
    exact: str | None
    steppers: dict[str, Stepper]
    untamed: dict[str, str]  # for each scheme, the one that the audit compares it with
    noise_version: int
    mixing: tuple[Share, ...] = ()
    inputs: tuple[Table, ...] = ()

    def area_terms(self, steps: int) -> int:
        return area_terms(self.noises, self.horizon, steps, self.noise_version)


@dataclass(frozen=True)
class Paths:
    """Which Brownian paths: `count` of them from `first` on, in the tree of `finest`.

    `times` is the number of equal intervals at whose ends they are recorded; or else the steps of the grid `finest`
    at which they are, ascending from 0.
    """

    seed: int
    first: int
    count: int
    finest: int
    times: int | tuple[int, ...]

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
        return stored_times(horizon, self.times) if isinstance(self.times, int) else self.marks * horizon / self.finest
