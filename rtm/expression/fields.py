"""The kinds of field that model and scheme files share, each checked and made plain."""

import graphlib
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from rtm.expression import limits
from rtm.expression.parser import NAME, constant, tokens
from rtm.expression.text import as_typed
from rtm.faults import BadInput, excerpt


def line_of(value: Any, where: str) -> str:
    if isinstance(value, dict | list):
        raise BadInput(f"{where}: expected text; put it in quotes")
    return " ".join("".join(c if c.isprintable() else " " for c in str(value)).split())


def parameter(value: Any, where: str) -> float | list[float]:
    """A number, or the sorted distinct values of a sweep."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str) and ".." in value:
        raise BadInput(f"{where}: ranges are only for n and seeds; list the values, as in [0.1, 0.25, 0.5]")
    if not isinstance(value, list | tuple | range):
        return constant(value, where)
    if not 0 < len(value) <= limits.YAML_VALUES:
        raise BadInput(f"{where}: a list must have from 1 to {limits.YAML_VALUES:,} values, not {len(value):,}")
    return sorted({constant(item, where) for item in value})


def names_with_values(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        example = "{w: sigma*X}, naming the noise" if "diffusion." in where else "{name: value}"
        raise BadInput(f"{where}: expected names with values, as in {example}; found '{excerpt(value)}'")
    named = {as_typed(str(name)): item for name, item in value.items()}
    for name in named:
        if not re.fullmatch(NAME, name) or len(name) > 100:
            raise BadInput(
                f"{where}: '{excerpt(name)}' is not a name; use letters, digits and _, and a space after ':'"
            )
    if len(named) < len(value):
        raise BadInput(f"{where}: two keys spell the same name; keep one")
    return named


def text_of(value: Any, where: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise BadInput(f"{where}: expected a number, or an expression as text, not '{excerpt(value or '')}'")
    return " ".join(as_typed(str(value)).split())


def texts(value: Any, where: str) -> dict[str, str]:
    return {name: text_of(item, f"{where}.{name}") for name, item in names_with_values(value, where).items()}


def in_order(definitions: Mapping[str, str], where: str, mend: str = "break it", but_self: bool = False) -> list[str]:
    """Each name after those that its text uses; `but_self` lets it use its own."""
    needs = {
        name: [token for token in tokens(text) if token in definitions and not (but_self and token == name)]
        for name, text in definitions.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise BadInput(f"{where}: {excerpt(' -> '.join(error.args[1]))} is circular; {mend}") from None


def overlaid(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, at any depth; None removes an entry."""
    merged = dict(base)
    for key, change in changes.items():
        if isinstance(change, Mapping) and isinstance(merged.get(key), Mapping):
            merged[key] = overlaid(merged[key], change)
        elif change is None and key in merged:
            del merged[key]
        else:
            merged[key] = change
    return merged
