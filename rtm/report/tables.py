"""The findings as tables for people to read, rounded; and those tables for the terminal."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rtm.analysis.curves import Curve
from rtm.analysis.jackknife import Interval
from rtm.analysis.tolerances import MOST_SHIFT, MOST_TILT
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.findings import Findings
from rtm.diagnosis.slopes import is_pre_asymptotic
from rtm.expression.text import number_text
from rtm.scheme.cell import EXACT

MEASURES = {"sup": "largest over the stored times", "final": "at the final time", "pathwise": "of each path's largest"}
SLOPE = ["fitted slope", "sampling 95%", "finest [95%]"]
SLOPE_NOTE = (
    "A fitted slope holds for the n used, and its interval is sampling error alone: it need not be the order. "
    "Finest is the order that the finest levels show among themselves, without the reference. "
    "N paths cannot show an event rarer than about 3/N, however much of the error it carries."
)
MOST_STATES = 6  # that each get a column
LINE_WIDTH = 110  # characters, at which the terminal's prose is wrapped


@dataclass(frozen=True)
class ReportTable:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    @classmethod
    def of(cls, title: str, header: list[str], rows: list[list[str]], note: str = "") -> "ReportTable":
        """A table with these contents, but without the columns that are empty."""
        kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
        return cls(title, [header[i] for i in kept], [[row[i] for i in kept] for row in rows], note)

    @property
    def is_text(self) -> list[bool]:
        """Whether each column holds words, which are set to the left."""
        return [any(len(row[i]) > 3 and row[i][0].isalpha() for row in self.rows) for i in range(len(self.header))]


def formatted(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def reference_error_text(error: float) -> str:
    return "unknown" if math.isnan(error) else f"{error:.1e}"


def mark_if_shifted(text: str, shift: float, most: float = MOST_SHIFT) -> str:
    """A number's text, with a question mark if the reference's own error could shift it by more than `most`."""
    return f"{text}?" if shift > most else text


def error_cells(curve: Curve | WeakCurve, j: int) -> list[str]:
    """Two cells for a curve's error at one level: its value, which may be marked, and its interval."""
    value, interval = with_interval(curve.error if isinstance(curve, Curve) else curve.bias, ".3e", j)
    return [mark_if_shifted(value, curve.shifts[j]), interval]


def shift_note(curves: Sequence[Curve | WeakCurve]) -> str:
    """The footnote for marked errors, or "" if the curves have none."""
    is_marked = any((curve.shifts > MOST_SHIFT).any() for curve in curves)
    return f"? The reference's own error could move it by over {MOST_SHIFT:.0%}." if is_marked else ""


def with_interval(interval: Interval, form: str, *index: int) -> list[str]:
    """Two cells for one entry of an Interval: its value, and "[low, high]"."""
    value, low, high = (float(np.asarray(part)[index]) for part in interval)
    return [formatted(value, form), "-" if math.isnan(low) else f"[{low:{form}}, {high:{form}}]"]


def row_names(curve: Curve | WeakCurve) -> list[str]:
    """The cells that begin a curve's row: its scheme and swept values. `row_headings` has their headings."""
    return [curve.scheme, *map(number_text, curve.point.swept.values())]


def row_headings(findings: Findings) -> list[str]:
    return ["scheme", *findings.curves[0].point.swept]


def by_scheme(findings: Findings, p: float, kind: str) -> list[Curve]:
    return sorted(findings.of(p, kind), key=lambda curve: findings.view.study.rule(curve.scheme).rank)


def measure(findings: Findings, p: float, kind: str) -> str:
    return f"L^{p:g} error, {kind} ({MEASURES[kind]}){findings.view.selection}"


