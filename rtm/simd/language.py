"""What kernels are written with: functions in a small subset of Python, primitives, and records.

A kernel's values are 64-bit integers, doubles, truth values, Packs, records, and tuples of those. A Pack is a vector of
WIDTH doubles, called its lanes; in the solver, each lane is one path. `translate` lists the statements that a kernel
may use. Nothing here runs as Python.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rtm.simd.value import Value

F = TypeVar("F", bound=Callable[..., Any])
# The lanes of a Pack. The number depends on the processor, and on REGISTERS if the kernel's source sets that.
WIDTH: Any = object()


def unrolled(count: int) -> range:
    """A range whose loop is written out if `count` is a constant. Like one over a tuple, it cannot be left early."""
    return range(count)


def inline(function: F) -> F:
    """Mark a function that kernels may call, and whose body is written out at each call."""
    function.is_apart = False  # type: ignore[attr-defined]
    return function


def apart(function: F) -> F:
    """Mark a function that kernels may call, and that is compiled once, apart from its callers.

    It must take only integers and records, and return nothing.
    """
    function.is_apart = True  # type: ignore[attr-defined]
    return function


@dataclass(frozen=True)
class Primitive:
    """A function of Values that kernels may call. `expose` makes one, and explains the fields."""

    function: Callable[..., Any]
    wide: bool
    shared: int

    def emit(self, width: int, *values: Value) -> Any:
        """Write the function's instructions, in a kernel whose Packs have this width."""
        is_on_packs = self.wide or any(value.width for value in values)
        spread = len(values) - self.shared if is_on_packs else 0
        return self.function(*(value.spread(width) for value in values[:spread]), *values[spread:])


def expose(function: Callable[..., Any], wide: bool = False, shared: int = 0) -> Any:
    """A function of Values, made callable in kernels on any mix of Packs and scalars.

    If it is given a Pack, or is `wide`, scalars are copied across the lanes first, but for the last `shared` arguments.
    """
    return Primitive(function, wide, shared)


@dataclass(frozen=True)
class Record:
    """An item of a structured array whose fields are "i8" or "f8". A kernel reads and writes them as attributes."""

    dtype: np.dtype
    address: Value


def records(dtype: np.dtype) -> Any:
    """A primitive `at(address, i)`, which gives item i of an array of this dtype as a Record."""
    return expose(lambda address, index: Record(dtype, address + index * dtype.itemsize))
