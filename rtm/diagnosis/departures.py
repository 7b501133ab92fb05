"""The warning about paths that leave the model's `domain`, or cross a pole of its equation."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from rtm.analysis.curves import Curve
from rtm.analysis.departures import Departures
from rtm.analysis.levels import FEW_LEVELS
from rtm.analysis.point_statistics import SAMPLE
from rtm.analysis.view import View
from rtm.diagnosis.advice import ROOM, Advice, Diagnostic, Explanation, doubled, from_level, use
from rtm.faults import BadInput
from rtm.model.definition import Model, equation_of, fields_of
from rtm.model.display import written_with_index
from rtm.scheme.cell import EXACT
from rtm.scheme.definition import shipped_rule
from rtm.theory import relatives
from rtm.theory.confinement import keeps_to_domain
from rtm.theory.poles import divisors, with_poles
from rtm.theory.reference import choices, chosen


def _is_own_fault(departures: Departures, diverged: int) -> bool:
    """Whether paths left, and `diverged` does not already tell of it, as it does where leaving makes a root NaN."""
    return bool(departures.across_pole or (departures.paths and not diverged))


def _levels(curve: Curve) -> list[int]:
    """The positions of the levels to warn of."""
    return [j for j, each in enumerate(curve.departures) if _is_own_fault(each, curve.diverged[j])]


def crosses_pole(curve: Curve) -> bool:
    """Whether paths crossed a pole at a fitted level. The curve's slope and tail are then those of the crossings."""
    return any(curve.departures[j].across_pole and not curve.fit.left_out[j] for j in _levels(curve))


def _inequalities_of_poles(view: View, curve: Curve) -> list[str]:
    """Entries for `domain`, one for each pole: the side of it on which all of a sample of the reference's paths start,
    and most stay.
    """
    model, params, t = view.study.model, curve.point.params, view.labels("time")
    (x,) = view.sample(curve.index, [], SAMPLE)
    found = []
    for position in with_poles(view.study.equation, params):
        divisor = written_with_index(divisors(view.study.equation)[position].expression, model)
        for text in f"{divisor} > 0", f"{divisor} < 0":
            with suppress(BadInput):  # a divisor inside a sum has an index that means nothing outside it
                inside = equation_of(Model(model, domain=[text])).is_inside(params, t, x)
                if inside[:, 0].all() and 2 * inside.all(axis=1).sum() > len(x):
                    found.append(text)
    return found


def _keeping_scheme(view: View, model: Model, curve: Curve) -> str:
    """The nearest implicit scheme that keeps to the domain of `model` at the coarsest level; "" if there is none.

    The curve's own scheme comes first if the domain is new to it.
    """
    rule = view.study.rule(curve.scheme)
    candidates = [shipped_rule(name) for name in relatives.implicit(rule) if name != rule.label]
    if rule.is_implicit and model is not view.study.model:
        candidates.insert(0, rule)
    trial = curve.point.params, int(view.n.min()), curve.point.xi or 0.0
    return next((each.label for each in candidates if keeps_to_domain(equation_of(model), each, *trial)), "")


def _mend(view: View, any_curve: Curve, leaving: list[Curve], counts: list[Departures]) -> Advice:
    """The advice for the schemes of the curves `leaving`, and for the reference. `counts` are all their departures."""
    study, model, params = view.study, view.study.model, any_curve.point.params
    if any(each.outside_at_start for each in counts):
        lead = "Some random start values are outside it; bound them under `state`, as with"
        return Advice(lead, literal="min(max(normal(mean, sd), low), high)")
    settings: dict[str, object] = {}
    if any(each.paths > each.outside for each in counts):  # a pole that the domain does not cover
        declared = fields_of(model).get("domain", [])
        if new := [text for text in _inequalities_of_poles(view, any_curve) if text not in declared]:
            settings["model.domain"] = [*declared, *new]
            model = Model(model, domain=settings["model.domain"])
        elif not declared:
            lead = "If the solution itself stays clear of the pole, say where it lives, in the model, as with"
            return Advice(lead, literal="domain: [X > 0, X < 1]")
    lead = "Say where the solution lives, and keep to it, with" if settings else "To keep to it, use"
    equation = equation_of(model)
    is_chosen_anew = bool(settings) and study.reference_scheme in choices(equation)
    if is_chosen_anew or (any_curve.reference_departures.paths and study.reference_scheme != EXACT):
        better = chosen(equation, [params], study.reference_n).scheme
        is_changed = better != study.reference_scheme or bool(settings and any_curve.reference_departures.paths)
        if is_changed and keeps_to_domain(equation, shipped_rule(better), params, study.reference_n):
            settings["reference.scheme"] = better
    if any_curve.reference_departures.paths and "reference.scheme" not in settings:
        lead = "No reference was found that keeps to it, so the solution itself may reach the edge. Correct the model's"
        return Advice(f"{lead} `domain`, parameters or T, which are shown by", literal="rtm check {store}")
    replaced = {curve.scheme: _keeping_scheme(view, model, curve) for curve in leaving}
    schemes = list(dict.fromkeys(replaced.get(name) or name for name in view.schemes))
    if schemes != view.schemes:
        settings["schemes"] = schemes
    if unmended := [view.n[_levels(curve)].max() for curve in leaving if not replaced[curve.scheme]]:
        finer = view.n[view.n > max(unmended)].tolist()
        coarsest = finer[0] if finer else doubled(max(unmended), np.sqrt(ROOM))
        settings |= {"n": finer} if len(finer) >= FEW_LEVELS else from_level(view, coarsest)
    return use(settings, lead)


def _explain(view: View, any_curve: Curve, leaving: list[Curve]) -> Explanation:
    counts = [curve.departures[j] for curve in leaving for j in _levels(curve)] + [any_curve.reference_departures]
    listed = [
        f"{curve.scheme}: " + ", ".join(f"{curve.departures[j].paths} at n = {view.n[j]}" for j in _levels(curve))
        for curve in leaving
    ]
    if any_curve.reference_departures.paths:
        listed.append(f"the reference: {any_curve.reference_departures.paths}")
    ways = ["left the model's domain"] if any(each.outside for each in counts) else []
    if any(each.across_pole for each in counts):
        ways.append("crossed a pole of the equation")
    spoilt = "every error" if any_curve.reference_departures.paths else "the errors at those n, and the slope,"
    seen = (
        f"of {any_curve.paths} paths, some {' or '.join(ways)} ({'; '.join(listed)}). No solution does that, so "
        f"{spoilt} may be mostly theirs."
    )
    return seen, _mend(view, any_curve, leaving, counts)


def check_departures(view: View, curves: Sequence[Curve]) -> Iterator[Diagnostic]:
    """Yield one `left_domain` for all the schemes and the reference, from the curves of one parameter combination."""
    leaving = list({curve.scheme: curve for curve in curves if _levels(curve)}.values())
    first = curves[0]
    if leaving or _is_own_fault(first.reference_departures, first.reference_diverged):
        count = first.reference_departures.paths + sum(each.paths for curve in leaving for each in curve.departures)
        yield Diagnostic("left_domain", partial(_explain, view, first, leaving), count)
