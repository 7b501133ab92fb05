"""The L^p rate that theory gives a scheme on a model, or the reason why it gives none."""

import math
from typing import NamedTuple

import sympy

from rtm.expression.evaluate import evaluate
from rtm.model.equation import Equation
from rtm.scheme import words
from rtm.scheme.definition import shipped_rule
from rtm.scheme.needs import meets
from rtm.scheme.rule import Rule
from rtm.scheme.theorem import ITS_OWN, LINEAR, SUPERLINEAR_DIFFUSION, value
from rtm.theory.facts import relative
from rtm.theory.hypotheses import LIPSCHITZ, LIPSCHITZ_SLOPE, is_smooth, noise_in_time, outgrows, probe
from rtm.theory.monotonicity import LOCAL_TERM, joint
from rtm.theory.probing import Witness
from rtm.theory.quadrature import rough_part

GROWTH_SLACK = 1 + 1e-12  # a factor on the allowed growth, for rounding such as that of 1/(2α), where α = 1/(2ξ)


class Prediction(NamedTuple):
    """A predicted rate and the p for which it holds; or a rate of None, and the reason."""

    rate: float | None
    reason: str = ""
    below: float = math.inf  # the rate holds for p below this
    largest_p: float = math.inf  # and for p up to this, inclusive

    def __str__(self) -> str:
        if self.rate is None:
            return f"none: {self.reason}"
        if self.largest_p < self.below:
            return f"{self.rate:g}, for p up to {self.largest_p:g}"
        return f"{self.rate:g}, for p below {self.below:.3g}" if self.below < math.inf else f"{self.rate:g}"


def violated(equation: Equation, rule: Rule, params: tuple[float, ...]) -> dict[str, Witness]:
    """The hypotheses that this scheme needs and the model fails. One with no theory is held to the weakest.

    There are none where walls or events void every theorem anyway.
    """
    if equation.quantities.interrupt or (rule.theory and rule.theory.covers == ITS_OWN):
        return {}
    found = probe(equation, params).violated
    allows_superlinear_noise = rule.theory is None or rule.theory.covers == SUPERLINEAR_DIFFUSION
    if allows_superlinear_noise and (weaker := joint(equation, params)):
        unneeded = {LIPSCHITZ, LIPSCHITZ_SLOPE} | (set() if rule.has_milstein_term else {LOCAL_TERM})
        return {name: at for name, at in (found | weaker.hypotheses).items() if at and name not in unneeded}
    return found


def _theory_values(rule: Rule, xi: float, **more: float) -> dict[str, float]:
    """The values of the names that a Theory's expressions may use: the scheme's parameters, `xi` and `more`."""
    return dict(zip(rule.fields.get("params", {}), rule.constants(xi))) | {"xi": xi, **more}


def model_constants(equation: Equation, rule: Rule, params: tuple[float, ...]) -> dict[str, float] | None:
    """The value of each of the model's names that the scheme uses; None unless all are constants."""
    values = {each.name: equation.names.value(each.name) for each in rule.formula.names}
    if not all(isinstance(each, sympy.Expr) and each.free_symbols <= set(equation.p) for each in values.values()):
        return None
    return dict(zip(values, evaluate(list(values.values()), equation.values(params)).tolist()))


def _on_its_own_equation(equation: Equation, rule: Rule, params: tuple[float, ...], p: float) -> Prediction:
    """The rate of a scheme that is for one equation, granted that this is that equation."""
    assert rule.theory and rule.theory.rate
    if (constants := model_constants(equation, rule, params)) is None:
        return Prediction(None, "its theorem is for constant parameters")
    below = value(rule.theory.p_below, constants) if rule.theory.p_below else math.inf
    if not max(p, 2) < below:
        return Prediction(None, f"at these parameters its theorem needs 2 ≤ p < {below:.3g}")
    return Prediction(value(rule.theory.rate, constants), below=below)


