"""The findings as flat records, at full precision: what the JSON and the CSV files hold."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from rtm.analysis.curves import Curve
from rtm.analysis.fit import Fit
from rtm.analysis.jackknife import Interval
from rtm.analysis.shifts import tilt
from rtm.diagnosis.advice import ANY_STORE
from rtm.diagnosis.cautions import Caution
from rtm.diagnosis.findings import Findings

Record = dict[str, Any]


def _interval(name: str, interval: Interval, *index: int) -> Record:
    """One entry of an Interval, as the columns `name`, low and high."""
    return {key: float(np.asarray(part)[index]) for key, part in zip((name, "low", "high"), interval)}


def _level_columns(curve: Curve, n: int) -> Record:
    return {"scheme": curve.scheme, "n": int(n), "params": curve.point.swept, "p": _whole_if_so(curve.p)}


def _whole_if_so(p: float) -> float:
    return int(p) if p == int(p) else p


def _n_used(findings: Findings, fit: Fit) -> list[int]:
    return findings.view.n[fit.used].tolist()


def _finest(fit: Fit) -> Record:
    return dict(zip(("finest", "finest_low", "finest_high"), map(float, fit.finest)))


def errors(findings: Findings) -> Iterator[Record]:
    for curve in findings.curves:
        for j, n in enumerate(findings.view.n):
            found = {"kind": curve.kind, **_interval("error", curve.error, j), "diverged": int(curve.diverged[j])}
            found["left_domain"] = findings.left_domain(curve.departures[j])
            yield _level_columns(curve, n) | found | {"reference_shift": float(curve.shifts[j])}


def rates(findings: Findings) -> Iterator[Record]:
    for curve in findings.curves:
        yield {
            **{"scheme": curve.scheme, "params": curve.point.swept, "p": _whole_if_so(curve.p), "kind": curve.kind},
            **_interval("rate", curve.fit.rate),
            **{"predicted": curve.prediction.rate, "n_used": _n_used(findings, curve.fit)},
            **_finest(curve.fit),
            "claimed": curve.claimed,
            "reference_shift": curve.tilt,
        }


def references(findings: Findings) -> Iterator[Record]:
    study, states = findings.view.study, findings.view.labels("state").tolist()
    for curve in (curve for curve in findings.curves if curve.scheme == findings.view.schemes[0]):
        yield {
            **{"params": curve.point.swept, "scheme": study.reference_scheme, "error": curve.reference_error},
            **{"n": study.reference_n, "p": _whole_if_so(curve.p), "kind": curve.kind},
            "by_state": dict(zip(states, curve.reference.by_part[1:].tolist())),
            "left_domain": findings.left_domain(curve.reference_departures),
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
            yield _level_columns(curve, n) | {"kind": curve.kind, **_interval("slope", curve.fit.local, j), **rest}


def errors_by(findings: Findings, dimension: str) -> Iterator[Record]:
    if dimension not in findings.view.splits:
        return
    labels = findings.view.labels(dimension).tolist()
    for curve in findings.curves:
        split = curve.splits[dimension]
        if dimension != "time" or curve.kind == findings.kinds[0]:  # at one time, the kinds are the same
            kind = {} if dimension == "time" else {"kind": curve.kind}
            for (j, n), (k, label) in product(enumerate(findings.view.n), enumerate(labels)):
                limits = {"reference_error": float(split.reference_error[k]), "doubt": str(split.doubts[j, k])}
                yield (
                    _level_columns(curve, n)
                    | kind
                    | {dimension: label}
                    | _interval("error", split.error, j, k)
                    | limits
                )


def moments(findings: Findings) -> Iterator[Record]:
    times = findings.view.labels("time").tolist()
    for curve in findings.curves:
        if curve.kind != findings.kinds[0]:  # the moments are the same for every kind
            continue
        for n, row in zip(findings.view.n, curve.moments.tolist()):
            for time, moment, reference in zip(times, row, curve.reference_moments.tolist()):
                yield _level_columns(curve, n) | {"time": time, "moment": moment, "reference": reference}


def weak_errors(findings: Findings) -> Iterator[Record]:
    for curve in findings.weak:
        for j, n in enumerate(findings.view.n.tolist()):
            which = {"scheme": curve.scheme, "n": n, "params": curve.point.swept, "expression": curve.expression}
            reference = {"reference_error": curve.reference_error, "reference_shift": float(curve.shifts[j])}
            value = dict(zip(("value", "value_low", "value_high"), (float(part[j]) for part in curve.value)))
            names = "reference_value", "reference_value_low", "reference_value_high"
            value |= dict(zip(names, map(float, curve.reference_value)))
            yield which | _interval("error", curve.bias, j) | reference | value | {"time": curve.time}


def weak_rates(findings: Findings) -> Iterator[Record]:
    for curve in findings.weak:
        which = {"scheme": curve.scheme, "params": curve.point.swept, "expression": curve.expression}
        fitted = _interval("rate", curve.fit.rate) | {"n_used": _n_used(findings, curve.fit)} | _finest(curve.fit)
        yield which | fitted | {"reference_shift": curve.tilt}


def rates_by_observable(findings: Findings) -> Iterator[Record]:
    if "observable" not in findings.view.splits:
        return
    labels = findings.view.labels("observable").tolist()
    for curve in findings.curves:
        split = curve.splits["observable"]
        for label, fit, shifts in zip(labels, split.fits, split.shifts.T):
            which = {
                "scheme": curve.scheme,
                "params": curve.point.swept,
                "p": _whole_if_so(curve.p),
                "kind": curve.kind,
            }
            fitted = _interval("rate", fit.rate) | {"n_used": _n_used(findings, fit)}
            yield which | {"observable": label} | fitted | {"reference_shift": tilt(fit.n, shifts, fit.used)}


def steps_needed(findings: Findings) -> Iterator[Record]:
    for curve, n, is_extrapolated, _ in findings.steps_needed:
        yield {
            **{"scheme": curve.scheme, "params": curve.point.swept},
            "expression": None if isinstance(curve, Curve) else curve.expression,
            **{"n": n, "h": n and findings.view.layout.horizon / n, "extrapolated": is_extrapolated},
            **({"p": _whole_if_so(curve.p), "kind": curve.kind} if isinstance(curve, Curve) else {}),
        }


def warnings(findings: Findings, place: str) -> Iterator[Record]:
    """Each warning with its advice as arguments. `place` is the store's path, for the commands in messages."""
    return (of_warning(caution.about(place)) for caution in findings.cautions)


