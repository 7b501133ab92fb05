"""A model as workers see it: kernel sources and sizes, with no SymPy in them."""

from dataclasses import dataclass

import numpy as np

EXACT = "exact"  # stands for a scheme, where the closed form is meant


@dataclass(frozen=True)
class Stepper:
    step: str
    between: str
    randomized: bool
    uses_xi: bool
    needs_areas: bool
    work_rows: int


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


@dataclass(frozen=True)
class Cell:
    """One scheme, at one n and one set of parameter values."""

    scheme: str
    n: int
    params: tuple[float, ...]
    xi: float


@dataclass(frozen=True)
class Paths:
    """Which Brownian paths: `count` of them from `first` on, in the tree of `finest`, stored at `times` intervals."""

    seed: int
    first: int
    count: int
    finest: int
    times: int


def stored_times(horizon: float, times: int) -> np.ndarray:
    return np.append(np.arange(times) * horizon / times, horizon)
