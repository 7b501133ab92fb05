"""Values without times, from a text file that is read row by row. The key `step` gives the time between them.

A value that is lost or added would shift every later one in time, so only the last row may be short.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from rtm.faults import excerpt
from rtm.tables.columns import Columns, hints_at_time
from rtm.tables.numbers import BLOCK, NumberReader, is_missing, is_number, leading_number
from rtm.tables.options import MEND_A_LINE, BadTable, Options
from rtm.tables.records import SEPARATORS, Line, TextRecord, first_lines, records
from rtm.tables.rows import RawRows
from rtm.tables.skipping import Skipped, among_the_numbers

_STEP_TOLERANCE = 1e-3  # relative: a first column that rises by `step` so closely is taken for times


def _cells(record: TextRecord) -> list[str]:
    """The record's cells, without the empty one after a separator that ends the line."""
    return record.cells[:-1] if len(record.cells) > 1 and not record.cells[-1] else record.cells


def _is_row(record: TextRecord) -> bool:
    if record.is_comment or record.is_empty or re.fullmatch(r"\s*[-*.]{4,}\s*", record.text):  # the last is a rule
        return False
    return all(is_number(cell) or is_missing(cell) for cell in record.cells)


def _separator(lines: list[Line], options: Options) -> str | None:
    """The separator under which the most lines hold numbers alone."""
    rows = {each: list(filter(_is_row, records(iter(lines), each))) for each in SEPARATORS}
    if options.decimal_mark == ",":
        del rows[","]
    whole = {  # "1, 2" is not "1," and "2"
        each: [row for row in found if not any(c.endswith(",") for c in row.cells)] for each, found in rows.items()
    }
    best = max(whole, key=lambda each: (len(whole[each]), sum(len(row.cells) for row in whole[each])))
    if not whole[best]:
        raise BadTable("it has no line of numbers alone; leave out 'step' if it has a column of times")
    could_be_decimals = best == "," and all(re.fullmatch(r"[^.,]*,?\d*", row.text) for row in rows[best])
    if could_be_decimals and options.decimal_mark is None:
        raise BadTable(
            "its commas may be decimal marks or stand between values; say which, with the key decimal: comma or "
            "decimal: point",
            rows[best][0].line,
        )
    return best


def read_samples(lines: Iterator[Line], options: Options, step: float) -> RawRows:
    """The values in a file's lines, at the times 0, step, 2·step, ..."""
    sample = first_lines(lines)
    separator = _separator(sample, options)
    skipped = Skipped()
    sampled = list(records(iter(sample), separator))
    first = next(filter(_is_row, sampled))
    rows = [_cells(record) for record in sampled if _is_row(record)]
    widths = Counter(map(len, rows[:-1] or rows))
    width = max(widths, key=lambda each: (widths[each], each))
    above = [record for record in sampled if record.line < first.line]
    column = _chosen_column(above, width, separator, options)
    starts = [leading_number(row[0]) or 0.0 for row in rows[:-1]]
    may_have_times = column is None and width > 1 and len(starts) > 2
    if may_have_times and np.allclose(np.diff(starts), step, rtol=_STEP_TOLERANCE, atol=0):
        raise BadTable("its first column holds times, which 'step' would read as values; leave out 'step'")
    has_commas = any("," in cell for row in rows for cell in row)
    numbers = NumberReader(options.decimal_mark, separator, has_commas)
    cells = _values(records(chain(sample, lines), separator), width, column, skipped)
    values, places = [], []
    while block := list(islice(cells, BLOCK)):
        own_lines, texts = zip(*block)
        values.append(numbers.column(texts, own_lines, "value"))
        places.append(np.array(own_lines))
    numbers.conclude()
    value = np.concatenate(values)
    how = f"read row by row, {width} to a line" if column is None else f"the column {options.value}"
    account = [f"its values are {how}, and {step:g} apart in time", *skipped.account()]
    return RawRows(step * np.arange(len(value)), value, np.concatenate(places), account, skipped.notes())


def _chosen_column(above: list[TextRecord], width: int, separator: str | None, options: Options) -> int | None:
    """The column that the key `value` names, or None for all. Named columns are different things, so one is needed."""
    nearest = [_cells(record) for record in above if any(record.cells)][-1:]
    headers = [cells for cells in nearest if len(cells) == width and not any(re.search(r"\d\.\d|=", c) for c in cells)]
    columns = Columns(width, headers, range(width), ())
    if options.value is not None:
        return columns.named(options.value)
    if width > 1 and headers and (separator is not None or any(map(hints_at_time, headers[0]))):
        raise BadTable(
            f"it has the columns {excerpt(', '.join(headers[0]))}, which 'step' would read as one series; choose one "
            "with the key value, or leave out 'step'"
        )
    return None


def _could_be_a_row(record: TextRecord, width: int) -> bool:
    """Whether most of the record's cells are much like numbers, or half of them in a line of the usual width."""
    cells = _cells(record)
    numeric = sum(leading_number(cell) is not None or bool(re.fullmatch(r"\w?\d*\.\d+\S*", cell)) for cell in cells)
    return 2 * numeric > len(cells) or 2 * numeric == len(cells) == width


def _values(every: Iterator[TextRecord], width: int, column: int | None, skipped: Skipped) -> Iterator[tuple[int, str]]:
    """The line and the text of each value."""
    last: TextRecord | None = None
    since_last: list[TextRecord] = []  # the lines that are no rows
    for record in every:
        if not _is_row(record):
            since_last.append(record)
            continue
        if last and len(_cells(last)) < width:
            raise _uneven(last, width)
        for other in since_last:
            if last and other.is_empty and (width == 1 or other.text.strip()):
                yield from [(other.line, "")] * (width if column is None else 1)  # as spreadsheets write missing values
            elif last and not (other.is_comment or other.is_empty):
                raise among_the_numbers(other)
            else:
                _skip(other, width, "above the values", skipped)
        cells = record.cells if len(record.cells) == width else _cells(record)
        if len(cells) > width or (column is not None and len(cells) < width):
            raise _uneven(record, width)
        last = record._replace(cells=[cell or "NaN" for cell in cells])
        since_last = []
        yield from ((record.line, cell) for cell in (cells if column is None else [cells[column]]))
    for other in since_last:
        _skip(other, width, "below the values", skipped)


def _skip(record: TextRecord, width: int, reason: str, skipped: Skipped) -> None:
    """Enters a line that is no row in the account, or refuses it if it could be one."""
    if skipped.add_if_blank(record):
        return
    if _could_be_a_row(record, width):
        raise BadTable(f"'{excerpt(record.text)}' could be values, but not all are numbers; {MEND_A_LINE}", record.line)
    skipped.add(record.line, reason)


def _uneven(record: TextRecord, width: int) -> BadTable:
    return BadTable(
        f"it has {len(_cells(record))} values, where the other lines have {width}; {MEND_A_LINE}", record.line
    )
