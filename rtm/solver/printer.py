"""SymPy expressions as lines of a kernel, each computed once, in the outermost loop that can hold it."""

from collections.abc import Iterable

import sympy

from rtm.expression import functions as fn
from rtm.expression import limits
from rtm.expression.evaluate import as_float
from rtm.faults import BadInput

# The loops, from the outside in: once a call, once a step, once for each Pack of paths, and once a Newton iteration.
CALL, STEP, LANE, NEWTON = range(4)
_PER_LINE = 8  # terms of a sum; a longer one goes on in another line
_EXACT_INTEGERS = 2**53  # every whole number below this is a double


class Printer:
    """Collects the lines of a kernel. `lines[loop]` is the body of each loop, without the loops inside it."""

    def __init__(self) -> None:
        self.lines: list[list[str]] = [[], [], [], []]
        self._loops: dict[sympy.Expr, int] = {}
        self._names: dict[sympy.Expr, str] = {}
        self.definitions: dict[sympy.Symbol, sympy.Expr] = {}
        self._count = 0

    def define(self, symbols: Iterable[sympy.Symbol], values: Iterable[sympy.Expr]) -> None:
        """Let each symbol stand for its value, which is computed where it is first needed."""
        self.definitions |= dict(zip(symbols, values))

    def declare(self, symbols: Iterable[sympy.Symbol], loop: int, sources: Iterable[str] = ()) -> None:
        """Say in which loop these symbols change, and give the code for the value of each."""
        declared = list(symbols)
        self._loops |= dict.fromkeys(declared, loop)
        self.lines[loop] += [f"{symbol} = {source}" for symbol, source in zip(declared, sources)]

    def code(self, node: sympy.Expr, loop: int) -> str:
        """Code for `node`, to stand in a line of this loop."""
        if node.is_Atom or node in self._names or self._loop(node) < loop:
            return self.name(node)
        return self._spelt(node)

    def lanes(self, node: sympy.Expr) -> str:
        """Code for `node` that has a copy in every lane."""
        return self.name(node) if self._loop(node) >= LANE else f"spread({self.name(node)})"

    def parts(self, node: sympy.Expr) -> tuple[sympy.Expr, ...]:
        """What `node` is computed from: its definition if it has one, or else its arguments."""
        return (self.definitions[node],) if node in self.definitions else node.args

    def _loop(self, node: sympy.Expr) -> int:
        """The innermost loop in which `node` changes, which is where it is computed."""
        if node not in self._loops:
            self._loops[node] = max(map(self._loop, self.parts(node)), default=CALL)
        return self._loops[node]

    def name(self, node: sympy.Expr) -> str:
        """The name of a variable that holds `node`, or the digits of a number. Lines are added to compute it once."""
        if node in self.definitions:
            return self.name(self.definitions[node])
        if node.is_Atom:
            return _number(as_float(node)) if node.is_Rational else getattr(node, "name", "NAN")
        if isinstance(node, fn.group):
            return self.name(node.args[0])
        if node not in self._names:
            self._names[node] = self._assign(self._spelt(node), self._loop(node))
        return self._names[node]

    def _assign(self, code: str, loop: int) -> str:
        """Add a line to this loop that assigns `code` to a new variable, and return the variable's name."""
        self._count += 1
        if self._count > limits.KERNEL_LINES:
            raise BadInput(
                f"one step on this model needs more than the limit of {limits.KERNEL_LINES:,} lines of code; "
                "simplify it, or use explicit Euler schemes, for reference.scheme too"
            )
        self.lines[loop].append(f"v{self._count} = {code}")
        return f"v{self._count}"

    def _spelt(self, node: sympy.Expr) -> str:
        """Code for the outermost operation of `node`. Lines are added for the operands that need them."""
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul or node.is_Pow:
            return self._product(node)
        if isinstance(node, fn.group):
            return self.name(node)
        if isinstance(node, fn.Measured | fn.MeasuredIntegral):
            return f"lookup.{_lookup_name(node)}(input{node.slot}, {self.name(node.args[0])})"
        shared_exponent = isinstance(node, fn.power) and self._loop(node.args[1]) == CALL
        return f"{'raised' if shared_exponent else node.label}({', '.join(map(self.name, node.args))})"

    def _sum(self, node: sympy.Expr) -> str:
        loop = self._loop(node)
        code = ""
        terms = sorted(node.args, key=self._loop)  # scalars first, so that they are summed as scalars
        for count, term in enumerate(terms):
            negative = term.as_coeff_Mul()[0] < 0
            part = self.code(-term if negative else term, loop)
            if count and count % _PER_LINE == 0:
                code = self._assign(code, loop)
            if code:
                code = f"{code} {'-' if negative else '+'} {part}"
            elif negative:
                code = f"-{part}"
            else:
                code = part
        return code

    def _product(self, node: sympy.Expr) -> str:
        """Code for a product or a whole power.

        A division stays a division: x/49 is 1 at x = 49, and x·(1/49) is not.
        """
        coefficient, rest = node.as_coeff_Mul()
        above: list[str] = []
        below: list[str] = []
        for factor in sorted(sympy.Mul.make_args(rest), key=self._loop):
            base, exponent = factor.args if factor.is_Pow else (factor, 1)
            if factor == node and exponent > 1:  # x^k as x^(k/2)·x^(k − k/2)
                above += [self.name(base ** (exponent // 2)), self.name(base ** (exponent - exponent // 2))]
            else:
                (above if exponent > 0 else below).append(self.name(base ** abs(exponent)))
        odd = coefficient.q // (coefficient.q & -coefficient.q)  # the denominator without its factors of two
        if 1 < odd < _EXACT_INTEGERS:
            divisor = 1 / abs(coefficient) if abs(coefficient.p).bit_count() == 1 else sympy.Integer(odd)
            below.insert(0, self.name(divisor))
            coefficient *= divisor
        if coefficient != 1 or not above:
            above.insert(0, self.name(coefficient))
        numerator, denominator = " * ".join(above), " * ".join(below)
        if not below:
            return numerator
        return f"{numerator} / {denominator}" if len(below) == 1 else f"{numerator} / ({denominator})"


def _lookup_name(node: sympy.Expr) -> str:
    """The function in `lookup` that gives this input's value, or its integral."""
    if isinstance(node, fn.MeasuredIntegral):
        return f"{node.table.between}_integral"
    return f"{node.table.between}_even" if node.table.is_even else node.table.between


def _number(value: float) -> str:
    return repr(value).replace("inf", "1e999")