def used_and_left_out(n: np.ndarray, reasons: Sequence[str]) -> list[str]:
    """Two cells: the levels that a fit used, and the others, grouped by their `reasons`."""
    used = [str(level) for level, reason in zip(n, reasons) if not reason]
    unbroken = len(used) > 2 and " ".join(used) in " ".join(map(str, n))
    groups = {
        reason: ", ".join(str(level) for level, r in zip(n, reasons) if r == reason) for reason in reasons if reason
    }
    left_out = "; ".join(f"{reason}: {listed}" for reason, listed in groups.items())
    return [f"{used[0]}..{used[-1]}" if unbroken else ", ".join(used) or "none", left_out]


def slope_cells(curve: Curve | WeakCurve) -> list[str]:
    """The cells under the SLOPE headings."""
    finest = " ".join(part for part in with_interval(curve.fit.finest, ".2f") if part != "-")
    slope, interval = with_interval(curve.fit.rate, ".3f")
    if is_pre_asymptotic(curve):
        slope += "*"
    return [mark_if_shifted(slope, curve.tilt, MOST_TILT), interval, finest or "-"]


def slope_note(curves: Sequence[Curve | WeakCurve]) -> str:
    note = SLOPE_NOTE
    if any(map(is_pre_asymptotic, curves)):
        note += " * Pre-asymptotic: not the order."
    if any(curve.tilt > MOST_TILT for curve in curves):
        note += f" ? The reference's own error could move it by over {MOST_TILT}."
    return note


def references(findings: Findings, p: float, kind: str) -> list[ReportTable]:
    """The table of the reference's own error, in a list that is empty for a closed form."""
    study = findings.view.study
    if study.reference_scheme == EXACT:
        return []
    states = findings.view.labels("state").tolist()
    shown = states if 1 < len(states) <= MOST_STATES else []
    rows = [
        [
            study.reference_scheme,
            *row_names(curve)[1:],
            str(study.reference_n),
            *map(reference_error_text, curve.reference.by_part[: 1 + len(shown)]),
        ]
        for curve in findings.of(p, kind)
        if curve.scheme == findings.view.schemes[0]
    ]
    header = ["reference", *row_headings(findings)[1:], "n", "error", *(f"in {state}" for state in shown)]
    return [ReportTable(f"The reference's own {measure(findings, p, kind)}, estimated", header, rows)]


def errors(findings: Findings, p: float, kind: str) -> ReportTable:
    rows = [
        [
            *row_names(curve),
            str(n),
            *error_cells(curve, j),
            *with_interval(curve.fit.local, ".2f", j),
            str(curve.diverged[j] or ""),
        ]
        for curve in by_scheme(findings, p, kind)
        for j, n in enumerate(findings.view.n)
    ]
    header = [*row_headings(findings), "n", "error", "95% interval", "local slope", "95% interval", "paths diverged"]
    return ReportTable.of(measure(findings, p, kind), header, rows, shift_note(findings.of(p, kind)))


def error_grid(findings: Findings, p: float, kind: str) -> ReportTable:
    """The errors with one row for each curve and a column for each level: for sweeps too wide for `errors`."""
    curves = by_scheme(findings, p, kind)
    rows = [
        [
            *row_names(curve),
            *(mark_if_shifted(formatted(e, ".2e"), shift) for e, shift in zip(curve.error.value, curve.shifts)),
        ]
        for curve in curves
    ]
    header = [*row_headings(findings), *(f"n={n}" for n in findings.view.n)]
    return ReportTable(measure(findings, p, kind), header, rows, shift_note(curves))


def rates(findings: Findings, p: float, kind: str) -> ReportTable:
    rows = [
        [
            *row_names(curve),
            *slope_cells(curve),
            "-" if curve.prediction.rate is None else f"{curve.prediction.rate:g}",
            "" if curve.claimed is None else f"{curve.claimed:g}",
            *used_and_left_out(findings.view.n, curve.fit.left_out),
        ]
        for curve in by_scheme(findings, p, kind)
    ]
    header = [*row_headings(findings), *SLOPE, "predicted", "claimed", "n used", "left out"]
    return ReportTable.of(f"Rate of the {measure(findings, p, kind)}", header, rows, slope_note(findings.of(p, kind)))


