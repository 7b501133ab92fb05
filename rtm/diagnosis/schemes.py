"""Warnings about a scheme's own text, and notes on the checks of the model and the schemes that were not made."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from rtm.analysis.curves import Curve
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import Advice, Diagnostic, use
from rtm.scheme.cell import AUTO, EXACT
from rtm.study.checks import MOST_EXACT_CHECKS, convergence, inside_outcome, stores_inside_steps, sweep_outcome
from rtm.theory import oscillation
from rtm.theory.coverage import unprobed
from rtm.theory.outcome import Outcome, not_checked
from rtm.theory.taming import measurability

IN_LAW = "it converges in law, and not by paths: its noise has the equation's variance, but is not ρΔw."


def _labels(view: View) -> list[str]:
    """The schemes that are in view, and the reference unless it is the closed form."""
    return [label for label in view.study.stepped if label in (*view.schemes, view.study.reference_scheme)]


def follows_paths(view: View, label: str) -> bool:
    """Can the scheme's strong errors fall? They cannot if it or the reference does not converge by paths."""
    found = (convergence(view.study, each) for each in _labels(view) if each in (label, view.study.reference_scheme))
    return not any(each.fails or each.only_in_law for each in found)


def has_wrong_inside(view: View, label: str) -> bool:
    return inside_outcome(view.study, label).fails


def is_spoilt_by_inside(view: View, curve: Curve) -> bool:
    """Do this curve's errors hold states that a wrong `inside` has made?"""
    return curve.kind != "final" and stores_inside_steps(view.study) and has_wrong_inside(view, curve.scheme)


def check_schemes(view: View, has_weak_errors: bool) -> Iterator[tuple[str, Diagnostic]]:
    """Yield `inconsistent`, `only_in_law` or `wrong_inside`, with the label of each scheme or reference that has it."""
    study = view.study
    for label in _labels(view):
        found = convergence(study, label)
        is_reference = label == study.reference_scheme
        other_reference = use({"reference.scheme": AUTO})
        if found.fails:
            seen = f"it does not converge to this equation: {found.reason}."
            if is_reference:
                seen += " It is the reference, so no error here means anything."
                yield label, Diagnostic.from_text("inconsistent", seen, other_reference)
            else:
                mend = Advice("Correct its text, and try that with", literal="rtm check FILE.yaml study={store}")
                if (theory := study.rule(label).theory) and theory.model:
                    mend = Advice("The equation that it is for is shown by", literal=f"rtm check {theory.model}")
                yield label, Diagnostic.from_text("inconsistent", seen + " Its slope is no order.", mend)
        elif found.only_in_law and is_reference:
            seen = f"{IN_LAW} It is the reference, so no strong error here means anything."
            yield label, Diagnostic.from_text("only_in_law", seen, other_reference)
        elif found.only_in_law and not has_weak_errors:
            mend = Advice("Judge it by a weak error, as with", options=["--weak", f"{study.model.states[0]}^2"])
            yield label, Diagnostic.from_text("only_in_law", f"{IN_LAW} So its strong errors do not fall.", mend)
        elif label in view.schemes and stores_inside_steps(study) and has_wrong_inside(view, label):
            seen = "its `inside` is wrong, and so are its states at stored times inside steps: "
            lead = "Correct or remove `inside`; or store only the ends of steps, with"
            mend = use({"times": math.gcd(*study.n)}, lead)
            yield label, Diagnostic.from_text("wrong_inside", f"{seen}{inside_outcome(study, label).reason}.", mend)


def _outcomes(view: View, curves: Sequence[Curve], weak: Sequence[WeakCurve]) -> Iterator[tuple[str, str, Outcome]]:
    """Yield each check that may have lapsed: what it is of, the scheme or "", and its outcome."""
    study = view.study
    for params in dict.fromkeys(curve.point.params for curve in curves):
        yield from ((name, "", outcome) for name, outcome in unprobed(study.model, params).items())
    if study.reference_scheme == EXACT and math.prod(map(len, study.swept.values())) > MOST_EXACT_CHECKS:
        tried = f"about {MOST_EXACT_CHECKS} were tried"
        yield "the closed form at every combination of parameters", "", not_checked(tried)
    if study.reference:
        yield "whether the reference heats or damps an oscillation", "", oscillation.measurability(study.reference)
    for label in _labels(view):
        yield "consistency", label, convergence(study, label)
        yield "consistency at every combination of parameters", label, sweep_outcome(study, label)
        yield "the share of the drift that taming removes", label, measurability(study.equation, study.rule(label))
        if label in view.schemes and not convergence(study, label).fails:
            yield "`inside`", label, inside_outcome(study, label)
    judged = {label for label in view.schemes if follows_paths(view, label)}
    yield from (("the highest possible order", c.scheme, c.ceiling.outcome) for c in curves if c.scheme in judged)
    yield from (("the highest possible weak order", each.scheme, each.ceiling.outcome) for each in weak)


def notes_on_checks(view: View, curves: Sequence[Curve], weak: Sequence[WeakCurve]) -> list[str]:
    """A note for each check that was not made, and for each fault of a scheme that spoils nothing asked for."""
    study = view.study
    found = []
    for label in _labels(view):
        if weak and convergence(study, label).only_in_law and label != study.reference_scheme:
            found.append(f"{label}: {IN_LAW} So only its weak errors fall")
        if has_wrong_inside(view, label) and not (label in view.schemes and stores_inside_steps(study)):
            found.append(
                f"{label}: its `inside` is wrong: {inside_outcome(study, label).reason}. No stored time is inside its "
                "steps, but the audit cannot say what happens between them"
            )
    schemes: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for subject, label, outcome in _outcomes(view, curves, weak):
        if outcome.is_unchecked:
            schemes[subject, outcome.reason][label] = None
    for (subject, reason), labels in schemes.items():
        whose = f" for {', '.join(labels)}" if any(labels) else ""
        found.append(f"not checked{whose}: {subject} ({reason})")
    return found
