"""The two β-Hölder signals. Both reduce t exactly, since their last terms read its lowest bits."""

from collections.abc import Iterator

from rtm.simd import SIGNAL_TERMS
from rtm.simd.exponential import power
from rtm.simd.value import Value, copysign, fma, horner, rint, select

CHAINS = 2
# fmt: off
QUARTER_WAVE = (  # sin(πg/2)/g, in g², |g| ≤ 1
    1.5707963267948966, -0.6459640975062462, 0.07969262624616565, -0.004681754135304255, 0.0001604411847130916,
    -3.5988430204672576e-06, 5.6921364280986254e-08, -6.684416831856085e-10, 5.87297574479995e-12)
# fmt: on


def _terms(t: Value, beta: Value) -> Iterator[tuple[int, Value, Value]]:
    """k, 2^(−kβ) and dist(t, 2^−k Z) for every term.

    A distance is the one before it, folded; the subtraction is exact whenever it is chosen. That is a long chain
    of dependent operations, so CHAINS of them run side by side, each begun afresh from t.
    """
    ratio, weights, length = power(beta.like(2.0), -beta), [beta.like(1.0)], SIGNAL_TERMS // CHAINS
    while len(weights) < SIGNAL_TERMS:
        weights.append(weights[-1] * ratio)
    # A −1 that LLVM cannot see through: one chain subtracts on the multiply ports, which would otherwise idle.
    t, minus_one = t - rint(t), copysign(1.0, -ratio).spread(t.width)
    distances = {k: abs(fma(rint(t * 2.0**k), -(0.5**k), t)) for k in range(0, SIGNAL_TERMS, length)}
    for along in range(length):
        for first, distance in distances.items():
            yield first + along, weights[first + along], distance
            half = 0.5 ** (first + along + 1)
            mirrored = half - distance if first else fma(minus_one, distance, half)
            distances[first] = select(mirrored < distance, mirrored, distance)


def takagi(t: Value, beta: Value) -> Value:
    """Σ 2^(−kβ) (1 − 4·dist(2^k t, Z)), in three operations a term."""
    level, totals = beta.like(0.0), [t.like(0.0)] * CHAINS
    for i, (k, weight, distance) in enumerate(_terms(t, beta)):
        level = level + weight
        totals[i % CHAINS] = fma((weight * 2.0 ** (k + 2)).spread(t.width), distance, totals[i % CHAINS])
    return level.spread(t.width) - sum(totals[1:], totals[0])


def weierstrass(t: Value, beta: Value) -> Value:
    """Σ 2^(−kβ) cos(2π 2^k t), where cos(2πy) = sin(πg/2) with g = 1 − 4·dist(y, Z)."""
    total = t.like(0.0)
    for k, weight, distance in _terms(t, beta):
        g = fma(distance, -(2.0 ** (k + 2)), 1.0)
        total = fma(weight.spread(t.width), g * horner(QUARTER_WAVE, g * g), total)
    return total
