"""An input's value and its integral, for one time or for a time in each lane. `measured` lays the table out.

The printer calls these by name: `linear` or `previous` for the interpolation, with `_even` if the rows are evenly
spaced, so that none need be searched for; or with `_integral` for the integral up to t.
"""

from typing import Any

from rtm.simd.language import inline, records
from rtm.simd.library import floor, fma, less, less_equal, minimum, where
from rtm.simd.pack import gather
from rtm.solver.tables import TABLE

table_at = records(TABLE)


@inline
def _place(table: Any, t: Any) -> Any:
    """How far t is from the first row, in mean intervals. The result is within the table for any t, NaN included."""
    place = (t - table.start) * table.per_time
    return where(less(0.0, place), minimum(place, table.last), 0.0)


@inline
def _row(table: Any, t: Any, last: float) -> Any:
    """The last row, no further than row `last`, whose time is not after t."""
    row = minimum(gather(floor(_place(table, t)), table.buckets), last)
    for level in range(table.levels - 1, -1, -1):
        further = minimum(row + 1.0 * (1 << level), last)
        row = where(less_equal(gather(further, table.time), t), further, row)
    return row


@inline
def _between(table: Any, row: Any, share: Any) -> Any:
    """The value `share` of the way from this row to the next, which lies 8 bytes on."""
    before = gather(row, table.value)
    return fma(share, gather(row, table.value + 8) - before, before)


@inline
def _share(table: Any, row: Any, t: Any) -> Any:
    """How far t is from this row's time to the next row's, clipped to [0, 1]."""
    before = gather(row, table.time)
    share = (t - before) / (gather(row, table.time + 8) - before)
    return where(less(0.0, share), minimum(share, 1.0), 0.0)


@inline
def linear(address: int, t: Any) -> Any:
    table = table_at(address, 0)
    row = _row(table, t, table.last - 1.0)
    return _between(table, row, _share(table, row, t))


@inline
def linear_even(address: int, t: Any) -> Any:
    table = table_at(address, 0)
    place = _place(table, t)
    row = minimum(floor(place), table.last - 1.0)
    return _between(table, row, place - row)


@inline
def previous(address: int, t: Any) -> Any:
    table = table_at(address, 0)
    return gather(_row(table, t + table.slack, table.last), table.value)


@inline
def previous_even(address: int, t: Any) -> Any:
    table = table_at(address, 0)
    return gather(floor(_place(table, t + table.slack)), table.value)


@inline
def linear_integral(address: int, t: Any) -> Any:
    table = table_at(address, 0)
    row = _row(table, t, table.last - 1.0)
    mean = _between(table, row, 0.5 * _share(table, row, t))
    return fma(mean, t - gather(row, table.time), gather(row, table.areas))


@inline
def previous_integral(address: int, t: Any) -> Any:
    table = table_at(address, 0)
    row = _row(table, t, table.last)
    return fma(gather(row, table.value), t - gather(row, table.time), gather(row, table.areas))
