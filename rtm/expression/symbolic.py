"""A user's SymPy expression as text. The tree is walked, so nothing that it prints of itself is trusted."""

import re
from collections.abc import Callable

import sympy
from sympy.core.function import AppliedUndef

from rtm.expression import functions as fn
from rtm.expression import limits
from rtm.expression.mends import COMPLEX
from rtm.expression.parser import NAME
from rtm.expression.precedence import TEXT, Printed, product_of, sum_of
from rtm.faults import BadInput, excerpt

_RENAMED = {"Abs": "abs", "Min": "min", "Max": "max", "Mod": "mod", "ceiling": "ceil", "atan2": "atan2"}
_RECIPROCALS = {sympy.sec: "cos", sympy.csc: "sin", sympy.cot: "tan"}
_RECIPROCALS |= {sympy.sech: "cosh", sympy.csch: "sinh", sympy.coth: "tanh"}


def as_text(expression: sympy.Basic, where: str) -> str:
    """The SymPy expression in the language of model files."""
    return _Writer(where).spelt(expression, 0).text


class _Writer:
    """Writes one expression, and counts its nodes so that a huge one is refused."""

    def __init__(self, where: str) -> None:
        self.where = where
        self.parts = 0

    def refuse(self, problem: str) -> BadInput:
        return BadInput(f"{self.where}: {problem}")

    def name(self, name: str) -> str:
        if not re.fullmatch(NAME, name):
            raise self.refuse(f"the symbol '{excerpt(name)}' is not a name; use letters, digits and _")
        return name

    def spelt(self, node: sympy.Basic, depth: int) -> Printed:
        self.parts += 1
        if self.parts > limits.EXPRESSION_CHARACTERS or depth > 2 * limits.NESTING:
            raise self.refuse("this SymPy expression is too large; name its parts under 'define'")

        def of(part: sympy.Basic) -> Printed:
            return self.spelt(part, depth + 1)

        if node.is_Atom and not isinstance(node, sympy.Indexed | sympy.Idx):
            return self.atom(node)
        if node.is_Add:
            return sum_of(
                [("-", of(-term)) if term.could_extract_minus_sign() else ("+", of(term)) for term in node.args]
            )
        if node.is_Mul and (share := node.as_coeff_Mul()[0]).is_Rational and share.q > 1:
            return TEXT.apply("/", of(sympy.Mul(share.p, *node.args[1:])), Printed(str(share.q)))
        if node.is_Mul and node.args[0] == -1:
            return TEXT.apply("neg", of(sympy.Mul(*node.args[1:])))
        if node.is_Mul:
            below = [f for f in node.args if f.is_Pow and f.exp.is_Number and f.exp < 0]
            return product_of([of(f) for f in node.args if f not in below], [of(1 / f) for f in below])
        if node.is_Pow:
            return TEXT.apply("^", of(node.base), of(node.exp))
        if type(node) in _RECIPROCALS:
            return product_of([], [Printed(f"{_RECIPROCALS[type(node)]}({of(node.args[0]).text})")])
        return Printed(self.enclosed(node, lambda part: of(part).text))

    def enclosed(self, node: sympy.Basic, of: Callable[[sympy.Basic], str]) -> str:
        """The text of a call, an element or a condition, which has its own brackets. `of` gives the text of a part."""
        kind = type(node).__name__
        if isinstance(node, sympy.Indexed):
            return f"{self.name(node.base.name)}[{', '.join(map(of, node.indices))}]"
        if isinstance(node, sympy.Idx):
            return of(node.label)
        if isinstance(node, AppliedUndef):
            return f"{self.name(node.name)}({', '.join(map(of, node.args))})"
        if node.is_Relational:
            return f"({of(node.lhs)} {node.rel_op} {of(node.rhs)})"
        if kind == "Not":
            return f"(not {of(node.args[0])})"
        if kind in ("And", "Or"):
            return "(" + f" {kind.lower()} ".join(map(of, node.args)) + ")"
        if kind == "Piecewise":
            *cases, (otherwise, last) = (pair.args for pair in node.args)
            if last is not sympy.true:
                raise self.refuse("a Piecewise has no value for some arguments; end it with (value, True)")
            return "".join(f"where({of(c)}, {of(v)}, " for v, c in cases) + of(otherwise) + ")" * len(cases)
        if kind == "Heaviside":
            x = of(node.args[0])
            at_zero = node.args[1] if len(node.args) > 1 else sympy.S.Half
            if at_zero == sympy.S.Half:
                return f"heaviside({x})"
            return f"where({x} == 0, {of(at_zero)}, heaviside({x}))"
        if kind in _RENAMED or kind in (*fn.OF_ONE_ARGUMENT, "hypot"):
            return f"{_RENAMED.get(kind, kind)}({', '.join(map(of, node.args))})"
        mend = "call .doit() on it first" if kind in ("Derivative", "Integral", "Sum") else "write it with others"
        raise self.refuse(f"SymPy's {kind} is not among the functions of docs/models.md; {mend}")

    def atom(self, node: sympy.Basic) -> Printed:
        if node is sympy.I:
            raise self.refuse(f"SymPy's I is the imaginary unit; {COMPLEX}")
        if node.is_Symbol:
            return Printed(self.name(node.name))
        if node is sympy.true or node is sympy.false:
            return Printed(f"(0 {'==' if node else '!='} 0)")
        if not (node.is_number and node.is_finite):
            raise self.refuse(f"'{excerpt(node)}' is not a finite number; correct it")
        if node.is_Rational and node.q > 1:
            return TEXT.apply("/", Printed(str(node.p)), Printed(str(node.q)))
        return Printed(str(node.p) if node.is_Rational else repr(float(node)))
