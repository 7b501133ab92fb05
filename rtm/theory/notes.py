"""What is allowed in a model, and yet may not be what its author meant."""

import re
from collections.abc import Sequence

from rtm.expression.evaluate import evaluate, parts
from rtm.expression.functions import Measured
from rtm.model.definition import Model, equation_of, fields_of, inputs_of
from rtm.model.keys import noise_keys, used_names
from rtm.model.noise_names import NO_JUMPS, notes_on_noises
from rtm.theory import sampling

MOST_NAMES = 8  # that a note lists
ROUGHER = 0.15  # an input gets a note if the β that it shows is below 'holder' by more than this
SLIVER = 1 / 500  # of a table's span: so little that its times may be in other units


def _unused(kind: str, names: list[str]) -> list[str]:
    """A note that these parameters or inputs are unused, in a list; an empty list if there are no names."""
    if not names:
        return []
    if len(names) == 1:
        return [f"the {kind} {names[0]} is unused: nothing in the equation depends on it"]
    listed = ", ".join(names[:MOST_NAMES]) + (", ..." if len(names) > MOST_NAMES else "")
    return [f"the {kind}s {listed} are unused: nothing in the equation depends on them"]


def _notes_on_inputs(model: Model) -> list[str]:
    """Notes on tables that hold a code for a gap, are hardly read, or are rougher than 'holder' says."""
    equation = equation_of(model)
    found = []
    params = tuple(value[0] if isinstance(value, list) else value for value in model.params.values())
    uses = sampling.uses(equation, params) if equation.inputs else {}
    beta = None
    if uses and equation.holder is not None:
        beta = float(evaluate([equation.holder], equation.values(params))[0])
    in_drift = {node.slot for node in parts(equation.drift) if isinstance(node, Measured)} if uses else set()
    for slot, (name, each) in enumerate(inputs_of(model).items()):
        first, last = each.table.time[[0, -1]]
        for code in each.table.value.min(), each.table.value.max():
            if re.fullmatch(r"-?9{4,}(\.9+)?|-999(\.9+)?", f"{code:.12g}"):
                found.append(
                    f"the input {name} holds {code:g}, which is taken as a value; if it marks a gap, delete those rows"
                )
        if slot in uses and 0 < uses[slot].high - uses[slot].low < SLIVER * (last - first):
            found.append(
                f"the input {name} runs from {first:g} to {last:g}, and is read only from {uses[slot].low:g} to "
                f"{uses[slot].high:g}. If its times are in other units, convert them, as in {name}(1000*t)"
            )
        if slot in uses and beta and slot in in_drift and (regimes := sampling.regimes(each.table, uses[slot])):
            shortest, longest, shown = max(regimes, key=lambda regime: regime.longest / regime.shortest)
            if shown < beta - ROUGHER:
                found.append(
                    f"'holder' is {beta:g}, but the input {name} shows β ≈ {shown:.2f} for steps from "
                    f"{longest:.3g} down "
                    f"to {shortest:.3g}, so the predicted rates need not hold there"
                )
    return found


def notes_on_reading(model: Model) -> list[str]:
    """What was left out of the model's tables, or may have been read otherwise than was meant."""
    found = [f"the input {name} {note}" for name, each in inputs_of(model).items() for note in each.provenance.notes]
    return found + _note_on_different_starts(model)


def _note_on_different_starts(model: Model) -> list[str]:
    """A note if tables with dates count from different days, where the model does not say so for each."""
    dated = {name: each for name, each in inputs_of(model).items() if each.provenance.start}
    start_alike = len({each.provenance.start for each in dated.values()}) < 2
    if start_alike or all("from" in each.origin for each in dated.values()):
        return []
    starts = " and ".join(f"{each.provenance.start} for {name}" for name, each in dated.items())
    return [f"t = 0 is {starts}; to align the inputs, give each the same 'from'"]


def notes(model: Model, quantities: Sequence[str] = ()) -> list[str]:
    """All the notes on a model: on its noises' names, on its tables, and on parameters and inputs that neither it nor
    the `quantities` use.
    """
    fields = fields_of(model)
    observed = fields.get("observe", {}) | {f"quantity {k}": text for k, text in enumerate(quantities)}
    used = used_names(fields | {"define": {}, "observe": observed}, fields.get("define", {}))
    noises = noise_keys(fields)
    found = _unused("parameter", [name for name in fields["params"] if name not in used])
    named = notes_on_noises(noises, [*fields["params"], *fields.get("define", ())], fields["state"])
    if found and len(noises) > 1 and not named:
        found[0] += (
            f". If it is an intensity or a correlation: {NO_JUMPS}; noises are independent unless 'correlation' says "
            "otherwise"
        )
    found += named
    found += _unused("input", [name for name in fields.get("inputs", ()) if name not in used])
    return found + notes_on_reading(model) + _notes_on_inputs(model)
