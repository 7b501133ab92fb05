"""Measured rate against a swept parameter, over the rate that theory predicts."""

import numpy as np

from rtm.analysis.curves import Curve
from rtm.report.figures import canvas
from rtm.report.figures.data import MOST_PANELS, CaptionedFigure, FigureData, Series
from rtm.scheme.titles import assignments, symbol
from rtm.study.definition import Study
from rtm.theory.hypotheses import exponent
from rtm.theory.prediction import rate_at

WIDEST_LINEAR_RANGE = 50  # swept values whose largest is more than this many times their smallest get a log axis
TICK_ROOM = 0.28  # inches that the swept values must lie apart, for each to get a tick


def _theory(study: Study, curves: list[Curve], axis: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values of the swept parameter, and the predicted rate at each.

    There are values between the swept ones `x` too, so that the corner at β = ½ is drawn where it is.
    """
    if any(curve.prediction.rate is None for curve in curves):
        return x, np.array([curve.prediction.rate for curve in curves], float)
    equation = study.equation
    values = list(curves[0].point.swept.values())
    fine = np.union1d(x, np.linspace(x.min(), x.max(), 91))
    points = [study.point((*values[:axis], v, *values[axis + 1 :])) for v in fine]
    rule = study.rule(curves[0].scheme)
    betas = (exponent(equation.beta, equation, point.params) or np.nan for point in points)
    return fine, np.array([rate_at(beta, equation, rule, curves[0].point.params) for beta in betas])


def against(data: FigureData, axis: int) -> CaptionedFigure:
    """The rate against swept parameter number `axis`, with a panel for each combination of the others."""
    view = data.view
    name = list(data.all[0].curve.point.swept)[axis]
    groups: dict[str, dict[str, list[Series]]] = {}
    for line in data.all:
        others = assignments({other: value for other, value in line.curve.point.swept.items() if other != name})
        groups.setdefault(others, {}).setdefault(line.curve.scheme, []).append(line)
    drawn = list(groups)[:MOST_PANELS]
    x = view.labels(list(view.layout.swept)[axis])
    labels = symbol(name), f"slope of the {data.measure}"
    grid = data.new_grid("fitted slope (markers) and theory (lines)", labels, drawn)
    for panel, others in zip(grid.axes, drawn):
        for lines in groups[others].values():
            curves = [line.curve for line in lines]
            style = lines[0].style
            rate, low, high = np.array([curve.fit.rate for curve in curves]).T
            panel.plot(*_theory(view.study, curves, axis, x), **style | canvas.NO_MARKER, zorder=1)
            panel.vlines(x, low, high, color=style["color"], linewidth=1)
            panel.plot(x, rate, **style | canvas.NO_LINE)
    limits = [(0, 1.1), *(panel.get_ylim() for panel in grid.axes)]
    margin = 0.06 * np.ptp(x)
    for panel in grid.axes:
        panel.set_ylim(np.min(limits), np.max(limits))
        panel.set_xlim(x.min() - margin, x.max() + margin)
        if np.diff(np.sort(x)).min() / np.ptp(x) * grid.panel_width > TICK_ROOM:
            panel.set_xticks(x, [f"{value:.4g}" for value in x])
    if x.min() > 0 and x.max() / x.min() > WIDEST_LINEAR_RANGE:
        canvas.set_log_axis(grid.axes, "x", [x], max(2, int(grid.panel_width / 0.5)))
    caption = "Fitted slopes with their 95% sampling intervals, over the orders that theory guarantees."
    caption += " A slope can stand above its order while a part of the error that falls faster is still in view."
    if len(drawn) < len(groups):
        caption += f" Only the first {len(drawn)} sets of the other parameters are drawn."
    return CaptionedFigure(caption, grid.finished(data.legend_entries()))
