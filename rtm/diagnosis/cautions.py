"""When not to believe a number. Each warning says what was seen, and ends with the setting that mends it."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from rtm.analysis.curves import Curve
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis import accuracy, causes, departures, failures, sampling, schemes, slopes, study, unseen
from rtm.diagnosis.advice import ANY_STORE, Advice, Diagnostic
from rtm.diagnosis.moments import MomentsBetween

MOST_PLACES = 15  # other cases that a warning lists
# The warnings that are about a rate, or about why an error is what it is. Any other puts the errors in doubt.
ERRORS_STAND = {"outside_theorem", "few_levels", "unsettled", "pre_asymptotic", "taming_dominates"}
# Codes that may only follow from another fault. Each is more of a mere symptom than those before it.
SYMPTOMS = "near_reference", "heavy_tail", "large_error", "pre_asymptotic", "unsettled", "few_levels"
AMOUNTS = "paths", "reference.n", "times"  # settings of which more is a better mend of the same fault


@dataclass(frozen=True)
class Caution:
    """A warning as it is shown. Its code is one of those in docs/warnings.md."""

    code: str
    seen: str
    advice: Advice
    store: str = ANY_STORE  # the path that a command in the advice names

    @property
    def message(self) -> str:
        return f"{self.seen} {self.advice.sentence(self.store)}"

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"

    def about(self, store: str, prefix: str = "") -> "Caution":
        """A copy whose command names the path `store`, and whose message begins with `prefix`."""
        return replace(self, seen=prefix + self.seen, store=store)


def _check_curve(view: View, curve: Curve, converges: bool) -> Iterable[Diagnostic]:
    """Run the checks of one strong curve. `converges` is false if the text of a scheme spoils its errors."""
    yield from study.check_levels(view, curve)
    yield from failures.check_scheme(view, curve)
    if not converges:  # no setting mends that
        return
    if curve.reference_departures.across_pole:  # `left_domain` says that every error is in doubt, and why
        return
    yield from accuracy.check_errors(view, curve)
    if departures.crosses_pole(curve):  # `left_domain` names the cause of all that follows
        return
    yield from unseen.check_untamed(view, curve)
    # The audit sees between the stored times through `inside`.
    missed = [] if schemes.has_wrong_inside(view, curve.scheme) else list(causes.check_stored_times(view, curve))
    yield from missed
    # Against a reference that is off by as much as the errors, a tail, a slope or a cause would be the reference's.
    if accuracy.is_swamped(curve):
        return
    yield from unseen.check_errors(view, curve)  # first, since its `heavy_tail` names the cause
    yield from sampling.check_tail(view, curve)
    tamed = list(causes.check_taming(view, curve))
    # A fault that holds the slope back lends its advice to the warnings about that slope.
    held_back = [each for each in tamed if each.severity > causes.MOSTLY_TAMED]
    held_back += [each for each in study.check_quadrature(view, curve, curve.scheme) if each.severity]
    causes_by_code = {"unsettled": held_back, "pre_asymptotic": held_back + missed}
    for diagnostic in slopes.check_slope(view, curve):
        behind = causes_by_code.get(diagnostic.code)
        yield diagnostic.with_advice_of(behind[0]) if behind else diagnostic
    yield from tamed


def _check_split(view: View, curve: Curve, dimension: str) -> Iterable[Diagnostic]:
    yield from accuracy.check_split(view, curve, dimension)
    yield from sampling.check_split(view, curve, dimension)
    if dimension == "state" and not schemes.has_wrong_inside(view, curve.scheme):
        yield from causes.check_stored_times(view, curve, by_state=True)
        yield from unseen.check_states(view, curve)
    if dimension == "observable":
        yield from failures.check_observables(curve)
        yield from unseen.check_observables(view, curve)


def _check_weak(view: View, curve: WeakCurve) -> Iterable[Diagnostic]:
    yield from failures.check_weak_expression(view, curve)
    if wrong := list(accuracy.check_known_value(curve)):
        yield from wrong
        return
    yield from accuracy.check_weak_errors(view, curve)
    yield from unseen.check_weak_errors(view, curve)
    heavy = list(sampling.check_weak_tail(view, curve))
    yield from heavy
    if not (heavy or accuracy.is_swamped(curve)):  # or else the slope is a symptom of that
        yield from slopes.check_weak_slope(view, curve)


def cautions(
    view: View, curves: list[Curve], weak: list[WeakCurve], by: Sequence[str], moments: MomentsBetween | None
) -> list[Caution]:
    """One warning for each scheme and mend: the worst case in full, and where else it holds.

    `moments` is given if the moments are shown, and so are to be judged.
    """
    cases: dict[tuple[str, str], dict[str, Diagnostic]] = {}  # by (code, subject), then by place

    def note(found: Iterable[Diagnostic], subject: str, *place: str) -> None:
        for diagnostic in found:
            by_place = cases.setdefault((diagnostic.code, subject), {})
            by_place.setdefault("; ".join(filter(None, place)), diagnostic)

    is_partly_audited = any(curve.is_audited for curve in curves)
    for curve in curves:  # first, since it qualifies all that follows
        note(study.check_audit(view, curve), "", curve.point.label if is_partly_audited else "")
    for label, diagnostic in schemes.check_schemes(view, bool(weak)):
        note([diagnostic], label)
    for _, group in groupby(curves, lambda curve: curve.index):
        together = list(group)
        note(departures.check_departures(view, together), "", together[0].point.label)
    follows_paths = {label: schemes.follows_paths(view, label) for label in view.schemes}
    several_measures = bool(weak) or len({(curve.p, curve.kind) for curve in curves}) > 1
    for curve in curves:
        point = curve.point.label
        measure = f"{curve.kind}, p = {curve.p:g}" if several_measures else ""
        for check in study.check_study, failures.check_reference, sampling.check_path_count:
            note(check(view, curve), "", point)
        converges = follows_paths[curve.scheme] and not schemes.is_spoilt_by_inside(view, curve)
        note(_check_curve(view, curve, converges), curve.scheme, point, measure)
        for label in curve.scheme, view.study.reference_scheme:
            note(study.check_quadrature(view, curve, label), label, point)
        for dimension in by if converges else ():
            note(_check_split(view, curve, dimension), f"{curve.scheme}, by {dimension}", point, measure)
        if moments:
            note(moments.check(curve), "moments", point, f"p = {curve.p:g}")
            note(sampling.check_moments(view, curve), "moments", point, f"p = {curve.p:g}")
    for each in weak:
        note(_check_weak(view, each), f"{each.scheme}, weak error", each.point.label, each.expression)
    by_mend: dict[Hashable, list[tuple[str, Caution]]] = {}
    for (code, subject), places in cases.items():
        caution = merged(code, subject, places)
        by_mend.setdefault(_scheme_and_mend(view, subject, caution), []).append((subject, caution))
    found = [_joined(group) for group in by_mend.values()]
    is_all_judged = view.has_all_states and view.has_all_times
    if is_all_judged and all(code in ERRORS_STAND for code, _ in cases):
        return [
            replace(each, seen=f"{each.seen} The errors stand.") if each.code == "outside_theorem" else each
            for each in found
        ]
    return found


def _scheme_and_mend(view: View, subject: str, caution: Caution) -> Hashable:
    """A key that warnings share if they are about one scheme and have the same advice, but for its amounts.

    `diverged` is never joined to another, since programs look for that code.
    """
    scheme = next((name for name in view.schemes if f"{subject}, ".startswith(f"{name}, ")), "")
    advice = caution.advice
    mend = *((key, key in AMOUNTS or str(value)) for key, value in advice.changes.items()), *advice.options
    return (scheme, mend) if scheme and mend and caution.code != "diverged" else (caution.code, subject)


def _joined(group: list[tuple[str, Caution]]) -> Caution:
    """One warning from several with the same scheme and mend, each with its subject.

    It has the code of the cause, and the largest of each amount that is advised.
    """
    (subject, cause), *rest = sorted(
        group, key=lambda each: SYMPTOMS.index(each[1].code) if each[1].code in SYMPTOMS else -1
    )
    more = [
        f"The same mend clears [{each.code}]." if about == subject else f"Also [{each.code}] {each.seen}"
        for about, each in rest
    ]
    changes = dict(cause.advice.changes)
    for key in changes.keys() & AMOUNTS:
        changes[key] = max(int(str(each.advice.changes[key])) for _, each in group)
    return Caution(cause.code, " ".join([cause.seen, *more]), replace(cause.advice, changes=changes))


def merged(code: str, subject: str, places: dict[str, Diagnostic]) -> Caution:
    """One warning from all its cases: what was seen in the most severe, a list of the others, and the advice."""
    worst = max(places, key=lambda place: places[place].severity)
    seen, mend = places[worst].explain()
    if worst:
        subject = f"{subject} ({worst})" if subject else f"({worst})"
    seen = f"{subject}: {seen}" if subject else seen[0].upper() + seen[1:]
    if others := [f"({place})" for place in places if place != worst]:
        more = ", and more" if len(others) > MOST_PLACES else ""
        seen += f" Likewise at {', '.join(others[:MOST_PLACES])}{more}."
    return Caution(code, seen, mend)
