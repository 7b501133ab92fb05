"""The figures of a report, and which of them a study gets."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes

from rtm.diagnosis.findings import Findings
from rtm.faults import refuse_unknown
from rtm.report.figures import convergence, histories, profile, rates, values
from rtm.report.figures.data import CaptionedFigure, FigureData
from rtm.report.look import Look

Parts = Mapping[str, Findings]  # each store's findings, by its short name


def _possible(parts: Parts) -> dict[str, Callable[[FigureData], CaptionedFigure]]:
    """The function that draws each figure that these findings allow, by name, in the order of the page."""
    comparisons = {"convergence": convergence.against_steps, "work-precision": convergence.against_work}
    quantities = {"values": values.against_steps} if any(part.weak for part in parts.values()) else {}
    if len(parts) > 1:
        return {**quantities, **comparisons}
    first = next(iter(parts.values()))
    view = first.view
    figures: dict[str, Callable[[FigureData], CaptionedFigure]] = dict(quantities)
    for axis, (name, size) in enumerate(zip(view.layout.swept, view.shape)):
        if size > 1:
            figures[f"rate-{name}"] = partial(rates.against, axis=axis)
    figures |= comparisons
    if view.study.equation.count > 1 and view.has_all_states:
        figures["states"] = profile.along_the_index
    figures |= {"time": histories.errors, "moments": histories.moments}
    if first.curves[0].paths:
        figures["paths"] = histories.paths
    return figures


def draw_figure(
    parts: Parts, what: str, p: float, kind: str, look: Look, axes: Sequence[Axes] | None = None
) -> CaptionedFigure:
    """Draw the figure named `what`, in the user's `axes` if there are any. "rate" means the first rate-NAME."""
    possible = _possible(parts)
    what = next((name for name in possible if what == "rate" and name.startswith("rate-")), what)
    refuse_unknown([what], possible, "what", "figure for this study")
    with look.applied(from_scratch=axes is None):
        return possible[what](FigureData(parts, p, kind, look, axes))


def report_figures(parts: Parts, look: Look) -> Iterator[tuple[str, Callable[[], CaptionedFigure]]]:
    """Yield the name of each figure of a report, and a function that draws it.

    The first p and kind give plain names, such as convergence; others add theirs, as in convergence-final-p4.
    """
    first = next(iter(parts.values()))
    is_one_scheme = len(parts) == len(first.view.schemes) == 1
    for i, p in enumerate(first.ps):
        for j, kind in enumerate(first.kinds):
            is_first = i == j == 0
            # Figures over time do not depend on the kind, and the paths not on p either.
            is_wanted = {"work-precision": not is_one_scheme, "time": j == 0, "moments": j == 0, "paths": is_first}
            is_wanted["values"] = is_first
            for what in _possible(parts):
                if is_wanted.get(what, True):
                    own_look = look if what == "convergence" else replace(look, xlabel=None, ylabel=None)
                    name = what if is_first else f"{what}-{kind}-p{p:g}"
                    yield name, partial(draw_figure, parts, what, p, kind, own_look)
