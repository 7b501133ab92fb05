"""A reference that suits the model in its own units, chosen from the pilot's paths; and a witness for any."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtm.expression.evaluate import EPSILON, parts
from rtm.model.equation import DENSE, TIME, Equation
from rtm.scheme.cell import Cell
from rtm.scheme.definition import shipped_rule
from rtm.scheme.family import Choices
from rtm.scheme.rule import Rule
from rtm.step.coupling import coupling
from rtm.theory.confinement import keeps_to_domain
from rtm.theory.hypotheses import exponent, outgrows, poles, probe
from rtm.theory.monotonicity import MONOTONE, joint
from rtm.theory.oscillation import DISTORTED, distortion, log_amplification, oscillates
from rtm.theory.pilot import pilot
from rtm.theory.switches import may_jump
from rtm.theory.taming import clear_of_poles, percent, share_lost

CHOICES = CLIPPED, PLAIN, IMPLICIT, SPLIT_STEP, PROJECTED, MIDPOINT, RANDOMIZED_MIDPOINT = (
    "randomized_clipped_milstein",
    "randomized_milstein",
    "randomized_implicit_milstein",
    "split_step_milstein",
    "projected_milstein",
    "implicit_midpoint_milstein",
    "randomized_implicit_midpoint_milstein",
)
# Past these, an implicit scheme would cost more to compile and to run than the study itself.
IMPLICIT_STATES, IMPLICIT_OPERATIONS = 12, 2000
ROOM = 4  # times the farthest that the pilot went: a ball so large that a projection onto it does no harm
# Clipping is harmless while it loses no more of the drift than one step holds, and no more than this share.
HARMLESS_SHARE = 0.05
UNSTABLE = 2.0  # of h·|λ|, for the Jacobian's eigenvalues λ
UNSTABLE_SHARE = 0.02  # of the time
# The most h·|λ| for a plain scheme. On a superlinear drift, it leaves room for paths that go farther than the pilot's.
SAFE, SAFE_IF_SUPERLINEAR = 1.0, 0.1
TYPICAL_FINEST = 1024  # steps of a multilevel estimate's finest level, at a tolerance near a thousandth of its value
MANY_TERMS = 10**5  # in an indexed model: from here on, its eigenvalues are found at the fewest points


class ReferenceChoice(NamedTuple):
    """The scheme chosen for the reference, with the reason unless it is the default."""

    scheme: str
    reason: str = ""  # why it is not the clipped one


def _stiffness_samples(equation: Equation) -> int:
    """At how many evenly spaced times the Jacobian's eigenvalues are found: fewer, the more that costs."""
    if equation.size <= DENSE:
        return 128
    if equation.count and equation.terms < MANY_TERMS:
        return 8
    return 2


