"""Model files and their expressions, and what can be said of an equation without solving it."""
