"""What the warnings share: their form, and settings spelt as they are typed."""

import math
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from rtm.analysis.view import View
from rtm.scheme.cell import EXACT
from rtm.study.steps import MOST_STEPS

ROOM = 64  # times the finest n: a reference whose own bias bends no slope
Explanation = tuple[str, str]  # what was seen, and the sentence that mends it


class Concern(NamedTuple):
    """Only the worst case of a warning is explained, since that can take work, such as solving a path again."""

    code: str
    explain: Callable[[], Explanation]
    rank: float = 0.0

    @classmethod
    def of(cls, code: str, seen: str, mend: str, rank: float = 0.0) -> "Concern":
        return cls(code, lambda: (seen, mend), rank)

    def mended_as(self, cause: "Concern") -> "Concern":
        return self._replace(explain=lambda: (self.explain()[0], cause.explain()[1]))


def use(settings: Mapping[str, object], lead: str = "Use") -> str:
    def spelt(key: str, value: object) -> str:
        if not isinstance(value, list):
            return shlex.quote(f"{key}={value}")
        word = f"{key}=[{','.join(map(str, value))}]"
        return word if all(shlex.quote(str(item)) == str(item) for item in value) else shlex.quote(word)

    return f"{lead} `{' '.join(spelt(key, value) for key, value in settings.items())}`"


def levels(n: Iterable[int]) -> str:
    return "n = " + ", ".join(map(str, n))


def doubled(value: int, factor: float, most: int = MOST_STEPS) -> int:
    """`value` times the least power of two that is at least `factor`, but no more than `most`."""
    return int(value) << max(
        0, min(math.ceil(math.log2(min(max(factor, 1), 2**40))), (most // int(value)).bit_length() - 1)
    )


def from_level(view: View, coarsest: int) -> dict[str, object]:
    """The settings for four levels that double from this one on, with a reference that suits them."""
    study, coarsest = view.study, int(coarsest)
    finest = doubled(coarsest, 8, max(coarsest, MOST_STEPS // 8))
    steps = doubled(study.reference_n, (1 if study.reference_scheme == EXACT else ROOM) * finest / study.reference_n)
    steps = math.lcm(steps, finest)
    return {"n": f"{coarsest}..{finest}"} | ({"reference.n": steps} if steps > study.reference_n else {})


def instead(view: View, old: str, new: str) -> dict[str, object]:
    return {"schemes": list(dict.fromkeys(new if name == old else name for name in view.schemes))}
