"""The key `domain`: how it is read and checked, and what the probes and the choice of a reference make of it."""

import pickle

import numpy as np
import pytest
import sympy
from support import scalar

import rtm
from rtm.model.definition import equation_of
from rtm.model.display import written_with_index
from rtm.theory.hypotheses import probe
from rtm.theory.pilot import pilot
from rtm.theory.poles import divisors, with_poles
from rtm.theory.reference import CLIPPED, IMPLICIT, chosen

SMALL = {"schemes": "euler", "n": 4, "paths": 8, "reference.n": 64}
CHAIN = {"index": {"i": "2..40"}, "state": {"u[i]": "i"}, "boundary": {"u": [0, 50]}}


def test_inequalities_may_hold_time_parameters_and_definitions():
    fields = {"params": {"a": 2}, "define": {"top": "a + t", "low": "X >= -1"}}
    model = scalar("-X", domain=["low and X < top", "-3 < min(X, 5) <= 4"], **fields)
    x = np.array([[-1.1], [-1], [2.4], [2.5], [np.nan]])
    for each in model, pickle.loads(pickle.dumps(model)), rtm.Model(model.to_dict()):
        assert equation_of(each).is_inside((2.0,), 0.5, x).tolist() == [False, True, True, False, False]
    assert "top" in model._repr_latex_()


def test_sympy_and_a_single_text_are_accepted_and_an_empty_list_is_no_domain():
    for given in sympy.Symbol("X") > 0, "X > 0":
        assert equation_of(scalar("-X", domain=given)).is_inside((), 0, np.array([[1], [0]])).tolist() == [True, False]
    assert scalar("-X", domain=[]).to_dict() == scalar("-X").to_dict()


@pytest.mark.parametrize(
    ("domain", "words"),
    [
        ("[X]", "compares nothing"),
        ("[0, 1]", "compares nothing"),
        ("{X: [0, 1]}", "a list of inequalities"),
        ("[X > 0 or X < -1]", "without 'or'"),
        ("[X != 0]", "not an inequality"),
        ("[X == 1]", "not an inequality"),
        ("[t < 1]", "holds no state"),
        ("[Z > 0]", "unknown name 'Z'"),
        ("[w > 0]", "cannot be used here"),
    ],
)
def test_a_bad_domain_is_refused_with_its_file_and_key(domain, words, tmp_path):
    file = tmp_path / "m.yaml"
    file.write_text(f"state: {{X: 1}}\ndrift: {{X: -X}}\ndiffusion: {{X: {{w: 1}}}}\ndomain: {domain}\n")
    with pytest.raises(ValueError, match=f"m.yaml, domain: .*{words}"):
        rtm.Model(file)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (scalar("-X", start=0, domain=["X > 0"]), "start values break 'X > 0'"),
        (scalar("-X", start="normal(1, 1)", domain=["X > 0"]), "of 96 draws"),
        (scalar("-X", params={"a": [2, 0.5]}, domain=["X < a"]), "at a = 0.5"),
    ],
)
def test_start_values_outside_are_refused(model, words):
    with pytest.raises(ValueError, match=words):
        rtm.run(model=model, out="s.zarr", **SMALL)


def test_one_element_that_starts_outside_is_enough():
    model = rtm.Model(**CHAIN, drift={"u[i]": "-u[i]"}, domain=["abs(u[i] - 13) > 0.5"])
    with pytest.raises(ValueError, match="start values break"):
        rtm.run(model=model, out="s.zarr", **SMALL)


def test_the_probes_and_the_pilot_stay_inside():
    logistic = scalar("X - X^2", "2*X")  # −X² pushes apart only below 0
    assert "one-sided Lipschitz drift" in probe(equation_of(logistic), ()).violated
    assert not probe(equation_of(rtm.Model(logistic, domain=["X > 0"])), ()).violated
    assert probe(equation_of(scalar("X + X^2", start=0.1, domain=["X > 0"])), ()).violated
    assert probe(equation_of(scalar("X - X^2", start=-0.1, domain=["X < 0"])), ()).violated
    bessel = scalar("0.6/X", "1", start=0.01, domain=["X > 0"])
    assert pilot(equation_of(bessel), ()).x.min() > 0


def test_the_reference_changes_only_if_it_could_leave():
    assert chosen(equation_of(scalar("-X", domain=["X > 0"])), [()], 2**14).scheme == CLIPPED
    assert chosen(equation_of(scalar("1/X", "1", domain=["X > 0"])), [()], 2**14).scheme == IMPLICIT


@pytest.mark.parametrize("unit", [1, 1e-9, 1e7])
@pytest.mark.parametrize(
    ("drift", "poles"),
    [
        ("1/x", 1),
        ("1/x^2 - 1/(3 - x)^13", 2),
        ("x/abs(x)^3", 1),
        ("50 + 1e-3/x - x", 1),
        ("-tan(x)", 1),
        ("1/tan(x)", 1),
        ("-x/(2 + x)", 1),
        ("x/(1 - exp(-x))", 0),
        ("(0.1*x + 4)/(1 - exp(-(x + 40)/10))", 0),
        ("sin(x)/x", 0),
        ("(1 - cos(x))/x^2", 0),
        ("1/tanh(x) - 1/x", 0),
        ("1/(1 + x^2) + 1/(1 + exp(x))", 0),
        ("atan(1/x) + x/abs(x)", 0),
        ("where(x > 0.5, 1/x, 2)", 0),
        ("sign(x)*abs(x)^-0.5", 0),  # a solution can pass it
    ],
)
def test_poles_are_told_from_removable_zeros_in_any_units(drift, poles, unit):
    model = scalar(f"{unit}*({drift})", f"{unit}*0.3", start=unit, define={"x": f"X/{unit}"})
    assert len(with_poles(equation_of(model), ())) == poles


@pytest.mark.parametrize("divisor", ["u[i] - i/2", "u[i] - u[i-1]", "u[3] + mean(j, j*u[j])"])
def test_a_divisor_with_an_index_is_written_so_that_it_reads_back(divisor):
    model = rtm.Model(**CHAIN, drift={"u[i]": f"1/({divisor})"})
    equation = equation_of(model)
    (found,) = divisors(equation)
    again = equation_of(rtm.Model(model, domain=[f"{written_with_index(found.expression, model)} > 0"]))
    at = equation.values((), 0.0, np.random.default_rng(0).random((3, 39)))
    np.testing.assert_allclose(again.each_value([again.domain[0].margin], at), equation.each_value([found[0]], at))
