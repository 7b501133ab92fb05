"""The three answers that a check of a model or a scheme can give."""

from dataclasses import dataclass
from enum import Enum


class Answer(Enum):
    HOLDS = "holds"
    FAILS = "fails"
    NOT_CHECKED = "not checked"


@dataclass(frozen=True)
class Outcome:
    """A check's answer. `reason` says how the check failed, or why it was not made."""

    answer: Answer = Answer.HOLDS
    reason: str = ""

    @property
    def fails(self) -> bool:
        return self.answer is Answer.FAILS

    @property
    def is_unchecked(self) -> bool:
        return self.answer is Answer.NOT_CHECKED


HOLDS = Outcome()


def failed(reason: str) -> Outcome:
    return Outcome(Answer.FAILS, reason)


def not_checked(reason: str) -> Outcome:
    return Outcome(Answer.NOT_CHECKED, reason)


def worst(*outcomes: Outcome) -> Outcome:
    """The first outcome that fails; or else the first that was not checked; or else HOLDS."""
    return min((*outcomes, HOLDS), key=lambda each: (not each.fails, not each.is_unchecked))
