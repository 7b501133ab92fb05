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
from rtm.report.figures.sheet import Sheet
from rtm.report.look import Look
from rtm.scheme.titles import assignments, place

MOST_PANELS = 24


class Plate(NamedTuple):
    caption: str
    figure: Figure


class Series(NamedTuple):
    curve: Curve
    name: str
    style: canvas.Style
    n: np.ndarray
    h: np.ndarray


class Subject:
    """Colour and marker mean the scheme. Among several stores, the dash means the store."""

    def __init__(
        self, parts: Mapping[str, Findings], p: float, kind: str, look: Look, axes: Sequence[Axes] | None = None
    ) -> None:
        self.view, self.p, self.look, self.axes = next(iter(parts.values())).view, p, look, axes
        self.name = ", ".join(dict.fromkeys(part.view.study.model.name for part in parts.values()))
        self.measure = f"L{canvas.raised(p)} error ({kind})"
        selections = {part.view.selection for part in parts.values()}
        self.selection = selections.pop() if len(selections) == 1 else ""  # or else each store's name has its own
        self.measure += self.selection
        self.is_one_store = len(parts) == 1
        places: dict[str, int] = {}
        by_point: dict[str, list[Series]] = {}
        for number, (store, part) in enumerate(parts.items()):
            study, n = part.view.study, part.view.n
            for curve in part.of(p, kind):
                rule = study.rule(curve.scheme)
                at = places.get(rule.label, place(rule, canvas.PLACES))
                while rule.label not in places and at in places.values() and len(places) < canvas.PLACES:
                    at = (at + 1) % canvas.PLACES
                name, style = look.name(rule), canvas.series(places.setdefault(rule.label, at))
                if len(parts) > 1:
                    name = f"{look.labels.get(store, store)}{part.view.selection * (not self.selection)}, {name}"
                    style["linestyle"] = canvas.dash(number)
                line = Series(curve, name, style, n, study.equation.horizon / n)
                by_point.setdefault(assignments(curve.point.swept), []).append(line)
        self.all = [line for lines in by_point.values() for line in lines]
        self.points, self.panels = list(by_point)[:MOST_PANELS], list(by_point.values())[:MOST_PANELS]
        if len(self.points) > 1:
            self.points = [point or "not swept" for point in self.points]
        self.drawn = [line for lines in self.panels for line in lines]
        self.cut = f" Only the first {MOST_PANELS} of {len(by_point)} parameter sets are drawn."
        self.cut *= len(by_point) > MOST_PANELS

    def keys(self, **changes: str) -> list[Line2D]:
        return list({(x.name, x.curve.scheme): canvas.key(x.name, x.style | changes) for x in self.drawn}.values())

    def sheet(
        self, title: str, labels: tuple[str, str], panels: Sequence[str] | None = None, shared: bool = True
    ) -> Sheet:
        """By default a panel for each combination. With two swept parameters or more, the last one runs across."""
        swept = [size for size in self.view.shape if size > 1]
        columns = swept[-1] if panels is None and len(swept) > 1 and swept[-1] <= 4 else None
        return Sheet(self.look, self.axes, f"{self.name}: {title}", panels or self.points, labels, columns, shared)