def _why_taming_fails(equation: Equation, rule: Rule, params: tuple[float, ...], xi: float | None) -> str:
    """Why the scheme's taming, or its lack of one, does not suit the drift's growth; "" if it does."""
    assert rule.theory is not None
    found = probe(equation, params)
    if rule.theory.covers == LINEAR and found.superlinear:
        if rule.is_implicit:
            return "its theorem is not for a superlinear drift"
        return "without taming, the moments diverge on a superlinear drift"
    if rule.formula.uses(words.superlinear) and found.taming_misses:
        return "'superlinear' leaves out terms that are superlinear"
    if rule.uses_xi and xi is None:
        return "it needs 'growth' in the model, or xi"
    if rule.theory.growth is None:
        return ""
    most = value(rule.theory.growth, _theory_values(rule, xi or 0.0)) * GROWTH_SLACK
    grows_too_fast = outgrows(equation, params, most) if found.xi is None else most < found.xi
    if not grows_too_fast:
        return ""
    if rule.uses_xi:
        return f"xi = {xi:g} is below the drift's growth"
    return "its parameters do not suit the drift's growth"


def integrates_exactly(equation: Equation, rule: Rule, params: tuple[float, ...]) -> bool:
    """Does the scheme integrate this drift with nothing rough left? Then roughness in time does not count."""
    return rule.integrates and rough_part(equation, params) is None


def nominal_order(equation: Equation, rule: Rule, params: tuple[float, ...]) -> float:
    """The order that the scheme is built to have on this model, hypotheses aside: for advice, not prediction."""
    if rule.theory and rule.theory.smoothness and not is_smooth(equation, params):
        rule = shipped_rule(relative(rule, milstein=True))
    return rule.claimed or rate_at(probe(equation, params).beta or 1.0, equation, rule, params)


def predict(equation: Equation, rule: Rule, params: tuple[float, ...], xi: float | None, p: float = 1.0) -> Prediction:
    """The L^p rate that the scheme's theorem gives on this model. `xi` is the study's taming exponent.

    A scheme that knows its model must find its names there. Whether it converges to it is for the caller to check.
    """
    if equation.quantities.interrupt:
        return Prediction(None, "the theorems know nothing of walls or events")
    if rule.theory is None:
        return Prediction(None, "rates are predicted only for shipped schemes")
    if rule.theory.rate is None:
        return Prediction(None, "no theorem is known")
    if not meets(rule.needs, equation):
        return Prediction(None, f"it is for {' or '.join(rule.needs)} noise")
    if rule.theory.covers == ITS_OWN:
        return _on_its_own_equation(equation, rule, params, p)
    found = probe(equation, params)
    if violated(equation, rule, params):
        return Prediction(None, "the model is outside the theorem")
    if integrates_exactly(equation, rule, params):
        if noise_in_time(equation, params):
            return Prediction(None, "the diffusion is not Lipschitz in time")
    elif rule.theory.smoothness:
        if not is_smooth(equation, params):
            return Prediction(None, "its order needs coefficients that are smooth in time and state")
    elif found.beta is None:
        return Prediction(None, "the drift is not plainly smooth in time, and the model gives no 'holder'")
    if reason := _why_taming_fails(equation, rule, params, xi):
        return Prediction(None, reason)
    largest_p = value(rule.theory.largest_p, {}) if rule.theory.largest_p else math.inf
    if p > largest_p:
        return Prediction(None, f"its theorem is for p up to {largest_p:g}")
    below = math.inf
    if rule.theory.moments and (weaker := joint(equation, params)):
        if found.xi is None:
            return Prediction(None, "on a superlinear diffusion it needs 'growth' in the model")
        moments_per_p = value(rule.theory.moments, _theory_values(rule, xi or 0.0, growth=found.xi))
        below = min(weaker.q, weaker.moments / moments_per_p)
        if not max(p, 2) < below:
            return Prediction(None, f"the noise is so strong that its theorem needs 2 ≤ p < {below:.3g}")
    return Prediction(rate_at(found.beta or 1.0, equation, rule, params), below=below, largest_p=largest_p)


def rate_at(beta: float, equation: Equation, rule: Rule, params: tuple[float, ...]) -> float:
    """The rate for a drift that is β-Hölder in time, granted the other hypotheses. Without a theorem, it is the
    rate of the nearest of the sixteen, which is fit only for a guess."""
    theory = rule.theory if rule.theory and rule.theory.rate else shipped_rule(relative(rule)).theory
    assert theory is not None and theory.rate is not None
    beta = 1.0 if integrates_exactly(equation, rule, params) else beta
    if theory.additive and not equation.has_milstein_term:
        return value(theory.additive, {"beta": beta})
    if theory.commutative and equation.commutes:
        return value(theory.commutative, {"beta": beta})
    return value(theory.rate, {"beta": beta})
