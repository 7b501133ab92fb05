"""Measured rate against a swept parameter, over the rate that theory predicts."""

import numpy as np

from rtm.analysis.curves import Curve
from rtm.model.hypotheses import exponent
from rtm.report.figures import canvas
from rtm.report.figures.canvas import MARKERS, Style, key, series
from rtm.report.figures.subject import Plate, Subject, label, symbol
from rtm.scheme.prediction import rate_at
from rtm.study.definition import Study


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
    """Each combination of the other parameters gets its own marker, a little to the side."""
    view, name = subject.view, list(subject.curves[0].point.swept)[axis]
    lines: dict[str, dict[str, list[Curve]]] = {}
    for curve in subject.curves:
        others = label({other: value for other, value in curve.point.swept.items() if other != name})
        lines.setdefault(others, {}).setdefault(curve.scheme, []).append(curve)
    drawn, x = list(lines)[: len(MARKERS)], view.labels(list(view.layout.swept)[axis])
    wide = x.min() > 0 and x.max() / x.min() > 50

    def style(scheme: int, other: int, **changes: str) -> Style:
        face = "white" if scheme % 2 else series(scheme)["color"]  # which tells two schemes apart in greyscale
        return (
            series(scheme, markerfacecolor=face, marker=MARKERS[other if len(drawn) > 1 else scheme % len(MARKERS)])
            | changes
        )

    legend = [key(scheme, style(i, 0)) for i, scheme in enumerate(view.schemes)]
    legend += [
        key(other, style(0, k, color="0.4", markerfacecolor="0.4", linestyle=""))
        for k, other in enumerate(drawn)
        if other
    ]
    title = f"{subject.name}: fitted slope (markers) and theory (lines)"
    figure, (panel,) = canvas.grid(title, [""], (symbol(name), f"slope of the {subject.measure}"), legend)
    for k, others in enumerate(drawn):
        shift = (k - (len(drawn) - 1) / 2) * min(0.018, 0.09 / len(drawn))
        place = x * (x.max() / x.min()) ** shift if wide else x + shift * np.ptp(x)
        for i, curves in enumerate(lines[others].values()):
            rate, low, high = np.array([curve.fit.rate for curve in curves]).T
            panel.plot(*_theory(view.study, curves, axis, x), **style(i, k, marker=""), zorder=1)
            panel.vlines(place, low, high, color=series(i)["color"], linewidth=1)
            panel.plot(place, rate, **style(i, k, linestyle=""))
    if wide:
        canvas.logarithmic(panel, "x", [x])
    elif len(x) <= 10:
        panel.set_xticks(x, [f"{value:.4g}" for value in x])
    panel.set_ylim(min(0, panel.get_ylim()[0]), max(1.1, panel.get_ylim()[1]))
    caption = "Fitted slopes with their 95% sampling intervals, over the orders that theory guarantees."
    caption += " A slope can stand above its order while a part of the error that falls faster is still in view."
    caption += f" Only the first {len(drawn)} sets of the other parameters are drawn." * (len(drawn) < len(lines))
    return Plate(f"rate-{list(view.layout.swept)[axis]}", caption, figure)
