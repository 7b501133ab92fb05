"""Each warning ends with a setting or a command. Here it is applied, as a user would, and the warning must go."""

import json
import pickle
import shlex
from pathlib import Path

import pytest
from support import scalar

import rtm
from rtm.diagnosis.advice import Advice
from rtm.sweep import work

GBM = {"model": "gbm", "schemes": "milstein", "n": "16..128", "paths": 400, "reference.n": 4096}
WILD = GBM | {"model": rtm.Model("ginzburg_landau", params={"sigma": 7}), "n": "8..256", "reference.n": 2**15}
NEURON = {"model": "fitzhugh_nagumo", "n": "2^9..2^12", "paths": 128, "schemes": "randomized_clipped_milstein"}
LINEAR = rtm.Model("gbm", exact=None)
ROOTS = scalar("0.5*(0.04 - X) + 0.01*X^0.75", "sqrt(X)", start=0.04, growth=0)
STIFF = GBM | {"model.params.a": -200, "reference": "exact"}
FAR = rtm.Model(state={"R": 1e13, "Y": 0}, drift={"Y": "R - 1e13 - Y"}, diffusion={"R": {"w": 1}})
FINAL = "--kind final"
CASES = [  # code, settings, options of the report, and words of the warning
    ("diverged", WILD | {"schemes": "euler"}, FINAL, "X^3 overflows"),
    ("diverged", WILD | {"schemes": "euler", "n": "8..2048", "reference.n": 2**17}, FINAL, "`--fit"),
    ("diverged", STIFF | {"model.params.a": -3000, "n": "256..1024"}, FINAL, "overflows"),
    ("reference_diverged", GBM | {"model": ROOTS, "schemes": "euler"}, FINAL, "is not a number at t = 0.0"),
    ("reference_diverged", WILD | {"n": 4, "reference.n": 16, "reference.scheme": "euler"}, FINAL, "overflows"),
    ("reference_diverged", GBM | {"model": scalar("X^2", 0, 2), "reference": "euler"}, FINAL, "at t = 0.5"),
    ("newton_failed", GBM | {"model": scalar("X^2", 0, 0.9), "schemes": "implicit_euler", "n": 2}, FINAL, "Newton"),
    ("newton_failed", GBM | {"model": scalar("(1 - X)/(T - t)", 1), "schemes": "implicit_euler"}, "", "No n helps"),
    ("newton_failed", GBM | {"model": scalar("-sign(X)", 1), "schemes": "implicit_euler"}, "", "across a jump"),
    ("large_error", WILD | {"schemes": "tamed_milstein"}, FINAL, "over 100 times"),
    ("large_error", STIFF | {"n": "16..64"}, FINAL, "n = 16, 32, 64"),
    ("near_reference", GBM | {"schemes": "euler", "model.params.a": 0, "reference.n": 256}, "", "n = 64, 128"),
    ("inaccurate_reference", GBM | {"reference.n": 256}, "", "[near_reference]"),
    ("inaccurate_reference", NEURON | {"reference.scheme": "randomized_tamed_milstein"}, FINAL, "randomized_clipped"),
    ("inaccurate_reference", GBM | {"model": LINEAR, "reference.scheme": "euler"}, "", "reference.scheme="),
    ("inaccurate_reference", GBM | {"reference.scheme": "euler"}, "", "reference.scheme=exact"),
    (
        "inaccurate_reference",
        GBM | {"model": rtm.Model(LINEAR, T=1e-9, params={"a": -2e9, "b": 1e4}), "reference": "clipped_milstein"},
        "",
        "depends on the units",
    ),
    (
        "inaccurate_reference",
        GBM
        | {
            "model": scalar("1/cosh((t - 0.61)/2e-5)^2/4e-5"),
            "reference.scheme": "euler",
            "reference.n": 1024,
            "paths": 64,
        },
        "",
        "pulse in the drift at t = 0.61",
    ),
    (
        "inaccurate_reference",
        GBM
        | {"model": rtm.Model(state={"X": 1, "Y": 0}, drift={"X": "-300*Y", "Y": "300*X"}), "paths": 1}
        | {"schemes": "implicit_euler", "reference.scheme": "implicit_euler", "reference.n": 1024, "times": 4},
        "",
        "damp away",
    ),
    (
        "unsettled",
        GBM | {"model.params.a": 6, "model.params.b": 0.1, "n": "2..16", "reference": "exact"},
        FINAL,
        "goes from",
    ),
    ("pre_asymptotic", NEURON | {"schemes": "randomized_tamed_milstein", "n": "2^5..2^12"}, FINAL, "[unsettled]"),
    ("taming_dominates", GBM | {"model.state.X": 1e3, "schemes": "tamed_milstein", "xi": 2}, "", "[unsettled]"),
    ("inaccurate_reference", GBM | {"model.params.a": -2, "model.params.b": 0.01, "n": "128..512"}, "", "=exact"),
    ("pre_asymptotic", GBM | {"model.params.a": 2, "model.params.b": 0.05, "schemes": "euler"}, "", "at most 0.5"),
    ("pre_asymptotic", GBM | {"model.params.a": -3, "model.params.b": 0.3, "schemes": "euler", "n": "4..32"}, "", "n="),
    ("pre_asymptotic", {"study": "paper", "paths": 128}, "", "slope of 1.10"),
    ("taming_dominates", NEURON | {"schemes": "tamed_milstein"}, FINAL, "clipped_milstein"),
    (
        "taming_dominates",
        GBM | {"model.params.a": -30, "model.state.X": 1e3, "schemes": "clipped_milstein"},
        "",
        "implicit_milstein",
    ),
    ("heavy_tail", GBM | {"model.params.b": 1.2, "reference": "exact", "times": 1}, "", "paths="),
    ("heavy_tail", GBM | {"model.params.b": 3, "reference": "exact"}, "", "shorter time"),
    ("heavy_tail", GBM | {"reference": "exact"}, "--p 8", "`--p"),
    ("heavy_tail", GBM | {"model.params.b": 0.6, "reference": "exact", "times": 1}, "--weak X^4", "weak error"),
    ("heavy_tail", GBM | {"model.params.b": 0.6, "reference": "exact", "times": 1}, "--p 4 --moments", "moment"),
    ("rounding", GBM | {"model": "heisenberg", "reference.n": 256}, "", "euler"),
    ("rounding", GBM | {"model": "heisenberg", "reference.n": 256, "schemes": "euler"}, "--weak X", "exactly"),
    ("rounding", GBM | {"model": scalar("1e14 - X", 1, start=1e14)}, "", "move the origin"),
    ("inaccurate_reference", GBM | {"model": FAR, "schemes": "euler"}, "", "Rounding builds up in R"),
    ("inaccurate_reference", GBM | {"model": scalar("cos(2*pi*4096*t) - X", 0.1), "reference": "euler"}, "", "rand"),
    ("coarse_times", STIFF | {"n": "1024..4096"}, "", "the audit finds"),
    ("coarse_times", STIFF | {"n": "1024..4096"}, "--kind pathwise", "the audit finds"),
    ("few_paths", GBM | {"paths": 20}, "", "only 20"),
    ("few_levels", GBM | {"n": [16, 32]}, "", "only 2"),
    ("not_finite", GBM, "--weak log(X-1)", "not finite"),
    ("outside_theorem", GBM | {"model": scalar("-X^5", growth=2)}, "", "model.growth=4"),
    ("outside_theorem", GBM | {"model": scalar("sqrt(t) - X", holder=1)}, "", "model.holder=0.5"),
]


