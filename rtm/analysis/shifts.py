"""How far the reference's own error could move a measured error, and a slope.

A measured error e is a distance from the reference, which is itself δ from the solution. The true error is then up to
√(e² + 2ρeδ + δ²), where ρ is the alignment of the two: δ adds in full where they are aligned, and in squares where
they are not. If it is the scheme's true error that δ is not aligned with, the squares subtract instead.
"""

import numpy as np

from rtm.analysis import fit
from rtm.analysis.point_statistics import PointStatistics
from rtm.analysis.reference import Estimate
from rtm.analysis.tolerances import MOST_SHIFT


def shift(errors: np.ndarray, reference_error: np.ndarray | float, alignment: np.ndarray | float = 1.0) -> np.ndarray:
    """The share of each error by which the reference's could move it. It is NaN where either is unknown."""
    with np.errstate(all="ignore"):
        ratio = np.where(np.equal(reference_error, 0), 0, reference_error / errors)
        upwards = np.sqrt(1 + 2 * alignment * ratio + ratio**2) - 1
        downwards = 1 - np.sqrt(np.maximum(0, 1 - 2 * alignment * ratio + (2 * alignment**2 - 1) * ratio**2))
        return np.where(np.isinf(ratio), np.inf, np.fmax(upwards, downwards))


def tolerable_ratio(ratio: float, its_shift: float) -> float:
    """The ratio δ/e that would shift an error by half of MOST_SHIFT, given the shift that another `ratio` makes."""
    with np.errstate(all="ignore"):
        alignment = np.clip(np.nan_to_num(((1 + its_shift) ** 2 - 1 - ratio**2) / (2 * ratio), nan=1.0), 0, 1)
    return float(np.sqrt(alignment**2 + (1 + MOST_SHIFT / 2) ** 2 - 1) - alignment)


def tilt(n: np.ndarray, shifts: np.ndarray, used: np.ndarray) -> float:
    """How far the slope through the `used` levels would move, if each error moved by its shift; NaN if unknown."""
    return float(np.abs(fit.slope(n[used], np.log1p(shifts[used])[None])[0]))


def alignments(stats: PointStatistics, scheme: int, kind: str, reference: Estimate) -> np.ndarray:
    """The alignment of one scheme's errors with the reference's own, by (n, part).

    Only the part of the reference's error that is a bias has a direction, which is that of the coarse twin. Where that
    is not known, full alignment is assumed.
    """
    parts = len(reference.by_part)
    with_twin = stats.each(stats.keys(scheme), "with_twin", (2, parts))[:, int(kind == "final")]
    return np.nan_to_num(np.abs(with_twin) * reference.bias_share, nan=1.0)
