"""One source of settings (a study file, a site file, or key=value pairs), with its keys checked."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import sympy

from rtm.cluster.site import KEYS as CLUSTER_KEYS
from rtm.expression.fields import name_of, text_of
from rtm.expression.text import GREEK, read_yaml
from rtm.faults import BadInput, excerpt, nearest, refuse_unknown
from rtm.installation import CONF, shipped
from rtm.model.definition import Model, locate, model_within
from rtm.model.inputs import combined, located
from rtm.model.keys import KEYS as MODEL_KEYS
from rtm.model.keys import is_whole_model
from rtm.model.statements import equation_text
from rtm.scheme.definition import Scheme
from rtm.scheme.rule import Rule
from rtm.store.metadata import ROOT, read_header
from rtm.store.paths import is_url, store_path
from rtm.store.place import Place, is_zip, place_of
from rtm.study import hydra_settings, schemes
from rtm.study.definition import Study
from rtm.study.steps import by_size

log = logging.getLogger("rtm")

PLAIN = "schemes", "n", "seeds", "paths", "beta", "xi", "times", "batch", "out", "report"
SECTIONS = {"reference": ("n", "scheme"), "cluster": CLUSTER_KEYS, "model": MODEL_KEYS}
INPUTS = "model", "inputs"
SIZES: dict[tuple[str, ...], tuple[str, ...]] = {("h",): ("n",), ("reference", "h"): ("reference", "n")}
KNOWN = [
    *PLAIN,
    "study",
    "h",
    "reference.h",
    *SECTIONS,
    *(f"{section}.{key}" for section, keys in SECTIONS.items() for key in keys),
]


@dataclass
class Layer:
    where: str
    model: Model | None = None  # the model that it chooses, if any
    cluster: dict[str, Any] | None = None  # likewise, the keys of the cluster that it chooses
    values: dict[tuple[str, ...], Any] = field(default_factory=dict)
    store: Place | None = None  # that it takes its settings from
    rules: dict[tuple[str, ...], list[Rule]] = field(default_factory=dict)  # what the labels among its values mean
    known: tuple[Rule, ...] = ()  # those of the layers under it too, the latest first
    inputs: dict[str, Any] = field(default_factory=dict)  # changes to the model's, which are not for Hydra to hold

    def then(self, later: "Layer") -> "Layer":
        chosen = later.model or self.model, later.cluster or self.cluster
        inputs = self.inputs | {name: combined(self.inputs.get(name), spec) for name, spec in later.inputs.items()}
        values, store = self.values | later.values, later.store or self.store
        return Layer(later.where, *chosen, values, store, self.rules | later.rules, later.known + self.known, inputs)

    def take_schemes(self, path: tuple[str, ...], value: Any, folder: Path) -> None:
        """Files are read here, and only their labels go through Hydra."""
        labels, key = [], ".".join(path)
        self.rules[path] = []
        for item in value if isinstance(value, list) and path == schemes.SCHEMES else [value]:
            rules = schemes.found(item, key, self.where, folder)
            labels += [rule.label for rule in rules] if rules else [item]
            self.rules[path] += rules or []
        self.known += schemes.distinct(self.rules[path])
        if path == schemes.REFERENCE:
            self.values[path] = labels[0] if len(labels) == 1 else self.rules[path][0].name
        else:
            self.values[path] = labels if isinstance(value, list) or self.rules[path] else value


def _flat(settings: Mapping[str, Any], prefix: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in settings.items():
        path = *prefix, *name_of(key).split(".")
        if isinstance(value, Mapping) and path not in schemes.KEYS:
            yield from _flat(value, path)
        else:
            yield path, value if path[:2] == INPUTS else _plain(value, ".".join(path))


def _plain(value: Any, key: str) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range | set):
        return [_plain(item, key) for item in value]
    if key.startswith("model.") and (isinstance(value, sympy.Basic | complex) or callable(value)):
        return equation_text(value, key) if isinstance(value, sympy.Equality) else text_of(value, key)
    return value.tolist() if hasattr(value, "tolist") else value


def layer_of(settings: Mapping[str, Any], where: str, folder: Path = Path()) -> Layer:
    """Keys may be nested or dotted. Files that the settings name are looked for in `folder`, then here."""
    settings, layer = dict(settings), Layer(where)
    inline = settings.get("model")
    if isinstance(inline, Mapping) and is_whole_model(inline):
        layer.model = model_within(settings.pop("model"), f"{where}, model", folder)
    elif isinstance(inline, Mapping) and inline.get("name") in shipped("model"):
        layer.model = Model(inline["name"])
    for path, value in _flat(settings):
        path = GREEK.get(path[0], path[0]), *path[1:]
        if hydra_settings.is_hydras(key := ".".join(path)):
            layer.values |= hydra_settings.meant(key, value, where)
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
        elif path[:2] == INPUTS and len(path) in (3, 4):
            spec = located({path[2]: value if len(path) == 3 else {path[3]: value}}, folder)
            layer = layer.then(Layer(where, inputs=spec))
        elif (path[0] in PLAIN and len(path) == 1) or _in_section(path):
            layer.values[path] = value
        else:
            elsewhere = [known for known in KNOWN if known.endswith(f".{path[0]}") and len(path) == 1]
            if key in KNOWN or path[0] in PLAIN:
                raise BadInput(f"{where}: '{excerpt(key)}' cannot be set like this; docs/settings.md lists the keys")
            mend = nearest(key, PLAIN) if key in ("scheme", "seed") else nearest((elsewhere or [key])[0], KNOWN)
            if mend.startswith("choose"):
                mend = f"a model's parameter is set by model.params.{excerpt(path[-1])}=...; see `rtm run --help`"
            raise BadInput(f"{where}: unknown key '{excerpt(key)}'; {mend}")
    return layer


def _in_section(path: tuple[str, ...]) -> bool:
    return (
        path[:2] != INPUTS
        and len(path) > 1
        and path[1] in SECTIONS.get(path[0], ())
        and (len(path) == 2 or path[0] == "model")
    )


def _find(group: str, name: Any, folder: Path, where: str) -> Path:
    if not isinstance(name, str):
        raise BadInput(f"{where}: {group} must be one name or file, not '{excerpt(name or '')}'")
    if name not in shipped(group):
        for candidate in folder / name, folder / f"{name}.yaml", folder / group / f"{name}.yaml":
            if os.path.isfile(candidate):
                return candidate
    try:
        return locate(group, name)
    except BadInput as error:
        raise (BadInput(f"{where}: {error}") if os.path.isfile(where) else error) from None


def _choices(entries: Any, where: str) -> Iterator[tuple[str | None, Any, bool]]:
    """A Hydra defaults list: `- NAME` for another file of the same group, or `- override /GROUP: NAME`. With each,
    whether it wins over the file itself. What follows `_self_` does, except an override, whose place does not count."""
    late = False
    for entry in entries if isinstance(entries, list) else [entries]:
        if isinstance(entry, dict):
            for key, name in entry.items():
                group = re.sub(r"^(override\s+)?/?", "", key)
                if hydra_settings.is_hydras(group):
                    hydra_settings.meant(group, name, f"{where}, defaults")
                    continue
                refuse_unknown([group], ("model", "cluster", "study"), f"{where}, defaults", "group")
                yield group, name, late and not key.startswith("override")
        elif entry == "_self_":
            late = True
        else:
            yield None, entry, late


def _overruled(where: str, choice: Any, own: Mapping[str, Any], later: Mapping[str, Any]) -> None:
    if keys := [key for key in own if key in later and own[key] != later[key]]:
        log.warning(
            "%s: '%s' follows _self_ in `defaults`, so it overrides this file's %s; put _self_ last for the reverse",
            *(where, excerpt(choice), ", ".join(keys)),
        )


def _site(path: Path) -> dict[str, Any]:
    keys = read_yaml(path)
    keys = keys["cluster"] if keys.keys() == {"cluster"} and isinstance(keys["cluster"], dict) else keys
    for _, kind, late in _choices(keys.pop("defaults", []), str(path)):
        keys.setdefault("kind", kind)
        if late and kind in shipped("cluster"):
            _overruled(str(path), kind, keys, later := read_yaml(CONF / "cluster" / f"{kind}.yaml"))
            keys |= later
    refuse_unknown(keys, CLUSTER_KEYS, str(path))
    if "kind" not in keys:
        raise BadInput(f"{path}: 'kind' is missing; add a line such as kind: slurm")
    refuse_unknown([keys["kind"]], shipped("cluster"), str(path), "kind")
    return keys


def _set_by(layer: Layer) -> dict[tuple[str, ...], Any]:
    """Its values, and those of the model and the cluster that it chooses."""
    values: dict[tuple[str, ...], Any] = {}
    if layer.model:
        values["model",] = layer.model.name
        values |= {("model", "params", name): value for name, value in layer.model.params.items()}
        values |= {("beta",): layer.model.params["beta"]} if "beta" in layer.model.params else {}
    if layer.cluster:
        keys = read_yaml(CONF / "cluster" / f"{layer.cluster['kind']}.yaml") | layer.cluster
        values |= {("cluster", key): value for key, value in keys.items()}
    return values | layer.values


def _store_layer(name: str, folder: Path) -> Layer | None:
    store: Place
    if is_url(name):
        store = place_of(name)
    else:
        paths = folder / store_path(name), store_path(name)
        found = [path for path in paths if os.path.exists(path / ROOT) or (os.path.isfile(path) and is_zip(path))]
        if not found and Path(name).suffix not in (".zarr", ".zip"):
            return None
        store = place_of((found or paths[1:])[0])
    study = Study.stored(read_header(store).attributes, store)
    return replace(layer_of({"model": study.model, **study.settings(whole=True)}, str(store)), store=store)


def study_layer(name: Any, folder: Path = Path(), within: tuple[Path, ...] = ()) -> Layer:
    if isinstance(name, str) and name not in shipped("study") and (layer := _store_layer(name, folder)):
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
        choices.append((None, settings.pop("study"), False))

    def chosen(group: str | None, choice: Any) -> Layer:
        if group in (None, "study"):
            return study_layer(choice, path.parent, (*within, path.resolve()))
        return layer_of({str(group): choice}, where, path.parent)

    layer = Layer(where)
    for group, choice, _ in (entry for entry in choices if not entry[2]):
        layer = layer.then(chosen(group, choice))
    layer = layer.then(own := layer_of(settings, where, path.parent))
    for group, choice, _ in (entry for entry in choices if entry[2]):
        wins = _set_by(later := chosen(group, choice))
        mine = own.values | ({("model",): own.model.name} if own.model else {})
        _overruled(where, choice, *({".".join(key): value for key, value in each.items()} for each in (mine, wins)))
        kept = {key: value for key, value in layer.values.items() if key not in wins}
        layer = replace(replace(layer, values=kept).then(later), where=where)
    return layer
