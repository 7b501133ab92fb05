"""Model and study files, as people save them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_paths

import rtm
from rtm.faults import BadInput

MODEL = """\
name: modèle  # écrit à la main
state: {on: 1, no: normal(0, 0.1)}
params: {σ: 5e-1}
drift:
  on: no - on^3
  no: -min(no, 2)
diffusion:
  on: {w: σ*on}
"""
STUDY = """\
# @package _global_
# une étude
model: model.yaml
schemes: tamed_milstein
n: [2^2, 2**3]
paths: 1e1
times: 4
reference: {n: 2^6}
"""
WAYS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Western code page": lambda text: text.replace("σ", "sigma").encode("cp1252"),
    "Greek code page": lambda text: text.encode("cp1253", "ignore"),
    "Mac Roman": lambda text: text.replace("σ", "sigma").encode("mac_roman"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "typeset": lambda text: text.replace("-", "−").replace("^3", "³").replace("σ*", "σ × ").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "trailing tabs": lambda text: text.replace("\n", "\t\n").encode(),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_clean_result(way):
    clean = rtm.Model(
        state={"on": 1, "no": "normal(0, 0.1)"},
        drift={"on": "no - on^3", "no": "-min(no, 2)"},
        diffusion={"on": {"w": "0.5*on"}},
        growth=2,
    )
    expected = rtm.run(
        model=clean, schemes="tamed_milstein", n=[4, 8], paths=10, times=4, reference={"n": 64}, out="clean"
    )
    Path("folder").mkdir()
    Path("folder/model.yaml").write_bytes(WAYS[way](MODEL + "growth: 2\n"))
    Path("folder/study.yaml").write_bytes(WAYS[way](STUDY))
    assert_same_paths(rtm.run(study="folder/study.yaml", out="saved"), expected)


def test_names_survive_a_code_page():
    for text, encoding, name in ("params: {σ: 1}", "cp1253", "σ"), ("params: {côté: 1}", "cp1252", "côté"):
        Path("m.yaml").write_bytes(f"state: {{X: 1}}\ndrift: {{X: 1}}\n{text}".encode(encoding))
        assert list(rtm.Model("m.yaml").params) == [name]


BASE = "state: {X: 1}\ndrift: {X: -X}\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(15))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BASE + "difusion: {}", "m.yaml: unknown key 'difusion'; did you mean 'diffusion'"),
        (BASE + "diffusion: {Y: {w: 1}}", "m.yaml, diffusion: unknown state 'Y'"),
        (BASE + "diffusion: {X: 0.1*X}", "naming the noise"),
        (BASE + "params: {a: 0,5}", "line 3.*decimal comma"),
        (BASE + "params:\n  a: 0,5", "params.a.*decimals with a point"),
        (BASE + "params: {a: [0,25, 0,5]}", "line 3.*decimal comma"),
        (BASE + "params: {a: 1, b: 2*a}", "under 'define'"),
        (BASE + "params: {X: 1}", "both a state and a parameter"),
        (BASE + "drift: {X: 1}", "line 3.*appears twice"),
        (BASE + "define: {a: b, b: a}", "circular"),
        (BASE + "T: -1", "must be positive"),
        (BASE + "calculus: strat", "unknown calculus"),
        (BASE + "exact: {X: X}", r"initial\(X\)"),
        (BASE + "diffusion: {X: {w: w}}", "only in 'exact'"),
        (BASE + "name: !!python/object/apply:os.mkdir [ran]", "not allowed"),
        (BASE + "\tT: 1", "line 3: not valid YAML"),
        (BASE + "T: " + "[" * 5000, "deeper than the limit"),
        (BASE + "T: &a [*a]", "aliases"),
        (BOMB, "aliases expand"),
        (BASE + "#" * 1_000_000, "larger than the limit"),
        ("drift: {x0: 1}\nstate:\n" + "".join(f"  x{i}: 0\n" for i in range(501)), "limit of 500"),
        ("state: {X: 1}", "'drift' is missing"),
        ("", "key: value"),
    ],
    ids=lambda text: text[-24:],
)
def test_refusals_name_the_file_and_the_cause(text, cause):
    Path("m.yaml").write_text(text)
    with pytest.raises(BadInput, match=cause) as refusal:
        rtm.Model("m.yaml")
    assert "m.yaml" in str(refusal.value) and "\n" not in str(refusal.value)
    assert not Path("ran").exists()


def test_python_builds_the_same_model_as_a_file():
    shipped = rtm.Model("gbm")
    typed = rtm.Model(
        state={"X": 1}, params={"a": 0.5, "b": np.float64(0.5)}, drift={"X": "a*X"}, diffusion={"X": {"w": "b*X"}}
    )
    for same in typed, rtm.Model(shipped.to_dict()), pickle.loads(pickle.dumps(shipped)):
        assert_same_paths(rtm.solve(same, "milstein", 8, 3), rtm.solve(shipped, "milstein", 8, 3))
