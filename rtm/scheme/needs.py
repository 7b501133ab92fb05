"""The kinds of noise that a scheme can say it is for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rtm.model.equation import Equation


class Need(NamedTuple):
    """A kind of noise: its meaning, for messages, and the test of whether an equation has it."""

    meaning: str
    is_met: Callable[[Equation], bool]


def _is_diagonal(equation: Equation) -> bool:
    equation = equation.section
    entries = [(i, entry) for column in equation.diffusion for i, entry in column.items()]
    one_to_one = all(len(column) <= 1 for column in equation.diffusion) and len(dict(entries)) == len(entries)
    return one_to_one and all(entry.free_symbols & set(equation.x) <= {equation.x[i]} for i, entry in entries)


NEEDS = {
    "additive": Need("the diffusion holds no state", lambda equation: equation.noise_class in ("none", "additive")),
    "scalar": Need("there is one noise", lambda equation: equation.noise_count <= 1),
    "diagonal": Need("each state has a noise of its own, whose coefficient holds no other state", _is_diagonal),
    "commutative": Need("Milstein needs no Lévy areas", lambda equation: equation.commutes),
}


def meets(needs: Sequence[str], equation: Equation) -> bool:
    """Does the equation have any one of these kinds of noise? A scheme that lists none is for every noise."""
    return not needs or any(NEEDS[need].is_met(equation) for need in needs)
