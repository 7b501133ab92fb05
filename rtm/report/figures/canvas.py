"""Series told apart by marker and dash as well as by colour, and the axes that they are drawn on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

Style = dict[str, Any]
# Okabe and Ito's, then some of Tol's. There is one more colour than markers, so no two styles share both.
COLOURS = "#0072B2 #E69F00 #009E73 #D55E00 #CC79A7 #555555 #56B4E9 #882255 #999933 #332288 #44AA99 #AA4499 #8C6D31"
MARKERS = "os^DvP<X>d*p"
DASHES = "-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)), (0, (7, 2))
STYLE_COUNT = len(COLOURS.split()) * len(MARKERS)
GUIDE: Style = {"color": "0.45", "linestyle": ":", "linewidth": 1.1}
NO_LINE: Style = {"linestyle": ""}
NO_MARKER: Style = {"marker": ""}
SMALLEST_DRAWN, LARGEST_DRAWN = 1e-100, 1e100  # a value beyond these has all but underflowed or overflowed
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


def superscript(exponent: float) -> str:
    """An exponent to write after its base: in superscript digits if it is whole, and otherwise as in ^1.5."""
    return f"{exponent:g}".translate(_SUPERSCRIPTS) if exponent == int(exponent) else f"^{exponent:g}"


def level_labels(values: np.ndarray) -> list[str]:
    """Labels for counts or sizes of steps, all in one notation: as powers of two if they all are such."""
    parts = [math.frexp(value) for value in values]
    if all(lead == 0.5 for lead, _ in parts):
        return [f"2{superscript(exponent - 1)}" for _, exponent in parts]
    if values.dtype.kind == "i":
        return list(map(str, values))
    is_plain = values.min() >= 1e-4 and values.max() < 1e4
    return [f"{value:.4g}" if is_plain else _scientific(float(f"{value:.4g}")) for value in values]


def dash(number: int) -> Any:
    """The line style with this number. Beyond DASHES, each has one more dot than the last."""
    return DASHES[number] if number < len(DASHES) else (0, (6, 1.5, *(1, 1.5) * (number - 2)))


def series_style(number: int) -> Style:
    """The colour, marker and dash of a series. Each number below STYLE_COUNT has its own."""
    colours = COLOURS.split()
    marker = MARKERS[number % len(MARKERS)]
    return {
        "color": colours[number % len(colours)],
        "marker": marker,
        "markersize": rcParams["lines.markersize"] * (1.5 if marker == "*" else 1),
        "linestyle": DASHES[number % len(DASHES)],
    }


def legend_entry(label: str, style: Style) -> Line2D:
    return Line2D([], [], label=label, **style)


def drawable(values: Any) -> np.ndarray:
    """The values, with NaN for any that a log axis cannot show, so that it becomes a gap."""
    values = np.asarray(values, float)
    return np.where((values > SMALLEST_DRAWN) & (values < LARGEST_DRAWN), values, np.nan)


def _scientific(value: float, position: object = None) -> str:
    """A tick's label, such as 10⁻³ or 2·10⁻³. Matplotlib passes the `position`, which is not used."""
    exponent = math.floor(math.log10(value) + 1e-9)
    lead = float(value) / 10.0**exponent
    power = f"10{superscript(exponent)}"
    is_power_of_ten = abs(lead - 1) <= 1e-6  # but for rounding
    return power if is_power_of_ten else f"{lead:g}·{power}"


def _ticks_in_a_decade(decades: float, most_ticks: int) -> tuple[int, ...]:
    """The multiples of each power of ten that get a tick, on an axis that spans so many decades."""
    if 3 * decades < min(4.2, most_ticks):
        return 1, 2, 5
    if 2 * decades < min(4.4, most_ticks):
        return 1, 3
    return (1,)


def set_log_axis(panels: Sequence[Axes], which: str, values: Sequence[Any], most_ticks: int = 7) -> None:
    """Give the panels one logarithmic x or y axis, wide enough for these values, with enough labels to be read."""
    shown = drawable(np.concatenate([np.ravel(part) for part in values]))
    shown = shown[~np.isnan(shown)]
    low, high = (shown.min(), shown.max()) if shown.size else (0.1, 1.0)
    margin = max((high / low) ** 0.06, math.sqrt(6 * low / high))
    decades = math.log10(high / low * margin**2)
    between = _ticks_in_a_decade(decades, most_ticks)
    for panel in panels:
        getattr(panel, f"set_{which}scale")("log")
        getattr(panel, f"set_{which}lim")(low / margin, high * margin)
        axis = getattr(panel, f"{which}axis")
        axis.set_major_locator(LogLocator(subs=between, numticks=most_ticks + 1 if len(between) == 1 else 9))
        axis.set_major_formatter(FuncFormatter(_scientific) if low < 0.05 or high > 1e3 else "{x:g}")
        axis.set_minor_locator(NullLocator())
        if not shown.size and which == "y":
            panel.text(0.5, 0.5, "nothing finite\nand above zero", ha="center", transform=panel.transAxes, color="0.4")


def set_levels_axis(panels: Sequence[Axes], x: np.ndarray, labels: Sequence[str], inches: float) -> None:
    """Give the panels a logarithmic x axis with ticks at the levels `x`, as many as fit a width of `inches`."""
    span = math.log(1.69 * x.max() / x.min())  # with a margin of 1.3 at each end
    room = 0.075 * max(map(len, labels)) + 0.06  # inches that a label needs
    kept = [0]
    for i in range(1, len(x)):
        if abs(math.log(x[i] / x[kept[-1]])) / span * inches >= room:
            kept.append(i)
    for panel in panels:
        panel.set_xscale("log")
        panel.set_xlim(x.min() / 1.3, x.max() * 1.3)
        panel.set_xticks(x[kept], [labels[i] for i in kept])
        panel.xaxis.set_minor_locator(NullLocator())
