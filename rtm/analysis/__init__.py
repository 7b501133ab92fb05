"""Errors, rates and intervals, from a dataset alone. docs/analysis.md gives each method."""

KINDS = "sup", "final", "pathwise"
SPLITS = "state", "time", "seed"
