"""The strong error of each observable, and its rate."""

import numpy as np

from rtm.analysis import fit
from rtm.analysis.crossings import unreached
from rtm.analysis.curves import Split
from rtm.analysis.extended import ExtendedView
from rtm.analysis.jackknife import Interval
from rtm.analysis.levels import FEW_LEVELS, LevelFilter
from rtm.analysis.point_statistics import over_time
from rtm.analysis.shifts import alignments, shift
from rtm.analysis.tails import Tail


def by_observable(level_filter: LevelFilter, scheme: str, kind: str) -> Split:
    """One scheme's errors by (n, observable). The filter is that of a view which has the observables."""
    stats, p, view = level_filter.stats, level_filter.p, level_filter.stats.view
    assert isinstance(view, ExtendedView)
    i, own = view.schemes.index(scheme), slice(1 + view.states, None)
    keys = stats.keys(i)
    logs, totals = stats.replicates(keys, p, by_state=True), stats.log_errors(keys, p)
    measured, reference = stats.measured(keys, p, kind, logs), level_filter.reference(kind)
    error = Interval(*(part[:, own] for part in measured.error))
    shifts = shift(error.value, reference.by_part[own], alignments(stats, i, kind, reference)[:, own])
    looks_exact = level_filter.rounding_by_state(totals, kind)
    is_unseen = (looks_exact & ~np.isnan(unreached(stats, np.asarray(looks_exact.any(axis=0)))))[:, view.states :]
    rounding = looks_exact[:, view.states :]
    of_all = ["" if reason == fit.ROUNDING else reason for reason in level_filter.left_out(scheme, totals, kind)]
    replicates = over_time(logs, kind, 2)[..., own]
    fits = []
    for k in range(len(view.observables)):
        reasons = np.select([is_unseen[:, k], rounding[:, k]], [fit.TOO_FEW, fit.ROUNDING], "").tolist()
        left_out = level_filter.without_swamped([a or b for a, b in zip(of_all, reasons)], shifts[:, k], FEW_LEVELS)
        no_finest = np.full(len(replicates), np.nan)
        widening = float(np.median(measured.widening[:, own][:, k]))
        fits.append(fit.fitted(view.n, replicates[..., k], stats.count, left_out, no_finest, widening))
    error = error._replace(high=np.where(is_unseen, np.inf, error.high))
    tail = Tail(*(part[:, own] for part in measured.tail))
    return Split(error, tail, reference.by_part[own], shifts, rounding, stats.paths, tuple(fits))
