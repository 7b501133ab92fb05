"""Values that write LLVM instructions as Python operates on them.

A function written with these runs once, at compile time, and leaves straight-line code for a scalar or for a
whole vector of lanes. A value is a double, an unsigned 64-bit word, or a truth value.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

REAL, WORD, INDEX, TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(1)


class Builder(ir.IRBuilder):
    """LLVM's builder of instructions, which also knows how many lanes the kernel's Packs have."""

    def __init__(self, block: ir.Block, width: int) -> None:
        super().__init__(block)
        self.width = width


class _Splat(ir.FormattedConstant):
    """One constant in every lane. llvmlite would write each of them out, which is most of its time on a long kernel."""

    def __init__(self, number: ir.Constant, width: int) -> None:
        self.type, self.constant = ir.VectorType(number.type, width), f"splat ({number})"


def _arithmetic(real: str, word: str, swap: bool = False) -> Callable[[Value, Value | float], Value]:
    """An operator of Value, from the names of LLVM's instructions for doubles and for words."""

    def method(self: Value, other: Value | float) -> Value:
        a, b = (self.like(other), self) if swap else (self, self.like(other))
        instruction = getattr(self.builder, real if self.element == REAL else word)
        return Value(self.builder, instruction(a.ir, b.ir))

    return method


def _comparison(sign: str) -> Callable[[Value, Value | float], Value]:
    def method(self: Value, other: Value | float) -> Value:
        compare = self.builder.fcmp_ordered if self.element == REAL else self.builder.icmp_unsigned
        return Value(self.builder, compare(sign, self.ir, self.like(other).ir))

    return method


