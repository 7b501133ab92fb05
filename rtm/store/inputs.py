"""A model's tables in its store. They are the only arrays that cannot be computed again."""

from collections.abc import Mapping
from typing import Any

from rtm.expression.table import Table
from rtm.faults import Failure
from rtm.store import chunks
from rtm.store.layout import input_arrays, whole_file
from rtm.store.metadata import NEXT
from rtm.store.place import Place


def input_files(tables: Mapping[str, Table]) -> dict[str, bytes]:
    """The chunk files of these tables' times and values, by their names in the store."""
    columns = (each for name, table in tables.items() for each in zip(input_arrays(name), (table.time, table.value)))
    return {whole_file(array, 1): chunks.encode(values) for array, values in columns}


def checked(name: str, described: Mapping[str, Any], columns: list[Any], where: object) -> Table:
    """The Table with these columns of times and values. Raises Failure unless it has the digest `described`."""
    table = Table(columns[0], columns[1], described["between"])
    if table.digest != described["digest"]:
        raise Failure(f"the input {name} in {where} is not the one that the study was run with; restore it from a copy")
    return table


def read_inputs(store: Place, described: Mapping[str, Mapping[str, Any]]) -> dict[str, Table]:
    """A store's tables, by name, checked against `described`, which is the stored model's field `inputs`."""

    def column(array: str, rows: int) -> Any:
        for folder in store, store / NEXT, store:  # it moves from the second to the first while the store grows
            try:
                return chunks.read(folder / whole_file(array, 1), (rows,))
            except chunks.Damage as damage:
                found = damage
        raise Failure(f"{found.file} is {found.problem}, and an input cannot be computed again; restore it from a copy")

    return {
        name: checked(name, each, [column(array, each["rows"]) for array in input_arrays(name)], store)
        for name, each in described.items()
    }
