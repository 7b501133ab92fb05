import hashlib

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rtm
from rtm.simd import LANES
from rtm.simd.compiler import compiled

BROWNIAN = {"state": {"X": 0, "Y": 0}, "drift": {"X": 0}, "diffusion": {"X": {"u": 1}, "Y": {"v": 1}}}
SIGMAS = 4.5  # a sound generator fails one such comparison in 150,000
PHILOX = """
from rtm.noise.philox import philox
from rtm.simd.language import expose
from rtm.simd.pack import write
words = expose(philox)
def kernel(out, a, b, c, d, key):
    x, y = words(a, b, c, d, key)
    write(out, 0, x)
    write(out, 1, y)
"""


def increments(n, paths, seed=0, **fields):
    return np.diff(rtm.solve(BROWNIAN | fields, "euler", n, paths, seed, times=n).brownian.values, axis=1)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0, 0, 0, 0), 0, "6627e8d5e169c58d bc57ac4c9b00dbd8"),
        ((2**32 - 1,) * 4, 2**64 - 1, "408f276d41c83b0e a20bc7c66d5451fd"),
        ((0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344), 0x299F31D0A4093822, "d16cfe0994fdcceb 5001e42024126ea1"),
    ],
)
def test_philox_gives_its_known_answers(counter, key, expected):
    out = np.zeros(2, np.uint64)
    compiled(PHILOX)(out.ctypes.data, *counter, key)
    for words in out, oracle.philox(counter, key):
        assert " ".join(f"{int(word):016x}" for word in words) == expected


@settings(max_examples=25)
@given(
    st.sampled_from([1, 3, 5, 37, 125]), st.integers(0, 7), st.integers(0, 2**63 - 1), st.sampled_from([1e-4, 1, 30])
)
def test_the_tree_is_the_documented_one(roots, level, seed, horizon):
    n = roots << level
    expected = oracle.increments(seed, LANES + 3, n, 2, horizon)
    np.testing.assert_allclose(increments(n, LANES + 3, seed, T=horizon), expected, rtol=0, atol=3e-14 * horizon**0.5)


def test_the_noise_never_changes():
    """Stores are extended with this noise. A new digest means a new NOISE_VERSION, and keeping the old noise too."""
    model = rtm.Model("heisenberg", state={"X": "normal(0, 1)", "Y": "uniform(0, 1)"}, drift={"Y": "t"}, T=3)
    paths = rtm.solve(model, "randomized_milstein", 3 << 7, 70, seed=2**40 + 5, times=6)
    digest = hashlib.sha256(paths.solution.values.tobytes() + paths.brownian.values.tobytes()).hexdigest()
    assert digest == "e93afee87b823a7ca765de1ecd2c27a36cc6dcd8f802f061e0f3fd48bfe2702d"


def test_increments_sum_exactly_from_level_to_level():
    fine, coarse = increments(3 << 10, 100, T=7), increments(3 << 2, 100, T=7)
    assert np.array_equal(fine.reshape(100, 12, -1, 2).sum(axis=2), coarse)


def test_the_normals_have_the_right_law_and_tails():
    z = increments(4096, 1024).ravel() * 64
    assert stats.kstest(z[:500_000], "norm").pvalue > 1e-4
    for order, moment, variance in (1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96), (6, 15, 10170):
        assert abs(np.mean(z**order) - moment) < SIGMAS * np.sqrt(variance / z.size)
    for edge in 2, 3, 4, 4.5:
        expected = z.size * stats.norm.sf(edge)
        assert abs((z > edge).sum() - expected) < SIGMAS * np.sqrt(expected)
        assert abs((z < -edge).sum() - expected) < SIGMAS * np.sqrt(expected)


def test_independence_across_paths_steps_components_levels_and_seeds():
    z = increments(1024, 512) * 32
    finest = (z[:, ::2] - z[:, 1::2]) / np.sqrt(2)  # the normals of the last level
    above = (z[:, ::4] + z[:, 1::4] - z[:, 2::4] - z[:, 3::4]) / 2
    pairs = [
        (z[1:], z[:-1]),
        (z[LANES:], z[:-LANES]),
        (z[:, 1:], z[:, :-1]),
        (z[:, 2:], z[:, :-2]),
        (z[..., 0], z[..., 1]),
    ]
    pairs += [(finest[:, :256], above), (finest[:, ::2], above)]
    pairs += [(z, increments(1024, 512, seed) * 32) for seed in (1, 2**32)]
    for a, b in pairs:
        for power in 1, 2:
            assert abs(np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]) < SIGMAS / np.sqrt(a.size)


def test_tau_is_uniform_to_its_last_bit_and_independent():
    def taus(n):
        paths = rtm.solve(
            BROWNIAN | {"T": n, "drift": {"X": "t"}, "diffusion": {"Y": {"v": 1}}},
            "randomized_euler",
            n,
            50_000,
            times=n,
        )
        return paths.solution.values[:, 1, 0], paths.brownian.values[:, 1, 0]

    (tau, w), (other, _) = taus(1), taus(2)
    assert np.array_equal(tau, oracle.taus(0, 50_000, 1)[:, 0])
    for digits in (
        tau,
        tau * 2**20 % 1,
        (tau * 2**42 % 1) + np.random.default_rng(0).uniform(-0.5, 0.5, tau.size) / 2**10,
    ):
        assert stats.kstest(digits, "uniform").pvalue > 1e-4
    for b in other, w, w**2:
        assert abs(np.corrcoef(tau, b)[0, 1]) < SIGMAS / np.sqrt(tau.size)


def test_random_start_values_have_their_laws_and_are_the_same_for_every_n():
    model = BROWNIAN | {"state": {"X": "normal(2, s)", "Y": "uniform(-1, 3)"}, "params": {"s": 0.5}}
    start = rtm.solve(model, "euler", 2, 20_000).solution.values[:, 0]
    assert stats.kstest(start[:, 0], stats.norm(2, 0.5).cdf).pvalue > 1e-4
    assert stats.kstest(start[:, 1], stats.uniform(-1, 4).cdf).pvalue > 1e-4
    assert abs(np.corrcoef(start.T)[0, 1]) < SIGMAS / np.sqrt(len(start))
    assert np.array_equal(start[:100], rtm.solve(model, "milstein", 24, 100).solution.values[:, 0])
