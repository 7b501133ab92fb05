"""A figure's panels, title and legend, laid out for a given width; or the user's own axes in their place."""

import io
import math
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.text import Text

from rtm.faults import BadInput
from rtm.report.look import Look

NARROWEST = 1.5  # inches, of a panel
TALLEST = 7.0  # inches, so that a caption fits the page too, unless there are very many rows
MOST_LINES = 4  # of one text


class Styled(Figure):
    """A Figure that is saved in the style that it was drawn in, and shows itself in a notebook without pyplot."""

    look = Look()

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with self.look.applied():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue(), {"width": round(110 * self.get_figwidth())}


def _usual_columns(panels: int) -> int:
    if panels == 4:
        return 2
    return 3 if panels <= 9 else 4


class PanelGrid:
    """The axes of one figure, titled and labelled: new ones, or the user's own if those are `given`.

    `panels` are their titles, and `labels` those of x and y. If their ranges are `shared`, only the outer panels have
    their ticks labelled.
    """

    def __init__(
        self,
        look: Look,
        given: Sequence[Axes] | None,
        title: str,
        panels: Sequence[str],
        labels: tuple[str, str],
        columns: int | None = None,
        shared: bool = True,
    ) -> None:
        self.look = look
        self.is_own = given is None  # whether rtm made the figure
        count = len(panels)
        self.title = title if look.title is None else look.title
        self.columns = min(count, max(1, min(columns or _usual_columns(count), int(look.width / NARROWEST))))
        if given is None:
            self.figure: Any = Styled((look.width, 4))
            self.figure.look = look
            FigureCanvasAgg(self.figure)
            rows = math.ceil(count / self.columns)
            self.axes: list[Any] = [self.figure.add_subplot(rows, self.columns, i + 1) for i in range(count)]
            self.panel_width = (look.width - 0.55) / self.columns
        elif len(given) != count:
            raise BadInput(
                f"ax: this figure has {count} panel(s), and {len(given)} axes were given; give one for each, or "
                "select from the dataset, as in ds.sel(beta=0.5)"
            )
        else:
            self.axes = list(given)
            self.figure = given[0].get_figure(root=True)
            self.panel_width = given[0].get_position().width * self.figure.get_figwidth()
        # What is drawn there already must stay in view.
        self._earlier = [
            (a, (a.get_xlim(), a.get_ylim())) for a in given or () if a.has_data() and a.get_yscale() == "log"
        ]
        self.renderer = self.figure._get_renderer()
        x, y = (own if chosen is None else chosen for own, chosen in zip(labels, (look.xlabel, look.ylabel)))
        for i, (panel, name) in enumerate(zip(self.axes, panels)):
            is_low = not self.is_own or i + self.columns >= count
            is_left = not self.is_own or i % self.columns == 0
            if not self.is_own and count == 1:
                name = look.title or name
            y_room = max(1.2 if count > self.columns else 1.7, 0.66 * self.panel_width)
            panel.set_title(self.wrapped(name, self.panel_width - 0.1, "axes.titlesize"))
            panel.set_xlabel(self.wrapped(x, self.panel_width, "axes.labelsize") if is_low else "")
            panel.set_ylabel(self.wrapped(y, y_room, "axes.labelsize") if is_left else "")
            if shared:
                panel.tick_params(labelbottom=is_low, labelleft=is_left)

    def _inches(self, text: str, size: str) -> float:
        """The width of a text, in the font size that the rcParam named `size` gives."""
        rc: Any = matplotlib.rcParams
        font = FontProperties(size=rc[size])
        widths = (self.renderer.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n"))
        return max(widths) / self.figure.dpi

    def wrapped(self, text: str, inches: float, size: str) -> str:
        """The text in at most MOST_LINES lines of this width. `size` names the rcParam of its font size."""
        lines: list[str] = []
        for rest in text.split("\n"):
            while (width := self._inches(rest, size)) > inches and len(rest) > 1 and len(lines) <= MOST_LINES:
                end = max(1, int(len(rest) * inches / width))
                while end > 1 and self._inches(rest[:end], size) > inches:
                    end -= 1
                gaps = rest.rfind(" ", 0, end + 1), rest.rfind("_", 0, end), rest.rfind("–", 0, end)
                comma = rest.rfind(", ", 0, end + 1) if " = " in rest else -1  # so that an assignment stays whole
                if comma > 0:
                    end = comma + 2
                elif max(gaps) >= 0:
                    end = max(gaps) + 1
                lines.append(rest[:end].rstrip())
                rest = rest[end:]
            lines.append(rest)
        ellipsis = "…" if len(lines) > MOST_LINES else ""
        return "\n".join(lines[:MOST_LINES]) + ellipsis

    def add_legend(self, panel: Axes, entries: Sequence[Any]) -> None:
        """Give one of the user's own axes a legend, with these entries after any that it has."""
        handles = {}
        if old := panel.get_legend():
            handles = {text.get_text(): handle for text, handle in zip(old.texts, old.legend_handles)}
        room = self.panel_width - 0.6
        handles |= {self.wrapped(str(entry.get_label()), room, "legend.fontsize"): entry for entry in entries}
        panel.legend(list(filter(None, handles.values())), [text for text in handles if handles[text]])

    def finished(self, entries: Sequence[Line2D]) -> Figure:
        """The figure, with its title and a legend of these entries. Call it once everything is drawn."""
        artists: list[Any] = [self.figure] if self.is_own else list(self.axes)
        if self.is_own:
            self._lay_out(entries)
        else:
            self.add_legend(self.axes[0], entries)
            if self.look.title and len(self.axes) > 1:
                artists.append(self.figure.suptitle(self.look.title))
        for panel, (across, up) in self._earlier:
            panel.set_xlim(min(*across, *panel.get_xlim()), max(*across, *panel.get_xlim()))
            panel.set_ylim(min(*up, *panel.get_ylim()), max(*up, *panel.get_ylim()))
        for text in (text for artist in artists for text in artist.findobj(Text)):
            text.set(parse_math=False, usetex=False)
        return self.figure

    def _lay_out(self, entries: Sequence[Line2D]) -> None:
        """Put the legend under the panels, in as many columns as fit, and make the figure tall enough to hold it."""
        figure, width = self.figure, self.look.width
        handle = 5 * FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points() / 72
        texts = [self.wrapped(str(entry.get_label()), width - handle, "legend.fontsize") for entry in entries]
        widest = max((self._inches(text, "legend.fontsize") for text in texts), default=1)
        across = max(1, min(len(entries), int(width / (widest + handle))))
        spacing = {"handlelength": 2.6, "columnspacing": 1.2, "borderaxespad": 0.1, "labelspacing": 0.3}
        legend = figure.legend(entries, texts, loc="lower center", ncols=across, **spacing)
        title = figure.text(0.5, 1, self.wrapped(self.title, width - 0.1, "figure.titlesize"), ha="center", va="top")
        title.set_size(matplotlib.rcParams["figure.titlesize"])
        below, above = (part.get_window_extent(self.renderer).height / figure.dpi for part in (legend, title))
        above = above + 0.08 if self.title else 0.0
        titles_height = 0.15 * max(len(panel.get_title().splitlines()) for panel in self.axes)
        rows = math.ceil(len(self.axes) / self.columns)
        row_height = min(3.2, max(1.15, 1.7 / rows, 0.66 * self.panel_width)) + titles_height
        row_height = max(0.95, min(row_height, (TALLEST - above - below - 0.45) / rows))
        height = self.look.height or above + below + 0.45 + row_height * rows
        if height < above + below + 0.9:
            raise BadInput(f"height: the title and legend alone take {above + below:.1f} inches; give more")
        figure.set_figheight(height)
        title.set_y(1 - 0.04 / height)
        ConstrainedLayoutEngine(rect=(0, below / height, 1, 1 - (above + below) / height)).execute(figure)
