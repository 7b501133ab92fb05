"""The names that a model declares, and what each stands for in its expressions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import sympy

from rtm.expression import functions as fn
from rtm.expression import limits
from rtm.expression.fields import in_order
from rtm.expression.indexing import INDEX, Rows, element, indices, moved, packed, rewritten, row_count, separated
from rtm.expression.parser import Callables, Parser, Scope, Term, parse, tokens
from rtm.faults import BadInput, caused_by, nearest
from rtm.model.equation import TIME, symbols
from rtm.model.index import PERIODIC, REFLECT, End, Index, range_of, rows_by_first_use, stem
from rtm.model.keys import noise_keys, used_names
from rtm.model.quantities import RUNNING_WORDS
from rtm.model.quantity_keys import event_texts

Law = Literal["normal", "uniform"]
_RANDOM = "it is random, which only a start value may be; make it a state with no drift"
_OBSERVED = (
    "an observable is kept beside the equation, and cannot act on it; make it a state, as in dA = V dt for an "
    "integral, or let an event set a state"
)
_RUNNING = dict.fromkeys(RUNNING_WORDS, "it looks along the whole path, so name it under the model's 'observe'")


class Allowed(NamedTuple):
    """The symbols that an expression may hold, and why no others."""

    symbols: frozenset[sympy.Symbol]
    reason: str = ""

    def plus(self, more: Iterable[sympy.Symbol]) -> "Allowed":
        return self._replace(symbols=self.symbols | set(more))

    def for_key(self, key: str) -> "Allowed":
        """The same symbols, and the index too if the key has a subscript, as u[i] has."""
        return self.plus([INDEX]) if "[" in key else self


class Vocabulary:
    """A model's declared names, each with its symbol or its parsed definition; and the parsing of text that uses them.

    `states` and `noises` are keyed as in the file, so that u[i] is one key, and has one symbol.
    """

    def __init__(self, fields: Mapping[str, Any], where: str) -> None:
        self.fields = fields
        self.where = where
        self.size = 0  # the operations in all the expressions so far
        self.states = list(fields["state"])
        self.noises = noise_keys(fields)
        self._check_names()
        self.x = symbols("x", len(self.states))
        self.p = symbols("p", len(fields["params"]))
        self.w = symbols("w", len(self.noises))
        self.symbol = dict(zip((*self.states, *fields["params"], *self.noises), (*self.x, *self.p, *self.w)))
        self.observed = dict(zip(keys := _observable_keys(fields), symbols("o", len(keys))))
        self.symbol |= self.observed
        self.names = {"t": Term(TIME), "T": Term(sympy.Rational(fields["T"]))}
        self.names |= {key: Term(symbol) for key, symbol in self.symbol.items() if "[" not in key}
        self.forms: dict[str, Callable[[Parser], Term]] = {
            name: partial(_measured, fn.tabulated(each.table, slot))
            for slot, (name, each) in enumerate(fields.get("inputs", {}).items())
        }
        self.constants = Allowed(frozenset(self.p), "use only numbers and params")
        self.dynamics = Allowed(frozenset({TIME, *self.x, *self.p}), "a noise's value belongs only in 'exact'")
        self.with_observables = self.dynamics.plus(self.observed.values())
        self._scopes: dict[Allowed, Scope] = {}
        self.draws: dict[sympy.Symbol, Law] = {}
        self.draw_rows: list[Rows] = []
        self.index: Index | None = None
        self._families: dict[sympy.Symbol, str] = {}  # the states and noises with an index, by their names
        self._ends: dict[sympy.Symbol, list[End]] = {}
        self._define()

    def _at(self, key: str) -> str:
        return f"{self.where}, {key}" if key else self.where

    def _check_names(self) -> None:
        """Refuses too many names, and a name that is declared twice. It fills `kinds`, from stem to (kind, key)."""
        fields, where = self.fields, self.where
        kinds = {"state": self.states, "parameter": fields["params"], "noise": self.noises}
        for (kind, names), most in zip(kinds.items(), (limits.STATES, limits.PARAMETERS, limits.NOISES)):
            if len(names) > most:
                mend = "use fewer" if kind == "parameter" else "use fewer, or an 'index'"
                raise BadInput(f"{where}: {len(names):,} {kind}s are more than the limit of {most:,}; {mend}")
        kinds["definition"] = fields.get("define", {})
        kinds["table"] = fields.get("inputs", {})
        kinds["running index"] = fields.get("index", {})
        kinds["observable"] = fields.get("observe", {})
        kinds["event"] = fields.get("events", {})
        self.kinds: dict[str, tuple[str, str]] = {}
        for kind, key in ((kind, key) for kind, keys in kinds.items() for key in keys):
            first_kind, first_key = self.kinds.setdefault(stem(key), (kind, key))
            if (first_kind, first_key) == (kind, key):
                continue
            if kind == first_kind:
                raise BadInput(f"{where}: '{key}' and '{first_key}' are two {kind}s of one name; rename one")
            mend = "diffusion is {state: {noise: coefficient}}" if kind == "noise" else "rename one"
            raise BadInput(
                f"{where}: '{stem(key)}' is both a {first_kind} and {'an' if kind[0] in 'eo' else 'a'} {kind}; {mend}"
            )

    def _define(self) -> None:
        """Parses the definitions and the index, whose range may use some of them, and then the boundaries."""
        keys = {stem(key): key for key in (*self.fields.get("define", {}), *self.fields.get("index", {}))}
        given = self.fields.get("define", {}) | self.fields.get("index", {})
        needs = {name: given[key].replace("..", " ") for name, key in keys.items()}
        for name in self.fields.get("index", ()):
            needs = _with_index_early(needs, name, f"{self.where}, define")
        is_ring = set(map(str, self.fields.get("boundary", {}).values())) == {PERIODIC}
        for name in in_order(needs, f"{self.where}, define"):
            key = keys[name]
            if key in self.fields.get("index", ()):
                self._take_index(name, given[key])
                continue
            known = set(self.draws)
            with caused_by(f"model.define.{key}"):
                term = self.drawing(given[key], self.scope(), f"define.{key}", "[" in key, conditions=True)
            held = term.expression.free_symbols
            has_new_draw = not held.isdisjoint(self.draws.keys() - known)
            if self.index and "[" in key:
                period = self.count if is_ring else 0
                self.forms[name] = self.index.subscripted(name, partial(_moved, term, period))
            elif INDEX in held and has_new_draw:
                raise BadInput(
                    f"{self._at(f'define.{key}')}: it would be one draw for all i; name it {key}[i], or draw under "
                    "another name"
                )
            else:
                self.names[name] = term
        self._scopes.clear()
        self._take_boundary()

    def _take_index(self, name: str, text: str) -> None:
        """Parses the index's range, and declares sum, mean and the subscripts of the families."""
        where = f"{self.where}, index.{name}"
        scope = self.scope(self.constants)
        ends = [parse(end, replace(scope, forms={}), where).expression for end in range_of(text, where)]
        self.index = index = Index(name, ends, dict(zip(self.p, self.fields["params"].items())), self.where)
        self.names[name] = Term(INDEX + index.first)
        self.forms = {word: index.summed(word) for word in ("sum", "mean") if word not in self.kinds} | self.forms
        for key in (key for key in self.symbol if "[" in key):
            self.forms[stem(key)] = index.subscripted(stem(key), partial(_element, self.symbol[key]))
            self._families[self.symbol[key]] = stem(key)
            clashes = (other for other in self.kinds if index.position_named(other, stem(key)) is not None)
            if twice := next(clashes, None):
                raise BadInput(
                    f"{self.where}: '{twice}' is declared, and is also an element of {key}; rename it, or to "
                    f"treat that element apart write where({name} == {twice.removeprefix(stem(key))}, ..., ...) "
                    f"for {key}"
                )

    def _take_boundary(self) -> None:
        """Parses what lies beyond the two ends of each family that has a `boundary`."""
        families = {name: symbol for symbol, name in self._families.items() if symbol in self.x}
        mend = partial(nearest, known=[PERIODIC, REFLECT, "a value"])
        found = {}
        for name, given in self.fields.get("boundary", {}).items():
            if name not in families:
                raise BadInput(f"{self.where}, boundary: '{name}' is no state with an index; {nearest(name, families)}")
            found[families[name]] = [
                text
                if text in (PERIODIC, REFLECT) and text not in self.kinds
                else self.expression(text, self.dynamics, f"boundary.{name}", mend=mend)
                for text in (given if isinstance(given, list) else [given] * 2)
            ]
        self._ends |= found

    @property
    def count(self) -> int:
        return self.index.count if self.index else 0

    @property
    def state_rows(self) -> dict[str, Rows]:
        """The place of each state in the state vector, by its name: one row, or one for each value of the index."""
        return dict(zip(self.states, packed([self.count if "[" in key else 0 for key in self.states])))

    @property
    def noise_rows(self) -> dict[str, Rows]:
        """The place of each noise among all, by its name. Noises are numbered in the order of their first use."""
        return rows_by_first_use(list(self.fields.get("diffusion", {}).values()), self.count)

    def scope(self, allowed: Allowed | None = None) -> Scope:
        """The scope of the names that hold only allowed symbols, or of all names if `allowed` is None.

        The index is checked later, since a sum may bind it.
        """
        names = (
            {name: term for name, term in self.names.items() if name not in self.forms} if self.forms else self.names
        )
        if allowed is None:
            return Scope(names, _RUNNING, forms=self.forms, timed=self.states)
        if allowed not in self._scopes:
            strays = {name: term.expression.free_symbols - allowed.symbols - {INDEX} for name, term in names.items()}
            barred = {name: self._why_not(stray, allowed) for name, stray in strays.items() if stray}
            usable = {name: term for name, term in names.items() if name not in barred}
            self._scopes[allowed] = Scope(usable, _RUNNING | barred, forms=self.forms, timed=self.states)
        return self._scopes[allowed]

    def _why_not(self, strays: set[sympy.Symbol], allowed: Allowed) -> str:
        """Why an expression may not hold these symbols."""
        if strays & self.draws.keys():
            return _RANDOM
        return _OBSERVED if strays.intersection(self.observed.values()) else allowed.reason

    def term(self, text: str, scope: Scope, where: str, conditions: bool = False) -> Term:
        """The parsed text, in which elements may also go by their own names, such as u3."""
        named = {}
        if self.index:
            for word in set(tokens(text)) - self.kinds.keys():
                for symbol, family in self._families.items():
                    if (position := self.index.position_named(word, family)) is not None:
                        named[word] = Term(element(symbol, position))
        return parse(text, replace(scope, names={**scope.names, **named}) if named else scope, where, conditions)

    def drawing(self, text: str, scope: Scope, key: str, for_each: bool, conditions: bool = False) -> Term:
        """The parsed text, which may call normal and uniform. With `for_each`, those draw anew for each i."""
        drawn: list[sympy.Symbol] = []

        def draw(law: Law) -> sympy.Expr:
            symbol = sympy.Symbol(f"z{len(self.draws)}")
            drawn.append(symbol)
            self.draws[symbol] = law
            return element(symbol, INDEX) if for_each else symbol

        laws: Callables = {  # a negative spread gives NaN, which is refused as a start value
            "normal": (2, lambda mean, sd: mean + fn.where(fn.less(sd, 0), fn.sqrt(sd), sd) * draw("normal")),
            "uniform": (2, lambda a, b: a + fn.where(fn.less(b, a), fn.sqrt(b - a), b - a) * draw("uniform")),
        }
        term = self.term(text, replace(scope, callables=laws), f"{self.where}, {key}", conditions)
        first = row_count(self.draw_rows)
        self.draw_rows += [
            Rows(first + k, self.count, len(drawn)) if for_each else Rows(first + k) for k in range(len(drawn))
        ]
        return term

    def finished(self, term: Term, key: str, allowed: Allowed) -> sympy.Expr:
        """The term's expression, checked, with its boundaries written in and its sums made cheap."""
        where = self._at(key)
        expression = term.expression
        if stray := expression.free_symbols - {*allowed.symbols}:
            why = self._why_not(stray, allowed)
            if self.index and INDEX in stray:
                why = (
                    f"{self.index.name} has no value here, so give a number as the subscript, or use sum(j, ...) or "
                    "mean(j, ...)"
                )
            raise BadInput(f"{where}: it holds what cannot be used here; {why}")
        self.size += term.size
        if self.size > limits.OPERATIONS:
            raise BadInput(f"{self.where}: more than the limit of {limits.OPERATIONS:,} operations; simplify it")
        for signal in expression.atoms(fn.takagi, fn.weierstrass):
            time, beta = signal.args
            time_depends_on_path = bool(time.free_symbols - {TIME, *self.p} - indices(time))
            is_beta_constant = beta.free_symbols <= set(self.p)
            if time_depends_on_path or not is_beta_constant:
                raise BadInput(f"{where}: {signal.label}(t, β) takes a time and a constant; remove the rest")
        if any(node.free_symbols - {TIME, *self.p} - indices(node) for node in expression.atoms(fn.Measured)):
            raise BadInput(
                f"{where}: an input is a function of time, as in I(t) or I(1000*t); take the states out of it"
            )
        if not (index := self.index):
            return expression

        @cache
        def bounded(part: sympy.Expr) -> sympy.Expr:
            if not isinstance(part, element):
                return part
            family, position = part.args
            name = self._families.get(family, "a random definition")
            return index.bounded(position, partial(element, family), self._ends.get(family, ()), name, where)

        return rewritten(expression, bounded, separated)

    def expression(self, text: str, allowed: Allowed, key: str, **more: Any) -> sympy.Expr:
        """The text, parsed and `finished`. `more` sets further fields of its scope."""
        scope = replace(self.scope(allowed), **more)
        with caused_by("model.params", "model.define"), caused_by(f"model.{key}"):  # the text, or else a name in it
            return self.finished(self.term(text, scope, self._at(key)), key, allowed)


