"""What the first lines of a text file show: its separator, its columns, its header, and where its rows start."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rtm.expression.text import as_typed
from rtm.tables.columns import Columns, hints_at_time, names_a_unit_of_time
from rtm.tables.date_columns import time_columns
from rtm.tables.date_formats import are_packed_dates, is_clock_suffix, is_clock_time, is_date
from rtm.tables.numbers import is_missing, is_number
from rtm.tables.options import BadTable, Options
from rtm.tables.records import SEPARATORS, Line, TextRecord, records

_MOST_ROWS_OF_SETTINGS = 2  # lines of numbers above a header that may be an instrument's settings, not the table
_CLEAN_ROW_SCORE = 4  # of a record towards its shape, against 1 for a record in which a cell still holds two numbers
_LAST_ROWS = 10  # of the sample, whose longest date breaks a tie between separators
_TWO_NUMBERS = re.compile(r"[-+\d.eE]+([;|\s]+[-+\d.eE]+)+")
_SAVE_WITH_SEMICOLONS = "save it with ; between the columns, or with decimal points"


class RowShape(NamedTuple):
    """The number of cells in a row, and which of them are numbers and dates."""

    width: int
    numeric: tuple[int, ...]
    dated: tuple[int, ...]

    @property
    def filled(self) -> list[int]:
        return sorted((*self.numeric, *self.dated))


def _commonest_shape(sample: Sequence[TextRecord], date_format: str | None) -> tuple[RowShape | None, int]:
    """The commonest shape that has room for a time and a value, and a score for how many records have it.

    A record counts less if a cell still holds two numbers, as when '0,5;1,5' is split at its commas.
    """
    counts: Counter[RowShape] = Counter()
    for record in reversed(sample):  # of two that are as common, the later wins, since titles come first
        numeric = tuple(k for k, cell in enumerate(record.cells) if is_number(cell))
        dated = tuple(k for k, cell in enumerate(record.cells) if k not in numeric and is_date(cell, date_format))
        if numeric and len(numeric) + len(dated) > 1:
            is_half_split = any(_TWO_NUMBERS.fullmatch(c) for k, c in enumerate(record.cells) if k not in numeric)
            counts[RowShape(len(record.cells), numeric, dated)] += 1 if is_half_split else _CLEAN_ROW_SCORE
    return counts.most_common(1)[0] if counts else (None, 0)


def layout_of(lines: list[Line], options: Options) -> "FileLayout":
    """The layout under the separator that makes the most rows alike; or in a tie, that keeps a date whole."""
    best, best_score = None, (0, 0)
    for separator in SEPARATORS:
        if separator and not any(separator in text for _, text in lines):
            continue
        sample = list(records(iter(lines), separator))
        plain = [record for record in sample if not record.is_comment]
        if separator is None:  # "1, 2" is not "1," and "2"
            plain = [record for record in plain if not any(cell.endswith(",") for cell in record.cells)]
        shape, count = _commonest_shape(plain, options.date_format)
        dates = (cell for record in plain[-_LAST_ROWS:] for cell in record.cells if is_date(cell, options.date_format))
        score = count, max(map(len, dates), default=0)
        if shape and score > best_score:
            best, best_score = FileLayout(separator, shape, sample, options), score
    if best is None:
        raise BadTable(
            "it does not hold two columns, of times and of values. If it holds values alone, give the time between "
            "them as 'step'; if its dates are of an unusual form, give that under 'dates'"
        )
    return best


@dataclass(frozen=True)
class FileLayout:
    """A text file's header, first row and columns, as a sample of its records shows them under one separator."""

    separator: str | None
    shape: RowShape
    sample: list[TextRecord]
    options: Options

    def is_filled(self, cell: str) -> bool:
        """Whether the cell holds a number or a date."""
        return is_number(cell) or is_date(cell, self.options.date_format)

    def _is_text(self, cell: str) -> bool:
        return not (self.is_filled(cell) or is_missing(cell))

    def is_row(self, cells: list[str]) -> bool:
        """Whether the cells are a row of the table, though perhaps one with a gap or a fault after its first number."""
        own = [cells[k] for k in self.shape.filled if k < len(cells)]
        if len(cells) < 2 or not any(map(self.is_filled, own)) or self.is_header(cells):
            return False
        if not any(map(self._is_text, own)):
            return True
        return len(cells) == self.shape.width and self.is_filled(own[0])

    def is_header(self, cells: list[str]) -> bool:
        """Whether the cells name the columns. An index may have no name, and pandas numbers columns that have none."""
        first, *rest = [cells[k] if k < len(cells) else "" for k in self.shape.filled]
        if (not first or hints_at_time(first)) and rest == [str(k) for k in range(len(rest))]:
            return True
        return (not first or self._is_text(first)) and all(map(self._is_text, rest))

    @cached_property
    def first_row(self) -> TextRecord:
        """The record with which the rows start. A line or two of numbers above a new header are not yet the table."""
        plain = [record for record in self.sample if not (record.is_comment or record.is_empty)]
        rows: list[TextRecord] = []
        for place, record in enumerate(plain):
            if self.is_row(record.cells):
                rows.append(record)
            elif rows and self.is_header(record.cells):
                is_new = record.cells not in [earlier.cells for earlier in plain[:place]]
                if is_new and sum(self.is_row(later.cells) for later in plain[place:]) > 1:
                    rows.clear()
            if len(rows) > _MOST_ROWS_OF_SETTINGS:
                break
        if not rows:
            raise BadTable("it has a header but no rows; add some")
        return rows[0]

    @cached_property
    def above(self) -> list[TextRecord]:
        """The records above the first row."""
        return [record for record in self.sample if record.line < self.first_row.line]

    @cached_property
    def _rows(self) -> list[list[str]]:
        """The cells of the sample's rows that have the usual width."""
        below = (record for record in self.sample[len(self.above) :] if not record.is_comment)
        return [row.cells for row in below if len(row.cells) == self.shape.width and self.is_row(row.cells)]

    def _cells_in(self, column: int) -> list[str]:
        return [cells[column] for cells in self._rows if column < len(cells)]

    def _column(self, column: int) -> list[str]:
        """The sample's cells in this column, without the missing ones."""
        return [cell for cell in self._cells_in(column) if not is_missing(cell)]

    @property
    def has_commas_in_numbers(self) -> bool:
        return any("," in cell and is_number(cell) for cells in self._rows for cell in cells)

    @property
    def may_hold_values_alone(self) -> bool:
        """Whether it has lines of three numbers or more, and neither names nor dates."""
        has_long_rows = any(len(record.cells) > 2 and all(map(is_number, record.cells)) for record in self.sample)
        return has_long_rows and not self._headers and not self.shape.dated

    def holds_dates(self, column: int) -> bool:
        if column in self.shape.dated or self.options.date_format:
            return True
        return self._holds_packed_dates(column)

    def _holds_packed_dates(self, column: int) -> bool:
        has_unit = any(names_a_unit_of_time(header[column]) for header in self._headers[:1] if column < len(header))
        return self.options.may_be_dated and not has_unit and are_packed_dates(self._column(column))

    def _aligned(self, names: list[str]) -> list[str]:
        """A line of names, with an empty one for each cell that it leaves unnamed by convention."""
        missing = self.shape.width - len(names)
        has_row_names = self.first_row.text.startswith('"1"') or (
            self.first_row.text.startswith('"') and self.shape.dated[:1] == (0,)
        )
        if missing == 1 and has_row_names:  # as R writes them
            return ["", *names]
        if missing > 0 and self.separator is None and self.shape.dated and self._rows:
            date = self.shape.dated[0]  # spaces have split it from its clock time
            parts = (cells[date + 1 :][:missing] for cells in self._rows)
            if any(all(is_clock_time(cell) or is_clock_suffix(cell) for cell in each) for each in parts):
                return [*names[: date + 1], *([""] * missing), *names[date + 1 :]]
        return names

    @cached_property
    def _headers(self) -> list[list[str]]:
        """The lines above the rows that may name the columns, the likeliest first."""
        lines = [self._aligned(list(map(as_typed, record.cells))) for record in self.above if any(record.cells)]
        if self.separator is None:  # a name with a space in it would shift the rest
            fitting = [cells for cells in lines if len(cells) == self.shape.width]
        else:
            fitting = [cells for cells in lines if self.shape.numeric[-1] < len(cells) <= self.shape.width + 1]
        # Lines of units stand nearer to the rows than the names do, and titles stand farther.
        return sorted(
            reversed(fitting), key=lambda cells: not (self.is_header(cells) and any(map(hints_at_time, cells)))
        )

    @cached_property
    def columns(self) -> Columns:
        """The columns, where numbers such as 20230131 may count as dates, and row numbers do not count at all."""
        numeric, dated = list(self.shape.numeric), list(self.shape.dated)
        names = dict(enumerate(self._headers[0] if self._headers else ()))
        has_days = any(not is_clock_time(self.first_row.cells[k]) for k in dated if k < len(self.first_row.cells))
        if not has_days:
            likely = [k for k in numeric if len(self.shape.filled) > 2 or hints_at_time(names.get(k, ""))]
            dated = [column for column in likely if self._holds_packed_dates(column)][:1] + dated
            numeric = [column for column in numeric if column not in dated]
        if len(self.shape.filled) > 2 and numeric[:1] == [0] and names.get(0) == "":
            is_whole = all(cell.isdecimal() for cell in self._column(0))
            if is_whole or any(map(hints_at_time, names.values())):
                numeric.pop(0)  # an index, as pandas and R write one
        return Columns(self.shape.width, self._headers, numeric, dated)

    def chosen_columns(self) -> tuple[list[int], int]:
        """The columns that together hold the time, as a date, a clock time and a zone may; and that of the values."""
        may_split_numbers = self.separator == "," and '"' not in self.first_row.text
        nearest = next((record.cells for record in reversed(self.above) if any(record.cells)), [])
        has_too_few_names = not self._headers and 1 < len(nearest) < len(self.shape.filled)
        if may_split_numbers and (self.options.decimal_mark == "," or has_too_few_names):
            problem = f"a comma seems to be both the separator and the decimal mark; {_SAVE_WITH_SEMICOLONS}"
            raise BadTable(problem, self.first_row.line)
        try:
            time, value = self.columns.chosen(self.options)
        except BadTable as error:
            if may_split_numbers and not self._headers:
                raise BadTable(f"{error}. If its commas are also decimal marks, {_SAVE_WITH_SEMICOLONS}") from None
            raise
        if not (self._rows and self.holds_dates(time)):
            return [time], value
        return time_columns(self.columns, time, self._cells_in, self.options.date_format), value
