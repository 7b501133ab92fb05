"""What a figure is drawn from: the curves of one p and kind, in a panel for each parameter combination."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rtm.analysis.curves import Curve
from rtm.diagnosis.findings import Findings
from rtm.report.figures import canvas
from rtm.report.figures.grid import PanelGrid
from rtm.report.look import Look
from rtm.scheme.rule import Rule
from rtm.scheme.titles import assignments, place

MOST_PANELS = 24


class CaptionedFigure(NamedTuple):
    caption: str
    figure: Figure


class Series(NamedTuple):
    """One curve with its name and style, and the number and size of the steps at each level."""

    curve: Curve
    name: str
    style: canvas.Style
    n: np.ndarray
    h: np.ndarray


def _style_number(rule: Rule, taken: Mapping[str, int]) -> int:
    """The number of a new scheme's style: its usual one, or else the next that no other scheme has `taken`."""
    number = place(rule, canvas.STYLE_COUNT)
    while number in taken.values() and len(taken) < canvas.STYLE_COUNT:
        number = (number + 1) % canvas.STYLE_COUNT
    return number


class FigureData:
    """The series of one p and kind, styled and grouped into panels.

    Colour and marker mean the scheme. Among several stores, the dash means the store.
    """

    def __init__(
        self, parts: Mapping[str, Findings], p: float, kind: str, look: Look, axes: Sequence[Axes] | None = None
    ) -> None:
        self.view = next(iter(parts.values())).view  # the first store's
        self.parts = parts
        self.p = p
        self.look = look
        self.axes = axes
        self.name = ", ".join(dict.fromkeys(part.view.study.model.name for part in parts.values()))
        selections = {part.view.selection for part in parts.values()}
        self.selection = selections.pop() if len(selections) == 1 else ""  # or else each store's name has its own
        self.measure = f"L{canvas.superscript(p)} error ({kind}){self.selection}"
        self.is_one_store = len(parts) == 1

        by_point = self._series_by_point(parts, kind)
        self.all = [line for lines in by_point.values() for line in lines]
        self.panels = list(by_point.values())[:MOST_PANELS]  # the series of each panel
        self.points = list(by_point)[:MOST_PANELS]  # the title of each panel
        if len(self.points) > 1:
            self.points = [point or "not swept" for point in self.points]
        self.drawn = [line for lines in self.panels for line in lines]
        self.truncation_note = ""  # for the end of a caption
        if len(by_point) > MOST_PANELS:
            self.truncation_note = f" Only the first {MOST_PANELS} of {len(by_point)} parameter sets are drawn."

    def _series_by_point(self, parts: Mapping[str, Findings], kind: str) -> dict[str, list[Series]]:
        """Every store's series, by the text of their swept values."""
        style_numbers: dict[str, int] = {}
        by_point: dict[str, list[Series]] = {}
        for number, (store, part) in enumerate(parts.items()):
            study, n = part.view.study, part.view.n
            for curve in part.of(self.p, kind):
                rule = study.rule(curve.scheme)
                if rule.label not in style_numbers:
                    style_numbers[rule.label] = _style_number(rule, style_numbers)
                name = self.look.name(rule)
                style = canvas.series_style(style_numbers[rule.label])
                if len(parts) > 1:
                    own_selection = "" if self.selection else part.view.selection
                    name = f"{self.look.labels.get(store, store)}{own_selection}, {name}"
                    style["linestyle"] = canvas.dash(number)
                line = Series(curve, name, style, n, study.equation.horizon / n)
                by_point.setdefault(assignments(curve.point.swept), []).append(line)
        return by_point

    def legend_entries(self, **changes: str) -> list[Line2D]:
        """One entry for each scheme of each store that is drawn, with these `changes` to its style."""
        lines = {(line.name, line.curve.scheme): line for line in self.drawn}
        return [canvas.legend_entry(line.name, line.style | changes) for line in lines.values()]

    def new_grid(
        self, title: str, labels: tuple[str, str], panels: Sequence[str] | None = None, shared: bool = True
    ) -> PanelGrid:
        """The axes to draw in: a panel for each title in `panels`, or else for each combination of parameters.

        With two swept parameters or more, the last one runs across.
        """
        swept = [size for size in self.view.shape if size > 1]
        columns = swept[-1] if panels is None and len(swept) > 1 and swept[-1] <= 4 else None
        return PanelGrid(self.look, self.axes, f"{self.name}: {title}", panels or self.points, labels, columns, shared)
