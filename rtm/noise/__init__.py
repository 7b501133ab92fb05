"""Noise as a pure function of (seed, path, stream, level, index). docs/noise.md defines it to the bit."""

import math

import numpy as np

NOISE_VERSION = 2
SHORT = 1 / 16  # from version 2 on, a final time below this has the area terms of T = 1
WINDOW = 64  # the most increments of one level that are held at a time
WINDOW_ROWS = 1024  # the most rows in a window, for the cache's sake; but a window has at least 4 increments

# The top byte of the counter's last word names the stream; the rest of the word is the component.
BRIDGE, TAU, AREA_SERIES, AREA_TAIL, START_NORMAL, START_UNIFORM = (stream << 24 for stream in range(6))
SPACE_TIME, WITHIN = 6 << 24, 7 << 24


def window(noises: int) -> int:
    """The number of increments that are drawn and held at a time. It has no bearing on their values.

    Fewer are held where there are many noises, to spare the cache.
    """
    return next((size for size in (WINDOW, 32, 16, 8) if size * noises <= WINDOW_ROWS), 4)


def roots_and_level(n: int) -> tuple[int, int]:
    """b and K in n = b·2^K, with b odd."""
    level = (n & -n).bit_length() - 1
    return n >> level, level


def first_level(finest: int, divisor: int) -> int:
    """The number of increments in the coarsest level of the tree of `finest` that `divisor` divides."""
    return roots_and_level(finest)[0] << roots_and_level(divisor)[1]


def rounder(horizon: float) -> float:
    """The number whose addition and subtraction rounds to a multiple of 2^−47·s, where s is a power of two near √T.

    All increments are such multiples and far below 64s, so their sums are exact, in any order.
    """
    return 48.0 * 2.0 ** -(-math.frexp(horizon)[1] // 2)


def area_terms(noises: int, horizon: float, steps: int, version: int = NOISE_VERSION) -> int:
    """q, the number of series terms that keeps the error of a Lévy area at O(h^(3/2))."""
    h = (1.0 if horizon < SHORT and version > 1 else horizon) / steps
    return max(1, math.ceil(math.sqrt(noises / (12 * math.pi * math.pi * h))))


def area_tail(terms: int) -> float:
    """c = √(2ψ₁(q + 1)), the weight of what an area's series leaves out. Here ψ₁(q + 1) = π²/6 − Σ_{k≤q} 1/k²."""
    return math.sqrt(2 * math.fsum([math.pi * math.pi / 6, *(-1 / (k * k) for k in range(1, terms + 1))]))


def stored_times(horizon: float, times: int) -> np.ndarray:
    """The time 0, and the ends of `times` equal intervals that make up [0, T]."""
    return np.append(np.arange(times) * horizon / times, horizon)
