"""Dates and clock times, read by pandas and counted from a start in the model's unit of time."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from rtm.faults import excerpt
from rtm.tables.date_formats import ORDERS, format_of, zone_named, zone_text
from rtm.tables.numbers import is_missing
from rtm.tables.options import MISSING_TIME, UNIT_SECONDS, BadTable, Options

_ROWS_TRIED_AS_INTERVALS = 100  # the first rows, which decide whether the times are intervals
_HALF_A_CENTURY = 50  # years: a two-digit year that is farther from `from` was likely read in the wrong century
_NEEDS_A_UNIT = (
    f"its times are dates or clock times; say what the model's t counts, with the key unit: {', '.join(UNIT_SECONDS)}"
)


@dataclass(frozen=True)
class Dates:
    """A column of dates or clock times, and how it was read."""

    instants: pd.DatetimeIndex  # without a zone, and in UTC if `has_zones`
    has_zones: bool = False
    zone: tzinfo | None = None  # the one that all rows share, if there is one
    date_format: str = ""  # that of the first row, if they were text
    reading: str = ORDERS[0]  # the order of day, month and year, or the user's format

    @classmethod
    def of_index(cls, index: pd.DatetimeIndex) -> "Dates":
        return cls(index) if index.tz is None else cls(index.tz_convert(None), True, index.tz)

    @property
    def are_clock_times(self) -> bool:
        return bool(self.date_format) and not re.search("%[yYdjmbB]", self.date_format)


@dataclass(frozen=True)
class _Attempt:
    """The cells, as far as one order of day, month and year could read them. The rest are NaT."""

    reading: str
    local: pd.DatetimeIndex
    zones: np.ndarray  # the text of each cell's zone
    first_format: str

    @property
    def rows_read(self) -> int:
        return int(self.local.notna().sum())


def _by_format(cells: np.ndarray, date_format: str) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(cells, format=date_format, errors="coerce", utc=True).tz_localize(None)
    except (ValueError, re.error) as error:
        raise BadTable(f"'{date_format}' is no strptime format ({excerpt(error)}); correct 'dates'") from None


def _attempt(cells: np.ndarray, reading: str) -> _Attempt:
    """Reads all cells that are written like the first unread one, again and again, until one cannot be read.

    Cells differ where the zone changes, or where a writer drops a midnight or a fraction of a second that is zero.
    """
    local = np.full(len(cells), "NaT", "M8[us]")
    zones = np.full(len(cells), "", object)
    formats = []
    while len(unread := np.flatnonzero(np.isnat(local))):
        first = cells[unread[0]]
        date_format = format_of(first, reading) if re.search(r"\d", first) else None  # pandas reads 'now' in any format
        if date_format is None or _by_format(cells[unread[:1]], date_format).isna().all():
            break
        found = _by_format(cells[unread], date_format)
        if (found.nanosecond > 0).any():
            local = local.astype("M8[ns]")
        local[unread] = found.to_numpy()
        zones[unread] = zone_text(first)
        formats.append(date_format)
    return _Attempt(reading, pd.DatetimeIndex(local), zones, formats[0] if formats else "")


def _are_intervals(attempt: _Attempt) -> bool:
    """Whether what was read as each row's offset from UTC is, in most rows, the clock time of the next."""
    clocks = attempt.local[1:_ROWS_TRIED_AS_INTERVALS].strftime("%H:%M")
    return 2 * sum(zone.strip(" -") == clock for zone, clock in zip(attempt.zones, clocks)) > len(clocks)


def _in_utc(attempt: _Attempt, places: Sequence[int]) -> Dates:
    """The dates of an attempt that read every cell, in UTC if they have known zones."""
    counts = Counter(attempt.zones)
    zones = {text: zone_named(text) for text in counts}
    if len(zones) == 1 and None in zones.values():  # one zone or none, so differences are those of the clock
        return Dates(attempt.local, date_format=attempt.first_format, reading=attempt.reading)
    if len(zones) > 1 and _are_intervals(attempt):
        raise BadTable("its times are intervals, such as 00:00-00:15; keep one end of each", places[0])
    offsets = np.zeros(len(places), "m8[s]")
    for text, zone in zones.items():
        if zone is None:
            rarest = min(counts, key=counts.__getitem__)
            problem = f"the zone '{text.strip()}' is not known" if text else "only some of the dates have a zone"
            place = places[list(attempt.zones).index(text or rarest)]
            raise BadTable(f"{problem}; give each one's offset from UTC, as in 2021-05-03 22:00+02:00", place)
        offsets[attempt.zones == text] = zone.utcoffset(None)
    shared = next(iter(zones.values())) if len(set(zones.values())) == 1 else None
    return Dates(attempt.local - offsets, True, shared, attempt.first_format, attempt.reading)


