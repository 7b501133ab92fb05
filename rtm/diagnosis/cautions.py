"""When not to believe a number. Each warning says what was seen, and ends with the setting that mends it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from rtm.analysis.curves import Curve
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis import accuracy, causes, failures, sampling, schemes, slopes, study
from rtm.diagnosis.advice import ANY_STORE, Advice, Diagnostic

MOST_PLACES = 15  # other cases that a warning lists
HELD_BACK_RATE = 0.5  # a taming that removes most of the drift is blamed for a slope that is not above this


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
    yield from accuracy.check_errors(view, curve)
    yield from sampling.check_tail(view, curve)
    # The audit sees between the stored times through `inside`.
    missed = [] if schemes.has_wrong_inside(view, curve.scheme) else list(causes.check_stored_times(view, curve))
    yield from missed
    # Against a reference that is off by as much as the errors, a slope or a cause would be the reference's.
    if accuracy.is_swamped(curve):
        return
    tamed = list(causes.check_taming(view, curve))
    # A fault that holds the slope back lends its advice to the warnings about that slope.
    converges_fast = curve.fit.rate.value > HELD_BACK_RATE  # false for NaN
    held_back = [] if converges_fast else [each for each in tamed if each.severity > causes.MOSTLY_TAMED]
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


def _check_weak(view: View, curve: WeakCurve) -> Iterable[Diagnostic]:
    yield from failures.check_weak_expression(curve)
    yield from accuracy.check_weak_errors(view, curve)
    yield from sampling.check_weak_tail(view, curve)
    yield from slopes.check_weak_slope(view, curve)


def cautions(
    view: View, curves: list[Curve], weak: list[WeakCurve], by: Sequence[str], with_moments: bool
) -> list[Caution]:
    """One warning for each code, scheme and statistic: the worst case in full, and where else it holds."""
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
        if with_moments:
            note(sampling.check_moments(view, curve), "moments", point, f"p = {curve.p:g}")
    for each in weak:
        note(_check_weak(view, each), f"{each.scheme}, weak error", each.point.label, each.expression)
    return [_merged(code, subject, places) for (code, subject), places in cases.items()]


def _merged(code: str, subject: str, places: dict[str, Diagnostic]) -> Caution:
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
