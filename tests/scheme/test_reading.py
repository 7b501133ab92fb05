"""Scheme files as people write them, right and wrong."""

import pickle
import re
from pathlib import Path

import pytest
from support import SMALL, words

import rtm
from rtm.scheme.definition import rules_of

EULER = "x + h*drift(t, x) + noise(t, x)"


@pytest.mark.parametrize(
    ("text", "key", "said"),
    [
        ("next: x + h*drift(x, t)", "next", "a vector where its time belongs; write a number, as in drift(t, x)"),
        ("next: x + h*drift(t, 0)", "next", "a number where its state belongs"),
        ("next: x + h*drift(x)", "next", "not 1; write a time and a state, as in drift(t, x)"),
        ("next: x/(1 + |x|)", "next", "or norm(x)"),
        ("next: x/norm(h)", "next", "a number where a vector belongs"),
        ("next: x*sum(norm(dw))", "next", "sqrt(sum(dw^2))"),
        ("next: h*norm(x)", "next", "a number where the new state belongs"),
        ("next: x + sum(x)", "next", "sum runs over the noises"),
        ("next: x + x*dw", "next", "'dw' has a value for each noise, and stands outside sum; write sum(...)"),
        ("next: x + x*H", "next", "'H' has a value for each noise"),
        ("next: x + drift_integral(t, x)", "next", "write a state alone"),
        ("next: x + diffusion(t, x)", "next", "'diffusion' has a value for each noise"),
        ("stages: {y: x*dw}\nnext: x + y", "next", "the stage 'y' has a value for each noise"),
        ("stages: {y: x + z, z: h*y}\nnext: y", "stages", "is circular; break it, or write it as one stage"),
        ("stages:\n  y: x + drift(norm(y), x)\nnext: y", "stages.y", "a time depends on the stage"),
        ("stages:\n  y: x*dw + sum(y*dw)\nnext: sum(y)", "stages.y", "both inside and outside sum"),
        ("stages:\n  y: norm(y)\nnext: x*y", "stages.y", "comes out as a number"),
        ("next: x + h*drfit(t, x)", "next", "did you mean 'drift'?"),
        ("next: x + h*sigma*x", "next", "add it to `uses`"),
        ("next: X", "next", "the state is x"),
        ("next: x + x*dW", "next", "write dw, inside sum"),
        ("next: x + dt*drift(t, x)", "next", "the step is h"),
        ("next: x + takagi(t, 1)", "next", "belongs in the model"),
        ("next: x > 0", "next", "a condition is used as a number"),
        ("stages: {h: 2*x}\nnext: x", "stages.h", "a word of the notation"),
        ("params: {a: h}\nnext: a*x", "params.a", "use numbers and xi, or make it a stage"),
        ("params: {a: [1, 2]}\nnext: x", "params.a", "swept, but the step does not use it"),
        (f"params: {{a: {list(range(40))}, b: {list(range(40))}}}\nnext: a*b*x", "params", "above the limit of 1,000"),
        ("needs: aditive\nnext: x", "needs", "did you mean 'additive'?"),
        ("order: 0\nnext: x", "order", "must be above 0"),
        ("name: a,b\nnext: x", "name", "cannot name a scheme"),
        ("name: euler\nnext: x", "name", "taken by rtm"),
        ("name: exact\nnext: x", "name", "taken by rtm"),
        ("next: __import__('os').mkdir('owned')", "next", "unknown function '__import__'"),
        ("next: x.real", "next", "is a number"),
        ("next: " + "(" * 50 + "x" + ")" * 50, "next", "deeper than the limit"),
        (
            "stages:\n  s0: x\n" + "".join(f"  s{i + 1}: s{i}*sin(s{i})\n" for i in range(30)) + "next: s30",
            "stages",
            "limit",
        ),
        ("nxt: x", "", "did you mean 'next'?"),
        ("stages: {y: x}", "", "'next' is missing"),
        ("next: !!python/object/apply:os.mkdir [owned]", "line 1", "is not allowed"),
        ("state: {X: 1}\ndrift: {X: -X}", "", "is a model, not a scheme"),
    ],
)
def test_a_bad_file_gets_its_name_its_key_and_a_mend_before_any_work(cli, text, key, said):
    Path("mine.yaml").write_text(text)
    status, out, err = cli("run", *words(SMALL | {"schemes": ["mine.yaml"]}))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("rtm: error: mine.yaml" + f", {key}" * bool(key)) and said in err
    assert [file.name for file in Path().iterdir()] == ["mine.yaml"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["schemes=[absent.yaml]"], "there is no scheme file absent.yaml"),
        (["schemes=hjk_eular"], "did you mean 'hjk_euler'?"),
        (["schemes=projected_euler(alfa=1)"], "did you mean 'alpha'?"),
        (["schemes=[hjk_euler,copy.yaml]"], "two schemes are named 'hjk_euler' (stages.f is"),
        (["schemes=hjk_euler", "reference.scheme=copy.yaml"], "two schemes are named 'hjk_euler'"),
        (["reference.scheme=swept.yaml"], "give each of them one"),
        (["schemes=additive.yaml", "model=gbm"], "additive is for additive noise (the diffusion holds no state)"),
        (["schemes=projected_euler", "model=gbm", "model.drift.X=exp(X)"], "projected_euler needs the drift's growth"),
        (["model=swept.yaml"], "is a scheme, not a model"),
        (["swept.yaml"], "is a scheme, not a study"),
    ],
)
def test_a_bad_choice_of_schemes(cli, arguments, said):
    Path("copy.yaml").write_text(f"name: hjk_euler\nnext: {EULER}")
    Path("swept.yaml").write_text(f"params: {{a: [1, 2]}}\nnext: a*{EULER}")
    Path("additive.yaml").write_text(f"needs: additive\nnext: {EULER}")
    status, _, err = cli("run", *arguments)
    assert status == 2 and said in err and not Path("runs").exists()


