"""What is promised of the package as a whole."""

import ast
import graphlib
import importlib.util
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import rtm
from rtm.scheme.definition import shipped_names

LAYERS = [
    *("cli", "api", "report", "multilevel", "diagnosis", "analysis", "sweep", "study", "theory", "solver", "step"),
    *("scheme", "model", "cluster", "store", "tables", "noise", "expression", "simd", "faults", "installation"),
]
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in (ROOT / "rtm").rglob("*.py")
}


def test_the_public_interface_is_kept():
    def parameters(name):
        return " ".join(inspect.signature(getattr(rtm, name)).parameters)

    assert {name: parameters(name) for name in rtm.__all__ if name != "StudyWarning"} == {
        "Model": "source fields",
        "Scheme": "source fields",
        "analyse": "ds p kind fit by weak at tolerance moments client",
        "check": "model_or_scheme settings",
        "plot": "ds what ax p kind fit look",
        "errors": "ds p kind by client",
        "estimate": "model quantity tolerance client progress settings",
        "open_study": "path",
        "rates": "ds p kind fit client",
        "run": "client progress settings",
        "solve": "model scheme n paths seed times xi crossing",
    }


def imported(source, package):
    """The modules of rtm that the source names: in any form of import, at any depth, or in text that is run later."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names |= {name if (name := f"{module}.{alias.name}") in MODULES else module for alias in node.names}
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            names |= set(re.findall(r"(?:^|from |import )(rtm(?:\.\w+)+)(?=$| import|\n)", node.value))
    return names & MODULES.keys() - {"rtm"}


@pytest.fixture(scope="module")
def imports():
    return {
        name: imported(file.read_text("utf-8"), ".".join(file.relative_to(ROOT).parts[:-1]))
        for name, file in MODULES.items()
        if name not in ("rtm", "rtm.__main__")
    }


@pytest.mark.parametrize(
    "source",
    [
        "import rtm.study.steps as steps",
        "from rtm.study import steps",
        "from ..study.steps import levels",
        "def f():\n    from rtm.study.steps import levels",
        "import_module('rtm.study.steps')",
        "KERNEL = 'from rtm.study.steps import levels'",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert imported(source, "rtm.model") == {"rtm.study.steps"}


def test_imports_point_only_down(imports):
    for name, used in imports.items():
        below = LAYERS[LAYERS.index(name.split(".")[1]) :]
        assert not [other for other in used if other.split(".")[1] not in below], name


def test_no_modules_import_each_other_in_a_circle(imports):
    """A kernel is compiled from text that names it, and may import its records from the module that has that text."""
    graphlib.TopologicalSorter({name: used - {name, "rtm.analysis.kernel"} for name, used in imports.items()}).prepare()


def outside(*packages):
    files = (file for file in (ROOT / "rtm").rglob("*.py") if file.relative_to(ROOT).parts[1] not in packages)
    return ((file, node) for file in files for node in ast.walk(ast.parse(file.read_text("utf-8"))))


def test_only_scheme_and_theory_know_a_scheme_by_its_name_or_its_choices():
    """`rtm.solve` has a default scheme, and gives its study one that it does not run."""
    for file, node in outside("scheme", "theory"):
        assert (
            getattr(node, "attr", None) not in ("taming", "randomized", "relative") or node.value.id == "relatives"
        ), file
        if isinstance(node, ast.Constant) and file.name != "api.py":
            assert node.value not in (*shipped_names(), "tamed", "clipped", "implicit"), file


def test_private_names_stay_in_their_package():
    for package, names in ("model", {"_equation"}), ("scheme", {"_formula"}):
        assert not [file for file, node in outside(package) if getattr(node, "attr", None) in names]


def test_no_package_has_the_name_of_a_public_function():
    assert {folder.name for folder in (ROOT / "rtm").iterdir()}.isdisjoint(rtm.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(route):
    def call(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    source = Path("source").absolute()
    for folder in "rtm", "conf":
        shutil.copytree(ROOT / folder, source / folder)
    for file in "pyproject.toml", "README.md", "LICENSE", ".gitignore":
        shutil.copy(ROOT / file, source)
    if route == "wheel":  # by way of the sdist
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", source)
        requirement = str(next(Path("dist").glob("*.whl")))
    else:
        for command in "init", "add .", "-c user.name=test -c user.email=test@localhost commit -m test":
            call("git", *command.split(), cwd=source)
        requirement = f"git+{source.as_uri()}"
    call(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        "site",
        requirement,
    )
    shutil.rmtree(source)
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
    assert str(Path("site/rtm/conf").absolute()) in call("site/bin/rtm", "list", env=environment)
    assert "It is consistent" in call("site/bin/rtm", "check", "hjk_euler", env=environment)
    assert "1.090e-02" in call("site/bin/rtm", "run", "study=paper", f"report={route == 'wheel'}", env=environment)
