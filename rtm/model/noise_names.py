"""What the name of a noise says: whether it is Brownian, and which other names are spellings of it.

Every noise is simulated as a Brownian motion, whatever it is called. Typed equations are therefore refused where a name
says otherwise. Under `diffusion` a name is only a label, and stores hold models in that form, so there it gets a note.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable

NO_JUMPS = "every noise is a Brownian motion, and rtm has no jumps"
NO_FRACTIONAL_NOISE = "every noise is a Brownian motion, and rtm has no fractional noise"
BROWNIAN_LETTERS = "WwBbZz"

# A name is matched without its accents, so that the compensated measure Ñ is among these.
_JUMP_PROCESS = re.compile(
    r"[NJL](\d*|_\w+|_?(tilde|bar|hat|alpha|α)\d*)|[nj]|(tilde|bar|hat)_?N\d*"
    r"|(?i:d_?[NJLPQ]_?(t|\d*)|.*(jump|poisson|levy|hawkes|(?<!un)stable).*)"
)
_FRACTIONAL = re.compile(r".*(fbm|fgn|fractional|hurst).*", re.IGNORECASE)
_WITH_HURST_INDEX = re.compile(rf"[{BROWNIAN_LETTERS}]\d*_?(?P<index>H\d*)(_?\d+)?")
_OFTEN_A_JUMP_PROCESS = re.compile(r"([PQ]|Pi|Π)\d*|q")
_BROWNIAN_LETTER = re.compile(rf"(?P<letter>[{BROWNIAN_LETTERS}])_?(?P<label>.*)")


def plain_spelling(name: str) -> str:
    """The name without what only typesetting adds: W_1, W1, W_1t, Wt_1 and W₁ are all W1, and W_t is W."""
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"^([^\W\d_])_?t(?=_|\d|$)", r"\1", name)
    name = re.sub(r"(?<=\d)t$|_t$", "", name)
    if brownian := _BROWNIAN_LETTER.fullmatch(name):
        return brownian["letter"] + brownian["label"]
    return re.sub(r"^([^\W\d_]+)_(?=\d+$)", r"\1", name)


def _unaccented(name: str) -> str:
    letters = unicodedata.normalize("NFD", plain_spelling(name))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def why_not_brownian(name: str, constants: Collection[str]) -> str | None:
    """What else the name says that the noise is, or None. `constants` are the model's params and definitions."""
    plain = _unaccented(name)
    if _JUMP_PROCESS.fullmatch(plain):
        return f"looks like a jump process, and {NO_JUMPS}"
    indexed = _WITH_HURST_INDEX.fullmatch(plain)
    if _FRACTIONAL.fullmatch(name) or (indexed and indexed["index"] in constants):
        return f"looks like a fractional Brownian motion, and {NO_FRACTIONAL_NOISE}"
    return None


def notes_on_noises(noises: Iterable[str], constants: Collection[str], states: Collection[str]) -> list[str]:
    """A sentence for each noise whose name suggests something other than what is simulated."""
    found = []
    first_spelling: dict[str, str] = {}
    for name in noises:
        indexed = _WITH_HURST_INDEX.fullmatch(plain_spelling(name))
        if reason := why_not_brownian(name, constants):
            found.append(f"the noise {name} {reason}")
        elif indexed and indexed["index"] not in states:
            found.append(f"the noise {name} has no Hurst index: {NO_FRACTIONAL_NOISE}")
        elif _OFTEN_A_JUMP_PROCESS.fullmatch(plain_spelling(name)) and name[1:].lstrip("_") not in states:
            found.append(f"the noise {name} is not a jump process: {NO_JUMPS}")
        if (first := first_spelling.setdefault(plain_spelling(name), name)) != name:
            found.append(f"{first} and {name} are two independent noises; if they are one, spell them alike")
    return found
