"""True errors for the studies in this folder, computed without rtm.

    python truths.py [NAME ...]

Each study has one function, named as its file, which returns {n: error}.
"""

import math
import sys
from pathlib import Path

import numba
import numpy as np
import sympy as sp
import yaml
from scipy.linalg import expm

STUDIES = {}


class Study:
    """A study file, with its equation in Itô form and its numbers kept as exact fractions."""

    def __init__(self, name):
        file = yaml.safe_load((Path(__file__).parent / f"{name}.yaml").read_text(encoding="utf-8"))
        self.model, self.measure = file["study"]["model"], file["measure"]
        self.n, (self.scheme,) = file["study"]["n"], file["study"]["schemes"]
        self.T = float(self.model["T"])
        self.params = {k: float(v) for k, v in self.model.get("params", {}).items()}
        self.states = list(self.model["state"])
        self.t = sp.Symbol("t", real=True)
        self.x = sp.Matrix([sp.Symbol(f"x{i}", real=True) for i in range(len(self.states))])
        self.names = {k: sp.Rational(repr(v)) for k, v in {**self.params, "T": self.T}.items()}
        self.names.update(zip(self.states, self.x), t=self.t, abs=sp.Abs)
        for key, text in self.model.get("define", {}).items():
            self.names[key] = self.parse(text)
        self.weights = np.array([float(self.measure.get("state", s) == s) for s in self.states])
        self.checks = {}

    def parse(self, text):
        return sp.sympify(str(text), locals=self.names, rational=True)

    def start(self):
        return sp.Matrix([self.parse(v) for v in self.model["state"].values()])

    def coefficients(self):
        """The drift, and the diffusion's columns."""
        rows = self.model["diffusion"]
        noises = dict.fromkeys(w for row in rows.values() for w in row)
        mu = sp.Matrix([self.parse(self.model["drift"].get(s, 0)) for s in self.states])
        rho = [sp.Matrix([self.parse(rows.get(s, {}).get(w, 0)) for s in self.states]) for w in noises]
        if self.model.get("calculus") == "stratonovich":
            for column in rho:
                mu += column.jacobian(self.x) * column / 2
        return mu, rho

    def affine(self, scale, origin):
        """Matrices A and B_k that act on ((x - origin)/scale, 1)."""
        shift = {x: o + c * x for x, o, c in zip(self.x, origin, scale)}

        def matrix(field):
            field = sp.Matrix([f.subs(shift, simultaneous=True) / c for f, c in zip(field, scale)])
            top = field.jacobian(self.x).row_join(field.subs({x: 0 for x in self.x}))
            return np.vstack([np.array(top, float), np.zeros(len(scale) + 1)])

        mu, rho = self.coefficients()
        return matrix(mu), [matrix(column) for column in rho]


def study(function):
    STUDIES[function.__name__] = function
    return function


# Exact second moments, for affine equations with constant coefficients


def chain(A, links, s):
    """The iterated integral of exp(A.) links[0] exp(A.) links[1] ... over [0, s], by Van Loan's method."""
    d = len(A)
    block = np.kron(np.eye(len(links) + 1), A)
    for i, link in enumerate(links):
        block[i * d : (i + 1) * d, (i + 1) * d : (i + 2) * d] = link
    return expm(block * s)[:d, -d:]


def moments(s, scale, start=None, inside=8):
    """L² errors of Euler or Milstein from E[XX'], E[XY'] and E[YY'], at `inside` times in every step."""
    A, B = s.affine(scale, s.start() if start is None else start)
    A, B = A * s.T, [b * math.sqrt(s.T) for b in B]
    eye = np.eye(len(A))
    generator = np.kron(A, eye) + np.kron(eye, A) + sum(np.kron(b, b) for b in B)
    weights = np.diag(np.append(s.weights * np.square(scale), 0)).ravel()

    def maps(u):
        terms = [(eye + u * A, [], 1)] + [(b, [b], u) for b in B]
        if "milstein" in s.scheme:
            terms += [(b @ c, [b, c], u * u / 2) for b in B for c in B]
        cross = sum(np.kron(chain(A, links, u), m) for m, links, _ in terms)
        return expm(generator * u), cross, sum(v * np.kron(m, m) for m, _, v in terms)

    errors = {}
    for n in s.n:
        steps = np.array([maps((i + 1) / inside / n) for i in range(inside)])
        state = np.array([np.outer(eye[-1], eye[-1]).ravel()] * 3)
        squares = [0.0]
        for _ in range(n):
            within = np.einsum("ikab,kb->ika", steps, state)
            squares.extend((within[:, 0] - 2 * within[:, 1] + within[:, 2]) @ weights)
            state = within[-1]
        curve = np.sqrt(np.maximum(squares, 0))
        errors[n] = curve[-1] if s.measure["kind"] == "final" else curve.max()
        stored = np.interp(np.linspace(0, 1, 65), np.linspace(0, 1, len(curve)), curve)
        s.checks[n] = {"stored/all": stored.max() / curve.max()}
    return errors


