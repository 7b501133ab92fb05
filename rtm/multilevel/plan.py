"""Which blocks of which series make up one estimate, and how its making ended."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from rtm.multilevel.series import REFINEMENT, Series

# How a plan can end. The last three are also the codes of their warnings.
MET, FAILED, UNRESOLVED, PRE_ASYMPTOTIC, OVER_BUDGET = "met", "failed", "unresolved", "pre_asymptotic", "over_budget"
AUDIT_STEPS = 2**14  # of the few paths that check the bias of the finest level: together, a few milliseconds


@dataclass(frozen=True)
class Plan:
    """The levels have `first`, ..., `finest` steps. The estimate is the mean at `base`, plus each finer difference.

    `blocks` has every series that was tried, some of which serve only to judge the others.
    """

    first: int
    base: int
    finest: int
    blocks: Mapping[Series, int] = field(default_factory=dict)
    end: str = ""  # "" while it is under way
    forecast: float = 0.0  # the path-steps that the tolerance is thought to need
    seconds: float = 0.0  # the core-seconds that the whole run would have needed, if it was over its budget
    blind_spot: str = ""  # what all the levels miss alike, in words
    departures: tuple[int, int, int] = (0, 0, 0)  # paths that were followed, that left the domain, that crossed a pole

    @property
    def levels(self) -> list[int]:
        found = [self.first]
        while found[-1] < self.finest:
            found.append(found[-1] * REFINEMENT)
        return found

    @property
    def differences(self) -> list[Series]:
        return [Series.coupled(n) for n in self.levels[1:]]

    @property
    def summed(self) -> list[Series]:
        """The series whose means add up to the estimate."""
        return [Series(self.base), *(series for series in self.differences if series.n > self.base)]

    @property
    def audit(self) -> Series | None:
        """The series that sets the finest level against a far finer grid; None if it is that fine itself."""
        return Series(AUDIT_STEPS, self.finest) if self.finest < AUDIT_STEPS else None

    @property
    def is_final(self) -> bool:
        """Whether running it again would change nothing."""
        return self.end not in ("", OVER_BUDGET)

    def to_json(self) -> dict[str, Any]:
        blocks = [[*series, count] for series, count in sorted(self.blocks.items())]
        return {**asdict(self), "blocks": blocks, "departures": list(self.departures)}

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Plan":
        blocks = {Series(n, coarse_n): count for n, coarse_n, count in fields["blocks"]}
        return cls(**{**fields, "blocks": blocks, "departures": tuple(fields["departures"])})
