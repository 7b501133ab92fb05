"""From the checked fields of a scheme file to a Formula: each text is parsed, and each value's kind is found."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy

from rtm.expression import limits
from rtm.expression.fields import in_order
from rtm.expression.parser import Scope, Term, parse, tokens
from rtm.faults import BadInput, excerpt, suggestion
from rtm.model.equation import symbols
from rtm.scheme import words
from rtm.scheme.formula import Formula, Stage
from rtm.scheme.model_names import ModelNames, without_entry_names
from rtm.scheme.words import Kind, Kinds, Misuse

log = logging.getLogger("rtm")

_ADVICE_FOR_NAME = {
    "e": "write exp(1)",
    "dw": "write dw, inside sum(...), or use noise(t, x)",
    "δw": "write dw, inside sum(...), or use noise(t, x)",
    "x": "the state is x",
}
_USAGE = {word.label: f"write a time and a state, as in {word.label}(t, x)" for word in words.COEFFICIENTS}
_USAGE["drift_integral"] = "it is over the whole step, so write a state alone, as in drift_integral(x)"
_BARRED = dict.fromkeys(("takagi", "weierstrass"), "a signal belongs in the model")


def _or_of_the_model(advice: str, name: str) -> str:
    """The advice on an unknown name, followed by that for the case that it is the model's."""
    stop = "" if advice.endswith("?") else "."
    return f"{advice}{stop} If it is the model's, add it to `uses`, as in uses: [{name}]"


def _function_advice(name: str, known: list[str]) -> str:
    return _or_of_the_model(suggestion(name, known) or "docs/schemes.md lists the words", name)


