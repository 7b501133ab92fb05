"""Measured rate against a swept parameter, over the rate that theory predicts."""

import numpy as np

from rtm.analysis.curves import Curve
from rtm.report.figures import canvas
from rtm.report.figures.subject import MOST_PANELS, Plate, Series, Subject
from rtm.scheme.titles import assignments, symbol
from rtm.study.definition import Study
from rtm.theory.hypotheses import exponent
from rtm.theory.prediction import rate_at


def _theory(study: Study, curves: list[Curve], axis: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between the swept values too, so that the corner at β = ½ is drawn where it is."""
    if any(curve.prediction.rate is None for curve in curves):
        return x, np.array([curve.prediction.rate for curve in curves], float)
    equation, values = study.equation, list(curves[0].point.swept.values())
    fine = np.union1d(x, np.linspace(x.min(), x.max(), 91))
    points, rule = [study.point((*values[:axis], v, *values[axis + 1 :])) for v in fine], study.rule(curves[0].scheme)
    betas = (exponent(equation.beta, equation, point.params) or np.nan for point in points)
    return fine, np.array([rate_at(beta, equation, rule, curves[0].point.params) for beta in betas])


def against(subject: Subject, axis: int) -> Plate:
    """A panel for each combination of the other parameters."""
    view, name = subject.view, list(subject.all[0].curve.point.swept)[axis]
    groups: dict[str, dict[str, list[Series]]] = {}
    for line in subject.all:
        others = assignments({other: value for other, value in line.curve.point.swept.items() if other != name})
        groups.setdefault(others, {}).setdefault(line.curve.scheme, []).append(line)
    drawn, x = list(groups)[:MOST_PANELS], view.labels(list(view.layout.swept)[axis])
    labels = symbol(name), f"slope of the {subject.measure}"
    sheet = subject.sheet("fitted slope (markers) and theory (lines)", labels, drawn)
    for panel, others in zip(sheet.axes, drawn):
        for lines in groups[others].values():
            curves, style = [line.curve for line in lines], lines[0].style
            rate, low, high = np.array([curve.fit.rate for curve in curves]).T
            panel.plot(*_theory(view.study, curves, axis, x), **style | canvas.LINE, zorder=1)
            panel.vlines(x, low, high, color=style["color"], linewidth=1)
            panel.plot(x, rate, **style | canvas.BLANK)
    limits, margin = [(0, 1.1), *(panel.get_ylim() for panel in sheet.axes)], 0.06 * np.ptp(x)
    for panel in sheet.axes:
        panel.set_ylim(np.min(limits), np.max(limits))
        panel.set_xlim(x.min() - margin, x.max() + margin)
        if np.diff(np.sort(x)).min() / np.ptp(x) * sheet.panel_width > 0.28:
            panel.set_xticks(x, [f"{value:.4g}" for value in x])
    if x.min() > 0 and x.max() / x.min() > 50:
        canvas.logarithmic(sheet.axes, "x", [x], max(2, int(sheet.panel_width / 0.5)))
    caption = "Fitted slopes with their 95% sampling intervals, over the orders that theory guarantees."
    caption += " A slope can stand above its order while a part of the error that falls faster is still in view."
    caption += f" Only the first {len(drawn)} sets of the other parameters are drawn." * (len(drawn) < len(groups))
    return Plate(caption, sheet.finished(subject.keys()))
