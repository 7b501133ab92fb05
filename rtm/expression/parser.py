"""From the text of an expression to SymPy. The text is data: nothing here, or later, executes it."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce

import sympy

from rtm.expression import functions as fn
from rtm.expression import limits, mends
from rtm.expression.evaluate import as_float, evaluate
from rtm.expression.indexing import Total
from rtm.expression.text import as_typed
from rtm.faults import BadInput, excerpt, nearest

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[<>=!]=|\S")
_COMPARISONS: dict[str, Callable[[sympy.Expr, sympy.Expr], sympy.Expr]] = {
    "<": fn.less,
    "<=": fn.less_equal,
    ">": lambda a, b: fn.less(b, a),
    ">=": lambda a, b: fn.less_equal(b, a),
    "==": fn.equal,
    "!=": lambda a, b: 1 - fn.equal(a, b),
}
# name -> (number of arguments, or None for two and more; what it makes)
Callables = Mapping[str, tuple[int | None, Callable[..., sympy.Expr]]]
_CALLABLES: Callables = {name: (1, make) for name, make in fn.OF_ONE_ARGUMENT.items()} | {
    "min": (None, lambda *all_: reduce(fn.minimum, all_)),
    "max": (None, lambda *all_: reduce(fn.maximum, all_)),
    "where": (3, fn.where),
    **{function.label: (2, function) for function in (fn.atan2, fn.hypot, fn.mod)},
    "arctan2": (2, fn.atan2),
    "takagi": (2, fn.takagi),
    "weierstrass": (2, fn.weierstrass),
}


@dataclass(frozen=True)
class Term:
    """A parsed expression, with its size and depth once its definitions are written out."""

    expression: sympy.Expr
    size: int = 1
    depth: int = 0
    is_condition: bool = False


@dataclass(frozen=True)
class Scope:
    """What an expression may mention. `barred` gives the reason why a name that exists cannot be used here."""

    names: Mapping[str, Term] = field(default_factory=dict)
    barred: Mapping[str, str] = field(default_factory=dict)
    callables: Callables = field(default_factory=dict)
    mend: Callable[[str], str] | None = None  # for an unknown name, in place of a model's
    function_mend: Callable[[str, list[str]], str] = field(default=nearest, kw_only=True)  # for an unknown function
    usage: Mapping[str, str] = field(default_factory=dict)  # the mend for a function with the wrong arguments
    forms: Mapping[str, Callable[["Parser"], Term]] = field(default_factory=dict)  # each reads on from its name or sign
    timed: Collection[str] = ()  # names that may be written X(t)
    entry: Callable[["Parser", Term], Term] | None = None  # reads on from the point in y.q, given y


def tokens(text: str) -> list[str]:
    """The numbers, names and signs of the text, in order."""
    return _TOKEN.findall(as_typed(text))


def joined(words: Sequence[str]) -> str:
    """Tokens as text again."""
    text = ""
    for before, word in zip(["(", *words], words):
        is_value = bool(re.search(r"[\w.)\]]$", before)) and before not in ("and", "or", "not")
        if is_value and word in ("+", "-", "and", "or", *_COMPARISONS):
            text += f" {word} "
        else:
            needs_space = re.search(r"[\w.,]$", text) and (before == "," or re.match(r"[\w.]", word))
            text += f" {word}" if needs_space else word
    return text


def parse(text: str, scope: Scope, where: str, conditions: bool = False) -> Term:
    """The term that the whole text spells. It may be a condition only if `conditions` is set."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise BadInput(f"{where}: longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters; shorten it")
    parser = Parser(text, scope, where)
    term = parser.either()
    parser.close("")
    if not conditions:
        parser.numeric(term)
    if any(math.isinf(as_float(number)) for number in term.expression.atoms(sympy.Rational)):
        raise parser.refuse("its constants multiply to more than a double can hold; rescale the equation")
    return term


def constant(value: object, where: str) -> float:
    """A finite number, given as one or as text such as `1e-3`, `2^10` or `pi/2`."""
    if value is None or isinstance(value, bool | dict | list | tuple):
        raise BadInput(f"{where}: expected a number, not '{excerpt(value)}'")
    return float(evaluate([parse(str(value), Scope(), where).expression], {})[0]) + 0.0


