"""One source of settings (a study file, a site file, or key=value pairs), with its keys checked."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import sympy

from rtm.cluster.site import KEYS as CLUSTER_KEYS
from rtm.expression.fields import name_of, text_of
from rtm.expression.text import GREEK, read_yaml
from rtm.faults import BadInput, excerpt, refuse_unknown, suggestion
from rtm.installation import CONF, hides_files, shipped
from rtm.model.definition import Model, locate, model_within
from rtm.model.inputs import combined, located
from rtm.model.keys import KEYS as MODEL_KEYS
from rtm.model.keys import is_whole_model
from rtm.model.statements import equation_text
from rtm.scheme.definition import Scheme
from rtm.scheme.rule import Rule
from rtm.store.estimates import find_estimate
from rtm.store.metadata import ROOT, read_header
from rtm.store.paths import is_url, store_path
from rtm.store.place import Place, is_zip, place_of
from rtm.study import hydra_settings, schemes
from rtm.study.definition import Study, stored_model
from rtm.study.origins import Origin
from rtm.study.steps import by_size

log = logging.getLogger("rtm")

PLAIN = "schemes", "n", "seeds", "paths", "beta", "xi", "times", "crossing", "batch", "out", "report"
ESTIMATE_KEYS = "quantity", "tolerance", "budget"  # of rtm estimate alone, as is `scheme`, which stands for `schemes`
SECTIONS = {"reference": ("n", "scheme", "crossing"), "cluster": CLUSTER_KEYS, "model": MODEL_KEYS}
INPUTS = "model", "inputs"
SIZES: dict[tuple[str, ...], tuple[str, ...]] = {("h",): ("n",), ("reference", "h"): ("reference", "n")}
KNOWN = [
    *PLAIN,
    *ESTIMATE_KEYS,
    "study",
    "h",
    "reference.h",
    *SECTIONS,
    *(f"{section}.{key}" for section, keys in SECTIONS.items() for key in keys),
]


@dataclass
class Layer:
    """The settings from one source, which messages call `where`. Values are held by key path: ("reference", "n")."""

    where: str
    model: Model | None = None  # the model that it chooses, if any
    cluster: dict[str, Any] | None = None  # the keys of the cluster that it chooses, if any
    values: dict[tuple[str, ...], Any] = field(default_factory=dict)
    store: Place | None = None  # the store that it takes its settings from, if any
    rules: dict[tuple[str, ...], list[Rule]] = field(default_factory=dict)  # what the labels among its values mean
    known: tuple[Rule, ...] = ()  # its schemes and those of the layers under it, the latest first
    inputs: dict[str, Any] = field(default_factory=dict)  # changes to the model's, which are not for Hydra to hold
    origins: dict[tuple[str, ...], Origin] = field(default_factory=dict)  # how each was typed, the latest last

    def then(self, later: "Layer") -> "Layer":
        """This layer with `later` on top of it."""
        inputs = self.inputs | {name: combined(self.inputs.get(name), spec) for name, spec in later.inputs.items()}
        return Layer(
            where=later.where,
            model=later.model or self.model,
            cluster=later.cluster or self.cluster,
            values=self.values | later.values,
            store=later.store or self.store,
            rules=self.rules | later.rules,
            known=later.known + self.known,
            inputs=inputs,
            origins={path: each for path, each in self.origins.items() if path not in later.origins} | later.origins,
        )

    def take_schemes(self, path: tuple[str, ...], value: Any, folder: Path) -> None:
        """Set `schemes` or `reference.scheme`. Files are read here, and only their labels go through Hydra."""
        key = ".".join(path)
        labels = []
        self.rules[path] = []
        items = value if isinstance(value, list) and path == schemes.SCHEMES else [value]
        for item in items:
            rules = schemes.find_rules(item, key, self.where, folder)
            labels += [rule.label for rule in rules] if rules else [item]
            self.rules[path] += rules or []
        self.known += schemes.distinct(self.rules[path])
        if path == schemes.REFERENCE:
            self.values[path] = labels[0] if len(labels) == 1 else self.rules[path][0].name
        else:
            self.values[path] = labels if isinstance(value, list) or self.rules[path] else value


def _flat(settings: Mapping[str, Any], prefix: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each key path of nested or dotted settings, with its value."""
    for key, value in settings.items():
        path = *prefix, *name_of(key).split(".")
        if isinstance(value, Mapping) and path not in (*schemes.KEYS, ("scheme",)):
            yield from _flat(value, path)
        else:
            yield path, value if path[:2] == INPUTS else _plain(value, ".".join(path))


