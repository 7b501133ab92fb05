"""What the reference's taming does to it, judged from its stored paths, for when no witness can show that.

Along a reference path, taming alone moves the solution by b, where b' = ∂μ·b + (μ̂ − μ) and b(0) = 0. This is
integrated over the stored times by the trapezoidal rule.
"""

import numpy as np

from rtm.analysis.point_statistics import PointStatistics
from rtm.theory.taming import drift_of

MOST_PATHS = 32  # along which the bias is integrated
MOST_ENTRIES = 2 * 10**7  # of the Jacobians that are held at once


def usable_paths(stats: PointStatistics) -> int:
    """How many paths `reference_bias` can take: none of a selection of states or times."""
    view = stats.view
    _, times, states = stats.sample.shape
    if not (view.has_all_states and view.has_all_times):
        return 0
    return min(MOST_PATHS, MOST_ENTRIES // (times * states * view.study.equation.terms))


def reference_bias(stats: PointStatistics) -> np.ndarray:
    """The bias b by (path, time, state), for the reference's tamed drift against the equation's own."""
    study, t = stats.view.study, stats.view.labels("time")
    equation, cell = study.equation, stats.point.cell(study.reference_scheme, study.reference_n)
    reference = stats.sample[: usable_paths(stats)]
    slopes = equation.slopes(cell.params, t, reference)
    half = (t[1] - t[0]) / 2
    moved = np.zeros_like(reference)
    with np.errstate(all="ignore"):
        force = drift_of(equation, study.reference, cell, t, reference) - equation.drift_at(cell.params, t, reference)
        try:
            for k in range(1, len(t)):
                change = np.einsum("pij,pj->pi", slopes[:, k - 1], moved[:, k - 1]) + force[:, k - 1] + force[:, k]
                known = moved[:, k - 1] + half * change
                moved[:, k] = np.linalg.solve(np.eye(equation.size) - half * slopes[:, k], known[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return moved * np.nan
    return moved