class Value:
    """A scalar or a vector in the code being compiled. Each operator on it writes an instruction."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.ir = builder, value
        self.width: int = getattr(value.type, "count", 0)  # 0 for a scalar
        self.element: ir.Type = value.type.element if self.width else value.type

    def shaped(self, element: ir.Type) -> ir.Type:
        """The type that has this value's width, and elements of the given type."""
        return ir.VectorType(element, self.width) if self.width else element

    def like(self, other: Value | float) -> Value:
        """`other` as a value; a Python number takes this value's type."""
        if isinstance(other, Value):
            return other
        number = self.element(float(other) if self.element == REAL else int(other))
        return Value(self.builder, _Splat(number, self.width) if self.width else number)

    def spread(self, width: int) -> Value:
        """A scalar copied into every lane."""
        if self.width == width:
            return self
        if isinstance(self.ir, ir.Constant):
            return Value(self.builder, _Splat(self.ir, width))
        empty = ir.Constant(ir.VectorType(self.element, width), ir.Undefined)
        first = self.builder.insert_element(empty, self.ir, INDEX(0))
        return Value(self.builder, self.builder.shuffle_vector(first, empty, ir.VectorType(INDEX, width)(None)))

    def as_word(self) -> Value:
        return Value(self.builder, self.builder.bitcast(self.ir, self.shaped(WORD)))

    def as_real(self) -> Value:
        return Value(self.builder, self.builder.bitcast(self.ir, self.shaped(REAL)))

    def __neg__(self) -> Value:
        return Value(self.builder, self.builder.fneg(self.ir))

    def __invert__(self) -> Value:
        return self ^ -1

    def __abs__(self) -> Value:
        return _instruction("fabs", self)

    __add__, __radd__ = _arithmetic("fadd", "add"), _arithmetic("fadd", "add", swap=True)
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swap=True)
    __mul__, __rmul__ = _arithmetic("fmul", "mul"), _arithmetic("fmul", "mul", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", ""), _arithmetic("fdiv", "", swap=True)
    __and__, __or__, __xor__ = _arithmetic("", "and_"), _arithmetic("", "or_"), _arithmetic("", "xor")
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    equals = _comparison("==")


def pointer(buffer: Value, index: Value, kind: ir.Type) -> ir.Value:
    """A pointer to a value of type `kind` that begins `index` words after the address `buffer`."""
    builder = buffer.builder
    return builder.bitcast(builder.gep(builder.inttoptr(buffer.ir, WORD.as_pointer()), [index.ir]), kind.as_pointer())


def _instruction(name: str, *arguments: Value | float) -> Value:
    """Call LLVM's intrinsic of this name on doubles. Python numbers take the type of the first Value."""
    x = next(a for a in arguments if isinstance(a, Value))
    module = x.builder.module
    full_name = f"llvm.{name}." + (f"v{x.width}f64" if x.width else "f64")
    signature = ir.FunctionType(x.ir.type, [x.ir.type] * len(arguments))
    function = module.globals.get(full_name) or ir.Function(module, signature, full_name)
    return Value(x.builder, x.builder.call(function, [x.like(a).ir for a in arguments]))


def fma(a: Value | float, b: Value | float, c: Value | float) -> Value:
    """a·b + c, rounded once."""
    return _instruction("fma", a, b, c)


def sqrt(x: Value) -> Value:
    return _instruction("sqrt", x)


def floor(x: Value) -> Value:
    return _instruction("floor", x)


def rint(x: Value) -> Value:
    """The nearest whole number, ties to even."""
    return _instruction("rint", x)


def copysign(size: Value | float, sign: Value) -> Value:
    return _instruction("copysign", size, sign)


def select(condition: Value, a: Value | float, b: Value | float) -> Value:
    """`a` where the condition holds and `b` elsewhere, lane by lane and without a jump."""
    like = next((v for v in (a, b) if isinstance(v, Value)), None)
    like = like or Value(condition.builder, condition.shaped(REAL)(None))
    return Value(condition.builder, condition.builder.select(condition.ir, like.like(a).ir, like.like(b).ir))


def constants(beside: Value, numbers: Sequence[float]) -> Value:
    """A vector with one of the numbers in each lane. `beside` is any value of the same kernel."""
    return Value(beside.builder, ir.Constant(ir.VectorType(REAL, len(numbers)), [float(number) for number in numbers]))


def total_of(vector: Value) -> Value:
    """The sum of the lanes, whose count is a power of two, by halves."""
    builder = vector.builder
    while (half := vector.width // 2) > 0:
        masks = (ir.VectorType(INDEX, half)(list(range(first, first + half))) for first in (0, half))
        low, high = (Value(builder, builder.shuffle_vector(vector.ir, vector.ir, mask)) for mask in masks)
        vector = low + high
    return Value(builder, builder.extract_element(vector.ir, INDEX(0)))


def some(condition: Value) -> Value:
    """One truth value: does the condition hold in any lane?"""
    if not condition.width:
        return condition
    return Value(condition.builder, condition.builder.bitcast(condition.ir, ir.IntType(condition.width))) > 0


def branch(
    condition: Value,
    then: Callable[[], Sequence[Value]],
    otherwise: Callable[[], Sequence[Value]],
    likely: bool | None = None,
) -> Any:
    """The values of `then()` if the scalar condition holds, or else of `otherwise()`.

    Unlike `select`, it is a real jump, so only one arm runs. Each arm returns the same number of values.
    """
    builder = condition.builder
    arms = []
    with builder.if_else(condition.ir, likely) as blocks:
        for block, arm in zip(blocks, (then, otherwise)):
            with block:
                arms.append((arm(), builder.block))
    merged = [builder.phi(value.ir.type) for value in arms[0][0]]
    for values, block in arms:
        for phi, value in zip(merged, values):
            phi.add_incoming(value.ir, block)
    return [Value(builder, phi) for phi in merged]


def out_of_line(function: Callable[..., Any], arguments: Sequence[Value], results: int = 1) -> list[Value]:
    """Call `function` instead of writing it out again. Its results have the type of its first argument."""
    builder, module = arguments[0].builder, arguments[0].builder.module
    name = ".".join([function.__name__, *(str(argument.width) for argument in arguments)])
    if name not in module.globals:
        returned = ir.LiteralStructType([arguments[0].ir.type] * results)
        target = ir.Function(module, ir.FunctionType(returned, [a.ir.type for a in arguments]), name)
        target.linkage = "internal"
        target.attributes.add("noinline")
        inner = ir.IRBuilder(target.append_basic_block())
        packed = returned(ir.Undefined)
        values = function(*(Value(inner, argument) for argument in target.args))
        for i, value in enumerate(values if results > 1 else [values]):
            packed = inner.insert_value(packed, value.ir, i)
        inner.ret(packed)
    packed = builder.call(module.globals[name], [argument.ir for argument in arguments])
    return [Value(builder, builder.extract_value(packed, i)) for i in range(results)]


def look_up(table: np.ndarray, name: str, index: Value) -> Value:
    """table[index] in each lane."""
    builder, module = index.builder, index.builder.module
    if name not in module.globals:
        kind = ir.ArrayType(REAL, table.size)
        data = ir.GlobalVariable(module, kind, name)
        data.initializer, data.linkage, data.global_constant = kind(table.tolist()), "internal", True

    def entry(i: ir.Value) -> ir.Value:
        return builder.load(builder.gep(module.globals[name], [WORD(0), i]))

    if not index.width:
        return Value(builder, entry(index.ir))
    result = index.shaped(REAL)(ir.Undefined)
    for lane in range(index.width):
        result = builder.insert_element(result, entry(builder.extract_element(index.ir, INDEX(lane))), INDEX(lane))
    return Value(builder, result)


def horner(coefficients: Sequence[float], x: Value) -> Value:
    """c₀ + c₁x + c₂x² + ..."""
    total = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = fma(total, x, coefficient)
    return total


def two_sum(a: Value, b: Value) -> tuple[Value, Value]:
    """The rounded sum, and exactly what rounding lost (Knuth)."""
    total = a + b
    b_seen = total - a
    return total, (a - (total - b_seen)) + (b - b_seen)


def two_product(a: Value, b: Value | float) -> tuple[Value, Value]:
    """The rounded product, and exactly what rounding lost."""
    product = a * b
    return product, fma(a, b, -product)