def _plain(value: Any, key: str) -> Any:
    """A value from Python in the types that YAML has: paths and expressions as text, and sequences as lists."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range | set):
        return [_plain(item, key) for item in value]
    if key.startswith(("model.", "quantity")) and (isinstance(value, sympy.Basic | complex) or callable(value)):
        return equation_text(value, key) if isinstance(value, sympy.Equality) else text_of(value, key)
    return value.tolist() if hasattr(value, "tolist") else value


def layer_of(settings: Mapping[str, Any], file: str | None, folder: Path = Path()) -> Layer:
    """The layer that these settings make. Raises BadInput for an unknown key.

    `file` is the study file or store that holds them, if any. Keys may be nested or dotted. Files that the settings
    name are looked for in `folder`, then here.
    """
    settings = dict(settings)
    where = file or "settings"
    layer = Layer(where)
    inline = settings.get("model")
    if isinstance(inline, Mapping) and is_whole_model(inline):
        layer.model = model_within(settings.pop("model"), f"{where}, model", folder)
    elif isinstance(inline, Mapping) and inline.get("name") in shipped("model"):
        layer.model = Model(inline["name"])
    for path, value in _flat(settings):
        origin = Origin(".".join(path), value, file)
        path = GREEK.get(path[0], path[0]), *path[1:]
        if path != ("model",):  # a message names the model already
            layer.origins[SIZES.get(path, path)] = origin
        if hydra_settings.is_hydras(key := ".".join(path)):
            layer.values |= hydra_settings.translated(key, value, where)
        elif path in SIZES:
            if SIZES[path] in dict(_flat(settings)):
                raise BadInput(f"{where}: {key} and {'.'.join(SIZES[path])} both set the steps; keep one")
            layer.values[SIZES[path]] = by_size(value)
        elif path == ("model",):
            layer.model = value if isinstance(value, Model) else Model(_find("model", value, folder, where))
        elif path == ("cluster",):
            layer.cluster = (
                {"kind": value} if value in shipped("cluster") else _site(_find("cluster", value, folder, where))
            )
        elif path in schemes.KEYS or (path == ("reference",) and isinstance(value, str | Scheme)):
            layer.take_schemes(path if path in schemes.KEYS else schemes.REFERENCE, value, folder)
        elif path == ("scheme",):
            layer.take_schemes(schemes.SCHEMES, value, folder)
        elif path[:2] == INPUTS and len(path) in (3, 4):
            spec = located({path[2]: value if len(path) == 3 else {path[3]: value}}, folder)
            layer = layer.then(Layer(where, inputs=spec))
        elif (path[0] in (*PLAIN, *ESTIMATE_KEYS) and len(path) == 1) or _in_section(path):
            layer.values[path] = value
        else:
            raise _bad_key(path, where)
    return layer


def _bad_key(path: tuple[str, ...], where: str) -> BadInput:
    """The refusal of a key that is unknown or wrongly nested, with the nearest key that would do."""
    key = ".".join(path)
    if key in KNOWN or path[0] in PLAIN:
        return BadInput(f"{where}: '{excerpt(key)}' cannot be set like this; docs/settings.md lists the keys")
    if key == "seed":
        mend = suggestion(key, PLAIN)
    else:
        in_a_section = [known for known in KNOWN if known.endswith(f".{path[0]}") and len(path) == 1]
        mend = suggestion(in_a_section[0] if in_a_section else key, KNOWN)
    mend = mend or f"a model's parameter is set by model.params.{excerpt(path[-1])}=...; see `rtm run --help`"
    return BadInput(f"{where}: unknown key '{excerpt(key)}'; {mend}")


def _in_section(path: tuple[str, ...]) -> bool:
    """Whether this is a key of `reference`, `cluster` or `model`, but for its inputs. Only the model's nest deeper."""
    if len(path) < 2 or path[:2] == INPUTS:
        return False
    section, key, *deeper = path
    return key in SECTIONS.get(section, ()) and (section == "model" or not deeper)


