"""The tables of quantities: their values, their weak errors, the rates of observables, and the steps needed."""

import math

from rtm.analysis.curves import Curve
from rtm.analysis.jackknife import Interval
from rtm.analysis.shifts import tilt
from rtm.analysis.tolerances import MOST_TILT
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.findings import Findings
from rtm.report import tables
from rtm.report.tables import SLOPE, ReportTable, row_headings, row_names

FEWEST_DIGITS, MOST_DIGITS = 3, 15  # of a value
EXACT_DIGITS = 10  # of one that has no sampling error


def _value_cells(value: float, low: float, high: float) -> list[str]:
    """A value and its interval, to the digits that show two of the interval's reach."""
    digits = EXACT_DIGITS
    if 0 < high - low < math.inf and value:
        digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10((high - low) / 2))
    form = f"#.{min(max(digits, FEWEST_DIGITS), MOST_DIGITS)}g"
    return tables.with_interval(Interval(value, low, high), form)  # type: ignore[arg-type]


def _when(findings: Findings) -> str:
    time = "the final time" if findings.at is None else f"t = {findings.at:.6g}"
    return f"at {time}{findings.view.selection}"


def _values(findings: Findings) -> ReportTable:
    """The value of each quantity at each level, and last in the reference."""
    groups: dict[tuple[tuple[int, ...], str], dict[str, WeakCurve]] = {}
    for curve in findings.weak:
        groups.setdefault((curve.index, curve.quantity.subject), {}).setdefault(curve.scheme, curve)
    rows = []
    for (_, subject), by_scheme in groups.items():
        for curve in by_scheme.values():
            cells = zip(findings.view.n, zip(*(part.tolist() for part in curve.value)))
            rows += [[*row_names(curve), subject, str(n), *_value_cells(*value), ""] for n, value in cells]
        off = tables.reference_error_text(curve.reference_bias) if curve.reference_bias else ""
        cells_of_reference = _value_cells(*map(float, curve.reference_value))
        rows.append(
            [
                "reference",
                *row_names(curve)[1:],
                subject,
                str(findings.view.study.reference_n),
                *cells_of_reference,
                off,
            ]
        )
    header = [*row_headings(findings), "f(x)", "n", "value", "95% interval", "bias"]
    note = "An interval is sampling error alone, which all rows share, so their differences are known far better."
    return ReportTable.of(f"Values, {_when(findings)}", header, rows, note)


def weak(findings: Findings) -> list[ReportTable]:
    """The tables of values, of weak errors and of their rates, if any were asked for."""
    if not findings.weak:
        return []
    n = findings.view.n
    heading = [*row_headings(findings), "f(x)"]
    biases, slopes = [], []
    for curve in findings.weak:
        names = [*row_names(curve), curve.expression]
        off = tables.reference_error_text(curve.reference_error) if curve.reference_error else "-"
        biases += [[*names, str(level), *tables.error_cells(curve, j), off] for j, level in enumerate(n)]
        slopes.append([*names, *tables.slope_cells(curve), *tables.used_and_left_out(n, curve.fit.left_out)])
    notes = ["The last column is the size of the reference's own weak error.", tables.shift_note(findings.weak)]
    if any(curve.known is not None for curve in findings.weak):
        notes.insert(0, "Where f(x) has a known value, the error is from that.")
    return [
        _values(findings),
        ReportTable(
            f"Weak error E f(x) - E f(reference), {_when(findings)}",
            [*heading, "n", "error", "95% interval", "reference's"],
            biases,
            " ".join(notes).strip(),
        ),
        ReportTable.of(
            f"Rate of the weak error{findings.view.selection}",
            [*heading, *SLOPE, "n used", "left out"],
            slopes,
            tables.slope_note(findings.weak),
        ),
    ]


def rates_by_observable(findings: Findings, p: float, kind: str) -> list[ReportTable]:
    """The table of the observables' strong rates, in a list that is empty if there are none."""
    if "observable" not in findings.view.splits:
        return []
    rows = []
    for curve in tables.by_scheme(findings, p, kind):
        split = curve.splits["observable"]
        for label, fit, shifts in zip(findings.view.labels("observable"), split.fits, split.shifts.T):
            slope, interval = tables.with_interval(fit.rate, ".3f")
            slope = tables.mark_if_shifted(slope, tilt(fit.n, shifts, fit.used), MOST_TILT)
            rows.append([*row_names(curve), label, slope, interval, *tables.used_and_left_out(fit.n, fit.left_out)])
    header = [*row_headings(findings), "observable", *SLOPE[:2], "n used", "left out"]
    is_marked = any(row[-4].endswith("?") for row in rows)
    note = f"? The reference's own error could move it by over {MOST_TILT}." if is_marked else ""
    return [ReportTable.of(f"Rate of the {tables.measure(findings, p, kind)}, by observable", header, rows, note)]


def steps_needed(findings: Findings) -> list[ReportTable]:
    """The table of the steps that the tolerance needs, in a list that is empty if none was given."""
    rows = []
    for curve, n, is_extrapolated, reason in findings.steps_needed:
        error = f"L^{curve.p:g}, {curve.kind}" if isinstance(curve, Curve) else curve.expression
        steps = ["-", "-"] if n is None else [f"{n}", f"{findings.view.layout.horizon / n:.3g}"]
        rows.append([*row_names(curve), error, *steps, "extrapolated" if is_extrapolated else reason])
    header = [*row_headings(findings), "error", "n", "h", "remark"]
    note = "No n is given below the coarsest level. An extrapolated one rests on the slope: run it to be sure."
    return (
        [ReportTable.of(f"Steps needed for an error of at most {findings.tolerance:g}", header, rows, note)]
        if rows
        else []
    )
