"""From what the user asked for to frozen, checked settings. Nothing is written here."""

import logging
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from rtm.cluster.site import Site, parsed_site
from rtm.expression.text import GREEK
from rtm.expression.values import flag, listed, whole
from rtm.faults import BadInput, about, caused_by, excerpt, refuse_unknown
from rtm.installation import shipped
from rtm.model.definition import Model, fields_of
from rtm.model.equation import DENSE
from rtm.scheme.cell import AUTO
from rtm.scheme.definition import shipped_rule
from rtm.store.estimates import find_estimate
from rtm.store.metadata import find_header
from rtm.store.paths import beside, store_path
from rtm.store.place import Place, folder_of
from rtm.study import hydra_settings
from rtm.study.checks import check, check_schemes
from rtm.study.compose import composed
from rtm.study.default_store import default_store
from rtm.study.definition import MOST_PATHS, Study, parsed_study
from rtm.study.extension import union
from rtm.study.layers import ESTIMATE_KEYS, Layer, layer_of, study_layer
from rtm.study.origins import naming
from rtm.study.schemes import REFERENCE, SCHEMES
from rtm.study.steps import USUAL_REFERENCE, NeedsOtherReference
from rtm.theory.notes import notes
from rtm.theory.reference import CLIPPED, choices, chosen

log = logging.getLogger("rtm")

JOB_KEYS = {"cores", "memory", "walltime", "queue", "account", "prologue", "directives", "omit", "nodes", "chain"}
DEFAULT_MODEL = "fitzhugh_nagumo"
PILOTS = 16  # combinations of parameters that an automatic reference is tried on


@dataclass(frozen=True)
class Settings:
    """All that a run needs: the study, where its store goes, and where it is computed."""

    verb: ClassVar[str] = "run"  # the command that carries these out
    study: Study
    out: Path
    batch: int | None
    site: Site
    report: bool
    command: str  # as the user gave it, for the store's provenance
    source_store: Place | None = None  # a store whose chunks may serve
    part: dict[str, Any] | None = None  # what is asked for, of a default store that has since grown beyond it
    report_options: tuple[str, ...] = ()  # as arguments, for a job that runs these settings

    def meaning(self) -> dict[str, Any]:
        """All that must be equal for two runs to share a store."""
        return self.study.meaning()

    def as_study_file(self, model: Mapping[str, Any]) -> dict[str, Any]:
        """Settings that ask for exactly this again, given the model's fields in the form that is wanted."""
        rest = {"batch": self.batch, "out": str(self.out), "report": self.report, "cluster": self.site.settings()}
        return {"model": model, **self._what_to_compute(), **rest}

    def _what_to_compute(self) -> dict[str, Any]:
        """The keys of the study file that are neither the model nor about where to run."""
        return self.study.settings(whole=True)


def layers_of(request: Mapping[str, Any], folder: Path) -> tuple[Any, Layer, Layer]:
    """The name of the study, its layer, and that of the other settings."""
    request = dict(request)
    name = request.pop("study", None)
    name = str(name) if isinstance(name, Path) else name
    return name, Layer("study") if name is None else study_layer(name, folder), layer_of(request, None, folder)


def out_of(study_file: Layer, given: Layer) -> Path | None:
    """The store that `out` names, or None if it is not set."""
    both = study_file.then(given)
    out = both.values.get(("out",))
    if isinstance(out, str) and "${" in out:
        out = composed_settings(both.model or Model(DEFAULT_MODEL), None, study_file, given)["out"]
    if out is None:
        return None
    if isinstance(out, list | dict) or not str(out).strip() or re.search(r"(?<!^file)://|[\0\n\r]", str(out)):
        raise BadInput(f"out: '{excerpt(out)}' is not the path of a folder; give one, as in out=runs/first.zarr")
    return folder_of(str(out), "out=")


def kind_and_folder(request: Mapping[str, Any], folder: Path = Path()) -> tuple[str | None, Path]:
    """The kind of cluster, if one is chosen, and a folder beside the store. Unlike the store's default name, neither
    depends on what is on the disk, so every rank finds the same while rank 0 is already writing."""
    _, study_file, given = layers_of(request, folder)
    kind = None
    for layer in study_file, given:
        if layer.cluster:
            kind = layer.cluster["kind"]
        kind = layer.values.get(("cluster", "kind")) or kind
    if out := out_of(study_file, given):
        return kind, beside(out, "jobs")
    runs = str(study_file.then(given).values.get(hydra_settings.RUNS, "runs"))
    if "${" in runs:  # ${now:...} differs from rank to rank, so only the folders before it count
        runs = os.path.dirname(runs.partition("${")[0])
    return kind, store_path(runs)


