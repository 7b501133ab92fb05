"""The noise of docs/noise.md and the schemes of the manual, in plain NumPy. It shares no code with rtm."""

from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import fixed_quad
from scipy.optimize import root
from scipy.special import polygamma

LOW = np.uint64(0xFFFFFFFF)


def philox(counter, key):
    a, b, c, d = (np.asarray(word, np.uint64) for word in np.broadcast_arrays(*counter))
    k0, k1 = np.uint64(key & 0xFFFFFFFF), np.uint64(key >> 32)
    for _ in range(10):
        p, q = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a, b, c, d = (q >> 32) ^ b ^ k0, q & LOW, (p >> 32) ^ d ^ k1, p & LOW
        k0, k1 = (k0 + np.uint64(0x9E3779B9)) & LOW, (k1 + np.uint64(0xBB67AE85)) & LOW
    return (a << 32) | b, (c << 32) | d


def uniforms(seed, path, index, level, stream, component=0):
    return [((x >> 12) + 0.5) / 2**52 for x in philox((path, index, level, (stream << 24) + component), seed)]


def normals(seed, path, index, level, stream, component):
    x, y = philox((path, index, level, (stream << 24) + component), seed)
    radius = np.sqrt(-2 * np.log(((x >> 12) + 0.5) / 2**52)) * np.where(y & 2, -1, 1)
    angle = ((y >> 12) / 2**52 - 0.5) * np.pi / 2
    return radius * np.where(y & 1, np.sin(angle), np.cos(angle)), radius * np.where(
        y & 1, np.cos(angle), np.sin(angle)
    )


