"""sin, cos, tan and their inverses, within a few ulp for every double.

The polynomials are Chebyshev fits to the functions named beside them.
"""

import math
from functools import cache

import mpmath
import numpy as np

from rtm.simd.exponential import MANTISSA, ROUNDER
from rtm.simd.value import (
    Value,
    branch,
    copysign,
    fma,
    horner,
    look_up,
    out_of_line,
    rint,
    select,
    some,
    sqrt,
    two_product,
    two_sum,
)

HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)  # three doubles that sum to π/2
LARGE_EXPONENT = 30  # below 2^30, subtracting multiples of those three is accurate

# fmt: off
SIN = (  # (sin(r)/r − 1)/r², in r², |r| ≤ π/4
    -0.16666666666666666, 0.008333333333330936, -0.00019841269836740532, 2.7557316093198404e-06,
    -2.5051129896450185e-08, 1.5917988979397435e-10)
COS = (  # (cos(r) − 1)/r², in r², |r| ≤ π/4
    -0.5, 0.04166666666666664, -0.0013888888888880734, 2.480158729366189e-05, -2.7557315555381283e-07,
    2.0875885001628906e-09, -1.136789634714201e-11)
ATAN = (  # (atan(r)/r − 1)/r², in r², |r| ≤ 1
    -0.3333333333333333, 0.19999999999999554, -0.14285714285648404, 0.11111111107234799, -0.09090908969557403,
    0.07692305354678655, -0.06666636435777692, 0.05882074956371294, -0.05261265735709454, 0.04752086773576656,
    -0.04308119655330471, 0.03872640214042632, -0.033750132001619734, 0.027567942297344678,
    -0.020238706986393514, 0.012756172907694298, -0.006575683344151699, 0.002622977891906089,
    -0.0007518472526973822, 0.0001368724853148122, -1.1832505417555692e-05)
# fmt: on


def sin_cos_small(r: Value) -> tuple[Value, Value]:
    """sin r and cos r for |r| ≤ π/4."""
    z = r * r
    return fma(r * z, horner(SIN, z), r), fma(z, horner(COS, z), 1.0)


@cache
def _turns_table() -> np.ndarray:
    """A table of 2^(e−52)·(2/π) modulo 4, as four doubles that sum to it, for each exponent e of a large double."""
    table = []
    with mpmath.workprec(1300):
        two_over_pi = 2 / mpmath.pi
        for exponent in range(LARGE_EXPONENT, 1024):
            rest = mpmath.ldexp(two_over_pi, exponent - 52) % 4
            for _ in range(4):
                table.append(float(rest))
                rest -= table[-1]
    return np.array(table)


def _reduce_large(x: Value) -> tuple[Value, Value]:
    """A whole k and a remainder r with x = k·π/2 + r modulo 2π, for a large x, by Payne and Hanek's method.

    With |x| = M·2^(e−52) and M whole, x·2/π modulo 4 is M times the table's entry, modulo 4.
    """
    size = select((abs(x) >= 2.0**LARGE_EXPONENT) & (abs(x) < math.inf), abs(x), 2.0**LARGE_EXPONENT)
    row = ((size.as_word() >> 52) - (1023 + LARGE_EXPONENT)) << 2
    whole = ((size.as_word() & MANTISSA) | 0x4330000000000000).as_real()
    entries = [look_up(_turns_table(), "turns", row + i) for i in range(4)]
    terms = [part for entry in entries for part in two_product(whole, entry)]
    head, tail, turns = fma(rint(terms[0] * 0.25), -4.0, terms[0]), x.like(0.0), x.like(0.0)
    for term in terms[1:]:
        head, lost = two_sum(head, term)
        turns, head = turns + rint(head), head - rint(head)
        head, tail = two_sum(head, tail + lost)
    r = fma(head, HALF_PI[0], fma(head, HALF_PI[1], tail * HALF_PI[0]))
    sign = copysign(1.0, x)
    return turns * sign, select(abs(x) < math.inf, r * sign, math.nan)


def _reduce(x: Value) -> tuple[Value, Value]:
    """A word k and |r| ≤ π/4 with x = k·π/2 + r modulo 2π."""
    k = rint(x * (2 / math.pi))
    r = x
    for part in HALF_PI:
        r = fma(k, -part, r)
    large = abs(x) >= 2.0**LARGE_EXPONENT

    def mended() -> list[Value]:
        return [select(large, a, b) for a, b in zip(out_of_line(_reduce_large, [x], 2), (k, r))]

    turns, rest = branch(some(large), mended, lambda: [k, r], likely=False)
    return (turns + ROUNDER).as_word(), rest


def _sine(k: Value, r: Value) -> Value:
    """sin(k·π/2 + r): bit 0 of k swaps sine for cosine, and bit 1 is the sign."""
    s, c = sin_cos_small(r)
    return (select((k & 1) > 0, c, s).as_word() ^ ((k & 2) << 62)).as_real()


def sin(x: Value) -> Value:
    return _sine(*_reduce(x))


def cos(x: Value) -> Value:
    k, r = _reduce(x)
    return _sine(k + 1, r)


def tan(x: Value) -> Value:
    k, r = _reduce(x)
    s, c = sin_cos_small(r)
    odd = (k & 1) > 0
    return select(odd, -c, s) / select(odd, s, c)


def atan(x: Value) -> Value:
    far = abs(x) > 1.0
    r = select(far, 1.0 / abs(x), abs(x))
    near = fma(r * (r * r), horner(ATAN, r * r), r)
    return copysign(select(far, HALF_PI[0] - (near - HALF_PI[1]), near), x)


def asin(x: Value) -> Value:
    return atan(x / sqrt((1.0 - x) * (1.0 + x)))


def acos(x: Value) -> Value:
    return 2.0 * atan(sqrt((1.0 - x) / (1.0 + x)))
