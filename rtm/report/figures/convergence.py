"""Error against the step, and against compute time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from rtm.diagnosis.slopes import is_pre_asymptotic
from rtm.report.figures import canvas
from rtm.report.figures.canvas import BLANK, GUIDE, LINE, drawable, key
from rtm.report.figures.sheet import Sheet
from rtm.report.figures.subject import Plate, Series, Subject

FLOOR: canvas.Style = {"color": "0.75", "linewidth": 3, "zorder": 1}
OFF_SCALE = 1e6  # times the largest fitted error


def _off_scale(line: Series) -> np.ndarray:
    """The levels that have all but overflowed, and would flatten the rest."""
    error, used = line.curve.error.value, line.curve.fit.used
    return np.isfinite(error) & (error > (OFF_SCALE * error[used].max() if used.any() else 1e100))


def _draw(panel: Axes, x: np.ndarray, line: Series, row: int) -> np.ndarray:
    """Returns the heights that the axis must hold."""
    used, colour, off = line.curve.fit.used, line.style["color"], _off_scale(line)
    y, low, high = (np.where(off, np.nan, drawable(part)) for part in line.curve.error)
    panel.vlines(x, np.fmin(low, y), np.fmax(high, y), color=colour, linewidth=1)
    panel.plot(x, y, **line.style | LINE)
    panel.plot(x[used], y[used], **line.style | BLANK)
    panel.plot(x[~used], y[~used], **line.style | BLANK, markerfacecolor=panel.get_facecolor(), markeredgewidth=0.7)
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


def _is_marked(line: Series) -> bool:
    return bool((np.isinf(line.curve.error.value) | _off_scale(line)).any())


def _draw_all(subject: Subject, axes: Sequence[Axes], xs: dict[int, np.ndarray]) -> list[np.ndarray]:
    heights, rows = [], 0
    for panel, lines in zip(axes, subject.panels):
        marked = np.cumsum([False, *map(_is_marked, lines)])
        heights += [_draw(panel, xs[id(line)], line, row) for line, row in zip(lines, marked)]
        rows = max(rows, marked[-1])
    if rows and np.isfinite(shown := np.concatenate(heights)).any():  # room for the signs
        heights.append(np.nanmax(shown) * (np.nanmax(shown) / np.nanmin(shown)) ** np.array([min(0.5, 0.09 * rows)]))
    return heights


def _signs(lines: list[Series]) -> list[Line2D]:
    hollow = {"color": "0.3", "marker": "o", "markerfacecolor": "none"} | BLANK
    return [
        *[key("hollow: not fitted", hollow)]
        * any((~x.curve.fit.used & np.isfinite(x.curve.error.value)).any() for x in lines),
        *[key("∞: paths diverged", BLANK)] * any(np.isinf(line.curve.error.value).any() for line in lines),
        *[key("↑: far above the axes", BLANK)] * any(_off_scale(line).any() for line in lines),
    ]


def _draw_guides(panel: Axes, lines: list[Series], by_size: bool) -> list[np.ndarray]:
    """One for each predicted slope, under the finer half of its lowest curve. Returns the heights that they take."""
    guides: dict[float, tuple[float, ...]] = {}
    for line in lines:
        used, rate, n = line.curve.fit.used, line.curve.prediction.rate, 1 / line.h if by_size else line.n
        if used.sum() > 1 and rate:
            guide = (line.curve.error.value * n**rate)[used].min(), n[used][(used.sum() - 1) // 2], n[used][-1]
            guides[rate] = min(guides.get(rate, guide), guide)
    heights = []
    for rate, (level, *ends) in guides.items():
        n = np.array([ends[0], np.sqrt(ends[0] * ends[1]), ends[1]])
        x, y, side = 1 / n if by_size else n, 0.6 * level * n**-rate, 1 if by_size else -1
        panel.plot(x, y, **GUIDE)
        others = [0.6 * other[0] * n**-slope for slope, other in guides.items() if slope != rate]
        gaps = np.log(y / np.array(others or [10 * y]))
        at = int(np.argmax(np.abs(gaps).min(axis=0))) if others else 1  # where the others are furthest from it
        up = 1 if 0 < gaps[np.abs(gaps[:, at]).argmin(), at] < 0.7 else -1
        side = 0 if at != 1 else -side * up
        place: canvas.Style = {"ha": ("center", "left", "right")[side], "va": "bottom" if up > 0 else "top"}
        place["path_effects"] = [withStroke(linewidth=2, foreground=panel.get_facecolor())]
        place |= {"textcoords": "offset points", "color": GUIDE["color"], "in_layout": False}
        panel.annotate(f"{rate:g}", (x[at], y[at]), (2 * side, 2 * up), **place)
        heights += [y, y[at : at + 1] / 2]
    return heights


def _reference_levels(lines: list[Series]) -> set[float]:
    """The reference's own error, if it is near enough to the errors to share their axis."""
    errors = drawable(np.concatenate([line.curve.error.value for line in lines]))
    least = np.nanmin(errors) / 30 if np.isfinite(errors).any() else np.inf
    return {line.curve.reference_error for line in lines if least < line.curve.reference_error < 1e100}


def _slope(line: Series, with_interval: bool) -> str:
    rate, low, high = map(float, line.curve.fit.rate)
    if not math.isfinite(rate):
        return "none"
    spread = max(rate - low, high - rate)
    text = f"{rate:.2f}" + f"\u00a0±\u00a0{spread:.2f}" * (with_interval and 0.005 <= spread < math.inf)
    return text.replace("-", "−") + "*" * is_pre_asymptotic(line.curve)


