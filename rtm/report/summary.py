"""The findings as the terminal shows them."""

import re
import textwrap
from pathlib import Path

from rtm.analysis.findings import Findings
from rtm.report import tables
from rtm.report.records import naming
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


def as_text(findings: Findings, store: Path) -> str:
    shown = []
    for p in findings.ps:
        for kind in findings.kinds:
            few = len(findings.of(p, kind)) * len(findings.view.n) <= MOST_DETAILED_ROWS
            shown.append((tables.errors if few else tables.error_grid)(findings, p, kind))
            shown += [*tables.references(findings, p, kind), tables.rates(findings, p, kind)]
            splits = (dimension for dimension in findings.by if dimension != "time" or kind == findings.kinds[0])
            shown += [tables.errors_by(findings, p, kind, dimension) for dimension in splits]
        shown += [tables.moments(findings, p)] if findings.with_moments else []
    said = [f"note: {remark}" for remark in remarks(findings)]
    said += [f"warning [{code}]: {message}" for code, message in findings.cautions]
    if any(re.search(r"`'?[\w.]+=[^`]*`$", message) for _, message in findings.cautions):
        said.append("To try such a setting, and reuse all that it leaves valid: `rtm run study=STORE key=value`")
    return "\n\n".join(
        [
            f"{findings.view.study.model.name}: {overview(findings)}",
            *map(tables.as_text, shown + tables.weak(findings)),
            *(_paragraph(naming(store, each)) for each in said),
        ]
    )
