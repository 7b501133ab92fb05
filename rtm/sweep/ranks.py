"""A command that srun or mpirun may have started several times."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rtm.cluster.allocation import follow, leading, rendezvous_for
from rtm.cluster.ranks import launch
from rtm.cluster.rendezvous import Rendezvous
from rtm.faults import BadInput, Failure
from rtm.store.lock import InUse
from rtm.study.settings import kind_and_folder
from rtm.sweep import interrupts

log = logging.getLogger("rtm")
MEND = "add cluster=mpi, so that the ranks share the study, or start the command once"


class LeadersFault(Failure):
    """On another rank: rank 0 has failed, and says why itself."""


class LeadersBadInput(BadInput):
    """Likewise."""


def once(
    requests: Sequence[Mapping[str, Any]], folder: Path, lead: Callable[[Rendezvous | None], str], shown: bool = False
) -> str | None:
    """Call `lead`. Under cluster=mpi only rank 0 does, and the others work for it and return what it returned;
    or None, if the study is only to be `shown`."""
    if (started := launch()) is None:
        return lead(None)
    try:
        found = [kind_and_folder(request, folder) for request in requests]
    except BadInput as error:
        if started.rank and requests[0].get("cluster") == "mpi":
            raise LeadersBadInput(str(error)) from None
        raise
    if (place := next((place for kind, place in found if kind == "mpi"), None)) is None:
        # Each rank may well have a study of its own, so only a shared store is an error.
        if started.size > 1 and not started.rank and found[0][0] not in ("local", "existing"):
            log.warning("this was started on %d ranks, and each runs on its own; %s", started.size, MEND)
        try:
            return lead(None)
        except InUse as error:
            if started.size == 1:
                raise
            raise BadInput(
                f"{str(error).partition('; wait')[0]}, and this is one of {started.size} ranks; {MEND}"
            ) from None
    if shown:
        return None if started.rank else lead(None)
    rendezvous = rendezvous_for(place, started)
    if not started.rank:
        with leading(rendezvous, started) as outcome:
            outcome["result"] = lead(rendezvous)
    else:
        with interrupts.interruptible(), interrupts.meanwhile(lambda: follow(rendezvous, started)) as following:
            outcome = following.result()
        if "error" in outcome:
            raise (LeadersBadInput if outcome["bad_input"] else LeadersFault)(f"on rank 0: {outcome['error']}")
    return outcome["result"]