def asks_for_estimate(request: Mapping[str, Any], folder: Path) -> bool:
    """Whether these settings are those of `rtm estimate`, and not of a study."""
    _, study_file, given = layers_of(request, folder)
    out = out_of(study_file, given)
    return any((key,) in study_file.then(given).values for key in ESTIMATE_KEYS) or bool(out and find_estimate(out))


def resolve(
    request: Mapping[str, Any], command: str, folder: Path = Path(), spoken_for: Collection[Path] = ()
) -> Settings:
    """The checked settings of a run. `request` holds key=value settings, and may choose a `study`.

    What it leaves out comes from the store at `out`, if there is one, and otherwise from conf/config.yaml. A default
    `out` is none of `spoken_for`.
    """
    name, study_file, given = layers_of(request, folder)
    both = study_file.then(given)
    _refuse_estimate_keys(both)
    out = out_of(study_file, given)
    stored = None
    if out is not None:
        if header := find_header(out):
            stored = Study.stored(header.attributes, out)
        elif name is None and only_resumes(both):
            raise BadInput(f"there is no store at {out} to resume; check the path, or name a study= or model=")

    base = both.model or (stored.model if stored else Model(DEFAULT_MODEL))
    with naming(both.origins.values()):
        config = composed_settings(base, stored, study_file, given)
        study = _checked_study(base, config, both, stored, out)
    for note in notes(study.model):
        log.warning("%s", note)
    if not _has_reference_n(both, stored) and study.reference_n != USUAL_REFERENCE:
        log.warning("reference.n is %d, so that every level divides it", study.reference_n)
    if config["cluster"]["kind"] == "local" and not both.cluster:
        for key in JOB_KEYS & {path[1] for path in given.values if path[0] == "cluster"}:
            log.warning("cluster.%s has no effect, since this runs on the local machine; add cluster=slurm, say", key)
    source_store = both.store
    part = None
    if not out:
        stem = Path(name).stem if name and not source_store else study.model.name
        out, nearest, part = default_store(store_path(str(config["runs"])), stem, study, spoken_for)
        source_store = source_store or nearest
    elif hydra_settings.RUNS in given.values:
        log.warning("hydra.run.dir has no effect, since out= places the store")
    return Settings(study=study, part=part, **where_to_run(config, out, source_store, command))


def where_to_run(config: Mapping[str, Any], out: Path, source_store: Place | None, command: str) -> dict[str, Any]:
    """The checked fields of Settings that say where and how to compute, and nothing of what."""
    is_own_source = isinstance(source_store, Path) and source_store.resolve() == out.resolve()
    return {
        "out": out,
        "batch": None if config["batch"] is None else whole(config["batch"], "batch", 1, MOST_PATHS),
        "site": parsed_site(config["cluster"]),
        "report": flag(config["report"], "report"),
        "command": command,
        "source_store": None if is_own_source else source_store,
    }


def _refuse_estimate_keys(layer: Layer) -> None:
    for key in ESTIMATE_KEYS:
        if origin := layer.origins.get((key,)):
            here = "--tolerance" if key == "tolerance" else "--weak" if key == "quantity" else "--dry-run"
            raise BadInput(f"{origin.file or 'settings'}: {key} is for `rtm estimate`; use that, or here, see {here}")
    if origin := layer.origins.get(("scheme",)):
        raise BadInput(f"{origin.file or 'settings'}: unknown key 'scheme'; did you mean 'schemes'?")


def _checked_study(
    base: Model, config: Mapping[str, Any], layers: Layer, stored: Study | None, out: Path | None
) -> Study:
    """The study that the composed settings describe, with its reference chosen. It fits the one `stored` at `out`."""
    try:
        study = _parsed(base, config, layers, stored)
    except NeedsOtherReference as error:
        if stored:
            raise BadInput(f"{error}, in a new store: study={out} out=NEW", error.key) from None
        raise
    automatic = config["reference"]["scheme"] == AUTO
    if automatic and stored and stored.reference_scheme in choices(study.equation):
        study = replace(study, reference=stored.reference)
        automatic = False
    if automatic:
        check(study)
        study = _with_chosen_reference(study)
    if stored or not automatic:
        check(union(stored, study, out) if stored and out else study)
    else:
        check_schemes(study)
    return study


def only_resumes(layer: Layer) -> bool:
    """Whether the settings say only where and how to run, and nothing of what to compute."""
    if layer.model or layer.inputs:
        return False
    return {path[0] for path in layer.values} <= {"out", "cluster", "report", *hydra_settings.RUNS}


