"""`rtm run` and `rtm submit` take the options of `rtm report`."""

import json
from pathlib import Path

import pytest
from support import SMALL, words

from rtm.cli.usage import parsed
from rtm.report.request import ReportRequest

OPTIONS = ["--p", "2", "4", "--kind", "final", "--fit", "4..8", "--by", "time", "--moments", "--weak", "X^2", "X"]


def test_a_run_prints_what_a_report_with_the_same_options_prints(cli):
    status, out, _ = cli("run", *OPTIONS, *words(SMALL), "out=s.zarr", "report=false")
    assert status == 0 and out == cli("report", "s.zarr", *OPTIONS).out + "\nstore:  s.zarr\n"


def test_with_json_nothing_else_is_printed_and_the_page_goes_where_it_is_told(cli):
    look = "--out", "page", "--label", "euler=Plain", "--title", "Mine"
    status, out, err = cli("run", *words(SMALL), "out=s.zarr", "--json", "--kind", "final", *look)
    assert status == 0 and json.loads(out) == json.loads(cli("report", "s.zarr", "--json", "--kind", "final").out)
    assert "report: page/" in err and not Path("s-report").exists()
    assert any("Plain" in file.read_text() for file in Path("page").glob("*.tex"))


@pytest.mark.parametrize("command", [["run"], ["submit", "cluster=slurm"]])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--weak Y^2", "unknown name 'Y'"),
        ("--p 0.5", "out of range"),
        ("--fit 8..64", "fewer than two"),
        ("--kind last", "invalid choice"),
        ("--width wide", "width"),
        ("--label milstein=M", "unknown scheme"),
        ("--title T report=false", "for the figures"),
        ("--out mine.zarr", "write out=mine.zarr"),
        ("--out page -m seeds=1,2", "every run's report"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(cli, command, options, message):
    status, _, err = cli(*command, *words(SMALL), *options.split())
    assert status == 2 and message in err and not list(Path().iterdir())


def test_a_job_is_given_the_same_options():
    look = ["--title", "", "--width", "8cm", "--style", "classic", "--label", "a=b c", "--out", "a page", "--weak=-X"]
    asked = ReportRequest.of(parsed(["submit", *OPTIONS, *look, "--json"]))
    assert ReportRequest.of(parsed(["run", *asked.words()])) == asked != ReportRequest()
