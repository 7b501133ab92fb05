"""The folder of an estimate's report, which is like that of a study."""

import json
from functools import partial
from pathlib import Path

from rtm.diagnosis.cautions import Caution
from rtm.multilevel.cautions import notes_of
from rtm.multilevel.record import Record
from rtm.multilevel.result import Result
from rtm.report import records
from rtm.report.estimates import figures, tables
from rtm.report.estimates.records import estimate_records, level_records
from rtm.report.folder import PAGE, figure_files, latex_files, study_file, write_files
from rtm.report.look import Look
from rtm.report.page import about_store, rendered
from rtm.scheme.display import texts_of
from rtm.store.estimates import find_estimate

STUDY_FILE = "study.yaml"


def write_report(record: Record, results: list[Result], cautions: list[Caution], folder: Path, look: Look) -> Path:
    """Write all the report's files into `folder`, and return the path of its page."""
    study = record.problem.study
    draws = {name: partial(figures.draw_figure, results, name, look) for name in figures.possible(results)}
    files, shown = figure_files(draws)
    settings, inputs = study_file(study.model, record.problem.settings() | {"budget": record.budget})
    about = about_store(study.model, find_estimate(record.place) or {}, record.place)
    about |= {"summary": tables.heading(results), "file": STUDY_FILE, "text": settings}
    about["commands"] = [f"rtm estimate {STUDY_FILE} out=again.zarr"]
    by_stem = {"estimates": tables.estimates(results), "levels": tables.levels(results)}
    texts = {STUDY_FILE: settings, **latex_files(by_stem, [study], results[0].point.swept, look)}
    for stem, make in ("estimates", estimate_records), ("levels", level_records):
        texts[f"{stem}.csv"] = records.as_csv(
            records.flattened(each, {"model": study.model.name}) for each in make(results)
        )
    texts["warnings.json"] = json.dumps(list(map(records.of_warning, cautions)), indent=1)
    texts[PAGE] = rendered(
        "page",
        subject="estimates",
        name=study.model.name,
        studies=[about],
        schemes=texts_of(rule for rule in study.rules if not rule.is_shipped),
        findings=by_stem["estimates"],
        remarks=notes_of(results),
        cautions=cautions,
        figures=shown,
        tables=by_stem["levels"],
    )
    return write_files(folder, files | inputs, texts)
