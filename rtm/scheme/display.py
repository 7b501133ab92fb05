"""A scheme's text, as a file would hold it."""

from collections.abc import Mapping
from typing import Any

import yaml


def as_yaml(fields: Mapping[str, Any]) -> str:
    """Without its theory, which would not hold for an edited copy."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(plain, value))
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value

    shown = {key: plain(value) for key, value in fields.items() if key != "theory"}
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 10**6}
    return "".join(
        yaml.safe_dump({key: value}, default_flow_style=None if key in ("params", "needs") else False, **options)
        for key, value in shown.items()
    )
