"""Numerical probes of the paper's hypotheses. A probe can find a violation; it cannot prove that there is none.

A bound can fail in two ways. Far away: its quotient keeps growing over radii of 10^4, 10^7 and 10^10. Or close
up: as one zooms in on the roughest place of a segment, its quotient keeps growing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np
import sympy

from rtm.model import algebra
from rtm.model.equation import TIME, Equation, jacobian
from rtm.model.evaluate import evaluate
from rtm.model.zoom import zoomed

RADII = 1e4, 1e7, 1e10
ZOOMS = 8, 29, 10  # start, stop and step of the zooms whose quotients are compared: each 2^10 finer than the last
GROWS = 4.0  # the factor that counts as growth, either way; the log in takagi(t, 1) stays below it
SAMPLES = 96
ANY_POLYNOMIAL = 20.0


@dataclass(frozen=True)
class Witness:
    """Where a hypothesis fails, and how."""

    t: float
    x: tuple[float, ...]
    what: str

    def describe(self, states: Sequence[str]) -> str:
        shown = sorted(sorted(range(len(states)), key=lambda i: -abs(self.x[i]))[:4])
        point = ", ".join(f"{states[i]} = {round(self.x[i], 9) + 0:.4g}" for i in shown) + ", ..." * (len(states) > 4)
        return f"{self.what} near t = {round(self.t, 9):.4g}, {point}"


@dataclass(frozen=True)
class Findings:
    beta: float | None
    xi: float | None
    hypotheses: dict[str, Witness | None]  # None: no violation found
    superlinear: bool  # so that a scheme without taming diverges
    taming_misses: bool  # what `superlinear` leaves out is superlinear too

    @property
    def violated(self) -> dict[str, Witness]:
        return {name: witness for name, witness in self.hypotheses.items() if witness}


def sample_starts(equation: Equation, params: tuple[float, ...], count: int = SAMPLES) -> np.ndarray:
    random = np.random.default_rng(0)
    draws = {
        symbol: random.standard_normal(count) if law == "normal" else random.random(count)
        for symbol, law in equation.draws.items()
    }
    return evaluate(equation.start, equation.values(params, np.zeros(count)) | draws)


class _Probe:
    def __init__(self, equation: Equation, params: tuple[float, ...]) -> None:
        self.equation, self.params = equation, params
        random, d = np.random.default_rng(0), len(equation.x)
        # Each coordinate has its own magnitude, so that the points come near the axes as well.
        spread = random.standard_normal((SAMPLES, d)) * 10.0 ** -random.choice([0, 0, 0, 2, 5, 10], (SAMPLES, d))
        self.directions = spread / np.linalg.norm(spread, axis=1, keepdims=True)
        self.t = equation.horizon * random.random(SAMPLES)
        # Pairs of points at several scales round the origin, and round the start values.
        start = np.nan_to_num(sample_starts(equation, params, SAMPLES))
        self.scale = np.arange(SAMPLES) % 6
        sizes = np.array([0.1, 1, 10, 100, 0.1, 1])[self.scale, None]
        centres = start * (self.scale > 3)[:, None]
        self.x, self.y = centres + sizes * (1 + np.abs(centres)) * random.standard_normal((2, SAMPLES, d))

    def at(self, expressions: Sequence[sympy.Expr], t: np.ndarray, x: np.ndarray) -> np.ndarray:
        return evaluate(expressions, self.equation.values(self.params, t, x))

    def undefined(self, expressions: Sequence[sympy.Expr]) -> Witness | None:
        t, x = self.t.copy(), self.x.copy()
        t[:2], x[2] = (0.0, self.equation.horizon), 0.0
        values = self.at(expressions, t, x)
        bad = (np.isnan(values) | (np.isinf(values) & (np.abs(x).max(axis=1, keepdims=True) < 1))).any(axis=1)
        return Witness(t[bad][0], tuple(x[bad][0]), "it is not a finite number") if bad.any() else None

    def far(self, quotient: Callable[[np.ndarray], np.ndarray]) -> Witness | None:
        quotients = [np.where(np.isnan(q), 0, q) for q in (quotient(r * self.directions) for r in RADII)]
        near, middle, far = (max(float(q.max()), 0.0) for q in quotients)
        if middle > 0 and far >= GROWS * middle and middle >= GROWS * near:
            i = int(quotients[1].argmax())
            what = f"its quotient grows without bound, and is {middle:.3g}"
            return Witness(self.t[i], tuple(RADII[1] * self.directions[i]), what)
        return None

    def close(
        self, expressions: Sequence[sympy.Expr], exponent: float = 1.0, in_time: bool = False, one_sided: bool = False
    ) -> Witness | None:
        variables = [TIME] if in_time else self.equation.x
        if all(algebra.is_smooth(expression, variables) for expression in expressions):
            return None
        a, b = np.column_stack([self.t, self.x]), np.column_stack([self.t, self.x if in_time else self.y])
        if in_time:  # each scale covers the whole of [0, T]
            edges, piece = np.linspace(0, self.equation.horizon, SAMPLES // 6 + 1), np.arange(SAMPLES) // 6
            a[:, 0], b[:, 0] = edges[piece], edges[piece + 1]
        direction, worst = (b - a)[:, 1:] / np.linalg.norm(b - a, axis=1, keepdims=True), []
        views = zoomed(lambda points: self.at(expressions, points[..., 0], points[..., 1:]), a, b)
        for points, values in islice(views, *ZOOMS):
            steps = np.diff(values, axis=0)
            change = (steps * direction).sum(axis=2) if one_sided else np.abs(steps).max(axis=2)
            change = np.nan_to_num(change - 1e-13 * (1 + np.abs(values[1:]).max(axis=2)), posinf=0)  # less rounding
            worst.append(np.nan_to_num(change.max(axis=0) / np.linalg.norm(points[1] - points[0], axis=1) ** exponent))
        for same_scale in self.scale == np.arange(6)[:, None]:
            first, middle, last = (max(quotients[same_scale].max(), 0.0) for quotients in worst)
            if last > GROWS * first and last > 1.5 * middle:  # a steep but smooth feature stops growing
                i, what = int((worst[-1] * same_scale).argmax()), f"its quotient grows without bound, and is {last:.3g}"
                return Witness(points[0, i, 0], tuple(points[0, i, 1:]), what)
        return None

    def slopes(self, vectors: Sequence[dict[int, sympy.Expr]]) -> list[sympy.Expr]:
        return [slope for vector in vectors for slope in jacobian(vector, self.equation.x).values()]

    def steeper_than(self, slopes: Sequence[sympy.Expr], xi: float) -> Witness | None:
        def quotient(x: np.ndarray) -> np.ndarray:
            size = np.abs(np.nan_to_num(self.at(slopes, self.t, x), posinf=np.inf, neginf=np.inf))
            return size.max(axis=1, initial=0) / np.linalg.norm(x, axis=1) ** xi

        return self.far(quotient)

    def expansion(self, x: np.ndarray) -> np.ndarray:
        """sup (x − y)·(μ(x) − μ(y))/‖x − y‖² as y → x: the top eigenvalue of the Jacobian's symmetric part."""
        entries, d = self.equation.drift_jacobian, x.shape[1]
        matrix = np.zeros((SAMPLES, d, d))
        matrix[:, [i for i, _ in entries], [j for _, j in entries]] = self.at(list(entries.values()), self.t, x)
        overflows = np.isposinf(np.diagonal(matrix, axis1=1, axis2=2)).any(axis=1)
        matrix[~np.isfinite(matrix).all(axis=(1, 2))] = 0
        top = np.linalg.eigvalsh(matrix / 2 + matrix.transpose(0, 2, 1) / 2)[:, -1]
        return np.where(overflows, np.inf, top - 1e-12 * np.abs(matrix).max(axis=(1, 2)))