def _has_reference_n(layer: Layer, stored: Study | None) -> bool:
    """Whether the store or the user has fixed the reference's steps. If not, rtm chooses them."""
    return stored is not None or ("reference", "n") in layer.values


def _parsed(base: Model, config: Mapping[str, Any], layers: Layer, stored: Study | None) -> Study:
    """The study that the composed settings describe, with its schemes' labels looked up.

    A label means what the layer that gave it found; or failing that, what any layer or the store knows by it.
    """
    known = [*layers.known, *(stored.stepped.values() if stored else ())]

    def looked_up(path: tuple[str, ...], item: Any) -> list[Any]:
        own = layers.rules.get(path, list(stored.stepped.values()) if stored else [])
        return [rule for rule in own if rule.label == item][:1] or [item]

    with about("schemes"):
        listing = [rule for item in listed(config["schemes"], "schemes") for rule in looked_up(SCHEMES, item)]
    reference = config["reference"] | {"scheme": looked_up(REFERENCE, config["reference"]["scheme"])[0]}
    if not _has_reference_n(layers, stored):
        reference["n"] = None
    return parsed_study(model_of(base, config, layers), {**config, "schemes": listing, "reference": reference}, known)


def model_of(base: Model, config: Mapping[str, Any], layers: Layer) -> Model:
    """The model `base`, with the changes that the composed settings and the layers' inputs make."""
    with caused_by("model"):
        return Model(base, **config["model"], **({"inputs": layers.inputs} if layers.inputs else {}))


def _with_chosen_reference(study: Study) -> Study:
    """The study with the reference scheme that a pilot run chooses."""
    equation = study.equation
    points = study.some_points(PILOTS if equation.size <= DENSE else 2)
    scheme, reason = chosen(equation, list(dict.fromkeys(point.params for point in points)), study.reference_n)
    if reason:
        log.warning("the reference is %s, since %s", scheme, reason)
    return replace(study, reference=shipped_rule(scheme))


def model_study(request: Mapping[str, Any]) -> Study:
    """A model with these changes, and the default study round it, which need not make sense for it."""
    _, study_file, given = layers_of(request, Path())
    base = given.model or study_file.model or Model(DEFAULT_MODEL)
    both = study_file.then(given)
    with naming(both.origins.values()):
        config = composed_settings(base, None, study_file, given)
        if config["schemes"] == AUTO:  # as an estimate may have it
            config["schemes"] = CLIPPED
        return _parsed(base, config, both, None)


def composed_settings(model: Model, stored: Study | None, study_file: Layer, given: Layer) -> dict[str, Any]:
    """All the settings as one nested dict, from the defaults, the model, the store, the file and the command."""
    params = model.params
    earlier: dict[tuple[str, ...], Any] = {}
    if stored:
        settings = stored.settings()
        earlier = {("reference", key): value for key, value in settings.pop("reference").items()}
        earlier |= {(key,): value for key, value in settings.items()}
        for name, values in stored.model.params.items():  # a model's default does not add to a stored sweep
            if isinstance(values, list) and isinstance(params.get(name), float):
                earlier["model", "params", name] = values
    site = {("cluster", key): value for key, value in (given.cluster or study_file.cluster or {}).items()}
    from_file, from_command = _aliased(study_file, model), _aliased(given, model)
    from_file = from_file | site if given.cluster else site | from_file
    kind = (from_file | from_command).get(("cluster", "kind"), "local")
    refuse_unknown([kind], shipped("cluster"), "cluster.kind", "kind")
    return composed(
        kind,
        model={("model", "name"): model.name} | {("model", "params", name): value for name, value in params.items()},
        stored=earlier,
        study=from_file,
        given=from_command,
    )


def _declared(name: str, model: Model) -> str:
    """The model's own spelling of a Greek name: sigma for σ, or σ for sigma."""
    spellings = [known for known in model.params if GREEK.get(known, known) == GREEK.get(name, name)]
    return name if name in model.params or not spellings else spellings[0]


def _aliased(layer: Layer, model: Model) -> dict[tuple[str, ...], Any]:
    """The layer's values, with `beta`, and `xi` where it is the model's growth, set as the parameters they are."""
    values: dict[tuple[str, ...], Any] = {}
    xi = _declared("xi", model)
    for path, value in layer.values.items():
        if path in (("beta",), ("xi",)) and value is None:
            values[path] = None
        elif path == ("beta",):
            values["beta",] = values["model", "params", _declared("beta", model)] = value
        elif path == ("xi",) and fields_of(model).get("growth") == xi:
            values["model", "params", xi] = value
        elif path[:2] == ("model", "params") and len(path) == 3:
            values["model", "params", _declared(path[2], model)] = value
        else:
            values[path] = value
    return values
