"""The findings as the terminal shows them."""

import re
import textwrap
from collections.abc import Mapping

from rtm.diagnosis.cautions import Caution, naming
from rtm.diagnosis.findings import Findings
from rtm.report import tables
from rtm.scheme.cell import EXACT

MOST_DETAILED_ROWS = 50


def overview(findings: Findings) -> str:
    study, paths = findings.view.study, sorted({curve.paths for curve in findings.curves})
    reference = (
        "the closed form" if study.reference_scheme == EXACT else f"{study.reference_scheme} at n = {study.reference_n}"
    )
    return f"{' to '.join(f'{count:,}' for count in sorted({paths[0], paths[-1]}))} paths, against {reference}"


def unpredicted(findings: Findings) -> list[str]:
    schemes: dict[str, dict[str, None]] = {}
    for curve in findings.curves:
        if curve.prediction.rate is None:
            schemes.setdefault(curve.prediction.reason, {})[curve.scheme] = None
    return [f"{', '.join(names)}: {reason}" for reason, names in schemes.items()]


def remarks(findings: Findings) -> list[str]:
    return [f"no predicted rate for {reason}" for reason in unpredicted(findings)] + findings.notes


def _paragraph(text: str) -> str:
    """A command at its end is kept whole, to be copied."""
    start = text.rindex("`", 0, -1) if text.endswith("`") else len(text)
    lines = textwrap.wrap(text[:start], 110, subsequent_indent="    ", break_on_hyphens=False)
    return (
        "\n".join(lines)
        + (" " if len(lines[-1]) + len(text[start:]) < 110 else "\n    ") * (start < len(text))
        + text[start:]
    )


def said(parts: Mapping[str, Findings], places: Mapping[str, str]) -> tuple[list[str], list[Caution]]:
    """The remarks and the warnings. Among several stores, each begins with its own."""
    notes, cautions = [], []
    for store, findings in parts.items():
        start = f"{store}: " * (len(parts) > 1)
        notes += [start + naming(places[store], remark) for remark in remarks(findings)]
        cautions += [Caution(code, start + naming(places[store], message)) for code, message in findings.cautions]
    equations = [{k: v for k, v in f.view.study.meaning().items() if k.startswith("model.")} for f in parts.values()]
    if any(equation != equations[0] for equation in equations):
        notes.append("these stores differ in their equation or its parameters, so compare rates rather than errors")
    return notes, cautions


def headings(parts: Mapping[str, Findings]) -> list[str]:
    several = len(parts) > 1
    return [f"{store} is " * several + f"{f.view.study.model.name}: {overview(f)}" for store, f in parts.items()]


def shown_tables(parts: Mapping[str, Findings]) -> list[tables.ReportTable]:
    few = sum(len(f.of(f.ps[0], f.kinds[0])) * len(f.view.n) for f in parts.values()) <= MOST_DETAILED_ROWS

    def of(findings: Findings) -> list[tables.ReportTable]:
        shown = []
        for p in findings.ps:
            for kind in findings.kinds:
                shown.append((tables.errors if few else tables.error_grid)(findings, p, kind))
                shown += [*tables.references(findings, p, kind), tables.rates(findings, p, kind)]
                splits = (dimension for dimension in findings.by if dimension != "time" or kind == findings.kinds[0])
                shown += [tables.errors_by(findings, p, kind, dimension) for dimension in splits]
            shown += [tables.moments(findings, p)] if findings.with_moments else []
        return shown + tables.weak(findings)

    return tables.across(parts, of)


def as_text(parts: Mapping[str, Findings], places: Mapping[str, str]) -> str:
    notes, cautions = said(parts, places)
    lines = [f"note: {note}" for note in notes] + [f"warning [{code}]: {message}" for code, message in cautions]
    if any(re.search(r"`'?[\w.]+=[^`]*`$", message) for _, message in cautions):
        store = next(iter(places.values())) if len(parts) == 1 else "STORE"
        lines.append(
            naming(store, "To try such a setting, and reuse all that it leaves valid: `rtm run study=STORE key=value`")
        )
    return "\n\n".join(["\n".join(headings(parts)), *map(tables.as_text, shown_tables(parts)), *map(_paragraph, lines)])
