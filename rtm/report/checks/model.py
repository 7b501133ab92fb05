"""`rtm check`, for a model."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from rtm.expression.table import LINEAR
from rtm.model.definition import Model, equation_of, fields_of, inputs_of
from rtm.model.display import equation_lines, is_converted, key_lines, parameter_line
from rtm.model.section import sample
from rtm.scheme.definition import shipped_names, shipped_rule
from rtm.study.definition import Point, Study
from rtm.study.point_checks import check_point
from rtm.theory import sampling
from rtm.theory.consistency import on_model
from rtm.theory.coverage import exact_solution, outcomes, unprobed
from rtm.theory.hypotheses import probe
from rtm.theory.monotonicity import joint
from rtm.theory.notes import notes
from rtm.theory.outcome import Answer, Outcome
from rtm.theory.prediction import predict

Say = Callable[..., None]  # like print
MOST_POINTS = 30  # combinations of parameters that are checked
_NOISE = {
    "none": "an ordinary differential equation",
    "additive": "Euler and Milstein are the same scheme",
    "commutative": "Milstein needs no Lévy areas",
    "general": "it does not commute, so Milstein draws Lévy areas",
}


def _say_outcomes(outcomes: dict[str, Outcome], say: Say, failure: str = "VIOLATED") -> None:
    words = {Answer.HOLDS: "no violation found", Answer.FAILS: f"{failure}: ", Answer.NOT_CHECKED: "not checked: "}
    for name, outcome in outcomes.items():
        say(f"  {name:<40}{words[outcome.answer]}{outcome.reason}")


def _say_section(model: Model, say: Say) -> None:
    """Print the elements that the probes see, if the model has an index and they do not see all."""
    equation = equation_of(model)
    if equation.count and len(kept := sample(equation)) < equation.count:
        rows = next(rows for rows in equation.state_rows if rows.count).all[kept]
        names = ", ".join(model.states[row] for row in rows)
        say(f"probed:  the equations at {len(kept)} of the index's {equation.count:,} values, those of {names}")


def _say_inputs(model: Model, point: Point, say: Say) -> None:
    """Print each input table's extent and roughness."""
    equation = equation_of(model)
    inputs = list(inputs_of(model).items())
    for slot, use in sampling.uses(equation, point.params).items():
        name, each = inputs[slot]
        table = each.table
        times = sampling.rows_used(table, use)
        interval = sampling.interval(table, use)
        spacing = "even times" if table.is_even else f"uneven times, up to {np.diff(times).max(initial=0):.3g} apart"
        say(
            f"input:   {name} has {len(table.time):,} rows from {table.time[0]:g} to {table.time[-1]:g}, at {spacing}, "
            f"with values from {table.value.min():.6g} to {table.value.max():.6g}"
        )
        for line in each.provenance.account:
            say(f"         {line}")
        for shortest, longest, beta in reversed(sampling.regimes(table, use)):
            steps = f"n from {equation.horizon / longest:.0f} to {equation.horizon / shortest:.0f}"
            say(f"         roughness β ≈ {beta:.2f} for steps from {longest:.3g} down to {shortest:.3g} ({steps})")
        if interval < equation.horizon:
            finer = "is linear, with β = 1" if table.between == LINEAR else "is constant between jumps"
            say(
                f"         for steps below its rows' interval of {interval:.3g} (n above "
                f"{equation.horizon / interval:.0f}) it {finer}"
            )


def _say_rates(model: Model, point: Point, say: Say) -> None:
    """Print each shipped scheme's rate. One that knows its model is listed only if this is that model."""
    say("\npredicted L^p rates:")
    equation = equation_of(model)
    if equation.quantities.interrupt:
        say(f"  {predict(equation, shipped_rule(shipped_names()[0]), point.params, point.xi)}")
        return
    for rule in map(shipped_rule, shipped_names()):
        if rule.formula.knows_model:
            given = rule, equation, point.params, point.xi or 0.0, model.states
            if rule.formula.lacks(equation) or on_model(*given).answer is not Answer.HOLDS:
                continue
        say(f"  {rule.label:<40}{predict(equation, rule, point.params, point.xi)}")


def _exponent_text(symbol: str, value: float | None, is_declared: bool) -> str:
    if value is None:
        return "unknown; declare it in the model"
    return f"{symbol} = {value:g} ({'declared' if is_declared else 'derived'})"


def check_model(study: Study, say: Say) -> bool:
    """Print the model as it is understood, with its hypotheses and rates. Returns False if its closed form is wrong."""
    model, equation = study.model, study.equation
    wrong = False
    points = list(islice(study.points(), MOST_POINTS + 1))
    for point in points:
        check_point(model, point)
    fields = fields_of(model)
    form = "an Itô equation" if fields["calculus"] == "ito" or is_converted(model) else "a Stratonovich equation"
    if is_converted(model):
        form += ", converted from Stratonovich form"
    say(f"{model.name}, as {form}:")
    say("\n".join(f"  {line}" for line in (*equation_lines(model), parameter_line(model))))
    say("".join(f"{line}\n" for line in key_lines(model)), end="")
    if equation.count:
        say(f"\nsize:    {equation.size:,} states, {equation.noise_count:,} noises", end="")
    say(f"\nnoise:   {equation.noise_class} ({_NOISE[equation.noise_class]})")
    tamed = [f"{term} in d{state}" for state, term in fields.get("superlinear", {}).items()]
    scope = ", for each particle by itself" if equation.has_particles else ""
    say(f"tamed:   {', '.join(tamed) or 'the whole drift'}{scope}")
    _say_section(model, say)
    _say_inputs(model, points[0], say)
    say("".join(f"note:    {note}\n" for note in notes(model)), end="")
    for point in points[:MOST_POINTS]:
        found = probe(equation, point.params)
        if point.swept:
            say(f"\nat {point.label}:")
        say(f"growth:  {_exponent_text('ξ', found.xi, equation.growth is not None)}")
        say(f"holder:  {_exponent_text('β', found.beta, equation.holder is not None)}")
        say("\nhypotheses, probed numerically:")
        _say_outcomes(outcomes(found.hypotheses, model) | unprobed(model, point.params), say)
        if equation.exact:
            solves = exact_solution(model, point.params)
            wrong = wrong or solves.fails
            _say_outcomes({"exact solution, by Itô’s formula": solves}, say, "WRONG")
        if weaker := joint(equation, point.params):
            say("\nin place of a Lipschitz diffusion, for the schemes that allow a superlinear one:")
            _say_outcomes(outcomes(weaker.hypotheses, model), say)
            if weaker.q > 2:
                say(f"  it holds for q below {weaker.q:.3g}, and moments are finite below order {weaker.moments:.3g}")
        _say_rates(model, point, say)
    if len(points) > MOST_POINTS:
        say(f"\nOnly the first {MOST_POINTS} combinations of parameters were checked.")
    return not wrong
