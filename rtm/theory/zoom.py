"""Closing in on the roughest place of a function, along many segments at once."""

from collections.abc import Callable, Iterator

import numpy as np

FIRST_CELLS, CELLS, KEPT = 128, 16, 8


def zoomed(
    f: Callable[[np.ndarray], np.ndarray], a: np.ndarray, b: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Points (point, segment, coordinate) from a to b, with f's values there; then again on ever shorter segments.

    Each keeps the part round the largest fourth difference, which sees a jump or a cusp however steep the smooth
    part is. The first cut is to a sixteenth, and each later one to a half.
    """
    each, cells = np.arange(len(a)), FIRST_CELLS
    while True:
        points = np.linspace(a, b, cells + 1)
        values = f(points)
        yield points, values
        roughness = np.nan_to_num(np.abs(np.diff(values, 4, axis=0)), posinf=0).max(axis=2)
        first = np.clip(roughness.argmax(axis=0) + 2 - KEPT // 2, 0, cells - KEPT)
        a, b, cells = points[first, each], points[first + KEPT, each], CELLS
