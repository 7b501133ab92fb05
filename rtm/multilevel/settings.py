"""From what the user asked of `rtm estimate` to frozen, checked settings. Nothing is written here."""

import logging
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from rtm.expression.fields import number_of, parameter, text_of
from rtm.expression.values import listed
from rtm.faults import BadInput, about, caused_by, excerpt
from rtm.model.definition import Model, fields_of
from rtm.model.equation import DENSE
from rtm.multilevel.problem import Problem, study_of
from rtm.scheme.cell import AUTO, SHIFTED
from rtm.scheme.definition import shipped_rule
from rtm.store.estimates import find_estimate
from rtm.store.metadata import find_header
from rtm.store.paths import store_path
from rtm.study.checks import check
from rtm.study.definition import Study
from rtm.study.extension import union
from rtm.study.identity import digest
from rtm.study.layers import Layer, estimate_layer
from rtm.study.origins import naming
from rtm.study.schemes import SCHEMES
from rtm.study.settings import (
    PILOTS,
    Settings,
    composed_settings,
    layers_of,
    model_of,
    only_resumes,
    out_of,
    where_to_run,
)
from rtm.theory.notes import notes
from rtm.theory.reference import CLIPPED, for_levels

log = logging.getLogger("rtm")

MOST_QUANTITIES, MOST_ESTIMATES = 64, 10_000
CHOSEN_BY_RTM = "n", "paths", "times", "reference"  # settings of a study that an estimate has no use for


@dataclass(frozen=True, kw_only=True)
class EstimateSettings(Settings):
    """All that an estimate needs. `study` is that of the problem."""

    verb: ClassVar[str] = "estimate"
    problem: Problem
    budget: float  # in core-seconds

    def meaning(self) -> dict[str, Any]:
        return self.study.meaning() | self.problem.meaning()

    def _what_to_compute(self) -> dict[str, Any]:
        return self.problem.settings() | {"budget": self.budget}


def resolve(
    request: Mapping[str, Any], command: str, folder: Path = Path(), spoken_for: Collection[Path] = ()
) -> EstimateSettings:
    """The checked settings of an estimate. What `request` leaves out comes from the store at `out`, if there is one.

    A default `out` is none of `spoken_for`.
    """
    name, study_file, given = layers_of(request, folder)
    asked = study_file.then(given)
    for path, origin in asked.origins.items():
        if path[0] in CHOSEN_BY_RTM:
            raise BadInput(f"{origin.key} is a setting of rtm run; rtm estimate chooses its own steps and paths")
    stored = None
    if out := out_of(study_file, given):
        if attributes := find_estimate(out):
            stored = Problem.stored(attributes, out)
            study_file = estimate_layer(attributes, out).then(study_file)
        elif find_header(out):
            raise BadInput(f"{out} holds a study of rtm run, and not an estimate; choose another out=")
        elif name is None and only_resumes(asked):
            raise BadInput(f"there is no store at {out} to resume; check the path, or name a model= and a quantity=")
    both = study_file.then(given)
    if both.model is None:
        raise BadInput("rtm estimate needs an equation; add model=FILE.yaml, or a name from `rtm list`")
    with naming(asked.origins.values()):
        config = composed_settings(both.model, None, study_file, given)
        problem = _problem(model_of(both.model, config, both), config, both)
        if stored and out:
            problem = _joined(stored, problem, out)
        _check(problem)
        budget = _positive(number_of(config["budget"], "budget"), "budget", "give core-seconds, as in budget=600")
    for note in notes(problem.study.model, problem.quantities):
        log.warning("%s", note)
    stem = Path(name).stem if name and not asked.store else problem.study.model.name
    out = out or _default_store(store_path(str(config["runs"])), stem, problem, spoken_for)
    where = where_to_run(config, out, asked.store, command)
    return EstimateSettings(study=problem.study, problem=problem, budget=budget, **where)


def _positive(value: float, key: str, mend: str) -> float:
    if not value > 0:
        raise BadInput(f"{key}: {value:g} is not above 0; {mend}", key)
    return value


def _has_name(model: Model, name: str) -> bool:
    """Whether the model has a state, an input, a definition or an observable of this name, with or without an index."""
    keys = (key for section in ("state", "inputs", "define", "observe") for key in fields_of(model).get(section, {}))
    return any(re.split(r"[\[(]", key)[0] == name for key in keys)


