"""The kinds of field that model and scheme files share, each checked and made plain."""

import graphlib
import re
from collections.abc import Mapping
from numbers import Complex, Real
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from rtm.expression import limits
from rtm.expression.mends import COMPLEX
from rtm.expression.parser import NAME, constant, tokens
from rtm.expression.symbolic import as_text
from rtm.expression.text import as_typed
from rtm.faults import BadInput, excerpt

_LONGEST_NAME = 100  # characters; far above real use


def line_of(value: Any, where: str) -> str:
    """The value as one line of printable text, with single spaces."""
    if isinstance(value, dict | list):
        raise BadInput(f"{where}: expected text; put it in quotes")
    return " ".join("".join(c if c.isprintable() else " " for c in str(value)).split())


def _refuse_python(value: Any, where: str) -> None:
    """Refuses the Python objects that no field can hold: complex numbers and functions."""
    if isinstance(value, Complex) and not isinstance(value, Real):
        raise BadInput(f"{where}: {value} is complex; {COMPLEX}")
    if callable(value) and not isinstance(value, sympy.Basic):
        raise BadInput(
            f"{where}: a Python function cannot be differentiated, compiled or stored; write its formula as text, such "
            "as 'X - X^3', or call it on SymPy symbols. If it is data in time, sample it and give that under 'inputs'"
        )


def number_of(value: Any, where: str) -> float:
    """A finite number, from a number, from text such as `2^10`, or from a SymPy constant."""
    _refuse_python(value, where)
    return constant(as_text(value, where) if isinstance(value, sympy.Basic) else value, where)


def parameter(value: Any, where: str) -> float | list[float]:
    """A number, or the sorted distinct values of a sweep."""
    value = value.tolist() if hasattr(value, "tolist") else value
    _refuse_python(value, where)
    if isinstance(value, str) and ".." in value:
        raise BadInput(f"{where}: ranges are only for n and seeds; list the values, as in [0.1, 0.25, 0.5]")
    if not isinstance(value, list | tuple | range):
        return number_of(value, where)
    if not 0 < len(value) <= limits.YAML_VALUES:
        raise BadInput(f"{where}: a list must have from 1 to {limits.YAML_VALUES:,} values, not {len(value):,}")
    return sorted({number_of(item, where) for item in value})


def names_with_values(value: Any, where: str, pattern: str = NAME) -> dict[str, Any]:
    """A mapping with its keys made plain by `name_of`. Each must match `pattern`."""
    _refuse_python(value, where)
    if not isinstance(value, Mapping):
        example = "{w: sigma*X}, naming the noise" if "diffusion." in where else "{name: value}"
        raise BadInput(f"{where}: expected names with values, as in {example}; found '{excerpt(value)}'")
    named = {name_of(name): item for name, item in value.items()}
    for name in named:
        if "[" in name and not re.fullmatch(pattern, name):
            raise BadInput(
                f"{where}: '{excerpt(name)}' cannot stand here; a state, a noise or a definition may take the index "
                "alone, as in u[i]. To treat one element apart, write where(i == 1, ..., ...) in its expression. A "
                "value for each i is an input, read as a(i)"
            )
        if not re.fullmatch(pattern, name) or len(name) > _LONGEST_NAME:
            raise BadInput(
                f"{where}: '{excerpt(name)}' is not a name; use letters, digits and _, and a space after ':'"
            )
    if len(named) < len(value):
        raise BadInput(f"{where}: two keys spell the same name; keep one")
    return named


def name_of(key: Any) -> str:
    """A key as a plain name: X for SymPy's X(t), and u[i] for 'u[ i ]'."""
    name = as_typed(key.name if isinstance(key, AppliedUndef) else str(key))
    return "".join(name.split()) if "[" in name else name


def text_of(value: Any, where: str) -> str:
    """The text of an expression that was given as text, as a number or in SymPy. It is not parsed yet."""
    _refuse_python(value, where)
    value = as_text(value, where) if isinstance(value, sympy.Basic) else value
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise BadInput(f"{where}: expected a number, or an expression as text, not '{excerpt(value or '')}'")
    return " ".join(as_typed(str(value)).split())


def texts(value: Any, where: str, pattern: str = NAME) -> dict[str, str]:
    """A mapping from checked names to the text of each one's expression."""
    return {name: text_of(item, f"{where}.{name}") for name, item in names_with_values(value, where, pattern).items()}


def in_order(definitions: Mapping[str, str], where: str, mend: str = "break it", but_self: bool = False) -> list[str]:
    """The names of the definitions, each after those that its text uses.

    A cycle is refused, with `mend` as the advice. `but_self` lets a definition use its own name.
    """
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
    merged = {name_of(key) if isinstance(key, sympy.Basic) else key: value for key, value in base.items()}
    for key, change in changes.items():
        key = name_of(key) if isinstance(key, sympy.Basic) else key
        if isinstance(change, Mapping) and isinstance(merged.get(key), Mapping):
            merged[key] = overlaid(merged[key], change)
        elif change is None and key in merged:
            del merged[key]
        else:
            merged[key] = change
    return merged
