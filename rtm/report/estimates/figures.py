"""The figures of an estimate: its levels, its cost, and each quantity against a swept parameter."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rtm.faults import excerpt, refuse_unknown
from rtm.multilevel.result import Result
from rtm.report.figures import canvas
from rtm.report.figures.canvas import GUIDE, NO_LINE, drawable, legend_entry, series_style
from rtm.report.figures.data import MOST_PANELS, CaptionedFigure
from rtm.report.figures.grid import PanelGrid
from rtm.report.look import Look
from rtm.scheme.titles import assignments, symbol

MOST_LINES = 12
LONGEST_QUANTITY = 60  # characters, in a title or a legend
WIDE_SWEEP = 30  # the largest value over the smallest, from which a parameter gets a logarithmic axis
HOLLOW = {"markerfacecolor": "white", "linestyle": ":"}


class Drawing(NamedTuple):
    """What a figure is drawn from: the results of the first seed that have a value, and the user's own axes if any."""

    results: list[Result]
    look: Look
    axes: Sequence[Axes] | None

    def grid(self, subject: str, panels: list[str], labels: tuple[str, str]) -> PanelGrid:
        title = f"{self.results[0].problem.study.model.name}: {subject}"
        return PanelGrid(self.look, self.axes, title, panels, labels, shared=False)

    def name(self, result: Result, without: str = "") -> str:
        """What a legend calls a result's case, leaving out the parameter `without`."""
        study = result.problem.study
        swept = {name: value for name, value in result.point.swept.items() if name != without}
        is_named = len(study.schemes) > 1 or not swept
        scheme = self.look.name(study.rule(result.case.scheme)) if is_named else ""
        return ", ".join(filter(None, [scheme, assignments(swept)]))

    @property
    def tightest(self) -> list[Result]:
        """The result of each case at its least tolerance."""
        return list({result.case: result for result in self.results}.values())


def _with_count(caption: str, drawn: int, total: int) -> str:
    return caption if drawn == total else f"{caption} Only the first {drawn} of {total} are drawn."


def _levels(drawing: Drawing) -> CaptionedFigure:
    quantities = drawing.results[0].problem.quantities
    every = [(result, k) for result in drawing.tightest for k in range(len(quantities))]
    grid = drawing.grid("levels", ["size of the mean", "variance", "paths"], ("steps n", ""))
    drawn: list[list[np.ndarray]] = [[], [], []]

    def plot(panel: int, n: list[int], values: list[float], style: canvas.Style) -> None:
        drawn[panel].append(drawable(np.abs(values)))
        grid.axes[panel].plot(n, drawn[panel][-1], **style)

    entries = []
    for number, (result, k) in enumerate(every[:MOST_LINES]):
        plan, moments, style = result.plan, result.moments, series_style(number)
        assert result.hierarchy
        plot(0, plan.levels[1:], [moments[series].mean[k] for series in plan.differences], style)
        plot(1, plan.levels[1:], [moments[series].variance[k] for series in plan.differences], style)
        plot(1, plan.levels, [result.hierarchy.plain_variance(n)[k] for n in plan.levels], style | HOLLOW)
        plot(2, [series.n for series in plan.summed], [moments[series].paths for series in plan.summed], style)
        quantity = f"{excerpt(quantities[k], LONGEST_QUANTITY)}: " if len(quantities) > 1 else ""
        entries.append(legend_entry(quantity + drawing.name(result), style))
    for panel, values in zip(grid.axes, drawn):
        canvas.set_log_axis([panel], "y", values, most_ticks=5)
    n = np.unique([level for result, _ in every[:MOST_LINES] for level in result.plan.levels])
    canvas.set_levels_axis(grid.axes, n, canvas.level_labels(n), grid.panel_width - 0.4)
    entries.append(legend_entry("the quantity itself", GUIDE | HOLLOW | {"marker": "o"}))
    caption = (
        "The mean and the variance of each level's difference from the one before, and the paths of each level that is "
        "in the sum. Coupling pays where a difference varies far less than the quantity itself."
    )
    return CaptionedFigure(_with_count(caption, len(entries) - 1, len(every)), grid.finished(entries))