def warnings(cli, store, options, code, subject=""):
    status, out, err = cli("report", store, "--json", *options)
    assert status == 0, err
    return [
        each for each in json.loads(out)["warnings"] if each["code"] == code and each["message"].startswith(subject)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("code", "settings", "options", "words"), CASES, ids=[case[0] for case in CASES])
def test_the_advice_mends_the_warning(cli, code, settings, options, words):
    rtm.run(**settings, out="first.zarr")
    which = code, "moments" * ("--moments" in options)
    (warning, *_) = (each for each in warnings(cli, "first.zarr", options.split(), *which) if words in each["message"])
    assert bool(warning["settings"]) != bool(warning["options"])
    if advised := warning["options"]:
        replaces_an_option = advised[0].split("=")[0] in options
        kept = [each for each in options.split() if each == "--moments" or not replaces_an_option]
        assert not warnings(cli, "first.zarr", [*kept, *advised], *which)
    else:
        assert cli("run", "study=first.zarr", *warning["settings"], "out=second.zarr", "report=false").status == 0
        assert not warnings(cli, "second.zarr", options.split(), *which)


def test_the_command_that_finishes_a_store(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(work, "compute", lambda job, pieces: [])
        rtm.run(**GBM, out="my store")
    (warning,) = warnings(cli, "my store", [], "unfinished")
    assert warning["message"].endswith("`rtm run out='my store'`") and warning["settings"] == warning["options"] == []
    assert cli("run", "out=my store", "report=false").status == 0
    assert not warnings(cli, "my store", [], "unfinished")


@pytest.mark.parametrize(
    ("advice", "arguments"),
    [
        (Advice("Use", {"n": [16, 32], "times": 1024}), ["n=[16,32]", "times=1024"]),
        (Advice("Use", {"schemes": ["euler", "Ito's own"]}), ["schemes=[euler,Ito's own]"]),
        (Advice("Use", {"model.drift.θ": "max(θ, 0)^2"}), ["model.drift.θ=max(θ, 0)^2"]),
        (Advice("Use", options=["--weak=log(X - 1)"]), ["--weak=log(X - 1)"]),
    ],
)
def test_a_shell_reads_the_sentence_as_the_arguments(advice, arguments):
    assert [*advice.settings, *advice.options] == arguments
    assert shlex.split(advice.sentence("s.zarr").removeprefix("Use `").removesuffix("`")) == arguments


def test_the_advice_is_the_same_data_everywhere(cli):
    ds = rtm.run(**GBM | {"paths": 20}, out="s.zarr")
    printed = json.loads(cli("report", "s.zarr", "--json", "--weak=log(X-1)", "--out", "report").out)["warnings"]
    advice = {each["code"]: (each["settings"], each["options"]) for each in printed}
    assert advice["few_paths"] == (["paths=400"], [])
    assert advice["not_finite"] == ([], ["--weak=where(abs(log(X-1))<1e300,log(X-1),0)"])
    assert json.loads(Path("report/warnings.json").read_text()) == printed
    with pytest.warns(rtm.StudyWarning) as raised:
        listed = rtm.analyse(ds, weak="log(X-1)").warnings
    expected = [(f"{each['code']}: {each['message']}", each["settings"], each["options"]) for each in printed]
    for found in listed, [each.message for each in raised]:
        assert [(str(each), each.settings, each.options) for each in pickle.loads(pickle.dumps(found))] == expected
    assert listed == [text for text, _, _ in expected]
