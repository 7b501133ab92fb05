"""The shipped schemes' names as a paper would print them."""

import zlib

from rtm.expression.text import GREEK, number_text
from rtm.scheme.rule import Rule

# A scheme's place here sets its colour and marker in every figure, so a new one goes at the end. Those that are often
# compared stand within twelve places of each other.
TITLES = {
    "randomized_tamed_milstein": "Randomized tamed Milstein",
    "tamed_milstein": "Tamed Milstein",
    "randomized_clipped_milstein": "Randomized clipped Milstein",
    "randomized_implicit_milstein": "Randomized implicit Milstein",
    "clipped_milstein": "Clipped Milstein",
    "euler": "Euler–Maruyama",
    "milstein": "Milstein",
    "randomized_clipped_euler": "Randomized clipped Euler",
    "tamed_euler": "Tamed Euler",
    "kruse_wu_milstein": "Kruse–Wu Milstein",
    "integral_milstein": "Drift-integral Milstein",
    "implicit_euler": "Implicit Euler",
    "implicit_milstein": "Implicit Milstein",
    "clipped_euler": "Clipped Euler",
    "hjk_euler": "Hutzenthaler–Jentzen–Kloeden Euler",
    "wang_gan_milstein": "Wang–Gan Milstein",
    "sabanis_euler": "Sabanis Euler",
    "kumar_sabanis_milstein": "Kumar–Sabanis Milstein",
    "randomized_kumar_sabanis_milstein": "Randomized Kumar–Sabanis Milstein",
    "balanced_euler": "Balanced Euler",
    "projected_euler": "Projected Euler",
    "projected_milstein": "Projected Milstein",
    "split_step_euler": "Split-step Euler",
    "split_step_milstein": "Split-step Milstein",
    "randomized_implicit_euler": "Randomized implicit Euler",
    "integral_euler": "Drift-integral Euler",
    "sra1": "SRA1",
    "shark": "ShARK",
    "sriw1": "SRIW1",
    "randomized_euler": "Randomized Euler",
    "randomized_milstein": "Randomized Milstein",
    "randomized_tamed_euler": "Randomized tamed Euler",
    "implicit_midpoint_milstein": "Implicit midpoint Milstein",
    "implicit_midpoint_euler": "Implicit midpoint Euler",
    "randomized_implicit_midpoint_milstein": "Randomized implicit midpoint Milstein",
    "randomized_implicit_midpoint_euler": "Randomized implicit midpoint Euler",
    "heun": "Stratonovich Heun",
    "midpoint": "Stratonovich midpoint",
    "baoab": "BAOAB",
    "leimkuhler_matthews": "Leimkuhler–Matthews",
    "bdf2": "BDF2–Maruyama",
    "cir_square_root": "Drift-implicit square-root Euler",
    "cir_ninomiya_victoir": "Ninomiya–Victoir",
}
RESERVED_PLACES = 48  # the first places are kept for TITLES, with room for more
_LETTERS = {name: letter for letter, name in GREEK.items()}


def assignments(values: dict[str, float]) -> str:
    """Parameter values as a paper would print them: "α = 0.5, c = 2"."""
    return ", ".join(f"{symbol(name)} = {number_text(value)}" for name, value in values.items())


def symbol(name: str) -> str:
    """The Greek letter that a name spells, or else the name."""
    return _LETTERS.get(name, name)


def title(rule: Rule) -> str:
    """A scheme's title, with the values of its swept parameters. A user's scheme keeps its name."""
    name = TITLES[rule.name] if rule.is_shipped else rule.name
    return f"{name} ({assignments(rule.swept)})" if rule.swept else name


def place(rule: Rule, places: int) -> int:
    """Which of `places` styles a scheme has in figures. The answer depends on nothing but the scheme's label."""
    if rule.is_shipped and not rule.swept:
        return list(TITLES).index(rule.name)
    return places - 1 - zlib.crc32(rule.label.encode()) % (places - RESERVED_PLACES)
