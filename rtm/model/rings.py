"""Shipped models whose states have equations of their own, though their files use an index.

Stores and commands name those equations one by one, as in `model.state.x1=8`, and hold their text and their last
bits. So these files are written out when they are read. A user's copy of one is an indexed model like any other.
"""

import re
from collections.abc import Mapping
from typing import Any

WRITTEN_OUT = ("lorenz96",)


def written_out(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of an indexed model, with a state of its own for each element: x1, x2, ... for x[i].

    The index must be i, from 1 to a number, with periodic ends, and each subscript must be i plus a number.
    """
    count = int(fields["index"]["i"].removeprefix("1.."))

    def at(item: Any, i: int) -> Any:
        """The text or mapping with each subscript replaced by the number that it has at this i."""
        if isinstance(item, dict):
            return {at(key, i): at(value, i) for key, value in item.items()}
        return re.sub(r"\[i([-+]\d+)?\]", lambda found: str((i + int(found[1] or 0) - 1) % count + 1), item)

    lists = {
        key: {name: each for i in range(1, count + 1) for name, each in at(fields[key], i).items()}
        for key in ("state", "drift", "diffusion")
    }
    return {key: value for key, value in fields.items() if key not in ("index", "boundary")} | lists
