"""`inputs`: tables from files, lists, arrays or pandas, checked; and the forms in which they are handed on."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtm.expression import limits
from rtm.expression.fields import line_of, names_with_values
from rtm.expression.table import BETWEEN, LINEAR, Table
from rtm.faults import BadInput, refuse_unknown
from rtm.tables import options
from rtm.tables.arrays import look_like_dates
from rtm.tables.reading import Provenance, read_data, read_file, read_pair

KEYS = "file", "data", "between", *options.KEYS
_SOURCES = {"file", "data"}
_TIME_AXIS_KEYS = "unit", "from"  # they say what the model's t is, so they hold for a table that replaces this one
INLINE = 200  # rows that a file of settings holds as lists


@dataclass(frozen=True)
class Input:
    """A model's measured input: its table, and how that was read."""

    table: Table
    origin: Mapping[str, str] = field(default_factory=dict)  # the keys that read it, without data that is in memory
    provenance: Provenance = field(default_factory=Provenance)

    def changed(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The keys that stand for this input once some of them are set."""
        has_lists = any(not isinstance(changes.get(key), str | int | None) for key in ("time", "value"))
        kept: Mapping[str, Any]
        if changes.keys() <= {"between"}:  # the numbers need not be read again
            kept = {"table": self}
        elif _SOURCES & changes.keys():
            kept = {key: self.origin[key] for key in _TIME_AXIS_KEYS if key in self.origin}
        elif "file" in self.origin and not has_lists:
            kept = self.origin
        elif "time" in changes or "step" in changes:
            kept = {"value": self.table.value}
        else:
            kept = {"time": self.table.time, "value": self.table.value, **self._keys_against_dates}
        return {**kept, "between": self.table.between, **changes}

    @property
    def _keys_against_dates(self) -> dict[str, str]:
        """`dates: none` if the table's times would be taken for dates when read again; otherwise nothing."""
        return {"dates": options.NO_DATES} if look_like_dates(self.table.time) else {}

    def _in_file(self, name: str) -> dict[str, Any]:
        """The keys that read this input from a saved array of this name."""
        return {"file": name, "between": self.table.between, **self._keys_against_dates}

    def as_lists(self) -> dict[str, Any]:
        """The keys that give this input with its numbers as two lists."""
        lists = {"time": self.table.time.tolist(), "value": self.table.value.tolist()}
        return {**lists, "between": self.table.between, **self._keys_against_dates}

    def as_given(self, name: str) -> dict[str, Any]:
        """The input's keys, to be printed. A long table with no file has the name that a report's folder gives it."""
        if "file" in self.origin:
            return {**self.origin, "between": self.table.between}
        return self.as_lists() if len(self.table.time) <= INLINE else self._in_file(f"input-{name}.npy")

    def described(self) -> dict[str, Any]:
        """The table without its numbers, for a store's attributes."""
        return {"between": self.table.between, "rows": len(self.table.time), "digest": self.table.digest}

    def portable(self, file: str) -> tuple[dict[str, Any], dict[str, bytes]]:
        """The input's keys, and the files that they need by name: `file` for a long table, and none for a short one."""
        if len(self.table.time) <= INLINE:
            return self.as_lists(), {}
        content = io.BytesIO()
        np.save(content, np.column_stack([self.table.time, self.table.value]))
        return self._in_file(file), {file: content.getvalue()}


def located(given: Any, folder: Path) -> Any:
    """The field `inputs`, with its files' names taken from this folder."""

    def place(spec: Any) -> Any:
        if isinstance(spec, str | os.PathLike):
            return os.path.abspath(folder / os.path.expanduser(spec))
        return {**spec, "file": place(spec["file"])} if isinstance(spec, Mapping) and "file" in spec else spec

    return {name: place(spec) for name, spec in given.items()} if isinstance(given, Mapping) else given


def read_inputs(given: Any, where: str) -> dict[str, Input]:
    """The field `inputs`, with each table read and checked."""
    named = names_with_values(given, where)
    if len(named) > limits.INPUTS:
        raise BadInput(f"{where}: {len(named):,} inputs are more than the limit of {limits.INPUTS}; use fewer")
    if len({name.casefold() for name in named}) < len(named):
        raise BadInput(f"{where}: two names differ only in case, which some file systems cannot store; rename one")
    return {name: _input(spec, f"{where}.{name}") for name, spec in named.items()}


def as_keys(spec: Any) -> Any:
    """An input as a mapping of keys: a bare file name becomes {file: ...}, and bare data {data: ...}."""
    if spec is None or isinstance(spec, Mapping | Input):
        return spec
    return {"file" if isinstance(spec, str | os.PathLike) else "data": spec}


def combined(earlier: Any, later: Any) -> Any:
    """Two changes to one input as a single one."""
    earlier, later = as_keys(earlier), as_keys(later)
    if not (isinstance(earlier, Mapping) and isinstance(later, Mapping)):
        return later
    replaced = _SOURCES if _SOURCES & later.keys() else set()
    return {key: value for key, value in earlier.items() if key not in replaced} | dict(later)


def _input(spec: Any, where: str) -> Input:
    spec = as_keys(spec) or {}
    if isinstance(spec, Input):
        return spec
    if "digest" in spec:
        raise BadInput(f"{where}: this describes a table in a store, and lacks its numbers; pass study=STORE instead")
    between = line_of(spec.get("between") or LINEAR, f"{where}.between")
    refuse_unknown([between], BETWEEN, f"{where}.between", "rule")
    if isinstance(earlier := spec.get("table"), Input):
        return replace(earlier, table=replace(earlier.table, between=between))
    refuse_unknown(spec, KEYS, where)
    sources = [key for key in _SOURCES if spec.get(key) is not None]
    if len(sources) > 1:
        raise BadInput(f"{where}: it has both a file and data; keep one")
    lists = {} if sources else {key: spec.get(key) for key in ("time", "value")}
    keys = options.plain_keys({key: value for key, value in spec.items() if key not in lists}, where)
    if lists.get("time") is not None and "step" in keys:
        raise BadInput(f"{where}: 'step' is for values that have no times; keep it or 'time'")
    how = options.parsed_options(keys, where)
    if sources == ["file"]:
        path = _existing_file(spec["file"], where)
        time, value, provenance = read_file(path, how, where)
        keys = {"file": str(path), **keys}
    elif sources:
        time, value, provenance = read_data(spec["data"], how, where)
    else:
        time, value, provenance = read_pair(lists["time"], lists["value"], how, where)
    return Input(Table(time, value, between), keys, provenance)


def _existing_file(name: Any, where: str) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise BadInput(f"{where}.file: expected a file's name; for data in memory, use the key 'data'")
    path = Path(os.path.abspath(os.path.expanduser(name)))
    if not os.path.isfile(path):
        raise BadInput(f"{where}: there is no file {path}; check the path, which starts from the model's own folder")
    return path
