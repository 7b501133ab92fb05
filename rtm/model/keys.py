"""The keys of a model file, each checked by itself and made plain."""

import logging
import re
from collections.abc import Mapping
from typing import Any

from rtm.expression.fields import line_of, name_of, names_with_values, number_of, parameter, text_of, texts
from rtm.expression.parser import NAME, tokens
from rtm.faults import BadInput, caused_by, excerpt, refuse_unknown
from rtm.model import quantity_keys
from rtm.model.index import PERIODIC, stem
from rtm.model.inputs import read_inputs
from rtm.model.noise_names import NO_JUMPS
from rtm.model.statements import taken_apart

log = logging.getLogger("rtm")

KEYS = (
    *("name", "description", "T", "calculus", "index", "boundary", "particles", "state", "params", "inputs", "define"),
    *("equations", "drift", "diffusion", "correlation", "positive", "domain", "superlinear", "holder", "growth"),
    *("exact", *quantity_keys.KEYS),
)
_SHORTEST_HORIZON, _LONGEST_HORIZON = 1e-100, 1e100  # a final time beyond them counts as zero or infinite
_RESETS = f"resets and thresholds go under 'events', as in {quantity_keys.EXAMPLE}"
_WALLS = "a reflecting wall goes under 'walls', as in walls: [X > 0], and an absorbing one is an event with then: stop"
_UNSUPPORTED = {
    **dict.fromkeys(("jump", "jumps", "poisson", "intensity", "levy"), f"{NO_JUMPS}; remove it"),
    **dict.fromkeys(("reset", "resets", "threshold", "event", "refractory"), _RESETS),
    **dict.fromkeys(("wall", "barrier", "barriers", "reflect", "absorb"), _WALLS),
}


def is_whole_model(fields: Mapping[str, Any]) -> bool:
    """Whether the fields make a model by themselves, and are not just changes to one."""
    return {"state", "drift"} <= fields.keys() or "equations" in fields


def normalised(fields: Mapping[str, Any], where: str) -> dict[str, Any]:
    """The same fields with names checked, numbers as floats, expressions as strings, tables read, and nothing null."""
    if "next" in fields and "state" not in fields:
        raise BadInput(f"{where} is a scheme, not a model; list it under schemes=[...]")
    for key in fields.keys() & _UNSUPPORTED.keys():
        raise BadInput(f"{where}, {key}: {_UNSUPPORTED[key]}")
    refuse_unknown(fields, KEYS, where)
    if fields.get("equations") is not None:
        fields = taken_apart(fields, where)
    given = {key: fields[key] for key in KEYS if fields.get(key) is not None}
    for key in "state", "drift":
        is_empty_state = key == "state" and isinstance(given.get(key), Mapping) and not given[key]
        if key not in given or is_empty_state:
            raise BadInput(
                f"{where}: '{key}' is missing; a model needs at least, say, state: {{X: 1}}, drift: {{X: -X}}"
            )
    if given.get("boundary") and not given.get("index"):
        raise BadInput(f"{where}, boundary: it is for the ends of an index, and this model has none; {_WALLS}")
    out: dict[str, Any] = {}
    for key, value in given.items():
        with caused_by(f"model.{key}"):
            out[key] = _plain(key, value, out, f"{where}, {key}")
    if "T" in out.get("params", {}) and "T" not in given:
        log.warning("%s, params.T does not set the final time, which is 1; the top-level key T does", where)
    for key in "index", "boundary", "particles", "inputs", "correlation", "positive", "domain", *quantity_keys.KEYS:
        if key in out and not out[key]:
            del out[key]
    if "index" not in out and "particles" in out:
        raise BadInput(f"{where}, particles: it is for a model with an index; add one, as in index: {{i: 1..N}}")
    out["calculus"] = out.get("calculus", "ito").lower().replace("ô", "o").replace("ō", "o")
    refuse_unknown([out["calculus"]], ["ito", "stratonovich"], where, "calculus")
    return {"name": "model", "T": 1.0, "params": {}} | out


def _plain(key: str, value: Any, earlier: Mapping[str, Any], where: str) -> Any:
    """The value of one key, checked and made plain. `earlier` has those of the keys before it in KEYS."""
    pattern = NAME + "".join(rf"(\[{index}\])?" for index in earlier.get("index", ()))
    if key in ("name", "description", "calculus"):
        return line_of(value, where)
    if key == "T":
        horizon = number_of(value, where)
        if not _SHORTEST_HORIZON < horizon < _LONGEST_HORIZON:
            raise BadInput(f"{where}: the final time must be positive and finite, not {horizon:g}")
        return horizon
    if key in ("holder", "growth"):
        return text_of(value, where)
    if key == "correlation":
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list):
            value = _from_matrix(value, noise_keys(earlier), where)
    if key in ("diffusion", "correlation"):
        return {
            name: texts(row, f"{where}.{name}", pattern)
            for name, row in names_with_values(value, where, pattern).items()
        }
    if key == "events":
        return quantity_keys.events(value, where, pattern)
    reader = {
        "params": _params,
        "inputs": read_inputs,
        "index": _index,
        "boundary": _boundary,
        "particles": _flag,
        "positive": _listed,
        "domain": _inequalities,
        "walls": _inequalities,
    }
    return reader[key](value, where) if key in reader else texts(value, where, pattern)