def _problem(model: Model, config: Mapping[str, Any], layers: Layer) -> Problem:
    """The problem that the composed settings describe, with its scheme chosen if that is left to rtm."""
    if config["quantity"] is None:
        raise BadInput(f"rtm estimate needs a quantity; add one, as in 'quantity={model.states[0]}^2'")
    mend = "give the most that the 95% interval may reach on either side, as in tolerance=0.01"
    if config["tolerance"] is None:
        raise BadInput(f"rtm estimate needs a tolerance; {mend}")
    with about("quantity"):
        quantities = tuple(dict.fromkeys(text_of(each, "quantity") for each in listed(config["quantity"], "quantity")))
        if len(quantities) > MOST_QUANTITIES:
            raise BadInput(f"quantity: {len(quantities):,} are more than the limit of {MOST_QUANTITIES}; use fewer")
        for text in quantities:
            if re.match(r"\s*E\s*[\[(]", text) and not _has_name(model, "E"):
                raise BadInput(f"quantity: rtm takes the mean itself; leave out the E of '{excerpt(text)}'")
    with about("tolerance"):
        if str(config["tolerance"]).endswith("%"):
            raise BadInput(f"tolerance: it is in the quantity's own units, and not relative; {mend}")
        given = listed(parameter(config["tolerance"], "tolerance"), "tolerance")
        tolerances = tuple(_positive(each, "tolerance", mend) for each in reversed(given))
    with about("scheme"):
        labels = listed(layers.values.get(SCHEMES, AUTO), "scheme")
    known = [*layers.rules.get(SCHEMES, ()), *layers.known]
    crossing = layers.values.get(("crossing",), SHIFTED)
    settings = {**config, "crossing": crossing, "scheme": [each for each in labels if each != AUTO] or [CLIPPED]}
    study = study_of(model, settings, known)
    problem = Problem(study, quantities, tolerances)
    with caused_by("model"), about("quantity"):
        expressions = [*problem.expressions, *problem.equation.quantities.expressions]
    if AUTO not in labels:
        return problem
    check(replace(study, reference=study.rules[0], xi=None), expressions)  # the pilot needs a sound model
    labels = [*(each for each in labels if each != AUTO), _chosen(study)]
    return replace(problem, study=study_of(model, settings | {"scheme": labels}, known))


def _chosen(study: Study) -> str:
    points = study.some_points(PILOTS if study.equation.size <= DENSE else 2)
    return shipped_rule(for_levels(study.equation, list(dict.fromkeys(point.params for point in points)))).label


def _joined(stored: Problem, asked: Problem, store: Path) -> Problem:
    """The problem with the cases of both, and the tolerances that are asked for now."""
    study = union(stored.study, asked.study, store)
    for key, value in asked.meaning().items():
        if (old := stored.meaning().get(key)) != value:
            raise BadInput(
                f"{store} holds a different estimate ({key} is {excerpt(old)} there, {excerpt(value)} here); choose "
                "another out=, or use the stored settings",
                causes=[key],
            )
    return replace(stored, study=study, tolerances=asked.tolerances)


def _check(problem: Problem) -> None:
    study = problem.study
    check(replace(study, reference=study.rules[0]), [*problem.expressions, *problem.equation.quantities.expressions])
    sizes = study.schemes, study.seeds, problem.tolerances, *study.swept.values()
    if (count := math.prod(map(len, sizes))) > MOST_ESTIMATES:
        raise BadInput(
            f"the schemes, seeds, tolerances and swept values make {count:,} estimates, and the limit is "
            f"{MOST_ESTIMATES:,}; use fewer"
        )


def _default_store(folder: Path, name: str, problem: Problem, spoken_for: Collection[Path]) -> Path:
    """The store of an estimate that names none. Settings that differ only in the tolerance find the same."""
    stem = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:40] or "study"
    settings = problem.settings()
    cases = [problem.identity, settings["scheme"], settings["seeds"], problem.study.swept]
    store = folder / f"{stem}-estimate-{digest(cases)[:6]}.zarr"
    return store.with_stem(f"{store.stem}-{digest(problem.tolerances)[:6]}") if store in spoken_for else store
