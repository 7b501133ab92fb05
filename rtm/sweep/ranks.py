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
ADVICE = "add cluster=mpi, so that the ranks share the study, or start the command once"


class RankZeroFailure(Failure):
    """Raised on the other ranks when rank 0 has failed. Rank 0 says why itself."""


class RankZeroBadInput(BadInput):
    """Raised on the other ranks when rank 0 has found bad input. Rank 0 says what is wrong itself."""


def once(
    requests: Sequence[Mapping[str, Any]], folder: Path, lead: Callable[[Rendezvous | None], str], shown: bool = False
) -> str | None:
    """Call `lead`, and return its result.

    Under cluster=mpi only rank 0 calls it. The other ranks work for rank 0 and return the same result, or return None
    at once if the study is only to be `shown`.
    """
    if (started := launch()) is None:
        return lead(None)
    try:
        found = [kind_and_folder(request, folder) for request in requests]
    except BadInput as error:
        if started.rank and requests[0].get("cluster") == "mpi":
            raise RankZeroBadInput(str(error)) from None
        raise
    place = next((place for kind, place in found if kind == "mpi"), None)
    if place is None:
        # Each rank may well have a study of its own, so only a shared store is an error.
        is_first_of_several = started.size > 1 and started.rank == 0
        if is_first_of_several and found[0][0] not in ("local", "existing"):
            log.warning("this was started on %d ranks, and each runs on its own; %s", started.size, ADVICE)
        try:
            return lead(None)
        except InUse as error:
            if started.size == 1:
                raise
            raise BadInput(f"{error.problem}, and this is one of {started.size} ranks; {ADVICE}") from None
    if shown:
        return None if started.rank else lead(None)
    rendezvous = rendezvous_for(place, started)
    if not started.rank:
        with leading(rendezvous, started) as outcome:
            outcome["result"] = lead(rendezvous)
    else:
        with interrupts.interruptible(), interrupts.in_thread(lambda: follow(rendezvous, started)) as following:
            outcome = following.result()
        if "error" in outcome:
            raise (RankZeroBadInput if outcome["bad_input"] else RankZeroFailure)(f"on rank 0: {outcome['error']}")
    return outcome["result"]