def _params(value: Any, where: str) -> dict[str, Any]:
    named = names_with_values(value, where)
    for name, text in named.items():
        if isinstance(text, str) and named.keys() & set(tokens(text)):
            raise BadInput(f"{where}.{name}: a parameter cannot depend on another; move it under 'define'")
    values = {}
    for name, each in named.items():
        with caused_by(f"model.params.{name}"):
            values[name] = parameter(each, f"{where}.{name}")
    return values


def _index(value: Any, where: str) -> dict[str, str]:
    """The field `index`, with its range as text. Python's range(1, 9) becomes 1..8."""
    named = names_with_values(value, where)
    if len(named) > 1:
        raise BadInput(
            f"{where}: a model has one index. Sums name their own, as in sum(j, u[j]); number a grid row by row"
        )
    ranges = {
        name: f"{each[0]}..{each[-1]}"
        for name, each in named.items()
        if isinstance(each, range) and each and each.step == 1
    }
    return texts(named | ranges, where)


def _boundary(value: Any, where: str) -> dict[str, Any]:
    """The field `boundary`: for each state, one text for both ends, or a list [left, right]."""
    if not isinstance(value, Mapping):
        raise BadInput(f"{where}: say which state it is for, as in {{u: {excerpt(value)}}}")
    found: dict[str, Any] = {}
    for name, ends in names_with_values(value, where, rf"{NAME}(\[\w+\])?").items():
        here = f"{where}.{name}"
        if not isinstance(ends, list | tuple):
            found[stem(name)] = text_of(ends, here)
        elif len(ends) != 2 or PERIODIC in ends:
            raise BadInput(f"{here}: give one value, periodic or reflect; or [left, right], each a value or reflect")
        else:
            found[stem(name)] = [text_of(end, here) for end in ends]
    return found


def _flag(value: Any, where: str) -> bool:
    if (word := str(value).lower()) not in ("true", "false", "yes", "no"):
        raise BadInput(f"{where}: expected true or false, not '{excerpt(value)}'")
    return word in ("true", "yes")


def _listed(value: Any, where: str) -> list[str]:
    """The sorted names, without subscripts, in a list of states. One name stands for a list of one."""
    if isinstance(value, Mapping | bool):
        raise BadInput(f"{where}: expected a list of states, as in [v]")
    return sorted({stem(name_of(name)) for name in (value if isinstance(value, list | tuple | set) else [value])})


def _inequalities(value: Any, where: str) -> list[str]:
    """The text of each distinct entry of `domain` or `walls`. One inequality stands for a list of one."""
    entries = value if isinstance(value, list | tuple) else [value]
    if any(entry is None or isinstance(entry, Mapping | bool | list | tuple) for entry in entries):
        raise BadInput(f"{where}: expected a list of inequalities, as in [X > 0, X < 1]")
    return list(dict.fromkeys(text_of(entry, where) for entry in entries))


def _from_matrix(rows: list[Any], noises: tuple[str, ...], where: str) -> dict[str, Any]:
    """A correlation matrix as a mapping by the noises' names. Its rows must follow their first use."""
    if len(rows) != len(noises) or any(not isinstance(row, list | tuple) or len(row) != len(noises) for row in rows):
        raise BadInput(
            f"{where}: a matrix needs a row and a column for each of {excerpt(', '.join(noises))}; or name the pairs, "
            f"as in {{W1: {{W2: 0.5}}}}"
        )
    numbers = [int(found[0]) for noise in noises if (found := re.search(r"\d+$", noise))]
    are_all_numbered = len(numbers) == len(noises)
    if are_all_numbered and numbers != sorted(numbers):
        raise BadInput(
            f"{where}: a matrix follows the noises' first use, which is {excerpt(', '.join(noises))}; name the pairs "
            f"instead, as in {{W1: {{W2: 0.5}}}}"
        )
    return {name: dict(zip(noises, row)) for name, row in zip(noises, rows)}


def noise_keys(fields: Mapping[str, Any]) -> tuple[str, ...]:
    """The noises as `diffusion` names them, in order of first use. W[i] is one key."""
    return tuple(dict.fromkeys(noise for row in fields.get("diffusion", {}).values() for noise in row))


def expression_texts(fields: Mapping[str, Any]) -> list[str]:
    """The text of every expression in the fields."""
    tables = [fields.get(key, {}) for key in ("state", "define", "drift", "superlinear", "exact", "index", "boundary")]
    tables += [row for key in ("diffusion", "correlation") for row in fields.get(key, {}).values()]
    found = [
        text for table in tables for each in table.values() for text in (each if isinstance(each, list) else [each])
    ]
    found += [*fields.get("domain", []), *quantity_keys.expression_texts(fields)]
    return [*(text.replace("..", " ") for text in found), fields.get("holder", ""), fields.get("growth", "")]


def used_names(fields: Mapping[str, Any], definitions: Mapping[str, str]) -> set[str]:
    """The words in these fields' expressions, and in the definitions that those need."""
    known = {stem(key): text for key, text in definitions.items()}
    unread = expression_texts(fields)
    used: set[str] = set()
    while unread:
        new = set(tokens(unread.pop())) - used
        used |= new
        unread += [known[name] for name in new if name in known]
    return used
