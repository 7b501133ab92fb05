"""A store keeps the text of its schemes."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import SMALL, assert_same_paths, small, snapshot, words

import rtm
from rtm.faults import Failure
from rtm.sweep import work

TEXT = "params: {a: [0.5, 1]}\nstages:\n  f: drift(t, x)\nnext: x + h*f/(1 + h^a*norm(f)) + noise(t, x)\n"
MINE = {"schemes": ["mine.yaml"]}


@pytest.fixture(autouse=True)
def _the_file(_in_a_folder_of_its_own):
    Path("mine.yaml").write_text(TEXT)


@pytest.fixture
def solved(monkeypatch):
    """The schemes that are computed, apart from the audit."""
    seen, simulate = set(), work.simulate

    def watched(program, cells, paths, stop):
        seen.update(cell.scheme for cell in cells)
        return simulate(program, cells, paths, stop)

    monkeypatch.setattr(work, "simulate", watched)
    return seen


def test_it_resumes_extends_verifies_and_reports_without_the_file(cli):
    settings = MINE | {"reference.scheme": {"name": "own", "next": "x + h*drift(t, x) + noise(t, x)"}}
    whole = small("whole.zarr", paths=20, **settings)
    small(**settings)
    Path("mine.yaml").unlink()
    next(Path("s.zarr/solution").glob("c.*")).unlink()
    assert_same_paths(rtm.run(out="s.zarr", paths=20), whole)
    assert cli("verify", "s.zarr").status == 0 and cli("report", "s.zarr", "--out", "page").status == 0
    assert all(text in Path("page/index.html").read_text() for text in ("h^a*norm(f)", "a: [0.5, 1]"))
    assert_same_paths(rtm.run(study="page/study.yaml", out="again.zarr"), whole)
    assert_same_paths(rtm.run(study="s.zarr", schemes="mine", out="copy.zarr"), whole)
    more = rtm.run(out="s.zarr", schemes="mine(a=0.75)")
    assert more.scheme.values.tolist() == ["mine(a=0.5)", "mine(a=0.75)", "mine(a=1)"]
    np.testing.assert_allclose(
        more.solution[2], small("hjk.zarr", schemes="hjk_euler", paths=20).solution[0], rtol=1e-14
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("h^a", "2*h^a", "next is 'x + h*f/(1 + h^a*norm(f)) + noise(t, x)' there, 'x + h*f/(1 + 2*h^a"),
        ("[0.5, 1]}\nstages:\n  f: drift(t,", "[2]}\nstages:\n  f: drift(t + h,", "stages.f is 'drift(t, x)' there"),
        ("params", "order: 1\nparams", "order is not set there"),
    ],
)
def test_the_same_name_with_other_text_is_refused(cli, old, new, said):
    small(**MINE)
    before = snapshot("s.zarr")
    Path("mine.yaml").write_text(TEXT.replace(old, new))
    for asked in "schemes=[mine.yaml]", "schemes=mine":
        status, _, err = cli("run", "out=s.zarr", asked)
        assert status == 2 and said in err and "give this one a new name" in err
    assert snapshot("s.zarr") == before


def test_spelling_and_description_are_not_other_text():
    small(**MINE)
    before = snapshot("s.zarr")
    Path("mine.yaml").write_text(
        "description: mine\n"
        + TEXT.replace("h^a", "h ** a").replace("f:", "g:").replace("*f", "*g").replace("(f", "(g")
    )
    small(**MINE)
    assert snapshot("s.zarr") == before


def test_a_file_may_take_a_rivals_name_but_not_its_theory_or_its_place():
    Path("mine.yaml").write_text("name: hjk_euler\nnext: x + h*drift(t, x) + noise(t, x)")
    ds = small(**MINE)
    assert np.isnan(rtm.rates(ds).predicted)
    assert_same_paths(rtm.run(out="s.zarr"), ds)
    with pytest.raises(ValueError, match="another scheme named 'hjk_euler'"):
        small(schemes="hjk_euler")


@pytest.mark.parametrize("out", [{"out": "s.zarr"}, {}], ids=["in one store", "without out"])
def test_after_an_edit_and_a_new_name_only_the_new_scheme_is_solved(solved, out):
    first = rtm.run(**SMALL | MINE | out)
    solved.clear()
    Path("mine.yaml").write_text("name: second\n" + TEXT.replace("[0.5, 1]", "2"))
    second = rtm.run(**SMALL | MINE | out)
    assert solved == {"second"} and second.reference.equals(first.reference)


def test_without_out_an_edit_gets_a_store_of_its_own():
    first = rtm.run(**SMALL | MINE)
    Path("mine.yaml").write_text(TEXT.replace("h^a", "h^(2*a)"))
    second = rtm.run(**SMALL | MINE)
    assert second.encoding["source"] != first.encoding["source"] and not second.solution.equals(first.solution)
    assert rtm.run(**SMALL | MINE).encoding["source"] == second.encoding["source"]


def test_files_are_found_beside_a_study_and_in_the_config_dir(cli):
    Path("conf/scheme").mkdir(parents=True)
    Path("mine.yaml").rename("conf/scheme/mine.yaml")
    Path("conf/study.yaml").write_text("model: gbm\nschemes: [scheme/mine.yaml, euler]\nreference: {scheme: mine(a=1)}")
    for arguments in ["conf/study.yaml"], ["--config-dir", "conf", "schemes=[euler,mine]", "reference=mine(a=1)"]:
        shown = yaml.safe_load(cli("run", *arguments, "--cfg", "job").out)
        assert [each == "euler" or each["params"] for each in shown["schemes"]] == [True, {"a": [0.5]}, {"a": [1]}]
        assert shown["reference"]["scheme"] == shown["schemes"][2]


def test_a_stored_text_that_was_tampered_with_is_noticed():
    small(**MINE)
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    root["attributes"]["schemes"]["mine(a=1)"]["next"] += " + h"
    Path("s.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(Failure, match="changed or damaged"):
        rtm.open_study("s.zarr")


def test_a_description_stays_text(cli):
    Path("mine.yaml").write_text("description: <script>${oc.env:HOME}</script>\n" + TEXT)
    assert cli("run", *words(SMALL | MINE), "out=s.zarr").status == 0
    page = Path("s-report/index.html").read_text()
    assert "&lt;script&gt;${oc.env:HOME}" in page and "<script>" not in page
