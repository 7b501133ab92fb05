"""The Model: an equation as its user wrote it, checked."""

import copy
import json
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from rtm.expression.fields import overlaid
from rtm.expression.parser import tokens
from rtm.expression.text import read_yaml
from rtm.faults import BadInput, excerpt, nearest
from rtm.installation import CONF, shipped
from rtm.model.equation import Equation
from rtm.model.reading import Reader, expression_texts, noise_names, normalised


def locate(group: str, name: str | os.PathLike[str]) -> Path:
    """The file of a shipped model, study or cluster, or the user's own file."""
    text = os.fspath(name)
    if text in shipped(group):
        return CONF / group / f"{text}.yaml"
    path = Path(os.path.expanduser(text))
    if os.path.isfile(path):
        return path
    if os.sep in text or text.lower().endswith((".yaml", ".yml")):
        raise BadInput(f"there is no {group} file {path}; check the path")
    raise BadInput(f"unknown {group} '{excerpt(text)}'; {nearest(text, shipped(group))} (or name a .yaml file)")


class Model:
    """A stochastic differential equation; docs/models.md gives its fields.

    >>> Model("gbm")                                      # shipped with rtm
    >>> Model("my_model.yaml")                            # a file
    >>> Model(state={"X": 1}, drift={"X": "-X^3"}, diffusion={"X": {"w": "0.1*X"}})
    >>> Model("gbm", params={"b": 2})                     # a model with some fields changed

    A bad model raises ValueError.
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
            self._where = f"model {path.stem}" if path.is_relative_to(CONF) else str(path)
            base = {"name": path.stem} | read_yaml(path)
        elif source is None or isinstance(source, Mapping):
            base = source or {}
        else:
            raise BadInput(f"a model is a name, a file or a mapping of fields, not '{excerpt(source)}'")
        self._take(overlaid(base, fields))
        if base and fields:
            _refuse_slips(normalised(base, self._where), self._fields)

    def _take(self, fields: Mapping[str, Any]) -> None:
        self._fields = normalised(fields, self._where)
        self._equation = _equation(json.dumps(self._fields | {"params": dict.fromkeys(self.params, 0)}), self._where)

    @property
    def name(self) -> str:
        return self._fields["name"]

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self._fields["state"])

    @property
    def noises(self) -> tuple[str, ...]:
        return noise_names(self._fields)

    @property
    def params(self) -> dict[str, Any]:
        return copy.deepcopy(self._fields["params"])

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, from which `Model` builds the same model."""
        return copy.deepcopy(self._fields)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return Model, (self._fields,)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: states {', '.join(self.states)}; noises {', '.join(self.noises) or 'none'}>"


def model_within(fields: Mapping[str, Any], where: str) -> Model:
    """For a model inside another file, which messages should name."""
    model = Model.__new__(Model)
    model._where = where
    model._take(fields)
    return model


def equation_of(model: Model) -> Equation:
    """A function, so that the public class does not show it."""
    return model._equation


@lru_cache(maxsize=64)
def _equation(fields: str, where: str) -> Equation:
    """Models that differ only in the values of their parameters share one Equation, and all derived from it."""
    return Reader(json.loads(fields), where).equation()


def _refuse_slips(base: Mapping[str, Any], changed: Mapping[str, Any]) -> None:
    """A change that adds a name which nothing uses is a misspelling, and would leave the model as it was."""
    used = {word for text in expression_texts(changed) for word in tokens(text)}
    used |= {*changed["drift"], *changed.get("diffusion", {})}
    for key, kind in ("params", "parameter"), ("define", "definition"), ("state", "state"):
        for name in changed.get(key, {}):
            if name not in base.get(key, {}) and name not in used:
                raise BadInput(
                    f"model.{key}.{name}: {base['name']} has no such {kind}; {nearest(name, base.get(key, {}))}"
                )
    for noise in set(noise_names(changed)) - set(noise_names(base)):
        if noise.lower() in map(str.lower, noise_names(base)):
            raise BadInput(
                f"model.diffusion: {base['name']} has no noise '{noise}'; {nearest(noise, noise_names(base))}"
            )
