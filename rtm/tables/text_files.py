"""Times and values from two columns of a text file, as an instrument, a portal or a spreadsheet saved it."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, takewhile

import numpy as np

from rtm.faults import excerpt
from rtm.tables.columns import hints_at_time
from rtm.tables.date_columns import joined
from rtm.tables.layout import FileLayout, layout_of
from rtm.tables.numbers import BLOCK, NumberReader, is_missing, is_number, leading_number
from rtm.tables.options import MEND_A_LINE, BadTable, Options
from rtm.tables.records import Line, TextRecord, cells_of, columns_of, first_lines, records
from rtm.tables.rows import RawRows
from rtm.tables.skipping import Skipped, among_the_numbers, listed

# Text that explains the number beside it: several words, a word and a colon, or a word that is usual there.
_LABEL = re.compile(
    r"[^\W\d]+(\W+[^\W\d]+)+\W*|.*[:=]|(total|sum|mean|average|avg|median|min|max|minimum|maximum|std|count|row|n|"
    r"point|sample|record|channel|gain|rate|version|copyright)s?\W*",
    re.IGNORECASE,
)
_PROSE = re.compile(r"\W*[\d.,]+ +[^\W\d]{3}\D*")  # as '100 rows'
_NO_NUMBER = re.compile(r"1/[^\W\d]|\d+([-/.:])\d+\1\d")  # a unit such as 1/s, or a date
_NO_TIME = re.compile(r"^(?![-+]?\.?\d)", re.MULTILINE)  # finds a cell that does not start with a digit


def read_columns(lines: Iterator[Line], options: Options) -> RawRows:
    """The rows of a file that has a column of times and one of values."""
    sample = first_lines(lines)
    layout = layout_of(sample, options)
    try:
        return _Reader(layout).read(chain(sample[layout.first_row.line - 1 :], lines))
    except BadTable as error:
        if options.time is None and layout.may_hold_values_alone:
            hint = "If it holds values alone, give the time between them as 'step'"
            raise BadTable(f"{error}. {hint}", error.place) from None
        raise


class _Reader:
    """Sorts each record of a file into a row or a skipped line, or refuses it."""

    def __init__(self, layout: FileLayout) -> None:
        self.layout = layout
        self.width = layout.shape.width
        self.time_columns, self.value_column = layout.chosen_columns()
        self.time_column = self.time_columns[0]
        self.is_dated = layout.holds_dates(self.time_column)
        self.skipped = Skipped()
        self.short_rows: list[int] = []
        self.last_row = 0  # its line
        self.since_last_row: list[TextRecord] = []  # text, which is a footer unless another row follows

    def read(self, lines: Iterator[Line]) -> RawRows:
        """Reads the lines from the first row on."""
        options = self.layout.options
        numbers = NumberReader(options.decimal_mark, self.layout.separator, self.layout.has_commas_in_numbers)
        self._skip_above(self.layout.above)
        dates: list[str] = []
        times, values, places = [], [], []
        for own_lines, time_cells, value_cells in self._blocks(lines):
            if self.is_dated:
                dates += time_cells
            else:
                times.append(numbers.column(time_cells, own_lines, "time"))
            values.append(numbers.column(value_cells, own_lines, "value"))
            places.append(np.array(own_lines))
        self._skip_below()
        numbers.conclude()
        found = RawRows(np.concatenate([[], *times]), np.concatenate(values), np.concatenate(places))
        if self.is_dated:
            from rtm.tables.dates import read_dates

            found.time = read_dates(dates, found.places.tolist(), options.date_format)
        self._describe(found)
        return found

    def _describe(self, found: RawRows) -> None:
        """Gives the rows their account and their notes, and refuses a single row that is shorter than all others."""
        columns = self.layout.columns
        times = " and ".join(map(columns.name, self.time_columns))
        found.account = [
            f"its times are the column{'s' if self.time_columns[1:] else ''} {times}, and its values the column "
            f"{columns.name(self.value_column)}",
            *self.skipped.account(),
        ]
        found.notes = columns.doubts(self.layout.options.time, self.time_column) + self.skipped.notes()
        if len(self.short_rows) == 1:
            raise BadTable(
                f"it has fewer cells than the {self.width} of every other row, so its columns are in doubt; "
                f"{MEND_A_LINE}",
                self.short_rows[0],
            )
        if self.short_rows:
            found.notes.append(f"has fewer than {self.width} cells in {listed(self.short_rows)}; check their columns")

    def _cell(self, record: TextRecord, column: int) -> str:
        return record.cells[column] if column < len(record.cells) else ""

    def _likely_time(self, record: TextRecord) -> str:
        """The cell in the column of times, or the first if the record is too short to have that."""
        return record.cells[self.time_column if self.time_column < len(record.cells) else 0]

    def _has_value(self, record: TextRecord) -> bool:
        """Whether a number stands where a row has its value, or would have it among spaces had it lost its time."""
        lost = self.width - len(record.cells)
        is_shifted = self.layout.separator is None and 0 < lost <= len(self.time_columns)
        return is_number(self._cell(record, max(0, self.value_column - lost) if is_shifted else self.value_column))

    def _begins_like_a_row(self, record: TextRecord) -> bool:
        """Whether a time may be hidden in the record, as in '1 s,3' and '1;3', but not in '100 rows'."""
        cell = self._likely_time(record)
        if self.is_dated:
            return bool(re.match(r"\W*\w?(\d+[-/.:]\w|\d{4})", cell)) or self.layout.is_filled(cell)
        is_prose = len(record.cells) < self.width and _PROSE.fullmatch(cell)
        return leading_number(cell) is not None and not is_prose and not _NO_NUMBER.match(cell)

    def _is_labelled(self, record: TextRecord) -> bool:
        """Whether the record starts with words that say what its number is, as 'Total,45' and 'Sample rate,4' do."""
        words = " ".join(takewhile(lambda cell: not is_number(cell), record.cells))
        return bool(_LABEL.fullmatch(words)) or hints_at_time(words)

    def _could_be_first(self, record: TextRecord) -> bool:
        """Whether the record begins like a row whose time does not come after the first row's."""
        if not self._begins_like_a_row(record):
            return False
        time = leading_number(self._likely_time(record))
        first = leading_number(self._cell(self.layout.first_row, self.time_column))
        return self.is_dated or time is None or first is None or time < first

    def _skip_plain(self, record: TextRecord) -> bool:
        """Enters an empty line or a comment in the account, and says whether the record was one."""
        for line, text in enumerate(record.more_lines, record.line + 1):
            is_like_a_row = self.layout.is_row(cells_of(text, self.layout.separator))
            self.skipped.add(line, "within a quoted cell", could_be_data=is_like_a_row)
        return self.skipped.add_if_blank(record)

    def _skip_above(self, above: list[TextRecord]) -> None:
        """Skips the titles, settings and headers, and refuses what is more likely a row with a fault."""
        layout = self.layout
        texts = [record for record in above if not self._skip_plain(record)]
        headers = [k for k, record in enumerate(texts) if layout.is_header(record.cells)]
        last_header = max((k for k in headers if not self._could_be_first(texts[k])), default=-1)
        for place, record in enumerate(texts):
            is_under_header = bool(headers) and headers[0] < place
            if place < last_header:
                could_be_data = layout.is_row(record.cells)
                if could_be_data and is_under_header and self._could_be_first(record):
                    raise among_the_numbers(next(texts[k] for k in headers if k > place))
            else:
                could_be_first = self._could_be_first(record)
                could_be_data = could_be_first or (self._has_value(record) and (is_under_header or place > last_header))
                is_count = len(record.cells) == 1 and is_number(record.cells[0]) and not is_under_header
                is_only_line_under_header = last_header >= 0 and place == last_header + 1 == len(texts) - 1
                if could_be_first and not is_count:
                    raise self._unreadable(record)
                if could_be_data and is_only_line_under_header and not self._is_labelled(record):
                    raise self._unreadable(record)
            self.skipped.add(record.line, "above the rows", could_be_data)

    def _blocks(self, lines: Iterator[Line]) -> Iterator[tuple[Sequence[int], Sequence[str], Sequence[str]]]:
        """The lines, times and values of the rows, some thousands at a time. A block of plain rows is split whole."""
        while block := list(islice(lines, BLOCK)):
            texts = [text for _, text in block]
            columns = None if self.since_last_row else columns_of(texts, self.layout.separator, self.width)
            if columns and max(self.time_column, self.value_column) < self.width:
                times = columns[self.time_column]
                if len(self.time_columns) > 1:
                    times = list(map(joined, zip(*(columns[k] for k in self.time_columns))))
                last = TextRecord(0, "", [column[-1] for column in columns])
                if not _NO_TIME.search("\n".join(times)) and self._has_a_time(last):
                    self.last_row = block[-1][0]
                    yield range(block[0][0], self.last_row + 1), times, columns[self.value_column]
                    continue
            has_open_quote = any(text.count('"') % 2 for text in texts)  # its cell may run on beyond the block
            rows = self._rows(records(chain(block, lines if has_open_quote else ()), self.layout.separator))
            while some := list(islice(rows, BLOCK)):
                own_lines, time_cells, value_cells = zip(*some)
                yield own_lines, time_cells, value_cells

    def _rows(self, below: Iterator[TextRecord]) -> Iterator[tuple[int, str, str]]:
        """The line, the time and the value of each record that is a row."""
        headings = [r.cells for r in self.layout.above if not (r.is_comment or self.layout.is_row(r.cells))]
        for record in below:
            if self._skip_plain(record):
                continue
            if record.cells in headings:
                self.skipped.add(record.line, "a repeated heading")
            elif not self._has_a_time(record):
                self.since_last_row.append(record)
            elif self.since_last_row:
                raise among_the_numbers(self.since_last_row[0])
            else:
                self.last_row = record.line
                cells = self._padded(record)
                yield record.line, joined([cells[k] for k in self.time_columns]), cells[self.value_column]

    def _has_a_time(self, record: TextRecord) -> bool:
        """Whether the record holds a time, the sign for a missing one, or a number in an earlier column."""
        cell = self._cell(record, self.time_column)
        if self.time_column >= len(record.cells):
            return any(map(self.layout.is_filled, record.cells))
        if self.is_dated and cell[:1].isdigit() and len(record.cells) == self.width:
            return True
        if self.value_column == 0 and not is_number(record.cells[0]) and self._is_labelled(record):
            return False
        is_time = self.layout.is_filled(cell) if self.is_dated else is_number(cell)
        earlier = record.cells[: min(self.time_column, self.value_column) + 1]
        return is_time or is_missing(cell) or any(map(is_number, earlier))

    def _padded(self, record: TextRecord) -> list[str]:
        """The cells of a row, as many as the others have, unless it is in doubt which column each belongs to."""
        cells, shape = record.cells, self.layout.shape
        if len(cells) == self.width and max(self.time_column, self.value_column) < self.width:
            return cells
        has_more_numbers = sum(map(is_number, cells)) > len(shape.numeric)
        if any(cells[self.width :]) and (has_more_numbers or any(map(is_number, cells[self.width :]))):
            raise BadTable(
                f"it has {len(cells)} cells, where the other rows have {self.width}; if a comma is also the decimal "
                "mark, save it with ; between the columns",
                record.line,
            )
        has_other_columns = self.width > len(self.time_columns) + 1
        if self.layout.separator is None and len(cells) < self.width and has_other_columns:
            raise BadTable(f"there is a gap, and spaces do not show in which column; {MEND_A_LINE}", record.line)
        if max(*self.time_columns, self.value_column) < len(cells) <= shape.filled[-1]:
            self.short_rows.append(record.line)
        return [*cells, *[""] * (self.width + 1)]

    def _skip_below(self) -> None:
        """Skips the text after the last row, and refuses what is more likely a row with a fault."""
        for record in self.since_last_row:
            is_next = record.line == self.last_row + 1
            is_like_a_row = self._begins_like_a_row(record) and not self._is_labelled(record)
            has_number = self._has_value(record) or is_number(self._cell(record, self.time_column))
            if is_next and (is_like_a_row or (self._has_value(record) and not self._is_labelled(record))):
                raise self._unreadable(record)
            self.skipped.add(record.line, "below the rows", is_like_a_row or has_number)

    def _unreadable(self, record: TextRecord) -> BadTable:
        return BadTable(
            f"'{excerpt(record.text)}' could be a row, but its time cannot be read; {MEND_A_LINE}", record.line
        )
