"""Quantities whose means are known without rtm, for the tests of `rtm estimate`."""

from pathlib import Path
from typing import NamedTuple

import rtm


def sde(equations, state, T=1, **fields):
    return {"equations": [equations] if isinstance(equations, str) else equations, "state": state, "T": T, **fields}


class Known(NamedTuple):
    model: object
    quantity: str
    truth: float
    loose: float
    tight: float
    doubt: float = 0.0  # of the truth itself


STOCK = sde("dS = r*S dt + vol*S dW", {"S": 100}, params={"r": 0.05, "vol": 0.2})
BROWNIAN = sde("dX = dW", {"X": 0})
KNOWN = {
    "call": Known(STOCK, "exp(-r*T)*max(S - 100, 0)", 10.450584, 0.1, 0.004),
    "digital": Known(STOCK, "exp(-r*T)*where(S > 100, 100, 0)", 53.232482, 0.5, 0.03),
    "geometric": Known(STOCK, "exp(-r*T)*max(exp(integral(log(S))/T) - 100, 0)", 5.5468, 0.05, 0.004, 5e-5),
    "asian": Known(STOCK, "exp(-r*T)*max(integral(S)/T - 100, 0)", 5.763, 0.05, 0.004, 0.002),
    "lookback": Known(STOCK, "exp(-r*T)*(S - smallest(S))", 17.216802, 0.1, 0.008),
    "barrier": Known(STOCK, "exp(-r*T)*where(smallest(S) > 85, max(S - 100, 0), 0)", 9.949270, 0.2, 0.01),
    "exit": Known(sde("dX = dW", {"X": 0}, 8), "first(abs(X) > 1)", 1, 0.02, 0.003),
    "cubic": Known("ginzburg_landau", "X^2", 0.81114, 0.05, 0.004),
}
CALL = KNOWN["call"]


def estimate(model, quantity, tolerance, **settings):
    return rtm.estimate(model, quantity, tolerance, progress=False, **settings)


def covers(found, truth, doubt=0.0):
    """Whether each estimate's interval holds the truth."""
    return (found.estimates.low - doubt <= truth) & (truth <= found.estimates.high + doubt)


def assert_near(found, truth):
    """The truth is within twice the interval, which chance fails once in ten thousand; and nothing is warned of."""
    estimates = found.estimates
    assert (abs(estimates.value - truth) <= 2 * (estimates.high - estimates.value)).all(), estimates.value.tolist()
    assert (estimates.high - estimates.value <= estimates.tolerance * (1 + 1e-9)).all()
    assert not found.warnings


def sums(store):
    """The bytes of each chunk of a store's sums."""
    return {file.name: file.read_bytes() for file in Path(store, "sums").glob("c.*")}
