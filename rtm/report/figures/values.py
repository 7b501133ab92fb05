"""Each quantity against the step, with its intervals and the reference's band."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rtm.analysis.weak import WeakCurve
from rtm.report.figures import canvas
from rtm.report.figures.canvas import GUIDE, LARGEST_DRAWN, Style, legend_entry
from rtm.report.figures.data import MOST_PANELS, CaptionedFigure, FigureData, Series
from rtm.scheme.titles import assignments

BAND: Style = {"color": "0.85", "linewidth": 7}
REFERENCE: Style = {"color": "0.45", "linewidth": 0.8}
KNOWN: Style = GUIDE | {"color": "black"}


class Line(NamedTuple):
    """A weak curve, with the series of its scheme, which has its name, style and levels."""

    curve: WeakCurve
    series: Series


def _by_panel(data: FigureData) -> dict[str, list[Line]]:
    """The lines of each panel, by its title: one panel for each quantity and combination of parameters."""
    series_of = {id(series.curve): series for series in data.all}
    panels: dict[str, list[Line]] = {}
    for part in data.parts.values():
        series = {(each.index, each.scheme): series_of[id(each)] for each in part.curves if id(each) in series_of}
        for curve in part.weak:
            title = ", ".join(filter(None, (curve.quantity.subject, assignments(curve.point.swept))))
            panels.setdefault(title, []).append(Line(curve, series[curve.index, curve.scheme]))
    return panels


def _shown(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < LARGEST_DRAWN, values, np.nan)


def _draw(panel: Axes, lines: list[Line], by_size: bool) -> None:
    """Draw one quantity. The band is the reference's interval, widened by its own error."""
    for value, low, high, off in {(*map(float, c.reference_value), c.reference_bias) for c, _ in lines}:
        off = float(np.nan_to_num(off))
        if np.isfinite(_shown(np.array([low - off, high + off]))).all():
            panel.axhspan(low - off, high + off, color=BAND["color"], linewidth=0, zorder=0)
            panel.axhline(value, **REFERENCE, zorder=1)
    for known in {curve.known for curve, _ in lines} - {None}:
        panel.axhline(known, **KNOWN, zorder=1)  # type: ignore[arg-type]
    for curve, series in {id(line.series): line for line in lines}.values():
        x = series.h if by_size else series.n
        panel.vlines(x, _shown(curve.value.low), _shown(curve.value.high), color=series.style["color"], linewidth=1)
        panel.plot(x, _shown(curve.value.value), **series.style)
    panel.ticklabel_format(axis="y", useOffset=False)


def against_steps(data: FigureData) -> CaptionedFigure:
    """The value of each quantity of `--weak` at each level."""
    every = _by_panel(data)
    panels = dict(list(every.items())[:MOST_PANELS])
    by_size = data.look.axis == "h"
    drawn = [line for lines in panels.values() for line in lines]
    labels = "step size h" if by_size else "steps n", f"value at t = {drawn[0].curve.time:.6g}"
    grid = data.new_grid("values", labels, list(panels), shared=False)
    for panel, lines in zip(grid.axes, panels.values()):
        _draw(panel, lines, by_size)
    x = np.unique(np.concatenate([line.series.h if by_size else line.series.n for line in drawn]))[
        :: -1 if by_size else 1
    ]
    canvas.set_levels_axis(grid.axes, x, canvas.level_labels(x), grid.panel_width)
    entries = [*data.legend_entries(), legend_entry("reference", BAND)]
    if any(line.curve.known is not None for line in drawn):
        entries.append(legend_entry("known value", KNOWN))
    caption = (
        "Each quantity at each level, with its 95% interval. The band is the reference's interval, widened by its own "
        "error. All share their paths, so they err together, and their differences are known far better."
    )
    if len(panels) < len(every):
        caption += f" Only the first {len(panels)} of {len(every)} are drawn."
    return CaptionedFigure(caption, grid.finished(entries))
