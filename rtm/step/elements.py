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
    """The random number `name(k)` of noise k, such as its increment; for a family, its element at `position`."""
    if equation.count and equation.diffusion and equation.noise_rows[k].count:
        return element(name(k), position)
    return name(k)


def column(equation: Equation, k: int) -> Sparse:
    """Column k of the diffusion; for a family of noises, the column of the one at NOISE."""
    if not equation.noise_rows[k].count:
        return equation.diffusion[k]
    return {i: same(INDEX, NOISE) * entry for i, entry in equation.diffusion[k].items()}


def over_family(equation: Equation, k: int, value: sympy.Expr | Sparse) -> sympy.Expr | Sparse:
    """The sum of `value` over the noises that k stands for: a whole family, or just one."""
    if not (count := equation.noise_rows[k].count):
        return value
    if isinstance(value, dict):
        return {i: total(NOISE, count, entry) for i, entry in value.items()}
    return total(NOISE, count, value)


def over_states(equation: Equation, terms: Sparse) -> sympy.Expr:
    """The sum of `terms` over all the states, or over those of one particle."""
    single = sympy.Add(*(term for i, term in terms.items() if not equation.state_rows[i].count))
    each = sympy.Add(*(term for i, term in terms.items() if equation.state_rows[i].count))
    if equation.has_particles:
        return each if all(rows.count for rows in equation.state_rows) else either(each, single)
    return single if each == 0 else single + total(INDEX, equation.count, each)


def has_one_term(equation: Equation, terms: int) -> bool:
    """Is the sum that `over_states` makes of so many terms just a single term?"""
    if terms != 1:
        return False
    if not equation.count:
        return True
    return equation.has_particles and all(rows.count for rows in equation.state_rows)


def resolved(value: sympy.Expr, is_family: bool) -> sympy.Expr:
    """Replace each `either` in `value` by its value for a family's row, or for a single state's."""
    return value.replace(either, lambda each, single: each if is_family else single) if value.has(either) else value


def substituted(equation: Equation, entry: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """`entry` with `values` in place of its symbols. A family's value is given as that of its element at INDEX."""
    if not equation.count:
        return entry.xreplace(values)

    def change(part: sympy.Expr) -> sympy.Expr:
        if isinstance(part, element):
            return moved(values[part.args[0]], part.args[1]) if part.args[0] in values else part
        return values.get(part, part)

    return rewritten(entry, change)


def stand_in(name: sympy.Symbol, value: sympy.Expr) -> sympy.Expr:
    """The expression that refers to `value` once it is kept under `name`: an element, if it has the index."""
    return element(name, INDEX) if INDEX in value.free_symbols else name
