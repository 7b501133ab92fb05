"""`rtm.plot`: one of a report's figures, from Python."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtm.faults import BadInput
from rtm.report.estimates import Estimates
from rtm.report.estimates import figures as estimate_figures
from rtm.report.figures import draw_figure
from rtm.report.look import Look
from rtm.report.results import Analysis, Studies, analyse, checked_look


def plot(
    ds: Studies | Analysis | Estimates,
    what: str = "convergence",
    ax: Any = None,
    *,
    p: float | None = None,
    kind: str | None = None,
    fit: tuple[int, int] | None = None,
    **look: Any,
) -> Figure:
    """One of the report's figures, as a Matplotlib Figure.

    `what` is "convergence", "work-precision", "rate-NAME", "time", "moments", "paths" or "states"; or "values", for an
    analysis with `weak`. `ds` is as for `analyse`, or its result. Or it is the result of `rtm.estimate`, whose
    figures are "levels", "cost" and "sweep-NAME".
    `ax` is your own Axes, or one for each panel. `look` may hold `width` and `height`
    (inches, or as in "8.4cm"), a Matplotlib `style`, `title`, `xlabel`, `ylabel`, `labels` (a dict from scheme to
    text) and `axis` ("n" or "h").
    """
    Look.of(look)
    axes = None if ax is None else list(np.ravel(np.array(ax, object)))
    if axes is not None and not (axes and all(isinstance(each, Axes) for each in axes)):
        raise BadInput("ax: give Matplotlib Axes, as from plt.subplots()")
    if isinstance(ds, Estimates):
        if (p, kind, fit) != (None, None, None):
            raise BadInput("p, kind and fit are for a study, and this is an estimate; leave them out")
        what = "levels" if what == "convergence" else what
        return estimate_figures.draw_figure(ds._results, what, Look.of(look), axes).figure
    if np.ndim(p) or np.ndim(kind):  # type: ignore[arg-type]
        raise BadInput("a figure shows one p and one kind; give one of each")
    if not isinstance(ds, Analysis):
        ds = analyse(ds, p or 2, kind or "sup", fit=fit)
    elif fit is not None:
        raise BadInput("fit: these findings are fitted already; give it to rtm.analyse, or plot the dataset")
    first = next(iter(ds._parts.values()))
    p = first.ps[0] if p is None else p
    kind = kind or first.kinds[0]
    if p not in first.ps or kind not in first.kinds:
        raise BadInput(f"these findings lack p = {p}, kind = {kind}; ask rtm.analyse for them, or plot the dataset")
    return draw_figure(ds._parts, what, p, kind, checked_look(ds, look), axes).figure
