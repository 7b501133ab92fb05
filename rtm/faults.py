"""rtm's two errors and its warning. Each has one message, which gives the cause and what to do about it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

MOST_CHOICES = 24  # that one message lists


class BadInput(ValueError):
    """What was asked for is wrong, and nothing has been written. Exit status 2.

    `key` is the setting that the message names as wrong, such as reference.n. `causes` holds groups of other settings
    that may have led to the fault, the likeliest group first. A section, such as model, stands for all its keys.
    """

    def __init__(self, message: str, key: str | None = None, causes: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key = key
        self.causes = [causes] if causes else []


class Failure(RuntimeError):
    """The request was sound but could not be carried out. Exit status 1."""


class StudyWarning(UserWarning):
    """A reason to doubt a study's numbers. Its text is "code: message", and ends with what to do about it.

    That advice is also in `settings`, for `rtm run`, and `options`, for `rtm report`. Both are lists of arguments.
    """

    __module__ = "rtm"

    def __init__(self, *args: object, settings: Iterable[str] = (), options: Iterable[str] = ()) -> None:
        super().__init__(*args)
        self.settings, self.options = list(settings), list(options)


@contextmanager
def about(key: str) -> Iterator[None]:
    """Give this key to any BadInput from the block that has none. The block reads that setting, and names it."""
    try:
        yield
    except BadInput as error:
        error.key = error.key or key
        raise


@contextmanager
def caused_by(*keys: str) -> Iterator[None]:
    """Add these settings to the causes of any BadInput from the block, after those that it has already."""
    try:
        yield
    except BadInput as error:
        error.causes.append(keys)
        raise


def suggestion(word: str, known: Iterable[str]) -> str | None:
    """The question "did you mean ...?" for a misspelt word, or None if no known word is like it."""
    choices = list(known)
    same_words = [c for c in choices if sorted(c.lower().split("_")) == sorted(word.lower().split("_"))]
    close = same_words or get_close_matches(word, choices, n=1)
    return f"did you mean '{close[0]}'?" if close else None


def nearest(word: str, known: Iterable[str]) -> str:
    """Advice on a misspelt word, to end a message with: its nearest match, or else the choices."""
    choices = list(known)
    if question := suggestion(word, choices):
        return question
    if not choices:
        return "there are none to choose from"
    more = ", ..." if len(choices) > MOST_CHOICES else ""
    return f"choose from {', '.join(choices[:MOST_CHOICES])}{more}"


def refuse_unknown(keys: Iterable[str], known: Iterable[str], where: str, what: str = "key") -> None:
    """Raise BadInput for the first key that is not known. `where` opens the message; `what` is its word for a key."""
    choices = list(known)
    for key in keys:
        if key not in choices:
            raise BadInput(f"{where}: unknown {what} '{excerpt(key)}'; {nearest(str(key), choices)}")


def excerpt(value: object, width: int = 60) -> str:
    """A user's text, cut to fit in one line of a message."""
    text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."
