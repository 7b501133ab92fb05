"""The account of the lines of a file that were not taken as rows."""

from collections.abc import Iterable

from rtm.faults import excerpt
from rtm.tables.options import MEND_A_LINE, BadTable
from rtm.tables.records import TextRecord

_MOST_RUNS = 12  # of lines, that are listed for one reason


def listed(numbers: Iterable[int], word: str = "line") -> str:
    """Ascending numbers in words, as 'line 3' or 'lines 1-4, 9'. A long list is cut, and says how many are left."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    text = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs[:_MOST_RUNS])
    if rest := sum(last - first + 1 for first, last in runs[_MOST_RUNS:]):
        text += f" and {rest:,} more"
    return f"{word} {text}" if text.isdecimal() else f"{word}s {text}"


def among_the_numbers(record: TextRecord) -> BadTable:
    """The refusal of a line of text that cannot be skipped, since rows stand on both sides of it."""
    return BadTable(f"'{excerpt(record.text)}' stands among the numbers; {MEND_A_LINE}", record.line)


class Skipped:
    """Lines by the reason for which they were skipped. `rtm check` lists all; a run warns of the doubtful ones."""

    def __init__(self) -> None:
        self.lines: dict[str, list[int]] = {}
        self.doubtful: list[int] = []

    def add(self, line: int, reason: str, could_be_data: bool = False) -> None:
        self.lines.setdefault(reason, []).append(line)
        if could_be_data:
            self.doubtful.append(line)

    def add_if_blank(self, record: TextRecord) -> bool:
        """Enters the record if it is a comment or an empty line, and says whether it was one."""
        if record.is_comment or record.is_empty:
            self.add(record.line, "comment" if record.is_comment else "empty")
        return record.is_comment or record.is_empty

    def account(self) -> list[str]:
        ordered = sorted(self.lines.items(), key=lambda item: min(item[1]))
        return [f"skipped {listed(sorted(lines))}: {reason}" for reason, lines in ordered]

    def notes(self) -> list[str]:
        if not self.doubtful:
            return []
        return [
            f"is read without {listed(sorted(self.doubtful))}, which could be data; correct what is, and start the "
            "rest with #"
        ]
