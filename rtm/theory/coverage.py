"""The checks of a model, each with one of three answers, so that none lapses without a word."""

from collections.abc import Mapping

from rtm.model.definition import Model, equation_of
from rtm.model.section import left_out
from rtm.theory import closed_form
from rtm.theory.hypotheses import probe
from rtm.theory.outcome import HOLDS, Outcome, failed, not_checked
from rtm.theory.probing import Witness


def outcomes(hypotheses: Mapping[str, Witness | None], model: Model) -> dict[str, Outcome]:
    """The outcome of each hypothesis that was probed, from the point at which it fails, or None."""
    return {name: failed(at.describe(model.states)) if at else HOLDS for name, at in hypotheses.items()}


def unprobed(model: Model, params: tuple[float, ...]) -> dict[str, Outcome]:
    """What the probes of the hypotheses had to leave out, each with the reason."""
    equation = equation_of(model)
    probed = probe(equation, params)
    found = {}
    if probed.beta is None:
        found["Hölder continuity in time"] = not_checked("β is unknown; declare 'holder' in the model")
    if probed.skips_switches:
        found["the hypotheses at every switch"] = not_checked("there are too many, so a sample of them was probed")
    if positions := left_out(equation):
        first = next(rows for rows in equation.state_rows if rows.count).all[positions[0]]
        found["the hypotheses at every element"] = not_checked(
            f"the equations single out {len(positions):,} more than the probes can hold, such as {model.states[first]}"
        )
    return found


def exact_solution(model: Model, params: tuple[float, ...]) -> Outcome:
    """Whether the model's closed form solves it. The model must have one."""
    equation = equation_of(model)
    if not closed_form.can_be_checked(equation):
        return not_checked(f"over {closed_form.MOST_COUPLED} states depend on each other, so it cannot be a reference")
    witness = closed_form.fault(equation, params)
    return failed(witness.describe(model.states)) if witness else HOLDS
