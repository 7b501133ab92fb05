"""What is allowed in a model, and yet may not be what its author meant."""

import re

from rtm.expression.parser import tokens
from rtm.model.definition import Model
from rtm.model.reading import expression_texts

_JUMPY = re.compile(r"d_?[NJLPQ]_?(t|\d*)|[NJ]|.*(jump|poisson|l[eé]vy).*", re.IGNORECASE)
BROWNIAN = "every noise is a Brownian motion, and rtm has no jumps"


def _unused(model: Model) -> list[str]:
    fields = model.to_dict()
    definitions = fields.pop("define", {})
    texts, used = expression_texts(fields), set[str]()
    while texts:
        new = set(tokens(texts.pop())) - used
        used |= new
        texts += [definitions[name] for name in new if name in definitions]
    return [name for name in fields["params"] if name not in used]


def notes(model: Model) -> list[str]:
    found = []
    if unused := _unused(model):
        listed = ", ".join(unused[:8]) + ", ..." * (len(unused) > 8)
        subject = f"the parameter {listed} is" if len(unused) == 1 else f"the parameters {listed} are"
        found.append(f"{subject} unused: nothing in the equation depends on {'it' if len(unused) == 1 else 'them'}")
    if jumpy := [noise for noise in model.noises if _JUMPY.fullmatch(noise)]:
        found.append(f"{jumpy[0]} is not a jump process: {BROWNIAN}")
    elif unused and len(model.noises) > 1:
        found[0] += f". If it is an intensity or a correlation: {BROWNIAN}; noises are independent"
    return found
