"""`rtm.run`, `rtm.estimate` and `rtm.solve`."""

import json
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from rtm.cluster.ranks import usable_memory
from rtm.cluster.rendezvous import Rendezvous
from rtm.expression.values import whole
from rtm.faults import BadInput
from rtm.model.definition import Model, described
from rtm.noise import stored_times
from rtm.report.conclusion import Conclusion
from rtm.report.meter import Meter, tell
from rtm.report.request import ReportRequest
from rtm.scheme.cell import EXACT, GRID
from rtm.scheme.definition import Scheme
from rtm.solver.program import Paths
from rtm.solver.simulate import brownian, simulate
from rtm.solver.walk import Stop, walk_bytes
from rtm.store.dataset import opened
from rtm.store.paths import beside
from rtm.study.checks import check, warn_of_inconsistency
from rtm.study.definition import MOST_SEED, parsed_study
from rtm.study.settings import resolve
from rtm.study.steps import MOST_STEPS
from rtm.sweep.driver import drive
from rtm.sweep.plan import program_for
from rtm.sweep.ranks import once
from rtm.theory.notes import notes_on_reading

if TYPE_CHECKING:
    from rtm.report.estimates import Estimates

log = logging.getLogger("rtm")

LONGEST_REPR = 10_000  # characters of one argument, in the store's record of a call


def _short_repr(value: Any) -> str:
    """An argument as the store records it: its repr, cut short, since a table is kept as an array already."""
    text = repr(value)
    return text if len(text) <= LONGEST_REPR else f"{text[:LONGEST_REPR]}..."


def _call_text(function: str, settings: Mapping[str, Any]) -> str:
    """A call as the store records it."""
    words = ", ".join(f"{key}={_short_repr(value)}" for key, value in settings.items() if key.isidentifier())
    dotted = {key: value for key, value in settings.items() if not key.isidentifier()}
    return f"rtm.{function}({words}{f', **{_short_repr(dotted)}' if dotted else ''})"


@contextmanager
def _watched(store: Path, progress: bool) -> Iterator[Meter | None]:
    """A context for a run. It gives the meter, if `progress` is wanted, and says what an interrupt has kept."""
    try:
        with Meter() as meter:
            yield meter if progress else None
    except KeyboardInterrupt:
        tell(f"rtm: stopped; finished work is kept in {store}. The same call resumes it")
        raise


def run(*, client: Any = None, progress: bool = True, **settings: Any) -> xr.Dataset:
    """Run, resume or extend a study, and return its store, opened.

    The settings are those of `rtm run` (docs/settings.md), nested or dotted: `reference={"n": 2**14}` or
    `**{"reference.n": 2**14}`. `model` may also be a Model, and a scheme a Scheme.
    No page is written unless `report=True`, and `progress=False` hides the progress and the store's path. `client` is
    a dask.distributed Client to use instead of `cluster`. Bad settings raise ValueError before anything is written.
    """
    command = _call_text("run", settings)

    def lead(rendezvous: Rendezvous | None) -> str:
        """Run the study. Returns the store's path and the part of it that was asked for, as JSON for other ranks."""
        resolved = resolve({"report": False} | settings, command)
        conclusion = Conclusion(resolved, ReportRequest())
        afterwards = conclusion.analysis if resolved.report else None
        with _watched(resolved.out, progress) as meter:
            drive(resolved, client, meter, rendezvous, afterwards)
        if resolved.report:
            page = conclusion.page()
        if progress:
            tell(f"store: {resolved.out}" + (f"\nreport: {page}" if resolved.report else ""))
        return json.dumps([str(resolved.out.absolute()), resolved.part])

    result = once([settings], Path(), lead) if client is None else lead(None)
    store, part = json.loads(str(result))
    return opened(store, part)


