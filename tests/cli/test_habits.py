"""Steps, stores and options as people are used to giving them."""

import math
import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RTM, SMALL, assert_same_paths, small, snapshot, words

import rtm
from rtm.study.settings import resolve


def composed(cli, *arguments):
    status, out, err = cli("run", "model=gbm", *arguments, "--cfg", "job")
    assert status == 0, err
    return yaml.safe_load(out)


@pytest.mark.parametrize(
    ("arguments", "n", "reference"),
    [
        ("h=[0.01,0.005]", [100, 200], 204800),
        ("n=[10,100,1000]", [10, 100, 1000], 256000),
        ("h=2^-4..2^-6", [16, 32, 64], 2**18),
        ("h=[0.333,1/6] reference.h=1/600", [3, 6], 600),
        ("h=1e-9 reference.h=1e-12 model.T=3e-8", [30], 30000),
        ("h=[0.7,0.1] model.T=2.1 reference.n=2100", [3, 21], 2100),
        ("n=2^19", [2**19], 2**23),
        ("n=2^18", [2**18], 2**18),
        ("n=${reference.n}", [2**18], 2**18),
        ("study=paper h=2^-5", [32], 2**18),
    ],
)
def test_steps_by_size_and_a_reference_that_suits_them(cli, arguments, n, reference):
    found = composed(cli, *arguments.split())
    assert (found["n"], found["reference"]["n"]) == (n, reference)


def test_sizes_extend_a_store_as_counts_do():
    small()
    with pytest.raises(ValueError, match=r"reference.n=\d+, in a new store: study=s.zarr out=NEW"):
        rtm.run(out="s.zarr", h=0.1)
    assert_same_paths(rtm.run(out="s.zarr", h=1 / 16), small("counts", n=[4, 8, 16]))


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(st.integers(1, 300), min_size=1, max_size=3), st.sampled_from([64, 1000, 2**18]), st.booleans())
def test_any_hint_suits_every_level_at_once(n, reference, by_size):
    steps = {"h": [f"1/{each}" for each in n]} if by_size else {"n": n}
    request = {"model": "gbm", "reference.scheme": "exact", "reference.n": reference, **steps}
    try:
        resolve(request, "")
    except ValueError as error:
        hints = re.findall(r"such as ([\w.]+)=(\S+?),?(?: |$)", str(error))
        assert len(hints) == 2
        for key, value in hints:
            resolve(request | {key: value.strip("[]").split(",") if "." not in key else value}, "")
    else:
        assert reference % math.lcm(*n) == 0


@pytest.mark.parametrize(
    ("arguments", "start", "cause"),
    [
        ("h=0.3", "h=0.3", "such as 1/3 or 1/4"),
        ("h=0.000333", "h=0.000333", "does not divide T"),
        ("h=2", "h:", "out of range"),
        ("h=0.1 n=10", "settings: h and n", "keep one"),
        ("h=0.1 reference.h=0.03125", "h=0.1", "reference.h=0.00625"),
        ("reference.h=0.3", "reference.h=0.3", "does not divide T"),
        ("beta=2", "beta=2", "at most 1"),
        ("β=abc", "β=abc", "abc"),
        ("model=gbm beta=0.5", "beta=0.5", "no such parameter"),
        ("xi=-1", "xi=-1", "at least 0"),
        ("model.T=-1", "model.T=-1", "T"),
        ("model.drift.X=X+", "model.drift.X=X+", "drift"),
        ("reference=exakt", "reference=exakt", "did you mean 'exact'"),
        ("model=gbm model.diffusion.X.w=X^2 schemes=sra1 paths=5", "schemes=sra1", "additive"),
        ("model.T=2 model.define.q=(", "model.define.q=(: ", "a value is missing"),
        ("model.T=2 model.params.beta=null", "model.params.beta=None", "unknown name"),
        ("model.T=2 paths=5 β=2", "β=2: ", "at most 1"),
        ("paths=${x}", "paths=${x}: ", "'x' not found"),
        ("paths=0", "paths: 0", "out of range"),
        ("hydra/launcher=submitit_slurm", "settings: hydra/launcher", "cluster=slurm"),
        ("hydra/launcher=joblib -m", "settings: hydra/launcher", "cluster.workers"),
        ("hydra.launcher.timeout_min=60", "settings: hydra.launcher.timeout_min", "cluster.walltime"),
        ("hydra/sweeper=optuna", "settings: hydra/sweeper", "-m"),
        ("hydra.job.chdir=True", "settings: hydra.job.chdir", "out="),
        ("--cfg hydra", "--cfg hydra", "--cfg job"),
        ("-sc install=bash", "-sc", "rtm completion"),
    ],
)
def test_a_refusal_begins_with_what_was_typed(cli, arguments, start, cause):
    status, _, err = cli("run", "model=rough_well", *arguments.split())
    assert status == 2 and err.startswith(f"rtm: error: {start}") and cause in err and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "changes", "start"),
    [
        ("paths: 0", {}, "base.yaml, paths: 0 is out of range"),
        ("paths: 0", {"paths": -1}, "paths: -1 is out of range"),
        ("h: 0.3", {}, "base.yaml, h=0.3 does not divide"),
        ("beta: 2", {"paths": 5}, "base.yaml, beta=2: the Hölder exponent"),
        ("beta: 0.5", {"model.params.β": 2}, "model.params.β=2: the Hölder exponent"),
        ("reference: {n: 64}", {"n": 3}, "n=3 does not divide reference.n=64"),
    ],
)
def test_a_refusal_names_the_file_that_set_the_key(text, changes, start):
    Path("base.yaml").write_text(text)
    Path("top.yaml").write_text("study: base.yaml\nmodel: rough_well")
    with pytest.raises(ValueError, match=f"^{re.escape(start)}"):
        resolve({"study": "top.yaml", **changes}, "")


