"""Where each setting was typed, so that a refusal can name it, though the fault is found far from there."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from rtm.expression.text import GREEK
from rtm.faults import BadInput, excerpt

MOST_KEYS_SHOWN = 3
_ALIASES = {"beta": "model.params.beta", "xi": "model.params.xi", "reference": "reference.scheme"}
_ALIASES |= {"h": "n", "reference.h": "reference.n"}


class Origin(NamedTuple):
    """One setting as it was typed."""

    key: str
    value: Any
    file: str | None  # None for the command line, or a call

    def sets(self, key: str) -> bool:
        """Whether this sets `key` or something within it, in any spelling."""
        own = _latin(self.key)
        return any(f"{each}.".startswith(f"{_latin(key)}.") for each in (own, _ALIASES.get(own, own)))


def _latin(key: str) -> str:
    return ".".join(GREEK.get(word, word) for word in key.split("."))


def _prefix(error: BadInput, origins: Sequence[Origin]) -> str:
    """What must stand before the error's message for it to name the settings at fault, and their file."""
    for keys in [error.key] if error.key else [], *error.causes:
        found = list(dict.fromkeys(i for key in keys for i, origin in enumerate(origins) if origin.sets(key)))
        if not found:
            continue
        file = origins[max(found)].file  # the latest source to set any of them has the blame
        at_fault = [origins[i] for i in found if origins[i].file == file][:MOST_KEYS_SHOWN]
        unnamed = [f"{each.key}={excerpt(each.value, 40)}" for each in at_fault if each.key != error.key]
        settings = " with ".join(unnamed).replace("'", "")
        return (f"{file}, " if file else "") + (f"{settings}: " if settings else "")
    return ""


@contextmanager
def naming(origins: Iterable[Origin]) -> Iterator[None]:
    """Open any refusal with the settings that it is about, as they were typed. `origins` has the latest last."""
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{_prefix(error, list(origins))}{error}") from None
