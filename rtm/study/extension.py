"""What a store holds once a request has been added to it."""

from dataclasses import replace
from pathlib import Path

from rtm.faults import BadInput, excerpt
from rtm.model.definition import Model
from rtm.study.definition import Study
from rtm.study.schemes import conflict, distinct

MOST_DIFFERENCES_SHOWN = 4


def _as_swept(asked: Study, stored: Study) -> Study:
    """The asked study, with a single value made a list of one wherever the store sweeps that parameter."""
    params = asked.model.params
    lists = {
        name: [params[name]] for name in stored.dimensions.values() if name and isinstance(params.get(name), float)
    }
    xi = [asked.xi] if isinstance(stored.xi, list) and isinstance(asked.xi, float) else asked.xi
    return replace(asked, model=Model(asked.model, params=lists), xi=xi)


def union(stored: Study, asked: Study, store: Path) -> Study:
    """The study that holds the cells of both. Raises BadInput if the two cannot share a store."""
    asked = _as_swept(asked, stored)
    if not isinstance(asked.xi, list) and not stored.uses_xi:
        stored = replace(stored, xi=asked.xi)  # nothing stored has used it yet
    old, new = stored.meaning(), asked.meaning()
    if differences := [key for key in old | new if old.get(key) != new.get(key)]:

        def shown(value: object) -> str:
            return "not set" if value is None else excerpt(value)

        listing = "; ".join(
            f"{key} is {shown(old.get(key))} there, {shown(new.get(key))} here"
            for key in differences[:MOST_DIFFERENCES_SHOWN]
        )
        if len(differences) > MOST_DIFFERENCES_SHOWN:
            listing += "; ..."
        raise BadInput(
            f"{store} holds a different study ({listing}); choose another out=, or use the stored settings",
            causes=differences,
        )
    if clash := conflict(stored.stepped.values(), asked.stepped.values()):
        raise BadInput(
            f"{store} holds another scheme named '{clash[0]}' ({clash[1]}); give this one a new name, and it is "
            "added beside the other, on the same reference",
            causes=["schemes", "reference.scheme"],
        )
    params, asked_params = stored.model.params, asked.model.params
    lists = {name: params[name] + asked_params[name] for name in stored.dimensions.values() if name}
    return replace(
        stored,
        model=Model(stored.model, params=lists),
        rules=distinct([*stored.rules, *asked.rules]),
        n=tuple(sorted({*stored.n, *asked.n})),
        seeds=tuple(sorted({*stored.seeds, *asked.seeds})),
        paths=max(stored.paths, asked.paths),
        xi=sorted({*stored.xi, *asked.xi}) if isinstance(stored.xi, list) and isinstance(asked.xi, list) else stored.xi,
    )


def same_cells(a: Study, b: Study) -> bool:
    """Whether two studies ask for the same stored values, their audits apart."""
    return a.layout(block=1, audited=False) == b.layout(block=1, audited=False)
