"""The sixteen: a scheme composed in the notation from three choices, which its name spells."""

from itertools import product
from typing import Any, NamedTuple

_DRIFT_STAGES = {  # the stages that give mu, the drift as the scheme uses it
    "": {"mu": "drift({s}, x)"},
    "tamed": {"mu": "remainder({s}, x) + superlinear({s}, x)/(1 + norm(involved(x))^(2*xi)/n)"},
    "clipped": {"f": "drift({s}, x)", "mu": "f*min(1, (1 + norm(x))/(sqrt(h)*norm(f)))"},
    "implicit": {"z": "x + {noise}", "y": "z + h*drift({s}, y)", "mu": "(y - z)/h"},
}
_TAMING_DESCRIPTIONS = {
    "": "",
    "tamed": ", with the drift tamed by the size of the state",
    "clipped": ", with the drift clipped to a reach that grows with the state",
    "implicit": ", implicit in the drift",
}


class Choices(NamedTuple):
    """The three choices that make one of the sixteen schemes."""

    randomized: bool
    taming: str  # "", "tamed", "clipped" or "implicit"
    milstein: bool

    @property
    def name(self) -> str:
        words = "randomized" if self.randomized else "", self.taming, "milstein" if self.milstein else "euler"
        return "_".join(filter(None, words))

    def fields(self) -> dict[str, Any]:
        """The scheme's fields, as a file would give them."""
        implicit = self.taming == "implicit"
        description = ("Milstein" if self.milstein else "Euler") + _TAMING_DESCRIPTIONS[self.taming]
        if self.randomized:
            s = "t + tau*h"
            description += "; the drift is taken at a random time in each step"
        else:
            s = "t + h" if implicit else "t"
        noise = "noise(t, x) + milstein(t, x)" if self.milstein else "noise(t, x)"
        return {
            "name": self.name,
            "description": description,
            "stages": {name: text.format(s=s, noise=noise) for name, text in _DRIFT_STAGES[self.taming].items()},
            "next": "y" if implicit else f"x + h*mu + {noise}",
            "inside": f"x + dt*mu + {noise}",
            "theory": self._theory(),
        }

    def _theory(self) -> dict[str, str]:
        rate, as_euler = ("min(beta + 1/2, 1)", "1/2") if self.randomized else ("beta", "min(beta, 1/2)")
        proved = self.randomized and self.milstein and self.taming in ("tamed", "clipped")
        return {
            "source": "the theorem of Biswas" if proved else "classical results, and the theorem of Biswas",
            "covers": "superlinear drift" if self.taming else "linear growth",
            "like": "milstein" if self.milstein else "euler",
            **({"rate": rate} if self.milstein else {"rate": as_euler, "additive": rate}),
            **({"growth": "xi"} if self.taming == "tamed" else {}),
        }


FAMILY = {choices.name: choices for choices in map(Choices._make, product((False, True), _DRIFT_STAGES, (False, True)))}


def side_by_side() -> list[tuple[str, str]]:
    """The names of the sixteen in pairs: each that is not randomized, with its randomized form."""
    return [(name, each._replace(randomized=True).name) for name, each in FAMILY.items() if not each.randomized]
