"""Thirty studies from many fields, in their own units, whose errors and orders were computed without rtm (truths.py).

A sound one must be right, with no warning. A hard one must be right, or get a warning that names its cause.
released.json holds what rtm itself gave for each, so that no change moves a number or a warning unnoticed.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import rtm
from rtm.diagnosis.findings import analyse
from rtm.expression.text import read_yaml

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def findings_of(file):
    measure = yaml.safe_load(file.read_text("utf-8"))["measure"]
    weak, by = [measure["weak"]] if "weak" in measure else [], ["state"] if "state" in measure else []
    return analyse(rtm.run(**read_yaml(file)["study"]), measure["p"], measure["kind"], weak=weak, by=by)


def summary(findings):
    """What a reader would publish, with None for what is not a finite number."""

    def plain(values):
        return [float(value) if np.isfinite(value) else None for value in np.ravel(values)]

    (curve,) = findings.curves
    return {
        "errors": plain(curve.error.value),
        "weak errors": plain([each.bias.value for each in findings.weak]),
        "rates": plain([each.fit.rate.value for each in (curve, *findings.weak)]),
        "warnings": sorted({caution.code for caution in findings.cautions}),
    }


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(Path(__file__).parent.glob("*.yaml")), ids=lambda file: file.stem)
def test_right_or_warned_of_its_cause(file):
    case, findings = yaml.safe_load(file.read_text("utf-8")), findings_of(file)
    truth, state, ds = case["truth"], case["measure"].get("state"), findings.view.dataset
    found = summary(findings)
    assert found["warnings"] == RELEASED[file.stem]["warnings"]
    for key in "errors", "weak errors", "rates":
        np.testing.assert_allclose(np.array(found[key], float), np.array(RELEASED[file.stem][key], float), rtol=1e-9)
    (curve,), codes = findings.curves, set(found["warnings"])
    assert (curve.prediction.rate is None) >= (truth.get("predicted") is False)
    if case["causes"]:
        assert codes & set(case["causes"])
        return
    errors = findings.weak[0].bias.value if findings.weak else curve.error.value
    errors = curve.splits["state"].error.value[:, ds.state.values.tolist().index(state)] if state else errors
    found = dict(zip(ds.n.values.tolist(), errors))
    assert not codes and {n: found[n] for n in truth["errors"]} == pytest.approx(truth["errors"], rel=0.1, abs=0)
    assert (findings.weak or [curve])[0].fit.rate.value == pytest.approx(truth["order"], abs=0.05)
