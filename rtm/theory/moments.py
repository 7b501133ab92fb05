"""The moments of one step over its random numbers, at an h so small that only their limits are left.

No rule is trusted to be exact, since one that is so for polynomials is not for sign(Δw) or 1/√τ. Each random number is
cut where the step switches, and the rules are refined until two in a row agree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import Values, parts
from rtm.expression.precise import exactly, mp, precisely
from rtm.model.equation import Equation
from rtm.noise.source import Draws
from rtm.scheme import words
from rtm.scheme.rule import Rule
from rtm.step.definition import Solve, Step, drawn, increment, kept
from rtm.step.expansion import expanded
from rtm.step.stepping import PRECISE, inside_values, step_values
from rtm.theory.multistep import lasting_change
from rtm.theory.panels import REACH, Unsettled, cuts, normal_rule, uniform_rule
from rtm.theory.samples import GOLDEN, draws_from, normals_needed, third_degree

MOST_OPERATIONS = 200_000  # of a step, over all the nodes of a rule: a second or two
LEVELS = 7  # of refinement. The last has 64 nodes on a normal's panel, and 513 on one of τ
_SWITCHING = fn.sign, fn.absolute, fn.minimum, fn.maximum, fn.less, fn.less_equal, fn.equal
_PEAKING = sympy.Pow, fn.power, fn.tanh, fn.cosh  # their argument's zero may be the middle of something narrow


class Moments(NamedTuple):
    """The moments of a step's change S over a time h. Each is by state, and the covariance by pair of states."""

    drift: np.ndarray  # E S/h
    covariance: np.ndarray  # E SSᵀ/h
    third: np.ndarray  # E S³/h^(3/2)
    off_path: np.ndarray  # the root mean square of (S − ρΔw)/√h


def _switches_of(step: Step, random: set[sympy.Symbol]) -> dict[sympy.Expr, bool]:
    """The step's switches that depend on the symbols `random`, each with whether it is periodic.

    The names of the step's intermediate values that depend on them are added to `random`.
    """
    expressions: list[sympy.Expr] = []
    for work in step.work:
        if isinstance(work, Solve):
            own = *work.known, *work.slope, *work.other
            if any(each.free_symbols & random for each in own):
                random.update(work.solution)
            expressions += [each.xreplace(dict(zip(work.y, work.solution))) for each in own]
        else:
            random.update(name for name, value in zip(work.symbols, work.values) if value.free_symbols & random)
            expressions += work.values
    found: dict[sympy.Expr, bool] = {}
    for node in parts([*expressions, *step.next]):
        if isinstance(node, fn.floor | fn.mod):
            found[node.args[0] / fn.grouped(node.args[1]) if isinstance(node, fn.mod) else node.args[0]] = True
        elif isinstance(node, _SWITCHING):
            found |= {g: False for g in fn.switches(node) if g not in found}
        elif isinstance(node, _PEAKING) and node.args[0].has(words.TAU):
            found.setdefault(node.args[0], False)
    return {g: is_periodic for g, is_periodic in found.items() if g.free_symbols & random}


@lru_cache(maxsize=1024)
def _switches(equation: Equation, rule: Rule, in_tau: bool) -> tuple[dict[sympy.Expr, bool], dict[sympy.Expr, bool]]:
    """The switches in τ, or else in the noise: those of the whole step, and those of `inside`."""
    step = expanded(equation, rule.formula)
    names: list[Callable[[int], sympy.Symbol]] = [increment, *(partial(drawn, source) for source in step.sources)]
    random = {words.TAU} if in_tau else {name(k) for name in names for k in range(len(equation.diffusion))}
    if in_tau:
        random |= {drawn(source, k) for source in step.sources if source.uses_tau for k in range(equation.noise_count)}
    reached = set(random)
    whole = _switches_of(step, reached)
    random |= {kept(row) for row, value in enumerate(step.kept) if value.free_symbols & reached}
    return whole, _switches_of(step.inside, random) if step.inside else {}


