"""Steps as people give them, by number or by size, and a reference whose grid holds them all."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from sympy import divisors

from rtm.expression.parser import constant
from rtm.expression.text import as_typed
from rtm.expression.values import listed, whole, wholes
from rtm.faults import BadInput, about, excerpt

MOST_STEPS = 2**30  # that the noise's counter can hold
USUAL_REFERENCE = 2**18
MARGIN = 16  # a reference that rtm chooses has at least this many times the steps of the finest level
COSTLIEST = 2**24  # the most steps that rtm chooses only to have a common multiple
NEAR_ENOUGH = 0.7  # a common multiple is doubled until it has this fraction of the steps that were aimed at
HORIZON_SLACK = 1e-9  # relative rounding by which a step's size may exceed T
COUNT_SLACK = 1e-12  # relative rounding by which T/h may miss a whole number
FEWEST_ROUNDED_DIGITS = 3  # significant digits that a size needs, to be taken as rounded
BY_SIZE = "h="  # marks a step's size among the counts, until T is known


class NeedsOtherReference(BadInput):
    """A count does not divide the reference's steps, and the message ends by offering a reference that suits it."""


def by_size(value: Any) -> Any:
    """The value of `h` as a value of `n`, with each size marked by BY_SIZE. An empty value stays as it is."""
    if isinstance(value, list):
        return [f"{BY_SIZE}{item}" for item in value]
    return f"{BY_SIZE}{value}" if value else value


def _count(size: str, horizon: float, key: str) -> int:
    """The number of steps of this size in the horizon. Raises BadInput if that is not whole.

    A decimal of three digits or more may be rounded, if only one count rounds to it.
    """
    h = constant(size, key)
    if not horizon / MOST_STEPS <= h <= horizon * (1 + HORIZON_SLACK):
        raise BadInput(f"{key}: {excerpt(size)} is out of range; give a size from T/2^30 to T = {horizon:g}")
    ratio = horizon / h
    count = round(ratio)
    if abs(ratio - count) <= COUNT_SLACK * count:
        return count
    if typed := re.fullmatch(r"([0-9]*)\.?([0-9]*)(?:e([-+]?[0-9]+))?", as_typed(size).lower()):
        units, decimals, exponent = typed.groups()
        half_last_place = Fraction(10) ** (int(exponent or 0) - len(decimals)) / 2
        fitting = [n for n in (count - 1, count, count + 1) if n and abs(horizon / n - h) <= half_last_place]
        digits = len((units + decimals).lstrip("0"))
        if digits >= FEWEST_ROUNDED_DIGITS and fitting == [count]:
            return count
    near = " or ".join(f"{horizon:.15g}/{n}" for n in (math.floor(ratio), math.ceil(ratio)))
    raise BadInput(f"{key}={excerpt(size)} does not divide T = {horizon:g}; use a size that does, such as {near}")


def _is_size(item: Any) -> bool:
    return isinstance(item, str) and item.startswith(BY_SIZE)


def levels(value: Any, horizon: float) -> tuple[int, ...]:
    """The numbers of steps that `n` or `h` asks for. A range of sizes halves, and may be written from either end."""
    with about("n"):
        items = [_as_counts(item, horizon) if _is_size(item) else item for item in listed(value, "n")]
        return wholes(items, "n", 1, MOST_STEPS, doubling=True)


def _as_counts(item: str, horizon: float) -> str:
    """The range of counts that a size, or a range of sizes, stands for."""
    with about("h"):
        ends = sorted(_count(end, horizon, "h") for end in item.removeprefix(BY_SIZE).split("..", 1))
        if ends[-1] % ends[0] or (ends[-1] // ends[0]).bit_count() != 1:
            raise BadInput(f"{item}: halving never leads from one end to the other; give a list in [brackets]")
    return f"{ends[0]}..{ends[-1]}"


def reference_steps(value: Any, horizon: float) -> int:
    """The number of steps that `reference.n` or `reference.h` asks for."""
    if _is_size(value):
        with about("reference.h"):
            return _count(value.removeprefix(BY_SIZE), horizon, "reference.h")
    if isinstance(value, list) and any(map(_is_size, value)):
        raise BadInput("reference.h: expected one size, not a list; give one", "reference.h")
    with about("reference.n"):
        return whole(value, "reference.n", 1, MOST_STEPS)


def common_multiple(counts: Sequence[int], finest: int, near: int) -> int | None:
    """A multiple of all the counts that is well beyond the finest level, and not far below `near`.

    Returns None if their least common multiple exceeds MOST_STEPS.
    """
    steps = math.lcm(*counts)
    while steps < max(NEAR_ENOUGH * near, MARGIN * finest) and 2 * steps <= MOST_STEPS:
        steps *= 2
    return steps if steps <= MOST_STEPS else None


def suitable_reference(n: Sequence[int], times: Sequence[int]) -> int:
    """The reference's steps for a study that does not give them: the usual number, if there is no better."""
    counts = [*n, *times]
    finest = max(n, default=1)
    if any(USUAL_REFERENCE % count for count in counts):
        steps = common_multiple(counts, finest, USUAL_REFERENCE)
        if steps and steps <= max(COSTLIEST, 2 * MARGIN * finest):
            return steps
    return USUAL_REFERENCE


def check_divisors(settings: Any, n: Sequence[int], times: Sequence[int], steps: int, horizon: float) -> None:
    """Raise BadInput unless every level, and `times`, divides the reference's steps.

    The message offers other levels or another reference, and either suits every level at once.
    """
    in_sizes = any(map(_is_size, listed(settings["n"] or 1, "n")))
    given = settings["reference"]["n"]
    reference = f"reference.n={steps}"

    def shown(count: int, as_size: bool) -> str:
        if not as_size:
            return str(count)
        short = f"{horizon / count:.6g}"
        return short if float(short) == horizon / count else f"{horizon:.15g}/{count}"

    for key, counts, as_size in ("h" if in_sizes else "n", n, in_sizes), ("times", times, False):
        if wrong := [count for count in counts if steps % count]:
            choices = divisors(steps)
            if counts is n and steps > 1:
                choices = choices[:-1]  # a level cannot be the reference itself
            near = sorted({min(choices, key=lambda d: abs(math.log(d / count))) for count in counts})
            listing = ",".join(shown(count, as_size) for count in near)
            mend = (
                f"use a divisor such as {key}={listing}"
                if len(near) == 1
                else f"use divisors such as {key}=[{listing}]"
            )
            if multiple := common_multiple([*n, *times], max(n, default=1), steps):
                own = f"h={shown(multiple, True)}" if _is_size(given) else f"n={multiple}"
                mend += f", or a reference that suits them all, such as reference.{own}"
            problem = f"does not divide {reference}"
            if as_size or _is_size(given):
                typed = f"reference.{given}" if _is_size(given) else reference
                problem = f"does not fit the grid of {typed}"
            kind = NeedsOtherReference if multiple else BadInput
            raise kind(f"{key}={shown(wrong[0], as_size)} {problem}; {mend}", key)