def _find(group: str, name: Any, folder: Path, where: str) -> Path:
    """The file of the model, cluster or study (the `group`) with this name, whether shipped or the user's."""
    if not isinstance(name, str):
        raise BadInput(f"{where}: {group} must be one name or file, not '{excerpt(name or '')}'")
    if not hides_files(group, name) and not folder.is_relative_to(CONF):
        for candidate in folder / name, folder / f"{name}.yaml", folder / group / f"{name}.yaml":
            if os.path.isfile(candidate) and not _is_other_kind(candidate, group, name):
                if name in shipped(group):
                    log.warning("%s=%s is your file %s, and not the one that is shipped", group, name, candidate)
                return candidate
    try:
        return locate(group, name)
    except BadInput as error:
        raise (BadInput(f"{where}: {error}") if os.path.isfile(where) else error) from None


def _is_other_kind(file: Path, group: str, name: str) -> bool:
    """Is the file a model where a shipped study of that name is asked for, or the reverse?"""
    return name in shipped(group) and is_whole_model(read_yaml(file)) != (group == "model")


class _Choice(NamedTuple):
    """One entry of a Hydra defaults list."""

    group: str | None  # None for another file of the same group
    name: Any
    is_late: bool  # whether it wins over the file that lists it


def _choices(entries: Any, where: str) -> Iterator[_Choice]:
    """Read a Hydra defaults list: `- NAME` for another file of the same group, or `- override /GROUP: NAME`.

    What follows `_self_` wins over the file itself, except an override, whose place does not count.
    """
    late = False
    for entry in entries if isinstance(entries, list) else [entries]:
        if isinstance(entry, dict):
            for key, name in entry.items():
                group = re.sub(r"^(override\s+)?/?", "", key)
                if hydra_settings.is_hydras(group):
                    hydra_settings.translated(group, name, f"{where}, defaults")
                    continue
                refuse_unknown([group], ("model", "cluster", "study"), f"{where}, defaults", "group")
                yield _Choice(group, name, late and not key.startswith("override"))
        elif entry == "_self_":
            late = True
        else:
            yield _Choice(None, entry, late)


def _dotted(values: Mapping[tuple[str, ...], Any]) -> dict[str, Any]:
    return {".".join(path): value for path, value in values.items()}


def _warn_if_overridden(where: str, choice: Any, own: Mapping[str, Any], later: Mapping[str, Any]) -> None:
    if keys := [key for key in own if key in later and own[key] != later[key]]:
        log.warning(
            "%s: '%s' follows _self_ in `defaults`, so it overrides this file's %s; put _self_ last for the reverse",
            *(where, excerpt(choice), ", ".join(keys)),
        )


def _site(path: Path) -> dict[str, Any]:
    """The keys of a site file, checked, with its defaults list applied."""
    keys = read_yaml(path)
    if keys.keys() == {"cluster"} and isinstance(keys["cluster"], dict):
        keys = keys["cluster"]
    for _, kind, late in _choices(keys.pop("defaults", []), str(path)):
        keys.setdefault("kind", kind)
        if late and kind in shipped("cluster"):
            later = read_yaml(CONF / "cluster" / f"{kind}.yaml")
            _warn_if_overridden(str(path), kind, keys, later)
            keys |= later
    refuse_unknown(keys, CLUSTER_KEYS, str(path))
    if "kind" not in keys:
        raise BadInput(f"{path}: 'kind' is missing; add a line such as kind: slurm")
    refuse_unknown([keys["kind"]], shipped("cluster"), str(path), "kind")
    return keys


