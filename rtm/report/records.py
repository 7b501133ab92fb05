"""The findings as flat records, at full precision: what the JSON and the CSV files hold."""

import csv
import io
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtm.analysis.curves import Curve
from rtm.analysis.findings import Findings
from rtm.analysis.fit import Fit
from rtm.analysis.jackknife import Interval

Record = dict[str, Any]


def _interval(name: str, interval: Interval, *index: int) -> Record:
    return {key: float(np.asarray(part)[index]) for key, part in zip((name, "low", "high"), interval)}


def _level(curve: Curve, n: int) -> Record:
    return {"scheme": curve.scheme, "n": int(n), "params": curve.point.swept, "p": _whole_if_so(curve.p)}


def _whole_if_so(p: float) -> float:
    return int(p) if p == int(p) else p


def _n_used(findings: Findings, fit: Fit) -> list[int]:
    return findings.view.n[fit.used].tolist()


def errors(findings: Findings) -> Iterator[Record]:
    for curve in findings.curves:
        for j, n in enumerate(findings.view.n):
            found = {"kind": curve.kind, **_interval("error", curve.error, j), "diverged": int(curve.diverged[j])}
            yield _level(curve, n) | found


def rates(findings: Findings) -> Iterator[Record]:
    for curve in findings.curves:
        yield {
            **{"scheme": curve.scheme, "params": curve.point.swept, "p": _whole_if_so(curve.p), "kind": curve.kind},
            **_interval("rate", curve.fit.rate),
            **{"predicted": curve.prediction.rate, "n_used": _n_used(findings, curve.fit)},
        }


def levels(findings: Findings) -> Iterator[Record]:
    """What else is known of each level: its slope from the level before, why it is not fitted, and its cost."""
    for curve in findings.curves:
        for j, n in enumerate(findings.view.n):
            rest = {
                "left_out": curve.fit.left_out[j],
                "paths": curve.paths,
                "seconds_per_path": float(curve.seconds[j]),
            }
            yield _level(curve, n) | {"kind": curve.kind, **_interval("slope", curve.fit.local, j), **rest}


def errors_by(findings: Findings, dimension: str) -> Iterator[Record]:
    labels = findings.view.labels(dimension).tolist()
    for curve in findings.curves:
        if dimension != "time" or curve.kind == findings.kinds[0]:  # at one time, the kinds are the same
            kind = {} if dimension == "time" else {"kind": curve.kind}
            for (j, n), (k, label) in ((a, b) for a in enumerate(findings.view.n) for b in enumerate(labels)):
                yield _level(curve, n) | kind | {dimension: label} | _interval("error", curve.by[dimension], j, k)


def moments(findings: Findings) -> Iterator[Record]:
    times = findings.view.labels("time").tolist()
    for curve in findings.curves:
        for n, row in zip(findings.view.n, curve.moments.tolist()) if curve.kind == findings.kinds[0] else ():
            for time, moment, reference in zip(times, row, curve.reference_moments.tolist()):
                yield _level(curve, n) | {"time": time, "moment": moment, "reference": reference}


def weak_errors(findings: Findings) -> Iterator[Record]:
    for curve in findings.weak:
        for j, n in enumerate(findings.view.n.tolist()):
            which = {"scheme": curve.scheme, "n": n, "params": curve.point.swept, "expression": curve.expression}
            yield which | _interval("error", curve.bias, j)


def weak_rates(findings: Findings) -> Iterator[Record]:
    for curve in findings.weak:
        which = {"scheme": curve.scheme, "params": curve.point.swept, "expression": curve.expression}
        yield which | _interval("rate", curve.fit.rate) | {"n_used": _n_used(findings, curve.fit)}


def as_json(findings: Findings, by: Sequence[str] = (), with_moments: bool = False) -> str:
    """Strict JSON, with null for what is not finite. Keys beyond the first three appear only when asked for."""
    parts = {"errors": errors(findings), "rates": rates(findings), "warnings": (c._asdict() for c in findings.cautions)}
    parts |= {f"errors_by_{dimension}": errors_by(findings, dimension) for dimension in by}
    parts |= {"moments": moments(findings)} if with_moments else {}
    parts |= {"weak_errors": weak_errors(findings), "weak_rates": weak_rates(findings)} if findings.weak else {}

    def strict(record: Record) -> Record:
        return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in record.items()}

    return json.dumps({name: list(map(strict, records)) for name, records in parts.items()}, allow_nan=False, indent=1)


def as_csv(records: Iterator[Record], model: str) -> str:
    """Each swept parameter has a column. Text that a spreadsheet would run as a formula gets a leading quote."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" * value.startswith(("=", "+", "-", "@", "\t", "\r")) + value
        if isinstance(value, list):
            return " ".join(map(str, value))
        return "" if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for record in records:
        swept = record.pop("params")
        params = {f"param_{name}" if name in record or name == "model" else name: v for name, v in swept.items()}
        row = {"model": model, "scheme": record.pop("scheme"), **params, **record}
        if not text.tell():
            writer.writerow(row)
        writer.writerow(map(cell, row.values()))
    return text.getvalue()
