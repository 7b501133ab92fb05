"""Whether a scheme tames is measured, and its highest order is declared or measured."""

from dataclasses import replace

import pytest

import rtm
from rtm.model.definition import equation_of
from rtm.scheme.definition import rules_of, shipped_names, shipped_rule
from rtm.theory.ceiling import ceiling
from rtm.theory.facts import relative, tames


def typed(text, **stages):
    return rules_of(rtm.Scheme(next=text, stages=stages))[0]


@pytest.mark.parametrize(
    "text",
    [
        "x + tanh(h*drift(t, x)) + noise(t, x)",
        "x + h*drift(t, x*min(1, 1e-6/norm(x))) + noise(t, x)",
        "x + h*drift(t, x)*min(1, log(n)/norm(drift(t, x))) + noise(t, x)",
        "x + h*where(tau < 0.5, 2*drift(t, x), 0)/(1 + h*norm(x)^2) + noise(t, x)",
    ],
)
def test_a_taming_is_found(text):
    assert tames(typed(text))


@pytest.mark.parametrize(
    "text",
    [
        "x*exp((h*drift(t, x) + noise(t, x))/x - h*sum(diffusion(t, x)^2)/(2*x^2))",  # in log x
        "(sqrt(x) + h*(drift(t, x) - 0.01)/(2*sqrt(x)) + 0.1*sum(dw))^2",  # in √x, for one model
        "x*exp(-3*h) + sum(dw)",  # a splitting whose flows are written in
        "abs(x + h*drift(t, x) + noise(t, x))",  # a reflection
        "x + h*where(tau < 0.25, 4*drift(t, x), 0) + noise(t, x)",
    ],
)
def test_a_nonlinear_scheme_need_not_tame(text):
    assert not tames(typed(text))
    assert relative(typed(text), randomized=False) == "euler"


def test_a_scheme_that_never_reads_the_drift_does_not_tame():
    assert not tames(typed("(sqrt(x)*exp(-h/2) + sum(dw))^2"))  # it happens to follow the trial's drift at λ = 1


def test_the_shipped_schemes_that_tame_are_those_that_say_so():
    families = "tamed", "clipped", "projected", "balanced", "hjk", "sabanis", "wang_gan"
    for name in shipped_names():
        assert tames(shipped_rule(name)) == any(family in name for family in families)


def test_a_shipped_scheme_with_several_stages_has_its_ceiling_measured():
    platen = typed(
        "x + h*drift(t, x) + noise(t, x) + sum((diffusion(t, y) - diffusion(t, x))*(dw^2 - h))/(2*sqrt(h))",
        y="x + h*drift(t, x) + sqrt(h)*sum(diffusion(t, x))",
    )
    shipped = replace(platen, theory=replace(shipped_rule("milstein").theory, like=None))
    equation = equation_of(rtm.Model(state={"X": 1}, equations=["dX = -X dt + sin(X) dW"]))
    assert ceiling(equation, shipped, (), 0.0, [64]).order == 1


def test_a_change_of_variables_gets_no_warning_about_taming():
    model = {"state": {"V": 2}, "equations": ["dV = 3*(2 - V) dt + sqrt(V) dW"], "positive": ["V"]}
    stages = {"z": "sqrt(x) + sum(dw)/2", "c": "2 + 3*h"}
    scheme = rtm.Scheme(name="in_root", stages=stages, next="((z + sqrt(z^2 + c*5.75*h))/c)^2")
    found = rtm.analyse(rtm.run(model=model, schemes=[scheme], n="2^4..2^7", times=8, paths=400, reference={"n": 8192}))
    assert "taming" not in str(found)
