"""The functions that generated kernels call. A condition is the number 1 or 0 in each lane."""

from collections.abc import Callable
from functools import wraps
from typing import Any
from weakref import WeakKeyDictionary

from rtm.simd import circular, exponential, signals, special, value
from rtm.simd.language import expose
from rtm.simd.value import Value, branch, select

INLINED = 6  # the uses of long functions on Packs that one kernel writes out: see `_long`
_uses: WeakKeyDictionary[Any, int] = WeakKeyDictionary()  # of long functions, in each kernel being compiled


def _long(function: Callable[..., Value], shared: int = 0) -> Any:
    """Expose a function whose code is long.

    A kernel's first few uses of such functions on Packs are written out, which is faster to run. The rest are calls, so
    that a model with thousands of them still compiles quickly.
    """

    @wraps(function)
    def emit(*arguments: Value) -> Value:
        module = arguments[0].builder.module
        if not arguments[0].width:
            return function(*arguments)
        _uses[module] = _uses.get(module, 0) + 1
        inlined = _uses[module] <= INLINED
        return function(*arguments) if inlined else value.out_of_line(function, arguments)[0]

    return expose(emit, shared=shared)


def _clipping(state_squared: Value, reach_squared: Value) -> Value:
    """min(1, (1 + ‖x‖)/(√h‖μ‖)) from ‖x‖² and h‖μ‖². Since 1 + ‖x‖² ≤ (1 + ‖x‖)², most steps need no root."""
    safe = reach_squared <= state_squared + 1.0

    def clipped() -> list[Value]:
        factor = (1.0 + value.sqrt(state_squared)) / value.sqrt(reach_squared)
        return [select(safe | (factor > 1.0), 1.0, factor)]

    return branch(value.some(~safe), clipped, lambda: [reach_squared.like(1.0)])[0]


fma, sqrt, floor = expose(value.fma), expose(value.sqrt), expose(value.floor)
exp, expm1 = _long(exponential.exp), _long(exponential.expm1)
log, log1p = _long(exponential.log), _long(exponential.log1p)
log2, log10 = _long(exponential.log2), _long(exponential.log10)
power, raised = _long(exponential.power), _long(exponential.raised, shared=1)
sinh, cosh, tanh = _long(exponential.sinh), _long(exponential.cosh), _long(exponential.tanh)
asinh, acosh, atanh = _long(exponential.asinh), _long(exponential.acosh), _long(exponential.atanh)
sin, cos, tan = _long(circular.sin), _long(circular.cos), _long(circular.tan)
asin, acos, atan = _long(circular.asin), _long(circular.acos), _long(circular.atan)
erf, erfc, exprel = _long(special.erf), _long(special.erfc), _long(special.exprel)
atan2, hypot, mod = _long(special.atan2), expose(special.hypot), expose(special.mod)
takagi, weierstrass = _long(signals.takagi, shared=1), _long(signals.weierstrass, shared=1)
takagi_integral, weierstrass_integral = expose(signals.takagi_integral), expose(signals.weierstrass_integral)
absolute = expose(lambda x: abs(x))
sign = expose(lambda x: select(x > 0.0, 1.0, select(x < 0.0, -1.0, x + 0.0)))
minimum = expose(lambda a, b: select((a < b) | ~a.equals(a), a, b))
maximum = expose(lambda a, b: select((a > b) | ~a.equals(a), a, b))
less = expose(lambda a, b: select(a < b, 1.0, 0.0))
less_equal = expose(lambda a, b: select(a <= b, 1.0, 0.0))
equal = expose(lambda a, b: select(a.equals(b), 1.0, 0.0))
where = expose(lambda condition, a, b: select(condition > 0.0, a, b))
some = expose(lambda condition: value.some(condition > 0.0))
nan_to_zero = expose(lambda x: select(x.equals(x), x, 0.0))
finite_or_zero = expose(lambda x: select(abs(x) < exponential.INF, x, 0.0))
clipping = expose(_clipping)
