"""What several test files share."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rtm
from rtm.faults import Failure
from rtm.model.inputs import read_inputs
from rtm.store.ledger import Ledger
from rtm.store.metadata import find_header

ROOT = Path(__file__).parent.parent
RTM = [sys.executable, "-m", "rtm"]
SMALL = {"model": "gbm", "schemes": ["euler"], "n": [4, 8], "paths": 10, "times": 4, "reference.n": 64}


def words(settings):
    """Settings as command-line arguments."""
    return [f"{key}={value}".replace("'", "") for key, value in settings.items()]


def small(out="s.zarr", **changes):
    return rtm.run(**SMALL | {"out": out} | changes)


def assert_same_paths(a, b):
    """Labels and values, to the bit. A path is read with plain xarray."""
    a, b = (ds if isinstance(ds, xr.Dataset) else xr.open_zarr(ds) for ds in (a, b))
    audit = ["audit-reference", "audit-error"] * all("audit-error" in ds for ds in (a, b))
    observed = ["observed", "reference_observed", "reference_coarse-observed", "audit-reference-observed"]
    for name in {"solution", "reference", "reference_coarse", "brownian", *audit, *observed} & {
        *a.data_vars,
        *b.data_vars,
    }:
        assert a[name].dims == b[name].dims
        for dimension in a[name].dims:
            assert a[dimension].values.tolist() == b[dimension].values.tolist()
        assert np.array_equal(a[name].values.view(np.int64), b[name].values.view(np.int64)), name


def snapshot(folder):
    files = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file: (file.stat().st_mtime_ns, hashlib.sha256(file.read_bytes()).digest()) for file in files}


def fraction_done(store):
    try:
        header = find_header(Path(store))
        return Ledger.read(Path(store), header.layout).fraction() if header else 0.0
    except Failure:
        return 0.0


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def started(*arguments, **options):
    return subprocess.Popen([*RTM, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed; .ci/run installs it")


def codes(found):
    return {line.split(":")[0] for line in found.attrs["warnings"].splitlines()}


def scalar(drift, diffusion="0.1*X", start=1, **fields):
    return rtm.Model(state={"X": start}, drift={"X": drift}, diffusion={"X": {"w": diffusion}}, **fields)


def in_other_units(model, time=1.0, scales=1.0, origins=0.0):
    """The same equation for t' = time·t and x' = scale·(x + origin), with a scale and an origin for each state.

    The units are parameters, so that all of a model's versions share their kernels.
    """
    fields, states = model.to_dict(), model.states
    units = {"tick": time} | {f"unit_{x}": scale for x, scale in zip(states, np.resize(scales, len(states)))}
    units |= {f"origin_{x}": origin for x, origin in zip(states, np.resize(origins, len(states)))}
    old = {"t": "(t/tick)", "T": str(fields["T"])} | {x: f"({x}/unit_{x} - origin_{x})" for x in states}

    def restated(text):
        return re.sub(r"(?<![\w.])[^\W\d]\w*", lambda name: old.get(name[0], name[0]), text)

    changed = {
        "T": fields["T"] * time,
        "params": fields["params"] | units,
        "state": {x: f"unit_{x}*({fields['state'][x]} + origin_{x})" for x in states},
        "define": {name: restated(text) for name, text in fields.get("define", {}).items()},
        "drift": {x: f"unit_{x}/tick*({restated(text)})" for x, text in fields["drift"].items()},
        "diffusion": {
            x: {w: f"unit_{x}/sqrt(tick)*({restated(text)})" for w, text in row.items()}
            for x, row in fields.get("diffusion", {}).items()
        },
    }
    return rtm.Model({key: value for key, value in fields.items() if key not in ("exact", "superlinear")} | changed)


class Gate:
    """See gate/sitecustomize.py."""

    def __init__(self):
        self.folder = Path("gate").absolute()
        self.folder.mkdir()
        (self.folder / "shut").touch()
        self.variables = {"PYTHONPATH": str(ROOT / "tests" / "gate"), "GATE": str(self.folder)}

    def hosts(self, store):
        return {file.name.partition("@")[2] for file in self.folder.glob(f"{store}@*")}

    def open(self):
        (self.folder / "shut").unlink(missing_ok=True)


def mock_commands(monkeypatch, **scripts):
    folder = Path("bin").absolute()
    folder.mkdir(exist_ok=True)
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/bash\n{script}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")


def compiled_latex(body, preamble=""):
    """As a two-column article, a.pdf. Returns the log."""
    start = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}"
    Path("a.tex").write_text(rf"{start}{preamble}\begin{{document}}{body}\end{{document}}")
    ended = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"], capture_output=True)
    assert ended.returncode == 0, ended.stdout.decode(errors="replace")
    return ended.stdout.decode(errors="replace")


def pdf_text(file):
    return subprocess.run(["pdftotext", file, "-"], capture_output=True, text=True, check=True).stdout


def input_of(spec):
    """The input that a model makes of these keys, or of this data."""
    return read_inputs({"I": spec}, "inputs")["I"]


def input_from(text, encoding="utf-8", **keys):
    """The input that a model makes of a file with this text."""
    Path("log.csv").write_bytes(text.encode(encoding))
    return input_of({"file": "log.csv", **keys})
