"""A time that is spread over columns: a date, a clock time, and perhaps AM or PM and a zone."""

import re
from collections.abc import Callable, Sequence

from rtm.tables.columns import Columns, hints_at_time
from rtm.tables.date_formats import is_clock_suffix, is_clock_time, is_date

_MIDNIGHT = re.compile(r"[ T]00:00(:00)?$")  # which a spreadsheet adds to a plain date


def joined(cells: Sequence[str]) -> str:
    """The text of one time, from its cells."""
    day, *rest = cells
    return " ".join([_MIDNIGHT.sub("", day), *rest]) if rest and is_clock_time(rest[0]) else " ".join(cells)


def time_columns(columns: Columns, time: int, sample: Callable[[int], list[str]], date_format: str | None) -> list[int]:
    """The columns that together hold the times, given one of them. `sample` gives the first cells of a column."""

    def fit_together(parts: list[int]) -> bool:
        """Whether these columns, joined, make dates in most rows."""
        times = [joined(cells) for cells in zip(*map(sample, parts))]
        return 2 * sum(is_date(each, date_format) for each in times) > len(times)

    def is_time_of_day(day: int, clock: int) -> bool:
        """Whether the clock times belong to the dates. Sunrises, beside dates that all differ, do not."""
        name = columns.name(clock)
        days = sample(day)
        is_unnamed_neighbour = name.isdecimal() and clock == day + 1
        return is_unnamed_neighbour or hints_at_time(name) or len(set(days)) < len(days)

    others = sorted((column for column in columns.dated if column != time), key=lambda column: abs(column - time))
    pairs = [[day, time] for day in others] + [[time, clock] for clock in others if is_time_of_day(time, clock)]
    parts = next(filter(fit_together, pairs), [time])
    for column in range(parts[-1] + 1, columns.width):
        if not (any(map(is_clock_suffix, sample(column))) and fit_together([*parts, column])):
            break
        parts.append(column)
    return parts
