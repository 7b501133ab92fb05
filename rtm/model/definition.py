"""The Model: an equation as its user wrote it, checked."""

import copy
import json
import os
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple

from sympy import Expr

from rtm.expression.fields import overlaid
from rtm.expression.parser import tokens
from rtm.expression.table import Table
from rtm.expression.text import read_yaml
from rtm.expression.typeset import aligned
from rtm.faults import BadInput, caused_by, excerpt, nearest
from rtm.installation import CONF, hides_files, shipped
from rtm.model.equation import Equation
from rtm.model.index import stem
from rtm.model.inputs import Input, as_keys, located
from rtm.model.keys import expression_texts, noise_keys, normalised
from rtm.model.reading import ModelReader
from rtm.model.rings import WRITTEN_OUT, written_out
from rtm.model.statements import taken_apart
from rtm.model.typeset import lines

MOST_CORRELATIONS = 1000  # combinations that are checked when a model is made; a study checks all


def locate(group: str, name: str | os.PathLike[str]) -> Path:
    """The file of a shipped model, study or cluster, or the user's own file."""
    text = os.fspath(name)
    path = Path(os.path.expanduser(text))
    if os.path.isfile(path) and not hides_files(group, text):
        return path
    if text in shipped(group):
        return CONF / group / f"{text}.yaml"
    if os.sep in text or text.lower().endswith((".yaml", ".yml")):
        raise BadInput(f"there is no {group} file {path}; check the path")
    raise BadInput(f"unknown {group} '{excerpt(text)}'; {nearest(text, shipped(group))} (or name a .yaml file)")


class Model:
    """A stochastic differential equation; docs/models.md gives its fields.

    >>> Model("gbm")                                      # shipped with rtm
    >>> Model("my_model.yaml")                            # a file
    >>> Model(state={"X": 1}, equations=["dX = -X^3 dt + 0.1*X dw"])
    >>> Model(state={"X": 1}, drift={"X": "-X^3"}, diffusion={"X": {"w": "0.1*X"}})
    >>> Model("gbm", params={"b": 2})                     # a model with some fields changed

    An expression is text or SymPy. A bad model raises ValueError.
    """

    def __init__(
        self, source: "str | os.PathLike[str] | Mapping[str, Any] | Model | None" = None, /, **fields: Any
    ) -> None:
        self._where = "model"
        base: Mapping[str, Any]
        if isinstance(source, Model):
            base, self._where = source._fields, source._where
        elif isinstance(source, str | os.PathLike):
            path = locate("model", source)
            is_shipped = path.is_relative_to(CONF)
            self._where = f"model {path.stem}" if is_shipped else str(path)
            base = {"name": path.stem} | read_yaml(path)
            base = written_out(base) if is_shipped and path.stem in WRITTEN_OUT else _from_folder(base, path.parent)
        elif source is None or isinstance(source, Mapping):
            base = source or {}
        else:
            raise BadInput(f"a model is a name, a file or a mapping of fields, not '{excerpt(source)}'")
        if base and fields:
            base = normalised(base, self._where)
            self._load(_changed(base, fields, self._where))
            _refuse_misspellings(base, self._fields)
        else:
            self._load(base or fields)

    def _load(self, fields: Mapping[str, Any]) -> None:
        """Checks the fields, and builds the equation from them."""
        self._fields = normalised(fields, self._where)
        # The parameters of a model with an index may set its shape.
        form = self._fields | ({} if "index" in self._fields else {"params": dict.fromkeys(self.params, 0)})
        tables = tuple(each.table for each in self._fields.get("inputs", {}).values())
        self._equation, self._states, self._noises = _parsed(
            json.dumps(form, default=lambda _: None), tables, self._where
        )
        _check_correlation(self._equation, self._fields["params"])

    @property
    def name(self) -> str:
        return self._fields["name"]

    @property
    def states(self) -> tuple[str, ...]:
        return self._states

    @property
    def noises(self) -> tuple[str, ...]:
        return self._noises

    @property
    def params(self) -> dict[str, Any]:
        return copy.deepcopy(self._fields["params"])

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, from which `Model` builds the same model. An input is two lists."""
        return fields_of(self, lambda name, each: each.as_lists())

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return Model, (self._fields,)

    def _repr_latex_(self) -> str:
        return aligned(lines(self._fields))

    def __repr__(self) -> str:
        states, noises = (", ".join(keys) or "none" for keys in (self._fields["state"], noise_keys(self._fields)))
        index = "".join(f"; {name} in {span}" for name, span in self._fields.get("index", {}).items())
        return f"<Model {self.name!r}: states {states}; noises {noises}{index}>"


def _from_folder(fields: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """The fields, with the names of their inputs' files taken as relative to this folder."""
    return {**fields, "inputs": located(fields["inputs"], folder)} if "inputs" in fields else fields


def model_within(fields: Mapping[str, Any], where: str, folder: Path = Path()) -> Model:
    """The model with these fields, which stand inside another file. Messages name their place as `where`."""
    model = Model.__new__(Model)
    model._where = where
    model._load(_from_folder(fields, folder))
    return model


def equation_of(model: Model) -> Equation:
    """The model's Equation. This is a function, so that the public class does not show it."""
    return model._equation


