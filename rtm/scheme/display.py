"""A scheme's text, as a file would hold it."""

from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from rtm.expression.fields import overlaid
from rtm.scheme.rule import Rule

LARGEST_SHOWN_AS_INTEGER = 1e15  # a whole number from here on stays a float, and is not cast to a long row of digits


def as_yaml(fields: Mapping[str, Any]) -> str:
    """A scheme's fields as YAML, without its theory, which would not hold for an edited copy."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(plain, value))
        if isinstance(value, float) and value.is_integer() and abs(value) < LARGEST_SHOWN_AS_INTEGER:
            return int(value)
        return value

    shown = {key: plain(value) for key, value in fields.items() if key != "theory"}
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 10**6}
    return "".join(
        yaml.safe_dump(
            {key: value}, default_flow_style=None if key in ("params", "needs", "uses") else False, **options
        )
        for key, value in shown.items()
    )


def texts_of(rules: Iterable[Rule]) -> list[str]:
    """One YAML text for each scheme name among the rules, with all the values that its swept parameters have."""
    fields: dict[str, dict[str, Any]] = {}
    for rule in rules:
        so_far = fields.setdefault(rule.name, rule.fields)
        lists = {name: value for name, value in so_far.get("params", {}).items() if isinstance(value, list)}
        values = {name: sorted({*lists.get(name, []), value}) for name, value in rule.swept.items()}
        fields[rule.name] = overlaid(so_far, {"params": values}) if values else so_far
    return list(map(as_yaml, fields.values()))