class SchemeReader:
    """Parses a scheme's normalised fields into a Formula. `where` is how messages name the scheme."""

    def __init__(self, fields: Mapping[str, Any], where: str) -> None:
        self.fields, self.where = fields, where
        self.params = fields.get("params", {})
        self.texts = fields.get("stages", {})
        for key, names in ("params", self.params), ("stages", self.texts):
            for name in names:
                if name in words.RESERVED:
                    raise BadInput(f"{where}, {key}.{name}: '{name}' is a word of the notation; choose another name")
        for name in self.params.keys() & self.texts.keys():
            raise BadInput(f"{where}: '{name}' is both a parameter and a stage; rename one")
        self.of_model = ModelNames(fields, where)
        self.constants = symbols("c", len(self.params))
        self.kinds: dict[sympy.Symbol, Kind] = {}  # of the stages read so far
        self.names = {name: Term(symbol) for name, symbol in words.VALUES.items() if symbol != words.DT}
        self.names |= {symbol.name: Term(symbol) for symbol in words.SOURCES}
        self.names |= {name: Term(symbol) for name, symbol in zip(self.params, self.constants)}
        self.stages: dict[str, Stage] = {}
        self.size = 0

    def formula(self) -> Formula:
        mend = "break it, or write it as one stage that names itself, which is then implicit"
        plain = {name: without_entry_names(text) for name, text in self.texts.items()}
        for name in in_order(plain, f"{self.where}, stages", mend, but_self=True):
            self._stage(name)
        next_state = self._state("next")
        self.names["dt"] = Term(words.DT)
        inside = self._state("inside") if "inside" in self.fields else None
        used = next_state.free_symbols | (inside.free_symbols if inside else set())
        for stage in reversed(self.stages.values()):
            if stage.symbol in used:
                used |= stage.expression.free_symbols
        self._note_unused(used)
        stages = tuple(stage for stage in self.stages.values() if stage.symbol in used)
        return Formula(self.constants, stages, next_state, inside, tuple(self.of_model.names.values()), self.where)

    def _refusal(self, key: str, text: str, problem: object) -> BadInput:
        return BadInput(f"{self.where}, {key}: in '{excerpt(text)}', {problem}")

    def _advice(self, name: str) -> str:
        """What to tell the user about a name that is not defined."""
        known = [*self.names, *self.texts, *self.of_model.used, *words.FUNCTIONS]
        usual = _ADVICE_FOR_NAME.get(name.lower()) or suggestion(name, known) or "declare it under params or stages"
        return _or_of_the_model(usual, name)

    def _parsed(self, key: str, text: str, conditions: bool = False) -> tuple[Term, Kind]:
        """Parse the text of the field `key`, and find its kind. With `conditions`, it may be a comparison."""
        kind = Kinds(self.kinds)

        def checked(word: Any) -> Callable[..., sympy.Expr]:
            def call(*arguments: sympy.Expr) -> sympy.Expr:
                node = word(*arguments)
                kind(node)  # raises Misuse if an argument is of the wrong kind
                return node

            return call

        callables = {name: (min(word.nargs), checked(word)) for name, word in words.FUNCTIONS.items()}
        barred = _BARRED | {"dt": "the step is h, and dt belongs under 'inside'"}
        forms, entry = self.of_model.syntax(checked)
        scope = Scope(
            self.names, barred, callables, self._advice, _USAGE, forms, entry=entry, function_mend=_function_advice
        )
        try:
            term = parse(text, scope, f"{self.where}, {key}", conditions)
        except Misuse as misuse:
            raise self._refusal(key, text, misuse) from None
        self.size += len(tokens(text))
        if self.size > limits.OPERATIONS:
            raise BadInput(f"{self.where}: more than the limit of {limits.OPERATIONS:,} operations; simplify it")
        return term, kind(term.expression)

    def _stage(self, name: str) -> None:
        """Parse one stage and record it. The other stages that it uses must have been read."""
        key = f"stages.{name}"
        text = self.texts[name]
        symbol = sympy.Symbol(f"stage{len(self.stages)}")
        names_itself = name in tokens(without_entry_names(text))
        if names_itself:  # it is a vector, unless its own text makes it a number
            is_vector = self._has_vector(key, text, name, symbol)
            self._declare(name, Term(symbol), Kind(is_vector=is_vector))
        term, kind = self._parsed(key, text, conditions=not names_itself)
        if names_itself:
            self._check_implicit(key, text, term.expression, symbol, kind)
        self._declare(name, replace(term, expression=symbol), kind)
        self.stages[name] = Stage(symbol, term.expression, kind)

    def _declare(self, name: str, term: Term, kind: Kind) -> None:
        """Let the texts that are parsed from now on use this stage. The term's expression is the stage's symbol."""
        self.names[name] = term
        self.kinds[term.expression] = kind

    def _has_vector(self, key: str, text: str, name: str, symbol: sympy.Symbol) -> bool:
        """Is an implicit stage a vector? It is unless its text, with the stage as a number, gives a number."""
        self._declare(name, Term(symbol), Kind())
        try:
            return self._parsed(key, text)[1].is_vector
        except BadInput:
            return True

    def _check_implicit(self, key: str, text: str, expression: sympy.Expr, symbol: sympy.Symbol, kind: Kind) -> None:
        if any(each.has(symbol) for each in expression.atoms(words.previous)):
            raise self._refusal(
                key,
                text,
                "previous(...) holds the stage that is solved for, which has no value before the first step; "
                "use previous(x), or previous of a stage that does not name itself",
            )
        if kind.is_vector != self.kinds[symbol].is_vector:
            raise self._refusal(key, text, "the stage is used as a vector, but comes out as a number; add x to it")
        if any(call.args[0].has(symbol) for call in expression.atoms(*words.AT_A_POINT)):
            raise self._refusal(key, text, "a time depends on the stage that is solved for; use x there")
        if kind.per_noise and any(each.has(symbol) for each in expression.atoms(words.total)):
            raise self._refusal(key, text, "the stage is both inside and outside sum; put each dw and diffusion inside")

    def _state(self, key: str) -> sympy.Expr:
        """Parse `next` or `inside`, which must be one vector for all the noises."""
        text = self.fields[key]
        term, kind = self._parsed(key, text)
        if kind.per_noise:
            raise self._refusal(
                key,
                text,
                f"{self._per_noise_source(term.expression)} has a value for each noise, and stands outside sum; "
                "write sum(...) round it, as in sum(diffusion(t, x)*dw), which is noise(t, x)",
            )
        if not kind.is_vector:
            mend = "give it by entries, as in {q: ..., p: ...}" if self.of_model.names else "begin with x + ..."
            raise self._refusal(key, text, f"the result is a number where the new state belongs; {mend}")
        return term.expression

    def _per_noise_source(self, node: sympy.Expr) -> str:
        """The word or stage through which an expression comes to have a value for each noise."""
        kind = Kinds(self.kinds)
        while loose := [argument for argument in node.args if kind(argument).per_noise]:
            node = loose[0]
        names = {stage.symbol: f"the stage '{name}'" for name, stage in self.stages.items()}
        return names.get(node, f"'{node}'" if node.is_Symbol else "'diffusion'")

    def _note_unused(self, used: set[sympy.Symbol]) -> None:
        """Warn of each parameter and stage that the step does not use; refuse one that is swept."""
        for (name, value), symbol in zip(self.params.items(), self.constants):
            if symbol not in used and isinstance(value, list):
                raise BadInput(f"{self.where}, params.{name}: it is swept, but the step does not use it; use it")
        for key, names in ("params", self.params), ("stages", self.stages):
            for name in (name for name in names if self.names[name].expression not in used):
                log.warning("%s, %s.%s: the step does not use it", self.where, key, name)