@lru_cache(maxsize=256)
def _spectrum(equation: Equation, params: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Some times along the pilot's paths, the evenly spaced ones first, and the Jacobian's eigenvalues at each."""
    paths = pilot(equation, params)
    count = _stiffness_samples(equation)
    elapsed = np.cumsum(paths.weight)
    evenly = np.searchsorted(elapsed, (np.arange(count) + 0.5) / count * elapsed[-1])
    chosen = np.append(evenly, np.linspace(0, len(elapsed) - 1, count // 2).astype(int))  # steps crowd where it is fast
    return paths.t[chosen], equation.rates(params, paths.t[chosen], paths.x[chosen]) + 0j


def _step_rates(equation: Equation, params: tuple[float, ...], steps: int) -> np.ndarray:
    """hλ by (time, eigenvalue), at the times of `_spectrum`; 0 near a pole."""
    t, rates = _spectrum(equation, params)
    return rates * (equation.horizon / steps * clear_of_poles(equation, Cell("", steps, params, 0.0), t))[:, None]


@lru_cache(maxsize=1024)
def stiffness(equation: Equation, params: tuple[float, ...], steps: int) -> tuple[float, float]:
    """h·|λ| along the pilot's paths: the most that it reaches, and what it exceeds for a fair share of the time."""
    rates = np.abs(_step_rates(equation, params, steps)).max(axis=1)
    return float(rates.max()), float(np.quantile(rates[: _stiffness_samples(equation)], 1 - UNSTABLE_SHARE))


@lru_cache(maxsize=1024)
def amplitude_change(equation: Equation, rule: Rule, params: tuple[float, ...], steps: int) -> float:
    """The share by which the scheme changes the amplitude of the oscillation that it keeps worst, over [0, T].

    It is a mean over time along the pilot's paths: positive if the scheme heats, and negative if it damps.
    """
    z = _step_rates(equation, params, steps)[: _stiffness_samples(equation)]
    shares = distortion(rule, z, steps)
    if not shares.any():
        return 0.0
    worst = z.flat[[shares.argmax()]]
    return float(np.copysign(shares.max(axis=1).mean(), (log_amplification(rule, worst) - worst.real)[0]))


def unresolved_oscillation(equation: Equation, params: tuple[float, ...], steps: int) -> float:
    """The share of its amplitude that an oscillation keeps over one step, if it turns by more than a radian in it.

    It is a mean over time along the pilot's paths, and 0 if the steps follow every oscillation.
    """
    z = _step_rates(equation, params, steps)[: _stiffness_samples(equation)]
    return float(np.where(oscillates(z) & (np.abs(z.imag) > 1), np.exp(np.minimum(z.real, 0)), 0).max(axis=1).mean())


def _midpoint_instead(equation: Equation, rule: Rule, combinations: list[tuple[float, ...]], steps: int) -> str:
    """The midpoint scheme that should replace one that heats or damps an oscillation.

    The result is "" if `rule` keeps the oscillations, if the midpoint rule would keep them no better, or if the drift
    can jump, since an implicit step across a jump can have no solution.
    """

    def worst(scheme: Rule) -> float:
        return max(abs(amplitude_change(equation, scheme, params, steps)) for params in combinations)

    if worst(rule) <= DISTORTED or may_jump(equation):
        return ""
    smooth = all(exponent(equation.beta, equation, params) == 1 for params in combinations)
    name = MIDPOINT if smooth else RANDOMIZED_MIDPOINT
    # Both shares are 1 where explicit steps blow up and midpoint steps are too long to let a mode decay.
    is_better = worst(shipped_rule(name)) < worst(rule) or not rule.is_implicit
    return name if is_better else ""


def keeping_oscillations(equation: Equation, rule: Rule, params: tuple[float, ...], steps: int) -> tuple[str, int]:
    """The scheme and the steps of a reference that keeps the oscillations, to replace `rule` at `steps` steps.

    They are the same again if it keeps them already. A midpoint scheme gets the steps to keep the phase too, which it
    loses by |hλ|³/12 in each step for as long as a mode lasts.
    """
    if name := _midpoint_instead(equation, rule, [params], steps):
        z = _step_rates(equation, params, steps)[: _stiffness_samples(equation)]
        lasts = steps / np.maximum(1, -z.real * steps)
        phase = np.where(oscillates(z), np.abs(z) ** 3 / 12 * lasts, 0).max(axis=1).mean()
        return choices(equation)[CHOICES.index(name)], steps * int(np.ceil(np.sqrt(max(1, phase / DISTORTED))))
    while abs(amplitude_change(equation, rule, params, steps)) > DISTORTED and steps * EPSILON < 1:
        steps *= 2
    return rule.label, steps


def free_of_units(equation: Equation, params: tuple[float, ...], steps: int) -> str:
    """Which choice of taming that is free of units serves at this many steps: "" (none) or "implicit"."""
    safe = SAFE_IF_SUPERLINEAR if outgrows(equation, params, 0) else SAFE
    most = stiffness(equation, params, steps)[0]
    limit = UNSTABLE if may_jump(equation) else safe  # an implicit step across a jump can have no solution
    return "implicit" if most > limit else ""


@lru_cache(maxsize=64)
def _is_small(equation: Equation) -> bool:
    """Is the equation small enough for an implicit step? With an index, what counts is the work for each state."""
    width = equation.size
    if equation.count:
        counts = [rows.count for rows in equation.state_rows]
        width = min(width, coupling(equation.drift, equation.x, counts, equation.count).held // equation.size)
    return width <= IMPLICIT_STATES and len(parts(equation.drift)) <= IMPLICIT_OPERATIONS


def _projection_is_idle(equation: Equation, params: tuple[float, ...], steps: int) -> bool:
    """Do the pilot's paths stay well within the ball onto which the projected scheme projects?"""
    xi = exponent(equation.xi, equation, params)
    reach = np.hypot.reduce(pilot(equation, params).x, axis=1).max()
    with np.errstate(all="ignore"):
        return bool(xi and (ROOM * abs(reach)) ** (2 * xi) < steps / equation.horizon)


def _for_superlinear_noise(equation: Equation, combinations: list[tuple[float, ...]], steps: int) -> str:
    """The reference scheme for a superlinear diffusion, at all these combinations of parameters.

    The result is "" if the noise is not superlinear, if the drift does not hold it in, so that no scheme is known to
    converge, or if none suits the model.
    """
    found = (joint(equation, params) for params in combinations)
    is_held_in = any(each and not each.hypotheses[MONOTONE] for each in found)
    if not is_held_in or may_jump(equation):
        return ""
    smooth = all(exponent(equation.beta, equation, params) == 1 for params in combinations)
    if _is_small(equation):
        return SPLIT_STEP if smooth else IMPLICIT
    is_idle = (
        _projection_is_idle(equation, p, steps) and stiffness(equation, p, steps)[0] < SAFE for p in combinations
    )
    return PROJECTED if smooth and all(is_idle) else ""


def choices(equation: Equation) -> list[str]:
    """The schemes that may serve as the reference: CHOICES, or their Euler forms if the Lévy areas are too many."""
    return [name.replace("milstein", "euler") if equation.has_too_many_pairs else name for name in CHOICES]


def chosen(equation: Equation, combinations: list[tuple[float, ...]], steps: int) -> ReferenceChoice:
    """The scheme for a reference of `steps` steps that suits all these combinations of parameters."""
    found = _choice_with_milstein_term(equation, combinations, steps)
    if midpoint := _midpoint_instead(equation, shipped_rule(found.scheme), combinations, steps):
        found = ReferenceChoice(midpoint, "other steps would heat or damp an oscillation")
    scheme = choices(equation)[CHOICES.index(found.scheme)]
    implicit = choices(equation)[CHOICES.index(IMPLICIT)]

    def keeps(name: str) -> list[bool]:
        return [keeps_to_domain(equation, shipped_rule(name), params, steps) for params in combinations]

    if equation.domain and any(kept and not usual for kept, usual in zip(keeps(implicit), keeps(scheme))):
        return ReferenceChoice(implicit, f"a step of {scheme} could leave the model's domain")
    return found if scheme == found.scheme else ReferenceChoice(scheme, "Milstein would need too many Lévy areas")


def for_levels(equation: Equation, combinations: list[tuple[float, ...]]) -> str:
    """The scheme for a multilevel estimate: the reference for a typical finest level, without what it does not need.

    Clipping is needed only on a superlinear drift, which must not be left without it; a random time only where the
    drift holds t, and has no pole at T, which a step's start keeps clear of; and the Milstein term only where it costs
    no Lévy areas.
    """
    name = chosen(equation, combinations, TYPICAL_FINEST).scheme
    is_superlinear = any(probe(equation, params).superlinear for params in combinations)
    clipped, plain, implicit = choices(equation)[:3]
    if name == clipped and not is_superlinear:
        name = plain
    elif name == plain and is_superlinear and not may_jump(equation):
        name = implicit
    end = equation.horizon
    has_pole_at_end = any(np.isclose(t, end, atol=0) for params in combinations for t in poles(equation, params))
    if TIME not in parts(equation.drift) or has_pole_at_end:
        name = name.removeprefix("randomized_")
    return name if equation.commutes and equation.has_milstein_term else name.replace("milstein", "euler")


def _choice_with_milstein_term(
    equation: Equation, combinations: list[tuple[float, ...]], steps: int
) -> ReferenceChoice:
    """The best of CHOICES, whatever its Lévy areas would cost and whatever it does to an oscillation.

    The plain scheme is preferred to the implicit, since it is what the clipped one is in units that suit it.
    """
    if scheme := _for_superlinear_noise(equation, combinations, steps):
        return ReferenceChoice(scheme, "the diffusion is superlinear, and clipping the drift does not hold that in")
    lost = max(
        share_lost(equation, shipped_rule(CLIPPED), Cell(CLIPPED, steps, params, 0.0)) for params in combinations
    )
    stiff = max(stiffness(equation, params, steps)[1] for params in combinations)
    if stiff > UNSTABLE:
        return ReferenceChoice(
            IMPLICIT, f"an explicit step would be unstable: h times the drift's slope reaches {stiff:.3g}"
        )
    if lost <= min(1 / steps, HARMLESS_SHARE):
        return ReferenceChoice(CLIPPED)
    implicit = any(free_of_units(equation, params, steps) for params in combinations)
    reason = f"in this model's units clipping would remove {percent(lost)} of the drift"
    return ReferenceChoice(IMPLICIT if implicit else PLAIN, reason)


def witness(equation: Equation, reference: Rule) -> str:
    """A scheme to check the reference against: one of another family, and free of units.

    It follows from the model's form alone, so no extension changes it. It needs areas only if the reference does.
    """
    implicit = _is_small(equation) and not reference.is_implicit and not may_jump(equation)
    milstein = reference.has_milstein_term or (equation.commutes and not reference.is_euler)
    found = Choices(True, "implicit" if implicit else "", milstein)
    is_like_reference = reference.formula.is_linear and found == Choices(
        reference.draws_tau, "implicit" if reference.is_implicit else "", reference.has_milstein_term
    )
    return found._replace(randomized=not is_like_reference).name
