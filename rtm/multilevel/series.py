"""Series of paths, and their blocks. The size and the noise of a block follow from its place alone."""

import hashlib
from bisect import bisect_left
from functools import cache
from typing import NamedTuple

from rtm.simd import LANES

REFINEMENT = 4  # the steps of a level over those of the one before: Giles finds that close to the best ratio
LEAST_BLOCK_WORK, USUAL_BLOCK_WORK = 2**12, 2**24  # in steps of one state: some 10 µs, and 50 ms
# A block is 1/32 of the paths before it, so that rounding up to whole blocks wastes little. Once that is above the
# usual work it stays there, for the workers' sake, until it is 1/1024 of them, for the store's.
LARGEST_SHARE, SMALLEST_SHARE = 32, 1024
MOST_BLOCK_PATHS = 2**31  # that the noise's counter can hold
MOST_PATHS = 2**44  # of a series


class Series(NamedTuple):
    """Paths of n steps, each less the same path in `coarse_n` steps; or by itself, if `coarse_n` is 0."""

    n: int
    coarse_n: int = 0

    @classmethod
    def coupled(cls, n: int) -> "Series":
        """The difference between the level of n steps and the one before."""
        return cls(n, n // REFINEMENT)

    @property
    def steps(self) -> int:
        """The steps that one path costs."""
        return self.n + self.coarse_n

    def block_seed(self, seed: int, block: int) -> int:
        """The seed of one block's noise. Its top bit is set, so it is never a study's seed."""
        place = f"{seed} {self.n} {self.coarse_n} {block}"
        return int.from_bytes(hashlib.sha256(place.encode()).digest()[:8], "little") | 1 << 63


@cache
def block_starts(work: int) -> list[int]:
    """The paths before each block of a series, if one path is `work` steps of one state."""
    starts = [0]
    while (done := starts[-1]) < MOST_PATHS:
        size = min(done // LARGEST_SHARE, max(USUAL_BLOCK_WORK // work, done // SMALLEST_SHARE), MOST_BLOCK_PATHS)
        starts.append(done + max(size, LEAST_BLOCK_WORK // work, LANES) // LANES * LANES)
    return starts


def blocks_for(paths: float, work: int) -> int:
    """The fewest blocks that hold so many paths, or else all that a series can have."""
    return bisect_left(block_starts(work), min(paths, MOST_PATHS))
