"""The error function, and functions that exist to avoid a cancellation or an overflow.

The polynomials are Chebyshev fits to the functions named beside them.
"""

import math

from rtm.simd.circular import HALF_PI, atan
from rtm.simd.exponential import INF, NAN, exp, expm1
from rtm.simd.value import Value, copysign, floor, fma, horner, select, sqrt, two_product

ERFC_IS_ZERO = 28.0  # erfc has underflowed to 0 by here, and the fit ERFC ends here
# Beyond HYPOT_LIMIT or its inverse, `hypot` scales by 2^∓HYPOT_SHIFT, so that no square overflows or underflows.
HYPOT_LIMIT = 2.0**500
HYPOT_SHIFT = 600

# fmt: off
ERF = (  # erf(x)/x, in x², |x| ≤ 1
    1.1283791670955126, -0.37612638903183543, 0.11283791670945006, -0.02686617064323777, 0.0052239776071164225,
    -0.0008548325975389692, 0.00012055294904839707, -1.492473690741966e-05, 1.6447424703317362e-06,
    -1.6208483801871705e-07, 1.3720064546777686e-08, -7.795898827002142e-10)
ERFC = (  # (1 + 2x) exp(x²) erfc(x), in (x − 4)/(x + 4), 0 ≤ x ≤ 28
    1.2329951186255526, -0.1396211168405629, 0.01537965210262074, 0.06809705425473732, -0.10103906603635213,
    0.09373283499679412, -0.06633036581152939, 0.03716751556249286, -0.016197734059115006, 0.005031969755895426,
    -0.00075777334141333, -0.00019925550755614952, 0.000150622243948303, -2.4403169244974074e-05,
    -1.1224789135154701e-05, 5.7178872846321855e-06, 3.0135049944875397e-07, -8.351619688696847e-07,
    6.270727157198311e-08, 1.1534943745754157e-07, -7.71541861441783e-09, -1.3670989863347383e-08,
    -1.8206098680308682e-09)
# fmt: on


def _tail(x: Value) -> Value:
    """erfc(|x|). The square is taken exactly, since exp multiplies its error by up to 745."""
    x = select(abs(x) > ERFC_IS_ZERO, ERFC_IS_ZERO, abs(x))
    square, lost = two_product(x, x)
    scaled = horner(ERFC, (x - 4.0) / (x + 4.0)) / fma(2.0, x, 1.0)
    return fma(-lost, scaled, scaled) * exp(-square)


def erf(x: Value) -> Value:
    return select(abs(x) < 1.0, x * horner(ERF, x * x), copysign(1.0 - _tail(x), x))


def erfc(x: Value) -> Value:
    tail = _tail(x)
    return select(abs(x) < 0.5, fma(-x, horner(ERF, x * x), 1.0), select(x < 0.0, 2.0 - tail, tail))


def exprel(x: Value) -> Value:
    """(e^x − 1)/x, which is 1 at 0."""
    return select(x.equals(0.0), 1.0, select(x.equals(INF), INF, expm1(x) / x))


def hypot(x: Value, y: Value) -> Value:
    """√(x² + y²). Very large or small arguments are scaled by a power of two, which is exact."""
    size = abs(x) + abs(y)

    def scale(k: int) -> Value:
        return select(size > HYPOT_LIMIT, 2.0**-k, select(size < 1 / HYPOT_LIMIT, 2.0**k, 1.0))

    down, up = scale(HYPOT_SHIFT), scale(-HYPOT_SHIFT)
    a, b = x * down, y * down
    return select(abs(x).equals(INF) | abs(y).equals(INF), INF, sqrt(fma(a, a, b * b)) * up)


def atan2(y: Value, x: Value) -> Value:
    ratio = select(y.equals(0.0) & x.equals(x), 0.0, select(abs(x).equals(abs(y)), 1.0, abs(y / x)))
    angle = atan(ratio)
    return copysign(select(copysign(1.0, x) < 0.0, math.pi - (angle - 2 * HALF_PI[1]), angle), y)


def mod(x: Value, m: Value) -> Value:
    """x modulo m, with the sign of m. It is exact while |x/m| < 2^52, where the quotient is off by 1 at most.

    Beyond that it is NaN.
    """
    quotient = floor(x / m)
    rest = fma(-quotient, m, x)
    rest = select(rest * copysign(1.0, m) < 0.0, fma(1.0 - quotient, m, x), rest)
    return select(abs(quotient) < 2.0**52, rest, NAN)
