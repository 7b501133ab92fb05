"""Counts and lists as people type them: 2^18, 1e4, 10_000, 2^8..2^14, or one value for a list of one."""

import re
from typing import Any

from rtm.expression import limits
from rtm.expression.parser import constant
from rtm.expression.text import as_typed
from rtm.faults import BadInput, excerpt

_LARGEST_EXACT = 2**53  # above it, a double does not hold every whole number


def whole(value: Any, key: str, least: int, most: int) -> int:
    """A whole number from `least` to `most`. `key` names the setting in messages."""
    text = re.sub(r"(?<=\d)_(?=\d)", "", as_typed(str(value)))
    if isinstance(value, list | tuple):
        raise BadInput(f"{key}: expected one whole number, not a list; give one")
    if re.fullmatch(r"[1-9][0-9]{0,2}([., ][0-9]{3})+", text):
        raise BadInput(f"{key}: '{text}' is ambiguous; write the number without separators, and lists in [brackets]")
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        number: float = int(text)
    else:
        number = constant(text if isinstance(value, str) else value, key)
        if number != int(number) or _LARGEST_EXACT < abs(number) <= most:
            raise BadInput(f"{key}: '{excerpt(value)}' is not a whole number; write one in full")
    if not least <= number <= most:
        raise BadInput(f"{key}: {excerpt(value)} is out of range; give a whole number from {least:,} to {most:,}")
    return int(number)


def listed(value: Any, key: str) -> list[Any]:
    """The items of a collection that is not empty, or a single value as a list of one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    items = list(value) if isinstance(value, list | tuple | range | set) else [value]
    if not items:
        raise BadInput(f"{key}: the list is empty; give at least one value")
    return items


def wholes(value: Any, key: str, least: int, most: int, doubling: bool = False) -> tuple[int, ...]:
    """The sorted distinct whole numbers of a list. A range a..b includes both ends, and goes by doubling or by ones."""
    found: set[int] = set()
    for item in listed(value, key):
        ends = [whole(end, key, least, most) for end in (item.split("..", 1) if isinstance(item, str) else [item])]
        first, last = ends[0], ends[-1]
        if doubling and (last % first or (last // first).bit_count() != 1):
            raise BadInput(f"{key}: doubling from {first} never gives {last}; write a range like 2^8..2^14, or a list")
        if not doubling and not 0 <= last - first < limits.YAML_VALUES - len(found):
            raise BadInput(f"{key}: '{excerpt(item)}' must rise, and hold under {limits.YAML_VALUES:,} values")
        if doubling:
            found.update(first << k for k in range((last // first).bit_length()))
        else:
            found.update(range(first, last + 1))
    return tuple(sorted(found))


def flag(value: Any, key: str) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise BadInput(f"{key}: expected true or false, not '{excerpt(value)}'")
    return text in ("true", "yes", "on", "1")