def _set_by(layer: Layer) -> dict[tuple[str, ...], Any]:
    """All that a layer sets: its own values, and those of the model and the cluster that it chooses."""
    values: dict[tuple[str, ...], Any] = {}
    if layer.model:
        values["model",] = layer.model.name
        values |= {("model", "params", name): value for name, value in layer.model.params.items()}
        if "beta" in layer.model.params:
            values["beta",] = layer.model.params["beta"]
    if layer.cluster:
        keys = read_yaml(CONF / "cluster" / f"{layer.cluster['kind']}.yaml") | layer.cluster
        values |= {("cluster", key): value for key, value in keys.items()}
    return values | layer.values


def _store_layer(name: str, folder: Path) -> Layer | None:
    """The settings of the store with this path or URL, or None if the name is not a store's."""
    store: Place
    if is_url(name):
        store = place_of(name)
    else:
        paths = folder / store_path(name), store_path(name)
        found = [path for path in paths if os.path.exists(path / ROOT) or (os.path.isfile(path) and is_zip(path))]
        if not found and Path(name).suffix not in (".zarr", ".zip"):
            return None
        store = place_of(found[0] if found else store_path(name))
    if attributes := find_estimate(store):
        return replace(estimate_layer(attributes, store), store=store)
    study = Study.stored(read_header(store).attributes, store)
    return replace(layer_of({"model": study.model, **study.settings(whole=True)}, str(store)), store=store)


def estimate_layer(attributes: Mapping[str, Any], store: Place) -> Layer:
    """The settings of an estimate's store, which has these attributes."""
    return layer_of({"model": stored_model(attributes, store), **attributes["settings"]}, str(store))


def study_layer(name: Any, folder: Path = Path(), within: tuple[Path, ...] = ()) -> Layer:
    """The layer of a shipped study, a study file or a store, on top of all that it builds on.

    `within` are the files that are being read already, so that a circle is noticed.
    """
    if isinstance(name, str) and not hides_files("study", name) and (layer := _store_layer(name, folder)):
        return layer
    path = _find("study", name, folder, "study")
    if path.resolve() in within:
        raise BadInput(f"{path} builds on itself; break the circle")
    settings, where = read_yaml(path), str(path)
    if is_whole_model(settings):
        raise BadInput(f"{path} is a model, not a study; pass it as model={path}")
    if "next" in settings:
        raise BadInput(f"{path} is a scheme, not a study; pass it as schemes=[{path}]")
    settings.pop("description", None)
    choices = list(_choices(settings.pop("defaults", []), where))
    if "study" in settings:
        choices.append(_Choice(None, settings.pop("study"), is_late=False))

    def chosen(group: str | None, choice: Any) -> Layer:
        if group in (None, "study"):
            return study_layer(choice, path.parent, (*within, path.resolve()))
        return layer_of({str(group): choice}, where, path.parent)

    layer = Layer(where)
    for group, choice, _ in (entry for entry in choices if not entry.is_late):
        layer = layer.then(chosen(group, choice))
    own = layer_of(settings, where, path.parent)
    layer = layer.then(own)
    for group, choice, _ in (entry for entry in choices if entry.is_late):
        later = chosen(group, choice)
        wins = _set_by(later)
        mine = own.values | ({("model",): own.model.name} if own.model else {})
        _warn_if_overridden(where, choice, _dotted(mine), _dotted(wins))
        kept = {key: value for key, value in layer.values.items() if key not in wins}
        origins = {key: origin for key, origin in layer.origins.items() if key not in wins}
        layer = replace(replace(layer, values=kept, origins=origins).then(later), where=where)
    return layer
