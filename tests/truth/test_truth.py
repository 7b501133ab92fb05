"""Thirty studies from many fields, in their own units, whose errors and orders were computed without rtm (truths.py).

A sound one must be right, with no warning. A hard one must be right, or get a warning that names its cause.
"""

from pathlib import Path

import pytest
import yaml

import rtm
from rtm.analysis.findings import analyse
from rtm.expression.text import read_yaml


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(Path(__file__).parent.glob("*.yaml")), ids=lambda file: file.stem)
def test_right_or_warned_of_its_cause(file):
    case = yaml.safe_load(file.read_text("utf-8"))
    measure, truth, state = case["measure"], case["truth"], case["measure"].get("state")
    ds = rtm.run(**read_yaml(file)["study"])
    weak = [measure["weak"]] if "weak" in measure else []
    findings = analyse(ds, measure["p"], measure["kind"], weak=weak, by=["state"] if state else [])
    (curve,), codes = findings.curves, {code for code, _ in findings.cautions}
    assert (curve.prediction.rate is None) >= (truth.get("predicted") is False)
    if case["causes"]:
        assert codes & set(case["causes"])
        return
    errors = findings.weak[0].bias.value if weak else curve.error.value
    errors = curve.splits["state"].error.value[:, ds.state.values.tolist().index(state)] if state else errors
    found = dict(zip(ds.n.values.tolist(), errors))
    assert not codes and {n: found[n] for n in truth["errors"]} == pytest.approx(truth["errors"], rel=0.1, abs=0)
    assert (findings.weak or [curve])[0].fit.rate.value == pytest.approx(truth["order"], abs=0.05)
