"""What kernels are written with: functions in a small subset of Python, primitives, and records.

A kernel's values are 64-bit integers, doubles, truth values, Packs of WIDTH doubles, records, and tuples of those.
`translate` lists the statements that it may use. Nothing here runs as Python.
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
    """Kernels may call it, and it is written out at each call."""
    function.is_apart = False  # type: ignore[attr-defined]
    return function


def apart(function: F) -> F:
    """Likewise, but it is compiled once. It takes integers and records, and returns nothing."""
    function.is_apart = True  # type: ignore[attr-defined]
    return function


@dataclass(frozen=True)
class Primitive:
    function: Callable[..., Any]
    wide: bool
    shared: int

    def emit(self, width: int, *values: Value) -> Any:
        spread = len(values) - self.shared if self.wide or any(value.width for value in values) else 0
        return self.function(*(value.spread(width) for value in values[:spread]), *values[spread:])


def expose(function: Callable[..., Any], wide: bool = False, shared: int = 0) -> Any:
    """A function of Values, made callable in kernels on any mix of Packs and scalars.

    If it is given a Pack, or is `wide`, scalars are copied across the lanes first, but for the last `shared` arguments.
    """
    return Primitive(function, wide, shared)


@dataclass(frozen=True)
class Record:
    """An item of a structured array whose fields are "i8" or "f8". They are its attributes."""

    dtype: np.dtype
    address: Value


def records(dtype: np.dtype) -> Any:
    """`at(address, i)`: item i of an array of this dtype."""
    return expose(lambda address, index: Record(dtype, address + index * dtype.itemsize))
