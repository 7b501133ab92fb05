"""The two β-Hölder signals. Both reduce t exactly, since their last terms read its lowest bits."""

from collections.abc import Iterator

from rtm.simd import SIGNAL_TERMS
from rtm.simd.exponential import power
from rtm.simd.value import Value, fma, horner, rint, select

# fmt: off
QUARTER_WAVE = (  # sin(πg/2)/g, in g², |g| ≤ 1
    1.5707963267948966, -0.6459640975062462, 0.07969262624616565, -0.004681754135304255, 0.0001604411847130916,
    -3.5988430204672576e-06, 5.6921364280986254e-08, -6.684416831856085e-10, 5.87297574479995e-12)
# fmt: on


def _distances(t: Value) -> Iterator[Value]:
    """dist(t, 2^−k Z) for k = 0, 1, ... Each is the last one, folded; the subtraction is exact when it is chosen."""
    distance = abs(t - rint(t))
    for k in range(SIGNAL_TERMS):
        yield distance
        mirrored = 0.5 ** (k + 1) - distance
        distance = select(mirrored < distance, mirrored, distance)


def _weights(beta: Value) -> Iterator[Value]:
    """2^(−kβ) for k = 0, 1, ..."""
    ratio, weight = power(beta.like(2.0), -beta), beta.like(1.0)
    for _ in range(SIGNAL_TERMS):
        yield weight
        weight = weight * ratio


def takagi(t: Value, beta: Value) -> Value:
    """Σ 2^(−kβ) (1 − 4·dist(2^k t, Z)), in three operations a term."""
    level, total = beta.like(0.0), t.like(0.0)
    for k, (weight, distance) in enumerate(zip(_weights(beta), _distances(t))):
        level = level + weight
        total = fma((weight * 2.0 ** (k + 2)).spread(t.width), distance, total)
    return level.spread(t.width) - total


def weierstrass(t: Value, beta: Value) -> Value:
    """Σ 2^(−kβ) cos(2π 2^k t), where cos(2πy) = sin(πg/2) with g = 1 − 4·dist(y, Z)."""
    total = t.like(0.0)
    for k, (weight, distance) in enumerate(zip(_weights(beta), _distances(t))):
        g = fma(distance, -(2.0 ** (k + 2)), 1.0)
        total = fma(weight.spread(t.width), g * horner(QUARTER_WAVE, g * g), total)
    return total