def _slope_keys(subject: Subject, sheet: Sheet, by_size: bool) -> list[Line2D]:
    """With several panels, each has its own slopes, and the legend only the names."""
    starred = [key("*: pre-asymptotic, not the order", BLANK)] * any(is_pre_asymptotic(x.curve) for x in subject.drawn)
    axes = sheet.axes
    if len(axes) == 1 or not sheet.is_own:
        first, *rest = (
            [key(f"{x.name}: slope\u00a0{_slope(x, True)}", x.style) for x in lines] for lines in subject.panels
        )
        for panel, keys in zip(axes[1:], rest):
            sheet.add_legend(panel, keys)
        return first + starred
    tight: canvas.Style = {
        "handlelength": 0.8,
        "handletextpad": 0.3,
        "labelspacing": 0.1,
        "columnspacing": 0.5,
    }
    tight |= {"frameon": True, "framealpha": 1, "edgecolor": "0.8", "fancybox": False, "borderpad": 0.2}
    for panel, lines in zip(axes, subject.panels):
        keys = [key(_slope(line, False), line.style | BLANK) for line in lines]
        if len({line.curve.scheme for line in lines}) < len(lines):  # only the dash tells the stores apart
            keys, tight["handlelength"] = [key(_slope(line, False), line.style) for line in lines], 2.6
        low, high = panel.get_ylim()
        coarse = np.concatenate([line.curve.error.value[: (len(line.n) + 1) // 2] for line in lines])
        is_clear = not (coarse < low * (high / low) ** min(0.45, 0.11 * len(keys) + 0.05)).any()
        tight["loc"] = "best" if not is_clear else "lower right" if by_size else "lower left"
        panel.legend(handles=keys, ncols=math.ceil(len(keys) / 4), borderaxespad=0.3, **tight).set_in_layout(False)
    return [*subject.keys(), key("boxed: fitted slopes", BLANK), *starred]


def against_steps(subject: Subject) -> Plate:
    by_size = subject.look.axis == "h"
    sheet = subject.sheet("convergence", ("step size h" if by_size else "steps n", subject.measure))
    xs = {id(line): line.h if by_size else line.n for line in subject.drawn}
    heights = _draw_all(subject, sheet.axes, xs)
    guides = [y for panel, lines in zip(sheet.axes, subject.panels) for y in _draw_guides(panel, lines, by_size)]
    floors = [(panel, level) for panel, lines in zip(sheet.axes, subject.panels) for level in _reference_levels(lines)]
    floors *= subject.is_one_store  # or it would seem to hold for them all
    for panel, level in floors:
        panel.axhline(level, **FLOOR)
    x = np.unique(np.concatenate(list(xs.values())))[:: -1 if by_size else 1]
    canvas.levels_axis(sheet.axes, x, canvas.level_labels(x), sheet.panel_width)
    canvas.logarithmic(sheet.axes, "y", [*heights, *guides, [level for _, level in floors]])
    keys = _slope_keys(subject, sheet, by_size)
    keys += [key("predicted slope", GUIDE)] * bool(guides) + [key("the reference's own error", FLOOR)] * bool(floors)
    caption = f"Error against the {'step size' if by_size else 'number of steps'}."
    caption += " Bars are 95% intervals, often smaller than their markers."
    return Plate(caption + subject.cut, sheet.finished(keys + _signs(subject.drawn)))


def steadied(n: np.ndarray, seconds: np.ndarray) -> np.ndarray | None:
    """More steps cannot take less time. Where they seem to, a + b·n is fitted, with a ≥ 0 and b > 0."""
    known = np.isfinite(seconds)
    if (np.diff(seconds[known]) > 0).all():
        return None
    terms = np.stack([np.ones(len(n)), n / n.max()], axis=1)
    a, b = np.linalg.lstsq(terms[known] / seconds[known, None], np.ones(known.sum()))[0]
    if a < 0:
        a, b = 0.0, np.median((seconds / terms[:, 1])[known])
    elif b <= 0:
        a, b = (level := np.median(seconds[known])), 1e-9 * level
    return np.where(known, terms @ [a, b], np.nan)


def against_work(subject: Subject) -> Plate:
    sheet = subject.sheet("error against work", ("processor seconds for one path", subject.measure))
    xs = {id(line): drawable(line.curve.seconds) for line in subject.drawn}
    fitted = {id(line): (line, x) for line in subject.drawn if (x := steadied(line.n, xs[id(line)])) is not None}
    xs |= {which: x for which, (_, x) in fitted.items()}
    canvas.logarithmic(sheet.axes, "y", _draw_all(subject, sheet.axes, xs))
    canvas.logarithmic(sheet.axes, "x", list(xs.values()), max(2, int(sheet.panel_width / 0.7)))
    keys, noisy = subject.keys(), {line.name for line, _ in fitted.values()}
    for each in keys:
        each.set_label(f"{each.get_label()}{' †' * (each.get_label() in noisy)}")
    keys += [key("†: noisy timings, fitted by a + b·n", BLANK)] * bool(noisy)
    caption = "Error against the compute time that each scheme would need alone, noise included. Lower left is better."
    caption += " † Its timings fell somewhere as n rose, so a fit stands in; levels.csv has them as measured." * bool(
        noisy
    )
    return Plate(caption + subject.cut, sheet.finished(keys + _signs(subject.drawn)))