def estimate(
    model: Model | str | os.PathLike[str] | Mapping[str, Any] | None = None,
    quantity: Any = None,
    tolerance: float | Sequence[float] | None = None,
    *,
    client: Any = None,
    progress: bool = True,
    **settings: Any,
) -> "Estimates":
    """The mean of a quantity, by multilevel Monte Carlo, with a 95% interval that includes the bias.

    `quantity` is an expression at T, or a list of them. `tolerance` is the most that the interval may reach on either
    side. The other settings are those of `rtm estimate` (docs/estimate.md); with `out=STORE` alone, it opens or resumes
    that store. `client`, `progress` and `report` are as for `rtm.run`.
    The result's `estimates` and `levels` are DataFrames. Each of its `warnings` is also raised as a StudyWarning.
    """
    from rtm.multilevel import driver
    from rtm.multilevel.record import Record
    from rtm.multilevel.settings import resolve
    from rtm.report.datasets import warn
    from rtm.report.estimates import Estimates, cautions_about

    given = {"model": model, "quantity": quantity, "tolerance": tolerance}
    settings = {key: value for key, value in given.items() if value is not None} | settings
    command = _call_text("estimate", settings)
    found: list[Estimates] = []  # which stays empty on every rank but the first

    def lead(rendezvous: Rendezvous | None) -> str:
        resolved = resolve({"report": False} | settings, command)
        with _watched(resolved.out, progress) as meter:
            found.append(Estimates(driver.drive(resolved, client, meter, rendezvous)))
        page = found[0].save(beside(resolved.out, "report")) if resolved.report else None
        if progress:
            tell(f"store: {resolved.out}" + (f"\nreport: {page}" if page else ""))
        return str(resolved.out.absolute())

    store = once([settings], Path(), lead) if client is None else lead(None)
    result = found[0] if found else Estimates(Record.at(Path(str(store))))
    warn(cautions_about(result))
    return result


def solve(
    model: Model | str | os.PathLike[str] | Mapping[str, Any],
    scheme: Scheme | str | os.PathLike[str] | Mapping[str, Any] = "randomized_tamed_milstein",
    n: int = 1024,
    paths: int = 1000,
    seed: int = 0,
    *,
    times: int | None = None,
    xi: float | None = None,
    crossing: str = GRID,
) -> xr.Dataset:
    """Paths in memory, with no store: `solution` (path, time, state) and `brownian` (path, time, noise).

    A model with observables or events also gives `observed` (path, time, observable).

    `scheme` is a name, a file, a Scheme, or "exact". `times` is the number of stored intervals, and divides n. The
    paths are those of a study whose reference.n is n·2^k; with Lévy areas, H or dw_tau, only for k = 0.
    """
    n = whole(n, "n", 1, MOST_STEPS)
    model = Model(model)
    if times is not None and n % whole(times, "times", 1, MOST_STEPS):
        raise BadInput(f"times={times} does not divide n={n}; use a divisor of n")
    settings: dict[str, Any] = {
        "n": n,
        "paths": paths,
        "times": times,
        "xi": xi,
        "seeds": whole(seed, "seed", 0, MOST_SEED),
    }
    settings["crossing"] = crossing
    study = parsed_study(
        model, settings | {"schemes": "euler" if scheme == EXACT else [scheme], "reference": {"n": n, "scheme": scheme}}
    )
    label = study.reference_scheme
    if study.swept:
        raise BadInput(f"solve takes one value of {', '.join(study.swept)}; choose one, or sweep with rtm.run")
    check(study)
    warn_of_inconsistency(study)
    for note in notes_on_reading(model):
        log.warning("%s", note)
    program = program_for(study)
    point = study.point(())
    result_bytes = 8 * study.paths * (study.times + 1) * (study.recorded + len(model.noises))
    needed = result_bytes + walk_bytes(program, n, 1, 2)
    if needed > usable_memory():
        raise BadInput(f"these paths need {format_bytes(needed)} of memory; lower paths or times, or use rtm.run")
    path_range = Paths(study.seeds[0], 0, study.paths, n, study.times)
    cell = study.cell(point, label, n)
    stop = Stop()
    with ThreadPoolExecutor(1) as thread:  # so that Ctrl-C is heard while the kernel runs
        try:
            ((values, _),) = thread.submit(simulate, program, [cell], path_range, stop).result()
            w = brownian(program, path_range, stop, point.params)
        finally:
            stop.set()
    labels = {"path": np.arange(study.paths), "time": stored_times(program.horizon, study.times)}
    labels |= {"state": np.array(model.states, object), "noise": np.array(model.noises, object)}
    variables = {"solution": (("path", "time", "state"), values[..., : program.states])}
    variables["brownian"] = ("path", "time", "noise"), w
    if program.observables:
        variables["observed"] = ("path", "time", "observable"), values[..., program.states :]
        labels["observable"] = np.array(study.equation.quantities.names, object)
    return xr.Dataset(variables, labels, {"model": described(model), "scheme": label, "n": n, "seed": path_range.seed})
