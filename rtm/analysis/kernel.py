"""The kernel that turns paths into sums of powers of their distances. Each lane is a path; `powers` lays it out.

A column is one time and one part. Its values are summed over a scale of its own, which moves up when they outgrow it.
"""

from typing import Any

from rtm.analysis.powers import COLUMN, GROUPS, JOB, PACK
from rtm.simd.language import apart, inline, records, unrolled
from rtm.simd.library import absolute, less, power, raised, some, sqrt, where
from rtm.simd.pack import gather, load, load_slim, prefetch, read, spread, store, store_slim, write

job_at, column_at = records(JOB), records(COLUMN)
# SMALLEST is the least normal double. RESCALING brings sizes whose squares would overflow or underflow into range.
INF, SMALLEST, RESCALING = float("inf"), 2.0**-1022, 2.0**600


@inline
def _norm(sizes: int, states: int, x: Any, y: Any, time: int, ahead: tuple[int, int]) -> Any:
    """The norm of x − y at one time, infinite if that is not finite.

    The size of each state's difference is left in `sizes`, from row 1. `ahead` has the addresses to prefetch.
    """
    most, total = spread(0.0), spread(0.0)
    for i in unrolled(states):
        at = time * states + i
        for address in ahead:  # a path is too short for the processor to see a stream in it
            prefetch(address, 0, PACK * at)
        size = absolute(gather(x, 8 * at) - gather(y, 8 * at))
        size = where(less(size, INF), size, INF)
        store_slim(sizes, 1 + i, size)
        most, total = where(less(most, size), size, most), total + size * size
    if states == 1:
        return most
    large, small = less(1e150, most) * less(most, INF), less(0.0, most) * less(most, 1e-150)
    if not some(large + small):
        return sqrt(total)
    unit, total = where(large, 1 / RESCALING, where(small, RESCALING, 1.0)), spread(0.0)
    for i in range(states):
        size = load_slim(sizes, 1 + i) * unit
        total = total + size * size
    return sqrt(total) / unit


@inline
def _select(values: int, count: int, ranks: int) -> float:
    """Move the largest `ranks` to the front, and return the least of those. A quickselect with few branches."""
    low, high = 0, count - 1
    while low < high:
        pivot, larger = read(values, (low + high) >> 1), low
        write(values, (low + high) >> 1, read(values, high))
        for i in range(low, high):
            value = read(values, i)
            write(values, i, read(values, larger))
            write(values, larger, value)
            larger += value > pivot or (value == pivot and i & 1)  # equal values go both ways
        write(values, high, read(values, larger))
        write(values, larger, pivot)
        low, high = larger + 1 if larger < ranks else low, larger - 1 if larger >= ranks - 1 else high
    return read(values, ranks - 1)


@inline
def _shrink(buffer: int, row: int, root: float) -> None:
    """Multiply a row of sums by root², in two steps, since root² may underflow where the product does not."""
    total = load_slim(buffer, row)
    store_slim(buffer, row, where(less(total, INF), total * root * root, INF))


@apart
def _rescale(job: Any, c: int) -> None:
    """Convert the sums of column c to a scale that has grown by 1/job.shrinking."""
    for k in range(job.p_count):
        root, row = power(job.shrinking, 0.5 * read(job.ps, k)), c * job.p_count + k
        for pack in range(job.packs):
            _shrink(job.sums, pack * job.column_count * job.p_count + row, root)
        _shrink(job.squares, row, root * root)


@apart
def _admit(job: Any, c: int, part: int) -> None:
    """Keep those of a part's sizes that may be among column c's largest, and raise its scale if one outgrows it."""
    column = column_at(job.columns, c)
    top, count, floor, ceiling = column.top, column.count, column.floor, column.ceiling
    for lane in range(PACK):
        value = read(job.sizes, part * PACK + lane)
        write(top, count, value)
        count += value > floor
        if value > ceiling and value < INF:
            inverse = 1.0 / max(value, SMALLEST)
            if ceiling > 0.0:
                job.shrinking = inverse / column.inverse
                _rescale(job, c)
            ceiling = max(value, SMALLEST) * job.headroom
            column.inverse, column.ceiling = inverse, ceiling
    if count > 2 * job.ranks:
        column.floor, count = _select(top, count, job.ranks), job.ranks
    column.count, column.limit = count, min(ceiling, column.floor)


@inline
def add_up(address: int, ps: Any, p_count: int, few_states: int, few_parts: int) -> None:
    """Run the job at `address`: add the p-th powers of its paths' distances to its sums, and keep the largest
    distances.

    `ps` are pairs of a position and a p. They are constants, so that the usual powers are products; and so are the
    numbers of states and of parts, unless those are given as 0.
    """
    job = job_at(address, 0)
    times, states, parts = job.times, few_states if few_states else job.states, few_parts if few_parts else job.parts
    sizes, largest, columns, squares = job.sizes, job.largest, job.columns, job.squares
    for first in range(0, job.paths, PACK):
        x, y, lost = load(job.x, 0, first), load(job.y, 0, first), spread(0.0)
        following = min(first + PACK, job.paths - 1)
        ahead = 8 * int(read(job.x, following)), 8 * int(read(job.y, following))
        sums = job.sums + 8 * (first % GROUPS) * job.column_count * p_count
        for part in range(parts):
            store_slim(largest, part, 0.0)
        for time in range(times + 1):
            if time < times:
                norm = _norm(sizes, states, x, y, time, ahead)
                store_slim(sizes, 0, norm)
                lost = where(less(norm, INF), lost, INF)
            for part in unrolled(parts):
                c, most = time * parts + part, load_slim(largest, part)
                size, column = load_slim(sizes, part) + lost if time < times else most, column_at(columns, c)
                store_slim(largest, part, where(less(most, size), size, most))
                if some(less(column.limit, size)):
                    store_slim(sizes, part, size)
                    _admit(job, c, part)
                scaled = size * column.inverse
                for k, p in ps:
                    term, row = raised(scaled, p), c * p_count + k
                    store_slim(sums, row, load_slim(sums, row) + term)
                    store_slim(squares, row, load_slim(squares, row) + term * term)
        store(job.pathwise, 0, first, load_slim(largest, 0))
