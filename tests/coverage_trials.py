"""How often intervals cover the truth on a heavy-tailed geometric Brownian motion: python tests/coverage_trials.py

A step multiplies a scheme's X by F and the solution by G, so every moment at T is a power of a mean over one step.
"""

import contextlib
import tempfile
from collections import defaultdict
from math import comb

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

import rtm
from rtm.diagnosis.findings import analyse

A, B, N = 0.5, 1.0, np.array([8, 16, 32, 64, 128])


def truth(scheme, n, statistic):
    z, weights = hermegauss(60)
    h, dw = 1 / n, z / np.sqrt(n)
    f = 1 + A * h + B * dw + (scheme == "milstein") * B**2 / 2 * (dw**2 - h)
    g = np.exp((A - B**2 / 2) * h + B * dw)

    def moment(i, j):
        return (weights @ (f**i * g**j) / weights.sum()) ** n

    if statistic == "X^4":
        return moment(4, 0) - moment(0, 4)
    p = int(statistic)
    return sum(comb(p, k) * (-1) ** k * moment(k, p - k) for k in range(p + 1)) ** (1 / p)


def trials(paths, seeds):
    """(scheme, statistic) -> for each run with no heavy_tail: its share of errors covered, and whether its slope is."""
    settings = {"n": N, "paths": paths, "batch": paths, "seeds": range(seeds), "times": 1}
    model, quiet = rtm.Model("gbm", params={"a": A, "b": B}), defaultdict(list)
    ds = rtm.run(model=model, schemes=["euler", "milstein"], reference={"n": 128, "scheme": "exact"}, **settings).load()
    for seed in range(seeds):
        findings = analyse(ds.sel(seed=seed), p=[2, 4], kind="final", weak=["X^4"])
        strong, weak = ((c, c.p, c.error) for c in findings.curves), ((c, "X^4", c.bias) for c in findings.weak)
        for curve, statistic, (_, low, high) in *strong, *weak:
            true, (_, least, most), used = (
                np.array([truth(curve.scheme, n, statistic) for n in N]),
                curve.fit.rate,
                curve.fit.used,
            )
            runs = quiet[curve.scheme, statistic]
            if not curve.tail.is_heavy.any():
                slope = -np.polyfit(np.log(N[used]), np.log(np.abs(true[used])), 1)[0]
                runs.append((((low < true) & (true < high)).mean(), least < slope < most))
    return quiet


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for paths in 256, 1000, 2000, 10_000:
            for (scheme, statistic), runs in trials(paths, 150).items():
                covered = "".join(
                    f", {what} {share:.0%}"
                    for what, share in zip(("errors", "slopes"), np.mean(runs, 0) if runs else ())
                )
                print(f"{paths} paths, {scheme}, {statistic}: {len(runs)} quiet runs{covered}")
