"""A refusal names the key that the user typed, though the fault is found far from it, and under another name."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rtm.faults import BadInput, excerpt

log = logging.getLogger("rtm")

MOST_TRIALS = 12  # keys that are left out in turn, to find those at fault
MOST_KEYS_SHOWN = 3
_ESSENTIAL_KEYS = "study", "model", "out", "cluster"  # without which the rest would mean something else


def _dotted(request: Mapping[str, Any]) -> dict[str, Any]:
    """The request with its `reference` and `cluster` sections flattened, to keys such as reference.n."""
    flat: dict[str, Any] = {}
    for key, value in request.items():
        is_section = key in ("reference", "cluster") and isinstance(value, Mapping) and "next" not in value
        flat |= {f"{key}.{name}": each for name, each in value.items()} if is_section else {key: value}
    return flat


def _mentions_key(message: str, key: str) -> bool:
    """Whether the message names `key` as a setting.

    A plain search would not do: `n` is also a word of many a message, and `beta` the end of model.params.beta.
    """
    return bool(re.search(rf"(?<![\w.]){re.escape(key)}(?=[:=,']| is not used| and [\w.]+ both)", message))


def _keys_at_fault(request: dict[str, Any], message: str, attempt: Callable[[Mapping[str, Any]], object]) -> list[str]:
    """The keys without any one of which this refusal would not be given."""
    found, was_disabled = [], log.disabled
    log.disabled = True
    try:
        for key in [key for key in request if key not in _ESSENTIAL_KEYS][:MOST_TRIALS]:
            try:
                attempt({other: value for other, value in request.items() if other != key})
                found.append(key)
            except BadInput as error:
                if str(error) != message:
                    found.append(key)
    finally:
        log.disabled = was_disabled
    return found


@contextmanager
def blaming(request: Mapping[str, Any], attempt: Callable[[Mapping[str, Any]], object]) -> Iterator[None]:
    """Put the settings at fault in front of a BadInput that names none of them.

    They are found by calling `attempt` on the request with one key left out at a time.
    """
    try:
        yield
    except BadInput as error:
        message, typed = str(error), _dotted(request)
        file = re.split("[,:] | is ", message)[0]  # a fault inside a file begins with that, and with the key in it
        if os.path.isfile(file) or any(_mentions_key(message, key) for key in typed if key not in _ESSENTIAL_KEYS):
            raise
        if not (keys := _keys_at_fault(typed, message, attempt)):
            raise
        prefix = " with ".join(f"{key}={excerpt(typed[key], 40)}" for key in keys[:MOST_KEYS_SHOWN]).replace("'", "")
        raise BadInput(f"{prefix}: {message}") from None
