"""What the warnings share: their form, and settings spelt as they are typed."""

import math
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from rtm.analysis.view import MOST_NAMED, View
from rtm.scheme.cell import EXACT
from rtm.study.steps import MOST_STEPS

ROOM = 64  # times the finest n: a reference whose own bias bends no slope
# Where a fault can show at a few times or seeds by chance, it must show at more than this share of them.
WIDESPREAD = 0.25
LARGEST_RATIO = 1e9  # of two errors: the cap before one is raised to a power to forecast a number of steps
Explanation = tuple[str, str]  # what was seen, and the sentence that mends it


class Diagnostic(NamedTuple):
    """One case of a warning, such as at one parameter combination.

    Only the most severe case of a warning is explained, since that can take work, such as solving a path again.
    """

    code: str
    explain: Callable[[], Explanation]
    severity: float = 0.0  # comparable only between cases of one code

    @classmethod
    def from_text(cls, code: str, seen: str, mend: str, severity: float = 0.0) -> "Diagnostic":
        """A diagnostic whose explanation is already written."""
        return cls(code, lambda: (seen, mend), severity)

    def with_advice_of(self, cause: "Diagnostic") -> "Diagnostic":
        """A copy that still says what was seen here, but ends with the advice for its `cause`."""
        return self._replace(explain=lambda: (self.explain()[0], cause.explain()[1]))


def use(settings: Mapping[str, object], lead: str = "Use") -> str:
    """A sentence of advice: `lead`, and then the settings in backticks, quoted for a shell."""

    def spelt(key: str, value: object) -> str:
        if not isinstance(value, list):
            return shlex.quote(f"{key}={value}")
        word = f"{key}=[{','.join(map(str, value))}]"
        return word if all(shlex.quote(str(item)) == str(item) for item in value) else shlex.quote(word)

    return f"{lead} `{' '.join(spelt(key, value) for key, value in settings.items())}`"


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
