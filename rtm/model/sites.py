"""The values of an index at which an equation differs from what it is elsewhere.

Every part of the equation that holds an index and no state is evaluated over the whole range. So it does not matter
how an element is named: by `i == 7`, by a parameter, by a threshold or by a table.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, product

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import evaluate, parts
from rtm.expression.indexing import Total, element, indices
from rtm.model.equation import TIME, Equation

_TIMES = 0.0, 0.382, 1.0  # shares of T at which a part that holds t is evaluated: both ends, and no round number
MOST_COMBINATIONS = 256  # of the swept parameters that one part holds
_CONDITIONS = fn.less, fn.less_equal, fn.equal, fn.sign


def _expressions(whole: Equation) -> list[sympy.Expr]:
    return [*whole.drift, *whole.rho, *(whole.superlinear or {}).values(), *(whole.exact or ())]


def _profiles(whole: Equation, node: sympy.Expr) -> np.ndarray:
    """The values of a part that holds one index and no state, by (combination of parameters and time, position)."""
    choices = {p: values for p, values in zip(whole.p, whole.param_values) if p in node.free_symbols}
    if TIME in node.free_symbols:
        choices[TIME] = tuple(share * whole.horizon for share in _TIMES)
    combinations = np.array(list(islice(product(*choices.values()), MOST_COMBINATIONS)))
    values = {symbol: combinations[:, [k]] for k, symbol in enumerate(choices)}
    values |= dict.fromkeys(indices(node), np.arange(whole.count, dtype=float)[None])
    return evaluate([node], values)[..., 0]


def _coefficients(whole: Equation) -> dict[sympy.Expr, np.ndarray]:
    """The profiles of the parts that hold one index and no state, inner ones first. Subscripts are not among them."""
    found: dict[sympy.Expr, None] = {}
    seen: set[sympy.Expr] = set()

    def visit(node: sympy.Expr) -> None:
        if node in seen or isinstance(node, element) or node.is_Atom:
            return
        seen.add(node)
        for part in node.args:
            visit(part)
        free = indices(node)
        if len(free) == 1 and node.free_symbols <= {*free, TIME, *whole.p} and not node.has(Total):
            found[node] = None

    for expression in _expressions(whole):
        visit(expression)
    return {node: _profiles(whole, node) for node in found}


def _groups(labels: np.ndarray) -> Iterator[np.ndarray]:
    """The positions that share each distinct column of `labels`, which is by (label, position)."""
    group = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
    return (np.flatnonzero(group == k) for k in range(group.max() + 1))


def _candidates(whole: Equation) -> Iterator[np.ndarray]:
    """Sets of positions, of each of which the probes must see one. The most telling come first."""
    for node in parts(_expressions(whole)):
        if isinstance(node, element) and not indices(node):
            yield evaluate(node.args[1:], {}).astype(int)
    profiles = {node: np.nan_to_num(each, nan=np.inf) for node, each in _coefficients(whole).items()}
    if conditions := [each for node, each in profiles.items() if isinstance(node, _CONDITIONS)]:
        yield from _groups(np.concatenate(conditions))
    for profile in (row for rows in profiles.values() for row in rows):
        yield from _groups(np.sign(profile)[None])
        for values in profile, np.abs(profile):
            yield np.flatnonzero(values == values.min())
            yield np.flatnonzero(values == values.max())


@lru_cache(maxsize=64)
def singled_out(whole: Equation, known: tuple[int, ...]) -> list[int]:
    """The positions that must join those `known`, so that each form that the equations take is among them.

    They are the elements with a fixed subscript, one for each way in which the conditions on the index can fall, and
    those at which a coefficient is least, greatest, nearest to 0 or of another sign.
    """
    is_chosen = np.isin(np.arange(whole.count), known)
    found = []
    for positions in () if is_chosen.all() else _candidates(whole):
        if not is_chosen[positions].any():
            found.append(int(positions[0]))
            is_chosen[positions[0]] = True
    return found
