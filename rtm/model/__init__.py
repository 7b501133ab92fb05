"""Model files, and what can be said of an equation without solving it."""
