"""An expression as LaTeX, in the shape in which it was typed. Only names, numbers and signs can come out."""

import ast
import re
from collections.abc import Sequence

from rtm.expression.parser import NAME, tokens
from rtm.expression.text import GREEK

LONGEST = 400  # tokens; a longer expression is shown as (...)
SUM, PRODUCT, POWER, ATOM = range(4)
_CAPITALS = "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"
_LETTERS = {name: rf"\{name}" for name in (*GREEK.values(), *_CAPITALS)} | {"eps": r"\varepsilon"}
_LETTERS |= {letter: _LETTERS[name] for letter, name in GREEK.items()}
_PYTHON = {"^": "**", "&": "and", "|": "or", "and": "and", "or": "or", "not": "not"}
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
        assert isinstance(node, ast.Name)
        return self.words[int(node.id[1:])]

    def wrapped(self, node: ast.expr, at_least: int) -> str:
        """The node's LaTeX, in brackets if it binds less tightly than `at_least`."""
        text, binding = self.latex(node)
        return text if binding >= at_least else rf"\left({text}\right)"

    def bare(self, node: ast.expr) -> str:
        return self.latex(node)[0]

    def latex(self, node: ast.expr) -> tuple[str, int]:
        """The node's LaTeX, and how tightly its outermost operator binds, from SUM to ATOM."""
        match node:
            case ast.Name() if re.fullmatch(NAME, word := self.word(node)):
                return name(word), ATOM
            case ast.Name():
                text = number(self.word(node))
                return text, PRODUCT if "^" in text else ATOM
            case ast.Subscript(value, index):
                return f"{{{self.bare(value)}}}_{{{self.bare(index)}}}", ATOM
            case ast.UnaryOp(ast.Not(), operand):
                return rf"\lnot\left({self.bare(operand)}\right)", ATOM
            case ast.UnaryOp(sign, operand):
                minus = "-" if isinstance(sign, ast.USub) else ""
                return minus + self.wrapped(operand, PRODUCT), SUM
            case ast.BinOp(left, sign, right):
                return self.operation(left, sign, right)
            case ast.Compare(left, signs, rest):
                pairs = (f" {_SIGNS[type(sign)]} {self.bare(part)}" for sign, part in zip(signs, rest))
                return self.bare(left) + "".join(pairs), SUM
            case ast.BoolOp(sign, values):
                joint = r" \land " if isinstance(sign, ast.And) else r" \lor "
                return joint.join(self.wrapped(value, ATOM) for value in values), SUM
            case ast.Call(function, arguments):
                return self.call(self.word(function), arguments)
        raise SyntaxError

    def operation(self, left: ast.expr, sign: ast.operator, right: ast.expr) -> tuple[str, int]:
        if isinstance(sign, ast.Pow):
            return f"{{{self.wrapped(left, ATOM)}}}^{{{self.bare(right)}}}", POWER
        if isinstance(sign, ast.Div):
            return rf"\frac{{{self.bare(left)}}}{{{self.bare(right)}}}", PRODUCT
        if isinstance(sign, ast.Mult):
            binding = SUM if isinstance(left, ast.UnaryOp) else PRODUCT
            second = self.wrapped(right, PRODUCT)
            starts_with_digit = re.match(r"\{*(\\frac\{)?[\d.]", second)
            joint = r"\cdot " if starts_with_digit else r"\,"
            return self.wrapped(left, binding) + joint + second, binding
        return f"{self.bare(left)} {'+' if isinstance(sign, ast.Add) else '-'} {self.wrapped(right, PRODUCT)}", SUM

    def call(self, function: str, arguments: list[ast.expr]) -> tuple[str, int]:
        inner = r",\ ".join(map(self.bare, arguments))
        if function in _AROUND:
            return _AROUND[function] % inner, ATOM
        if function == "sum" and len(arguments) == 2:
            return rf"\sum_{{{self.bare(arguments[0])}}}\left({self.bare(arguments[1])}\right)", SUM
        upright = rf"\mathrm{{{function}}}" if function in ("expm1", "atan2", "arctan2") else name(function)
        upright = upright.replace(r"\mathit", r"\mathrm")
        if function == "mean" and len(arguments) == 2:
            upright = f"{upright}_{{{self.bare(arguments[0])}}}"
            inner = self.bare(arguments[1])
        return rf"{upright}\left({inner}\right)", ATOM


def typeset(text: str, at_least: int = SUM) -> str:
    """The text of a valid expression as LaTeX, in brackets if it binds less tightly than `at_least`."""
    words = tokens(text)
    source = " ".join(
        _PYTHON.get(word) or (f"_{i}" if re.match(r"[\w.]", word) else word) for i, word in enumerate(words)
    )
    try:
        if len(words) <= LONGEST:
            return _LatexWriter(words).wrapped(ast.parse(source, mode="eval").body, at_least)
    except (SyntaxError, RecursionError, MemoryError, AssertionError, KeyError):
        pass
    return r"(\ldots)"


def aligned(lines: Sequence[tuple[str, str]]) -> str:
    """A LaTeX block for a notebook, from the left side of each equation and the rest of it."""
    body = r" \\ ".join(f"{left} &{right}" for left, right in lines)
    return rf"$$\begin{{aligned}}{body}\end{{aligned}}$$"
