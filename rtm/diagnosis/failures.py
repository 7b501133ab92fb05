"""Warnings about paths that are not finite, or far too large. The first such path is traced to its cause."""

from collections.abc import Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve, Failure
from rtm.analysis.levels import EXPLOSION, FEW_LEVELS
from rtm.analysis.view import View
from rtm.analysis.weak import WeakCurve
from rtm.diagnosis.advice import (
    MOST_COARSEST_N,
    Advice,
    Diagnostic,
    Explanation,
    abridged,
    doubled,
    from_level,
    instead,
    levels,
    use,
)
from rtm.expression.evaluate import evaluate
from rtm.faults import excerpt
from rtm.model.display import written
from rtm.scheme.cell import EXACT, Cell
from rtm.scheme.definition import shipped_rule
from rtm.sweep.replay import ReplayedStep, failing_step
from rtm.theory import relatives
from rtm.theory.domain import around, culprit, guarded_texts
from rtm.theory.hypotheses import poles, probe
from rtm.theory.pilot import pilot
from rtm.theory.prediction import violated
from rtm.theory.reference import chosen, stiffness
from rtm.theory.switches import may_jump

BLOWN_UP = 1e6  # ranges from the pilot's paths: a path that is out there has blown up, whatever ends it
TIMES_IN_STEP = 9  # at which the model is tried, for a scheme that may evaluate it inside a step
Cause = Literal["domain", "pole", "overflow", "newton", "scheme", "unknown"]


class Trace(NamedTuple):
    """Why the first path failed, the last time at which it is known to be finite, and a sentence that says so."""

    cause: Cause
    time: float
    text: str


def _blame(view: View, cell: Cell, step: ReplayedStep) -> tuple[Cause, str]:
    """The cause of a step that is not finite, and a clause that names the part of the equation which fails."""
    model, equation = view.study.model, view.study.equation
    paths = pilot(equation, cell.params)
    rule = view.study.rule(cell.scheme)
    near = around(equation, int(np.isfinite(step.after).argmin()))
    is_far = (np.abs(step.before - paths.centre) > BLOWN_UP * paths.scale).any()
    times = np.linspace(step.start, step.end, TIMES_IN_STEP) if rule.formula.looks_past_start else [step.start]
    for t in times:
        values = near.values(cell.params, t, step.before[list(near.places)] if near.places else step.before)
        if (node := culprit([*near.drift, *near.rho], values)) is None or not node.args:
            continue
        text = excerpt(written(node, model, near), 80)
        value, argument = evaluate([node, node.args[0]], values)
        if is_far or (np.isinf(value) and argument != 0):
            return "overflow", f"{text} overflows"
        seen = f"{text} is {'infinite' if np.isinf(value) else 'not a number'} at t = {t:.6g}"
        if np.isnan(value) or node.has(*near.x):
            seen += f", where {excerpt(written(node.args[0], model, near), 60)} = {argument:.3g}"
        return "domain" if node.args[0].has(*near.x) else "pole", seen
    if rule.is_implicit and not is_far:
        return "newton", "Newton's method finds no solution of the step"
    is_vouched_for = rule.is_shipped and not rule.formula.knows_model
    if not (is_vouched_for or is_far or np.isinf(step.after).any()):
        return "scheme", "the model is finite at the step's start, but the scheme's own text gives NaN"
    return "overflow", f"the step overflows from {np.abs(step.before).max():.1e}"


def _traced(view: View, cell: Cell, failure: Failure) -> Trace:
    """Solve a failed path again, to find the step at which it fails and why."""
    position, seed, path = failure
    if position == np.inf:
        return Trace("unknown", view.layout.horizon, "")
    t = view.labels("time")
    which = f"path {path} of seed {seed}" if len(view.study.seeds) > 1 else f"path {path}"
    step = None if cell.scheme == EXACT else failing_step(view.study, cell, seed, path, t[int(position)])
    if step is None:
        before = t[max(0, int(position) - 1)]
        return Trace("unknown", before, f" The first is {which}, between t = {before:.6g} and {t[int(position)]:.6g}.")
    cause, why = _blame(view, cell, step)
    states = [state for state, value in zip(view.study.model.states, step.after) if not np.isfinite(value)]
    named = abridged(states)
    return Trace(cause, step.start, f" The first is {which}, in {named} at t = {step.end:.6g}: {why}.")


