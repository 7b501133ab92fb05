"""The notes of a report: what is worth knowing, and above all which checks could not be made, and why."""

from collections.abc import Iterator, Sequence

from rtm.analysis.curves import Curve
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import levels
from rtm.diagnosis.moments import MomentsBetween
from rtm.diagnosis.schemes import notes_on_checks
from rtm.model.equation import DENSE
from rtm.scheme.cell import GRID
from rtm.theory import cuts, sampling
from rtm.theory.notes import notes
from rtm.theory.poles import with_poles
from rtm.theory.reference import stiffness

ROWS_SLACK = 1.001  # so that a level with about one step for each row of a table counts as resolving it


def _on_inputs(view: View) -> Iterator[str]:
    """Yield a note for each long input table whose rows are resolved by the steps of the finest level."""
    study = view.study
    uses = sampling.uses(study.equation, view.point((0,) * len(view.shape)).params) if study.inputs else {}
    for slot, (name, table) in enumerate(study.inputs.items()):
        rows = study.equation.horizon / sampling.interval(table, uses[slot]) if slot in uses else 0
        if rows >= sampling.FEWEST_ROWS and view.n.max() * ROWS_SLACK >= rows:
            yield (
                f"from n = {rows:.0f} on, the steps resolve the rows of the input {name}, so the rate there is "
                "that of its interpolation, and not that of the signal which was sampled"
            )


def _on_reference(view: View, curves: list[Curve], combinations: list[tuple[float, ...]]) -> Iterator[str]:
    """Yield each reason why the reference was not fully judged; "" for a combination that has none."""
    study, layout = view.study, view.layout
    equation = study.equation
    yield from (cuts.limitation(equation, params) for params in combinations)
    if equation.size > DENSE and any(stiffness(equation, each, study.reference_n)[1] > 1 for each in combinations):
        yield "in so large a model, fluctuations that relax within a step of the reference were not looked for"
    fixed = layout.audit and layout.audit.paths
    if any(curve.reference.paths == fixed for curve in curves) and study.layout(layout.block).chosen:
        yield "the reference was judged on the audit's fixed paths alone; `rtm run out=STORE` adds those that matter"


def _on_selection(view: View, combinations: list[tuple[float, ...]], by_state: bool) -> Iterator[str]:
    """Yield what cannot be judged of single states, or of a selection of the states or times."""
    audit, equation = view.layout.audit, view.study.equation
    if audit and not audit.by_state and (by_state or not view.has_all_states):
        yield (
            "the audit of so large a model keeps only the norm of each error, so it cannot say what the stored "
            "times miss in single states"
        )
    elif not view.has_all_times:
        yield "the audit looks at all times, so it cannot say what a selection of times misses"
    if not view.has_all_states and (equation.domain or any(with_poles(equation, each) for each in combinations)):
        yield "a selection of the states cannot show whether paths leave the domain or cross a pole"


def _on_quantities(view: View, weak: list[WeakCurve], by: Sequence[str]) -> Iterator[str]:
    """Yield how to see observables that are not shown, and what `crossing` or a time inside a step does to them."""
    study, quantities = view.study, view.study.equation.quantities
    if quantities.names and not weak and "observable" not in by:
        yield f"for the observables' values add --weak {quantities.names[0]}, and for their errors --by observable"
    if quantities.has_crossings and study.crossing == GRID:
        yield "the schemes see crossings only at their steps, a bias of order √h that crossing=shifted removes"
    for time in {curve.time for curve in weak if quantities}:
        tick = round(time / study.equation.horizon * study.times)
        if (inside := view.n[tick * view.n % study.times > 0]).size:
            yield f"t = {time:g} is inside a step at {levels(inside)}, where observables are those of the step before"


def report_notes(
    view: View, curves: list[Curve], weak: list[WeakCurve], by: Sequence[str], moments: MomentsBetween | None
) -> list[str]:
    """All the notes, each once. `by` has the splits that are shown, and `moments` is given if those are."""
    combinations = list(dict.fromkeys(curve.point.params for curve in curves))
    found = [*notes(view.study.model), *_on_inputs(view)]
    if view.study.reference:
        found += _on_reference(view, curves, combinations)
    if moments:
        found += map(moments.limitation, curves)
    reasons = (curve.amplification for curve in curves if isinstance(curve.amplification, str))
    found += [f"rare paths that amplify errors were not looked for, since {why}" for why in reasons if why]
    found += [
        *notes_on_checks(view, curves, weak),
        *_on_selection(view, combinations, "state" in by),
        *_on_quantities(view, weak, by),
    ]
    return list(dict.fromkeys(filter(None, found)))
