"""Where and on what noise one step of a scheme is tried."""

from typing import NamedTuple

import numpy as np

from rtm.model.equation import Equation
from rtm.model.pilot import pilot
from rtm.scheme.stepping import Draws

GOLDEN = (5**0.5 - 1) / 2
TAUS = (1 + np.array([-1, 1]) / 3**0.5) / 2  # Gauss's two points, exact for cubics in τ


class Sample(NamedTuple):
    """Polygons that stand for Brownian motion over a time of 1. Their odd moments vanish and their increments have
    the right covariance, exactly, so a mean over them is right to order h², with no sampling error."""

    pieces: np.ndarray  # (path, piece, noise)
    tau: np.ndarray

    def draws(self, equation: Equation) -> Draws:
        before = np.cumsum(self.pieces, axis=1) - self.pieces
        k, j = np.array(list(equation.commutators), int).reshape(-1, 2).T
        areas = (before[..., k] * self.pieces[..., j] - before[..., j] * self.pieces[..., k]).sum(axis=1) / 2
        return Draws(self.pieces.sum(axis=1), areas, self.tau)


def sample(noises: int, pieces: int, with_tau: bool) -> Sample:
    random, count = np.random.default_rng(0), noises + 2 if noises else 1
    dw = np.linalg.qr(random.standard_normal((count, noises)))[0] * count**0.5 if noises else np.empty((1, 0))
    bridge = random.standard_normal((count, pieces, noises)) / pieces**0.5
    paths = dw[:, None] / pieces + (bridge - bridge.mean(axis=1, keepdims=True))
    paths = np.concatenate([paths, paths[:, ::-1]]) if pieces > 1 else paths  # backwards, the areas change sign
    paths, taus = np.concatenate([paths, -paths]), TAUS if with_tau else TAUS[:1]
    return Sample(np.tile(paths, (len(taus), 1, 1)), np.repeat(taus, len(paths)))


def visited(equation: Equation, params: tuple[float, ...], count: int) -> np.ndarray:
    """Rows of (t, x) along the pilot's paths, moved a little, so that none is at a switch of the equation."""
    paths, shares = pilot(equation, params), (np.arange(count) + GOLDEN) / (count + GOLDEN)
    x = paths.x[np.minimum(np.searchsorted(paths.t, shares * equation.horizon), len(paths.t) - 1)]
    nudges = 1e-6 * np.where(x == 0, paths.scale, np.minimum(np.abs(x), paths.scale))
    return np.column_stack([shares * equation.horizon, x + nudges * (1 + np.arange(x.shape[1]) * GOLDEN % 1)])
