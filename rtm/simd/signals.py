"""The two β-Hölder signals. Both reduce t exactly, since their last terms read its lowest bits."""

import math
from collections.abc import Callable, Iterator

from rtm.simd import SIGNAL_TERMS
from rtm.simd.exponential import power
from rtm.simd.value import Value, constants, copysign, fma, horner, rint, select, total_of

CHAINS = 2  # runs of terms that are worked out side by side: see `_terms`
SIDE_BY_SIDE = 16  # terms of an integral that share one vector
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
    ratio = power(beta.like(2.0), -beta)
    weights = [beta.like(1.0)]
    length = SIGNAL_TERMS // CHAINS
    while len(weights) < SIGNAL_TERMS:
        weights.append(weights[-1] * ratio)
    t = t - rint(t)
    # A −1 that LLVM cannot see through: one chain subtracts on the multiply ports, which would otherwise idle.
    minus_one = copysign(1.0, -ratio).spread(t.width)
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


def _integral(t: Value, beta: Value, wave: Callable[[Value], Value]) -> Value:
    """Σ 2^(−k(1 + β)) wave(2^k t − rint(2^k t)). All paths share the time, so here the lanes are the terms."""
    total = t.like(0.0).spread(SIDE_BY_SIDE)
    for first in range(0, SIGNAL_TERMS, SIDE_BY_SIDE):
        ks = range(first, first + SIDE_BY_SIDE)
        weights = power(total.like(2.0), beta.spread(SIDE_BY_SIDE) * constants(t, [-k for k in ks]))
        scaled = (t - rint(t)).spread(SIDE_BY_SIDE) * constants(t, [2.0**k for k in ks])
        total = fma(weights * constants(t, [0.5**k for k in ks]), wave(scaled - rint(scaled)), total)
    return total_of(total)


def takagi_integral(t: Value, beta: Value) -> Value:
    """The integral of `takagi` from 0 to t.

    A tent integrates to 0 over its period, and to s(1 − 2|s|) over the part s of it.
    """
    return _integral(t, beta, lambda s: s * fma(-2.0, abs(s), 1.0))


def weierstrass_integral(t: Value, beta: Value) -> Value:
    """The integral of `weierstrass` from 0 to t. Here sin(2πs) = sin(πg/2), where g is 4s folded into [−1, 1]."""

    def sine(s: Value) -> Value:
        g = select(abs(s) > 0.25, copysign(2.0, s) - 4.0 * s, 4.0 * s)
        return g * horner(QUARTER_WAVE, g * g)

    return _integral(t, beta, sine) * (0.5 / math.pi)
