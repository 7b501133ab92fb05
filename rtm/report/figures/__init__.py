"""The figures of a report, and which of them a study gets."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes

from rtm.diagnosis.findings import Findings
from rtm.faults import refuse_unknown
from rtm.report.figures import convergence, histories, profile, rates
from rtm.report.figures.subject import Plate, Subject
from rtm.report.look import Look

Parts = Mapping[str, Findings]


def _possible(parts: Parts) -> dict[str, Callable[[Subject], Plate]]:
    """Several stores share only the first two."""
    first = next(iter(parts.values()))
    view, compared = first.view, {"convergence": convergence.against_steps, "work-precision": convergence.against_work}
    if len(parts) > 1:
        return dict(compared)
    swept = enumerate(zip(view.layout.swept, view.shape))
    return {
        **{f"rate-{name}": partial(rates.against, axis=axis) for axis, (name, size) in swept if size > 1},
        **compared,
        **({"states": profile.along_the_index} if view.study.equation.count > 1 and view.has_all_states else {}),
        **{"time": histories.errors, "moments": histories.moments},
        **({"paths": histories.paths} if first.curves[0].paths else {}),
    }


def plate(parts: Parts, what: str, p: float, kind: str, look: Look, axes: Sequence[Axes] | None = None) -> Plate:
    possible = _possible(parts)
    what = next((name for name in possible if what == "rate" and name.startswith("rate-")), what)
    refuse_unknown([what], possible, "what", "figure for this study")
    with look.applied(from_scratch=axes is None):
        return possible[what](Subject(parts, p, kind, look, axes))


def plates(parts: Parts, look: Look) -> Iterator[tuple[str, Callable[[], Plate]]]:
    """Each one's name, and what draws it.

    The first p and kind give plain names, such as convergence; others add theirs, as in convergence-final-p4.
    """
    first = next(iter(parts.values()))
    alone = len(parts) == len(first.view.schemes) == 1
    for i, p in enumerate(first.ps):
        for j, kind in enumerate(first.kinds):
            left_out = {"work-precision": alone, "time": j, "moments": j, "paths": i or j}
            for what in (what for what in _possible(parts) if not left_out.get(what)):
                own = look if what == "convergence" else replace(look, xlabel=None, ylabel=None)
                yield f"{what}-{kind}-p{p:g}" if i or j else what, partial(plate, parts, what, p, kind, own)
