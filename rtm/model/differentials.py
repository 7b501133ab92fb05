"""One equation, typed as in a paper, taken apart into the coefficient of each differential."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise

from rtm.expression import limits
from rtm.expression.parser import NAME, joined
from rtm.faults import BadInput, excerpt
from rtm.model.noise_names import NO_FRACTIONAL_NOISE

_LIKE_A_NOISE = re.compile(r"t|[WwBbZ]\w*|[^\W\d]\d*(_\w+)?")  # after its d. Other words are likely misspelt names
_OPENING = "(", "[", "{"
_DEPTH_CHANGE = dict.fromkeys(_OPENING, 1) | dict.fromkeys(")]}", -1)
_CIRCLE = "∘"
Words = list[str]


def _outer(words: Words) -> Iterator[tuple[int, str]]:
    """The place and text of each word that is inside no bracket, and of the outermost brackets themselves."""
    depth = 0
    for place, word in enumerate(words):
        depth += _DEPTH_CHANGE.get(word, 0)
        outer_depth = depth - 1 if word in _OPENING else depth
        if outer_depth <= 0:
            yield place, word


def split(words: Words, *marks: str) -> list[Words]:
    """The runs of words between these marks. A mark inside brackets does not count."""
    cuts = [-1, *(place for place, word in _outer(words) if word in marks), len(words)]
    return [words[start + 1 : end] for start, end in pairwise(cuts)]


def _ends_a_value(word: str) -> bool:
    """Whether an operand may end with this word, so that a sign after it is a binary one."""
    return bool(re.search(r"[\w.)\]}|]$", word))


def _summands(words: Words) -> list[Words]:
    """The terms of a sum, each with its sign."""
    signs = [place for place, word in _outer(words) if word in "+-" and place and _ends_a_value(words[place - 1])]
    return [words[start:end] for start, end in pairwise([0, *signs, len(words)])]


def _times_dt(term: Words) -> Words:
    return term[:-2] if term[-2:] == ["/", "dt"] else [*term, "*", "dt"]


class TypedEquation:
    """One equation. `declared` names are never differentials, unless they follow a value with no sign between."""

    def __init__(self, words: Words, declared: Collection[str], where: str) -> None:
        self.text = joined(words).replace("=", " = ", 1)
        self.declared = declared
        self.where = where
        self.circles: set[bool] = set()  # whether each differential other than dt came after a ∘
        if sum(_DEPTH_CHANGE.get(word, 0) for word in words):
            raise self.refuse("the brackets do not match; close each one")

    def refuse(self, problem: str) -> BadInput:
        return BadInput(f"{self.where}: in '{excerpt(self.text)}', {problem}")

    def is_differential(self, words: Words, place: int, on_the_left: bool = False) -> bool:
        """Whether the word at this place is a differential, as dt and dW are, and not a name that starts with d."""
        word = words[place]
        if not re.fullmatch(f"d{NAME}", word):
            return False
        previous = words[place - 1] if place > 0 else ""
        follows_a_value = _ends_a_value(previous) and previous not in ("and", "or", "not")
        if follows_a_value or previous == _CIRCLE:
            return True
        if word in self.declared:
            return False
        return on_the_left or bool(_LIKE_A_NOISE.fullmatch(word[1:]))

    def terms(self, words: Words, depth: int = 0, is_circled: bool = False) -> dict[str, Words]:
        """The coefficient of each differential in a sum. `is_circled` says that a ∘ stands before the whole sum."""
        if depth > limits.NESTING:
            raise self.refuse(f"nesting is deeper than the limit of {limits.NESTING}; flatten it")
        found: dict[str, Words] = {}
        for term in _summands(words):
            for name, coefficient in self.term(term, depth, is_circled).items():
                if coefficient[0] == "+":
                    coefficient = coefficient[1:]
                if name in found:
                    sign = [] if coefficient[0] == "-" else ["+"]
                    coefficient = [*found[name], *sign, *coefficient]
                found[name] = coefficient
        return found

    def term(self, words: Words, depth: int, is_circled: bool = False, on_the_left: bool = False) -> dict[str, Words]:
        """The coefficient of each differential in a product, one factor of which is a differential or a sum of them."""
        before, factor, after = self._around_the_differential(words, on_the_left)
        before, has_circle = self._without_circles(before)
        is_circled = is_circled or has_circle
        self._check_product(words, before, factor, after)
        if before[-1:] == ["*"]:
            before = before[:-1]
        has_value = bool(before) and _ends_a_value(before[-1])
        if factor[0] in _OPENING:
            times = ["*"] if has_value else []
            inner = self.terms(factor[1:-1], depth + 1, is_circled)
            return {name: [*before, *times, "(", *each, ")", *after] for name, each in inner.items()}
        name = "".join(factor)[1:]
        if name != "t" and (is_circled or not on_the_left):
            self.circles.add(is_circled)
        if has_value:
            return {name: [*before, *after]}
        if after[:1] == ["*"]:
            return {name: [*before, *after[1:]]}
        return {name: [*before, "1", *after]}

    def _around_the_differential(self, words: Words, on_the_left: bool) -> tuple[Words, Words, Words]:
        """A product in three parts. The middle one is its differential, or the bracket that holds its differentials."""
        places = [place for place in range(len(words)) if self.is_differential(words, place, on_the_left)]
        if not places:
            raise self.refuse(
                f"the term '{excerpt(joined(words))}' has no dt or dW; add one, or put brackets round all that it "
                "multiplies, as in (a - b*X) dt"
            )
        outer = [place for place, _ in _outer(words)]
        start = max(place for place in outer if place <= places[0])
        later = [place for place in outer if place > start]
        if words[start] in _OPENING:
            end = later[0] + 1
        elif words[start + 1 : start + 2] == ["["]:
            end = later[1] + 1
        else:
            end = start + 1
        if places[-1] >= end:
            raise self._not_a_product(words)
        return words[:start], words[start:end], words[end:]

    def _without_circles(self, factors: Words) -> tuple[Words, bool]:
        """The factors with * in place of each ∘ between them, and whether there was one. An undeclared o is a ∘."""
        circles = {_CIRCLE} if "o" in self.declared else {_CIRCLE, "o"}
        places = {place for place, word in _outer(factors) if word in circles}
        plain: Words = []
        for place, word in enumerate(factors):
            if place not in places:
                plain.append(word)
            elif plain and _ends_a_value(plain[-1]) and factors[place + 1 : place + 2] != ["*"]:
                plain.append("*")
        return plain, bool(places)

    def _check_product(self, term: Words, before: Words, factor: Words, after: Words) -> None:
        """Refuses a term in which the differential is a divisor, an exponent, a base or a function's argument."""
        is_bracket = factor[0] in _OPENING
        if not is_bracket and factor[0] != "dt" and after[:1] == ["^"]:
            raise self.refuse(
                f"{factor[0]} has a superscript. If that is a label, write it as in {factor[0]}_2; if it is a Hurst "
                f"index, {NO_FRACTIONAL_NOISE}"
            )
        operator = next((word for word in reversed(before) if word not in ("+", "-")), "*")
        is_argument = is_bracket and before and re.fullmatch(NAME, before[-1]) and before[-1] not in self.declared
        is_multiplied_after = after[:1] in ([], ["*"], ["/"])
        if operator in ("/", "^", "**") or not is_multiplied_after or is_argument:
            raise self._not_a_product(term)

    def _not_a_product(self, term: Words) -> BadInput:
        return self.refuse(
            f"the term '{excerpt(joined(term))}' is not one coefficient times one differential; write each as in "
            "a*X dt or b*X dW, with + between them and * for every product"
        )

    def solved(self, left: Words, right: Words) -> tuple[str, dict[str, str]]:
        """The state, and the coefficient of each differential. The left may be dX, C*dX, dX/X or dX/dt."""
        per_time = left[-2:] == ["/", "dt"]
        left = left[:-2] if per_time else left
        is_lone_name = len(left) == 1 or left[1:2] == ["["]
        if is_lone_name:  # then it is a differential, even if the same name is declared
            self.declared = set(self.declared) - set(left[:1])
        places = [place for place in range(len(left)) if self.is_differential(left, place, True)]
        is_sum = any(word in "+-" for place, word in _outer(left) if place)
        if len(places) != 1 or is_sum:
            mend = "write dX = ... dt + ... dW"
            if len(places) > 1:
                mend += ", and a correlation under 'correlation'"
            raise self.refuse(f"the left side is not the differential of one state; {mend}")
        ((state, factor),) = self.term(left, 0, on_the_left=True).items()
        if per_time and "dt" in right and "dt" not in self.declared:  # white noise, as dW/dt
            right = [word for term in _summands(right) for word in _times_dt(term)]
            per_time = False
        terms = {"t": right} if per_time or right == ["0"] else self.terms(right)
        texts = {name: _bare(words) for name, words in terms.items()}
        if factor == ["1"]:
            return state, texts
        return state, {name: f"({text})/({joined(factor)})" for name, text in texts.items()}


def _bare(words: Words) -> str:
    """The words as text, without round brackets that enclose them all."""
    is_bracketed = [place for place, _ in _outer(words)] == [0, len(words) - 1] and words[0] == "("
    return joined(words[1:-1] if is_bracketed else words)
