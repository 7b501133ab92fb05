"""What a figure is drawn from: the curves of one p and kind, in a panel for each parameter combination."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rtm.analysis.findings import Findings
from rtm.model.display import number
from rtm.report.figures import canvas
from rtm.study.layers import GREEK

MOST_PANELS = 24
_LETTERS = {name: letter for letter, name in GREEK.items()}


class Plate(NamedTuple):
    name: str  # of its files
    caption: str
    figure: Figure


def symbol(name: str) -> str:
    return _LETTERS.get(name, name)


def label(values: dict[str, float]) -> str:
    return ", ".join(f"{symbol(name)} = {number(value)}" for name, value in values.items())


class Subject:
    def __init__(self, findings: Findings, p: float, kind: str) -> None:
        self.view, self.p, self.curves = findings.view, p, findings.of(p, kind)
        self.name, self.measure = self.view.study.model.name, f"L{canvas.raised(p)} error ({kind})"
        by_point = [list(curves) for _, curves in groupby(self.curves, lambda curve: curve.index)]
        self.panels = by_point[:MOST_PANELS]
        self.cut = f" Only the first {MOST_PANELS} of {len(by_point)} parameter sets are drawn."
        self.cut *= len(by_point) > MOST_PANELS

    def keys(self, **changes: str) -> list[Line2D]:
        return [canvas.key(scheme, canvas.series(i, **changes)) for i, scheme in enumerate(self.view.schemes)]

    def grid(self, title: str, labels: tuple[str, str], legend: Sequence[Line2D]) -> tuple[Figure, list[Axes]]:
        """With two swept parameters or more, the last one runs across."""
        swept = [size for size in self.view.shape if size > 1]
        columns = swept[-1] if len(swept) > 1 and swept[-1] <= 5 else None
        names = [label(curves[0].point.swept) for curves in self.panels]
        return canvas.grid(f"{self.name}: {title}", names, labels, legend, columns)
