r"""A table as floats to \input. They need only booktabs, and fit a page of one column or of two."""

import logging
import re
import unicodedata
from collections.abc import Collection, Mapping

from rtm.expression import typeset
from rtm.report.tables import ReportTable

log = logging.getLogger("rtm")

COLUMN, TEXT = 225, 465  # points: the widths in a two-column article
ROWS = 44  # in one float
SIZES = {"footnotesize": 4.1, "scriptsize": 3.85}  # and the points that a character takes
GAP = 8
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
_WORDS = "store", "scheme", "reference", "f(x)", "state", "doubt"  # the columns that are text, whatever they look like


def _letter(c: str) -> str:
    if c.isascii() or c in _ESCAPED:
        return _ESCAPED.get(c, c)
    if c in _GREEK_LETTERS:
        name = unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if c.isupper() else name}$"
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    kind, plain = unicodedata.decomposition(c).partition(" ")[0], unicodedata.normalize("NFKC", c).replace("−", "-")
    if kind in ("<super>", "<sub>") and re.fullmatch(r"[-+\w]", plain, re.ASCII):
        return f"${{}}{'^' if kind == '<super>' else '_'}{{{plain}}}$"
    if plain != c:  # such as µ, ½ and a thin space
        return escaped(plain)
    log.warning("pdfLaTeX cannot set %s without further packages, so the tables give its code point", c)
    return f"{{[}}U+{ord(c):04X}{{]}}"


def escaped(text: str) -> str:
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _numbers(cell: str) -> str | None:
    """None unless the cell is only numbers, intervals and ranges. An interval's ends share their power of ten."""
    if cell == "-":
        return "--"
    if not re.fullmatch(rf"(?:{_NUMBER}(?![\d.]\d)|\.\.|[\[\], *])+", cell):
        return None
    cell = re.sub(r"\[(\S+)(e[-+]\d+), (\S+)\2\]", r"[\1, \3]\2", cell)
    cell = re.sub(r"e\+00", "", cell)
    cell = re.sub(r"e([-+]\d+)", lambda found: rf"{{\times}}10^{{{int(found[1])}}}", cell)
    for plain, set_so in ("inf", r"\infty"), ("..", r"\mbox{--}"), ("*", "^{*}"), (" [", r"\ ["):
        cell = cell.replace(plain, set_so)
    return f"${cell}$"


def _heading(name: str, symbols: Collection[str]) -> str:
    if name == "f(x)":
        return "$f(x)$"
    if name in symbols and (set_so := typeset.name(name)).isascii():
        return f"${set_so}$"
    if found := re.fullmatch(r"(n=\d+|n)( used)?", name):
        return f"${found[1]}${found[2] or ''}"
    if found := re.fullmatch(r"in (\w+)", name, re.ASCII):
        return f"In ${typeset.name(found[1])}$"
    return escaped(name[:1].upper() * (name not in symbols) + name[name not in symbols :])


def _with_footnotes(table: ReportTable) -> tuple[ReportTable, list[str], list[str]]:
    """Why levels were left out is too long for a column. Returns each row's mark too, and the notes."""
    if "left out" not in table.header:
        return table, [""] * len(table.rows), []
    at = table.header.index("left out")
    reasons = list(dict.fromkeys(row[at] for row in table.rows if row[at]))
    marks = [f"$^{{({reasons.index(row[at]) + 1})}}$" if row[at] else "" for row in table.rows]
    notes = [f"$^{{({i + 1})}}$~Left out: {escaped(reason)}." for i, reason in enumerate(reasons)]
    return ReportTable(table.title, table.header[:at], [row[:at] for row in table.rows], table.note), marks, notes


def as_latex(table: ReportTable, subject: str, label: str, names: Mapping[str, str], symbols: Collection[str]) -> str:
    """`names` are for the schemes and stores, and `symbols` are the swept parameters."""
    table, marks, notes = _with_footnotes(table)
    naming = [name in _WORDS[:3] and i < 2 for i, name in enumerate(table.header)]
    plain = [[names.get(cell, cell) if is_name else cell for cell, is_name in zip(row, naming)] for row in table.rows]
    is_text = [name in _WORDS and name not in symbols for name in table.header]
    lengths = [max(len(name), *(len(row[i]) for row in plain)) for i, name in enumerate(table.header)]
    lengths[-1] += 3 * any(marks)
    widths = {size: sum(lengths) * each + GAP * len(lengths) for size, each in SIZES.items()}
    size = next((size for size, width in widths.items() if width <= TEXT), "scriptsize")
    columns = ["l" if text else "r" for text in is_text]
    if (excess := widths[size] - TEXT) > 0:  # the columns of text share what the numbers leave
        long = [i for i, text in enumerate(is_text) if text and lengths[i] > 12]
        for i in long:
            share = lengths[i] * (SIZES[size] - excess / sum(lengths[k] for k in long))
            columns[i] = f"p{{{max(45, share):.0f}pt}}"
    kind = "table" if widths[size] <= COLUMN else "table*"
    title = re.sub(r"L\\textasciicircum\{\}([\d.]+)", r"$L^{\1}$", escaped(table.title))
    lines, per_float = [r"% Needs \usepackage{booktabs}"], ROWS if excess <= 0 else ROWS // 2
    for first in range(0, len(plain), per_float):
        body, before = [], [""] * len(is_text)
        for row, mark in zip(plain[first:][:per_float], marks[first:]):
            cells = [escaped(cell) if text else _numbers(cell) or escaped(cell) for cell, text in zip(row, is_text)]
            if "f(x)" in table.header and row[at := table.header.index("f(x)")].isascii():
                cells[at] = f"${typeset.typeset(row[at])}$"
            cells = ["" if naming[i] and row[: i + 1] == before[: i + 1] else cell for i, cell in enumerate(cells)]
            cells = [
                rf"\raggedright {c}" if w[0] == "p" and i + 1 < len(cells) else c
                for i, (c, w) in enumerate(zip(cells, columns))
            ]
            body.append(" & ".join(cells) + mark + r" \\")
            before = row
        lines += [
            rf"\begin{{{kind}}}[tbp]",
            rf"\caption{{{escaped(subject)}: {title}{' (continued)' * bool(first)}.}}",
            rf"\label{{tab:{label}{f'-{first // per_float + 1}' * bool(first)}}}",
            rf"\smallskip\{size}\setlength{{\tabcolsep}}{{{GAP // 2}pt}}",
            rf"\makebox[\linewidth]{{\begin{{tabular}}{{{''.join(columns)}}}",
            *(r"\toprule", " & ".join(_heading(name, symbols) for name in table.header) + r" \\", r"\midrule"),
            *(*body, r"\bottomrule", r"\end{tabular}}"),
            *[rf"\par\smallskip {' '.join([escaped(table.note), *notes]).strip()}"] * bool(table.note or notes),
            rf"\end{{{kind}}}",
        ]
    return "\n".join(lines) + "\n"
