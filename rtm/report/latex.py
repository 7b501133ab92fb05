r"""A table as floats to \input. They need only booktabs, and fit a page of one column or of two."""

import logging
import re
import unicodedata
from collections.abc import Collection, Mapping

from rtm.expression import typeset
from rtm.report.tables import ReportTable

log = logging.getLogger("rtm")

COLUMN, TEXT = 225, 465  # points: the widths of a column and of the text, in a two-column article
ROWS = 44  # the most in one float
SIZES = {"footnotesize": 4.1, "scriptsize": 3.85}  # font sizes, and the points that a character takes in each
GAP = 8  # points between columns
LONG_TEXT = 12  # characters, above which a column of text may be wrapped
NARROWEST_WRAPPED = 45  # points
_ESCAPED = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "\n": " ",
    **{c: c for c in "ßøØæÆœŒłŁ"},
    **{"‘": "`", "’": "'", "“": "``", "”": "''", "⁄": "/", "°": r"$^\circ$", "−": "$-$"},
    **{c: f"$\\{name}$" for c, name in zip("±×·≤≥≈∞→", ("pm", "times", "cdot", "le", "ge", "approx", "infty", "to"))},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc"))
_GREEK_LETTERS = set("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ")
_NUMBER = r"-?(?:inf|\d+\.?\d*(?:e[-+]\d+)?)"
_NAME_COLUMNS = "store", "scheme", "reference"
_TEXT_COLUMNS = *_NAME_COLUMNS, "f(x)", "quantity", "state", "doubt"  # these are text, whatever they look like


def _letter(c: str) -> str:
    """One character as pdfLaTeX can set it without packages; failing that, its code point, with a warning."""
    if c.isascii() or c in _ESCAPED:
        return _ESCAPED.get(c, c)
    if c in _GREEK_LETTERS:
        name = unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if c.isupper() else name}$"
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    kind = unicodedata.decomposition(c).partition(" ")[0]
    plain = unicodedata.normalize("NFKC", c).replace("−", "-")
    if kind in ("<super>", "<sub>") and re.fullmatch(r"[-+\w]", plain, re.ASCII):
        return f"${{}}{'^' if kind == '<super>' else '_'}{{{plain}}}$"
    if plain != c:  # such as µ, ½ and a thin space
        return escaped(plain)
    log.warning("pdfLaTeX cannot set %s without further packages, so the tables give its code point", c)
    return f"{{[}}U+{ord(c):04X}{{]}}"


def escaped(text: str) -> str:
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _numbers(cell: str) -> str | None:
    """A cell in math mode, or None unless it is only numbers, intervals and ranges.

    An interval's ends share their power of ten.
    """
    if cell == "-":
        return "--"
    if not re.fullmatch(rf"(?:{_NUMBER}(?![\d.]\d)|\.\.|[\[\], *?])+", cell):
        return None
    cell = re.sub(r"\[(\S+)(e[-+]\d+), (\S+)\2\]", r"[\1, \3]\2", cell)
    cell = re.sub(r"e\+00", "", cell)
    cell = re.sub(r"e([-+]\d+)", lambda found: rf"{{\times}}10^{{{int(found[1])}}}", cell)
    for plain, latex in ("inf", r"\infty"), ("..", r"\mbox{--}"), ("*", "^{*}"), ("?", "{}^{?}"), (" [", r"\ ["):
        cell = cell.replace(plain, latex)
    return f"${cell}$"


def _heading(name: str, symbols: Collection[str]) -> str:
    """A column's heading in LaTeX: symbols in math mode, and words with a capital."""
    if name == "f(x)":
        return "$f(x)$"
    if name in symbols and (latex := typeset.name(name)).isascii():
        return f"${latex}$"
    if found := re.fullmatch(r"(n=\d+|n)( used)?", name):
        return f"${found[1]}${found[2] or ''}"
    if found := re.fullmatch(r"in (\w+)", name, re.ASCII):
        return f"In ${typeset.name(found[1])}$"
    return escaped(name if name in symbols else name[:1].upper() + name[1:])


