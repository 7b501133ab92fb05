"""From a file or from data in memory to ascending times with finite values, and an account of how they were read."""

import csv
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtm.expression import limits
from rtm.faults import BadInput, excerpt
from rtm.tables.arrays import read_array, read_lists
from rtm.tables.options import MISSING_TIME, BadTable, Options
from rtm.tables.records import numbered_lines
from rtm.tables.rows import RawRows
from rtm.tables.samples import read_samples
from rtm.tables.skipping import listed
from rtm.tables.text_files import read_columns

_MISSING_VALUE = "there is a gap: the value is missing or not finite; fill it in, or set gaps: skip to bridge such rows"


@dataclass(frozen=True)
class Provenance:
    """What can be said of a table beside its numbers."""

    ends: tuple[str, str] = ("its first row", "its last row")  # as messages name them
    account: tuple[str, ...] = ()  # the columns that were taken and the lines that were not, for `rtm check`
    notes: tuple[str, ...] = ()  # what may not be as meant. Each follows "the input I"
    start: str | None = None  # the date at which t = 0, if it has dates


Reading = tuple[np.ndarray, np.ndarray, Provenance]  # times, values, and how they came about


def read_file(path: Path, options: Options, where: str) -> Reading:
    def read_text() -> RawRows:
        with closing(numbered_lines(path)) as lines:
            return read_columns(lines, options) if options.step is None else read_samples(lines, options, options.step)

    try:
        if path.suffix == ".npy":
            return _read(lambda: read_array(np.load(path, allow_pickle=False), options, where), options, where, path)
        return _read(read_text, options, where, path, "line")
    except BadInput:
        raise
    except (OSError, ValueError, EOFError, csv.Error) as error:
        raise BadInput(f"{where}: cannot read {path} ({excerpt(error, 100)}); save it again, as CSV") from None


def read_data(data: Any, options: Options, where: str) -> Reading:
    """Reads a pandas or xarray object, an array, or a pair of lists."""
    return _read(lambda: read_array(data, options, where), options, where)


def read_pair(time: Any, value: Any, options: Options, where: str) -> Reading:
    """Reads a list of times and one of values. `time` is None where the options have a step."""
    return _read(lambda: read_lists(time, value, options, where), options, where)


def _read(
    read: Callable[[], RawRows], options: Options, where: str, path: Path | None = None, word: str = "row"
) -> Reading:
    """Calls a reader and checks its rows. `word` is what their places are called."""

    def place_of(number: int | None) -> str:
        return ", ".join(str(part) for part in (path, number and f"{word} {number}") if part)

    try:
        rows = read()
        _check_count(len(rows.value))
        time, start = _as_numbers(rows, options)
        kept = _without_gaps(time, rows, options, word)
        time, value, places = time[kept], rows.value[kept], rows.places[kept]
        _check_count(len(value))
        _check_order(time, places, word)
    except BadTable as error:
        raise BadInput(": ".join(filter(None, (where, place_of(error.place), str(error))))) from None
    time.flags.writeable = value.flags.writeable = False
    ends = place_of(places[0]), place_of(places[-1])
    return time, value, Provenance(ends, tuple(rows.account), tuple(rows.notes), start)


def _check_count(count: int) -> None:
    if not 2 <= count <= limits.ROWS:
        mend = "add some" if count < 2 else "cut it to [0, T], or thin it out"
        raise BadTable(f"a table must have from 2 to {limits.ROWS:,} rows, not {count:,}; {mend}")


def _as_numbers(rows: RawRows, options: Options) -> tuple[np.ndarray, str | None]:
    """The times as the model counts them, and the date at which they are 0."""
    if not isinstance(rows.time, np.ndarray):
        from rtm.tables.dates import elapsed

        time, start = elapsed(rows.time, options)
        form = f", read as '{rows.time.date_format}'" if rows.time.date_format else ""
        rows.account.insert(1, f"t counts {options.unit}s from {start}{form}")
        return time, start
    if options.start is not None:
        raise BadTable("'from' is the date at which t = 0, and its times are not dates; leave 'from' out")
    if rows.time.dtype.kind == "m":
        from rtm.tables.dates import in_units

        return in_units(rows.time, options), None
    if options.unit is not None and options.step is None and options.may_be_dated:
        rows.notes.append("has plain numbers for times, so 'unit' converts nothing; they are taken as t itself")
    return rows.time, None


def _without_gaps(time: np.ndarray, rows: RawRows, options: Options, word: str) -> np.ndarray:
    """Which rows are kept. A value with no time is never skipped, since it is data."""
    has_time, has_value = np.isfinite(time), np.isfinite(rows.value)
    is_refused = has_value & ~has_time if options.skips_gaps else ~(has_value & has_time)
    if is_refused.any():
        row = int(is_refused.argmax())
        raise BadTable(MISSING_TIME if has_value[row] else _MISSING_VALUE, rows.places[row])
    if gaps := int((~has_value).sum()):
        places = listed(np.unique(rows.places[~has_value]).tolist(), word)
        rows.notes.append(f"is read without {gaps:,} {'row' if gaps == 1 else 'rows'} with no value ({places})")
    return has_value


def _check_order(time: np.ndarray, places: np.ndarray, word: str) -> None:
    if not (stalls := time[1:] <= time[:-1]).any():
        return
    row = int(stalls.argmax()) + 1
    earlier = f"{word} {places[row - 1]}"
    if time[row] == time[row - 1]:
        problem = (
            f"the time {time[row]:.15g} repeats that of {earlier}; keep one row, or for a jump use 'between: "
            "previous'. If a date is split over columns of numbers, join them"
        )
    else:
        problem = (
            f"the time runs backwards, from {time[row - 1]:.15g} in {earlier} to {time[row]:.15g}; sort the rows, and "
            "check that the times are in the first column or named by 'time'. For values alone, give 'step'"
        )
    raise BadTable(problem, places[row])
