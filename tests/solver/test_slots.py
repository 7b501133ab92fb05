"""A step program may hold slots that are not states. They live from step to step, and are never recorded."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

import rtm
from rtm.expression.indexing import Rows
from rtm.model.definition import equation_of
from rtm.scheme.cell import Cell
from rtm.scheme.definition import shipped_rule
from rtm.scheme.words import H
from rtm.solver import codegen
from rtm.solver.program import Paths
from rtm.solver.simulate import simulate
from rtm.solver.walk import Stop
from rtm.step.definition import Slot
from rtm.step.expansion import expanded


@pytest.mark.parametrize("index", [False, True])
def test_memory_starts_at_zero_for_each_path_and_is_carried(index):
    fields = {"index": {"i": "1..3"}, "state": {"X[i]": 1}, "drift": {"X[i]": 0}} if index else {}
    equation = equation_of(rtm.Model(fields or {"state": {"X": 1}, "drift": {"X": 0}}))
    rule = shipped_rule("integral_euler")
    step, count = expanded(equation, rule.formula), sympy.Symbol("memory0")
    slots = (*step.slots, Slot(count, Rows(equation.size), "memory"))
    step = replace(step, slots=slots, next=(step.next[0] + H * count, count + 1))
    program = replace(
        codegen.program(equation, [rule]), steppers={"counting": codegen.stepper_of(equation, rule, step)}
    )
    ((x, _),) = simulate(program, [Cell("counting", 4, (), 0.0)], Paths(0, 0, 200, 8, 8), Stop())
    expected = 1 + np.append(0, np.cumsum(np.repeat(np.arange(4), 2))) / 8  # every other time is inside a step
    np.testing.assert_array_equal(x, np.broadcast_to(expected[:, None], (200, 9, equation.size)))
