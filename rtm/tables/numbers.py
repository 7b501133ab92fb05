"""Cells as numbers, whichever mark they use for decimals."""

import math
import re
from collections.abc import Sequence

import numpy as np

from rtm.expression.text import as_typed
from rtm.faults import excerpt
from rtm.tables.options import MEND_A_LINE, BadTable

BLOCK = 4096  # cells of a column that are turned into numbers together
# What follows the # of #N/A, #DIV/0! or #####, which therefore starts no comment.
SPREADSHEET_ERROR = r"N/?[AV]\b|[A-Z]+\W*\d?[!?]|#{2,}(?=[,;\t]\s*[-+]?\d)"
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*(?<![.,]{2})|[.,]\d+)([eEdD][-+]?\d+)?")
_DOTTED_DATE = re.compile(r"\d{1,4}\.\d\d?\.\d")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d+)?")
_MISSING = re.compile(
    rf"|[-?.*]+|[-+]?(nan|inf)|n/?[ad]|nat|<na>|#+|#({SPREADSHEET_ERROR})|null|none|missing", re.IGNORECASE
)
_LEADING_NUMBER = re.compile(r"[^\w(\[]*?([-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?)")


def _spelt(cell: str) -> str:
    """The cell with a plain minus, and without the spaces or apostrophes that set off thousands."""
    text = cell if cell.isascii() else as_typed(cell)
    return re.sub("[ '’]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_spelt(cell))) and not _DOTTED_DATE.match(cell)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds one of the usual signs for no value."""
    return bool(_MISSING.fullmatch(_spelt(cell)))


def leading_number(cell: str) -> float | None:
    """The number with which a cell starts, as '1 s' and '~1' do, or None."""
    found = _LEADING_NUMBER.match(_spelt(cell))
    return float(found[1].replace(",", ".")) if found else None


class NumberReader:
    """Reads the cells of one file, and learns from them which mark it uses for decimals.

    Until a cell settles that, a lone mark is read as a decimal one. `conclude` refuses the file if none ever did and
    the mark may have set off thousands instead.
    """

    def __init__(self, mark: str | None, separator: str | None, has_commas: bool) -> None:
        """`mark` is the user's choice, if any. `has_commas` says that some number in some column holds a comma."""
        self.mark = mark
        self.separator = separator
        self.has_commas = has_commas
        self.first_with: dict[str, tuple[int, str]] = {}  # for each mark, the line and text of the first cell with it
        self.is_settled = mark is not None
        self.has_whole_numbers = False

    def column(self, cells: Sequence[str], lines: Sequence[int], what: str) -> np.ndarray:
        """The cells as floats, with NaN for a missing one. `what` names a cell in messages."""
        plain = self._all_at_once(cells)
        return np.array([self._one(*each, what) for each in zip(cells, lines)]) if plain is None else plain

    def _all_at_once(self, cells: Sequence[str]) -> np.ndarray | None:
        """The cells as floats, if NumPy can read them and they can show nothing new about the mark."""
        text = "\n".join(cells)
        marks = {mark for mark in ".," if mark in text}
        settled = {self.mark or next(iter(self.first_with))} if self.is_settled else set()
        if "_" in text or not marks <= settled:  # Python reads 1_0 as 10
            return None
        try:
            numbers = np.array(text.replace(",", ".").split("\n") if "," in marks else cells, float)
        except ValueError:
            return None
        self.has_whole_numbers |= not marks
        return numbers if len(numbers) == len(cells) else None

    def _one(self, cell: str, line: int, what: str) -> float:
        """One cell as a float, or NaN if it is missing. What it shows about the mark is remembered."""
        text = _spelt(cell)
        if _MISSING.fullmatch(text):
            return math.nan
        if not _NUMBER.fullmatch(text):
            raise BadTable(f"the {what} '{excerpt(cell)}' is not a number; {MEND_A_LINE}", line)
        marks = [mark for mark in ".," if mark in text]
        if len(marks) == 2 and not self.mark:
            last = max(marks, key=text.rfind)  # in 1,234.5 the later mark is the decimal one
            if self.first_with.keys() <= {last}:
                self.mark = last
                self.is_settled = True
        if self.mark:
            text = self._without_thousands(text, self.mark, line)
        else:
            self.first_with = dict.fromkeys(marks, (line, text)) | self.first_with
            self.is_settled |= bool(marks) and not _THOUSANDS.fullmatch(text)
            self.has_whole_numbers |= not marks
        if len(self.first_with) > 1 or text.count(".") + text.count(",") > 1:
            raise self._doubt(line, text)
        return float(re.sub("[dD]", "e", text).replace(",", "."))

    @staticmethod
    def _without_thousands(text: str, mark: str, line: int) -> str:
        other = "," if mark == "." else "."
        if other in text and not _THOUSANDS.fullmatch(text.partition(mark)[0]):
            raise BadTable(f"'{text}' has another decimal mark than '{mark}'; correct it", line)
        return text.replace(other, "")

    def _doubt(self, line: int, text: str) -> BadTable:
        others = [f" (line {at} has '{cell}')" for at, cell in self.first_with.values() if at != line]
        return BadTable(
            f"in '{text}' a mark may set off decimals or thousands{''.join(others)}; say which is the decimal one, "
            "with the key decimal: comma or decimal: point",
            line,
        )

    def conclude(self) -> None:
        """Refuses the file if no cell settled the mark, and the one that it uses may set off thousands."""
        if self.is_settled:
            return
        looks_continental = self.has_commas or (self.separator == ";" and self.has_whole_numbers)
        for mark, (line, text) in self.first_with.items():
            if mark == "," or looks_continental:
                raise self._doubt(line, text)
