"""What the warnings share: their form, and their advice as values from which its sentence is printed."""

import math
import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rtm.analysis.view import MOST_NAMED, View
from rtm.scheme.cell import EXACT
from rtm.study.steps import MOST_STEPS

ROOM = 64  # times the finest n: a reference whose own bias bends no slope
# Where a fault can show at a few times or seeds by chance, it must show at more than this share of them.
WIDESPREAD = 0.25
MOST_COARSEST_N = 2**24  # that is advised: three doublings and the reference must fit above it, within MOST_STEPS
LARGEST_RATIO = 1e9  # of two errors: the cap before one is raised to a power to forecast a number of steps
ANY_STORE = "STORE"  # stands in a command for a store's path. Findings do not hold that, since a store can be moved


@dataclass(frozen=True)
class Advice:
    """What to do about a warning: some leading words, and then what to type, which is one of the other three fields."""

    lead: str
    changes: Mapping[str, object] = field(default_factory=dict)  # settings for `rtm run`, by key
    options: Sequence[str] = ()  # for `rtm report`, as arguments
    literal: str = ""  # a whole command, or a piece of notation; "{store}" in it stands for the store's path

    @property
    def settings(self) -> list[str]:
        """The changes as arguments of `rtm run`, without quotes: ["n=[16,32]", "times=1024"]."""
        return [_setting(key, value) for key, value in self.changes.items()]

    def sentence(self, store: str) -> str:
        """The lead, and then in backticks what to type, quoted for a shell."""
        words = [_quoted_setting(key, value) for key, value in self.changes.items()]
        words += map(_quoted_option, self.options)
        typed = self.literal.replace("{store}", shlex.quote(store)) or " ".join(words)
        return f"{self.lead} `{typed}`"


def _setting(key: str, value: object) -> str:
    return f"{key}=[{','.join(map(str, value))}]" if isinstance(value, list) else f"{key}={value}"


def _quoted_setting(key: str, value: object) -> str:
    """A setting as it is typed in a shell. A list is not quoted for its brackets alone."""
    is_plain_list = isinstance(value, list) and all(shlex.quote(str(item)) == str(item) for item in value)
    return _setting(key, value) if is_plain_list else shlex.quote(_setting(key, value))


def _quoted_option(option: str) -> str:
    """An option as it is typed in a shell. A sum of powers, as in --weak=X^2+Y^2, needs no quotes."""
    return option if re.fullmatch(r"[\w=.+^-]+", option) else shlex.quote(option)


Explanation = tuple[str, Advice]  # what was seen, and what mends it


class Diagnostic(NamedTuple):
    """One case of a warning, such as at one parameter combination.

    Only the most severe case of a warning is explained, since that can take work, such as solving a path again.
    """

    code: str
    explain: Callable[[], Explanation]
    severity: float = 0.0  # comparable only between cases of one code

    @classmethod
    def from_text(cls, code: str, seen: str, mend: Advice, severity: float = 0.0) -> "Diagnostic":
        """A diagnostic whose explanation is already written."""
        return cls(code, lambda: (seen, mend), severity)

    def with_advice_of(self, cause: "Diagnostic") -> "Diagnostic":
        """A copy that still says what was seen here, but ends with the advice for its `cause`."""
        return self._replace(explain=lambda: (self.explain()[0], cause.explain()[1]))


def use(settings: Mapping[str, object], lead: str = "Use") -> Advice:
    """The advice to run the study with these settings."""
    return Advice(lead, settings)


def levels(n: Iterable[int]) -> str:
    return "n = " + ", ".join(map(str, n))


def abridged(states: Sequence[str]) -> str:
    """The names of the first few states, with ", ..." if there are more."""
    named = ", ".join(states[:MOST_NAMED])
    return f"{named}, ..." if len(states) > MOST_NAMED else named


def doubled(value: int, factor: float, most: int = MOST_STEPS) -> int:
    """`value` times the least power of two that is at least `factor`, but no more than `most`."""
    wanted = math.ceil(math.log2(min(max(factor, 1), 2**40)))
    allowed = (most // int(value)).bit_length() - 1
    return int(value) << max(0, min(wanted, allowed))


def from_level(view: View, coarsest: int) -> dict[str, object]:
    """The settings for four levels that double from this one on, with a reference that suits them."""
    study, coarsest = view.study, int(coarsest)
    finest = doubled(coarsest, 8, max(coarsest, MOST_STEPS // 8))
    room = 1 if study.reference_scheme == EXACT else ROOM
    steps = doubled(study.reference_n, room * finest / study.reference_n)
    steps = math.lcm(steps, finest)
    settings: dict[str, object] = {"n": f"{coarsest}..{finest}"}
    if steps > study.reference_n:
        settings["reference.n"] = steps
    return settings


def instead(view: View, old: str, new: str) -> dict[str, object]:
    """The setting for the same list of schemes, with `new` in place of `old`."""
    return {"schemes": list(dict.fromkeys(new if name == old else name for name in view.schemes))}
