"""Every command of the README and the tutorial is run, and the tutorial shows what they print."""

import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from support import ROOT, compiled_latex, needs

import rtm

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def shell(commands):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    ended = subprocess.run(
        ["bash", "-e"], input=commands, env=os.environ | {"PATH": path}, text=True, capture_output=True
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def followed(page, printed=""):
    """Do what a page says. What it shows as output must have been printed by then."""
    for language, text in blocks(ROOT / page):
        if language == "yaml":
            Path(re.match(r"# (\w+\.yaml)", text)[1]).write_text(text)
        elif language == "python":
            subprocess.run([sys.executable, "-c", text], check=True)
        elif language == "text":
            assert text in printed
        elif text.startswith("make"):
            assert all(line.split("#")[0].strip() in (ROOT / ".ci/run").read_text() for line in text.splitlines())
        else:
            printed += shell(text)


@pytest.mark.slow
def test_the_readme():
    """`.ci/run` runs its two `make` commands."""
    followed("README.md", shell("rtm run study=paper report=false"))


@pytest.mark.slow
def test_the_tutorial_on_the_step():
    followed("docs/what-step.md")
    assert Path("both/values.png").exists()


def test_the_page_on_estimates():
    followed("docs/estimate.md")


def test_the_model_of_the_page_on_quantities():
    Path("cell.yaml").write_text(blocks(ROOT / "docs/quantities.md")[0][1])
    assert rtm.solve("cell.yaml", "euler", 8, 1).observable.size == 5


@pytest.mark.slow
@needs("pdflatex")
def test_the_tutorial_in_a_real_kernel():
    tools, page = runpy.run_path(str(ROOT / "workflows/tutorial.py")), ROOT / "docs/tutorial.md"
    notebook, text = nbformat.read(page.with_suffix(".ipynb"), 4), page.read_text("utf-8")
    assert [cell.source for cell in notebook.cells] == [cell.source for cell in tools["notebook_of"](text).cells]
    assert tools["page_with"](text, tools["executed"](notebook, os.getcwd())) == text
    outputs = str([cell.get("outputs") for cell in notebook.cells])
    assert '<progress value="1.000">' in outputs and "StudyWarning" in outputs and "image/png" in outputs
    for language, block in blocks(page):
        if language == "sh":
            shell(block)
        elif language == "latex":
            assert "Overfull" not in compiled_latex(block, r"\setlength{\textwidth}{7in}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S | re.M)
    for target, anchor in re.findall(r"(?:\]\(|src=\")(?!https?:)([^)#\"]*)(?:#([\w-]+))?[)\"]", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


def test_the_documented_signatures_are_the_real_ones():
    documented = dict(
        re.findall(r"^\| `rtm\.([a-z_]+)\((.*?)\)` \|", (ROOT / "docs/python.md").read_text("utf-8"), re.M)
    )
    assert documented.keys() == {name for name in rtm.__all__ if name.islower()}
    for name, text in documented.items():
        signature = inspect.signature(getattr(rtm, name))
        bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        assert f"({text})" == str(signature.replace(parameters=bare, return_annotation=signature.empty)).replace(
            "'", '"'
        )
