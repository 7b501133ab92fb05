"""What a notebook gets: progress, warnings, tidy tables, and things that show themselves."""

import json
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy
from latex2mathml.converter import convert
from support import assert_same_paths, small

import rtm
from rtm.expression.typeset import typeset
from rtm.installation import shipped
from rtm.model.definition import fields_of
from rtm.model.typeset import lines
from rtm.scheme.definition import shipped_names


def test_a_run_says_how_far_it_is_and_where_its_store_is(capsys, monkeypatch):
    small()
    out, err = capsys.readouterr()
    assert not out and "100%" in err and err.endswith("store: s.zarr\n")
    small("quiet", progress=False)
    assert capsys.readouterr() == ("", "")

    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("rtm.api.drive", interrupted)
    with pytest.raises(KeyboardInterrupt):
        small()
    assert "finished work is kept in s.zarr" in capsys.readouterr().err


@pytest.mark.parametrize("function", ["errors", "rates", "analyse", "plot"])
def test_warnings_are_real_and_come_from_the_callers_line(function):
    ds = small()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        getattr(rtm, function)(ds)
    assert [str(each.message) for each in caught] == rtm.analyse(ds).warnings != []
    assert {(each.category, each.filename) for each in caught} == {(rtm.StudyWarning, __file__)}
    assert issubclass(rtm.StudyWarning, UserWarning)


def test_analyse_has_all_that_the_command_has(cli):
    ds = small(n=[4, 8, 16], paths=40, **{"model.params.a": [1, 2]})
    options = "--p", 2, 3, "--kind", "final", "--weak", "X^2", "--moments", "--by", "seed", "--fit", "4..8"
    printed = json.loads(cli("report", "s.zarr", *options, "--json").out)
    result = rtm.analyse(ds, [2, 3], "final", weak=sympy.Symbol("X") ** 2, moments=True, by="seed", fit=(4, 8))
    for name, column in ("errors", "error"), ("rates", "rate"), ("weak_errors", "error"), ("moments", "moment"):
        frame = getattr(result, name)
        np.testing.assert_array_equal(frame[column], np.array([row[column] for row in printed[name]], float))
        assert frame.a.tolist() == [row["params"]["a"] for row in printed[name]]
    later = "left_domain", "reference_shift"
    assert list(result.errors) == ["scheme", "a", "n", "p", "kind", "error", "low", "high", "diverged", *later]
    assert len(result.errors_by("seed")) == len(printed["errors_by_seed"])
    assert [each.code for each in result.warnings] == [each["code"] for each in printed["warnings"]]
    assert repr(rtm.analyse("s.zarr")) + "\n" == cli("report", "s.zarr").out
    with pytest.raises(ValueError, match="weak="):
        rtm.analyse(ds).weak_rates.head()


def test_a_saved_selection_can_be_computed_again():
    part = small(n=[4, 8], seeds=[0, 1], **{"model.params.a": [1, 2]}).sel(a=[2], seed=[1], path=slice(0, 5))
    page = rtm.analyse(part).save("out")
    assert_same_paths(rtm.run(study=page.with_name("study.yaml"), out="again"), part)


def test_several_stores_in_one_table_and_one_figure(cli):
    small("a/s.zarr", **{"model.params.a": [1, 2]})
    small("b.zarr", n=[8, 16], schemes=["euler", "milstein"], **{"model.name": "<b>"})
    status, out, _ = cli("report", "a/s.zarr", "b.zarr", "--out", "both", "--label", "b=mine")
    assert status == 0 and out.count("Rate of the") == 1 and "compare rates rather than errors" in out
    result, alone = rtm.analyse({"s": "a/s.zarr", "b": "b.zarr"}), rtm.analyse("b.zarr")
    assert result.errors.query("store == 'b'").error.tolist() == alone.errors.error.tolist()
    records = json.loads(cli("report", "a/s.zarr", "b.zarr", "--json").out)["rates"]
    assert [record["store"] for record in records] == result.rates.store.tolist() == ["s", "s", "b", "b"]
    assert "mine & Euler--Maruyama" in Path("both/rates.tex").read_text()
    assert "<b>" not in Path("both/index.html").read_text() + result._repr_html_()
    assert len(Path("both/errors.csv").read_text().splitlines()) == 1 + len(result.errors)


def test_check_says_what_the_command_says(cli):
    for what, settings in ("rough_well", {"beta": 0.1}), ("hjk_euler", {"model": "gbm"}):
        said = rtm.check(what, **settings)
        assert said.passed and said == cli("check", what, *(f"{k}={v}" for k, v in settings.items())).out
    assert repr(rtm.check(rtm.Model("gbm"))).startswith("gbm, as an Itô equation:\n")
    assert not rtm.check(rtm.Scheme(next="x + 2*h*drift(t, x) + noise(t, x)")).passed


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("-x^2", r"-{x}^{2}"),
        ("(-x)^2", r"{\left(-x\right)}^{2}"),
        ("a - (b + c)", r"a - \left(b + c\right)"),
        ("a/b*c", r"\frac{a}{b}\,c"),
        ("a/(b*c)", r"\frac{a}{b\,c}"),
        ("2*3*lambda_1", r"2\cdot 3\,\lambda_{1}"),
        ("a*-b", r"a\,\left(-b\right)"),
        ("-a*b*c", r"-a\,b\,c"),
        ("2^-β", r"{2}^{-\beta}"),
        ("1e-3^x", r"{\left(10^{-3}\right)}^{x}"),
        ("u[i-1]", r"{u}_{i - 1}"),
        (
            "where(x < 0 & if >= 1, 1, abs(x))",
            r"\mathrm{where}\left(\left(x < 0\right) \land \left(\mathit{if} \ge 1\right)"
            r",\ 1,\ \left|x\right|\right)",
        ),
    ],
)
def test_typesetting_keeps_the_meaning(text, latex):
    assert typeset(text) == latex


def test_every_shipped_model_and_scheme_shows_itself():
    odd = rtm.Model(state={"__x_": 1}, equations=["d__x_ = where(__x_ < 0, 1, é中) dt + 1 ∘ dw"], params={"é中": 1e-9})
    for model in odd, *map(rtm.Model, shipped("model")):
        assert model._repr_latex_().startswith("$$") and r"(\ldots)" not in model._repr_latex_()
        for side in filter(None, (side for line in lines(fields_of(model)) for side in line)):
            assert "\\" not in "".join(ElementTree.fromstring(convert(side)).itertext())
    assert r"\circ" in odd._repr_latex_()
    assert all(r"(\ldots)" not in rtm.Scheme(name)._repr_latex_() for name in shipped_names())
