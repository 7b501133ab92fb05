"""From a kernel's Python to LLVM's instructions, in one walk over its syntax tree.

A kernel may assign, unpack tuples, call, and use `if`, `while`, `for` over a range, `break`, `continue` and `return`.
A `for` over a tuple is written out. It differs from Python in that:
- `and` and `or` work out both sides, and give a truth value;
- a range's step is positive, unless it is a constant, and no integer may be divided by zero;
- a variable must not need a wider type at the end of a loop than it came in with;
- one that only some ways through the code assign is unknown after them.
"""

import ast
import builtins
import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce
from pathlib import Path
from typing import Any

from llvmlite import ir

from rtm.simd import operators
from rtm.simd import target as processor
from rtm.simd.language import WIDTH, Primitive, Record, unrolled
from rtm.simd.operators import arithmetic, as_value, common_type, compare, truth, widened
from rtm.simd.value import REAL, TRUTH, WORD, Builder, Value, pointer

Variables = dict[str, Any]
# One way through the code so far: a block that has yet to be ended, and the variables at its end.
Way = tuple[ir.Block, Variables]
_RESULT = "return"  # the variable that holds a function's result; no kernel can have one of this name


def translate(source: str, entry: str) -> ir.Module:
    """The function `kernel` of this source, under the name `entry`. Its arguments are integers."""
    namespace: dict[str, Any] = {}
    tree = ast.parse(source)
    exec(compile(tree, "<rtm kernel>", "exec"), namespace)
    kernel = namespace["kernel"]
    module = ir.Module()
    definition = _definitions(tree).get("kernel") or _definition(kernel)
    arguments = [None] * len(definition.args.args)
    width = processor.REGISTER * namespace.get("REGISTERS", processor.REGISTERS)
    _define(module, entry, definition, kernel.__globals__, arguments, width)
    return module


def _definitions(tree: ast.Module) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}


@cache
def _in_file(name: str) -> dict[str, ast.FunctionDef]:
    return _definitions(ast.parse(Path(name).read_bytes()))


def _definition(function: Callable[..., Any]) -> ast.FunctionDef:
    return _in_file(function.__code__.co_filename)[function.__name__]


