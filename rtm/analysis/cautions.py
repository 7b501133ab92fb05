"""When not to believe a number. Each warning says what was seen, and what to do."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtm.analysis import fit
from rtm.analysis.curves import Curve
from rtm.analysis.levels import EXPLOSION, FEW_LEVELS, NEAR, TRUSTED
from rtm.analysis.streaming import View
from rtm.analysis.taming import unexplained
from rtm.analysis.weak import WeakCurve
from rtm.model.hypotheses import probe
from rtm.model.scheme import SCHEMES

FEW_PATHS = 100
SPIKE = 1.5  # how far above its neighbours in time an error must stand to be an unresolved peak
FEW_CARRIERS = 10  # effective paths; the warning also needs them to be under a twentieth of all paths
SLOPE_GAP = 0.15  # between slopes, beyond twice its standard error, that counts as unsettled
TAMING_RESIDUE = 1 / 3


class Caution(NamedTuple):
    code: str
    message: str


def _levels(n: Iterable[int]) -> str:
    return "n = " + ", ".join(map(str, n))


def _of_study(view: View, curve: Curve) -> Iterator[Caution]:
    """What does not depend on the scheme."""
    study, total = view.study, len(view.labels("path")) * len(view.labels("seed"))
    equation = study.model._equation
    for name, witness in list(probe(equation, curve.point.params).violated.items())[:1]:
        yield Caution(
            "outside_theorem",
            f"the model is outside the theorem, so no rate is predicted ({name}: "
            f"{witness.describe(study.model.states)}). See `rtm check` on the model.",
        )
    if curve.paths < total:
        yield Caution(
            "unfinished",
            f"the store is unfinished: only the {curve.paths} of {total} paths that are complete in all the cells "
            "compared are used. Run the same command again to finish it.",
        )
    if curve.reference_diverged:
        yield Caution(
            "reference_diverged",
            f"the reference is not finite on {curve.reference_diverged} of {curve.paths} paths, so every error is "
            "infinite. Check that the solution exists and stays where the model is defined; then use a larger "
            "reference.n, with a clipped_ or implicit_ reference.scheme.",
        )
    random = equation.noise_class != "none" or equation.draws or any(scheme.randomized for scheme in study.stepped)
    if random and 0 < curve.paths < FEW_PATHS:
        yield Caution("few_paths", f"with only {curve.paths} paths the intervals are rough. Use {FEW_PATHS} or more.")


def _of_reference(n: np.ndarray, reasons: np.ndarray, errors: np.ndarray, reference_error: float) -> Iterator[Caution]:
    if (swamped := (errors < TRUSTED * reference_error) & np.isin(reasons, ("", fit.INACCURATE))).any():
        yield Caution(
            "inaccurate_reference",
            f"the reference is itself off by about {reference_error:.1e}, too much for the error of "
            f"{errors[swamped].min():.1e} at {_levels(n[swamped])}. Use a larger reference.n, or a more accurate "
            "reference.scheme.",
        )


def _of_levels(view: View, curve: Curve) -> Iterator[Caution]:
    n, reasons, study = view.n, np.array(curve.fit.left_out), view.study
    if curve.paths and (missing := reasons == fit.UNFINISHED).any():
        yield Caution("unfinished", f"the store is unfinished at {_levels(n[missing])}. Run the same command again.")
    if (lost := curve.diverged > curve.reference_diverged).any():
        counts = ", ".join(f"{count} at n = {level}" for count, level in zip(curve.diverged[lost], n[lost]))
        mends = {"": "Use a tamed_ or clipped_ scheme", "tamed": "Check xi and the model's domain"}
        mend = mends.get(SCHEMES[curve.scheme].taming, "Check the model's domain")
        if SCHEMES[curve.scheme].taming == "implicit":
            yield Caution("newton_failed", f"the Newton solve failed on some paths ({counts}). Use a larger n.")
        yield Caution(
            "diverged",
            f"of {curve.paths} paths, some diverged ({counts}), so the error there is infinite. {mend}, or raise n.",
        )
    if (exploded := reasons == fit.EXPLODED).any():
        yield Caution(
            "large_error",
            f"at {_levels(n[exploded])} the error is over {EXPLOSION} times the size of the solution, so the scheme "
            "is far from converging there. Use a larger n, or an implicit_ scheme.",
        )
    if (near := curve.near_reference & (reasons != fit.OUTSIDE)).any():
        yield Caution(
            "near_reference",
            f"{_levels(n[near])} is too near reference.n = {study.reference_n}, whose own error then distorts the "
            f"measurement. Use a reference.n of at least {NEAR * n.max()}.",
        )
    yield from _of_reference(n[~near], reasons[~near], curve.error.value[~near], curve.reference_error)
    if (rounding := reasons == fit.ROUNDING).any():
        yield Caution(
            "rounding",
            f"the error is at rounding level at {_levels(n[rounding])}, where there is no rate to measure. "
            "The scheme is exact there, or the solution has died away; use a harder model or a smaller n.",
        )
    if (few := curve.fit.used & (curve.effective_paths < min(FEW_CARRIERS, curve.paths / 20))).any():
        yield Caution(
            "heavy_tail",
            f"at {_levels(n[few])} the error is carried by about {curve.effective_paths[few].min():.0f} of "
            f"{curve.paths} paths, so it and its interval may be too small. Use more paths, or a smaller p.",
        )


def _of_fit(found: fit.Fit, predicted: float | None = None) -> Iterator[Caution]:
    used, reasons = np.flatnonzero(found.used), set(found.left_out)
    if len(used) < FEW_LEVELS:
        if reasons not in ({fit.ROUNDING}, {fit.UNFINISHED}, {fit.NOT_FINITE}) and fit.UNSTABLE not in reasons:
            outcome = "there is no rate" if len(used) < 2 else "nothing shows whether the slope has settled"
            mend = "paths" if fit.INSIGNIFICANT in reasons else "values of n"
            yield Caution("few_levels", f"only {len(used)} level(s) can be fitted, so {outcome}. Add {mend}.")
    elif abs(found.bend) > SLOPE_GAP + 2 * found.bend_error:
        local = found.local.value[used[1:]]
        yield Caution(
            "unsettled",
            f"the slope has not settled: it goes from {local[0]:.2f} to {local[-1]:.2f} between neighbouring n. "
            "Add larger n, or fit the finer levels with --fit.",
        )
    elif predicted and found.rate.high < predicted - SLOPE_GAP:
        yield Caution(
            "unsettled",
            f"the slope has not settled: {found.rate.value:.2f} is well below the predicted {predicted:g}. "
            "Add larger n, or check the model against the theorem's hypotheses.",
        )
    elif not predicted and found.rate.high < 0.05:
        yield Caution("unsettled", "the error does not fall with n. Add larger n, and check the reference.")


def _of_weak(view: View, curve: WeakCurve) -> Iterator[Caution]:
    reasons = np.array(curve.fit.left_out)
    if fit.NOT_FINITE in reasons:
        yield Caution("not_finite", "the expression is not finite on some paths. Keep it within its domain.")
    yield from _of_reference(view.n, reasons, np.abs(curve.bias.value), curve.reference_error)
    yield from _of_fit(curve.fit)


def _of_causes(view: View, curve: Curve) -> Iterator[Caution]:
    used, t = np.flatnonzero(curve.fit.used), view.labels("time")
    for j in used if curve.kind != "final" else ():
        errors = curve.by["time"].value[j]
        if 0 < (peak := errors.argmax()) < len(t) - 1 and errors[peak] > SPIKE * max(
            errors[peak - 1], errors[peak + 1]
        ):
            yield Caution(
                "coarse_times",
                f"at n = {view.n[j]} the error peaks sharply near t = {t[peak]:.3g}, and may be much larger between "
                "the stored times. Run the study with a larger times.",
            )
            break
    if SCHEMES[curve.scheme].taming == "tamed" and len(used):
        finest = used[view.n[used].argmax()]
        if (residue := unexplained(view, curve, finest)) < TAMING_RESIDUE:
            yield Caution(
                "taming_dominates",
                f"taming bias accounts for {min(0.99, 1 - residue):.0%} of the error at n = {view.n[finest]}, so the "
                f"rate says little of the rest of the scheme. Try {curve.scheme.replace('tamed', 'clipped')}.",
            )


def cautions(view: View, curves: list[Curve], weak: list[WeakCurve]) -> list[Caution]:
    """One warning for each code and scheme: the first case in full, and where else it holds."""
    cases: dict[tuple[str, str], dict[str, Caution]] = {}

    def note(found: Iterable[Caution], scheme: str, *place: str) -> None:
        for caution in found:
            cases.setdefault((caution.code, scheme), {}).setdefault("; ".join(filter(None, place)), caution)

    several = bool(weak) or len({(curve.p, curve.kind) for curve in curves}) > 1
    for curve in curves:
        note(_of_study(view, curve), "", curve.point.label)
        found = *_of_levels(view, curve), *_of_fit(curve.fit, curve.prediction.rate), *_of_causes(view, curve)
        note(found, curve.scheme, curve.point.label, f"{curve.kind}, p = {curve.p:g}" * several)
    for each in weak:
        note(_of_weak(view, each), f"{each.scheme}, weak error", each.point.label, each.expression)
    merged = []
    for (code, scheme), places in cases.items():
        (place, first), *others = places.items()
        subject = " ".join(filter(None, (scheme, place and f"({place})")))
        listed = ", ".join(f"({other})" for other, _ in others[:15]) + ", and more" * (len(others) > 15)
        message = f"{subject}: {first.message}" if subject else first.message[0].upper() + first.message[1:]
        merged.append(Caution(code, message + (f" Likewise at {listed}." if others else "")))
    return merged
