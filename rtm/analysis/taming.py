"""What a taming does to a solution, judged from stored paths. The audit measures it, where there is one.

Along a reference path, taming alone moves the solution by b, where b' = ∂μ·b + (μ̂ − μ) and b(0) = 0. This is
integrated over the stored times by the trapezoidal rule.
"""

import numpy as np

from rtm.analysis.point_statistics import PointStatistics
from rtm.scheme.cell import EXACT, Cell
from rtm.theory.taming import drift_of

MOST_PATHS = 32  # along which the bias is integrated
MOST_ENTRIES = 2 * 10**7  # of the Jacobians that are held at once


def usable_paths(stats: PointStatistics) -> int:
    """How many paths `bias` can take: none of a selection of states or times."""
    view = stats.view
    _, times, states = stats.sample.shape
    if not (view.has_all_states and view.has_all_times):
        return 0
    return min(MOST_PATHS, MOST_ENTRIES // (times * states * view.study.equation.terms))


def bias(stats: PointStatistics, reference: np.ndarray, cell: Cell, against: Cell) -> np.ndarray:
    """b along the paths `reference`, for one cell's drift against another's."""
    equation, t = stats.view.study.equation, stats.view.labels("time")
    rules = stats.view.study.stepped
    slopes = equation.slopes(cell.params, t, reference)
    half = (t[1] - t[0]) / 2
    moved = np.zeros_like(reference)
    with np.errstate(all="ignore"):
        force = np.subtract(*(drift_of(equation, rules.get(c.scheme), c, t, reference) for c in (cell, against)))
        try:
            for k in range(1, len(t)):
                change = np.einsum("pij,pj->pi", slopes[:, k - 1], moved[:, k - 1]) + force[:, k - 1] + force[:, k]
                known = moved[:, k - 1] + half * change
                moved[:, k] = np.linalg.solve(np.eye(equation.size) - half * slopes[:, k], known[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return moved * np.nan
    return moved


def reference_bias(stats: PointStatistics) -> np.ndarray:
    """b by (path, time, state), for the reference's tamed drift against the equation's own."""
    study = stats.view.study
    cells = (stats.point.cell(scheme, study.reference_n) for scheme in (study.reference_scheme, EXACT))
    return bias(stats, stats.sample[: usable_paths(stats)], *cells)


def unexplained(stats: PointStatistics, scheme: int, level: int, kind: str) -> float:
    """‖error − b‖/‖error‖ at one n: near 0 when taming is all of the error. NaN if it cannot be judged."""
    view, study = stats.view, stats.view.study
    if not (paths := usable_paths(stats)):
        return np.nan
    reference, x = view.sample(stats.index, [(scheme, level)], paths)
    cell = stats.point.cell(view.schemes[scheme], view.n[level])
    moved = bias(stats, reference, cell, stats.point.cell(study.reference_scheme, study.reference_n))
    when = slice(-1, None) if kind == "final" else slice(None)
    with np.errstate(all="ignore"):
        return float(np.linalg.norm((x - reference - moved)[:, when]) / np.linalg.norm((x - reference)[:, when]))
