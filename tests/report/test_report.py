import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_same_paths, compiled_latex, needs, pdf_text, small

import rtm
from rtm.cli import main

NAME = r"=1+1 <b>50% & $x_1$</b> \end{x} ${oc.env:HOME} σé中"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    model = rtm.Model("ginzburg_landau", name=NAME, params={"sigma": [0.5, 7]})
    settings = {"schemes": ["euler", "tamed_milstein"], "n": "8..64", "seeds": [0, 1], "paths": 60, "reference.n": 1024}
    rtm.run(model=model, **settings, out=folder / "s.zarr")
    assert main(["report", str(folder / "s.zarr"), "--weak=-X^2", "--out", str(folder / "out")]) == 0
    return folder / "out"


def test_the_folder_has_every_figure_and_table(report):
    figures = "rate-sigma", "convergence", "work-precision", "time", "moments", "paths", "values"
    assert {file.stem for file in report.glob("*.pdf")} == {file.stem for file in report.glob("*.png")} == set(figures)
    assert {"errors.csv", "rates.csv", "errors.tex", "rates.tex", "weak-errors.csv"} <= set(os.listdir(report))


@needs("chromium")
def test_the_page_works_offline_and_names_stay_text(report):
    from playwright.sync_api import sync_playwright

    alone, errors, requests = shutil.copy(report / "index.html", "alone.html"), [], []
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url := Path(alone).absolute().as_uri())
        assert page.inner_text("h1") == NAME and not page.query_selector("b")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [True] * 7
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert page.locator("math mfrac").first.bounding_box()["height"] > 25
        assert "Diverged" in page.inner_text("body")
        browser.close()
    assert errors == [] and [request for request in requests if not request.startswith("data:")] == [url]


@needs("pdflatex")
@needs("pdftotext")
def test_the_latex_compiles_and_the_figures_spell_the_name(report):
    log = compiled_latex("".join(rf"\input{{{file}}}\clearpage" for file in report.glob("*.tex")))
    assert "Overfull" not in log and "multiply defined" not in log
    assert "=1+1 <b>50% & $x" in pdf_text("a.pdf") and "Tamed Milstein" in pdf_text("a.pdf")
    assert "=1+1 <b>50% & $x_1$</b>" in pdf_text(report / "convergence.pdf")


def test_csv_holds_full_precision_and_no_formula(report):
    rows = list(csv.DictReader((report / "errors.csv").read_text("utf-8").splitlines()))
    assert {row["model"] for row in rows} == {f"'{NAME}"}
    expected = rtm.errors(rtm.open_study(report.parent / "s.zarr")).error
    for row in rows:
        assert float(row["error"]) == expected.sel(scheme=row["scheme"], n=int(row["n"]), sigma=float(row["sigma"]))
    assert "'-X^2" in (report / "weak-errors.csv").read_text("utf-8")


def test_the_terminal_shows_the_name_and_the_divergence(report, cli):
    out = cli("report", report.parent / "s.zarr", "--by", "state", "time", "seed", "--moments").out
    assert out.startswith(NAME) and "warning [diverged]: euler (sigma = 7)" in out and "inf" in out


def test_control_characters_in_a_name_do_not_reach_the_terminal(cli):
    small(**{"model.name": "a\x1b[2Jb"})
    assert "\x1b" not in cli("report", "s.zarr").out + cli("status", "s.zarr").out


def test_json_is_strict_and_has_the_promised_keys(report, cli):
    out = cli("report", report.parent / "s.zarr", "--json", "--p", 2, 3.5, "--kind", "sup", "final", "pathwise").out
    found = json.loads(out, parse_constant=pytest.fail)
    finest, shift = ("finest", "finest_low", "finest_high"), "reference_shift"
    assert {name: list(records[0]) for name, records in found.items()} == {
        "errors": ["scheme", "n", "params", "p", "kind", "error", "low", "high", "diverged", "left_domain", shift],
        "rates": [
            "scheme",
            "params",
            "p",
            "kind",
            "rate",
            "low",
            "high",
            "predicted",
            "n_used",
            *finest,
            "claimed",
            shift,
        ],
        "references": ["params", "scheme", "error", "n", "p", "kind", "by_state", "left_domain"],
        "warnings": ["code", "message", "settings", "options"],
    }
    assert len(found["errors"]) == 2 * 4 * 2 * 2 * 3 and found["errors"][0]["params"] == {"sigma": 0.5}
    assert all((record["error"] is None) == (record["diverged"] > 0) for record in found["errors"])
    assert any(record["diverged"] for record in found["errors"]) and found["rates"][0]["n_used"] == [8, 16, 32, 64]


def test_the_study_file_beside_the_page_reproduces_the_store(report):
    assert_same_paths(rtm.run(study=report / "study.yaml", out="again"), report.parent / "s.zarr")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"n": 4, "paths": 1, "times": 1},
        {"model": {"state": {"X": 0}, "drift": {"X": 0}}},
        {"model": {"state": {"X": -1}, "drift": {"X": "sqrt(X)"}}, "schemes": ["euler", "milstein"]},
    ],
    ids=["one of everything", "all zero", "all NaN"],
)
def test_a_page_is_written_when_there_is_nothing_to_draw(changes):
    small(**changes, report=True)
    assert "Provenance" in Path("s-report/index.html").read_text("utf-8")


def test_a_report_replaces_an_earlier_one_and_nothing_else(cli):
    small()
    Path("study.yaml").write_text("mine")
    assert cli("report", "s.zarr", "--out", ".").status == 2
    assert sorted(os.listdir()) == ["s.zarr", "study.yaml"] and Path("study.yaml").read_text() == "mine"
    cli("report", "s.zarr", "--p", 2, 4, "--out", "r")
    Path("r/notes.txt").touch()
    assert Path("r/convergence-sup-p4.png").exists() and cli("report", "s.zarr", "--out", "r").status == 0
    assert not Path("r/convergence-sup-p4.png").exists() and Path("r/notes.txt").exists()


def test_the_reanalysis_workflow(capsys):
    import runpy

    ds = small(n=[4, 8], paths=30)
    plain = runpy.run_path(str(ROOT / "workflows" / "reanalyse.py"))["main"]("s.zarr")
    np.testing.assert_allclose(plain, rtm.errors(ds).error, rtol=1e-12)
