"""The functions that generated kernels call. A condition is the number 1 or 0 in each lane."""

from numba import types

from rtm.simd import circular, exponential, signals, value
from rtm.simd.pack import expose
from rtm.simd.value import Value, branch, select


def _clipping(state_squared: Value, reach_squared: Value) -> Value:
    """min(1, (1 + ‖x‖)/(√h‖μ‖)) from ‖x‖² and h‖μ‖². Since 1 + ‖x‖² ≤ (1 + ‖x‖)², most steps need no root."""
    safe = reach_squared <= state_squared + 1.0

    def clipped() -> list[Value]:
        factor = (1.0 + value.sqrt(state_squared)) / value.sqrt(reach_squared)
        return [select(safe | (factor > 1.0), 1.0, factor)]

    return branch(value.some(~safe), clipped, lambda: [reach_squared.like(1.0)])[0]


fma, sqrt, floor = expose(value.fma), expose(value.sqrt), expose(value.floor)
exp, expm1 = expose(exponential.exp), expose(exponential.expm1)
log, log1p = expose(exponential.log), expose(exponential.log1p)
log2, log10 = expose(exponential.log2), expose(exponential.log10)
power, raised = expose(exponential.power), expose(exponential.raised, shared=1)
sinh, cosh, tanh = expose(exponential.sinh), expose(exponential.cosh), expose(exponential.tanh)
asinh, acosh, atanh = expose(exponential.asinh), expose(exponential.acosh), expose(exponential.atanh)
sin, cos, tan = expose(circular.sin), expose(circular.cos), expose(circular.tan)
asin, acos, atan = expose(circular.asin), expose(circular.acos), expose(circular.atan)
takagi, weierstrass = expose(signals.takagi, shared=1), expose(signals.weierstrass, shared=1)
absolute = expose(lambda x: abs(x))
sign = expose(lambda x: select(x > 0.0, 1.0, select(x < 0.0, -1.0, x + 0.0)))
minimum = expose(lambda a, b: select((a < b) | ~a.equals(a), a, b))
maximum = expose(lambda a, b: select((a > b) | ~a.equals(a), a, b))
less = expose(lambda a, b: select(a < b, 1.0, 0.0))
less_equal = expose(lambda a, b: select(a <= b, 1.0, 0.0))
equal = expose(lambda a, b: select(a.equals(b), 1.0, 0.0))
where = expose(lambda condition, a, b: select(condition > 0.0, a, b))
some = expose(lambda condition: value.some(condition > 0.0), types.boolean)
finite_or_zero = expose(lambda x: select(abs(x) < exponential.INF, x, 0.0))
clipping = expose(_clipping)
