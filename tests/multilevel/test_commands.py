"""`rtm estimate` as it is typed: its output, its report, and what it refuses."""

import csv
import json
from pathlib import Path

import matplotlib.figure
import pytest
import sympy
from estimating import estimate
from support import compiled_latex, needs, small

import rtm

QUICK = "model=gbm", "quantity=max(X - 1, 0)", "tolerance=0.02"


def test_the_json(cli):
    status, out, err = cli("estimate", *QUICK, "model.params.b=[0.2,0.4]", "report=false", "out=e.zarr", "--json")
    found = json.loads(out)
    assert status == 0 and list(found) == ["estimates", "levels", "warnings"] and "store:" in err
    assert {"quantity", "params", "value", "low", "high", "bias", "path_steps", "plain_path_steps"} < set(
        found["estimates"][0]
    )
    assert {"quantity", "params", "n", "paths", "mean", "variance", "kurtosis"} < set(found["levels"][0])
    assert [each["params"] for each in found["estimates"]] == [{"b": 0.2}, {"b": 0.4}]
    assert cli("report", "e.zarr", "--json").out == out
    assert rtm.estimate(out="e.zarr").estimates.value.tolist() == [each["value"] for each in found["estimates"]]


def test_a_failed_estimate_has_strict_json_and_a_page(cli):
    status, out, _ = cli("estimate", "model=gbm", "quantity=log(X - 1)", "tolerance=1", "out=e.zarr", "--json")
    found = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and found["estimates"][0]["value"] is None and found["warnings"][0]["code"] == "not_finite"
    assert "Not finite" in Path("e-report/index.html").read_text()


@needs("pdflatex")
def test_the_report_keeps_text_as_text_and_can_be_run_again(cli):
    asked = "quantity=[-X^2, where(X<1, 1, 0)]", "tolerance=[0.04,0.02]", "model.params.b=[0.2,0.4]"
    assert cli("estimate", "model=gbm", "model.name=<b>50% & $x_1", *asked, "out=e.zarr").status == 0
    folder = Path("e-report")
    assert {file.stem for file in folder.glob("*.pdf")} == {"levels", "cost", "sweep-b"}
    page = (folder / "index.html").read_text()
    assert "<b>" not in page and "X&lt;1" in page
    rows = list(csv.DictReader((folder / "estimates.csv").open()))
    assert len(rows) == 8 and rows[0]["quantity"] == "'-X^2"
    assert "Overfull" not in compiled_latex(r"\input{e-report/estimates}\input{e-report/levels}x")
    again = json.loads(cli("estimate", folder / "study.yaml", "out=again.zarr", "report=false", "--json").out)
    assert [each["value"] for each in again["estimates"]] == [float(row["value"]) for row in rows]


def test_a_parameter_that_only_a_quantity_uses_is_not_called_unused(cli):
    Path("m.yaml").write_text("params: {K: [0, 1]}\nstate: {X: 0}\nequations: [dX = dW]")
    status, _, err = cli("estimate", "model=m.yaml", "quantity=max(X - K, 0)", "tolerance=0.1", "report=false")
    assert status == 0 and "unused" not in err


def test_from_python():
    found = estimate("gbm", sympy.Symbol("X") ** 2, 0.05)
    assert "Estimates of the mean" in repr(found) and "<table>" in found._repr_html_()
    assert isinstance(rtm.plot(found, "cost", width=3.3), matplotlib.figure.Figure)
    paths = rtm.plot(found).axes[2].lines[0].get_ydata()
    assert paths.tolist() == found.levels.paths.tolist()


def test_a_dry_run_and_a_multirun(cli):
    assert "Nothing was run" in cli("estimate", *QUICK, "--dry-run").out
    assert " estimate " in cli("submit", *QUICK, "cluster=slurm", "--dry-run").out
    assert "scheme:\n- milstein" in cli("estimate", *QUICK, "--cfg", "job").out
    assert not Path("runs").exists()
    assert cli("estimate", "-m", *QUICK, "model.params.a=0.1,0.2", "report=false").status == 0
    assert len(list(Path("runs").glob("*.zarr"))) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("tolerance=0", "tolerance: 0 is not above 0"),
        ("tolerance=-0.1", "is not above 0"),
        ("tolerance=nan", "tolerance"),
        ("tolerance=null", "needs a tolerance"),
        ("quantity=null", "needs a quantity"),
        ("quantity=Y^2", "unknown name 'Y'"),
        ("quantity=first(X)", "quantity"),
        ("quantity=__import__('os')", "quantity"),
        ("quantity=E[X]", "rtm takes the mean itself"),
        ("tolerance=1%", "not relative"),
        ("quantity=[]", "quantity"),
        ("budget=0", "budget: 0 is not above 0"),
        ("scheme=milstien", "milstein"),
        ("scheme=baoab", "baoab"),
        ("paths=100", "chooses its own steps and paths"),
        ("reference.n=64", "chooses its own steps and paths"),
        ("--weak=X", "add it to quantity="),
        ("--tolerance=1", "write tolerance="),
        ("--axis=h", "for the convergence figure"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, change, words):
    status, _, err = cli("estimate", *QUICK, change)
    assert status == 2 and words in err and err.count("\n") == 1
    assert not list(Path().iterdir())


def test_studies_and_estimates_are_not_taken_for_each_other(cli):
    small("s.zarr")
    estimate("gbm", "X", 0.1, out="e.zarr")
    for arguments, words in [
        (("estimate", *QUICK, "out=s.zarr"), "holds a study"),
        (("run", "out=e.zarr"), "holds an estimate"),
        (("run", "study=rough_cost"), "is for `rtm estimate`"),
        (("report", "s.zarr", "e.zarr"), "report on it alone"),
        (("report", "e.zarr", "--p", "4"), "an estimate keeps no paths"),
        (("estimate", "out=e.zarr", "quantity=X^2"), "holds a different estimate"),
    ]:
        status, _, err = cli(*arguments)
        assert status == 2 and words in err, err
    with pytest.raises(ValueError, match="holds an estimate"):
        rtm.analyse("e.zarr")
    assert cli("check", "e.zarr").status == 0
