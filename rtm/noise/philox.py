"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and the uniforms and normals made from it.

One call gives 128 bits: two uniforms of 52 bits, or two normals. Each lane is one path of one seed.
"""

import math
from typing import Any

from rtm.simd import LANES
from rtm.simd.circular import sin_cos_small
from rtm.simd.exponential import ONE_BITS, begin_log, end_log
from rtm.simd.language import expose, inline
from rtm.simd.pack import load, read
from rtm.simd.value import Value, fma, select, sqrt

LOW = 0xFFFFFFFF  # the low half of a word
M0, M1 = 0xD2511F53, 0xCD9E8D57  # Philox's multipliers


def philox(a: Value, b: Value, c: Value, d: Value, key: Value) -> tuple[Value, Value]:
    """The counter (a, b, c, d) enciphered, as two 64-bit words. Each product is one vector multiply."""
    k0, k1 = key & LOW, key >> 32
    for _ in range(9):
        p, q = (a & LOW) * M0, (c & LOW) * M1
        a, b, c, d = (q >> 32) ^ b ^ k0.spread(a.width), q, (p >> 32) ^ d ^ k1.spread(a.width), p
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    # The last round leaves each product's halves where they are.
    p, q = (a & LOW) * M0, (c & LOW) * M1
    return q ^ (b << 32) ^ (k0 << 32).spread(a.width), p ^ (d << 32) ^ (k1 << 32).spread(a.width)


def _one_to_two(bits: Value) -> Value:
    """The top 52 bits as the mantissa of a double in [1, 2)."""
    return ((bits >> 12) | ONE_BITS).as_real()


def _unit(bits: Value) -> Value:
    """(k + ½)/2^52 for the top 52 bits k: never 0 or 1."""
    return _one_to_two(bits) - (1.0 - 2.0**-53)


def _uniforms(index: Value, level: Value, stream: Value, path: Value, seed: Value) -> tuple[Value, Value]:
    """Two independent uniforms in each lane, from the counter (path, index, level, stream)."""
    x, y = philox(path.as_word(), index, level, stream, seed.as_word())
    return _unit(x), _unit(y)


def _begin_normals(index: Value, level: Value, stream: Value, path: Value, seed: Value) -> tuple[Value, ...]:
    """The first stage of `_normals`, up to the division inside the logarithm.

    Returns the three arguments of `_squared_radius`, and the bits of the angle.
    """
    x, y = philox(path.as_word(), index, level, stream, seed.as_word())
    return *begin_log(_unit(x), -2.0), y.as_real()


def _squared_radius(e: Value, f: Value, s: Value) -> Value:
    """The second stage of `_normals`: R² = −2 log U."""
    return end_log(e, f, s, -2.0)


def _end_normals(squared_radius: Value, angle: Value) -> tuple[Value, Value]:
    """The last stage of `_normals`: R cos θ and R sin θ.

    The angle is drawn within ±π/4; its bit 0 swaps the two results, and its bit 1 negates both.
    """
    y = angle.as_word()
    radius = (sqrt(squared_radius).as_word() ^ ((y & 2) << 62)).as_real()
    s, c = sin_cos_small(fma(_one_to_two(y), math.pi / 2, -1.5 * (math.pi / 2)))  # that last product is exact
    swap = (y & 1) > 0
    return radius * select(swap, s, c), radius * select(swap, c, s)


def _normals(index: Value, level: Value, stream: Value, path: Value, seed: Value) -> tuple[Value, Value]:
    """Two independent standard normals in each lane, by the Box-Muller transform."""
    e, f, s, angle = _begin_normals(index, level, stream, path, seed)
    return _end_normals(_squared_radius(e, f, s), angle)


def _normals_by_lane(index: Value, level: Value, stream: Value, path: Value, seed: Value) -> tuple[Value, Value]:
    """`_normals` with an index for each lane, held as a double. Adding 2^52 leaves a whole number in the low bits."""
    return _normals((index + 2.0**52).as_word() & LOW, level, stream, path, seed)


# Each gives two Packs. `path` is a Pack, and `seed` a Pack or a scalar; both hold the bits of 64-bit integers.
uniforms = expose(_uniforms, shared=1)
normals = expose(_normals, shared=1)
normals_by_lane = expose(_normals_by_lane, shared=1)
# `normals` in three stages. Each in a loop of its own has short chains, and needs few registers.
begin_normals = expose(_begin_normals, shared=1)
squared_radius = expose(_squared_radius)
end_normals = expose(_end_normals)


@inline
def identity(tree: Any, lane: int) -> Any:
    """The `path` and the `seed` of the Pack that begins at this lane, in the walk whose record is `tree`."""
    return load(tree.identities, 0, lane), load(tree.identities, 1, lane)


@inline
def common_seed(tree: Any) -> float:
    """The seed of every lane, in a walk that `has_one_seed`. Philox's keys are then scalars, which is quicker."""
    return read(tree.identities, LANES)


@inline
def normals_in(tree: Any, index: int, level: int, stream: int, lane: int) -> Any:
    """`normals` for the paths of the Pack that begins at this lane."""
    path, seed = identity(tree, lane)
    if tree.has_one_seed:
        return normals(index, level, stream, path, common_seed(tree))
    return normals(index, level, stream, path, seed)