def _with_footnotes(table: ReportTable) -> tuple[ReportTable, list[str], list[str]]:
    """Move the column "left out", which is too wide, into footnotes.

    Returns the table without it, each row's footnote mark, and the footnotes.
    """
    if "left out" not in table.header:
        return table, [""] * len(table.rows), []
    at = table.header.index("left out")
    reasons = list(dict.fromkeys(row[at] for row in table.rows if row[at]))
    marks = [f"$^{{({reasons.index(row[at]) + 1})}}$" if row[at] else "" for row in table.rows]
    notes = [f"$^{{({i + 1})}}$~Left out: {escaped(reason)}." for i, reason in enumerate(reasons)]
    return ReportTable(table.title, table.header[:at], [row[:at] for row in table.rows], table.note), marks, notes


def _column_formats(lengths: list[int], is_text: list[bool], size: str, excess: float) -> list[str]:
    """Each column's format for tabular. If the table is `excess` points too wide, its long texts are wrapped."""
    columns = ["l" if text else "r" for text in is_text]
    if excess > 0:  # the columns of text share what the numbers leave
        long = [i for i, text in enumerate(is_text) if text and lengths[i] > LONG_TEXT]
        for i in long:
            share = lengths[i] * (SIZES[size] - excess / sum(lengths[k] for k in long))
            columns[i] = f"p{{{max(NARROWEST_WRAPPED, share):.0f}pt}}"
    return columns


def _cells(row: list[str], header: list[str], is_text: list[bool]) -> list[str]:
    """One row's cells in LaTeX."""
    cells = [escaped(cell) if text else _numbers(cell) or escaped(cell) for cell, text in zip(row, is_text)]
    if "f(x)" in header:
        at = header.index("f(x)")
        if row[at].isascii():
            cells[at] = f"${typeset.typeset(row[at])}$"
    return cells


def as_latex(
    table: ReportTable, caption_prefix: str, label: str, names: Mapping[str, str], symbols: Collection[str]
) -> str:
    """The table as one LaTeX float, or as several if it is long.

    `names` are the texts to show for schemes and stores, and `symbols` are the swept parameters.
    """
    table, marks, notes = _with_footnotes(table)
    is_name = [name in _NAME_COLUMNS and i < 2 for i, name in enumerate(table.header)]
    is_text = [name in _TEXT_COLUMNS and name not in symbols for name in table.header]
    plain = [[names.get(cell, cell) if named else cell for cell, named in zip(row, is_name)] for row in table.rows]

    lengths = [max(len(name), *(len(row[i]) for row in plain)) for i, name in enumerate(table.header)]
    if any(marks):
        lengths[-1] += 3
    widths = {size: sum(lengths) * each + GAP * len(lengths) for size, each in SIZES.items()}
    size = next((size for size, width in widths.items() if width <= TEXT), "scriptsize")
    excess = widths[size] - TEXT
    columns = _column_formats(lengths, is_text, size, excess)
    kind = "table" if widths[size] <= COLUMN else "table*"
    per_float = ROWS if excess <= 0 else ROWS // 2

    title = re.sub(r"L\\textasciicircum\{\}([\d.]+)", r"$L^{\1}$", escaped(table.title))
    lines = [r"% Needs \usepackage{booktabs}"]
    for number, first in enumerate(range(0, len(plain), per_float), 1):
        body = []
        before = [""] * len(is_text)
        for row, mark in zip(plain[first:][:per_float], marks[first:]):
            cells = _cells(row, table.header, is_text)
            for i in range(len(cells)):
                if is_name[i] and row[: i + 1] == before[: i + 1]:  # a name is not repeated from the row above
                    cells[i] = ""
                if columns[i].startswith("p") and i + 1 < len(cells):
                    cells[i] = rf"\raggedright {cells[i]}"
            body.append(" & ".join(cells) + mark + r" \\")
            before = row
        continued, suffix = (" (continued)", f"-{number}") if number > 1 else ("", "")
        lines += [
            rf"\begin{{{kind}}}[tbp]",
            rf"\caption{{{escaped(caption_prefix)}: {title}{continued}.}}",
            rf"\label{{tab:{label}{suffix}}}",
            rf"\smallskip\{size}\setlength{{\tabcolsep}}{{{GAP // 2}pt}}",
            rf"\makebox[\linewidth]{{\begin{{tabular}}{{{''.join(columns)}}}",
            r"\toprule",
            " & ".join(_heading(name, symbols) for name in table.header) + r" \\",
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}}",
        ]
        if table.note or notes:
            lines.append(rf"\par\smallskip {' '.join([escaped(table.note), *notes]).strip()}")
        lines.append(rf"\end{{{kind}}}")
    return "\n".join(lines) + "\n"
