"""What `--weak` asks for: the mean, variance or standard deviation of an expression, and perhaps its known value."""

from typing import NamedTuple

import sympy

from rtm.expression.parser import joined, tokens
from rtm.faults import BadInput, excerpt
from rtm.model.definition import Model, fields_of
from rtm.model.vocabulary import Allowed, Vocabulary

MEAN, VARIANCE, SD = "mean", "variance", "sd"


class Quantity(NamedTuple):
    """One entry of `--weak`."""

    text: str  # as it was typed
    inner: str  # the text of the expression alone
    expression: sympy.Expr  # in the equation's symbols, and those of its observables
    statistic: str
    known: sympy.Expr | None  # in the parameters and t

    def with_inner(self, inner: str, keeps_known: bool = True) -> str:
        """The text of the same statistic of another expression."""
        subject = inner if self.statistic == MEAN else f"{self.statistic}({inner})"
        words = tokens(self.text)
        return f"{subject} = {joined(words[words.index('=') + 1 :])}" if keeps_known and "=" in words else subject

    @property
    def subject(self) -> str:
        """The text without any known value."""
        return self.with_inner(self.inner, keeps_known=False)


def _statistic(words: list[str], reader: Vocabulary) -> tuple[str, list[str]]:
    """The statistic whose brackets enclose all these tokens, and what is inside them; or MEAN, and the same tokens."""
    depth, closes = 0, []
    for position, word in enumerate(words):
        depth += (word == "(") - (word == ")")
        closes += [position] if word == ")" and not depth else []
    free = {VARIANCE, SD} - reader.kinds.keys()
    if words[:1] and words[0] in free and words[1:2] == ["("] and closes[:1] == [len(words) - 1]:
        return words[0], words[2:-1]
    for word in free.intersection(words):
        raise BadInput(f"--weak: in '{excerpt(joined(words))}', {word} must enclose the whole; write {word}(...) alone")
    return MEAN, words


def quantity_of(model: Model, text: str) -> Quantity:
    """Parse a text such as `X^2`, `variance(X)` or `X^2 = 0.76`."""
    reader = Vocabulary(fields_of(model), "--weak")
    words = tokens(text)
    equals = words.index("=") if "=" in words else len(words)
    statistic, inside = _statistic(words[:equals], reader)
    inner = text if inside == words else joined(inside)
    expression = reader.expression(inner, reader.with_observables, "")
    known = None
    if "=" in words:
        constants = Allowed(reader.dynamics.symbols - set(reader.x), "a known value holds only numbers, params and t")
        known = reader.expression(joined(words[equals + 1 :]), constants, "")
    return Quantity(text, inner, expression, statistic, known)
