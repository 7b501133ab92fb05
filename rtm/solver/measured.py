"""Inputs laid out for kernels, which find each one's address after their parameters."""

import threading
from collections.abc import Sequence

import numpy as np

from rtm.expression.table import Table
from rtm.solver.tables import TABLE

BYTES_PER_ROW = 32  # a double in each of the four arrays of `_laid_out`
_lock = threading.Lock()


def _laid_out(table: Table) -> list[np.ndarray]:
    """The table's TABLE record, followed by the arrays that the record points to."""
    last = len(table.time) - 1
    per_time = last / (table.time[-1] - table.time[0])
    # Each row's bucket, as kernels find it.
    bucket_of_row = np.minimum((table.time - table.time[0]) * per_time, last).astype(int)
    counts = np.bincount(bucket_of_row, minlength=last + 1)
    buckets = np.maximum(np.cumsum(counts) - counts - 1, 0).astype(float)  # the last row of any earlier bucket
    arrays = [np.ascontiguousarray(each, float) for each in (table.time, table.value, table.areas, buckets)]
    addresses = [each.ctypes.data for each in arrays]
    fields = *addresses, int(counts.max()).bit_length(), table.time[0], per_time, last, table.slack
    return [np.array([fields], TABLE), *arrays]


def parameters(values: Sequence[float], tables: Sequence[Table]) -> np.ndarray:
    """A kernel's array of parameters: the values, followed by the address of each table's record.

    The addresses are valid for as long as the tables live.
    """
    with _lock:
        for table in (table for table in tables if not table.held):
            table.held.extend(_laid_out(table))
    addresses = np.array([table.held[0].ctypes.data for table in tables], np.int64)
    return np.concatenate([np.array(values, float), addresses.view(float)])