def exponent(expression: sympy.Expr | None, equation: Equation, params: tuple[float, ...]) -> float | None:
    return None if expression is None else float(evaluate([expression], equation.values(params))[0])


@lru_cache(maxsize=4096)
def outgrows(equation: Equation, params: tuple[float, ...], xi: float) -> bool:
    """Does the drift's Jacobian grow faster than ‖x‖^ξ?"""
    with np.errstate(all="ignore"):
        return bool(_Probe(equation, params).steeper_than(list(equation.drift_jacobian.values()), xi))


@lru_cache(maxsize=4096)
def probe(equation: Equation, params: tuple[float, ...]) -> Findings:
    test, mu = _Probe(equation, params), equation.drift
    beta, xi = exponent(equation.beta, equation, params), exponent(equation.xi, equation, params)
    rho = [entry for column in equation.diffusion for entry in column.values()]
    drift_slopes, rho_slopes = list(equation.drift_jacobian.values()), test.slopes(equation.diffusion)
    growth = "polynomial growth of the drift" if xi is None else f"growth ξ = {xi:g} of the drift"
    with np.errstate(all="ignore"):
        found = {
            "one-sided Lipschitz drift": test.undefined(mu)
            or test.far(test.expansion)
            or test.close(mu, one_sided=True),
            growth: test.steeper_than(drift_slopes, ANY_POLYNOMIAL if xi is None else xi) or test.close(mu),
            "Lipschitz diffusion": test.undefined(rho) or test.steeper_than(rho_slopes, 0) or test.close(rho),
            "Lipschitz derivative of the diffusion": test.close(rho_slopes),
        }
        if beta is not None:
            found[f"drift {beta:g}-Hölder in time"] = test.close(mu, beta, in_time=True)
            needed = min(beta + 0.5, 1.0)
            found[f"diffusion {needed:g}-Hölder in time"] = test.close(rho, needed, in_time=True)
        left_out = test.slopes([dict(enumerate(equation.untamed))])
        return Findings(beta, xi, found, bool(test.steeper_than(drift_slopes, 0)), bool(test.steeper_than(left_out, 0)))
