"""A random equation means the same in every form in which it may be typed."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import rtm
from rtm.model.definition import equation_of

STATES = "X", "Y"
PARAMS = {"a": 0.5, "b": -1.25}
POINTS = np.random.default_rng(0).uniform(0.5, 2, (4, 2))
# Each is one factor, and nowhere zero among the points.
FACTORS = st.sampled_from(["a", "b", "3", "{X}", "{Y}", "{X}^2", "exp(-{Y})", "(1 + t)", "({X} + {Y})", "(a - 4*{X})"])
SUBSCRIPTS = "dW{k}", "dW_{k}", "dW_t^{k}", "dW_{{{k},t}}", "dW^{{{k}}}_t", "dW{k}(t)", "dW{k}_t", "dW^{{({k})}}"
# A term is a sign, its factors, and a differential (0 for dt) or a bracket of more terms.
TERMS = st.recursive(
    st.tuples(st.sampled_from("+-"), st.lists(FACTORS, max_size=2), st.integers(0, 2)),
    lambda terms: st.tuples(st.sampled_from("+-"), st.lists(FACTORS, max_size=2), st.lists(terms, min_size=1)),
    max_leaves=4,
)


def multiplied_out(terms):
    """Each differential with one of its coefficients."""
    for sign, factors, rest in terms:
        own = "*".join([f"({sign}1)", *factors]).format(X="X", Y="Y")
        inner = [(rest, "1")] if isinstance(rest, int) else multiplied_out(rest)
        yield from ((differential, f"{own}*{coefficient}") for differential, coefficient in inner)


def typed(terms, pick, needs_circle):
    text = ""
    for sign, factors, rest in terms:
        is_bracket = isinstance(rest, list)
        has_circle = needs_circle and (pick([True, False]) if is_bracket or rest == 0 else True)
        if is_bracket:
            last = pick(["({})", "[{}]"] if has_circle or not factors else ["({})"])
            last = last.format(typed(rest, pick, needs_circle and not has_circle))
        else:
            last = pick(SUBSCRIPTS).format(k=rest) if rest else pick(["dt", "d t"])
        factors = [f.format(**{x: pick([x, f"{x}_t", f"{x}(t)"]) for x in STATES}) for f in factors]
        after = [factors.pop()] if factors and pick([False, True]) else []
        times = pick([" ∘ ", "∘", " ◦ "]) if has_circle else pick(["*", " "]) if factors else ""
        text += f" {sign} " + "*".join(["*".join(factors) + times + last, *after])
    return text.removeprefix(" + ")


def coefficients(model):
    equation, at = equation_of(model), (tuple(PARAMS.values()), 0.3, POINTS)
    rho = np.zeros((len(POINTS), 2, 3))
    columns = [int(model.noises[k][-1]) for k in equation.driving]
    rho[:, equation.driven, columns] = equation.rho_at(*at)
    return np.dstack([equation.drift_at(*at), rho])


@settings(max_examples=150)
@given(st.data(), st.lists(st.lists(TERMS, min_size=1, max_size=3), min_size=2, max_size=2), st.booleans())
def test_every_form_of_an_equation_gives_the_plain_ones_coefficients(data, sums, is_stratonovich):
    def pick(choices):
        return data.draw(st.sampled_from(choices))

    equations, drift, diffusion = [], {}, {}
    for state, terms in zip(STATES, sums):
        if state == "X":  # dW^2 is a second noise only where there is a first
            terms = [*terms, ("+", [], 1)]
        left, divisor = pick([("{}", "1"), ("{}/Y", "1/Y"), ("b*{}", "b"), ("(1 + X) {}", "1 + X"), ("-{}", "-1")])
        left = left.format(pick([f"d{state}", f"d{state}_t", f"d{state}(t)"]))
        equations.append(f"{left} = {typed(terms, pick, is_stratonovich)}")
        by_differential = {}
        for differential, coefficient in multiplied_out(terms):
            by_differential.setdefault(differential, []).append(coefficient)
        totals = {f"W{k}": f"({' + '.join(each)})/({divisor})" for k, each in by_differential.items()}
        drift[state], diffusion[state] = totals.pop("W0", 0), totals
    common = {"state": dict.fromkeys(STATES, 1), "params": PARAMS}
    plain = rtm.Model(**common, drift=drift, diffusion=diffusion, calculus="stratonovich" if is_stratonovich else "ito")
    found = rtm.Model(**common, equations=equations)
    np.testing.assert_allclose(coefficients(found), coefficients(plain), rtol=1e-9, atol=1e-9)
