"""A model as LaTeX, as it was typed."""

from collections.abc import Mapping
from typing import Any

from rtm.expression import typeset as tex
from rtm.expression.precedence import PRODUCT
from rtm.expression.text import number_text
from rtm.expression.typeset import typeset
from rtm.model.quantity_keys import STOP

MOST = 8  # equations that are shown; and as many definitions, correlations, and values of one parameter
_MOST_PARAMETERS = 4 * MOST
_VALUES_PER_LINE = 6
Line = tuple[str, str]  # the left side, and the rest from its sign on


def _abridged(lines: list[Line]) -> list[Line]:
    """At most MOST of the lines, with dots for those that are left out."""
    return lines if len(lines) <= MOST else [*lines[: MOST - 2], ("", r"\vdots"), lines[-1]]


def _equation(fields: Mapping[str, Any], state: str) -> Line:
    joint = r"\," if fields["calculus"] == "ito" else r"\circ "
    terms = [(fields["drift"].get(state, "0"), r"\,", "t")]
    terms += [(text, joint, noise) for noise, text in fields.get("diffusion", {}).get(state, {}).items()]
    right = " + ".join(
        rf"{typeset(text, PRODUCT)}{gap}\mathrm{{d}}{typeset(of)}" for text, gap, of in terms if text != "0"
    )
    start = rf"{typeset(state)}(0) = {typeset(fields['state'][state])}"
    return rf"\mathrm{{d}}{typeset(state)}", rf"= {right or 0},\qquad {start}"


def _value(value: float | list[float]) -> str:
    """What follows a parameter's name: = 2, or ∈ {1, 2} for a sweep."""
    if not isinstance(value, list):
        return f"= {tex.number(number_text(value))}"
    shown = [tex.number(number_text(each)) for each in value]
    listing = r",\ ".join(shown if len(shown) <= MOST else [*shown[:3], r"\ldots", shown[-1]])
    return rf"\in \{{{listing}\}}"


def _boundary(rule: str | list[str]) -> list[str]:
    """What follows a state's name to say what lies beyond its ends: one text, or one for each end if they differ."""
    if rule == "periodic":
        return [r"\text{ is periodic}"]
    if isinstance(rule, str):
        sides = [(rule, "the ends", "outside")]
    else:
        sides = [(rule[0], "the lower end", "below"), (rule[1], "the upper end", "above")]
    return [
        rf"\text{{ is reflected at {end}}}" if text == "reflect" else rf"= {typeset(text)}\text{{ {side} that range}}"
        for text, end, side in sides
    ]


def _event(event: Mapping[str, Any]) -> str:
    """What follows an event's name: when it fires, and what it does."""
    then = r"\text{stop}"
    if event["then"] != STOP:
        then = r",\ ".join(rf"{typeset(state)} \leftarrow {typeset(text)}" for state, text in event["then"].items())
    return rf"\text{{: when }}{typeset(event['when'])},\quad {then}"


def lines(fields: Mapping[str, Any]) -> list[Line]:
    """The lines that show a model's normalised fields, for `aligned`."""
    found = _abridged([_equation(fields, state) for state in fields["state"]])
    found += _abridged([(typeset(name), f"= {typeset(text)}") for name, text in fields.get("define", {}).items()])
    found += _abridged(
        [
            (
                rf"\mathrm{{d}}{typeset(one)}\,\mathrm{{d}}{typeset(other)}",
                rf"= {typeset(text, PRODUCT)}\,\mathrm{{d}}t",
            )
            for one, row in fields.get("correlation", {}).items()
            for other, text in row.items()
        ]
    )
    for state in fields.get("positive", [])[:MOST]:
        found.append((typeset(state), rf"\to \max({typeset(state)}, 0)\text{{ in every coefficient}}"))
    found += [("", typeset(text)) for text in fields.get("domain", [])[:MOST]]
    found += [(typeset(text), r"\text{ by reflection}") for text in fields.get("walls", [])[:MOST]]
    found += _abridged([(typeset(name), f"= {typeset(text)}") for name, text in fields.get("observe", {}).items()])
    found += _abridged([(typeset(name), _event(event)) for name, event in fields.get("events", {}).items()])
    for index, span in fields.get("index", {}).items():
        found.append((typeset(index), "= " + r",\ldots,".join(map(typeset, span.split("..")))))
    for state, rule in fields.get("boundary", {}).items():
        found += [(typeset(state), text) for text in _boundary(rule)]
    found += [(f"{typeset(name)}(t)", r"\text{ is a table}") for name in fields.get("inputs", {})]
    horizon = fields["T"] if isinstance(fields["T"], str) else number_text(fields["T"])
    params = [f"{tex.name(name)} {_value(value)}" for name, value in fields["params"].items()]
    values = [rf"\in [0, {typeset(horizon)}]", *params[:_MOST_PARAMETERS]]
    if len(params) > _MOST_PARAMETERS:
        values.append(r"\ldots")
    for first in range(0, len(values), _VALUES_PER_LINE):
        found.append(("t" if first == 0 else "", r",\quad ".join(values[first : first + _VALUES_PER_LINE])))
    return found