def _cost_by_tolerance(drawing: Drawing) -> CaptionedFigure:
    grid = drawing.grid("cost", [""], ("tolerance ε", "path-steps × ε²"))
    (panel,) = grid.axes
    entries, drawn = [], []
    for number, last in enumerate(drawing.tightest[:MOST_LINES]):
        results, style = [result for result in drawing.results if result.case == last.case], series_style(number)
        reached = np.array([max(result.tolerance, result.reach.max()) for result in results])
        steps = np.array([(result.path_steps, result.plain_path_steps.max()) for result in results])
        drawn.append((drawable(reached), drawable(steps * np.square(reached)[:, None])))
        panel.plot(drawn[-1][0], drawn[-1][1][:, 1], **style | HOLLOW)
        panel.plot(drawn[-1][0], drawn[-1][1][:, 0], **style)
        entries.append(legend_entry(drawing.name(last), style))
    for which, values in zip("xy", zip(*drawn)):
        canvas.set_log_axis([panel], which, values)
    caption = _with_count(
        "The cost times the tolerance squared, so a level line is a cost of order ε⁻².",
        len(entries),
        len(drawing.tightest),
    )
    entries.append(legend_entry("plain Monte Carlo, forecast", GUIDE | HOLLOW | {"marker": "o"}))
    return CaptionedFigure(caption, grid.finished(entries))


def _cost_by_case(drawing: Drawing) -> CaptionedFigure:
    results = drawing.tightest[:MOST_LINES]
    grid = drawing.grid("cost", [""], ("path-steps", ""))
    (panel,) = grid.axes
    rows = np.arange(len(results))
    steps = drawable([(result.path_steps, result.plain_path_steps.max()) for result in results])
    styles = {
        "these levels": series_style(0) | NO_LINE,
        "plain Monte Carlo, forecast": series_style(1) | HOLLOW | NO_LINE,
    }
    panel.hlines(rows, *steps.T, color="0.7", linewidth=1)
    for values, style in zip(steps.T, styles.values()):
        panel.plot(values, rows, **style)
    canvas.set_log_axis([panel], "x", [steps])
    names = [grid.wrapped(drawing.name(result), grid.panel_width / 3, "ytick.labelsize") for result in results]
    panel.set_yticks(rows, names)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    caption = (
        "The steps of all the paths that were taken, beside those that one level would need for the same tolerance."
    )
    entries = [legend_entry(name, style) for name, style in styles.items()]
    return CaptionedFigure(_with_count(caption, len(results), len(drawing.tightest)), grid.finished(entries))


def _sweep(drawing: Drawing, parameter: str) -> CaptionedFigure:
    quantities = drawing.results[0].problem.quantities[:MOST_PANELS]
    titles = [excerpt(quantity, LONGEST_QUANTITY) for quantity in quantities]
    grid = drawing.grid("estimates", titles, (symbol(parameter), "mean"))
    lines: dict[str, list[Result]] = {}
    for result in drawing.tightest:
        lines.setdefault(drawing.name(result, without=parameter), []).append(result)
    entries = []
    for number, (name, results) in enumerate(list(lines.items())[:MOST_LINES]):
        style, x = series_style(number), [result.point.swept[parameter] for result in results]
        for k, panel in enumerate(grid.axes):
            value, reach = np.array([(result.value[k], result.reach[k]) for result in results]).T
            is_known = np.isfinite(reach)
            reach = np.where(is_known, reach, np.nan)
            panel.vlines(x, value - reach, value + reach, color=style["color"], linewidth=1)
            panel.plot(x, np.where(is_known, value, np.nan), **style)
            panel.ticklabel_format(axis="y", useOffset=False)
        entries.append(legend_entry(name, style))
    values = np.array([result.point.swept[parameter] for result in drawing.results])
    if values.max() >= WIDE_SWEEP * values.min() > 0:
        canvas.set_log_axis(grid.axes, "x", [values])
    caption = "Each quantity's mean, with its 95% interval, which the marker may hide. One with none is left out."
    return CaptionedFigure(_with_count(caption, len(entries), len(lines)), grid.finished(entries))


def _drawn(results: list[Result]) -> list[Result]:
    return [result for result in results if result.hierarchy and result.case.seed == results[0].case.seed]


def possible(results: list[Result]) -> dict[str, Callable[[Drawing], CaptionedFigure]]:
    """The function that draws each figure that these results allow, by name, in the order of the page."""
    if not (drawn := _drawn(results)):
        return {}
    swept = [name for name in drawn[0].point.swept if len({result.point.swept[name] for result in drawn}) > 1]
    sweeps = {f"sweep-{name}": partial(_sweep, parameter=name) for name in swept}
    cost = _cost_by_tolerance if len(drawn[0].problem.tolerances) > 1 else _cost_by_case
    return {**sweeps, "levels": _levels, "cost": cost}


def draw_figure(results: list[Result], what: str, look: Look, axes: Sequence[Axes] | None = None) -> CaptionedFigure:
    """Draw the figure named `what`, in the user's `axes` if there are any."""
    figures = possible(results)
    refuse_unknown([what], figures, "what", "figure for this estimate")
    with look.applied(from_scratch=axes is None):
        return figures[what](Drawing(_drawn(results), look, axes))
