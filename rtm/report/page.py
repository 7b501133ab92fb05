"""The findings as HTML: a report's self-contained page, and the part of it that a notebook shows."""

import shlex
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
from latex2mathml.converter import convert
from markupsafe import Markup

import rtm
from rtm.diagnosis.advice import ANY_STORE
from rtm.diagnosis.findings import Findings
from rtm.model import typeset
from rtm.model.definition import Model, fields_of
from rtm.model.display import equation_lines, key_lines, parameter_line
from rtm.report import quantity_tables, tables
from rtm.report.summary import headings, notes_and_warnings, overview, shown_tables
from rtm.scheme.display import texts_of
from rtm.store.place import short_name

MOST_ROWS = 500  # of one table


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.globals["most_rows"] = MOST_ROWS
    return environment


def _mathml(latex: str) -> Markup:
    """LaTeX as MathML, which a browser sets by itself.

    It needs no escaping: the LaTeX is rtm's own, and holds nothing of the user's but names and numbers.
    """
    return Markup(convert(rf"\displaystyle {latex}")) if latex else Markup()


def about_store(model: Model, attributes: Mapping[str, Any], source: object) -> dict[str, Any]:
    """What the page says of a store's equation and provenance."""
    return {
        "name": model.name,
        "description": fields_of(model).get("description", "").rstrip("."),
        "typeset": [tuple(map(_mathml, line)) for line in typeset.lines(fields_of(model))],
        "equation": [*equation_lines(model), "", parameter_line(model), *key_lines(model)],
        "provenance": {
            "Store": short_name(source),
            "Made by": "; then ".join(entry["command"] for entry in attributes["commands"]),
            "Computed with": ", ".join(f"{library} {version}" for library, version in attributes["versions"].items()),
            "Analysed with": f"rtm {rtm.__version__}",
            "Versions": f"format {attributes['format_version']}, noise {attributes['noise_version']}",
        },
    }


def rendered(template: str, **values: Any) -> str:
    """The HTML of the template "page" or "notebook"."""
    return _templates().get_template(f"{template}.html.j2").render(**values)


def _study(store: str, findings: Findings, file: str, text: str) -> dict[str, Any]:
    """What the page says of one store. `file` and `text` are the name and contents of its study file."""
    view = findings.view
    options = ["--p", *(f"{p:g}" for p in findings.ps), "--kind", *findings.kinds]
    if findings.window:
        options += ["--fit", "{}..{}".format(*findings.window)]
    if findings.by:
        options += ["--by", *findings.by]
    if findings.with_moments:
        options.append("--moments")
    options += [f"--weak={expression}" for expression in dict.fromkeys(curve.expression for curve in findings.weak)]
    options += [f"--{name}={value!r}" for name in ("at", "tolerance") if (value := getattr(findings, name))]
    again = file.replace("study", "again").removesuffix(".yaml")
    return {
        **about_store(view.study.model, view.dataset.attrs, view.dataset.encoding.get("source", "in memory")),
        "store": store,
        "summary": overview(findings),
        "file": file,
        "text": text,
        "commands": [
            f"rtm run {file} out={again}.zarr",
            shlex.join(["rtm", "report", f"{again}.zarr", *options, "--out", again]),
        ],
    }


def page(parts: Mapping[str, Findings], figures: list[dict[str, Any]], study_files: Mapping[str, str]) -> str:
    """The HTML of a report's page. `study_files` has the text of each store's study file, by the file's name."""
    views = [findings.view for findings in parts.values()]
    first = next(iter(parts.values()))
    splits = [name for name in ("state", "seed") if 1 < max(len(view.labels(name)) for view in views) <= MOST_ROWS]
    observed = {name: part for name, part in parts.items() if 0 < len(part.view.layout.observables or ()) <= MOST_ROWS}
    observed = {name: part for name, part in observed.items() if "observable" in part.view.splits}
    own = {label: rule for view in views for label, rule in view.study.stepped.items() if not rule.is_shipped}
    notes, cautions = notes_and_warnings(parts, dict.fromkeys(parts, ANY_STORE))
    return rendered(
        "page",
        subject="convergence report",
        name=", ".join(dict.fromkeys(view.study.model.name for view in views)),
        studies=[_study(*part, *file) for part, file in zip(parts.items(), study_files.items())],
        schemes=texts_of(own.values()),
        findings=[
            *tables.across(parts, quantity_tables.steps_needed),
            *tables.across(parts, quantity_tables.weak),
            *tables.of_every_measure(parts, tables.rates),
            *tables.of_every_measure(parts, tables.references),
        ],
        remarks=notes,
        cautions=cautions,
        figures=figures,
        tables=[
            *tables.of_every_measure(parts, tables.errors),
            *tables.of_every_measure(observed, tables.errors_by, dimension="observable"),
            *tables.of_every_measure(observed, quantity_tables.rates_by_observable),
            *(table for name in splits for table in tables.of_every_measure(parts, tables.errors_by, dimension=name)),
            *(table for p in first.ps for table in tables.across(parts, partial(tables.moments, p=p))),
        ],
    )


def for_notebook(parts: Mapping[str, Findings], places: Mapping[str, str]) -> str:
    notes, cautions = notes_and_warnings(parts, places)
    return rendered(
        "notebook", headings=headings(parts), findings=shown_tables(parts), remarks=notes, cautions=cautions
    )
