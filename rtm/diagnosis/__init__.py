"""Warnings and their advice, from what the analysis measured. docs/warnings.md lists them."""
