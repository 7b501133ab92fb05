"""The unit of a study's work, by which kernels and the analysis both know a scheme."""

from dataclasses import dataclass

EXACT = "exact"  # stands for a scheme, where the closed form is meant
AUTO = "auto"  # stands for a scheme, where a pilot is to choose the reference


@dataclass(frozen=True)
class Cell:
    """One scheme, at one n and one set of parameter values."""

    scheme: str
    n: int
    params: tuple[float, ...]
    xi: float
