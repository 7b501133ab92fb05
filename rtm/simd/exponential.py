"""exp, log, powers and the hyperbolic functions: within a few ulp everywhere, with C's rules for 0, ∞ and NaN.

The polynomials are Chebyshev fits (mpmath.chebyfit) to the functions named beside them.
"""

import math
import struct

from rtm.simd import PRODUCT_POWERS
from rtm.simd.value import Value, branch, copysign, fma, horner, rint, select, sqrt, two_product, two_sum

INF, NAN = math.inf, math.nan
LN2, LN2_TAIL = 0.6931471805599453, 2.3190468138462996e-17
TWO_THIRDS_TAIL = 3.700743415417188e-17
ROUNDER = 1.5 * 2.0**52  # adding it leaves a small whole number in the low bits, in two's complement
ONE_BITS, SQRT_HALF_BITS, MANTISSA = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 2**52 - 1

# Where a function has reached its limiting form, in doubles.
EXP_LIMIT = 760.0  # beyond ± this, e^x is ∞ or 0
EXPM1_LOW = -50.0  # below this, e^x − 1 rounds to −1
EXPM1_HIGH = 710.0  # above this, e^x − 1 overflows
EXPM1_IS_X = 2.0**-60  # for |x| below this, e^x − 1 rounds to x
SINH_IS_HALF_EXP = 40.0  # above this, e^−x is lost beside e^x
TANH_IS_ONE = 25.0  # above this, tanh x rounds to 1
HUGE = 2.0**60  # above this, 1 is lost beside x, so asinh x and acosh x are log x + log 2

# fmt: off
EXP = (  # (e^r − 1 − r)/r², |r| ≤ ln2/2
    0.5, 0.1666666666666667, 0.04166666666666667, 0.008333333333326084, 0.0013888888888883711,
    0.0001984126987500228, 2.480158732567746e-05, 2.755725517000089e-06, 2.755727347871858e-07,
    2.5105312729622103e-08, 2.09147553258932e-09)
ATANH = (  # (2 atanh(s)/s − 2)/s², in s², |s| ≤ 3 − 2√2
    0.666666666666667, 0.3999999999989889, 0.28571428626253836, 0.22222211089379496, 0.1818289243253687,
    0.15331611722055008, 0.14617807153417325)
ATANH_TAIL = (  # (2 atanh(s)/s − 2 − 2s²/3)/s⁴, in s², |s| ≤ 3 − 2√2
    0.4, 0.2857142857142937, 0.22222222221652765, 0.18181818336099848, 0.1538459488700718, 0.1333480879881234,
    0.11706126464563398, 0.11724327060846747)
# fmt: on


def _power_of_two(k: Value) -> Value:
    """2^k for whole k in [−1022, 1023]: k + 1023 moved into the exponent field."""
    return ((k + (ROUNDER + 1023)).as_word() << 52).as_real()


def _exp_parts(x: Value, tail: Value | None = None) -> tuple[Value, Value]:
    """k and p with e^(x + tail) = 2^k (1 + p). x is clipped to ±EXP_LIMIT."""
    x = select(x > EXP_LIMIT, EXP_LIMIT, select(x < -EXP_LIMIT, -EXP_LIMIT, x))
    k = rint(x * (1 / LN2))
    r = fma(k, -LN2, x)
    r = fma(k, -LN2_TAIL, r) if tail is None else r + fma(k, -LN2_TAIL, tail)
    return k, fma(r * r, horner(EXP, r), r)


def _scale(k: Value, p: Value) -> Value:
    """2^k (1 + p), in two halves so that overflow and gradual underflow come out right."""
    half = rint(k * 0.5)
    first = _power_of_two(half)
    return fma(p, first, first) * _power_of_two(k - half)


def exp(x: Value) -> Value:
    return _scale(*_exp_parts(x))


def expm1(x: Value) -> Value:
    k, p = _exp_parts(select(x < EXPM1_LOW, EXPM1_LOW, select(x > EXPM1_HIGH, EXPM1_HIGH, x)))
    half = _power_of_two(k - 1.0)
    return select(abs(x) < EXPM1_IS_X, x, 2.0 * fma(half, p, half - 0.5))


def _mantissa(x: Value, factor: float = 1.0) -> tuple[Value, Value]:
    """e and factor·m with x = 2^e m and √½ ≤ m < √2, for normal x > 0.

    Adding bits(1) − bits(√½) carries into the exponent field just when the mantissa is at least √2.
    """
    bits = x.as_word() + (ONE_BITS - SQRT_HALF_BITS)
    factor_bits = int.from_bytes(struct.pack(">d", factor))
    e = ((bits >> 52) | 0x4330000000000000).as_real() - (2.0**52 + 1023)
    return e, ((bits & MANTISSA) + (SQRT_HALF_BITS - ONE_BITS + factor_bits)).as_real()


def _split_any(x: Value) -> tuple[Value, Value]:
    """e and f with x = 2^e (1 + f) and √½ ≤ 1 + f < √2, for any finite x > 0, subnormal or not."""
    subnormal = x < 2.0**-1022
    e, m = _mantissa(select(subnormal, x * 2.0**54, x))
    return select(subnormal, e - 54.0, e), m - 1.0


def _log_near_one(f: Value) -> Value:
    """log(1 + f) = 2 atanh s with s = f/(2 + f), and 2s = f − sf."""
    s = f / (f + 2.0)
    z = s * s
    return fma(s, fma(z, horner(ATANH, z), -f), f)


