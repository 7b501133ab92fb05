"""The error of each state, along a model's index."""

import numpy as np

from rtm.model.definition import fields_of
from rtm.model.index import stem
from rtm.report.figures import canvas
from rtm.report.figures.data import CaptionedFigure, FigureData
from rtm.report.figures.histories import shaded_levels

MOST_PANELS = 12
MOST_LEVELS = 6
MOST_POINTS = 200  # on one line; with more states than this, neighbours are averaged


def along_the_index(data: FigureData) -> CaptionedFigure:
    """A panel for each scheme and indexed state, at the first combination of parameters."""
    view = data.view
    fields = fields_of(view.study.model)
    equation = view.study.equation
    families = [(name, rows) for name, rows in zip(fields["state"], equation.state_rows) if rows.count]
    panels = [(line, *family) for line in data.panels[0] for family in families][:MOST_PANELS]
    levels, legend = shaded_levels(data, MOST_LEVELS)
    title = ", ".join(filter(None, ("error by state", data.points[0])))
    names = [f"{line.name}\n{name}" for line, name, _ in panels]
    grid = data.new_grid(title, (next(iter(fields["index"])), data.measure), names)
    runs = np.array_split(np.arange(equation.count), min(equation.count, MOST_POINTS))
    shown = []
    for panel, (line, name, rows) in zip(grid.axes, panels):
        first = int(view.layout.states[rows.first].removeprefix(stem(name)))
        errors = line.curve.splits["state"].error.value
        for j, style in levels:
            shown.append(canvas.drawable(np.array([errors[j, rows.first + run].mean() for run in runs])))
            panel.plot([first + run.mean() for run in runs], shown[-1], **style)
    canvas.set_log_axis(grid.axes, "y", shown)
    caption = "The error of each state along the index."
    if equation.count > MOST_POINTS:
        caption += f" Each point is the mean over about {len(runs[0])} neighbours."
    return CaptionedFigure(caption, grid.finished(legend))
