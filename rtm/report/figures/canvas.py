"""The look of the figures: grids of panels, and series told apart by marker and dash as well as by colour."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

Style = dict[str, Any]
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a user's name is a $
    "text.usetex": False,
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "savefig.dpi": 150,
}
COLOURS = "#0072B2", "#E69F00", "#009E73", "#000000", "#CC79A7", "#56B4E9", "#D55E00"  # Okabe and Ito's
MARKERS = "os^Dv<>PXhp*"
DASHES = "-", "--", "-.", (0, (3, 1, 1, 1, 1, 1))
GUIDE: Style = {"color": "0.2", "linestyle": ":", "linewidth": 1.1}
_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


def raised(exponent: float) -> str:
    return f"{exponent:g}".translate(_RAISED) if exponent == int(exponent) else f"^{exponent:g}"


def steps_label(n: int) -> str:
    return f"2{raised(int(n).bit_length() - 1)}" if int(n).bit_count() == 1 and n > 4 else str(n)


def series(i: int, **changes: Any) -> Style:
    marker, dash = MARKERS[i % len(MARKERS)], DASHES[i % len(DASHES)]
    return {"color": COLOURS[i % len(COLOURS)], "marker": marker, "linestyle": dash} | changes


def key(label: str, style: Style) -> Line2D:
    return Line2D([], [], label=label, **style)


def drawable(values: Any) -> np.ndarray:
    """What a log axis can show; the rest becomes a gap."""
    values = np.asarray(values, float)
    return np.where((values > 1e-100) & (values < 1e100), values, np.nan)


def grid(
    title: str, panels: Sequence[str], labels: tuple[str, str], legend: Sequence[Line2D], columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Margins are set in inches, since a layout engine would take longer than all the drawing."""
    count = len(panels)
    columns = min(count, columns or (2 if count == 4 else 3 if count <= 9 else 4))
    rows = math.ceil(count / columns)
    cell_width, cell_height = (5.7, 3.6) if count == 1 else (3.3, 2.6) if count <= 6 else (2.7, 1.95)
    width = max(6.6, 0.5 + columns * cell_width)
    longest = max((len(str(entry.get_label())) for entry in legend), default=1)
    across = max(1, min(len(legend), int((width - 0.3) / (0.07 * longest + 0.7))))
    top, bottom = (
        0.45 + 0.2 * max(len(name.splitlines()) for name in panels),
        0.7 + 0.2 * math.ceil(len(legend) / across),
    )
    height = top + bottom + rows * cell_height
    figure = Figure((width, height))
    figure.subplots_adjust(0.9 / width, bottom / height, 1 - 0.25 / width, 1 - top / height, 0.3, 0.42)
    figure.text(
        0.5,
        1 - 0.12 / height,
        title if len(title) < 12 * width else title[: int(12 * width) - 1] + "…",
        ha="center",
        va="top",
        size=10,
    )
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for i, (panel, name) in enumerate(zip(axes, panels)):
        panel.set_title(name)
        panel.set_xlabel(labels[0] if i + columns >= count else "")
        panel.set_ylabel(labels[1] if i % columns == 0 else "")
    figure.legend(handles=legend, loc="lower center", ncols=across, handlelength=3.2, borderaxespad=0.3)
    return figure, axes


def _decade(value: float, position: object) -> str:
    exponent = math.floor(math.log10(value) + 1e-9)
    lead = float(value) / 10.0**exponent
    return f"{lead:g}·" * (abs(lead - 1) > 1e-6) + f"10{raised(exponent)}"


def logarithmic(panel: Axes, which: str, values: Sequence[Any]) -> None:
    """Make the x or y axis logarithmic, wide enough for these values, and with enough labels to be read."""
    shown = drawable(np.concatenate([np.ravel(part) for part in values]))
    shown = shown[~np.isnan(shown)]
    low, high = (shown.min(), shown.max()) if shown.size else (0.1, 1.0)
    margin = max((high / low) ** 0.06, math.sqrt(6 * low / high))
    getattr(panel, f"set_{which}scale")("log")
    getattr(panel, f"set_{which}lim")(low / margin, high * margin)
    axis = getattr(panel, f"{which}axis")
    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high / low < 15 else (1, 3) if high / low < 100 else (1,), numticks=8)
    )
    axis.set_major_formatter(FuncFormatter(_decade) if low < 0.05 or high > 1e3 else "{x:g}")
    axis.set_minor_locator(NullLocator())
    if not shown.size and which == "y":
        panel.text(0.5, 0.5, "nothing finite and above zero", ha="center", transform=panel.transAxes, color="0.4")


def steps_axis(panel: Axes, n: np.ndarray) -> None:
    ticks = n[:: math.ceil(len(n) / 9)]
    panel.set_xscale("log")
    panel.set_xlim(n.min() / 1.3, n.max() * 1.3)
    panel.set_xticks(ticks, [steps_label(level) for level in ticks])
    panel.xaxis.set_minor_locator(NullLocator())
