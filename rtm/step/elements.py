"""What changes in writing out a scheme when an entry of a vector stands for a family of elements."""

from collections.abc import Callable, Mapping

import sympy

from rtm.expression import functions as fn
from rtm.expression.indexing import INDEX, element, moved, rewritten, same, total
from rtm.model.equation import Equation, Sparse

NOISE = sympy.Symbol("j_noise")  # the position of a noise in its family, inside a scheme's `sum`
# Among particles a norm is each one's own. States without the index are one more particle, so there it has two values.
either = fn.opaque("either", fn.MEANINGS["equal"])


def noise(equation: Equation, name: Callable[[int], sympy.Symbol], k: int, position: sympy.Expr = NOISE) -> sympy.Expr:
    return (
        element(name(k), position)
        if equation.count and equation.diffusion and equation.noise_rows[k].count
        else name(k)
    )


def column(equation: Equation, k: int) -> Sparse:
    is_family = equation.noise_rows[k].count
    return (
        {i: same(INDEX, NOISE) * entry for i, entry in equation.diffusion[k].items()}
        if is_family
        else equation.diffusion[k]
    )


def over_family(equation: Equation, k: int, value: sympy.Expr | Sparse) -> sympy.Expr | Sparse:
    """The sum over the noises that k stands for."""
    if not (count := equation.noise_rows[k].count):
        return value
    return (
        {i: total(NOISE, count, entry) for i, entry in value.items()}
        if isinstance(value, dict)
        else total(NOISE, count, value)
    )


def over_states(equation: Equation, terms: Sparse) -> sympy.Expr:
    """The sum over all the states, or over those of one particle."""
    single, each = (
        sympy.Add(*(t for i, t in terms.items() if bool(equation.state_rows[i].count) == kind))
        for kind in (False, True)
    )
    if equation.has_particles:
        return each if all(rows.count for rows in equation.state_rows) else either(each, single)
    return single if each == 0 else single + total(INDEX, equation.count, each)


def has_one_term(equation: Equation, terms: int) -> bool:
    """Is `over_states` of so many terms just the one?"""
    return terms == 1 and (not equation.count or (equation.has_particles and all(r.count for r in equation.state_rows)))


def resolved(value: sympy.Expr, is_family: bool) -> sympy.Expr:
    return value.replace(either, lambda each, single: each if is_family else single) if value.has(either) else value


def substituted(equation: Equation, entry: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """A family's value is that of its element at INDEX."""
    if not equation.count:
        return entry.xreplace(values)

    def change(part: sympy.Expr) -> sympy.Expr:
        if isinstance(part, element):
            return moved(values[part.args[0]], part.args[1]) if part.args[0] in values else part
        return values.get(part, part)

    return rewritten(entry, change)


def stand_in(name: sympy.Symbol, value: sympy.Expr) -> sympy.Expr:
    """What stands for a value that is kept under this name."""
    return element(name, INDEX) if INDEX in value.free_symbols else name
