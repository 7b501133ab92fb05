"""Error against the number of steps, and against compute time."""

import numpy as np
from matplotlib.axes import Axes

from rtm.analysis.curves import Curve
from rtm.report.figures import canvas
from rtm.report.figures.canvas import GUIDE, drawable, key, series
from rtm.report.figures.subject import Plate, Subject

FLOOR: canvas.Style = {"color": "0.75", "linewidth": 3, "zorder": 1}


def _draw(panel: Axes, x: np.ndarray, curve: Curve, i: int) -> np.ndarray:
    """Returns the errors that the axis should make room for: not those of a level that has all but overflowed."""
    (y, low, high), used, colour = map(drawable, curve.error), curve.fit.used, series(i)["color"]
    panel.vlines(x, low, high, color=colour, linewidth=1)
    panel.plot(x, y, **series(i, marker=""))
    panel.plot(x[used], y[used], **series(i, linestyle=""))
    panel.plot(x[~used], y[~used], **series(i, linestyle="", markerfacecolor="white"))
    for place in x[np.isinf(curve.error.value)]:
        panel.text(
            place,
            1 - 0.05 * i,
            "∞",
            color=colour,
            size=12,
            ha="center",
            va="top",
            transform=panel.get_xaxis_transform(),
        )
    return y[y < 1e6 * curve.error.value[used].max()] if used.any() else y


def _draw_guides(panel: Axes, n: np.ndarray, curves: list[Curve]) -> list[np.ndarray]:
    """One for each predicted slope, under the finer half of its lowest curve. Returns the heights that they take."""
    guides: dict[float, tuple[float, ...]] = {}
    for curve in curves:
        used, rate = curve.fit.used, curve.prediction.rate
        if used.sum() > 1 and rate:
            guide = (curve.error.value * n**rate)[used].min(), n[used][(used.sum() - 1) // 2], n[used][-1]
            guides[rate] = min(guides.get(rate, guide), guide)
    heights = []
    for rate, (level, *ends) in guides.items():
        x = np.array([ends[0], np.sqrt(ends[0] * ends[1]), ends[1]])
        y = 0.6 * level * x**-rate
        panel.plot(x, y, **GUIDE)
        panel.annotate(f"{rate:g}", (x[1], y[1]), (-3, -3), textcoords="offset points", ha="right", va="top", size=8)
        heights += [y, y[1:2] / 2.5]
    return heights


def _reference_level(curves: list[Curve]) -> float | None:
    """The reference's own error, if it is near enough to the errors to share their axis."""
    errors, level = drawable([curve.error.value for curve in curves]), curves[0].reference_error
    return level if np.isfinite(errors).any() and np.nanmin(errors) / 30 < level < 1e100 else None


def against_steps(subject: Subject) -> Plate:
    n, legend = subject.view.n, subject.keys()
    if any(curve.prediction.rate and curve.fit.used.sum() > 1 for curve in subject.curves):
        legend.append(key("guide slope, as predicted", GUIDE))
    if any(np.isinf(curve.error.value).any() for curve in subject.curves):
        legend.append(key("∞: paths diverged", {"linestyle": ""}))
    if not all(curve.fit.used.all() for curve in subject.curves):
        legend.append(key("not fitted", series(0, color="0.3", markerfacecolor="white", linestyle="")))
    if any(map(_reference_level, subject.panels)):
        legend.append(key("the reference's own error", FLOOR))
    figure, axes = subject.grid("convergence", ("steps n", subject.measure), legend)
    for panel, curves in zip(axes, subject.panels):
        heights = [_draw(panel, n, curve, i) for i, curve in enumerate(curves)] + _draw_guides(panel, n, curves)
        if level := _reference_level(curves):
            panel.axhline(level, **FLOOR)
            heights.append(np.array([level]))
        shown = np.concatenate(heights)
        if np.isfinite(shown).any() and any(np.isinf(curve.error.value).any() for curve in curves):
            heights.append(np.nanmax(shown) * (np.nanmax(shown) / np.nanmin(shown)) ** np.array([0.2]))  # room for ∞
        canvas.steps_axis(panel, n)
        canvas.logarithmic(panel, "y", heights)
    caption = "Error against the number of steps. Bars are 95% intervals, often smaller than their markers."
    return Plate("convergence", caption + subject.cut, figure)


def against_work(subject: Subject) -> Plate:
    labels = "processor seconds for one path", subject.measure
    figure, axes = subject.grid("error against work", labels, subject.keys())
    for panel, curves in zip(axes, subject.panels):
        heights = [_draw(panel, drawable(curve.seconds), curve, i) for i, curve in enumerate(curves)]
        canvas.logarithmic(panel, "x", [curve.seconds for curve in curves])
        canvas.logarithmic(panel, "y", heights)
    caption = "Error against the compute time that each scheme would need alone, noise included. Lower left is better."
    return Plate("work-precision", caption + subject.cut, figure)
