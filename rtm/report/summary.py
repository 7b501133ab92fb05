"""The findings as the terminal shows them."""

import textwrap
from collections.abc import Sequence

from rtm.analysis.findings import Findings
from rtm.report import tables
from rtm.solver.program import EXACT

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


def as_text(findings: Findings, by: Sequence[str] = (), with_moments: bool = False) -> str:
    shown = []
    for p in findings.ps:
        for kind in findings.kinds:
            few = len(findings.of(p, kind)) * len(findings.view.n) <= MOST_DETAILED_ROWS
            shown += [(tables.errors if few else tables.error_grid)(findings, p, kind), tables.rates(findings, p, kind)]
            shown += [tables.errors_by(findings, p, kind, d) for d in by if d != "time" or kind == findings.kinds[0]]
        shown += [tables.moments(findings, p)] if with_moments else []
    notes = [f"no predicted rate for {reason}." for reason in unpredicted(findings)]
    notes += [f"warning [{code}]: {message}" for code, message in findings.cautions]
    return "\n\n".join(
        [
            f"{findings.view.study.model.name}: {overview(findings)}",
            *map(tables.as_text, shown + tables.weak(findings)),
            *(textwrap.fill(note, 110, subsequent_indent="    ", break_on_hyphens=False) for note in notes),
        ]
    )
