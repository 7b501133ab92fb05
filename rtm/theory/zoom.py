"""Closing in on the roughest place of a function, along many segments at once."""

from collections.abc import Callable, Iterator

import numpy as np

FIRST_CELLS, CELLS = 128, 16  # into which a segment is divided: the first time, and each later time
KEPT_CELLS = 8  # which make the next segment


def zoomed(
    f: Callable[[np.ndarray], np.ndarray], a: np.ndarray, b: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Points (point, segment, coordinate) from a to b, with f's values there; then again on ever shorter segments.

    Each keeps the part round the largest fourth difference, which sees a jump or a cusp however steep the smooth
    part is. The first cut is to a sixteenth, and each later one to a half.
    """
    each = np.arange(len(a))
    cells = FIRST_CELLS
    while True:
        points = np.linspace(a, b, cells + 1)
        values = f(points)
        yield points, values
        roughness = np.nan_to_num(np.abs(np.diff(values, 4, axis=0)), posinf=0).max(axis=2)
        first = np.clip(roughness.argmax(axis=0) + 2 - KEPT_CELLS // 2, 0, cells - KEPT_CELLS)
        a, b = points[first, each], points[first + KEPT_CELLS, each]
        cells = CELLS
