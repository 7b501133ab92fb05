"""Errors, moments and sample paths over time."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rtm.analysis.curves import Curve
from rtm.report.figures import canvas
from rtm.report.figures.canvas import GUIDE, LARGEST_DRAWN, Style, drawable, legend_entry
from rtm.report.figures.convergence import OFF_SCALE
from rtm.report.figures.data import CaptionedFigure, FigureData, Series
from rtm.scheme.titles import assignments

MOST_CURVES = 6  # that each get a panel with all their levels; with more, only the finest level is drawn
WIDEST_LINEAR_RANGE = 30  # moments whose largest is more than this many times their smallest get a log axis


def level_name(data: FigureData, j: int) -> str:
    if data.look.axis == "h":
        return f"h = {canvas.level_labels(data.drawn[0].h)[j]}"
    return f"n = {canvas.level_labels(data.view.n)[j]}"


def shaded_levels(data: FigureData, most: int) -> tuple[list[tuple[int, Style]], list[Line2D]]:
    """The index and style of at most `most` levels, darker as they get finer; and their legend entries."""
    count = len(data.view.n)
    levels = range(count - 1, -1, -int(np.ceil(count / most)))[::-1]
    shades = colormaps["viridis"](np.linspace(0.85, 0, len(levels)))
    styled = [
        (j, {"color": shade, "linestyle": canvas.DASHES[k % 3]}) for k, (j, shade) in enumerate(zip(levels, shades))
    ]
    return styled, [legend_entry(level_name(data, j), style) for j, style in styled]


def _over_time(
    data: FigureData, title: str, quantity: str, values: Callable[[Curve], np.ndarray], with_reference: bool
) -> Figure:
    """Draw against time the `values` of each curve, which have a row for each level.

    `with_reference` adds the reference's moments, and allows a linear axis.
    """
    t = data.view.labels("time")
    contents: list[list[tuple[Series, int, Style]]]  # for each panel: a series, a level's index, and a style
    if len(data.all) <= MOST_CURVES:
        levels, legend = shaded_levels(data, 8)
        names = ["\n".join(filter(None, (line.name, assignments(line.curve.point.swept)))) for line in data.all]
        grid = data.new_grid(title, ("time", quantity), names)
        contents = [[(line, j, style) for j, style in levels] for line in data.all]
    else:
        legend = data.legend_entries(marker="")
        grid = data.new_grid(f"{title}, {level_name(data, -1)}", ("time", quantity))
        contents = [[(line, -1, line.style | {"marker": ""}) for line in lines] for lines in data.panels]
    rows = []
    for panel, content in zip(grid.axes, contents):
        drawn = [(drawable(values(line.curve)[j]), style) for line, j, style in content]
        if with_reference:
            first_series = content[0][0]
            drawn.append((drawable(first_series.curve.reference_moments), GUIDE))
        for row, style in drawn:
            panel.plot(t, row, **style)
            rows.append(row)
    shown = np.array(rows)[np.isfinite(rows)]
    if shown.size:  # a line that blows up leaves by the top, and does not flatten the rest
        tops = [np.nanmax(row) for row in rows if np.isfinite(row).any()]
        shown = shown[shown < OFF_SCALE * max(np.median(shown), min(tops))]
    if not with_reference or not shown.size or np.nanmax(rows) > WIDEST_LINEAR_RANGE * shown.min():
        canvas.set_log_axis(grid.axes, "y", [shown])
    else:
        limits = [panel.get_ylim() for panel in grid.axes]
        for panel in grid.axes:
            panel.set_ylim(np.min(limits), np.max(limits))
    if len(t) > 1:
        for panel in grid.axes:
            panel.set_xlim(t[0], t[-1])
    if with_reference:
        legend.append(legend_entry("reference", GUIDE))
    return grid.finished(legend)


def errors(data: FigureData) -> CaptionedFigure:
    quantity = f"L{canvas.superscript(data.p)} error{data.selection}"
    figure = _over_time(data, "error over time", quantity, lambda curve: curve.splits["time"].error.value, False)
    return CaptionedFigure(
        f"The error at each stored time. The sup error is the top of such a line.{data.truncation_note}", figure
    )


def moments(data: FigureData) -> CaptionedFigure:
    quantity = f"E‖x‖{canvas.superscript(data.p)}{data.selection}"
    figure = _over_time(data, "moments over time", quantity, lambda curve: curve.moments, True)
    caption = "Moments of the solution. The paper's moment bound says that taming keeps them bounded, uniformly in n."
    return CaptionedFigure(caption + data.truncation_note, figure)


def paths(data: FigureData) -> CaptionedFigure:
    """A few sample paths of up to three schemes over their reference, at the coarsest level that most fits use."""
    view = data.view
    lines = data.panels[0][:3]
    level = int(np.argmax(np.sum([line.curve.fit.used for line in lines], axis=0)))
    samples = view.sample(lines[0].curve.index, [(i, level) for i in range(len(lines))], 3)
    styles: list[Style] = [{"color": "0.75", "linewidth": 3.5}]
    styles += [line.style | {"marker": "", "linewidth": 1} for line in lines]
    legend = [legend_entry(name, style) for name, style in zip(("reference", *(line.name for line in lines)), styles)]
    where = ", ".join(filter(None, (level_name(data, level), data.points[0])))
    states = view.labels("state")
    shown = np.arange(min(4, len(states)))
    if view.study.equation.count and len(states) > 4:  # from all along the index
        shown = (2 * shown + 1) * len(states) // 8
    grid = data.new_grid(f"sample paths, {where}", ("time", ""), list(states[shown]), shared=False)
    for i, panel in zip(shown, grid.axes):
        for values, style in zip(samples, styles):
            state = values[..., i]
            panel.plot(view.labels("time"), np.where(np.abs(state) < LARGEST_DRAWN, state, np.nan).T, **style)
    caption = "The first three paths at a coarse n, over their reference, at the stored times."
    return CaptionedFigure(caption, grid.finished(legend))