def _define(
    module: ir.Module, name: str, definition: ast.FunctionDef, known: Variables, like: Sequence[Any], width: int
) -> ir.Function:
    """Add a function to the module. Its arguments are records where those of `like` are, and otherwise integers."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [WORD] * len(like)), name)
    function.attributes.add("nounwind")
    builder = Builder(function.append_basic_block(), width)
    words = (Value(builder, argument) for argument in function.args)
    _Call(builder, known).run(
        definition, [Record(a.dtype, w) if isinstance(a, Record) else w for a, w in zip(like, words)]
    )
    builder.ret_void()
    return function


def _assigned(node: ast.AST) -> list[str]:
    names = (each for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store))
    return list(dict.fromkeys(name.id for name in names))


class _Call:
    """One call of a function, written out where the builder is. What is known as it compiles stays a Python value."""

    def __init__(self, builder: Builder, known: Variables) -> None:
        self.builder, self.known = builder, known
        self.variables: Variables = {}
        self.is_reached = True
        self.ways: dict[type, list[Way]] = {ast.Return: []}  # those that each kind of jump has left open

    def run(self, definition: ast.FunctionDef, arguments: Sequence[Any]) -> Any:
        self.variables = dict(zip((each.arg for each in definition.args.args), arguments, strict=True))
        self._block(definition.body)
        self._join([(block, {_RESULT: v.get(_RESULT)}) for block, v in self.ways[ast.Return] + self._leave()])
        return self.variables[_RESULT]

    def _leave(self) -> list[Way]:
        """Stop writing here. Returns the way that was being written, or none if this point cannot be reached."""
        ways = [(self.builder.block, self.variables)] if self.is_reached else []
        self.is_reached = False
        return ways

    def _enter(self, way: Way) -> None:
        self.builder.position_at_end(way[0])
        self.variables, self.is_reached = way[1], True

    def _fork(self, condition: Value) -> list[Way]:
        """Branch on the condition. Returns the way on which it holds, and the way on which it does not."""
        blocks = [self.builder.append_basic_block() for _ in range(2)]
        self.builder.cbranch(condition.ir, *blocks)
        return [(block, dict(self.variables)) for block in blocks]

    def _join(self, ways: list[Way]) -> None:
        """Bring the ways together and go on from there, with the variables that all of them have."""
        if len(ways) > 1:
            joined = self.builder.append_basic_block()
            blocks, (first, *others) = zip(*ways)
            names = (name for name in first if all(name in other for other in others))
            ways = [(joined, {name: self._merged(joined, blocks, [w[1][name] for w in ways]) for name in names})]
            for block in blocks:
                self.builder.position_at_end(block)
                self.builder.branch(joined)
        if ways:
            self._enter(ways[0])

    def _merged(self, joined: ir.Block, blocks: Sequence[ir.Block], values: Sequence[Any]) -> Any:
        """The value in `joined` of a variable that has these values at the ends of these blocks."""
        if all(value is values[0] for value in values):
            return values[0]
        if isinstance(values[0], tuple):
            return tuple(self._merged(joined, blocks, parts) for parts in zip(*values, strict=True))
        phi = self._phi(joined, values)
        for block, value in zip(blocks, values):
            self._arrive(phi, block, value)
        return phi

    def _phi(self, block: ir.Block, values: Sequence[Any]) -> Any:
        """A new phi node in the block, of a type that can hold all the values. `_arrive` gives it each of them."""
        if isinstance(values[0], Record):
            return Record(values[0].dtype, self._phi(block, [values[0].address]))
        self.builder.position_at_end(block)
        return Value(self.builder, self.builder.phi(common_type(*(as_value(self.builder, v) for v in values))))

    def _arrive(self, phi: Any, block: ir.Block, value: Any) -> None:
        if isinstance(phi, Record):
            assert phi.dtype == value.dtype
            phi, value = phi.address, value.address
        self.builder.position_at_end(block)
        phi.ir.add_incoming(widened(as_value(self.builder, value), phi.ir.type).ir, block)

    def _if(self, test: ast.expr, *arms: Sequence[ast.stmt]) -> None:
        if isinstance(condition := truth(self.builder, self._value(test)), bool):
            return self._block(arms[not condition])
        ends = []
        for way, arm in zip(self._fork(condition), arms):
            self._enter(way)
            self._block(arm)
            ends += self._leave()
        self._join(ends)

    def _loop(self, node: ast.For | ast.While, begin: Callable[[], Any], also: Sequence[str] = ()) -> None:
        """Write a loop. `begin` writes the start of a round, and returns the condition for the rest of it.

        `also` names variables that change in the loop though its text does not assign them: the counter of a `for`.
        """
        entry = self._leave()
        head = self.builder.append_basic_block()
        carried = (name for name in (*_assigned(node), *also) if name in self.variables)
        phis = {name: self._phi(head, [self.variables[name]]) for name in carried}
        self._enter((head, self.variables | phis))
        inside, after = self._fork(as_value(self.builder, truth(self.builder, begin())))
        outer, self.ways = self.ways, self.ways | {ast.Break: [after], ast.Continue: entry}
        self._enter(inside)
        if isinstance(node, ast.For):
            self._assign(node.target, self.variables[also[0] + " now"])
        self._block(node.body)
        for block, variables in self.ways[ast.Continue] + self._leave():
            for name, phi in phis.items():
                self._arrive(phi, block, variables[name])
            self.builder.position_at_end(block)
            self.builder.branch(head)
        exits, self.ways = self.ways[ast.Break], outer
        self._join(exits)

    def _for(self, node: ast.For) -> None:
        if isinstance(node.iter, ast.Call) and (kind := self._value(node.iter.func)) in (range, unrolled):
            limits = [self._value(argument) for argument in node.iter.args]
            if kind is range or isinstance(limits[0], Value):
                return self._range_loop(node, limits)
            items = range(*limits)
        else:
            items = self._value(node.iter)
        outer, self.ways = self.ways, {ast.Return: self.ways[ast.Return]}
        for item in items:
            self._assign(node.target, item)
            self._block(node.body)
        self.ways = outer

    def _range_loop(self, node: ast.For, limits: list[Any]) -> None:
        start, stop = (0, limits[0]) if len(limits) == 1 else limits[:2]
        step = limits[2] if len(limits) > 2 else 1
        counter = f"for {node.lineno}"
        falls = isinstance(step, int) and step < 0
        self.variables[counter] = start

        def begin() -> Any:
            now = self.variables[counter + " now"] = self.variables[counter]
            self.variables[counter] = Value(
                self.builder, self.builder.add(now.ir, self._number(step).ir, flags=["nsw"])
            )
            return compare(self.builder, ast.Gt if falls else ast.Lt, now, stop)

        self._loop(node, begin, [counter])

    def _block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            if self.is_reached:
                self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([target], value):
                self._assign(target, self._value(value))
            case ast.AugAssign(target, sign, value):
                self._assign(target, arithmetic(self.builder, type(sign), self._value(target), self._value(value)))
            case ast.Expr(value):
                self._value(value)
            case ast.If(test, then, otherwise):
                self._if(test, then, otherwise)
            case ast.For(orelse=[]):
                self._for(node)
            case ast.While(test, _, []):
                self._loop(node, lambda: self._value(test))
            case ast.Return() | ast.Break() | ast.Continue():
                if isinstance(node, ast.Return) and node.value:
                    result = self._value(node.value)
                    self.variables[_RESULT] = result
                self.ways[type(node)].extend(self._leave())
            case _:
                raise SyntaxError(f"a kernel cannot have `{ast.unparse(node)}`")

    def _field(self, record: Record, name: str) -> tuple[ir.Value, ir.Type]:
        dtype, offset = record.dtype.fields[name][:2]  # type: ignore[index]
        kind = REAL if dtype.kind == "f" else WORD
        return pointer(record.address, record.address.like(offset // 8), kind), kind

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self.variables[name] = value
            case ast.Tuple(targets):
                for part, each in zip(targets, value, strict=True):
                    self._assign(part, each)
            case ast.Attribute(record, name):
                place, kind = self._field(self._value(record), name)
                self.builder.store(widened(as_value(self.builder, value), kind).ir, place)
            case _:
                raise SyntaxError(f"a kernel cannot assign to `{ast.unparse(target)}`")

    def _value(self, node: ast.expr) -> Any:
        builder = self.builder
        match node:
            case ast.Name(name):
                value = next((s[name] for s in (self.variables, self.known, vars(builtins)) if name in s), node)
                if value is node:
                    raise NameError(f"a kernel uses `{name}` where it may have no value")
                return builder.width if value is WIDTH else value
            case ast.Constant(constant):
                return constant
            case ast.BinOp(left, sign, right):
                return arithmetic(builder, type(sign), self._value(left), self._value(right))
            case ast.Call(function, arguments, []):
                return self._call(self._value(function), [self._value(argument) for argument in arguments])
            case ast.Attribute(owner, name):
                if isinstance(whole := self._value(owner), Record):
                    return Value(builder, builder.load(self._field(whole, name)[0]))
                return getattr(whole, name)
            case ast.Tuple(parts):
                return tuple(map(self._value, parts))
            case ast.Subscript(whole, index):
                return self._value(whole)[self._value(index)]
            case ast.UnaryOp(ast.USub(), operand):
                return operators.negative(builder, self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return compare(builder, ast.Eq, self._value(operand), 0)
            case ast.Compare(left, [sign], [right]):
                return compare(builder, type(sign), self._value(left), self._value(right))
            case ast.BoolOp(sign, parts):
                return self._logical(sign, parts)
            case ast.IfExp(test, then, otherwise):
                chosen = ast.Name("if")
                self._if(test, [ast.Assign([chosen], then)], [ast.Assign([chosen], otherwise)])
                return self.variables.pop(chosen.id)
        raise SyntaxError(f"a kernel cannot have `{ast.unparse(node)}`")

    def _logical(self, sign: ast.boolop, parts: Sequence[ast.expr]) -> Any:
        """`and` or `or` of all the parts: a Python bool if the constant ones decide it."""
        is_or = isinstance(sign, ast.Or)
        truths = [truth(self.builder, self._value(part)) for part in parts]
        if any(each is is_or for each in truths):  # True decides an `or`, and False an `and`
            return is_or
        unknown = [each for each in truths if isinstance(each, Value)]
        return reduce(operator.or_ if is_or else operator.and_, unknown) if unknown else not is_or

    def _call(self, function: Any, arguments: list[Any]) -> Any:
        """Write a call of a primitive, a built-in, or a function marked `inline` or `apart`, and return its result."""
        builder = self.builder
        if isinstance(function, Primitive):
            return function.emit(builder.width, *(self._number(argument) for argument in arguments))
        if function in operators.BUILT_IN:
            return operators.BUILT_IN[function](builder, *arguments)
        if not function.is_apart:
            return _Call(builder, function.__globals__).run(_definition(function), arguments)
        if (name := f"{function.__module__}.{function.__name__}") not in builder.module.globals:
            made = _define(builder.module, name, _definition(function), function.__globals__, arguments, builder.width)
            made.linkage = "internal"
            made.attributes.add("noinline")
        words = (each.address if isinstance(each, Record) else widened(self._number(each), WORD) for each in arguments)
        builder.call(builder.module.globals[name], [word.ir for word in words])
        return None

    def _number(self, x: Any) -> Value:
        """x as a Value, with a truth value made an integer."""
        value = as_value(self.builder, x)
        return widened(value, WORD) if value.element == TRUTH else value
