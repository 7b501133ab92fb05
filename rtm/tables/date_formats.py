"""Which text is a date or a clock time, and the strptime formats by which it may be read."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone

from rtm.tables.numbers import is_number

ORDERS = "ymd", "dmy", "mdy"  # of year, month and day
# Hours ahead of UTC. Only a change of name within a table, or a zone in `from`, makes them matter.
_NAMED_ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
# Dates that are written as one number, by its digits.
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_PACKED_YEARS = range(1700, 2200)  # a number that starts otherwise is more likely a count

_MONTH = r"(?i:(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)"
_DAY = "|".join(
    [
        r"\d{1,4}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d{1,4}",  # 2021-05-03, 3/5/21
        r"\d{4}[-/]\d\d|\d\d/\d{4}",  # 2021-05
        rf"\d{{1,4}}[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}",  # 3 May 2021
        rf"{_MONTH}[-/. ]*(?:\d\d?[-/, ]+\d{{2,4}}|\d{{4}})",  # May 3, 2021 and May 2021
        r"\d{14}|\d{12}|\d{10}|\d{8}|\d{6}",
    ]
)
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d{1,9})?(?: ?[AaPp][Mm])?|(?<=T)\d{4}(?:\d\d)?"
_ZONE = r"(?: ?UTC| ?GMT)?[-+]\d\d?(?::?\d\d)?| ?(?:[-+]\d\d:?\d\d|[A-Z]{2,4}T|UTC|Z)"
_DATE = re.compile(rf"(?P<day>{_DAY})?(?:(?P<joint>(?(day)(?:T|,? +|[_:])))(?P<clock>{_CLOCK})(?P<zone>{_ZONE})?)?")
_ENDS_IN_A_ZONE = re.compile(rf"(?:{_CLOCK})(?P<zone>{_ZONE})$")


def is_date(cell: str, given_format: str | None = None) -> bool:
    """Whether the cell is a date, a clock time or both, and not also a number."""
    if not cell or is_number(cell):
        return False
    return bool(_DATE.fullmatch(cell)) or (given_format is not None and is_in_format(cell, given_format))


def is_clock_time(cell: str) -> bool:
    parts = _DATE.fullmatch(cell)
    return bool(parts and parts["clock"] and not parts["day"])


def is_clock_suffix(cell: str) -> bool:
    """Whether the cell may belong to a clock time in the cell before it."""
    return cell.upper() in ("AM", "PM") or cell in _NAMED_ZONES or bool(re.fullmatch(r"[-+]\d\d:\d\d", cell))


def is_in_format(cell: str, date_format: str) -> bool:
    try:
        datetime.strptime(cell, date_format)
    except (ValueError, re.error):
        return False
    return True


def are_packed_dates(cells: Iterable[str]) -> bool:
    """Whether most of these numbers are dates such as 20230131. Most, so that one slip does not hide the rest."""
    verdicts = [_is_packed_date(cell) for cell in cells]
    return 2 * sum(verdicts) > len(verdicts)


def _is_packed_date(cell: str) -> bool:
    if not (cell.isdecimal() and len(cell) in _PACKED and int(cell[:4]) in _PACKED_YEARS):
        return False
    month_to_second = [int(cell[start : start + 2]) for start in range(4, len(cell), 2)]
    try:
        datetime(int(cell[:4]), *month_to_second, *([1] if len(cell) == 6 else []))  # type: ignore[arg-type]
    except ValueError:
        return False
    return True


def zone_text(cell: str) -> str:
    """The zone with which a cell ends, as it is written there, or ''."""
    found = _ENDS_IN_A_ZONE.search(cell)
    return found["zone"] if found else ""


def zone_named(text: str) -> timezone | None:
    """The zone that `zone_text` found, or None if it is a name that is not known."""
    if (name := text.strip()) in _NAMED_ZONES:
        return timezone(timedelta(hours=_NAMED_ZONES[name]))
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size) if size < timedelta(days=1) else None
    return None


def format_of(cell: str, reading: str) -> str | None:
    """The format that may read this cell, and others written like it. A zone stays in it as plain text.

    `reading` is one of ORDERS or the user's format. That may leave out a clock time or a zone which the cell has.
    """
    parts = _DATE.fullmatch(cell)
    clock = parts["joint"] + _clock_format(parts["clock"]) if parts and parts["clock"] else ""
    if reading not in ORDERS:
        given = re.sub(r" ?%[zZ]$", "", reading)
        has_clock = re.search("%[HIMSf]", given)
        return given + ("" if has_clock else clock) + zone_text(cell)
    day = _day_format(parts["day"] or "", reading) if parts and cell else None
    return None if day is None else day + clock + zone_text(cell)


def _day_format(day: str, order: str) -> str | None:
    """The format of a day whose fields stand in this order, or None if they cannot."""
    if day.isdecimal():
        return _PACKED[len(day)] if order == "ymd" else None
    fields = re.findall(r"\d+|[A-Za-z]+", day)
    directives = []
    for field, meaning in zip(fields, order if len(fields) == 3 else order.replace("d", "")):
        if field.isalpha() and meaning == "m":
            directives.append("%b" if len(field) == 3 else "%B")
        elif field.isdecimal() and len(field) == 4 and meaning == "y":
            directives.append("%Y")
        elif field.isdecimal() and len(field) <= 2:
            directives.append(f"%{meaning}")
        else:
            return None
    return re.sub(r"\d+|[A-Za-z]+", lambda _: directives.pop(0), day)


def _clock_format(clock: str) -> str:
    if clock.isdecimal():
        return "%H%M%S"[: len(clock)]
    directives = ["%I" if clock[-1] in "Mm" else "%H", "%M", "%S", "%f"]
    if re.match(r"\d+:\d+[.,]", clock):  # a stopwatch's minutes and seconds
        directives.pop(0)
    return re.sub(r"(\d+)|[AaPp][Mm]", lambda field: directives.pop(0) if field[1] else "%p", clock)
