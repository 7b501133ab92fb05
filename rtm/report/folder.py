"""A report's folder: one self-contained page, its figures as PDF and PNG, and its tables as CSV and LaTeX."""

import base64
import io
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from rtm.cluster.ranks import usable_cores
from rtm.faults import BadInput, Failure
from rtm.model.definition import Model, portable
from rtm.report import forks, quantity_tables, records, tables
from rtm.report.figures import Parts, report_figures
from rtm.report.figures.data import CaptionedFigure
from rtm.report.latex import as_latex
from rtm.report.look import Look
from rtm.report.page import page
from rtm.study.definition import Study

PAGE, MANIFEST = "index.html", ".rtm-report"


def write_report(parts: Parts, folder: Path, look: Look) -> Path:
    """Write all the report's files into `folder`, and return the path of its page."""
    files, shown = figure_files(dict(report_figures(parts, look)))
    studies = {}
    for number, findings in enumerate(parts.values(), 1):
        suffix, prefix = (f"-{number}", f"{number}-") if len(parts) > 1 else ("", "")
        study = findings.view.selected
        studies[f"study{suffix}.yaml"], inputs = study_file(study.model, study.settings(whole=True), prefix)
        files |= inputs
    texts = _csv_files(parts) | _latex_files(parts, look) | studies | {PAGE: page(parts, shown, studies)}
    return write_files(folder, files, texts | {"warnings.json": records.warnings_as_json(parts)})


def study_file(model: Model, settings: Mapping[str, Any], prefix: str = "") -> tuple[str, dict[str, bytes]]:
    """The text of a study file with these settings, and the model's tables, whose names begin with `prefix`."""
    fields, inputs = portable(model, prefix)
    return yaml.safe_dump(
        {"model": fields, **settings}, sort_keys=False, allow_unicode=True, default_flow_style=None
    ), inputs


def write_files(folder: Path, files: dict[str, bytes], texts: Mapping[str, str]) -> Path:
    """Make these the files of a report's folder, and return the path of its page."""
    try:
        _replace(folder, files | {name: text.encode() for name, text in texts.items()})
    except OSError as error:
        raise Failure(
            f"cannot write the report to {folder} ({error.strerror}); use `rtm report --out` with another folder"
        ) from None
    return folder / PAGE


def _replace(folder: Path, files: dict[str, bytes]) -> None:
    """Write the files, and remove those of an earlier report, which its manifest lists. Others are never touched."""
    folder.mkdir(parents=True, exist_ok=True)
    present = {entry.name for entry in folder.iterdir()}
    ours = present & set((folder / MANIFEST).read_text("utf-8").splitlines() if MANIFEST in present else ())
    if foreign := sorted((present - ours) & files.keys()):
        raise BadInput(f"the report would overwrite {folder / foreign[0]}, which rtm did not write; use another folder")
    for name in ours:
        (folder / name).unlink()
    (folder / MANIFEST).write_text("\n".join(files), "utf-8")
    for name, data in files.items():
        (folder / name).write_bytes(data)


def _rendered(draw: Callable[[], CaptionedFigure]) -> tuple[bytes, bytes, dict[str, Any]]:
    """Draw a figure, and return its PDF, its PNG, and its caption and width for the page."""
    caption, figure = draw()
    figure.savefig(pdf := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    figure.savefig(png := io.BytesIO(), format="png")
    return pdf.getvalue(), png.getvalue(), {"caption": caption, "width": round(125 * figure.get_figwidth())}


def figure_files(draws: Mapping[str, Callable[[], CaptionedFigure]]) -> tuple[dict[str, bytes], list[dict[str, Any]]]:
    """Draw each figure. Returns their files by name, and what the page needs of each figure."""
    files: dict[str, bytes] = {}
    shown = []
    # This process takes the first job, so "paths" goes first: that figure alone reads the store, and a forked copy
    # cannot share a connection or a zip.
    order = sorted(draws, key=lambda name: name != "paths")
    drawn = dict(zip(order, forks.results([partial(_rendered, draws[name]) for name in order], usable_cores())))
    for name in draws:
        pdf, png, facts = drawn[name]
        files |= {f"{name}.pdf": pdf, f"{name}.png": png}
        shown.append({"name": name, "png": base64.b64encode(png).decode(), **facts})
    return files, shown


def _csv_files(parts: Parts) -> dict[str, str]:
    makers: dict[str, Callable[..., Any]] = {"errors": records.errors, "rates": records.rates, "levels": records.levels}
    makers |= {"moments": records.moments, "references": records.references}
    if any(findings.weak for findings in parts.values()):
        makers |= {"weak-errors": records.weak_errors, "weak-rates": records.weak_rates}
    splits = dict.fromkeys(name for findings in parts.values() for name in findings.view.splits)
    makers |= {f"errors-by-{name}": partial(records.errors_by, dimension=name) for name in splits}
    if "observable" in splits:
        makers["rates-by-observable"] = records.rates_by_observable
    if any(findings.tolerance for findings in parts.values()):
        makers["steps-needed"] = records.steps_needed
    return {f"{stem}.csv": records.as_csv(records.flat(parts, make)) for stem, make in makers.items()}


def _latex_files(parts: Parts, look: Look) -> dict[str, str]:
    by_stem = {
        "errors": tables.of_every_measure(parts, tables.errors),
        "rates": tables.of_every_measure(parts, tables.rates),
        "references": tables.of_every_measure(parts, tables.references),
        "weak": tables.across(parts, quantity_tables.weak),
        "steps-needed": tables.across(parts, quantity_tables.steps_needed),
    }
    symbols = {name for findings in parts.values() for name in findings.curves[0].point.swept}
    return latex_files(by_stem, [findings.view.study for findings in parts.values()], symbols, look)


def latex_files(
    by_stem: Mapping[str, list[tables.ReportTable]], studies: list[Study], symbols: Collection[str], look: Look
) -> dict[str, str]:
    """The text of each .tex file, by its name. `symbols` are the swept parameters."""
    models = ", ".join(dict.fromkeys(study.model.name for study in studies))
    slug = re.sub(r"[^A-Za-z0-9]+", "-", look.title or models).strip("-")[:40] or "rtm"
    names = {**look.labels, **{label: look.name(rule) for study in studies for label, rule in study.stepped.items()}}
    files = {}
    for stem, found in by_stem.items():
        floats = []
        for number, table in enumerate(found, 1):
            label = f"{slug}-{stem}" if number == 1 else f"{slug}-{stem}:{number}"
            floats.append(as_latex(table, look.title or models, label, names, symbols))
        if floats:
            files[f"{stem}.tex"] = "".join(floats)
    return files
