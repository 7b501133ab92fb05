"""Which of a table's columns holds the times, and which the values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from rtm.faults import excerpt, nearest
from rtm.tables.options import BadTable, Options

_UNIT = re.compile(r"\s*[(\[].*[)\]]$|\s*/.*| in .*")
_TIME_UNIT = r"[mµμunp]?s|m?secs?|(milli|micro)?seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|yrs?|years?"
_TIME_WORD = r"time|zeit|temps|tiempo"
_PLAIN_TIME = re.compile(rf"t|(?i:{_TIME_WORD})")  # T is more often a temperature
_TIME_WITH_UNIT = re.compile(rf"(t[_ ]|(?i:(elapsed[_ ]?)?({_TIME_WORD})|elapsed|timestamp)[_ .]?)(?i:{_TIME_UNIT})?")
_HINT_OF_TIME = re.compile(
    rf"{_TIME_WORD}|date|datum|clock|heure|hora|elapsed|^(t|secs?|seconds?|minutes?|hours?|days?|years?)$",
    re.IGNORECASE,
)


def _without_unit(name: str) -> str:
    return _UNIT.sub("", name)


def hints_at_time(name: str) -> bool:
    """Whether the name could be that of times, as reaction_time and day could."""
    bare = _without_unit(name)
    return bare != "T" and bool(_HINT_OF_TIME.search(bare) or _TIME_WITH_UNIT.fullmatch(bare))


def names_a_unit_of_time(name: str) -> bool:
    """Whether the name ends as t_ms and 'time (s)' do. Such a column holds counts, even if they look like dates."""
    return bool(re.search(r"[_ (\[/]([mµμunp]?s|m?sec|seconds|min|h)[)\]]?$", name))


@dataclass(frozen=True)
class Columns:
    """What is known of a table's columns, which are counted from 0."""

    width: int
    headers: Sequence[Sequence[str]]  # rows that may name them, the likeliest first
    numeric: Sequence[int]
    dated: Sequence[int]  # those that hold dates or clock times

    def name(self, column: int) -> str:
        """The column's name, or else its number from 1."""
        names = self.headers[0] if self.headers else ()
        return names[column] if column < len(names) and names[column] else str(column + 1)

    def named(self, name: str) -> int:
        """The column of this name or number. A name is matched exactly, then without a unit, then in any case."""
        matches = (
            lambda cell: cell == name,
            lambda cell: _without_unit(cell) == name,
            lambda cell: _without_unit(cell).casefold() == name.casefold(),
        )
        for is_match in matches:
            for header in self.headers:
                found = [column for column, cell in enumerate(header) if is_match(cell)]
                if len(found) > 1:
                    raise BadTable(f"it has several columns '{name}'; give one's number")
                if found:
                    return found[0]
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        names = [cell for header in self.headers for cell in header if cell]
        mend = nearest(name, names) if names else f"it has no header, so give a number from 1 to {self.width}"
        raise BadTable(f"it has no column '{excerpt(name)}'; {mend}")

    def _called(self, pattern: re.Pattern[str], among: Sequence[int]) -> list[int]:
        """The columns, among these, whose names match the pattern once any unit is taken off."""
        cells = ((k, header[k]) for header in self.headers for k in among if k < len(header))
        return [column for column, name in cells if pattern.fullmatch(_without_unit(name))]

    def _evident_time(self, numeric: Sequence[int], wants_dates: bool) -> int | None:
        """The column that its name or its dates mark as the time."""
        plain = self._called(_PLAIN_TIME, numeric)
        with_unit = self._called(_TIME_WITH_UNIT, numeric)
        candidates = (*self.dated, *plain, *with_unit) if wants_dates else (*plain, *self.dated, *with_unit)
        return next(iter(candidates), None)

    def chosen(self, options: Options) -> tuple[int, int]:
        """The columns of times and of values."""
        v = None if options.value is None else self.named(options.value)
        free = [column for column in self.numeric if column != v]
        t = self._evident_time(free, bool(options.unit)) if options.time is None else self.named(options.time)
        if t is None and free and (v is None or len(free) == 1 or free[0] == 0):
            t = free[0]
        others = [column for column in free if column != t]
        if v is None and len(others) == 1:
            v = others[0]
        if t is None or v is None or t == v:
            raise self.ask_to_choose()
        return t, v

    def ask_to_choose(self) -> BadTable:
        names = excerpt(", ".join(map(self.name, self.numeric)), 120)
        keys = "one, with the key value" if self.dated else "two, with the keys time and value"
        return BadTable(f"it has {len(self.numeric)} columns of numbers ({names}); choose {keys}")

    def doubts(self, time: str | None, t: int) -> list[str]:
        """A note, if column t was taken for the times unasked, while another is named more like them."""
        rivals = [self.name(column) for column in self.numeric if hints_at_time(self.name(column))]
        if t in self.dated:  # a clock time written as 0930 is a number, and is not added to the date
            rivals = [self.name(column) for column in self._called(_PLAIN_TIME, self.numeric)]
        elif hints_at_time(self.name(t)):
            rivals = []
        if time is not None or not rivals:
            return []
        return [f"has its times taken from the column {self.name(t)}, not {rivals[0]}; the key time chooses"]
