"""The keys of an input that say how its table is read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rtm.expression.fields import line_of, number_of, text_of
from rtm.faults import BadInput, refuse_unknown

KEYS = "time", "value", "decimal", "unit", "from", "dates", "gaps", "step"
DECIMAL_MARKS = {"point": ".", "comma": ","}
UNIT_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800, "year": 31_557_600}
NO_DATES = "none"
MEND_A_LINE = "correct it, or start the line with #"
MISSING_TIME = "there is a gap: the time is missing or not finite; fill it in, or delete the row"


class BadTable(Exception):
    """What is wrong with a table and how to mend it. `place` is a line of a file or a row of an array, from 1."""

    def __init__(self, problem: str, place: int | None = None) -> None:
        super().__init__(problem)
        self.place = place


@dataclass(frozen=True)
class Options:
    time: str | None = None  # a column's name, or its number from 1
    value: str | None = None
    decimal_mark: str | None = None
    unit: str | None = None
    start: str | None = None  # the key `from`
    date_format: str | None = None
    may_be_dated: bool = True
    skips_gaps: bool = False
    step: float | None = None


def plain_keys(spec: Mapping[str, Any], where: str) -> dict[str, str]:
    """The keys that are set, as text."""
    return {
        key: (line_of if key in ("from", "dates") else text_of)(spec[key], f"{where}.{key}")
        for key in KEYS
        if spec.get(key) is not None
    }


def parsed_options(keys: Mapping[str, str], where: str) -> Options:
    unit, dates = keys.get("unit", "").removesuffix("s") or None, keys.get("dates")
    refuse_unknown([keys.get("decimal", "point")], DECIMAL_MARKS, f"{where}.decimal", "mark")
    refuse_unknown([keys.get("gaps", "refuse")], ["refuse", "skip"], f"{where}.gaps", "rule")
    if "unit" in keys and unit not in UNIT_SECONDS:
        raise BadInput(f"{where}.unit: unknown unit '{keys['unit']}'; choose from {', '.join(UNIT_SECONDS)}")
    may_be_dated = dates is None or dates.lower() != NO_DATES
    if dates is not None and may_be_dated and "%" not in dates:
        raise BadInput(f"{where}.dates: '{dates}' is no strptime format; write one such as '%d/%m/%Y', or none")
    step = number_of(keys["step"], f"{where}.step") if "step" in keys else None
    if step is not None and step <= 0:
        raise BadInput(f"{where}.step: the time between values must be positive, not {step:g}")
    if step is not None and "time" in keys:
        raise BadInput(f"{where}: 'step' is for values that have no times; keep it or 'time'")
    return Options(
        time=keys.get("time"),
        value=keys.get("value"),
        decimal_mark=DECIMAL_MARKS.get(keys.get("decimal", "")),
        unit=unit,
        start=keys.get("from"),
        date_format=dates if may_be_dated else None,
        may_be_dated=may_be_dated,
        skips_gaps=keys.get("gaps") == "skip",
        step=step,
    )
