"""What is asked of a report on the command line, by `rtm report` or at the end of `rtm run`."""

import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from rtm.faults import BadInput, excerpt
from rtm.report.look import Look

if TYPE_CHECKING:
    from rtm.report.results import Analysis, Studies


def _label(word: str) -> tuple[str, str]:
    """The scheme and the text of one --label. A scheme's own label may hold an =, inside its brackets."""
    if not (found := re.fullmatch(r"([^=(]+(?:\([^()]*\))?)=(.*)", word, re.S)):
        raise BadInput(f"--label: '{excerpt(word)}' is not SCHEME=TEXT; write --label euler=EM, say")
    return found[1], found[2]


@dataclass(frozen=True)
class ReportRequest:
    """The options, as they were typed. One that was left out is empty."""

    p: Sequence[str] = ()
    kind: Sequence[str] = ()
    fit: Sequence[str] = ()
    by: Sequence[str] = ()
    weak: Sequence[str] = ()
    at: str | None = None
    tolerance: str | None = None
    moments: bool = False
    json: bool = False
    out: str | None = None
    look: Mapping[str, Any] = field(default_factory=dict)  # the arguments of a Look

    @classmethod
    def of(cls, options: Namespace) -> "ReportRequest":
        given: dict[str, Any] = vars(options) | {"labels": dict(map(_label, options.label)) or None}
        look = {each.name: given[each.name] for each in fields(Look) if given[each.name] is not None}
        return cls(**{each.name: given[each.name] for each in fields(cls) if given.get(each.name)}, look=look)

    def words(self) -> list[str]:
        """The arguments that ask for this again."""
        look = dict(self.look)
        lists = {"p": self.p, "kind": self.kind, "by": self.by, "weak": self.weak, "style": look.pop("style", ())}
        lists["label"] = [f"{scheme}={text}" for scheme, text in look.pop("labels", {}).items()]
        singles = {"out": self.out, "at": self.at, "tolerance": self.tolerance}
        lists |= {name: [value] for name, value in (look | singles).items() if value is not None}
        words = [f"--{name}={value}" for name, values in lists.items() for value in values]
        words += [f"--{name}" for name in ("moments", "json") if getattr(self, name)]
        return [*words, "--fit", *self.fit] if self.fit else words

    def refuse_look(self, mend: str) -> None:
        """Refuse any options of the figures, where none will be drawn. `mend` is the message's advice."""
        for name in self.look:
            raise BadInput(f"--{name.replace('labels', 'label')} is for the figures and tables; {mend}")

    def refuse_analysis(self) -> None:
        """Refuse the options of a study's analysis, for an estimate."""
        mends = {"weak": "add it to quantity=", "tolerance": "write tolerance=", "at": "set model.T="}
        for name in "p", "kind", "fit", "by", "weak", "at", "tolerance", "moments":
            if getattr(self, name):
                mend = f"{mends[name]} for rtm estimate" if name in mends else "leave it out"
                raise BadInput(f"--{name} is for a study of rtm run, and an estimate keeps no paths; {mend}")

    def analysis(self, studies: "Studies", client: Any = None) -> "Analysis":
        from rtm.report.results import analysed

        return analysed(
            studies,
            self.p or 2,
            self.kind or "sup",
            self.fit or None,
            self.by,
            self.weak,
            self.moments,
            client,
            self.at,
            self.tolerance,
        )

    def text(self, result: "Analysis") -> str:
        from rtm.report.results import as_json

        return as_json(result) if self.json else str(result)
