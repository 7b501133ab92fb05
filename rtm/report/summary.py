"""The findings as the terminal shows them."""

import shlex
import textwrap
from collections.abc import Mapping

from rtm.diagnosis.advice import ANY_STORE
from rtm.diagnosis.cautions import Caution
from rtm.diagnosis.findings import Findings
from rtm.report import quantity_tables, tables
from rtm.scheme.cell import EXACT

MOST_DETAILED_ROWS = 50  # a longer table of errors gives way to one with a row for each curve


def overview(findings: Findings) -> str:
    """The number of paths and the reference, as in "1,000 paths, against the closed form"."""
    study = findings.view.study
    paths = [curve.paths for curve in findings.curves]
    counts = " to ".join(f"{count:,}" for count in sorted({min(paths), max(paths)}))
    if study.reference_scheme == EXACT:
        return f"{counts} paths, against the closed form"
    return f"{counts} paths, against {study.reference_scheme} at n = {study.reference_n}"


def unpredicted(findings: Findings) -> list[str]:
    """A line "schemes: reason" for each reason why theory predicts no rate."""
    schemes: dict[str, dict[str, None]] = {}
    for curve in findings.curves:
        if curve.prediction.rate is None:
            schemes.setdefault(curve.prediction.reason, {})[curve.scheme] = None
    return [f"{', '.join(names)}: {reason}" for reason, names in schemes.items()]


def remarks(findings: Findings) -> list[str]:
    return [f"no predicted rate for {reason}" for reason in unpredicted(findings)] + findings.notes


def _paragraph(text: str) -> str:
    """The text, wrapped for the terminal. A `command` at its end is kept whole, to be copied."""
    start = text.rindex("`", 0, -1) if text.endswith("`") else len(text)
    prose, command = text[:start], text[start:]
    lines = textwrap.wrap(prose, tables.LINE_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    if command:
        fits = len(lines[-1]) + len(command) < tables.LINE_WIDTH
        lines[-1] += f" {command}" if fits else f"\n    {command}"
    return "\n".join(lines)


def notes_and_warnings(parts: Mapping[str, Findings], places: Mapping[str, str]) -> tuple[list[str], list[Caution]]:
    """The notes and the warnings of every store. Among several stores, each begins with its store's name.

    `places` are the stores' paths, which go into the commands that are suggested.
    """
    notes, cautions = [], []
    for store, findings in parts.items():
        start = f"{store}: " if len(parts) > 1 else ""
        notes += [start + remark for remark in remarks(findings)]
        cautions += [caution.about(places[store], start) for caution in findings.cautions]
    equations = [{k: v for k, v in f.view.study.meaning().items() if k.startswith("model.")} for f in parts.values()]
    if any(equation != equations[0] for equation in equations):
        notes.append("these stores differ in their equation or its parameters, so compare rates rather than errors")
    return notes, cautions


def headings(parts: Mapping[str, Findings]) -> list[str]:
    lines = []
    for store, findings in parts.items():
        heading = f"{findings.view.study.model.name}: {overview(findings)}"
        lines.append(f"{store} is {heading}" if len(parts) > 1 else heading)
    return lines


def shown_tables(parts: Mapping[str, Findings]) -> list[tables.ReportTable]:
    """The tables that the terminal and a notebook show."""
    error_rows = sum(len(f.of(f.ps[0], f.kinds[0])) * len(f.view.n) for f in parts.values())
    error_table = tables.errors if error_rows <= MOST_DETAILED_ROWS else tables.error_grid

    def tables_of(findings: Findings) -> list[tables.ReportTable]:
        shown = []
        for p in findings.ps:
            for kind in findings.kinds:
                shown.append(error_table(findings, p, kind))
                shown += [*tables.references(findings, p, kind), tables.rates(findings, p, kind)]
                splits = (dimension for dimension in findings.by if dimension != "time" or kind == findings.kinds[0])
                shown += [tables.errors_by(findings, p, kind, dimension) for dimension in splits]
                if "observable" in findings.by:
                    shown += quantity_tables.rates_by_observable(findings, p, kind)
            if findings.with_moments:
                shown.append(tables.moments(findings, p))
        return shown + quantity_tables.weak(findings) + quantity_tables.steps_needed(findings)

    return tables.across(parts, tables_of)


def printed(
    lines: list[str], shown: list[tables.ReportTable], notes: list[str], cautions: list[Caution], retry: str
) -> str:
    """Some lines of heading, then tables, notes and warnings. `retry` is the command that takes the advice."""
    said = [f"note: {note}" for note in notes] + [f"warning [{each.code}]: {each.message}" for each in cautions]
    if any(caution.advice.settings for caution in cautions):
        said.append(f"To try such a setting, and reuse all that it leaves valid: `{retry} key=value`")
    return "\n\n".join(["\n".join(lines), *map(tables.as_text, shown), *map(_paragraph, said)])


def as_text(parts: Mapping[str, Findings], places: Mapping[str, str]) -> str:
    store = shlex.quote(next(iter(places.values()))) if len(parts) == 1 else ANY_STORE
    return printed(headings(parts), shown_tables(parts), *notes_and_warnings(parts, places), f"rtm run study={store}")
