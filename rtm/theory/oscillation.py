"""What a scheme's steps do to the amplitude of an oscillation, against what the equation itself does.

An eigenvalue λ of the drift's Jacobian stands for the mode dz = λz dt. A step multiplies z by R(hλ), which is measured
on the scheme's own step, while the equation multiplies it by exp(hλ). Explicit Euler steps heat an oscillation, and
implicit ones damp it, by about h|λ|²/2 in unit time.
"""

from functools import cache

import numpy as np

from rtm.model.definition import Model, equation_of
from rtm.model.equation import DENSE, Equation
from rtm.noise.source import Draws
from rtm.scheme.cell import Cell
from rtm.scheme.rule import Rule
from rtm.step.stepping import change
from rtm.theory.facts import UNTAMED_SIZE
from rtm.theory.outcome import HOLDS, Outcome, not_checked
from rtm.theory.pilot import PATHS

# Of an oscillation's amplitude: a change that matters. In a heat bath it moves the temperature by 3%, which is the
# standard error of a variance from 2,000 paths.
DISTORTED = 0.01


@cache
def _mode() -> Equation:
    drift = {"U": "re*U - im*V", "V": "im*U + re*V"}
    return equation_of(Model(state={"U": 1, "V": 0}, params={"re": 0, "im": 0}, drift=drift))


def oscillates(rates: np.ndarray) -> np.ndarray:
    """Whether each eigenvalue turns its mode faster than it shrinks or stretches it."""
    return np.abs(rates.imag) > np.abs(rates.real)


def measurability(rule: Rule) -> Outcome:
    """HOLDS if R can be measured on one step of the trial equation; or else why it cannot."""
    if rule.formula.knows_model or rule.formula.lags:
        return not_checked("one step on a trial equation cannot show it, so only the audit's witness can")
    return HOLDS


def log_amplification(rule: Rule, z: np.ndarray) -> np.ndarray:
    """log |R(z)| for each z = hλ: the growth of the mode in one step, where no taming acts.

    If that cannot be measured, it is the equation's own.
    """
    if measurability(rule).is_unchecked:
        return z.real
    mode = _mode()
    at = mode.values((), 0.0, np.broadcast_to([UNTAMED_SIZE, 0.0], (*z.shape, 2))) | dict(zip(mode.p, (z.real, z.imag)))
    step = change(mode, rule, at, 1.0, 1.0, Draws(np.empty(0), 1 / 2)) / UNTAMED_SIZE
    with np.errstate(all="ignore"):
        return np.log(np.hypot(1 + step[..., 0], step[..., 1]))


def distortion(rule: Rule, z: np.ndarray, steps: int) -> np.ndarray:
    """The most that the scheme changes each mode's amplitude within this many steps, as a share of it, up to 1.

    A mode that decays is measured against its first amplitude, since what has died away cannot be wrong. The result is
    0 for a mode that does not oscillate.
    """
    found = np.zeros(z.shape)
    if (chosen := oscillates(z)).any():
        taken = steps / 2.0 ** np.arange(int(steps).bit_length())[:, None]
        own, exact = taken * log_amplification(rule, z[chosen]), taken * z[chosen].real
        with np.errstate(all="ignore"):
            gaps = np.abs(np.exp(own - np.maximum(exact, 0)) - np.exp(np.minimum(exact, 0)))
        found[chosen] = np.fmin(gaps.max(axis=0), 1)
    return found


def amplitude_error(equation: Equation, rule: Rule, cell: Cell, times: np.ndarray) -> np.ndarray:
    """The error by (time, state), in root mean square, from what the steps do to the oscillations' amplitudes.

    The equation is linearised at its start values. A mode counts as far as those values or the noise excite it, and
    in the states that it moves. In a model too large for its modes to be found, the result is 0.
    """
    squares = np.zeros((len(times), equation.size))
    if equation.size > DENSE:
        return squares
    h = equation.horizon / cell.n
    starts = equation.sample_starts(cell.params, PATHS)
    slopes = equation.slopes(cell.params, h / 2, starts)
    rates, modes = np.linalg.eig(np.where(np.isfinite(slopes), slopes, 0).mean(axis=0) + 0j)
    if not len(chosen := np.flatnonzero(oscillates(rates))):
        return squares
    rho = np.zeros((PATHS, equation.size, equation.noise_count))
    rho[:, equation.driven, equation.driving] = equation.rho_at(cell.params, h / 2, starts)
    with np.errstate(all="ignore"):
        for k, growth in zip(chosen, log_amplification(rule, h * rates[chosen]) / h):
            weights = np.linalg.pinv(modes, 0)[k]  # they pick the mode's coefficient out of a vector
            at_start = np.mean(np.abs(equation.drift_at(cell.params, h / 2, starts) @ weights / rates[k]) ** 2)
            from_noise = (np.abs(weights @ rho) ** 2).sum(axis=1).mean()
            own, exact = (_amplitude(rate, at_start, from_noise, times) for rate in (growth, rates[k].real))
            squares += np.outer((own - exact) ** 2, np.abs(modes[:, k]) ** 2)
    return np.sqrt(np.nan_to_num(squares, posinf=np.inf))


def _amplitude(rate: float, at_start: float, from_noise: float, times: np.ndarray) -> np.ndarray:
    """The root of the mean square s of a mode at these times, where s' = 2·rate·s + from_noise and s(0) = at_start."""
    lasting = np.expm1(2 * rate * times) / (2 * rate) if rate else times
    return np.sqrt(at_start * np.exp(2 * rate * times) + from_noise * lasting)
