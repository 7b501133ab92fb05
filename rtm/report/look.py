"""What the user chooses of a report's figures and tables."""

import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from typing import Any

from rtm.faults import BadInput, excerpt, nearest, refuse_unknown
from rtm.scheme.rule import Rule
from rtm.scheme.titles import title

PAGE_WIDTH = 6.4  # inches: within the text of a letter or A4 page
FEWEST_INCHES, MOST_INCHES = 1.5, 40  # that a width or a height may be
NARROW_WIDTH = 4.5  # inches: a narrower figure is saved at twice the resolution
_PER_INCH = {"": 1, "in": 1, "cm": 2.54, "mm": 25.4, "pt": 72.27}
_STYLE = {
    "font.family": "DejaVu Sans",
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "axes.titlepad": 3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "ps.fonttype": 42,
}
# Whatever the style: a $ in a user's name is a $, and the figure is as wide as was asked.
_FIXED = {"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}
_FIXED |= {"figure.autolayout": False, "figure.constrained_layout.use": False}


def _inches(value: Any, key: str) -> float:
    """A length such as 3.3, "8.4cm" or "240pt", in inches. `key` names it in a refusal."""
    found = re.fullmatch(r"(\d+\.?\d*) ?(in|cm|mm|pt|)", str(value).strip().lower())
    if found:
        inches = float(found[1]) / _PER_INCH[found[2]]
        if FEWEST_INCHES <= inches <= MOST_INCHES:
            return inches
    raise BadInput(
        f"{key}: '{excerpt(value)}' is not from {FEWEST_INCHES} to {MOST_INCHES} inches; write 3.3, 8.4cm or 240pt, say"
    )


def _printable(text: object) -> str:
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


@dataclass(frozen=True)
class Look:
    """The size, style and wording of figures. Lengths are in inches."""

    width: float = PAGE_WIDTH
    height: float | None = None
    style: tuple[Any, ...] = ()
    title: str | None = None  # None for the figure's own, and "" for none
    xlabel: str | None = None
    ylabel: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)  # for schemes and stores
    axis: str = "n"

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Look":
        """The Look that the user's options ask for, checked. An option that is None keeps its default."""
        refuse_unknown(options, (each.name for each in fields(cls)), "the figure's options", "option")
        given = {key: value for key, value in options.items() if value is not None}
        given |= {key: _inches(given[key], key) for key in ("width", "height") if key in given}
        given |= {key: _printable(given[key]) for key in ("title", "xlabel", "ylabel") if key in given}
        refuse_unknown([given.get("axis", "n")], ("n", "h"), "axis", "axis")
        if not isinstance(labels := given.get("labels", {}), Mapping):
            raise BadInput('labels: give a dict from scheme to text, as in {"euler": "EM"}')
        style = given.get("style", ())
        given["style"] = tuple(map(_style, style if isinstance(style, list | tuple) else [style]))
        given["labels"] = {str(key): _printable(text) for key, text in labels.items()}
        return cls(**given)

    def check_labels(self, known: Collection[str]) -> None:
        refuse_unknown(self.labels, known, "labels", "scheme or store")

    def name(self, rule: Rule) -> str:
        """What figures and LaTeX tables call a scheme: the user's label for it, or else its title."""
        return self.labels.get(rule.label, title(rule))

    @contextmanager
    def applied(self, from_scratch: bool = True) -> Iterator[None]:
        """A context in which Matplotlib draws in this style.

        `from_scratch` is False for the user's own axes, which keep the style that they have.
        """
        import matplotlib.style

        size = {"font.size": 8, "savefig.dpi": 300 if self.width < NARROW_WIDTH else 150}
        ours: list[Any] = ["default", _STYLE | size] if from_scratch else []
        with matplotlib.style.context([*ours, *self.style, _FIXED]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # a letter of a name that the font lacks
            families = [*matplotlib.rcParams["font.family"], "DejaVu Sans"]  # which has every superscript
            matplotlib.rcParams.update({"font.family": list(dict.fromkeys(families)), "savefig.bbox": "standard"})
            yield


def _style(style: Any) -> Any:
    """A style as Matplotlib takes it, checked: from a dict of rcParams, a file, or the name of one of its own."""
    import matplotlib.style

    if isinstance(style, Mapping):
        try:
            matplotlib.RcParams(style)
        except (KeyError, ValueError) as error:
            raise BadInput(f"style: {excerpt(error, 140)}; give keys and values of Matplotlib's rcParams") from None
        return dict(style)
    if os.path.isfile(path := os.path.expanduser(str(style))):
        with suppress(ValueError, OSError):
            if found := dict(matplotlib.rc_params_from_file(path, fail_on_error=True, use_default_template=False)):
                return found
        raise BadInput(f"style: {path} is not a Matplotlib style; it needs lines such as font.size: 8")
    if style not in (known := ["default", *matplotlib.style.available]):
        raise BadInput(f"style: '{excerpt(style)}' is no Matplotlib style or file; {nearest(str(style), known)}")
    return style