def _observable_keys(fields: Mapping[str, Any]) -> list[str]:
    """The keys of `observe` and `events`. One whose text holds the index gets the subscript, if it lacks it."""
    texts = {key: [text] for key, text in fields.get("observe", {}).items()}
    texts |= {key: event_texts(event)[:1] for key, event in fields.get("events", {}).items()}
    index = next(iter(fields.get("index", ())), None)
    definitions = {key: text for key, text in fields.get("define", {}).items() if "[" not in key}
    for_each = {key for key, each in texts.items() if index in used_names({"domain": each}, definitions)}
    return [f"{stem(key)}[{index}]" if key in for_each else key for key in texts]


def _with_index_early(texts: Mapping[str, str], index: str, where: str) -> dict[str, str]:
    """The texts, changed so that `in_order` puts the index before every definition that its range does not need."""
    order = in_order({name: text for name, text in texts.items() if name != index}, where)
    needed = set(tokens(texts[index]))
    for name in reversed(order):
        if name in needed:
            needed |= set(tokens(texts[name]))
    return {name: text if name in needed or name == index else f"{text} {index}" for name, text in texts.items()}


def _element(family: sympy.Symbol, position: sympy.Expr) -> Term:
    return Term(element(family, position))


def _moved(term: Term, period: int, position: sympy.Expr) -> Term:
    """A definition with a subscript, at this position. Unless `period` is 0, the position wraps round it."""
    position = fn.mod(position, period) if period and not position.is_Symbol else position
    return replace(term, expression=moved(term.expression, position))


def _measured(function: Any, parser: Parser) -> Term:
    """Parses what follows an input's name: I(...), or nothing, since I alone is I(t)."""
    time = Term(TIME)
    if parser.take("("):
        time = parser.either()
        parser.close(")")
    return parser.made(function(parser.numeric(time)), time)