# Simulation, for noise that commutes


def compiled(x, t, entries):
    """A kernel f(t, x, out) that writes the entries into out."""
    lines = ["def f(t, x, out):"] + [f"    {v} = x[{i}]" for i, v in enumerate(x)]
    for i, entry in enumerate(entries):
        entry = sp.sympify(entry).replace(sp.DiracDelta, lambda *_: 0)
        lines.append(f"    out[{i}] = {sp.pycode(entry.evalf(17))}")
    scope = {"math": math}
    exec("\n".join(lines), scope)
    return numba.njit(scope["f"])


def simulate(s, fine, paths, seed=1):
    """Errors of the scheme's continuous form, at every point of a grid of `fine` steps.

    The solution takes Milstein steps on that grid, with a trapezoidal drift and the mean of the
    mixed time and noise term, so that it shares no first-order bias with the scheme.
    """
    mu, rho = s.coefficients()
    x, d, m, T, p, weights = s.x, len(s.x), len(rho), s.T, s.measure["p"], s.weights
    second = [b.jacobian(x) * a for a in rho for b in rho]
    mixed = [
        f.diff(s.t) + (sp.Matrix([f]).jacobian(x) * mu)[0] + sum((a.T * sp.hessian(f, x) * a)[0] for a in rho) / 2
        for column in rho
        for f in column
    ]
    drift, slope = compiled(x, s.t, mu), compiled(x, s.t, mu.jacobian(x))
    noise = compiled(x, s.t, [f for column in rho + second for f in column] + mixed)
    randomized, clipped, implicit, milstein = (w in s.scheme for w in ("random", "clipped", "implicit", "milstein"))

    @numba.njit(inline="always")
    def kick(g, W, a, b, u, i, with_second):
        total = 0.0
        for k in range(m):
            dw = W[b, k] - W[a, k]
            total += g[k * d + i] * dw
            if with_second:
                for j in range(m):
                    total += g[(m + k * m + j) * d + i] * (dw * (W[b, j] - W[a, j]) - u * (k == j)) / 2
        return total

    @numba.njit
    def run(x0, levels, rng):
        dt = T / fine
        W, X = np.zeros((fine + 1, m)), np.zeros((fine + 1, d))
        f, f2, y, z, J = np.zeros(d), np.zeros(d), np.zeros(d), np.zeros(d), np.zeros(d * d)
        g = np.zeros((2 * m + m * m) * d)
        power, power2 = np.zeros((len(levels), fine + 1)), np.zeros((len(levels), fine + 1))
        peak, stored_peak = np.zeros((len(levels), paths)), np.zeros((len(levels), paths))
        row = np.zeros(fine + 1)
        for path in range(paths):
            y[:] = x0
            for j in range(fine):
                for k in range(m):
                    W[j + 1, k] = W[j, k] + math.sqrt(dt) * rng.standard_normal()
                drift(j * dt, y, f)
                noise(j * dt, y, g)
                for i in range(d):
                    y[i] += dt * f[i] + kick(g, W, j, j + 1, dt, i, True)
                    for k in range(m):
                        y[i] += g[(m + m * m + k) * d + i] * (W[j + 1, k] - W[j, k]) * dt / 2
                drift((j + 1) * dt, y, f2)
                for i in range(d):
                    y[i] += dt * (f2[i] - f[i]) / 2
                    X[j + 1, i] = y[i]
            for level, n in enumerate(levels):
                h, ratio = T / n, fine // n
                y[:] = x0
                for j in range(n):
                    a = j * ratio
                    when = (j + (rng.random() if randomized else 1.0 * implicit)) * h
                    noise(j * h, y, g)
                    drift(when, y, f)
                    if clipped:
                        f *= min(1.0, (1 + np.linalg.norm(y)) / (math.sqrt(h) * np.linalg.norm(f)))
                    if implicit:
                        for i in range(d):
                            f2[i] = y[i] + kick(g, W, a, a + ratio, h, i, milstein)
                        z[:] = f2
                        for _ in range(3):
                            drift(when, z, f)
                            slope(when, z, J)
                            z -= np.linalg.solve(np.eye(d) - h * J.reshape(d, d), z - f2 - h * f)
                        drift(when, z, f)
                    for b in range(a + 1, a + ratio + 1):
                        u, square = (b - a) * dt, 0.0
                        for i in range(d):
                            z[i] = y[i] + u * f[i] + kick(g, W, a, b, u, i, milstein)
                            square += weights[i] * (z[i] - X[b, i]) ** 2
                        row[b] = e = square ** (p // 2)
                        power[level, b] += e / paths
                        power2[level, b] += e * e / paths
                        peak[level, path] = max(peak[level, path], e)
                    y[:] = z
                stored_peak[level, path] = row[:: fine // 64].max()
        return power, power2, peak, stored_peak

    assert fine % 64 == 0 and p % 2 == 0 and all(fine % n == 0 for n in s.n)
    results = run(np.array(s.start(), float).ravel(), np.array(s.n), np.random.default_rng(seed))
    errors = {}
    for n, power, power2, peak, stored_peak in zip(s.n, *results):
        if s.measure["kind"] == "pathwise":
            mean, mean2, stored = peak.mean(), np.mean(peak**2), stored_peak.mean()
        elif s.measure["kind"] == "final":
            mean, mean2, stored = power[-1], power2[-1], power[-1]
        else:
            mean, mean2, stored = power.max(), power2[power.argmax()], power[:: fine // 64].max()
        errors[n] = mean ** (1 / p)
        s.checks[n] = {
            "stored/all": (stored / mean) ** (1 / p),
            "kurtosis": mean2 / mean**2,
            "relative se": math.sqrt((mean2 / mean**2 - 1) / paths) / p,
        }
    return errors


def euler_noise_variance(rate, sigma, T, n):
    """Var(Euler - solution) at the grid points, for dX = -rate X dt + sigma dw."""
    h = T / n
    r, q, j = 1 - rate * h, math.exp(-rate * h), np.arange(n)
    return sigma**2 * np.cumsum(
        h * r ** (2 * j) - 2 * (r * q) ** j * (1 - q) / rate + q ** (2 * j) * (1 - q * q) / (2 * rate)
    )


# Sound studies


@study
def rc_filter(s):
    return simulate(s, 12800, 4000)


@study
def proof_mass(s):
    return simulate(s, 16384, 1500)


@study
def two_layer_ocean(s):
    return moments(s, [1, 1])


@study
def three_assets(s):
    return moments(s, [4e4, 2e4, 1e-2])


@study
def josephson(s):
    return simulate(s, 8192, 20000)


@study
def synaptic_membrane(s):
    return moments(s, [1e-2], inside=16)


@study
def quartic_trap(s):
    return simulate(s, 6144, 8000)


@study
def plankton(s):
    return simulate(s, 8192, 20000)


@study
def reaction_chain(s):
    return moments(s, [1e-15] * 3)


@study
def injection_lock(s):
    return simulate(s, 8192, 20000)


@study
def rough_runoff(s):
    """The error's mean, the variance from the random times and that from the noise add up."""
    rate, a, beta = 1 / s.params["tau"], s.params["a"], s.params["beta"]
    k = np.arange(48)
    size, omega = a * 2.0 ** (-k * beta), 2 * np.pi * 2.0**k / s.T
    rng, errors = np.random.default_rng(1), {}
    for n in s.n:
        h, t = s.T / n, np.arange(1, n + 1) * s.T / n
        phase = 2 * np.pi * (np.outer(np.arange(n + 1) / n, 2.0**k) % 1)
        integral = np.diff(np.sin(phase) @ (size / omega))
        response = (rate * np.cos(phase) + omega * np.sin(phase)) @ (size / (rate**2 + omega**2))
        solution = response[1:] - response[0] * np.exp(-rate * t)
        u = (np.arange(n)[:, None] + rng.random((n, 2000))) / n
        spread = sum(c * np.cos(2 * np.pi * (2.0**i * u % 1)) for i, c in enumerate(size)).var(axis=1, ddof=1)
        squares, mean, variance = euler_noise_variance(rate, s.params["sigma"], s.T, n), 0.0, 0.0
        for j in range(n):
            mean = (1 - rate * h) * mean + integral[j]
            variance = (1 - rate * h) ** 2 * variance + h * h * spread[j]
            squares[j] += variance + (mean - solution[j]) ** 2
        errors[n] = math.sqrt(squares.max())
        s.checks[n] = {"stored/all": math.sqrt(squares[n // 64 - 1 :: n // 64].max() / squares.max())}
    return errors


@study
def coil_energy(s):
    """E[I²] in closed form, for the solution and for implicit Euler."""
    L, R, kT = (s.params[k] for k in ("L", "R", "kT"))
    rate, noise, start = R / L, 2 * kT * R / L**2, float(s.start()[0]) ** 2
    decay = math.exp(-2 * rate * s.T)
    exact, errors = start * decay + noise * (1 - decay) / (2 * rate), {}
    for n in s.n:
        r = (1 + rate * s.T / n) ** -2
        errors[n] = L / 2 * (start * r**n + noise * s.T / n * r * (1 - r**n) / (1 - r) - exact)
    return errors


@study
def stuart_landau(s):
    return simulate(s, 8192, 8000)


@study
def bearing(s):
    return simulate(s, 8000, 20000)


@study
def cooling_slab(s):
    return simulate(s, 7680, 4000)


# Hard studies


@study
def ringing_supply(s):
    """The error is Gaussian: its mean by matrix powers, and its variance by Itô's isometry."""
    A, (B,) = s.affine([1, 1, 1], s.start())
    out, errors, fine = s.states.index(s.measure["state"]), {}, 2**15
    step, kernel = expm(A * s.T / fine), np.zeros(fine)
    column = expm(A * s.T / fine / 2) @ B[:, -1]
    for i in range(fine):
        kernel[i], column = column[out], step @ column
    for n in s.n:
        M = np.linalg.inv(np.eye(4) - A * s.T / n)
        mean = (np.linalg.matrix_power(M, n) - expm(A * s.T))[out, -1]
        own = [(np.linalg.matrix_power(M, j + 1) @ B[:, -1])[out] for j in range(n)]
        errors[n] = math.sqrt(mean**2 + s.T * np.mean((np.repeat(own, fine // n) - kernel) ** 2))
    return errors


@study
def mains_heater(s):
    """The heating is zero at every grid point, so Euler only cools; the solution's mean has a closed form."""
    rate, rise, omega = 1 / s.params["tau"], s.params["rise"], 4 * np.pi * s.params["f"]
    excess, errors = float(s.start()[0]) - s.params["room"], {}
    for n in s.n:
        j = np.arange(1, n + 1)
        decay = np.exp(-rate * j * s.T / n)
        solution = excess * decay + rise * (1 - decay) * omega**2 / (rate**2 + omega**2)
        mean = excess * (1 - rate * s.T / n) ** j - solution
        errors[n] = math.sqrt(np.max(mean**2 + euler_noise_variance(rate, s.params["sigma"], s.T, n)))
    return errors


@study
def carbon_ramp(s):
    """The mean of randomized Euler takes the linear source at the middle of each step."""
    a, tau = s.params["a"], s.params["tau"]
    exact, errors = a * tau * (s.T + tau * math.expm1(-s.T / tau)), {}
    for n in s.n:
        h, mean = s.T / n, 0.0
        for j in range(n):
            mean += h * (a * (j + 0.5) * h - mean / tau)
        errors[n] = mean - exact
    return errors


@study
def wind_gusts(s):
    return simulate(s, 2**18, 800)


@study
def bead_velocity(s):
    """Second moments of the solution X and of implicit Euler Y, at 400 times in every step."""
    rate = s.params["drag"] / s.params["mass"]
    noise, errors = 2 * s.params["kT"] * rate / s.params["mass"], {}
    for n in s.n:
        h = s.T / n
        u = np.linspace(0, h, 401)[1:]
        c, q = u / h * rate * h / (1 + rate * h), np.exp(-rate * u)
        xx = xy = yy = np.zeros(1)
        worst = 0.0
        for _ in range(n):
            xx = q * q * xx[-1] + noise * (1 - q * q) / (2 * rate)
            xy = q * (1 - c) * xy[-1] + noise * (1 - c) * (1 - q) / rate
            yy = (1 - c) ** 2 * yy[-1] + noise * ((1 - c) ** 2 * u + c * c * (h - u))
            worst = max(worst, np.max(xx - 2 * xy + yy))
        errors[n] = math.sqrt(worst)
        s.checks[n] = {"stored/all": math.sqrt((xx - 2 * xy + yy)[-1] / worst)}
    return errors


@study
def tidal_lagoon(s):
    return simulate(s, 12288, 16000)


@study
def dry_friction(s):
    return simulate(s, 32768, 6000)


@study
def droplet_mass(s):
    """The error is proportional to the start value, so only that value's second moment matters."""
    size = s.params["median"] * math.exp(s.params["spread"] ** 2)
    return moments(s, [size], start=[size])


@study
def dragged_trap(s):
    """Euler's work is Gaussian, and the true average is 1 by Jarzynski's equality."""
    k, drag, u, kT = (s.params[name] for name in ("k", "drag", "u", "kT"))
    errors = {}
    for n in s.n:
        h = s.T / n
        M = np.array([[1 - h * k / drag, 0], [-h * k * u / kT, 1]])
        mean, cov = np.zeros(2), np.diag([kT / k, 0])
        for _ in range(n):
            mean = M @ mean - [h * u, 0]
            cov = M @ cov @ M.T + np.diag([2 * kT / drag * h, 0])
        errors[n] = math.expm1(cov[1, 1] / 2 - mean[1])
        s.checks[n] = {"sd of work/kT": math.sqrt(cov[1, 1])}
    return errors


@study
def range_filter(s):
    return moments(s, [1, 1])


@study
def caesium_servo(s):
    return moments(s, [1])


@study
def radical_buildup(s):
    return simulate(s, 16384, 8000)


@study
def gate_charge(s):
    return simulate(s, 16384, 12000)


@study
def shutter_noise(s):
    """Itô's isometry, by the midpoint rule on a grid that holds the jump."""
    tau, dark, lit, opens = (s.params[k] for k in ("tau", "dark", "lit", "opens"))
    fine, errors = 3 * 2**16, {}
    u = (np.arange(fine) + 0.5) * s.T / fine
    kernel = np.exp(-(s.T - u) / tau) * np.where(u < opens, dark, lit)
    for n in s.n:
        h, j = s.T / n, np.arange(fine) // (fine // n)
        own = (1 - h / tau) ** (n - 1 - j) * np.where(j * h < opens, dark, lit)
        errors[n] = math.sqrt(s.T * np.mean((own - kernel) ** 2))
    return errors


@study
def gompertz_tumour(s):
    """There is no error to give. The checks hold the share of Euler paths that fall below zero."""
    a, K, sigma = (s.params[k] for k in ("a", "K", "sigma"))
    rng = np.random.default_rng(1)
    for n in s.n:
        h, cells = s.T / n, np.full(100_000, float(s.start()[0]))
        with np.errstate(invalid="ignore"):
            for _ in range(n):
                cells += cells * (a * np.log(K / cells) * h + sigma * math.sqrt(h) * rng.standard_normal(len(cells)))
        s.checks[n] = {"NaN share": np.isnan(cells).mean()}
    return {}


def compute(name):
    """Print a study's errors, their slope and the checks on them, and return the errors."""
    s = Study(name)
    errors = {n: float(e) for n, e in STUDIES[name](s).items()}
    slope = -np.polyfit(np.log(s.n), np.log(np.abs(list(errors.values()))), 1)[0] if errors else math.nan
    print(f"{name}: slope {slope:.3f}")
    for n in s.n:
        checks = "".join(f"  {key} {value:.3g}" for key, value in s.checks.get(n, {}).items())
        print(f"  {n:6d} {errors.get(n, math.nan):11.4e}{checks}", flush=True)
    return errors


if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        compute(name)