def where_of(model: Model) -> str:
    """How messages name the model: by its file, if it has one."""
    return model._where


def fields_of(model: Model, each_input: Callable[[str, Input], Any] = lambda name, each: each) -> dict[str, Any]:
    """A copy of the model's fields, with each input in the form that `each_input` gives it."""
    return {
        key: {name: each_input(name, each) for name, each in value.items()} if key == "inputs" else copy.deepcopy(value)
        for key, value in model._fields.items()
    }


def inputs_of(model: Model) -> dict[str, Input]:
    return dict(model._fields.get("inputs", {}))


def keys_of_params(names: Iterable[str], equation: Equation, expressions: Iterable[Expr | None]) -> list[str]:
    """The settings, such as model.params.a, of the parameters that these expressions hold. `names` lists them all."""
    used = {symbol for each in expressions if each is not None for symbol in each.free_symbols}
    return [f"model.params.{name}" for name, symbol in zip(names, equation.p) if symbol in used]


def described(model: Model) -> dict[str, Any]:
    """The fields as JSON, with a digest for each input's numbers."""
    return fields_of(model, lambda name, each: each.described())


def portable(model: Model, prefix: str = "") -> tuple[dict[str, Any], dict[str, bytes]]:
    """The fields for a file of settings, and the files that must lie beside it."""
    made = {name: each.portable(f"{prefix}input-{name}.npy") for name, each in inputs_of(model).items()}
    files = {file: data for _, own in made.values() for file, data in own.items()}
    return fields_of(model, lambda name, each: made[name][0]), files


class _ParsedModel(NamedTuple):
    equation: Equation
    states: tuple[str, ...]
    noises: tuple[str, ...]


@lru_cache(maxsize=64)
def _parsed(form: str, tables: tuple[Table, ...], where: str) -> _ParsedModel:
    """The equation and its elements' names, from the fields as JSON and the inputs' tables.

    Models that differ only in the values of their parameters share one Equation, and all derived from it.
    """
    fields = json.loads(form)
    reader = ModelReader(fields | {"inputs": dict(zip(fields.get("inputs", {}), map(Input, tables)))}, where)
    return _ParsedModel(reader.equation(), *reader.element_names())


def _changed(base: Mapping[str, Any], changes: Mapping[str, Any], where: str) -> dict[str, Any]:
    """The fields of `base` with `changes` laid over them. New `equations` replace both drift and diffusion."""
    if isinstance(given := changes.get("inputs"), Mapping):
        old = base.get("inputs", {})
        specs = {name: as_keys(spec) for name, spec in given.items()}
        new = {
            name: old[name].changed(spec) for name, spec in specs.items() if name in old and isinstance(spec, Mapping)
        }
        changes = {**changes, "inputs": specs | new}
    if changes.get("equations") is None:
        return overlaid(base, changes)
    replaced = ["drift", "diffusion"]
    if base["calculus"] == "ito":  # the default, which a ∘ in the new equations may overrule
        replaced.append("calculus")
    kept = {key: value for key, value in base.items() if key not in replaced}
    return taken_apart(overlaid(kept, changes), where, base)


def _check_correlation(equation: Equation, params: Mapping[str, Any]) -> None:
    """Refuses correlations that no noises can have, at the first MOST_CORRELATIONS combinations of parameters."""
    if not equation.correlation:
        return
    used = set().union(*(entry.free_symbols for entry in equation.correlation.entries.values()))
    lists = {name: value if isinstance(value, list) else [value] for name, value in params.items()}
    swept = [name for name, symbol in zip(params, equation.p) if symbol in used and isinstance(params[name], list)]
    for values in islice(product(*(lists[name] for name in swept)), MOST_CORRELATIONS):
        chosen = dict(zip(swept, values))
        at = ", ".join(f"{name} = {value:g}" for name, value in chosen.items())
        combination = tuple(float(chosen[name] if name in chosen else each[0]) for name, each in lists.items())
        with caused_by("model.correlation", *keys_of_params(params, equation, equation.correlation.entries.values())):
            equation.completed(combination, f" at {at}" if at else "")


def _refuse_misspellings(base: Mapping[str, Any], changed: Mapping[str, Any]) -> None:
    """Refuses a change that adds a name which nothing uses, since it would leave the model as it was."""
    used = {word for text in expression_texts(changed) for word in tokens(text)}
    used |= set(map(stem, (*changed["drift"], *changed.get("diffusion", {}))))
    for key, kind in ("params", "parameter"), ("define", "definition"), ("state", "state"), ("inputs", "input"):
        for name in changed.get(key, {}):
            if name not in base.get(key, {}) and stem(name) not in used:
                raise BadInput(
                    f"model.{key}.{name}: {base['name']} has no such {kind}; {nearest(name, base.get(key, {}))}",
                    f"model.{key}.{name}",
                )
    for noise in set(noise_keys(changed)) - set(noise_keys(base)):
        if any(noise.lower() == old.lower() and old in noise_keys(changed) for old in noise_keys(base)):
            raise BadInput(
                f"model.diffusion: {base['name']} has no noise '{noise}'; {nearest(noise, noise_keys(base))}"
            )
