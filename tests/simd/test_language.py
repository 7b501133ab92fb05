"""Kernels against Python itself, which runs the same text."""

import itertools
import textwrap

import numpy as np
import pytest

from rtm.simd import LANES
from rtm.simd.compiler import compiled

HEAD = "from rtm.solver.runtime import *\nfrom rtm.simd.pack import write\n"
BODIES = {
    "floor division": "r = a // (2 * b + 1) * 1000 + a % (2 * b + 1) + a // 4 * 100_000 + a % 8 * 10_000_000",
    "bits": "r = (a >> 1) + (b << 3) + (a & -4) + (a | b) - -a",
    "division": "r = a / (2 * b + 1) + int(a * 0.3) + (a < b) + 2 * (a >= b) + 4 * (0.5 * a == b) + 8 * (a != b)",
    "extremes": "r = min(a, b, 3) + 100 * max(a, 0.5 * b) + min(2, 1)",
    "truth": "r = (1 if a and not b else 2.5) + (10 if a > 2 or b > 2 else 20) + (100 if 0 or a else 0)",
    "swaps": """
        x, y = 0, 1
        for i in range(a):
            x, y = y, x + y
        r = x""",
    "early ends": """
        r = 0
        for i in range(a + 9, b, -2):
            if i % 3 == 0:
                continue
            for j in range(1, 9, max(b, 1)):
                if j > i:
                    break
                r += i * j % 7
            if r > 20:
                break""",
    "a range is read once": """
        r, end = 0.0, a
        for i in range(end):
            end, i = end - 1, i + 10
            r += i""",
    "while": """
        r, n = 0, a * a + b * b + 1
        while n > 1:
            n, r = (3 * n + 1 if n & 1 else n // 2), r + 1""",
    "tuples": """
        r, pair = 0, (a, 1) if a < b else (2, b * 0.5)
        for i, (x, y) in ((1, pair), (10, (b, a))):
            r += i * x - y
        r += pair[1]""",
}


def source(body, ending):
    return f"def kernel(out, a, b):\n{textwrap.indent(textwrap.dedent(body), '    ')}\n    {ending}\n"


@pytest.mark.parametrize("body", BODIES.values(), ids=BODIES)
def test_a_kernel_gives_what_python_does(body):
    exec(source(body, "return r"), python := {})
    kernel, out = compiled(HEAD + source(body, "write(out, 0, 1.0 * r)")), np.zeros(1)
    for a, b in itertools.product(range(-9, 10), repeat=2):
        kernel(out.ctypes.data, a, b)
        assert out[0] == python["kernel"](0, a, b), (a, b)


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ("r = 0\nfor i in range(a):\n    r += 0.5", TypeError),
        ("r = 0.0\nfor i in range(a):\n    r = r + spread(1.0)", TypeError),
        ("if a:\n    r = 1", NameError),
        ("for i in range(a):\n    r = 1", NameError),
        ("r = 1 if spread(1.0) < 2.0 else 0", TypeError),
        ("r = [a, b][0]", SyntaxError),
    ],
)
def test_what_would_not_mean_the_same_as_in_python_is_refused(body, error):
    with pytest.raises(error):
        compiled(HEAD + source(body, "write(out, 0, 1.0 * r)"))


@pytest.mark.parametrize("divisor", [3.0, 5.0, 7.0, 49.0, 365.0, 1023.0, 2.0**39 + 1, 2.0**40 - 1, 6.0, 1.5])
def test_division_by_a_constant_is_rounded_rightly_for_every_kind_of_double(divisor):
    random, count = np.random.default_rng(0), 1 << 16
    any_bits, subnormal = (random.integers(0, most, count, np.uint64).view(float) for most in (2**64, 2**56))
    with np.errstate(all="ignore"):
        near_ties = (random.integers(2**52, 2**53, count) + np.longdouble(0.5)) * divisor
        edges = np.resize([0, np.inf, np.nan, np.finfo(float).max, divisor, *np.arange(59) * 5e-324], LANES)
        x = np.concatenate([any_bits, subnormal, near_ties.astype(float), edges, -edges])
        expected = x / divisor
    loop = f"for i in range(0, a, WIDTH):\n    store(out, 0, i, load(out, 0, i) / {divisor})"
    compiled(HEAD + source(loop, "return"))(x.ctypes.data, len(x), 0)
    assert (np.isnan(x) == np.isnan(expected)).all()
    assert x[~np.isnan(x)].tobytes() == expected[~np.isnan(x)].tobytes()