def of_warning(caution: Caution) -> Record:
    advice = {"settings": caution.advice.settings, "options": list(caution.advice.options)}
    return {"code": caution.code, "message": caution.message, **advice}


def strict(value: Any) -> Any:
    """A record or a value as strict JSON has it, with None for what is not finite."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def warnings_as_json(parts: Mapping[str, Findings]) -> str:
    """The list that `as_json` has under "warnings", with no store's path in it."""
    found = [_store_column(store, parts) | record for store in parts for record in warnings(parts[store], ANY_STORE)]
    return json.dumps(found, indent=1)


def as_json(parts: Mapping[str, Findings], places: Mapping[str, str]) -> str:
    """Strict JSON, with null for what is not finite. Keys beyond the first four appear only when asked for."""
    whole: dict[str, list[Record]] = {}
    for store, findings in parts.items():
        lists = {"errors": errors(findings), "rates": rates(findings), "warnings": warnings(findings, places[store])}
        lists["references"] = references(findings)
        lists |= {f"errors_by_{dimension}": errors_by(findings, dimension) for dimension in findings.by}
        if findings.with_moments:
            lists["moments"] = moments(findings)
        if findings.weak:
            lists |= {"weak_errors": weak_errors(findings), "weak_rates": weak_rates(findings)}
        if "observable" in findings.by:
            lists["rates_by_observable"] = rates_by_observable(findings)
        if findings.tolerance:
            lists["steps_needed"] = steps_needed(findings)
        for name, records in lists.items():
            whole.setdefault(name, []).extend(strict(_store_column(store, parts) | record) for record in records)
    return json.dumps(whole, allow_nan=False, indent=1)


def _store_column(store: str, parts: Mapping[str, Findings]) -> Record:
    """The column that names the store, which is left out if there is only one."""
    return {"store": store} if len(parts) > 1 else {}


def flat(parts: Mapping[str, Findings], make: Callable[[Findings], Iterator[Record]]) -> Iterator[Record]:
    """The records that `make` gives for every store, with no nesting: each swept parameter has a column."""
    for store, findings in parts.items():
        own = _store_column(store, parts) | {"model": findings.view.study.model.name}
        for record in make(findings):
            record |= {f"error in {state}": error for state, error in record.pop("by_state", {}).items()}
            yield flattened(record, own)


def flattened(record: Record, own: Record) -> Record:
    """The record after the columns `own`, with its scheme first, and a column for each swept parameter."""
    swept = record.pop("params")
    params = {f"param_{name}" if name in record or name in own else name: value for name, value in swept.items()}
    return {**own, "scheme": record.pop("scheme"), **params, **record}


def as_csv(records: Iterator[Record]) -> str:
    """The records as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
        if isinstance(value, list):
            return " ".join(map(str, value))
        return "" if isinstance(value, float) and math.isnan(value) else value

    rows = list(records)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if rows:
        writer.writerow(columns)
    writer.writerows([cell(row.get(column, "")) for column in columns] for row in rows)
    return text.getvalue()
