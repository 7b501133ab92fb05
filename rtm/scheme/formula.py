"""The scheme, stated once. Over a time dt from t_j, which is a whole step h except at a stored time inside one:

x' = x + dt·μ̂(s, x) + Σ_k ρ_k(t_j, x) Δw_k + Σ_{k,l} (∂ρ_l·ρ_k)(t_j, x) I_kl
"""

import sympy

from rtm.expression.algebra import guarded
from rtm.expression.functions import clipping, grouped, power
from rtm.model.equation import TIME, Equation, Sparse
from rtm.scheme.family import Scheme

# The drift's time, the step, the time since t_j, 1/n, and the taming exponent.
s, h, dt, per_n, xi = sympy.symbols("s h dt per_n xi")


def increment(k: int) -> sympy.Symbol:
    return sympy.Symbol(f"dw{k}")


def area(k: int, j: int) -> sympy.Symbol:
    return sympy.Symbol(f"area{k}_{j}")


def at_drift_time(expression: sympy.Expr) -> sympy.Expr:
    return expression.xreplace({TIME: s})


def squared_norm(vector: list[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*(grouped(entry) ** 2 for entry in vector))


def explicit_drift(equation: Equation, scheme: Scheme) -> list[sympy.Expr]:
    """μ̂(s, x)."""
    x, mu = list(equation.x), [at_drift_time(entry) for entry in equation.drift]
    if scheme.taming == "clipped":  # μ·min(1, (1 + ‖x‖)/(√h‖μ‖))
        return [grouped(entry) * clipping(squared_norm(x), h * squared_norm(mu)) for entry in mu]
    if scheme.taming == "tamed":  # μ/(1 + ‖x‖^(2ξ)/n), for the superlinear terms and their states if there are such
        tamed = equation.superlinear or dict(enumerate(equation.drift))
        if equation.superlinear:
            x = [state for state in x if any(term.has(state) for term in tamed.values())]
        factor = 1 / (1 + power(squared_norm(x), xi) * per_n)
        factor = grouped(factor) if len(tamed) > 1 else factor  # one division serves all the states
        mu = [rest + grouped(tamed.get(i, sympy.S.Zero)) * factor for i, rest in enumerate(equation.untamed)]
        return [at_drift_time(entry) for entry in mu]
    return mu


def noise_terms(equation: Equation, milstein: bool) -> list[sympy.Expr]:
    """Σ_k ρ_k Δw_k, and for Milstein Σ_{k,l} (∂ρ_l·ρ_k) I_kl, with I_kl = (Δw_k Δw_l − δ_kl dt)/2 + A_kl."""

    def safe(vector: Sparse) -> Sparse:
        return {i: guarded(entry, equation.x) for i, entry in vector.items()}

    terms = [(column, increment(k)) for k, column in enumerate(equation.diffusion)]
    if milstein:
        for (k, j), vector in equation.milstein.items():
            terms.append((safe(vector), grouped(grouped(increment(k) * increment(j) - dt * int(k == j)) / 2)))
        terms += [(safe(vector), area(*pair)) for pair, vector in equation.commutators.items()]  # A_lk = −A_kl
    rows: list[list[sympy.Expr]] = [[] for _ in equation.x]
    for vector, integral in terms:
        for i, coefficient in vector.items():
            rows[i].append(coefficient * integral)
    return [sympy.Add(*row) for row in rows]
