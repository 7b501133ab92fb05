"""The words of the notation, and what kind of value each takes and gives. docs/schemes.md gives their meaning."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

from rtm.model.equation import TIME
from rtm.noise.space_time import SPACE_TIME_AREA
from rtm.noise.within import DW_TAU

X, H, N, HORIZON, XI, TAU, DW = sympy.symbols("x h n T xi tau dw")
DT = sympy.Symbol("dt")  # the time that the noise covers: h, but less at a stored time inside a step
VALUES = {symbol.name: symbol for symbol in (X, TIME, H, N, HORIZON, XI, TAU, DW, DT)} | {"ξ": XI, "τ": TAU}
# The words for noise beyond Δw. Like `dw`, each has a value for each noise.
SOURCES = {sympy.Symbol(source.name): source for source in (SPACE_TIME_AREA, DW_TAU)}


def _word(name: str, arity: int | None) -> Any:
    """A SymPy function class, with no rules of its own, for the word `name`. An `arity` of None is any."""
    return type(f"word_{name}", (sympy.Function,), {"nargs": arity, "label": name, "is_commutative": True})


drift, noise, milstein, diffusion = (_word(name, 2) for name in ("drift", "noise", "milstein", "diffusion"))
superlinear, remainder, involved = _word("superlinear", 2), _word("remainder", 2), _word("involved", 1)
drift_integral = _word("drift_integral", 1)
norm, dot, total = _word("norm", 1), _word("dot", 2), _word("sum", 1)
stratonovich_drift, previous = _word("stratonovich_drift", 2), _word("previous", 1)
previous.eval = classmethod(lambda _, value: None if value.free_symbols else value)  # a constant has no past
COEFFICIENTS = drift, noise, milstein, diffusion, superlinear, remainder, stratonovich_drift
FUNCTIONS = {word.label: word for word in (*COEFFICIENTS, drift_integral, involved, norm, dot, total, previous)}
# These have a syntax of their own. In each, a name of the model's is given as its symbol.
named_at = _word("named_at", 3)  # (s, y, name), written force(s, y)
entry = _word("entry", 2)  # (y, state), written y.q
by_entries = _word("entries", None)  # (state, value, state, value, ...), written {q: ..., p: ...}
AT_A_POINT = *COEFFICIENTS, named_at  # the words whose first arguments are a time and a state
# A scheme's own names win over the other words, so that adding one breaks no file.
RESERVED = {*VALUES, *(word.label for word in (drift, noise, milstein, diffusion, norm, dot, total))}


class Kind(NamedTuple):
    """The type of a value in a scheme: a number or a vector, and one in all or one for each noise."""

    is_vector: bool = False
    per_noise: bool = False  # it has a value for each noise k


class Misuse(Exception):
    """A word was given the wrong kind of value. The message ends with the advice."""


class Kinds:
    """The kind of any expression, given those of the stages."""

    def __init__(self, stages: Mapping[sympy.Symbol, Kind]) -> None:
        self._known = {
            X: Kind(is_vector=True),
            **dict.fromkeys((DW, *SOURCES), Kind(per_noise=True)),
            **stages,
        }

    def __call__(self, node: sympy.Expr) -> Kind:
        if node not in self._known:
            self._known[node] = self._inferred(node, [self(argument) for argument in node.args])
        return self._known[node]

    def _inferred(self, node: sympy.Expr, given: list[Kind]) -> Kind:
        """The kind of `node`, from those `given` of its arguments. Raises Misuse if they do not suit it."""
        vectors = [kind.is_vector for kind in given]
        per_noise = any(kind.per_noise for kind in given)
        if isinstance(node, COEFFICIENTS):
            if vectors[0]:
                raise Misuse(
                    f"{node.label} is given a vector where its time belongs; write a number, as in {node.label}(t, x)"
                )
            if not vectors[1]:
                raise Misuse(
                    f"{node.label} is given a number where its state belongs; write a vector, as in {node.label}(t, x)"
                )
            return Kind(True, per_noise or isinstance(node, diffusion))
        if isinstance(node, named_at):
            if vectors[0] or not vectors[1]:
                raise Misuse("a name of the model takes a time and then a vector; write it as in force(t, x)")
            return Kind(False, per_noise)
        if isinstance(node, entry):
            if not vectors[0]:
                raise Misuse(
                    "an entry is taken of a number; only a vector has entries, so leave out the point and name"
                )
            return Kind(False, per_noise)
        if isinstance(node, by_entries):
            if any(vectors):
                raise Misuse("an entry is given a whole vector; take one entry of it, as in x.q or drift(t, x).q")
            return Kind(True, per_noise)
        if isinstance(node, norm | dot | involved | drift_integral):
            if not all(vectors):
                advice = (
                    "the length of Δw is sqrt(sum(dw^2))" if per_noise else "for a number, write abs(...) or a product"
                )
                raise Misuse(f"{node.label} is given a number where a vector belongs; {advice}")
            return Kind(isinstance(node, involved | drift_integral), per_noise)
        if isinstance(node, total):
            if not per_noise:
                raise Misuse("sum runs over the noises, and this one holds no dw or diffusion; over states, use dot")
            return Kind(vectors[0])
        return Kind(any(vectors), per_noise)
