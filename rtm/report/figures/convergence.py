"""Error against the step, and against compute time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from rtm.diagnosis.slopes import is_pre_asymptotic
from rtm.report.figures import canvas
from rtm.report.figures.canvas import GUIDE, LARGEST_DRAWN, NO_LINE, NO_MARKER, drawable, legend_entry
from rtm.report.figures.data import CaptionedFigure, FigureData, Series
from rtm.report.figures.grid import PanelGrid

REFERENCE_ERROR: canvas.Style = {"color": "0.75", "linewidth": 3, "zorder": 1}
OFF_SCALE = 1e6  # an error this many times the largest fitted one is left off the axes
FAR_BELOW = 30  # the reference's own error is not drawn if it is this many times below every error
SMALLEST_SPREAD = 0.005  # of a slope, that is shown: any less would be written as ± 0.00


def _off_scale(line: Series) -> np.ndarray:
    """A mask of the levels that have all but overflowed, and would flatten the rest."""
    error, used = line.curve.error.value, line.curve.fit.used
    return np.isfinite(error) & (error > (OFF_SCALE * error[used].max() if used.any() else LARGEST_DRAWN))


def _draw(panel: Axes, x: np.ndarray, line: Series, row: int) -> np.ndarray:
    """Draw one series with its intervals, and return the heights that the axis must hold.

    Levels that diverged or are off the scale get a sign at the top of the panel, in the given `row` of signs.
    """
    used = line.curve.fit.used
    colour = line.style["color"]
    off = _off_scale(line)
    y, low, high = (np.where(off, np.nan, drawable(part)) for part in line.curve.error)
    panel.vlines(x, np.fmin(low, y), np.fmax(high, y), color=colour, linewidth=1)
    panel.plot(x, y, **line.style | NO_MARKER)
    panel.plot(x[used], y[used], **line.style | NO_LINE)
    panel.plot(x[~used], y[~used], **line.style | NO_LINE, markerfacecolor=panel.get_facecolor(), markeredgewidth=0.7)
    top: canvas.Style = {
        "xycoords": panel.get_xaxis_transform(),
        "textcoords": "offset points",
        "ha": "center",
        "va": "top",
    }
    for sign, places in ("∞", x[np.isinf(line.curve.error.value)]), ("↑", x[off]):
        for place in places[np.isfinite(places)]:
            panel.annotate(sign, (place, 1), (0, -7 * row), color=colour, size="large", in_layout=False, **top)
    return np.concatenate([y, low, high])


def _has_signs(line: Series) -> bool:
    return bool((np.isinf(line.curve.error.value) | _off_scale(line)).any())


def _draw_all(data: FigureData, axes: Sequence[Axes], xs: dict[int, np.ndarray]) -> list[np.ndarray]:
    """Draw every series at its x, which `xs` holds by the series' id. Returns the heights that the axis must hold."""
    heights = []
    rows = 0
    for panel, lines in zip(axes, data.panels):
        marked = np.cumsum([False, *map(_has_signs, lines)])
        heights += [_draw(panel, xs[id(line)], line, row) for line, row in zip(lines, marked)]
        rows = max(rows, marked[-1])
    if rows and np.isfinite(shown := np.concatenate(heights)).any():  # room for the signs
        heights.append(np.nanmax(shown) * (np.nanmax(shown) / np.nanmin(shown)) ** np.array([min(0.5, 0.09 * rows)]))
    return heights


def _sign_entries(lines: list[Series]) -> list[Line2D]:
    """Legend entries for whichever of the hollow markers, ∞ and ↑ these series show."""
    entries = []
    if any((~line.curve.fit.used & np.isfinite(line.curve.error.value)).any() for line in lines):
        hollow = {"color": "0.3", "marker": "o", "markerfacecolor": "none"} | NO_LINE
        entries.append(legend_entry("hollow: not fitted", hollow))
    if any(np.isinf(line.curve.error.value).any() for line in lines):
        entries.append(legend_entry("∞: paths diverged", NO_LINE))
    if any(_off_scale(line).any() for line in lines):
        entries.append(legend_entry("↑: far above the axes", NO_LINE))
    return entries


