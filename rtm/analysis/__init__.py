"""Errors, rates and intervals, from a dataset alone. docs/analysis.md gives each method.

Two axes recur in the shapes of arrays. A `part` is 0 for the norm over the states, and 1 + i for state i. A `replicate`
is 0 for a statistic of all the paths, and 1 + g for the same without group g of the jackknife.

A `level` is one step count n. A `point` is one combination of the swept parameters.
"""

KINDS = "sup", "final", "pathwise"
SPLITS = "state", "time", "seed", "observable"