class Parser:
    """Recursive descent, from the loosest binding to the tightest. Precedence is Python's, with ^ for **."""

    def __init__(self, text: str, scope: Scope, where: str) -> None:
        self.text, self.scope, self.where = text, scope, where
        self.ahead = ["", *reversed(tokens(text))]  # the unread tokens, the next one last; "" is the end
        self.nesting = 0

    def refuse(self, problem: str) -> BadInput:
        return BadInput(f"{self.where}: in '{excerpt(self.text)}', {problem}")

    def take(self, *wanted: str) -> str:
        """Consumes and returns the next token if it is one of these; otherwise returns ''."""
        return self.ahead.pop() if self.ahead[-1] in wanted else ""

    def close(self, wanted: str) -> None:
        """Consumes the token that must come next, or refuses the text. '' is the end of the text."""
        found = self.ahead[-1]
        if found == wanted:
            self.ahead.pop()
        elif found == ",":
            raise self.refuse("a comma is out of place; write decimals with a point (0.5) and lists in [brackets]")
        elif found in ("i", "j") and found not in self.scope.names and re.search(rf"[0-9.] ?{found}\b", self.text):
            raise self.refuse(f"a number is imaginary; {mends.COMPLEX}")
        elif re.match(r"[\w(.]", found):
            raise self.refuse(f"an operator is missing before '{excerpt(found)}'; write products with *, as in 2*x")
        else:
            raise self.refuse(
                f"'{found}' is out of place; {mends.for_operator(found)}"
                if found
                else f"a '{wanted}' is missing; add it"
            )

    def numeric(self, term: Term) -> sympy.Expr:
        if term.is_condition:
            raise self.refuse("a condition is used as a number; write where(condition, 1, 0)")
        return term.expression

    def logical(self, term: Term) -> sympy.Expr:
        if not term.is_condition:
            raise self.refuse("a number is used as a condition; compare it, as in x > 0")
        return term.expression

    def made(self, expression: sympy.Expr, *parts: Term, condition: bool = False, deeper: int = 1) -> Term:
        """The term for an operation on `parts`, which nests `deeper` levels more than they do.

        It is checked against the limits, and a rational result is rounded to a double.
        """
        size = 1 + sum(part.size for part in parts)
        depth = deeper + max(part.depth for part in parts)
        if size > limits.OPERATIONS:
            raise self.refuse(f"definitions expand past the limit of {limits.OPERATIONS:,} operations; simplify it")
        self.check_depth(depth)
        is_constant = not (expression.free_symbols or expression.has(Total))
        if expression.is_Rational:
            expression = self.number(as_float(expression))
        elif is_constant and not math.isfinite(evaluate([expression], {})[0]):
            raise self.refuse("a constant part is not a finite real number; check its logs, roots and powers")
        return Term(expression, size, depth, condition)

    def check_depth(self, depth: int) -> None:
        if depth > limits.NESTING:
            raise self.refuse(f"nesting is deeper than the limit of {limits.NESTING}; flatten it")

    def number(self, value: float) -> sympy.Rational:
        """The double itself, held exactly: algebra on it is then exact, and it prints back unchanged."""
        if not math.isfinite(value):
            raise self.refuse("a constant is too large for a double; rescale it")
        return sympy.Rational(*value.as_integer_ratio())

    def either(self) -> Term:
        """Reads a whole expression, whose loosest operator is `or`."""
        term = self.both()
        while self.take("or", "|"):
            other = self.both()
            term = self.made(fn.maximum(self.logical(term), self.logical(other)), term, other, condition=True)
        return term

    def both(self) -> Term:
        """Reads comparisons joined by `and`."""
        term = self.comparison()
        while self.take("and", "&"):
            other = self.comparison()
            term = self.made(fn.minimum(self.logical(term), self.logical(other)), term, other, condition=True)
        return term

    def comparison(self) -> Term:
        """Reads a sum, or a chain of comparisons such as 0 < x <= 1, with any `not` before it."""
        negations = 0
        while "not" not in self.scope.names and self.take("not"):
            negations += 1
        sides, tests = [self.sum()], []
        while sign := self.take(*_COMPARISONS):
            sides.append(self.sum())
            tests.append(_COMPARISONS[sign](self.numeric(sides[-2]), self.numeric(sides[-1])))
        term = self.made(sympy.Mul(*tests), *sides, condition=True) if tests else sides[0]
        if negations:
            truth = self.logical(term)
            term = self.made(1 - truth if negations % 2 else truth, term, condition=True)
        return term

    def sum(self) -> Term:
        terms, signs = [self.product()], ["+"]
        while sign := self.take("+", "-"):
            terms.append(self.product())
            signs.append(sign)
        if len(terms) == 1:
            return terms[0]
        return self.made(sympy.Add(*(self.numeric(t) * (1 if s == "+" else -1) for t, s in zip(terms, signs))), *terms)

    def product(self) -> Term:
        terms, factors = [self.signed()], []
        while sign := self.take("*", "/"):
            terms.append(self.signed())
            factor = self.numeric(terms[-1])
            if sign == "/" and factor == 0:
                raise self.refuse("there is a division by zero; correct the divisor")
            factors.append(factor if sign == "*" else 1 / factor)
        if not factors:
            return terms[0]
        factors.insert(0, self.numeric(terms[0]))
        numbers = sympy.Mul(*(factor for factor in factors if factor.is_Number))
        return self.made(fn.times(numbers, sympy.Mul(*(f for f in factors if not f.is_Number))), *terms)

    def signed(self) -> Term:
        """Reads an atom or a power, with any signs before it."""
        self.nesting += 1
        self.check_depth(self.nesting)
        if sign := self.take("-", "+"):
            inner = self.signed()
            term = self.made(self.numeric(inner) * (1 if sign == "+" else -1), inner, deeper=0)
        else:
            term = self.atom()
            while self.scope.entry and self.take("."):
                term = self.scope.entry(self, term)
            if self.take("^", "**"):
                exponent = self.signed()
                term = self.made(self.power(self.numeric(term), self.numeric(exponent)), term, exponent)
        self.nesting -= 1
        return term

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if exponent.is_Number and abs(exponent) > limits.CONSTANT_POWER:
            raise self.refuse(f"a constant power is beyond the limit of {limits.CONSTANT_POWER:,}; lower it")
        if base == 0 and exponent.is_Number and exponent < 0:
            raise self.refuse("there is a division by zero; correct the power")
        if base.is_Rational and exponent.is_Integer:
            return sympy.Rational(Fraction(base.p, base.q) ** int(exponent))
        return fn.raise_to(base, exponent)

    def atom(self) -> Term:
        """Reads a number, a name, a call, or an expression in brackets."""
        token = self.ahead[-1]
        if self.take("("):
            term = self.either()
            self.close(")")
            return term
        if re.match(r"\.?[0-9]", token):
            return Term(self.number(float(self.ahead.pop())))
        if re.fullmatch(NAME, token) or token in self.scope.forms:
            return self.named(self.ahead.pop())
        if token == "|":
            mend = "write abs(x), or norm(x)" if "norm" in self.scope.callables else "write abs(x)"
            raise self.refuse(f"bars do not mean an absolute value; {mend}")
        if not token:
            raise self.refuse("a value is missing; complete it")
        raise self.refuse(f"'{token}' is out of place; {mends.for_value(token)}")

    def _refuse_delay(self, name: str) -> None:
        """Refuses a state at another time than t, as in X(t - 1), X[t - 1] or X_{t - 1}."""
        state = name if name in self.scope.names else name.removesuffix("_")
        following = self.ahead[:-4:-1]
        if state not in self.scope.timed or following == ["(", "t", ")"]:
            return
        if following[:2] in (["(", "t"], ["[", "t"], ["{", "t"]):
            raise self.refuse(f"'{state}' is taken at another time; rtm has no delays, so write {state} alone")

    def named(self, name: str) -> Term:
        """Reads what a name stands for, with its arguments or subscript. The name itself is consumed already."""
        callables = {**_CALLABLES, **self.scope.callables}
        self._refuse_delay(name)
        if name in self.scope.names:
            if name in self.scope.timed and self.ahead[:-4:-1] == ["(", "t", ")"]:
                del self.ahead[-3:]
            return self.scope.names[name]
        if name in self.scope.forms:
            return self.scope.forms[name](self)
        if name in self.scope.barred:
            raise self.refuse(f"'{name}' cannot be used here; {self.scope.barred[name]}")
        if name in ("pi", "π"):
            return Term(self.number(math.pi))
        if name not in callables:
            raise self._unknown(name, callables)
        return self._call(name, *callables[name])

    def _unknown(self, name: str, callables: Callables) -> BadInput:
        if name in mends.EXPECTATIONS and self.scope.timed and self.ahead[-1] in ("(", "["):
            return self.refuse(
                f"'{name}' needs the solution's law, as in a McKean-Vlasov equation; approximate that by "
                "particles: add index: {i: 1..N} and particles: true, and write mean(j, X[j]) for E[X]"
            )
        if self.ahead[-1] == "(":
            known = [*callables, *self.scope.forms]
            mend = self.scope.function_mend(name, known)
            return self.refuse(f"unknown function '{excerpt(name)}'; {mend}")
        mend = nearest(name, [*self.scope.names, *self.scope.forms]) if self.scope.names else "write a number"
        mend = self.scope.mend(name) if self.scope.mend else mends.FOR_NAMES.get(name.lower(), mend)
        return self.refuse(f"unknown name '{excerpt(name)}'; {mend}")

    def _call(self, name: str, arity: int | None, make: Callable[..., sympy.Expr]) -> Term:
        """Reads the arguments after a function's name, and applies it. An `arity` of None means two or more."""
        if not self.take("("):
            raise self.refuse(f"'{name}' is a function; write {name}(...), or declare it under params")
        arguments = [self.either()]
        while self.take(","):
            arguments.append(self.either())
        self.close(")")
        is_right_count = len(arguments) == arity if arity else len(arguments) >= 2
        if not is_right_count:
            mend = self.scope.usage.get(name, "decimals need a point")
            raise self.refuse(f"{name} takes {arity or 'two or more'} argument(s), not {len(arguments)}; {mend}")
        self.check_depth(len(arguments))
        values = [self.logical(a) if (name, i) == ("where", 0) else self.numeric(a) for i, a in enumerate(arguments)]
        return self.made(make(*values), *arguments, deeper=max(1, len(arguments) - 1) if arity is None else 1)