def test_hydras_habits_that_work(cli):
    Path("conf").mkdir()
    Path("conf/mine.yaml").write_text(
        "defaults: [override hydra/launcher: basic, override /hydra/job_logging: disabled, _self_]\n"
        "paths: 7\nhydra: {output_subdir: null, job: {chdir: false}}"
    )
    assert composed(cli, "-cp", "conf", "--config-name", "mine")["paths"] == 7
    assert re.match(r"out/\d{4}/gbm-\w+\.zarr", composed(cli, "hydra.run.dir=out/${now:%Y}")["out"])
    out = cli("run", "--info", "paths=7").out
    assert "config.yaml" in out and yaml.safe_load(out)["paths"] == 7
    assert "write rtm run study=paper" in cli("study=paper").err and list(Path().iterdir()) == [Path("conf")]


@pytest.mark.parametrize("pasted", ["```yaml\n{}```\n", "Try this:\r\n\r\n~~~\r\n{}~~~\r\nIt should work.", "{}```"])
def test_a_markdown_fence_is_understood(pasted):
    text = "state: {X: 1}\ndrift: {X: -X}\n"
    Path("m.yaml").write_text(pasted.format(text))
    assert rtm.Model("m.yaml").to_dict() == rtm.Model(yaml.safe_load(text), name="m").to_dict()
    Path("m.yaml").write_text(text := pasted.format(text + "drift: 3\n"))
    with pytest.raises(ValueError, match=f"line {text.splitlines().index('drift: 3') + 1}:"):
        rtm.Model("m.yaml")


def test_the_same_settings_find_the_same_store_after_a_superset(cli):
    arguments = "run", *words(SMALL), "report=false"
    first = cli(*arguments).out
    cli(*arguments, "n=[4,8,16]", "paths=30", "seeds=[0,1]", "schemes=[euler,milstein]")
    before = snapshot("runs")
    assert cli(*arguments).out == first and snapshot("runs") == before and len(os.listdir("runs")) == 1
    assert_same_paths(rtm.run(**SMALL), small())


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("rtm ex", "export"),
        ("rtm check hesto", "heston"),
        ("rtm run cluster.wa", "cluster.walltime="),
        ("rtm run schemes=[euler,hj", "hjk_euler"),
    ],
)
def test_completion(cli, line, offered):
    assert "complete" in cli("completion", "bash").out
    variables = {"_ARGCOMPLETE": "1", "COMP_LINE": line, "COMP_POINT": str(len(line))}
    subprocess.run(RTM, env=os.environ | variables | {"_ARGCOMPLETE_STDOUT_FILENAME": "offered"}, check=True)
    assert Path("offered").read_text().strip().endswith(offered)