def _within_domain(view: View, cell: Cell, trace: Trace) -> Advice | None:
    """The advice to guard the model's expressions at the edges of their domains, or None if that does not apply.

    No step is small enough to keep a path from crossing the edge of a domain that it touches.
    """
    if trace.cause not in ("domain", "newton", "unknown"):
        return None
    texts = guarded_texts(view.study.model, cell.params)
    if not texts:
        return None
    if "model.positive" in texts:
        return use(texts, "Let the coefficients see 0 for a negative value, with")
    return use(texts, "Hold each argument at the edge of its domain, with")


def _shorter_horizon(trace: Trace, lead: str) -> Advice:
    """The advice to stop well before the failure; or if that is at the start, to correct the model."""
    if trace.time > 0:
        return use({"model.T": f"{trace.time / 2:.3g}"}, lead)
    return Advice("Correct the start values or the equation, which is shown by", literal="rtm check {store}")


def _explain_reference(view: View, curve: Curve) -> Explanation:
    study = view.study
    cell = study.cell(curve.point, study.reference_scheme, study.reference_n, as_reference=True)
    trace = _traced(view, cell, curve.reference_failure)
    better = chosen(study.equation, [cell.params], cell.n)
    count = f"{curve.reference_diverged} of {curve.paths} paths"
    seen = f"the reference is not finite on {count}, so every error is infinite.{trace.text}"
    if mend := _within_domain(view, cell, trace):
        return seen, mend
    if cell.scheme not in (better.scheme, EXACT) and not np.isinf(curve.reference.witness[0]):
        return seen, use({"reference.scheme": better.scheme, "reference.n": doubled(cell.n, 16)})
    return seen, _shorter_horizon(trace, "The solution may not exist beyond that time; stop before it, with")


