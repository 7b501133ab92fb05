"""Warnings about the model and the schemes, and about what the store holds."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve
from rtm.analysis.view import View
from rtm.diagnosis.advice import Advice, Diagnostic, Explanation, instead, levels, use
from rtm.faults import excerpt
from rtm.model.definition import Model, equation_of
from rtm.model.display import written
from rtm.scheme.cell import AUTO
from rtm.scheme.definition import shipped_rule
from rtm.theory.hypotheses import outgrows, probe
from rtm.theory.pilot import pilot
from rtm.theory.prediction import violated
from rtm.theory.quadrature import rough_part
from rtm.theory.relatives import for_superlinear_noise, randomized
from rtm.theory.switches import has_signal

FINISH = Advice("Finish it with", literal="rtm run out={store}")
ADD_AUDIT = Advice("Add the audit, which changes no stored path, with", literal=FINISH.literal)
LARGEST_GROWTH = 20  # the values of `growth` that are tried go up to this, in halves
HOLDER_EXPONENTS = 0.75, 0.5, 0.25, 0.1  # the values of `holder` that are tried, in this order


def _declaration(model: Model, params: tuple[float, ...]) -> dict[str, object]:
    """A `growth` or `holder` with which the probes would find nothing, if there is one."""
    equation = equation_of(model)
    found = probe(equation, params)
    changes: dict[str, float] = {}
    if found.xi is not None and outgrows(equation, params, found.xi):
        growths = (halves / 2 for halves in range(2 * LARGEST_GROWTH + 1))
        changes["growth"] = next((xi for xi in growths if not outgrows(equation, params, xi)), LARGEST_GROWTH)
    lower_holders = [beta for beta in HOLDER_EXPONENTS if found.beta and beta < found.beta]
    for tried in changes, *(changes | {"holder": beta} for beta in lower_holders):
        if tried and not probe(equation_of(Model(model, **tried)), params).violated:
            return {f"model.{key}": f"{value:g}" for key, value in tried.items()}
    return {}


def _positive_domain(view: View, params: tuple[float, ...]) -> dict[str, object]:
    """A `domain` of the states that stay positive on the pilot's paths, if the probes would find nothing within it."""
    model, equation = view.study.model, view.study.equation
    if equation.domain or equation.count:
        return {}
    is_positive = pilot(equation, params).x.min(axis=0) > 0
    bounds = [f"{state}>0" for state, holds in zip(model.states, is_positive) if holds]
    if not bounds or probe(equation_of(Model(model, domain=bounds)), params).violated:
        return {}
    return {"model.domain": bounds}


def _explain_outside(view: View, params: tuple[float, ...]) -> Explanation:
    """Explain `outside_theorem` by the first hypothesis that fails, and advise a declaration or other schemes."""
    model, equation = view.study.model, view.study.equation
    failed = {name: found for name in view.schemes if (found := violated(equation, view.study.rule(name), params))}
    first_violations = next(iter(failed.values()))
    name, witness = next(iter(first_violations.items()))
    whose = f" for {', '.join(failed)}" if len(failed) < len(view.schemes) else ""
    seen = (
        f"the model is outside the theorem, so no rate is predicted{whose} ({name}: {witness.describe(model.states)})."
    )
    if changes := _declaration(model, params):
        return seen, use(changes, "Declare")
    if changes := _positive_domain(view, params):
        return seen, use(changes, "If the solution cannot go there, say so with")
    others = {name: for_superlinear_noise(equation, view.study.rule(name), params) for name in failed}
    if all(other and not violated(equation, shipped_rule(other), params) for other in others.values()):
        listing = list(dict.fromkeys(others.get(name, name) for name in view.schemes))
        return seen, use({"schemes": listing}, "For schemes that allow a superlinear diffusion, use")
    lead = "Only another equation would be inside it. See why with"
    return seen, Advice(lead, literal="rtm check {store}")


def check_audit(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `unaudited`, which says what was not judged, if the audit is absent or unfinished."""
    if curve.is_audited:
        return
    unjudged = "what the stored times miss, and how much of an error is due to taming."
    if view.study.reference:
        unjudged = (
            f"the reference's own error, {unjudged} If the reference is wrong, so is every error and rate here; "
            "any figure for its error is only a lower bound."
        )
    seen = f"there is no complete audit, so these were NOT judged: {unjudged}"
    yield Diagnostic.from_text("unaudited", seen, ADD_AUDIT)


def check_study(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `outside_theorem`, and `unfinished` for missing paths or an unfinished audit, where they hold."""
    study = view.study
    total = len(view.labels("path")) * len(view.labels("seed"))
    if violated(study.equation, study.rule(curve.scheme), curve.point.params):
        yield Diagnostic("outside_theorem", partial(_explain_outside, view, curve.point.params))
    if curve.paths < total:
        seen = f"only the {curve.paths} of {total} paths that are complete in all the cells compared are used."
        yield Diagnostic.from_text("unfinished", f"the store is unfinished: {seen}", FINISH)
    elif view.is_auditing(curve.index):
        yield Diagnostic.from_text("unfinished", "the audit is unfinished, so fewer faults can be seen.", FINISH)


def check_quadrature(view: View, curve: Curve, label: str) -> Iterator[Diagnostic]:
    """Yield `quadrature` if the scheme `label` has to integrate a drift that is rough in time numerically.

    `label` is the curve's scheme, or the reference. The severity is above 0 if the drift is rough at every time.
    """
    study = view.study
    if label not in study.stepped or not study.rule(label).integrates:
        return
    if (part := rough_part(study.equation, curve.point.params)) is None:
        return
    seen = (
        f"{excerpt(written(part, study.model), 80)} is not smooth in time and has no exact integral here, so it is "
        "sampled at three times in each step. That quadrature limits the rate"
    )
    settings = instead(view, label, randomized(study.rule(label))) if label in view.schemes else {}
    if label == study.reference_scheme:
        settings["reference.scheme"] = AUTO
    if has_signal([part]):
        yield Diagnostic.from_text("quadrature", f"{seen}.", use(settings, "A random time does better; use"), 1.0)
    else:
        lead = "To see whether that matters here, compare"
        yield Diagnostic.from_text("quadrature", f"{seen}: to 1 at a jump, and to less at a pole.", use(settings, lead))


def check_levels(view: View, curve: Curve) -> Iterator[Diagnostic]:
    """Yield `unfinished` if some of the curve's levels have not begun."""
    if curve.paths and (missing := np.array(curve.fit.left_out) == fit.UNFINISHED).any():
        yield Diagnostic.from_text("unfinished", f"the store is unfinished at {levels(view.n[missing])}.", FINISH)
