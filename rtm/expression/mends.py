"""What to advise for a sign or a name that an expression cannot hold."""

_FOR_SIGNS = {
    "%": "write mod(x, m)",
    "=": "compare with ==",
    "[": "only a state with an 'index' takes a subscript",
    "·": "write a decimal with a point (0.5), and a product of numbers with *",
    "∘": "it belongs before a noise's differential, in 'equations'; or write *, and set calculus: stratonovich",
}
_UNKNOWN_SIGN = "rtm does not know this sign, so write what it means with the usual operators and functions"
EXPECTATIONS = "E", "𝔼", "𝐄", "mean", "Var", "var", "Law", "law"
COMPLEX = "rtm has no complex numbers, so make the real and the imaginary part two states"
FOR_NAMES = {
    "e": "write exp(1), or declare it",
    "i": f"declare it, or add an 'index'. If it is the imaginary unit: {COMPLEX}",
    "dt": "leave it out, and give the coefficient alone",
    "dw": "leave it out, and give the coefficient alone, under diffusion",
}
_FOR_OPENINGS = {"√": "write sqrt(...)", "[": "group with round brackets", "{": "group with round brackets"}


def for_operator(sign: str) -> str:
    """What to do about a sign that stands where an operator should."""
    return _FOR_SIGNS.get(sign, "remove it" if sign.isascii() else _UNKNOWN_SIGN)


def for_value(sign: str) -> str:
    """What to do about a sign that stands where a value should."""
    return _FOR_OPENINGS.get(sign, "remove it" if sign.isascii() else _UNKNOWN_SIGN)
