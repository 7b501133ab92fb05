"""The unit of a study's work, by which kernels and the analysis both know a scheme."""

from dataclasses import dataclass

EXACT = "exact"  # stands for a scheme, where the closed form is meant
AUTO = "auto"  # stands for a scheme, where a pilot is to choose the reference
GRID, SHIFTED = CROSSINGS = "grid", "shifted"  # the values of the setting `crossing`


@dataclass(frozen=True)
class Cell:
    """One scheme, at one n and one set of parameter values."""

    scheme: str
    n: int
    params: tuple[float, ...]
    xi: float
    is_shifted: bool = False  # crossings are corrected for what the grid misses