@pytest.mark.parametrize(
    ("needs", "served"),
    [
        ("additive", {"none", "additive"}),
        ("scalar", {"none", "scalar"}),
        ("diagonal", {"none", "diagonal"}),
        ("[scalar, diagonal]", {"none", "scalar", "diagonal"}),
        ("commutative", {"none", "additive", "scalar", "diagonal", "commutative"}),
    ],
)
def test_the_noise_that_a_scheme_is_for(cli, needs, served):
    Path("mine.yaml").write_text(f"needs: {needs}\nnext: {EULER}")
    assert set(re.findall(r"#   (\w+) +yes", cli("check", "mine.yaml").out)) == served
    assert cli("check", "mine.yaml", "model=crossed_wells").status == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1253"])
def test_any_usual_encoding(encoding):
    Path("my scheme (2).yaml").write_bytes("params: {α: 1/4}\r\nnext: x + h^α*drift(t + τ*h, x)\r\n".encode(encoding))
    scheme = rtm.Scheme("my scheme (2).yaml")
    assert scheme.to_dict() == {"name": "my scheme _2_", "params": {"α": 0.25}, "next": "x + h^α*drift(t + τ*h, x)"}


def test_a_scheme_is_plain_data():
    for scheme in rtm.Scheme("projected_euler(alpha=0.1)"), rtm.Scheme("euler"), rtm.Scheme(next=EULER, order="1/2"):
        for again in rtm.Scheme(scheme.to_dict()), pickle.loads(pickle.dumps(scheme)), rtm.Scheme(scheme):
            assert rules_of(again) == rules_of(scheme)


def test_an_edited_copy_loses_the_theory():
    (rule,) = rules_of(rtm.Scheme("hjk_euler", next="x + h*f/(1 + norm(f)) + noise(t, x)"))
    assert rule.theory is None and "theory" not in rule.fields


def test_a_schemes_own_names_win_over_the_rarer_words():
    (rule,) = rules_of(rtm.Scheme(params={"H": 2}, stages={"remainder": "H*x"}, next="remainder"))
    assert not rule.formula.named_sources


def test_a_stage_that_nothing_uses_is_noted(cli):
    Path("mine.yaml").write_text(f"stages: {{y: 2*x}}\nnext: {EULER}")
    assert "mine.yaml, stages.y: the step does not use it" in cli("check", "mine.yaml").err