@dataclass(frozen=True)
class OneStep:
    """A step of length h from a row (t, x_0, x_1, ...), as a function of τ and of standard normals z.

    With a `share`, it is the formula `inside` at that share of the step. The last normals are then the noise of the
    rest of the step.
    """

    equation: Equation
    rule: Rule
    params: tuple[float, ...]
    xi: float
    point: np.ndarray
    h: Any
    share: Any = None

    @property
    def span(self) -> Any:
        """The time that the change covers."""
        return self.h if self.share is None else self.h * self.share

    @property
    def normals(self) -> int:
        rest = 0 if self.share is None else len(self.equation.diffusion)
        return normals_needed(self.equation, self.rule) + rest

    @property
    def start(self) -> Values:
        return self.equation.values(self.params, exactly(self.point[:1]), exactly(self.point[None, 1:]))

    def _unit_draws(self, z: np.ndarray, tau: np.ndarray) -> Draws:
        """The noise of a step of length 1. Δw and τ keep all their digits, while a source samples in doubles."""
        unit = draws_from(self.equation, self.rule, z.astype(float), tau.astype(float))
        return unit._replace(dw=z[:, : len(self.equation.diffusion)], tau=tau)

    def _values(self, z: np.ndarray, tau: np.ndarray) -> list[Values]:
        """The values of the whole step's symbols, and with a `share` those of `inside`."""
        unit = self._unit_draws(z, tau)
        given = self.equation, self.rule, self.start, self.xi, self.h
        root = np.array([mp.sqrt(self.h)])
        if self.share is None:
            return [step_values(*given, unit.scaled(root), PRECISE)]
        rest = z[:, normals_needed(self.equation, self.rule) :]
        whole = unit._replace(dw=unit.dw * mp.sqrt(self.share) + rest * mp.sqrt(1 - self.share))
        values = step_values(*given, whole.scaled(root), PRECISE)
        part = unit.scaled(root * mp.sqrt(self.share))
        return [values, inside_values(self.equation, self.rule, values, self.span, part, PRECISE)]

    def change(self, z: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """The change in the states, by (row of z and τ, state). With `previous`, it is the lasting change."""
        if self.rule.formula.lags:
            z, tau = np.vstack([exactly(np.zeros(self.normals)), z]), np.append(mp.one / 2, tau)
            root = np.array([mp.sqrt(self.h)])
            quiet, noisy = (self._unit_draws(z[:rows], tau[:rows]).scaled(root) for rows in (1, None))
            return lasting_change(self.equation, self.rule, self.start, self.xi, self.h, quiet, noisy)
        step = expanded(self.equation, self.rule.formula)
        after = step.inside.next if step.inside and self.share is not None else step.next
        return precisely([y - x for y, x in zip(after, self.equation.x)], self._values(z, tau)[-1])

    def cuts(self, normal: int | None = None) -> list[Any]:
        """The values of this normal, or else of τ, at which the step switches. The others have values of no note."""
        switches = _switches(self.equation, self.rule, normal is None)[: 1 if self.share is None else 2]
        if not any(switches):
            return []

        def along(places: np.ndarray) -> np.ndarray:
            others = exactly(np.arange(1, self.normals + 2) * GOLDEN % 1)
            numbers = np.tile(others, (len(places), 1))
            numbers[:, -1 if normal is None else normal] = places
            values = self._values(numbers[:, :-1], numbers[:, -1])
            return np.hstack([precisely(list(each), at) for each, at in zip(switches, values)])

        is_periodic = np.array([flag for each in switches for flag in each.values()])
        return cuts(along, is_periodic, *((0, 1) if normal is None else (-REACH, REACH)))


def operations(equation: Equation, rule: Rule) -> int:
    """About how many operations one step takes."""
    step = expanded(equation, rule.formula)
    work = (each.slope + each.other if isinstance(each, Solve) else each.values for each in step.work)
    return len(parts([*step.next, *(value for values in work for value in values)]))


def _normal_nodes(count: int, at: Sequence[Sequence[Any]], level: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for `count` normals, of which the first have the cuts `at`; no more nodes than `most`.

    Without cuts, the first two levels are cubatures of degree 3, which cost little at any count.
    """
    if not any(at) and level < 2:
        z, weights = third_degree(count, reaches_far=bool(level))
        return exactly(z), exactly(weights)
    rules = [normal_rule(at[k] if at else (), level) for k in range(count)]
    if prod(len(rule.nodes) for rule in rules) > most:
        raise Unsettled("its mean over the noise does not settle on as many points as a check can try")
    z = np.stack(np.meshgrid(*(rule.nodes for rule in rules), indexing="ij"), axis=-1).reshape(-1, count)
    return z, reduce(np.multiply.outer, [rule.weights for rule in rules]).ravel()


class Integral:
    """The moments of a step, by rules of any level for τ and for the normals. The drift keeps all its digits."""

    def __init__(self, step: OneStep) -> None:
        self.step = step
        self.tau_cuts = step.cuts() if step.rule.draws_tau else []
        self.most_nodes = MOST_OPERATIONS // operations(step.equation, step.rule)
        product_fits = len(normal_rule((), 1).nodes) ** step.normals <= self.most_nodes
        self.normal_cuts = [step.cuts(k) for k in range(step.normals)] if product_fits else []
        self.at_levels = cache(self._moments)

    def _moments(self, tau_level: int, normal_level: int) -> Moments:
        step, equation = self.step, self.step.equation
        taus, tau_weights = np.array([mp.one / 2]), np.array([mp.one])
        if step.rule.draws_tau:
            taus, tau_weights = uniform_rule(self.tau_cuts, tau_level)
        most = self.most_nodes // (len(taus) if tau_level > 1 else 1)
        z, weights = np.empty((1, 0), object), np.array([mp.one])
        if step.normals:
            z, weights = _normal_nodes(step.normals, self.normal_cuts, normal_level, most)
        z, tau = np.tile(z, (len(taus), 1)), np.repeat(taus, len(z))
        weights = np.multiply.outer(tau_weights, weights).ravel()
        root = mp.sqrt(step.span)
        scaled = step.change(z, tau) / root
        drift = weights @ scaled / root
        noise = equation.by_state(
            precisely(equation.rho, step.start).astype(float) * z[:, equation.driving].astype(float)
        )
        scaled, weights = scaled.astype(float), weights.astype(float)
        off_path = np.hypot.reduce(np.sqrt(weights)[:, None] * np.abs(scaled - noise), axis=0)
        return Moments(drift, scaled.T * weights @ scaled, weights @ scaled**3, off_path)


def settled(
    at_levels: Callable[[int, int], Moments], agree: Callable[[Moments, Moments], bool], step: OneStep
) -> Moments:
    """The moments from the first rules that `agree` with coarser ones. Raises Unsettled if none do."""

    def moments(tau_level: int, normal_level: int) -> Moments:
        return at_levels(tau_level if step.rule.draws_tau else 0, normal_level if step.normals else 0)

    # Gauss's rules for τ would agree in missing a narrow peak, as of exp(−1000τ). Tanh-sinh sees one at a panel's end.
    i, j = 2 if step.rule.formula.is_curved_in_tau else 1, 1
    while max(i, j) < LEVELS:
        finer = moments(i, j)
        if agree(moments(i - 1, j - 1), finer):
            return finer
        if agree(moments(i - 1, j), finer):
            j += 1
        else:
            i += 1
    raise Unsettled(f"its mean over {'τ' if i > j else 'the noise'} does not settle")
