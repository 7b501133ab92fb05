"""What a reader hands on: rows as they were found, before dates are counted and gaps are dealt with."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # pandas is slow to import, and only dates need it
    from rtm.tables.dates import Dates


@dataclass
class RawRows:
    time: "np.ndarray | Dates"  # floats, with NaN for a missing one; durations; or dates
    value: np.ndarray  # with NaN for a missing one
    places: np.ndarray  # each row's line in its file, or its number from 1
    account: list[str] = field(default_factory=list)  # how they were read, for `rtm check`
    notes: list[str] = field(default_factory=list)  # what may not be as meant. Each follows "the input I"