def _log_edges(x: Value, ordinary: Value) -> Value:
    """`ordinary` where x is positive and finite; elsewhere the logarithm's −∞, ∞ or NaN."""
    return select(x > 0.0, select(x < INF, ordinary, INF), select(x.equals(0.0), -INF, NAN))


def begin_log(x: Value, factor: float) -> tuple[Value, Value, Value]:
    """The first half of factor·log x, for a positive normal x: the arguments e, f and s of `end_log`.

    The factor is ± a power of two, and so costs nothing.
    """
    e, scaled = _mantissa(x, factor)
    return e, scaled - factor, (scaled - factor) / (scaled + factor)


def end_log(e: Value, f: Value, s: Value, factor: float) -> Value:
    """factor·log x, from what `begin_log` returned."""
    z = s * s
    return fma(e, factor * LN2, fma(s, fma(z, horner([factor * c for c in ATANH], z), -f), f))


def log(x: Value) -> Value:
    e, f = _split_any(x)
    return _log_edges(x, fma(e, LN2, fma(e, LN2_TAIL, _log_near_one(f))))


def log2(x: Value) -> Value:
    e, f = _split_any(x)
    return _log_edges(x, fma(_log_near_one(f), 1 / LN2, e))


def log10(x: Value) -> Value:
    """log₁₀ x, worked out in twice the precision, so that a power of ten gives a whole number."""
    head, tail = _log_long(x)
    c, c_tail = 0.4342944819032518, 1.098319650216765e-17
    return _log_edges(x, fma(head, c, fma(head, c_tail, tail * c)))


def log1p(x: Value) -> Value:
    u = x + 1.0
    return select((u > 0.0) & (u < INF), (x - (u - 1.0)) / u, 0.0) + log(u)


def _log_long(x: Value) -> tuple[Value, Value]:
    """log x as an unevaluated sum, good to about 2^−64: a power multiplies its error by up to 745."""
    e, f = _split_any(x)
    d = f + 2.0
    inverse = 1.0 / d
    s = f * inverse
    s_tail = fma(-s, f - (d - 2.0), fma(-s, d, f)) * inverse
    z, z_tail = two_product(s, s)
    cube, cube_tail = two_product(z, s)
    third, third_tail = two_product(cube, 2 / 3)
    third_tail = fma(fma(z_tail, s, cube_tail), 2 / 3, fma(cube, TWO_THIRDS_TAIL, third_tail))
    small = fma(cube * z, horner(ATANH_TAIL, z), fma(2.0 * s_tail, fma(z, z, z) + 1.0, third_tail))
    whole, whole_tail = two_product(e, LN2)
    head, lost = two_sum(whole, s + s)
    head, lost_again = two_sum(head, third)
    tail = (lost + lost_again) + (small + fma(e, LN2_TAIL, whole_tail))
    total = head + tail
    return total, tail - (total - head)


def power(x: Value, y: Value) -> Value:
    size = abs(x)
    head, tail = _log_long(size)
    head = _log_edges(size, head)
    product, lost = two_product(head, y)
    result = _scale(*_exp_parts(product, select(abs(product) < EXP_LIMIT, fma(tail, y, lost), 0.0)))
    result = select(size.equals(1.0) & y.equals(y), 1.0, result)
    whole = rint(y).equals(y)
    odd = whole & ~rint(y * 0.5).equals(y * 0.5)
    result = select((x < 0.0) & (x > -INF) & ~whole, NAN, select(odd, copysign(result, x), result))
    return select(y.equals(0.0) | x.equals(1.0), 1.0, result)


def raised(x: Value, y: Value) -> Value:
    """x^y for an exponent that all lanes share, such as a parameter: the usual ones are a few products."""

    def attempt(exponents: tuple[int, ...]) -> list[Value]:
        if not exponents:
            return [power(x, y.spread(x.width))]
        products = {0: lambda: x.like(1.0), 1: lambda: x, 2: lambda: x * x, 3: lambda: x * x * x}
        product = products.get(exponents[0], lambda: (x * x) * (x * x))
        if (known := getattr(y.ir, "constant", None)) is not None:
            return [product()] if known == exponents[0] else attempt(exponents[1:])
        return branch(y.equals(exponents[0]), lambda: [product()], lambda: attempt(exponents[1:]))

    return attempt(PRODUCT_POWERS)[0]


def _half_exp(size: Value) -> Value:
    """e^size/2, which is finite a little beyond where e^size overflows."""
    k, p = _exp_parts(size)
    return _scale(k - 1.0, p)


def sinh(x: Value) -> Value:
    t = expm1(abs(x))
    return copysign(select(abs(x) > SINH_IS_HALF_EXP, _half_exp(abs(x)), 0.5 * (t + t / (t + 1.0))), x)


def cosh(x: Value) -> Value:
    half = _half_exp(abs(x))
    return half + 0.25 / half


def tanh(x: Value) -> Value:
    t = expm1(2.0 * select(abs(x) > TANH_IS_ONE, TANH_IS_ONE, abs(x)))
    return copysign(t / (t + 2.0), x)


def asinh(x: Value) -> Value:
    a = abs(x)
    huge = a > HUGE
    y = log1p(select(huge, a, a + a * a / (1.0 + sqrt(fma(a, a, 1.0)))))
    return copysign(select(huge, y + LN2, y), x)


def acosh(x: Value) -> Value:
    t = x - 1.0
    huge = x > HUGE
    y = log1p(select(huge, x, t + sqrt(fma(t, t, t + t))))
    return select(x < 1.0, NAN, select(huge, y + LN2, y))


def atanh(x: Value) -> Value:
    a = abs(x)
    return copysign(0.5 * log1p((a + a) / (1.0 - a)), x)
