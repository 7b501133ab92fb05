"""The levels from which the order is read without the reference."""

from collections.abc import Sequence
from itertools import combinations

FINEST = 6  # levels among which the pairs are looked for


def finest_pairs(n: Sequence[int], levels: Sequence[int]) -> list[tuple[int, int]]:
    """Two pairs of levels with the same ratio of steps, as fine as can be: (n/4, n/2) and (n/2, n) where n doubles.

    For an error of order r, ‖x_a − x_b‖ then falls from the one pair to the other as a^−r.
    """
    ordered = sorted(levels, key=lambda j: -n[j])[:FINEST]
    pairs = sorted(((j, k) for k, j in combinations(ordered, 2)), key=lambda pair: (-n[pair[0]], -n[pair[1]]))
    matches = (
        [coarse, fine]
        for fine, coarse in combinations(pairs, 2)
        if n[fine[1]] * n[coarse[0]] == n[coarse[1]] * n[fine[0]]
    )
    return max(matches, key=lambda match: n[match[0][0]], default=[])
