"""What one would write by hand: scalar Numba loops and a vectorised NumPy loop, with NumPy's generator.

Each solves one model, by the paper's scheme unless named, and returns the first state at T = 1 for every path.
The scalar loops get every advantage: fastmath, constant parameters, and no stored times.
"""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

scalar = njit(fastmath=True, error_model="numpy")


def neuron_step(v: float, r: float, root_s: float, dw: float, h: float) -> tuple[float, float]:
    """Works on scalars, NumPy arrays and JAX arrays alike."""
    v2 = v * v
    drift = (v - v * v2 * (1 / 3)) / (1 + h * v2 * v2) - r + 25 * (1 - root_s)
    return v + h * drift + v * (1e-3 * dw + 0.5e-6 * (dw * dw - h)), r + h * 0.8 * (v + 0.7 - 0.8 * r)


compiled_neuron_step = scalar(neuron_step)


@scalar
def neuron(random: Generator, paths: int, n: int) -> np.ndarray:
    h, ends = 1 / n, np.empty(paths)
    for i in range(paths):
        v, r = 2.0, -1.0
        for j in range(n):
            v, r = compiled_neuron_step(
                v, r, math.sqrt((j + random.random()) * h), math.sqrt(h) * random.standard_normal(), h
            )
        ends[i] = v
    return ends


def neuron_numpy(random: Generator, paths: int, n: int) -> np.ndarray:
    h, v, r = 1 / n, np.full(paths, 2.0), np.full(paths, -1.0)
    for j in range(n):
        v, r = neuron_step(v, r, np.sqrt((j + random.random(paths)) * h), random.normal(0, h**0.5, paths), h)  # type: ignore[arg-type, assignment]
    return v


@scalar
def exp_sin(random: Generator, paths: int, n: int) -> np.ndarray:
    h, ends = 1 / n, np.empty(paths)
    for i in range(paths):
        x = 1.0
        for j in range(n):
            s, dw = (j + random.random()) * h, math.sqrt(h) * random.standard_normal()
            drift = math.exp(-x * x) + math.sin(x + 6 * s) - x * x * x
            x += h * drift / (1 + h * x * x * x * x) + x * (0.2 * dw + 0.02 * (dw * dw - h))
        ends[i] = x
    return ends


@scalar
def rough_well(random: Generator, paths: int, n: int) -> np.ndarray:
    """With the 48 terms independent, so that LLVM vectorises their sum."""
    h, ends, scales = 1 / n, np.empty(paths), 2.0 ** np.arange(48)
    weights = 0.5 * (1 - 2**-0.25) * scales**-0.25
    for i in range(paths):
        x = 1.0
        for j in range(n):
            s, dw, force = (j + random.random()) * h, math.sqrt(h) * random.standard_normal(), 0.0
            for k in range(48):
                force += weights[k] * (1 - 4 * abs(scales[k] * s - np.rint(scales[k] * s)))
            x += h * (x - x * x * x + force) / (1 + h * x * x * x * x) + x * (0.1 * dw + 0.005 * (dw * dw - h))
        ends[i] = x
    return ends


@scalar
def crossed_wells(random: Generator, paths: int, n: int) -> np.ndarray:
    """With the same Lévy-area sampler, and the same number of terms."""
    h, ends, normal = 1 / n, np.empty(paths), random.standard_normal
    terms = math.ceil(math.sqrt(2 / (12 * math.pi**2 * h)))
    tail = math.sqrt(2 * (math.pi**2 / 6 - (1 / np.arange(1, terms + 1) ** 2).sum()))
    for i in range(paths):
        x, y = 1.0, 0.5
        for _ in range(n):
            u, v = normal(), normal()
            area = tail * (u * normal() - v * normal() + normal())
            for k in range(1, terms + 1):
                area += (normal() * (normal() - math.sqrt(2) * v) - normal() * (normal() - math.sqrt(2) * u)) / k
            area, both, step = area * h / (2 * math.pi), h * u * v / 2, h / (1 + h * (x * x + y * y) ** 2)
            x, y = (
                x + step * (x - x * x * x) + 0.5 * y * math.sqrt(h) * u + 0.25 * x * (both - area),
                y + step * (y - y * y * y) + 0.5 * x * math.sqrt(h) * v + 0.25 * y * (both + area),
            )
        ends[i] = x
    return ends


@scalar
def lorenz96(random: Generator, paths: int, n: int) -> np.ndarray:
    """Its drift does not depend on time, so no τ is drawn. Ghost cells spare it the modulo."""
    h, ends, x, new = 1 / n, np.empty(paths), np.empty(53), np.empty(53)
    for i in range(paths):
        x[2:52] = random.standard_normal(50)
        for _ in range(n):
            x[0], x[1], x[52], norm = x[50], x[51], x[2], 0.0
            for k in range(2, 52):
                norm += x[k] * x[k]
            step = h / (1 + h * norm)
            for k in range(2, 52):
                dw, drift = math.sqrt(h) * random.standard_normal(), (x[k + 1] - x[k - 2]) * x[k - 1] - x[k] + 8
                new[k] = x[k] + step * drift + x[k] * (0.1 * dw + 0.005 * (dw * dw - h))
            x, new = new, x
        ends[i] = x[2]
    return ends


@scalar
def pendulum_baoab(random: Generator, paths: int, n: int) -> np.ndarray:
    """To T = 4. It carries the force from one step to the next, and so takes one sine where rtm takes two."""
    h, ends = 4 / n, np.empty(paths)
    decay, spread = math.exp(-h), math.sqrt(-0.25 * math.expm1(-2 * h))
    for i in range(paths):
        q, p, force = 0.0, 1.0, 0.0
        for _ in range(n):
            kicked = p + h / 2 * force
            cooled = decay * kicked + spread * random.standard_normal()
            q += h / 2 * (kicked + cooled)
            force = -math.sin(q)
            p = cooled + h / 2 * force
        ends[i] = q
    return ends


@scalar
def integrate_and_fire(random: Generator, paths: int, n: int) -> np.ndarray:
    """Euler to T = 2, with the reset, the count of spikes, the time of the first, and the mean voltage."""
    h, ends = 2 / n, np.empty((4, paths))
    for i in range(paths):
        v, area, latency, spikes = 0.0, 0.0, 2.0, 0.0
        for j in range(n):
            new = v + h * (1.5 - v) + 0.5 * math.sqrt(h) * random.standard_normal()
            area += h / 2 * (v + new)
            if new > 1:
                latency, spikes, new = min(latency, (j + 1) * h), spikes + 1, 0.0
            v = new
        ends[0, i], ends[1, i], ends[2, i], ends[3, i] = v, latency, area / 2, spikes
    return ends[0]


@scalar
def sine_shark(random: Generator, paths: int, n: int) -> np.ndarray:
    h, ends = 1 / n, np.empty(paths)
    for i in range(paths):
        x = 1.0
        for _ in range(n):
            dw, y = math.sqrt(h) * random.standard_normal(), x + math.sqrt(h / 12) * random.standard_normal()
            f = math.sin(y)
            x += h * (0.4 * f + 0.6 * math.sin(y + 5 / 6 * (h * f + dw))) + dw
        ends[i] = x
    return ends
