"""Where a printed expression needs brackets, as text and as LaTeX. This is the only printer that knows precedence."""

from collections.abc import Mapping
from typing import NamedTuple

SUM, SIGNED, PRODUCT, POWER, ATOM = range(5)  # how tightly an outermost operator binds; SIGNED is a leading minus


class Printed(NamedTuple):
    """An expression's text, and how tightly that binds."""

    text: str
    binding: int = ATOM


class Operator(NamedTuple):
    form: str  # with %s for each operand
    binding: int
    operands: tuple[int, ...]  # how tightly each must bind, to go without brackets


class Dialect(NamedTuple):
    """One way to write brackets and operators."""

    brackets: str
    operators: Mapping[str, Operator]

    def operand(self, part: Printed, at_least: int) -> str:
        """The part's text, in brackets if it binds less tightly than `at_least`."""
        binding = min(part.binding, SIGNED) if part.text.startswith("-") else part.binding
        return part.text if binding >= at_least else self.brackets % part.text

    def apply(self, sign: str, *parts: Printed) -> Printed:
        """The operator with this sign, applied to the parts. The sign of negation is "neg"."""
        operator = self.operators[sign]
        return Printed(operator.form % tuple(map(self.operand, parts, operator.operands)), operator.binding)


# A store knows a model that was given in SymPy by this text, so no bracket may be added to it or taken from it.
TEXT = Dialect(
    "(%s)",
    {
        "+": Operator("%s + %s", SUM, (SUM, SUM)),
        "-": Operator("%s - %s", SUM, (SUM, SIGNED)),
        "neg": Operator("-%s", SIGNED, (SIGNED,)),
        "*": Operator("%s*%s", PRODUCT, (SIGNED, SIGNED)),
        "/": Operator("%s/%s", PRODUCT, (SIGNED, POWER)),
        "^": Operator("%s^%s", POWER, (ATOM, ATOM)),
    },
)
LATEX = Dialect(
    r"\left(%s\right)",
    {
        "+": Operator("%s + %s", SUM, (SUM, PRODUCT)),
        "-": Operator("%s - %s", SUM, (SUM, PRODUCT)),
        "neg": Operator("-%s", SIGNED, (PRODUCT,)),
        "*": Operator(r"%s\,%s", PRODUCT, (SIGNED, PRODUCT)),
        "·": Operator(r"%s\cdot %s", PRODUCT, (SIGNED, PRODUCT)),
        "/": Operator(r"\frac{%s}{%s}", PRODUCT, (SUM, SUM)),
        "^": Operator("{%s}^{%s}", POWER, (ATOM, SUM)),
    },
)


def sum_of(terms: list[tuple[str, Printed]]) -> Printed:
    """The text of a sum, from each term with the sign before it, + or -."""
    (sign, total), *rest = terms
    if sign == "-":
        total = TEXT.apply("neg", total)
    for sign, term in rest:
        total = TEXT.apply(sign, total, term)
    return total


def product_of(above: list[Printed], below: list[Printed]) -> Printed:
    """The text of the product of the factors `above`, divided by each of those `below`."""
    product, *factors = above or [Printed("1")]
    for sign, parts in ("*", factors), ("/", below):
        for part in parts:
            product = TEXT.apply(sign, product, part)
    return product
