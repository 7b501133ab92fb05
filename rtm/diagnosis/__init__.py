"""Warnings and their advice, from what the analysis measured. docs/warnings.md lists them.

Each `check_...` function yields a `Diagnostic` for every fault that it finds. `cautions.py` runs them all, and merges
what they yield into the warnings that are shown.
"""
