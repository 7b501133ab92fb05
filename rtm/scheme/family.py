"""A scheme is three independent choices, and its name spells them."""

from dataclasses import dataclass, replace
from itertools import product

from rtm.faults import BadInput, excerpt, nearest


@dataclass(frozen=True)
class Scheme:
    randomized: bool
    taming: str  # "", "tamed", "clipped" or "implicit"
    milstein: bool

    @property
    def name(self) -> str:
        words = "randomized" * self.randomized, self.taming, "milstein" if self.milstein else "euler"
        return "_".join(filter(None, words))

    @property
    def depends_on_units(self) -> bool:
        """Both tamings compare the state or the drift with 1."""
        return self.taming in ("tamed", "clipped")

    def with_taming(self, taming: str) -> "Scheme":
        return replace(self, taming=taming)

    @property
    def untamed(self) -> "Scheme":
        return self.with_taming("") if self.depends_on_units else self


_CHOICES = product((False, True), ("", "tamed", "clipped", "implicit"), (False, True))
SCHEMES = {scheme.name: scheme for scheme in (Scheme(*choices) for choices in _CHOICES)}


def scheme_named(name: object, where: str, also: tuple[str, ...] = ()) -> Scheme:
    if not isinstance(name, str) or name not in SCHEMES:
        raise BadInput(f"{where}: unknown scheme '{excerpt(name)}'; {nearest(str(name), [*SCHEMES, *also])}")
    return SCHEMES[name]
