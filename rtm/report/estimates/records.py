"""Estimates and their levels as records, at full precision: what the JSON and the CSV files hold."""

from collections.abc import Iterator

from rtm.multilevel.result import Result
from rtm.report.records import Record


def _names(result: Result, k: int) -> Record:
    """The keys that say which estimate a record belongs to. `k` is the position of its quantity."""
    case = {"scheme": result.case.scheme, "seed": result.case.seed, "tolerance": result.tolerance}
    return {"quantity": result.problem.quantities[k], "params": result.point.swept, **case}


def estimate_records(results: list[Result]) -> Iterator[Record]:
    for result in results:
        for k, (value, reach) in enumerate(zip(result.value.tolist(), result.reach.tolist())):
            interval = {"value": value, "low": value - reach, "high": value + reach, "bias": float(result.bias[k])}
            cost = {"path_steps": result.path_steps, "plain_path_steps": float(result.plain_path_steps[k])}
            yield _names(result, k) | interval | cost


def level_records(results: list[Result]) -> Iterator[Record]:
    """Yield the levels whose means add up to each estimate. All but the first are differences from the one before."""
    for result in results:
        for k in range(len(result.problem.quantities)):
            for series in result.plan.summed if result.hierarchy else ():
                level = result.moments[series]
                moments = {name: float(getattr(level, name)[k]) for name in ("mean", "variance", "kurtosis")}
                yield _names(result, k) | {"n": series.n, "paths": level.paths} | moments
