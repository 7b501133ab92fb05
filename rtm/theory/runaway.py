"""Whether one large increment of the noise can set an explicit scheme running away.

This is the event in the proof of Hutzenthaler, Jentzen and Kloeden (2011). After the increment, each step raises the
state to a power, so the logarithm of its size grows exponentially with n, while that of the event's probability falls
only like a power of n. Every moment of the scheme therefore diverges, though no sample may ever show it. The event is
tried on the scheme's own step, so that a superlinear term which the noise cannot drive out does not count.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtm.model.equation import Equation
from rtm.noise.source import Draws
from rtm.scheme.cell import Cell
from rtm.scheme.rule import Rule
from rtm.step.stepping import change
from rtm.theory.facts import tames
from rtm.theory.hypotheses import probe
from rtm.theory.pilot import pilot
from rtm.theory.samples import polygons

KICKS = np.sqrt(2) ** np.arange(80)  # the increments that are tried, in standard deviations: up to 10^12
STEPS = 32  # that are followed: a power of 1.25 overflows a double within these


class Runaway(NamedTuple):
    """The least increment that was found to make a scheme overflow, and the path that it gives."""

    kick: float  # in standard deviations
    path: np.ndarray  # (step, state): the finite states, from the one before the increment


@lru_cache(maxsize=1024)
def runaway(equation: Equation, rule: Rule, cell: Cell) -> Runaway | None:
    """Try large increments at points of the pilot's paths. Return None if none makes the scheme grow and overflow.

    None is looked for where a wall or an event might catch the path.
    """
    if equation.quantities.interrupt:
        return None
    found = probe(equation, cell.params)
    if not (found.superlinear and equation.rho) or rule.is_implicit or tames(rule):
        return None
    part = equation.section
    paths, h = pilot(part, cell.params), equation.horizon / cell.n
    draws = polygons(part, rule)[1]
    chosen = np.linspace(0, len(paths.t) - 1, len(draws.dw), endpoint=False).astype(int)
    x = [np.broadcast_to(paths.x[chosen], (len(KICKS), len(chosen), part.size))]
    usual = draws.scaled(np.sqrt(h))
    kick = Draws(KICKS[:, None, None] * np.sign(draws.dw) * np.sqrt(h), usual.tau, usual.more)
    with np.errstate(all="ignore"):
        for k in range(STEPS):
            at = part.values(cell.params, np.minimum(paths.t[chosen] + k * h, equation.horizon - h), x[-1])
            x.append(x[-1] + change(part, rule, at, cell.xi, h, usual if k else kick))
        states = np.array(x)
        sizes = np.abs((states - paths.centre) / paths.scale).max(axis=-1)  # by (step, kick, start)
    # A single overflow, as of exp(x), is no runaway: the size must have grown in each of the steps before it. Nor is
    # the NaN of a root or a logarithm, which comes at an ordinary size.
    lost = np.isfinite(sizes).argmin(axis=0)
    first, second, last = (np.take_along_axis(sizes, lost[None] - back, axis=0)[0] for back in (3, 2, 1))
    overflows = np.isinf(np.take_along_axis(states, lost[None, ..., None], axis=0)[0]).any(axis=-1)
    runs = (lost > 3) & (first < second) & (second < last) & (overflows | (last > KICKS[-1] ** 2))
    if not runs.any():
        return None
    least, start = np.argwhere(runs)[0]
    return Runaway(float(KICKS[least]), states[: lost[least, start], least, start])