def _draw_guides(panel: Axes, lines: list[Series], by_size: bool) -> list[np.ndarray]:
    """Draw a line of each predicted slope, under the finer half of its lowest curve. Returns their heights."""
    guides: dict[float, tuple[float, ...]] = {}  # by rate: the least of error·n^rate, and the first and last n
    for line in lines:
        used = line.curve.fit.used
        rate = line.curve.prediction.rate
        n = 1 / line.h if by_size else line.n
        if used.sum() > 1 and rate:
            guide = (line.curve.error.value * n**rate)[used].min(), n[used][(used.sum() - 1) // 2], n[used][-1]
            guides[rate] = min(guides.get(rate, guide), guide)
    heights = []
    for rate, (level, *ends) in guides.items():
        n = np.array([ends[0], np.sqrt(ends[0] * ends[1]), ends[1]])
        x = 1 / n if by_size else n
        y = 0.6 * level * n**-rate
        panel.plot(x, y, **GUIDE)
        others = [0.6 * other[0] * n**-slope for slope, other in guides.items() if slope != rate]
        gaps = np.log(y / np.array(others or [10 * y]))
        at = int(np.argmax(np.abs(gaps).min(axis=0))) if others else 1  # where the others are furthest from it
        nearest_gap = gaps[np.abs(gaps[:, at]).argmin(), at]
        up = 1 if 0 < nearest_gap < 0.7 else -1  # the label goes above if another guide is just below
        side = 0  # centred at an end; in the middle, set off to the side where the line slopes away
        if at == 1:
            side = -up if by_size else up
        place: canvas.Style = {"ha": ("center", "left", "right")[side], "va": "bottom" if up > 0 else "top"}
        place["path_effects"] = [withStroke(linewidth=2, foreground=panel.get_facecolor())]
        place |= {"textcoords": "offset points", "color": GUIDE["color"], "in_layout": False}
        panel.annotate(f"{rate:g}", (x[at], y[at]), (2 * side, 2 * up), **place)
        heights += [y, y[at : at + 1] / 2]
    return heights


def _reference_levels(lines: list[Series]) -> set[float]:
    """The reference's own error, if it is near enough to the errors to share their axis."""
    errors = drawable(np.concatenate([line.curve.error.value for line in lines]))
    least = np.nanmin(errors) / FAR_BELOW if np.isfinite(errors).any() else np.inf
    return {line.curve.reference_error for line in lines if least < line.curve.reference_error < LARGEST_DRAWN}


def _slope_text(line: Series, with_interval: bool) -> str:
    rate, low, high = map(float, line.curve.fit.rate)
    if not math.isfinite(rate):
        return "none"
    spread = max(rate - low, high - rate)
    text = f"{rate:.2f}"
    if with_interval and SMALLEST_SPREAD <= spread < math.inf:
        text += f"\u00a0±\u00a0{spread:.2f}"
    if is_pre_asymptotic(line.curve):
        text += "*"
    return text.replace("-", "−")


def _slope_entries(data: FigureData, grid: PanelGrid, by_size: bool) -> list[Line2D]:
    """The main legend's entries, with the fitted slopes.

    If there are several panels, each gets a legend of its own slopes here, and the main one has only the names.
    """
    starred = []
    if any(is_pre_asymptotic(line.curve) for line in data.drawn):
        starred.append(legend_entry("*: pre-asymptotic, not the order", NO_LINE))
    axes = grid.axes
    if len(axes) == 1 or not grid.is_own:
        first, *rest = (
            [legend_entry(f"{x.name}: slope\u00a0{_slope_text(x, True)}", x.style) for x in lines]
            for lines in data.panels
        )
        for panel, entries in zip(axes[1:], rest):
            grid.add_legend(panel, entries)
        return first + starred
    tight: canvas.Style = {
        "handlelength": 0.8,
        "handletextpad": 0.3,
        "labelspacing": 0.1,
        "columnspacing": 0.5,
    }
    tight |= {"frameon": True, "framealpha": 1, "edgecolor": "0.8", "fancybox": False, "borderpad": 0.2}
    for panel, lines in zip(axes, data.panels):
        entries = [legend_entry(_slope_text(line, False), line.style | NO_LINE) for line in lines]
        if len({line.curve.scheme for line in lines}) < len(lines):  # only the dash tells the stores apart
            entries = [legend_entry(_slope_text(line, False), line.style) for line in lines]
            tight["handlelength"] = 2.6
        low, high = panel.get_ylim()
        coarse = np.concatenate([line.curve.error.value[: (len(line.n) + 1) // 2] for line in lines])
        is_clear = not (coarse < low * (high / low) ** min(0.45, 0.11 * len(entries) + 0.05)).any()
        coarse_corner = "lower right" if by_size else "lower left"
        tight["loc"] = coarse_corner if is_clear else "best"
        legend = panel.legend(handles=entries, ncols=math.ceil(len(entries) / 4), borderaxespad=0.3, **tight)
        legend.set_in_layout(False)
    return [*data.legend_entries(), legend_entry("boxed: fitted slopes", NO_LINE), *starred]


def against_steps(data: FigureData) -> CaptionedFigure:
    """The convergence figure: error against n or h, with the fitted and the predicted slopes."""
    by_size = data.look.axis == "h"
    grid = data.new_grid("convergence", ("step size h" if by_size else "steps n", data.measure))
    xs = {id(line): line.h if by_size else line.n for line in data.drawn}
    heights = _draw_all(data, grid.axes, xs)
    guides = [y for panel, lines in zip(grid.axes, data.panels) for y in _draw_guides(panel, lines, by_size)]
    reference_errors = []
    if data.is_one_store:  # or else one store's would seem to hold for them all
        for panel, lines in zip(grid.axes, data.panels):
            reference_errors += [(panel, level) for level in _reference_levels(lines)]
    for panel, level in reference_errors:
        panel.axhline(level, **REFERENCE_ERROR)
    x = np.unique(np.concatenate(list(xs.values())))[:: -1 if by_size else 1]
    canvas.set_levels_axis(grid.axes, x, canvas.level_labels(x), grid.panel_width)
    canvas.set_log_axis(grid.axes, "y", [*heights, *guides, [level for _, level in reference_errors]])
    entries = _slope_entries(data, grid, by_size)
    if guides:
        entries.append(legend_entry("predicted slope", GUIDE))
    if reference_errors:
        entries.append(legend_entry("the reference's own error", REFERENCE_ERROR))
    caption = f"Error against the {'step size' if by_size else 'number of steps'}."
    caption += " Bars are 95% intervals, often smaller than their markers."
    return CaptionedFigure(caption + data.truncation_note, grid.finished(entries + _sign_entries(data.drawn)))


def fitted_timings(n: np.ndarray, seconds: np.ndarray) -> np.ndarray | None:
    """Timings to draw in place of noisy ones, or None if they rise with n as they are.

    More steps cannot take less time. Where they seem to, a + b·n is fitted, with a ≥ 0 and b > 0.
    """
    known = np.isfinite(seconds)
    if (np.diff(seconds[known]) > 0).all():
        return None
    terms = np.stack([np.ones(len(n)), n / n.max()], axis=1)
    a, b = np.linalg.lstsq(terms[known] / seconds[known, None], np.ones(known.sum()))[0]
    if a < 0:
        a, b = 0.0, np.median((seconds / terms[:, 1])[known])
    elif b <= 0:
        a = np.median(seconds[known])
        b = 1e-9 * a
    return np.where(known, terms @ [a, b], np.nan)


def against_work(data: FigureData) -> CaptionedFigure:
    """The work-precision figure: error against the processor time of one path."""
    grid = data.new_grid("error against work", ("processor seconds for one path", data.measure))
    xs = {id(line): drawable(line.curve.seconds) for line in data.drawn}
    fitted = {id(line): (line, x) for line in data.drawn if (x := fitted_timings(line.n, xs[id(line)])) is not None}
    xs |= {which: x for which, (_, x) in fitted.items()}
    canvas.set_log_axis(grid.axes, "y", _draw_all(data, grid.axes, xs))
    canvas.set_log_axis(grid.axes, "x", list(xs.values()), max(2, int(grid.panel_width / 0.7)))
    entries = data.legend_entries()
    noisy = {line.name for line, _ in fitted.values()}
    for entry in entries:
        if entry.get_label() in noisy:
            entry.set_label(f"{entry.get_label()} †")
    caption = "Error against the compute time that each scheme would need alone, noise included. Lower left is better."
    if noisy:
        entries.append(legend_entry("†: noisy timings, fitted by a + b·n", NO_LINE))
        caption += " † Its timings fell somewhere as n rose, so a fit stands in; levels.csv has them as measured."
    return CaptionedFigure(caption + data.truncation_note, grid.finished(entries + _sign_entries(data.drawn)))