def taus(seed, paths, n):
    j = np.arange(n)
    return np.where(j % 2, *uniforms(seed, np.arange(paths)[:, None], j // 2, n, 1)[::-1])


def increments(seed, paths, n, m, horizon):
    """(path, step, noise), without the rounding to a fixed grid."""

    def z(level, count):
        i = np.arange(count)[:, None]
        return np.where(i % 2, *normals(seed, np.arange(paths)[:, None, None], i // 2, level, 0, np.arange(m))[::-1])

    count, level = n // (n & -n), 0
    dw = np.sqrt(horizon / count) * z(0, count)
    while count < n:
        level += 1
        first = dw / 2 + np.sqrt(horizon / count) / 2 * z(level, count)
        count *= 2
        dw = np.stack([first, dw - first], axis=2).reshape(paths, count, m)
    return dw


def iterated(seed, dw, h):
    """I[path, step, k, l] by Mrongowius and Rößler."""
    paths, n, m = dw.shape
    path, step, k = np.arange(paths)[:, None, None], np.arange(n)[:, None], np.arange(m)
    q, u = int(np.ceil(np.sqrt(m / (12 * np.pi**2 * h)))), dw / np.sqrt(h)
    g = normals(seed, path, step, 0, 2, k)[0]
    upper = np.triu(normals(seed, path[..., None], step[..., None], k, 3, k[:, None])[0], 1)
    s = np.sqrt(2 * polygamma(1, q + 1)) * (u[..., :, None] * g[..., None, :] + upper)
    for r in range(1, q + 1):
        a, b = normals(seed, path, step, r, 2, k)
        s += a[..., :, None] * (b - np.sqrt(2) * u)[..., None, :] / r
    return (dw[..., :, None] * dw[..., None, :] - h * np.eye(m)) / 2 + h * (s - s.swapaxes(-1, -2)) / (2 * np.pi)


def space_time(seed, paths, n, m, h, paired=()):
    """H[path, step, noise] on the finest grid."""
    path, step, k = np.arange(paths)[:, None, None], np.arange(n)[:, None], np.arange(m)
    alone = np.sqrt(h / 12) * np.where(step % 2, *normals(seed, path, step // 2, 0, 6, k)[::-1])
    q = int(np.ceil(np.sqrt(m / (12 * np.pi**2 * h))))
    series = np.sqrt(2 * polygamma(1, q + 1)) * normals(seed, path, step, 0, 2, k)[0]
    series += np.sqrt(2) * sum(normals(seed, path, step, r, 2, k)[0] / r for r in range(1, q + 1))
    return np.where(np.isin(k, paired), -np.sqrt(h) * series / (2 * np.pi), alone)


def within_normals(seed, paths, n, m):
    return normals(seed, np.arange(paths)[:, None, None], np.arange(n)[:, None], n, 7, np.arange(m))[0]


def within(dw, areas, h, place, z):
    """w from the start of these steps of the finest grid, of length h, to `place` of them on."""
    i, theta = int(place), place % 1
    bulge = theta * (1 - theta)
    return dw[:i].sum(axis=0) + theta * dw[i] + 6 * bulge * areas[i] + np.sqrt(h * bulge * (1 - 3 * bulge)) * z


def composed(dw, areas):
    """H of several equal steps together, from its definition: the mean of w, less that of the chord."""
    return (np.cumsum(dw, axis=0) - dw / 2 + areas).mean(axis=0) - dw.sum(axis=0) / 2


def takagi(t, beta):
    return sum(2.0 ** (-k * beta) * (1 - 4 * np.abs(2.0**k * t - np.rint(2.0**k * t))) for k in range(48))


def weierstrass(t, beta):
    return sum(2.0 ** (-k * beta) * np.cos(2 * np.pi * (2.0**k * t % 1)) for k in range(48))


@dataclass
class Sde:
    """Functions of t and one state vector. They must take complex states: derivatives are by the complex step."""

    start: list
    drift: object
    diffusion: object  # -> (d, m)
    xi: float
    superlinear: object = None
    tamed_by: list = field(default_factory=list)
    horizon: float = 1.0
    paired: tuple = ()  # the noises that fail to commute with some other


def _slope(f, x, direction):
    return np.imag(np.array(f(x + 1e-30j * direction))) / 1e-30


def _drift(sde, scheme, s, x, n, known):
    h, mu = sde.horizon / n, np.array(sde.drift(s, x), float)
    if "tamed" in scheme:
        part = np.array(sde.superlinear(x)) if sde.superlinear else mu
        return mu - part + part / (1 + np.linalg.norm(x[sde.tamed_by] if sde.superlinear else x) ** (2 * sde.xi) / n)
    if "clipped" in scheme:
        return mu * min(1, (1 + np.linalg.norm(x)) / (np.sqrt(h) * np.linalg.norm(mu))) if mu.any() else mu
    if "implicit" in scheme:
        y = known
        for _ in range(12):
            slopes = np.array([_slope(lambda z: sde.drift(s, z), y, e) for e in np.eye(len(x))]).T
            y = y - np.linalg.solve(np.eye(len(x)) - h * slopes, y - known - h * np.array(sde.drift(s, y)))
        return np.array(sde.drift(s, y))
    return mu


def solve(sde, scheme, n, dw, integrals, tau):
    """One path in the continuous form, at every point of the fine grid on which dw and integrals are given."""
    h, ratio, x = sde.horizon / n, len(dw) // n, np.array(sde.start, float)
    path = [x]
    for j in range(n):
        t = j * h
        s = t + tau[j] * h if "randomized" in scheme else t + h * ("implicit" in scheme)
        rho = np.array(sde.diffusion(t, x), float)
        slopes = np.array([_slope(lambda z, t=t: sde.diffusion(t, z), x, column) for column in rho.T])  # [k, i, l]
        w, integral, noise = 0, 0, []
        for i in range(j * ratio, (j + 1) * ratio):
            integral = integral + integrals[i] + np.outer(w + 0 * dw[i], dw[i])
            w = w + dw[i]
            noise.append(rho @ w + np.einsum("kil,kl->i", slopes, integral) * ("milstein" in scheme))
        mu = _drift(sde, scheme, s, x, n, x + noise[-1])
        path += [x + (i + 1) * h / ratio * mu + part for i, part in enumerate(noise)]
        x = path[-1]
    return np.array(path)


@dataclass
class Words:
    """What the notation's words mean over one step."""

    sde: Sde
    t: float
    h: float
    tau: float
    dw: np.ndarray
    integrals: np.ndarray  # I[k, l]
    H: np.ndarray = None
    dw_tau: np.ndarray = None
    before: tuple = None  # the words and the state of the step before

    def previous(self, value, x):
        """`value` is a function of a step's words and state."""
        return value(*self.before or (self, x))

    def stratonovich_drift(self, s, y):
        slopes = [_slope(lambda z: self.sde.diffusion(s, z), y, column) for column in self.diffusion(s, y)]
        return self.drift(s, y) - np.einsum("kik->i", slopes) / 2

    @property
    def n(self):
        return self.sde.horizon / self.h

    def drift(self, s, y):
        return np.array(self.sde.drift(s, y))

    def diffusion(self, s, y):
        """By (noise, state)."""
        return np.array(self.sde.diffusion(s, y)).T

    def noise(self, s, y):
        return self.dw @ self.diffusion(s, y)

    def drift_integral(self, y):
        return fixed_quad(lambda s: np.array([self.drift(each, y) for each in s]).T, self.t, self.t + self.h, n=3)[0]

    def milstein(self, s, y):
        slopes = [_slope(lambda z: self.sde.diffusion(s, z), y, column) for column in self.diffusion(s, y)]
        return np.einsum("kil,kl->i", slopes, self.integrals)


def fixed_point(f, start):
    """y = f(y), by SciPy's hybrid method, which needs no derivative."""
    y = root(lambda y: y - f(y), start, tol=1e-15).x
    assert np.abs(y - f(y)).max() < 1e-13
    return y


def walk(sde, step, n, dw, integrals, tau, areas, z, inside=None):
    """One path at every point of the fine grid on which dw and integrals are given. Inside a step it takes a shorter
    one, or else `inside(whole step's words, part's words, x)`."""
    h, ratio, path = sde.horizon / n, len(dw) // n, [np.array(sde.start, float)]
    before = None
    for j in range(n):
        x, w, integral, parts = path[-1], 0 * dw[0], 0, []
        for i in range(ratio):
            integral = integral + integrals[j * ratio + i] + np.outer(w, dw[j * ratio + i])
            w = w + dw[j * ratio + i]
            fine = dw[j * ratio :][: i + 1], areas[j * ratio :][: i + 1]
            extra = composed(*fine), within(*fine, h / ratio, tau[j] * (i + 1), z[j])
            parts.append(Words(sde, j * h, h * (i + 1) / ratio, tau[j], w, integral, *extra, before))
        path += [inside(parts[-1], part, x) if inside else step(part, x) for part in parts[:-1]] + [step(parts[-1], x)]
        before = parts[-1], x
    return np.array(path)