def read_dates(texts: Sequence[str], places: Sequence[int], given_format: str | None) -> Dates:
    """The dates in these cells. Unless their format is given, only one order of day, month and year may fit them.

    An order fits if it reads every cell. Among several, those give way under which the dates would not ascend.
    """
    cells = np.array(texts, object)
    attempts = [_attempt(cells, reading) for reading in ([given_format] if given_format else ORDERS)]
    complete = [_in_utc(attempt, places) for attempt in attempts if attempt.rows_read == len(cells)]
    if not complete:
        best = max(attempts, key=lambda attempt: attempt.rows_read)
        row = int(best.local.isna().argmax())
        if is_missing(cells[row]):
            raise BadTable(MISSING_TIME, places[row])
        wanted = given_format or best.first_format
        problem = f"is not a date of the form '{wanted}'" if wanted else "is not a date in a form that is known"
        raise BadTable(
            f"'{excerpt(cells[row])}' {problem}; correct it, or give the strptime format under 'dates'", places[row]
        )
    first, *others = [each for each in complete if each.instants.is_monotonic_increasing] or complete[:1]
    if first.instants.is_monotonic_decreasing and first.instants[0] > first.instants[-1]:
        raise BadTable("the time runs backwards, with the newest row first; reverse the rows", places[1])
    if rivals := [each for each in others if not each.instants.equals(first.instants)]:
        choices = " or ".join(f"dates: '{each.date_format}'" for each in (first, *rivals))
        raise BadTable(f"in '{cells[0]}' day, month and year are in doubt; say which is meant: {choices}", places[0])
    return first


def _start(dates: Dates, text: str) -> pd.Timestamp:
    """The instant that the key `from` names, in the terms of `dates.instants`."""
    readings = [dates.reading] if not re.match(r"\d{4}", text) else [dates.reading, ORDERS[0]]
    attempts = [attempt for reading in readings if (attempt := _attempt(np.array([text], object), reading)).rows_read]
    start = _in_utc(attempts[-1], [1]) if attempts else None
    if start is None or start.are_clock_times != dates.are_clock_times:
        example = "09:30" if dates.are_clock_times else "2021-05-03 or 2021-05-03 09:30"
        raise BadTable(f"'from' is '{excerpt(text)}', which is not a time of the table's kind; write it as {example}")
    if zone_text(text) and not (start.has_zones and dates.has_zones):
        raise BadTable("'from' has a zone that cannot be compared with the table's times; leave the zone out")
    if start.has_zones or not dates.has_zones:
        return start.instants[0]
    if dates.zone is not None:
        with suppress(Exception):  # which error marks an hour that the clocks skip or repeat depends on pandas' version
            return start.instants[0].tz_localize(dates.zone).tz_convert(None)
    raise BadTable("the table's offset from UTC changes, so 'from' needs its own, as in 2021-05-03 00:00+02:00")


def elapsed(dates: Dates, options: Options) -> tuple[np.ndarray, str]:
    """The time from the start to each date, in the model's unit; and the start, as text."""
    start = dates.instants[0] if options.start is None else _start(dates, options.start)
    if "%y" in dates.date_format and abs(dates.instants[0].year - start.year) > _HALF_A_CENTURY:
        raise BadTable("years of two digits are read as 1969 to 2068, which is far from 'from'; write them in full")
    try:
        durations = dates.instants - start
    except (OverflowError, ValueError):
        raise BadTable("'from' is centuries away from the table's dates; check its year") from None
    if options.unit is None and re.fullmatch(r"(%[YmdHMS])+", dates.date_format):
        raise BadTable(f"{_NEEDS_A_UNIT}. If they are numbers that only look like dates, set dates: none")
    shown = str(start.time() if dates.are_clock_times else start)
    return in_units(durations.to_numpy(), options), f"{shown} UTC" if dates.has_zones else shown


def in_units(durations: np.ndarray, options: Options) -> np.ndarray:
    """The durations as numbers, in the model's unit of time."""
    if options.unit is None:
        raise BadTable(_NEEDS_A_UNIT)
    return durations / np.timedelta64(UNIT_SECONDS[options.unit], "s")
