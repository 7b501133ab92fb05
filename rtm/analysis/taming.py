"""How much of a tamed scheme's error is the taming itself, judged from stored paths.

Along a reference path, taming alone moves the solution by b, where b' = ∂μ·b + (μ̂ − μ) and b(0) = 0. This is
integrated over the stored times by the trapezoidal rule, and compared with the error that was measured.
"""

import numpy as np

from rtm.analysis.curves import Curve
from rtm.analysis.streaming import View
from rtm.model.equation import TIME
from rtm.model.evaluate import evaluate
from rtm.model.scheme import SCHEMES
from rtm.solver import formula

SAMPLE = 32  # paths
MOST_ENTRIES = 2 * 10**7  # of the Jacobians that are held at once


def unexplained(view: View, curve: Curve, level: int) -> float:
    """‖error − b‖/‖error‖ at one n: near 0 when taming is all of the error. NaN if it cannot be judged."""
    study, t = view.study, view.labels("time")
    equation, d = study.model._equation, len(study.model.states)
    paths = min(SAMPLE, MOST_ENTRIES // (len(t) * d * d))
    if tuple(view.labels("state")) != study.model.states or len(t) != study.times + 1 or not paths:
        return np.nan
    reference, x = view.sample(curve.index, [(view.schemes.index(curve.scheme), level)], paths)
    values = equation.values(curve.point.params, t, reference) | {formula.xi: curve.point.xi}

    def drift(scheme: str, n: int) -> np.ndarray:
        step = {formula.s: values[TIME], formula.h: equation.horizon / n, formula.per_n: 1 / n}
        return evaluate(formula.explicit_drift(equation, SCHEMES.get(scheme, SCHEMES["euler"])), values | step)

    entries, slopes = equation.drift_jacobian, np.zeros((*reference.shape, d))
    slopes[..., [i for i, _ in entries], [j for _, j in entries]] = evaluate(list(entries.values()), values)
    with np.errstate(all="ignore"):
        force = drift(curve.scheme, view.n[level]) - drift(study.reference_scheme, study.reference_n)
        half, bias = (t[1] - t[0]) / 2, np.zeros_like(x)
        try:
            for k in range(1, len(t)):
                change = np.einsum("pij,pj->pi", slopes[:, k - 1], bias[:, k - 1]) + force[:, k - 1] + force[:, k]
                known = bias[:, k - 1] + half * change
                bias[:, k] = np.linalg.solve(np.eye(d) - half * slopes[:, k], known[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return np.nan
        when = slice(-1, None) if curve.kind == "final" else slice(None)
        return float(np.linalg.norm((x - reference - bias)[:, when]) / np.linalg.norm((x - reference)[:, when]))
