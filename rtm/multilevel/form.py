"""What the form of an equation and of its quantities says about an estimate, before any path is drawn."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from rtm.expression import functions as fn
from rtm.expression.evaluate import parts
from rtm.model.equation import Equation
from rtm.model.quantities import FIRST
from rtm.multilevel.series import REFINEMENT
from rtm.scheme.rule import Rule
from rtm.theory.hypotheses import exponent


class Form(NamedTuple):
    """Each array is by quantity."""

    least_ratio: float  # the least that a level's bias is taken to be, over that of the level before
    has_threshold: np.ndarray  # whether something behind it switches, so that it can be flat and then jump or bend
    is_random: np.ndarray  # whether a noise or a random start value is behind it


def least_ratio(equation: Equation, rule: Rule, params: tuple[float, ...], is_on_grid: bool) -> float:
    """The ratio for a weak order of 1; of ½ if crossings are tested on the grid; and of β on a drift that is rough in
    time, unless the scheme is randomized or integrates it.
    """
    order = 1 / 2 if is_on_grid else 1.0
    if not (rule.draws_tau or rule.integrates):
        order = min(order, exponent(equation.beta, equation, params) or 1.0)
    return round(math.pow(REFINEMENT, -order), 3)  # so that the last bit of a power cannot matter


def thresholds_and_randomness(equation: Equation, expressions: Sequence[sympy.Expr]) -> tuple[np.ndarray, np.ndarray]:
    """`Form.has_threshold` and `Form.is_random`, from following each expression back through all that it reads."""
    quantities = equation.quantities
    reads = {each.symbol: [each.expression] for each in quantities.updates}
    for k, x in enumerate(equation.x):
        reads[x] = [equation.start[k], equation.drift[k], *(column[k] for column in equation.diffusion if k in column)]
    random = {*equation.draws, *(equation.x[k] for column in equation.diffusion for k in column)}
    firsts = {each.symbol for each in quantities.running if each.word == FIRST}
    found = []
    for expression in expressions:
        behind = [expression, *(quantities.expressions if quantities.interrupt else ())]
        reached: set[sympy.Symbol] = set()
        for each in behind:  # which grows
            for symbol in each.free_symbols - reached:
                reached.add(symbol)
                behind += reads.get(symbol, ())
        switches = bool(reached & firsts) or any(fn.switches(node) for node in parts(behind))
        found.append((switches, bool(reached & random)))
    has_threshold, is_random = np.array(found).T
    return has_threshold, is_random
