"""A text file as records: its lines, decoded and split into cells, with comments marked."""

import codecs
import csv
import re
from collections.abc import Generator, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rtm.expression import limits
from rtm.expression.text import unicode_encoding
from rtm.tables.numbers import SPREADSHEET_ERROR
from rtm.tables.options import BadTable

SEPARATORS = ";", "\t", "|", None, ","  # None is any run of spaces. A comma is last, since it may be the decimal mark
SAMPLE = 1000  # lines from which the separator, the header and the columns are learnt
LONGEST_LINE = 2**20  # characters
_MOST_LINES_IN_A_CELL = 200  # beyond them, an open quote is taken for a stray one
_ENCODING_SAMPLE = 2**16  # bytes from which the encoding is guessed
_LINES_PER_ROW = 3  # a file may have this many times limits.ROWS lines, since not every line is a row
_BINARY_SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"MATLAB 5", b"PAR1"
_COMMENT = re.compile(rf"\s*(#(?!{SPREADSHEET_ERROR})|%|//|!|;(?=\s*[^\W\d]))+")
_QUOTE_OR_REMARK = re.compile(rf'("[^"]*")|\s#(?!{SPREADSHEET_ERROR}).*')
_CELL_AMONG_SPACES = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')  # a unit in brackets stays with its name

Line = tuple[int, str]


class TextRecord(NamedTuple):
    """One line split into cells; or several lines, if a quoted cell runs on."""

    line: int  # from 1
    text: str
    cells: list[str]
    is_comment: bool = False
    more_lines: tuple[str, ...] = ()  # over which a quoted cell runs on

    @property
    def is_empty(self) -> bool:
        return not self.is_comment and not any(self.cells)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(_ENCODING_SAMPLE)
    if start.startswith(_BINARY_SIGNATURES):
        raise BadTable("it is a workbook or another binary file; save it as CSV")
    encoding = unicode_encoding(start)
    try:
        codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # a wrong guess can misspell a column's name, but not change a number
    return encoding


def numbered_lines(path: Path) -> Generator[Line, None, None]:
    """The number, from 1, and the decoded text of each line of a file."""
    with path.open(encoding=_encoding(path), errors="replace") as file:
        for number, text in enumerate(iter(lambda: file.readline(LONGEST_LINE), ""), 1):
            if len(text) == LONGEST_LINE:
                raise BadTable(f"it is longer than {LONGEST_LINE:,} characters; put each row on a line", number)
            if number > _LINES_PER_ROW * limits.ROWS:
                raise BadTable(f"it has more than the limit of {limits.ROWS:,} rows; cut it to [0, T], or thin it out")
            yield number, text.strip("\r\n\x1a\ufeff")


def first_lines(lines: Iterator[Line]) -> list[Line]:
    """The lines up to the one that makes SAMPLE that are neither empty nor comments."""
    taken = []
    count = 0
    for number, text in lines:
        taken.append((number, text))
        if text.strip() and not _COMMENT.match(text):
            count += 1
        if count == SAMPLE:
            break
    return taken


def cells_of(text: str, separator: str | None) -> list[str]:
    """The cells of one line, without the remark that may end it."""
    if "#" in text:
        text = _QUOTE_OR_REMARK.sub(lambda found: found[1] or "", text)
    if separator is None:
        if '"' in text or "(" in text or "[" in text:
            return [cell.strip('"') for cell in _CELL_AMONG_SPACES.findall(text)]
        return text.split()
    if '"' in text:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in text.split(separator)]  # what the CSV reader would give, and sooner


def columns_of(texts: list[str], separator: str | None, width: int) -> list[list[str]] | None:
    """The columns of many lines at once, or None unless all have `width` cells and none has a quote or a comment."""
    text = (separator or " ").join(texts)
    if any(mark in text for mark in ('"', "#", "%", "!", "//", "(", "[")) or (separator != ";" and ";" in text):
        return None
    if separator is None:
        widths, cells = {len(line.split()) for line in texts}, text.split()
    else:
        widths, cells = {line.count(separator) + 1 for line in texts}, list(map(str.strip, text.split(separator)))
    return [cells[column::width] for column in range(width)] if widths == {width} and all(cells[::width]) else None


def _quoted_record(number: int, texts: list[str], separator: str) -> TextRecord:
    """The record that starts with the first of these lines. If its quotes are unsound, that line is read by itself."""
    reader = csv.reader((text + "\n" for text in texts), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = [cell.strip() for cell in next(reader)]
    except csv.Error:
        cells = []
    if cells and reader.line_num > 1:
        return TextRecord(number, texts[0], cells, more_lines=tuple(texts[1 : reader.line_num]))
    return TextRecord(number, texts[0], cells_of(texts[0], separator))


def records(lines: Iterator[Line], separator: str | None) -> Iterator[TextRecord]:
    """The lines as records. A `separator` of None is any run of spaces."""
    ahead: list[Line] = []  # lines that were looked at for the end of a quote, the next one last
    while line := ahead.pop() if ahead else next(lines, None):
        number, text = line
        if not text[:1].isdigit() and (mark := _COMMENT.match(text)):
            yield TextRecord(number, text, cells_of(text[mark.end() :], separator), is_comment=True)
        elif separator and text.count('"') % 2:
            following = [*reversed(ahead), *islice(lines, _MOST_LINES_IN_A_CELL - len(ahead))]
            record = _quoted_record(number, [text, *(more for _, more in following)], separator)
            ahead = following[len(record.more_lines) :][::-1]
            yield record
        else:
            yield TextRecord(number, text, cells_of(text, separator))
