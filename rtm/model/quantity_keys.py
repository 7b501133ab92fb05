"""The keys `observe`, `events` and `walls` of a model file, each checked by itself and made plain."""

from collections.abc import Mapping
from typing import Any

from rtm.expression.fields import names_with_values, text_of, texts
from rtm.faults import BadInput, excerpt, refuse_unknown

KEYS = "observe", "events", "walls"
STOP = "stop"
EXAMPLE = "events: {spike: {when: V > 1, then: {V: 0}}}"


def events(value: Any, where: str, pattern: str) -> dict[str, dict[str, Any]]:
    """The field `events`: for each name its `when` as text, and its `then` as STOP or as a text for some states."""
    if not isinstance(value, Mapping) or {"when", "then"} & value.keys():
        raise BadInput(f"{where}: give each event a name, as in {EXAMPLE}")
    return {
        name: _event(each, f"{where}.{name}", pattern)
        for name, each in names_with_values(value, where, pattern).items()
    }


def _event(value: Any, where: str, pattern: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise BadInput(f"{where}: an event has 'when' and 'then', as in {EXAMPLE}")
    refuse_unknown(value, ("when", "then"), where)
    for key in "when", "then":
        if value.get(key) in (None, {}):
            raise BadInput(f"{where}: '{key}' is missing; write it as in {EXAMPLE}, or with then: {STOP}")
    then = value["then"]
    if not isinstance(then, Mapping) and then != STOP:
        raise BadInput(f"{where}.then: write {STOP}, or new values as in {{V: 0}}, and not '{excerpt(then)}'")
    actions = texts(then, f"{where}.then", pattern) if isinstance(then, Mapping) else STOP
    return {"when": text_of(value["when"], f"{where}.when"), "then": actions}


def event_texts(event: Mapping[str, Any]) -> list[str]:
    """The text of each expression of one event."""
    return [event["when"], *(() if event["then"] == STOP else event["then"].values())]


def expression_texts(fields: Mapping[str, Any]) -> list[str]:
    """The text of every expression under these keys."""
    of_events = (text for event in fields.get("events", {}).values() for text in event_texts(event))
    return [*fields.get("observe", {}).values(), *of_events, *fields.get("walls", [])]