def check_reference(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `reference_diverged` if the reference is not finite on some path."""
    if curve.reference_diverged:
        yield Diagnostic("reference_diverged", partial(_explain_reference, view, curve))


def _finer_levels(view: View, curve: Curve, bad: np.ndarray) -> dict[str, object]:
    """The settings for levels past the `bad` ones: the study's own if it has enough, or else those at which an explicit
    step is stable.
    """
    top = int(view.n[bad].max())
    above = view.n[view.n > top]
    if len(above) >= FEW_LEVELS:
        return {"n": sorted(above.tolist())}
    if len(above):
        return from_level(view, above.min())
    largest_h_lambda = stiffness(view.study.equation, curve.point.params, top)[0]
    return from_level(view, doubled(top, max(8, 4 * largest_h_lambda), MOST_COARSEST_N))


def _mend(view: View, curve: Curve, lost: np.ndarray, trace: Trace) -> Advice:
    """The advice for a scheme that diverged at the levels `lost`, by the cause that was traced."""
    scheme, equation = view.study.rule(curve.scheme), view.study.equation
    cell = curve.point.cell(curve.scheme, view.n[lost].max())
    if trace.cause == "pole" and poles(equation, cell.params):
        if scheme.draws_tau:
            return _shorter_horizon(trace, "No n helps a step that meets that time; stop before it, with")
        other = relatives.randomized(scheme)
        return use(instead(view, curve.scheme, other), "No n helps a step that meets that time; avoid it with")
    if mend := _within_domain(view, cell, trace):
        return mend
    if trace.cause == "newton" and may_jump(equation):
        lead = "An implicit step across a jump of the drift may have no solution at any n; use"
        return use(instead(view, curve.scheme, relatives.plain(scheme)), lead)
    if trace.cause == "scheme":
        return Advice("Guard its divisions, roots and logarithms, as with", literal="where(norm(f) > 0, f/norm(f), f)")
    if violated(equation, scheme, cell.params) and not may_jump(equation):
        other = relatives.for_superlinear_noise(equation, scheme, cell.params)
        if other not in ("", curve.scheme):
            return use(instead(view, curve.scheme, other), "It is not made for a superlinear diffusion; use")
    if scheme.is_plain and probe(equation, cell.params).superlinear and not may_jump(equation):
        other = relatives.stable(equation, scheme, cell.params, int(view.n.max()))
        settings = instead(view, curve.scheme, other)
        if shipped_rule(other).is_implicit:
            settings |= _finer_levels(view, curve, lost)
        return use(settings)
    return use(_finer_levels(view, curve, lost))


def _explain_diverged(view: View, curve: Curve, lost: np.ndarray, newton: bool) -> Explanation:
    """Explain `diverged`, or with `newton` `newton_failed`, by tracing a path at the finest of the levels `lost`."""
    level = int((view.n * lost).argmax())
    trace = _traced(view, view.study.cell(curve.point, curve.scheme, view.n[level]), curve.failures[level])
    counts = ", ".join(f"{count} at n = {n}" for count, n in zip(curve.diverged[lost], view.n[lost]))
    if newton:
        seen = f"the Newton solve failed on some paths ({counts})."
    else:
        seen = f"of {curve.paths} paths, some diverged ({counts}), so the error there is infinite."
    seen += trace.text
    if len(rest := view.n[np.array(curve.fit.left_out) == fit.UNSTABLE]) > 1:
        far = rest[~curve.near_reference[np.isin(view.n, rest)]]
        low, high = np.sort(far if len(far) > 1 else rest)[[0, -1]]
        seen += (
            " Without taming it diverges on this drift at any n, given enough paths, so it has no rate; on these, "
            f"`--fit {low}..{high}` gives a slope of {curve.fit.within(low, high).rate.value:.2f}."
        )
    return seen, _mend(view, curve, lost, trace)


def check_scheme(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `newton_failed`, `diverged` and `large_error`, where they hold for the curve's scheme."""
    reasons = np.array(curve.fit.left_out)
    if (lost := curve.diverged > curve.reference_diverged).any():
        if view.study.rule(curve.scheme).is_implicit:
            yield Diagnostic("newton_failed", partial(_explain_diverged, view, curve, lost, True), view.n[lost].max())
        yield Diagnostic("diverged", partial(_explain_diverged, view, curve, lost, False), view.n[lost].max())
    if (exploded := reasons == fit.EXPLODED).any():
        seen = (
            f"at {levels(view.n[exploded])} the error is over {EXPLOSION} times the distance that the solution moves, "
            "so the scheme is far from converging there."
        )
        yield Diagnostic(
            "large_error", lambda: (seen, use(_finer_levels(view, curve, exploded | lost))), view.n[exploded].max()
        )


def _guard_observables(seen: str) -> Diagnostic:
    """`not_finite`, for an observable."""
    mend = Advice("Guard its divisions, roots and logarithms in the model, as with", literal="log(max(X, 1e-300))")
    return Diagnostic.from_text("not_finite", seen, mend)


def check_observables(curve: Curve) -> Iterator[Diagnostic]:
    """Yield `not_finite` if an observable is not finite on some paths whose states are."""
    if any(fit.NOT_FINITE in each.left_out for each in curve.splits["observable"].fits):
        yield _guard_observables("an observable is not finite on some paths, so none of their errors can be taken.")


def check_weak_expression(view: View, curve: WeakCurve) -> Iterator[Diagnostic]:
    """Yield `not_finite` if a weak error's expression is not finite on some paths."""
    if fit.NOT_FINITE not in curve.fit.left_out:
        return
    if not curve.quantity.expression.free_symbols.isdisjoint(view.study.equation.quantities.rows):
        yield _guard_observables("the expression, or an observable in it, is not finite on some paths.")
        return
    guarded = curve.quantity.with_inner(f"where(abs({curve.quantity.inner})<1e300,{curve.quantity.inner},0)")
    mend = Advice("Count it as 0 there, with", options=[f"--weak={guarded}"])
    yield Diagnostic.from_text("not_finite", "the expression is not finite on some paths.", mend)
