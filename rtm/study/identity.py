"""What makes two models the same to a store, whatever their names, spacing and notation; and the digest of that."""

import hashlib
import json
import re
from typing import Any

from rtm.expression.parser import tokens
from rtm.expression.text import number_text
from rtm.model.definition import Model, fields_of, inputs_of


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def _spelling(text: str) -> str:
    """An expression without its accidents of spacing and notation."""
    words = [
        number_text(float(word)) if re.match(r"\.?[0-9]", word) else word for word in tokens(text.replace("..", " : "))
    ]
    return "".join(f" {word} " if word in ("and", "or", "not") else word for word in words).replace("**", "^")


def model_meaning(model: Model) -> dict[str, Any]:
    """All that must be equal for two models to share a store, by the keys that set it."""
    found: dict[str, Any] = {}

    def visit(key: str, value: Any) -> None:
        if isinstance(value, dict):
            for name, item in value.items():
                visit(f"{key}.{name}", item)
        elif isinstance(value, list):
            found[key] = "swept" if key.startswith("model.params.") else ", ".join(map(_spelling, value))
        else:
            found[key] = _spelling(value) if isinstance(value, str) else value

    visit("model", {key: v for key, v in fields_of(model).items() if key not in ("name", "description", "inputs")})
    for name, each in inputs_of(model).items():
        table = each.table
        found[f"model.inputs.{name}"] = (
            f"{len(table.time):,} rows, {table.between}, with the digest {table.digest[:16]}"
        )
    return found
