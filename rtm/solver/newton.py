"""The linear solve inside an implicit step with more than two states."""

from rtm.simd.language import inline
from rtm.simd.library import absolute, equal, less, some, where
from rtm.simd.pack import load, store


@inline
def eliminate(system: int, d: int, lane: int) -> None:
    """Solve [A | b], held by rows of d + 1 entries, and leave the solution in place of b.

    Gaussian elimination with partial pivoting, each lane on its own. A row whose multiplier is zero in every lane
    is skipped, so a banded Jacobian costs far less than d³/3.
    """
    width = d + 1
    for k in range(d):
        top = k * width
        for i in range(k + 1, d):
            larger = less(absolute(load(system, top + k, lane)), absolute(load(system, i * width + k, lane)))
            if some(larger):
                for j in range(k, width):
                    a, b = load(system, top + j, lane), load(system, i * width + j, lane)
                    store(system, top + j, lane, where(larger, b, a))
                    store(system, i * width + j, lane, where(larger, a, b))
        inverse = 1.0 / load(system, top + k, lane)
        store(system, top + k, lane, inverse)
        for i in range(k + 1, d):
            entry = load(system, i * width + k, lane)
            needed = 1.0 - equal(entry, 0.0)
            if some(needed):
                multiplier = entry * inverse
                for j in range(k + 1, width):
                    a = load(system, i * width + j, lane)
                    store(system, i * width + j, lane, where(needed, a - multiplier * load(system, top + j, lane), a))
    for back in range(d):
        k = d - 1 - back
        total = load(system, k * width + d, lane)
        for j in range(k + 1, d):
            total = total - load(system, k * width + j, lane) * load(system, j * width + d, lane)
        store(system, k * width + d, lane, total * load(system, k * width + k, lane))
