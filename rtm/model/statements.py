"""`equations`, turned into the fields that they stand for.

A statement is an equation, `dX = a*X dt + b*X dW`; a start value, `X(0) = 1`; a parameter's value, `a = 2`; or the span
of time, `t from 0 to 2`. Those are what `rtm check` prints.
"""

import logging
import re
from collections.abc import Collection, Mapping
from typing import Any

import sympy

from rtm.expression.fields import name_of, overlaid, parameter, text_of
from rtm.expression.parser import NAME, joined, tokens
from rtm.expression.symbolic import as_text
from rtm.expression.text import as_typed
from rtm.faults import BadInput, excerpt
from rtm.model.differentials import TypedEquation, Words, split
from rtm.model.noise_names import BROWNIAN_LETTERS, plain_spelling, why_not_brownian

log = logging.getLogger("rtm")

_ELEMENT = rf"{NAME}(?:\[[^\]]*\])?"
_NEXT_STATEMENT = re.compile(rf"(?<=[\w)\]])\s+(?=d{_ELEMENT}\s*=[^=]|t from )")  # where YAML has folded lines into one
_CIRCLES = re.compile(r"[◦○°⚬]|\\circ\b")  # what a PDF or LaTeX gives for ∘
# dW_{1,t}, dW_{1t}, dW_{t,1}, dW_{1} and dW_{S,t}
_SUBSCRIPTED = re.compile(r"\b(d[WwBZ])_\{\s*(?:t\s*,\s*)?(\d+(?=t?\W)|\w+(?<!_t)(?=\W))(?:\s*,\s*t|t)?\s*\}")
# dW_t^1, dW^{1}_t and dW^{(1)}
_SUPERSCRIPTED = re.compile(r"\b(d[WwBZ])(?:_t)?\^(?:(\d+)|\((\d+)\)|\{(\d+)\}|\{\((\d+)\)\})(?:_t)?")
_FIRST_NOISE = re.compile(r"\bd[WwBZ]_?1(?!\d)")


def equation_text(equation: sympy.Equality, where: str) -> str:
    return f"{as_text(equation.lhs, where)} = {as_text(equation.rhs, where)}"


def _without_typesetting(lines: list[str]) -> list[str]:
    """The lines with one sign for Stratonovich's circle, X_{t} as X_t, and dW_{1,t} and dW_t^1 as dW1."""

    def lowered(found: re.Match[str]) -> str:
        label = found[found.lastindex or 0]
        return found[1] + label if label.isdecimal() else f"{found[1]}_{label}"

    lines = [_SUBSCRIPTED.sub(lowered, _CIRCLES.sub("∘", line).replace("_{t}", "_t")) for line in lines]
    numbered = [_SUPERSCRIPTED.sub(lowered, line) for line in lines]
    return numbered if any(map(_FIRST_NOISE.search, numbered)) else lines  # with no first noise, dW^2 may be a square


def _statements(given: Any, where: str) -> list[Words]:
    """The words of each statement in the field `equations`, however they are spread over its lines."""
    lines = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, Mapping):
            raise BadInput(f"{where}: expected a list of equations, each on a line such as '- dX = -X dt + 0.1*X dW'")
        if isinstance(item, sympy.Equality):
            item = equation_text(item, where)
        lines += as_typed(item).splitlines() if isinstance(item, str) else [text_of(item, where)]
    lines = _without_typesetting(lines)
    found: list[Words] = []
    for line in lines:
        uncommented = line.partition("#")[0]
        has_several = len(re.findall(r"(?<![<>=!])=(?!=)|t from ", line)) > 1
        pieces = _NEXT_STATEMENT.split(uncommented) if has_several else [uncommented]
        for words in filter(None, map(tokens, pieces)):
            if found and "=" not in words and words[:2] != ["t", "from"]:
                found[-1] += words  # an equation that runs over several lines
            else:
                found.append(words)
    return [part for words in found for part in split(words, ",", ";") if part]


def _without_time_labels(words: Words, declared: Collection[str], states: Collection[str]) -> Words:
    """The words with X_t as X, with dW_t and dW(t) as dW, and with `d W` as dW. Declared names stay as they are."""
    out: Words = []
    for word in words:
        if out[-1:] == ["d"] and "d" not in declared and re.fullmatch(NAME, word):
            word = out.pop() + word
        is_own_name = word in declared or word[1:] in states  # as X_t and dX_t are, beside a state X_t
        is_process = word[:-2] in states or word[0] == "d"
        if word.endswith("_t") and is_process and not is_own_name:
            word = word[:-2]
        out.append(word)
        if len(out) > 3 and out[-3:] == ["(", "t", ")"]:
            name = out[-4]
            if re.fullmatch(f"d{NAME}", name) and name not in declared:
                del out[-3:]
    return out