def _reference_error_and_doubt(curve: Curve, dimension: str, j: int, k: int) -> list[str]:
    split = curve.splits[dimension]
    return [reference_error_text(split.reference_error[k]), split.doubts[j, k]]


def errors_by(findings: Findings, p: float, kind: str, dimension: str) -> ReportTable:
    labels = [f"{label:.6g}" if dimension == "time" else str(label) for label in findings.view.labels(dimension)]
    rows = [
        [
            *row_names(curve),
            str(n),
            label,
            *with_interval(curve.splits[dimension].error, ".3e", j, k),
            *_reference_error_and_doubt(curve, dimension, j, k),
        ]
        for curve in by_scheme(findings, p, kind)
        for j, n in enumerate(findings.view.n)
        for k, label in enumerate(labels)
    ]
    title = (
        f"L^{p:g} error by time{findings.view.selection}"
        if dimension == "time"
        else f"{measure(findings, p, kind)}, by {dimension}"
    )
    return ReportTable.of(
        title, [*row_headings(findings), "n", dimension, "error", "95% interval", "reference's", "doubt"], rows
    )


def moments(findings: Findings, p: float) -> ReportTable:
    rows = [
        [*row_names(curve), *(formatted(row.max(), ".4g") for row in (*curve.moments, curve.reference_moments))]
        for curve in by_scheme(findings, p, findings.kinds[0])
    ]
    header = [*row_headings(findings), *(f"n={n}" for n in findings.view.n), "reference"]
    return ReportTable(f"Moment E|x|^{p:g}, largest over time{findings.view.selection}", header, rows)


def across(
    parts: Mapping[str, Findings], make: Callable[[Findings], ReportTable | list[ReportTable]]
) -> list[ReportTable]:
    """The tables that `make` gives for each store. Those with one title are joined, with a column for the store."""
    by_title: dict[str, dict[str, ReportTable]] = {}
    for store, findings in parts.items():
        made = make(findings)
        for table in made if isinstance(made, list) else [made]:
            by_title.setdefault(table.title, {})[store] = table
    return [_joined(tables) if len(parts) > 1 else next(iter(tables.values())) for tables in by_title.values()]


def of_every_measure(
    parts: Mapping[str, Findings], make: Callable[..., ReportTable | list[ReportTable]], **more: str
) -> list[ReportTable]:
    """The tables of `across`, for every p and kind. `more` are further arguments of `make`."""
    measures = dict.fromkeys((p, kind) for part in parts.values() for p in part.ps for kind in part.kinds)
    return [table for p, kind in measures for table in across(parts, partial(make, p=p, kind=kind, **more))]


def _joined(tables: Mapping[str, ReportTable]) -> ReportTable:
    """Several stores' tables as one, with all the columns of each, and the levels' columns in ascending order."""
    columns: list[tuple[str, int]] = []  # a heading may come twice
    cells = []
    for store, table in tables.items():
        own = [(name, table.header[:i].count(name)) for i, name in enumerate(table.header)]
        place = 0
        for column in own:
            if column not in columns:
                columns.insert(place, column)
            place = columns.index(column) + 1
        cells += [(store, dict(zip(own, row))) for row in table.rows]
    levels = iter(sorted((c for c in columns if c[0].startswith("n=")), key=lambda column: int(column[0][2:])))
    columns = [next(levels) if column[0].startswith("n=") else column for column in columns]
    rows = [[store, *(row.get(column, "") for column in columns)] for store, row in cells]
    note = max((table.note for table in tables.values()), key=len)
    return ReportTable(next(iter(tables.values())).title, ["store", *(name for name, _ in columns)], rows, note)


def as_text(table: ReportTable) -> str:
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows)]
    pads = [str.ljust if text else str.rjust for text in table.is_text]
    lines = [table.title]
    for row in table.header, ["-" * width for width in widths], *table.rows:
        lines.append("  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths)).rstrip())
    return "\n".join(lines + textwrap.wrap(table.note, LINE_WIDTH))
