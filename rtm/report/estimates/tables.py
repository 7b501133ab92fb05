"""Estimates and their levels as tables for people to read, rounded."""

import math

from rtm.expression.text import number_text
from rtm.multilevel.result import Result
from rtm.report.estimates.records import estimate_records, level_records
from rtm.report.records import Record
from rtm.report.tables import ReportTable, formatted

MOST_LEVEL_ROWS = 24  # that the terminal shows
USUAL_DIGITS, MOST_DIGITS = 5, 17  # significant ones, of a value whose interval is unknown, and of any
ESTIMATES_NOTE = (
    "Each interval includes the bias. The cost is in path-steps, and plain is what Monte Carlo on one level would "
    "need. N paths cannot show an event rarer than about 3/N, however much of the mean it carries."
)


def heading(results: list[Result]) -> str:
    """The model, and whatever all the estimates have in common."""
    problem = results[0].problem
    parts = [f"by {problem.study.schemes[0]}"] if len(problem.study.schemes) == 1 else []
    parts += [f"to a tolerance of {problem.tolerances[0]:g}"] if len(problem.tolerances) == 1 else []
    return " ".join([f"{problem.study.model.name}: multilevel Monte Carlo", *parts])


def _format_for(value: float, reach: float) -> str:
    """The format that shows a value as far as the second digit of its interval's reach."""
    if not (math.isfinite(value) and 0 < reach < math.inf):
        return f".{USUAL_DIGITS}g"
    first, last = math.floor(math.log10(abs(value) + reach)), math.floor(math.log10(reach)) - 1
    last = max(last, first + 1 - MOST_DIGITS)
    return f".{-last}f" if first >= -3 and last <= 0 else f".{first - last}e"


def _row_names(results: list[Result], record: Record) -> dict[str, str]:
    """The cells that tell a record's estimate from the others, by heading."""
    problem = results[0].problem
    names = {"scheme": record["scheme"]} if len(problem.study.schemes) > 1 else {}
    names["quantity"] = record["quantity"]
    for name, value in record["params"].items():
        names[f"param {name}" if name in record else name] = number_text(value)
    if len(problem.study.seeds) > 1:
        names["seed"] = str(record["seed"])
    if len(problem.tolerances) > 1:
        names["tolerance"] = f"{record['tolerance']:g}"
    return names


def _table(title: str, rows: list[dict[str, str]], note: str) -> list[ReportTable]:
    return [ReportTable(title, list(rows[0]), [list(row.values()) for row in rows], note)] if rows else []


def estimates(results: list[Result]) -> list[ReportTable]:
    rows = []
    for record in estimate_records(results):
        value, low, high = record["value"], record["low"], record["high"]
        form = _format_for(value, high - value)
        cells = {"value": formatted(value, form)}
        cells["95% interval"] = "-" if math.isnan(low) else f"[{low:{form}}, {high:{form}}]"
        cells |= {"bias": formatted(record["bias"], ".1e"), "cost": f"{record['path_steps']:.1e}"}
        cells["plain"] = formatted(record["plain_path_steps"], ".1e")
        rows.append(_row_names(results, record) | cells)
    return _table("Estimates of the mean", rows, ESTIMATES_NOTE)


def levels(results: list[Result]) -> list[ReportTable]:
    """The table of the levels, in a list that is empty if no estimate has a value."""
    is_alone = len(results[0].problem.quantities) == 1
    rows = []
    for record in level_records(results):
        names = {name: cell for name, cell in _row_names(results, record).items() if name != "quantity" or not is_alone}
        cells = {"n": str(record["n"]), "paths": str(record["paths"]), "mean": f"{record['mean']:.3e}"}
        cells |= {"variance": f"{record['variance']:.2e}", "kurtosis": formatted(record["kurtosis"], ".1f")}
        rows.append(names | cells)
    return _table("Levels", rows, "Each level after an estimate's first is the difference from the one before.")


def shown(results: list[Result]) -> list[ReportTable]:
    """The tables that the terminal and a notebook show."""
    return [*(table for table in levels(results) if len(table.rows) <= MOST_LEVEL_ROWS), *estimates(results)]