def _names(fields: Mapping[str, Any], key: str) -> list[str]:
    """The names that the field `key` declares, without their subscripts."""
    given = fields.get(key)
    return [name_of(name).partition("[")[0] for name in given] if isinstance(given, Mapping) else []


def taken_apart(fields: Mapping[str, Any], where: str, older: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The same model without `equations`. `older` is the model that these fields change, whose values give way."""
    where = f"{where}, equations"
    out = {key: value for key, value in fields.items() if key != "equations"}
    if clash := [key for key in ("drift", "diffusion") if fields.get(key)]:
        raise BadInput(f"{where}: they take the place of '{clash[0]}'; keep one or the other")
    equations, values = _equations_and_values(_statements(fields["equations"], where), _names(out, "state"), where)
    out = _with_values(out, values, older, where)
    states = _names(out, "state")
    declared = {*states, *(name for key in ("params", "define", "inputs", "index") for name in _names(out, key))}
    drift: dict[str, str] = {}
    diffusion: dict[str, Any] = {}
    circles: set[bool] = set()  # whether each noise came after a ∘
    spellings: dict[str, str] = {}
    for words in equations:
        equation = TypedEquation(words, declared, where)
        state, terms = equation.solved(*(_without_time_labels(side, declared, states) for side in split(words, "=")))
        _check_state(equation, state, states, drift)
        drift[state] = terms.pop("t", "0")
        circles |= equation.circles
        for noise in terms:
            _check_noise(equation, noise, out)
        if terms:
            diffusion[state] = _spelt_alike(equation, terms, spellings)
    has_no_drift = set(drift.values()) == {"0"}
    clocks = {noise for row in diffusion.values() for noise in row} & {"T", "s", "τ", "tau"}
    if has_no_drift and clocks:
        raise BadInput(f"{where}: d{min(clocks)} would be a noise, since the time is always t; write dt, or dW")
    if True in circles and str(out.get("calculus") or "").lower() != "stratonovich":
        if False in circles or out.get("calculus"):
            raise BadInput(
                f"{where}: Itô's and Stratonovich's integrals are mixed; put a ∘ before every noise, or none"
            )
        out["calculus"] = "stratonovich"
    elif circles == {False} and older and older["calculus"] == out.get("calculus") == "stratonovich":
        log.warning(
            "%s: they have no ∘, but are read in Stratonovich's sense, as those that they replace were; for Itô's, "
            "set calculus to ito",
            where,
        )
    return out | {"drift": drift, "diffusion": diffusion or None}


def _equations_and_values(
    statements: list[Words], states: Collection[str], where: str
) -> tuple[list[Words], dict[tuple[str, ...], Any]]:
    """The equations; and the values, each under the keys that would otherwise give it."""
    equations = []
    values: dict[tuple[str, ...], Any] = {}
    lefts = [split(words, "=")[0] for words in statements]
    key: tuple[str, ...]
    value: Any
    for words in statements:
        left, *rights = split(words, "=")
        if words[:4] == ["t", "from", "0", "to"]:
            key, value = ("T",), joined(words[4:])
        elif len(rights) != 1 or not (left and rights[0]):
            mend = "write a decimal with a point" if words[0][0].isdigit() else "write dX = ... dt + ... dW"
            raise BadInput(f"{where}: '{excerpt(joined(words))}' is not one equation; {mend}")
        elif left[-3:] == ["(", "0", ")"]:
            key, value = ("state", "".join(left[:-3])), joined(rights[0])
        elif _is_a_value(left, rights[0], lefts, states):
            key, value = ("params", left[0]), _parameter_text(rights[0])
        else:
            equations.append(words)
            continue
        if values.setdefault(key, value) != value:
            raise BadInput(f"{where}: {key[-1]} is given two values; keep one")
    return equations, values


def _parameter_text(words: Words) -> str | list[str]:
    """The text of a parameter's value, or of each value if they are a list in [brackets]."""
    if words[0] == "[":
        return [joined(item) for item in split(words[1:-1], ",")]
    return joined(words)


def _is_a_value(left: Words, right: Words, lefts: list[Words], states: Collection[str]) -> bool:
    """Whether a statement gives a parameter's value, as `a = 2` does. `lefts` has the left sides of all statements.

    `dx = 2` beside a state x does so only if x has another equation.
    """
    if len(left) > 1 or left[0] in states or any(re.fullmatch(r"dt|d[WwBZ]\w*", word) for word in right):
        return False
    after_d = {left[0][1:], left[0][1:].removesuffix("_t")} if left[0][0] == "d" else set()
    if any(name in states or [name, "(", "0", ")"] in lefts for name in after_d):
        return lefts.count(left) > 1 and bool(re.fullmatch(r"(?!0$)[-+\[\],.\deE]+", "".join(right)))
    return True


def _with_values(
    fields: dict[str, Any], values: Mapping[tuple[str, ...], Any], older: Mapping[str, Any] | None, where: str
) -> dict[str, Any]:
    """The fields, with the values that the statements give.

    A field that has another value is refused. If the fields change an `older` model, a value that they inherit from it
    gives way instead, and one that they set stays.
    """

    def plain(key: tuple[str, ...], value: Any) -> Any:
        """The value in a form in which two spellings of it are equal."""
        here = f"{where}, {key[-1]}"
        if value is None:
            return None
        return tokens(text_of(value, here)) if key[0] == "state" else parameter(value, here)

    def held(source: Mapping[str, Any], key: tuple[str, ...]) -> Any:
        """The value that `source` has under a key such as ('T',) or ('params', 'a'), or None."""
        field = source.get(key[0])
        if len(key) > 1 and isinstance(field, Mapping):
            return {name_of(name): each for name, each in field.items()}.get(key[1])
        return field

    for key, value in values.items():
        if key[0] == "params" and isinstance(value, str) and set(tokens(value)) & {*_names(fields, "state"), "t"}:
            raise BadInput(f"{where}: '{key[1]} = {excerpt(value)}' is not a number; move it under 'define'")
        given = plain(key, held(fields, key))
        if given is None or (older is not None and given == plain(key, held(older, key))):
            fields = overlaid(fields, {key[0]: {key[1]: value} if key[1:] else value})
        elif older is None and given != plain(key, value):
            raise BadInput(f"{where}: {key[-1]} has another value under '{key[0]}'; keep one")
    return fields


def _check_state(equation: TypedEquation, state: str, states: Collection[str], done: Collection[str]) -> None:
    """Refuses an equation for a state that is among those `done`, or that has no start value."""
    if state in done:
        raise equation.refuse(f"{state} has an equation already; keep one")
    if state.partition("[")[0] not in states:
        raise equation.refuse(f"{state} has no start value; add it under 'state', as in {{{state}: 1}}")


def _check_noise(equation: TypedEquation, noise: str, fields: Mapping[str, Any]) -> None:
    """Refuses a differential whose name says that it is something other than one Brownian motion."""
    name = noise.partition("[")[0]
    if name in _names(fields, "state"):
        raise equation.refuse(f"d{name} is another state's differential; write out what it equals")
    if reason := why_not_brownian(name, [*_names(fields, "params"), *_names(fields, "define")]):
        raise equation.refuse(f"d{name} {reason}; if it is Brownian, give it a name such as dW or dW2")
    for index in _names(fields, "index"):
        if name == noise and plain_spelling(name) in (letter + index for letter in BROWNIAN_LETTERS):
            raise equation.refuse(
                f"d{name} would be one noise for all {index}; write d{name[0]}[{index}] for one each, or d{name[0]} "
                "for one that they share"
            )


def _spelt_alike(equation: TypedEquation, terms: Mapping[str, str], spellings: dict[str, str]) -> dict[str, str]:
    """The coefficient of each noise, under the name by which the noise first appeared.

    `spellings` maps the plain spelling of each noise so far to that name, and is added to.
    """
    merged: dict[str, str] = {}
    for typed, coefficient in terms.items():
        plain = plain_spelling(typed)
        in_other_case = spellings.get(plain[0].swapcase() + plain[1:])
        if in_other_case and plain[0] in BROWNIAN_LETTERS:
            raise equation.refuse(
                f"d{in_other_case} and d{typed} differ only in case; spell them alike if they are one noise, and "
                "number them if they are two"
            )
        name = spellings.setdefault(plain, typed)
        if name != typed:
            log.warning(
                "%s: d%s and d%s are read as one noise; if they are two, number them apart", equation.where, name, typed
            )
        merged[name] = f"({merged[name]}) + ({coefficient})" if name in merged else coefficient
    return merged
