"""The L^p rate that theory gives a scheme on a model, or the reason why it gives none."""

from typing import NamedTuple

from rtm.model.equation import Equation
from rtm.model.hypotheses import outgrows, probe
from rtm.scheme.family import Scheme


class Prediction(NamedTuple):
    rate: float | None
    reason: str = ""


def predict(equation: Equation, scheme: Scheme, params: tuple[float, ...], xi: float | None) -> Prediction:
    """`xi` is the exponent that a `tamed_` scheme uses."""
    found = probe(equation, params)
    if found.violated:
        return Prediction(None, "the model is outside the theorem")
    if found.beta is None:
        return Prediction(None, "the drift is not plainly smooth in time, and the model gives no 'holder'")
    if not scheme.taming and found.superlinear:
        return Prediction(None, "without taming, the moments diverge on a superlinear drift")
    if scheme.taming == "tamed":
        if found.taming_misses:
            return Prediction(None, "'superlinear' leaves out terms that are superlinear")
        if xi is None:
            return Prediction(None, "it needs 'growth' in the model, or xi")
        if outgrows(equation, params, xi) if found.xi is None else xi < found.xi:
            return Prediction(None, f"xi = {xi:g} is below the drift's growth")
    return Prediction(rate_at(found.beta, equation, scheme))


def rate_at(beta: float, equation: Equation, scheme: Scheme) -> float:
    """The rate for a drift that is β-Hölder in time, granted the other hypotheses."""
    rate = min(beta + 0.5, 1.0) if scheme.randomized else beta
    return rate if scheme.milstein or not equation.milstein else min(rate, 0.5)
