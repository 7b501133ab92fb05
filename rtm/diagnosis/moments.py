"""Whether the largest moment over time lies between the stored times.

The store cannot tell, so some paths of one cell are solved again, at the audit's dense times.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtm.analysis.curves import Curve
from rtm.analysis.dense import BEYOND_DOUBT, MISSED
from rtm.analysis.jackknife import log_means, standard_error
from rtm.analysis.norms import norm
from rtm.analysis.tolerances import MOST_SHIFT
from rtm.analysis.view import View
from rtm.diagnosis.advice import Diagnostic
from rtm.diagnosis.causes import more_times
from rtm.scheme.cell import EXACT, Cell
from rtm.simd import LANES
from rtm.solver.codegen import program
from rtm.solver.program import Paths, Program
from rtm.solver.simulate import simulate
from rtm.solver.sources import noise_cost
from rtm.solver.walk import Stop
from rtm.sweep.audit import HELD_BYTES, Comparison, dense_marks

MOST_WORK = 2**26  # normals or states, over all steps and paths of one combination: under a second
MOST_PATHS = 512  # on which a normal state's second moment is known to 6%


class Peak(NamedTuple):
    """The largest moment that the dense times find, where it is beyond doubt above that at the stored times."""

    cell: Cell
    ratio: float  # to the largest at the stored times, on the same paths
    moment: float
    time: float
    times: int  # the coarsest grid that catches it


class Outcome(NamedTuple):
    peak: Peak | None = None
    limitation: str = ""  # why the check was not made, or not in full


def _log_moments_at_peak(logs: np.ndarray) -> np.ndarray:
    """The jackknife's replicates of the log of the largest moment, from log ‖x‖^p by (path, time).

    Each half of the paths is measured where the other has its peak, since the largest of many noisy means is too large.
    """
    peaks = np.array([np.logaddexp.reduce(logs[half::2]).argmax() for half in (1, 0)])
    path = np.arange(len(logs))
    return log_means(logs[path, peaks[path % 2]], np.ones(len(logs)))


class MomentsBetween:
    """Checks a dataset's moments, once for each combination of parameters and each p."""

    def __init__(self, view: View) -> None:
        self.view, self.study = view, view.study
        self._outcomes: dict[tuple[str, float], Outcome] = {}
        self._programs: dict[str, Program] = {}

    def _program(self, scheme: str) -> Program:
        if scheme not in self._programs:
            study, rules = self.study, [] if scheme == EXACT else [self.study.rule(scheme)]
            self._programs[scheme] = program(study.equation, rules, scheme == EXACT, study.noise_version)
        return self._programs[scheme]

    def _affordable_paths(self, cell: Cell, marks: int) -> int:
        """On how many paths the cell can be solved, in whole groups of lanes."""
        kernels = self._program(cell.scheme)
        sources = () if cell.scheme == EXACT else kernels.steppers[cell.scheme].sources
        work = max(noise_cost(kernels, cell.n, sources), cell.n * self.study.equation.terms)
        held = marks * kernels.states * np.dtype(float).itemsize
        return int(min(MOST_PATHS, MOST_WORK / work, HELD_BYTES / held)) // LANES * LANES

    def _measured(self, curve: Curve) -> Outcome:
        """The outcome for the reference; or if that costs too much, for the finest level that does not."""
        view, study = self.view, self.study
        if not view.has_all_times:
            return Outcome(limitation="the largest moment is that at the selected times; others were not checked")
        reference = curve.point.cell(study.reference_scheme, study.reference_n)
        dense = dense_marks(study.audit, study.times, Comparison.of(study.equation, reference).landmarks)
        for cell in reference, *(curve.point.cell(curve.scheme, int(n)) for n in view.n[::-1]):
            if count := self._affordable_paths(cell, len(dense)):
                break
        else:
            return Outcome(limitation="the moments between the stored times were not checked: it would cost too much")
        grid = int(np.lcm(cell.n, study.times))  # the paths need not be the store's, so no finer tree is drawn
        marks = np.union1d(dense // (study.reference_n // grid), np.arange(study.times + 1) * (grid // study.times))
        paths = Paths(study.audit.seed, 0, count, grid, tuple(marks.tolist()))
        states = simulate(self._program(cell.scheme), [cell], paths, Stop())[0][0][..., view.state_places]
        if not np.isfinite(states).all():
            return Outcome(limitation="the moments between the stored times were not checked: some are not finite")
        with np.errstate(all="ignore"):
            peak = self._peak(cell, curve.p * np.log(norm(states)), marks)
        if cell == reference:
            return Outcome(peak)
        return Outcome(
            peak, f"the moments between the stored times were checked only for {cell.scheme} at n = {cell.n}"
        )

    def _peak(self, cell: Cell, logs: np.ndarray, marks: np.ndarray) -> Peak | None:
        """The peak that the stored times miss, if there is one, from log ‖x‖^p by (path, mark)."""
        study, grid = self.study, int(marks[-1])

        def on(times: int) -> np.ndarray:
            return _log_moments_at_peak(logs[:, marks % (grid // times) == 0])

        dense = on(grid)
        excess = dense - on(study.times)
        doubt = BEYOND_DOUBT * np.nan_to_num(standard_error(excess, np.ones(len(logs))))
        if not excess[0] > max(np.log(MISSED), doubt):
            return None
        grids = [times for times in study.audit.grids if times > study.times and grid % times == 0]
        enough = next((times for times in grids if on(times)[0] >= dense[0] - np.log1p(MOST_SHIFT)), grid)
        time = marks[np.logaddexp.reduce(logs).argmax()] / grid * study.equation.horizon
        return Peak(cell, float(np.exp(excess[0])), float(np.exp(dense[0])), float(time), enough)

    def _outcome(self, curve: Curve) -> Outcome:
        if (key := (curve.point.label, curve.p)) not in self._outcomes:
            self._outcomes[key] = self._measured(curve)
        return self._outcomes[key]

    def limitation(self, curve: Curve) -> str:
        """Why this curve's moments were not checked between the stored times, or not in full; "" if they were."""
        return self._outcome(curve).limitation

    def check(self, curve: Curve) -> Iterator[Diagnostic]:
        """Yield `coarse_times` if the stored times miss the largest moment."""
        if peak := self._outcome(curve).peak:
            is_reference = peak.cell.n == self.study.reference_n
            whose = "the reference" if is_reference else f"{peak.cell.scheme} at n = {peak.cell.n}"
            seen = (
                f"the stored times miss the largest moment. Solved again between them, {whose} has about "
                f"{peak.moment:.3g} near t = {peak.time:.3g}, where at those times it has at most "
                f"{peak.moment / peak.ratio:.3g}."
            )
            yield Diagnostic.from_text("coarse_times", seen, more_times(self.view, peak.times), peak.times)
