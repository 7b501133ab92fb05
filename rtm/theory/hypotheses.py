"""The paper's hypotheses, and what the probes find of them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy

from rtm.expression.evaluate import evaluate
from rtm.model.equation import Equation
from rtm.theory.probing import Probe, Witness
from rtm.theory.switches import MOST_LANDMARKS, has_signal, landmarks, switch_times

ANY_POLYNOMIAL = 20.0  # the growth ξ that the drift is held to, if the model declares none
BOUNDED_IN_TIME = "coefficients bounded in time"
LIPSCHITZ, LIPSCHITZ_SLOPE = "Lipschitz diffusion", "Lipschitz derivative of the diffusion"


@dataclass(frozen=True)
class ProbeResults:
    """A model's exponents β and ξ, where known, and a point at which each hypothesis fails, if one was found."""

    beta: float | None
    xi: float | None
    hypotheses: dict[str, Witness | None]  # None: no violation found
    superlinear: bool  # so that a scheme without taming diverges
    taming_misses: bool  # what `superlinear` leaves out is superlinear too
    skips_switches: bool  # there were too many to probe them all

    @property
    def violated(self) -> dict[str, Witness]:
        return {name: witness for name, witness in self.hypotheses.items() if witness}


def exponent(expression: sympy.Expr | None, equation: Equation, params: tuple[float, ...]) -> float | None:
    """The value of one of the equation's exponents, such as `beta` or `xi`; None if the equation lacks it."""
    return None if expression is None else float(evaluate([expression], equation.values(params))[0])


@lru_cache(maxsize=4096)
def outgrows(equation: Equation, params: tuple[float, ...], xi: float) -> bool:
    """Does the drift's Jacobian grow faster than ‖x‖^ξ?"""
    equation = equation.section
    with np.errstate(all="ignore"):
        return bool(Probe(equation, params).steeper_than(list(equation.drift_jacobian.values()), xi))


@lru_cache(maxsize=4096)
def poles(equation: Equation, params: tuple[float, ...]) -> tuple[float, ...]:
    """The times near which a coefficient is unbounded."""
    part = equation.section
    if not landmarks(part, params):
        return ()
    with np.errstate(all="ignore"):
        return tuple(sorted({found.t for found in Probe(part, params).poles([*part.drift, *part.rho])}))


@lru_cache(maxsize=4096)
def probe(equation: Equation, params: tuple[float, ...]) -> ProbeResults:
    """Probe each of the paper's hypotheses on the equation, at these parameters."""
    equation = equation.section
    beta, xi = exponent(equation.beta, equation, params), exponent(equation.xi, equation, params)
    growth = "polynomial growth of the drift" if xi is None else f"growth ξ = {xi:g} of the drift"
    with np.errstate(all="ignore"):
        prober = Probe(equation, params)
        mu, rho = equation.drift, equation.rho
        drift_slopes = list(equation.drift_jacobian.values())
        rho_slopes = tuple(prober.slopes(equation.diffusion))
        superlinear = prober.steeper_than(drift_slopes, 0)
        found: dict[str, Witness | None] = {}
        if unbounded := prober.poles([*mu, *rho]):
            found[BOUNDED_IN_TIME] = unbounded[0]
        found |= {
            "one-sided Lipschitz drift": prober.undefined(mu)
            or (superlinear and prober.expanding())
            or prober.unbounded_quotient(mu, one_sided=True),
            growth: prober.steeper_than(drift_slopes, ANY_POLYNOMIAL if xi is None else xi)
            or prober.unbounded_quotient(mu)
            or next(iter(prober.poles(drift_slopes)), None),
            LIPSCHITZ: prober.undefined(rho) or prober.steeper_than(rho_slopes, 0) or prober.unbounded_quotient(rho),
            LIPSCHITZ_SLOPE: prober.unbounded_quotient(rho_slopes),
        }
        if beta is not None:
            found[f"drift {beta:g}-Hölder in time"] = prober.unbounded_quotient(mu, beta, in_time=True)
            needed = min(beta + 0.5, 1.0)
            found[f"diffusion {needed:g}-Hölder in time"] = prober.unbounded_quotient(rho, needed, in_time=True)
        left_out = prober.slopes([dict(enumerate(equation.untamed))])
        taming_misses = bool(prober.steeper_than(left_out, 0))
        skips_switches = prober.skips_switches or len(landmarks(equation, params)) == MOST_LANDMARKS
        return ProbeResults(beta, xi, found, bool(superlinear), taming_misses, skips_switches)


@lru_cache(maxsize=4096)
def noise_in_time(equation: Equation, params: tuple[float, ...]) -> Witness | None:
    """A point at which the diffusion is not Lipschitz in time, or None."""
    with np.errstate(all="ignore"):
        return Probe(equation.section, params).unbounded_quotient(equation.section.rho, in_time=True)


@lru_cache(maxsize=4096)
def is_smooth(equation: Equation, params: tuple[float, ...]) -> bool:
    """Are the coefficients smooth in time and state: do they hold no signal, and no switch that a probe can find?"""
    equation = equation.section
    coefficients = *equation.drift, *equation.rho
    if has_signal(coefficients) or switch_times(coefficients, equation, params):
        return False
    with np.errstate(all="ignore"):
        return not len(Probe(equation, params).switches(coefficients))
