"""A user's SymPy expression as text. The tree is walked, so nothing that it prints of itself is trusted."""

import re

import sympy
from sympy.core.function import AppliedUndef

from rtm.expression import functions as fn
from rtm.expression import limits
from rtm.expression.parser import COMPLEX, NAME
from rtm.faults import BadInput, excerpt

_RENAMED = {"Abs": "abs", "Min": "min", "Max": "max", "Mod": "mod", "ceiling": "ceil", "atan2": "atan2"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
SUM, PRODUCT, POWER, ATOM = range(4)


def as_text(expression: sympy.Basic, where: str) -> str:
    """The SymPy expression in the language of model files."""
    return _Writer(where).spelt(expression, 0)[0]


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

    def spelt(self, node: sympy.Basic, depth: int) -> tuple[str, int]:
        """The node's text, and how tightly its outermost operator binds, from SUM to ATOM."""
        self.parts += 1
        if self.parts > limits.EXPRESSION_CHARACTERS or depth > 2 * limits.NESTING:
            raise self.refuse("this SymPy expression is too large; name its parts under 'define'")

        def of(part: sympy.Basic, at_least: int = SUM) -> str:
            """The text of a part, in brackets if it binds less tightly than `at_least`."""
            text, binding = self.spelt(part, depth + 1)
            return text if binding >= at_least else f"({text})"

        kind = type(node).__name__
        if node.is_Atom and not isinstance(node, sympy.Indexed | sympy.Idx):
            return self.atom(node)
        if isinstance(node, sympy.Indexed):
            return f"{self.name(node.base.name)}[{', '.join(map(of, node.indices))}]", ATOM
        if isinstance(node, sympy.Idx):
            return of(node.label), ATOM
        if isinstance(node, AppliedUndef):
            return f"{self.name(node.name)}({', '.join(map(of, node.args))})", ATOM
        if node.is_Add:
            signed = ((term.could_extract_minus_sign(), term) for term in node.args)
            text = "".join(f" - {of(-term, PRODUCT)}" if minus else f" + {of(term)}" for minus, term in signed)
            sign = "" if text.startswith(" + ") else "-"
            return sign + text[3:], SUM
        if node.is_Mul and (share := node.as_coeff_Mul()[0]).is_Rational and share.q > 1:
            return f"{of(sympy.Mul(share.p, *node.args[1:]), PRODUCT)}/{share.q}", PRODUCT
        if node.is_Mul and node.args[0] == -1:
            return f"-{of(sympy.Mul(*node.args[1:]), PRODUCT)}", PRODUCT
        if node.is_Mul:
            below = [f for f in node.args if f.is_Pow and f.exp.is_Number and f.exp < 0]
            above = "*".join(of(f, PRODUCT) for f in node.args if f not in below) or "1"
            return above + "".join(f"/{of(1 / f, POWER)}" for f in below), PRODUCT
        if node.is_Pow:
            return f"{of(node.base, ATOM)}^{of(node.exp, ATOM)}", POWER
        if node.is_Relational:
            return f"({of(node.lhs)} {node.rel_op} {of(node.rhs)})", ATOM
        if kind == "Not":
            return f"(not {of(node.args[0])})", ATOM
        if kind in ("And", "Or"):
            return "(" + f" {kind.lower()} ".join(map(of, node.args)) + ")", ATOM
        if kind == "Piecewise":
            *cases, (otherwise, last) = (pair.args for pair in node.args)
            if last is not sympy.true:
                raise self.refuse("a Piecewise has no value for some arguments; end it with (value, True)")
            return "".join(f"where({of(c)}, {of(v)}, " for v, c in cases) + of(otherwise) + ")" * len(cases), ATOM
        if kind == "Heaviside":
            x = of(node.args[0])
            at_zero = node.args[1] if len(node.args) > 1 else sympy.S.Half
            if at_zero == sympy.S.Half:
                return f"heaviside({x})", ATOM
            return f"where({x} == 0, {of(at_zero)}, heaviside({x}))", ATOM
        if kind in _RECIPROCALS:
            return f"1/{_RECIPROCALS[kind]}({of(node.args[0])})", PRODUCT
        if kind in _RENAMED or kind in (*fn.OF_ONE_ARGUMENT, "hypot"):
            return f"{_RENAMED.get(kind, kind)}({', '.join(map(of, node.args))})", ATOM
        mend = "call .doit() on it first" if kind in ("Derivative", "Integral", "Sum") else "write it with others"
        raise self.refuse(f"SymPy's {kind} is not among the functions of docs/models.md; {mend}")

    def atom(self, node: sympy.Basic) -> tuple[str, int]:
        if node is sympy.I:
            raise self.refuse(f"SymPy's I is the imaginary unit; {COMPLEX}")
        if node.is_Symbol:
            return self.name(node.name), ATOM
        if node is sympy.true or node is sympy.false:
            return f"(0 {'==' if node else '!='} 0)", ATOM
        if not (node.is_number and node.is_finite):
            raise self.refuse(f"'{excerpt(node)}' is not a finite number; correct it")
        if node.is_Rational and node.q > 1:
            return f"{node.p}/{node.q}", PRODUCT
        if node.is_Rational:
            return f"{node.p}", ATOM if node >= 0 else PRODUCT
        return repr(float(node)), ATOM if node >= 0 else PRODUCT
