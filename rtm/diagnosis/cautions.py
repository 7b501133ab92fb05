"""When not to believe a number. Each warning says what was seen, and ends with the setting that mends it."""

import re
import shlex
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtm.analysis.curves import Curve
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis import accuracy, causes, failures, sampling, slopes, study
from rtm.diagnosis.advice import Concern

MOST_PLACES = 15


class Caution(NamedTuple):
    code: str
    message: str


def naming(store: str, message: str) -> str:
    """A message with the store's path in its command. Findings do not hold the path, since a store can be moved."""
    return re.sub(r"(`rtm \w+ (?:\w+=)?)STORE", lambda found: found[1] + shlex.quote(store), message)


def _of_curve(view: View, curve: Curve, converges: bool) -> Iterable[Concern]:
    yield from study.of_levels(view, curve)
    yield from failures.of_scheme(view, curve)
    if not converges:  # no setting mends that
        return
    yield from accuracy.of_curve(view, curve)
    yield from sampling.of_curve(view, curve)
    yield from (missed := list(causes.of_times(view, curve)))
    # Against a reference that is off by as much as the errors, a slope or a cause would be the reference's.
    if not accuracy.is_swamped(curve):
        tamed = list(causes.of_taming(view, curve))
        held_back = [concern for concern in tamed if concern.rank > causes.FROZEN and not curve.fit.rate.value > 0.5]
        held_back += [concern for concern in study.of_integral(view, curve, curve.scheme) if concern.rank]
        for concern in slopes.of_curve(view, curve):
            behind = (held_back if concern.code != "few_levels" else []) + missed * (concern.code == "pre_asymptotic")
            yield concern.mended_as(behind[0]) if behind else concern
        yield from tamed


def _of_split(view: View, curve: Curve, dimension: str) -> Iterable[Concern]:
    yield from accuracy.of_split(view, curve, dimension)
    yield from sampling.of_split(view, curve, dimension)
    yield from causes.of_times(view, curve, by_state=True) if dimension == "state" else ()


def _of_weak(view: View, curve: WeakCurve) -> Iterable[Concern]:
    yield from failures.of_weak(curve)
    yield from accuracy.of_weak(view, curve)
    yield from sampling.of_weak(view, curve)
    yield from slopes.of_weak(view, curve)


def cautions(
    view: View, curves: list[Curve], weak: list[WeakCurve], by: Sequence[str], with_moments: bool
) -> list[Caution]:
    """One warning for each code, scheme and statistic: the worst case in full, and where else it holds."""
    cases: dict[tuple[str, str], dict[str, Concern]] = {}

    def note(found: Iterable[Concern], subject: str, *place: str) -> None:
        for concern in found:
            cases.setdefault((concern.code, subject), {}).setdefault("; ".join(filter(None, place)), concern)

    astray = dict(study.of_schemes(view))
    for label, concern in astray.items():
        note([concern], label)
    several = bool(weak) or len({(curve.p, curve.kind) for curve in curves}) > 1
    for curve in curves:
        place = curve.point.label, f"{curve.kind}, p = {curve.p:g}" * several
        for find in study.of_study, failures.of_reference, sampling.of_study:
            note(find(view, curve), "", curve.point.label)
        note(
            _of_curve(view, curve, astray.keys().isdisjoint({curve.scheme, view.study.reference_scheme})),
            curve.scheme,
            *place,
        )
        for label in curve.scheme, view.study.reference_scheme:
            note(study.of_integral(view, curve, label), label, curve.point.label)
        for dimension in by:
            note(_of_split(view, curve, dimension), f"{curve.scheme}, by {dimension}", *place)
        note(sampling.of_moments(view, curve) if with_moments else (), "moments", place[0], f"p = {curve.p:g}")
    for each in weak:
        note(_of_weak(view, each), f"{each.scheme}, weak error", each.point.label, each.expression)
    return [_merged(code, subject, places) for (code, subject), places in cases.items()]


def _merged(code: str, subject: str, places: dict[str, Concern]) -> Caution:
    worst = max(places, key=lambda place: places[place].rank)
    (seen, mend), others = places[worst].explain(), [f"({place})" for place in places if place != worst]
    subject = " ".join(filter(None, (subject, worst and f"({worst})")))
    likewise = f" Likewise at {', '.join(others[:MOST_PLACES])}{', and more' * (len(others) > MOST_PLACES)}."
    seen = f"{subject}: {seen}" if subject else seen[0].upper() + seen[1:]
    return Caution(code, f"{seen}{likewise * bool(others)} {mend}")
