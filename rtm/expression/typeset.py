"""An expression as LaTeX, in the shape in which it was typed. Only names, numbers and signs can come out."""

import ast
import re
from collections.abc import Sequence

from rtm.expression.parser import NAME, tokens
from rtm.expression.precedence import ATOM, LATEX, PRODUCT, SUM, Printed
from rtm.expression.text import GREEK

LONGEST = 400  # tokens; a longer expression is shown as (...)
_CAPITALS = "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"
_LETTERS = {name: rf"\{name}" for name in (*GREEK.values(), *_CAPITALS)} | {"eps": r"\varepsilon"}
_LETTERS |= {letter: _LETTERS[name] for letter, name in GREEK.items()}
_PYTHON = {"^": "**", "&": "and", "|": "or", "and": "and", "or": "or", "not": "not"}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_SIGNS = {ast.Lt: "<", ast.LtE: r"\le", ast.Gt: ">", ast.GtE: r"\ge", ast.Eq: "=", ast.NotEq: r"\ne"}
_AROUND = {"sqrt": r"\sqrt{%s}", "abs": r"\left|%s\right|", "norm": r"\left\|%s\right\|"}
_AROUND |= {"floor": r"\left\lfloor %s\right\rfloor", "ceil": r"\left\lceil %s\right\rceil"}


def name(word: str) -> str:
    """A name as LaTeX: sigma_1 and sigma1 are both σ₁."""
    if parts := re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", word):
        return f"{name(parts[1])}_{{{name(parts[2] or parts[3])}}}"
    if word in _LETTERS or len(word) == 1 or word.isdecimal():
        return _LETTERS.get(word, word.replace("_", r"\_"))
    return r"\mathit{" + re.sub(r"\W", "", word).replace("_", r"\_") + "}"


def number(text: str) -> str:
    """A number's text as LaTeX: 2e-3 is 2×10⁻³."""
    digits, _, exponent = text.lower().partition("e")
    if not exponent:
        return digits
    return (f"{digits}\\times" if digits != "1" else "") + f"10^{{{int(exponent)}}}"


class _LatexWriter:
    """Writes Python's syntax tree of an expression, in which the name _k stands for the name or number `words[k]`."""

    def __init__(self, words: Sequence[str]) -> None:
        self.words = words

    def word(self, node: ast.expr) -> str:
        """The text that a placeholder stands for. Its name is a letter and then a position in `words`."""
        assert isinstance(node, ast.Name)
        return self.words[int(node.id[1:])]

    def bare(self, node: ast.expr) -> str:
        return self.latex(node).text

    def latex(self, node: ast.expr) -> Printed:
        match node:
            case ast.Name() if re.fullmatch(NAME, word := self.word(node)):
                return Printed(name(word))
            case ast.Name():
                text = number(self.word(node))
                return Printed(text, PRODUCT if "^" in text else ATOM)
            case ast.Subscript(value, index):
                return Printed(f"{{{self.bare(value)}}}_{{{self.bare(index)}}}")
            case ast.Attribute(value, entry):
                vector = LATEX.operand(self.latex(value), ATOM)
                return Printed(f"{{{vector}}}_{{{self.bare(ast.Name(entry))}}}")
            case ast.Dict(keys, values):
                entries = (rf"{self.bare(key)}\colon {self.bare(value)}" for key, value in zip(keys, values) if key)
                return Printed(r"\left\{" + r",\ ".join(entries) + r"\right\}")
            case ast.UnaryOp(ast.Not(), operand):
                return Printed(rf"\lnot\left({self.bare(operand)}\right)")
            case ast.UnaryOp(sign, operand):
                return LATEX.apply("neg", self.latex(operand)) if isinstance(sign, ast.USub) else self.latex(operand)
            case ast.BinOp(left, sign, right):
                operator, second = _OPERATORS[type(sign)], self.latex(right)
                if operator == "*" and re.match(r"\{*(\\frac\{)?[\d.]", LATEX.operand(second, PRODUCT)):
                    operator = "·"  # or the digits would run together
                return LATEX.apply(operator, self.latex(left), second)
            case ast.Compare(left, signs, rest):
                pairs = (f" {_SIGNS[type(sign)]} {self.bare(part)}" for sign, part in zip(signs, rest))
                return Printed(self.bare(left) + "".join(pairs), SUM)
            case ast.BoolOp(sign, values):
                joint = r" \land " if isinstance(sign, ast.And) else r" \lor "
                return Printed(joint.join(LATEX.operand(self.latex(value), ATOM) for value in values), SUM)
            case ast.Call(function, arguments):
                return self.call(self.word(function), arguments)
        raise SyntaxError

    def call(self, function: str, arguments: list[ast.expr]) -> Printed:
        inner = r",\ ".join(map(self.bare, arguments))
        if function in _AROUND:
            return Printed(_AROUND[function] % inner)
        if function == "sum" and len(arguments) == 2:
            return Printed(rf"\sum_{{{self.bare(arguments[0])}}}\left({self.bare(arguments[1])}\right)", SUM)
        upright = rf"\mathrm{{{function}}}" if function in ("expm1", "atan2", "arctan2") else name(function)
        upright = upright.replace(r"\mathit", r"\mathrm")
        if function == "mean" and len(arguments) == 2:
            upright = f"{upright}_{{{self.bare(arguments[0])}}}"
            inner = self.bare(arguments[1])
        return Printed(rf"{upright}\left({inner}\right)")


def typeset(text: str, at_least: int = SUM) -> str:
    """The text of a valid expression as LaTeX, in brackets if it binds less tightly than `at_least`."""
    words = tokens(text)
    source = " ".join(
        _PYTHON.get(word) or (f"_{i}" if re.match(r"\.?\w", word) else word) for i, word in enumerate(words)
    )
    try:
        if len(words) <= LONGEST:
            return LATEX.operand(_LatexWriter(words).latex(ast.parse(source, mode="eval").body), at_least)
    except (SyntaxError, RecursionError, MemoryError, AssertionError, KeyError):
        pass
    return r"(\ldots)"


def aligned(lines: Sequence[tuple[str, str]]) -> str:
    """A LaTeX block for a notebook, from the left side of each equation and the rest of it."""
    body = r" \\ ".join(f"{left} &{right}" for left, right in lines)
    return rf"$$\begin{{aligned}}{body}\end{{aligned}}$$"
