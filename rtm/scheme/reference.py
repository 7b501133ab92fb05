"""`reference.scheme=auto`: a reference that suits the model in its own units, chosen from the pilot's paths."""

from typing import NamedTuple

import numpy as np

from rtm.model.equation import Equation
from rtm.model.hypotheses import outgrows
from rtm.model.pilot import DENSE, eigenvalues, pilot
from rtm.model.switches import may_jump
from rtm.scheme.cell import Cell
from rtm.scheme.taming import clear_of_poles, percent, share_lost

AUTO = "auto"
CHOICES = CLIPPED, PLAIN, IMPLICIT = (
    "randomized_clipped_milstein",
    "randomized_milstein",
    "randomized_implicit_milstein",
)
# Clipping is harmless while it loses no more of the drift than one step holds, and no more than this share.
HARMLESS_SHARE = 0.05
UNSTABLE = 2.0  # of h·|λ|, for the Jacobian's eigenvalues λ
UNSTABLE_SHARE = 0.02  # of the time
# The most h·|λ| for a plain scheme. On a superlinear drift, it leaves room for paths that go farther than the pilot's.
SAFE, SAFE_IF_SUPERLINEAR = 1.0, 0.1


class Choice(NamedTuple):
    scheme: str
    reason: str = ""  # why it is not the clipped one


def stiffness(equation: Equation, params: tuple[float, ...], steps: int) -> tuple[float, float]:
    """h·|λ| along the pilot's paths: the most that it reaches, and what it exceeds for a fair share of the time."""
    paths, count = pilot(equation, params), 128 if len(equation.x) <= DENSE else 2
    elapsed = np.cumsum(paths.weight)
    evenly = np.searchsorted(elapsed, (np.arange(count) + 0.5) / count * elapsed[-1])
    chosen = np.append(evenly, np.linspace(0, len(elapsed) - 1, count // 2).astype(int))  # steps crowd where it is fast
    rates = np.abs(eigenvalues(equation.slopes(params, paths.t[chosen], paths.x[chosen]))).max(axis=1)
    rates *= equation.horizon / steps * clear_of_poles(equation, Cell("", steps, params, 0.0), paths.t[chosen])
    return float(rates.max()), float(np.quantile(rates[:count], 1 - UNSTABLE_SHARE))


def free_of_units(equation: Equation, params: tuple[float, ...], steps: int) -> str:
    """The taming, none or "implicit", that serves at this many steps."""
    safe = SAFE_IF_SUPERLINEAR if outgrows(equation, params, 0) else SAFE
    return "implicit" if stiffness(equation, params, steps)[0] > (UNSTABLE if may_jump(equation) else safe) else ""


def chosen(equation: Equation, combinations: list[tuple[float, ...]], steps: int) -> Choice:
    """The plain scheme is preferred to the implicit, since it is what the clipped one is in units that suit it."""
    lost = max(share_lost(equation, Cell(CLIPPED, steps, params, 0.0)) for params in combinations)
    stiff = max(stiffness(equation, params, steps)[1] for params in combinations)
    if stiff > UNSTABLE:
        return Choice(IMPLICIT, f"an explicit step would be unstable: h times the drift's slope reaches {stiff:.3g}")
    if lost <= min(1 / steps, HARMLESS_SHARE):
        return Choice(CLIPPED)
    implicit = any(free_of_units(equation, params, steps) for params in combinations)
    reason = f"in this model's units clipping would remove {percent(lost)} of the drift"
    return Choice(IMPLICIT if implicit else PLAIN, reason)
