"""The shipped schemes that know their model or their past, in plain NumPy, each with an equation that suits it."""

import numpy as np
from equations import ADDITIVE, TANGLE
from oracle import Sde, fixed_point
from scipy.optimize import brentq

import rtm

MASS, GAMMA = 2.0, 0.7
PENDULUM = (  # with a mass, a force that depends on time, and a noise that depends on the position
    rtm.Model(
        params={"gamma": GAMMA, "m": MASS},
        state={"p": 1, "q": 0.3},
        define={"force": "cos(2*t) - sin(q)"},
        equations=["dq = p/m dt", "dp = (force - gamma*p) dt + (1 + q^2/4) dW"],
    ),
    Sde(
        [1, 0.3],
        lambda t, x: [np.cos(2 * t) - np.sin(x[1]) - GAMMA * x[0], x[0] / MASS],
        lambda t, x: [[1 + x[1] ** 2 / 4], [0]],
        0,
    ),
)
KAPPA, THETA, SIGMA = 1.5, 0.09, 0.6
SQUARE_ROOT = (
    rtm.Model("cir", params={"kappa": KAPPA, "theta": THETA, "sigma": SIGMA}),
    Sde([0.06], lambda t, x: KAPPA * (THETA - x), lambda t, x: [SIGMA * np.sqrt(x)], 0),
)


def baoab(w, x):
    p, q = x
    spread = np.sqrt((1 - np.exp(-2 * GAMMA * w.h)) / (2 * GAMMA)) * (1 + q**2 / 4)
    p += w.h / 2 * (np.cos(2 * w.t) - np.sin(q))
    q += w.h / 2 * p / MASS
    p = np.exp(-GAMMA * w.h) * p + spread * w.dw[0] / np.sqrt(w.h)
    q += w.h / 2 * p / MASS
    return np.array([p + w.h / 2 * (np.cos(2 * (w.t + w.h)) - np.sin(q)), q])


def leimkuhler_matthews(w, x):
    return x + w.h * w.drift(w.t, x) + (w.noise(w.t, x) + w.previous(lambda w, x: w.noise(w.t, x), x)) / 2


def bdf2(w, x):
    if w.before is None:
        return fixed_point(lambda y: x + w.h * w.drift(w.t + w.h, y) + w.noise(w.t, x), x)
    earlier, old = w.before
    known = (4 * x - old) / 3 + w.noise(w.t, x) - earlier.noise(earlier.t, old) / 3
    return fixed_point(lambda y: known + 2 / 3 * w.h * w.drift(w.t + w.h, y), x)


def bdf2_inside(whole, part, x):
    return x + part.h / whole.h * (bdf2(whole, x) - x - whole.noise(whole.t, x)) + part.noise(part.t, x)


def square_root(w, x):
    """The positive root of implicit Euler for the square root of the state."""

    def residual(y):
        drift = (KAPPA * THETA / 2 - SIGMA**2 / 8) / y - KAPPA * y / 2
        return y - np.sqrt(x[0]) - w.h * drift - SIGMA / 2 * w.dw[0]

    return np.array([brentq(residual, 1e-12, 10, xtol=1e-16) ** 2])


def ninomiya_victoir(w, x):
    def flow(y):
        rest = THETA - SIGMA**2 / (4 * KAPPA)
        return rest + (y - rest) * np.exp(-KAPPA * w.h / 2)

    return flow((np.sqrt(flow(x)) + SIGMA / 2 * w.dw[0]) ** 2)


KNOWING = {  # name -> the equation, its step, and its formula inside a step
    "baoab": (PENDULUM, baoab, None),
    "leimkuhler_matthews": (ADDITIVE, leimkuhler_matthews, None),
    "bdf2": (TANGLE, bdf2, bdf2_inside),
    "cir_square_root": (SQUARE_ROOT, square_root, None),
    "cir_ninomiya_victoir": (SQUARE_ROOT, ninomiya_victoir, None),
}
